"""Dates in any of the spellings found in utilities' exports, several to a column."""

import calendar
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from pipefit.datasets.intake.labels import UNKNOWN_WORDS

EARLIEST = 1700
_FEWEST_SHORT_YEARS = 5
_MONTHS = [
    "january janvier januar jänner enero",
    "february février fevrier februar febrero",
    "march mars märz maerz mrz marzo",
    "april avril abril",
    "may mai mayo",
    "june juin juni junio",
    "july juillet juli julio",
    "august août aout agosto",
    "september septembre septiembre setiembre",
    "october octobre oktober octubre",
    "november novembre noviembre",
    "december décembre decembre dezember diciembre",
]
"""The months' names in English, French, German and Spanish."""
_FILLERS = {"de", "del", "le", "den", "der", "am", "of"}
_TIME = re.compile(
    r"(?:(?<=\d)t|(?<=\d{4}):|,?\s+(?:à |um |at |a las? |- )?)\d{1,2}(?:[:.]| ?h ?)\d{2}"
    r"(?:[:.]\d{2}(?:[.,:]\d+)?)?\s*(?:[ap]\.? ?m\.?|uhr|h)?"
    r"\s*(?:z|[a-z]{3,4})?\s*(?:[+-]\d{2}(?::?\d{2})?)?$"
)
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?:lun|mar|mercre|jeu|vendre|same)di|dimanche"
    r"|\w+tag|mittwoch|lunes|martes|miércoles|jueves|viernes|sábado|domingo),?\s+"
)
_FISCAL = re.compile(r"(?:fy ?)?(\d{4}) ?[/–-] ?(\d{2}|\d{4})|fy ?'?(\d{4}|\d{2})")
_ROUGH = re.compile(r"(?:c\.? ?|ca\.? ?|circa |~)?(\d)[,. ]?(\d{3})(?:\?|('?s|er))?")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[t_ ]?[0-2]\d[0-5]\d(?:[0-5]\d(?:\d{3})?)?z?")
_QUARTER = re.compile(r"(\d{4})\W?q([1-4])|q([1-4])\W?(\d{4})")
_SHORT = re.compile(r"(\d\d)([-/.]\d\d[-/.]\d\d)")
_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?(?:e\+?\d+)?")
_EXCEL_ZERO, _EPOCH = date(1899, 12, 30), date(1970, 1, 1)
_DAYS_BEFORE_MONTH = np.array([0, 0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334])
_Parts = tuple[int, int, int]
_UNKNOWN, _UNREADABLE = (0, 0, 0), (-1, 0, 0)


@dataclass(frozen=True)
class Dates:
    """One reading of a column. `year` is NaN if unknown; `month` and `day` are 0 if absent."""

    year: pd.Series
    month: pd.Series
    day: pd.Series
    unreadable: pd.Series

    @property
    def stamp(self) -> pd.Series:
        """yyyymmdd as a number that sorts in time."""
        return self.year * 10_000 + self.month * 100 + self.day

    @property
    def decimal_year(self) -> pd.Series:
        """The start of the day; the middle of the month or year where no more is given."""
        first = _DAYS_BEFORE_MONTH[self.month.to_numpy()]
        days = first + self.day.where(self.day > 0, 16) - 1
        return self.year + (days / 365).where(self.month > 0, 0.5)


@dataclass(frozen=True)
class DateColumn:
    readings: tuple[Dates, ...]
    """One, or the month-first and the day-first reading where the column allows both."""
    example: str = ""
    """A cell that differs between the readings."""
    conflict: bool = False
    """Some cells can only be day first and others only month first."""
    notes: tuple[str, ...] = ()
    """Notes on how the cells were read, where another reading is possible."""
    may_be_year_first: str = ""
    """A cell such as 15-01-13, if the column makes more sense with its years first."""

    def with_parts(self, change: Callable[[Dates], Dates]) -> "DateColumn":
        return replace(self, readings=tuple(map(change, self.readings)))


