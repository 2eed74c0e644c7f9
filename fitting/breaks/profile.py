"""The profile likelihood of one parameter of the break model, with no prior of its own.

With no random effects, as in the paper's model, the other parameters are maximised at each value.
Otherwise the coefficients are integrated out by Laplace's method, and the scales are maximised.

A parameter such as n0 follows from many coefficients. It is held by its tangent at the estimate,
and each point is reported at the value that it then has.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.breaks import parameters, shared_parameters
from pipefit.fitting.breaks.derivatives import Derivatives
from pipefit.fitting.breaks.estimate import NetworkAtMode, NetworkDraws
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms import year_effects
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.inference import joint_priors, laplace, pooling
from pipefit.fitting.inference.hierarchy import Draws
from pipefit.fitting.inference.laplace import Mode
from pipefit.fitting.inference.priors import Prior
from pipefit.fitting.inference.profile import FURTHEST, Point, Profile, trace
from pipefit.fitting.summary import chunks

Reader = Callable[[Draws], np.ndarray]
"""The parameter's value in each draw."""
_NUDGE, _NO_PRIOR, _SCALE_STEP = 1e-3, 1e-7, 0.4
_TOLERANCE, _WIDEST_RATIO = 0.02, 100


class _Target(NamedTuple):
    """The parameter to profile, and where the model holds it."""

    read: Reader
    parameter: Parameter
    variable: str = ""
    """Empty if it has no prior of its own."""
    place: int = 0
    vague_sd: float = np.inf
    """Of its default prior."""

    @classmethod
    def of(cls, model: BreakModel, name: str, group: str) -> "_Target":
        if shared := model.unknowns.shared.get(name):
            sd = shared.prior.usual_sd or shared.prior.normal[1]
            read = partial(shared_parameters.read, model, shared)
            return cls(read, shared.parameter, shared.variable, shared.place, sd)
        i, parameter = model.arrays.groups.index(group), model.components.parameters[name]
        read = partial(_of_group, model, name, i)
        if (own := model.assumptions(i).get(name)) is None:
            return cls(read, parameter)
        sd = own.prior.usual_sd or own.prior.normal[1]
        return cls(read, parameter, own.variable, i, sd / own.factor)


def of(estimate: NetworkDraws, name: str, group: str, interval: float) -> Profile:
    model, target = estimate.model, _Target.of(estimate.model, name, group)
    is_own = name not in model.unknowns.shared and target.parameter.varies_by_group
    if is_own and not model.arrays.group_breaks[model.arrays.groups.index(group)].any():
        raise InputError(f"{group} has no breaks, so its {name} has no maximum to profile.")
    mode, posterior = estimate.point, estimate.mode
    if (priors := joint_priors.with_one_independent(model.spec.priors, name)) != model.spec.priors:
        # The others' priors would otherwise carry its own back in.
        model = model.with_choices(priors=priors)
        mode, posterior = None, NetworkAtMode.of(model, posterior).mode
        target = _Target.of(model, name, group)
    mode = mode or laplace.at_maximum(laplace.without_optional_priors(posterior))
    by_coefficients, by_scales = _gradient(mode, target.read, target.parameter.positive)
    scales = [scale for scale, by in zip(mode.hierarchy.scales, by_scales, strict=True) if by]
    if name == year_effects.CV.name and len(scales) + by_coefficients.any() > 1:
        parts = [part for part in year_effects.PARTS if part in model.unknowns.shared]
        raise InputError(
            f"{name} is made up of several standard deviations here, so it has no one profile.",
            advice=f"Profile {listing(parts)} instead.",
        )
    if by_coefficients.any():
        free = _without_its_prior(model, mode, target.variable, target.place)
        start, sd = _where_to_start(free, by_coefficients, target.vague_sd)
        direction = start.normal.solve(by_coefficients)
        direction *= sd / (direction @ by_coefficients)
        path = _Path(replace(start, held=by_coefficients[None]), target.read, direction)
    elif scales:
        path, sd = _Path(mode, target.read, scale=scales[0]), _SCALE_STEP
    else:
        raise InputError(f"The records of {group} say nothing of {name}, so it has no profile.")
    furthest = FURTHEST
    if target.parameter.positive:
        furthest = min(furthest, np.log(_WIDEST_RATIO) / sd)
    points = trace(path.at(0.0), path.below, path.above, interval, furthest)
    has_priors = bool((path.start.prior_weight == 1).any()) or not mode.is_plain
    return Profile.of(points, has_priors)


