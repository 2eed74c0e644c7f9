"""Kleiner and Rajani's (2004) break rate, per km and year, of a pipe of age t:

    ln N = ln n0 + a1·g(min(t, T_ret)) + a·x + a2·X
           + a′·clip(t − T_ret, 0, t_tr) + a″·max(t − T_ret − t_tr, 0)
    X = D·(0.7 + 1.3·exp(−k·D))

n0 is the rate when new and a1 the ageing, with g(t) = t (exponential) or ln(1 + t) (power law).
`models.ageing` lets the exponential bend, and `fitting.breaks.point_process` has the likelihood.
x are yearly covariates. D is active hotspot anodes per km, a2 their effect and k their crowding.
After a retrofit at age T_ret the rate changes by a′ a year for t_tr years, then by a″.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

HIGHEST_RATE = 1000.0
"""Breaks per km and year. Extrapolations are held here: a break on every metre, every year."""
YOUNG_YEARS = 3
"""A pipe's first years have a term of their own, or faults of laying would pass for healing."""


def ageing_scale(age: np.ndarray, law: str) -> np.ndarray:
    """g(t)"""
    return np.log1p(np.maximum(age, 0)) if law == "power" else np.asarray(age, float)


def hotspot_covariate(density: Any, k: Any, xp: Any = np) -> Any:
    """X, eqs. 3 and 4."""
    effectiveness = 0.7 + 1.3 * xp.exp(-k * density)
    return density * effectiveness


def hotspot_shift(a2: np.ndarray, covariate: np.ndarray, at_first: np.ndarray) -> np.ndarray:
    """a2·X in the years ahead, where X was `at_first`.

    Anodes do not breed breaks: where a2 is positive, its term stays at its first value, so that
    such a draw means no benefit and never a runaway.
    """
    return np.minimum(a2, 0) * covariate + np.minimum(np.maximum(a2, 0) * at_first, 10)


def retrofit_shift(since: Any, a_prime: Any, a_double_prime: Any, t_tr: Any, xp: Any = np) -> Any:
    """The change in ln N, `since` years after a retrofit. Eq. 7."""
    since = xp.maximum(since, 0)
    transition = xp.minimum(since, t_tr)
    return a_prime * transition + a_double_prime * (since - transition)


def in_ground(start: np.ndarray, end: np.ndarray, year: np.ndarray) -> np.ndarray:
    """The share of a calendar year that lies between two decimal dates."""
    return np.clip(np.minimum(end, year + 1) - np.maximum(start, year), 0, 1)


def active_anodes(placed: np.ndarray, life: int, lag: int) -> np.ndarray:
    """An anode placed in year i works in years i + lag to i + life. Years are the last axis."""
    padding = [(0, 0)] * (placed.ndim - 1) + [(life + 1, 0)]
    total = np.cumsum(np.pad(placed, padding), axis=-1)
    years = placed.shape[-1]
    return total[..., life + 1 - lag :][..., :years] - total[..., :years]


def with_hotspots(
    unprotected: np.ndarray,
    length_km: np.ndarray,
    a2: np.ndarray,
    k: np.ndarray,
    earlier: np.ndarray,
    lag: int,
    place: Callable[[int, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Expected breaks (draw, year) when each year's repairs become the next years' anodes.

    `earlier` (draw, life) holds the anodes placed in the years just before. `place(i, expected)`
    returns those placed in year i.
    """
    life = earlier.shape[1]
    placed = np.zeros((life + unprotected.shape[1], len(unprotected)))
    placed[:life] = earlier.T
    expected = np.array(unprotected.T, order="C")
    at_first = None
    active = placed[: life - lag + 1].sum(0)
    for i, length in enumerate(length_km):
        covariate = hotspot_covariate(np.maximum(active, 0) / max(length, 1e-9), k)
        at_first = covariate if at_first is None else at_first
        expected[i] *= np.exp(hotspot_shift(a2, covariate, at_first))
        placed[life + i] = place(i, expected[i])
        active = active + placed[life + i + 1 - lag] - placed[i]
    return expected.T
