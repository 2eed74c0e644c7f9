"""Fill a year's limit with the pipes of highest score, in many futures at once."""

import numpy as np

_PASSES = 3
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
    futures, pipes = score.shape
    size, rows = np.broadcast_to(size, score.shape), np.arange(futures)[:, None]
    count = int(2.5 * limit / max(size[0].mean(), 1e-300)) + 32
    while True:
        best = _best(score, min(count, pipes))
        wanted = score[rows, best] > 0
        sizes = np.where(wanted, size[rows, best], np.inf)
        enough = np.where(sizes <= limit, sizes, 0).sum(1) > 1.25 * limit
        if count >= pipes or (enough | ~wanted[:, -1]).all():
            return (rows * pipes + best)[in_turn(sizes, limit)]
        count *= 3


def _best(score: np.ndarray, count: int) -> np.ndarray:
    """(future, count): pipes by falling score."""
    top = np.argpartition(score, -count, axis=1)[:, -count:]
    order = np.argsort(-np.take_along_axis(score, top, 1), axis=1)
    return np.take_along_axis(top, order, 1)


def in_turn(sizes: np.ndarray, limit: float) -> np.ndarray:
    """Which of the sizes, in order along the last axis, are taken."""
    taken, left = np.zeros(sizes.shape, bool), np.full((*sizes.shape[:-1], 1), limit * _SLACK)
    for _ in range(_PASSES):
        waiting = ~taken & (sizes <= left)
        now = waiting & (np.where(waiting, sizes, 0).cumsum(-1) <= left)
        taken, left = taken | now, left - np.where(now, sizes, 0).sum(-1, keepdims=True)
    return taken