def parse(
    column: pd.Series, day_first: bool | None, today: date, year_first: bool | None = None
) -> DateColumn:
    if column.dtype.kind == "M":
        column = column.dt.strftime("%Y-%m-%d")
    codes, distinct = pd.factorize(column.astype("str").fillna(""))
    cells = [_TIME.sub("", _WEEKDAY.sub("", str(c).lower().lstrip("'"))).strip() for c in distinct]
    cells, notes = _as_years(_without_compact_times(list(map(_without_quarter, cells))))
    ambiguous = ""
    if year_first or (year_first is None and day_first is None):
        cells, ambiguous = _with_short_years(cells, today.year, bool(year_first))
    if any(re.fullmatch(r"\w{1,2}\W\w{1,9}\W\d{2}", cell) for cell in cells):
        notes.append("two-digit years were put in the last hundred years")
    kind = _number_kind(cells)
    pairs = [_read(cell, kind, today.year) for cell in cells]
    both = np.array(pairs, dtype=np.int32).reshape(-1, 2, 3)

    valid = both[:, :, 0] > 0
    only_month, only_day = (valid[:, 0] & ~valid[:, 1]).any(), (valid[:, 1] & ~valid[:, 0]).any()
    differs = valid.all(axis=1) & (both[:, 0] != both[:, 1]).any(axis=1)
    if day_first is not None:
        orders = [int(day_first)]
    else:
        both = np.where(valid[:, :, None], both, both[:, ::-1])
        orders = [int(only_day)] if only_month != only_day or not differs.any() else [0, 1]

    def reading(order: int) -> Dates:
        year, month, day = (pd.Series(p, index=column.index) for p in both[codes, order].T)
        return Dates(year.where(year > 0), month, day, year < 0)

    return DateColumn(
        tuple(reading(order) for order in orders),
        str(distinct[differs.argmax()]) if differs.any() else "",
        bool(only_month and only_day),
        tuple(notes),
        ambiguous,
    )


def from_two_digits(column: pd.Series, this_year: int) -> pd.Series:
    """The latest year that each cell such as 65 or '07 can be, and NaN for the others.

    A few such values among full years are placeholders, and so is a heap of zeros.
    """
    codes, distinct = pd.factorize(column.astype("str").fillna(""))
    digits = distinct.str.extract(r"^['’]?(\d\d?)(?:\.0)?$")[0].astype(float)
    if digits.nunique() < _FEWEST_SHORT_YEARS and digits.count() < (distinct != "").sum():
        return pd.Series(np.nan, column.index)
    short = pd.Series(digits.to_numpy()[codes], column.index)
    counts = short.value_counts().reindex([0, 97, 98, 99, 1, 2, 3], fill_value=0)
    if short.max() <= 1 or counts[0] > 2 + 3 * counts.iloc[1:].max():
        short = short.where(short > (short.max() <= 1))
    return short + np.where(2000 + short <= this_year, 2000, 1900)


def month_named(word: str) -> int:
    """The month, from 1, that a word names or abbreviates. It is 0 for any other word."""
    starts = (len(word) >= 3 and f" {word.lower()}" in f" {names}" for names in _MONTHS)
    return next((number for number, is_it in enumerate(starts, 1) if is_it), 0)


def precedes(a: Dates, a_rows: pd.Series, b: Dates, b_rows: pd.Series) -> np.ndarray:
    """Whether a is earlier than b, as far as the coarser of the two can tell."""
    first, second = a.stamp[a_rows].to_numpy(), b.stamp[b_rows].to_numpy()
    step = np.ones(len(first))
    for unit in (100, 10_000):
        step[(first % unit == 0) | (second % unit == 0)] = unit
    return first // step < second // step


def _without_quarter(cell: str) -> str:
    """`2015 q3` as its middle month."""
    if "q" not in cell or not (found := _QUARTER.fullmatch(cell)):
        return cell
    return f"{found[1] or found[4]}-{3 * int(found[2] or found[3]) - 1:02}"


def _without_compact_times(cells: list[str]) -> list[str]:
    """Drop the time from cells such as 201501131430, unless the column is in milliseconds."""
    long = [cell for cell in cells if len(cell) >= 12 and cell[:8].isdecimal()]
    if not long or np.mean([bool(_COMPACT.fullmatch(cell)) for cell in long]) < 0.9:
        return cells
    return [found[1] if (found := _COMPACT.fullmatch(cell)) else cell for cell in cells]


def _as_years(cells: list[str]) -> tuple[list[str], list[str]]:
    """Fiscal years, decades, spans of years and `c. 1950`, each as one year."""
    cells = [re.sub(r"^fy ?\d\d[/–-](\d\d)$", r"fy\1", c) if c[:2] == "fy" else c for c in cells]
    spans = {cell: found for cell in cells if (found := _FISCAL.fullmatch(cell))}
    # 2001/02 is February unless every such cell is of two years in a row.
    short = [found for found in spans.values() if len(found[2] or "") == 2]
    is_fiscal = all(int(found[2]) == (int(found[1]) + 1) % 100 for found in short)
    is_fiscal &= len(short) > 1 or not any(int(found[2]) <= 12 for found in short)
    years, notes = {}, []
    for cell, found in spans.items():
        first, last = int(found[1] or 0), found[2] or found[3]
        if found[3] and len(last) == 4:
            years[cell] = int(last)
        elif found[3]:
            years[cell] = int(last) + (2000 if int(last) < 60 else 1900)
        elif len(last) == 4 and int(last) > first + 1:
            years[cell] = (first + int(last) + 1) // 2
            notes.append("a span of years counts as its middle")
        elif int(last) == first + 1 or (len(last) == 2 and is_fiscal):
            years[cell] = first + 1
            notes.append("a fiscal year is named for the year in which it ends")
    for cell in cells:
        if len(cell) > 4 and (found := _ROUGH.fullmatch(cell)) and found[1] in "12":
            years[cell] = int(found[1] + found[2])
            if found[3] and found[2].endswith("0"):
                years[cell] += 5
                notes.append("a decade counts as its middle year")
    return [str(years.get(cell, cell)) for cell in cells], list(dict.fromkeys(notes))


