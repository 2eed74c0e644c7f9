"""CSV and TSV in any common encoding and with any common separator."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from charset_normalizer import from_bytes

from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import raw

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp874"]
_SEPARATORS = ["\t", ";", "|", ","]


def read(path: Path, encoding: str | None, hints: Collection[str]) -> raw.RawTable:
    notes = []
    if encoding is None:
        encoding, certain = detect_encoding(path)
        if not certain:
            notes.append(
                f"The file is not UTF-8 and was read as {encoding}. "
                "If accented letters look wrong, set `encoding`."
            )
    try:
        with path.open(encoding=encoding, newline="") as stream:
            separator = _detect_separator(list(islice(stream, 3 * raw.HEAD_ROWS)), hints)
            stream.seek(0)
            # A semicolon is what spreadsheets write where the comma is the decimal mark.
            decimal = None if separator == ";" else "."
            rows = _rows(path.name, stream, separator)
            return raw.from_rows(path.name, rows, hints, notes=notes, decimal=decimal)
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{path.name} cannot be read as {encoding} ({error}). "
            'Set `encoding`, such as "cp1252", or save the file as UTF-8.'
        ) from error


def detect_encoding(path: Path) -> tuple[str, bool]:
    """The encoding, and whether the bytes prove it."""
    with path.open("rb") as stream:
        start = stream.read(4096)
        for mark, encoding in _MARKS.items():
            if start.startswith(mark):
                return encoding, True
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
            return "utf-16-le" if odd > even else "utf-16-be", True
        if 0 in start:
            raise InputError(f"{path.name} is not a text table. Export it as CSV or Excel.")
        stream.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block := stream.read(1 << 20):
                decoder.decode(block)
            decoder.decode(b"", final=True)
            return "utf-8", True
        except UnicodeDecodeError:
            stream.seek(0)
            sample = b"".join(islice((line for line in stream if not line.isascii()), 500))
    # Western text has its accents one or two at a time, and too few for statistics to tell.
    western = max(map(len, re.findall(rb"[\x80-\xff]+", sample))) <= 2
    if western and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252", False
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252", False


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
        top = raw.find_header(rows, hints)
        named = raw.expected_names(rows[top], hints)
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
