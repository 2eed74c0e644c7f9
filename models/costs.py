"""Life-cycle cost of replacing a pipe T years from now (Kleiner and Rajani, eqs. 6, 8 and 9):

    C(T) = (C_r + later cycles)·exp(−rT) + ∫₀ᵀ running cost(t)·exp(−rt) dt

r is the continuous discount rate. Running costs are given at whole years and integrated by the
trapezoid rule. Arrays are (draw, year); costs and rates are (draw,).
"""

from typing import NamedTuple

import numpy as np

from pipefit.models.breaks import HIGHEST_RATE

_CYCLE_YEARS = 600


class Optimum(NamedTuple):
    years: np.ndarray
    """Until replacement; infinite where the cost is still falling at the horizon."""
    cost: np.ndarray
    """The least cost; with replacement at the horizon where `years` is infinite."""
    curve: np.ndarray
    """C(T) for T from zero to the horizon."""


def discount_factors(rate: np.ndarray, horizon: int) -> np.ndarray:
    return np.exp(-rate[:, None] * np.arange(horizon + 1))


def by_year(running: np.ndarray, discount: np.ndarray, start: int = 0) -> np.ndarray:
    """The present value of each year's spending, which begins `start` years from now."""
    value = running * discount
    yearly = (value[:, 1:] + value[:, :-1]) / 2
    yearly[:, :start] = 0
    return yearly


def annualised(cost: np.ndarray, life: float, rate: np.ndarray) -> np.ndarray:
    """Eq. 9: the yearly equivalent of a cost that recurs every `life` years."""
    return cost * rate / (1 - (1 + rate) ** -life)


def optimum(spending: np.ndarray, replacement: np.ndarray, discount: np.ndarray) -> Optimum:
    """The best time to replace, given each year's discounted `spending` until then."""
    step = spending + replacement[:, None] * np.diff(discount, axis=1)
    curve = np.pad(np.cumsum(step, axis=1), [(0, 0), (1, 0)]) + replacement[:, None]
    # Summed from the far end, late years keep their tiny differences, which `curve` rounds away
    # and would then show as a minimum.
    above_last = -np.cumsum(step[:, ::-1], axis=1)[:, ::-1]
    best = above_last.argmin(1)
    rows = np.arange(len(best))
    within = above_last[rows, best] < 0
    cost = np.where(within, curve[rows, best], curve[:, -1])
    return Optimum(np.where(within, best, np.inf), cost, curve)


def new_pipe_rate(n0: float | np.ndarray, a1: float | np.ndarray, age: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(np.log(n0) + a1 * age, np.log(HIGHEST_RATE)))


def later_cycles(
    n0: float, a1: float, repair: np.ndarray, replacement: np.ndarray, rate: np.ndarray
) -> np.ndarray:
    """All costs after a replacement, valued at that time, if identical pipes follow for ever."""
    discount = discount_factors(rate, _CYCLE_YEARS)
    running = repair[:, None] * new_pipe_rate(n0, a1, np.arange(_CYCLE_YEARS + 1))
    one_cycle = optimum(by_year(running, discount), replacement, discount).curve
    return (one_cycle[:, 1:] / (1 - discount[:, 1:])).min(1)
