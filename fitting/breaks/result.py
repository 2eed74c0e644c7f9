"""The record of a fit of breaks: from an estimator's draws, or from stated values."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.fitting.breaks import parameters, predictive, stated
from pipefit.fitting.breaks.arrays.network import PipeArrays
from pipefit.fitting.breaks.checks import conflicts, doubts, evidence, prior_influence, scores
from pipefit.fitting.breaks.estimate import KEPT_DRAWS, NetworkDraws
from pipefit.fitting.breaks.expectations import PipeExpectations, expectations
from pipefit.fitting.breaks.fit import BreakDetails, NetworkFit
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.stock import Stock
from pipefit.fitting.breaks.terms.catalogue import Terms
from pipefit.fitting.breaks.terms.component import PipeComponent
from pipefit.fitting.breaks.terms.vintage import FEW_BREAKS
from pipefit.fitting.breaks.terms.weather import YearlyCovariates
from pipefit.fitting.executor import Executor
from pipefit.fitting.inference.covariates import quoted_at
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.options import Options
from pipefit.fitting.results import checks, fit
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.details import Kept
from pipefit.fitting.results.fit import LOG_PRIOR, GroupFit
from pipefit.fitting.summary import chunks, thinned

_FEWEST_YEARS = 4


def as_fit(found: NetworkDraws, options: Options) -> NetworkFit:
    """With the influence of each prior, the evidence for protection, and the warnings of both."""
    model = found.model
    drawn, rates = _draws(found, options, described=True)
    parts = _group_draws(found, drawn, options)
    point = parameters.described(expectations(model, found.centre))
    influence, credit = {}, {}
    for i, (group, part) in enumerate(parts.items()):
        group_draws = parameters.of_group(drawn, i)
        influence[group] = prior_influence.of_group(found, group_draws, i)
        credit[group] = evidence.of_group(model, i, part.draws, influence[group])
        if found.point:
            part.point.update({name: float(point[name][0, i]) for name in group_draws})
        else:
            log_priors = [each.log_prior for each in influence[group].values()]
            log_prior = sum(log_priors, np.zeros(len(found.draws)))
            part.draws[LOG_PRIOR] = log_prior.reshape(found.draws.chains, -1)
    influence = conflicts.marked(found, influence, options)
    for group, part in parts.items():
        for name, each in influence[group].items():
            part.conflicts[name] = each.conflict
            if not each.prior_dropped:
                part.priors.append(each.row)

    findings = doubts.of_network(found) + doubts.of_groups(found, influence, credit, _thin(found))
    result = _with_stock(found, parts, drawn, rates, options, findings)
    details = result.with_details(evidence=credit, **scores.of_fit(found)).details
    if isinstance(model.arrays, PipeArrays):
        details = _for_single_pipes(found, details)
    shared = [("all", *row) for row in prior_influence.of_network(found)]
    priors = [*result.priors.itertuples(index=False, name=None), *shared]
    return replace(
        result,
        details=details,
        priors=pd.DataFrame(priors, columns=fit.PRIOR_COLUMNS),
        for_arviz=partial(predictive.for_arviz, found, options.seed),
    )


def _for_single_pipes(found: NetworkDraws, details: BreakDetails) -> BreakDetails:
    """With some draws of every unknown, so that a saved fit can rank its pipes or others."""
    details, some = found.kept_in(details), found.values(thinned(len(found.draws), KEPT_DRAWS))
    when_new, kept = parameters.ln_rate_when_new(found.model, some), details.kept
    for component in found.model.terms.all(PipeComponent):
        kept |= component.save_draws(some, when_new)
    return replace(details, kept=kept)


def for_forecasts(found: NetworkDraws, options: Options) -> NetworkFit:
    """Only what forecasts need, with no checks: for tests on held-out years."""
    drawn, rates = _draws(found, options, described=False)
    return _with_stock(found, _group_draws(found, drawn, options), drawn, rates, options, [])


def from_given(setup: Setup, options: Options) -> NetworkFit:
    """Stated values are one draw, the same for every group."""
    terms = setup.terms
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
    wanted = ["n0", "a1", *setup.model.covariates, *stated.needed(terms, setup.records.cohorts)]
    if missing := [name for name in wanted if name not in {**setup.given, **setup.model.priors}]:
        raise InputError(
            Setting("breaks", "given") + f" lacks {listing(missing)}.", advice="Add them."
        )
    of_each_group = GroupFit(stated.draws(setup, terms, {}, (), options, "all"))
    parts = dict.fromkeys(setup.records.groups, of_each_group)
    result = _assemble(setup, terms, parts, options, [checks.stated("breaks")])
    return replace(result, method="given")


def _draws(found: NetworkDraws, options: Options, described: bool) -> tuple[Values, np.ndarray]:
    """The groups' parameters (draw, group), and the batches' rates.

    With no inventory the second is (draw, group): the last level's rate over the average level's.
    """
    model, some = found.model, chunks(len(found.draws), found.arrays.width, 400_000)

    def of_chunk(task: tuple[slice, np.random.Generator]) -> tuple[Values, np.ndarray]:
        rows, rng = task
        past = expectations(model, found.values(rows))
        drawn = parameters.described(past) if described else parameters.of_groups(past)
        if isinstance(past, PipeExpectations):
            return drawn, parameters.stock_rates(past, rng)
        return drawn, np.exp(parameters.last_level(model, past.values) - past.values["level"])

    tasks = list(zip(some, options.rng("own effects").spawn(len(some)), strict=True))
    # A backtest's fits, which are not described, already fill the cores.
    here = Executor().on_every_core() if described else Executor()
    parts, rates = zip(*here.map(of_chunk, tasks), strict=True)
    return parameters.stacked(parts), np.vstack(rates)


def _group_draws(found: NetworkDraws, drawn: Values, options: Options) -> dict[str, GroupFit]:
    """With stated draws for any protection that a group plans and its records do not inform."""
    setup, terms, parts = found.model.setup, found.model.terms, {}
    cohorts = dict(iter(setup.records.cohorts.groupby("group")))
    for i, group in enumerate(found.arrays.groups):
        fitted = parameters.of_group(drawn, i)
        draws = {n: v.reshape(found.draws.chains, -1) for n, v in fitted.items() if n != "rate"}
        laid = np.average(cohorts[group].installed, weights=cohorts[group].length_km)
        needed, age = stated.needed(terms, cohorts[group]), max(setup.last_year - laid, 0)
        parts[group] = GroupFit(
            draws | stated.draws(setup, terms, draws, needed, options, group, age)
        )
    return parts


def _thin(found: NetworkDraws) -> list[str]:
    arrays = found.arrays
    few = arrays.to_groups @ arrays.listed_breaks.sum(1) < FEW_BREAKS
    short = arrays.recorded.sum(1) < _FEWEST_YEARS + len(found.model.setup.model.covariates)
    return [group for group, thin in zip(arrays.groups, few | short, strict=True) if thin]


def _with_stock(
    found: NetworkDraws,
    parts: dict[str, GroupFit],
    drawn: Values,
    rates: np.ndarray,
    options: Options,
    findings: list[Check],
) -> NetworkFit:
    setup, terms, arrays = found.model.setup, found.model.terms, found.arrays
    if isinstance(arrays, PipeArrays):
        batches = arrays.batches
    else:
        stocks = []
        for i, group in enumerate(arrays.groups):
            cohorts, draws = setup.records.of(group).cohorts, parameters.of_group(drawn, i)
            stocks.append(Stock.of_cohorts(cohorts, draws, setup.last_year, terms))
        batches = pd.concat([stock.table for stock in stocks], ignore_index=True)
        rates = np.hstack([stock.rate * rates[:, [i]] for i, stock in enumerate(stocks)])
    rates = rates.reshape(found.draws.chains, len(rates) // found.draws.chains, len(batches))
    return _assemble(setup, terms, parts, options, findings).with_details(
        thin=_thin(found),
        history=setup.history,
        stock=batches,
        stock_rate=xr.DataArray(rates, dims=("chain", "draw", "batch")),
    )


def _assemble(
    setup: Setup,
    terms: Terms,
    parts: dict[str, GroupFit],
    options: Options,
    findings: Iterable[Check],
) -> NetworkFit:
    records, baseline, kept = setup.records, terms[YearlyCovariates].baseline, Kept()
    units = {name: each.unit for name, each in terms.parameters.items() if not each.is_hidden}
    units["n0"] += quoted_at(setup.model.covariates, baseline)
    for component in terms:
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
    scales = {name for name, each in terms.parameters.items() if each.may_vanish}
    scales -= set(setup.model.priors)
    return fit.assemble("breaks", parts, units, options, details, findings, scales)
