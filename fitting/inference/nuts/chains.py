"""Run nutpie's NUTS on a log density, check the chains, and try again more carefully if needed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pipefit.fitting.inference import compat

CHAINS = 4
R_HAT, EFFECTIVE_DRAWS = 1.01, 400
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
"""nutpie's names, and ArviZ's."""


class Attempt(NamedTuple):
    target_accept: float
    tune: int
    thin: int


FIRST = Attempt(0.95, tune=200, thin=1)
LONGER = Attempt(0.95, tune=600, thin=2)
"""Longer chains mend slow mixing."""
FINER = Attempt(0.99, tune=600, thin=2)
"""Only divergences need smaller steps."""


class Compiled(NamedTuple):
    """A model for nutpie, whose one variable is `position`."""

    model: Any
    native: bool
    """It runs with no help from Python, so its chains can use every core."""


class Chains(NamedTuple):
    position: np.ndarray
    """(chain, draw, coordinate)"""
    statistics: xr.Dataset
    divergences: int


def until_sound(
    compiled: Compiled,
    watched: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
    draws: int,
) -> tuple[Chains, dict[str, float]]:
    """`watched` gives the (quantity, chain, draw) on which positions are judged."""
    chains = _run(compiled, rng, draws, FIRST)
    measures = diagnostics(watched(chains.position), chains.divergences)
    if sound(measures):
        return chains, measures
    chains = _run(compiled, rng, draws, FINER if chains.divergences else LONGER)
    return chains, diagnostics(watched(chains.position), chains.divergences) | {"attempts": 2}


def diagnostics(watched: np.ndarray, divergences: int) -> dict[str, float]:
    r_hat, ess = np.reshape([compat.convergence(chains) for chains in watched], (-1, 2)).T
    draws = watched.shape[1] * watched.shape[2]
    return {
        "r_hat": float(np.nan_to_num(r_hat, nan=99, posinf=99).max(initial=1)),
        "ess": float(np.nan_to_num(ess).min()) if len(ess) else draws,
        "divergences": divergences,
        "attempts": 1,
        "draws": draws,
    }


def sound(measures: dict[str, float]) -> bool:
    return (
        measures["r_hat"] <= R_HAT
        and measures["ess"] >= EFFECTIVE_DRAWS
        and not measures["divergences"]
    )


def _run(
    compiled: Compiled,
    rng: np.random.Generator,
    draws: int,
    attempt: Attempt,
) -> Chains:
    import nutpie

    target_accept, tune, thin = attempt

    # The chains already fill the cores; BLAS threads inside them would only fight each other.
    with threadpool_limits(1, "blas"):
        running = nutpie.sample(
            compiled.model,
            draws=draws // CHAINS * thin,
            tune=tune,
            chains=CHAINS,
            cores=None if compiled.native else 1,
            seed=int(rng.integers(1, 2**31)),
            target_accept=target_accept,
            save_warmup=False,
            progress_bar=False,
            # Blocking, nutpie answers Ctrl-C with half a trace as if it were whole.
            blocking=False,
        )
        try:
            trace = running.wait()
        except BaseException:
            running.cancel()
            raise
    stats = trace.sample_stats
    kept = {
        ours: (("chain", "draw"), stats[theirs].to_numpy()[:, ::thin])
        for theirs, ours in _STATISTICS.items()
        if theirs in stats
    }
    position = trace.posterior["position"].to_numpy()[:, ::thin]
    return Chains(position, xr.Dataset(kept), int(stats["diverging"].to_numpy().sum()))
