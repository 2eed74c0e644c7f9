"""Yearly spending over all groups if each follows its recommended strategy. Not discounted."""

import numpy as np
import pandas as pd

from pipefit.fitting.core.options import Options
from pipefit.fitting.core.summary import band
from pipefit.forecasts.breaks import noise
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.breaks.strategies import Case, Strategy
from pipefit.forecasts.costs import Costs, Prices
from pipefit.models import costs


class Budget:
    """Adds up the groups' draws, with the good and bad years that they share."""

    def __init__(self, groups: list[Group], spec: Costs, years: int, options: Options) -> None:
        self.spec, self.options = spec, options
        self.shape = (
            groups[0].size if groups[0].size > 1 else options.draws,
            min(years, spec.horizon),
        )
        rng = options.rng("budget")
        self.shared = noise.shared_share(groups, rng, self.shape[0])
        self.common = rng.standard_normal(self.shape)
        self.spent = {
            name: np.zeros(self.shape) for name in ("repair", "protection", "replacement")
        }
        self.first_year: int | None = None

    def add(self, case: Case, strategy: Strategy, replaced: np.ndarray) -> None:
        """`replaced` is the years until replacement in each draw."""
        self.first_year = case.first_year
        step, prices = np.arange(self.shape[1]), case.prices
        age = step - replaced[:, None]
        rate = case.rate(strategy)[:, : len(step)]
        if cycle := self.spec.later_cycles:
            new = costs.new_pipe_rate(cycle.n0, cycle.a1, np.maximum(age, 0))
        else:
            new = np.zeros(1)
        breaks = self._breaks(case.group, np.where(age < 0, rate, new) * case.length_km)
        self.spent["repair"] += prices.repair[:, None] * breaks
        self.spent["replacement"] += (
            (age == 0) * prices.replacement_per_km[:, None] * case.length_km
        )
        protected = (step >= strategy.delay) & (age < 0)
        if strategy.kind == "hotspot":
            self.spent["protection"] += protected * prices.per_anode[:, None] * breaks
        elif strategy.kind == "retrofit" and self.spec.retrofit:
            due = protected & ((step - strategy.delay) % round(self.spec.retrofit.life) == 0)
            self.spent["protection"] += due * prices.retrofit_per_km[:, None] * case.length_km

    def add_retrofitted(self, group: Group, prices: Prices, next_year: int) -> None:
        """Pipes that have their retrofit already go on being repaired and their anodes renewed."""
        cohorts = group.records.cohorts.dropna(subset="retrofitted")
        if cohorts.empty or self.spec.from_year == "installation":
            return
        self.first_year = self.spec.from_year or next_year
        years = self.first_year + np.arange(self.shape[1])
        expected = group.in_usual_weather().unprotected(group.layout(years, cohorts))
        self.spent["repair"] += prices.repair[:, None] * self._breaks(group, expected)
        if self.spec.retrofit:
            since = years - cohorts.retrofitted.to_numpy()[:, None]
            due = (since >= 0) & (since % round(self.spec.retrofit.life) == 0)
            km = cohorts.length_km.to_numpy() @ (due & (years < cohorts.end.to_numpy()[:, None]))
            self.spent["protection"] += prices.retrofit_per_km[:, None] * km

    def _breaks(self, group: Group, expected: np.ndarray) -> np.ndarray:
        rng = self.options.rng("budget", group.name)
        cv = np.resize(group.draws.get("year_cv", 0.0), self.shape[0])
        effect = noise.year_effects(cv, noise.correlated(self.common, self.shared, rng))
        return rng.poisson(np.minimum(expected * effect, 1e12))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Empty when costs run from installation, as the groups then share no calendar."""
        if self.first_year is None or self.spec.from_year == "installation":
            return {}
        total = band(np.sum(list(self.spent.values()), axis=0), self.options.interval)
        parts = {name: draws.mean(0) for name, draws in self.spent.items()}
        years = self.first_year + np.arange(self.shape[1])
        return {"budget": pd.DataFrame({"year": years, **total, **parts})}
