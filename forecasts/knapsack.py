"""The greedy heuristic for the 0-1 knapsack problem, by which every yearly limit is spent.

Go down the items in order of priority. Take each that fits in what is left, and skip the others:

    take item i  if  size_i ≤ limit − Σ(sizes of the items taken before it)

One cumulative sum takes a whole run of items, in many replicates at once. The run ends at the
first item that would have fitted at its start and does not fit at its own turn. The search stops
after `PASSES` such runs, by when little of the limit is left.
"""

import numpy as np

PASSES = 3
TOLERANCE = 1e-9
"""Lets three lengths of 0.1 km fill a limit of 0.3 km, though their rounded sum exceeds it."""


def greedy_fill(
    sizes: np.ndarray, limit: np.ndarray | float, tolerance: float = TOLERANCE
) -> np.ndarray:
    """Which items are taken. They lie in order along the last axis, and a NaN is no item.

    Each row has its own `limit`, which it may exceed by the share `tolerance`. A limit that is
    used up takes nothing, not even an item of no size.
    """
    taken = np.zeros(sizes.shape, bool)
    left = np.asarray(limit)[..., None] * (1 + tolerance)
    for _ in range(PASSES):
        candidates = ~taken & (sizes <= np.where(left > 0, left, -np.inf))
        run = candidates & (np.where(candidates, sizes, 0).cumsum(-1) <= left)
        taken |= run
        left = left - np.where(run, sizes, 0).sum(-1, keepdims=True)
    return taken
