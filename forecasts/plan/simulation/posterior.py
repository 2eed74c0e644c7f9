"""What a utility can know of its pipes: the fit, and then the breaks that it sees.

Each pipe's effect is gamma, as in `models.pipes`. A bad spell passes, so old years count for less.
Here each new year counts for more instead, which comes to the same and leaves quiet pipes alone.
"""

import numpy as np

from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation.cells import Cells, SomePipes

_LEVEL_HALF_LIFE = 5
_LEVEL_PRIOR_BREAKS = 30
"""A group's level is believed to have moved only as its breaks come to outweigh this many."""
_HEAVIEST = 1e9


class Posterior:
    """A `kind` is a pipe's place in a table of (future, kind)."""

    def __init__(self, problem: Problem, futures: int) -> None:
        self._problem, kinds = problem, problem.kinds
        size, self._prior, breaks, exposure = problem.assets.on_record
        self._size, self._breaks, self._exposure = (
            np.tile(values, (futures, 1)) for values in (size, breaks, exposure)
        )
        self._of_kind = np.zeros((futures, len(kinds.group)), np.float32)
        """A pipe's exposure is its own, and its size times its kind's."""
        self._weight, self._growth = 1.0, 2 ** min(1 / problem.half_life_years, 20)
        self._untouched = np.ones((futures, len(kinds.batch_group)))
        """The share of each batch's breaks that is on pipes with no work done."""
        self._batches = np.searchsorted(kinds.batch_group, range(kinds.groups))
        self._level_memory = 0.5 ** (1 / _LEVEL_HALF_LIFE)
        yearly = np.bincount(kinds.batch_group, problem.expected.paths.batch[0, :, 0])
        self._seen = self._foreseen = np.tile(yearly / (1 - self._level_memory), (futures, 1))

    @property
    def level(self) -> np.ndarray:
        """(future, group): recent breaks over those foreseen."""
        return (_LEVEL_PRIOR_BREAKS + self._seen) / (_LEVEL_PRIOR_BREAKS + self._foreseen)

    def multiple(self, cells: Cells, kind: np.ndarray) -> np.ndarray:
        """What each pipe is expected to make of its kind's rate."""
        size, prior = cells.of(self._size), cells.of_pipe(self._prior) * np.float32(self._weight)
        exposure = self._of_kind.take(kind)
        exposure *= size
        exposure += cells.of(self._exposure)
        exposure += prior
        multiple = cells.of(self._breaks) + prior
        multiple *= size
        multiple /= exposure
        return multiple

    def start_afresh(self, some: SomePipes, was: np.ndarray, kind: np.ndarray) -> None:
        """For pipes just replaced."""
        self._leave_batch(some, was, self.multiple(some, was))
        some.set(self._size, km := some.of_pipe(self._problem.assets.km))
        some.set(self._breaks, 0)
        some.set(self._exposure, -km * self._of_kind.take(kind))

    def rescale(self, some: SomePipes, was: np.ndarray, kind: np.ndarray, by: np.ndarray) -> None:
        """For pipes that keep their record, but change their kind or their size."""
        self._leave_batch(some, was, self.multiple(some, was) * np.where(was == kind, 1 - by, 1))
        size = some.of(self._size)
        change = size * (self._of_kind.take(was) - by * self._of_kind.take(kind))
        some.set(self._exposure, some.of(self._exposure) + change)
        some.set(self._size, size * by)

    def learn(
        self, rates: np.ndarray, broke: SomePipes, kind: np.ndarray, counts: np.ndarray
    ) -> None:
        """From a year in which `rates` (future, kind) were expected."""
        batches, (futures, groups) = self._untouched.shape[1], self._seen.shape
        counted = counts * (kind % rates.shape[1] < batches)
        seen = np.bincount(broke.future * groups + broke.group, counted, futures * groups)
        by_batch = rates[:, :batches] * np.maximum(self._untouched, 0)
        foreseen = np.add.reduceat(by_batch, self._batches, axis=1) / self.level
        self._foreseen = self._level_memory * self._foreseen + foreseen
        self._seen = self._level_memory * self._seen + seen.reshape(futures, groups)

        self._weight *= self._growth
        # Breaks that come in runs say less of their pipe.
        weight = np.float32(self._weight / self._problem.scatter)
        self._of_kind += weight * rates
        np.add.at(self._breaks.reshape(-1), broke.places, (weight * counts).astype(np.float32))
        if self._weight > _HEAVIEST:
            for weighed in (self._breaks, self._exposure, self._of_kind):
                weighed /= self._weight
            self._weight = 1.0

    def _leave_batch(self, some: SomePipes, kind: np.ndarray, shares: np.ndarray) -> None:
        own = kind - some.future * self._of_kind.shape[1]
        old, places = own < self._untouched.shape[1], some.future * self._untouched.shape[1] + own
        np.subtract.at(self._untouched.reshape(-1), places[old], shares[old].astype(float))
