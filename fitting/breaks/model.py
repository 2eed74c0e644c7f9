"""The break model of one utility: its records as arrays, and the terms that have read them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pipefit.datasets.errors import InputError
from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays
from pipefit.fitting.breaks.arrays.population import Population
from pipefit.fitting.breaks.layout import lay_out
from pipefit.fitting.breaks.log_rate import LogRate
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.terms import extra, gamma
from pipefit.fitting.breaks.terms.catalogue import Terms
from pipefit.fitting.breaks.terms.term import P
from pipefit.fitting.inference.hierarchy import Hierarchy, Values
from pipefit.fitting.inference.namespaces import NUMPY


@dataclass(frozen=True)
class BreakModel:
    setup: Setup
    arrays: NetworkArrays
    terms: Terms

    @classmethod
    def of(
        cls, setup: Setup, terms: Terms | None = None, restored: Population | None = None
    ) -> "BreakModel":
        terms = terms or setup.terms
        arrays = lay_out(setup, terms, restored)
        return cls(setup, arrays, terms.on(arrays))

    def with_choices(self, **changes: Any) -> "BreakModel":
        """Another model of the same records, with the same gaps filled."""
        setup = replace(self.setup, model=self.setup.model.model_copy(update=changes))
        terms = replace(setup.terms, hotspot=self.terms.hotspot)
        if terms.dates == self.terms.dates:
            return BreakModel(setup, self.arrays, terms.on(self.arrays))
        restored = self.arrays.population if isinstance(self.arrays, PipeArrays) else None
        return BreakModel.of(setup, terms, restored)

    @property
    def pipe_arrays(self) -> PipeArrays:
        if not isinstance(self.arrays, PipeArrays):
            raise InputError("Single pipes need a break log and a [pipes] inventory.")
        return self.arrays

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return self.terms.hierarchy(self.arrays, self.setup.model)

    @cached_property
    def rate(self) -> LogRate:
        dims = {effect.name: effect.dims for effect in self.hierarchy.effects}
        return LogRate(list(self.terms), dims | {extra.NAME: extra.DIMS})

    def yearly(self, values: P, xp: Any = NUMPY) -> Any:
        """(..., track, year): the log rate of fresh breaks."""
        return self.rate.yearly(values, self.arrays.tracks, self.arrays.years, xp)

    def shapes(self, values: Values) -> np.ndarray:
        """(..., group): of the rows' gamma effects."""
        return gamma.shapes(values, len(self.arrays.groups))

    def stretches(self, values: P, xp: Any = np) -> dict[str, Any]:
        each = (term.stretches(values, self.hierarchy, xp) for term in self.terms)
        return {name: stretch for own in each for name, stretch in own.items()}
