"""Life-cycle costing of one group's protection strategies, per km and per draw.

    cost(T) = Σ over t < T of (repairs + protection)·e^(−rt) + (replacement + later cycles)·e^(−rT)

These are Kleiner and Rajani's eqs. 6, 8 and 9. T is the years until replacement.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError, Setting
from pipefit.fitting.breaks.stock import Stock
from pipefit.fitting.breaks.terms.ageing import Ageing
from pipefit.fitting.breaks.terms.hotspot import HotspotAnodes
from pipefit.fitting.options import Options
from pipefit.forecasts.breaks.futures import Future
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.costs import Costs, Prices, Timing
from pipefit.models import breaks, costs

_SOON_YEARS = 50
_USUAL_DELAYS = {"hotspot": (0,), "retrofit": (0, 5, 10, 20, 30, 50)}


@dataclass(frozen=True)
class Strategy:
    kind: str
    delay: int = 0
    """Years from the first year costed until the protection starts."""


def is_decided_on(stock: Stock, first_year: int) -> pd.Series:
    """The batches that a strategy is for. From a year gone by, today's pipes are run backwards."""
    laid = stock.table.start < max(first_year, stock.last_year) + 1
    return laid & stock.table.retrofitted.isna()


@dataclass(frozen=True)
class Case:
    """The pipes of a group that are still unretrofitted, as they stand in `first_year`."""

    future: Future
    stock: Stock
    installed: int
    from_new: bool
    spec: Costs
    prices: Prices

    @classmethod
    def of(cls, group: Group, spec: Costs, prices: Prices, options: Options) -> "Case | None":
        """None if no such pipe is left."""
        from_new, cohorts = spec.from_year == "installation", group.records.cohorts
        if from_new:
            first = round(np.average(cohorts.installed, weights=cohorts.length_km))
            one = cohorts[["group", "length_km"]].assign(
                installed=first, start=first, end=np.inf, retrofitted=np.nan
            )
            stock = Stock.of_cohorts(one, group.draws, first - 1, group.components, new=True)
            stock = replace(stock, may_heal=group.stock.may_heal)
        else:
            first = spec.from_year if isinstance(spec.from_year, int) else group.last_year + 1
            if first < (earliest := cohorts.installed.min()):
                raise InputError(
                    f"{first} is before {group.name} was installed, in {earliest:.0f}.",
                    setting=Setting("costs", "from_year"),
                    advice='Use a later year, or "installation".',
                )
            stays = group.stock.table.end >= first + 1
            stock = group.stock.only(stays & is_decided_on(group.stock, first))
        if stock.table.empty:
            return None
        installed = round(np.average(stock.table.installed, weights=stock.table.length_km))
        stock = replace(stock, table=stock.table.assign(start=-np.inf, end=np.inf))
        future = Future(group, first + np.arange(spec.horizon + 1), options)
        return cls(future, stock, installed, from_new, spec, prices)

    @property
    def group(self) -> Group:
        return self.future.group

    @property
    def length_km(self) -> float:
        return float(self.stock.table.length_km.sum())

    @property
    def years(self) -> np.ndarray:
        return self.future.years

    @property
    def first_year(self) -> int:
        return int(self.years[0])

    @cached_property
    def discount(self) -> np.ndarray:
        return costs.discount_factors(self.prices.discount_rate, self.spec.horizon)

    def strategies(self) -> Iterator[Strategy]:
        """No protection first, so that it wins ties with protection that would never start."""
        yield Strategy("none")
        for kind in (term.kind for term in self.group.components.protection):
            if (timing := getattr(self.spec, kind)) and self.group.can_use(kind):
                yield from (Strategy(kind, delay) for delay in self._delays(kind, timing))

    def _delays(self, kind: str, timing: Timing) -> list[int]:
        at_ages = [self.installed + age for age in timing.start_ages or []]
        years = [*(timing.start_years or []), *at_ages]
        if not years:
            return [delay for delay in _USUAL_DELAYS[kind] if delay < self.spec.horizon]
        for year in years:
            if not self.first_year <= year < self.years[-1]:
                why = f"outside the years costed, {self.first_year} to {self.years[-2]}"
                if year < self.installed:
                    why = f"before the installation of {self.group.name}, in {self.installed}"
                problem = f"a start in {year} is {why}."
                raise InputError(problem, setting=Setting("costs", kind), advice="Remove it.")
        return sorted({year - self.first_year for year in years})

    @cached_property
    def _ageing(self) -> np.ndarray:
        expected = self.stock.expected(self.group.draws, self.years) * self.group.usual_weather
        return np.minimum(expected / self.length_km, breaks.HIGHEST_RATE)

    @cached_property
    def _year_effects(self) -> np.ndarray | float:
        """Stated values are costed as the paper does, in average years."""
        if self.stock.may_heal:
            return 1.0
        return self.future.year_effect * self.future.weather / self.group.usual_weather

    @cached_property
    def _anodes_per_km(self) -> np.ndarray:
        """Anodes already in the ground. They work out their lives under every strategy."""
        group, life = self.group, self.group.components[HotspotAnodes].programme.life
        if self.from_new or not group.gets_anodes:
            return np.zeros((group.size, life))
        length = group.stock.length_km(self.years[:1])[0]
        return group.anodes_before(self.first_year) / max(length, 1e-9)

    def rate(self, strategy: Strategy) -> np.ndarray:
        """Breaks per km (draw, year) in average years, if the pipe is never replaced."""
        rate, is_hotspot = self.before_anodes(strategy), strategy.kind == "hotspot"
        if not is_hotspot and not self._anodes_per_km.any():
            return rate

        def place(i: int, expected: np.ndarray) -> np.ndarray:
            return expected * (is_hotspot and i >= strategy.delay)

        hotspot, one_km = self.group.components[HotspotAnodes], np.ones(rate.shape[1])
        rate = hotspot.fed_back(self.group.draws, rate, one_km, self._anodes_per_km, place)
        return np.minimum(rate, breaks.HIGHEST_RATE)

    def is_from_new(self, strategy: Strategy) -> bool:
        return strategy.kind == "retrofit" and self.first_year + strategy.delay == self.installed

    def before_anodes(self, strategy: Strategy) -> np.ndarray:
        draws, rate, start = self.group.draws, self._ageing, strategy.delay
        if strategy.kind == "retrofit":
            assert self.spec.retrofit is not None
            new = self.is_from_new(strategy)
            has_transition = self.spec.retrofit.transition_when_new or not new
            shift = self.stock.after_retrofit(draws, self.years[start:], has_transition)
            rate = np.c_[rate[:, :start], rate[:, start, None] * np.exp(np.minimum(shift, 300))]
        return np.minimum(rate * self.future.level, breaks.HIGHEST_RATE)

    def protection(self, strategy: Strategy, rate: np.ndarray) -> np.ndarray:
        """The yearly cost of protection once it has started."""
        if strategy.kind == "hotspot":
            return self.prices.per_anode[:, None] * rate
        if strategy.kind == "retrofit" and self.spec.retrofit:
            life, prices = self.spec.retrofit.life, self.prices
            return costs.annualised(prices.retrofit_per_km, life, prices.discount_rate)[:, None]
        return np.zeros((1, 1))

    def optimum(self, strategy: Strategy) -> tuple[costs.Optimum, np.ndarray]:
        """The best replacement for each draw, and the present cost of protection until then.

        The year is chosen on the underlying rate, since nobody can foresee a hard winter. The cost
        is that of the years as they come.
        """

        prices, discount, start = self.prices, self.discount, strategy.delay

        def spending(rate: np.ndarray) -> tuple[costs.Optimum, np.ndarray]:
            repairs = costs.by_year(prices.per_break[:, None] * rate, discount)
            protection = costs.by_year(self.protection(strategy, rate), discount, start)
            if self.is_from_new(strategy):
                saved = prices.retrofit_per_km - prices.retrofit_when_new
                protection[:, start] -= saved * discount[:, start]
            return costs.optimum(repairs + protection, prices.renewal_per_km, discount), protection

        rate = self.rate(strategy)
        years = spending(rate)[0].years
        as_they_come, protection = spending(rate * self._year_effects)
        curve, last = as_they_come.curve, np.minimum(years, self.spec.horizon).astype(int)
        best = costs.Optimum(years, curve[np.arange(len(curve)), last], curve)
        return best, (protection * (np.arange(self.spec.horizon) < years[:, None])).sum(1)

    def break_even(self) -> dict[str, float]:
        """With no new protection, what would make replacement pay, in the median draw.

        It pays once a year's repairs exceed the interest on all that falls due at replacement.
        """
        prices = self.prices
        repairs = prices.per_break * self._ageing[:, 0] * self.future.level[:, 0]
        within = min(_SOON_YEARS, self.spec.horizon)
        interest = prices.discount_rate * prices.renewal_per_km
        ages = self.group.components[Ageing].g(
            self.first_year - self.installed + np.array([0, within])
        )
        growth = np.median(np.log(interest / np.maximum(repairs, 1e-300))) / np.ptp(ages)
        price = repairs / prices.discount_rate * prices.replacement_per_km / prices.renewal_per_km
        return {
            "break_even_price": float(np.median(price)),
            "break_even_a1": max(float(growth), 0.0),
            "break_even_year": self.first_year + within,
        }