def _with_short_years(cells: list[str], this_year: int, stated: bool) -> tuple[list[str], str]:
    """Write out the year of cells such as 98-05-13, if it must be first.

    If it only may be first, the cells are unchanged and one is returned as an example.
    """
    short = [cell for cell in cells if _SHORT.fullmatch(cell)]
    if not short:
        return cells, ""
    whole = {cell: ("20" if 2000 + int(cell[:2]) <= this_year else "19") + cell for cell in short}
    first, last = (
        np.array([np.max(_read(cell, "year", this_year), 0)[0] for cell in own])
        for own in (whole.values(), short)
    )
    if stated or ((first > 0).all() and (last <= 0).mean() > 0.05):
        return [whole.get(cell, cell) for cell in cells], ""
    # Real days run up to 31, and few of those would be recent years.
    is_tighter = np.ptp(first) < 0.7 * np.ptp(last[last > 0]) if (last > 0).any() else True
    is_recent = first.min() >= 2000 and first.max() > 2012 and len(short) >= 20
    may_be_year_first = (first > 0).all() and len(short) > 3 and (is_tighter or is_recent)
    return cells, short[0] if may_be_year_first else ""


def _number_kind(cells: list[str]) -> str:
    """What most of the column's bare numbers are, which settles those that could be two things."""
    sizes = np.abs([float(c.replace(",", ".")) for c in cells if _NUMBER.fullmatch(c)] or [0])
    if np.mean(sizes >= 1e10) > 0.5:
        return "milliseconds"
    return "serial" if np.mean((sizes >= 1e4) & (sizes < 1e5)) > 0.5 else "year"


def _read(cell: str, kind: str, this_year: int) -> tuple[_Parts, _Parts]:
    """The cell read month first and day first."""
    if cell in UNKNOWN_WORDS:
        return _UNKNOWN, _UNKNOWN
    if _NUMBER.fullmatch(cell):
        parts = _from_number(float(cell.replace(",", ".")), kind, this_year)
        return parts, parts
    words = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th|er|º)\b", "", cell))
    words = [word for word in words if word not in _FILLERS]
    digits = [word for word in words if word.isdecimal()]
    months = [month for month in map(month_named, words) if month]
    if len(digits) + len(months) != len(words) or len(words) not in (2, 3) or len(months) > 1:
        return _UNREADABLE, _UNREADABLE
    year_first = len(digits[0]) == 4
    year_text = digits.pop(0 if year_first else -1)
    if len(year_text) not in (2, 4) or (len(year_text) == 2 and len(words) == 2 and not months):
        return _UNREADABLE, _UNREADABLE
    year = int(year_text)
    if len(year_text) == 2:
        year += 2000 if 2000 + year <= this_year else 1900
    month, day = [*months, *(int(word[:9]) for word in digits), 0][:2]
    straight = _checked(year, month, day, this_year)
    if months or year_first or len(words) == 2:
        return straight, straight
    swapped = _checked(year, day, month, this_year)
    # Nobody writes month.day.year with points, so a date that can be day first is.
    return (swapped, swapped) if "." in cell and swapped[0] > 0 else (straight, swapped)


def _from_number(value: float, kind: str, this_year: int) -> _Parts:
    if EARLIEST <= value <= this_year + 50 and value.is_integer():
        return int(value), 0, 0
    if kind == "milliseconds" or abs(value) >= 1e10:
        days, zero = value / 86_400_000, _EPOCH
    elif abs(value) >= 1e8:
        days, zero = value / 86_400, _EPOCH
    elif value >= 1e7:
        return _checked(int(value // 10_000), int(value // 100 % 100), int(value % 100), this_year)
    elif 180_000 < value < 210_000 and 1 <= value % 100 <= 12:
        return _checked(int(value // 100), int(value % 100), 0, this_year)
    elif value != 9999 and (366 if kind == "serial" else 9999) < value < 99_999:
        days, zero = value, _EXCEL_ZERO
    else:
        return _UNKNOWN if value.is_integer() else _UNREADABLE
    if abs(days) > 200_000:
        return _UNKNOWN
    day = zero + timedelta(days=np.floor(days))
    return _checked(day.year, day.month, day.day, this_year)


def _checked(year: int, month: int, day: int, this_year: int) -> _Parts:
    # 30 December 1899 is what a spreadsheet shows for an empty date.
    if not EARLIEST <= year <= this_year + 50 or (year, month, day) == (1899, 12, 30):
        return _UNKNOWN
    if month == day == 0 or (1 <= month <= 12 and day <= calendar.monthrange(year, month)[1]):
        return year, month, day
    return _UNREADABLE
