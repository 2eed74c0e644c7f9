"""Maximum likelihood for a hierarchy, with its effects integrated out by Laplace's method.

Two searches alternate: for the mode of the coefficients given the scales, and for the scales that
maximise the marginal likelihood. Draws come from a mixture of normals over the scales, since a
forecast depends as much on how far a level may wander as on where it now is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import optimize, sparse, stats

from pipefit.fitting.inference import heavy_tail, importance
from pipefit.fitting.inference.gaussian import Conditioned, Gaussian, Information
from pipefit.fitting.inference.hierarchy import Draws, Hierarchy, Values

_ROUNDS, _SETTLED = 12, 0.05
_DROPPED, _PINNED = 1e-7, 1e8
"""Factors on a prior's precision."""
_SCALE_RANGE = (-9.0, 1.6)
_SCALE_POINTS, _PAIRS, _MANY = 64, 24, 10


class Likelihood(Protocol):
    """Derivatives are by the hierarchy's values, end to end."""

    scale: str | None
    """The one scale, if any, on which the likelihood itself depends."""

    def log_likelihood_and_gradient(self, values: Values) -> tuple[float, np.ndarray]: ...

    def information(self, values: Values) -> sparse.csr_array: ...


@dataclass(frozen=True)
class Mode:
    """The coefficients and scales at some point of the search, and the quadratic there."""

    hierarchy: Hierarchy
    likelihood: Likelihood
    coefficients: np.ndarray
    ln_scales: np.ndarray
    prior_weight: np.ndarray
    """For each coefficient: 1, or next to nothing where its prior was dropped."""
    settled: bool = False
    held: np.ndarray | None = None
    """(combination, coefficient): linear combinations that no search or draw may move."""

    @property
    def is_plain(self) -> bool:
        """It has no effects to integrate out."""
        return set(self.hierarchy.scales) <= {self.likelihood.scale}

    def values(self, coefficients: np.ndarray | None = None) -> Values:
        at = self.coefficients if coefficients is None else coefficients
        scales = zip(self.hierarchy.scales, np.exp(self.ln_scales)[:, None], strict=True)
        return self.hierarchy.values(at) | dict(scales)

    @cached_property
    def precision(self) -> np.ndarray:
        return self.prior_weight / self.hierarchy.prior_sd(self.ln_scales) ** 2

    @cached_property
    def quadratic(self) -> tuple[float, np.ndarray, Information]:
        """The log-likelihood, its gradient and its information, by the coefficients."""
        values, to_values = self.values(), self.hierarchy.to_values
        log_density, gradient = self.likelihood.log_likelihood_and_gradient(values)
        information = to_values.T @ self.likelihood.information(values) @ to_values
        separable = int(self.hierarchy.each("separable").sum())
        return log_density, gradient @ to_values, Information.of(information.tocsr(), separable)

    @cached_property
    def normal(self) -> Gaussian | Conditioned:
        return self.normal_with(self.quadratic[2])

    def normal_with(self, information: Information) -> Gaussian | Conditioned:
        whole = Gaussian(information, self.precision)
        return whole if self.held is None else Conditioned(whole, self.held)

    @cached_property
    def learned(self) -> np.ndarray:
        """The share of each coefficient's prior variance that the data removed."""
        return np.clip(1 - self.normal.variances() * self.precision, 0, 1)

    def log_posterior(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):  # Searches probe absurd values, which come back impossible.
            log_density, gradient = self.likelihood.log_likelihood_and_gradient(
                self.values(coefficients)
            )
        if not (np.isfinite(log_density) and np.isfinite(gradient).all()):
            return -1e100, np.zeros(len(coefficients))
        gap = coefficients - self.hierarchy.prior_mean
        gradient = gradient @ self.hierarchy.to_values - self.precision * gap
        return log_density - 0.5 * self.precision @ gap**2, gradient


