"""How much worse the pipes picked for retrofit already were, on grounds that the records lack.

A pipe's own effect accounts for its being picked on its record, and a term for that would credit
the retrofit with the end of a bad spell. So only picks made before the records need one.
"""

from typing import Any

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.network import Columns, NetworkArrays, PipeArrays, summing
from pipefit.fitting.breaks.terms.context import Draws
from pipefit.fitting.breaks.terms.parameter import Assumption, Parameter, StatedPriors
from pipefit.fitting.breaks.terms.term import BuiltIn, P
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values

_NAME = "retrofit_selection"


class RetrofitSelection(BuiltIn):
    parameters = [
        Parameter(
            _NAME,
            (-1.5, 1.5),
            unit="ln ratio",
            meaning="how much worse the pipes picked for retrofit were",
        )
    ]

    def __init__(self, pipe_effects: bool) -> None:
        self._pipe_effects = pipe_effects

    def read(self, arrays: NetworkArrays) -> None:
        by_pipe = self._pipe_effects and isinstance(arrays, PipeArrays)
        picked_by = arrays.years[0] if by_pipe else np.inf
        self._picked = 1.0 * (arrays.tracks.dates["retrofitted"] <= picked_by)
        self._informed = arrays.groups_with(self._picked[:, 0]) & arrays.groups_with(
            1 - self._picked[:, 0]
        )
        if isinstance(arrays, PipeArrays):
            self._picked_batches = (arrays.batches.retrofitted <= picked_by).to_numpy()

    def declare(self, unknowns: Unknowns) -> None:
        unknowns.unpooled(self.parameters[0], self._informed)

    def of_tracks(self, p: P, dates: Columns, years: np.ndarray, xp: Any) -> Any:
        return p[_NAME] * self._picked if _NAME in p else 0.0

    def of_batches(self, p: P) -> Any:
        return p[_NAME] * self._picked_batches if _NAME in p else 0.0

    def drawn(self, values: Values) -> Values:
        return {_NAME: np.where(self._informed, values[_NAME], np.nan)} if _NAME in values else {}

    def assumptions(self, stated: StatedPriors) -> list[Assumption]:
        return []

    def on_cohorts(self, draws: Draws, batches: pd.DataFrame) -> np.ndarray:
        """(draw, batch): its factor, in a fit that keeps no rates for its batches."""
        return np.exp(
            draws.get(_NAME, np.zeros(1))[:, None] * batches.retrofitted.notna().to_numpy()
        )

    def described(
        self, arrays: PipeArrays, values: Values, size: np.ndarray, effect: np.ndarray
    ) -> Values:
        """The whole of it, with what the pipes' own effects show. Both are (draw, banded row)."""
        is_retrofitted = np.isfinite(arrays.tracks.dates["retrofitted"][:, 0])
        if not (self._pipe_effects and is_retrofitted.any()):
            return {}
        group, track = arrays.banded.traits.group, arrays.cells.span_track[arrays.banded.span]
        if _NAME in values:
            effect = effect * np.exp(values[_NAME][:, group] * self._picked[track, 0])
        to_sides = summing(2 * group + is_retrofitted[track], 2 * len(arrays.groups)).T
        total = size @ to_sides
        mean = (size * effect) @ to_sides / np.where(total > 0, total, np.nan)
        return {_NAME: np.log(mean[:, 1::2] / mean[:, ::2])}
