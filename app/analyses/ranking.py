"""Which pipes next: the pipe-level model, run after the group model that it builds on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pipefit.analyses import backtest, holdout
from pipefit.analyses.outcome import Outcome
from pipefit.datasets.breaks.attributes import Attributes
from pipefit.datasets.breaks.files import BreakFiles
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import gis
from pipefit.datasets.intake.raw import Shapes
from pipefit.fitting.breaks.estimate import Setup
from pipefit.fitting.core.checks import Check, inherited
from pipefit.fitting.core.fit import Fit, beside_other_method, with_checks
from pipefit.fitting.core.options import Options
from pipefit.fitting.ranking import estimate
from pipefit.fitting.ranking.spec import Ranking
from pipefit.forecasts.breaks import renewal
from pipefit.forecasts.costs import Costs
from pipefit.reports import ranking as report

_FEWEST_HELD_OUT = 20


@dataclass(frozen=True)
class Request:
    spec: Ranking
    attributes: Attributes
    files: BreakFiles
    setup: Setup
    costs: Costs | None
    horizon: int
    scenario: Mapping


def run(r: Request, groups: Fit, outcome: Outcome, options: Options) -> None:
    """Add the list of pipes, its fit and its chapter to the break analysis's outcome."""
    events, stock = r.files.events, r.files.inventory
    assert events is not None and stock is not None
    fit_by = partial(
        estimate.fit_pipes, r.attributes, events, groups, r.spec, r.horizon, r.scenario
    )
    for _ in options.track("Fitting each pipe", [None]):
        fitted = fit_by(options)
    table = renewal.pipe_list(fitted, r.spec, r.costs, options.interval)
    tables, found = _held_out(r, options)
    fit = with_checks(
        estimate.as_fit(fitted, options), [*found, renewal.reconcile(fitted, table)], **tables
    )
    outcome.fits.append(beside_other_method(fit, lambda o: estimate.as_fit(fit_by(o), o), options))
    # The order of the pipes is tested by itself, so even a failed group model is only a caution.
    doubtful = (groups.checks.verdict != "pass").any()
    outcome.checks += inherited(estimate.ANALYSIS, "all", ["warn"] if doubtful else [])
    outcome.tables["pipes"] = table.reset_index(drop=True)
    outcome.tables |= tables | renewal.programme(fitted, table, r.spec, r.costs, options)

    if outcome.tables["renewal"].empty:
        message = "No pipe fits within one year's budget or length, so there is no renewal list."
        outcome.checks.append(Check(estimate.ANALYSIS, "all", "renewal", "warn", message))

    plan = None
    if shapes := stock.table.shapes:
        shapes = Shapes(shapes.wkb[stock.table.index.get_indexer(table.index)], shapes.crs)
        outcome.files["pipes.gpkg"] = partial(gis.write_geopackage, table=table, shapes=shapes)
        plan = gis.plan(shapes)
    currency = r.costs.currency if r.costs else ""
    years = fitted.timeline.future.years
    outcome.chapters.append(report.chapter(outcome.fits[-1], outcome.tables, years, plan, currency))


def _held_out(r: Request, options: Options) -> tuple[dict, list[Check]]:
    events, years = r.files.events, np.unique(r.setup.records.yearly.year)
    assert events is not None
    cut = int(years[-1]) - holdout.YEARS
    enough = (
        np.sum(years <= cut) >= backtest.FEWEST_YEARS // 2 and np.sum(years > cut) == holdout.YEARS
    )
    why = "The last five years hold too few records"
    if enough and min((events.year > cut).sum(), (events.year <= cut).sum()) >= _FEWEST_HELD_OUT:
        quick = replace(options.quiet(), method="ml", draws=1000)
        try:
            for _ in options.track("Testing the ranking on held-out years", [None]):
                held = holdout.hold_out(r.attributes, events, r.setup, r.spec, cut, quick)
            if held.pipes.later.any():
                return holdout.assess(held, r.spec, cut, options)
        except InputError:
            why = "The earlier years cannot be fitted alone"
    message = f"{why}, so the ranking is untested on held-out breaks."
    return {}, [Check(estimate.ANALYSIS, "all", "held_out_capture", "warn", message)]