def find_mode(
    hierarchy: Hierarchy,
    likelihood: Likelihood,
    start: Mode | Mapping[str, np.ndarray | float] | None = None,
) -> Mode:
    """With every prior kept. `start` is a like model's mode, or some effects' coefficients."""
    coefficients, ln_scales = hierarchy.prior_mean.copy(), hierarchy.scale_priors[0].copy()
    start = start or hierarchy.start
    if isinstance(start, Mode):
        earlier_scales = dict(zip(start.hierarchy.scales, start.ln_scales, strict=True))
        pairs = zip(hierarchy.scales, ln_scales, strict=True)
        ln_scales = np.array([earlier_scales.get(name, usual) for name, usual in pairs])
        start = {name: start.coefficients[at] for name, at in start.hierarchy.places.items()}
    for name, place in hierarchy.places.items():
        if name in start and np.size(start[name]) in (1, place.stop - place.start):
            coefficients[place] = start[name]
    ln_scales = np.where(hierarchy.fixed_scales, hierarchy.scale_priors[0], ln_scales)
    weight = np.ones(len(coefficients))
    return settle(Mode(hierarchy, likelihood, coefficients, ln_scales, weight))


def without_optional_priors(mode: Mode) -> Mode:
    """Drop each prior that the data make needless, unless the estimate then runs away."""
    limit = mode.hierarchy.each("prior_needed_above_sd") ** 2
    # A narrow prior that is wrong inflates the scatter, and with that the data seem to say little.
    narrow = mode.precision * limit > 1.01
    dropped = narrow | ((1 / mode.normal.variances() - mode.precision) * limit > 1)
    while dropped.any():
        weight = np.where(dropped, _DROPPED / (mode.precision * (limit + ~dropped)), 1.0)
        free = settle(replace(mode, prior_weight=weight))
        runaway = dropped & (free.normal.variances() > limit)
        if not runaway.any():
            return free
        dropped &= ~(runaway & narrow if (runaway & narrow).any() else runaway)
    return mode


def with_priors_widened(mode: Mode, widened: np.ndarray, factor: float) -> Mode:
    return settle(replace(mode, prior_weight=np.where(widened, factor**-2, 1.0)))


def at_maximum(mode: Mode) -> Mode:
    """A model with no scale but the likelihood's own needs no prior on that either."""
    if not mode.is_plain:
        return mode
    if mode.hierarchy.fixed_scales.all():
        return climb(mode, 1e-7)

    def at(ln_scale: float) -> Mode:
        return climb(replace(mode, ln_scales=np.array([ln_scale])), 1e-7)

    def loss(ln_scale: float) -> float:
        best = at(ln_scale)
        return -best.log_posterior(best.coefficients)[0]

    options = {"xatol": 1e-6}
    return at(optimize.minimize_scalar(loss, bounds=(-6, _SCALE_RANGE[1]), options=options).x)


def settle(mode: Mode) -> Mode:
    """Alternates the searches for the coefficients and for the scales, until the scales stay."""
    mode = climb(mode)
    for _ in range(_ROUNDS):
        before = mode.ln_scales
        mode = climb(replace(mode, ln_scales=_Marginal(mode).maximum()))
        if np.abs(mode.ln_scales - before).max(initial=0) < _SETTLED:
            return replace(mode, settled=True)
    return mode


def log_marginal(mode: Mode, with_priors_of_scales: bool = True) -> float:
    """The log density of the records at these scales, with the coefficients integrated out."""
    marginal = _Marginal(mode)
    log_density = marginal.given(mode.ln_scales)[0]
    return (
        log_density if with_priors_of_scales else log_density - marginal.log_prior(mode.ln_scales)
    )


def climb(mode: Mode, tolerance: float = 1e-3, start: np.ndarray | None = None) -> Mode:
    """To the coefficients' mode, by L-BFGS in units of the standard deviations at `mode`.

    It sets out from there, or from another `start`.
    """

    def loss(step: np.ndarray, units: Mode, origin: np.ndarray) -> tuple[float, np.ndarray]:
        log_density, gradient = units.log_posterior(origin + units.normal.colour(step))
        return -log_density, -units.normal.whiten(gradient)

    options = {"gtol": tolerance, "ftol": tolerance**2 * 1e-4, "maxiter": 40}
    origin = mode.coefficients if start is None else start
    for _ in range(_ROUNDS):
        none = np.zeros(len(origin))
        result = optimize.minimize(
            loss, none, (mode, origin), "L-BFGS-B", jac=True, options=options
        )
        origin = origin + mode.normal.colour(result.x)
        mode = replace(mode, coefficients=origin)
        if result.status != 1:  # Otherwise it ran out of steps, as its units no longer suit.
            break
    return mode


