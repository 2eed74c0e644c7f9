"""Dates in any of the spellings found in utilities' exports, several to a column."""

import calendar
import re
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from pipefit.datasets.intake.labels import UNKNOWN_WORDS

EARLIEST = 1700
_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(
    r"(?:t|,?\s+)\d{1,2}[:h]\d{2}(?::\d{2}(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?"
    r"\s*(?:z|[a-z]{3,4})?(?:[+-]\d{2}(?::?\d{2})?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+")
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
    two_digit_years: bool = False


def parse(column: pd.Series, day_first: bool | None, today: date) -> DateColumn:
    if column.dtype.kind == "M":
        column = column.dt.strftime("%Y-%m-%d")
    codes, distinct = pd.factorize(column.astype("str").fillna(""))
    cells = [_TIME.sub("", _WEEKDAY.sub("", str(c).lower().lstrip("'"))).strip() for c in distinct]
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
        any(re.fullmatch(r"\w{1,2}\W\w{1,9}\W\d{2}", cell) for cell in cells),
    )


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
    words = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", cell))
    digits = [word for word in words if word.isdecimal()]
    months = [
        number
        for word in words
        for number, name in enumerate(_MONTHS.split(), 1)
        if len(word) >= 3 and name.startswith(word)
    ]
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
