"""A free curve in age, for a shape that the law of ageing cannot take.

It is a linear spline with a knot every ten years, added to that law. It is level beyond the oldest
age on record, and a retrofit stops it.
"""

from typing import Any

import numpy as np

from pipefit.fitting.breaks.arrays.network import Columns, NetworkArrays
from pipefit.fitting.breaks.terms.context import Batch, Draws
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.term import BuiltIn, P
from pipefit.fitting.breaks.terms.unknowns import Unknowns

_STEP = 10
_KNOTS = {
    age: Parameter(
        f"age_{age}",
        (-0.8, 0.8),
        unit="ln ratio",
        meaning=f"departure from the law of ageing at {age} years",
    )
    for age in range(0, 200, _STEP)
}


class AgeCurve(BuiltIn):
    is_linear_on_tracks = True

    def __init__(self, on: bool) -> None:
        if on:
            self.parameters, self.dates = list(_KNOTS.values()), ["installed"]

    def read(self, arrays: NetworkArrays) -> None:
        if self.parameters:
            self._ages = _age(arrays.tracks.dates, arrays.years)[arrays.km > 0]

    def declare(self, unknowns: Unknowns) -> None:
        for age, parameter in _KNOTS.items() if self.parameters else ():
            if self._ages.min() - _STEP / 2 <= age <= self._ages.max() + _STEP / 2:
                unknowns.add(parameter)

    def of_tracks(self, p: P, dates: Columns, years: np.ndarray, xp: Any) -> Any:
        knots = {age: each.name for age, each in _KNOTS.items() if each.name in p}
        if not (self.parameters and knots):
            return 0.0
        weights = (np.interp(_age(dates, years), list(knots), row) for row in np.eye(len(knots)))
        return sum(p[name] * weight for name, weight in zip(knots.values(), weights, strict=True))

    def growth(self, draws: Draws, batch: Batch, years: np.ndarray) -> np.ndarray | float:
        fitted = {
            each.name: draws[each.name][:, None] for each in self.parameters if each.name in draws
        }
        return self.of_tracks(fitted, batch.dates, years, np)  # type: ignore[arg-type]


def _age(dates: Columns, years: np.ndarray) -> np.ndarray:
    return np.fmin(years, dates["retrofitted"]) - dates["installed"]
