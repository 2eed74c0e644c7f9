"""Guess what an export holds and which columns are which."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd
from python_calamine import CalamineError

from pipefit.datasets import cores, durability, holidays
from pipefit.datasets.breaks import counts, endings, inventory, locating, weather_days
from pipefit.datasets.breaks import files as break_files
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import headers, units, workbook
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
_BROKE = "break|brk|incident|fail|burst|leak|rotur|aver[ií]a|bris|ruptur|casse|fuite|bruch|schaden"
_LAID = "inst|laid|built|constr|inservice|baujahr|verleg|pose|vintage"
_WHEN = "dat[eu]|dt$|^dt|fecha|time|on$"
_PATTERNS = {
    "installed": _LAID,
    "abandoned": endings.RETIRED,
    "length": "length|^len|lngth|lgth|len$|longueur|laenge|länge|longitud(?!e)",
    "material": "mat[eé]r|^mat|matl|mtl|werkstoff",
    "diameter": "di[aá]m|^dia|dia$|size|durchmesser|nennweite",
    "date": f"(?=.*({_BROKE}))(?=.*({_WHEN})) (repair|event|report|occur).*({_WHEN}) "
    f"(complet|finish|start|open|call).*({_WHEN}) dat[eu]|dt$|fecha",
    "year": f"^({_BROKE}).*(year|yr) ^(año|année|jahr|fy|fiscalyear)$",
    "temperature": "(mean|avg|average).*temp|temp.*(mean|avg)",
    "precipitation": "precip|rain",
}
"""Likeliest first, separated by spaces."""
_BOOKKEEPING = "updat|edit|modif|inspect|inspekt|survey|clean|test"
_NOT = {"date": f"{_LAID}|{_BOOKKEEPING}", "installed": f"{_BOOKKEEPING}|lined|lining|anode|repair"}
_DATES = ("installed", "abandoned", "renewed", "date", "year")
_FILTERS = re.compile("type|status|categ|class|owner|kind")


def opened(paths: list[Path], sheet: Sheets | None = None) -> Table:
    """With no fields, so that every column goes by its own header."""
    hints = set[str]().union(*map(header_keys, FIELDS.values())) - set(locating.FIELDS)
    return Table(FileKeys(file=paths, sheet=sheet), "init", {}, sorted(hints))


def tables_in(path: Path) -> list[Table]:
    """One for a file, or one for each kind of table that a workbook holds."""
    by_kind: dict[str, dict[str, Table]] = {}
    with suppress(OSError, CalamineError):  # Opening it as a whole will say what is wrong.
        for sheet in sheets if len(sheets := workbook.sheet_names(path)) > 1 else []:
            with suppress(InputError):  # Notes and the like.
                table = opened([path], [sheet])
                by_kind.setdefault(kind_of(table), {})[sheet] = table
    if len(by_kind) < 2:
        return [opened([path])]
    tables = []
    for same_kind in by_kind.values():
        longest = max(same_kind.values(), key=lambda table: len(table.index))
        alike = [name for name, table in same_kind.items() if table.headers == longest.headers]
        tables.append(opened([path], [*alike]))
    return tables


def candidates(table: Table, kind: str, name: str) -> list[str]:
    """Best first: headers that are known, then those that look right. Their cells must agree."""
    single = [header for header in table.headers if table.headers.count(header) == 1]
    named = recognise(name, FIELDS[kind][name], single)
    patterns = _PATTERNS.get(name, "").split()
    alike = [header for p in patterns for header in single if re.search(p, headers.key(header))]
    if name in _NOT:
        alike = [header for header in alike if not re.search(_NOT[name], headers.key(header))]
    usable = [h for h in dict.fromkeys([*named, *alike]) if _agrees(table, kind, name, h)]
    if name == "installed" and not usable:
        return [header for header in single if _holds_years_of_laying(table, header)]
    return usable


def column(table: Table, kind: str, name: str) -> str | None:
    if name == "breaks":
        year = column(table, kind, "year")
        mapped = table.source.model_copy(update={"columns": {"year": year} if year else {}})
        return counts.column(Table(mapped, kind, FIELDS[kind]), []) if year else None
    return next(iter(candidates(table, kind, name)), None)


def _agrees(table: Table, kind: str, name: str, header: str) -> bool:
    if name in _DATES:
        dates = table.dates(header, strict=False).readings[0]
        if dates.year.count() <= 4 * dates.unreadable.sum():
            return False
        return name in ("abandoned", "renewed") or dates.year.count() > 0.3 * len(table.index)
    filled = table.text(header).str.contains(r"\d").mean()
    return filled > (0.1 if kind == "weather" else 0.5) or not FIELDS[kind][name].unit


def _holds_years_of_laying(table: Table, header: str) -> bool:
    """Whatever its header: dates, most of which are older than any log."""
    text = table.text(header)
    if text.str.contains(r"(?:^|\D)(?:18|19|20)\d\d(?:\D|$)").mean() < 0.7:
        return False
    years = table.dates(header, strict=False).readings[0].year
    is_old = years.quantile(0.25) < 1980 and not re.search(_BROKE, headers.key(header))
    return bool(years.count() > 0.7 * len(text) and is_old)


def kind_of(table: Table) -> str:
    def has(kind: str, *names: str) -> bool:
        return any(column(table, kind, name) for name in names)

    logged = column(table, "breaks", "date") or ""
    is_log = re.search(_BROKE, headers.key(logged))
    measured = has("weather", *weather_days.TEMPERATURES, "precipitation", "element")
    if measured and len(table.index) >= 365 and not is_log and _is_daily(table):
        return "weather"
    if has("durability", "wheel_microstrain", "stray_current", "reaction_n_cm3"):
        return "durability"
    if has("degradation", "strength"):
        return "degradation"
    is_line = table.shapes is not None and not table.shapes.are_points
    is_measured = is_line or (has("pipes", "length") and table.shapes is None)
    if (
        is_measured
        and has("pipes", "installed")
        and not is_log
        and not _has_a_date_a_row(table, logged)
    ):
        return "pipes"
    if logged or has("breaks", "year"):
        return "breaks"
    if has("holidays", "area"):
        return "holidays"
    lacks = "holds pipes, but no column of installation dates was found"
    why = (
        lacks
        if is_measured
        else "is not recognised as pipes, breaks, weather, cores, holiday sizes or links"
    )
    raise InputError(
        f"{table.name} {why}. Its columns are: {listing(table.headers, 30)}. Write its section by "
        "hand, from docs/study-file.md."
    )


def _is_daily(table: Table) -> bool:
    if all(column(table, "weather", name) for name in ("year", "month", "day")):
        return True
    if not (header := column(table, "weather", "date")):
        return False
    times = table.dates(header, strict=False).readings[0].decimal_year.dropna().unique()
    return pd.Series(times).sort_values().diff().quantile(0.9) < 1.5 / 365


def _has_a_date_a_row(table: Table, logged: str) -> bool:
    """A log's dates are recent and spread out. An inventory's last edits are not."""
    if (
        not logged
        or re.search("creat", headers.key(logged))
        or logged == column(table, "pipes", "installed")
    ):
        return False
    dates = table.dates(logged, strict=False).readings[0]
    is_spread = dates.stamp.nunique() > 0.5 * min(len(table.index), 2000)
    return bool(
        is_spread and dates.year.count() > 0.9 * len(table.index) and dates.year.median() > 1990
    )


def unit(
    table: Table, kind: str, name: str, header: str, imperial: bool = False
) -> tuple[str, str]:
    """A unit, and the reason for it."""
    like = FIELDS[kind][name].unit or ""
    if evident := table.evident_unit(header, like):
        return evident, "from the header"
    values = pd.to_numeric(
        table.text(header).str.replace(",", ".").str.extract(r"(-?[\d.]+)")[0], errors="coerce"
    )
    typical = float(values[values != 0].median())
    if name == "length" and kind == "pipes":
        if (ratio := table.over_geometry(values)) and (near := units.nearest(1 / ratio, "km")):
            return near, "from the geometry"
        guess = ("mi" if imperial else "km") if typical < 1.5 else ("ft" if imperial else "m")
    elif name == "diameter":
        guess = "in" if typical < 40 else "mm"
    elif name in weather_days.TEMPERATURES:
        in_tenths = not values.quantile([0.05, 0.95]).between(-60, 125).all()
        guess = "tenths C" if in_tenths else "F" if typical > 33 else "C"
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
        h for h in table.headers if _FILTERS.search(headers.key(h)) and table.headers.count(h) == 1
    ]
    counted = {header: table.text(header).value_counts() for header in likely}
    return {header: values for header, values in counted.items() if 2 <= len(values) <= 10}


def grouping(table: Table, year: str) -> str | None:
    """The column that tells apart the rows of one year, in a table of counts."""
    years = table.text(year)[table.used].to_frame("year")
    if not years.duplicated().any():
        return None
    by_size = sorted(counts.label_columns(table), key=lambda header: table.text(header).nunique())
    return next(
        (h for h in by_size if not years.assign(group=table.text(h)).duplicated().any()), None
    )
