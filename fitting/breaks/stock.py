"""The pipes in service and how often they now break: all that a forecast needs of them.

A fit keeps, for each draw, every batch's expected breaks in the last year of the records, or in its
year of laying if that is later. That figure holds all that is fixed for its pipes, their own
effects, and the level that the drift has reached. The other terms say how it goes on from there.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from pipefit.datasets.breaks.columns_of_terms import OF_TERM
from pipefit.fitting.breaks.arrays.batches import batches, reference_age
from pipefit.fitting.breaks.log_rate import is_nothing
from pipefit.fitting.breaks.terms.ageing import LARGEST_EXPONENT
from pipefit.fitting.breaks.terms.catalogue import Terms
from pipefit.fitting.breaks.terms.context import Batch, Draws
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
    terms: Terms
    may_heal: bool = False
    """As in `Batch`."""

    @classmethod
    def of_cohorts(
        cls, cohorts: pd.DataFrame, draws: Draws, last_year: int, terms: Terms, new: bool = False
    ) -> "Stock":
        """As the paper has it: n0 on every km, times its ageing. `new` pipe was never recorded."""
        table, batch = batches(cohorts, last_year, terms.dates)
        rate, ages = np.zeros((len(draws["n0"]), len(table))), reference_age(cohorts, last_year)
        for i in np.flatnonzero(batch >= 0):
            aged = np.exp(terms.ageing.since_new(draws, ages[[i]], may_heal=not new))[:, 0]
            rate[:, batch[i]] += draws["n0"] * aged * cohorts.length_km.iloc[i]
        return cls(table, rate, last_year, terms)

    @cached_property
    def _rows(self) -> list[dict]:
        columns = {str(name): column.tolist() for name, column in self.table.items()}
        columns["kept_age"] = reference_age(self.table, self.last_year).tolist()
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def only(self, chosen: np.ndarray | pd.Series) -> "Stock":
        chosen = np.asarray(chosen)
        return replace(self, table=self.table[chosen], rate=self.rate[:, chosen])

    def length_km(self, years: np.ndarray) -> np.ndarray:
        start, end = (self.table[name].to_numpy(float)[:, None] for name in ("start", "end"))
        return self.table.length_km.to_numpy() @ breaks.in_ground(start, end, years)

    def expected(self, draws: Draws, years: np.ndarray, retrofits: bool = True) -> np.ndarray:
        """Breaks (draw, year), before weather, anodes and further drift."""
        total, every = np.zeros((len(self.rate), len(years))), np.arange(len(self.table))
        only_ageing = self._only_ageing(draws, years, retrofits)
        for some in chunks(len(total), len(years), _CACHED_CELLS):
            own, left = {name: values[some] for name, values in draws.items()}, every
            together = self._along_one_curve(only_ageing, self.rate[some], own, years)
            if together is not None:
                total[some], left = together, np.delete(every, only_ageing)
            shared: dict[str, Any] = {}
            for i in left.tolist():
                growth = self.growth(i, own, years, retrofits, shared)
                total[some] += self.rate[some, i, None] * growth
        return total

    def _only_ageing(self, draws: Draws, years: np.ndarray, retrofits: bool) -> list[int]:
        """The batches that these years change in nothing but their age, by whole years."""
        if not len(years) or years[0] < self.last_year or (np.diff(years) != 1).any():
            return []
        one_draw = {name: values[:1] for name, values in draws.items()}
        others = [term for term in self.terms if term is not self.terms.ageing]
        return [
            i
            for i, row in enumerate(self._rows)
            if row["start"] <= years[0]
            and row["end"] >= years[-1] + 1
            and row["kept_age"] == self.last_year - row["installed"] == round(row["kept_age"])
            and np.isnan(row["retrofitted"])
            for batch in [self._batch(i, retrofits)]
            if all(is_nothing(term.growth(one_draw, batch, years)) for term in others)
        ]

    def _along_one_curve(
        self, chosen: list[int], rate: np.ndarray, draws: Draws, years: np.ndarray
    ) -> np.ndarray | None:
        """The breaks of batches that only age. Each is further along the youngest one's curve.

        None if they are too few to gain by it, or if a draw runs away.
        """
        if len(chosen) < _FEWEST_TOGETHER:
            return None
        ages = np.array([self._rows[i]["kept_age"] for i in chosen], int)
        youngest, older_by = self._batch(chosen[ages.argmin()]), ages - ages.min()
        span, wait = older_by.max() + 1, int(years[0]) - self.last_year
        onward = self.last_year + np.arange(span + wait + len(years) - 1)
        curve = np.asarray(self.terms.ageing.growth(draws, youngest, onward))
        if np.abs(curve).max() > LARGEST_EXPONENT / 2:
            return None
        curve = np.exp(curve)
        by_age = rate[:, chosen] @ np.eye(span)[older_by] / curve[:, :span]
        ahead = sliding_window_view(curve[:, wait:], len(years), axis=1)
        return np.einsum("da,day->dy", by_age, ahead)

    def _batch(self, i: int, retrofits: bool = True, shared: dict[str, Any] | None = None) -> Batch:
        row = self._rows[i]
        dates = {name.removeprefix(OF_TERM): row[name] for name in row if name.startswith(OF_TERM)}
        dates |= {
            "installed": row["installed"],
            "retrofitted": row["retrofitted"] if retrofits else np.nan,
        }
        return Batch(
            dates=dates,
            kept_age=row["kept_age"],
            last_year=self.last_year,
            may_heal=self.may_heal,
            shared={} if shared is None else shared,
        )

    def growth(
        self,
        i: int,
        draws: Draws,
        years: np.ndarray,
        retrofits: bool = True,
        shared: dict[str, Any] | None = None,
    ) -> np.ndarray:
        """(draw, year): one batch's breaks as a multiple of its `rate`."""
        row, batch = self._rows[i], self._batch(i, retrofits, shared)
        growth = np.zeros((len(next(iter(draws.values()))), len(years)))
        for change in (term.growth(draws, batch, years) for term in self.terms):
            if not is_nothing(change):
                growth += change
        np.exp(np.minimum(growth, LARGEST_EXPONENT, out=growth), out=growth)
        if ((share := breaks.in_ground(row["start"], row["end"], years)) != 1).any():
            growth *= share
        return growth

    def after_retrofit(
        self, draws: Draws, years: np.ndarray, has_transition: bool = True
    ) -> np.ndarray:
        """The change in the log rate (draw, year) from a retrofit in the first of these years."""
        recorded = self.last_year - years[0]
        return self.terms.retrofit.after(
            draws, years - years[0], has_transition, recorded, self.may_heal
        )
