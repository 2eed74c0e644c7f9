"""How many breaks each row of a break file stands for."""

import re

import pandas as pd

from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import headers, labels
from pipefit.datasets.intake.table import Table

_COUNTED = re.compile(
    "break|burst|failure|leak|repair|incident|count$|^count(?![yr])|^number$|^n$|^total|qty|quantity"
    "|rotur|avería|ruptur|^bris|casse|fuite|br[uü]ch|schäden|anzahl|nombre"
)
_OTHER = re.compile(
    "id$|(?<!^)(?:no|nr|num|number)$|code|ref|type|cause|year|month|day|date|time|hour|cost|price|length"
    "|size|diam|depth|age$|rate|per|prev|prior|past|cum|customer|service|valve|categ|status|prior"
)


def column(table: Table, others: list[str]) -> str | None:
    """The header of the counts, if there is one. `others` are columns with another use."""
    if table.has("breaks"):
        return table.require("breaks")
    known = {table.header(name) for name in [*table.fields, *others]}
    free = [h for h in table.headers if h not in known and table.headers.count(h) == 1]
    named = [h for h in free if _COUNTED.search(key := headers.key(h)) and not _OTHER.search(key)]
    if not named and not _has_a_row_a_year(table):
        return None
    whole = [header for header in named or free if _holds_counts(table, header)]
    if len(whole) == 1 and named:
        return whole[0]
    if whole and _has_a_row_a_year(table):
        raise InputError(
            f"{table.name} has one row a year, so it seems to hold counts. Say which of "
            f'{listing(whole)} does, with `columns = {{ breaks = "{whole[0]}" }}` in [breaks].'
        )
    if whole:
        table.warn(
            f"each row counts as one break. If one of {listing(whole)} holds counts, name it as "
            "`breaks` in `columns`."
        )
    return None


def _holds_counts(table: Table, header: str) -> bool:
    text = table.text(header)[table.used]
    text = text[~labels.is_unknown(text)]
    return len(text) > 0 and text.str.fullmatch(r"\d{1,3}(?:[, .]\d{3})?|\d{4}").mean() > 0.9


def _has_a_row_a_year(table: Table) -> bool:
    if table.has("date") or not table.has("year"):
        return False
    years = table.text("year")[table.used]
    return len(years) >= 4 and years.is_unique


def of_rows(table: Table, pipe: pd.Series, has_days: bool) -> pd.Series:
    """For a log. A dated log may instead show, on each row, its pipe's tally."""
    ones = pd.Series(1, table.index)
    if not table.has("breaks"):
        return ones
    count, header = table.numbers("breaks"), table.require("breaks")
    if (odd := ((count < 0) | (count % 1 > 0) | (count > 100_000)) & table.used).any():
        raise table.error(odd, "breaks", "is not a count. Give whole numbers of breaks.")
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
        table.warn(f"each row counts as many breaks as its {header} says. Confirm it in `columns`.")
    else:
        table.note(f"Each row counts as many breaks as its {header} says.")
    table.set_aside(count.isna(), "no count")
    return count.fillna(0).astype(int)
