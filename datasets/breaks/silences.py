"""Years with no break, where the years around make that hard to believe."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.records import BreakRecords, BreakSource
from pipefit.datasets.errors import AmbiguousFileError, Setting, listing
from pipefit.datasets.intake.table import Table

_USUAL, _MISSED = 4, 12
"""The least yearly count in the years around, and the least total expected in the empty years."""


class Silence(NamedTuple):
    years: list[int]
    missed: float
    """The breaks expected in those years."""
    is_at_an_end: bool


def of(yearly: pd.DataFrame) -> list[Silence]:
    """The unlikely runs of empty years in one group's rows of year, breaks and length_km."""
    years, breaks, km = (yearly[name].to_numpy() for name in ("year", "breaks", "length_km"))
    busy, empty, found = np.flatnonzero(breaks), np.flatnonzero(breaks == 0), []
    if not (len(busy) and len(empty)):
        return []
    for run in np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1):
        around = np.r_[busy[busy < run[0]][-2:], busy[busy > run[0]][:2]]
        missed = np.median(breaks[around] / km[around]) * km[run].sum()
        is_at_an_end = run[0] == 0 or run[-1] == len(years) - 1
        if np.median(breaks[around]) >= _USUAL and missed >= max(_MISSED, _USUAL * len(run)):
            found.append(Silence(years[run].tolist(), missed, is_at_an_end))
        elif is_at_an_end:  # Few breaks a year show a silence only if it is long.
            near = np.delete(np.arange(len(years)), run)
            near = near[:5] if run[0] == 0 else near[-5:]
            missed = breaks[near].sum() / km[near].sum() * km[run].sum()
            if breaks[near].sum() >= 10 and missed >= _MISSED:
                found.append(Silence(years[run].tolist(), missed, is_at_an_end))
    return found


def screened(
    table: Table, source: BreakSource, records: BreakRecords, undated: pd.Series
) -> BreakRecords:
    """Drop empty years that undated rows would fill. `undated` counts those rows by group."""
    yearly, lost = records.yearly, pd.Series(False, records.yearly.index)
    whole = yearly.groupby("year", as_index=False)[["breaks", "length_km"]].sum()
    if table.has("breaks") and not source.trust_years:
        _of_stated_zeros(table, whole)
    for group, own in yearly.groupby("group"):
        for silence in of(own):
            years, usual = listing(silence.years), silence.missed / len(silence.years)
            who = "there is" if group == "all" else f"{group} has"
            said = f"{who} no break in {years}, beside years of about {usual:.0f}"
            if (count := undated.get(group, 0)) >= 0.4 * silence.missed:
                lost[own.index[own.year.isin(silence.years)]] = True
                table.warn(
                    f"{said}, and {count:,} rows with no date. Those years are taken as "
                    "unrecorded. Date the rows, or give their `year` in a column."
                )
            elif whole.breaks[whole.year.isin(silence.years)].any() and not source.trust_years:
                table.warn(
                    f"{said}. That counts as zero: confirm it with `trust_years = true`, or leave "
                    "them out with `years` or `skip_years`."
                )
    return replace(records, yearly=yearly[~lost].reset_index(drop=True)) if lost.any() else records


def _of_stated_zeros(table: Table, whole: pd.DataFrame) -> None:
    """Question long runs of stated zeros, which may be the years before recording began."""
    silences = of(whole)
    are_only_at_ends = all(silence.is_at_an_end for silence in silences)
    for silence in silences:
        said = (
            f"every count is zero in {listing(silence.years)}, beside years of about "
            f"{silence.missed / len(silence.years):.0f} breaks. If no breaks were recorded then, "
            "leave those years out with `years` or `skip_years`. If there truly were none, set "
        )
        message = said + Setting(key="trust_years", value=True) + "."
        if are_only_at_ends and silence.missed >= 2 * _MISSED:
            busy = whole.year[whole.breaks > 0]
            likelier = f"years = [{busy.min()}, {busy.max()}]"
            raise AmbiguousFileError(message, "breaks", likelier, place=table.name)
        table.warn(message.study)
