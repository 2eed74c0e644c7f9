"""Counts by month or quarter in a grid against the years, added up for each complete year."""

import re
from collections.abc import Iterable
from datetime import date

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import counts, coverage, start_up
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.errors import listing
from pipefit.datasets.intake import dates, headers
from pipefit.datasets.intake.table import Table

SELDOM = 3
"""Where cells hold fewer breaks than this, a blank may well be a zero."""
_ROMAN = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"]
_WORD = r"(?:q|qtr|quarter|t|trim|trimestre|quartal|kwartaal|kwarta[lł]|kw|kvartal)"
_QUARTER = (
    rf"{_WORD}(?:[1-4]|i{{1,3}}|iv)|winter|spring|summer|autumn|fall"
    rf"|(?:[1-4](?:st|nd|rd|th|er|e|[eè]me|[oº])?|first|second|third|fourth|i{{1,3}}|iv){_WORD}"
)


def among(names: Iterable[str]) -> list[str]:
    """The twelve months or the four quarters, if these names hold them all."""
    quarters, months, numerals = {}, {}, {}
    for name in names:
        key = headers.key(counts.group_named(name))
        spanned = [dates.month_named(word) for word in re.findall(r"[^\W\d_]+", name)]
        if re.fullmatch(_QUARTER, key) or (len(spanned) == 2 and all(spanned)):
            quarters[key] = name
        elif month := dates.month_named(key):
            months[month] = name
        elif key in _ROMAN:
            numerals[key] = name
    if set(numerals) in (set(_ROMAN[:4]), set(_ROMAN)):  # I to V are districts or the like.
        return list(numerals.values())
    if len(months) == 12:
        return list(months.values())
    return list(quarters.values()) if len(quarters) == 4 else []


def quarter_numbers(text: pd.Series) -> pd.Series:
    """The quarter, from 1 to 4, in cells such as `Q3`, `3rd` or `III`."""
    numeral = text.str.lower().str.extract(r"(?:\b|^q)(i{1,3}|iv)\b")[0]
    number = text.str.extract(r"(?<!\d)([1-4])(?!\d)")[0].astype(float)
    return number.fillna(numeral.map(dict(zip(_ROMAN, range(1, 5), strict=False))).astype(float))


def column(table: Table) -> str | None:
    """The header of a column whose cells name the months or quarters of a year."""
    for header in counts.label_columns(table):
        names = set(table.peek(header)[~table.summing])
        numbered = {"month": 12, "quarter": 4}
        if len(among(names)) == len(names) or any(
            header == table.header(name) and len(names) == count for name, count in numbered.items()
        ):
            return header
    return None


def totals(table: Table, source: BreakSource, cells: pd.DataFrame, year: pd.Series) -> pd.Series:
    """The total of each row of `cells`, which has a column for each part of its `year`.

    A year with a part missing is unrecorded, unless the table leaves its zeros blank.
    """
    omits_zeros = not (cells == 0).any(axis=None) and cells.stack().median() < SELDOM
    as_zero = source.absent_years == "zero" or (omits_zeros and source.absent_years is None)
    total = cells.sum(axis=1, min_count=1 if as_zero else cells.shape[1])
    when = dates.parse(year, source.day_first, date.today()).readings[0].year
    whole = cells.groupby(when).sum()[cells.notna().any(axis=1).groupby(when).any()]
    cut = pd.Series(False, cells.index)
    if len(whole) > 1 and not source.trust_years and source.absent_years != "zero":
        # A table is often made with zeros in the months that are still to come.
        for end, order, words in ((-1, -1, "after"), (0, 1, "before")):
            if (last := _last_recorded(whole.iloc[::order, ::order])) is not None:
                cut |= when == whole.index[end]
                table.warn(
                    f"{whole.index[end]:.0f} has no break {words} {last}, so it is taken as "
                    "incomplete and is not fitted. If it is complete, set `trust_years = true`."
                )
    partial = cells.isna().any(axis=1) & cells.notna().any(axis=1) & ~cut
    if partial.any() and source.absent_years is None:
        taken = "count as no breaks" if as_zero else "are taken as unrecorded, with their years"
        years = listing(year[partial].unique())
        table.warn(f"the blank cells of {years} {taken}. {counts.SETTLED_BY}")
    total = total.mask(cut)
    if len(whole := whole[total.notna().groupby(when).all()[whole.index]]):
        first = int(whole.index[0])
        start_up.warn(table, source, start_up.findings(whole.to_numpy(), first), first)
    return total


def _last_recorded(grid: pd.DataFrame) -> str | None:
    """The part where the first row's breaks begin, if the other rows make so late a start odd."""
    own, others = grid.iloc[0].to_numpy(), grid.iloc[1:6]
    start = int(np.argmax(own > 0))
    is_odd = others.iloc[:, :start].sum(axis=1).median() > coverage.MISSED_BREAKS
    return str(grid.columns[start]) if is_odd else None
