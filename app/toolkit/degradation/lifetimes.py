"""From a fit of cores to lifetimes, and to each listed pipe's chance of failing."""

from __future__ import annotations

from datetime import date
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from pipefit.datasets import degradation as pipe_files
from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.datasets.intake.account import Account
from pipefit.datasets.settings import paths_in
from pipefit.fitting.inference.priors import central
from pipefit.fitting.results.checks import Check
from pipefit.forecasts import degradation
from pipefit.forecasts.cement_failures import Comparison, logged_by_age
from pipefit.forecasts.costs import Costs
from pipefit.models.degradation import Pipe
from pipefit.reports import degradation as report
from pipefit.reports.content import Chapter, Tables
from pipefit.toolkit import saved
from pipefit.toolkit.answer import Answer, with_index_of
from pipefit.toolkit.breaks.network import Network
from pipefit.toolkit.degradation import family_sensitivity
from pipefit.toolkit.degradation.settings import NO_PIPE, PIPES, Assessment

if TYPE_CHECKING:
    from pipefit.toolkit.degradation.fit import DegradationFit


def read_pipes(
    s: Assessment,
    groups: list[str],
    covariates: list[str],
    costs: Costs | None,
    network: Network | None,
) -> tuple[pd.DataFrame | None, list[Account], pd.DataFrame | None]:
    """The pipes whose ages are known, their file's account, and the breaks on such pipe."""
    original, pipes, accounts = central(s.original_strength_mpa), None, []
    if s.pipes_file:
        if groups != ["all"] and not s.group_by:
            raise InputError(
                "the saved fit has groups. Set `group_by` as it was.",
                setting=Setting("degradation"),
            )
        source, year = s.pipes_file.spelled_as(groups), s.year or date.today().year
        pipes, account = pipe_files.read_pipes(
            source, s.pipe.physical, s.group_by, groups, covariates, year, original
        )
        accounts.append(account)
    elif s.pipe.physical:
        pipe = Pipe(**s.pipe.physical)
        if flaw := pipe_files.flaw(pipe, original):
            raise InputError(f"{flaw}.", setting=Setting("degradation.pipe"))
        if s.pipe.age is not None:
            km = (s.pipe.length_m or float("nan")) / 1000
            columns = {"id": groups, "group": groups, "age": s.pipe.age, "length_km": km}
            pipes = pd.DataFrame(columns | pipe._asdict())
    if s.segment_m and pipes is not None and pipes.length_km.isna().any():
        raise InputError(
            Setting("degradation", "segment_m") + " needs a length for every pipe. Add them."
        )
    if costs and network is None:
        costs.check_groups(groups)
        if pipes is None or pipes.length_km.isna().all():
            raise InputError(
                Setting("costs") + " needs each pipe's age and length, in `pipe` or " + PIPES + "."
            )
        if costs.from_year is not None:
            raise InputError(
                Setting("costs", "from_year") + " is for " + Setting("breaks") + ".",
                advice="Use " + Setting("degradation", "year") + ".",
            )
    log, setup = None, network.setup if network else None
    if setup and setup.pipes and (s.pipes_file or s.pipe.physical):
        log = logged_by_age(setup.pipes, setup.history, s.material)
    if (s.segment_m == "calibrate" or s.material) and log is None:
        raise InputError(
            Setting("degradation", "segment_m", "calibrate") + " and `material` need a described "
            "`pipe`, and a break log whose " + Setting("pipes") + " include asbestos cement with a "
            "diameter. Set `material` to its label if that is not AC."
        )
    return pipes, accounts, log


