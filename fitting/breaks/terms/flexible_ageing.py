"""Ageing with curvature: a1·age + bend·h(age), where `bend` is partially pooled over the groups.

`models.ageing` has the curve.
"""

from typing import Any

import numpy as np

from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.terms.ageing import LARGEST_EXPONENT, Ageing
from pipefit.fitting.breaks.terms.component import P
from pipefit.fitting.breaks.terms.context import Draws
from pipefit.fitting.breaks.terms.design import Design
from pipefit.fitting.breaks.terms.parameter import ModelParameter
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models.ageing import Curve, curvature_shape

CURVATURE = ModelParameter(
    "bend",
    (-0.04, 0.06),
    unit="1/year",
    meaning="the part of a1 that fades with age",
    between_groups=(0.003, 0.03),
    in_sensitivity=True,
)
TYPICAL_AGE = ModelParameter("typical_age", None, unit="years", meaning="the age at which a1 holds")
YOUNGEST_AGE = ModelParameter("youngest_age", None, unit="years", is_hidden=True)
"""Below it the curve is straight."""
_OF_THE_CURVE = ("a1", CURVATURE.name, TYPICAL_AGE.name, YOUNGEST_AGE.name)
_YOUNGER_SHARE = 0.01
"""Of a group's km-years on record."""


class FlexibleAgeing(Ageing):
    def __init__(self, aged: bool, beside_drift: bool) -> None:
        super().__init__("flexible", aged, beside_drift)
        a1, trend = self.parameters
        self.parameters = [a1, CURVATURE, TYPICAL_AGE, YOUNGEST_AGE, trend]

    def bind(self, arrays: NetworkArrays) -> None:
        super().bind(arrays)
        design = Design.of_records(arrays)
        self._youngest_age = _youngest_ages(arrays, self._covariate(design) + self._anchor(design))

    def declare(self, unknowns: Unknowns) -> None:
        super().declare(unknowns)
        unknowns.add(CURVATURE)

    def summarise(self, values: Values) -> Values:
        constants = {TYPICAL_AGE.name: self.central_age, YOUNGEST_AGE.name: self._youngest_age}
        return super().summarise(values) | constants

    def _as_fitted(self, p: P, design: Design) -> Any:
        shape = design.cached((self, CURVATURE.name), lambda: self._shape(p, design))
        return super()._as_fitted(p, design) + p[CURVATURE.name] * shape

    def _rise(self, p: P, younger: np.ndarray, older: np.ndarray) -> np.ndarray:
        curve = Curve(*(p[name] for name in _OF_THE_CURVE))
        return curve.rise(older) - curve.rise(younger)

    def _shape(self, p: P, design: Design) -> np.ndarray:
        """h, from the age at which the rate is anchored."""
        if design.is_forecast:  # A fit saves these two constants among its draws.
            typical, youngest = p[TYPICAL_AGE.name][0], p[YOUNGEST_AGE.name][0]
        else:
            typical, youngest = self._anchor(design), self._youngest_age[design.group, None]
        anchor = self._anchor(design)
        at_age = curvature_shape(self._covariate(design) + anchor, typical, youngest)
        return at_age - curvature_shape(anchor, typical, youngest)

    def since_new(self, draws: Draws, ages: np.ndarray, may_heal: bool = True) -> np.ndarray:
        curve = Curve(*(draws[name][:, None] for name in _OF_THE_CURVE))
        if may_heal:
            return np.minimum(curve.at(ages), LARGEST_EXPONENT)
        at_typical = np.maximum(curve.a1, 0) * curve.typical_age
        change = at_typical + curve.rise(ages) - curve.rise(curve.typical_age)
        return np.minimum(change, LARGEST_EXPONENT)

    def yearly_growth(self, draws: Draws, age: float) -> np.ndarray:
        curve = Curve(*(draws[name] for name in _OF_THE_CURVE))
        return np.maximum(curve.yearly_growth(age), 0)


def _youngest_ages(arrays: NetworkArrays, age: np.ndarray) -> np.ndarray:
    """Of each group, but for a few pipes. `age` is (stratum, year)."""
    youngest = []
    for group in range(len(arrays.groups)):
        in_group = arrays.strata.group == group
        ages, km = age[in_group].ravel(), arrays.km[in_group].ravel()
        youngest.append(np.quantile(ages, _YOUNGER_SHARE, method="inverted_cdf", weights=km))
    return np.maximum(youngest, 0)
