"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import headers, raw
from pipefit.datasets.settings import Sheets

_FILLED_CELL = rb'<(?:\w+:)?c\b[^>]*? r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)'
_FULL_DATE = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}"
_PERIOD = r"(?i)\d|^(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|old|new|archive|current)"
_NOT_OF_A_LOG = "(?i)install|laid|length|temp|precip"
"""Headers of the inventory or the weather, which may share a workbook with the log."""


def read(
    path: Path, sheets: Sheets | None, hints: Collection[str], may_stack: bool
) -> dict[str, raw.RawTable]:
    """Each chosen sheet by name. If none is named, `may_stack` takes all with like columns."""
    try:
        book = _opened(path)
        chosen, skipped = _choose(path.name, book, sheets, hints, may_stack)
        warnings = _warnings(book, chosen, skipped, guessed=may_stack and sheets is None)
        filled = {sheet: _rows(book.get_sheet_by_name(sheet)) for sheet in chosen}
    except CalamineError as error:
        raise InputError(f"{path.name} is not a readable workbook ({error}).") from error
    unread = tuple(other for other in book.sheet_names if other not in chosen)
    read_from = tuple(chosen) if len(book.sheet_names) > 1 else ()
    notes = [f"Read from the sheet '{chosen[0]}'."] if len(read_from) == 1 else []
    tables: dict[str, raw.RawTable] = {}
    for sheet, rows in filled.items():
        name = f"{path.name} ({sheet})" if len(chosen) > 1 else path.name
        table = raw.from_rows(name, rows, hints, notes=notes, sheets=read_from)
        own = () if tables else tuple(warnings)  # Stacking would repeat them for each sheet.
        tables[name] = replace(table, warnings=own, unread_sheets=unread)
    return tables


def sheets_of_data(path: Path) -> list[str]:
    """The sheets that hold data. There are none if the file is no workbook."""
    if path.suffix.lower() not in (".xlsx", ".xlsm", ".xls", ".ods"):
        return []
    book = _opened(path)
    return _of_data(_heads(book)) or book.sheet_names


def _opened(path: Path) -> CalamineWorkbook:
    if zipfile.is_zipfile(path):
        _check_extent(path)
    with path.open("rb") as stream:
        return CalamineWorkbook.from_filelike(stream)


def _heads(book: CalamineWorkbook) -> dict[str, list[list[str]]]:
    """The first rows of each sheet that holds any, if there are several sheets."""
    if len(book.sheet_names) < 2:
        return {}
    heads = {}
    for sheet in book.sheet_names:
        head = book.get_sheet_by_name(sheet).to_python(nrows=raw.HEAD_ROWS)
        if len(head) > 1 and any(map(any, text := [list(map(_text, row)) for row in head])):
            heads[sheet] = text
    return heads


def _of_data(heads: dict[str, list[list[str]]]) -> list[str]:
    """The sheets of data. A sheet of notes lists another's headers, or holds no number."""

    def keys(cells: Iterable[str]) -> set[str]:
        return {headers.key(cell) for cell in cells if re.search(r"[^\W\d_]", cell)}

    def describes(head: list[list[str]], other: list[list[str]]) -> bool:
        names = keys(other[headers.likeliest_row(other, ())])
        listed = max(len(names & keys(column)) for column in zip(*head, strict=False))
        return listed >= max(2, 0.5 * min(len(names), len(head) - 2))

    def has_numbers(head: list[list[str]]) -> bool:
        return sum(any(re.match(r"\W*\d|\w+\W+\d+\W+\d", c) for c in row) for row in head) > 1

    data = [
        sheet
        for sheet, head in heads.items()
        if not any(describes(head, other) for other in heads.values() if other is not head)
    ]
    return [sheet for sheet in data if has_numbers(heads[sheet])] or data or list(heads)


def _warnings(
    book: CalamineWorkbook, chosen: list[str], alike: list[str], guessed: bool
) -> list[str]:
    """Warnings about the choice of sheets. `guessed` says that the user named none."""
    warnings = []
    if alike:
        warnings.append(
            f"the sheets {listing(alike)} have like columns and were not read. To stack them, list "
            "every sheet in `sheet`."
        )
    unread = [sheet for sheet in book.sheet_names if sheet not in chosen + alike] if guessed else []
    if dated := [sheet for sheet in unread if _looks_like_a_log(book.get_sheet_by_name(sheet))]:
        warnings.append(
            f"the sheets {listing(dated)} hold dated rows and were not read. Say which to read in "
            "`sheet`, and give those the same headers."
        )
    if guessed and len(chosen) > 1 and not any(re.search(_PERIOD, sheet) for sheet in chosen):
        warnings.append(
            f"the sheets {listing(chosen)} were stacked, though they are not named for periods. "
            "List those that belong in `sheet`."
        )
    return warnings


