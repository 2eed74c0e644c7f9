"""Fill a year's limit with the pipes of highest score, in many futures at once."""

import numpy as np

_PASSES, _SAMPLED = 3, 5
_SLACK = 1 + 1e-12
"""Lets five lengths of 1 km fill a limit of 5 km, whatever the rounding."""


def fill(score: np.ndarray, size: np.ndarray, limit: float) -> np.ndarray:
    """The places, counted through (future, pipe), of those taken. No score of zero or less is.

    A pipe that does not fit in what is left is passed over, and smaller ones after it are taken.
    """
    if np.isinf(limit):
        return np.flatnonzero(score > 0)
    if limit <= 0:
        return np.zeros(0, int)
    size, rows = np.broadcast_to(size, score.shape), np.arange(len(score))[:, None]
    count = int(2 * limit / max(size[0].mean(), 1e-300)) + 32
    while True:
        lowest = _roughly_ranked(score, count)
        best = _at_or_above(score, lowest)
        sizes = np.where(best >= 0, size[rows, best], np.inf)
        enough = np.where(sizes <= limit, sizes, 0).sum(1) > 1.25 * limit
        if (enough | (lowest <= 0)).all():
            return (rows * score.shape[1] + best)[in_turn(sizes, limit)]
        count *= 3


def _roughly_ranked(score: np.ndarray, rank: int) -> np.ndarray:
    """A score that about `rank` pipes reach in each future. A sample finds it sooner."""
    sample, rank = score[:, ::_SAMPLED], rank // _SAMPLED
    if rank >= sample.shape[1]:
        return np.zeros(len(score), score.dtype)
    return np.partition(sample, -rank, axis=1)[:, -rank]


def _at_or_above(score: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    """(future, turn): those pipes by falling score, and then −1."""
    places = np.flatnonzero(score >= np.maximum(lowest[:, None], np.finfo(score.dtype).tiny))
    future, pipe = np.divmod(places, score.shape[1])
    turn = np.arange(len(places)) - np.searchsorted(future, future)
    shape = len(score), turn.max(initial=0) + 1
    pipes, scores = np.full(shape, -1), np.zeros(shape, score.dtype)
    pipes[future, turn], scores[future, turn] = pipe, score.ravel()[places]
    return np.take_along_axis(pipes, np.argsort(-scores, axis=1), 1)


def in_turn(sizes: np.ndarray, limit: float) -> np.ndarray:
    """Which of the sizes, in order along the last axis, are taken."""
    taken, left = np.zeros(sizes.shape, bool), np.full((*sizes.shape[:-1], 1), limit * _SLACK)
    for _ in range(_PASSES):
        waiting = ~taken & (sizes <= left)
        now = waiting & (np.where(waiting, sizes, 0).cumsum(-1) <= left)
        taken, left = taken | now, left - np.where(now, sizes, 0).sum(-1, keepdims=True)
    return taken
