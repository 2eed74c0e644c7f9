"""Tables of breaks that run across the page: by year, by quarter or month, or by material."""

import re
from collections import defaultdict

import pandas as pd

from pipefit.datasets.breaks import blanked, counts, lengths, seasons
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.datasets.intake import headers, labels, summaries
from pipefit.datasets.intake.table import Table

_PERIOD = r"(?:(?<!\d)(?:19|20)\d\d(?:[/–-]\d\d(?:\d\d)?|\W?Q[1-4])?|\b[Ff][Yy] ?\d\d)(?!\d)"
_REMARK = r"(?i)\b(?:est(?:imated?)?|prov(?:isional)?|prelim(?:inary)?|revised|actual|final)\b"
_MORE_MATERIALS = (
    r"others?|unk(?:nown)?|misc|gi|galv\w*|grp|pccp|conc\w*|rc|mdpe|[um]?pvc\w?|cip|dip|si|spuniron"
    r"|lead|plastic|iron|stl|ggg?|az|guss|grauguss|stahl|fonte\w*|acier|pehd|amiante\w*|autres?"
    r"|sonstige|fundici[oó]n\w*|fibrocemento|acero|pead|otros"
)


def into_rows(source: BreakSource, has_inventory: bool, table: Table) -> None:
    """Reshape a wide table to have a row for each count. Any other table is left as it is."""
    if when := table.header("date") or table.header("year"):
        blanked.fill_down(table, when)
    if table.has("date"):
        return
    if table.has("year") and table.has("quarter") and not table.has("month"):
        number = seasons.quarter_numbers(table.text("quarter"))
        table.supply("month", (3 * number - 1).astype("Int64"))
    if "breaks" in source.columns:
        return
    if not table.has("year"):
        if periods := period_columns(table):
            _of_periods(table, source, periods, has_inventory)
    elif (parts := seasons.among(table.unclaimed_headers)) and (
        # Districts may be numbered I to IV too, which a `group_by` that is no column says.
        "II" not in parts or all(map(table.has, source.group_by))
    ):
        cells = pd.DataFrame({header: table.numbers(header) for header in parts})
        table.supply("breaks", seasons.totals(table, source, cells, table.text("year")))
        table.note(f"Each year's breaks are the sum of {listing(parts, 4)}.")
    elif not (has_inventory or table.has("month") or table.has("pipe")):
        _of_groups(table, source)


def period_columns(table: Table) -> dict[str, str]:
    """Headers such as 2019, `FY2019/20` or `breaks_2019` that differ only in their period."""
    families: dict[str, dict[str, str]] = defaultdict(dict)
    for header in table.single_headers:
        if len(found := re.findall(_PERIOD, header)) == 1:
            rest = re.sub(_PERIOD + r"(?:\.0$|-01(?: 00:00:00)?$)?", "", header)
            period = re.sub(r"(?i)^FY ?", "FY19" if found[0][-2:] >= "70" else "FY20", found[0])
            families[headers.key(re.sub(_REMARK, "", rest))][header] = period
    likely = [
        family
        for rest, family in families.items()
        if len(family) > 1 and (re.fullmatch("x|y|yr|year|fy|", rest) or counts.is_of_breaks(rest))
    ]
    if len(likely) > 1:
        examples = listing(next(iter(family)) for family in likely)
        raise InputError(
            f"{table.name} has several sets of columns by year ({examples}). Keep only that of the "
            "breaks."
        )
    if likely and len(set(likely[0].values())) < len(likely[0]):
        twice = pd.Series(likely[0]).duplicated(keep=False)
        raise InputError(
            f"{table.name} has several columns for one period ({listing(twice.index[twice])}). "
            "Keep one."
        )
    return likely[0] if likely else {}


def names_a_period(header: str) -> bool:
    return bool(re.search(_PERIOD, header))


def _of_periods(
    table: Table, source: BreakSource, periods: dict[str, str], has_inventory: bool
) -> None:
    rest = [header for header in table.single_headers if header not in periods]
    if unread := [h for h in rest if names_a_period(h) and counts.holds_counts(table, h)]:
        table.note(f"{listing(unread)} were not read as breaks.")
    by_pipe = has_inventory or table.has("pipe")
    parts = None if by_pipe or source.keep else seasons.column(table)
    if parts and parts not in map(table.header, source.group_by):
        _of_parts_by_period(table, source, periods, parts)
        return
    are_groups = not (by_pipe or table.groups(source.group_by).duplicated().any())
    if not (are_groups or table.has("pipe")):
        unique = [header for header in rest if table.text(header).is_unique]
        named = [header for header in unique if re.search("id|no|num|ref", headers.key(header))]
        if has_inventory and not unique:
            naming = Setting("breaks", "columns", {"pipe": "..."})
            advice = "Name its column of pipe ids, with " + naming + "."
            raise InputError(f"{table.name} has a column for each year.", advice=advice)
        if has_inventory:
            table.guess("pipe", (named or unique)[0])
        else:  # Like pipes, the rows are then added up.
            table.supply("pipe", pd.Series(range(len(table.index)), table.index))
    table.note(f"Each cell of {listing(periods, 3)} was read as a row, with that period's breaks.")
    if not any(table.text(header).str.contains(r"\d").any() for header in periods):
        raise InputError(
            f"{table.name} has a column for each year, and no number in any. Give each cell its "
            "count of breaks."
        )
    if are_groups:
        table.unfold(periods, "date", "breaks")
        table.pass_over(labels.is_unknown(table.text("breaks")))
        return
    cells = pd.DataFrame({header: table.numbers(header) for header in periods})
    if len(unrecorded := cells.columns[cells.isna().all()]):
        table.warn(f"{listing(unrecorded)} are blank. If they were not kept, set `skip_years`.")
    elif cells.isna().any(axis=None) and cells.stack().median() >= seasons.SELDOM:
        table.warn(
            f"blank cells in {listing(cells.columns[cells.isna().any()])} count as no breaks. If "
            "they were not recorded, list those years in `skip_years`."
        )
    table.unfold(periods, "date", "breaks")
    count = table.numbers("breaks", strict=False)
    # One zero for each period shows that it was recorded.
    is_repeat = table.text("date").where(count == 0).duplicated() & (count == 0)
    table.pass_over(count.isna() | is_repeat)
    table.note("Its blank cells and its zeros count as no break.")


