"""Guess which columns of an export are which, and their units."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from pipefit.datasets import cores, durability, holidays
from pipefit.datasets.breaks import blanked, endings, inventory, job_kinds, locating, weather_days
from pipefit.datasets.breaks import files as break_files
from pipefit.datasets.guessing import contents
from pipefit.datasets.intake import headers, units
from pipefit.datasets.intake.columns import Field, header_keys, recognise
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import FileKeys, Sheets

FIELDS: dict[str, Mapping[str, Field]] = {
    "weather": weather_days.FIELDS,
    "durability": durability.LINK_FIELDS,
    "degradation": cores.FIELDS,
    "holidays": holidays.SIZE_FIELDS,
    "pipes": inventory.FIELDS,
    "breaks": break_files.FIELDS | locating.FIELDS,
}
BROKE = "break|brk|incident|fail|burst|leak|rotur|aver[ií]a|bris|ruptur|casse|fuite|bruch|schaden"
_LAID = "inst|laid|built|constr|inservice|baujahr|verleg|pose|vintage"
_WHEN = "dat[eu]|dt$|^dt|fecha|time|on$"
_PATTERNS = {
    "installed": _LAID,
    "abandoned": endings.RETIRED,
    "length": "length|^len|lngth|lgth|len$|longueur|laenge|länge|longitud(?!e)",
    "material": "mat[eé]r|^mat|matl|mtl|werkstoff",
    "diameter": "di[aá]m|^dia|dia$|size|durchmesser|nennweite",
    "date": f"(?=.*({BROKE}))(?=.*({_WHEN})) (repair|event|report|occur).*({_WHEN}) "
    f"(complet|finish|start|open|call).*({_WHEN}) dat[eu]|dt$|fecha",
    "year": f"^({BROKE}).*(year|yr) ^(año|année|jahr|fy|fiscalyear)$",
    "temperature": "(mean|avg|average).*temp|temp.*(mean|avg)",
    "precipitation": "precip|rain",
}
"""Patterns for each field's header, likeliest first and separated by spaces."""
_BOOKKEEPING = "updat|edit|modif|inspect|inspekt|survey|clean|test"
_NOT = {
    "date": f"{_LAID}|{_BOOKKEEPING}",
    "year": f"{_LAID}|{_BOOKKEEPING}",
    "installed": f"{_BOOKKEEPING}|lined|lining|anode|repair|cost|price|value|road|paving|design"
    "|warrant",
    "material": "soil|surface|bedding|backfill|lining|liner|coat|joint|road|paving",
    "length": "cost|price|value|elev|depth|pressure|flow|coord|^[xyz]$|id$|^age$",
}
_DATES = ("installed", "abandoned", "renewed", "date", "year")
_FILTERS = re.compile("type|status|categ|class|owner|kind|problem|activity")
_OF_A_PLACE = r"street\w*|str?|road\w*|rd|addr\w*|\w*suffix|suf(?:type)?|sfx|sttype|voie|surface\w*"
_STREET_SUFFIX = (
    r"(?i)(?:rd|road|ave?|avenue|street|dr|drive|blvd|boulevard|ln|lane|ct|crt|court|pl|place|way"
    r"|cres|crescent|cir|circle|terr?|terrace|pkwy|hwy|close)\.?"
)
_FIRST_COLUMNS = 5


def opened(paths: list[Path], sheet: Sheets | None = None) -> Table:
    """Open a table with no fields, so that every column goes by its own header."""
    hints = set[str]().union(*map(header_keys, FIELDS.values())) - set(locating.FIELDS)
    return Table(FileKeys(file=paths, sheet=sheet), "init", {}, sorted(hints), _fill_down_dates)


def _fill_down_dates(table: Table) -> None:
    """Fill down the dates of a pivot table, which would be too sparse to be recognised."""
    for header in table.single_headers[:_FIRST_COLUMNS]:
        is_named = re.search(f"{_WHEN}|{contents.YEAR}|day", headers.key(header))
        if is_named or contents.are_dates(table.text(header)[~table.blanks(header)].head(200)):
            blanked.fill_down(table, header)


