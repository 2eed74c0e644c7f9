"""Sensitivity of the first failures to the family of the loss rates, by model averaging.

A few dozen cores seldom tell a Weibull from a lognormal, whose fastest rates are far faster.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError
from pipefit.fitting.censored import families
from pipefit.fitting.censored.estimate import fit_groups
from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.censored.likelihood import Likelihood
from pipefit.fitting.censored.predict import at_estimates, family_of, located
from pipefit.fitting.degradation import FAMILIES, ORIGINAL
from pipefit.fitting.diagnostics.advice import refit_with
from pipefit.fitting.inference.priors import central
from pipefit.fitting.results.checks import MATERIAL, Check
from pipefit.fitting.summary import bounds, median_span
from pipefit.forecasts.degradation import LIVES, Lifetimes
from pipefit.models.degradation import Pipe, life_quantile

_FIRST, _DRAWS, _MIXED_DRAWS, _MOST_GROUPS = 0.01, 400, 2000, 6
_SHARES = {"first": _FIRST, "pessimistic": LIVES["pessimistic"], "expected": LIVES["expected"]}
_COLUMNS = ["group", "family", "weight", "life", "years", "lower", "upper"]


def of(
    model: Lifetimes, pipes: Mapping[str, Pipe], horizon: int
) -> tuple[dict[str, pd.DataFrame], list[Check]]:
    """The largest groups' lives under each family, and a check of each group with enough cores.

    `pipes` has a typical pipe for each group.
    """
    own = model.strength
    if own.details.sample.empty or len(fits := _under_each_family(model)) < 2:
        return {}, []
    sizes = own.details.sample.group.value_counts()
    groups = [g for g in sizes.index if g in pipes and g not in own.details.thin]
    rows, findings = [], []
    for number, group in enumerate(g for g in groups if all(g in fit.groups for fit in fits)):
        weights = _weights(fits, group, model)
        findings.append(_check(fits, weights, group))
        if number < _MOST_GROUPS:
            rows += _lives(model, fits, weights, group, pipes[group], horizon)
    table = pd.DataFrame(rows, columns=_COLUMNS).replace(np.inf, np.nan)
    return {"lifetime_families": table} if rows else {}, findings


def _under_each_family(model: Lifetimes) -> list[DistributionFit]:
    """The fit itself, and then the others by maximum likelihood."""
    fits, task = [model.strength], families.task_of(model.strength)
    quickly = replace(model.options.quiet(), method="ml", draws=_DRAWS)
    for family in (family for family in FAMILIES.values() if family != task.family):
        with suppress(InputError):
            fits.append(fit_groups(replace(task, family=family), quickly))
    return fits


def _weights(fits: list[DistributionFit], group: str, model: Lifetimes) -> np.ndarray:
    sample = families.task_of(fits[0]).sample
    sample, each = sample.take(sample.group == group).in_order(), []
    for fit in fits:
        location, spread = at_estimates(fit, sample)
        each.append(Likelihood.of(family_of(fit), sample)(location, np.log(spread)))
    return families.weights(np.transpose(each), sample.weight, model.options.rng("families", group))


def _check(fits: list[DistributionFit], weights: np.ndarray, group: str) -> Check:
    """A life is in inverse proportion to its rate."""
    fastest = [family_of(fit).quantile(1 - _FIRST, *located(fit, group)) for fit in fits]
    rates = np.median(fastest[0]), *map(np.median, fastest[1:])
    averaged, upper = np.exp(weights @ np.log(rates)), bounds(fastest[0], fits[0].interval)[1]
    change, own = rates[0] / averaged - 1, family_of(fits[0])
    message = (
        f"Averaged over the families that the cores allow, the first 1% of pipes fail "
        f"{abs(change):.0%} {'sooner' if change < 0 else 'later'} than under the {own.title}."
    )
    best = family_of(fits[int(weights.argmax())])
    if abs(change) < MATERIAL and not (best != own and averaged > upper):
        return Check("degradation", group, "upper_tail", "pass", message, abs(change))
    message += " Plan on the rows `any` of lifetime_families.csv, or take more cores."
    if best != own:
        message += f" The {best.title} fits best. {refit_with('degradation', family=best.name)}"
    return Check("degradation", group, "upper_tail", "warn", message, abs(change))


def _lives(
    model: Lifetimes,
    fits: list[DistributionFit],
    weights: np.ndarray,
    group: str,
    pipe: Pipe,
    horizon: int,
) -> list[tuple]:
    middle = (central(model.original),) * 2 if ORIGINAL in model.strength.draws else model.original
    ages = {}
    for fit in fits:
        original = model.original if fit is model.strength else middle
        lasting, _ = replace(model, strength=fit, original=original).survival(
            pipe, group, horizon, _DRAWS
        )
        ages[family_of(fit).title] = np.array([life_quantile(lasting, s) for s in _SHARES.values()])
    ages["any"] = np.hstack(
        [
            drawn[:, np.arange(round(_MIXED_DRAWS * weight)) % drawn.shape[1]]
            for drawn, weight in zip(ages.values(), weights, strict=True)
        ]
    )
    return [
        (group, family, weight, life, *median_span(draws, model.options.interval))
        for (family, drawn), weight in zip(ages.items(), [*weights, 1.0], strict=True)
        for life, draws in zip(_SHARES, drawn, strict=True)
    ]
