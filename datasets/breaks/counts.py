"""How many breaks each row of a break file stands for."""

import re

import pandas as pd

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, Setting, Text, listing
from pipefit.datasets.intake import headers, labels
from pipefit.datasets.intake.table import Table

_EVENT = "break|brk|burst|failure|leak|repair|incident|rotura|aver[ií]a|rupture|casse|fuite"
_EVENTS = f"(?:{_EVENT})s|bris|(?:rohr)?br(?:ü|ue)che|sch(?:ä|ae)den"
_AMOUNT = "count|cnt|total|tally|qty|quantity|anzahl"
_NUMBER = "number|num|no|nr|nb|n|nombre|n[uú]mero"
_FILLER = (
    "of|de|der|the|all|water|mains?|pipes?|monthly|yearly|annual|(?:per|by|in|this)(?:month|year)"
    "|reported|recorded|performed|completed"
)
_ONLY_SUCH_WORDS = re.compile(f"(?:{_EVENTS}|{_EVENT}|{_AMOUNT}|{_NUMBER}|{_FILLER})+")
_HOW_MANY = re.compile(f"{_EVENTS}|{_AMOUNT}|^(?:{_NUMBER}).*(?:{_EVENT})|^(?:n|number|nombre)$")
_QUALIFIED = re.compile(f"(?i)(?:{_EVENTS}|(?:{_EVENT}).*(?:{_AMOUNT}))(?![^\\W\\d_])")
_OTHER = re.compile(
    "id$|code|type|cause|status|date|cost|rate|per|km|mile|prev|prior|past|cum|service|valve|hydrant"
)
_JOBS = "events?|cases|calls?|callouts?|jobs|orders|faults?|occurrences?|interventions?"
_MOST_GROUPS, _FULL_GRID = 30, 0.8
SETTLED_BY = 'Set `absent_years` to "zero" or "unrecorded" to settle it.'


class UnnamedCountsError(InputError):
    """A table holds counts, and no header says which are of breaks."""

    def __init__(self, problem: Text, likeliest: str = "", advice: Text = "") -> None:
        super().__init__(problem, advice=advice)
        self.likeliest = likeliest


def is_of_breaks(key: str) -> bool:
    return bool(_ONLY_SUCH_WORDS.fullmatch(key))


def names_breaks(header: str) -> bool:
    return is_of_breaks(headers.key(header)) or bool(_QUALIFIED.search(header))


def names_jobs(header: str) -> bool:
    """Whether a header names jobs or events, which may well be breaks."""
    return headers.has_word(header, _JOBS)


def is_measure(header: str) -> bool:
    """Whether a header names a measure, such as a cost or a length, and not a count."""
    measures = r"(?i)(?:\b|_)(?:id|code|costs?|rate|per|km|miles?|length|cum\w*|index)(?:\b|_)"
    return bool(re.search(measures, header))


def group_named(header: str) -> str:
    """The group in a header: `CI` of `CI breaks` or `No. of breaks (CI)`."""
    words = re.findall(r"[^\s_()\[\]:]+", header)
    return " ".join(word for word in words if len(word) == 1 or not is_of_breaks(headers.key(word)))


def column(table: Table, others: list[str]) -> str | None:
    """The header of the counts, if there is one. `others` are columns with another use.

    A header such as `No. of main breaks` says that and no more, and is believed. One such as
    `CI breaks` is believed only where the rows have no dates of their own.
    """
    if table.has("breaks"):
        return table.require("breaks")
    used = {table.header(name) for name in [*table.fields, *others]}
    free = {h: headers.key(h) for h in table.single_headers if h not in used}
    plain = [h for h, key in free.items() if is_of_breaks(key) and _HOW_MANY.search(key)]
    qualified = [h for h, key in free.items() if _QUALIFIED.search(h) and not _OTHER.search(key)]
    plain = [h for h in plain if holds_counts(table, h)]
    likely = plain or [h for h in qualified if holds_counts(table, h)]
    if len(likely) == 1 and (plain or not table.has("date")):
        return likely[0]
    if _has_a_row_a_period(table) and (
        whole := likely or [h for h in free if holds_counts(table, h)]
    ):
        raise _unnamed(table, whole, is_grouped=bool(others))
    if likely:
        table.warn(
            f"each row counts as one break. If one of {listing(likely)} holds counts, name it as "
            "`breaks` in `columns`."
        )
    return None