def candidates(table: Table, kind: str, name: str, by_contents: bool = True) -> list[str]:
    """A field's possible columns, best first: by a known header, a like header, or values."""
    single = table.single_headers
    allowed = [h for h in single if not (name in _NOT and re.search(_NOT[name], headers.key(h)))]
    named = recognise(name, FIELDS[kind][name], single)
    patterns = _PATTERNS.get(name, "").split()
    alike = [header for p in patterns for header in allowed if re.search(p, headers.key(header))]
    usable = [h for h in dict.fromkeys([*named, *alike]) if _agrees(table, kind, name, h)]
    if kind == "breaks" and name == "date":  # A log may also say when its pipe was laid.
        usable += _by_contents(table, name, allowed) if by_contents else []
        return sorted(
            dict.fromkeys(usable), key=lambda h: h not in named and contents.is_old(table, h)
        )
    if name == "installed" and usable and not (named or contents.years_of_laying(table, usable)):
        # When a pipe entered the database may be called its date in service.
        return [h for h in _by_contents(table, name, allowed) if contents.is_old(table, h)] + usable
    if usable or kind not in ("pipes", "breaks"):
        return usable
    if by_contents:
        return _by_contents(table, name, allowed) if kind == "pipes" or name == "year" else []
    found = _by_contents(table, name, allowed) if name == "installed" else []
    return [header for header in found if contents.is_old(table, header)]


def _by_contents(table: Table, name: str, among: list[str]) -> list[str]:
    if name == "installed":
        among = [h for h in among if not re.search(f"{BROKE}|{endings.RETIRED}", headers.key(h))]
        return contents.years_of_laying(table, among)
    if name in ("date", "year"):
        return contents.dates_of_events(table, among, to_the_month=name == "date")
    if name == "length" and table.shapes is None:
        return contents.lengths(table, among)
    if name == "diameter":
        return [header for header in among if contents.are_sizes(contents.values_in(table, header))]
    return contents.materials(table, among) if name == "material" else []


def is_by_contents(table: Table, kind: str, name: str, header: str) -> bool:
    """Whether a column was chosen for its values alone, with no hint in its header."""
    is_alike = any(re.search(p, headers.key(header)) for p in _PATTERNS.get(name, "").split())
    return not (is_alike or recognise(name, FIELDS[kind][name], [header]))


def column(table: Table, kind: str, name: str, by_contents: bool = True) -> str | None:
    return next(iter(candidates(table, kind, name, by_contents)), None)


def _agrees(table: Table, kind: str, name: str, header: str) -> bool:
    if name in _DATES:
        is_year = re.search(f"{_WHEN}|{contents.YEAR}|laid|built|installed", headers.key(header))
        short_years = kind == "pipes" and bool(is_year)
        dates = table.dates(header, False, short_years).readings[0]
        if dates.year.count() <= 4 * dates.unreadable.sum():
            return False
        return name in ("abandoned", "renewed") or dates.year.count() > 0.3 * len(table.index)
    filled = table.text(header).str.contains(r"\d").mean()
    return filled > (0.1 if kind == "weather" else 0.5) or not FIELDS[kind][name].unit


def unit(
    table: Table, kind: str, name: str, header: str, imperial: bool = False
) -> tuple[str, str]:
    """A unit, and the reason for it."""
    like = FIELDS[kind][name].unit or ""
    if evident := table.evident_unit(header, like):
        return evident, "from the header"
    digits = table.text(header).str.replace(",", ".").str.extract(r"(-?[\d.]+)")[0]
    values = pd.to_numeric(digits, errors="coerce")
    typical = float(values[values != 0].median())
    if name == "length" and kind == "pipes":
        if (ratio := table.over_geometry(values)) and (near := units.nearest(1 / ratio, "km")):
            return near, "from the geometry"
        large, small = ("mi", "ft") if imperial else ("km", "m")
        guess = large if typical < 1.5 else small
    elif name == "diameter":
        guess = "in" if typical < 40 else "mm"
    elif name in weather_days.TEMPERATURES:
        guess = "F" if typical > 33 else "C"
        if not values.quantile([0.05, 0.95]).between(-60, 125).all():
            guess = "tenths C"
    elif name == "precipitation":
        guess = "in" if imperial or typical < 0.4 else "mm"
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
        header
        for header in table.single_headers
        if (_FILTERS.search(headers.key(header)) or _names_breaks(table, header))
        and not (contents.dates_in(table, header) or _is_of_a_place(table, header))
    ]
    counted = {header: table.text(header).value_counts() for header in likely}
    return {h: own for h, own in counted.items() if 2 <= len(own) <= max(10, own.sum() / 10)}


def _names_breaks(table: Table, header: str) -> bool:
    usual = table.text(header).value_counts(normalize=True)
    return len(usual) <= 10 and usual[job_kinds.naming_breaks(usual.index, True)].sum() > 0.5


def _is_of_a_place(table: Table, header: str) -> bool:
    """Whether a column describes the place, as a type of street does, and not the job."""
    usual = table.text(header).value_counts(normalize=True).head(20)
    is_suffix = usual[usual.index.str.fullmatch(_STREET_SUFFIX)].sum() > 0.3
    return is_suffix or headers.has_word(header, _OF_A_PLACE)
