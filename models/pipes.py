"""A Poisson process with a gamma frailty: a pipe's rate is what its attributes set, times z.

The frailty z is gamma with mean 1 and shape r. For a pipe that had n breaks where Λ were expected
it is gamma again, with shape r + n and rate r + Λ, so it never has to be sampled. Only the
recorded years enter Λ: an old pipe's unrecorded past is unknown, not free of breaks.

A pipe's log-likelihood is Σ ln(rate at each break) + `clustering` − `exposure`. It takes each
year's breaks given those before, so it holds however pipes were picked on their record.
"""

from typing import Any

import numpy as np


def clustering(breaks: Any, shape: Any, xp: Any) -> Any:
    """ln(Γ(r + n) / (Γ(r)·rⁿ)), which is zero for one break or none."""
    return xp.gammaln(shape + breaks) - xp.gammaln(shape) - breaks * xp.log(shape)


def exposure(breaks: Any, expected: Any, shape: Any, xp: Any) -> Any:
    """(r + n)·ln(1 + Λ/r), which tends to Poisson's Λ as r grows."""
    return (shape + breaks) * xp.log((shape + expected) / shape)  # log1p is far slower.


def frailty_posterior(
    shape: np.ndarray, breaks: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shape and rate of a pipe's frailty, given its history."""
    return shape + breaks, shape + expected


def chance_of_a_break(shape: np.ndarray, rate: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Of at least one, where `ahead` would be expected of an average pipe like it."""
    return -np.expm1(-shape * np.log1p(ahead / rate))


def capture_curve(
    score: np.ndarray, length: np.ndarray, breaks: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """The share of breaks on each share `at` of the length, highest scores first; ties share."""
    _, place = np.unique(-score, return_inverse=True)
    x, y = (np.r_[0, np.cumsum(np.bincount(place, w))] / w.sum() for w in (length, breaks))
    return np.interp(at, x, y)
