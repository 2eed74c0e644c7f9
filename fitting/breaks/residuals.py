"""Randomised quantile residuals (Dunn and Smyth, 1996) of each pipe's or year's count of breaks.

    residual = Φ⁻¹(F(y − 1) + u·P(y)),  u uniform

F is the negative binomial with the count's marginal mean and variance. Frailties and year effects
are integrated out, because given its own fitted effect every count would fit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import files
from pipefit.datasets.intake.labels import UNKNOWN
from pipefit.datasets.intake.user_rows import UserRows
from pipefit.fitting.breaks.arrays.network import PipeArrays, summing
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.pipe_years import PipeYears, frailty_shapes
from pipefit.fitting.breaks.point_process import PointProcess
from pipefit.fitting.breaks.setup import Sources
from pipefit.fitting.breaks.terms.attributes import years_of_laying
from pipefit.fitting.breaks.terms.component import Role
from pipefit.fitting.breaks.terms.year_effects import CV, SHARED_SD, YearEffects
from pipefit.fitting.diagnostics import residuals
from pipefit.fitting.diagnostics.bands import Bands
from pipefit.fitting.diagnostics.protocol import no_such_variable
from pipefit.fitting.options import Options
from pipefit.fitting.summary import chunks
from pipefit.models import hawkes

AGE_EDGES = np.array([3, 6, 10, 15, 20, *range(30, 200, 10)])
"""The bands are narrow in the first years of life."""
_MOST_BANDS = 12


@dataclass(frozen=True)
class YearlyResiduals:
    """Of each group's recorded years."""

    estimate: NetworkDraws
    sources: Sources
    options: Options
    _FIELDS: ClassVar[tuple[str, ...]] = ()

    def each(self, group: str | None = None) -> pd.DataFrame:
        table = self._observations
        uniform = self.options.rng("residuals").random(len(table))
        residual = residuals.of_counts(_distribution(table), table.observed.to_numpy(), uniform)
        table = table.drop(columns=["variance", "shared_sd"], errors="ignore")
        table["residual"] = residual
        if self._user_rows:
            table = self._user_rows.in_users_order(table)
        return table if group is None else table[table.group == group]

    def grouped(self, by: str, group: str | None = None) -> pd.DataFrame:
        chosen = _in_group(self._years, group)
        counts, values = self._years[chosen], self._variable_of_years(by)[chosen]
        bands = Bands.of(values, len(values) if by == "year" else _MOST_BANDS)
        observed, expected, variance = _band_totals(bands, counts)
        # The groups share most of a year's effect, so their counts in one year covary.
        shared_sd = counts.shared_sd.groupby([bands.code, counts.year.to_numpy()]).sum()
        shared_variance = (shared_sd**2).groupby(level=0).sum().to_numpy()
        variance += shared_variance - np.bincount(bands.code, counts.shared_sd**2)
        return self._table(bands, observed, expected, variance)

    def rootogram(self, group: str | None = None) -> pd.DataFrame:
        table = self._observations
        table = table[_in_group(table, group) & (table.expected > 0)]
        observed = table.observed.to_numpy()
        return residuals.rootogram(observed, _distribution(table), self.options.interval)

    @property
    def choices(self) -> list[str]:
        """The variables to group by."""
        covariates = self.estimate.model.spec.covariates
        headers = self._user_rows.headers if self._user_rows else []
        return ["year", "age", "installed", "length", "group", *covariates, *self._FIELDS, *headers]

    def _variable_of_years(self, by: str) -> pd.Series:
        records, counts = self.estimate.arrays.records, self._years
        if by in ("year", "group"):
            return counts[by]
        if by in self.estimate.model.spec.covariates:
            return counts[["group", "year"]].merge(records.covariates, how="left")[by]
        if by == "length":
            return counts[["group", "year"]].merge(records.yearly, how="left").length_km
        if by in ("age", "installed"):
            installed = counts.group.map(records.cohorts.groupby("group").installed.first())
            return counts.year - installed if by == "age" else installed
        if self._user_rows and isinstance(by, str) and self._user_rows.header(by):
            return self._user_rows.column(by)
        if [by] == list(self.sources.group_by):
            return counts.group
        raise no_such_variable(by, self.choices)

    def _table(
        self, bands: Bands, observed: np.ndarray, expected: np.ndarray, variance: np.ndarray
    ) -> pd.DataFrame:
        of_totals = residuals.count_distribution(expected, variance)
        return residuals.grouped_counts(bands, observed, expected, of_totals, self.options.interval)

    @property
    def _observations(self) -> pd.DataFrame:
        return self._years

    @cached_property
    def _years(self) -> pd.DataFrame:
        """`shared_sd` is the part of a count's standard deviation that all the groups share."""
        arrays, centre = self.estimate.arrays, self.estimate.centre
        in_sample, recorded = self.estimate.in_sample, arrays.recorded
        group = np.nonzero(recorded)[0]
        mean = (in_sample.breaks(Role.YEAR_EFFECT) * in_sample.average_year)[0][recorded]
        drawn = self.estimate.model.components[YearEffects].summarise(centre)
        cv = np.broadcast_to(drawn.get(CV.name, np.zeros((1, 1)))[0], len(arrays.groups))[group]
        shared_cv = np.sqrt(np.expm1(np.sum(drawn.get(SHARED_SD, 0.0)) ** 2))
        dispersion = np.sum(hawkes.dispersion(in_sample.process.follow_up_share))
        return arrays.group_years.assign(
            observed=(arrays.to_groups @ arrays.listed_breaks)[recorded].astype(int),
            expected=mean,
            variance=mean * dispersion + (mean * cv) ** 2,
            shared_sd=mean * shared_cv,
        )

    @cached_property
    def _user_rows(self) -> UserRows | None:
        """Where the user's table has a row for each count."""
        table, counts = self.sources.log.with_own_notes(), self._years
        if self.sources.inventory or not files.is_by_year(table):
            return None
        year = table.settled("year" if table.has("year") else "date", lambda dates: dates.year)
        keys = pd.DataFrame({"group": table.groups(list(self.sources.group_by)), "year": year})
        known = keys[table.used].astype({"year": int}).rename_axis("row").reset_index()
        rows = counts[["group", "year"]].merge(known, how="left").row
        return None if rows.isna().any() else UserRows(table, pd.Index(rows))


