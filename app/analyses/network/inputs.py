"""Main breaks: the keys, the records that they name, and the fit that they call for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from pipefit.analyses import reuse, saved
from pipefit.analyses.network import other_pipes
from pipefit.analyses.network.estimates import NetworkEstimates
from pipefit.datasets import limits
from pipefit.datasets.breaks import attributes, inventory, weather
from pipefit.datasets.breaks import files as break_files
from pipefit.datasets.breaks import records as break_records
from pipefit.datasets.breaks.attributes import Attributes
from pipefit.datasets.breaks.files import BreakFiles
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.breaks.records import BreakSource, PipeRecords
from pipefit.datasets.breaks.weather import WeatherSource
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake.account import Account
from pipefit.datasets.settings import FileKeys, StudyPath
from pipefit.fitting.breaks import result, stated
from pipefit.fitting.breaks.arrays import neighbourhoods
from pipefit.fitting.breaks.checks import doubts
from pipefit.fitting.breaks.fit import InventoryColumns, NetworkFit
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.breaks.terms import anodes
from pipefit.fitting.breaks.terms.anodes import Programme
from pipefit.fitting.breaks.terms.catalogue import Terms
from pipefit.fitting.breaks.terms.term import Term
from pipefit.fitting.job import Job
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import FitRecord, with_checks
from pipefit.fitting.storage import migrations
from pipefit.forecasts.breaks import pricing
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.costs import Costs
from pipefit.forecasts.plan.spec import Plan

_WITH_SAVED_FIT = {"fit", "horizon", "scenario"}


class Breaks(BreakSource, BreakSpec):
    horizon: Annotated[int, Field(ge=1, le=limits.FORECAST_YEARS)] = 20
    scenario: dict[str, float | list[float]] = {}
    backtest: bool = True
    rank_pipes: bool = False
    given: dict[str, float] = {}
    fit: FitRecord | StudyPath | None = None
    prior_fit: Literal["published"] | FitRecord | StudyPath | None = Field(
        default=None, union_mode="left_to_right"
    )
    prior_group: str | None = None


class Sections(saved.Shared):
    breaks: Breaks | None = None
    pipes: FileKeys | None = None
    weather: WeatherSource | None = None
    hotspot: Programme | None = None
    costs: Costs | None = None
    ranking: Ranking | None = None
    plan: Plan | None = None

    @model_validator(mode="after")
    def _breaks_agree_with_the_rest(self) -> Self:
        self.refuse_conflicts()
        if (
            self.breaks
            and self.ranking
            and not (self.breaks.rank_pipes or (self.plan and self.pipes))
        ):
            raise ValueError("[ranking] needs `rank_pipes = true` in [breaks]")
        return self

    def refuse_conflicts(self) -> None:
        if self.breaks is None:
            return
        if self.breaks.fit is not None and self.breaks.file is None:
            allowed = _WITH_SAVED_FIT | ({"group_by"} if self.pipes else set())
            extra = sorted(self.breaks.model_fields_set - allowed)
            extra += [f"[{name}]" for name in ("weather", "hotspot") if getattr(self, name)]
            if extra:
                raise InputError(
                    f"a saved `fit` has its records and model. Remove {listing(extra)}."
                )
        if self.breaks.rank_pipes and (self.pipes is None or self.breaks.file is None):
            raise InputError("rank_pipes needs a break log and a [pipes] inventory.")
        if self.weather and not self.breaks.covariates:
            raise InputError(
                '[weather] is unused. Add `covariates = ["freezing_index"]` to [breaks].'
            )


@dataclass(frozen=True, kw_only=True)
class Inputs:
    keys: Sections
    section: Breaks
    accounts: list[Account] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    setup: Setup | None = None
    saved: NetworkFit | None = None
    inventory: Inventory | None = None
    other_pipes: Attributes | None = None
    """The inventory, where it is not the one that the saved fit was made from."""
    matches: pd.DataFrame | None = None

    @cached_property
    def estimates(self) -> NetworkEstimates | None:
        return NetworkEstimates(self.setup) if self.setup else None

    @property
    def last_year(self) -> int:
        known = self.saved.details if self.saved else self.setup
        return known.last_year if known else 0

    @property
    def current_accounts(self) -> list[Account]:
        """Prices and plans read more of the inventory, and may have more to say of it."""
        return (
            [self.inventory.table.account(), *self.accounts[1:]]
            if self.inventory
            else self.accounts
        )


def read(study: Sections, own_terms: Sequence[Term] = ()) -> Inputs:
    inputs = _read_records(study, study.breaks or Breaks(), own_terms)
    if study.costs and study.costs.vary_by_pipe and inputs.inventory:
        pricing.factors(inputs.inventory, study.costs)  # So that a bad price costs no fitting.
    return replace(inputs, accounts=inputs.current_accounts)


def _read_records(study: Sections, section: Breaks, own_terms: Sequence[Term]) -> Inputs:
    earlier = None if section.fit is None else _saved(section.fit, study.interval)
    if earlier and own_terms:
        earlier = earlier.with_details(terms_in_hand=own_terms)
    if earlier:
        own_terms = earlier.details.terms.own
    if earlier and section.file is None:
        if study.pipes is None:
            return Inputs(keys=study, section=section, saved=earlier)
        listed, others = other_pipes.read(study.pipes, earlier, section.group_by)
        return Inputs(
            keys=study, section=section, saved=earlier, inventory=listed, other_pipes=others
        )
    terms = Terms.of(section, study.hotspot, own_terms, per_km=True, aged=True)
    of_terms = [name for term in own_terms for name in (*term.columns, *term.dates)]
    if of_terms and not (study.pipes and section.file is not None):
        raise InputError(f"A term that reads {listing(of_terms)} needs a break log and [pipes].")
    stated.check_names(terms, section.priors, section.given)
    hotspot, shared, accounts = study.hotspot, None, list[Account]()
    if study.weather:
        shared, account = weather.read(study.weather, section.covariates)
        accounts.append(account)
    if section.file is None:
        files = _without_records(study, section, shared)
    else:
        per_repair = hotspot is not None and (hotspot.start is None or "anode" in section.columns)
        columns = study.ranking.columns if study.ranking else []
        files = break_files.read(
            section, study.pipes, per_repair, section.covariates, shared, [*columns, *of_terms]
        )
    found = list[Check]()
    if hotspot and hotspot.start is None:
        hotspot, found = anodes.dated(hotspot, files.records.yearly)
    model = BreakSpec(**section.model_dump(include=set(BreakSpec.model_fields)))
    model = model.model_copy(update={"priors": _borrowed(section, terms) | model.priors})
    wish, pipes = study.ranking or Ranking(), None
    if (stock := files.inventory) and files.events is not None and files.unmatched is not None:
        named = wish.attributes, wish.neighbourhood, wish.consequence
        own = attributes.read(stock, section.group_by, *named, section.rank_pipes)
        pipes = PipeRecords(
            other_pipes.with_columns_of(own_terms, own, stock), files.events, files.unmatched
        )
        if not wish.neighbourhood and section.pipe_effects:
            pipes = neighbourhoods.derived(pipes, stock, np.unique(files.records.yearly.year))
        files.accounts[0] = stock.table.account()
        if section.rank_pipes:
            refuse_unrankable(stock, wish, study.costs)
    setup = Setup.of(files.records, model, hotspot, files.last_year, section.given, pipes)
    setup = replace(setup, own_terms=own_terms)
    return Inputs(
        keys=study,
        section=section,
        accounts=files.accounts + accounts,
        checks=doubts.of_records(setup) + found,
        setup=setup,
        saved=earlier,
        inventory=stock,
        matches=files.matches,
    )


def refuse_unrankable(stock: Inventory, wish: Ranking, costs: Costs | None) -> None:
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


def _without_records(study: Sections, section: Breaks, shared: pd.DataFrame | None) -> BreakFiles:
    """Pipes for stated parameters to apply to: an inventory, or one cohort."""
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


def jobs(inputs: Inputs) -> list[Job]:
    section, setup, estimates = inputs.section, inputs.setup, inputs.estimates
    earlier = {"breaks": migrations.current(inputs.saved)} if inputs.saved else {}
    if setup is None or estimates is None:
        return saved.in_place_of([], earlier, ["breaks"])
    found = [doubt for own in inputs.accounts for doubt in checks.of_account("breaks", own)]
    found += inputs.checks
    if section.file is None or estimates.stands_in:
        found += saved.unused_priors("breaks", sorted(set(section.priors) & set(section.given)))
        job = Job.stated("breaks", lambda o: with_checks(result.from_given(setup, o), found))
    else:
        columns = InventoryColumns(
            section.group_by, (inputs.keys.ranking or Ranking()).neighbourhood
        )
        job, other = (
            estimates.job(backtested, found).then(
                lambda fit, _: fit.with_details(columns=columns), vars(columns)
            )
            for backtested in (section.backtest, not section.backtest)
        )
        if earlier and earlier["breaks"].details.rests_on == reuse.digest(other.rests_on):
            job = other  # A backtest is no part of the model.
    return saved.in_place_of([job], earlier, ["breaks"])
