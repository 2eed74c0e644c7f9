"""Fit a distribution to a sample by either method, group by group or with common covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError
from pipefit.datasets.sample import Sample
from pipefit.fitting.censored.problem import Design, Ranges, Scale, design, no_estimate
from pipefit.fitting.core import checks, fit, influence, pooling
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.covariates import Scaling, quoted_at
from pipefit.fitting.core.fit import Fit, GroupFit
from pipefit.fitting.core.optimise import Surface
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.priors import Z90, Prior
from pipefit.fitting.core.problem import Estimate, NoEstimateError, Problem
from pipefit.models.distributions import FAMILIES, Family

FEW_VALUES = 6
_TIE_WIDTH = 0.01
_BETWEEN_GROUPS = {
    "location": Prior(0.15, 1.5, positive=True),
    "spread": Prior(0.1, 0.7, positive=True),
}


@dataclass(frozen=True)
class Task:
    analysis: str
    sample: Sample
    family: Family
    unit: str = ""
    priors: Ranges = field(default_factory=dict)
    """Stated by the user. They are used as stated, and not pooled."""
    usual_priors: Ranges = field(default_factory=dict)
    pool: bool = True


@dataclass(frozen=True)
class Fitted:
    fit: Fit
    blocks: list[tuple[Design, Estimate]]
    thin: frozenset[str]


def fit_groups(task: Task, options: Options) -> Fitted:
    sample = task.sample.in_order()
    if task.family.logged:  # Zero and minus infinity are the same lower limit there.
        lower, entry = (np.where(v > 0, v, -np.inf) for v in (sample.lower, sample.entry))
        sample = replace(sample, lower=lower, entry=entry)
    limits.refuse_above(len(sample.groups), limits.GROUPS, "Groups", "Shorten `group_by`.")
    own = {group: sample.take(sample.group == group) for group in sample.groups}
    hopeless = {group: why for group, part in own.items() if (why := no_estimate(part))}
    thin = {g for g, part in own.items() if g in hopeless or _information(part) < FEW_VALUES}
    can_borrow = task.pool and len(thin) < len(own)
    found = [_thin(task, g, hopeless.get(g), can_borrow, options) for g in sorted(thin)]
    if options.method == "ml" and not can_borrow:
        sample = sample.take(~np.isin(sample.group, list(hopeless)))
    elif hopeless:
        sample = _untied(sample, np.isin(sample.group, list(hopeless)))

    blocks, parts = [], dict[str, GroupFit]()
    label = f"Fitting {task.analysis.replace('_', ' ')}"
    for d in options.track(label, _designs(task, sample) if len(sample.lower) else []):
        groups = d.sample.groups
        name = groups[0] if len(groups) == 1 else "all"
        try:
            if options.method == "ml":
                d = replace(d, problem=_for_ml(d.problem, thin if can_borrow else set()))
            estimate = options.estimate(d.problem, task.analysis, name)
        except NoEstimateError as error:
            found.append(_no_estimate(task, name, str(error)))
            continue
        blocks.append((d, estimate))
        parts |= {group: _group_fit(d, estimate, group, options) for group in groups}
        found += checks.sampler(task.analysis, name, estimate.diagnostics)
        found += _undetermined(task, d, estimate, name, thin)
    if not parts:
        failure = next(check for check in found if check.verdict == "fail")
        raise InputError(f"{task.analysis}: {failure.message}")

    scaling = blocks[0][0].scaling
    settings = {
        "family": task.family.name,
        "covariates": scaling.names,
        "baseline": scaling.baseline.tolist(),
        "thin": sorted(thin),
    }
    units = _units(task.family, task.unit, scaling.names, scaling.baseline)
    data = {"sample": sample.frame()}
    result = fit.assemble(task.analysis, parts, units, options, data, settings, found)
    return Fitted(result, blocks, frozenset(thin))


def from_given(
    analysis: str, family: Family, values: Mapping[str, float], unit: str, options: Options
) -> Fit:
    names = list(family.parameters(0.0, 1.0))
    if set(values) != set(names):
        raise InputError(f"{analysis}: `given` takes exactly {names[0]} and {names[1]}.")
    for name, value in values.items():
        if name != "mu" and value <= 0:
            raise InputError(f"{analysis}: given {name} = {value:g} is impossible: it is positive.")
    settings = {"family": family.name, "covariates": [], "baseline": [], "thin": []}
    units, parts = _units(family, unit, [], np.zeros(0)), {"all": fit.given(values)}
    return fit.assemble(analysis, parts, units, options, {}, settings, [checks.stated(analysis)])


def located(
    fit: Fit, group: str, x: Mapping[str, float] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the location and spread at covariates `x`: by default, the group's average ones."""
    draws, settings = fit.values(group), fit.settings
    location, spread = FAMILIES[settings["family"]].location_and_spread(draws)
    for name, baseline in zip(settings["covariates"], settings["baseline"], strict=True):
        if x and name in x:
            value = x[name]
        else:
            value = fit.data["sample"].loc[fit.data["sample"].group == group, name].mean()
        location = location + draws[name] * (value - baseline)
    return location, spread


