"""The `Fit` of a network: from an estimate, or from stated values in its place."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets.breaks.weather import INDICES
from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.breaks import anodes, new_pipes, parameters, predictive, stated
from pipefit.fitting.breaks.checks import doubts, evidence, prior_influence
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.breaks.fit import BreakDetails, NetworkFit
from pipefit.fitting.breaks.priors import FEW_BREAKS
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.stock import Stock
from pipefit.fitting.inference.covariates import quoted_at
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.options import Options
from pipefit.fitting.results import checks, fit
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.details import Kept
from pipefit.fitting.results.fit import LOG_PRIOR, GroupFit
from pipefit.fitting.summary import chunks

_FEWEST_YEARS = 4


def as_fit(estimated: NetworkDraws, options: Options) -> NetworkFit:
    design, (drawn, batches, rates) = estimated.design, _draws(estimated, options, described=True)
    parts, lessons, credit = _group_draws(estimated, drawn, options), {}, {}
    point = parameters.described(Expectations(design, estimated.centre), estimated.setup.model)
    for i, (group, draws) in enumerate(parts.items()):
        group_draws = {name: v[:, i] for name, v in drawn.items() if not np.isnan(v[0, i])}
        lessons[group] = taught = prior_influence.lessons(estimated, group_draws, i)
        credit[group] = evidence.of_group(estimated, i, draws.draws, taught)
        if estimated.point:
            draws.point.update({name: float(point[name][0, i]) for name in group_draws})
        else:
            log_prior = sum((lesson.log_prior for lesson in taught.values()), 0 * group_draws["a1"])
            draws.draws[LOG_PRIOR] = log_prior.reshape(estimated.draws.chains, -1)
            draws.priors.extend(lesson.row for lesson in taught.values())
    found_checks = doubts.of_network(estimated) + doubts.of_groups(
        estimated, lessons, credit, _thin(estimated)
    )
    result = _with_stock(estimated, parts, batches, rates, options, found_checks, credit)
    if design.pipes:
        kept = estimated.kept()
        result = result.with_details(
            coefficients=kept["coefficients"],
            ln_scales=kept["ln_scales"],
            kept=result.details.kept | Kept(latent=kept.drop_vars(["coefficients", "ln_scales"])),
        )
        result = new_pipes.with_pipe_terms(result, estimated)
    return replace(result, for_arviz=partial(predictive.for_arviz, estimated, options.seed))


def for_forecasts(estimated: NetworkDraws, options: Options) -> NetworkFit:
    """Only what forecasts need, with no checks: for tests on held-out years."""
    drawn, batches, rates = _draws(estimated, options, described=False)
    return _with_stock(
        estimated, _group_draws(estimated, drawn, options), batches, rates, options, [], {}
    )


def _group_draws(estimated: NetworkDraws, drawn: Values, options: Options) -> dict[str, GroupFit]:
    """With stated draws for any protection that a group plans and its records do not inform."""
    setup, parts, shape = estimated.setup, {}, (estimated.draws.chains, -1)
    cohorts = dict(iter(setup.records.cohorts.groupby("group")))
    for i, group in enumerate(estimated.design.groups):
        present = (name for name in drawn if name != "rate" and not np.isnan(drawn[name][0, i]))
        draws = {name: drawn[name][:, i].reshape(shape) for name in present}
        needed = stated.needed(cohorts[group], setup.hotspot)
        age = setup.last_year - np.average(
            cohorts[group].installed, weights=cohorts[group].length_km
        )
        draws |= stated.draws(setup.model, setup.given, draws, needed, options, group, max(age, 0))
        parts[group] = GroupFit(draws)
    return parts


def _thin(estimated: NetworkDraws) -> list[str]:
    design = estimated.design
    few = design.to_groups @ design.listed_breaks.sum(1) < FEW_BREAKS
    short = design.recorded.sum(1) < _FEWEST_YEARS + len(estimated.setup.model.covariates)
    return [group for group, thin in zip(design.groups, few | short, strict=True) if thin]


def _with_stock(
    estimated: NetworkDraws,
    parts: dict[str, GroupFit],
    batches: pd.DataFrame,
    rates: np.ndarray,
    options: Options,
    found_checks: list[Check],
    credit: dict[str, dict[str, str]],
) -> NetworkFit:
    setup, baseline = estimated.setup, estimated.design.scaling.baseline
    result = _assemble(setup, parts, baseline, options, found_checks, _thin(estimated), credit)
    rates = rates.reshape(
        estimated.draws.chains, len(rates) // estimated.draws.chains, len(batches)
    )
    return result.with_details(
        stock=batches,
        stock_rate=xr.DataArray(rates, dims=("chain", "draw", "batch")),
        history=setup.history,
        kept=Kept(tables={"unrecorded": estimated.prepared.unrecorded}),
    )


def from_given(setup: Setup, options: Options) -> NetworkFit:
    """Stated values are one draw, the same for every group."""
    if not setup.records.aged:
        raise InputError("[breaks] `given` needs the pipes' age: add `installed`, or [pipes].")
    protection = stated.needed(setup.records.cohorts, setup.hotspot)
    wanted = ["n0", "a1", *setup.model.covariates, *protection]
    if missing := [name for name in wanted if name not in {**setup.given, **setup.model.priors}]:
        raise InputError(f"[breaks] given lacks {listing(missing)}. Add them.")
    part = GroupFit(stated.draws(setup.model, setup.given, {}, (), options, "all"))
    parts = dict.fromkeys(setup.records.groups, part)
    baseline = np.zeros(len(setup.model.covariates))
    result = _assemble(setup, parts, baseline, options, [checks.stated("breaks")], [], {})
    return replace(result, method="given")


def _draws(
    estimated: NetworkDraws, options: Options, described: bool
) -> tuple[Values, pd.DataFrame, np.ndarray]:
    """The groups' parameters (draw, group), the stock's batches, and their rates (draw, batch)."""
    setup, design, rng = estimated.setup, estimated.design, options.rng("own effects")
    width = design.km.size + (len(design.pipes.banded.span) if design.pipes else 0)
    parts, rates = [], []
    describe = parameters.described if described else parameters.of_groups
    for some in chunks(len(estimated.draws), width, 200_000):
        past = Expectations(design, estimated.values(some))
        parts.append(describe(past, setup.model))
        if design.pipes:
            rates.append(parameters.stock_rates(past, setup.model, rng))
        else:
            rates.append(np.exp(parameters.last_drift(past.values)))
    drawn = {name: np.vstack([part[name] for part in parts]) for name in parts[0]}
    if design.pipes:
        return drawn, design.pipes.batches, np.vstack(rates)
    stocks = [
        Stock.of_cohorts(
            setup.records.of(group).cohorts,
            {name: drawn[name][:, i] for name in ("n0", "a1")},
            setup.last_year,
            setup.model.ageing,
        )
        for i, group in enumerate(design.groups)
    ]
    table = pd.concat([stock.table for stock in stocks], ignore_index=True)
    return drawn, table, np.hstack([stock.rate for stock in stocks]) * np.vstack(rates)


def _assemble(
    setup: Setup,
    parts: dict[str, GroupFit],
    baseline: np.ndarray,
    options: Options,
    findings: list[Check],
    thin: list[str],
    credit: dict[str, dict[str, str]],
) -> NetworkFit:
    records, model = setup.records, setup.model
    units = {
        "n0": ("breaks/km/year" if records.per_km else "breaks/year")
        + quoted_at(model.covariates, baseline),
        "a1": "1/year" if model.ageing == "exponential" else "exponent",
        "trend": "1/year",
        **{name: f"per {INDICES.get(name, 'unit')}" for name in model.covariates},
        "a2": "km/anode",
        "k": "km/anode",
        "a_prime": "1/year",
        "a_double_prime": "1/year",
        "t_tr": "years",
        "retrofit_selection": "ln ratio",
        "year_cv": "ratio",
        "pipe_cv": "ratio",
        "drift_sd": "ln ratio/√year",
        "vintage_sd": "ln ratio/√decade",
    }
    details = BreakDetails(
        model=model,
        hotspot=setup.hotspot,
        last_year=int(setup.last_year),
        per_km=records.per_km,
        aged=records.aged,
        by_pipe=setup.pipes is not None,
        baseline=baseline.tolist(),
        thin=thin,
        evidence=credit,
        yearly=records.yearly,
        cohorts=records.cohorts,
        covariates=records.covariates,
        kept=Kept(tables={"unrecorded": anodes.unrecorded(records, None, model.ageing)}),
    )
    return fit.assemble("breaks", parts, units, options, details, findings)
