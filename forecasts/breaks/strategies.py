"""One group's protection strategies, and the breaks and costs of each, per km and per draw."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError
from pipefit.fitting.breaks import spec
from pipefit.fitting.breaks.spec import Hotspot
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.costs import Costs, Prices, Timing
from pipefit.models import breaks, costs

_USUAL_DELAYS = {"hotspot": (0,), "retrofit": (0, 5, 10, 20, 30, 50)}


@dataclass(frozen=True)
class Strategy:
    kind: str
    delay: int = 0
    """Years from the first year costed until the protection starts."""


@dataclass(frozen=True)
class Case:
    """The pipes of a group that are still unretrofitted, as they stand in `first_year`."""

    group: Group
    cohorts: pd.DataFrame
    first_year: int
    installed: int
    from_new: bool
    spec: Costs
    prices: Prices

    @classmethod
    def of(cls, group: Group, spec: Costs, prices: Prices, next_year: int) -> "Case | None":
        """None if no such pipe is left."""
        from_new = spec.from_year == "installation"
        first = spec.from_year if isinstance(spec.from_year, int) else next_year
        cohorts = group.records.cohorts
        if not from_new and first < cohorts.installed.min():
            raise InputError(
                f"[costs] from_year = {first} is before {group.name} was installed, in "
                f'{cohorts.installed.min():.0f}. Use a later year, or "installation".'
            )
        if not from_new:
            there = (cohorts.end >= first + 1) & (cohorts.start < first + 1)
            cohorts = cohorts[there & cohorts.retrofitted.isna()]
        if cohorts.empty:
            return None
        installed = round(np.average(cohorts.installed, weights=cohorts.length_km))
        cohorts = cohorts.assign(start=-np.inf, end=np.inf, retrofitted=np.nan)
        if from_new:
            first, cohorts = installed, cohorts.assign(installed=installed)
        return cls(group.in_usual_weather(), cohorts, first, installed, from_new, spec, prices)

    @property
    def length_km(self) -> float:
        return float(self.cohorts.length_km.sum())

    @property
    def years(self) -> np.ndarray:
        return self.first_year + np.arange(self.spec.horizon + 1)

    @cached_property
    def discount(self) -> np.ndarray:
        return costs.discount_factors(self.prices.discount_rate, self.spec.horizon)

    def strategies(self) -> Iterator[Strategy]:
        """No protection first, so that it wins ties with protection that would never start."""
        yield Strategy("none")
        for kind, needs in {"hotspot": spec.HOTSPOT, "retrofit": spec.RETROFIT}.items():
            if (timing := getattr(self.spec, kind)) and self.group.has(needs):
                yield from (Strategy(kind, delay) for delay in self._delays(kind, timing))

    def _delays(self, kind: str, timing: Timing) -> list[int]:
        years = [
            *(timing.start_years or []),
            *(self.installed + a for a in timing.start_ages or []),
        ]
        if not years:
            return [delay for delay in _USUAL_DELAYS[kind] if delay < self.spec.horizon]
        for year in years:
            if not self.first_year <= year < self.years[-1]:
                why = (
                    f"before the installation of {self.group.name}, in {self.installed}"
                    if year < self.installed
                    else f"outside the years costed, {self.first_year} to {self.years[-2]}"
                )
                raise InputError(f"[costs] {kind}: a start in {year} is {why}. Remove it.")
        return sorted({year - self.first_year for year in years})

    @cached_property
    def _ageing(self) -> np.ndarray:
        return self.group.unprotected(self.group.layout(self.years, self.cohorts)) / self.length_km

    @cached_property
    def _anodes_per_km(self) -> np.ndarray:
        """Anodes already in the ground. They work out their lives under every strategy."""
        group, life = self.group, (self.group.hotspot or Hotspot()).life
        if self.from_new or not group.programme:
            return np.zeros((group.size, life))
        length = group.layout(self.years[:1]).length_km[0]
        return group.anodes_before(self.first_year) / max(length, 1e-9)

    def rate(self, strategy: Strategy) -> np.ndarray:
        """Breaks per km (draw, year), if the pipe is never replaced."""
        draws, rate, start = self.group.draws, self._ageing, strategy.delay
        if strategy.kind == "retrofit":
            assert self.spec.retrofit is not None
            new = self.first_year + start == self.installed
            t_tr = draws["t_tr"] * (self.spec.retrofit.transition_when_new or not new)
            terms = (x[:, None] for x in (draws["a_prime"], draws["a_double_prime"], t_tr))
            shift = breaks.retrofit_shift(np.arange(rate.shape[1] - start), *terms)
            later = rate[:, start, None] * np.exp(np.minimum(shift, 300))
            rate = np.c_[rate[:, :start], np.minimum(later, breaks.HIGHEST_RATE)]
        if strategy.kind != "hotspot" and not self._anodes_per_km.any():
            return rate

        def place(i: int, expected: np.ndarray) -> np.ndarray:
            return expected * (strategy.kind == "hotspot" and i >= start)

        lag, one_km = (self.group.hotspot or Hotspot()).lag, np.ones(rate.shape[1])
        rate = breaks.with_hotspots(
            rate, one_km, draws["a2"], draws["k"], self._anodes_per_km, lag, place
        )
        return np.minimum(rate, breaks.HIGHEST_RATE)

    def protection(self, strategy: Strategy, rate: np.ndarray) -> np.ndarray:
        """The yearly cost of protection once it has started."""
        if strategy.kind == "hotspot":
            return self.prices.per_anode[:, None] * rate
        if strategy.kind == "retrofit" and self.spec.retrofit:
            life, prices = self.spec.retrofit.life, self.prices
            return costs.annualised(prices.retrofit_per_km, life, prices.discount_rate)[:, None]
        return np.zeros((1, 1))

    def optimum(self, strategy: Strategy) -> tuple[costs.Optimum, np.ndarray]:
        """The best replacement for each draw, and the present cost of protection until then."""
        rate = self.rate(strategy)
        repairs = costs.by_year(self.prices.repair[:, None] * rate, self.discount)
        protection = costs.by_year(self.protection(strategy, rate), self.discount, strategy.delay)
        best = costs.optimum(repairs + protection, self.prices.renewal_per_km, self.discount)
        return best, (protection * (np.arange(self.spec.horizon) < best.years[:, None])).sum(1)
