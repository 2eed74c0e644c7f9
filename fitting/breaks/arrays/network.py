"""The records as the arrays of the break model, whatever its components.

The likelihood has one factor, with a gamma frailty of its own, for each *covariate pattern*. With
an inventory that is a pipe, or several that are alike and broke as often. Without one it is a
group's year, which makes that year's count negative binomial.

A *stratum* is pipes whose rates move together from year to year. A *span* is pipes of one stratum
that were in the ground for the same years. So nothing here is of size pipes × years.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pipefit.datasets.breaks.attributes import Attributes
from pipefit.datasets.breaks.records import BreakRecords
from pipefit.fitting.breaks.arrays.population import Population

Columns = Mapping[str, np.ndarray]
PROTECTED_FROM_NEW = "retrofitted when new"
"""Among a stratum's dates: 1 if its pipes were retrofitted in their year of laying, else 0."""


class Strata(NamedTuple):
    """Each is the pipes of one group that have the same dates."""

    group: np.ndarray
    dates: Columns
    """(stratum, 1) each: those that the components follow."""


class Cells(NamedTuple):
    """A cell is one year of a span."""

    span_stratum: np.ndarray
    exposure: np.ndarray
    """(span, year): the share of the year in the ground."""
    young: np.ndarray
    """(span, year): 1 in the first years after laying."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What is fixed for each pipe. A cohort is a group's pipes of one year of laying."""

    cohort: np.ndarray
    cohort_group: np.ndarray
    neighbourhood: np.ndarray
    columns: Columns
    """`ln_length`, `kind` (pipes alike in all that the components read), and theirs."""

    @cached_property
    def group(self) -> np.ndarray:
        return self.cohort_group[self.cohort]

    def take(self, rows: np.ndarray) -> "Traits":
        return replace(
            self,
            cohort=self.cohort[rows],
            neighbourhood=self.neighbourhood[rows],
            columns={name: values[rows] for name, values in self.columns.items()},
        )


@dataclass(frozen=True, kw_only=True)
class Patterns:
    """Covariate patterns: the rows of the likelihood."""

    traits: Traits
    span: np.ndarray
    breaks: np.ndarray
    weight: np.ndarray
    """How many pipes each stands for."""
    listed: np.ndarray
    """Whether they are in the inventory. Otherwise they were removed, and are imputed."""
    batch: np.ndarray

    @cached_property
    def distinct_counts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The few pairs of a group and a count of breaks that occur, and the pair of each row."""
        which, first = distinct(pd.DataFrame({"group": self.traits.group, "count": self.breaks}))
        return self.traits.group[first], self.breaks[first], which


@dataclass(frozen=True, kw_only=True)
class NetworkArrays:
    """Of yearly totals. `PipeArrays` adds an inventory."""

    records: BreakRecords
    history: pd.DataFrame
    last_year: int
    groups: list[str]
    years: np.ndarray
    strata: Strata
    cells: Cells
    breaks: np.ndarray
    """(stratum, year), with those of imputed pipes by their weight."""
    listed_breaks: np.ndarray
    km: np.ndarray
    """(stratum, year), of listed pipes."""

    @property
    def width(self) -> int:
        """About how many numbers one draw's rates take."""
        return self.km.size

    @cached_property
    def to_groups(self) -> sparse.csr_array:
        """Sums over each group's strata."""
        return summing(self.strata.group, len(self.groups))

    @cached_property
    def group_breaks(self) -> np.ndarray:
        """(group, year)"""
        return self.to_groups @ self.breaks

    @cached_property
    def recorded(self) -> np.ndarray:
        """(group, year): whether the group had pipe in the ground, and records."""
        return self.to_groups @ self.km > 0

    @property
    def group_years(self) -> pd.DataFrame:
        """The `group` and `year` of each that is `recorded`."""
        group, year = np.nonzero(self.recorded)
        return pd.DataFrame({"group": np.array(self.groups)[group], "year": self.years[year]})

    @property
    def group_year_labels(self) -> list[str]:
        return [f"{group} {year}" for group, year in self.group_years.to_numpy()]

    def groups_with(self, of_strata: np.ndarray) -> np.ndarray:
        """Whether each group has one of these strata in the ground."""
        return self.to_groups @ (of_strata * self.km.any(1)) > 0

    def rows(self, each_pipe: bool) -> Patterns:
        """Those of the likelihood."""
        return self._yearly_rows

    @cached_property
    def _yearly_rows(self) -> Patterns:
        group, ones = np.nonzero(self.km)[0], np.ones(np.count_nonzero(self.km))
        traits = Traits(
            cohort=group, cohort_group=self.strata.group, neighbourhood=0 * group, columns={}
        )
        return Patterns(
            traits=traits,
            span=np.arange(len(group)),
            breaks=self.breaks[self.km > 0],
            weight=ones,
            listed=ones > 0,
            batch=group,
        )

    @cached_property
    def to_spans(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """(span, stratum and year): the exposure, and that of the first years after laying.

        With no inventory each recorded year of a group is a span, and its exposure is in km.
        """
        cell = np.flatnonzero(self.km)
        places, shape = (np.arange(len(cell)), cell), (len(cell), self.km.size)
        return sparse.csr_array((self.km.flat[cell], places), shape), sparse.csr_array(shape)


@dataclass(frozen=True, kw_only=True)
class PipeArrays(NetworkArrays):
    inventory: Attributes
    population: Population
    each: Patterns
    """With a row for every pipe."""
    patterns: Patterns
    """With one row for pipes that are alike, within a band of length."""
    pattern_of_pipe: np.ndarray
    band_variance: float
    """Of pipes' lengths relative to their band's, which the rows' gamma frailties take up."""
    young_breaks: float
    cohort_year: np.ndarray
    cohort_breaks: np.ndarray
    neighbourhoods: list[str]
    batches: pd.DataFrame

    @property
    def width(self) -> int:
        return self.km.size + len(self.patterns.span)

    def rows(self, each_pipe: bool) -> Patterns:
        return self.each if each_pipe else self.patterns

    @cached_property
    def break_cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each break: its pipe, its stratum and year, and 1 if its pipe was newly laid."""
        pipe = self.population.events.place.to_numpy()
        span, year = self.each.span[pipe], np.searchsorted(self.years, self.population.events.year)
        cell = self.cells.span_stratum[span] * len(self.years) + year
        return pipe, cell, self.cells.young[span, year]

    @cached_property
    def to_spans(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        span, year = np.nonzero(self.cells.exposure)
        places = span, self.cells.span_stratum[span] * len(self.years) + year
        shape = len(self.cells.span_stratum), self.km.size
        exposure = self.cells.exposure[span, year]
        young = exposure * self.cells.young[span, year]
        return sparse.csr_array((exposure, places), shape), sparse.csr_array((young, places), shape)


def summing(number: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix that adds up the items of each number. It leaves out any numbered −1."""
    items = np.flatnonzero(number >= 0)
    return sparse.csr_array((np.ones(len(items)), (number[items], items)), (count, len(number)))


def by_group(rows: pd.DataFrame, name: str, groups: list[str], years: np.ndarray) -> np.ndarray:
    """(group, year), from a column of a table with those two."""
    table = rows.pivot(index="group", columns="year", values=name)
    return table.reindex(index=groups, columns=years).fillna(0).to_numpy(float)


def distinct(keys: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number among the distinct rows, and the place of the first of each."""
    number = keys.groupby(list(keys), dropna=False).ngroup().to_numpy()
    return number, np.unique(number, return_index=True)[1]