def assess(
    fit: DegradationFit, s: Assessment, costs: Costs | None, network: Network | None
) -> Answer:
    """The draws are of the listed pipes' chances if there is a list, and else of the lifetimes."""
    if not (s.pipes_file or s.pipe.physical):
        raise InputError(NO_PIPE)
    strength, erosion, options = (
        fit._family["degradation"],
        fit._family.get("erosion"),
        fit._options,
    )
    groups = strength.groups
    if fit._data and fit._data.cores:  # A group whose cores gave no estimate is still listed.
        groups = sorted(fit._data.cores.rows.group.unique())
    pipes, accounts, log = read_pipes(s, groups, list(strength.baseline), costs, network)
    pipe, year = None if s.pipes_file else Pipe(**s.pipe.physical), s.year or date.today().year
    simulate = s.lifetime_method == "monte_carlo"
    model = degradation.Lifetimes(strength, erosion, s.original_strength_mpa, simulate, options)
    tables, found = {}, _what_is_lacking(s, model)
    segment_m = None if s.segment_m == "calibrate" else s.segment_m
    if log is not None:
        comparison = Comparison(log, model, pd.DataFrame([pipe]) if pipe else pipes)
        if is_calibrated := s.segment_m == "calibrate":
            segment_m = comparison.segment_m()
        tables["cement_failures"], of_log = comparison.assess(segment_m, is_calibrated)
        found += of_log
    if pipes is not None:
        more, of_list, draws = degradation.priorities(
            model, pipes, year, s.next_years, s.horizon, costs, segment_m, s.acceptable_rate
        )
        listed = more["priorities"]
        tables |= more | {"priorities": listed.reset_index(drop=True)}
        found += [check for check in of_list if not (pipe and check.check == "prior_sensitivity")]
    if pipe:
        more, of_pipe, draws = degradation.of_one_pipe(model, pipe, s.horizon)
        tables, found = tables | more, found + of_pipe
    if options.check:
        more, of_families = family_sensitivity.of(model, _typical(model, pipe, pipes), s.horizon)
        tables, found = tables | more, found + of_families
    facts = report.Facts(
        pipe, year, s.next_years, s.horizon, simulate, segment_m, s.acceptable_rate
    )
    source = s.pipes_file.file if s.pipes_file else None
    return Answer(
        table=tables["lifetimes"] if pipe else with_index_of(source, listed, listed.index),
        fit=fit,
        _name="lifetimes" if pipe else "failure_probability",
        _subject="degradation",
        _tables=tables,
        _checks=found,
        _draws=draws,
        _chapter=partial(chapter, fit, {**fit._overview._tables, **tables}, facts),
        _figure=None if pipe else partial(report.likeliest, listed),
        _accounts=accounts,
        _files=list(paths_in(s)),
        _currency=costs.currency if costs else None,
    )


def chapter(fit: DegradationFit, own: Tables, facts: report.Facts, _: Tables) -> Chapter:
    """It takes its `own` tables, since a report stacks those of two assessments."""
    return report.chapter(fit._family["degradation"], fit._family.get("erosion"), own, facts)


def _what_is_lacking(s: Assessment, model: degradation.Lifetimes) -> list[Check]:
    found, groups = [], model.strength.groups
    if "pipe" not in s.model_fields_set:  # Only an older file keeps none.
        usual = listing(f"{name} = {value:g}" for name, value in Pipe._field_defaults.items())
        default = f"what the list of pipes does not give is as in the paper's Table 3: {usual}"
        found.append(saved.default_taken("degradation", "pipe", default))
    if lacking := [group for group in groups if not model.assessable(group)]:
        message = f"There is no erosion rate for {listing(lacking)}, so no lifetime either."
        if lacking == groups:
            raise InputError(f"{message} Measure it there, or state `erosion.given`.")
        found.append(Check("degradation", "all", "erosion", "warn", message))
    return found


def _typical(
    model: degradation.Lifetimes, pipe: Pipe | None, pipes: pd.DataFrame | None
) -> dict[str, Pipe]:
    """For each assessed group: the one described pipe, or its listed pipe of median size."""
    groups = list(filter(model.assessable, model.strength.groups))
    if pipe:
        return dict.fromkeys(groups, pipe)
    assert pipes is not None
    by_group = pipes.sort_values(list(Pipe._fields)).groupby("group")[list(Pipe._fields)]
    return {str(g): Pipe(*own.iloc[len(own) // 2]) for g, own in by_group if g in groups}
