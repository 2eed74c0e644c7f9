"""Ageing: a1·g(age), where g is the age itself or, under a power law, ln(1 + age).

A retrofit stops it. In a fit, g is centred on each group's mean over the records.

Under the exponential law, pipes of all ages can share a stratum. It ages from the group's typical
year of laying, and each pipe adds a1 times the years by which it is older than that.
"""

from typing import Any

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays, Traits
from pipefit.fitting.breaks.terms.component import Described, P, PipeComponent, Role
from pipefit.fitting.breaks.terms.context import Draws
from pipefit.fitting.breaks.terms.design import Design
from pipefit.fitting.breaks.terms.parameter import ModelParameter
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models import breaks

LARGEST_EXPONENT = 300
_TREND = ModelParameter(
    "trend",
    None,
    unit="1/year",
    meaning="yearly change in the rate over the records, but for weather and protection",
)


class Ageing(PipeComponent):
    role, reason = Role.AGEING, "kind"

    def __init__(self, law: str, aged: bool, beside_drift: bool) -> None:
        self.law, self._beside_drift = law, beside_drift
        self.a1 = _rate_of_ageing(law, aged)
        self.parameters = [self.a1, _TREND]
        self.dates = [] if law == "exponential" else ["installed"]
        self._typical_year_laid: np.ndarray | None = None

    def g(self, age: np.ndarray) -> np.ndarray:
        return breaks.ageing_scale(age, self.law)

    def bind(self, arrays: NetworkArrays) -> None:
        if isinstance(arrays, PipeArrays) and self.law == "exponential":
            self._typical_year_laid = typical = _typical_year_laid(arrays)
            self._years_older = typical[arrays.each.traits.cohort_group] - arrays.cohort_year
        group, age = arrays.strata.group, self._age(Design.of_records(arrays))
        km_years = np.bincount(group, arrays.km.sum(1))
        self.central_age = np.bincount(group, (arrays.km * self.g(age)).sum(1)) / km_years
        """(group,): the mean of g over the records."""

    def declare(self, unknowns: Unknowns) -> None:
        # Beside a random walk, only its prior tells ageing from the calendar or the vintage.
        unknowns.add(self.a1, optional=not self._beside_drift)

    def of_strata(self, p: P, design: Design, xp: Any) -> Any:
        as_fitted = self._as_fitted(p, design)
        if design.may_heal:
            return as_fitted
        return as_fitted + self._rise(p, design.recorded_age, design.age)

    def of_pipes(self, p: P, pipes: Traits, xp: Any) -> Any:
        if self._typical_year_laid is None:
            return 0.0
        return p["a1"] * self._years_older[pipes.cohort]

    def at_reference(self, p: P, xp: Any) -> Any:
        return -p["a1"] * self.central_age[:, None]

    def summarise_pipes(self, values: Values, group_weights: np.ndarray) -> Described:
        return {"a1": (np.average(values["a1"], 1, group_weights), self.a1.unit)}

    def _as_fitted(self, p: P, design: Design) -> Any:
        """The fitted curve, from the age at which the rate is anchored."""
        return p["a1"] * self._covariate(design)

    def _rise(self, p: P, younger: np.ndarray, older: np.ndarray) -> np.ndarray:
        """The change between two ages after the records, where no pipe heals."""
        return np.maximum(p["a1"], 0) * (self.g(older) - self.g(younger))

    def _covariate(self, design: Design) -> np.ndarray:
        return design.cached((self, "a1"), lambda: self.g(self._age(design)) - self._anchor(design))

    def _age(self, design: Design) -> np.ndarray:
        """As far as the fitted curve holds."""
        if self._typical_year_laid is not None and not design.is_forecast:
            return design.age_since(self._typical_year_laid[design.group, None])
        return design.age if design.may_heal else design.recorded_age

    def _anchor(self, design: Design) -> np.ndarray:
        """g at the age from which ageing is counted."""
        if design.is_forecast:
            return self.g(np.array(design.anchor_age))
        return self.central_age[design.group, None]

    # The ageing curve alone, for one group's draws.

    def since_new(self, draws: Draws, ages: np.ndarray, may_heal: bool = True) -> np.ndarray:
        """(draw, age): the log of the rate at each age, over n0."""
        a1 = draws["a1"] if may_heal else np.maximum(draws["a1"], 0)
        return np.minimum(a1[:, None] * self.g(ages), LARGEST_EXPONENT)

    def yearly_growth(self, draws: Draws, age: float) -> np.ndarray:
        """Of the log rate at one age, after the records."""
        a1 = np.maximum(draws["a1"], 0)
        return a1 / (1 + age) if self.law == "power" else a1

    def on_cohorts(
        self, draws: Draws, cohorts: pd.DataFrame, years: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Breaks (draw, year) from ageing alone, and the length in the ground, in years gone by."""
        columns = cohorts[["installed", "start", "end", "length_km"]].to_numpy(float)
        installed, start, end, km = columns.T[..., None]
        in_ground_km = km * breaks.in_ground(start, end, years)
        ages, which_age = np.unique(years - installed, return_inverse=True)
        km_by_age = np.zeros((len(ages), len(years)))
        np.add.at(km_by_age, (which_age, np.arange(len(years))), in_ground_km)
        expected = draws["n0"][:, None] * (np.exp(self.since_new(draws, ages)) @ km_by_age)
        length_km = in_ground_km.sum(0)
        return np.minimum(expected, breaks.HIGHEST_RATE * length_km), length_km


def _rate_of_ageing(law: str, aged: bool) -> ModelParameter:
    if law == "power":
        prior, unit, between_groups, largest = (-0.5, 3.5), "exponent", (0.15, 1.5), 10
    else:
        # Where no age is known, a1 is a trend in the totals, which renewal may bring down.
        prior = (-0.015, 0.065) if aged else (-0.04, 0.04)
        unit, between_groups, largest = "1/year", (0.003, 0.03), 1
    return ModelParameter(
        "a1",
        prior,
        unit=unit,
        meaning="ageing",
        between_groups=between_groups,
        largest_given=largest,
        in_sensitivity=True,
    )


def _typical_year_laid(arrays: PipeArrays) -> np.ndarray:
    """(group,): the mean, weighted by km-years on record."""
    pipes, each = arrays.population.pipes, arrays.each
    km_years = arrays.cells.exposure.sum(1)[each.span] * pipes.length_km.to_numpy() * each.weight
    total = np.bincount(each.traits.group, km_years * pipes.installed)
    return total / np.bincount(each.traits.group, km_years)
