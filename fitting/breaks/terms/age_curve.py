"""A linear spline in age, added to the law of ageing for a shape that the law cannot take.

It has a knot every ten years. It is level beyond the oldest age on record, and a retrofit stops it.
"""

from typing import Any

import numpy as np

from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.terms.component import Component, P
from pipefit.fitting.breaks.terms.design import Design
from pipefit.fitting.breaks.terms.parameter import ModelParameter
from pipefit.fitting.breaks.terms.unknowns import Unknowns

_STEP = 10
_KNOTS = {
    age: ModelParameter(
        f"age_{age}",
        (-0.8, 0.8),
        unit="ln ratio",
        meaning=f"departure from the law of ageing at {age} years",
    )
    for age in range(0, 200, _STEP)
}


class AgeCurve(Component):
    parameters, dates = list(_KNOTS.values()), ["installed"]

    def bind(self, arrays: NetworkArrays) -> None:
        self._ages = Design.of_records(arrays).age[arrays.km > 0]

    def declare(self, unknowns: Unknowns) -> None:
        for age, parameter in _KNOTS.items():
            if self._ages.min() - _STEP / 2 <= age <= self._ages.max() + _STEP / 2:
                unknowns.add(parameter)

    def of_strata(self, p: P, design: Design, xp: Any) -> Any:
        knots = [age for age, parameter in _KNOTS.items() if parameter.name in p]
        basis = (np.interp(design.age, knots, row) for row in np.eye(len(knots)))
        return sum(p[_KNOTS[age].name] * weight for age, weight in zip(knots, basis, strict=True))
