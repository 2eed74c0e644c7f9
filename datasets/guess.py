"""Guess what an export holds, which columns are which, and how two exports join."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipefit.datasets import cores, durability, holidays
from pipefit.datasets.breaks import files as break_files
from pipefit.datasets.breaks import inventory, weather
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import labels, raw, units
from pipefit.datasets.intake.table import Field, Table, header_keys, recognise
from pipefit.datasets.settings import Source

FIELDS: dict[str, Mapping[str, Field]] = {
    "weather": weather.FIELDS,
    "durability": durability.LINK_FIELDS,
    "degradation": cores.FIELDS,
    "holidays": holidays.SIZE_FIELDS,
    "pipes": inventory.FIELDS,
    "breaks": break_files.FIELDS,
}
_PATTERNS = {
    "installed": "instal|laid|built|constr|inservice|baujahr|pose",
    "abandoned": "abandon|retire|decommis",
    "length": "length|^len|longueur|laenge|länge",
    "material": "mat[eé]ri|^mat|matl|werkstoff",
    "diameter": "diam|^dia|size",
    "date": "(break|incident|fail|burst|leak|repair|event|report).*(date|dt|time|on$) dat[eu]|dt$",
    "year": "^(break|incident|fail).*year",
    "temperature": "(mean|avg|average).*temp|temp.*(mean|avg)",
    "precipitation": "precip|rain",
}
"""Likeliest first, separated by spaces."""
_ROW_NUMBERS = re.compile(r"^(objectid|fid|oid|gid|globalid|rowid|index)\d*$")
_FILTERS = re.compile("type|status|categ|class|owner|kind")


class Key(NamedTuple):
    in_log: str
    in_inventory: str
    matched: float


def opened(path: Path) -> Table:
    hints = set[str]().union(*map(header_keys, FIELDS.values()))
    return Table(Source(file=path), "init", {}, sorted(hints))


def column(table: Table, kind: str, name: str) -> str | None:
    """By a header that is known, else by one that looks right and whose cells agree."""
    single = [header for header in table.headers if table.headers.count(header) == 1]
    named = recognise(name, FIELDS[kind][name], single)
    patterns = _PATTERNS.get(name, "").split()
    alike = [header for p in patterns for header in single if re.search(p, raw.key(header))]
    for header in [*named, *alike]:
        if name in ("installed", "abandoned", "date", "year"):
            dates = table.dates(header, strict=False).readings[0]
            usable = dates.year.count() > max(4 * dates.unreadable.sum(), 0)
            usable &= name == "abandoned" or dates.year.count() > 0.3 * len(table.index)
        elif FIELDS[kind][name].unit:
            usable = table.text(header).str.contains(r"\d").mean() > 0.5
        else:
            usable = True
        if usable:
            return header
    return None


def kind_of(table: Table) -> str:
    def has(kind: str, *names: str) -> bool:
        return any(column(table, kind, name) for name in names)

    if has("weather", "temperature") and has("weather", "date") and len(table.index) >= 365:
        dates = table.text(column(table, "weather", "date") or "")
        if dates.nunique() > 0.95 * len(dates):
            return "weather"
    if has("durability", "wheel_microstrain", "stray_current", "reaction_n_cm3"):
        return "durability"
    if has("degradation", "strength"):
        return "degradation"
    logged = column(table, "breaks", "date") or ""
    is_log = re.search("break|incident|fail|burst|leak", raw.key(logged))
    if has("pipes", "installed") and (has("pipes", "length") or table.shapes) and not is_log:
        return "pipes"
    if logged or has("breaks", "year"):
        return "breaks"
    if has("holidays", "area"):
        return "holidays"
    raise InputError(
        f"{table.name} is not recognised as pipes, breaks, weather, cores, holiday sizes or links. "
        f"Its columns are: {listing(table.headers, 30)}. Write its section by hand, from "
        "docs/study-file.md."
    )


def join_key(log: Table, stock: Table) -> Key | None:
    """The pair of columns that is unique in the inventory and that most breaks are found in.

    Row numbers overlap by accident, so a log column that never repeats counts for less, and so
    does a match that any number in the same range would have made.
    """

    def ids(table: Table) -> dict[str, pd.Series]:
        texts = {h: table.text(h) for h in table.headers if table.headers.count(h) == 1}
        known = {h: labels.loose_ids(text[~labels.is_unknown(text)]) for h, text in texts.items()}
        return {h: values for h, values in known.items() if len(values) > 0.3 * len(table.index)}

    wanted, best, found = ids(log), 0.1, None
    for own, listed in ids(stock).items():
        distinct = pd.Index(listed.unique())
        if (unique := len(distinct) / len(stock.index)) < 0.7:
            continue
        numbers = pd.to_numeric(pd.Series(distinct), errors="coerce")
        dense = len(distinct) / (np.ptp(numbers) + 1) if (numbers % 1 == 0).all() else 0
        for header, values in wanted.items():
            hits = distinct.get_indexer(values) >= 0
            spread = min(values[hits].nunique() / max(0.1 * hits.sum(), 1), 1)
            score = hits.sum() / len(log.index) * unique * spread * (1 - 0.3 * min(dense, 1))
            score *= 0.7 if values.is_unique else 1
            score *= 1 if re.search("id|no|num|ref|key|pipe|asset", raw.key(header)) else 0.6
            score *= 0.2 if _ROW_NUMBERS.match(raw.key(header)) else 1
            if score > best:
                best, found = score, Key(header, own, hits.sum() / len(log.index))
    return found


def unit(
    table: Table, kind: str, name: str, header: str, imperial: bool = False
) -> tuple[str, str]:
    """A unit, and the reason for it."""
    like = FIELDS[kind][name].unit or ""
    if evident := units.split_header(header, like)[1]:
        return evident, "from the header"
    values = pd.to_numeric(
        table.text(header).str.replace(",", ".").str.extract(r"(-?[\d.]+)")[0], errors="coerce"
    )
    typical = float(values[values != 0].median())
    if name == "length" and kind == "pipes":
        guess = ("mi" if imperial else "km") if typical < 1.5 else ("ft" if imperial else "m")
    elif name == "diameter":
        guess = "in" if typical < 40 else "mm"
    elif name == "temperature":
        guess = "F" if typical > 33 else "C"
    elif name == "precipitation":
        guess = "in" if typical < 0.4 else "mm"
    elif name == "strength":
        guess = "psi" if typical > 150 else "MPa"
    elif name == "area":
        guess = "m2" if typical < 0.02 else "cm2"
    else:
        guess = FIELDS[kind][name].assumed or like
    return guess, f"the typical value is {typical:.3g}"


def filters(table: Table) -> dict[str, pd.Series]:
    """Columns that may select rows, each with the count of its values."""
    likely = [
        h for h in table.headers if _FILTERS.search(raw.key(h)) and table.headers.count(h) == 1
    ]
    counts = {header: table.text(header).value_counts() for header in likely}
    return {header: values for header, values in counts.items() if 2 <= len(values) <= 10}
