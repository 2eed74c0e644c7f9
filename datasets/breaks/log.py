"""A log with one row for each break: its dates, its complete years, and each break's pipe."""

from datetime import date

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import coverage
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import labels
from pipefit.datasets.intake.dates import DateColumn, Dates
from pipefit.datasets.intake.table import Table
from pipefit.models.breaks import in_ground

NOT_LISTED = "its pipe is not in the inventory"
UNUSABLE_PIPE = "its pipe was set aside"
BEFORE_INSTALLATION = "before its pipe was installed (an earlier pipe may have had this id)"
NO_ID, SEVERAL = "no pipe id", "its id could be any of several pipes"
NOT_KEPT, AFTER_ABANDONMENT = "its pipe is not in `keep`", "after its pipe was abandoned"


def read_dates(table: Table) -> tuple[str, DateColumn]:
    name = "date" if table.has("date") or not table.has("year") else "year"
    column = table.dates(name)
    year = column.readings[0].year
    table.set_aside(year.isna(), "no date")
    table.set_aside(year > date.today().year, "the date is in the future")
    table.need_rows()
    return name, column


def complete_years(
    table: Table, name: str, column: DateColumn, stated: tuple[int, int] | None, trust: bool
) -> tuple[int, int]:
    """The stated years, less any that the log plainly does not cover; or all that it covers."""
    if stated and trust:
        return stated
    # A narrow selection is too sparse to show when recording began, so all rows stand in for it.
    rows = table.used if table.used.sum() >= 200 else column.readings[0].year <= date.today().year

    def span(dates: Dates) -> tuple[int, int, coverage.Coverage]:
        dated = (dates.stamp[rows] % 10_000).nunique() > 1
        found = coverage.assess(dates.decimal_year[rows].to_numpy(), dated)
        if stated is None:
            return found.first, found.last, found
        first = stated[0] if found.open_before else max(stated[0], found.first)
        last = (
            min(stated[1], max(date.today().year - 1, found.last))
            if found.open_after
            else found.last
        )
        return first, min(last, stated[1]), found

    first, last, found = span(column.readings[0])
    if span(column.readings[-1])[:2] != (first, last):
        raise table.ask_day_order(name, column)
    why = "; ".join(found.findings) or f"the records run from {found.first} to {found.last}"
    if first > last:
        asked = f"in `years` = {list(stated)}" if stated else "in the log"
        raise InputError(f"{table.name}: there is no complete year {asked} ({why}).")
    if stated and (first, last) != stated:
        table.warn(
            f"`years` asks for {stated[0]}-{stated[1]}, but {why}. {first}-{last} was fitted. "
            "If the other years really are complete, set `trust_years = true`."
        )
    else:
        table.note(f"The years {first}-{last} were taken as complete ({why}).")
    if empty := [year for year in found.empty_years if first <= year <= last]:
        table.warn(
            f"no break is recorded in {listing(empty)}, between busy years. That counts as zero; "
            "if the records are lost, list those years in `skip_years`."
        )
    return first, last


def find_pipes(table: Table, name: str, column: DateColumn, inventory: Inventory) -> pd.Series:
    """The inventory row of each break. Breaks with none are set aside, with the reason."""
    ids, listed = table.ids("pipe"), inventory.table.ids("id")
    table.set_aside(ids.isna(), NO_ID)
    matched, several = labels.match_ids(ids.dropna(), listed.dropna())
    if not matched[table.used.reindex(matched.index)].notna().any():
        raise InputError(
            f"No id in {table.name}, column {table.require('pipe')} (such as "
            f"{listing(ids.dropna().head(2))}) is in {inventory.table.name}, column "
            f"{inventory.table.require('id')} (such as {listing(listed.dropna().head(2))}). "
            "Map the columns that hold the same ids; `pipefit init` finds them."
        )
    table.set_aside(several, SEVERAL)
    table.set_aside(matched.isna(), NOT_LISTED)

    def among(ids: pd.Series) -> pd.Series:
        return pd.Series(pd.Index(ids.unique()).get_indexer(matched) >= 0, matched.index)

    table.set_aside(~among(listed[inventory.chosen]), NOT_KEPT, chosen=True)
    table.set_aside(~among(inventory.pipes.id), UNUSABLE_PIPE)
    pairs = (
        matched[table.used.reindex(matched.index)]
        .rename("id")
        .rename_axis("row")
        .reset_index()
        .merge(inventory.pipes.rename_axis("pipe").reset_index(), on="id")
        .sort_values(["start", "length_km", "group", "end", "retrofitted"])
    )

    def order(log: int, laid: int) -> tuple[np.ndarray, np.ndarray]:
        broke = column.readings[log]
        before = _precedes(broke, pairs.row, inventory.installed.readings[laid], pairs["pipe"])
        after = (
            in_ground(*(c.to_numpy() for c in (pairs.start, pairs.end, broke.year[pairs.row]))) == 0
        )
        if inventory.abandoned:
            after = after | _precedes(
                inventory.abandoned.readings[laid], pairs["pipe"], broke, pairs.row
            )
        return before, after & ~before

    before, after = order(0, 0)
    if not np.array_equal(order(-1, 0), (before, after)):
        raise table.ask_day_order(name, column)
    if not np.array_equal(order(0, -1), (before, after)):
        if inventory.abandoned and len(inventory.installed.readings) == 1:
            raise inventory.table.ask_day_order("abandoned", inventory.abandoned)
        raise inventory.table.ask_day_order("installed", inventory.installed)
    found = pairs[~before & ~after].groupby("row")["pipe"].last().reindex(table.index)
    gone = pd.Series(table.index.isin(pairs.row[after]), table.index)
    table.set_aside(found.isna() & gone, AFTER_ABANDONMENT)
    table.set_aside(found.isna(), BEFORE_INSTALLATION)
    return found


def _precedes(a: Dates, a_rows: pd.Series, b: Dates, b_rows: pd.Series) -> np.ndarray:
    """Whether a is earlier than b, as far as the coarser of the two can tell."""
    first, second = a.stamp[a_rows].to_numpy(), b.stamp[b_rows].to_numpy()
    step = np.ones(len(first))
    for unit in (100, 10_000):
        step[(first % unit == 0) | (second % unit == 0)] = unit
    return first // step < second // step


def drop_repeats(table: Table, pipe: pd.Series, dates: Dates, anode: pd.Series) -> None:
    """One break for each pipe and day. Without an id or a day, rows cannot be told to repeat."""
    rows = pd.DataFrame({"pipe": pipe, "stamp": dates.stamp, "anode": anode})
    rows = rows[table.used & pipe.notna() & (dates.day > 0)]
    rows = rows.sort_values("anode", ascending=False, kind="stable")
    table.set_aside(rows.duplicated(["pipe", "stamp"]), "repeats a break on the same pipe and day")
