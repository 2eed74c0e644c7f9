"""The pipes in service and how often they now break: all that a forecast needs of them.

A batch is pipes whose rates will move together. For each draw, a fit saves every batch's expected
breaks in the last year of the records, or in its year of laying if that is later. That figure holds
all that is fixed for its pipes, their frailties, and the level that the records end on. The model's
log rate, on the batch's own `Design`, says how it goes on from there.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from pipefit.datasets.breaks.columns_of_terms import OF_TERM
from pipefit.fitting.breaks.arrays.batches import batches, reference_age
from pipefit.fitting.breaks.arrays.network import PROTECTED_FROM_NEW
from pipefit.fitting.breaks.log_rate import LogRate, is_nothing
from pipefit.fitting.breaks.terms.ageing import LARGEST_EXPONENT, Ageing
from pipefit.fitting.breaks.terms.catalogue import Components
from pipefit.fitting.breaks.terms.component import Role
from pipefit.fitting.breaks.terms.context import Draws
from pipefit.fitting.breaks.terms.design import Design
from pipefit.fitting.breaks.terms.retrofit import Retrofit
from pipefit.fitting.summary import chunks
from pipefit.models import breaks

_CACHED_CELLS = 60_000
"""Draws × years at a time, which then stay in the processor's cache."""
_FEWEST_TOGETHER = 3


