"""Simulate the records of a network from one draw of its model, on its own pipes and years.

Background breaks are Poisson, with new gamma frailties. Follow-ups come from the Hawkes process's
branching representation: each break causes Poisson(β) more. Simulated repairs feed the hotspot
programme. Imputed pipes are left out, and retrofits and removals keep their recorded dates.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator

from pipefit.datasets.breaks import files
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake.user_rows import UserRows
from pipefit.fitting.breaks.arrays.network import PipeArrays
from pipefit.fitting.breaks.pipe_years import frailty_shapes
from pipefit.fitting.breaks.point_process import PointProcess
from pipefit.fitting.breaks.setup import Sources
from pipefit.fitting.breaks.terms import linking
from pipefit.fitting.breaks.terms.hotspot import HotspotAnodes
from pipefit.fitting.breaks.terms.self_excitation import DELAY
from pipefit.models import hawkes

_MOST_BREAKS = 5_000_000


def records(process: PointProcess, sources: Sources, rng: Generator) -> pd.DataFrame:
    """A log, or a table of counts, under the headers of the one that was fitted."""
    table = sources.log.with_own_notes()
    # Each simulated break is a copy of one of the user's rows, with new values.
    if isinstance(process.model.arrays, PipeArrays):
        rows = _breaks_of_pipes(process, rng)
        values, group_by = {"pipe": rows["pipe"]}, []
        user, template = UserRows(table, table.index[table.used][:1]), np.zeros(len(rows), int)
    else:
        rows = _yearly_counts(process, rng)
        values, group_by = {}, list(sources.group_by)
        groups = table.groups(group_by)[table.used]
        if files.is_by_year(table):
            return _as_counts(rows, groups, UserRows(table, groups.index))
        rows = rows.loc[rows.index.repeat(rows.breaks)]
        rows = rows.assign(time=rows.year + rng.random(len(rows))).sort_values("time")
        first = groups.drop_duplicates()
        user, template = UserRows(table, first.index), pd.Index(first).get_indexer(rows.group)
    is_dated = table.has("date") or table.has("month")
    values |= {"date": _as_dates(rows.time)} if is_dated else {"year": rows.time.astype(int)}
    if table.has("anode"):
        values["anode"] = np.where(rng.random(len(rows)) < rows.anode_share, "yes", "no")
    names = [*values, *table.source.keep, *group_by]
    log = user.with_values(values, template)
    headers = [(user.header(name) or name).strip("()") for name in names]
    return log[[header for header in dict.fromkeys(headers) if header in log]]


def _yearly_counts(process: PointProcess, rng: Generator) -> pd.DataFrame:
    arrays, hotspot = process.model.arrays, process.model.components[HotspotAnodes]
    mean, counts = np.zeros((2, *arrays.recorded.shape))
    expected, shape = process.count_distribution()
    mean[arrays.recorded] = rng.gamma(shape, expected / shape)
    for t in range(len(arrays.years)):
        factor = hotspot.if_repairs_were(counts, t, process.values)
        counts[:, t] = _poisson(mean[:, t] * factor, len(arrays.years), rng)
    breaks, shares = counts[arrays.recorded], hotspot.recorded_shares[arrays.recorded]
    return arrays.group_years.assign(breaks=breaks.astype(int), anode_share=shares)


def _breaks_of_pipes(process: PointProcess, rng: Generator) -> pd.DataFrame:
    """The `pipe`'s id, which is blank if the break is unlinked, and the `time` of each."""
    arrays, hotspot = process.model.pipe_arrays, process.model.components[HotspotAnodes]
    pipes, years = arrays.population.pipes, arrays.years
    places = np.flatnonzero(~pipes.is_imputed)
    shape, span = frailty_shapes(process)[places], arrays.each.span[places]
    with_frailty = process.fixed[places] * rng.gamma(shape, 1 / shape)
    group = arrays.each.traits.group[places]
    linked = linking.chances(process.values, len(years))
    start, end = (pipes[name].to_numpy()[places] for name in ("start", "end"))
    pipe, time, repairs = np.zeros(0, int), np.zeros(0), np.zeros(arrays.recorded.shape)
    for t, year in enumerate(years):
        log_rate = process.log_rate[arrays.cells.span_stratum, t]
        log_rate = log_rate + process.when_young * arrays.cells.young[:, t]
        mean = with_frailty * (arrays.cells.exposure[:, t] * np.exp(log_rate))[span] / linked[t]
        mean *= hotspot.if_repairs_were(repairs, t, process.values)[group]
        broke = np.repeat(np.arange(len(places)), _poisson(mean, len(years), rng))
        first, last = np.clip([start[broke], end[broke]], year, year + 1)
        broke, when = _with_follow_ups(process, broke, rng.uniform(first, last), end, rng)
        pipe, time = np.r_[pipe, broke], np.r_[time, when]
        repairs[:, t] = np.bincount(group[pipe[time // 1 == year]], minlength=len(repairs))
    order = np.argsort(time, kind="stable")
    order = order[np.isin(time[order] // 1, years)]
    pipe, time = pipe[order], time[order]
    column = np.searchsorted(years, time // 1)
    ids = arrays.inventory.pipes.id.to_numpy(object)[pipes["like"].to_numpy()[places][pipe]]
    ids[rng.random(len(ids)) >= linked[column]] = None
    shares = hotspot.recorded_shares[group[pipe], column]
    return pd.DataFrame({"pipe": ids, "time": time, "anode_share": shares})


def _with_follow_ups(
    process: PointProcess, pipe: np.ndarray, time: np.ndarray, end: np.ndarray, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """These breaks and all their descendants, a generation at a time."""
    if not (branching_ratio := float(np.sum(process.follow_up_share))):
        return pipe, time
    delay = np.exp(process.values[DELAY.variable]).item()
    pipes, times = [pipe], [time]
    while len(pipe):
        parent = np.repeat(np.arange(len(pipe)), rng.poisson(branching_ratio, len(pipe)))
        pipe, time = pipe[parent], time[parent] + hawkes.delays(rng, delay, len(parent))
        in_service = time < end[pipe]
        pipe, time = pipe[in_service], time[in_service]
        pipes.append(pipe)
        times.append(time)
    return np.concatenate(pipes), np.concatenate(times)


def _poisson(mean: np.ndarray, years: int, rng: Generator) -> np.ndarray:
    if not mean.sum() * years < _MOST_BREAKS:
        raise InputError(
            f"This draw implies over {_MOST_BREAKS:,} breaks, which is too many to list. Try "
            "another `seed`, or narrow the priors."
        )
    return rng.poisson(mean)


def _as_counts(counts: pd.DataFrame, groups: pd.Series, user: UserRows) -> pd.DataFrame:
    """The user's own rows with other counts. A year that had no row takes its group's nearest."""
    name = "year" if user.table.has("year") else "date"
    year = user.table.settled(name, lambda dates: dates.year)[user.rows].astype(int)
    known = pd.DataFrame({"group": groups, "year": year, "place": np.arange(len(year))})
    types = {"group": "str", "year": "int64"}
    wanted, known = (frame.astype(types).sort_values("year") for frame in (counts, known))
    rows = pd.merge_asof(wanted, known, on="year", by="group", direction="nearest")
    rows = rows.sort_values(["place", "year"])
    values = {name: rows.year, "breaks": rows.breaks}
    if user.table.has("anode"):
        values["anode"] = (rows.breaks * rows.anode_share).round()
    return user.with_values(values, rows.place.to_numpy())


def _as_dates(time: pd.Series) -> np.ndarray:
    """The inverse of a date's decimal year, which takes every year as 365 days."""
    year = time.to_numpy() // 1
    day = (time.to_numpy() % 1 * 365).astype(int)
    is_leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))
    first = (year.astype(int) - 1970).astype("datetime64[Y]").astype("datetime64[D]")
    return first + day + (is_leap & (day >= 59))
