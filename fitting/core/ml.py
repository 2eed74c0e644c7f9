"""Maximum likelihood: the estimate, profile intervals, and draws that stand for its uncertainty.

Draws are normal on the unbounded scale, with the curvature at the maximum. A spread coordinate
follows its own likelihood, since it often lies against zero.
"""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import ndtri

from pipefit.fitting.core.optimise import Surface
from pipefit.fitting.core.problem import Estimate, Problem

_UNDETERMINED = 0.7
"""A coordinate counts as undetermined above this ratio of posterior to prior spread."""


def estimate(problem: Problem, rng: np.random.Generator, draws: int, interval: float) -> Estimate:
    surface = Surface(problem)
    theta, _ = surface.mode()
    z = _critical_value(problem, interval)
    ends = {
        c.name: surface.profile_ends(theta, i, z)
        for i, c in enumerate(problem.coordinates)
        if c.free and not c.penalised and c.shape != "smooth"
    }
    reach = np.array([np.ptp(ends[n][0]) / (2 * z) if n in ends else 0 for n in problem.names])
    loose = undetermined(problem, reach * _UNDETERMINED)
    unbounded = [c.name for c in problem.coordinates if c.name in loose and not c.penalised]
    for name in set(unbounded) - set(ends):
        ends[name] = surface.profile_ends(theta, problem.names.index(name), z)

    # Draws along a direction with no bound would be meaningless, so the prior bounds those.
    held = Surface(problem.changed(unbounded, penalised=True))
    centre = held.mode()[0] if unbounded else theta
    return Estimate(
        problem,
        theta,
        centre,
        _draw(held, centre, rng, draws)[None],
        loose,
        limits={name: (float(low), float(high)) for name, ((low, high), _) in ends.items()},
        extremes=np.vstack([theta, *(ends[name][1] for name in unbounded)]),
    )


def laplace(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mode and a root of its covariance."""
    surface = Surface(problem.penalised())
    theta, _ = surface.mode()
    return theta, surface.root_covariance(theta, problem.free)


def undetermined(problem: Problem, spread: np.ndarray) -> tuple[str, ...]:
    """Coordinates on which the problem's own data say less than the default prior does.

    Curvature at the mode can miss a flat stretch further out, so an estimator adds the `spread`
    that it found.
    """
    own = problem.unpooled()
    own = replace(
        own, coordinates=tuple(replace(c, sd=max(c.sd, c.usual_sd)) for c in own.coordinates)
    )
    ratio = np.maximum(np.sqrt((laplace(own)[1] ** 2).sum(1)), spread) / own.prior_sd
    return tuple(
        c.name
        for c, r in zip(own.coordinates, ratio, strict=True)
        if c.free and c.shape != "spread" and r > _UNDETERMINED
    )


def _freedom(problem: Problem) -> float | None:
    """Degrees of freedom left for the scatter."""
    if problem.scatter_from is None:
        return None
    spent = sum(c.free and not c.penalised for c in problem.coordinates) - 1
    return max(problem.scatter_from - max(spent, 0), 2)


def _inflation(problem: Problem) -> float:
    """Maximum likelihood understates scatter by the share of the data that the fit used up."""
    freedom = _freedom(problem)
    return float(np.sqrt(max(1, (problem.scatter_from or 0) / freedom))) if freedom else 1.0


def _critical_value(problem: Problem, interval: float) -> float:
    return float(stats.t.ppf(0.5 + interval / 2, _freedom(problem) or np.inf) * _inflation(problem))


def _draw(surface: Surface, top: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
    problem = surface.problem
    shapes = np.array([c.shape for c in problem.coordinates])
    spread = problem.free & (shapes == "spread")
    smooth = problem.free & ~spread

    # Sobol points make the quantiles of the draws far steadier than random ones would.
    sobol = stats.qmc.Sobol(len(top) + 1, rng=rng).random_base2(int(np.ceil(np.log2(count))))
    u = np.clip(rng.permutation(sobol[:count]), 1e-9, 1 - 1e-9)
    z = ndtri(u[:, 1:])
    if freedom := _freedom(problem):
        z *= _inflation(problem) * np.sqrt(freedom / stats.chi2.ppf(u[:, :1], freedom))

    draws = top + z[:, smooth] @ surface.root_covariance(top, smooth).T
    if problem.penalty_weight[smooth].all() and not freedom:
        draws = _resampled(surface, draws, z[:, smooth], rng)
    for i in np.flatnonzero(spread).tolist():
        draws[:, i] = _invert_likelihood(surface, top, i, ndtri(u[:, 1 + i]))
        draws[:, i] += np.log(_inflation(problem))
    return draws


def _resampled(
    surface: Surface, draws: np.ndarray, z: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Importance resampling, for thin data: no breaks rule out high rates as no normal can."""
    log_weight = surface(draws) + 0.5 * (z**2).sum(1)
    weight = np.exp(log_weight - log_weight.max())
    weight = np.minimum(weight, weight.mean() * np.sqrt(len(weight)))
    return rng.choice(draws, len(draws), p=weight / weight.sum())


def _invert_likelihood(surface: Surface, top: np.ndarray, index: int, z: np.ndarray) -> np.ndarray:
    """The values of one coordinate at which the signed root of the deviance equals `z`."""
    grid = np.tile(top, (200, 1))
    grid[:, index] = np.linspace(surface.bounds[index, 0], surface.bounds[index, 1], len(grid))
    fall = np.maximum(surface(top) - surface(grid), 0)
    signed = np.maximum.accumulate(np.sign(grid[:, index] - top[index]) * np.sqrt(2 * fall))
    return np.interp(z, signed, grid[:, index])


def borrowing(problem: Problem) -> Problem:
    """For data too thin for maximum likelihood: keep every prior, and take the mode."""
    return replace(problem.penalised(), scatter_from=None)
