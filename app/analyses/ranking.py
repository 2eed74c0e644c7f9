"""Which pipes next: the network model's figures for single pipes, and their test."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pipefit.analyses import backtest, holdout
from pipefit.analyses.outcome import Outcome
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import gis
from pipefit.datasets.intake.raw import Shapes
from pipefit.fitting.breaks import pipes
from pipefit.fitting.breaks.estimate import Estimated
from pipefit.fitting.breaks.pipes import ANALYSIS, PipeDraws
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.core.checks import Check, inherited
from pipefit.fitting.core.fit import Fit, beside_other_method, with_checks
from pipefit.fitting.core.options import Options
from pipefit.forecasts.breaks import renewal
from pipefit.forecasts.breaks.group import Scenario
from pipefit.forecasts.breaks.pipes import PipeForecast
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.costs import Costs
from pipefit.reports import ranking as report

_FEWEST_HELD_OUT = 20


@dataclass(frozen=True)
class Request:
    spec: Ranking
    inventory: Inventory
    costs: Costs | None
    horizon: int
    scenario: Scenario


def run(
    r: Request,
    estimated: Callable[[Options], Estimated],
    network: Fit,
    basis: list[Check],
    outcome: Outcome,
    options: Options,
) -> None:
    """Add the list of pipes, its fit and its chapter to the break analysis's outcome."""
    found, stock = estimated(options), r.inventory
    for _ in options.track("Forecasting each pipe", [None]):
        draws = PipeDraws(found, r.spec.half_life_years)
        ahead = PipeForecast(draws, network, r.horizon, r.scenario, options)
        table = renewal.pipe_list(ahead, r.spec, r.costs, options.interval)
    tables, tested = _held_out(found.setup, r.spec, options)

    def fit_by(method: Options) -> Fit:
        return pipes.as_fit(estimated(method), r.spec.half_life_years, method)

    tested.append(renewal.reconcile(outcome.tables["forecast_totals"], table))
    fit = with_checks(fit_by(options), tested, **tables)
    outcome.fits.append(beside_other_method(fit, fit_by, options))
    outcome.checks += inherited(ANALYSIS, basis)
    outcome.tables["pipes"] = table.reset_index(drop=True)
    outcome.tables |= tables | renewal.programme(ahead, table, r.spec, r.costs, options)

    if outcome.tables["renewal"].empty:
        message = "No pipe fits within one year's budget or length, so there is no renewal list."
        outcome.checks.append(Check(ANALYSIS, "all", "renewal", "warn", message))

    plan = None
    if shapes := stock.table.shapes:
        shapes = Shapes(shapes.wkb[stock.table.index.get_indexer(table.index)], shapes.crs)
        outcome.files["pipes.gpkg"] = partial(gis.write_geopackage, table=table, shapes=shapes)
        plan = gis.plan(shapes)
    currency = r.costs.currency if r.costs else ""
    outcome.chapters.append(
        report.chapter(outcome.fits[-1], outcome.tables, ahead.years, plan, currency)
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
