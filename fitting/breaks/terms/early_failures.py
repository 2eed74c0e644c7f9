"""Early-life failures: the falling side of a bathtub curve.

the rate is multiplied by 1 + early_excess · exp(−age / early_years)
"""

from typing import Any

import numpy as np

from pipefit.fitting.breaks.arrays.network import Columns
from pipefit.fitting.breaks.terms.context import Batch, Draws
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.term import BuiltIn, P

EXCESS = Parameter(
    "early_excess",
    (0.2, 15.0),
    unit="ratio",
    meaning="extra breaks of a new pipe, over those that its age alone would give",
    positive=True,
)
FADING = Parameter(
    "early_years", (1.0, 10.0), unit="years", meaning="time scale on which they fade", positive=True
)


class EarlyFailures(BuiltIn):
    may_vanish = [EXCESS.name]

    def __init__(self, on: bool) -> None:
        if on:
            self.parameters, self.dates = [EXCESS, FADING], ["installed"]

    def of_tracks(self, p: P, dates: Columns, years: np.ndarray, xp: Any) -> Any:
        if not self.parameters:
            return 0.0
        age = np.maximum(years - dates["installed"], 0)
        return xp.log1p(p[EXCESS.name] * xp.exp(-age / p[FADING.name]))

    def growth(self, draws: Draws, batch: Batch, years: np.ndarray) -> np.ndarray | float:
        return self.of_tracks(self._as_columns(draws), batch.dates, years, np)  # type: ignore[arg-type]
