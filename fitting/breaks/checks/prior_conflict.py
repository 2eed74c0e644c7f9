"""Prior-data conflict: priors and fixed values that the records contradict.

A narrow prior holds its parameter in place, and the misfit goes into the random-walk level or the
dispersion. So the model is fitted again with the suspect priors wide, and each is scored by

    z = |mean of the refit − prior mean| / √(variance of the refit + prior variance)
"""

from collections.abc import Collection

import numpy as np
from scipy import stats

from pipefit.fitting.breaks import parameters, shared_parameters
from pipefit.fitting.breaks.checks import prior_influence
from pipefit.fitting.breaks.checks.prior_influence import PriorInfluence
from pipefit.fitting.breaks.estimate import NetworkAtMode, NetworkDraws
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms.damped_slope import STEP as SLOPE_STEP
from pipefit.fitting.inference import laplace, ridges
from pipefit.fitting.inference.priors import SCORES, Prior
from pipefit.fitting.options import Options
from pipefit.fitting.results.parameter_table import SHARED
from pipefit.fitting.results.prior_sensitivity import APART
from pipefit.fitting.summary import chunks

Influence = dict[str, dict[str, PriorInfluence]]
Conflicts = dict[tuple[str, str], float]
"""Their z-scores. Both are by group and parameter."""
_SUSPECT_SHIFT = 1.5
"""A default prior is suspect once the records have moved its parameter by so many deviations."""
_WIDER, _DRAWS = 3, 200


def find(
    estimate: NetworkDraws, influence: Influence, fitted: Collection[str], options: Options
) -> Conflicts:
    """`fitted` names the groups' parameters that are in the model."""
    model = estimate.model
    stated = {name for name in model.spec.priors if name in {*fitted, *model.unknowns.shared}}
    suspects = stated | _shifted(model, influence)
    if not suspects:
        return {}
    refit, found = _with_wide_priors(estimate, suspects, options), {}
    some = chunks(_DRAWS, refit.arrays.width)
    drawn = parameters.stacked(
        [parameters.of_groups(Expectations(refit.model, refit.values(each))) for each in some]
    )
    for i, group in enumerate(model.arrays.groups):
        draws = parameters.of_group(drawn, i)
        for name, assumption in model.assumptions(i).items():
            if name in suspects and name in draws:
                values = prior_influence.on_the_priors_scale(assumption, draws)
                moments = prior_influence.moments(model, assumption, i)
                found[group, name] = _z_score(values, assumption.prior, *moments)
    for name in stated & set(model.unknowns.shared) & set(refit.model.unknowns.shared):
        prior, shared = model.unknowns.shared[name].prior, refit.model.unknowns.shared[name]
        values = shared_parameters.read(refit.model, shared, refit.draws)
        unbounded, (mean, sd) = np.log(values) if prior.positive else values, prior.normal
        found[SHARED, name] = _z_score(unbounded, prior, mean, sd**2)
    found = {key: z for key, z in found.items() if z > APART}
    if found and stated and not _fits_better(refit, estimate):
        return {key: z for key, z in found.items() if not _is_scale(model, key[1], stated)}
    return found


def _shifted(model: BreakModel, influence: Influence) -> set[str]:
    names = set()
    for i, of_group in enumerate(influence.values()):
        for name, each in of_group.items():
            is_effect = model.assumptions(i)[name].variable in model.hierarchy.by_name
            if is_effect and abs(each.shift) > _SUSPECT_SHIFT and not each.prior_dropped:
                names.add(name)
    return names


def _with_wide_priors(estimate: NetworkDraws, suspects: set[str], options: Options) -> NetworkDraws:
    """The default priors take the place of stated ones, and are widened."""
    model, mode = estimate.model, estimate.mode
    variables = {each.variable for name, each in model.assumptions(0).items() if name in suspects}
    variables |= {each.variable for name, each in model.unknowns.shared.items() if name in suspects}
    if suspects & set(stated := model.spec.priors):
        priors = {name: prior for name, prior in stated.items() if name not in suspects}
        model = model.with_choices(priors=priors)
        if "a1" in stated and SLOPE_STEP.name not in stated and not model.setup.records.aged:
            # With no ages the level's slope can imitate any trend, and would excuse any prior.
            model = model.with_choices(level_may_turn=False)
        mode = NetworkAtMode.of(model, mode).mode
    names = {variable + end for variable in variables for end in ("", "_mean")}
    widened = np.zeros(len(mode.coefficients), bool)
    for effect in model.hierarchy.effects:
        if effect.name in names and f"{effect.name}_mean" not in effect.parents:
            widened[model.hierarchy.places[effect.name]] = not effect.has_heavy_tail
    mode = laplace.with_priors_widened(mode, widened, _WIDER)
    draws = ridges.draw(mode, model.curved, options.rng("conflicts"), _DRAWS)
    return NetworkDraws(model, mode, draws, None)


def _z_score(values: np.ndarray, prior: Prior, mean: float, variance: float) -> float:
    if values.var() > max(variance, prior.usual_sd**2):  # The records say too little.
        return 0.0
    if prior.table is None:
        return float(abs(values.mean() - mean) / np.sqrt(variance + values.var()))
    # The same tail probability, for a prior that has bounds or a long tail.
    weights = stats.norm.pdf(SCORES) / stats.norm.pdf(SCORES).sum()
    gaps = (values.mean() - np.array(prior.table)) / values.std()
    tail = min(weights @ stats.norm.cdf(gaps), weights @ stats.norm.sf(gaps))
    return float(stats.norm.isf(max(tail, 1e-300)))


def _is_scale(model: BreakModel, name: str, stated: Collection[str]) -> bool:
    """A stated scatter, whose default prior keeps a refit from zero whatever the records say."""
    if name in model.unknowns.shared:
        return model.unknowns.shared[name].variable in model.hierarchy.scales
    return name in stated and model.components.parameters[name].may_vanish


def _fits_better(refit: NetworkDraws, estimate: NetworkDraws) -> bool:
    """By the ratio of their marginal likelihoods."""
    gain = laplace.log_marginal(refit.mode, False) - laplace.log_marginal(estimate.mode, False)
    return 2 * gain > APART**2
