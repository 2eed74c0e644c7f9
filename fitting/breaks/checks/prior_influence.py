"""Prior-posterior contraction: how much the records say of each parameter, beside its prior.

    contraction = 1 − posterior variance / prior variance
    shift = (posterior mean − prior mean) / prior standard deviation

A positive parameter is taken on the log scale. Where a prior is centred on a share of a1, as those
of a′ and a″ are, these two are of the difference, so that what is learned of a1 does not count.
"""

from dataclasses import dataclass

import numpy as np

from pipefit.fitting.breaks import shared_parameters
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms.parameter import Assumption
from pipefit.fitting.inference import heavy_tail, pooling
from pipefit.fitting.inference.hierarchy import Effect, Values
from pipefit.fitting.inference.priors import Z90, Prior
from pipefit.fitting.results.prior_sensitivity import movement

_NOISE = 0.15
"""Draws cannot show that less than this share of a prior's variance was removed."""


@dataclass(frozen=True)
class PriorInfluence:
    name: str
    prior: Prior
    """Of the parameter itself, with the spread between groups if it is pooled."""
    contraction: float
    shift: float
    determined: bool
    """The records say more than the default prior does."""
    prior_dropped: bool
    log_prior: np.ndarray
    """For each draw, of what was assumed. What other groups contribute is data."""

    @property
    def row(self) -> tuple:
        return self.name, self.prior.low, self.prior.high, self.contraction, self.shift


def of_group(estimate: NetworkDraws, draws: Values, group: int) -> dict[str, PriorInfluence]:
    return {
        name: _influence(estimate, each, draws, group)
        for name, each in estimate.model.assumptions(group).items()
        if name in draws and not each.prior.fixed
    }


def on_the_priors_scale(assumption: Assumption, draws: Values) -> np.ndarray:
    values = draws[assumption.name] * assumption.factor
    if assumption.less_a1:
        values = values - assumption.less_a1 * draws["a1"]
    return np.log(values) if assumption.prior.positive else values


def moments(model: BreakModel, assumption: Assumption, group: int) -> tuple[float, float]:
    """The prior's mean and variance on that scale, with any spread between groups."""
    hierarchy, variable = model.hierarchy, assumption.variable
    if not pooling.is_pooled(hierarchy, variable, group):
        mean, sd = assumption.prior.normal
        return mean, sd**2
    common, between = hierarchy.by_name[f"{variable}_mean"].prior, hierarchy.by_name[variable].sd
    assert common is not None
    if isinstance(between, str):
        between = np.exp(hierarchy.scales[between].normal[0])
    return common.normal[0], float(common.normal[1] ** 2 + between**2)


def _influence(
    estimate: NetworkDraws, assumption: Assumption, draws: Values, group: int
) -> PriorInfluence:
    model, name, prior = estimate.model, assumption.name, assumption.prior
    values, (mean, variance) = (
        on_the_priors_scale(assumption, draws),
        moments(model, assumption, group),
    )
    hierarchy, log_prior = model.hierarchy, -0.5 * prior.score(values) ** 2
    place = pooling.coefficient_of(hierarchy, assumption.variable, group)
    if pooling.is_pooled(hierarchy, assumption.variable, group):
        common = hierarchy.by_name[f"{assumption.variable}_mean"]
        assert common.prior is not None
        place = hierarchy.places[common.name].start
        log_prior = -0.5 * common.prior.score(estimate.draws.coefficients[:, place]) ** 2
    is_dropped = _is_dropped(estimate, name, place)
    data_precision = 1 / max(values.var(), 1e-300) - 1 / variance
    needed = max(1 / max(variance, prior.usual_sd**2), _NOISE / variance)
    return PriorInfluence(
        name,
        _on_its_own_scale(model, assumption, group),
        contraction=max(1 - values.var() / variance, 0),
        shift=(values.mean() - mean) / np.sqrt(variance),
        determined=data_precision > needed or (is_dropped and prior.usual_sd > 0),
        prior_dropped=is_dropped,
        log_prior=log_prior,
    )


def _on_its_own_scale(model: BreakModel, assumption: Assumption, group: int) -> Prior:
    mean, variance = moments(model, assumption, group)
    if share := assumption.less_a1:
        of_a1 = moments(model, model.assumptions(group)["a1"], group)
        mean, variance = mean + share * of_a1[0], variance + share**2 * of_a1[1]
    ends = mean + Z90 * np.sqrt(variance) * np.array([-1, 1])
    low, high = (np.exp(ends) if assumption.prior.positive else ends) / assumption.factor
    return Prior(low, high)


def _is_dropped(estimate: NetworkDraws, name: str, place: int | None) -> bool:
    if not estimate.point:
        return False
    if name == "n0":  # Only the sampler puts a prior on it.
        return True
    if name in estimate.model.hierarchy.scales:
        return estimate.point.is_plain
    return place is not None and bool(estimate.point.prior_weight[place] != 1)


def of_shared(estimate: NetworkDraws) -> list[tuple]:
    """Rows of the priors table for the parameters that are no group's own."""
    model, rows = estimate.model, []
    for name, shared in model.unknowns.shared.items():
        effect, prior = model.hierarchy.by_name.get(shared.variable), shared.prior
        place = model.hierarchy.places[effect.name].start if effect and not effect.dims else None
        if prior.fixed or _is_dropped(estimate, shared.variable, place):
            continue
        values = shared_parameters.read(model, shared, estimate.draws)
        if effect and effect.has_heavy_tail:
            rows.append(_under_a_heavy_tail(name, effect, values))
        else:
            rows.append(movement(name, prior, np.log(values) if prior.positive else values))
    return rows


def _under_a_heavy_tail(name: str, effect: Effect, values: np.ndarray) -> tuple:
    """Such a prior has a narrow core, so it counts as the normal that pulls as hard at the mean."""
    scores, whole = (values - effect.mean) / np.asarray(effect.sd), effect.with_tail
    contraction = max(1 - scores.var() * heavy_tail.precision(scores.mean()), 0)
    return name, whole.low, whole.high, contraction, whole.score(values).mean()
