"""Goodness of fit for a censored sample: χ², Kolmogorov-Smirnov and Anderson-Darling.

Each value is mapped to its probability under the fit, and a censored or rounded one to a random
probability within its interval, so that a right model gives uniform numbers. The p-values come
from samples that are simulated, censored and rounded like the real one, and fitted again.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from pipefit.datasets.sample import Sample
from pipefit.fitting.censored.problem import CensoredModel, Design, design
from pipefit.fitting.core import checks, ml
from pipefit.fitting.core.checks import Test
from pipefit.fitting.core.summary import chunks
from pipefit.models.distributions import Family

FEWEST_VALUES, MOST_VALUES = 10, 1000
_HEAPED_SHARE, _REFIT_STEPS = 0.3, 5
NAMES = {
    "chi_square": "χ²",
    "kolmogorov_smirnov": "Kolmogorov-Smirnov",
    "anderson_darling": "Anderson-Darling",
}


def one_by_one(sample: Sample, rng: np.random.Generator, most: int = MOST_VALUES) -> Sample:
    """Weights as repeated rows, and a random part of a large sample."""
    whole = np.floor(sample.weight + rng.random(len(sample.weight)))
    total = int(whole.sum())
    chosen = np.arange(total) if total <= most else np.sort(rng.choice(total, most, replace=False))
    rows = np.searchsorted(np.cumsum(whole), chosen, side="right")
    return replace(sample.take(rows), weight=np.ones(len(rows)))


def heaped(sample: Sample) -> bool:
    """Whether so many exact values are tied that they must have been rounded."""
    values, weight = sample.lower[sample.exact], sample.weight[sample.exact]
    return bool(len(np.unique(values)) < (1 - _HEAPED_SHARE) * weight.sum())


def tests(d: Design, name: str, rng: np.random.Generator, groups: int = 1) -> list[Test]:
    sample = one_by_one(d.sample, rng)
    if len(sample.lower) < FEWEST_VALUES:
        return []
    if rounded := heaped(sample) and not d.scaling.names:
        sample = sample.rounded()
    d = design(sample, d.scale, d.scaling, {})
    theta, root = ml.laplace(d.problem)
    observed = _statistics(_probabilities(d, theta[None], sample.lower, sample.upper, rng))
    count = int(np.clip(200 * groups, 500, 4000))
    parts = [
        _bootstrap(d, theta, root @ root.T, part.stop - part.start, rng)
        for part in chunks(count, len(sample.lower), 200_000)
    ]
    family = d.scale.family.name.replace("weibull", "Weibull").replace("gumbel", "Gumbel")
    note = ", with tied values taken as rounded" * rounded
    return [
        Test(
            name,
            key,
            float(observed[key][0]),
            checks.simulated_p(observed[key][0], np.concatenate([part[key] for part in parts])),
            f"The {family} distribution agrees with the data ({words}{note}).",
            f"The data do not follow a {family} distribution, so its tails may mislead. Look at "
            "the probability plot; split a mixed population into groups, or add a covariate.",
        )
        for key, words in NAMES.items()
    ]


def _cdf(d: Design, theta: np.ndarray, values: np.ndarray) -> np.ndarray:
    data, family = d.problem.data, d.scale.family
    z = (d.scale.standard(values) - theta @ data["to_location"]) / np.exp(theta @ data["to_spread"])
    return family.standard_cdf(family.sign * z)


def _probabilities(
    d: Design, theta: np.ndarray, lower: np.ndarray, upper: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    unseen = _cdf(d, theta, d.sample.entry)
    low, high = np.maximum(_cdf(d, theta, lower), unseen), _cdf(d, theta, upper)
    u = (low + rng.random(low.shape) * (high - low) - unseen) / np.maximum(1 - unseen, 1e-300)
    return np.clip(u, 1e-12, 1 - 1e-12)


def _bootstrap(
    d: Design, theta: np.ndarray, covariance: np.ndarray, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    data, scale, model = d.problem.data, d.scale, d.problem.model
    assert isinstance(model, CensoredModel)
    unseen = _cdf(d, theta, d.sample.entry)
    u = np.clip(unseen + rng.random((count, len(unseen))) * (1 - unseen), 1e-12, 1 - 1e-12)
    z = scale.family.sign * scale.family.standard_quantile(u)
    y = theta @ data["to_location"] + np.exp(theta @ data["to_spread"]) * z
    lower, upper = _as_observed(
        d.sample, scale.family.restore(scale.centre + scale.family.sign * scale.spread * y)
    )

    # Fisher scoring from the true values refits all the replicates at once.
    rows, refit = scale.rows(lower, upper, d.sample.entry), np.tile(theta, (count, 1))
    reach = 2 * np.sqrt(np.diag(covariance))
    for step in range(_REFIT_STEPS):
        a, b = model.scores(refit @ data["to_location"], refit @ data["to_spread"], rows)
        move = (a @ data["to_location"].T + b @ data["to_spread"].T) @ covariance
        refit += np.clip(move, -reach, reach) * (1 if step < 2 else 0.6)
    return _statistics(_probabilities(d, refit, lower, upper, rng))


def _as_observed(sample: Sample, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Simulated values, seen through the same limits and intervals as the real ones."""
    lower, upper = values.copy(), values.copy()
    binned = sample.bounded & ~sample.exact
    if binned.any():
        binned |= not sample.exact.any()
        edges = np.unique([-np.inf, np.inf, *sample.lower[binned], *sample.upper[binned]])
        place = np.searchsorted(edges, values[:, binned])
        lower[:, binned], upper[:, binned] = edges[place - 1], edges[place]
    # A row that was not censored would have been at the furthest limit that it stayed within.
    left, right = np.isinf(sample.lower) & ~binned, np.isinf(sample.upper) & ~binned
    least = sample.upper[left].min() if left.any() else -np.inf
    most = sample.lower[right].max() if right.any() else np.inf
    floor = np.where(left, sample.upper, np.where(sample.lower >= least, least, -np.inf))
    ceiling = np.where(right, sample.lower, np.where(sample.upper <= most, most, np.inf))
    floor = np.where(np.isfinite(sample.floor), sample.floor, floor)
    ceiling = np.where(np.isfinite(sample.ceiling), sample.ceiling, ceiling)
    below, above = values < floor, values > ceiling
    lower = np.where(below, -np.inf, np.where(above, ceiling, lower))
    return lower, np.where(below, floor, np.where(above, np.inf, upper))


