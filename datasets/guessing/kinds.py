"""Guess what each export, or each sheet of one, holds."""

import re
from contextlib import suppress
from itertools import permutations
from pathlib import Path

import pandas as pd
from python_calamine import CalamineError

from pipefit.datasets.breaks import layouts, weather_days, weather_elements
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.guessing import joining
from pipefit.datasets.guessing.columns import BROKE, column, opened
from pipefit.datasets.intake import headers, workbook
from pipefit.datasets.intake.table import Table


def sort(paths: list[Path]) -> dict[str, Table]:
    """Each kind's files as one table. Files of one kind must have like columns, bar weather."""
    tables = [table for path in paths for table in _tables_in(path)]
    kinds = _with_pipes_and_breaks_apart({table: _kind_of(table) for table in tables})
    by_kind: dict[str, list[Table]] = {}
    for path in dict.fromkeys(paths):
        own = sorted((t for t in tables if t.source.file == path), key=lambda t: len(t.index))
        # Of a workbook's tables of one kind, the shorter ones sum up the longest.
        if not (longest := {kind: table for table in own if (kind := kinds[table])}):
            raise _unrecognised(own[-1])
        for kind, table in longest.items():
            by_kind.setdefault(kind, []).append(table)
    for kind, (first, *others) in by_kind.items():
        if unlike := [other for other in others if kind != "weather" and not _alike(first, other)]:
            raise InputError(
                f"{first.name} and {unlike[0].name} both look like {kind}, and their columns "
                "differ. If one lists pipes, no column of installation dates was found in it: "
                "head that column `installed`."
            )
    if "breaks" not in by_kind and any(map(layouts.period_columns, by_kind.get("pipes", []))):
        by_kind["breaks"] = by_kind["pipes"]  # An inventory with each year's breaks beside it.
    return {kind: _stacked(same) for kind, same in by_kind.items()}


def _stacked(tables: list[Table]) -> Table:
    first, *others = tables
    sheet = first.source.sheet if all(t.sheets == first.sheets for t in others) else None
    return opened([table.source.file for table in tables], sheet) if others else first


def _alike(one: Table, other: Table) -> bool:
    ours, theirs = ({*map(headers.key, table.headers)} for table in (one, other))
    return len(ours & theirs) > len(ours | theirs) / 2


def _tables_in(path: Path) -> list[Table]:
    """A file's one table, or one for each set of like sheets in a workbook."""
    sets: list[list[Table]] = []
    with suppress(OSError, CalamineError):  # Opening it as a whole will say what is wrong.
        if len(sheets := workbook.sheets_of_data(path)) < 2:
            sheets = []
        for sheet in sheets:
            with suppress(InputError):  # Notes and the like.
                table = opened([path], sheet)
                if like := next((own for own in sets if _alike(own[0], table)), None):
                    like.append(table)
                else:
                    sets.append([table])
    if len(sets) < 2:
        return [opened([path])]
    return [opened([path], [t.sheets[0] for t in own]) if own[1:] else own[0] for own in sets]


def _with_pipes_and_breaks_apart(kinds: dict[Table, str | None]) -> dict[Table, str | None]:
    """Tell the inventory from the log by their ids, where their headers do not tell."""
    if {"pipes", "breaks"} <= set(kinds.values()):
        return kinds
    network = [table for table, kind in kinds.items() if kind in ("pipes", "breaks", None)]
    unlike = [t for i, t in enumerate(network) if not any(_alike(t, o) for o in network[:i])]
    matched: dict[tuple[Table, Table], float] = {}
    for log, stock in permutations(unlike, 2):
        is_line = stock.shapes is not None and not stock.shapes.are_points
        is_dated = column(log, "breaks", "date") or column(log, "breaks", "year")
        if (
            (is_dated or layouts.period_columns(log))
            and column(stock, "pipes", "installed")
            and (is_line or column(stock, "pipes", "length"))
            and ((keys := joining.keys(log, stock)) or is_line)
        ):
            matched[log, stock] = is_line + (keys[0].matched if keys else 0)
    if not matched:
        return kinds
    pair = zip(max(matched, key=matched.__getitem__), ("breaks", "pipes"), strict=True)
    return kinds | {table: kind for one, kind in pair for table in network if _alike(table, one)}


def _kind_of(table: Table) -> str | None:
    def has(kind: str, *names: str) -> bool:
        return any(column(table, kind, name, by_contents=False) for name in names)

    logged = column(table, "breaks", "date", by_contents=False) or ""
    is_log = re.search(BROKE, headers.key(logged))
    measured = has("weather", *weather_days.TEMPERATURES, "precipitation")
    if measured and len(table.index) >= 365 and not is_log and _is_daily(table):
        return "weather"
    if weather_elements.header_of(table) or (not is_log and weather_days.wide_columns(table)):
        return "weather"
    if has("durability", "wheel_microstrain", "stray_current", "reaction_n_cm3"):
        return "durability"
    if has("degradation", "strength"):
        return "degradation"
    is_line = table.shapes is not None and not table.shapes.are_points
    is_measured = is_line or (has("pipes", "length") and table.shapes is None)
    if is_measured and has("pipes", "installed") and not is_log:
        dated = logged if logged or is_line else column(table, "breaks", "date")
        if not (dated and _has_a_date_a_row(table, dated)):
            return "pipes"
    if logged or has("breaks", "year") or layouts.period_columns(table):
        return "breaks"
    if has("holidays", "area"):
        return "holidays"
    is_dated = any(column(table, "breaks", name) for name in ("date", "year"))
    return "breaks" if is_dated and not is_line else None


def _unrecognised(table: Table) -> InputError:
    why = "is not recognised as pipes, breaks, weather, cores, holiday sizes or links"
    if column(table, "pipes", "length", by_contents=False) or table.shapes:
        why = "holds pipes, but no column of installation dates was found"
    sheets = f", in the sheet {listing(table.sheets)}," if table.sheets else ""
    return InputError(
        f"{table.name}{sheets} {why}. Its columns are: {listing(table.headers, 30)}. Write its "
        "section by hand, from docs/study-file.md."
    )


def _is_daily(table: Table) -> bool:
    if all(column(table, "weather", name) for name in ("year", "month", "day")):
        return True
    if not (header := column(table, "weather", "date")):
        return False
    times = table.dates(header, strict=False).readings[0].decimal_year.dropna().unique()
    return pd.Series(times).sort_values().diff().quantile(0.9) < 1.5 / 365


def _has_a_date_a_row(table: Table, logged: str) -> bool:
    """Whether a column's dates are recent and spread out, as a log's are and edits' are not."""
    installed = column(table, "pipes", "installed", by_contents=False)
    if "creat" in headers.key(logged) or logged == installed:
        return False
    dates = table.dates(logged, strict=False).readings[0]
    is_spread = dates.stamp.nunique() > 0.5 * min(len(table.index), 2000)
    is_filled = dates.year.count() > 0.9 * len(table.index)
    return bool(is_spread and is_filled and dates.year.median() > 1990)
