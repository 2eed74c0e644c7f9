"""Faults of laying: a step in the log rate during a pipe's first years."""

import numpy as np

from pipefit.fitting.breaks.arrays.network import PipeArrays
from pipefit.fitting.breaks.terms.context import Batch, Draws
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.term import BuiltIn, Described
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Effect, Values
from pipefit.models import breaks

_NAME = "newly_laid"


class NewlyLaid(BuiltIn):
    parameters, hidden, in_first_years = [Parameter(_NAME, None)], [_NAME], _NAME

    def __init__(self, on: bool) -> None:
        self.is_on = on

    def declare(self, unknowns: Unknowns) -> None:
        arrays = unknowns.arrays
        if self.is_on and isinstance(arrays, PipeArrays) and arrays.cells.young.any():
            unknowns.effects.append(Effect(_NAME, (), 1.0))

    def between_pipes(self, values: Values, group_weights: np.ndarray) -> Described:
        return {_NAME: (values[_NAME][:, 0], "ln ratio")} if _NAME in values else {}

    def growth(self, draws: Draws, batch: Batch, years: np.ndarray) -> np.ndarray | float:
        is_young = years - batch.dates["installed"] < breaks.YOUNG_YEARS
        return draws[_NAME][:, None] * is_young if _NAME in draws and is_young.any() else 0.0
