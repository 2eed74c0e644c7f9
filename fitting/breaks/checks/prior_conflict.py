"""Prior-data conflict: priors that the records contradict.

A narrow prior holds its parameter in place, and the misfit goes into the random-walk level or the
dispersion. So the model is fitted again with the suspect priors wide, and each is scored by

    z = |mean of the refit − prior mean| / √(variance of the refit + prior variance)
"""

from dataclasses import replace

import numpy as np

from pipefit.fitting.breaks import parameters
from pipefit.fitting.breaks.checks import prior_influence
from pipefit.fitting.breaks.checks.prior_influence import PriorInfluence
from pipefit.fitting.breaks.estimate import NetworkAtMode, NetworkDraws
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.breaks.terms.parameter import Assumption
from pipefit.fitting.inference import laplace
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.options import Options
from pipefit.fitting.results.prior_sensitivity import APART
from pipefit.fitting.summary import chunks

Influence = dict[str, dict[str, PriorInfluence]]
"""By group and parameter."""
_SUSPECT_SHIFT = 1.5
"""A default prior is suspect once the records have moved its parameter by so many deviations."""
_WIDER, _DRAWS = 3, 200


def with_conflicts(estimate: NetworkDraws, influence: Influence, options: Options) -> Influence:
    stated = estimate.model.spec.priors
    every = [each for of_group in influence.values() for each in of_group.values()]
    in_use = {each.name for each in every}
    shifted = {e.name for e in every if abs(e.shift) > _SUSPECT_SHIFT and not e.prior_dropped}
    suspects = {}
    for prior in prior_influence.assumptions(estimate):
        is_stated = prior.name in stated and prior.name in in_use
        is_effect = prior.variable in estimate.model.hierarchy.by_name
        if is_stated or (prior.name in shifted and is_effect):
            suspects[prior.name] = prior
    if not suspects:
        return influence
    refit = _with_wide_priors(estimate, suspects, options)
    parts = [
        parameters.of_groups(Expectations(refit.model, refit.values(some)))
        for some in chunks(_DRAWS, refit.arrays.width)
    ]
    drawn = parameters.stacked(parts)
    result = {group: dict(of_group) for group, of_group in influence.items()}
    for i, of_group in enumerate(result.values()):
        draws = parameters.of_group(drawn, i)
        for name in set(suspects) & set(of_group) & set(draws):
            if (z := _z_score(estimate, suspects[name], draws)) > APART:
                of_group[name] = replace(of_group[name], conflict=z)
    return result


def _with_wide_priors(
    estimate: NetworkDraws, suspects: dict[str, Assumption], options: Options
) -> NetworkDraws:
    """The default priors take the place of stated ones, and are widened."""
    model, mode = estimate.model, estimate.mode
    if set(suspects) & set(stated := model.spec.priors):
        model = model.with_choices(priors={n: p for n, p in stated.items() if n not in suspects})
        mode = NetworkAtMode.of(model, mode).mode
    names = {each.variable + end for each in suspects.values() for end in ("", "_mean")}
    widened = np.zeros(len(mode.coefficients), bool)
    for effect in model.hierarchy.effects:
        if effect.name in names and f"{effect.name}_mean" not in effect.parents:
            widened[model.hierarchy.places[effect.name]] = True
    mode = laplace.with_priors_widened(mode, widened, _WIDER)
    return NetworkDraws(model, mode, laplace.draw(mode, options.rng("conflicts"), _DRAWS), None)


def _z_score(estimate: NetworkDraws, assumption: Assumption, draws: Values) -> float:
    values, variance = prior_influence.on_the_priors_scale(estimate, assumption, draws)
    prior = assumption.prior
    if values.var() > max(variance, prior.usual_sd**2):  # The records say too little.
        return 0.0
    z = abs(values.mean() - prior.normal[0]) / np.sqrt(variance + values.var())
    # A prior that is not normal may have a longer tail than its interval suggests.
    return float(min(z, abs(prior.score(values.mean()))))
