"""Priors that the records contradict.

A narrow prior holds its parameter in place, and the misfit goes into the drift or the scatter. So
the model is fitted again with the doubtful priors wide, and each is set beside that estimate.
"""

from dataclasses import replace

import numpy as np

from pipefit.fitting.breaks import parameters
from pipefit.fitting.breaks.checks import prior_influence
from pipefit.fitting.breaks.checks.prior_influence import PriorInfluence
from pipefit.fitting.breaks.estimate import NetworkAtMode, NetworkDraws
from pipefit.fitting.breaks.expectations import expectations
from pipefit.fitting.breaks.terms.parameter import Assumption
from pipefit.fitting.inference import laplace
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.options import Options
from pipefit.fitting.results.prior_sensitivity import APART
from pipefit.fitting.summary import chunks

Influence = dict[str, dict[str, PriorInfluence]]
"""By group and parameter."""
_SUSPECT_SHIFT = 1.5
"""A default prior is doubted once the records have moved its parameter by so many deviations."""
_WIDER, _DRAWS = 3, 200


def marked(found: NetworkDraws, influence: Influence, options: Options) -> Influence:
    stated = found.model.setup.model.priors
    moved = {
        name
        for of_group in influence.values()
        for name, each in of_group.items()
        if abs(each.shift) > _SUSPECT_SHIFT and not each.prior_dropped
    }
    in_use = {name for of_group in influence.values() for name in of_group}
    held = {
        each.name: each
        for term in found.model.terms
        for each in term.assumptions(stated)
        if (each.name in stated and each.name in in_use)
        or (each.name in moved and each.variable in found.model.hierarchy.by_name)
    }
    if not held:
        return influence
    free = _with_wide_priors(found, held, options)
    parts = [
        parameters.of_groups(expectations(free.model, free.values(some)))
        for some in chunks(_DRAWS, free.arrays.width)
    ]
    drawn = parameters.stacked(parts)
    result = {group: dict(of_group) for group, of_group in influence.items()}
    for i, of_group in enumerate(result.values()):
        draws = parameters.of_group(drawn, i)
        for name in set(held) & set(of_group) & set(draws):
            if (apart := _apart(found, held[name], draws)) > APART:
                of_group[name] = replace(of_group[name], conflict=apart)
    return result


def _with_wide_priors(
    found: NetworkDraws, held: dict[str, Assumption], options: Options
) -> NetworkDraws:
    """The default priors take the place of stated ones, and are widened."""
    model, mode = found.model, found.mode
    if set(held) & set(stated := model.setup.model.priors):
        model = model.with_choices(priors={n: p for n, p in stated.items() if n not in held})
        mode = NetworkAtMode.of(model, mode).mode
    names = {each.variable + end for each in held.values() for end in ("", "_mean")}
    widened = np.zeros(len(mode.coefficients), bool)
    for effect in model.hierarchy.effects:
        if effect.name in names and f"{effect.name}_mean" not in effect.parents:
            widened[model.hierarchy.places[effect.name]] = True
    mode = laplace.with_priors_widened(mode, widened, _WIDER)
    return NetworkDraws(model, mode, laplace.draw(mode, options.rng("conflicts"), _DRAWS), None)


def _apart(found: NetworkDraws, held: Assumption, draws: Values) -> float:
    values, variance = prior_influence.on_the_priors_scale(found, held, draws)
    if values.var() > max(variance, held.prior.usual_sd**2):  # The records say too little.
        return 0.0
    apart = abs(values.mean() - held.prior.normal[0]) / np.sqrt(variance + values.var())
    # A prior that is not normal may have a longer tail than its range suggests.
    return float(min(apart, abs(held.prior.score(values.mean()))))
