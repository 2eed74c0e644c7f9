"""Chance-constrained optimisation by sample average approximation, in one variable.

    minimise the steady budget,  subject to  P(the target is met) ≥ its chance

Every budget is simulated on the same replicates. The response curve through those tried says where
to try next, until the least is bracketed to within 6%.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipefit.fitting.summary import bounds, median_span
from pipefit.forecasts.plan.budgets.steady import BudgetCurve, Steady, round_figure, rounded_up
from pipefit.forecasts.plan.chance_constraint import ChanceConstraint
from pipefit.forecasts.plan.simulation.simulate import Simulated, Simulator

_FIRST_SHARES = (1 / 16, 1 / 4)
"""Of the budget that would renew the whole network by the target's year."""
_MOST = 1.5
"""Of the same, since prices may turn out high."""
_AROUND, _APART = (0.2, 0.45, 0.7, 1.4), 1.3
"""Budgets are tried at these multiples of the likely answer, unless one is already this near."""
_CLOSE, _ROUNDS = 1.06, 8
CHANCES = (0.5, 0.8, 0.9)


@dataclass(frozen=True)
class Search:
    simulator: Simulator
    steady: Steady
    constraint: ChanceConstraint
    tried: dict[float, Simulated] = field(default_factory=dict)

    def run(self, setup_per_km: float) -> "Search":
        """Try a few budgets far apart, fill in the curve, and then close in on the answer."""
        problem = self.simulator.problem
        price = problem.assets.km * (problem.central_price("replacement_per_km") + setup_per_km)
        power = (self.steady.path(1e15) / 1e15 * self.steady.buying_power)[: self.constraint.years]
        whole = max(price.sum() / power.sum(), price.max() / power.max())
        budgets = [0.0, *(round_figure(share * whole) for share in _FIRST_SHARES)]
        for _ in range(_ROUNDS):
            self._try(budgets)
            if not (budgets := self._wider(rounded_up(_MOST * whole)) or self._between()):
                break
        for _ in range(_ROUNDS):
            self._try(self._either_side())
        return self

    @property
    def curve(self) -> BudgetCurve:
        return BudgetCurve.through(self.tried, self.steady, self.constraint)

    @property
    def least(self) -> float | None:
        chance, wanted = self.constraint.probability, self.constraint.target.chance
        return min((b for b, tried in self.tried.items() if chance(tried) >= wanted), default=None)

    def tables(self) -> dict[str, pd.DataFrame]:
        curve, target, least = self.curve, self.constraint.target, self.least
        stated = np.inf if least is None else least

        def for_chance(chance: float) -> float:
            budget = rounded_up(curve.for_chance(chance))
            return min(budget, stated) if chance < target.chance else max(budget, stated)

        chances = {chance: for_chance(chance) for chance in CHANCES} | {target.chance: stated}
        median, lower, upper = median_span(curve.required, self._interval)
        # The median required budget and the two margins add up to the least budget.
        quantile = float(np.quantile(curve.required, target.chance, method="inverted_cdf"))
        quantile = np.nan if least is None else min(quantile, max(least, median))
        row = pd.DataFrame([{"yearly_budget": median, "lower": lower, "upper": upper}]).assign(
            for_chance=stated,
            margin_for_doubt=quantile - median,
            margin_for_winters=stated - quantile,
        )
        by_chance = pd.DataFrame(sorted(chances.items()), columns=["chance", "yearly_budget"])
        tried = pd.DataFrame(map(self._row, sorted(self.tried)))
        return {"plan_target": tried, "plan_need": row, "plan_chances": by_chance}

    @property
    def _interval(self) -> float:
        return self.simulator.problem.options.interval

    def _try(self, budgets: list[float]) -> None:
        policies = list(map(self.steady.policy, budgets))
        simulated = self.simulator.run(policies, self.constraint.years, "Searching for the target")
        self.tried.update(zip(budgets, simulated, strict=True))

    def _wider(self, most: float) -> list[float]:
        """A larger budget, until the curve covers every required budget that is reported."""
        curve, top = self.curve, max(self.tried)
        _, _, upper = median_span(curve.required, self._interval)
        for_surest = curve.for_chance(max(*CHANCES, self.constraint.target.chance))
        if top >= most or max(upper, for_surest) < top:
            return []
        return [min(round_figure(2.2 * top), most)]

    def _between(self) -> list[float]:
        curve = self.curve
        likely = curve.for_chance(self.constraint.target.chance)
        likely = likely or np.quantile(curve.required, 0.95, method="lower")
        if not 0 < likely < np.inf:
            return []
        tried = np.log([budget for budget in self.tried if budget])
        wanted = (round_figure(multiple * likely) for multiple in _AROUND)
        return [b for b in wanted if np.abs(tried - np.log(b)).min() > np.log(_APART)]

    def _either_side(self) -> list[float]:
        """Of the answer. None once it is bracketed, or known to be zero or not to exist."""
        if not (enough := self.least):
            return []
        short = max(budget for budget in self.tried if budget < enough)
        if enough <= _CLOSE * short:
            return []
        likely = self.curve.for_chance(self.constraint.target.chance)
        guess = rounded_up(np.clip(likely, short * 1.001, enough)) or rounded_up(enough / 4)
        pair = {rounded_up(guess / (_CLOSE - 0.001)), guess}
        return sorted(budget for budget in pair if short < budget < enough)

    def _row(self, budget: float) -> dict[str, float]:
        simulated, target = self.tried[budget], self.constraint.target
        of_allowed = simulated["breaks"][:, -1] / max(self.constraint.allowed, 1e-9)
        rates = target.breaks_per_100_km * of_allowed
        lower, upper = bounds(rates, self._interval)
        return {
            "yearly_length_km": simulated["renewed_km"].mean(),
            "yearly_budget": budget,
            "p_meets_target": self.constraint.probability(simulated),
            "least": budget == self.least,
            "breaks_per_100_km": float(np.median(rates)),
            "lower": lower,
            "upper": upper,
            "at_chance": float(np.quantile(rates, target.chance, method="inverted_cdf")),
        }
