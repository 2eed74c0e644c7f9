"""Which pipes next: the network model's figures for single pipes, and their test."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pipefit.analyses import saved
from pipefit.analyses.network import backtest, holdout
from pipefit.analyses.network.forecasting import Forecasting
from pipefit.analyses.network.inputs import refuse_unrankable
from pipefit.analyses.outcome import Outcome, Together
from pipefit.datasets.breaks import consequences
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import gis
from pipefit.fitting.breaks import estimate, pipes, result
from pipefit.fitting.breaks.fit import PipeFit
from pipefit.fitting.breaks.pipes import ANALYSIS, PipeDraws
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check, inherited
from pipefit.fitting.results.fit import beside_other_method, with_checks
from pipefit.forecasts.breaks import renewal
from pipefit.forecasts.breaks.pipes import PipeForecast
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.costs import Costs
from pipefit.reports import ranking as report
from pipefit.reports.content import Chapter, PipeView

_FEWEST_HELD_OUT = 20
_PROGRAMME = {"yearly_budget", "yearly_length_km", "programme_years"}


def run(
    forecasting: Forecasting, spec: Ranking, costs: Costs | None, unknown: Sequence[object]
) -> tuple[Outcome, PipeForecast, pd.Index]:
    """The list of pipes, the forecast behind it, and each listed pipe's row in the inventory."""
    in_service, options = forecasting.pipes, forecasting.pipes.options
    inputs, fit = in_service.inputs, in_service.fitted
    estimates, stock = inputs.estimates, inputs.inventory
    if not (estimates and estimates.setup.pipes and stock):
        message = "Ranking needs a break log and its inventory. Give both to `fit_breaks`."
        if inputs.other_pipes:
            message += ' For pipes with no log, `forecast().tables["pipes"]` has their chances.'
        elif inputs.saved:
            message += " A saved fit holds neither, so pass it beside them as `fit`."
        raise InputError(message)
    events = estimates.setup.pipes.events
    refuse_unrankable(stock, spec, costs)
    pricing = in_service.priced(costs, spec.half_life_years) if costs else None
    if is_refitted := fit.details.coefficients is None:  # Stated values, or yearly totals alone.
        found = estimates.draws(options)
        fit = result.for_forecasts(found, options)
    else:
        found = estimate.recalled(estimates.at_mode(options), fit.details)
    for _ in options.track("Forecasting each pipe", [None]):
        draws = PipeDraws(found, spec.half_life_years, fit.size)
        ahead = PipeForecast(draws, fit, forecasting.horizon, forecasting.scenario, options)
        consequence = consequences.weights(stock, spec.consequence, unknown)
        table = renewal.pipe_list(ahead, spec, consequence, pricing, options.interval)

    def of_pipes(method: Options) -> PipeFit:
        if inputs.saved and not is_refitted and method.method == options.method:
            return pipes.as_fit(
                found,
                spec.half_life_years,
                replace(method, method="ml" if fit.method == "ml" else "bayes"),
            )
        return pipes.as_fit(estimates.draws(method), spec.half_life_years, method)

    def tested(method: Options) -> PipeFit:
        tables, verdicts = _held_out(estimates.setup, events, spec, method)
        return beside_other_method(
            with_checks(of_pipes(method), verdicts, **tables), of_pipes, method
        )

    rests_on = None if inputs.saved else (estimates.setup, spec.model_dump(exclude=_PROGRAMME))
    own: PipeFit = in_service.fitter.make(Job(ANALYSIS, rests_on, tested))
    tables = {"pipes": table.reset_index(drop=True)}
    if len(own.details.capture):
        tables |= {"capture": own.details.capture, "calibration": own.details.calibration}
    tables |= renewal.programme(ahead, table, spec, pricing.costs if pricing else None, options)
    findings = [renewal.reconcile(forecasting.outcome.tables["forecast_totals"], table)]
    findings += inherited(ANALYSIS, forecasting.basis)
    if is_refitted and not estimates.stands_in:
        lacking, so = "its terms for single pipes", "those were fitted again for the ranking"
        findings.append(saved.earlier_file(ANALYSIS, lacking, so))
    if tables["renewal"].empty:
        message = "No pipe fits within one year's budget or length, so there is no renewal list."
        findings.append(Check(ANALYSIS, "all", "renewal", "warn", message))

    shapes, currency = stock.shapes_of(table.index), costs.currency if costs else None
    year = table.id.map(tables["renewal"].drop_duplicates("id").set_index("id").year)
    lines, period = gis.plan(shapes) if shapes else None, f"{ahead.years[0]} to {ahead.years[-1]}"
    view = PipeView(table.assign(work_year=year), lines, period)
    outcome = Outcome(
        name="ranking",
        subject="breaks",
        fits=[own],
        accounts=inputs.current_accounts,
        tables=tables,
        checks=findings,
        chapter=partial(_chapter, own, view, ahead.years, currency or ""),
        view=view,
        layers={"pipes": shapes} if shapes else {},
        currency=currency,
    )
    return outcome, ahead, table.index


def _chapter(
    fit: PipeFit, view: PipeView, years: np.ndarray, currency: str, together: Together
) -> Chapter:
    chapter = report.chapter(fit, together.tables, view, years, currency)
    return chapter.without_view() if "plan" in together.outcomes else chapter


def _held_out(
    setup: Setup, events: pd.DataFrame, spec: Ranking, options: Options
) -> tuple[dict, list[Check]]:
    years = np.unique(setup.records.yearly.year)
    events = events[events.year.isin(years)]
    cut = int(years[-1]) - holdout.YEARS
    enough = (
        np.sum(years <= cut) >= backtest.FEWEST_YEARS // 2 and np.sum(years > cut) == holdout.YEARS
    )
    why = "The last five years hold too few records"
    if enough and min((events.year > cut).sum(), (events.year <= cut).sum()) >= _FEWEST_HELD_OUT:
        quick = replace(options.quiet(), method="ml", draws=600)
        try:
            for _ in options.track("Testing the ranking on held-out years", [None]):
                held = holdout.hold_out(setup, spec, cut, quick)
            if held.pipes.later.any():
                return holdout.assess(held, spec, cut, options)
        except InputError:
            why = "The earlier years cannot be fitted alone"
    message = f"{why}, so the ranking is untested on held-out breaks."
    return {}, [Check(ANALYSIS, "all", "held_out_capture", "warn", message)]
