"""Ageing: a1·g(age), where g is the age itself or, under a power law, ln(1 + age).

A retrofit stops it. Under the exponential law it splits into a part for the year and a part for the
year of laying, so that pipes of all ages share a track.
"""

from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.batches import reference_age
from pipefit.fitting.breaks.arrays.network import (
    Columns,
    NetworkArrays,
    PipeArrays,
)
from pipefit.fitting.breaks.terms.context import Batch, Draws, UnseenPipes, onward
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.term import BuiltIn, Described, Labelled, P
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models import breaks

_TREND_ONLY = (-0.04, 0.04)
"""Where no age is known, a1 is a trend in the totals, which renewal may bring down."""
LARGEST_EXPONENT = 300


class Ageing(BuiltIn):
    is_linear_on_tracks = True

    def __init__(self, law: str, aged: bool, beside_drift: bool) -> None:
        self.law, self._beside_drift, is_power = law, beside_drift, law == "power"
        self.a1 = Parameter(
            "a1",
            (-0.5, 3.5) if is_power else (-0.015, 0.065) if aged else _TREND_ONLY,
            unit="exponent" if is_power else "1/year",
            meaning="ageing",
            between_groups=(0.15, 1.5) if is_power else (0.003, 0.03),
        )
        meaning = "yearly change in the rate over the records, but for weather and protection"
        self.parameters = [self.a1, Parameter("trend", None, unit="1/year", meaning=meaning)]
        self.dates = ["installed"] * (law != "exponential")
        self.givable = {"a1": 10 if is_power else 1}

    def g(self, age: np.ndarray) -> np.ndarray:
        return breaks.ageing_scale(age, self.law)

    def read(self, arrays: NetworkArrays) -> None:
        """Ages are about each group's mean over the records, where its level is best known."""
        tracks, km, typical = arrays.tracks, arrays.km, None
        if isinstance(arrays, PipeArrays) and self.law == "exponential":
            typical = _typical_year_laid(arrays)
        laid = tracks.dates["installed"] if typical is None else typical[tracks.group, None]
        age = self.g(np.fmin(arrays.years, tracks.dates["retrofitted"]) - laid)
        km_by_group = np.bincount(tracks.group, km.sum(1))
        self.central_age = np.bincount(tracks.group, (km * age).sum(1)) / km_by_group
        self.age = age - self.central_age[tracks.group, None]
        self.unstopped_age = self.g(arrays.years - laid) - self.central_age[tracks.group, None]
        if isinstance(arrays, PipeArrays):
            self._cohort_age = np.zeros(len(arrays.cohort_year))
            self._batch_age = reference_age(arrays.batches, arrays.last_year)
            if typical is not None:
                batch_group = pd.Index(arrays.groups).get_indexer(arrays.batches.group)
                self._cohort_age = typical[arrays.each.traits.cohort_group] - arrays.cohort_year
                self._batch_age = (
                    self._batch_age + arrays.batches.installed.to_numpy() - typical[batch_group]
                )

    def declare(self, unknowns: Unknowns) -> None:
        # Against a walk, only its prior tells ageing from the calendar or the vintage.
        unknowns.add(self.a1, optional=not self._beside_drift)

    def of_tracks(self, p: P, dates: Columns, years: np.ndarray, xp: Any) -> Any:
        return p["a1"] * self.age

    def of_cohorts(self, p: P, xp: Any) -> Any:
        return p["a1"] * self._cohort_age

    def unprotected(self) -> Self:
        term = copy(self)
        term.age = self.unstopped_age
        return term

    def when_new(self, p: P, xp: Any) -> Any:
        return -p["a1"] * self.central_age[:, None]

    def of_batches(self, p: P) -> Any:
        return p["a1"] * self.g(self._batch_age)

    def between_pipes(self, values: Values, group_weights: np.ndarray) -> Described:
        return {"a1": (np.average(values["a1"], 1, group_weights), self.a1.unit)}

    def carry_to(self, unseen: UnseenPipes) -> Labelled:
        self._cohort_age = self.g(unseen.cohorts.age.to_numpy())
        return {"a1": (("group",), unseen.draws["a1"])}

    def growth(self, draws: Draws, batch: Batch, years: np.ndarray) -> np.ndarray | float:
        installed, a1 = batch.dates["installed"], draws["a1"][:, None]
        age = np.fmin(years, batch.dates["retrofitted"]) - installed
        recorded = self.g(np.minimum(age, max(batch.last_year - installed, 0)))
        so_far = a1 * (recorded - self.g(np.array(batch.kept_age)))
        return so_far + onward(a1, batch.may_heal) * (self.g(age) - recorded)

    def levers(self) -> list[str]:
        return ["a1"]

    def since_new(self, draws: Draws, ages: np.ndarray, may_heal: bool = True) -> np.ndarray:
        """(draw, age): the log of the rate at each age, over n0."""
        change = onward(draws["a1"], may_heal)[:, None] * self.g(ages)
        return np.minimum(change, LARGEST_EXPONENT)

    def yearly_growth(self, draws: Draws, age: float) -> np.ndarray:
        """Of the log rate at one age, after the records."""
        return onward(draws["a1"], may_heal=False) / (1 + age if self.law == "power" else 1)

    def straightened(self, values: Values) -> Values:
        """With no bend."""
        return values

    def stopped(self, draws: Draws, cells: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """(draw, cell): the ageing that retrofits have spared these tracks in these years."""
        return draws["a1"].reshape(-1, 1) * (self.unstopped_age - self.age)[cells]

    def on_cohorts(
        self, draws: Draws, cohorts: pd.DataFrame, years: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Breaks (draw, year) from ageing alone, and the length in the ground, in years gone by."""
        installed, start, end, km = (
            cohorts[["installed", "start", "end", "length_km"]].to_numpy(float).T
        )
        length = km[:, None] * breaks.in_ground(start[:, None], end[:, None], years)
        ages, age = np.unique(years - installed[:, None], return_inverse=True)
        by_age = np.zeros((len(ages), len(years)))
        np.add.at(by_age, (age, np.arange(len(years))), length)
        expected = draws["n0"][:, None] * (np.exp(self.since_new(draws, ages)) @ by_age)
        return np.minimum(expected, breaks.HIGHEST_RATE * length.sum(0)), length.sum(0)


def _typical_year_laid(arrays: PipeArrays) -> np.ndarray:
    pipes, each = arrays.population.pipes, arrays.each
    km_years = arrays.cells.exposure.sum(1)[each.span] * pipes.length_km.to_numpy() * each.weight
    total = np.bincount(each.traits.group, km_years * pipes.installed)
    return total / np.bincount(each.traits.group, km_years)
