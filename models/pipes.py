"""Breaks of a single pipe: Poisson at a rate that its attributes set, times an effect of its own.

The effect is gamma with mean 1 and shape r. For a pipe that had n breaks where Λ were expected
it is gamma again, with shape r + n and rate r + Λ, so it never has to be sampled. Only the
recorded years enter Λ: an old pipe's unrecorded past is unknown, not free of breaks.
"""

from typing import Any

import numpy as np


def log_marginal(breaks: Any, expected: Any, shape: Any, xp: Any) -> Any:
    """A pipe's log-likelihood less Σ ln(rate at each break) and ln Γ(r + n)/(Γ(r)·rⁿ)."""
    return -(shape + breaks) * xp.log1p(expected / shape)


def own_effect(shape: Any, breaks: Any, expected: Any) -> tuple[Any, Any]:
    """The shape and rate of a pipe's effect, given its history."""
    return shape + breaks, shape + expected


def chance_of_a_break(shape: Any, rate: Any, ahead: Any) -> Any:
    """Of at least one, where `ahead` would be expected of an average pipe like it."""
    return -np.expm1(-shape * np.log1p(ahead / rate))


def capture_curve(
    score: np.ndarray, length: np.ndarray, breaks: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """The share of breaks on each share `at` of the length, highest scores first; ties share."""
    _, place = np.unique(-score, return_inverse=True)
    x, y = (np.r_[0, np.cumsum(np.bincount(place, w))] / w.sum() for w in (length, breaks))
    return np.interp(at, x, y)
