"""Count distributions. `cv` is the coefficient of variation of a gamma effect with mean 1, so
that a count with mean m has variance m + (cv·m)²."""

from typing import Any

import numpy as np
from scipy import special, stats


def negative_binomial_log_kernel(count: Any, mean: Any, cv: Any, xp: Any) -> Any:
    """The log probability plus ln(count!), which no parameter touches."""
    size = cv**-2
    ways = xp.gammaln(count + size) - xp.gammaln(size)
    return ways + count * xp.log(mean / size) - (count + size) * xp.log1p(mean / size)


def distribution(mean: np.ndarray | float, cv: np.ndarray | float) -> Any:
    """SciPy's frozen distribution: Poisson if `cv` is zero."""
    return stats.nbinom(cv**-2, 1 / (1 + mean * cv**2)) if np.all(cv) else stats.poisson(mean)


def count_at(chance: np.ndarray, mean: np.ndarray, scatter: float = 1.0) -> np.ndarray:
    """The count that is reached with this `chance`, so that it never falls as `mean` rises.

    Its variance is `scatter` times its mean: Poisson at 1, and negative binomial above. SciPy's
    `isf` takes a hundred times as long on small means.
    """
    chance, mean = np.asarray(chance, float), np.asarray(mean, float)
    count, large = np.zeros(len(mean)), mean > 50 * scatter
    z = -special.ndtri(np.clip(chance[large], 1e-12, 1 - 1e-12))
    skew = (2 * scatter - 1) * (z**2 - 1) / 6
    count[large] = np.round(mean[large] + z * np.sqrt(scatter * mean[large]) + skew)
    rising = np.flatnonzero(~large)
    ln_none = -mean[rising] * (np.log(scatter) / (scatter - 1) if scatter > 1 else 1)
    term, beyond, reached = np.exp(ln_none), -np.expm1(ln_none), 0
    while (more := beyond > np.maximum(chance[rising], 1e-12)).any():
        rising, reached = rising[more], reached + 1
        step = (mean[rising] + (reached - 1) * (scatter - 1)) / (scatter * reached)
        count[rising], term = reached, term[more] * step
        beyond = beyond[more] - term
    return count


def gamma_effect(normal: np.ndarray, cv: np.ndarray) -> np.ndarray:
    """The gamma effect at the same quantile as a standard normal value."""
    normal, cv = np.broadcast_arrays(np.clip(normal, -7, 7), cv)
    # Wilson and Hilferty's cube is within 0.5% for a small cv, and many times quicker.
    effect, wide = (1 - cv**2 / 9 + normal * cv / 3) ** 3, cv > 0.25
    size = cv[wide] ** -2
    effect[wide] = special.gammaincinv(size, special.ndtr(normal[wide])) / size
    return effect


def crps(draws: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Continuous ranked probability score, E|X − y| − E|X − X′|/2, over the first axis."""
    n = len(draws)
    spread = (2 * np.arange(1, n + 1) - n - 1) @ np.sort(draws, axis=0) / n**2
    return np.abs(draws - outcome).mean(0) - spread
