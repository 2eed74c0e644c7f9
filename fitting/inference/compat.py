"""All that differs between ArviZ 0, which comes with PyMC 5, and ArviZ 1, with PyMC 6."""

import warnings
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr


def old_arviz() -> Any:
    """ArviZ 0, or None where ArviZ 1 is installed."""
    if not version("arviz").startswith("0."):
        return None
    with warnings.catch_warnings():
        # On import it announces ArviZ 1 once a day. pipefit works with both.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)
        import arviz
    return arviz


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """An `InferenceData` for ArviZ 0, and a `DataTree` for ArviZ 1."""
    arviz = old_arviz()
    return arviz.InferenceData(**groups) if arviz else xr.DataTree.from_dict(dict(groups))


def group_of(data: Any, name: str) -> xr.Dataset | None:
    """One group of either container."""
    contents = getattr(data, name, None)
    return contents.to_dataset() if isinstance(contents, xr.DataTree) else contents


def convergence(chains: np.ndarray) -> tuple[float, float]:
    """R-hat, and the lesser of the bulk and tail effective sample sizes, of (chain, draw)."""
    library = old_arviz() or _array_stats()
    if not np.ptp(chains, axis=1).all():  # A chain that never moved.
        return np.inf, 0.0
    tail = library.ess(chains, method="tail", prob=(0.05, 0.95))
    halves = chains if len(chains) > 1 else np.array(np.split(chains[0, chains.size % 2 :], 2))
    with np.errstate(invalid="ignore", divide="ignore"):  # Half-stuck chains give NaN: a failure.
        return float(library.rhat(halves)), float(min(library.ess(chains, method="bulk"), tail))


def leave_one_out_weights(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pareto-smoothed log weights and Pareto k, from (observation, draw)."""
    if arviz := old_arviz():
        return arviz.psislw(-log_likelihood)
    return _array_stats().psislw(log_likelihood)  # This one negates its input itself.


def _array_stats() -> Any:
    from arviz_stats.base import array_stats

    return array_stats
