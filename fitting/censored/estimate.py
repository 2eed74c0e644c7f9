"""Fit a censored regression (`design.py`), by maximum likelihood or by NUTS.

Under maximum likelihood, a group with too few values takes its part of the pooled model instead.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.sample import Sample
from pipefit.fitting.censored import fixed_values, model, pooling, stated
from pipefit.fitting.censored.design import Design, Task, information, no_estimate
from pipefit.fitting.censored.fit import DistributionDetails, DistributionFit
from pipefit.fitting.inference.maximum import NoEstimateError
from pipefit.fitting.inference.priors import Prior, for_group
from pipefit.fitting.options import Options
from pipefit.fitting.regression import parameters
from pipefit.fitting.regression.model import RegressionDraws
from pipefit.fitting.results import borrowing, checks, fit
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import GroupFit
from pipefit.models.distributions import Family

FEW_VALUES = 6
_TIE_WIDTH, _SORTED_ROWS = 0.01, 20_000
_BIAS_IN_SD = 0.7
"""At this bias a 90% interval covers 82% of the time."""


@dataclass(frozen=True)
class Groups:
    """A task's groups, and how far each can stand alone."""

    design: Design
    no_maximum: dict[str, str]
    """Why its likelihood has no maximum."""
    thin: list[str]

    @classmethod
    def of(cls, task: Task) -> "Groups":
        sample = task.sample
        if len(sample.lower) <= _SORTED_ROWS:  # Then not even rounding depends on the rows' order.
            sample = sample.in_order()
        if task.family.logged:  # Zero and minus infinity are the same lower limit there.
            lower, entry = (np.where(v > 0, v, -np.inf) for v in (sample.lower, sample.entry))
            sample = replace(sample, lower=lower, entry=entry)
        limits.refuse_above(len(sample.groups), limits.GROUPS, "Groups", "Shorten `group_by`.")
        design = Design.of(task, sample)
        no_maximum, thin = {}, []
        for group in sample.groups:
            own = design.only([group]).sample
            if why := _why_no_maximum(own, task.family, design.priors_of(group)):
                no_maximum[group] = why
            if why or information(own) < FEW_VALUES:
                thin.append(group)
        return cls(design, no_maximum, thin)

    @property
    def sound(self) -> list[str]:
        return [group for group in self.design.sample.groups if group not in self.thin]

    @property
    def can_borrow(self) -> bool:
        return self.design.task.pool and (bool(self.sound) or self._pooling_is_stated)

    @property
    def pooled_by_likelihood(self) -> list[str]:
        """Those that take their part of the pooled model under maximum likelihood."""
        if self._pooling_is_stated:
            return self.design.sample.groups
        return self.thin if self.can_borrow else []

    @property
    def _pooling_is_stated(self) -> bool:
        """Whether a common mean, or a spread between groups, has a prior of the user's."""
        return any(name not in self.design.vague for name in self.design.task.priors)

    @property
    def with_priors(self) -> Design:
        """The whole model. Exactly equal values would pull a spread to zero against any prior."""
        sample = self.design.sample
        tied = sample.exact & np.isin(sample.group, list(self.no_maximum))
        half = np.where(tied, _TIE_WIDTH / 2 * np.maximum(np.abs(sample.lower), 1e-9), 0)
        untied = replace(sample, lower=sample.lower - half, upper=sample.upper + half)
        return replace(self.design, sample=untied) if tied.any() else self.design

    @property
    def of_priors_alone(self) -> list[str]:
        """Those whose records set no estimate, unless other groups and their own values do."""
        sample = self.design.sample
        with_values = set(sample.group[sample.bounded]) if self.can_borrow else set()
        return [group for group in self.no_maximum if group not in with_values]


def pymc_model(task: Task) -> Any:
    return model.build(Groups.of(task).with_priors)