def mixed(central: Fit, others: list[Fit], name: str, values: np.ndarray, unit: str) -> Fit:
    """Carry doubt about an input into a fit, by drawing in turn from fits at its likely values."""
    turn = np.arange(central.draws.sizes["draw"]) % len(others)
    parts = {}
    for group in (g for g in central.groups if all(g in other.groups for other in others)):
        stacks = [other.draws.sel(group=group) for other in others]
        draws = {
            str(key): np.stack([s[key].to_numpy() for s in stacks])[turn, :, range(len(turn))].T
            for key in central.draws.data_vars
        }
        draws[name] = np.broadcast_to(values[turn], next(iter(draws.values())).shape)
        point = central.estimates(group) | {name: float(np.median(values))}
        parts[group] = GroupFit(draws, point)
    units = dict(zip(central.parameters.parameter, central.parameters.unit, strict=True))
    options = Options(interval=central.interval)
    joined = fit.assemble(central.analysis, parts, units | {name: unit}, options, {}, {})
    trouble = pd.concat(o.checks.query("check == 'sampler' and verdict != 'pass'") for o in others)
    result = replace(central, draws=joined.draws, parameters=joined.parameters)
    return fit.with_checks(result, checks.from_table(trouble))


def _information(sample: Sample) -> float:
    """Values that are more than a one-sided limit, or the scarcer side if all are limits."""
    sides = (sample.weight[np.isinf(limit)].sum() for limit in (sample.lower, sample.upper))
    return float(sample.weight[sample.bounded].sum() + min(sides))


def _untied(sample: Sample, rows: np.ndarray) -> Sample:
    """Exactly equal values would pull the spread to zero against any prior."""
    half = np.where(rows & sample.exact, _TIE_WIDTH / 2 * np.maximum(np.abs(sample.lower), 1e-9), 0)
    return replace(sample, lower=sample.lower - half, upper=sample.upper + half)


def _designs(task: Task, sample: Sample) -> list[Design]:
    scale = Scale.of(task.family, sample)
    scaling = Scaling.of(list(sample.x), sample.x.to_numpy(float))
    parts = [sample] if scaling.names else [sample.take(sample.group == g) for g in sample.groups]
    designs = [design(p, scale, scaling, {**task.usual_priors, **task.priors}) for p in parts]
    if not task.pool or len(sample.groups) < 2:
        return designs
    problems = [d.problem for d in designs]
    names = dict(zip(_BETWEEN_GROUPS, task.family.parameters(0.0, 1.0), strict=True))
    sets = [
        ([f"{kind} of {group}" for group in sample.groups], between)
        for kind, between in _BETWEEN_GROUPS.items()
        if names[kind] not in task.priors
    ]
    pooled = pooling.pool(problems, sets)
    return [replace(d, problem=problem) for d, problem in zip(designs, pooled, strict=True)]


def _for_ml(problem: Problem, borrowers: set[str]) -> Problem:
    names = [f"{kind} of {group}" for kind in _BETWEEN_GROUPS for group in borrowers]
    problem = problem.changed(names, penalised=True)
    if problem.penalty_weight.all():
        return replace(problem, scatter_from=None)
    surface = Surface(problem)
    theta, _ = surface.mode()
    if (np.abs(surface.bounds - theta[:, None]) < 0.5).any():
        raise NoEstimateError("the likelihood keeps rising towards an absurd extreme")
    return problem.starting_at(theta)


def _no_estimate(task: Task, group: str, why: str) -> Check:
    message = (
        f"No maximum-likelihood estimate exists, as {why}. Add values that differ and are not "
        'censored, or use method = "bayes" with priors that you can defend.'
    )
    return Check(task.analysis, group, "estimate", "fail", message)


def _thin(task: Task, group: str, why: str | None, can_borrow: bool, options: Options) -> Check:
    if why and not can_borrow:
        if options.method == "ml":
            return _no_estimate(task, group, why)
        message = f"The prior dominates this fit, as {why}. Any exact ties were taken as ±0.5%."
        return Check(task.analysis, group, "prior_dominates", "fail", message)
    return checks.few_records(task.analysis, group, can_borrow, options.method)


def _undetermined(
    task: Task, d: Design, estimate: Estimate, name: str, thin: set[str]
) -> list[Check]:
    ignored = {f"{kind} of {group}" for kind in _BETWEEN_GROUPS for group in thin}
    loose = [n for n in estimate.undetermined if n not in ignored]
    words = [f"the effect of {n}" if n in d.scaling.names else f"the {n}" for n in loose]
    what = ", ".join(word.removesuffix(" of all") for word in words)
    message = f"The records cannot determine {what}; the prior dominates there."
    return [Check(task.analysis, name, "determined", "warn", message)] if loose else []


def _group_fit(d: Design, estimate: Estimate, group: str, options: Options) -> GroupFit:
    part = fit.group_fit(estimate, lambda theta: d.parameters(theta, group), options)
    if options.method == "ml":
        return part
    problem, moved = d.problem, influence.movement(estimate)
    ends = problem.prior_mean + Z90 * problem.prior_sd * np.array([[-1], [1]])
    prior = d.scale.family.parameters(*d.location_and_spread(ends, group))
    prior |= dict(zip(d.scaling.names, d.slopes(ends).T, strict=True))
    coordinates = [f"location of {group}", f"spread of {group}", *d.scaling.names]
    priors = [
        (name, *sorted(prior[name]), *moved.loc[coordinate])
        for name, coordinate in zip(prior, coordinates, strict=True)
    ]
    return replace(part, priors=priors)


def _units(
    family: Family, unit: str, covariates: list[str], baseline: np.ndarray
) -> dict[str, str]:
    at, logged = quoted_at(covariates, baseline), f"ln {unit}".strip() if family.logged else unit
    if family.name == "weibull":
        units = {"scale": unit + at, "shape": "none"}
    else:
        units = {"mu": logged + at, "sigma": logged}
    return units | dict.fromkeys(covariates, f"{logged} per unit".strip())
