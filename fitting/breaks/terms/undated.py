"""Pipes whose year of laying is an estimate: undated_level + undated_ageing·(year − last year).

A blank year is seldom an accident, as the oldest and worst pipes have the poorest papers. So these
pipes have a level of their own in each group, and a rate of ageing that may differ.
"""

from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.columns_of_terms import UNDATED
from pipefit.fitting.breaks.arrays.network import Columns, NetworkArrays, Traits
from pipefit.fitting.breaks.terms.component import P, PipeComponent
from pipefit.fitting.breaks.terms.design import Design
from pipefit.fitting.breaks.terms.parameter import ModelParameter
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values

LEVEL = ModelParameter(
    "undated_level",
    (-1.5, 1.5),
    unit="ln ratio",
    meaning="how much worse undated pipes are than their estimated year makes them",
    between_groups=0.5,
)
AGEING = ModelParameter(
    "undated_ageing", (-0.012, 0.012), unit="1/year", meaning="how much faster they age"
)


class Undated(PipeComponent):
    parameters, dates, reason = [LEVEL, AGEING], [UNDATED], "kind"

    def pipe_columns(self, pipes: pd.DataFrame, extra: pd.DataFrame) -> Columns:
        return {UNDATED: pipes[UNDATED].to_numpy()} if UNDATED in pipes else {}

    def bind(self, arrays: NetworkArrays) -> None:
        is_undated = Design.of_records(arrays).date(UNDATED)[:, 0] == 1
        self._informed = arrays.to_groups @ is_undated > 0

    def declare(self, unknowns: Unknowns) -> None:
        for parameter in self.parameters:
            unknowns.add(parameter, among=self._informed)

    def of_pipes(self, p: P, pipes: Traits, xp: Any) -> Any:
        if not (LEVEL.name in p and UNDATED in pipes.columns):
            return 0.0
        return p[LEVEL.name] * pipes.columns[UNDATED]

    def of_strata(self, p: P, design: Design, xp: Any) -> Any:
        if AGEING.name not in p or not (is_undated := design.date(UNDATED) == 1).any():
            return 0.0
        return p[AGEING.name] * (1.0 * is_undated * (design.years - design.last_year))

    def summarise(self, values: Values) -> Values:
        draws = super().summarise(values)
        return {name: np.where(self._informed, draws[name], np.nan) for name in draws}
