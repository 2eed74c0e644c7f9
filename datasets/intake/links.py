"""Find what in a map file would send GDAL to another file or address."""

import json
import mmap
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from pipefit.datasets.errors import InputError

# GDAL's parser takes either kind of quote, any case and any escape, and on any geometry.
_CRS = re.compile(
    rb"""["'](?:c|\\u00[46]3)(?:r|\\u00[57]2)(?:s|\\u00[57]3)(?:["']|\\u0000)""", re.IGNORECASE
)
_NO_OBJECT = re.compile(rb"""["']\s*(?:[,}\]]|:\s*[\w"\[-])""")
_NAME = re.compile(r"""[^/\\]*|https?://www\.opengis\.net/def/crs/[\w/.]+|[A-Z]+\[".*""", re.S)
_CODE = re.compile(rb"(?i)epsg(?:\.io)?(?:/0)?\W{1,2}(\d{4,5})\b")
_LONGEST = 5_000
_OWN_MODULES = r'(?i)create virtual table ("[^"]*"|\w+) using (rtree|fts\d)\s*\('


class Link(NamedTuple):
    place: int
    """The byte offset of the first letter of its `crs` key."""
    code: str | None
    """The EPSG code in its address, if any."""


def in_geojson(path: Path) -> list[Link]:
    """Every `crs` that is not plainly a name or a code."""
    links = []
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        for found in _CRS.finditer(text):
            rest = text[found.end() - 1 : found.end() + _LONGEST]
            if not (_NO_OBJECT.match(rest) or _is_plain(rest)):
                code = _CODE.search(rest.split(b"}")[0])
                links.append(Link(found.start() + 1, f"EPSG:{code[1].decode()}" if code else None))
    return links


def _is_plain(rest: bytes) -> bool:
    try:
        member = re.sub(r'^"\s*:\s*', "", rest.decode(errors="replace"))
        crs, _ = json.JSONDecoder().raw_decode(member)
        return (
            set(crs) == {"type", "properties"}
            and crs["type"].lower() in ("name", "epsg", "ogc")
            and all(_NAME.fullmatch(str(value)) for value in crs["properties"].values())
        )
    except (ValueError, TypeError, AttributeError, RecursionError):
        return False


def disarmed(path: Path, links: list[Link], folder: Path) -> Path:
    """A copy in which those keys are spelt so that GDAL passes over them."""
    copy = Path(shutil.copyfile(path, folder / path.name))
    with copy.open("r+b") as file:
        for link in links:
            file.seek(link.place)
            file.write(b"_")
    return copy


def has_pending_edits(path: Path) -> bool:
    """Whether SQLite has edits in a journal beside the database. GDAL would see them."""
    beside = (Path(f"{path.resolve()}-{ending}") for ending in ("wal", "journal"))
    return any(each.is_file() and each.stat().st_size for each in beside)


def refuse_virtual_tables(path: Path, name: str) -> None:
    """Refuse a table that SQLite would fill from elsewhere. Indexes are the harmless kind.

    Opening a database applies its pending edits, so one that has any must be a copy.
    """
    address = path.resolve().as_uri() + ("" if has_pending_edits(path) else "?mode=ro&immutable=1")
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            query = "SELECT name, sql FROM sqlite_master WHERE type = 'table' AND rootpage = 0"
            tables = database.execute(query).fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{name} cannot be read as a map layer: {error}") from error
    if linked := [table for table, sql in tables if not re.match(_OWN_MODULES, sql)]:
        raise InputError(
            f"{name}: the table {linked[0]} takes its rows from another file or address, which "
            "pipefit does not open. Export the layer to a GeoPackage of its own."
        )
