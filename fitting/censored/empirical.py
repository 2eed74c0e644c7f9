"""Nonparametric maximum likelihood of a distribution: Kaplan-Meier's estimator, or Turnbull's.

Kaplan-Meier   S(t) = Π over failure times up to t of (1 − failures / at risk)
Turnbull       the same for any censoring and truncation, by the EM algorithm
"""

import numpy as np
import pandas as pd

from pipefit.datasets.sample import Sample
from pipefit.fitting.process import loading_a_library

_ROUNDS, _SETTLED, _MOST_LIMITS = 20_000, 1e-10, 400


def curve(sample: Sample) -> pd.DataFrame:
    """The `probability` of lying at or below each `value`, among values that could be recorded.

    The step up to it lies somewhere above `start`, which for an exact value is the value itself.
    """
    right = np.isinf(sample.upper) & np.isfinite(sample.lower)
    if (sample.exact | right).all() and np.isinf(sample.exit).all():
        name, table = "Kaplan-Meier", _kaplan_meier(sample)
    else:
        name, table = "Turnbull", _turnbull(sample)
    table.attrs["name"] = name
    return table


def _kaplan_meier(sample: Sample) -> pd.DataFrame:
    with loading_a_library():
        from statsmodels.duration.survfunc import SurvfuncRight

    # statsmodels wants every entry to precede its time, and it has that row at risk from then on.
    entry = np.minimum(sample.entry, np.nextafter(sample.lower, -np.inf))
    entry = np.nextafter(entry, np.inf, where=entry < sample.lower - 1e-9, out=entry.copy())
    truncated = np.isfinite(sample.entry).any()
    with np.errstate(divide="ignore", invalid="ignore"):  # In standard errors, which go unused.
        survival = SurvfuncRight(
            sample.lower, sample.exact, entry if truncated else None, freq_weights=sample.weight
        )
    times = survival.surv_times
    return pd.DataFrame({"start": times, "value": times, "probability": 1 - survival.surv_prob})


def _turnbull(sample: Sample) -> pd.DataFrame:
    """By self-consistency, with Frydman's places for the mass under truncation."""
    lower, upper = np.maximum(sample.lower, sample.entry), np.minimum(sample.upper, sample.exit)
    ends = np.r_[lower, upper, sample.entry, sample.exit]
    limits = np.unique(ends[np.isfinite(ends)])
    if len(limits) > _MOST_LIMITS:  # Finer steps than these could not be seen.
        limits = np.quantile(limits, np.linspace(0, 1, _MOST_LIMITS), method="nearest")
    limits = np.unique(np.r_[-np.inf, limits, np.inf])

    # Cell 2i is the limit i itself, and cell 2i + 1 the gap above it.
    def cell(values: np.ndarray) -> np.ndarray:
        return 2 * np.searchsorted(limits, values)

    last = cell(upper) - np.isinf(upper)
    first = np.minimum(cell(lower) + ~sample.exact, last)
    entered, left = np.minimum(cell(sample.entry) + 1, first), np.maximum(cell(sample.exit), last)
    spans, place = np.unique(np.c_[first, last, entered, left], axis=0, return_inverse=True)
    weight, (first, last, entered, left) = np.bincount(place.ravel(), sample.weight), spans.T

    opens, closes = np.unique(np.r_[first, left + 1]), np.unique(np.r_[last, entered - 1])
    closing = closes[np.minimum(np.searchsorted(closes, opens), len(closes) - 1)]
    innermost = (closing >= opens) & (closing < np.r_[opens[1:], np.inf])
    opens, closing = opens[innermost], closing[innermost]
    seen, possible = (
        (np.searchsorted(opens, low), np.searchsorted(closing, high, side="right"))
        for low, high in ((first, last), (entered, left))
    )
    mass = _self_consistent(len(opens), weight, seen, possible)
    table = pd.DataFrame({"start": limits[opens // 2], "value": limits[(closing + 1) // 2]})
    table["probability"] = np.cumsum(mass)
    return table[np.isfinite(table.value) & (mass > 1e-9)].reset_index(drop=True)


def _self_consistent(count: int, weight: np.ndarray, seen: tuple, possible: tuple) -> np.ndarray:
    """Each row lies among the places `seen`, and could have lain among those `possible`."""

    def shared(below: np.ndarray, span: tuple) -> tuple[np.ndarray, float]:
        each = weight / np.maximum(below[span[1]] - below[span[0]], 1e-300)
        steps = np.bincount(span[0], each, count + 1) - np.bincount(span[1], each, count + 1)
        return np.cumsum(steps)[:-1], each.sum()

    mass = np.full(count, 1 / count)
    for _ in range(_ROUNDS):
        below = np.r_[0, np.cumsum(mass)]
        (observed, _), (recordable, everyone) = shared(below, seen), shared(below, possible)
        mass, before = mass * np.maximum(observed + everyone - recordable, 0) / everyone, mass
        if np.abs(mass - before).max() < _SETTLED:
            break
    return mass / mass.sum()