class _Path:
    """Fits along a `direction` of the coefficients, or along one `scale`, each from the nearest."""

    def __init__(
        self, start: Mode, read: Reader, direction: np.ndarray | float = 0.0, scale: str = ""
    ) -> None:
        self.start, self._read, self._direction, self._scale = start, read, direction, scale
        self._found: dict[float, Mode] = {}

    def below(self, distance: float) -> Point | None:
        return self.above(-distance)

    def above(self, distance: float) -> Point | None:
        try:
            point = self.at(distance)
        except np.linalg.LinAlgError:  # So far out, the rates overflow.
            return None
        return point if np.isfinite(point).all() else None

    def at(self, distance: float) -> Point:
        nearest = sorted(self._found, key=lambda found: abs(found - distance))[:2]
        mode, slope = self._found[nearest[0]] if nearest else self.start, self._direction
        if len(nearest) == 2:
            change = mode.coefficients - self._found[nearest[1]].coefficients
            slope = change / (nearest[0] - nearest[1])
        if self._scale:
            i = list(mode.hierarchy.scales).index(self._scale)
            mode = _with_scale_fixed(
                mode, self._scale, self.start.ln_scales[i] + _SCALE_STEP * distance
            )
        guess = mode.coefficients + slope * (distance - nearest[0] if nearest else 0.0)
        mode = laplace.climb(mode, _TOLERANCE, guess)
        if mode.is_plain:
            mode = laplace.at_maximum(mode)
            height = mode.log_posterior(mode.coefficients)[0]
        else:
            mode = laplace.settle(mode)
            height = laplace.log_marginal(mode)
        if np.isfinite(height):
            self._found[distance] = mode
        return self._read(Draws(mode.coefficients[None], mode.ln_scales[None])).item(), height


def _of_group(model: BreakModel, name: str, group: int, draws: Draws) -> np.ndarray:
    parts = []
    for some in chunks(len(draws), model.arrays.width):
        past = Expectations(model, draws.values(model.hierarchy, some))
        is_described = name in parameters.DESCRIBED
        drawn = parameters.described(past) if is_described else parameters.of_groups(past)
        parts.append(drawn[name][:, group] if name in drawn else np.zeros(some.stop - some.start))
    return np.concatenate(parts)


def _gradient(mode: Mode, read: Reader, positive: bool) -> tuple[np.ndarray, np.ndarray]:
    """Of the parameter or its logarithm, by the coefficients and by the scales' logarithms."""
    count, here = len(mode.coefficients), np.r_[mode.coefficients, mode.ln_scales]
    steps = _NUDGE * np.r_[np.sqrt(mode.normal.variances()), np.ones(len(mode.ln_scales))]
    changes = []
    for some in chunks(len(here), len(here)):
        nudges = np.eye(some.stop - some.start, len(here), some.start) * steps
        moved = np.vstack([here, here + nudges])
        values = read(Draws(moved[:, :count], moved[:, count:]))
        values = np.log(values) if positive and (values > 0).all() else values
        changes.append(np.nan_to_num(values[1:] - values[0]))
    change = np.concatenate(changes)
    gradient = np.where(np.abs(change) > 1e-9 * np.abs(change).max(), change / steps, 0.0)
    return gradient[:count], gradient[count:]


def _where_to_start(free: Mode, held: np.ndarray, vague_sd: float) -> tuple[Mode, float]:
    """The maximum and its standard error, or the fit and a default prior's where there is none.

    A narrow prior may have kept the fit far from that maximum, and says nothing of its width.
    """

    def standard_error(mode: Mode) -> float:
        return float(np.sqrt(held @ mode.normal.solve(held)))

    if standard_error(free) < vague_sd:
        top = laplace.climb(free, _TOLERANCE)
        if standard_error(top) < vague_sd:
            return top, standard_error(top)
    return free, min(standard_error(free), vague_sd)


def _without_its_prior(model: BreakModel, mode: Mode, variable: str, place: int) -> Mode:
    """A pooled group is set free of the others, whose spread then stays as it is."""
    if (coefficient := pooling.coefficient_of(mode.hierarchy, variable, place)) is None:
        return mode
    effect = mode.hierarchy.by_name[variable]
    if effect.has_heavy_tail:
        model = model.with_choices(heavy_tailed_vintage=False)
        mode = replace(mode, hierarchy=model.hierarchy, likelihood=Derivatives(model))
    if isinstance(effect.sd, str):
        ln_spread = mode.ln_scales[list(mode.hierarchy.scales).index(effect.sd)]
        mode = _with_scale_fixed(mode, effect.sd, ln_spread)
    weight = mode.prior_weight.copy()
    weight[coefficient] = min(weight[coefficient], _NO_PRIOR)
    return replace(mode, prior_weight=weight)


def _with_scale_fixed(mode: Mode, scale: str, ln_value: float) -> Mode:
    hierarchy, value = mode.hierarchy, float(np.exp(ln_value))
    scales = {**hierarchy.scales, scale: Prior(value, value, positive=True, usual_sd=1.0)}
    ln_scales = np.where([name == scale for name in scales], np.log(value), mode.ln_scales)
    return replace(mode, hierarchy=replace(hierarchy, scales=scales), ln_scales=ln_scales)
