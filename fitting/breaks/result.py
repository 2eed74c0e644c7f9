"""The record of a fit of breaks: from an estimator's draws, or from stated values."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.fitting.breaks import parameters, predictive, shared_parameters, stated
from pipefit.fitting.breaks.arrays.network import PipeArrays
from pipefit.fitting.breaks.checks import (
    aic,
    evidence,
    prior_conflict,
    prior_influence,
    warnings_of_records,
)
from pipefit.fitting.breaks.estimate import KEPT_DRAWS, NetworkDraws
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.breaks.fit import BreakDetails, NetworkFit
from pipefit.fitting.breaks.removed_pipes import pace
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.stock import Stock
from pipefit.fitting.breaks.terms.catalogue import Components
from pipefit.fitting.breaks.terms.component import PipeComponent
from pipefit.fitting.breaks.terms.vintage import FEW_BREAKS
from pipefit.fitting.breaks.terms.weather import YearlyCovariates
from pipefit.fitting.executor import Executor
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.options import Options
from pipefit.fitting.results import checks, fit, prior_sensitivity
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.details import Kept
from pipefit.fitting.results.fit import LOG_PRIOR, GroupFit
from pipefit.fitting.results.parameter_table import SHARED
from pipefit.fitting.summary import chunks, thinned

_FEWEST_YEARS = 4


def as_fit(estimate: NetworkDraws, options: Options) -> NetworkFit:
    """With the influence of each prior, the evidence for protection, and the warnings of both."""
    model = estimate.model
    drawn, rates = _draws(estimate, options, described=True)
    parts = _group_draws(estimate, drawn, options)
    point = parameters.described(estimate.in_sample)
    influence, credit = {}, {}
    for i, (group, part) in enumerate(parts.items()):
        group_draws = parameters.of_group(drawn, i)
        influence[group] = prior_influence.of_group(estimate, group_draws, i)
        credit[group] = evidence.of_group(model, i, part.draws, influence[group])
        if estimate.point:
            part.point.update({name: float(point[name][0, i]) for name in group_draws})
        else:
            log_priors = [each.log_prior for each in influence[group].values()]
            log_prior = sum(log_priors, np.zeros(len(estimate.draws)))
            part.draws[LOG_PRIOR] = log_prior.reshape(estimate.draws.chains, -1)
        part.priors[:0] = [each.row for each in influence[group].values() if not each.prior_dropped]
    conflicts = prior_conflict.find(estimate, influence, drawn, options)
    for (group, name), z in conflicts.items():
        if name not in model.unknowns.shared:
            parts[group].conflicts[name] = z

    findings = warnings_of_records.of_network(estimate)
    findings += warnings_of_records.of_groups(
        estimate, influence, credit, _thin(estimate), conflicts
    )
    findings += [
        prior_sensitivity.conflict(
            "breaks", group, name, z, model.unknowns.shared[name].prior.fixed
        )
        for (group, name), z in conflicts.items()
        if name in model.unknowns.shared
    ]
    result = _with_stock(estimate, parts, drawn, rates, options, findings)
    result = fit.with_others(result, shared_parameters.others(estimate, drawn, point))
    unbroken = compress(model.arrays.groups, model.arrays.group_breaks.sum(1) == 0)
    assumed = [(group, name) for group in unbroken for name in ("n0", "rate")]
    details = result.with_details(evidence=credit, assumed=assumed, **aic.of_fit(estimate)).details
    if isinstance(model.arrays, PipeArrays):
        details = _for_single_pipes(estimate, details)
    shared = [(SHARED, *row) for row in prior_influence.of_shared(estimate)]
    priors = [*result.priors.itertuples(index=False, name=None), *shared]
    return replace(
        result,
        details=details,
        priors=pd.DataFrame(priors, columns=fit.PRIOR_COLUMNS),
        for_arviz=partial(predictive.for_arviz, estimate, options.seed),
    )


def _for_single_pipes(estimate: NetworkDraws, details: BreakDetails) -> BreakDetails:
    """With some draws of every unknown, so that a saved fit can rank its pipes or others."""
    details, some = (
        estimate.kept_in(details),
        estimate.values(thinned(len(estimate.draws), KEPT_DRAWS)),
    )
    model, kept = estimate.model, details.kept
    when_new = parameters.last_level(model, some) + model.rate.at_reference(some)[..., 0]
    for component in model.components.all(PipeComponent):
        kept |= component.save_draws(some, when_new)
    return replace(details, kept=kept)


def for_forecasts(estimate: NetworkDraws, options: Options) -> NetworkFit:
    """Only what forecasts need, with no checks: for tests on held-out years."""
    drawn, rates = _draws(estimate, options, described=False)
    return _with_stock(estimate, _group_draws(estimate, drawn, options), drawn, rates, options, [])


def from_given(setup: Setup, options: Options) -> NetworkFit:
    """Stated values are one draw, the same for every group."""
    components = setup.components
    if not setup.records.aged:
        raise InputError(
            Setting("breaks", "given") + " needs the pipes' age.",
            advice="Add `installed`, or " + Setting("pipes") + ".",
        )
    unstatable = {
        "A term of your own": setup.own_terms,
        "An intervention": setup.interventions,
        "Flexible ageing": setup.model.ageing == "flexible",
        "`early_failures`": setup.model.early_failures,
        "A curve in age": setup.model.attributes.get("age") == "smooth",
    }
    if used := [what for what, is_used in unstatable.items() if is_used]:
        raise InputError(f"{used[0]} has to be fitted. Leave n0 and a1 out of `given`.")
    of_protection = stated.needed(components, setup.records.cohorts)
    wanted = ["n0", "a1", *setup.model.covariates, *of_protection]
    parts = {}
    for group in setup.records.groups:
        draws = stated.draws(setup, components, {}, (), options, group)
        if missing := [name for name in wanted if name not in draws]:
            raise InputError(
                Setting("breaks", "given") + f" lacks {listing(missing)}.", advice="Add them."
            )
        parts[group] = GroupFit(draws, priors=stated.prior_rows(setup, components, draws, group))
    result = _assemble(setup, components, parts, options, [checks.stated("breaks")])
    return replace(result, method="given")


def _draws(estimate: NetworkDraws, options: Options, described: bool) -> tuple[Values, np.ndarray]:
    """The groups' parameters (draw, group), and the batches' rates.

    With no inventory the second is (draw, group): the last level's rate over the average level's.
    """
    model, some = estimate.model, chunks(len(estimate.draws), estimate.arrays.width, 400_000)

    def of_chunk(task: tuple[slice, np.random.Generator]) -> tuple[Values, np.ndarray]:
        rows, rng = task
        past = Expectations(model, estimate.values(rows))
        drawn = parameters.described(past) if described else parameters.of_groups(past)
        if isinstance(model.arrays, PipeArrays):
            return drawn, parameters.stock_rates(past, rng)
        return drawn, np.exp(parameters.last_level(model, past.values) - past.values["level"])

    tasks = list(zip(some, options.rng("own effects").spawn(len(some)), strict=True))
    # A backtest's fits, which are not described, already fill the cores.
    here = Executor().on_every_core() if described else Executor()
    parts, rates = zip(*here.map(of_chunk, tasks), strict=True)
    return parameters.stacked(parts), np.vstack(rates)


def _group_draws(estimate: NetworkDraws, drawn: Values, options: Options) -> dict[str, GroupFit]:
    """With stated draws for any protection that a group plans and its records do not inform."""
    setup, components, parts = estimate.model.setup, estimate.model.components, {}
    cohorts = dict(iter(setup.records.cohorts.groupby("group")))
    for i, group in enumerate(estimate.arrays.groups):
        fitted = parameters.of_group(drawn, i)
        draws = {n: v.reshape(estimate.draws.chains, -1) for n, v in fitted.items() if n != "rate"}
        laid = np.average(cohorts[group].installed, weights=cohorts[group].length_km)
        needed, age = stated.needed(components, cohorts[group]), max(setup.last_year - laid, 0)
        assumed = stated.draws(setup, components, draws, needed, options, group, age)
        rows = stated.prior_rows(setup, components, assumed, group)
        parts[group] = GroupFit(draws | assumed, priors=rows)
    return parts


def _thin(estimate: NetworkDraws) -> list[str]:
    arrays = estimate.arrays
    few = arrays.to_groups @ arrays.listed_breaks.sum(1) < FEW_BREAKS
    short = arrays.recorded.sum(1) < _FEWEST_YEARS + len(estimate.model.spec.covariates)
    return [group for group, thin in zip(arrays.groups, few | short, strict=True) if thin]


def _with_stock(
    estimate: NetworkDraws,
    parts: dict[str, GroupFit],
    drawn: Values,
    rates: np.ndarray,
    options: Options,
    findings: list[Check],
) -> NetworkFit:
    setup, components, arrays = estimate.model.setup, estimate.model.components, estimate.arrays
    if isinstance(arrays, PipeArrays):
        batches = arrays.batches
    else:
        stocks = []
        for i, group in enumerate(arrays.groups):
            cohorts, draws = setup.records.of(group).cohorts, parameters.of_group(drawn, i)
            stocks.append(Stock.of_cohorts(cohorts, draws, setup.last_year, components))
        batches = pd.concat([stock.table for stock in stocks], ignore_index=True)
        rates = np.hstack([stock.rate * rates[:, [i]] for i, stock in enumerate(stocks)])
    rates = rates.reshape(estimate.draws.chains, len(rates) // estimate.draws.chains, len(batches))
    return _assemble(setup, components, parts, options, findings).with_details(
        thin=_thin(estimate),
        history=setup.history,
        stock=batches,
        renewal_pace=pace.as_recorded(estimate.in_sample),
        stock_rate=xr.DataArray(rates, dims=("chain", "draw", "batch")),
    )


def _assemble(
    setup: Setup,
    components: Components,
    parts: dict[str, GroupFit],
    options: Options,
    findings: Iterable[Check],
) -> NetworkFit:
    records, baseline, kept = setup.records, components[YearlyCovariates].baseline, Kept()
    units = {
        n: unit for n, unit in components.units.items() if not components.parameters[n].is_hidden
    }
    for component in components:
        kept |= component.save()
    details = BreakDetails(
        model=setup.model,
        hotspot=setup.hotspot,
        last_year=int(setup.last_year),
        per_km=records.per_km,
        aged=records.aged,
        by_pipe=setup.pipes is not None,
        baseline=baseline.tolist(),
        stated_interventions=list(setup.interventions),
        own_terms=setup.term_records,
        terms_in_hand=setup.own_terms,
        yearly=records.yearly,
        cohorts=records.cohorts,
        covariates=records.covariates,
        kept=kept,
    )
    scales = {name for name, each in components.parameters.items() if each.may_vanish}
    scales -= set(setup.model.priors)
    return fit.assemble("breaks", parts, units, options, details, findings, scales)
