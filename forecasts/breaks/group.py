"""One group of a break fit, read back from the `Fit` alone, so that saved fits serve equally."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.records import BreakRecords
from pipefit.fitting.breaks import anodes, exposure, spec
from pipefit.fitting.breaks.spec import BreakSpec, Hotspot
from pipefit.fitting.core.fit import Fit
from pipefit.models import breaks

Scenario = Mapping[str, float | list[float]]
RECENT_YEARS, LATEST_YEARS = 30, 5
_SYSTEM_KM = 10_000


def records_of(fit: Fit) -> BreakRecords:
    tables = {name: fit.data[name] for name in ("yearly", "cohorts", "counts", "covariates")}
    return BreakRecords(**tables, per_km=fit.settings["per_km"], aged=fit.settings["aged"])


@dataclass(frozen=True)
class Group:
    name: str
    draws: dict[str, np.ndarray]
    records: BreakRecords
    model: BreakSpec
    hotspot: Hotspot | None
    baseline: np.ndarray
    unrecorded: pd.Series
    fitted: pd.DataFrame
    """Observed and expected breaks by year; empty for stated values."""
    scenario: Scenario

    @classmethod
    def of(
        cls, fit: Fit, name: str, size: int | None = None, scenario: Scenario | None = None
    ) -> "Group":
        """With a `size`, stated values are repeated to that many draws."""
        draws = fit.values(name)
        if size and fit.size == 1:
            draws = {key: np.repeat(value, size) for key, value in draws.items()}
        unrecorded = fit.data["unrecorded"]
        fitted = fit.data.get("fitted", pd.DataFrame(columns=["group", "year"]))
        return cls(
            name,
            draws,
            records_of(fit).of(name),
            BreakSpec(**fit.settings["model"]),
            Hotspot(**fit.settings["hotspot"]) if fit.settings["hotspot"] else None,
            np.array(fit.settings["baseline"]),
            unrecorded[unrecorded.group == name].set_index("year").anodes,
            fitted[fitted.group == name],
            scenario or {},
        )

    @property
    def size(self) -> int:
        return len(self.draws["n0"])

    def taking(self, indices: np.ndarray) -> "Group":
        return replace(self, draws={name: values[indices] for name, values in self.draws.items()})

    def has(self, names: tuple[str, ...]) -> bool:
        return all(name in self.draws for name in names)

    @property
    def programme(self) -> Hotspot | None:
        """The hotspot programme, if its effect on this group is known."""
        return self.hotspot if self.has(spec.HOTSPOT) else None

    @property
    def anode_share(self) -> float:
        return anodes.share(self.records.yearly.set_index("year"), self.hotspot or Hotspot())

    @property
    def ceiling(self) -> float:
        return breaks.HIGHEST_RATE * (1 if self.records.per_km else _SYSTEM_KM)

    def layout(self, years: np.ndarray, cohorts: pd.DataFrame | None = None) -> exposure.Layout:
        chosen = self.records.cohorts if cohorts is None else cohorts
        return exposure.lay_out(chosen, years, self.model.ageing)

    def unprotected(self, layout: exposure.Layout) -> np.ndarray:
        return exposure.unprotected(self.draws, layout, self.ceiling)

    @property
    def _recent(self) -> pd.DataFrame:
        known = self.records.covariates.sort_values("year").tail(RECENT_YEARS)
        return known.reindex(columns=self.model.covariates)

    @property
    def persistent(self) -> list[str]:
        """Covariates with a trend or a step, whose older values are no guide to the future."""
        limit = max(0.5, 2.3 / np.sqrt(max(len(self._recent), 1)))
        centred = self._recent - self._recent.mean()
        carried = (centred * centred.shift()).sum() > limit * (centred**2).sum()
        return [
            name for name in self.model.covariates if carried[name] and name not in self.scenario
        ]

    @property
    def likely_covariates(self) -> np.ndarray:
        """(year, covariate): the past years that stand for a future one."""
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

    def in_usual_weather(self) -> "Group":
        """The same group with the covariates' average effect folded into n0."""
        if not self.model.covariates:
            return self
        n0 = self.draws["n0"] * self.covariate_factor(self.likely_covariates).mean(1)
        return replace(
            self,
            draws={**self.draws, "n0": n0},
            model=self.model.model_copy(update={"covariates": []}),
        )

    def anodes_before(self, year: int) -> np.ndarray:
        """Anodes placed (draw, life) in the years up to `year`, under the programme as it runs."""
        hotspot = self.programme
        assert hotspot is not None
        placed = anodes.recorded(self.records.yearly.set_index("year"), hotspot)
        known = pd.concat([placed, self.unrecorded])
        first = min(
            year - hotspot.life, placed.index.max() + 1 - hotspot.life if len(placed) else year
        )
        years = anodes.remembered(hotspot, first, year - 1)
        usual = self.in_usual_weather().draws
        history = anodes.history(usual, self.records, self.model.ageing, hotspot, known, years)
        if "unrecorded_anodes" in self.draws:
            doubt = np.exp(self.draws["unrecorded_anodes"])[:, None]
            history[:, np.isin(years, self.unrecorded.index)] *= doubt
        return history[:, -hotspot.life :]
