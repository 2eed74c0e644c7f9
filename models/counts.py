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


def at_most(count: int, mean: np.ndarray, dispersion: float = 1.0) -> np.ndarray:
    """The chance of no more than this count, whose variance is `dispersion` times its mean."""
    if dispersion > 1:
        return stats.nbinom.cdf(count, np.maximum(mean, 1e-300) / (dispersion - 1), 1 / dispersion)
    return stats.poisson.cdf(count, mean)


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
