"""Sample a problem with nutpie's NUTS, check the chains, and try again more carefully if needed."""

import numpy as np
from threadpoolctl import threadpool_limits

from pipefit.fitting.core import compat, compiled, ml
from pipefit.fitting.core.namespaces import NUMPY
from pipefit.fitting.core.optimise import Surface
from pipefit.fitting.core.problem import Estimate, Problem

CHAINS = 4
R_HAT, EFFECTIVE_DRAWS = 1.01, 400
_USUAL_ACCEPT = 0.9
ATTEMPTS = (
    {"target_accept": _USUAL_ACCEPT, "tune": 400, "thin": 1},
    {"target_accept": 0.99, "tune": 1000, "thin": 3},
)
_LIGHT_ATTEMPT = {"target_accept": 0.8, "tune": 200, "thin": 1}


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
    surface = Surface(problem, warped=True)
    centre, _ = surface.mode()
    root = surface.root_covariance(centre, problem.free)
    # At a kink or a saddle the curvature can claim far more spread than the prior allows.
    root /= np.maximum(np.sqrt((root**2).sum(1)) / (3 * problem.prior_sd), 1)[:, None]
    if problem.model.compiled:
        model, cores, attempts = compiled.prepare(problem, centre, root, announce), None, ATTEMPTS
    else:  # Each step is dear, and chains side by side would only queue for Python's lock.
        model, cores = _uncompiled(surface, centre, root), 1
        attempts = (_LIGHT_ATTEMPT, ATTEMPTS[-1])

    divergences = 0
    for attempt, settings in enumerate(attempts, 1):
        if not divergences:  # Longer chains mend slow mixing; only divergences need smaller steps.
            settings = settings | {"target_accept": min(settings["target_accept"], _USUAL_ACCEPT)}
        z, divergences = _run(model, cores, rng, draws // CHAINS, **settings)
        theta, _ = problem.model.warp(
            centre + z[..., : root.shape[1]] @ root.T, problem.data, NUMPY
        )
        r_hat, ess = np.transpose(
            [compat.convergence(theta[..., i]) for i in np.flatnonzero(problem.free)]
        )
        diagnostics = {
            "r_hat": float(np.nan_to_num(r_hat, nan=99, posinf=99).max()),
            "ess": float(np.nan_to_num(ess).min()),
            "divergences": divergences,
            "attempts": attempt,
        }
        if sound(diagnostics):
            break

    loose = ml.undetermined(problem, theta.std((0, 1)))
    median = np.median(theta, (0, 1))
    return Estimate(problem, median, median, theta, loose, diagnostics=diagnostics)


def _uncompiled(surface: Surface, centre: np.ndarray, root: np.ndarray) -> object:
    """A model for nutpie that calls NumPy at `centre + root @ z`."""
    from nutpie.compiled_pyfunc import from_pyfunc

    size = root.shape[1]
    return from_pyfunc(
        size,
        lambda: lambda z: surface.slope(centre + root @ z, root.T),
        lambda *_: lambda z: {"z": np.array(z)},
        [np.dtype(float)],
        [(size,)],
        ["z"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-1, 1, size),
    )


def _run(
    model: object,
    cores: int | None,
    rng: np.random.Generator,
    draws: int,
    target_accept: float,
    tune: float,
    thin: float,
) -> tuple[np.ndarray, int]:
    import nutpie

    # The chains already fill the cores; BLAS threads inside them would only fight each other.
    with threadpool_limits(1, "blas"):
        running = nutpie.sample(
            model,
            draws=draws * int(thin),
            tune=int(tune),
            chains=CHAINS,
            cores=cores,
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
    z = trace.posterior["z"].to_numpy()[:, :: int(thin)]
    return z, int(trace.sample_stats["diverging"].to_numpy().sum())