def fit_groups(task: Task, options: Options) -> DistributionFit:
    groups = Groups.of(task)
    design, whole = groups.design, groups.with_priors
    estimate: RegressionDraws | None
    findings = [_of_thin_group(groups, group, options) for group in groups.thin]
    with options.step(f"Fitting {task.analysis.replace('_', ' ')}"):
        if options.method == "bayes":
            pooled, parts = list(design.sample.groups), {}
            estimate = whole.model.by_nuts(partial(model.build, whole), options, task.analysis)
            findings += estimate.checks(task.analysis, "all")
        else:
            pooled = groups.pooled_by_likelihood
            parts, estimate = _standing_alone(groups, options, findings), None
            if pooled:
                estimate = whole.model.by_laplace(options.rng("estimate", task.analysis), options)
    if estimate:
        parts |= {g: _of_group(whole, estimate, g, g in groups.thin) for g in pooled}
    if not parts:
        failure = next(check for check in findings if check.verdict == "fail")
        raise InputError(f"{task.analysis}: {failure.message}")
    parts = dict(sorted(parts.items()))
    fitted = design.only(list(parts))
    keep = fitted.coordinates_of(groups.thin, with_coefficients=False)
    undetermined, of_effects = parameters.undetermined_effects(fitted.model, task.analysis, keep)
    findings += of_effects + fixed_values.rejected(fitted) + _unmatched(task)
    findings += borrowing.of_lenders(task.analysis, task.priors)

    details = _details(groups, list(parts), undetermined)
    units = stated.units(task.family, task.unit, details.quoted_at, task.levels)
    result = fit.assemble(task.analysis, parts, units, options, details, findings)
    if estimate:
        result = pooling.added_to(result, whole, estimate, units)
    estimates = result.parameters.set_index(["group", "parameter"]).estimate.unstack()
    theta = fitted.theta(estimates.loc[fitted.sample.groups])
    result = result.with_details(**fitted.model.scores(theta, options.method))
    sampled = estimate.sampled if estimate else None
    return replace(result, for_arviz=partial(model.for_arviz, result, fitted, sampled))


def _details(groups: Groups, fitted: list[str], undetermined: list[str]) -> DistributionDetails:
    design, task = groups.design, groups.design.task
    sample = task.sample
    if len(fitted) < len(sample.groups):
        sample = sample.take(np.isin(sample.group, fitted))
    assumed = [(group, name) for group in fitted for name in undetermined]
    assumed += [(group, name) for group in groups.of_priors_alone for name in task.family.names]
    return DistributionDetails(
        family=task.family.name,
        covariates=design.scaling.names,
        levels=dict(task.levels),
        baseline=design.baseline.tolist(),
        thin=groups.thin,
        assumed=assumed,
        detection=task.detection,
        selected=task.selected,
        priors=dict(task.priors),
        usual_priors=dict(task.usual_priors),
        pool=task.pool,
        sample=sample.frame(),
    )


def _standing_alone(groups: Groups, options: Options, findings: list[Check]) -> dict[str, GroupFit]:
    """By maximum likelihood, the groups that have a maximum and are not pooled."""
    task, everyone = groups.design.task, groups.design.sample.groups
    parts: dict[str, GroupFit] = {}
    others = {*groups.no_maximum, *groups.pooled_by_likelihood}
    unused = set[str]()
    for design in groups.design.blocks([group for group in everyone if group not in others]):
        rng = options.rng("estimate", task.analysis, design.label)
        keep = design.coordinates_of(groups.thin, with_coefficients=False)
        try:
            estimate = design.model.by_likelihood(rng, options, keep, design.kind)
        except NoEstimateError as error:
            findings.append(_no_estimate(task, design.label, str(error)))
            continue
        findings += estimate.checks(task.analysis, design.label)
        findings += _attenuated_coefficients(design, estimate)
        for group in design.sample.groups:
            parts[group] = _of_group(design, estimate, group)
            places, own = design.places(group), for_group(task.priors, group)
            unused.update(parameters.unused_priors(design.model, estimate, places, own))
    findings += checks.unused_priors(task.analysis, "all", sorted(unused))
    return parts


