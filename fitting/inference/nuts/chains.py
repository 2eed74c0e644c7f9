"""The No-U-Turn sampler (NUTS) by nutpie, run again or for longer until its chains converge.

They have converged when R-hat ≤ 1.01, the effective sample size is at least 400, and no transition
has diverged.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from itertools import count, islice
from typing import NamedTuple

import numpy as np
import xarray as xr

from pipefit.datasets.errors import InputError
from pipefit.fitting.inference import compat
from pipefit.fitting.inference.nuts import unpublished
from pipefit.fitting.inference.nuts.compiling import Compiled
from pipefit.fitting.process import cores, one_blas_thread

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
_LOOK_SECONDS = 0.25
_STARTS_TRIED = 200
"""Of these, each chain must have a finite one. nutpie then tries up to 500 for each."""
Report = Callable[[int, int], None]
"""Is told the work done, and the likely whole."""


class Attempt(NamedTuple):
    target_accept: float
    tune: int
    thin: int
    max_tree_depth: int = 10


QUICK = Attempt(0.85, tune=200, thin=1, max_tree_depth=3)
"""For a nearly normal posterior. Seven steps cross it, and eight more would only turn back."""
BRISK = Attempt(0.9, tune=200, thin=1, max_tree_depth=4)
"""For a large one with ridges. Fifteen steps give nearly the effective draws of twenty-five."""
USUAL = Attempt(0.95, tune=200, thin=1)
FINER = Attempt(0.99, tune=600, thin=2)
"""Only divergences need smaller steps, and so a fresh start."""


class Chains(NamedTuple):
    position: np.ndarray
    """(chain, draw, coordinate)"""
    statistics: xr.Dataset
    divergences: int

    def thinned(self, thin: int) -> "Chains":
        every = slice(None, None, thin)
        return Chains(self.position[:, every], self.statistics.isel(draw=every), self.divergences)

    def then(self, later: "Chains") -> "Chains":
        return Chains(
            np.concatenate([self.position, later.position], axis=1),
            xr.concat([self.statistics, later.statistics], "draw"),
            self.divergences + later.divergences,
        )


def until_converged(
    compiled: Compiled,
    watched: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
    draws: int,
    report: Report,
    first_attempt: Attempt | None = None,
) -> tuple[Chains, dict[str, float]]:
    """`watched` gives the (quantity, chain, draw) on which positions are judged."""
    run = partial(_run, compiled, rng, draws, report)
    for number, attempt in enumerate(filter(None, [first_attempt, USUAL, FINER]), 1):
        chains = run(attempt)
        measures = diagnostics(watched(chains.position), chains.divergences)
        if not (has_converged(measures) or chains.divergences or attempt.thin > 1):
            # The chains are only short. Each gets as many draws again, and every other is kept.
            chains = chains.then(run(attempt._replace(max_tree_depth=10), chains)).thinned(2)
            measures = diagnostics(watched(chains.position), chains.divergences) | {"extended": 1}
        measures["attempts"] = number
        if not chains.divergences:
            break
    return chains, measures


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


def has_converged(measures: dict[str, float]) -> bool:
    return (
        measures["r_hat"] <= R_HAT
        and measures["ess"] >= EFFECTIVE_DRAWS
        and not measures["divergences"]
    )


def _run(
    compiled: Compiled,
    rng: np.random.Generator,
    draws: int,
    report: Report,
    attempt: Attempt,
    after: Chains | None = None,
) -> Chains:
    """With `after`, the chains tune again from where those ended, as nutpie cannot resume."""
    import nutpie

    (target_accept, tune, thin, max_tree_depth), size = attempt, compiled.size
    # nutpie maps each draw once, tuning included, which counts them under any of its versions.
    counter, done, total = count(1), [0], CHAINS * (tune + draws // CHAINS * thin)

    def as_drawn(at: np.ndarray) -> dict[str, np.ndarray]:
        done[0] = next(counter)
        return {"position": at}

    def start(seed: int) -> np.ndarray:
        own = np.random.default_rng(seed)
        return own.choice(after.position[:, -1]) if after else own.uniform(-1, 1, size)

    _refuse_unless_finite(compiled, map(start, range(_STARTS_TRIED)))
    model = unpublished.nutpie_model(size, compiled.for_a_chain, as_drawn, start)
    report(0, total)
    # The chains already fill the cores; BLAS threads inside them would only fight each other.
    with one_blas_thread():
        running = nutpie.sample(
            model,
            draws=draws // CHAINS * thin,
            tune=tune,
            chains=CHAINS,
            cores=min(cores(), CHAINS) if compiled.uses_every_core else 1,
            seed=int(rng.integers(1, 2**31)),
            target_accept=target_accept,
            maxdepth=max_tree_depth,
            save_warmup=False,
            progress_bar=False,
            # Blocking, nutpie answers Ctrl-C with half a trace as if it were whole.
            blocking=False,
        )
        try:
            trace = None
            while trace is None:
                report(min(max(done[0], 1), total - 1), total)
                with suppress(TimeoutError):
                    trace = running.wait(timeout=_LOOK_SECONDS)
        except BaseException:
            running.cancel()
            raise
    report(total, total)
    stats = trace.sample_stats
    kept = {
        ours: (("chain", "draw"), stats[theirs].to_numpy())
        for theirs, ours in _STATISTICS.items()
        if theirs in stats
    }
    position, divergences = trace.posterior["position"], stats["diverging"].to_numpy().sum()
    return Chains(position.to_numpy(), xr.Dataset(kept), int(divergences)).thinned(thin)


def _refuse_unless_finite(compiled: Compiled, starts: Iterable[np.ndarray]) -> None:
    """nutpie would fail with a Rust backtrace, and leave its threads still searching."""
    with_gradient = compiled.for_a_chain()
    finite = (at for at in starts if np.isfinite(np.append(*with_gradient(at))).all())
    if len(list(islice(finite, CHAINS))) < CHAINS:
        raise InputError(
            "The sampler found no starting point at which the model's log density and its gradient "
            "are finite. If you wrote a term, check that its formula is finite for every pipe and "
            "year, and for all the values that its priors allow. Otherwise check that the priors "
            "do not rule out the records."
        )
