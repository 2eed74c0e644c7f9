"""Which pipes next: the network model's figures for single pipes, and their test."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pipefit.analyses import backtest, holdout
from pipefit.analyses.network import Network
from pipefit.analyses.outcome import Outcome
from pipefit.analyses.reuse import Fits
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import gis
from pipefit.fitting.breaks import estimate, pipes, result
from pipefit.fitting.breaks.pipes import ANALYSIS, PipeDraws
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.terms.context import Scenario
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check, inherited
from pipefit.fitting.results.fit import FitRecord, beside_other_method, with_checks
from pipefit.forecasts.breaks import renewal
from pipefit.forecasts.breaks.pipes import PipeForecast
from pipefit.forecasts.breaks.pricing import Pricing
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.reports import ranking as report
from pipefit.reports.content import PipeView

_FEWEST_HELD_OUT = 20
_PROGRAMME = {"yearly_budget", "yearly_length_km", "programme_years"}


@dataclass(frozen=True)
class Request:
    spec: Ranking
    inventory: Inventory
    horizon: int
    scenario: Scenario
    from_saved_fit: bool


def run(
    r: Request,
    network: Network,
    fits: Fits,
    pricing: Pricing | None,
    basis: list[Check],
    outcome: Outcome,
    options: Options,
) -> None:
    """Add the list of pipes, its fit and its chapter to the break analysis's outcome."""
    fit, stock, half_life = fits.by_analysis["breaks"], r.inventory, r.spec.half_life_years
    costs = pricing.costs if pricing else None
    if network.stands_in:
        found = network.estimated(options)
        fit = result.for_forecasts(found, options)
    else:
        found = estimate.recalled(network.prepared(options), fit.details)
    for _ in options.track("Forecasting each pipe", [None]):
        ahead = PipeForecast(
            PipeDraws(found, half_life, fit.size), fit, r.horizon, r.scenario, options
        )
        table = renewal.pipe_list(ahead, r.spec, pricing, options.interval)

    def of_pipes(method: Options) -> FitRecord:
        is_saved = r.from_saved_fit and method.method == options.method
        same = replace(method, method=fit.method) if is_saved else method  # type: ignore[arg-type]
        return pipes.as_fit(found if is_saved else network.estimated(method), half_life, same)

    def tested(method: Options) -> FitRecord:
        tables, verdicts = _held_out(network.setup, r.spec, method)
        return beside_other_method(
            with_checks(of_pipes(method), verdicts, **tables), of_pipes, method
        )

    rests_on = network.setup, r.spec.model_dump(exclude=_PROGRAMME)
    outcome.fits.append(fits.make(Job(ANALYSIS, None if r.from_saved_fit else rests_on, tested)))
    tables = {
        n: t for n in ("capture", "calibration") if len(t := getattr(outcome.fits[-1].details, n))
    }
    outcome.checks.append(renewal.reconcile(outcome.tables["forecast_totals"], table))
    outcome.checks += inherited(ANALYSIS, basis)
    outcome.tables["pipes"] = table.reset_index(drop=True)
    outcome.tables |= tables | renewal.programme(ahead, table, r.spec, costs, options)

    if outcome.tables["renewal"].empty:
        message = "No pipe fits within one year's budget or length, so there is no renewal list."
        outcome.checks.append(Check(ANALYSIS, "all", "renewal", "warn", message))

    if shapes := stock.shapes_of(table.index):
        outcome.files["pipes.gpkg"] = partial(gis.write_geopackage, table=table, shapes=shapes)
    year = table.id.map(outcome.tables["renewal"].drop_duplicates("id").set_index("id").year)
    lines, period = gis.plan(shapes) if shapes else None, f"{ahead.years[0]} to {ahead.years[-1]}"
    view = PipeView(table.assign(work_year=year), lines, period)
    currency = costs.currency if costs else ""
    outcome.chapters.append(
        report.chapter(outcome.fits[-1], outcome.tables, view, ahead.years, currency)
    )


def _held_out(setup: Setup, spec: Ranking, options: Options) -> tuple[dict, list[Check]]:
    assert setup.pipes is not None
    years = np.unique(setup.records.yearly.year)
    events = setup.pipes.events[setup.pipes.events.year.isin(years)]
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
