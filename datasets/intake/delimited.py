"""CSV and TSV in any common encoding and with any common separator."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import encodings, headers, raw

_SEPARATORS = ["\t", ";", "|", ","]
_GHCN_HEADER = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"]
"""The header of NOAA's files by station and by year, which come without one."""


def read(path: Path, encoding: str | None, hints: Collection[str]) -> raw.RawTable:
    notes = []
    if encoding is None:
        encoding, certain = encodings.detect(path)
        if not certain:
            notes.append(
                f"The file is not UTF-8 and was read as {encoding}. "
                "If accented letters look wrong, set `encoding`."
            )
    try:
        with path.open(encoding=encoding, newline="") as stream:
            lines = list(islice(stream, 3 * raw.HEAD_ROWS))
            separator = _detect_separator(lines, hints)
            stream.seek(0)
            # A semicolon is what spreadsheets write where the comma is the decimal mark.
            decimal = None if separator == ";" else "."
            rows = _rows(path.name, stream, separator)
            if lines and re.match(r"[A-Z]{2}[\w-]{9},\d{8},[A-Z][A-Z0-9]{3},", lines[0]):
                table = raw.from_rows(path.name, chain([_GHCN_HEADER], rows), hints)
                return replace(table, cells=table.cells.set_axis(table.cells.index - 1))
            return raw.from_rows(path.name, rows, hints, notes=notes, decimal=decimal)
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{path.name} cannot be read as {encoding} ({error}). "
            'Set `encoding`, such as "cp1252", or save the file as UTF-8.'
        ) from error


def fewest_rows(path: Path, encoding: str | None) -> int:
    """A lower bound on a file's rows, from its line ends outside quotes. Parsing is far slower."""
    lines = outside = quotes = 0
    has_quoted_cells = False
    with (
        suppress(UnicodeError, LookupError),  # Reading the file will say what is wrong.
        path.open(encoding=encoding or encodings.detect(path)[0]) as stream,
    ):
        while text := stream.read(1 << 22):
            block = np.frombuffer(text.encode(), np.uint8)
            ends, marks = (np.flatnonzero(block == ord(letter)) for letter in '\n"')
            outside += int(np.sum((quotes + np.searchsorted(marks, ends)) % 2 == 0))
            lines, quotes = lines + len(ends), quotes + len(marks)
            has_quoted_cells |= bool(np.isin(block[marks - 1], list(b"\n\t;|, ")).any())
    return max((outside if has_quoted_cells else lines) - 1, 0)


def _detect_separator(lines: list[str], hints: Collection[str]) -> str:
    first = lines[0].strip().strip('"') if lines else ""
    if first.lower().startswith("sep=") and len(first) == 5:
        return first[-1]

    def score(separator: str) -> tuple[float, ...]:
        try:
            rows = [row for row in csv.reader(lines, delimiter=separator) if "".join(row).strip()]
        except csv.Error:
            rows = []
        if not rows:
            return (0,)
        top = headers.likeliest_row(rows, hints)
        named = headers.expected_names(rows[top], hints)
        lettered = any(letter.isalpha() for cell in rows[top] for letter in cell)
        width = len(rows[top])
        regular = Counter(len(row) for row in rows[top:])[width] / len(rows[top:])
        return (lettered, named, width > 1 and top < len(rows) - 1, round(regular, 1), width)

    return max(_SEPARATORS, key=score)


def _rows(name: str, lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    last = 0
    try:
        for row in reader:
            # An unclosed quote swallows the lines after it into one cell.
            if reader.line_num > last + 1 and any(_holds_rows(c, separator, row) for c in row):
                raise csv.Error("a quote that is never closed")
            last = reader.line_num
            yield row
    except csv.Error as error:
        raise InputError(
            f'{name}, line {last + 1}: {error}. Look for a stray " there and remove it.'
        ) from error


def _holds_rows(cell: str, separator: str, row: list[str]) -> bool:
    later_lines = cell.splitlines()[1:]
    return bool(later_lines) and all(
        line.count(separator) >= len(row) - 1 and any(letter.isdigit() for letter in line)
        for line in later_lines[:-1] or later_lines
    )
