"""Random walks as sums of fixed shapes."""

import numpy as np


def walk_shapes(times: np.ndarray, at: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(at, shape): a random walk through `times` is these shapes times independent normals.

    The walk gains a variance of 1 in a unit of time, runs straight between `times`, and is centred
    on its weighted mean. The shapes are its principal components, from smooth to ragged.
    """
    gaps = np.diff(times)
    ramps = np.clip((at[:, None] - times[:-1]) / gaps, 0, 1) * np.sqrt(gaps)
    ramps -= np.average(ramps, axis=0, weights=weights)
    _, size, directions = np.linalg.svd(ramps, full_matrices=False)
    shapes = ramps @ directions[size > 1e-9].T
    return shapes * np.where(shapes[0] < 0, -1, 1)
