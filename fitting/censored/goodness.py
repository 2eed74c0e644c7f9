"""Goodness of fit for a censored sample: χ², Kolmogorov-Smirnov and Anderson-Darling tests.

    D = max |G(u) − u|,   A² = n·∫ (G(u) − u)² / (u·(1 − u)) du

G is the distribution function of the uniform residuals (`residuals.py`), in which a censored or
rounded value is spread evenly over its interval. The p-values are from `bootstrap.py`.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtr

from pipefit.fitting.censored import censoring
from pipefit.fitting.censored.bootstrap import Bootstrap
from pipefit.fitting.censored.design import Design
from pipefit.fitting.censored.residuals import UniformResiduals
from pipefit.fitting.diagnostics.advice import refit_with
from pipefit.fitting.inference.maximum import NoEstimateError, maximise
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import WARN_BELOW, Test
from pipefit.models.distributions import Family

NAMES = {
    "chi_square": "χ²",
    "kolmogorov_smirnov": "Kolmogorov-Smirnov",
    "anderson_darling": "Anderson-Darling",
    "skewness": "skewness",
    "grouped_counts": "failures by group, as in Hosmer and Lemeshow's test",
}
_LEAST_GAIN = 2.0
"""In AIC, for another family to be advised."""
_WEIGHTS = {"chi_square": 0.5, "kolmogorov_smirnov": 0.5, "skewness": 1.5, "grouped_counts": 1.5}
_EDGES = np.linspace(-4.5, 4.5, 181)
_GRID = ndtr((_EDGES[1:] + _EDGES[:-1]) / 2)
_GROUPS, _FEWEST_IN_A_GROUP = 10, 10


@dataclass(frozen=True)
class Replicated:
    """Row 0 of each array is of the records, and the rest are of replicates."""

    bootstrap: Bootstrap
    statistics: dict[str, np.ndarray]
    sums: np.ndarray
    """(2, replicate, column): of the residuals and of their squares less 1, along some columns."""
    information: np.ndarray
    """(2, column, column): what the sums' covariance would be had nothing been fitted."""

    @classmethod
    def of(
        cls, bootstrap: Bootstrap, count: int, columns: np.ndarray | None = None
    ) -> "Replicated":
        """`columns` has a row for each place in the task's sample."""
        sample = bootstrap.design.sample
        x = np.zeros((len(sample.place), 0)) if columns is None else columns[sample.place]
        parts, sums, squares = [], [], 0.0
        for uniform, upper in bootstrap.samples(count):
            moments = uniform.moments()
            part = _of_the_whole(uniform, bool(sample.exact.all()))
            part["skewness"] = moments[2].mean(1)
            parts.append(part | _by_group(bootstrap, uniform, upper))
            sums.append(moments[:2] @ x)
            squares = squares + (moments[:2] ** 2).sum(1) / (count + 1)
        statistics = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        statistics["skewness"] = np.abs(statistics["skewness"] - np.median(statistics["skewness"]))
        return cls(bootstrap, statistics, np.hstack(sums), x.T * np.array(squares)[:, None] @ x)

    @property
    def p_values(self) -> dict[str, float]:
        return {name: checks.simulated_p(x[0], x[1:]) for name, x in self.statistics.items()}


def tests(design: Design, replicated: Replicated) -> list[Test]:
    family, p_values, note = design.family, replicated.p_values, replicated.bootstrap.note
    bad = ""
    if min(p_values.values()) < WARN_BELOW / 2:
        bad = (
            f"The data do not follow the {family.title} distribution, so its tails may mislead. "
            f"{_advice(design)} The probability plot shows where they part: "
            '`fit.plot(kind="probability")`.'
        )
    return [
        Test(
            design.label,
            name,
            float(replicated.statistics[name][0]),
            p_value,
            f"The {family.title} distribution agrees with the data ({NAMES[name]}{note}).",
            bad,
            matters=bool(bad),
            weight=_WEIGHTS.get(name, 1.0),
        )
        for name, p_value in p_values.items()
    ]


def _advice(design: Design) -> str:
    provenance = design.task.provenance
    split = "If the records mix two populations, fit each on its own, with `keep`."
    if "covariates" in provenance.choices:
        split = "Split a mixed population into groups, or add a covariate."
    if "family" not in provenance.choices:
        return split
    log_likelihoods = {}
    for family in [design.family, *design.other_families]:
        with suppress(NoEstimateError):
            log_likelihoods[family] = maximise(design.under(family).model.problem).log_density
    usable = [family for family in log_likelihoods if family.logged or not provenance.section]
    best = max(usable, key=log_likelihoods.__getitem__, default=design.family)
    gain = 2 * (log_likelihoods.get(best, -np.inf) - log_likelihoods.get(design.family, -np.inf))
    # Another family is advised only if it would pass.
    other = Bootstrap.of(design.under(best)) if gain >= _LEAST_GAIN else None
    if other is None or min(Replicated.of(other, 300).p_values.values()) <= 0.01:
        return f"No other family that pipefit offers mends it. {split}"
    keys = {"family": best.name}
    remedy = {"erosion": keys} if design.task.analysis == "erosion" else keys
    refit = refit_with(provenance.section, **remedy)
    return f"The {best.title} fits, with an AIC lower by {gain:.0f}. {refit}"


def _of_the_whole(uniform: UniformResiduals, are_exact: bool) -> dict[str, np.ndarray]:
    n = uniform.low.shape[1]
    bins = int(np.clip(n // 5, 3, 10))
    counts = n * np.diff(uniform.mean_cdf(np.arange(1, bins) / bins), prepend=0, append=1)
    if are_exact:
        u, rank = np.sort(uniform.low, axis=1), np.arange(1, n + 1)
        distance = np.maximum(rank / n - u, u - (rank - 1) / n).max(1)
        weighted = -n - (np.log(u) + np.log1p(-u[:, ::-1])) @ (2 * rank - 1) / n
    else:
        gap = uniform.mean_cdf(_GRID) - _GRID
        distance = np.abs(gap).max(1)
        weighted = n * gap**2 @ (np.diff(ndtr(_EDGES)) / (_GRID * (1 - _GRID)))
    return {
        "chi_square": ((counts - n / bins) ** 2).sum(1) / (n / bins),
        "kolmogorov_smirnov": distance,
        "anderson_darling": weighted,
    }


def _by_group(
    bootstrap: Bootstrap, uniform: UniformResiduals, upper: np.ndarray
) -> dict[str, np.ndarray]:
    """For items that were inspected once: those that had failed, by their fitted chance of it."""
    sample = bootstrap.design.sample
    rows = np.flatnonzero(censoring.inspected_once(sample))
    if (groups := min(len(rows) // _FEWEST_IN_A_GROUP, _GROUPS)) < 3:
        return {}
    fitted = bootstrap.design.family.cdf(sample.midpoints, *bootstrap.fitted)
    rows = rows[np.argsort(fitted[rows], kind="stable")]
    failed = np.isfinite(upper[:, rows])
    chance = np.where(failed, uniform.high[:, rows], uniform.low[:, rows])
    starts = np.arange(groups) * len(rows) // groups
    surplus, variance = (
        np.add.reduceat(x, starts, 1) for x in (failed - chance, chance * (1 - chance))
    )
    return {"grouped_counts": (surplus**2 / (variance + 0.5)).sum(1)}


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
