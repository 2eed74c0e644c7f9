"""Yearly spending over all groups if each follows its recommended strategy. Not discounted."""

import numpy as np
import pandas as pd

from pipefit.fitting.options import Options
from pipefit.fitting.summary import band
from pipefit.forecasts.breaks.futures import Future
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.breaks.strategies import Case, Strategy, is_decided_on
from pipefit.forecasts.costs import Costs, Prices
from pipefit.models import breaks, costs


class Budget:
    """Adds up the groups' spending, draw by draw."""

    def __init__(self, spec: Costs, next_year: int, years: int, options: Options) -> None:
        self.spec, self.options, self.steps = spec, options, np.arange(min(years, spec.horizon))
        first = spec.from_year or next_year
        self.years = None if first == "installation" else first + self.steps
        self.spent: dict[str, np.ndarray] = {}

    def _spend(self, repair: np.ndarray, protection: np.ndarray, replacement: np.ndarray) -> None:
        amounts = {"repair": repair, "protection": protection, "replacement": replacement}
        self.spent = {name: self.spent.get(name, 0.0) + own for name, own in amounts.items()}

    def add(self, case: Case, strategy: Strategy, replaced: np.ndarray) -> None:
        """`replaced` is the years until replacement in each draw."""
        step, prices, km = self.steps, case.prices, case.length_km
        age = step - replaced[:, None]
        rate = (case.rate(strategy) * case.future.weather / case.group.usual_weather)[:, step]
        cycle = self.spec.later_cycles
        new = costs.new_pipe_rate(cycle.n0, cycle.a1, np.maximum(age, 0)) if cycle else 0.0
        rng = self.options.rng("breaks", case.group.name)
        counts = case.future.counts(np.where(age < 0, rate, new) * km, rng)
        protected, protection = (step >= strategy.delay) & (age < 0), np.zeros(age.shape)
        if strategy.kind == "hotspot":
            protection = protected * prices.per_anode[:, None] * counts
        elif strategy.kind == "retrofit" and self.spec.retrofit:
            due = protected & ((step - strategy.delay) % round(self.spec.retrofit.life) == 0)
            when_new = case.is_from_new(strategy) & (step == strategy.delay)
            both = prices.retrofit_when_new[:, None], prices.retrofit_per_km[:, None]
            protection = due * np.where(when_new, *both) * km
        replacement = (age == 0) * prices.replacement_per_km[:, None] * km
        self._spend(prices.repair[:, None] * counts, protection, replacement)

    def add_others(self, group: Group, prices: Prices, anodes: np.ndarray | float) -> None:
        """Pipes outside the decision are repaired too: the retrofitted, and those yet to be laid.

        `anodes` (draw, year) is what the group's hotspot anodes make of its rate.
        """
        if self.years is None:
            return
        stock = group.stock.only(~is_decided_on(group.stock, self.years[0]))
        if stock.table.empty:
            return
        future, table = Future(group, self.years, self.options), stock.table
        expected = stock.expected(group.draws, self.years) * future.level * future.weather * anodes
        expected = group.capped(expected, stock.length_km(self.years))
        counts = future.counts(expected, self.options.rng("other breaks", group.name))
        renewed_km = np.zeros(len(self.years))
        if self.spec.retrofit:
            since = self.years - table.retrofitted.to_numpy()[:, None]
            due = (since >= 0) & (since % round(self.spec.retrofit.life) == 0)
            there = breaks.in_ground(np.array(-np.inf), table.end.to_numpy()[:, None], self.years)
            renewed_km = table.length_km.to_numpy() @ (due & (there > 0))
        protection = prices.retrofit_per_km[:, None] * renewed_km
        self._spend(prices.repair[:, None] * counts, protection, np.zeros(protection.shape))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Empty when costs run from installation, as the groups then share no calendar."""
        if self.years is None or not self.spent:
            return {}
        total = np.sum(list(self.spent.values()), axis=0)
        parts = {name: draws.mean(0) for name, draws in self.spent.items()}
        columns = {"year": self.years, **band(total, self.options.interval), **parts}
        return {"budget": pd.DataFrame(columns | {"median": np.median(total, 0)})}
