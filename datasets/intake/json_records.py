"""Tables in JSON, as open-data portals, web services and pandas write them. Maps are GeoJSON."""

import json
import math
import mmap
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import encodings, raw

SUFFIXES = {".json", ".jsonl", ".ndjson"}
_GEOJSON = re.compile(rb'"type"\s*:\s*"Feature(?:Collection)?"')
_WRAPPERS = ("attributes", "properties", "fields")
"""The keys under which ArcGIS and others put a record's own columns."""
_DESCRIPTIONS = ("fields", "columns", "links")
"""Lists that describe the records, and are not the records."""
_TOTALS = (["result", "total"], ["metadata", "resultset", "count"], ["total_count"], ["nhits"])
Record = dict[str, Any]


def is_table(path: Path) -> bool:
    if path.suffix.lower() not in SUFFIXES:
        return False
    if path.suffix.lower() != ".json" or not path.stat().st_size:
        return True
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        return not (re.match(rb"(\xef\xbb\xbf)?\s*\{", text) and _GEOJSON.search(text))


def read(path: Path, encoding: str | None, key: str | int | None) -> raw.RawTable:
    """Read a JSON file's records. `key` chooses among several lists of them."""
    whole = _parsed(path, encoding)
    found = dict(_tables(whole, ""))
    if not found:
        raise InputError(
            f"{path.name} is JSON, but holds no list of records and is not GeoJSON. Save the table "
            "as CSV."
        )
    if key is not None or len(found) > 1:
        if key not in found:
            raise InputError(f"{path.name}: set `sheet` to one of its lists: {listing(found)}.")
        found = {str(key): found[str(key)]}
    ((place, records),) = found.items()
    notes = (f"The records are those under `{place}`.",) if place else ()
    limits.refuse_above(len(records), limits.ROWS, f"Rows in {path.name}", "Split it by district.")
    # As objects, long whole numbers keep their digits beside a blank.
    frame = pd.DataFrame([dict(_cells(record, "")) for record in records], dtype=object)
    return raw.from_frame(path.name, frame, notes=notes, rows_on_all_pages=_total(whole))


def has_more_pages(geojson: Path) -> bool:
    with geojson.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        return bool(re.search(rb'"exceededTransferLimit"\s*:\s*true', text))


def _total(whole: Any) -> float | None:
    """The number of rows on all pages, as ArcGIS, CKAN, NOAA and Opendatasoft give it."""
    if isinstance(whole, dict) and whole.get("exceededTransferLimit"):
        return math.inf
    for path in _TOTALS:
        found = whole
        for name in path:
            found = found.get(name) if isinstance(found, dict) else None
        if isinstance(found, int):
            return found
    return None


def _parsed(path: Path, encoding: str | None) -> Any:
    """Parse JSON. A file with one record on each line gives a list of them."""
    try:
        text = path.read_text(encoding or encodings.detect(path)[0]).removeprefix("\ufeff")
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, LookupError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON ({error}). Export it again.") from error


def _tables(value: Any, place: str) -> Iterator[tuple[str, list[Record]]]:
    if isinstance(value, list):
        if value and all(isinstance(each, dict) for each in value):
            yield place, value
    elif isinstance(value, dict):
        if records := _from_columns(value):
            yield place, records
            return
        for name, part in value.items():
            if name not in _DESCRIPTIONS:
                yield from _tables(part, f"{place}.{name}" if place else name)


def _from_columns(value: dict[str, Any]) -> list[Record]:
    """pandas' layouts: {"columns": [...], "data": [[...]]}, or the cells under each header."""
    headers, rows = value.get("columns"), value.get("data")
    if _are_cells(headers) and isinstance(rows, list):
        if all(_are_cells(row) and len(row) == len(headers) for row in rows):  # type: ignore[arg-type]
            return [dict(zip(headers, row, strict=True)) for row in rows]  # type: ignore[arg-type]
        return []
    columns = dict(value)
    for name, cells in value.items():
        if isinstance(cells, dict) and all(row.isdecimal() for row in cells):
            columns[name] = list(cells.values())
    if all(map(_are_cells, columns.values())) and len(set(map(len, columns.values()))) == 1:
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return []


def _are_cells(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(each, dict | list) for each in value)


def _cells(record: Record, prefix: str) -> Iterator[tuple[str, Any]]:
    """A record's headers and values. A nested value gets a header such as `location.street`."""
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _cells(value, "" if name in _WRAPPERS and not prefix else f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", json.dumps(value)[:200] if isinstance(value, list) else value
