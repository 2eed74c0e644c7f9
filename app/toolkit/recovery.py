"""What `Fit.recovery` returns: refits of simulated records, beside the values behind them."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, StrictFloat, StrictInt

from pipefit.datasets.errors import InputError, listing, suggest
from pipefit.datasets.settings import Settings
from pipefit.fitting import executor, workers
from pipefit.fitting.breaks.truths import Truth
from pipefit.fitting.censored.fit import STATED_INPUTS
from pipefit.fitting.executor import Executor
from pipefit.fitting.options import Method, Options
from pipefit.fitting.results import parameter_table, recovery
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import FitRecord, group_name
from pipefit.fitting.results.parameter_table import FIXED, SHARED, Parameters
from pipefit.reports import recovery as report
from pipefit.toolkit import parameter_names, refitting, replicates
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.breaks import refitting as of_breaks
from pipefit.toolkit.breaks.fit import BreakFit
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.replicates import Experiment

_MOST_DRAWS = 2000
"""For each refit, which needs only its parameters' intervals."""


class Recovery(Settings):
    """The keys of a study's `[recovery]`."""

    replicates: Annotated[int, Field(ge=2, le=10_000)] = 20
    truth: dict[str, StrictFloat | dict[str | StrictInt, StrictFloat]] = {}
    method: Method = "ml"


def of(fit: Fit, asked: Recovery, scheduler: str | None) -> Answer:
    if not (records := fit._fitted_parts):
        raise refitting.lacks_records(fit, "recovery")
    if not isinstance(scheduler, str | None):
        raise InputError('`scheduler` is a Dask cluster\'s address, such as "tcp://host:8786".')
    whole = fit
    if isinstance(fit, BreakFit) and fit._data is None:
        whole = replace(fit, _data=of_breaks.with_its_counts(fit._record))
    stated = _stated(whole, records, asked.truth)
    experiments = [replicates.of(whole, each, stated[each.analysis]) for each in records]
    options = replace(fit._options, method=asked.method, draws=min(fit._options.draws, _MOST_DRAWS))
    with executor.connect(scheduler) as cluster:
        options = replace(options, executor=cluster if scheduler else _workers(fit, options))
        parts = [
            _run(each, record.analysis, asked.replicates, options)
            for each, record in zip(experiments, records, strict=True)
        ]
    fitted = pd.concat(map(parameter_table.summary, records), ignore_index=True)
    is_stated = [(g, n) in stated[a] for a, g, n in fitted[recovery.KEYS].to_numpy()]
    fitted = fitted[(fitted.informed_by != FIXED) | np.array(is_stated)]
    every = pd.concat(parts, ignore_index=True).merge(fitted[recovery.KEYS])
    if (every.error != "").all():
        first = every.error.iloc[0] if len(every) else "Every parameter is fixed."
        raise InputError(f"None of the {asked.replicates:,} replicates could be fitted. {first}")
    table = recovery.summary(every, fitted, fit.interval)
    name = f"recovery of {fit._subject or fit.analysis}"
    facts = report.Facts(
        analysis=name,
        interval=fit.interval,
        method=asked.method,
        fit_method=fit.method,
        stated=sorted({each for truth in stated.values() for _, each in truth}),
        groups=_main_groups(fit, table),
    )
    return Answer(
        table=table,
        fit=fit,
        _name=name,
        _subject=name,
        _tables={"recovery": table, "recovery_replicates": every},
        _checks=_checks(name, table, every, fit.interval) + _of_stated_ranges(name, records),
        _draws=partial(_as_draws, every),
        _chapter=partial(report.chapter, table, every, facts),
    )


def _stated(fit: Fit, records: list[FitRecord], truth: Mapping[str, Any]) -> dict[str, Truth]:
    """By analysis. One number is for every group whose records bear on the parameter."""
    stated = {record.analysis: Truth() for record in records}
    for key, given in truth.items():
        record, name = parameter_names.part_with(records, key)
        simulated = replicates.of(fit, record, {}).draw(np.random.default_rng(0))[0]
        groups, every = [group for group, each in simulated if each == name], Parameters.of(record)
        if not groups:
            problem = f"`truth` cannot set {name}, as these records are simulated without it."
            raise InputError(problem, advice=suggest(name, sorted({n for _, n in simulated})))
        by_group = given if isinstance(given, dict) else dict.fromkeys(groups, given)
        for label, value in by_group.items():
            group = label if label == SHARED else group_name(label, record.groups)
            if group not in groups:
                problem = f"`truth`: {name} is not fitted to the records of {group}."
                raise InputError(problem, advice=suggest(group, groups))
            if every.table.positive[every.row(name, group)] and value <= 0:
                raise InputError(f"`truth`: {name} is above zero, and cannot be {value:g}.")
            stated[record.analysis][group, name] = value
    return stated


