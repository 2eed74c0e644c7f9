"""Quantile residuals (Dunn and Smyth, 1996), which are standard normal where a model is right.

    z = Φ⁻¹(F(count − 1) + u·P(count)),   u between 0 and 1

A count or a censored value has an interval of probability, not a point. Pictures take a random
point in it. Tests and grouped tables take its middle, so that no random number decides them.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

from pipefit.fitting.diagnostics.bands import Bands

GROUPED_COLUMNS = ["value", "observed", "expected", "lower", "upper", "residual", "label"]
_FAR, _LEAST_EXCESS = 30.0, 1e-7


def of_counts(
    distribution: Any, observed: np.ndarray, within: np.ndarray | float = 0.5
) -> np.ndarray:
    """`distribution` is a frozen one of SciPy's. `within` is the place in each count's interval."""
    chance = distribution.pmf(observed)
    below, above = (
        distribution.cdf(observed - 1) + within * chance,
        distribution.sf(observed) + (1 - within) * chance,
    )
    # The nearer tail loses no precision.
    return np.clip(np.where(below < above, ndtri(below), -ndtri(above)), -_FAR, _FAR)


def count_distribution(mean: np.ndarray, variance: np.ndarray) -> Any:
    """The negative binomial with these moments. It is Poisson where they are equal."""
    mean = np.maximum(mean, 1e-12)
    excess = np.maximum(variance / mean - 1, _LEAST_EXCESS)
    return stats.nbinom(mean / excess, 1 / (1 + excess))


def distribution_of_sum(mean: np.ndarray, variance: np.ndarray, observed: np.ndarray) -> Any:
    """The same or, where counts that cannot be large are underdispersed, the binomial."""
    if (variance >= mean).all():
        return count_distribution(mean, variance)
    trials = np.ceil(mean**2 / np.maximum(mean - variance, 1e-9 * mean + 1e-300))
    trials = np.maximum(trials, np.maximum(observed, 1))
    return stats.binom(trials, np.minimum(mean / trials, 1))


def stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Grouped tables as one, for a fit to keep. A `value` that is no number has only its label."""
    parts = {
        name: table.assign(value=table.value if table.value.dtype.kind in "iuf" else np.nan)
        for name, table in tables.items()
    }
    return pd.concat(parts, names=["against"]).reset_index(level=0).reset_index(drop=True)


def grouped_counts(
    bands: Bands, observed: np.ndarray, expected: np.ndarray, distribution: Any, interval: float
) -> pd.DataFrame:
    """A row for each band. `lower` and `upper` bound the count that chance would give."""
    lower, upper = distribution.interval(interval)
    columns = {"observed": observed, "expected": expected, "lower": lower, "upper": upper}
    table = bands.table.assign(**columns, residual=of_counts(distribution, np.round(observed)))
    return table[GROUPED_COLUMNS]


def rootogram(observed: np.ndarray, distribution: Any, interval: float) -> pd.DataFrame:
    """How many of the counts are 0, 1, 2 and so on, against how many are expected to be.

    Large counts share a row. `distribution` has parameters for each count.
    """
    top = max(observed.max(), np.max(distribution.ppf(0.99)), 1)
    if np.median(observed) < 6:
        starts = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 14, 20, 30, 50])
    else:
        starts = np.unique(
            np.linspace(min(observed.min(), np.min(distribution.ppf(0.01))), top, 11).round()
        )
    starts = starts[starts <= top]
    at_least = np.array([distribution.sf(start - 1) for start in [0, *starts[1:], np.inf]])
    chance = -np.diff(at_least, axis=0)
    expected, variance = chance.sum(1), (chance * (1 - chance)).sum(1)
    seen = np.bincount(np.searchsorted(starts[1:], observed, "right"), minlength=len(starts))
    words = [f"{a:.0f}" if b == a + 1 else f"{a:.0f} to {b - 1:.0f}" for a, b in pairwise(starts)]
    words.append(f"{starts[-1]:.0f}+")
    of_rows = distribution_of_sum(expected, variance, seen)
    bands = Bands(np.arange(len(starts)), pd.DataFrame({"value": starts, "label": words}))
    return grouped_counts(bands, seen, expected, of_rows, interval)
