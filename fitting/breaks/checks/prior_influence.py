"""Prior-posterior contraction: how much the records say of each parameter, beside its prior.

    contraction = 1 − posterior variance / prior variance
    shift = (posterior mean − prior mean) / prior standard deviation

A positive parameter is taken on the log scale.
"""

from dataclasses import dataclass

import numpy as np

from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.terms.frailty import LN_CV
from pipefit.fitting.breaks.terms.parameter import Assumption
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.priors import Z90, Prior
from pipefit.fitting.results.prior_sensitivity import movement

_NOISE = 0.15
"""Draws cannot show that less than this share of a prior's variance was removed."""


@dataclass(frozen=True)
class PriorInfluence:
    name: str
    prior: Prior
    """With the spread between groups, if the parameter is pooled."""
    contraction: float
    shift: float
    determined: bool
    """The records say more than the default prior does."""
    prior_dropped: bool
    log_prior: np.ndarray
    """For each draw, of what was assumed. What other groups contribute is data."""
    conflict: float = 0.0
    """The z-score of a prior-data conflict, if there is one."""

    @property
    def row(self) -> tuple:
        return self.name, self.prior.low, self.prior.high, self.contraction, self.shift


def assumptions(estimate: NetworkDraws) -> list[Assumption]:
    stated = estimate.model.spec.priors
    return [each for term in estimate.model.components for each in term.assumptions(stated)]


def of_group(estimate: NetworkDraws, draws: Values, group: int) -> dict[str, PriorInfluence]:
    return {
        each.name: _influence(estimate, each, draws, group)
        for each in assumptions(estimate)
        if each.name in draws and not each.prior.fixed
    }


def on_the_priors_scale(
    estimate: NetworkDraws, assumption: Assumption, draws: Values
) -> tuple[np.ndarray, float]:
    """A group's draws, and the prior's variance with any spread between groups."""
    name, variable, prior, factor, less = assumption
    values = draws[name] * factor - (draws[less] if less else 0.0)
    variance = prior.normal[1] ** 2
    if between := estimate.model.hierarchy.scales.get(f"{variable}_spread"):
        variance += np.exp(2 * between.normal[0])
    return np.log(values) if prior.positive else values, variance


def _influence(
    estimate: NetworkDraws, assumption: Assumption, draws: Values, group: int
) -> PriorInfluence:
    name, variable, prior, unit, _ = assumption
    values, variance = on_the_priors_scale(estimate, assumption, draws)
    hierarchy, mean, assumed = estimate.model.hierarchy, prior.normal[0], values
    place = hierarchy.places.get(f"{variable}_mean")
    if place:
        assumed = estimate.draws.coefficients[:, place.start]
    elif variable in hierarchy.places and hierarchy.by_name[variable].prior_needed_above_sd:
        start = hierarchy.places[variable].start
        start += group if hierarchy.by_name[variable].dims else 0
        place = slice(start, start + 1)
    data_precision = 1 / max(values.var(), 1e-300) - 1 / variance
    ends = mean + Z90 * np.sqrt(variance) * np.array([-1, 1])
    low, high = (np.exp(ends) if prior.positive else ends) / unit
    return PriorInfluence(
        name,
        Prior(low, high),
        contraction=max(1 - values.var() / variance, 0),
        shift=(values.mean() - mean) / np.sqrt(variance),
        determined=data_precision > max(1 / max(variance, prior.usual_sd**2), _NOISE / variance),
        prior_dropped=_is_dropped(estimate, name, place),
        log_prior=-0.5 * prior.score(assumed) ** 2,
    )


def _is_dropped(estimate: NetworkDraws, name: str, place: slice | None) -> bool:
    if not estimate.point:
        return False
    if name == "n0":  # Only the sampler puts a prior on it.
        return True
    if name in estimate.model.hierarchy.scales:
        return estimate.point.is_plain
    return bool(place and estimate.point.prior_weight[place][0] != 1)


def of_network(estimate: NetworkDraws) -> list[tuple]:
    """Rows of the priors table for what is no group's parameter, such as the spreads of pooling."""
    hierarchy, rows, of_groups = estimate.model.hierarchy, [], {LN_CV}
    for each in assumptions(estimate):
        of_groups |= {each.name, each.variable}
    for effect in hierarchy.effects:
        is_assumed = not (isinstance(effect.sd, str) or effect.parents)
        is_fixed = effect.shaped and effect.shaped.fixed
        if not is_assumed or is_fixed or effect.name.removesuffix("_mean") in of_groups:
            continue
        draws = estimate.draws.coefficients[:, hierarchy.places[effect.name]].T
        labels = hierarchy.coords[effect.dims[0]] if effect.dims and effect.basis is None else None
        for i, sd in enumerate(np.resize(effect.sd, len(draws))):
            name = f"{effect.name}[{labels[i]}]" if labels else effect.name
            prior = Prior(effect.mean - Z90 * sd, effect.mean + Z90 * sd)
            rows.append(movement(name, prior, draws[i]))
    for i, (name, prior) in enumerate(hierarchy.scales.items()):
        if name not in of_groups and not prior.fixed:
            rows.append(movement(name, prior, estimate.draws.ln_scales[:, i]))
    return rows
