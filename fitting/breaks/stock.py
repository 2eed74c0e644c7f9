"""The pipes in service and how often they now break: all that a forecast needs of them.

Pipes whose rates will move together form a batch. A fit keeps, for each draw, every batch's
expected breaks in the last year of the records, or in its year of laying if that is later. That
figure holds the pipes' own effects and the level that the drift has reached. It leaves out weather,
anodes, the years since a retrofit, and the faults of the first years.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pipefit.models import breaks, network

Draws = Mapping[str, np.ndarray]
_LARGEST_EXPONENT = 300


def batches(pipes: pd.DataFrame, last_year: int, law: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The batches of some pipes or cohorts, and the batch of each; −1 if it is out of service."""
    in_service = (pipes.end > last_year + 1).to_numpy()
    pipes = pipes[in_service]
    own_year = (pipes.installed > last_year + 1 - network.YOUNG_YEARS) | (law == "power")
    own_year |= pipes.installed == pipes.retrofitted
    keys = [pipes.group, pipes.retrofitted, pipes.installed.where(own_year), np.floor(pipes.end)]
    number = pipes.groupby([key.to_numpy() for key in keys], dropna=False).ngroup().to_numpy()
    table = pipes.groupby(number)[["group", "retrofitted"]].first()
    table["length_km"] = np.bincount(number, pipes.length_km)
    for name in ("installed", "start", "end"):
        table[name] = np.round(
            np.bincount(number, pipes[name] * pipes.length_km) / table.length_km, 9
        )
    # A yearly table's present cohort starts with its row, but its pipes are older. In a backtest
    # the later rows' cohorts follow it, and keep their starts.
    is_older = (table.start >= table.installed + 1) & (table.start <= last_year)
    table["start"] = table.start.mask(is_older, table.installed)
    batch = np.full(len(in_service), -1)
    batch[in_service] = number
    return table.reset_index(drop=True), batch


def reference_age(table: Any, last_year: int) -> np.ndarray:
    """The age at which each batch's or cohort's rate is kept."""
    year = np.fmin(np.maximum(table.installed, last_year), table.retrofitted)
    return np.asarray(year - table.installed, float)


@dataclass(frozen=True)
class Stock:
    """One group's batches."""

    table: pd.DataFrame
    rate: np.ndarray
    """(draw, batch)"""
    last_year: int
    law: str
    may_heal: bool = False
    """Stated values are taken as stated. A fitted fall with age stops with the records."""

    @classmethod
    def of_cohorts(cls, cohorts: pd.DataFrame, draws: Draws, last_year: int, law: str) -> "Stock":
        """As the paper has it: n0·exp(a1·age) on every km."""
        table, batch = batches(cohorts, last_year, law)
        age = breaks.ageing_scale(reference_age(cohorts, last_year), law)
        rate = np.zeros((len(draws["n0"]), len(table)))
        for i in np.flatnonzero(batch >= 0):
            aged = np.exp(np.minimum(draws["a1"] * age[i], _LARGEST_EXPONENT))
            rate[:, batch[i]] += draws["n0"] * aged * cohorts.length_km.iloc[i]
        return cls(table, rate, last_year, law)

    @cached_property
    def _batches(self) -> list:
        return list(self.table.itertuples())

    def only(self, chosen: np.ndarray | pd.Series) -> "Stock":
        chosen = np.asarray(chosen)
        return replace(self, table=self.table[chosen], rate=self.rate[:, chosen])

    def length_km(self, years: np.ndarray) -> np.ndarray:
        start, end = self.table[["start", "end"]].to_numpy(float).T[..., None]
        return self.table.length_km.to_numpy() @ breaks.in_ground(start, end, years)

    def expected(self, draws: Draws, years: np.ndarray, retrofits: bool = True) -> np.ndarray:
        """Breaks (draw, year), before weather, anodes and further drift."""
        total = np.zeros((len(self.rate), len(years)))
        for i in range(len(self.table)):
            total += self.rate[:, i, None] * self.growth(i, draws, years, retrofits)
        return total

    def growth(self, i: int, draws: Draws, years: np.ndarray, retrofits: bool = True) -> np.ndarray:
        """(draw, year): one batch's breaks as a multiple of its `rate`."""
        batch = self._batches[i]
        retrofitted = batch.retrofitted if retrofits else np.nan
        kept_at = reference_age(batch, self.last_year)
        age = np.fmin(years, retrofitted) - batch.installed
        recorded = np.minimum(age, max(self.last_year - batch.installed, 0))
        g_kept, g_recorded, g_age = (
            breaks.ageing_scale(a, self.law) for a in (kept_at, recorded, age)
        )
        change = draws["a1"][:, None] * (g_recorded - g_kept)
        change = change + self.onward(draws["a1"])[:, None] * (g_age - g_recorded)
        if np.isfinite(retrofitted):
            transition = draws.get("t_tr", np.zeros(1)) * (retrofitted > batch.installed)
            change += self.after_retrofit(draws, years, retrofitted, transition)
        if "newly_laid" in draws:
            change += draws["newly_laid"][:, None] * (years - batch.installed < network.YOUNG_YEARS)
        share = breaks.in_ground(batch.start, batch.end, years)
        return share * np.exp(np.minimum(change, _LARGEST_EXPONENT))

    def after_retrofit(
        self, draws: Draws, years: np.ndarray, retrofitted: float, transition: np.ndarray
    ) -> np.ndarray:
        """The change in ln N (draw, year) that follows a retrofit."""
        fall, later = draws.get("a_prime", np.zeros(1))[:, None], draws["a_double_prime"][:, None]
        onward, since = self.onward(later), years - retrofitted
        recorded = np.minimum(since, self.last_year - retrofitted)
        shift = breaks.retrofit_shift(since, fall, onward, transition[:, None])
        return shift + breaks.retrofit_shift(recorded, 0, later - onward, transition[:, None])

    def onward(self, ageing: np.ndarray) -> np.ndarray:
        """An ageing rate as it applies after the records."""
        return ageing if self.may_heal else np.maximum(ageing, 0)
