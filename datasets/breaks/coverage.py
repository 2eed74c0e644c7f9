"""Which calendar years a break log covers in full. Only those can count as zero if empty."""

from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import start_up
from pipefit.datasets.intake.dates import Dates

_MOST_IN_A_ROW = 2_000
_STRAY_SHARE, _BUSY_YEAR = 0.15, 10
_SHORTEST_GAP, MISSED_BREAKS = 1 / 12, 7
_UNLIKELY = 6
"""A gap's surprise exceeds ln(all the breaks) by this much in one complete log in 400."""
_MONTH_SHAPE = 4
"""A month's rate differs by about half from one year to the next, as a gamma of this shape."""


@dataclass(frozen=True)
class Coverage:
    first: int
    last: int
    """The first and last complete years that hold a break."""
    open_before: bool
    open_after: bool
    """The log is too sparse to show where it starts, or ends, so stated years stand."""
    findings: tuple[str, ...]
    empty_years: tuple[int, ...]
    """Years with no break between busy years: more likely lost records than good luck."""
    gaps: tuple[tuple[str, range], ...]
    """Months on end with no break, in words and by the years that they touch."""
    starting: tuple[str, ...]
    """A finding for each year from `first` on in which the log was still coming into use."""


def times_of(dates: Dates, count: pd.Series) -> np.ndarray:
    """Each break's decimal year. Those known only to a period are spread evenly through it."""
    rows = count.index.repeat(count.clip(upper=_MOST_IN_A_ROW))
    year, month, day = (part[rows].to_numpy() for part in (dates.year, dates.month, dates.day))
    times = dates.decimal_year[rows].to_numpy().copy()
    if (rough := day == 0).any():
        named = np.unique(month[month > 0])
        by_quarter = rough.all() and len(named) > 2 and len(np.unique(named % 3)) == 1
        months = np.where(month[rough] == 0, 12, 3 if by_quarter else 1)
        start = np.maximum(month[rough] - 1, 0) // months * months
        periods = pd.Series(times[rough]).groupby(times[rough])
        through = ((periods.cumcount() + 0.5) / periods.transform("size")).to_numpy()
        times[rough] = year[rough] + (start + through * months) / 12
    return times


def assess(decimal_years: np.ndarray, dated: bool) -> Coverage:
    """Find the complete years. Only a `dated` log, which gives days, can show part of one."""
    times = np.sort(decimal_years)
    years = np.floor(times).astype(int)
    counts = np.bincount(years - years[0])
    parts = 12 if dated else 1
    place = ((times - years[0]) * parts).astype(int).clip(max=len(counts) * parts - 1)
    by_part = np.bincount(place, minlength=len(counts) * parts).reshape(-1, parts)
    first, last = years[0] + _strays(counts), years[-1] - _strays(counts[::-1])
    findings = []
    if first > years[0]:
        findings.append(f"recording starts in {first}: only {np.sum(years < first)} rows are older")
    if last < years[-1]:
        findings.append(f"recording ends in {last}: only {np.sum(years > last)} rows are newer")
    times = times[(years >= first) & (years <= last)]
    early, late = _rate(times - times[0]), _rate(times[-1] - times)
    empty = years[0] + _empty(counts)
    empty = empty[(first < empty) & (empty < last)].tolist()
    gaps = _gaps(times) if dated else ()
    open_before, open_after = early < MISSED_BREAKS, late < MISSED_BREAKS
    if dated and _too_long(times[0] - first, early):
        findings.append(f"{first} is recorded only from {_month(times[0])}")
        first += 1
    unfinished = last >= date.today().year and last + 1 - times[-1] > _SHORTEST_GAP
    if unfinished or (dated and _too_long(last + 1 - times[-1], late)):
        findings.append(f"{last} is unfinished: its records end in {_month(times[-1])}")
        last, open_after = last - 1, False
    before = by_part[first - years[0] - 1] if first > years[0] else None
    starting = start_up.findings(by_part[first - years[0] : last - years[0] + 1], first, before)
    ends = int(first), int(last), open_before, open_after
    return Coverage(*ends, tuple(findings), tuple(empty), gaps, tuple(starting))


def _strays(counts: np.ndarray) -> int:
    """How many leading years hold only a trickle beside the years that follow."""
    for i in range(len(counts) - 1, 0, -1):
        busy = np.median(counts[i : i + 5])
        if busy >= _BUSY_YEAR and counts[:i].max() <= _STRAY_SHARE * busy < counts[i]:
            return i
    for i in np.flatnonzero(counts)[:0:-1]:  # In a small log, only a long silence shows it.
        silence = i - 1 - np.flatnonzero(counts[:i])[-1]
        is_few = counts[:i].sum() <= max(2, 0.05 * counts.sum())
        if is_few and silence >= 3 and silence * np.median(counts[i : i + 5]) >= 2 * _BUSY_YEAR:
            return int(i)
    return 0


def _empty(counts: np.ndarray) -> np.ndarray:
    """The places of runs of zeros in which the years around would have had many breaks."""
    empty: list[int] = []
    busy = np.flatnonzero(counts)
    for before, after in pairwise(busy):
        run = range(before + 1, after)
        around = np.r_[busy[busy <= before][-2:], busy[busy >= after][:2]]
        if len(run) * np.median(counts[around]) >= _BUSY_YEAR:
            empty += run
    return np.array(empty, int)


def _gaps(times: np.ndarray) -> tuple[tuple[str, range], ...]:
    """Unlikely gaps between breaks, judged against the same season of the years around."""
    found, lengths = [], np.diff(times)
    for i in np.flatnonzero((lengths > 2 * _SHORTEST_GAP) & (lengths < 1.95)):
        shifts = np.array([-3, -2, -1, 1, 2, 3])
        starts, ends = times[i] + shifts, times[i + 1] + shifts
        usable = (starts >= times[0]) & (ends <= times[-1]) & (np.abs(shifts) > lengths[i] - 0.1)
        others = (np.searchsorted(times, ends) - np.searchsorted(times, starts, "right"))[usable]
        if not len(others):
            continue
        # The surprise is minus the log chance of no break, allowing for a mild season.
        shape = _MONTH_SHAPE * 12 * lengths[i]
        if shape * np.log1p(np.median(others) / shape) >= np.log(len(times)) + _UNLIKELY:
            first, last = times[i], times[i + 1]
            words = f"from {_month(first)} {int(first)} to {_month(last)} {int(last)}"
            found.append((words, range(int(first + _SHORTEST_GAP), int(last - _SHORTEST_GAP) + 1)))
    return tuple(found)


def _rate(distance: np.ndarray) -> float:
    """Breaks a year within three years of one end of the log."""
    return float(np.sum(distance < 3) / np.clip(distance.max(), 1, 3))


def _too_long(gap: float, rate: float) -> bool:
    return gap > _SHORTEST_GAP and gap * rate > MISSED_BREAKS


def _month(time: float) -> str:
    return date.fromordinal(int(time % 1 * 365 + 1.5)).strftime("%B")
