"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Collection
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import raw


def read(path: Path, sheet: str | int | None, hints: Collection[str]) -> raw.RawTable:
    if zipfile.is_zipfile(path):
        _check_extent(path)
    try:
        with path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        chosen = _choose(path.name, book, sheet, hints)
        rows = book.get_sheet_by_name(chosen).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(f"{path.name} is not a readable workbook ({error}).") from error
    notes = [f"Read from the sheet '{chosen}'."] if len(book.sheet_names) > 1 else []
    return raw.from_rows(path.name, ([_text(c) for c in row] for row in rows), hints, notes=notes)


def _check_extent(path: Path) -> None:
    """The reader allocates the whole rectangle, even for one stray cell in the far corner."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as stream:
                    found = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
                if found:
                    width = sum(26**i * (c - 64) for i, c in enumerate(reversed(found[1])))
                    limits.refuse_above(
                        width * int(found[2]),
                        limits.SHEET_CELLS,
                        f"Cells spanned by a sheet of {path.name}",
                        "Delete stray cells outside the table, or export it as CSV.",
                    )


def _choose(
    name: str, book: CalamineWorkbook, sheet: str | int | None, hints: Collection[str]
) -> str:
    names = book.sheet_names
    if sheet is not None:
        for candidate in names:
            if candidate.strip().casefold() == str(sheet).strip().casefold():
                return candidate
        if isinstance(sheet, int) and 1 <= sheet <= len(names):
            return names[sheet - 1]
        raise InputError(f"{name} has no sheet '{sheet}'. Set `sheet` to one of: {listing(names)}.")
    if len(names) == 1:
        return names[0]
    scores = {}
    for candidate in names:
        head = book.get_sheet_by_name(candidate).to_python(nrows=raw.HEAD_ROWS)
        if len(head) > 1:
            scores[candidate] = max(raw.expected_names(row, hints) for row in head)
    best = [candidate for candidate, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(f"{name} has several tables. Set `sheet` to one of: {listing(best)}.")
    return best[0] if best else names[0]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # A trailing zero keeps a true number such as 1.234 from looking like a thousands mark.
        return str(int(cell)) if cell.is_integer() else re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))
    return str(cell)