def _of_parts_by_period(
    table: Table, source: BreakSource, periods: dict[str, str], parts: str
) -> None:
    """Add up a table with a row for each month or quarter, and a column for each year."""
    table.unfold(periods, "date", "breaks")
    for name in ("month", "quarter"):
        if table.has(name):
            table.column(name)  # It may be mapped, and this is its use.
    year, group = table.text("date"), table.groups(source.group_by)
    part, is_data = table.peek(parts), ~table.summing
    by_cell = table.numbers("breaks")[is_data].groupby([group, year, part])
    cells = by_cell.sum(min_count=1).unstack()[part[is_data].unique()]
    total = seasons.totals(table, source, cells, cells.index.to_frame().iloc[:, 1])
    rows = pd.MultiIndex.from_arrays([group, year])
    table.supply("breaks", total.reindex(rows).set_axis(table.index))
    table.pass_over(pd.concat([group, year, is_data], axis=1).duplicated())
    table.note(f"Each of {listing(periods, 3)} was read as one row, with the sum over {parts}.")


def _of_groups(table: Table, source: BreakSource) -> None:
    """Read a column for each group: materials, or others if `group_by` names no column."""
    measured = lengths.of_groups(table)
    counted = [
        header
        for header in table.unclaimed_headers
        if counts.holds_counts(table, header) or labels.is_unknown(table.text(header)).all()
    ]
    if len(counted := [header for header in counted if header not in measured]) < 2:
        return
    totals = [
        header for header in counted if summaries.is_total(header) or not counts.group_named(header)
    ]
    names = {header: counts.group_named(header) for header in counted if header not in totals}
    absent = [name for name in source.group_by if not table.has(name)]
    if not absent and (totals or table.has("breaks")):
        return
    groups = {header: name for header, name in names.items() if is_material(name)}
    are_materials = len(groups) > 1
    totals += [table.require("breaks")] if table.has("breaks") else []
    parts = {header: name for header, name in names.items() if not counts.is_measure(header)}
    if absent and (_add_up(table, list(parts), totals) or not (are_materials or totals)):
        groups = parts
    if len(groups) < 2 or len(absent) > 1 or table.text("year").duplicated().mean() > 0.5:
        return
    if left := [header for header in names if header not in groups]:
        table.warn(f"{listing(left)} were not read as breaks. Head any that are as materials.")
    km = lengths.paired(table, groups)
    if not absent:
        cells = pd.DataFrame({header: table.numbers(header) for header in groups})
        if km:  # A blank length is zero only where that material has no breaks.
            each = pd.concat(km, axis=1, keys=list(groups))
            each = each.mask(each.isna() & ~(cells > 0), 0)
            table.supply("length", each.sum(axis=1, skipna=False))
        if (gaps := cells.columns[cells.isna().any() & (cells.median() >= seasons.SELDOM)]).size:
            table.warn(f"blank cells of {listing(gaps)} count as no breaks. Set `group_by`.")
        table.supply("breaks", cells.sum(axis=1, min_count=1))
        table.note(f'{listing(groups)} were added up. `group_by = ["material"]` keeps them apart.')
        return
    if not km and table.has("length"):
        length_km = Setting("breaks", "length_km")
        raise InputError(
            f"{table.name} has a column of breaks for each {absent[0]}, and only one of length.",
            advice="Remove that, and give each its own in " + length_km + "; or remove `group_by`.",
        )
    table.unfold(groups, absent[0], "breaks", {"length": km} if km else None)
    table.pass_over(labels.is_unknown(table.text("breaks")))
    table.note(f"Each cell of {listing(groups)} was read as a row, with that {absent[0]}'s breaks.")


def is_material(name: str) -> bool:
    return labels.is_material(name) or bool(re.fullmatch(_MORE_MATERIALS, headers.key(name)))


def _add_up(table: Table, parts: list[str], totals: list[str]) -> bool:
    whole = sum(table.numbers(header).fillna(0) for header in parts)
    return any((table.numbers(header) == whole).mean() > 0.9 for header in totals)
