"""The residuals of a fit of breaks: for each pipe or counted year, and grouped by any variable.

A pipe is set beside pipes like it, and not beside its own fitted frailty, under which it would
always fit. Likewise a year is set beside an average year.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import files
from pipefit.datasets.intake.labels import UNKNOWN
from pipefit.datasets.intake.user_rows import UserRows
from pipefit.fitting.breaks.arrays.network import PipeArrays, summing
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import expectations
from pipefit.fitting.breaks.pipe_years import PipeYears
from pipefit.fitting.breaks.point_process import PointProcess
from pipefit.fitting.breaks.sources import Sources
from pipefit.fitting.breaks.terms.attributes import years_of_laying
from pipefit.fitting.breaks.terms.component import Role
from pipefit.fitting.breaks.terms.year_effects import CV, SHARED_SD, YearEffects
from pipefit.fitting.diagnostics import residuals
from pipefit.fitting.diagnostics.bands import Bands
from pipefit.fitting.diagnostics.examined import no_such_variable
from pipefit.fitting.options import Options
from pipefit.fitting.summary import chunks
from pipefit.models import hawkes

AGE_EDGES = np.array([3, 6, 10, 15, 20, *range(30, 200, 10)])
"""The bands are narrow in the first years of life."""


@dataclass(frozen=True)
class YearlyResiduals:
    """Of each group's recorded years."""

    found: NetworkDraws
    sources: Sources
    options: Options

    def each(self, group: str | None = None) -> pd.DataFrame:
        table = self._counts.assign(residual=self._randomised(self._counts))
        table = table.drop(columns=["variance", "shared_sd"])
        table = self._user.in_users_order(table) if self._user else table
        return table if group is None else table[table.group == group]

    def grouped(self, by: str, group: str | None = None) -> pd.DataFrame:
        own = self._counts.group == (group or self._counts.group)
        counts, values = self._counts[own], self._variable(by)[own]
        bands = Bands.of(values, len(values) if by == "year" else 12)
        observed, expected, variance = (
            np.bincount(bands.code, counts[name]) for name in ("observed", "expected", "variance")
        )
        # The groups share most of a year's effect, so its part adds up before it is squared.
        shared = counts.shared_sd.groupby([bands.code, counts.year.to_numpy()]).sum()
        variance += (shared**2).groupby(level=0).sum() - np.bincount(
            bands.code, counts.shared_sd**2
        )
        law = residuals.count_law(expected, np.asarray(variance))
        return residuals.grouped_counts(bands, observed, expected, law, self.options.interval)

    def rootogram(self, group: str | None = None) -> pd.DataFrame:
        return self._rootogram(self._counts, group)

    @property
    def choices(self) -> list[str]:
        covariates = self.found.model.setup.model.covariates
        own = self._user.headers if self._user else []
        return ["year", "age", "installed", "length", "group", *covariates, *own]

    def _variable(self, by: str) -> pd.Series:
        records, counts = self.found.arrays.records, self._counts
        if by in ("year", "group"):
            return counts[by]
        if by in self.found.model.setup.model.covariates:
            return counts[["group", "year"]].merge(records.covariates, how="left")[by]
        if by == "length":
            return counts[["group", "year"]].merge(records.yearly, how="left").length_km
        if by in ("age", "installed"):
            installed = counts.group.map(records.cohorts.groupby("group").installed.first())
            return counts.year - installed if by == "age" else installed
        if self._user and isinstance(by, str) and self._user.header(by):
            return self._user.column(by)
        if [by] == list(self.sources.group_by):
            return counts.group
        raise no_such_variable(by, self.choices)

    def _randomised(self, counts: pd.DataFrame) -> np.ndarray:
        law = residuals.count_law(counts.expected.to_numpy(), counts.variance.to_numpy())
        within = self.options.rng("residuals").random(len(counts))
        return residuals.of_counts(law, counts.observed.to_numpy(), within)

    def _rootogram(self, counts: pd.DataFrame, group: str | None) -> pd.DataFrame:
        counts = counts[(counts.group == (group or counts.group)) & (counts.expected > 0)]
        law = residuals.count_law(counts.expected.to_numpy(), counts.variance.to_numpy())
        return residuals.rootogram(counts.observed.to_numpy(), law, self.options.interval)

    @cached_property
    def _counts(self) -> pd.DataFrame:
        """`shared_sd` is the part of a count's scatter that all the groups share."""
        arrays, centre = self.found.arrays, self.found.centre
        past, recorded = expectations(self.found.model, centre), arrays.recorded
        group, year = np.nonzero(recorded)
        mean = (past.breaks(Role.YEAR_EFFECT) * past.average_year)[0][recorded]
        drawn = self.found.model.terms[YearEffects].summarise(centre)
        cv = np.broadcast_to(drawn.get(CV.name, np.zeros((1, 1)))[0], len(arrays.groups))[group]
        shared_cv = np.sqrt(np.expm1(np.sum(drawn.get(SHARED_SD, 0.0)) ** 2))
        scatter = np.sum(hawkes.dispersion(past.process.follow_up_share))
        return pd.DataFrame(
            {
                "group": np.array(arrays.groups)[group],
                "year": arrays.years[year],
                "observed": (arrays.to_groups @ arrays.listed_breaks)[recorded].astype(int),
                "expected": mean,
                "variance": mean * scatter + (mean * cv) ** 2,
                "shared_sd": mean * shared_cv,
            }
        )

    @cached_property
    def _user(self) -> UserRows | None:
        """Where the user's table has a row for each count."""
        table, counts = self.sources.log.with_own_notes(), self._counts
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

    def each(self, group: str | None = None) -> pd.DataFrame:
        table = self._pipes.assign(residual=self._randomised(self._pipes)).drop(columns="variance")
        table = self._inventory.in_users_order(table)
        return table if group is None else table[table.group == group]

    def grouped(self, by: str, group: str | None = None) -> pd.DataFrame:
        if by == "year" or by in self.found.model.setup.model.covariates:
            return super().grouped(by, group)
        own = (
            (self._pipes.group == (group or self._pipes.group)) & (self._pipes.expected > 0)
        ).to_numpy()
        if by == "age":
            return self._by_age(np.flatnonzero(own))
        values = self._of_pipes(by)[own]
        edges = years_of_laying(values.to_numpy()) if by == "installed" else None
        return self.in_bands(Bands.of(values, edges=edges), own)

    def in_bands(self, bands: Bands, own: np.ndarray | slice = slice(None)) -> pd.DataFrame:
        observed, expected, variance = (
            np.bincount(bands.code, self._pipes[name].to_numpy()[own])
            for name in ("observed", "expected", "variance")
        )
        law = residuals.count_law(expected, variance)
        return residuals.grouped_counts(bands, observed, expected, law, self.options.interval)

    def rootogram(self, group: str | None = None) -> pd.DataFrame:
        return self._rootogram(self._pipes, group)

    @property
    def choices(self) -> list[str]:
        return [*super().choices, "material", "diameter", *self._inventory.headers]

    def _of_pipes(self, by: str) -> pd.Series:
        pipes = self._arrays.inventory.pipes.reset_index(drop=True)
        own = {"group": "group", "installed": "installed", "length": "length_km"}
        own |= {"diameter": "diameter_mm", "material": "material"}
        if isinstance(by, str) and by in own:
            return pipes[own[by]].mask(pipes[own[by]] == UNKNOWN)
        if isinstance(by, str) and self._inventory.header(by):
            return self._inventory.column(by)
        if by == "neighbourhood" and pipes.neighbourhood.nunique() > 1:
            return pipes.neighbourhood
        raise no_such_variable(by, self.choices)

    def _by_age(self, places: np.ndarray) -> pd.DataFrame:
        count, share = len(AGE_EDGES) + 1, float(np.sum(self._process.follow_up_share))
        observed, expected, variance, ages = np.zeros((4, count))
        youngest, oldest = np.inf, 0.0
        for part in chunks(len(places), len(self._arrays.years), 1_000_000):
            years = PipeYears(self._process, places[part])
            age = np.maximum(years.year - years.installed[years.pipe], 0)
            to_bands = summing(np.searchsorted(AGE_EDGES, age, "right"), count)
            mean = years.expected * self._as_survivors[years.places][years.pipe] / (1 - share)
            of_pipes = (to_bands * mean) @ years.to_pipes.T
            observed += to_bands @ years.counted()
            expected, ages = expected + to_bands @ mean, ages + to_bands @ (mean * age)
            variance += to_bands @ mean * hawkes.dispersion(share) + of_pipes**2 @ (1 / years.shape)
            youngest, oldest = min(youngest, age.min()), max(oldest, age.max())
        used = expected > 0
        first, last = (
            np.r_[0, AGE_EDGES].clip(youngest),
            np.r_[AGE_EDGES - 1, oldest].clip(0, oldest),
        )
        labels = [f"{a:.0f} to {b:.0f}" for a, b in zip(first[used], last[used], strict=True)]
        table = pd.DataFrame({"value": ages[used] / expected[used], "label": labels})
        law = residuals.count_law(expected[used], variance[used])
        bands = Bands(np.arange(len(table)), table)
        return residuals.grouped_counts(
            bands, observed[used], expected[used], law, self.options.interval
        )

    @property
    def _arrays(self) -> PipeArrays:
        return self.found.model.pipe_arrays

    @cached_property
    def _inventory(self) -> UserRows:
        assert self.sources.inventory is not None
        return UserRows(self.sources.inventory.table, self._arrays.inventory.pipes.index)

    @cached_property
    def _process(self) -> PointProcess:
        centre = {name: values[0] for name, values in self.found.centre.items()}
        return PointProcess(self.found.model, centre, each_pipe=True)

    @cached_property
    def _every_pipe(self) -> PipeYears:
        """Only what it says of whole pipes is used."""
        return PipeYears(self._process, np.arange(len(self._arrays.each.span)))

    @cached_property
    def _as_survivors(self) -> np.ndarray:
        """For each pipe, the mean frailty of its group's listed pipes against that of all.

        It is below 1 where the worst were removed, and the fit has put them back.
        """
        each, expected, shape = self._arrays.each, self._process.expected, self._every_pipe.shape
        background = each.breaks * (1 - self._process.follow_up_share)
        fitted, group = expected * (shape + background) / (shape + expected), each.traits.group

        def mean_frailty(weight: np.ndarray) -> np.ndarray:
            return (np.bincount(group, weight * fitted) + 1) / (
                np.bincount(group, weight * expected) + 1
            )

        return (mean_frailty(each.listed) / mean_frailty(each.weight))[group]

    @cached_property
    def _pipes(self) -> pd.DataFrame:
        pipes, share = self._arrays.inventory.pipes, self._process.follow_up_share
        listed = slice(len(pipes))
        mean = (self._process.expected * self._as_survivors / (1 - share))[listed]
        variance = mean * hawkes.dispersion(share) + mean**2 / self._every_pipe.shape[listed]
        counts = {"observed": self._arrays.each.breaks[listed].astype(int), "expected": mean}
        return pipes[["id", "group"]].reset_index(drop=True).assign(**counts, variance=variance)
