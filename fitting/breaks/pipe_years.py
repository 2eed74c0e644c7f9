"""The person-period layout of survival analysis: a row for each pipe and year in the ground."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pipefit.fitting.breaks.arrays.network import PipeArrays, summing
from pipefit.fitting.breaks.point_process import PointProcess
from pipefit.fitting.breaks.terms.frailty import PipeFrailty


@dataclass(frozen=True)
class PipeYears:
    """It takes pipes × years numbers, so a large network is taken a part at a time."""

    process: PointProcess
    """At one set of values, with a row for each pipe."""
    places: np.ndarray
    """Of these pipes among all that were fitted."""

    @property
    def arrays(self) -> PipeArrays:
        return self.process.model.pipe_arrays

    @cached_property
    def span(self) -> np.ndarray:
        return self.arrays.each.span[self.places]

    @cached_property
    def weight(self) -> np.ndarray:
        return self.arrays.each.weight[self.places]

    @cached_property
    def installed(self) -> np.ndarray:
        return self.arrays.population.pipes.installed.to_numpy()[self.places]

    @cached_property
    def shape(self) -> np.ndarray:
        """Of each pipe's gamma frailty."""
        frailty, groups = self.process.model.terms[PipeFrailty], len(self.arrays.groups)
        shapes = frailty.shapes_of_single_pipes(dict(self.process.values), groups)
        return shapes[self.arrays.each.traits.group[self.places]]

    @cached_property
    def _in_ground(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.arrays.cells.exposure[self.span])

    @property
    def pipe(self) -> np.ndarray:
        """For each pipe-year: its pipe's number among `places`."""
        return self._in_ground[0]

    @property
    def column(self) -> np.ndarray:
        """For each pipe-year: its year's number among the recorded years."""
        return self._in_ground[1]

    @cached_property
    def year(self) -> np.ndarray:
        return self.arrays.years[self.column]

    @property
    def age(self) -> np.ndarray:
        return self.year - self.installed[self.pipe]

    @cached_property
    def to_pipes(self) -> sparse.csr_array:
        """Sums each pipe's years."""
        return summing(self.pipe, len(self.places))

    @cached_property
    def cell(self) -> np.ndarray:
        """For each pipe-year: its stratum and year."""
        stratum = self.arrays.cells.span_stratum[self.span]
        return stratum[self.pipe] * len(self.arrays.years) + self.column

    @cached_property
    def is_young(self) -> np.ndarray:
        return self.arrays.cells.young[self.span[self.pipe], self.column] > 0

    @cached_property
    def expected(self) -> np.ndarray:
        """The background breaks of each pipe-year, at a frailty of 1."""
        process, exposure = self.process, self.arrays.cells.exposure
        log_rate = process.log_rate.ravel()[self.cell] + process.when_young * self.is_young
        in_year = exposure[self.span[self.pipe], self.column] * np.exp(log_rate)
        return process.fixed[self.places][self.pipe] * in_year

    @cached_property
    def background(self) -> np.ndarray:
        """The breaks of each pipe-year, each weighted by the chance that it was no follow-up."""
        return self.counted(self.process.background_chances())

    def counted(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """The breaks of each pipe-year, with a weight for each fitted break."""
        pipe, cell, _ = self.arrays.break_cells
        years = len(self.arrays.years)
        number = np.full(len(self.arrays.each.span), -1)
        number[self.places] = np.arange(len(self.places))
        chosen = number[pipe] >= 0
        index = number[pipe[chosen]] * years + cell[chosen] % years
        weights = np.broadcast_to(weights, pipe.shape)[chosen]
        counts = np.bincount(index, weights, len(self.places) * years)
        return counts[self.pipe * years + self.column]
