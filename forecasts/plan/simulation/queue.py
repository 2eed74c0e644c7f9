"""Fill a year's limit with the pipes of highest score, in many futures at once.

Few pipes change from one year to the next. So every pipe is scored only now and then, and again
when it breaks or is worked on. Those rough scores give a shortlist, which is scored exactly.
"""

from collections.abc import Callable

import numpy as np

from pipefit.forecasts.plan.assets import Assets
from pipefit.forecasts.plan.simulation.cells import Cells, EveryPipe, SomePipes

Score = Callable[[Cells, int, bool], np.ndarray]
"""Of some cells in a step. The flag asks for a rough one, which errs towards wanting a pipe."""
Size = Callable[[Cells, int], np.ndarray]
_ROUGH_YEARS, _PASSES = 5, 3
_SHORTLIST = 2.5
"""Times the pipes that are likely to be taken."""
_SAMPLED = 24
"""Of the shortlist, when its lowest score is found from a sample."""
_SLACK = 1 + 1e-9
"""Lets five lengths of 1 km fill a limit of 5 km, whatever the rounding."""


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
        """Each future has its own limit. No score of zero or less is taken.

        A pipe that does not fit in what is left is passed over for smaller ones.
        """
        taken, reach = [np.zeros(0, int)], _SHORTLIST
        while (waiting := limit > 0).any():
            places, sizes, is_whole = self._shortlist(reach * limit, step)
            fitting = np.where(sizes < _SLACK * limit[:, None], sizes, 0).sum(1)
            is_enough = waiting & (is_whole | (fitting > 1.4 * limit))
            chosen = in_turn(sizes, limit) & is_enough[:, None]
            taken.append(places[chosen])
            self._usual_size = sizes[chosen].mean() if chosen.any() else self._usual_size
            limit, reach = np.where(is_enough, 0, limit), 3 * reach
        return SomePipes(self._assets, np.concatenate(taken))

    def _shortlist(self, size: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Places and sizes (future, turn), and whether each future's has every wanted pipe."""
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
        return *in_order(wanted, score[score > 0], self.size(wanted, step), len(size)), lowest <= 0


def _reached_by(score: np.ndarray, count: np.ndarray) -> np.ndarray:
    """A score that about so many pipes reach in each future."""
    stride = max(int(min(count.max(), score.shape[1]) // _SAMPLED), 1)
    sample, most = score[:, ::stride], int(count.max() // stride) + 1
    if most < sample.shape[1]:
        sample = np.partition(sample, -most, axis=1)[:, -most:]
    sample = np.sort(sample, axis=1)
    place = sample.shape[1] - 1 - (count // stride).astype(int)
    return np.where(place >= 0, sample[np.arange(len(sample)), np.maximum(place, 0)], 0)


def in_order(
    some: SomePipes, score: np.ndarray, size: np.ndarray, futures: int
) -> tuple[np.ndarray, np.ndarray]:
    """Places and sizes as (future, turn), by falling score. Rows are filled out with infinity."""
    counts = np.bincount(some.future, minlength=futures)
    is_filled = np.arange(counts.max(initial=1)) < counts[:, None]
    negated = np.full(is_filled.shape, np.inf, np.float32)
    negated[is_filled] = -score
    order = np.argsort(negated, axis=1) + (np.cumsum(counts) - counts)[:, None]
    order[~is_filled] = len(some)
    return np.append(some.places, -1)[order], np.append(size, np.inf)[order]


def in_turn(sizes: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    """Which of the sizes, in order along the last axis, are taken."""
    taken, left = np.zeros(sizes.shape, bool), np.asarray(limit)[..., None] * _SLACK
    for _ in range(_PASSES):
        waiting = ~taken & (sizes < left)
        now = waiting & (np.where(waiting, sizes, 0).cumsum(-1) < left)
        taken, left = taken | now, left - np.where(now, sizes, 0).sum(-1, keepdims=True)
    return taken
