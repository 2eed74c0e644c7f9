"""Main breaks: from records or stated values to forecasts, costs and a list of pipes."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from pipefit.analyses import other_pipes, ranking, saved
from pipefit.analyses.holdings import Holdings
from pipefit.analyses.network import Network
from pipefit.analyses.outcome import Outcome
from pipefit.analyses.reuse import Fits
from pipefit.datasets import limits
from pipefit.datasets.breaks import attributes, inventory, weather
from pipefit.datasets.breaks import files as break_files
from pipefit.datasets.breaks import records as break_records
from pipefit.datasets.breaks.files import BreakFiles
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.breaks.records import BreakSource, PipeRecords
from pipefit.datasets.breaks.weather import WeatherSource
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake.account import Account
from pipefit.datasets.settings import Source, StudyPath
from pipefit.fitting.breaks import result, stated
from pipefit.fitting.breaks.arrays import neighbourhoods
from pipefit.fitting.breaks.checks import doubts
from pipefit.fitting.breaks.fit import InventoryColumns, NetworkFit
from pipefit.fitting.breaks.new_pipes import NewPipes
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.breaks.terms import anodes
from pipefit.fitting.breaks.terms.anodes import Programme
from pipefit.fitting.breaks.terms.catalogue import Terms
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import FitRecord, with_checks
from pipefit.fitting.storage import migrations
from pipefit.forecasts.breaks import decide, forecast, pricing
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.costs import Costs
from pipefit.forecasts.plan.spec import Plan
from pipefit.reports import breaks as break_report
from pipefit.reports import costs as cost_report

_WITH_SAVED_FIT = {"fit", "horizon", "scenario"}


class Breaks(BreakSource, BreakSpec):
    horizon: Annotated[int, Field(ge=1, le=limits.FORECAST_YEARS)] = 20
    scenario: dict[str, float | list[float]] = {}
    backtest: bool = True
    rank_pipes: bool = False
    given: dict[str, float] = {}
    fit: FitRecord | StudyPath | None = None
    prior_fit: Literal["published"] | FitRecord | StudyPath | None = Field(
        None, union_mode="left_to_right"
    )
    prior_group: str | None = None


class Sections(saved.Shared):
    breaks: Breaks | None = None
    pipes: Source | None = None
    weather: WeatherSource | None = None
    hotspot: Programme | None = None
    costs: Costs | None = None
    ranking: Ranking | None = None
    plan: Plan | None = None

    @model_validator(mode="after")
    def _breaks_agree_with_the_rest(self) -> Self:
        if self.breaks is None:
            return self
        if self.breaks.fit is not None and self.breaks.file is None:
            allowed = _WITH_SAVED_FIT | ({"group_by"} if self.pipes else set())
            extra = sorted(self.breaks.model_fields_set - allowed)
            extra += [f"[{name}]" for name in ("weather", "hotspot") if getattr(self, name)]
            if extra:
                raise ValueError(
                    f"a saved `fit` has its records and model. Remove {listing(extra)}"
                )
        if self.breaks.rank_pipes and (self.pipes is None or self.breaks.file is None):
            raise ValueError("rank_pipes needs a break log and a [pipes] inventory")
        if self.ranking and not (self.breaks.rank_pipes or (self.plan and self.pipes)):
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
    saved: NetworkFit | None = None
    ranking: "ranking.Request | None" = None
    other_pipes: "other_pipes.OtherPipes | None" = None
    inventory: Inventory | None = None
    matches: pd.DataFrame | None = None
    price_factors: pd.DataFrame | None = None

    @cached_property
    def network(self) -> Network:
        assert self.setup is not None
        return Network(self.setup)


def read(study: Sections) -> Inputs:
    inputs = _read_records(study)
    if not (study.costs and study.costs.vary_by_pipe and inputs.inventory):
        return inputs
    factors = pricing.factors(inputs.inventory, study.costs)
    accounts = [inputs.inventory.table.account(), *inputs.accounts[1:]]
    return replace(inputs, accounts=accounts, price_factors=factors)


def _read_records(study: Sections) -> Inputs:
    section = study.breaks
    assert section is not None
    earlier = None if section.fit is None else _saved(section.fit, study.interval)
    if earlier and section.file is None:
        if study.pipes is None:
            return Inputs([], [], saved=earlier)
        others = other_pipes.read(study.pipes, earlier, section.group_by)
        listed = others.inventory
        return Inputs([listed.table.account()], [], None, earlier, None, others, listed)
    terms = Terms.of(section, study.hotspot, (), per_km=True, aged=True)
    stated.check_names(terms, section.priors, section.given)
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
    found = list[Check]()
    if hotspot and hotspot.start is None:
        hotspot, found = anodes.dated(hotspot, files.records.yearly)
    model = BreakSpec(**section.model_dump(include=set(BreakSpec.model_fields)))
    model = model.model_copy(update={"priors": _borrowed(section, terms) | model.priors})
    wish, pipes, request = study.ranking or Ranking(), None, None
    if (stock := files.inventory) and files.events is not None:
        assert files.unmatched is not None
        named = wish.attributes, wish.neighbourhood, wish.consequence
        own = attributes.read(stock, section.group_by, *named, section.rank_pipes)
        pipes = PipeRecords(own, files.events, files.unmatched)
        if not wish.neighbourhood and section.pipe_effects:
            pipes = neighbourhoods.derived(pipes, stock, np.unique(files.records.yearly.year))
        files.accounts[0] = stock.table.account()
        if section.rank_pipes:
            _refuse_unrankable(stock, wish, study.costs)
            asked = section.horizon, section.scenario, earlier is not None
            request = ranking.Request(wish, stock, *asked)
    setup = Setup.of(files.records, model, hotspot, files.last_year, section.given, pipes)
    found = doubts.of_records(setup) + found
    return Inputs(
        files.accounts + accounts, found, setup, earlier, request, None, stock, files.matches
    )


def _refuse_unrankable(stock: Inventory, wish: Ranking, costs: Costs | None) -> None:
    if wish.yearly_budget and not costs:
        raise InputError("[ranking] yearly_budget needs the prices of a [costs] section.")
    if not np.isinf(stock.pipes.end).any():
        raise InputError(
            "Every pipe has an abandonment date, so there is none to rank. Check the "
            "`abandoned` column under [pipes], or leave out rank_pipes."
        )


def _saved(source: NetworkFit | Path, interval: float | None = None) -> NetworkFit:
    return saved.fits("breaks", [source], ["breaks"], interval)["breaks"]


def _borrowed(section: Breaks, terms: Terms) -> dict[str, tuple[float, float]]:
    if section.prior_fit is None:
        return {}
    if isinstance(section.prior_fit, str):
        return stated.published(terms)
    return stated.priors_from(_saved(section.prior_fit), section.prior_group, terms)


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
    return BreakFiles(records, [stock.table.account()] if stock else [], first - 1, stock)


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
    if inputs.setup.pipes:
        by_year = by_year.merge(
            inputs.setup.history[["year", "today", "gone", "unlinked", "total"]]
        )
    return {"Breaks by group": groups.reset_index(), "Breaks by year": by_year}


def jobs(study: Sections, inputs: Inputs) -> list[Job]:
    section, setup = study.breaks, inputs.setup
    assert section is not None
    earlier = {"breaks": migrations.current(inputs.saved)} if inputs.saved else {}
    if setup is None:
        return saved.in_place_of([], earlier, ["breaks"])
    found = [doubt for own in inputs.accounts for doubt in checks.of_account("breaks", own)]
    found += inputs.checks
    if section.file is None or inputs.network.stands_in:
        found += saved.unused_priors("breaks", sorted(set(section.priors) & set(section.given)))
        job = Job.stated("breaks", lambda o: with_checks(result.from_given(setup, o), found))
    else:
        columns = InventoryColumns(
            section.group_by, study.ranking.neighbourhood if study.ranking else []
        )
        job = inputs.network.job(section.backtest, found).then(
            lambda fit, _: fit.with_details(columns=columns), vars(columns)
        )
    return saved.in_place_of([job], earlier, ["breaks"])


def holdings(study: Sections, inputs: Inputs, fit: NetworkFit, options: Options) -> Holdings:
    assert study.breaks is not None
    half_life = (study.ranking or Ranking()).half_life_years
    pipes: Network | NewPipes | pd.DataFrame | None = None
    if inputs.other_pipes:
        pipes = inputs.other_pipes.under(fit, options)
        fit = pipes.fit
    elif inputs.setup and inputs.setup.pipes:
        pipes = inputs.setup.pipes.attributes.pipes if inputs.network.stands_in else inputs.network
    elif inputs.inventory:
        pipes = inputs.inventory.pipes
    return Holdings(fit, pipes, half_life, inputs.price_factors, study.breaks.scenario, options)


def run(study: Sections, inputs: Inputs, fits: Fits, options: Options) -> Outcome:
    section, outcome = study.breaks, Outcome([fits.by_analysis["breaks"]])
    assert section is not None
    held = holdings(study, inputs, outcome.fits[0], options)
    fit, priced = held.fit, held.priced(study.costs) if study.costs else None
    if isinstance(new := held.pipes, NewPipes):
        outcome.tables["pipes"] = other_pipes.table(new, section.horizon, section.scenario, options)
        outcome.checks.append(other_pipes.doubt(new))

    ahead = forecast.forecast(fit, section.horizon, options, section.scenario)
    outcome.tables |= ahead.tables | ({} if inputs.matches is None else {"matches": inputs.matches})
    outcome.checks += ahead.checks
    outcome.chapters.append(break_report.chapter(fit, outcome.tables, not study.plan))
    basis = checks.from_table(fit.checks) + outcome.checks
    if priced:
        tables, found = decide.decide(
            fit, priced.costs, section.horizon, section.scenario, basis, options
        )
        outcome.tables |= tables
        outcome.checks += found
        outcome.chapters.append(cost_report.chapter(fit, tables, priced.costs.currency))
    if inputs.ranking:
        ranking.run(inputs.ranking, inputs.network, fits, priced, basis, outcome, options)
    return outcome
