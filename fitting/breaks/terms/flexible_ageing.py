"""Ageing whose bend is an unknown, pooled over the groups. `models.ageing` has the curve."""

from typing import Any, Self

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.network import Columns, NetworkArrays, PipeArrays
from pipefit.fitting.breaks.terms.ageing import LARGEST_EXPONENT, Ageing
from pipefit.fitting.breaks.terms.context import Batch, Draws, UnseenPipes
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.term import Labelled, P
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models.ageing import Curve, bend_shape

BEND = Parameter(
    "bend",
    (-0.04, 0.06),
    unit="1/year",
    meaning="the part of a1 that fades with age",
    between_groups=(0.003, 0.03),
)
TYPICAL_AGE = Parameter("typical_age", None, unit="years", meaning="the age at which a1 holds")
YOUNGEST_AGE = Parameter("youngest_age", None, unit="years")
"""Below it the curve has no bend."""
_YOUNGER_SHARE = 0.01
"""Of a group's km-years on record."""


class FlexibleAgeing(Ageing):
    hidden = [YOUNGEST_AGE.name]

    def __init__(self, aged: bool, beside_drift: bool) -> None:
        super().__init__("flexible", aged, beside_drift)
        a1, trend = self.parameters
        self.parameters = [a1, BEND, TYPICAL_AGE, YOUNGEST_AGE, trend]

    def read(self, arrays: NetworkArrays) -> None:
        super().read(arrays)
        typical = self.central_age[arrays.tracks.group, None]
        self._youngest = _youngest_ages(arrays, self.age + typical)
        youngest = self._youngest[arrays.tracks.group, None]
        self._shape = bend_shape(self.age + typical, typical, youngest)
        self._unstopped_shape = bend_shape(self.unstopped_age + typical, typical, youngest)
        if isinstance(arrays, PipeArrays):
            group = pd.Index(arrays.groups).get_indexer(arrays.batches.group)
            self._batch_shape = bend_shape(
                self._batch_age, self.central_age[group], self._youngest[group]
            )
            self._cohort_shape = np.zeros(len(arrays.cohort_year))

    def declare(self, unknowns: Unknowns) -> None:
        super().declare(unknowns)
        unknowns.add(BEND)

    def of_tracks(self, p: P, dates: Columns, years: np.ndarray, xp: Any) -> Any:
        return p["a1"] * self.age + p[BEND.name] * self._shape

    def of_cohorts(self, p: P, xp: Any) -> Any:
        """Fitted pipes have all their ageing on their tracks. Other pipes have no tracks."""
        return super().of_cohorts(p, xp) + p[BEND.name] * self._cohort_shape

    def unprotected(self) -> Self:
        term = super().unprotected()
        term._shape = self._unstopped_shape
        return term

    def of_batches(self, p: P) -> Any:
        return super().of_batches(p) + p[BEND.name] * self._batch_shape

    def drawn(self, values: Values) -> Values:
        return super().drawn(values) | {
            TYPICAL_AGE.name: self.central_age,
            YOUNGEST_AGE.name: self._youngest,
        }

    def straightened(self, values: Values) -> Values:
        return values | {BEND.name: 0 * values[BEND.name]}

    def carry_to(self, unseen: UnseenPipes) -> Labelled:
        group = pd.Index(unseen.groups).get_indexer(unseen.cohorts.group)
        typical, youngest = (
            unseen.draws[each.name][0, group] for each in (TYPICAL_AGE, YOUNGEST_AGE)
        )
        self._cohort_shape = bend_shape(unseen.cohorts.age.to_numpy(), typical, youngest)
        return super().carry_to(unseen) | {BEND.name: (("group",), unseen.draws[BEND.name])}

    def growth(self, draws: Draws, batch: Batch, years: np.ndarray) -> np.ndarray | float:
        installed = batch.dates["installed"]
        age = np.fmin(years, batch.dates["retrofitted"]) - installed
        recorded = np.minimum(age, max(batch.last_year - installed, 0))
        if (recorded == recorded[:1]).all():  # All these years are still to come.
            recorded = recorded[:1]
        curve = batch.shared.get("curve") or batch.shared.setdefault("curve", _curve(draws))
        change = curve.rise(age)
        change -= curve.rise(recorded)
        if (recorded != batch.kept_age).any():
            change += curve.at(recorded) - curve.at(np.array(batch.kept_age))
        return change

    def levers(self) -> list[str]:
        return [*super().levers(), BEND.name]

    def since_new(self, draws: Draws, ages: np.ndarray, may_heal: bool = True) -> np.ndarray:
        curve = _curve(draws)
        if may_heal:
            return np.minimum(curve.at(ages), LARGEST_EXPONENT)
        at_typical = np.maximum(curve.a1, 0) * curve.typical_age
        change = at_typical + curve.rise(ages) - curve.rise(curve.typical_age)
        return np.minimum(change, LARGEST_EXPONENT)

    def yearly_growth(self, draws: Draws, age: float) -> np.ndarray:
        curve = Curve(*(draws[name] for name in _NAMES))
        return np.maximum(curve.yearly_growth(age), 0)

    def stopped(self, draws: Draws, cells: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        lost = (self._unstopped_shape - self._shape)[cells]
        return super().stopped(draws, cells) + draws[BEND.name].reshape(-1, 1) * lost


_NAMES = ("a1", BEND.name, TYPICAL_AGE.name, YOUNGEST_AGE.name)


def _youngest_ages(arrays: NetworkArrays, age: np.ndarray) -> np.ndarray:
    """Of each group, but for a few pipes. `age` is (track, year)."""
    of_groups = (arrays.tracks.group == group for group in range(len(arrays.groups)))
    youngest = [
        np.quantile(
            age[own].ravel(), _YOUNGER_SHARE, method="inverted_cdf", weights=arrays.km[own].ravel()
        )
        for own in of_groups
    ]
    return np.maximum(youngest, 0)


def _curve(draws: Draws) -> Curve:
    return Curve(*(draws[name][:, None] for name in _NAMES))