@dataclass(frozen=True)
class PipeResiduals(YearlyResiduals):
    """Of the listed pipes."""

    _FIELDS = ("material", "diameter")

    def grouped(self, by: str, group: str | None = None) -> pd.DataFrame:
        if by == "year" or by in self.estimate.model.spec.covariates:
            return super().grouped(by, group)
        pipes = self._observations
        chosen = _in_group(pipes, group) & (pipes.expected > 0).to_numpy()
        if by == "age":
            return self._by_age(np.flatnonzero(chosen))
        values = self._variable_of_pipes(by)[chosen]
        edges = years_of_laying(values.to_numpy()) if by == "installed" else None
        bands = Bands.of(values, edges=edges)
        return self._table(bands, *_band_totals(bands, pipes[chosen]))

    def _variable_of_pipes(self, by: str) -> pd.Series:
        pipes = self._arrays.inventory.pipes.reset_index(drop=True)
        columns = {"group": "group", "installed": "installed", "length": "length_km"}
        columns |= {"diameter": "diameter_mm", "material": "material"}
        if isinstance(by, str) and by in columns:
            return pipes[columns[by]].mask(pipes[columns[by]] == UNKNOWN)
        if isinstance(by, str) and self._user_rows.header(by):
            return self._user_rows.column(by)
        if by == "neighbourhood" and pipes.neighbourhood.nunique() > 1:
            return pipes.neighbourhood
        raise no_such_variable(by, self.choices)

    def _by_age(self, places: np.ndarray) -> pd.DataFrame:
        count, share = len(AGE_EDGES) + 1, float(np.sum(self._process.follow_up_share))
        observed, expected, variance, age_total = np.zeros((4, count))
        youngest, oldest = np.inf, 0.0
        for part in chunks(len(places), len(self._arrays.years), 1_000_000):
            years = PipeYears(self._process, places[part])
            age = np.maximum(years.age, 0)
            to_bands = summing(np.searchsorted(AGE_EDGES, age, "right"), count)
            mean = years.expected * self._survivor_frailty[years.places][years.pipe] / (1 - share)
            of_pipes = (to_bands * mean) @ years.to_pipes.T
            observed += to_bands @ years.counted()
            expected += to_bands @ mean
            age_total += to_bands @ (mean * age)
            variance += to_bands @ mean * hawkes.dispersion(share) + of_pipes**2 @ (1 / years.shape)
            youngest, oldest = min(youngest, age.min()), max(oldest, age.max())
        used = expected > 0
        first = np.r_[0, AGE_EDGES].clip(youngest)[used]
        last = np.r_[AGE_EDGES - 1, oldest].clip(0, oldest)[used]
        labels = [f"{a:.0f} to {b:.0f}" for a, b in zip(first, last, strict=True)]
        table = pd.DataFrame({"value": age_total[used] / expected[used], "label": labels})
        bands = Bands(np.arange(len(table)), table)
        return self._table(bands, observed[used], expected[used], variance[used])

    @property
    def _arrays(self) -> PipeArrays:
        return self.estimate.model.pipe_arrays

    @cached_property
    def _user_rows(self) -> UserRows:
        assert self.sources.inventory is not None
        return UserRows(self.sources.inventory.table, self._arrays.inventory.pipes.index)

    @cached_property
    def _process(self) -> PointProcess:
        centre = {name: values[0] for name, values in self.estimate.centre.items()}
        return PointProcess(self.estimate.model, centre, each_pipe=True)

    @cached_property
    def _survivor_frailty(self) -> np.ndarray:
        """For each pipe, the mean frailty of its group's listed pipes against that of all.

        It is below 1 where the worst pipes were removed, and the fit has imputed them.
        """
        each, expected = self._arrays.each, self._process.expected
        shape = frailty_shapes(self._process)
        group, background = each.traits.group, each.breaks * (1 - self._process.follow_up_share)
        fitted = expected * (shape + background) / (shape + expected)

        def mean_frailty(weight: np.ndarray) -> np.ndarray:
            with_frailty = np.bincount(group, weight * fitted) + 1
            return with_frailty / (np.bincount(group, weight * expected) + 1)

        return (mean_frailty(each.listed) / mean_frailty(each.weight))[group]

    @cached_property
    def _observations(self) -> pd.DataFrame:
        pipes, share = self._arrays.inventory.pipes, self._process.follow_up_share
        listed = slice(len(pipes))
        mean = (self._process.expected * self._survivor_frailty / (1 - share))[listed]
        variance = mean * hawkes.dispersion(share) + mean**2 / frailty_shapes(self._process)[listed]
        counts = {"observed": self._arrays.each.breaks[listed].astype(int), "expected": mean}
        return pipes[["id", "group"]].reset_index(drop=True).assign(**counts, variance=variance)


def residuals_of(estimate: NetworkDraws, sources: Sources, options: Options) -> YearlyResiduals:
    kind = PipeResiduals if isinstance(estimate.arrays, PipeArrays) else YearlyResiduals
    return kind(estimate, sources, options)


def _in_group(table: pd.DataFrame, group: str | None) -> np.ndarray:
    return (table.group == (group or table.group)).to_numpy()


def _distribution(table: pd.DataFrame) -> Any:
    return residuals.count_distribution(table.expected.to_numpy(), table.variance.to_numpy())


def _band_totals(bands: Bands, table: pd.DataFrame) -> list[np.ndarray]:
    return [np.bincount(bands.code, table[name]) for name in ("observed", "expected", "variance")]
