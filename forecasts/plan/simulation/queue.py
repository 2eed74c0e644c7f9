"""A priority queue with lazy scoring, which gives the greedy knapsack its items in order.

Few pipes change from one year to the next. So every pipe is scored only now and then, and again
when it breaks or is worked on. Those rough scores give a shortlist, which is scored exactly.
"""

from collections.abc import Callable

import numpy as np

from pipefit.forecasts.knapsack import TOLERANCE, greedy_fill
from pipefit.forecasts.plan.assets import Assets
from pipefit.forecasts.plan.simulation.cells import Cells, EveryPipe, SomePipes

Score = Callable[[Cells, int, bool], np.ndarray]
"""Of some cells in a step. The flag asks for a rough one, which errs towards wanting a pipe."""
Size = Callable[[Cells, int], np.ndarray]
_ROUGH_YEARS = 5
_SHORTLIST, _AMPLE = 2.5, 1.4
"""Times the limit: the size that is first shortlisted, and the size that is enough to fill it."""
_SAMPLED = 24
"""Of the shortlist, when its lowest score is found from a sample."""


class Queue:
    """The pipes that one kind of work would take, best first."""

    def __init__(self, assets: Assets, score: Score, size: Size) -> None:
        self._assets, self._score, self.size = assets, score, size
        self._rough, self._scored_in = np.zeros((0, 0), np.float32), -_ROUGH_YEARS
        self._usual_size = 0.0

    def rescore(self, some: SomePipes, step: int) -> None:
        if len(some) and step - self._scored_in < _ROUGH_YEARS:
            some.set(self._rough, self._score(some, step, True))

    def fill(self, limit: np.ndarray, step: int) -> SomePipes:
        """Each replicate has its own limit. No score of zero or less is taken."""
        taken, reach = [np.zeros(0, int)], _SHORTLIST
        while (unfilled := limit > 0).any():
            places, sizes, is_complete = self._shortlist(reach * limit, step)
            offered = np.where(sizes <= (1 + TOLERANCE) * limit[:, None], sizes, 0).sum(1)
            is_enough = unfilled & (is_complete | (offered > _AMPLE * limit))
            chosen = greedy_fill(sizes, limit) & is_enough[:, None]
            taken.append(places[chosen])
            self._usual_size = sizes[chosen].mean() if chosen.any() else self._usual_size
            limit, reach = np.where(is_enough, 0, limit), 3 * reach
        return SomePipes(self._assets, np.concatenate(taken))

    def _shortlist(self, size: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Places and sizes (replicate, rank), and whether each row has every wanted pipe."""
        assets = self._assets
        if step - self._scored_in >= _ROUGH_YEARS:
            self._rough = self._score(EveryPipe(assets), step, True).astype(np.float32, copy=False)
            self._scored_in = step
        if not self._usual_size:
            sample = SomePipes(assets, np.arange(0, len(assets), 1 + len(assets) // 500))
            self._usual_size = self.size(sample, step).mean()
        count = np.minimum(size / max(self._usual_size, 1e-12) + _SAMPLED, 2 * len(assets))
        lowest = np.where(size > 0, _reached_by(self._rough, count), np.float32(np.inf))
        is_listed = self._rough >= np.maximum(lowest, np.finfo(np.float32).tiny)[:, None]
        listed = SomePipes(assets, np.flatnonzero(is_listed))
        score = self._score(listed, step, False)
        wanted = listed.only(score > 0)
        places, sizes = in_order(wanted, score[score > 0], self.size(wanted, step), len(size))
        return places, sizes, lowest <= 0


def _reached_by(score: np.ndarray, count: np.ndarray) -> np.ndarray:
    """A score that about so many pipes reach in each replicate, from a systematic sample."""
    stride = max(int(min(count.max(), score.shape[1]) // _SAMPLED), 1)
    sample, most = score[:, ::stride], int(count.max() // stride) + 1
    if most < sample.shape[1]:
        sample = np.partition(sample, -most, axis=1)[:, -most:]
    sample = np.sort(sample, axis=1)
    place = sample.shape[1] - 1 - (count // stride).astype(int)
    return np.where(place >= 0, sample[np.arange(len(sample)), np.maximum(place, 0)], 0)


def in_order(
    some: SomePipes, score: np.ndarray, size: np.ndarray, replicates: int
) -> tuple[np.ndarray, np.ndarray]:
    """Places and sizes as (replicate, rank), by falling score. Short rows end in NaN sizes."""
    counts = np.bincount(some.replicate, minlength=replicates)
    is_filled = np.arange(counts.max(initial=1)) < counts[:, None]
    negated = np.full(is_filled.shape, np.inf, np.float32)
    negated[is_filled] = -score
    order = np.argsort(negated, axis=1) + (np.cumsum(counts) - counts)[:, None]
    order[~is_filled] = len(some)
    return np.append(some.places, -1)[order], np.append(size, np.nan)[order]
