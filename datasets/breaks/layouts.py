"""Tables of breaks that run across the page: by year, by quarter or month, or by material."""

import re
from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from pipefit.datasets.breaks import counts
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import dates, headers, labels, summaries
from pipefit.datasets.intake.table import Table

_PERIOD = r"(?:(?<!\d)(?:19|20)\d\d(?:[/–-]\d\d(?:\d\d)?|\W?Q[1-4])?|\b[Ff][Yy] ?\d\d)(?!\d)"
_REMARK = r"(?i)\b(?:est(?:imated?)?|prov(?:isional)?|prelim(?:inary)?|revised|actual|final)\b"
_QUARTER = (
    r"(?:q|qtr|quarter|t|trim|trimestre|quartal|kwartaal)[1-4]|winter|spring|summer|autumn|fall"
    r"|(?:[1-4](?:st|nd|rd|th|er|e|[eè]me|[oº])?|first|second|third|fourth)"
    r"(?:q|qtr|quarter|t|trim|trimestre|quartal|kwartaal)"
)
_MORE_MATERIALS = (
    r"others?|unk(?:nown)?|misc|gi|galv\w*|grp|pccp|conc\w*|rc|mdpe|[um]?pvc\w?|cip|dip|si|spuniron"
    r"|lead|plastic|iron|stl|ggg?|az|guss|grauguss|stahl|fonte\w*|acier|pehd|amiante\w*|autres?"
    r"|sonstige|fundici[oó]n\w*|fibrocemento|acero|pead|otros"
)
_SELDOM = 3
"""Where cells hold fewer breaks than this, a blank may well be a zero."""


def into_rows(source: BreakSource, has_inventory: bool, table: Table) -> None:
    """Leave a table that has a row for each count, or that had one already."""
    if table.has("date"):
        return
    if table.has("year") and table.has("quarter") and not table.has("month"):
        number = table.text("quarter").str.extract(r"(?<!\d)([1-4])(?!\d)")[0].astype(float)
        table.supply("month", (3 * number - 1).astype("Int64"))
    if "breaks" in source.columns:
        return
    if not table.has("year"):
        if periods := period_columns(table):
            _of_periods(table, source, periods, has_inventory)
    elif parts := _parts_of_a_year(table):
        _of_parts(table, source, parts)
    elif not (has_inventory or table.has("month") or table.has("pipe")):
        _of_groups(table, source)


def _counted_columns(table: Table) -> list[str]:
    """The unclaimed columns that hold counts, or nothing at all."""
    return [
        header
        for header in table.unclaimed_headers
        if counts.holds_counts(table, header) or labels.is_unknown(table.text(header)).all()
    ]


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
    are_groups = not (has_inventory or table.has("pipe")) and not (
        table.groups(source.group_by).duplicated().any()
    )
    if not (are_groups or table.has("pipe")):
        unique = [header for header in rest if table.text(header).is_unique]
        named = [header for header in unique if re.search("id|no|num|ref", headers.key(header))]
        if has_inventory and not unique:
            raise InputError(
                f"{table.name} has a column for each year. Name its column of pipe ids, with "
                '`columns = { pipe = "..." }` in [breaks].'
            )
        if has_inventory:
            table.rename("pipe", (named or unique)[0])
            table.note(f"The column {(named or unique)[0]} was taken as the pipe.")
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
    elif cells.isna().any(axis=None) and cells.stack().median() >= _SELDOM:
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


def _parts_of_a_year(table: Table) -> list[str]:
    quarters, months = {}, {}
    for header in table.unclaimed_headers:
        name = counts.without_event(header)
        spanned = [dates.month_named(word) for word in re.findall(r"[^\W\d_]+", header)]
        if re.fullmatch(_QUARTER, name) or (len(spanned) == 2 and all(spanned)):
            quarters[name] = header
        elif month := dates.month_named(name):
            months[month] = header
    return [*months.values()] if len(months) == 12 else [*quarters.values()] * (len(quarters) == 4)


def _of_parts(table: Table, source: BreakSource, parts: list[str]) -> None:
    """A year with a part missing is unrecorded, unless the table leaves its zeros blank."""
    cells = pd.DataFrame({header: table.numbers(header) for header in parts})
    omits_zeros = not (cells == 0).any(axis=None) and cells.stack().median() < _SELDOM
    as_zero = source.absent_years == "zero" or (omits_zeros and source.absent_years is None)
    partial = cells.isna().any(axis=1) & cells.notna().any(axis=1)
    if partial.any() and source.absent_years is None:
        years = listing(table.text("year")[partial].unique())
        taken = "count as no breaks" if as_zero else "are taken as unrecorded, with their years"
        table.warn(f"the blank cells of {years} {taken}. {counts.SETTLED_BY}")
    total = cells.sum(axis=1, min_count=1 if as_zero else len(parts))
    table.supply("breaks", total.map("{:.12g}".format).where(total.notna()))
    table.note(f"Each year's breaks are the sum of {listing(parts, 4)}.")


def _of_groups(table: Table, source: BreakSource) -> None:
    """Materials are known by name. Other groups need a `group_by` that names no column."""
    if len(counted := _counted_columns(table)) < 2:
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
    if not absent:
        cells = pd.DataFrame({header: table.numbers(header) for header in groups})
        total = cells.sum(axis=1, min_count=1)
        if (gaps := cells.columns[cells.isna().any() & (cells.median() >= _SELDOM)]).size:
            table.warn(f"blank cells of {listing(gaps)} count as no breaks. Set `group_by`.")
        table.supply("breaks", total.map("{:.12g}".format).where(total.notna()))
        table.note(f'{listing(groups)} were added up. `group_by = ["material"]` keeps them apart.')
        return
    if table.has("length"):
        raise InputError(
            f"{table.name} has a column of breaks for each {absent[0]}, and only one of length. "
            "Remove that, and give each its own in [breaks] `length_km`; or remove `group_by`."
        )
    table.unfold(groups, absent[0], "breaks")
    table.pass_over(labels.is_unknown(table.text("breaks")))
    table.note(f"Each cell of {listing(groups)} was read as a row, with that {absent[0]}'s breaks.")


def are_parts_of_a_year(names: Iterable[str]) -> bool:
    keys = map(headers.key, names)
    return sum(bool(re.fullmatch(_QUARTER, key) or dates.month_named(key)) for key in keys) >= 4


def is_material(name: str) -> bool:
    return labels.is_material(name) or bool(re.fullmatch(_MORE_MATERIALS, headers.key(name)))


def _add_up(table: Table, parts: list[str], totals: list[str]) -> bool:
    whole = sum(table.numbers(header).fillna(0) for header in parts)
    return any((table.numbers(header) == whole).mean() > 0.9 for header in totals)
