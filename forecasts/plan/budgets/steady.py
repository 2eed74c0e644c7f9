"""A steady budget for replacement, and a response curve of the breaks against its size.

In each replicate, ln(underlying breaks in the target's year) is interpolated against √budget by a
monotone cubic (PCHIP) through the budgets that were simulated.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.interpolate import PchipInterpolator

from pipefit.forecasts.plan.chance_constraint import ChanceConstraint
from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation.policy import Policy
from pipefit.forecasts.plan.simulation.simulate import Simulated
from pipefit.forecasts.plan.spec import PlanScenario

_POINTS = 300
_ROUND_FIGURES = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])


@dataclass(frozen=True)
class Steady:
    """The budget is the same every year, once any ramp has brought it there."""

    problem: Problem
    order: Literal["benefit", "oldest"] = "benefit"
    ramp_years: int = 0
    ramp_from: float = 0.0

    def path(self, budget: float) -> np.ndarray:
        years = 1 + np.arange(len(self.problem.plan_years))
        short = max(budget - self.ramp_from, 0)
        return budget - short * np.maximum(1 - years / max(self.ramp_years, 1), 0)

    def policy(self, budget: float) -> Policy:
        path = self.path(budget)
        schedule = path.tolist() if np.ptp(path) else float(budget)
        return Policy(PlanScenario(name="steady", yearly_budget=schedule, order=self.order))

    @cached_property
    def buying_power(self) -> np.ndarray:
        """The pipe that a unit of each year's budget buys, valued at the stated prices."""
        return 1 / self.problem.escalated("replacement", self.problem.plan_years)


@dataclass(frozen=True)
class BudgetCurve:
    """Each replicate's underlying breaks in the target's year, on a grid of budgets.

    They depend on how much pipe is bought by then, and hardly on when. So the curve also serves a
    budget that starts late, or that changes at a review.
    """

    steady: Steady
    constraint: ChanceConstraint
    budgets: np.ndarray
    underlying: np.ndarray
    """(replicate, budget)"""

    @classmethod
    def through(
        cls, simulated: Mapping[float, Simulated], steady: Steady, constraint: ChanceConstraint
    ) -> "BudgetCurve":
        tried, offset = sorted(simulated), 0.01 * constraint.allowed + 1e-12
        underlying = np.transpose([constraint.underlying(simulated[budget]) for budget in tried])
        logs = np.minimum.accumulate(np.log(underlying + offset), 1)
        # The worst pipes go first, so breaks fall about exponentially with the root of the spend.
        falling = PchipInterpolator(np.sqrt(tried), logs, axis=1)
        roots = np.linspace(0, np.sqrt(tried[-1]), _POINTS)
        return cls(steady, constraint, roots**2, np.exp(falling(roots)) - offset)

    @cached_property
    def required(self) -> np.ndarray:
        """In each replicate, the budget that just holds the underlying rate at the target."""
        allowed = self.constraint.allowed
        return np.array([_first_at(self.budgets, -row, -allowed) for row in self.underlying])

    def for_chance(self, chance: float) -> float:
        """Infinite if none of these budgets will do."""
        return _first_at(self.budgets, self._chances.mean(0), chance)

    def for_the_rest(self, years: int, bought: np.ndarray, replicates: np.ndarray) -> float:
        """The budget that keeps the target's chance in some replicates, after so many `years`.

        `bought` is the pipe that each of them has paid for by then.
        """
        power = self.steady.buying_power[years : self.constraint.years].sum()
        budgets = self.budgets * self._bought[-1] / (self.budgets[-1] * power)
        chances = [
            np.interp(so_far + power * budgets, self._bought, row)
            for so_far, row in zip(bought, self._chances[replicates], strict=True)
        ]
        return _first_at(budgets, np.mean(chances, 0), self.constraint.target.chance)

    @cached_property
    def _chances(self) -> np.ndarray:
        return self.constraint.given(self.underlying)

    @cached_property
    def _bought(self) -> np.ndarray:
        until = slice(self.constraint.years)
        paths = np.array([self.steady.path(budget)[until] for budget in self.budgets])
        return paths @ self.steady.buying_power[until]


def _first_at(budgets: np.ndarray, rising: np.ndarray, level: float) -> float:
    """Invert a rising curve: the least budget at which it reaches the level."""
    if not (reached := rising >= level).any():
        return np.inf
    pair = slice(max(reached.argmax() - 1, 0), reached.argmax() + 1)
    return float(np.interp(level, rising[pair], budgets[pair]))


def round_figure(budget: float) -> float:
    """Such as 2 or 2.5 million."""
    unit = 10 ** np.floor(np.log10(budget))
    figures = unit * _ROUND_FIGURES
    return float(f"{figures[np.abs(np.log(figures / budget)).argmin()]:.2g}")


def rounded_up(budget: float) -> float:
    """By at most a fortieth, to a sum that a council can adopt as it stands."""
    if not 0 < budget < np.inf:
        return budget
    unit = 10 ** np.floor(np.log10(budget))
    step = unit * np.select([budget >= 4 * unit, budget >= 2 * unit], [0.1, 0.05], 0.02)
    return float(f"{np.ceil(budget / step - 1e-9) * step:.3g}")
