"""Main breaks: the records that a study names, and the fit that they call for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from pipefit.analyses import saved
from pipefit.analyses.network import other_pipes, setting_up
from pipefit.analyses.network.estimates import NetworkEstimates
from pipefit.analyses.network.sections import Breaks, Sections
from pipefit.datasets.breaks import files as break_files
from pipefit.datasets.breaks import interventions, inventory, weather
from pipefit.datasets.breaks import records as break_records
from pipefit.datasets.breaks.attributes import Attributes
from pipefit.datasets.breaks.files import BreakFiles
from pipefit.datasets.breaks.inventory import Inventory, Wanted
from pipefit.datasets.breaks.streets import LinkedLog
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake.account import Account
from pipefit.fitting.breaks import basis, result, stated
from pipefit.fitting.breaks.checks import doubts
from pipefit.fitting.breaks.fit import InventoryColumns, NetworkFit
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.sources import Sources
from pipefit.fitting.breaks.spec import BreakKeys, BreakSpec
from pipefit.fitting.breaks.terms import anodes
from pipefit.fitting.breaks.terms.attributes import PipeAttributes
from pipefit.fitting.breaks.terms.catalogue import Terms
from pipefit.fitting.breaks.terms.term import Term
from pipefit.fitting.job import Job
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import with_checks
from pipefit.forecasts.breaks import pricing
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.costs import Costs

_OF_FORECASTS = ("horizon", "scenario")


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
    street_log: LinkedLog | None = None
    sources: Sources | None = None

    @classmethod
    def of_saved(cls, fit: NetworkFit) -> "Inputs":
        return cls(keys=Sections(), section=_with_saved_keys(Breaks(), fit), saved=fit)

    @property
    def earliest_start(self) -> int | None:
        """Stated values follow no records, so their forecast may start in any year from this."""
        if self.setup is None:
            return self.saved.details.stated.get("earliest_start") if self.saved else None
        is_dated = self.section.file is not None or self.section.years
        return None if is_dated or self.keys.costs else self.section.installed or 0

    def saved_with(self, fit: NetworkFit) -> NetworkFit:
        """The fit with the keys that its answers take. Those that an older file lacks stay out."""
        keys = {name: getattr(self.section, name) for name in _OF_FORECASTS}
        keys = {name: value for name, value in keys.items() if name not in self.unknown_keys}
        keys |= {"earliest_start": self.earliest_start, "other_pipes": bool(self.other_pipes)}
        return fit.with_details(stated=keys)

    @property
    def unknown_keys(self) -> list[str]:
        """Those that neither the study nor its saved fit gives."""
        stated = self.section.model_fields_set
        return [name for name in _OF_FORECASTS if self.saved and name not in stated]

    @cached_property
    def estimates(self) -> NetworkEstimates | None:
        seed = self.saved.seed if self.saved else None
        return NetworkEstimates(self.setup, self.sources, seed) if self.setup else None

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
    if study.costs and inputs.setup is None:
        inputs = starting_with(inputs, study.costs) or inputs
    if study.costs and study.costs.vary_by_pipe and inputs.inventory:
        pricing.factors(inputs.inventory, study.costs)  # So that a bad price costs no fitting.
    return replace(inputs, accounts=inputs.current_accounts)


def starting_with(inputs: Inputs, costs: Costs) -> Inputs | None:
    """With a forecast that starts when the costs do. None if its start is already settled."""
    if inputs.earliest_start is None or not isinstance(costs.from_year, int):
        return None
    last_year = max(costs.from_year, inputs.earliest_start) - 1
    if inputs.setup is None:
        assert inputs.saved is not None
        return replace(inputs, saved=inputs.saved.with_details(last_year=last_year))
    setup = replace(inputs.setup, last_year=last_year)
    found = _of_unfitted(inputs.inventory, last_year) if inputs.inventory else []
    return replace(inputs, setup=setup, checks=doubts.of_records(setup) + found)


def _with_saved_keys(section: Breaks, fit: NetworkFit) -> Breaks:
    unstated = set(_OF_FORECASTS) - section.model_fields_set
    return section.model_copy(update={n: v for n, v in fit.details.stated.items() if n in unstated})


def _labels_of(fit: NetworkFit) -> list[str]:
    """Its groups, neighbourhoods and categories."""
    details = fit.details
    areas = details.kept.tables["areas"].area if "areas" in details.kept.tables else []
    levels = [each.level for each in details.terms[PipeAttributes].attributes if each.level]
    return [*map(str, areas), *levels, *fit.groups]


def _read_records(study: Sections, section: Breaks, own_terms: Sequence[Term]) -> Inputs:
    earlier = None if section.fit is None else setting_up.saved_fit(section.fit, study.interval)
    if earlier and own_terms:
        earlier = earlier.with_details(terms_in_hand=own_terms)
    if earlier:
        if len(own_terms) > len(earlier.details.own_terms):
            raise InputError(
                "The saved fit was made with fewer terms of your own. Leave the others out, or "
                "remove `fit` to fit again."
            )
        section, own_terms = _with_saved_keys(section, earlier), earlier.details.terms.own
        section = section.spelled_as(labels := _labels_of(earlier))
        study = study.model_copy(update={"pipes": study.pipes and study.pipes.spelled_as(labels)})
    if earlier and section.file is None:
        if study.pipes is None:
            return Inputs(keys=study, section=section, saved=earlier)
        listed, others = other_pipes.read(study.pipes, earlier, section.group_by)
        return Inputs(
            keys=study,
            section=section,
            checks=_of_unfitted(listed, earlier.details.last_year),
            saved=earlier,
            inventory=listed,
            other_pipes=others,
        )
    keys = {name: getattr(section, name) for name in BreakKeys.model_fields}
    terms = Terms.of(
        BreakSpec().model_copy(update=keys | {"ageing": section.ageing or "flexible"}),
        study.hotspot,
        own_terms,
        interventions=study.interventions,
        per_km=True,
        aged=True,
    )
    of_terms = [name for term in own_terms for name in (*term.columns, *term.dates)]
    if of_terms and not (study.pipes and section.file is not None):
        raise InputError(f"A term that reads {listing(of_terms)} needs a break log and [pipes].")
    stated.check_names(terms, section.priors, section.given)
    hotspot, shared, accounts = study.hotspot, None, list[Account]()
    wish = study.of_pipes
    if study.weather:
        shared, account = weather.read(study.weather, section.covariates)
        accounts.append(account)
    if section.file is None:
        files = _without_records(study, section, shared)
    else:
        per_repair = hotspot is not None and (hotspot.start is None or "anode" in section.columns)
        of_works = [name for spec in study.interventions for name in spec.columns]
        wanted = Wanted(
            group_by=section.group_by,
            columns=[*wish.columns, *of_terms, *of_works],
            areas=wish.neighbourhood,
            keep_undated=earlier.details.model.keep_undated if earlier else True,
            read_renewals=earlier.details.model.read_renewals if earlier else True,
        )
        how = study.pipes, per_repair, section.covariates, shared, wanted
        files = break_files.read(section, *how)
        first = earlier.details.yearly.year.min() if earlier and not section.years else np.inf
        if first < files.records.yearly.year.min():  # It took a year that is now left out unasked.
            span = int(first), files.last_year
            files = break_files.read(section.model_copy(update={"years": span}), *how)
    found = (
        _of_unfitted(files.inventory, files.last_year)
        if files.inventory and files.events is None
        else []
    )
    if hotspot and hotspot.start is None:
        hotspot, of_anodes = anodes.dated(hotspot, files.records.yearly)
        found += of_anodes
    model = setting_up.model_of(study, files, terms, earlier)
    records, stock = files.records, files.inventory
    if pipes := setting_up.pipe_records(files, study, model, own_terms):
        assert stock is not None
        pipes = interventions.on_pipes(study.interventions, pipes, stock)
        files.accounts[0] = stock.table.account()
        if section.rank_pipes:
            refuse_unrankable(stock, wish, study.costs)
    elif section.file is not None:
        records = interventions.on_groups(study.interventions, records, section.group_by)
    if section.file is not None:
        treated = pipes.attributes.pipes if pipes else records.cohorts
        years = np.unique(records.yearly.year)
        interventions.refuse_unmeasurable(study.interventions, treated, years)
    setup = Setup.of(records, model, hotspot, files.last_year, section.given, pipes)
    setup = replace(setup, own_terms=own_terms, interventions=study.interventions)
    return Inputs(
        keys=study,
        section=section,
        accounts=files.accounts + accounts,
        checks=doubts.of_records(setup) + found,
        setup=setup,
        saved=earlier,
        inventory=stock,
        matches=files.matches,
        street_log=files.street_log,
        sources=_sources(study, section, files),
    )


def _sources(study: Sections, section: Breaks, files: BreakFiles) -> Sources | None:
    if files.table is None:
        return None
    return Sources(
        log=files.table,
        inventory=files.inventory,
        group_by=section.group_by,
        attributes=study.attributes,
        neighbourhood=study.of_pipes.neighbourhood,
        neighbourhood_m=section.neighbourhood_m,
        is_dated=files.is_dated,
    )


def _of_unfitted(stock: Inventory, last_year: int) -> list[Check]:
    """Of an inventory that comes with no log."""
    later = doubts.of_later_renewals(stock.pipes, stock.earlier_pipes, last_year)
    return doubts.of_undated(stock.pipes) + later


def refuse_unrankable(stock: Inventory, wish: Ranking, costs: Costs | None) -> None:
    if wish.yearly_budget and not costs:
        raise InputError("[ranking] yearly_budget needs the prices of a [costs] section.")
    if not np.isinf(stock.pipes.end).any():
        raise InputError(
            "Every pipe has an abandonment date, so there is none to rank. Check the "
            "`abandoned` column under [pipes], or leave out rank_pipes."
        )


def _without_records(study: Sections, section: Breaks, shared: pd.DataFrame | None) -> BreakFiles:
    """Pipes for stated parameters to apply to: an inventory, or one cohort."""
    if not section.given:
        raise InputError("[breaks] needs a `file` of records, `given` values or a saved `fit`.")
    costed = study.costs.from_year if study.costs else None
    first = costed if isinstance(costed, int) else date.today().year + 1
    first = section.years[1] + 1 if section.years else max(first, section.installed or 0)
    stock = inventory.read(study.pipes, Wanted(group_by=section.group_by)) if study.pipes else None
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
    earlier = {"breaks": inputs.saved} if inputs.saved else {}
    if setup is None or estimates is None:
        return saved.in_place_of([], earlier, ["breaks"])
    if inputs.saved and estimates.stands_in and inputs.saved.method != "given":
        raise InputError(
            "[breaks] a saved `fit` takes the place of `given`. Give only one of them."
        )
    found = [doubt for own in inputs.accounts for doubt in checks.of_account("breaks", own)]
    found += inputs.checks + saved.unused_keys("breaks", section)
    columns = InventoryColumns(section.group_by, inputs.keys.of_pipes.neighbourhood)
    if section.file is None or estimates.stands_in:
        found += saved.unused_priors("breaks", sorted(set(section.priors) & set(section.given)))
        job = Job.stated("breaks", lambda o: with_checks(result.from_given(setup, o), found))
    else:
        job = estimates.job(section.backtest, found).then(
            lambda fit, _: fit.with_details(columns=columns), vars(columns)
        )
    return saved.in_place_of([job._replace(basis=basis.of(setup, columns))], earlier, ["breaks"])
