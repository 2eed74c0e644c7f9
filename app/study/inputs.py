"""Read all that a study's fits and answers will need, so that bad input costs no fitting."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pipefit.datasets import route
from pipefit.datasets.breaks import consequences
from pipefit.datasets.durability import Links
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake.account import Account
from pipefit.fitting.holidays import rate
from pipefit.fitting.job import Job
from pipefit.forecasts.breaks import pricing
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.study_file import Study
from pipefit.toolkit.breaks import plan_request, ranking
from pipefit.toolkit.breaks import reading as breaks
from pipefit.toolkit.breaks.network import Network
from pipefit.toolkit.degradation import lifetimes
from pipefit.toolkit.degradation import reading as degradation
from pipefit.toolkit.degradation.settings import NO_PIPE
from pipefit.toolkit.durability import assessment
from pipefit.toolkit.durability import reading as durability
from pipefit.toolkit.holidays import corrosion
from pipefit.toolkit.holidays import reading as holidays


@dataclass
class StudyInputs:
    """Each `fit_*` function takes its own in place of its first table."""

    breaks: Network | None = None
    cores: degradation.CoreData | None = None
    coating: holidays.HolidayData | None = None
    iron: durability.IronData | None = None
    links: Links | None = None
    planned_works: list[Account] = field(default_factory=list)

    @property
    def accounts(self) -> list[Account]:
        found = list(self.breaks.current_accounts) if self.breaks else []
        for data in (self.cores, self.coating, self.iron):
            found += data.accounts if data else []
        return found + self.planned_works

    def jobs(self) -> Iterator[tuple[Job, Any]]:
        """Each fit that a run would make, bar the network's, with the data that lists it."""
        for data in (self.cores, self.coating, self.iron):
            if data:
                yield from ((job, data) for job in data.jobs() if job.analysis not in data.saved)


def read(study: Study) -> StudyInputs:
    inputs = StudyInputs()
    if study.breaks:
        inputs.breaks = _network(study)
    if study.degradation:
        inputs.cores = degradation.read(study.degradation, study.interval)
        _add_pipes(inputs.cores, study, inputs.breaks)
    if study.holidays:
        inputs.coating = holidays.read(study.holidays, study.interval)
        _add_route(inputs.coating)
    if study.durability:
        inputs.iron = iron = durability.read(study.durability, study.interval)
        if iron.settings.file is not None:
            ranks = iron.saved.get("base_rank")
            inputs.links, account, _ = assessment.read_links(iron.settings, iron, ranks)
            iron.accounts.insert(0, account)
    if study.plan and study.costs and inputs.breaks:
        order = study.ranking or Ranking()
        request = plan_request.read(study.plan, study.costs, order, study.risk, inputs.breaks)
        inputs.planned_works = request.accounts
    return inputs


def _network(study: Study) -> Network:
    network, costs = breaks.read(study.break_settings, study.interval), study.costs
    stock, order = network.inventory, study.ranking or Ranking()
    if stock and network.settings.rank_pipes:
        consequences.weights(stock, order.consequence, study.unknown_consequences)
        ranking.refuse_unrankable(stock, order, costs)
    if stock and costs and costs.vary_by_pipe:
        pricing.factors(stock, costs)
    return breaks.starting_in(network, costs.from_year) if costs else network


def _add_pipes(data: degradation.CoreData, study: Study, network: Network | None) -> None:
    s, groups, covariates = data.settings, ["all"], data.settings.covariates
    if data.cores:
        groups = sorted(data.cores.rows.group.unique())
    elif strength := data.saved.get("degradation"):
        groups, covariates = strength.groups, list(strength.baseline)
    elif not (s.pipes_file or s.pipe.physical):
        raise InputError(NO_PIPE)
    else:  # Stated rates are for all pipes alike.
        s = s.model_copy(update={"group_by": []})
    data.listed_pipes, accounts, _ = lifetimes.read_pipes(
        s, groups, covariates, study.costs, network
    )
    data.accounts += accounts


def _add_route(data: holidays.HolidayData) -> None:
    s, surveyed = data.settings, []
    if data.survey is not None:
        surveyed = [rate.NEW_LINE, "all", *data.survey.group]
    elif rate.ANALYSIS in data.saved:
        surveyed = data.saved[rate.ANALYSIS].groups
    corrosion.line_group(s, bool(s.given or data.sizes or "holidays" in data.saved), surveyed)
    if s.pipeline:
        data.accounts += route.read(s.pipeline)[1]
