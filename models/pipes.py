"""Breaks of a single pipe: Poisson at a rate that its attributes set, times an effect of its own.

The effect is gamma with mean 1 and shape r. For a pipe that had n breaks where Λ were expected
it is gamma again, with shape r + n and rate r + Λ, so it never has to be sampled. Only the
recorded years enter Λ: an old pipe's unrecorded past is unknown, not free of breaks.

The pipes of a neighbourhood may share a second gamma effect, with mean 1 and shape s. It is
integrated out by Laplace's method with a gamma in place of the normal, which is exact for large r.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

_NEWTON_STEPS, _SETTLED = 50, 1e-4


class Marginal(NamedTuple):
    """The log-likelihood less Σ ln(rate at each break) and Σ ln(Γ(r + n)/(Γ(r)·rⁿ)).

    The rest are its derivatives by each pipe's ln Λ and ln r, and by ln s.
    """

    value: float
    by_expected: np.ndarray
    by_shape: np.ndarray
    by_shared_shape: float = 0.0


def marginal(breaks: np.ndarray, expected: np.ndarray, shape: np.ndarray) -> Marginal:
    fall, seen = np.log1p(expected / shape), shape + breaks
    pull = seen * expected / (shape + expected)
    return Marginal(-float(seen @ fall), -pull, pull - shape * fall)


class Areas:
    """Neighbourhoods as runs of consecutive pipes, from each pipe's number in 0, 0, 1, 2, 2, ..."""

    def __init__(self, number: np.ndarray) -> None:
        self._sizes = np.bincount(number)
        self._starts = np.cumsum(self._sizes) - self._sizes

    def total(self, of_pipes: np.ndarray) -> np.ndarray:
        return np.add.reduceat(of_pipes, self._starts)

    def spread(self, of_areas: np.ndarray) -> np.ndarray:
        return np.repeat(of_areas, self._sizes)


def shared_effect(
    breaks: np.ndarray, expected: np.ndarray, shape: np.ndarray, areas: Areas, s: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and gamma shape of each neighbourhood's effect, given its pipes' histories."""
    mode, bend = _peak(breaks, expected, shape, areas, s)
    expected = expected * areas.spread(mode)
    share = expected / (shape + expected)
    # The right tail is heavier than a gamma's, which lifts the mean by up to a few per cent.
    return mode * (1 + areas.total((shape + breaks) * share**2 * (1 - share)) / bend**2), bend


def _peak(
    breaks: np.ndarray, expected: np.ndarray, shape: np.ndarray, areas: Areas, s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each effect where the concave log density of its logarithm peaks, and the curvature there."""
    count, seen = s + areas.total(breaks), shape + breaks
    odds = shape / (expected + 1e-200)  # A pipe laid after the records has nothing expected.
    mode, longest = count / (s + areas.total(expected)), 1.0
    for _ in range(_NEWTON_STEPS):
        here = areas.spread(mode)
        share = here / (here + odds)
        pull = seen * share
        whole = s * mode + areas.total(pull)
        bend = whole - areas.total(pull * share)
        if longest < _SETTLED:
            break
        # To the mean of the gamma with this slope and curvature. Far off, that can overshoot.
        step = np.clip((count - whole) / bend, -0.6, 1.0)
        mode, longest = mode * (1 + step), np.abs(step).max()
    return mode, bend


def shared_marginal(
    breaks: np.ndarray, expected: np.ndarray, shape: np.ndarray, areas: Areas, s: float
) -> Marginal:
    """`marginal` for pipes that share an effect with the others of their area."""
    mode, bend = _peak(breaks, expected, shape, areas, s)
    expected, ln_mode = expected * areas.spread(mode), np.log(mode)
    given = marginal(breaks, expected, shape)
    prior = s * (ln_mode - mode + 1).sum()
    volume = (gammaln(bend) + bend * (1 - np.log(bend))).sum()
    volume -= len(mode) * (gammaln(s) + s * (1 - np.log(s)))

    # The volume depends on each parameter through the curvature, directly and as the mode moves.
    rest = shape / (shape + expected)
    own_bend = -given.by_expected * rest
    own_skew = own_bend * (2 * rest - 1)
    direct = digamma(bend) - np.log(bend)
    by_mode = direct * (s * mode + areas.total(own_skew)) / bend
    direct_here, by_mode_here = areas.spread(direct), areas.spread(by_mode)
    both = direct_here * own_skew - by_mode_here * own_bend
    return Marginal(
        given.value + areas.total(breaks) @ ln_mode + prior + volume,
        given.by_expected + both,
        given.by_shape - both + expected * rest * (direct_here * rest - by_mode_here),
        prior + s * (direct * mode + by_mode * (1 - mode) - digamma(s) + np.log(s)).sum(),
    )


def own_effect(
    shape: np.ndarray, breaks: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shape and rate of a pipe's effect, given its history."""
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