def _attenuated_coefficients(design: Design, estimate: RegressionDraws) -> list[Check]:
    """The incidental parameters problem (Neyman and Scott), where most pipes survive.

    The records then fix only coefficient / spread. The noise in each group's own spread pulls the
    coefficient towards zero by about two failures' worth, however many groups there are.
    """
    model = design.model
    if model.regression.groups < 2 or not model.problem.free[model.regression.spreads].any():
        return []
    share = min(2 * np.sum(design.kind.censored) / information(design.sample), 0.5)
    coefficients = estimate.draws[0, :, model.regression.coefficients]
    free = model.problem.free[model.regression.coefficients]
    biased = free & (share * np.abs(coefficients.mean(0)) > _BIAS_IN_SD * coefficients.std(0))
    message = (
        "The groups have too few failures for a spread each, so the effect of "
        f"{listing(np.array(design.scaling.names)[biased])} may be understated by up to "
        f'{share:.0%}, and its range may miss. Use method = "bayes", which pools the spreads, or '
        f"fix {design.family.names[1]} in `priors`."
    )
    check = Check(design.task.analysis, "all", "shared_effect", "warn", message, share)
    return [check] if biased.any() else []


def _of_group(
    design: Design, estimate: RegressionDraws, group: str, is_thin: bool = False
) -> GroupFit:
    places, named = design.places(group), partial(design.parameters, group=group)
    part = parameters.group_fit(design.model, estimate, places, named, is_thin)
    part.draws.update(parameters.log_prior(design.model, estimate, places.values()))
    return part


def from_given(
    analysis: str, family: Family, values: Mapping[str, float], unit: str, options: Options
) -> DistributionFit:
    if set(values) != set(family.names):
        raise InputError(f"{analysis}: `given` takes exactly {' and '.join(family.names)}.")
    for name, value in values.items():
        if name != "mu" and value <= 0:
            raise InputError(f"{analysis}: given {name} = {value:g} is impossible: it is positive.")
    details = DistributionDetails(family=family.name)
    units, parts = stated.units(family, unit, {}, {}), {"all": fit.given(values)}
    return fit.assemble(analysis, parts, units, options, details, [checks.stated(analysis)])


def _why_no_maximum(own: Sample, family: Family, priors: Mapping[str, Prior]) -> str:
    """A borrowed prior is a penalty, which sets a maximum unless exact values are tied."""
    location, *spread = (priors[name] for name in family.names)
    has_ties = own.weight[own.exact].sum() > 1
    spread_is_known = all(each.fixed or (each.borrowed and not has_ties) for each in spread)
    return "" if location.borrowed and spread_is_known else no_estimate(own, spread_is_known)


def _unmatched(task: Task) -> list[Check]:
    message = (
        f"These records have no group {listing(task.unmatched)}, so nothing is borrowed for it."
    )
    return [Check(task.analysis, "all", "unused_priors", "pass", message)] if task.unmatched else []


def _no_estimate(task: Task, group: str, why: str) -> Check:
    message = (
        f"No maximum-likelihood estimate exists, as {why}. Add values that differ and are not "
        'censored, or use method = "bayes" with priors that you can defend.'
    )
    return Check(task.analysis, group, "estimate", "fail", message)


def _of_thin_group(groups: Groups, group: str, options: Options) -> Check:
    task, why = groups.design.task, groups.no_maximum.get(group)
    if why and not groups.can_borrow:
        if options.method == "ml":
            return _no_estimate(task, group, why)
        message = f"The prior dominates this fit, as {why}. Any exact ties were taken as ±0.5%."
        return Check(task.analysis, group, "prior_dominates", "fail", message)
    is_pooled = any(group in task.pooled_groups(name) for name in task.family.names)
    is_borrowed = any(prior.borrowed for prior in groups.design.priors_of(group).values())
    method = "bayes" if is_borrowed or groups.can_borrow else options.method  # Priors then count.
    return checks.few_records(task.analysis, group, groups.can_borrow and is_pooled, method)