def _looks_like_a_log(sheet: CalamineSheet) -> bool:
    rows = [" ".join(map(str, row)) for row in sheet.to_python(nrows=raw.HEAD_ROWS)]
    dated = sum(bool(re.search(_FULL_DATE, row)) for row in rows)
    return dated >= 5 and not re.search(_NOT_OF_A_LOG, " ".join(rows[:5]))


def _rows(sheet: CalamineSheet) -> Iterator[list[str]]:
    """A sheet's rows as text. A cell that is merged downwards is repeated in each of its rows."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    return ([_text(cell) for cell in row] for row in rows)


def _check_extent(path: Path) -> None:
    """Refuse a huge sheet. The reader allocates the whole rectangle, even for one stray cell."""

    def size(cells: list[tuple[bytes, bytes]]) -> int:
        letters = max((column for column, _ in cells), key=lambda c: (len(c), c), default=b"")
        width = sum(26**i * (c - 64) for i, c in enumerate(reversed(letters)))
        return width * max((int(row) for _, row in cells), default=0)

    with zipfile.ZipFile(path) as archive:
        for name in filter(re.compile(r"xl/worksheets/.*\.xml").fullmatch, archive.namelist()):
            with archive.open(name) as stream:
                start = stream.read(4096)
                stated = re.findall(rb'dimension ref="\w+:([A-Z]+)(\d+)"', start)
                if size(stated) > limits.SHEET_CELLS:
                    # The stated extent includes cells that are only formatted.
                    filled = re.findall(_FILLED_CELL, start + stream.read())
                    what = f"Cells spanned by a sheet of {path.name}"
                    advice = "Delete stray cells outside the table, or export it as CSV."
                    limits.refuse_above(size(filled), limits.SHEET_CELLS, what, advice)


def _choose(
    name: str,
    book: CalamineWorkbook,
    sheets: Sheets | None,
    hints: Collection[str],
    may_stack: bool,
) -> tuple[list[str], list[str]]:
    """The sheets to read, and others that look like them."""
    names, scores, columns, heads = book.sheet_names, {}, {}, _heads(book)
    for sheet in _of_data(heads):
        header = headers.find(heads[sheet], hints).names
        scores[sheet] = headers.expected_names(header, hints)
        columns[sheet] = {headers.key(cell) for cell in header if cell}

    def like(sheet: str) -> list[str]:
        own = columns.get(sheet, set())
        shared = {other: len(own & theirs) for other, theirs in columns.items()}
        return [s for s in columns if shared[s] > 0.5 * max(len(own), len(columns[s]))]

    if sheets is not None:
        wanted = sheets if isinstance(sheets, list) else [sheets]
        chosen = [_named(name, names, one) for one in wanted]
        return list(dict.fromkeys(chosen)), [s for s in like(chosen[0]) if s not in chosen]
    best = [sheet for sheet, score in scores.items() if score == max(scores.values())] or names[:1]
    chosen = like(best[0]) or best[:1] if may_stack else best[:1]
    if set(best) - set(chosen):
        raise InputError(
            f"{name} has several tables. Set `sheet` to one of: {listing(best)}. A list of "
            "sheets is stacked."
        )
    return chosen, [sheet for sheet in like(best[0]) if sheet not in chosen]


def _named(name: str, names: list[str], sheet: str | int) -> str:
    for candidate in names:
        if candidate.strip().casefold() == str(sheet).strip().casefold():
            return candidate
    if isinstance(sheet, int) and 1 <= sheet <= len(names):
        return names[sheet - 1]
    raise InputError(f"{name} has no sheet '{sheet}'. Set `sheet` to one of: {listing(names)}.")


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # A trailing zero keeps a true number such as 1.234 from looking like a thousands mark.
        return str(int(cell)) if cell.is_integer() else re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))
    return str(cell)
