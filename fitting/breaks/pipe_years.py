"""The person-period layout of survival analysis: a row for each pipe and year in the ground."""

from functools import cached_property

import numpy as np

from pipefit.fitting.breaks.arrays.network import summing
from pipefit.fitting.breaks.point_process import PointProcess
from pipefit.fitting.breaks.terms.frailty import PipeFrailty


def frailty_shapes(process: PointProcess) -> np.ndarray:
    """Of each fitted pipe's gamma frailty."""
    frailty, arrays = process.model.components[PipeFrailty], process.model.pipe_arrays
    shapes = frailty.shapes_of_single_pipes(dict(process.values), len(arrays.groups))
    return shapes[arrays.each.traits.group]


class PipeYears:
    """It takes pipes × years numbers, so a large network is taken a part at a time."""

    def __init__(self, process: PointProcess, places: np.ndarray) -> None:
        """`process` is at one set of values, with a row for each pipe. `places` choose the rows."""
        self.process, self.places = process, places
        self.arrays = arrays = process.model.pipe_arrays

        # Each of these has a value for each pipe.
        self.span, self.weight = arrays.each.span[places], arrays.each.weight[places]
        self.installed = arrays.population.pipes.installed.to_numpy()[places]
        self.shape = frailty_shapes(process)[places]

        # And each of these for each pipe-year.
        self.pipe, self.column = np.nonzero(arrays.cells.exposure[self.span])
        """Its pipe's number among `places`, and its year's among the recorded years."""
        span, self.year = self.span[self.pipe], arrays.years[self.column]
        self.age = self.year - self.installed[self.pipe]
        self.cell = arrays.cells.span_stratum[span] * len(arrays.years) + self.column
        """Its stratum and year."""
        self.is_young = arrays.cells.young[span, self.column] > 0
        log_rate = process.log_rate.ravel()[self.cell] + process.when_young * self.is_young
        in_year = arrays.cells.exposure[span, self.column] * np.exp(log_rate)
        self.expected = process.fixed[places][self.pipe] * in_year
        """Its background breaks, at a frailty of 1."""

        self.to_pipes = summing(self.pipe, len(places))
        """Sums each pipe's years."""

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
