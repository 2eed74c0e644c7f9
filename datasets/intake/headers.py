"""Find a table's header: under any title, on one row or two, and with any row of units."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from pipefit.datasets.intake import units

_NO_UNIT = re.compile(
    r"(?i)[\W_]*(n/?a|none|text|id|date|years?|yrs?|[dmy/.\- ]+|count|no\.?)?[\W_]*"
)


class Header(NamedTuple):
    first: int
    last: int
    """The header's first and last rows, counted from zero."""
    names: list[str]
    other_names: dict[str, str]
    """A part of a two-row header, and the name that its column was given."""
    units: dict[str, str]


def key(header: object) -> str:
    """A header without case, spaces or punctuation, for comparison."""
    return re.sub(r"[\W_]+", "", str(header).casefold().replace("²", "2"))


def is_expected(cell: str, hints: Collection[str]) -> bool:
    """Whether a cell is an expected header, with or without a unit after it."""
    stem = re.sub(r"\s*[(\[][^(\[]*[)\]]$|[\s_]+[^\s_]{1,4}$", "", cell)
    return key(cell) in hints or key(stem) in hints


def expected_names(row: Iterable[object], hints: Collection[str]) -> int:
    return sum(is_expected(cell, hints) for cell in {str(cell).strip() for cell in row})


def likeliest_row(rows: Sequence[Sequence[str]], hints: Collection[str]) -> int:
    """The row with most of the expected names or, failing any, the first full-looking row."""
    widths = [sum(bool(cell.strip()) for cell in row) for row in rows]
    filled = [width for width in widths if width]
    wide = [i for i, width in enumerate(widths) if width > 0.5 * max(filled[len(filled) // 2 :])]
    matches = {i: expected_names(rows[i], hints) for i in wide}
    best = max(wide, key=lambda i: (matches[i], -i))
    # One matching cell may be a value in a data row, and a header holds no numbers.
    if matches[best] == 1 and any(re.fullmatch(r"[\d\W]*\d[\d\W]*", cell) for cell in rows[best]):
        return wide[0]
    return best


def find(rows: Sequence[Sequence[str]], hints: Collection[str]) -> Header:
    first = last = likeliest_row(rows, hints)
    width = len(rows[first])

    def row(i: int) -> list[str]:
        cells = [cell.strip() for cell in rows[i]] if 0 <= i < len(rows) else []
        return [*cells, *[""] * width][:width]

    names, others, own = row(first), dict[str, str](), row(first)
    if _is_half(row(first + 1), own, row(first + 2), hints) and not _is_units(row(first + 1)):
        last += 1
    elif (
        _is_half(row(first - 1), own, row(first + 1), hints) and sum(map(bool, row(first - 1))) > 1
    ):
        first -= 1
    if last > first:
        names, others = _joined(row(first), row(last), hints)
    stated = {}
    if _is_units(below := row(last + 1)):
        pairs = zip(names, (cell.strip("()[] ") for cell in below), strict=True)
        last, stated = last + 1, {name: unit for name, unit in pairs if units.is_unit(unit)}
    return Header(first, last, names, others, stated)


def _is_units(row: list[str]) -> bool:
    others = [cell for cell in row if not units.is_unit(cell.strip("()[] "))]
    return len(others) < len(row) and all(map(_NO_UNIT.fullmatch, others))


def _is_half(other: list[str], header: list[str], data: list[str], hints: Collection[str]) -> bool:
    """Whether a row beside the header is the rest of it."""
    if not any(other) or any(re.match(r"\W*\d", cell) or len(cell) > 40 for cell in other):
        return False
    pairs = zip(other, header, strict=True)
    fills_gap = any(theirs and (not own or header.count(own) > 1) for theirs, own in pairs)
    names_more = any(is_expected(cell, hints) for cell in other if cell not in header)
    return (fills_gap or names_more) and any(re.search(r"\d", cell) for cell in data)


def _joined(upper: list[str], lower: list[str], hints: Collection[str]) -> tuple[list[str], dict]:
    """Join a two-row header. A column takes both parts, or the one that is expected and unique."""
    spanning = upper[:1]
    for cell in upper[1:]:
        spanning.append(cell or spanning[-1])
    names, others = [], dict[str, str]()
    for above, own, below in zip(spanning, upper, lower, strict=True):
        both = " ".join(dict.fromkeys(filter(None, [above, below]))) if below else own
        parts = [part for part, row in ((below, lower), (above, spanning)) if row.count(part) == 1]
        has_unit = units.is_unit(below.strip("()[]"))
        whole = key(both) in hints or (has_unit and is_expected(both, hints))
        names.append(both if whole else next((p for p in parts if is_expected(p, hints)), both))
        others |= dict.fromkeys(filter(None, [both, *parts]), names[-1])
    return names, others


def has_word(header: str, words: str) -> bool:
    """Whether one of the header's words matches a pattern, whatever their case and separators."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower()
    return any(re.fullmatch(words, word) for word in re.findall(r"[^\W\d_]+", spaced))
