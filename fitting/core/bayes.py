"""Sample a problem with nutpie's NUTS, check the chains, and try again more carefully if needed."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from pipefit.fitting.core import compat, compiled, ml
from pipefit.fitting.core.optimise import Surface
from pipefit.fitting.core.problem import Estimate, Problem

CHAINS = 4
R_HAT, EFFECTIVE_DRAWS = 1.01, 400
ATTEMPTS = (
    {"target_accept": 0.9, "tune": 400, "thin": 1},
    {"target_accept": 0.99, "tune": 1000, "thin": 3},
)
T = TypeVar("T")


def sound(diagnostics: dict[str, float]) -> bool:
    return (
        diagnostics["r_hat"] <= R_HAT
        and diagnostics["ess"] >= EFFECTIVE_DRAWS
        and diagnostics["divergences"] == 0
    )


def estimate(
    problem: Problem,
    rng: np.random.Generator,
    draws: int,
    announce: compiled.Announce = lambda _: None,
) -> Estimate:
    surface = Surface(problem, posterior=True)
    centre, _ = surface.mode()
    root = surface.root_covariance(centre, problem.free)
    # At a kink or a saddle the curvature can claim far more spread than the prior allows.
    root /= np.maximum(np.sqrt((root**2).sum(1)) / (3 * problem.prior_sd), 1)[:, None]
    model = compiled.prepare(problem, centre, root, announce)

    def attempt(**settings: float) -> tuple[np.ndarray, np.ndarray, int]:
        trace, divergences = run_chains(model, rng, draws, **settings)
        theta = centre + trace["z"][..., : root.shape[1]] @ root.T
        return theta, np.moveaxis(theta[..., problem.free], -1, 0), divergences

    theta, diagnostics = until_sound(attempt, ATTEMPTS)
    loose = ml.undetermined(problem, theta.std((0, 1)))
    median = np.median(theta, (0, 1))
    return Estimate(problem, median, median, theta, loose, diagnostics=diagnostics)


def until_sound(
    attempt: Callable[..., tuple[T, np.ndarray, int]], attempts: Sequence[Mapping[str, float]]
) -> tuple[T, dict[str, float]]:
    """`attempt(**settings)` gives a result, its (quantity, chain, draw) and its divergences."""
    divergences = 0
    for number, settings in enumerate(attempts, 1):
        if not divergences:  # Longer chains mend slow mixing; only divergences need smaller steps.
            settings = {**settings, "target_accept": attempts[0]["target_accept"]}
        result, watched, divergences = attempt(**settings)
        r_hat, ess = np.transpose([compat.convergence(chains) for chains in watched])
        diagnostics = {
            "r_hat": float(np.nan_to_num(r_hat, nan=99, posinf=99).max()),
            "ess": float(np.nan_to_num(ess).min()),
            "divergences": divergences,
            "attempts": number,
            "draws": watched[0].size,
        }
        if sound(diagnostics):
            break
    return result, diagnostics


def run_chains(
    model: object,
    rng: np.random.Generator,
    draws: int,
    target_accept: float,
    tune: float,
    thin: float,
) -> tuple[dict[str, np.ndarray], int]:
    """Each variable over (chain, draw, ...), with `draws` in all; and the divergences."""
    import nutpie

    # The chains already fill the cores; BLAS threads inside them would only fight each other.
    with threadpool_limits(1, "blas"):
        running = nutpie.sample(
            model,
            draws=draws // CHAINS * int(thin),
            tune=int(tune),
            chains=CHAINS,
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
    kept = {name: v.to_numpy()[:, :: int(thin)] for name, v in trace.posterior.data_vars.items()}
    return kept, int(trace.sample_stats["diverging"].to_numpy().sum())
