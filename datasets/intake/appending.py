"""Put new records under a table that has been read, as if both had come in one file.

The old rows are those that were read then, whatever has become of their file.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError, suggest
from pipefit.datasets.intake import headers, numbers, raw, stacking, units
from pipefit.datasets.intake.columns import Columns
from pipefit.datasets.intake.raw import RawTable
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import Data, FileKeys, stated_keys, validated

_DATES = ("date", "tested", "installed")
_IDS = ("id", "pipe")
"""An id such as 12.345 is text, and its point parts no thousands."""
_WITH_A_COMMA = r"[<>≤≥]? ?-?(?:\d+|\d{1,3}(?:\.\d{3})+)(?:,\d+)?(?: ?[^\d.,]+2?)?"


@dataclass(frozen=True)
class Layout:
    """What an analysis asks of its table."""

    needed: Sequence[str]
    """The columns that new records must have, if the old ones had them."""
    count: str | None = None
    """The field that says how many records a row stands for. With no such column, it is one."""
    opener: Callable[[FileKeys], Table] | None = None
    """For a table that may need reshaping, or that may end in a total with no label."""

    def opened(self, source: FileKeys, like: Table) -> Table:
        if self.opener:
            return self.opener(source)
        return Table(source, like.section, like.fields, like.extra)


@dataclass(frozen=True)
class Appended:
    table: Table
    """The old rows and then the new, under the old headers."""
    is_new: pd.Series

    @property
    def shared_headers(self) -> list[str]:
        return [h for h in self.table.single_headers if h not in self.table.as_read.lacking]

    def without(self, reasons: pd.Series) -> FileKeys:
        """The source to read, less some rows, which its account lists with these reasons."""
        return self.table.source.holding(_without(self.table.as_read, reasons, self.table.name))


def append(fitted: Table, records: Data, layout: Layout) -> Appended:
    """New records are read as the old were, but for what a `Source` states of them."""
    old = layout.opened(fitted.source.holding(fitted.as_read), fitted)
    new = layout.opened(_source_of(records, fitted), fitted)
    renamed = _old_headers(old, new, layout)
    appended = _stacked(old, new, renamed, layout, [])
    if dates := [name for name in _DATES if _are_written_otherwise(name, old, new, appended.table)]:
        return _stacked(old, new, renamed, layout, dates)
    return appended


def _source_of(records: Data, fitted: Table) -> FileKeys:
    own = stated_keys(validated(FileKeys, records))
    if "file" not in own:
        raise InputError("The new records are a path, a frame or a `Source` that names one.")
    mapped = own.pop("columns", {})
    source = fitted.source.model_copy(update=own | {"columns": fitted.source.columns | mapped})
    found = Columns(source.holding(None), fitted.section, fitted.fields, fitted.extra)
    columns = {n: h for n, h in source.columns.items() if n in mapped or found.has(n)}
    found.source = source = source.model_copy(update={"columns": columns})
    for name in (name for name in source.keep if not found.has(name)):
        raise InputError(
            f"{found.name} has no column '{name}', by which `keep` chose the old rows.",
            advice="Add it. If every new row counts, give them as `Source(..., keep={})`.",
        )

    def holds(name: str) -> bool:
        """An old unit gives way to one that a new header names."""
        is_same_column = found.header(name) == fitted.header(name)
        return found.has(name) and (is_same_column or not found.evident_unit(name))

    inherited = {
        "units": {name: unit for name, unit in fitted.source.units.items() if holds(name)},
        "aliases": {name: each for name, each in fitted.source.aliases.items() if found.has(name)},
        "fill_down": [name for name in fitted.source.fill_down or [] if found.has(name)] or None,
    }
    return source.model_copy(update=inherited | own).holding(found.as_read)


def _old_headers(old: Table, new: Table, layout: Layout) -> dict[str, str]:
    """For each new column that holds a field, the header that it has in the old table."""
    renamed: dict[str, str] = {}
    for name in dict.fromkeys([*layout.needed, *old.fields, *old.extra, *old.source.keep]):
        ours, theirs = _header(old, name), _header(new, name)
        for period, other in (("date", "year"), ("year", "date")):  # Either will do for the other.
            if name == period and not (theirs or _header(old, other) or _header(new, "month")):
                theirs = _header(new, other)
        if ours and theirs:
            renamed.setdefault(theirs, ours)
        elif ours and name in layout.needed:
            naming = f'`Source(..., columns={{"{name}": "..."}})`'
            raise InputError(
                f"{new.name} has no column '{ours}', which the old records have.",
                advice=f"Add it, or name it with {naming}. {suggest(ours, new.headers)}",
            )
    return renamed


def _header(table: Table, name: str) -> str | None:
    """As `Table.contents` has it. None if there is no such column, or two."""
    try:
        return name if table.is_supplied(name) else table.header(name)
    except InputError:
        return None


def _stacked(
    old: Table, new: Table, renamed: dict[str, str], layout: Layout, dates: Sequence[str]
) -> Appended:
    keys: dict = {"file": [*old.source.pieces, *new.source.pieces], "fill_down": None}
    keys["aliases"] = {
        name: _joined(old.source.aliases.get(name, {}), new.source.aliases.get(name, {}))
        for name in old.source.aliases | new.source.aliases
    }
    for key in ("columns", "units"):
        keys[key] = {n: v for n, v in getattr(old.source, key).items() if not old.is_supplied(n)}
    if keeps_differ := old.source.keep != new.source.keep:
        keys["keep"] = {}
    with_commas = [table for table in (old, new) if _has_decimal_commas(table)]
    if marks_differ := len(with_commas) == 1:
        keys["decimal"] = None
    pieces = []
    for table in (old, new):
        contents = table.contents()
        cells = contents.cells.copy()
        if marks_differ and table in with_commas:
            ids = {_header(table, name) for name in _IDS if name in table.fields}
            for header in set(cells) - ids:
                cells[header] = _with_points(cells[header])
        for name in dates:
            cells[_header(table, name)] = _as_iso(table, name)
        if table is new:
            cells = _in_old_units(cells, old, new).rename(columns=renamed)
            contents = replace(contents, units={}, other_names={})
        if layout.count and (counted := _header(old, layout.count) or _header(new, layout.count)):
            cells = cells if counted in cells else cells.assign(**{counted: 1})
        reasons = table.reasons
        is_no_data = reasons.str.match("it is (a|the) total") | (reasons == stacking.REPEATED)
        reasons = reasons[is_no_data | (keeps_differ & reasons.str.contains("`keep`"))]
        contents = replace(contents, cells=cells, decimal="." if marks_differ else contents.decimal)
        pieces.append(_without(contents, reasons, table.name))
    contents = _one_under_the_other(pieces[0], pieces[1], old.name, new.name)
    table = layout.opened(old.source.model_copy(update=keys).holding(contents), old)
    return Appended(
        table, pd.Series(np.arange(len(table.index)) >= len(pieces[0].cells), table.index)
    )


def _one_under_the_other(old: RawTable, new: RawTable, old_name: str, new_name: str) -> RawTable:
    assert old.left_out is not None and new.left_out is not None
    taken, mark, number = {old_name, *old.places("").file, *old.left_out.file}, "", 0
    while taken & {name + mark for name in [new_name, *new.places("").file]}:
        number += 1
        mark = " (new)" if number == 1 else f" (new, {number})"
    origin, left_out = (
        rows.assign(file=rows.file + mark) for rows in (new.places(""), new.left_out)
    )
    pieces = {old_name: old, new_name + mark: replace(new, origin=origin)}
    whole = stacking.stack(pieces, headers.key)
    # Surveyed lines are named by their rows, so the old rows keep their numbers.
    index = whole.cells.index + old.cells.index[0]
    return replace(
        whole,
        cells=whole.cells.set_axis(index),
        origin=whole.places("").set_axis(index),
        left_out=pd.concat([old.left_out, left_out], ignore_index=True),
    )


def _without(contents: RawTable, reasons: pd.Series, name: str) -> RawTable:
    places, kept = contents.places(name), ~contents.cells.index.isin(reasons.index)
    left_out = places.loc[reasons.index].assign(reason=reasons).astype({"file": "str"})
    shapes, files = contents.shapes, set(places.file[kept])
    gone = set(places.file) - files
    return replace(
        contents,
        cells=contents.cells[kept],
        origin=places[kept],
        shapes=shapes and replace(shapes, wkb=shapes.wkb[kept]),
        lacking={h: names for h, names in contents.lacking.items() if not gone >= set(names)},
        left_out=pd.concat([contents.left_out, left_out], ignore_index=True),
    )


def _joined(old: dict[str, list], new: dict[str, list]) -> dict[str, list]:
    return {label: [*dict.fromkeys(old.get(label, []) + new.get(label, []))] for label in old | new}


def _has_decimal_commas(table: Table) -> bool:
    if table.source.decimal:
        return table.source.decimal == ","
    read = {_header(table, name) for name in [*table.fields, *table.extra]} & set(table.headers)
    marks = {numbers.evident_mark(table.peek(str(header))) for header in read} - {None}
    return marks == {","} or (not marks and table.as_read.decimal == ",")


def _with_points(column: pd.Series) -> pd.Series:
    """Numbers with a decimal comma, rewritten with a point."""
    if column.dtype.kind != "O":
        return column
    rewritten = column.str.replace(".", "").str.replace(",", ".")
    return column.mask(column.str.fullmatch(_WITH_A_COMMA), rewritten)


def _in_old_units(cells: pd.DataFrame, old: Table, new: Table) -> pd.DataFrame:
    for name, field in old.fields.items():
        ours, theirs = _header(old, name), _header(new, name)
        if not (field.unit and ours and theirs):
            continue
        said = [
            (t.source.units.get(name), t.evident_unit(name), t.is_supplied(name))
            for t in (old, new)
        ]
        if said[0] != said[1] and units.standard(old.unit(name)) != units.standard(new.unit(name)):
            values, side = new.censored(name)
            text = units.convert(values, field.unit, old.unit(name)).map("{:.12g}".format)
            cells[theirs] = (side.map({-1: "<", 0: "", 1: ">"}) + text).where(values.notna(), "")
    return cells


def _are_written_otherwise(name: str, old: Table, new: Table, both: Table) -> bool:
    """Whether a column of dates cannot be read by one rule in both tables."""
    if name not in old.fields or not (_header(old, name) and _header(new, name)):
        return False
    orders = [(table.source.day_first, table.source.year_first) for table in (old, new)]
    column = both.dates(name, strict=False)
    return orders[0] != orders[1] or column.conflict or column.readings[0].unreadable.any()


def _as_iso(table: Table, name: str) -> pd.Series:
    """Each date as far as it is known. A cell that is no date stays as it is."""
    column = table.dates(name, strict=False)
    if len(column.readings) > 1:
        raise table.ask_day_order(name, column)
    dates = column.readings[0]
    text = raw.as_typed(dates.year)
    for part in (dates.month, dates.day):
        text = text + ("-" + part.astype("str").str.zfill(2)).where(part > 0, "")
    return text.where(dates.year.notna(), table.typed(name))