def _unnamed(table: Table, among: list[str], is_grouped: bool) -> UnnamedCountsError:
    group = None if table.has("month") else grouping(table, "year")

    def changes(header: str) -> float:
        """The share of rows that differ from the one above: high for breaks, low for pumps."""
        cells = table.peek(header)
        above = (cells.groupby(table.peek(group)) if group else cells).shift()
        return (cells != above)[above.notna()].mean()

    best = max(among, key=lambda h: (names_jobs(h), not is_measure(h), round(changes(h), 1)))
    naming = Setting("breaks", "columns", {"breaks": best})
    advice = f"Say which of {listing(among)} does, with " + naming + "."
    if group and not is_grouped:
        advice += " Set " + Setting(key="group_by", value=[group]) + " too."
    elif len(among) > 1 and not (group or table.has("month")):
        by_column = Setting(key="group_by", value=["group"])
        advice += " If each column is the breaks of one group, set " + by_column + " instead."
    problem = f"{table.name} has one row for each period, so it seems to hold counts."
    return UnnamedCountsError(problem, best if changes(best) > 0 else "", advice)


def grouping(table: Table, year: str) -> str | None:
    """The column that tells apart the rows of one year, in a table of counts."""
    years = table.text(year)[table.used].to_frame("year")
    if not years.duplicated().any():
        return None
    sizes = {header: table.peek(header).nunique() for header in table.single_headers}
    most = min(max(_MOST_GROUPS, len(years) / 2), limits.GROUPS)
    telling = [
        header
        for header, size in sizes.items()
        if size <= most and not years.assign(group=table.peek(header)).duplicated().any()
    ]
    # A town's name is a better label than its number of pumps, which may tell towns apart too.
    return min(telling, key=lambda h: (sizes[h], holds_counts(table, h)), default=None)


def holds_counts(table: Table, header: str) -> bool:
    text = table.peek(header)[table.used]
    text = text[~labels.is_unknown(text)]
    whole = r"(?:\d{1,3}(?:[, .]\d{3})?|\d{4})(?:[.,]00?)?|\d(?:[.,]\d+)?[eE]\+?0?[0-3]"
    return len(text) > 0 and text.str.fullmatch(whole).mean() > 0.9


def _has_a_row_a_period(table: Table) -> bool:
    """Whether each group has one row for each year or month, as a log never does."""
    parts = [name for name in ("year", "month") if table.has(name)]
    if table.has("date") or table.has("pipe") or not parts:
        return False
    rows = pd.DataFrame({name: table.text(name) for name in parts})[table.used]
    if not rows.duplicated().any() and parts == ["year"]:
        return len(rows) >= 4
    if parts == ["year"] and (group := grouping(table, "year")):
        # Groups may have joined the table in different years.
        years = table.dates("year", strict=False).readings[0].year.groupby(table.peek(group))
        spanned = (years.max() - years.min() + 1).sum()
        if len(rows) >= max(12, 3 * years.ngroups, _FULL_GRID * spanned):
            return True
    grids = [rows, *(rows.assign(group=table.peek(header)) for header in label_columns(table))]
    return len(rows) >= 12 and any(
        not grid.duplicated().any() and len(grid) >= _FULL_GRID * grid.nunique().prod()
        for grid in grids
    )


def label_columns(table: Table) -> list[str]:
    """The columns with few enough values to name groups."""
    return [
        header
        for header in table.single_headers
        if 1 < table.peek(header).nunique() <= _MOST_GROUPS
    ]


def of_rows(table: Table, pipe: pd.Series, has_days: bool) -> pd.Series:
    """How many breaks each row of a log stands for. A running tally counts as one a row."""
    ones = pd.Series(1, table.index)
    if not table.has("breaks"):
        return ones
    count, header = table.numbers("breaks"), table.require("breaks")
    problem = "is not a count. Give whole numbers of breaks."
    table.refuse((count < 0) | (count % 1 > 0) | (count > 100_000), "breaks", problem)
    if (count.dropna() == 1).all():
        return ones
    if has_days and "breaks" not in table.source.columns:
        several = (count > 1) & table.used
        by_pipe = count[table.used].groupby(pipe)
        rows = by_pipe.transform("size").reindex(table.index)
        is_tally = (by_pipe.transform("max").reindex(table.index) >= rows) & (rows > 1)
        is_serial = (
            count[table.used].is_unique and table.used.sum() > 10 and count.max() < 2 * len(count)
        )
        if is_serial or (several.any() and (is_tally & (count <= rows + 2))[several].mean() > 0.8):
            table.warn(
                f"{header} looks like a running tally, so each row counts as one break. If it "
                "holds each row's own count, name it as `breaks` in `columns`."
            )
            return ones
        table.warn(
            f"each row counts as many breaks as its {header} says. Confirm it in `columns`, or "
            "drop that column if it means something else."
        )
    elif not table.is_supplied("breaks"):
        table.note(f"Each row counts as many breaks as its {header} says.")
    table.set_aside(count.isna(), "no count")
    return count.fillna(0).astype(int)
