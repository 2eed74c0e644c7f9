"""What the plan's chapter needs beside its tables."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipefit.forecasts.costs import Costs
from pipefit.forecasts.plan.budgets.recommendation import Recommendation
from pipefit.forecasts.plan.spec import Plan
from pipefit.reports import words


@dataclass(frozen=True, kw_only=True)
class Facts:
    spec: Plan
    costs: Costs
    """As stated."""
    price_year: int
    last_recorded: int
    chosen: Recommendation
    allowed_breaks: float | None
    """The target, across the network."""
    replicates: int
    names: Mapping[str, str]
    """Of the groups, in words."""
    bundles_pipes: bool
    ranks_by_consequence: bool
    likelihood_limits: list[float]
    consequence_limits: list[float]

    @property
    def lead(self) -> str:
        return self.chosen.scenario.name

    @property
    def start(self) -> int:
        return self.spec.start or self.last_recorded + 1

    @property
    def currency(self) -> str:
        return self.costs.currency

    def money(self, amount: float) -> str:
        return words.money(amount, self.currency)

    def budget(self, amount: float) -> str:
        """One that was stated or is to be adopted."""
        return words.stated_money(amount, self.currency) if np.isfinite(amount) else "out of reach"

    def price(self, amount: tuple[float, float]) -> str:
        return words.span(map(self.budget, amount))

    def chance(self, probability: float) -> str:
        return words.chance(probability, self.replicates)

    def a_chance(self, probability: float) -> str:
        return words.a_chance(probability, self.replicates)

    def rate(self, fraction: float) -> str:
        return f"{100 * fraction:.3g}%".replace("-", "−")
