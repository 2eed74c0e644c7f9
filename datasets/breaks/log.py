"""A log with one row for each break: its dates, its complete years, and each break's pipe."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import coverage, start_up
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.datasets.intake import labels
from pipefit.datasets.intake.dates import DateColumn, Dates, precedes
from pipefit.datasets.intake.dates import parse as dates_in
from pipefit.datasets.intake.spelling import normalised
from pipefit.datasets.intake.table import Table
from pipefit.models.breaks import in_ground

NOT_LISTED = "its pipe is not in the inventory"
UNUSABLE_PIPE = "its pipe was set aside"
BEFORE_INSTALLATION = "before its pipe was installed (an earlier pipe may have had this id)"
NO_DATE = "no date"
NO_ID, SEVERAL = "no pipe id", "its id could be any of several pipes"
NOT_KEPT, AFTER_ABANDONMENT = "its pipe is not in `keep`", "after its pipe was abandoned"
_SAME_YEAR = 0.95
_EPOCHS = (18991231, 19000000, 19000101, 19010101, 19040101, 19691231, 19700101)
"""What databases and spreadsheets show for a blank date."""


def read_dates(table: Table) -> tuple[str, DateColumn]:
    if not table.has("date") and table.has("month"):
        _date_from_parts(table)
    name = "date" if table.has("date") or not table.has("year") else "year"
    if table.has("year") and labels.is_unknown(table.text(name)).all():
        name = "year"
    column = _without_placeholders(table, name, _without_epochs(table, name, table.dates(name)))
    column = _with_years_from_elsewhere(table, name, column)
    year = column.readings[0].year
    table.set_aside(year.isna(), NO_DATE)
    table.set_aside(year > date.today().year, "the date is in the future")
    table.need_rows()
    return name, column


def _without_epochs(table: Table, name: str, column: DateColumn) -> DateColumn:
    year, is_epoch = column.readings[0].year, column.readings[0].stamp.isin(_EPOCHS)
    if not (is_blank := is_epoch & (year < year[~is_epoch].quantile(0.02) - 2)).any():
        return column
    table.note(
        f"{table.require(name)}: '{table.text(name)[is_blank].iloc[0]}' is taken as blank, in "
        f"{is_blank.sum():,} rows."
    )
    return column.with_parts(
        lambda own: replace(
            own,
            year=own.year.mask(is_blank),
            month=own.month.mask(is_blank, 0),
            day=own.day.mask(is_blank, 0),
        )
    )


def _with_years_from_elsewhere(table: Table, name: str, column: DateColumn) -> DateColumn:
    """Fill in blank dates' years from a column that agrees on nearly all the other rows."""
    year, known = column.readings[0].year, column.readings[0].year.dropna()
    some = known.index[:: 1 + len(known) // 500]
    for header in table.single_headers if len(known) < len(year) else []:
        text = table.peek(header)
        if header == table.require(name) or not text[some].str.contains(r"\d\d").mean() > 0.5:
            continue
        theirs = dates_in(text[some], None, date.today()).readings[0].year
        if (theirs == known[some]).sum() < _SAME_YEAR * max(theirs.count(), len(some) / 2):
            continue
        other = dates_in(text[year.isna()], None, date.today()).readings[0].year.dropna()
        if count := int(table.used[other.index].sum()):
            table.note(
                f"{count:,} rows with no {table.require(name)} take their year from the column "
                f"{header}."
            )
            year = year.fillna(other)
            if header == table.header("year"):
                table.column("year")  # So `columns.year` has had its use.
    return column.with_parts(lambda own: replace(own, year=own.year.fillna(year)))


def _date_from_parts(table: Table) -> None:
    if not table.has("year"):
        table.rename("date", table.require("month"))  # Such as Jan-05.
        return
    names = [name for name in ("year", "month", "day") if table.has(name)]
    year, *rest = (table.text(name).str.removesuffix(".0") for name in names)
    if year.str.contains(r"\d\W+\d\d$|\d\W\d{4}|^[Ff][Yy]").any():
        table.note("The years are fiscal ones, so the months were not used.")
    else:
        table.supply("date", year.str.cat(rest, sep="-"))


def _without_placeholders(table: Table, name: str, column: DateColumn) -> DateColumn:
    """Drop the day where all of a year's dates are a 1st, and the month if all are 1 January."""

    def always_first(dates: Dates, part: pd.Series) -> pd.Series:
        by_year = (part == 1).groupby(dates.year)
        enough = (by_year.transform("size") >= 6) | ((part <= 1).all() and (part == 1).sum() >= 6)
        return by_year.transform("all").eq(True) & enough

    def coarser(dates: Dates) -> Dates:
        no_day = always_first(dates, dates.day)
        no_month = no_day & always_first(dates, dates.month)
        if no_day.any():
            table.note(
                f"{table.require(name)}: a 1st is taken as a placeholder where all a year's are."
            )
        return replace(dates, day=dates.day.mask(no_day, 0), month=dates.month.mask(no_month, 0))

    # A day that is always 1 also settles which of two numbers is the month.
    firsts = [own for own in column.readings if (own.day <= 1).all()]
    return replace(column, readings=tuple(firsts[:1]) or column.readings).with_parts(coarser)


def complete_years(
    table: Table, name: str, column: DateColumn, source: BreakSource, count: pd.Series
) -> tuple[int, int]:
    """The stated years, less any that the log plainly does not cover; or all that it covers."""
    stated = source.years
    if stated and source.trust_years:
        return stated
    # A narrow selection is too sparse to show when recording began, so all rows stand in for it.
    rows = table.used if table.used.sum() >= 200 else column.readings[0].year <= date.today().year
    # A table by month may be made with zeros in the months that are still to come.
    stamp = column.readings[0].stamp
    latest = stamp[rows & (count > 0)].max()
    rows = rows & ~((stamp > latest) & (stamp // 10_000 == latest // 10_000))

    def span(dates: Dates) -> tuple[int, int, coverage.Coverage]:
        dated = (dates.stamp[rows] % 10_000).nunique() > 1
        found = coverage.assess(coverage.times_of(dates, count.clip(lower=1)[rows]), dated)
        if stated is None:
            return found.first + len(found.starting), found.last, found
        first = stated[0] if found.open_before else max(stated[0], found.first)
        last = max(date.today().year - 1, found.last) if found.open_after else found.last
        return first, min(last, stated[1]), found

    first, last, found = span(column.readings[0])
    if span(column.readings[-1])[:2] != (first, last):
        raise table.ask_day_order(name, column)
    why = "; ".join(found.findings + (() if stated else found.starting))
    why = why or f"the records run from {found.first} to {found.last}"
    if first > last:
        asked = Setting(key="years", value=stated) if stated else "the log"
        raise InputError("there is no complete year in " + asked + f" ({why}).", place=table.name)
    if stated and (first, last) != stated:
        table.warn(
            f"`years` asks for {stated[0]}-{stated[1]}, but {why}. {first}-{last} was fitted. "
            "If the other years really are complete, set `trust_years = true`."
        )
    else:
        table.note(f"The years {first}-{last} were taken as complete ({why}).")
    if stated:
        start_up.warn(table, source, found.starting, found.first)
    fitted = set(range(first, last + 1)) - set(source.skip_years)
    if empty := [year for year in found.empty_years if year in fitted]:
        table.warn(
            f"no break is recorded in {listing(empty)}, between busy years. If the "
            "records are lost, list those years in `skip_years`."
        )
    for words, years in found.gaps:
        if touched := sorted(fitted & set(years) - set(empty)):
            table.warn(
                f"no break is recorded {words}, which other years make unlikely. If the records "
                f"are lost, add {listing(touched)} to `skip_years`."
            )
    return first, last


def find_pipes(table: Table, name: str, column: DateColumn, inventory: Inventory) -> pd.Series:
    """The inventory row of each break. Breaks with none are set aside, with the reason."""
    ids, listed = table.ids("pipe"), inventory.table.ids("id").mask(inventory.marked_abandoned)
    table.set_aside(ids.isna(), NO_ID)
    named = ids.dropna()
    if 20 < len(named) < 0.9 * len(ids) and named.is_unique and _is_sorted_with_gaps(ids):
        table.warn(
            f"{table.require('pipe')} is sorted and never repeats, as if each id stood for the "
            "blank rows below it. If so, list it in `fill_down`."
        )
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
    is_selected = labels.is_among(matched, listed[inventory.selected])
    table.set_aside(~is_selected, NOT_KEPT, on_purpose=True)
    table.set_aside(~labels.is_among(matched, inventory.listed.id), UNUSABLE_PIPE)
    pairs = (
        matched[table.used.reindex(matched.index)]
        .rename("id")
        .rename_axis("row")
        .reset_index()
        .merge(inventory.listed.rename_axis("pipe").reset_index(), on="id")
        .fillna({"start": -np.inf})
        .sort_values(["start", "length_km", "group", "end", "retrofitted"])
    )

    def order(log: int, laid: int) -> tuple[np.ndarray, np.ndarray]:
        broke = column.readings[log]
        before = precedes(broke, pairs.row, inventory.installed.readings[laid], pairs["pipe"])
        year = broke.year[pairs.row].to_numpy()
        after = in_ground(pairs.start.to_numpy(), pairs.end.to_numpy(), year) == 0
        if inventory.abandoned:
            after |= precedes(inventory.abandoned.readings[laid], pairs["pipe"], broke, pairs.row)
        return before, after & ~before

    before, after = order(0, 0)
    if not np.array_equal(order(-1, 0), (before, after)):
        raise table.ask_day_order(name, column)
    if not np.array_equal(order(0, -1), (before, after)):
        if inventory.abandoned and len(inventory.installed.readings) == 1:
            raise inventory.table.ask_day_order("abandoned", inventory.abandoned)
        raise inventory.table.ask_day_order("installed", inventory.installed)
    found = pairs[~before & ~after].groupby("row")["pipe"].last().reindex(table.index)
    was_removed = pd.Series(table.index.isin(pairs.row[after]), table.index)
    table.set_aside(found.isna() & was_removed, AFTER_ABANDONMENT)
    table.set_aside(found.isna(), BEFORE_INSTALLATION)
    return found


def _is_sorted_with_gaps(ids: pd.Series) -> bool:
    named = ids.dropna()
    is_sorted = named.is_monotonic_increasing or named.str.zfill(20).is_monotonic_increasing
    return is_sorted and ids.loc[: named.index[-1]].isna().any() and ids.notna().iloc[0]


def precedes_renewal(dates: Dates, pipe: pd.Series, inventory: Inventory) -> pd.Series:
    """Whether each break came before its pipe's renewal. A tie does, as its likely cause."""
    pipe = pipe[pipe.isin(inventory.earlier_pipes.index)].astype(int)
    earlier = pd.Series(False, dates.year.index)
    if inventory.renewed:
        after = precedes(inventory.renewed.readings[0], pipe, dates, pipe.index.to_series())
        was_there = inventory.earlier_pipes.end[pipe].to_numpy() > dates.year[pipe.index]
        earlier[pipe.index] = ~after & was_there
    return earlier


def times(dates: Dates, ids: pd.Series) -> np.ndarray:
    """The decimal year of each break. `ids` has one entry for each, under its row of the log.

    Within its day, month or year a break is placed as if at random, whatever the rows' order.
    """
    rows = pd.DataFrame(
        {"id": normalised(ids).to_numpy(object), "stamp": dates.stamp[ids.index].to_numpy()}
    )
    rows["number"] = rows.groupby(["id", "stamp"], dropna=False).cumcount()
    chance = pd.util.hash_pandas_object(rows, index=False).to_numpy() / 2**64
    year, day, month = (part[ids.index].to_numpy() for part in (dates.year, dates.day, dates.month))
    days = np.select([day > 0, month > 0], [chance, 30 * (chance - 0.5)], 365 * (chance - 0.5))
    return np.clip(dates.decimal_year[ids.index].to_numpy() + days / 365, year, year + 0.9999)