@dataclass(frozen=True)
class Stock:
    """One group's batches."""

    table: pd.DataFrame
    rate: np.ndarray
    """(draw, batch)"""
    last_year: int
    components: Components
    may_heal: bool = False
    """Stated values are taken as stated. A fitted fall with age stops with the records."""

    @classmethod
    def of_cohorts(
        cls,
        cohorts: pd.DataFrame,
        draws: Draws,
        last_year: int,
        components: Components,
        new: bool = False,
    ) -> "Stock":
        """As the paper has it: n0 on every km, times its ageing. `new` pipe was never recorded."""
        table, batch = batches(cohorts, last_year, components.dates)
        rate, ages = np.zeros((len(draws["n0"]), len(table))), reference_age(cohorts, last_year)
        for i in np.flatnonzero(batch >= 0):
            aged = np.exp(components[Ageing].since_new(draws, ages[[i]], may_heal=not new))[:, 0]
            rate[:, batch[i]] += draws["n0"] * aged * cohorts.length_km.iloc[i]
        return cls(table, rate, last_year, components)

    def only(self, chosen: np.ndarray | pd.Series) -> "Stock":
        chosen = np.asarray(chosen)
        return replace(self, table=self.table[chosen], rate=self.rate[:, chosen])

    def length_km(self, years: np.ndarray) -> np.ndarray:
        start, end = (self.table[name].to_numpy(float)[:, None] for name in ("start", "end"))
        return self.table.length_km.to_numpy() @ breaks.in_ground(start, end, years)

    def growth(self, i: int, draws: Draws, years: np.ndarray, retrofits: bool = True) -> np.ndarray:
        """(draw, year): one batch's breaks as a multiple of its `rate`."""
        batch = self._batches[i]
        return self._growth(batch, self._design(batch, years, retrofits), draws)

    def expected(self, draws: Draws, years: np.ndarray, retrofits: bool = True) -> np.ndarray:
        """Breaks (draw, year), before weather, anodes and the random walk's further steps."""
        designs = [self._design(batch, years, retrofits) for batch in self._batches]
        only_ageing = [i for i, each in enumerate(designs) if self._only_ages(i, each, draws)]
        total = np.zeros((len(self.rate), len(years)))
        for some in chunks(len(total), len(years), _CACHED_CELLS):
            own = {name: values[some] for name, values in draws.items()}
            left = set(range(len(designs)))
            together = self._along_one_curve(only_ageing, self.rate[some], own, years)
            if together is not None:
                total[some] = together
                left -= set(only_ageing)
            for i in sorted(left):
                growth = self._growth(self._batches[i], designs[i], own)
                total[some] += self.rate[some, i, None] * growth
        return total

    def after_retrofit(
        self, draws: Draws, years: np.ndarray, has_transition: bool = True
    ) -> np.ndarray:
        """The change in the log rate (draw, year) from a retrofit in the first of these years."""
        installed = years[0] - 1 if has_transition else years[0]
        batch = {"installed": installed, "retrofitted": years[0], "anchor_age": 0}
        retrofit = LogRate([self.components[Retrofit]])
        return retrofit.of_strata(retrofit.values_of(draws), self._design(batch, years))[:, 0]

    @cached_property
    def _log_rate(self) -> LogRate:
        """Of the components that go on by their formulas."""
        return LogRate(self.components.members).of_roles(Role.AGEING, Role.TREND)

    @cached_property
    def _batches(self) -> list[dict]:
        columns = {str(name): column.tolist() for name, column in self.table.items()}
        columns["anchor_age"] = reference_age(self.table, self.last_year).tolist()
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _design(self, batch: dict, years: np.ndarray, retrofits: bool = True) -> Design:
        names = ["installed", "retrofitted", *(name for name in batch if name.startswith(OF_TERM))]
        dates = {name: batch[name] for name in names}
        dates[PROTECTED_FROM_NEW] = batch["retrofitted"] <= batch["installed"]
        return Design(
            group=np.zeros(1, int),
            dates={name: np.array([[date]], float) for name, date in dates.items()},
            years=years,
            last_year=self.last_year,
            anchor_age=batch["anchor_age"],
            may_heal=self.may_heal,
            with_retrofits=retrofits,
        )

    def _growth(self, batch: dict, design: Design, draws: Draws) -> np.ndarray:
        growth = self._log_rate.of_strata(self._log_rate.values_of(draws), design)[:, 0]
        np.exp(np.minimum(growth, LARGEST_EXPONENT, out=growth), out=growth)
        in_ground = breaks.in_ground(batch["start"], batch["end"], design.years)
        return growth if (in_ground == 1).all() else growth * in_ground

    # Most batches only age. They lie along one curve, which is then worked out once for all.

    def _only_ages(self, i: int, design: Design, draws: Draws) -> bool:
        """Whether the design's years change nothing of a batch but its age, by whole years."""
        batch, years = self._batches[i], design.years
        if not len(years) or years[0] < self.last_year or (np.diff(years) != 1).any():
            return False
        is_there_throughout = batch["start"] <= years[0] and batch["end"] >= years[-1] + 1
        age = self.last_year - batch["installed"]
        is_of_whole_age = batch["anchor_age"] == age == round(age)
        if not (is_there_throughout and is_of_whole_age and np.isnan(batch["retrofitted"])):
            return False
        others = self._log_rate.without(Role.AGEING)
        one_draw = {name: values[:1] for name, values in others.values_of(draws).items()}
        return is_nothing(others.of_strata(one_draw, design))

    def _along_one_curve(
        self, chosen: list[int], rate: np.ndarray, draws: Draws, years: np.ndarray
    ) -> np.ndarray | None:
        """Their breaks. None if they are too few to gain by it, or if a draw runs away."""
        if len(chosen) < _FEWEST_TOGETHER:
            return None
        ages = np.array([self._batches[i]["anchor_age"] for i in chosen], int)
        youngest, older_by = self._batches[chosen[ages.argmin()]], ages - ages.min()
        span, wait = older_by.max() + 1, int(years[0]) - self.last_year
        onward = self.last_year + np.arange(span + wait + len(years) - 1)
        ageing = self._log_rate.of_roles(Role.AGEING)
        ln_curve = ageing.of_strata(ageing.values_of(draws), self._design(youngest, onward))[:, 0]
        if np.abs(ln_curve).max() > LARGEST_EXPONENT / 2:
            return None
        curve = np.exp(ln_curve)
        by_age = rate[:, chosen] @ np.eye(span)[older_by] / curve[:, :span]
        ahead = sliding_window_view(curve[:, wait:], len(years), axis=1)
        return np.einsum("da,day->dy", by_age, ahead)
