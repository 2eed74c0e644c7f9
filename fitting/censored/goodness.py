"""Goodness of fit for a censored sample: χ², Kolmogorov-Smirnov and Anderson-Darling.

Each value is mapped to its probability under the fit, and a censored or rounded one to a random
probability within its interval, so that a right model gives uniform numbers. The p-values come
from samples that are simulated, censored and rounded like the real one, and fitted again.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from pipefit.datasets.sample import Sample
from pipefit.fitting.censored import blurring, simulate
from pipefit.fitting.censored.design import Design
from pipefit.fitting.censored.likelihood import Likelihood
from pipefit.fitting.inference.maximum import Maximum, NoEstimateError, maximise
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Test
from pipefit.fitting.summary import chunks
from pipefit.models.distributions import Family

FEWEST_VALUES, MOST_VALUES = 10, 1000
_HEAPED_SHARE, _MOSTLY_SURVIVORS, _REFIT_STEPS, _STEP = 0.3, 0.9, 5, 1e-5
NAMES = {
    "chi_square": "χ²",
    "kolmogorov_smirnov": "Kolmogorov-Smirnov",
    "anderson_darling": "Anderson-Darling",
}


def heaped(sample: Sample) -> bool:
    """Whether so many exact values are tied that they must have been rounded."""
    values, weight = sample.lower[sample.exact], sample.weight[sample.exact]
    return bool(len(np.unique(values)) < (1 - _HEAPED_SHARE) * weight.sum())


def tests(design: Design, name: str, rng: np.random.Generator, groups: int = 1) -> list[Test]:
    if design.likelihood.blurred:
        try:
            design = _sharpened(design, rng)
        except NoEstimateError:
            return []
    failures = _failures_alone(design.sample.in_order(), rng)
    sample = simulate.one_by_one(failures or design.sample.in_order(), rng, MOST_VALUES)
    if len(sample.lower) < FEWEST_VALUES:
        return []
    if rounded := heaped(sample) and not design.scaling.names:
        sample = sample.rounded()
    try:
        top = _refitted(design, sample, spreads_only=failures is not None)
    except NoEstimateError:
        return []
    family = design.family
    at = _located(top, top.theta[None])
    observed = _statistics(_shares(family, sample, sample.lower, sample.upper, at, rng))
    count = int(np.clip(200 * groups, 500, 4000))
    parts = [
        _bootstrap(replace(design, sample=sample), top, part.stop - part.start, rng)
        for part in chunks(count, len(sample.lower), 200_000)
    ]
    note = ", with tied values taken as rounded" * rounded
    note += ", as far as the records reach" * (failures is not None)
    return [
        Test(
            name,
            key,
            float(observed[key][0]),
            checks.simulated_p(observed[key][0], np.concatenate([part[key] for part in parts])),
            f"The {family.title} distribution agrees with the data ({words}{note}).",
            f"The data do not follow the {family.title} distribution, so its tails may mislead. "
            "Look at the probability plot; split a mixed population into groups, or add a "
            "covariate.",
        )
        for key, words in NAMES.items()
    ]


def _sharpened(design: Design, rng: np.random.Generator) -> Design:
    theta = maximise(design.model.problem.keeping()).theta
    rows = replace(design, sample=simulate.one_by_one(design.sample.in_order(), rng, MOST_VALUES))
    present = np.isin(design.sample.groups, rows.sample.groups)
    theta = theta[np.r_[present, present, np.ones(design.sample.x.shape[1], bool)]]
    location, ln_spread = rows.model.regression.predictors(theta)
    at = location, np.exp(ln_spread)
    sample = blurring.sharpened(design.family, rows.sample, design.task.detection, at, rng)
    return replace(design, task=replace(design.task, detection=None), sample=sample)


def _failures_alone(sample: Sample, rng: np.random.Generator) -> Sample | None:
    """Where nearly all survive, they would drown the test. The failures are then tested alone.

    Each is given that it came before its record ended, at an end drawn from the survivors' own.
    """
    survives = np.isinf(sample.upper)
    if np.average(survives, weights=sample.weight) < _MOSTLY_SURVIVORS:
        return None
    failures, order = sample.take(~survives), np.argsort(sample.lower[survives], kind="stable")
    ends, below = sample.lower[survives][order], np.r_[0, np.cumsum(sample.weight[survives][order])]
    earlier = below[np.searchsorted(ends, failures.upper)]
    chosen = np.searchsorted(below[1:], earlier + rng.random(len(earlier)) * (below[-1] - earlier))
    end = np.maximum(ends[np.minimum(chosen, len(ends) - 1)], failures.upper)
    return replace(failures, exit=np.minimum(end, failures.exit))


def _refitted(design: Design, sample: Sample, spreads_only: bool) -> Maximum:
    """The fit of the rows under test. Failures alone say next to nothing of a location."""
    vague = replace(design, task=replace(design.task, usual_priors={}))
    problem = replace(vague, sample=sample).model.problem.keeping()
    if spreads_only:
        whole = maximise(vague.model.problem.keeping()).theta
        present = np.isin(design.sample.groups, sample.groups)
        start = whole[np.r_[present, present, np.ones(sample.x.shape[1], bool)]]
        is_spread = np.isin(np.arange(len(start)), np.r_[problem.regression.spreads])
        problem = replace(problem, start=start, free=problem.free & is_spread)
    return maximise(problem)


def _located(top: Maximum, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    location, ln_spread = top.problem.regression.predictors(theta)
    return location, np.exp(ln_spread)


def _shares(
    family: Family,
    sample: Sample,
    lower: np.ndarray,
    upper: np.ndarray,
    at: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """(replicate, row): each value's probability, among those that could have been recorded."""
    first, last = family.cdf(sample.entry, *at), family.cdf(sample.exit, *at)
    low, high = (np.clip(family.cdf(limit, *at), first, last) for limit in (lower, upper))
    share = (low + rng.random(low.shape) * (high - low) - first) / np.maximum(last - first, 1e-300)
    return np.clip(share, 1e-12, 1 - 1e-12)


def _bootstrap(
    design: Design, top: Maximum, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    family, sample = design.family, design.sample
    shape, regression = (count, len(sample.lower)), top.problem.regression
    lower, upper = simulate.like(sample, family, *_located(top, top.theta), rng.random(shape))
    limits = {name: np.tile(getattr(sample, name), count) for name in ("entry", "exit")}
    replicates = Sample.of(lower.ravel(), upper.ravel(), **limits)
    likelihood = Likelihood.of(family, replicates, conditioning=design.conditioning)

    # Fisher scoring from the true values refits all the replicates at once.
    refit = np.tile(top.theta, (count, 1))
    for step in range(_REFIT_STEPS):
        location, ln_spread = (
            np.broadcast_to(v, shape).ravel() for v in regression.predictors(refit)
        )
        nudge = _STEP * np.exp(ln_spread)
        by_location = likelihood(location + nudge, ln_spread) - likelihood(
            location - nudge, ln_spread
        )
        by_spread = likelihood(location, ln_spread + _STEP) - likelihood(
            location, ln_spread - _STEP
        )
        scores = by_location / (2 * nudge), by_spread / (2 * _STEP)
        move = regression.gradient(*(score.reshape(shape).T for score in scores)).T @ top.covariance
        refit += np.clip(move, -2 * top.sd, 2 * top.sd) * (1 if step < 2 else 0.6)
    return _statistics(_shares(family, sample, lower, upper, _located(top, refit), rng))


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
