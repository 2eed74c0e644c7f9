"""A pivot table or a printed report shows a date once, and leaves it blank in the rows below.

A log whose dates are really missing looks different: some of the dates that it has repeat.
"""

import numpy as np
import pandas as pd
from scipy import stats

from pipefit.datasets.breaks import counts
from pipefit.datasets.errors import listing
from pipefit.datasets.intake.table import Table

_UNLIKELY, _SORTED = 0.002, 0.9
_PAGE_TOPS = 0.1
"""A report prints the date again at the top of a page, on at most this share of the blanks."""


def fill_down(table: Table, header: str) -> None:
    """Fill down a column of dates or years, and the columns that were blanked with it."""
    if table.source.fill_down is not None:
        return
    shown = ~table.blanks(header)[~table.summing]
    if shown.all() or not shown.iloc[0] or shown.is_monotonic_decreasing:
        return
    # Rows with no date at all are sorted last, where they make too long a run.
    runs = shown.groupby(shown.cumsum()).size()
    undated = runs.iloc[-1] - 1 if runs.iloc[-1] > 2 * runs.iloc[:-1].max() + 1 else 0
    shown = shown.iloc[: len(shown) - undated]
    if (is_sure := _is_printed_once(table, header, shown)) is None:
        return
    if not is_sure:
        table.warn(
            f"{header} never repeats, and is blank in {(~shown).sum():,} rows. If a blank means "
            f'the date above, set `fill_down = ["{header}"]`. If not, set `fill_down = []`.'
        )
        return
    together = [
        h for h in table.single_headers if h == header or _goes_with(table, h, header, shown)
    ]
    table.fill_down(together, shown.index)
    table.note(
        f"{header} is printed once for the rows below it, as in a pivot table, so blank cells of "
        f"{listing(together)} take the value above. `fill_down = []` leaves them blank."
    )


def _is_printed_once(table: Table, header: str, shown: pd.Series) -> bool | None:
    """True if it plainly is, False if it only may be, and None if it is not."""
    dated, blanks, tests = shown.index[shown], int((~shown).sum()), []
    for reading in table.dates(header, strict=False).readings:  # Of the order of day and month.
        if reading.year[dated].count() < max(3, 0.9 * len(dated)):
            continue
        known = reading.year[dated].dropna().index
        per_year = 12 if reading.month.any() else 1
        if reading.day.any():
            per_year = 365
        tests.append(_repeats(np.round(reading.decimal_year[known] * per_year - 0.25)))
    if not tests:
        return None
    repeats, periods, is_sorted = min(tests, key=lambda test: test[1])
    if repeats > _PAGE_TOPS * blanks or blanks < 0.3 * _by_chance(len(shown), periods):
        return None
    has_blank_below = ~shown.shift(-1, fill_value=True)[dated]
    is_regular = len(dated) > 0.8 * periods and has_blank_below.mean() > 0.5
    if is_regular or stats.poisson.cdf(repeats, _by_chance(len(dated), periods)) < _UNLIKELY:
        return True
    return False if is_sorted and not repeats and blanks > 0.01 * len(shown) else None


def _repeats(period: pd.Series) -> tuple[int, float, bool]:
    """How many rows repeat a period, how many periods they span, and whether they are sorted.

    Sorted dates may start again, under each district for instance.
    """
    steps = period.diff().dropna()
    steps = steps * (1 if (steps > 0).sum() >= (steps < 0).sum() else -1)
    if (steps >= 0).mean() >= _SORTED or (steps == 1).mean() > 0.6:
        return int((steps == 0).sum()), steps[steps > 0].sum() + (steps < 0).sum() + 1, True
    return int(period.duplicated().sum()), np.ptp(period) + 1, False


def _by_chance(rows: int, periods: float) -> float:
    """The repeats to expect among rows that fall at random. Real breaks cluster, and have more."""
    return rows - periods * (1 - (1 - 1 / periods) ** rows)


def _goes_with(table: Table, header: str, dates: str, shown: pd.Series) -> bool:
    """Whether another column is also left blank where it would repeat the row above."""
    filled = ~table.blanks(header)[shown.index]
    if filled.all() or not filled.iloc[0]:
        return False
    if counts.names_breaks(header) and counts.holds_counts(table, header):
        return False  # A day's total would count once for each of its rows.
    text = table.peek(header)[shown.index].where(filled)
    repeats = text == text.ffill().shift()
    if filled[shown].all():  # Printed anew with each date, which missing values would not be.
        is_by_chance = filled.mean() ** shown.sum() > _UNLIKELY
        return not is_by_chance and repeats[~shown].sum() <= _PAGE_TOPS * (~filled).sum()
    # It heads several dates, as a year or a district does.
    is_before = table.headers.index(header) < table.headers.index(dates)
    return is_before and not (filled & ~shown & ~repeats).any()