def _workers(fit: Fit, options: Options) -> Executor:
    """A study's cluster, or this computer's cores. The sampler fills those by itself."""
    if options.executor.client or options.method == "bayes":
        return options.executor
    setup = fit._network.setup if isinstance(fit, BreakFit) else None
    cores = setup.for_refits(Executor()) if setup else Executor().on_every_core()
    return Executor(processes=cores.threads)


def _run(experiment: Experiment, analysis: str, count: int, options: Options) -> pd.DataFrame:
    """A row for each parameter of each replicate. Each has its own seed, wherever it is fitted."""
    what, truths, outcomes, tasks = analysis.replace("_", " "), [], {}, {}
    for number in options.track(f"Simulating {what}", range(count)):
        rng = options.rng("recovery", analysis, number)
        with np.errstate(all="ignore"):  # An absurd draw fails as it is simulated.
            truth, simulate = experiment.draw(rng)
            outcomes[number] = records = workers.outcome(simulate)
        truths.append(truth)
        if not isinstance(records, Exception):
            own = replace(options.quiet(), seed=int(rng.integers(2**62)), check=False)
            tasks[number] = records, own
    refits = options.executor.attempt(replicates.refitted, list(tasks.values()), experiment.refit)
    with closing(refits):
        outcomes |= zip(tasks, options.track(f"Refitting {what}", refits, len(tasks)), strict=True)
    parts = [_beside(truths[n], outcomes[n]).assign(replicate=n + 1) for n in range(count)]
    return pd.concat(parts).assign(analysis=analysis)


def _beside(truth: Truth, refit: pd.DataFrame | Exception) -> pd.DataFrame:
    rows = pd.Series(truth).rename_axis(["group", "parameter"]).to_frame("truth")
    if isinstance(refit, Exception):
        why = str(refit) if isinstance(refit, InputError) else f"{type(refit).__name__}: {refit}"
        rows = rows.assign(**dict.fromkeys(recovery.REFITTED, np.nan), error=why or "It failed.")
    else:
        rows = rows.join(refit)
        rows["error"] = np.where(rows.estimate.isna(), "The refit has no estimate of this.", "")
    words = ["informed_by", "evidence"]
    return rows.assign(**rows[words].astype("str").fillna("")).reset_index()


def _checks(name: str, table: pd.DataFrame, every: pd.DataFrame, interval: float) -> list[Check]:
    found = []
    if (every.error != "").any():
        found.append(Check(name, "all", "recovery_failed", "warn", report.failures(every)))
    if len(rows := table[table.informed_by == parameter_table.PRIOR]):
        found.append(Check(name, "all", "recovery_informed", "warn", report.untold(rows, table)))
    if len(rows := recovery.too_sure(table, interval)):
        found.append(Check(name, "all", "recovery_coverage", "warn", report.too_sure(rows)))
    else:
        message = "No interval missed its true value more often than chance allows."
        found.append(Check(name, "all", "recovery_coverage", "pass", message))
    return found


def _of_stated_ranges(name: str, records: list[FitRecord]) -> list[Check]:
    ranges = [
        each
        for record in records
        for each, values in record.values(record.groups[0]).items()
        if each in STATED_INPUTS and np.ptp(values) > 0
    ]
    message = (
        f"The records are simulated with {listing(ranges)} at the middle of the stated range. So "
        "the bias leaves out an error in that, and the coverage is too high."
    )
    return [Check(name, "all", "recovery_informed", "warn", message)] if ranges else []


def _main_groups(fit: Fit, table: pd.DataFrame) -> list[str]:
    """Those with the most breaks first."""
    if not isinstance(fit, BreakFit):
        return list(table.group.unique())
    return list(fit.details.yearly.groupby("group").breaks.sum().sort_values(ascending=False).index)


def _as_draws(every: pd.DataFrame) -> xr.Dataset:
    numbers = ["truth", "estimate", "lower", "upper"]
    return every.set_index(["replicate", *recovery.KEYS])[numbers].to_xarray()
