"""One group of a break fit, read back from the `Fit` alone, so that saved fits serve equally."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.records import BreakRecords
from pipefit.fitting.breaks import anodes, spec
from pipefit.fitting.breaks.checks import evidence
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.spec import BreakSpec, Hotspot
from pipefit.fitting.breaks.stock import Stock
from pipefit.models import breaks

Scenario = Mapping[str, float | list[float]]
RECENT_YEARS, LATEST_YEARS = 30, 5
_SYSTEM_KM = 10_000


@dataclass(frozen=True)
class Group:
    name: str
    draws: dict[str, np.ndarray]
    stock: Stock
    records: BreakRecords
    model: BreakSpec
    hotspot: Hotspot | None
    baseline: np.ndarray
    unrecorded: pd.Series
    evidence: Mapping[str, str]
    scenario: Scenario

    @classmethod
    def of(cls, fit: NetworkFit, name: str, size: int, scenario: Scenario | None = None) -> "Group":
        """Stated values are repeated to `size` draws."""
        draws, details = fit.values(name), fit.details
        if fit.size == 1:
            draws = {key: np.repeat(value, size) for key, value in draws.items()}
        records = details.records.of(name)
        unrecorded = fit.details.kept.tables["unrecorded"]
        return cls(
            name,
            draws,
            replace(_stock(fit, name, draws, records), may_heal=fit.method == "given"),
            records,
            details.model,
            details.hotspot,
            np.array(details.baseline),
            unrecorded[unrecorded.group == name].set_index("year").anodes,
            dict.fromkeys(evidence.KINDS, evidence.ASSUMED) | details.evidence.get(name, {}),
            scenario or {},
        )

    def take(self, rows: np.ndarray) -> "Group":
        draws = {name: values[rows] for name, values in self.draws.items()}
        return replace(self, draws=draws, stock=replace(self.stock, rate=self.stock.rate[rows]))

    def central(self) -> "Group":
        """One draw of the medians, with no drift and no good or bad years."""
        kept = self.draws.keys() - {"drift_sd", "shared_year_sd", "year_cv"}
        draws = {name: np.median(self.draws[name], keepdims=True) for name in kept}
        rate = np.median(self.stock.rate, axis=0, keepdims=True)
        return replace(self, draws=draws, stock=replace(self.stock, rate=rate))

    @property
    def size(self) -> int:
        return len(self.draws["n0"])

    @property
    def last_year(self) -> int:
        return self.stock.last_year

    def has(self, names: tuple[str, ...]) -> bool:
        return all(name in self.draws for name in names)

    @property
    def programme(self) -> Hotspot | None:
        """The hotspot programme, if its effect on this group is known."""
        return self.hotspot if self.has(spec.HOTSPOT) else None

    @property
    def anode_share(self) -> float:
        return anodes.share(self.records.yearly.set_index("year"), self.hotspot or Hotspot())

    def capped(self, expected: np.ndarray, length_km: np.ndarray) -> np.ndarray:
        ceiling = breaks.HIGHEST_RATE * (1 if self.records.per_km else _SYSTEM_KM)
        return np.minimum(expected, ceiling * length_km)

    @property
    def _recent(self) -> pd.DataFrame:
        recent_years = self.records.covariates.sort_values("year").tail(RECENT_YEARS)
        return recent_years.reindex(columns=self.model.covariates)

    @property
    def persistent(self) -> list[str]:
        """Covariates with a trend or a step, whose older values are no guide to the future."""
        limit = max(0.5, 2.3 / np.sqrt(max(len(self._recent), 1)))
        centred = self._recent - self._recent.mean()
        carried = (centred * centred.shift()).sum() > limit * (centred**2).sum()
        return [
            name for name in self.model.covariates if carried[name] and name not in self.scenario
        ]

    @cached_property
    def likely_covariates(self) -> np.ndarray:
        """(year, covariate): the past years that stand for a future one."""
        if not self.model.covariates:
            return np.zeros((1, 0))
        past = self._recent if len(self._recent) else self._recent.reindex([0])
        past = past.assign(
            **{n: np.resize(past[n].tail(LATEST_YEARS), len(past)) for n in self.persistent}
        )
        past = past.assign(**{name: np.mean(values) for name, values in self.scenario.items()})
        return past[self.model.covariates].to_numpy(float)

    def covariate_factor(self, x: np.ndarray) -> np.ndarray:
        """exp(a·x) for `x` of (year, covariate) or (draw, year, covariate)."""
        effect = np.zeros((self.size, x.shape[-2]))
        for j, name in enumerate(self.model.covariates):
            effect += self.draws[name][:, None] * (x[..., j] - self.baseline[j])
        return np.exp(np.clip(effect, -50, 50))

    @cached_property
    def usual_weather(self) -> np.ndarray:
        """(draw, 1): the covariates' average effect."""
        return self.covariate_factor(self.likely_covariates).mean(1, keepdims=True)

    def anodes_before(self, year: int) -> np.ndarray:
        """Anodes placed (draw, life) in the years up to `year`, under the programme as it runs."""
        hotspot, yearly = self.programme, self.records.yearly.set_index("year")
        assert hotspot is not None
        placed = anodes.recorded(yearly, hotspot)
        every_year = pd.concat([placed, self.unrecorded])
        first = min(
            year - hotspot.life, placed.index.max() + 1 - hotspot.life if len(placed) else year
        )
        years = anodes.remembered(hotspot, first, year - 1)
        expected, km = anodes.on_cohorts(self.draws, self.records.cohorts, years, self.model.ageing)
        ahead = years > self.last_year
        expected[:, ahead] = self.capped(self.stock.expected(self.draws, years[ahead]), km[ahead])
        history = anodes.history(
            self.draws, expected * self.usual_weather, km, yearly, hotspot, every_year, years
        )
        if "unrecorded_anodes" in self.draws:
            doubt = np.exp(self.draws["unrecorded_anodes"])[:, None]
            history[:, np.isin(years, self.unrecorded.index)] *= doubt
        return history[:, -hotspot.life :]


def _stock(
    fit: NetworkFit, name: str, draws: dict[str, np.ndarray], records: BreakRecords
) -> Stock:
    last_year, law = fit.details.last_year, fit.details.model.ageing
    if fit.details.stock_rate is not None:
        rate = fit.details.stock_rate.to_numpy().reshape(fit.size, len(fit.details.stock))
        return Stock(fit.details.stock, rate, last_year, law).only(fit.details.stock.group == name)
    # Stated values, and fits of format 1, know only cohorts.
    stock = Stock.of_cohorts(records.cohorts, draws, last_year, law)
    picked = stock.table.retrofitted.notna().to_numpy()
    selection = np.exp(draws.get("retrofit_selection", np.zeros(1))[:, None] * picked)
    return replace(stock, rate=stock.rate * selection)
