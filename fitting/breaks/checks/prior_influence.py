"""How much the records taught about each parameter of a group, beside its prior."""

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
    learned: float
    """The share of the prior's variance that was removed."""
    shift: float
    determined: bool
    """The records say more than the default prior does."""
    prior_dropped: bool
    log_prior: np.ndarray
    """For each draw, of what was assumed. What other groups contribute is data."""
    conflict: float = 0.0
    """The deviations between the prior and what the records alone say, if they are far apart."""

    @property
    def row(self) -> tuple:
        return self.name, self.prior.low, self.prior.high, self.learned, self.shift


def of_group(found: NetworkDraws, draws: Values, group: int) -> dict[str, PriorInfluence]:
    stated = found.model.setup.model.priors
    held = (each for term in found.model.terms for each in term.assumptions(stated))
    return {
        each.name: _influence(found, each, draws, group)
        for each in held
        if each.name in draws and not each.prior.fixed
    }


def on_the_priors_scale(
    found: NetworkDraws, held: Assumption, draws: Values
) -> tuple[np.ndarray, float]:
    """A group's draws, and the prior's variance with any spread between groups."""
    values = draws[held.name] * held.factor - (draws[held.less] if held.less else 0.0)
    variance = held.prior.normal[1] ** 2
    if between := found.model.hierarchy.scales.get(f"{held.variable}_spread"):
        variance += np.exp(2 * between.normal[0])
    return np.log(values) if held.prior.positive else values, variance


def _influence(found: NetworkDraws, held: Assumption, draws: Values, group: int) -> PriorInfluence:
    name, variable, prior, unit, _ = held
    values, variance = on_the_priors_scale(found, held, draws)
    hierarchy, mean, assumed = found.model.hierarchy, prior.normal[0], values
    place = hierarchy.places.get(f"{variable}_mean")
    if place:
        assumed = found.draws.coefficients[:, place.start]
    elif variable in hierarchy.places and hierarchy.by_name[variable].prior_needed_above_sd:
        start = hierarchy.places[variable].start + group * bool(hierarchy.by_name[variable].dims)
        place = slice(start, start + 1)
    gained = 1 / max(values.var(), 1e-300) - 1 / variance
    ends = mean + Z90 * np.sqrt(variance) * np.array([-1, 1])
    low, high = (np.exp(ends) if prior.positive else ends) / unit
    return PriorInfluence(
        name,
        Prior(low, high),
        max(1 - values.var() / variance, 0),
        (values.mean() - mean) / np.sqrt(variance),
        determined=gained > max(1 / max(variance, prior.usual_sd**2), _NOISE / variance),
        prior_dropped=_is_dropped(found, name, place),
        log_prior=-0.5 * prior.score(assumed) ** 2,
    )


def _is_dropped(found: NetworkDraws, name: str, place: slice | None) -> bool:
    if not found.point:
        return False
    if name == "n0":  # Only the sampler puts a prior on it.
        return True
    if name in found.model.hierarchy.scales:
        return found.point.is_plain
    return bool(place and found.point.prior_weight[place][0] != 1)


def of_network(found: NetworkDraws) -> list[tuple]:
    """Rows of the priors table for what is no group's parameter, such as the spreads of pooling."""
    hierarchy, stated, rows = found.model.hierarchy, found.model.setup.model.priors, []
    held = [each for term in found.model.terms for each in term.assumptions(stated)]
    of_groups = {LN_CV, *(each.name for each in held), *(each.variable for each in held)}
    for effect in hierarchy.effects:
        is_assumed = not (isinstance(effect.sd, str) or effect.parents)
        if not is_assumed or effect.name.removesuffix("_mean") in of_groups:
            continue
        draws = found.draws.coefficients[:, hierarchy.places[effect.name]].T
        labels = hierarchy.coords[effect.dims[0]] if effect.dims and effect.basis is None else None
        for i, (values, sd) in enumerate(zip(draws, np.resize(effect.sd, len(draws)), strict=True)):
            name = f"{effect.name}[{labels[i]}]" if labels else effect.name
            if not (effect.shaped and effect.shaped.fixed):
                rows.append(
                    movement(name, Prior(effect.mean - Z90 * sd, effect.mean + Z90 * sd), values)
                )
    for (name, prior), values in zip(
        hierarchy.scales.items(), found.draws.ln_scales.T, strict=True
    ):
        if name not in of_groups and not prior.fixed:
            rows.append(movement(name, prior, values))
    return rows
