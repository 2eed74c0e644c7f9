"""Main breaks: from records or stated values to forecasts, costs and a list of pipes."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from pipefit.analyses import backtest, ranking
from pipefit.analyses.outcome import Outcome
from pipefit.datasets import limits
from pipefit.datasets.breaks import attributes, inventory, weather
from pipefit.datasets.breaks import files as break_files
from pipefit.datasets.breaks import records as break_records
from pipefit.datasets.breaks.files import BreakFiles
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.breaks.weather import Weather
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake.table import Account
from pipefit.datasets.settings import Settings, Source, StudyPath
from pipefit.fitting.breaks import anodes, diagnose, estimate, spec, stated
from pipefit.fitting.breaks.estimate import Setup
from pipefit.fitting.breaks.spec import BreakSpec, Hotspot
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.fit import Fit, beside_other_method, load, with_checks
from pipefit.fitting.core.options import Options
from pipefit.fitting.ranking.spec import Ranking
from pipefit.forecasts.breaks import decide, forecast, protection
from pipefit.forecasts.costs import Costs
from pipefit.reports import breaks as break_report
from pipefit.reports import costs as cost_report

_WITH_SAVED_FIT = {"fit", "horizon", "scenario"}


class Breaks(BreakSource, BreakSpec):
    horizon: Annotated[int, Field(ge=1, le=limits.FORECAST_YEARS)] = 20
    scenario: dict[str, float | list[float]] = {}
    backtest: bool = True
    rank_pipes: bool = False
    given: dict[str, float] = {}
    fit: Fit | StudyPath | None = None
    prior_fit: Literal["published"] | Fit | StudyPath | None = Field(
        None, union_mode="left_to_right"
    )
    prior_group: str | None = None


class Sections(Settings):
    breaks: Breaks | None = None
    pipes: Source | None = None
    weather: Weather | None = None
    hotspot: Hotspot | None = None
    costs: Costs | None = None
    ranking: Ranking | None = None

    @model_validator(mode="after")
    def _breaks_agree_with_the_rest(self) -> Self:
        if self.breaks is None:
            return self
        if self.breaks.fit is not None:
            extra = [*sorted(self.breaks.model_fields_set - _WITH_SAVED_FIT)]
            extra += [
                f"[{name}]" for name in ("pipes", "weather", "hotspot") if getattr(self, name)
            ]
            if extra:
                raise ValueError(
                    f"a saved `fit` has its records and model. Remove {listing(extra)}"
                )
        if self.breaks.rank_pipes and (self.pipes is None or self.breaks.file is None):
            raise ValueError("rank_pipes needs a break log and a [pipes] inventory")
        if self.ranking and not self.breaks.rank_pipes:
            raise ValueError("[ranking] needs `rank_pipes = true` in [breaks]")
        if self.weather and not self.breaks.covariates:
            raise ValueError(
                '[weather] is unused. Add `covariates = ["freezing_index"]` to [breaks]'
            )
        return self


@dataclass(frozen=True)
class Inputs:
    accounts: list[Account]
    checks: list[Check]
    setup: Setup | None = None
    saved: Fit | None = None
    ranking: "ranking.Request | None" = None


def read(study: Sections) -> Inputs:
    section = study.breaks
    assert section is not None
    if section.fit is not None:
        return Inputs([], [], saved=_saved(section.fit))
    stated.check_given(section.given, section)
    hotspot, shared, accounts = study.hotspot, None, list[Account]()
    if study.weather:
        shared, account = weather.read(study.weather, section.covariates)
        accounts.append(account)
    if section.file is None:
        files = _without_records(study, shared)
    else:
        per_repair = hotspot is not None and (hotspot.start is None or "anode" in section.columns)
        columns = study.ranking.columns if study.ranking else []
        files = break_files.read(
            section, study.pipes, per_repair, section.covariates, shared, columns
        )
    found = _survivors(files)
    if hotspot and hotspot.start is None:
        hotspot, doubts = anodes.dated(hotspot, files.records.yearly)
        found += doubts
    model = BreakSpec(**section.model_dump(include=set(BreakSpec.model_fields)))
    model = model.model_copy(update={"priors": _borrowed(section) | model.priors})
    setup = Setup(files.records, model, hotspot, files.last_year, section.given)
    request = None
    if section.rank_pipes and (stock := files.inventory):
        wish = study.ranking or Ranking()
        if wish.yearly_budget and not study.costs:
            raise InputError("[ranking] yearly_budget needs the prices of a [costs] section.")
        pipes = attributes.read(
            stock, section.group_by, wish.attributes, wish.neighbourhood, wish.consequence
        ).recorded_in(files.records.yearly.year)
        if not np.isinf(pipes.pipes.end).any():
            raise InputError(
                "Every pipe has an abandonment date, so there is none to rank. Check the "
                "`abandoned` column under [pipes], or leave out rank_pipes."
            )
        request = ranking.Request(
            wish, pipes, files, setup, study.costs, section.horizon, section.scenario
        )
        files.accounts[0] = stock.table.account()
    return Inputs(files.accounts + accounts, found, setup, ranking=request)


def _saved(source: Fit | Path) -> Fit:
    fits = {source.analysis: source} if isinstance(source, Fit) else load(source)
    if "breaks" not in fits:
        raise InputError(f"[breaks] needs a saved fit of breaks, not of {listing(fits)}.")
    return fits["breaks"]


def _borrowed(section: Breaks) -> dict[str, tuple[float, float]]:
    if section.prior_fit is None:
        return {}
    if isinstance(section.prior_fit, str):
        return spec.PUBLISHED
    return stated.priors_from(_saved(section.prior_fit), section.prior_group)


def _without_records(study: Sections, shared: pd.DataFrame | None) -> BreakFiles:
    """Pipes for stated parameters to apply to: an inventory, or one cohort."""
    section = study.breaks
    assert section is not None
    if not section.given:
        raise InputError("[breaks] needs a `file` of records, `given` values or a saved `fit`.")
    costed = study.costs.from_year if study.costs else None
    first = costed if isinstance(costed, int) else date.today().year + 1
    first = section.years[1] + 1 if section.years else max(first, section.installed or 0)
    stock = inventory.read(study.pipes, section.group_by, []) if study.pipes else None
    cohorts = (
        break_records.cohorts_of(stock.pipes)
        if stock
        else break_records.stated_cohorts(section, ["all"], first)
    )
    records = break_records.with_weather(break_records.unrecorded(cohorts), shared)
    records = replace(records, aged=stock is not None or section.installed is not None)
    return BreakFiles(records, [stock.table.account()] if stock else [], first - 1)


def _survivors(files: BreakFiles) -> list[Check]:
    if files.inventory is None or np.isfinite(files.inventory.pipes.end).any():
        return []
    message = (
        "The inventory lists only today's pipes, so the fit describes the survivors. Pipes that "
        "were replaced, usually the worst, are missing, and ageing may be understated."
    )
    if files.gone_share >= 0.005:
        message += f" {files.gone_share:.0%} of the breaks are on pipes that are gone or undated."
    return [Check("breaks", "all", "survivors", "warn", message, files.gone_share)]


def audit(inputs: Inputs) -> dict[str, pd.DataFrame]:
    if inputs.setup is None or (yearly := inputs.setup.records.yearly).empty:
        return {}
    groups = yearly.groupby("group").agg(
        length_km=("length_km", "last"),
        years=("year", "size"),
        breaks=("breaks", "sum"),
        per_km_year=("length_km", "sum"),
    )
    groups["per_km_year"] = groups.breaks / groups.per_km_year
    if not inputs.setup.records.per_km:
        groups = groups[["years", "breaks"]]
    by_year = yearly.groupby("year", as_index=False).breaks.sum()
    return {"Breaks by group": groups.reset_index(), "Breaks by year": by_year}


def run(study: Sections, inputs: Inputs, options: Options) -> Outcome:
    section, setup = study.breaks, inputs.setup
    assert section is not None
    if inputs.saved:
        fit = inputs.saved
        if fit.interval != options.interval:
            raise InputError(
                f"The saved fit's ranges are for `interval = {fit.interval}`. Set that."
            )
    else:
        assert setup is not None
        stands_in = section.file is None or {"n0", "a1"} <= set(section.given)
        fit = estimate.from_given(setup, options) if stands_in else _fit(section, setup, options)
        fit = with_checks(fit, inputs.checks)

    drift = fit.settings["model"]["drift"]
    ahead = forecast.forecast(fit, section.horizon, options, section.scenario, drift)
    outcome = Outcome([fit], ahead.tables, ahead.checks)
    outcome.chapters.append(break_report.chapter(fit, outcome.tables))
    if study.costs:
        tables, found = decide.decide(fit, study.costs, section.horizon, section.scenario, options)
        outcome.tables |= tables
        outcome.checks += found
        outcome.chapters.append(cost_report.chapter(fit, tables, study.costs.currency))
    if inputs.ranking:
        ranking.run(inputs.ranking, fit, outcome, options)
    return outcome


def _fit(section: Breaks, setup: Setup, options: Options) -> Fit:
    fitted = estimate.fit_groups(setup, options)
    found, tables = diagnose.diagnose(setup, fitted, options)
    tables |= protection.views(fitted, options.interval)
    if section.backtest and len(rows := backtest.backtest(setup, options)):
        tables["backtest"] = backtest.scores(rows)
        found.append(backtest.verdict(tables["backtest"], setup.model.drift, options.interval))
    fit = with_checks(fitted.fit, found, **tables)
    return beside_other_method(fit, lambda other: estimate.fit_groups(setup, other).fit, options)
