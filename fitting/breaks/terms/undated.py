"""Pipes whose year of laying is an estimate: how far off it is shows in their rate.

A blank year is seldom an accident, as the oldest and worst pipes have the poorest papers. So these
pipes have a level of their own in each group, and a rate of ageing that may differ.
"""

from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.columns_of_terms import OF_TERM, UNDATED
from pipefit.fitting.breaks.arrays.network import Columns, NetworkArrays
from pipefit.fitting.breaks.terms.context import Batch, Draws, UnseenPipes
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.term import BuiltIn, Labelled, P
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values

LEVEL = Parameter(
    "undated_level",
    (-1.5, 1.5),
    unit="ln ratio",
    meaning="how much worse undated pipes are than their estimated year makes them",
    between_groups=0.5,
)
AGEING = Parameter(
    "undated_ageing", (-0.012, 0.012), unit="1/year", meaning="how much faster they age"
)
_MARK = UNDATED.removeprefix(OF_TERM)


class Undated(BuiltIn):
    parameters, dates, is_linear_on_tracks = [LEVEL, AGEING], [_MARK], True

    def track_dates(self, pipes: pd.DataFrame) -> Columns:
        return {_MARK: pipes[UNDATED].to_numpy()} if UNDATED in pipes else {}

    def pipe_columns(self, pipes: pd.DataFrame) -> Columns:
        return self.track_dates(pipes)

    def read(self, arrays: NetworkArrays) -> None:
        marked = arrays.tracks.dates.get(_MARK, 0 * arrays.tracks.group[:, None])
        self._years_to_go = marked * (arrays.years - arrays.last_year)
        self._informed = arrays.to_groups @ marked[:, 0] > 0

    def declare(self, unknowns: Unknowns) -> None:
        for parameter in self.parameters:
            unknowns.add(parameter, among=self._informed)

    def of_pipes(self, p: P, pipes: Columns, xp: Any) -> Any:
        return p[LEVEL.name] * pipes[_MARK] if LEVEL.name in p and _MARK in pipes else 0.0

    def of_tracks(self, p: P, dates: Columns, years: np.ndarray, xp: Any) -> Any:
        return p[AGEING.name] * self._years_to_go if AGEING.name in p else 0.0

    def drawn(self, values: Values) -> Values:
        drawn = super().drawn(values)
        return {name: np.where(self._informed, drawn[name], np.nan) for name in drawn}

    def reasons(self, p: P, pipes: Columns) -> dict[str, np.ndarray]:
        return {"kind": self.of_pipes(p, pipes, np)}

    def carry_to(self, unseen: UnseenPipes) -> Labelled:
        if LEVEL.name not in unseen.draws:
            return {}
        return {LEVEL.name: (("group",), np.nan_to_num(unseen.draws[LEVEL.name]))}

    def growth(self, draws: Draws, batch: Batch, years: np.ndarray) -> np.ndarray | float:
        if not (batch.dates.get(_MARK) and AGEING.name in draws):
            return 0.0
        return draws[AGEING.name][:, None] * (years - batch.last_year)
