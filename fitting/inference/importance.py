"""Draws that follow a regression's likelihood itself, by importance resampling.

They are those of a posterior that is flat in each location, slope and ln spread, bar the priors
that the problem keeps. For a complete sample its intervals are exact confidence intervals. For a
few failures among many survivors the exact ones come with a further 1/spread, so that factor is
raised to the share censored. The draws then agree with the profile likelihood, as no normal does.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from pipefit.fitting.inference.maximum import Maximum
from pipefit.fitting.inference.priors import SCORES
from pipefit.fitting.inference.warp import Warp

_CHEAP_CELLS, _AFFORDABLE_CELLS = 2_000_000, 200_000_000
_TAILS = 0.3
"""Proposals are sinh(a·z)/a with this a, as a likelihood's tails are longer than a normal's."""
_ENOUGH, _TOO_FEW = 0.5, 0.1
"""Effective draws, as a share of those wanted."""


class Form(NamedTuple):
    least_squares: bool = False
    """The rows are exact and normal, for which the proposal is exact too."""
    censored: np.ndarray | float = 0.0
    """The share of each group's rows that have one limit only."""


_PLAIN = Form()


class Resampled(NamedTuple):
    draws: np.ndarray
    rough: bool
    """No proposal came close to the likelihood, so the draws may misstate it."""


def draw(top: Maximum, rng: np.random.Generator, count: int, form: Form = _PLAIN) -> Resampled:
    size, rows = int(top.problem.free.sum()), len(top.problem.regression.weight)
    if not size:
        return Resampled(np.tile(top.theta, (count, 1)), False)
    proposal = _Proposal(top, form)
    probes = 2.5 * np.vstack([np.eye(size), -np.eye(size)])
    if count * rows > _CHEAP_CELLS and np.ptp(proposal.weighed(probes, 0)[1]) < 0.15:
        return Resampled(proposal(_normals(rng, count, size), 0)[0], False)  # Ample data.

    normals = _normals(rng, count, size)
    draws, log_weight = proposal.weighed(normals, 0 if form.least_squares else _TAILS)
    if _effective(log_weight) < _ENOUGH * count and 8 * count * rows < _AFFORDABLE_CELLS:
        draws, log_weight = proposal.weighed(_normals(rng, 8 * count, size), 1.5 * _TAILS)
    rough = _effective(log_weight) < _TOO_FEW * count
    if rough and top.problem.regression.groups > 1:
        # Many groups' small misfits multiply, though the proposal suits each of them.
        return Resampled(proposal(normals, 0)[0], False)
    total = np.cumsum(np.exp(log_weight - log_weight.max()))
    chosen = np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1])
    return Resampled(draws[rng.permutation(chosen)], bool(rough))


class _Proposal:
    """The normal at the maximum, with each spread skewed and the locations warped to follow it."""

    def __init__(self, top: Maximum, form: Form) -> None:
        self._top, self._power = top, 2 if form.least_squares else 1
        problem, regression, size = top.problem, top.problem.regression, len(top.theta)
        self._tilt = np.zeros(size)
        self._tilt[regression.spreads] = form.censored
        is_spread = np.isin(np.arange(size), np.r_[regression.spreads]) & regression.location_scale
        spreads = np.flatnonzero(problem.free & is_spread)
        order = np.r_[spreads, np.flatnonzero(problem.free & ~is_spread)]
        sd = top.sd[order]
        correlation = top.covariance[np.ix_(order, order)] / np.outer(sd, sd)
        self._root = np.zeros((len(order), size))
        self._root[:, order] = np.linalg.cholesky(correlation + 1e-9 * np.eye(len(sd))).T * sd
        self._warp, self._spread_sd = None, self._root[range(len(spreads)), spreads]
        if len(spreads):
            self._warp = Warp.of(
                regression, top.theta, top.covariance, problem.precision, np.eye(size), np.r_[:size]
            )
            self._spent = (self._warp.to_ln_spread @ self._warp.data_share - self._tilt)[spreads]

    def __call__(self, normals: np.ndarray, tails: float) -> tuple[np.ndarray, np.ndarray]:
        """Draws of theta from standard normals, and their log density up to a constant."""
        skewed = len(self._spread_sd)
        scores, log_density = normals.copy(), -0.5 * (normals[:, skewed:] ** 2).sum(1)
        if tails:
            scores[:, skewed:] = np.sinh(tails * normals[:, skewed:]) / tails
            log_density -= np.log(np.cosh(tails * normals[:, skewed:])).sum(1)
        for j, sd in enumerate(self._spread_sd):
            # A power of 1/spread is gamma, less the degrees of freedom that the locations spend.
            rate = max((self._power * sd) ** -2, 1.0)
            shape = max(rate - self._spent[j] / self._power, rate / 2)
            table = np.log(special.gammaincinv(shape, special.ndtr(SCORES)) / rate)
            ln_gamma = np.interp(normals[:, j], SCORES, table)
            scores[:, j] = -ln_gamma * np.sqrt(rate)
            log_density += shape * ln_gamma - rate * np.expm1(ln_gamma)
        draws = self._top.theta + scores @ self._root
        if self._warp is None:
            return draws, log_density
        draws, jacobian = self._warp(draws)
        return draws, log_density - jacobian

    def weighed(self, normals: np.ndarray, tails: float) -> tuple[np.ndarray, np.ndarray]:
        """The draws and their log weights."""
        draws, log_density = self(normals, tails)
        problem = self._top.problem
        target = problem.regression.log_likelihood(draws) + problem.log_prior(draws)
        return draws, target - draws @ self._tilt - log_density


def _normals(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Sobol points make the quantiles of the draws far steadier than random ones would."""
    points = stats.qmc.Sobol(size, rng=rng).random_base2(int(np.ceil(np.log2(count))))
    return special.ndtri(np.clip(points[rng.permutation(count)], 1e-9, 1 - 1e-9))


def _effective(log_weight: np.ndarray) -> float:
    weight = np.exp(log_weight - log_weight.max())
    return float(weight.sum() ** 2 / (weight**2).sum())
