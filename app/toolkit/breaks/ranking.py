"""Which pipes next: the network model's figures for single pipes, and their test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pipefit.datasets.breaks import consequences
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import InputError, Setting
from pipefit.datasets.intake import gis
from pipefit.fitting.breaks import estimate, pipes, result
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.fit import PipeFit
from pipefit.fitting.breaks.pipes import ANALYSIS, PipeDraws
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check, inherited
from pipefit.fitting.results.fit import beside_other_method, with_checks
from pipefit.forecasts.breaks import renewal
from pipefit.forecasts.breaks.pipes import PipeForecast
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.costs import Costs
from pipefit.reports import ranking as report
from pipefit.reports.content import Chapter, PipeView, Tables
from pipefit.toolkit import reuse, saved
from pipefit.toolkit.answer import Answer, with_index_of
from pipefit.toolkit.breaks import assets, forecast, holdout

if TYPE_CHECKING:
    from pipefit.toolkit.breaks.fit import BreakFit

_PROGRAMME = {"yearly_budget", "yearly_length_km", "programme_years"}


def rank(
    fit: BreakFit, years: int | None, spec: Ranking, costs: Costs | None, unknown: Sequence[object]
) -> Answer:
    network, record, options = fit._network, fit._record, fit._options
    settings, stock = network.settings, network.inventory
    if not (network.setup and network.setup.pipes and stock and settings.pipes):
        message = "Ranking needs a break log and its inventory. Give both to `fit_breaks`."
        if network.other_pipes:
            message += ' For pipes with no log, `forecast().tables["pipes"]` has their chances.'
        elif network.saved:
            message += " A saved fit holds neither, so pass it beside them as `fit`."
        raise InputError(message)
    refuse_unrankable(stock, spec, costs)
    whole = fit.forecast(years)
    pricing = assets.priced(fit, costs, spec.half_life_years) if costs else None
    if is_refitted := record.details.coefficients is None:  # Stated values, or yearly totals alone.
        found = network.draws(options)
        record = result.for_forecasts(found, options)
    else:
        found = estimate.recalled(network.at_mode(options), record.details)
    with options.step("Forecasting each pipe"):
        draws = PipeDraws(found, spec.half_life_years, record.size)
        ahead = PipeForecast(draws, record, years or settings.horizon, settings.scenario, options)
        consequence = consequences.weights(stock, spec.consequence, unknown)
        table = renewal.pipe_list(ahead, spec, consequence, pricing, options.interval)

    own = _pipe_fit(fit, spec, None if is_refitted else found)
    tables = {"pipes": table.reset_index(drop=True)}
    if len(own.details.capture):
        tables |= {"capture": own.details.capture, "calibration": own.details.calibration}
    tables |= renewal.programme(ahead, table, spec, pricing.costs if pricing else None, options)
    findings = [renewal.reconcile(whole._tables["forecast_totals"], table)]
    findings += inherited(ANALYSIS, forecast.checks_behind(whole))
    if is_refitted and not settings.is_stated:
        lacking, so = "its terms for single pipes", "those were fitted again for the ranking"
        findings.append(saved.earlier_file(ANALYSIS, lacking, so))
    if tables["renewal"].empty:
        message = "No pipe fits within one year's budget or length, so there is no renewal list."
        findings.append(Check(ANALYSIS, "all", "renewal", "warn", message))

    shapes, currency = stock.shapes_of(table.index), costs.currency if costs else None
    year = table.id.map(tables["renewal"].drop_duplicates("id").set_index("id").year)
    lines, period = gis.plan(shapes) if shapes else None, f"{ahead.years[0]} to {ahead.years[-1]}"
    view = PipeView(table.assign(work_year=year), lines, period)
    return Answer(
        table=with_index_of(settings.pipes.file, tables["pipes"], table.index),
        fit=fit,
        _name="ranking",
        _subject="breaks",
        _tables=tables,
        _checks=findings,
        _draws=ahead.labelled_draws,
        _chapter=partial(_chapter, own, view, ahead.years, currency or ""),
        _figure=partial(report.concentration, tables["pipes"]),
        _implied=[whole],
        _records=[own],
        _accounts=network.current_accounts,
        _currency=currency,
        _view=view,
        _layers={"pipes": shapes} if shapes else {},
    )


def refuse_unrankable(stock: Inventory, spec: Ranking, costs: Costs | None) -> None:
    if spec.yearly_budget and not costs:
        raise InputError(
            Setting("ranking", "yearly_budget") + " needs the prices of " + Setting("costs") + "."
        )
    if not np.isinf(stock.pipes.end).any():
        raise InputError(
            "Every pipe has an abandonment date, so there is none to rank.",
            advice="Check the `abandoned` column of "
            + Setting("pipes")
            + ", or leave out rank_pipes.",
        )


def _pipe_fit(fit: BreakFit, spec: Ranking, kept: NetworkDraws | None) -> PipeFit:
    """The terms that tell pipes apart, with their test on held-out years.

    A saved fit is not estimated again if it has `kept` some draws of them.
    """
    network, options = fit._network, fit._options

    def by_method(asked: Options) -> PipeFit:
        if network.saved and kept and asked.method == options.method:
            as_saved = replace(asked, method="ml" if fit.method == "ml" else "bayes")
            return pipes.as_fit(kept, spec.half_life_years, as_saved)
        return pipes.as_fit(network.draws(asked), spec.half_life_years, asked)

    def tested() -> PipeFit:
        tables, verdicts = holdout.validate(network.to_fit, spec, options)
        record = with_checks(by_method(options), verdicts, **tables)
        return beside_other_method(record, by_method, options)

    if network.saved:
        return tested()
    rests_on = network.to_fit, network.to_fit.term_records, spec.model_dump(exclude=_PROGRAMME)
    return reuse.earlier_or_new(ANALYSIS, rests_on, tested, options)


def _chapter(
    fit: PipeFit, view: PipeView, years: np.ndarray, currency: str, tables: Tables
) -> Chapter:
    chapter = report.chapter(fit, tables, view, years, currency)
    return chapter.without_view() if "plan" in tables else chapter
