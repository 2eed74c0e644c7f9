"""The groups that ArviZ reads beside the posterior, kept to a sensible size."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pipefit.fitting.summary import bounds, chunks, thinned

Groups = Mapping[str, xr.Dataset]
PRIOR_DRAWS, MOST_OBSERVATIONS = 500, 1000
_REPLICATES, _LOO_DRAWS, _WHOLE_CELLS = 200, 1000, 400_000


def blocks(weight: np.ndarray) -> sparse.csr_array:
    """(row, observation): a row of weight w is w observations, and many are dealt into blocks.

    Leaving out a block stands for leaving out one observation, as far as comparing models goes.
    """
    pieces = np.clip(np.ceil(weight), 1, MOST_OBSERVATIONS).astype(int)
    row = np.repeat(np.arange(len(weight)), pieces)
    places = row, np.arange(len(row)) % MOST_OBSERVATIONS
    return sparse.csr_array(((weight / pieces)[row], places))


def log_likelihood(
    name: str,
    of_rows: Callable[[np.ndarray], np.ndarray],
    weight: np.ndarray,
    shape: tuple[int, ...],
    most: int = _LOO_DRAWS,
) -> xr.Dataset:
    """`of_rows` gives (draw, row) for some of the draws, whose `shape` is (chain, draw)."""
    to_blocks = blocks(weight)
    every = shape[0] * shape[1]
    count = every if every * len(weight) <= _WHOLE_CELLS else most
    count = count if count * to_blocks.shape[1] <= _WHOLE_CELLS else most
    return _over_draws(name, lambda some: of_rows(some) @ to_blocks, shape, count, len(weight))


def replicates(
    name: str, simulate: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...], width: int
) -> xr.Dataset:
    return _over_draws(name, simulate, shape, _REPLICATES, width)


def _over_draws(
    name: str,
    compute: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, ...],
    count: int,
    width: int,
) -> xr.Dataset:
    chains, length = shape
    kept = thinned(length, max(count // chains, 1))
    chosen = (np.arange(chains)[:, None] * length + kept).ravel()
    values = np.vstack([compute(chosen[part]) for part in chunks(len(chosen), width, 500_000)])
    values = np.clip(values, -1e38, 1e38).astype(np.float32).reshape(chains, len(kept), -1)
    coords = {"chain": range(chains), "draw": kept, "observation": range(values.shape[-1])}
    return xr.Dataset({name: (list(coords), values)}, coords)


def observed(name: str, values: np.ndarray) -> xr.Dataset:
    coords = {"observation": range(len(values))}
    return xr.Dataset({name: ("observation", np.asarray(values, np.float32))}, coords)


def prior_prediction(
    analysis: str, quantity: str, seen: float, draws: np.ndarray, interval: float
) -> pd.DataFrame:
    """A row of the table in `pipefit check`."""
    lower, upper = bounds(draws, interval, whole=True)
    row = {"analysis": analysis, "quantity": quantity, "observed": float(seen)}
    return pd.DataFrame([row | {"median": np.median(draws), "lower": lower, "upper": upper}])
