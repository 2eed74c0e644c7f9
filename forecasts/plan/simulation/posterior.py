"""Sequential gamma-Poisson updating with exponential forgetting: what the utility can know.

A pipe's gamma frailty has the prior shape r. With n breaks seen where Λ were expected,

    E[frailty] = (r + Σ w·n) / (r + Σ w·Λ),    w = 2^(−years ago / half-life) / dispersion

Each new year is weighted up, and r with it. That equals weighting the old years down, and leaves
the arrays of pipes with no break untouched. A group's level is updated alike, on its own breaks.
"""

import numpy as np

from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation.cells import Cells, SomePipes

_LEVEL_DISCOUNT = 0.5 ** (1 / 5)
"""The evidence on a group's level has a half-life of five years."""
_LEVEL_PRIOR_SHAPE = 30
_RESCALE_ABOVE = 1e9


class Posterior:
    """A `kind` is a pipe's place in a table of (replicate, kind)."""

    def __init__(self, problem: Problem, replicates: int) -> None:
        self._problem, kinds = problem, problem.kinds
        size, self._prior, breaks, exposure = problem.assets.on_record
        self._size = np.tile(size, (replicates, 1))
        self._breaks = np.tile(breaks, (replicates, 1))
        self._exposure = np.tile(exposure, (replicates, 1))
        self._kind_exposure = np.zeros((replicates, len(kinds.group)), np.float32)
        """A pipe's Σ w·Λ is its own exposure, plus its size times its kind's."""
        self._weight, self._growth = 1.0, 2 ** min(1 / problem.half_life_years, 20)
        self._untouched = np.ones((replicates, len(kinds.batch_group)))
        """The share of each batch's breaks that is on pipes with no work done."""
        self._first_batches = np.searchsorted(kinds.batch_group, range(kinds.groups))
        yearly = np.bincount(kinds.batch_group, problem.expected.paths.batch[0, :, 0])
        self._observed = self._expected = np.tile(yearly / (1 - _LEVEL_DISCOUNT), (replicates, 1))

    @property
    def level(self) -> np.ndarray:
        """(replicate, group): recent breaks over those expected, shrunk towards 1."""
        return (_LEVEL_PRIOR_SHAPE + self._observed) / (_LEVEL_PRIOR_SHAPE + self._expected)

    def multiple(self, cells: Cells, kind: np.ndarray) -> np.ndarray:
        """Each pipe's size times its mean frailty: its expected rate over its kind's."""
        size, prior = cells.of(self._size), cells.of_pipe(self._prior) * np.float32(self._weight)
        exposure = self._kind_exposure.take(kind)
        exposure *= size
        exposure += cells.of(self._exposure)
        exposure += prior
        multiple = cells.of(self._breaks) + prior
        multiple *= size
        multiple /= exposure
        return multiple

    def reset(self, some: SomePipes, was: np.ndarray, kind: np.ndarray) -> None:
        """Give pipes that were just replaced their prior again."""
        self._leave_batch(some, was, self.multiple(some, was))
        some.set(self._size, some.km)
        some.set(self._breaks, 0)
        some.set(self._exposure, -some.km * self._kind_exposure.take(kind))

    def rescale(self, some: SomePipes, was: np.ndarray, kind: np.ndarray, by: np.ndarray) -> None:
        """For pipes that keep their record, but change their kind or their size."""
        self._leave_batch(some, was, self.multiple(some, was) * np.where(was == kind, 1 - by, 1))
        size = some.of(self._size)
        change = size * (self._kind_exposure.take(was) - by * self._kind_exposure.take(kind))
        some.set(self._exposure, some.of(self._exposure) + change)
        some.set(self._size, size * by)

    def update(
        self, rates: np.ndarray, broke: SomePipes, kind: np.ndarray, counts: np.ndarray
    ) -> None:
        """On the breaks of a year in which `rates` (replicate, kind) were expected."""
        batches, groups = self._untouched.shape[1], self._observed.shape[1]
        on_untouched = counts * (kind % rates.shape[1] < batches)
        seen = np.bincount(broke.replicate * groups + broke.group, on_untouched, self.level.size)
        by_batch = rates[:, :batches] * np.maximum(self._untouched, 0)
        expected = np.add.reduceat(by_batch, self._first_batches, axis=1) / self.level
        self._expected = _LEVEL_DISCOUNT * self._expected + expected
        self._observed = _LEVEL_DISCOUNT * self._observed + seen.reshape(-1, groups)

        self._weight *= self._growth
        # Breaks that come in clusters say less of their pipe.
        weight = np.float32(self._weight / self._problem.dispersion)
        self._kind_exposure += weight * rates
        np.add.at(self._breaks.reshape(-1), broke.places, (weight * counts).astype(np.float32))
        if self._weight > _RESCALE_ABOVE:
            for weighted in (self._breaks, self._exposure, self._kind_exposure):
                weighted /= self._weight
            self._weight = 1.0

    def _leave_batch(self, some: SomePipes, kind: np.ndarray, shares: np.ndarray) -> None:
        batch = kind - some.replicate * self._kind_exposure.shape[1]
        was_untouched = batch < self._untouched.shape[1]
        places = (some.replicate * self._untouched.shape[1] + batch)[was_untouched]
        np.subtract.at(self._untouched.reshape(-1), places, shares[was_untouched].astype(float))