def _statistics(u: np.ndarray) -> dict[str, np.ndarray]:
    u, n = np.sort(u, axis=1), u.shape[1]
    rank, bins = np.arange(1, n + 1), int(np.clip(n // 5, 3, 10))
    counts = np.array([((u * bins).astype(int) == i).sum(1) for i in range(bins)])
    return {
        "chi_square": ((counts - n / bins) ** 2).sum(0) / (n / bins),
        "kolmogorov_smirnov": np.maximum(rank / n - u, u - (rank - 1) / n).max(1),
        "anderson_darling": -n - (np.log(u) + np.log1p(-u[:, ::-1])) @ (2 * rank - 1) / n,
    }


def classical(
    values: np.ndarray,
    weight: np.ndarray,
    family: Family,
    location: float,
    spread: float,
    cuts: np.ndarray,
) -> dict[str, tuple[float, float]]:
    """The textbook χ² (outer bins open) and Kolmogorov-Smirnov tests, each with its p-value.

    They take the values as exact, and Kolmogorov-Smirnov takes the parameters as known.
    """
    n, order = weight.sum(), np.argsort(values)
    observed = np.bincount(np.searchsorted(cuts, values), weight, len(cuts) + 1)
    expected = np.maximum(n * np.diff(np.r_[0, family.cdf(cuts, location, spread), 1]), 1e-100)
    chi_square = float(((observed - expected) ** 2 / expected).sum())
    fitted, seen = family.cdf(values[order], location, spread), np.cumsum(weight[order]) / n
    distance = float(np.maximum(seen - fitted, fitted - seen + weight[order] / n).max())
    return {
        "chi_square": (chi_square, float(stats.chi2.sf(chi_square, max(len(cuts) - 2, 1)))),
        "kolmogorov_smirnov": (distance, float(stats.kstwo.sf(distance, round(n)))),
    }