class _Marginal:
    """The log marginal density of the scales' logarithms, from the quadratic at one mode."""

    def __init__(self, mode: Mode) -> None:
        self._mode, self._hierarchy = mode, mode.hierarchy
        scale = mode.likelihood.scale
        self._in_likelihood = list(self._hierarchy.scales).index(scale) if scale else None
        self._quadratics = {
            None
            if self._in_likelihood is None
            else float(mode.ln_scales[self._in_likelihood]): mode
        }
        centre, sd = self._hierarchy.scale_priors
        lowest = np.minimum(_SCALE_RANGE[0], centre - 4 * sd)
        highest = np.maximum(_SCALE_RANGE[1], centre + 2 * sd)
        self._range = np.where(self._hierarchy.fixed_scales, centre, [lowest, highest])

    def given(self, ln_scales: np.ndarray) -> tuple[float, np.ndarray, Gaussian | Conditioned]:
        """The log density, and the mean and distribution of the coefficients at these scales."""
        mode = replace(self._mode, ln_scales=ln_scales)
        key = None if self._in_likelihood is None else float(ln_scales[self._in_likelihood])
        log_likelihood, gradient, information = self._quadratics.setdefault(key, mode).quadratic
        normal = mode.normal_with(information)
        gap = mode.coefficients - self._hierarchy.prior_mean
        gradient = gradient - mode.precision * gap
        newton_step = normal.solve(gradient)
        at_new_mode = log_likelihood + 0.5 * (gradient @ newton_step - mode.precision @ gap**2)
        log_volume = 0.5 * (np.log(mode.precision).sum() - normal.log_determinant())
        return at_new_mode + log_volume + self.log_prior(ln_scales), gap + newton_step, normal

    def log_prior(self, ln_scales: np.ndarray) -> float:
        centre, sd = self._hierarchy.scale_priors
        return float(-0.5 * (((ln_scales - centre) / sd) ** 2).sum())

    def loss(self, ln_scales: np.ndarray) -> tuple[float, np.ndarray]:
        log_density, gap, normal = self.given(ln_scales)
        surprise = (gap**2 + normal.variances()) / self._hierarchy.prior_sd(ln_scales) ** 2 - 1
        centre, sd = self._hierarchy.scale_priors
        gradient = self._hierarchy.scaled @ surprise - (ln_scales - centre) / sd**2
        if self._in_likelihood is not None:
            nudge = 1e-4 * (np.arange(len(ln_scales)) == self._in_likelihood)
            gradient[self._in_likelihood] = (self.given(ln_scales + nudge)[0] - log_density) / 1e-4
        return -log_density, -gradient

    def maximum(self) -> np.ndarray:
        start = self._mode.ln_scales
        if self._hierarchy.fixed_scales.all():
            return start
        # The quadratic holds only nearby, so each round moves a scale by a factor of e² at most.
        bounds = np.clip(start + np.array([[-2], [2]]), *self._range).T
        options = {"gtol": 0.02, "ftol": 0.0, "maxfun": 40}
        return optimize.minimize(self.loss, start, jac=True, bounds=bounds, options=options).x

    def points(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Values of the scales about their maximum, and the log density that proposed them."""
        top = self._mode.ln_scales
        if self._hierarchy.fixed_scales.all():
            return top[None], np.zeros(1)
        root = self._proposal_root(top)
        half = stats.qmc.MultivariateNormalQMC(np.zeros(len(top)), rng=rng)
        normals = half.random(count // 2)
        normals = np.vstack([normals, -normals])
        steps = normals @ root.T
        if (own := self._in_likelihood) is not None:
            # Points that agree on it share a quadratic, which is dear.
            spacing = min(0.1, steps[:, own].std() / 2)
            steps[:, own] = spacing * (steps[:, own] / spacing).round()
        return np.clip(top + steps, *self._range), -0.5 * (normals**2).sum(1)

    def _proposal_root(self, top: np.ndarray) -> np.ndarray:
        """Of a normal a little wider than the curvature gives, and not much wider than a prior."""
        gradient = self.loss(top)[1]
        nudged = np.array([self.loss(top + 0.1 * axis)[1] for axis in np.eye(len(top))])
        curvature = (nudged - gradient) / 0.1
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        flattest = 0.7 / self._hierarchy.scale_priors[1].max() ** 2
        return 1.15 * axes / np.sqrt(np.maximum(sizes, flattest))


def draw(
    mode: Mode, rng: np.random.Generator, count: int, normals: np.ndarray | None = None
) -> Draws:
    """`normals` are the `standard_normals` to make them from."""
    marginal, size = _Marginal(mode), len(mode.coefficients)
    points, proposed = marginal.points(rng, _SCALE_POINTS if count > 1000 else _SCALE_POINTS // 2)
    log_weight = -proposed
    for i, point in enumerate(points):
        log_density, gap, normal = marginal.given(point)
        log_weight[i] += log_density + _HeavyTail(mode, gap, normal).log_weight
    ends, diagnostics = _share_out(log_weight, count)
    centre = mode.hierarchy.prior_mean + _mean_less_mode(mode, rng)
    coefficients, ln_scales = np.empty((count, size)), np.empty((count, points.shape[1]))
    if normals is None:
        normals = standard_normals(rng, count, size)
    # The two draws of an antithetic pair get the same scales.
    pairs = rng.permutation(half := (count + 1) // 2)
    order = np.column_stack([pairs, pairs + half]).ravel()
    shuffled = np.split(order[order < count], ends[:-1])
    for point, rows in zip(points, shuffled, strict=True):
        if len(rows):
            _, gap, normal = marginal.given(point)
            steps = _HeavyTail(mode, gap, normal).put_back(normal.colour(normals[rows]))
            coefficients[rows] = centre + gap + steps
            ln_scales[rows] = point
    return Draws(coefficients, ln_scales, diagnostics=diagnostics)


class _HeavyTail:
    """The correction for a heavy-tailed prior, if there is one, at one value of the scales."""

    def __init__(self, mode: Mode, gap: np.ndarray, normal: Gaussian | Conditioned) -> None:
        """`gap` is the coefficients' mean less their priors', and `normal` their distribution."""
        flags = mode.hierarchy.each("has_heavy_tail")
        self.log_weight, self._posterior = 0.0, None
        if not flags.any():
            return
        self._to_score = flags * np.sqrt(mode.precision)
        self._covariance = normal.solve(self._to_score)
        self._mean, self._sd = gap @ self._to_score, np.sqrt(self._covariance @ self._to_score)
        at_mode = (mode.coefficients - mode.hierarchy.prior_mean) @ self._to_score
        self._posterior = heavy_tail.Posterior(self._mean, self._sd, at_mode)
        self.log_weight = self._posterior.log_weight

    def put_back(self, steps: np.ndarray) -> np.ndarray:
        """(draw, coefficient): steps from the mean, with the tail that the normal left out."""
        if self._posterior is None:
            return steps
        drawn = steps @ self._to_score
        moved = self._posterior.at(drawn / self._sd) - self._mean - drawn
        return steps + np.outer(moved, self._covariance / self._sd**2)


def _share_out(log_weight: np.ndarray, count: int) -> tuple[np.ndarray, dict[str, float]]:
    """Where each point's share of the draws ends, and how far its weights can be trusted."""
    (weight,), (k,) = importance.smoothed(log_weight[None])
    diagnostics = {
        "pareto_k": float(k),
        "effective_share": float(1 / (weight @ weight) / len(weight)),
    }
    return np.round(np.cumsum(weight) * count).astype(int), diagnostics


def _mean_less_mode(mode: Mode, rng: np.random.Generator) -> np.ndarray:
    """Few breaks rule out high rates more firmly than low ones, as no normal can.

    The true posterior has a mean gradient of zero, so a Newton step moves the normal to that.
    """
    is_left_alone = mode.hierarchy.each("nonlinear") | mode.hierarchy.each("has_heavy_tail")
    pinned = np.where(is_left_alone, _PINNED, 1.0)
    normal = Gaussian(mode.quadratic[2], mode.precision * pinned)
    steps = normal.colour(standard_normals(rng, 2 * _PAIRS, len(pinned)))
    gradient = np.mean([mode.log_posterior(mode.coefficients + s)[1] for s in steps], axis=0)
    shift, sd = normal.solve(gradient), np.sqrt(normal.variances())
    return shift / max(1.0, np.abs(shift / sd).max())


def standard_normals(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """In antithetic pairs. Where they are many, their covariance is made exact too."""
    half = rng.standard_normal(((count + 1) // 2, size))
    if len(half) > _MANY * size:
        half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.vstack([half, -half])[:count]
