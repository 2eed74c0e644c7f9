"""Rows of a log that repeat a break which another row has already recorded."""

import re

import pandas as pd

from pipefit.datasets.breaks.log import NO_ID
from pipefit.datasets.intake import headers, labels, stacking
from pipefit.datasets.intake.dates import Dates
from pipefit.datasets.intake.table import Table

_ORDER = re.compile("order|^wo(?!r)|ticket|^job|orden|ordre|auftrag")
_NOTABLE_SHARE, _SHARED_DAYS, _SAME_DAYS = 0.01, 8, 0.9


def drop(table: Table, pipe: pd.Series, dates: Dates, anode: pd.Series) -> None:
    """Keep one break for each pipe and day. Rows with no day cannot be known to repeat."""
    rows = pd.DataFrame({"pipe": pipe, "stamp": dates.stamp, "anode": anode})
    rows = rows[table.used & pipe.notna() & (dates.day > 0)]
    rows = rows.sort_values("anode", ascending=False, kind="stable")
    table.set_aside(rows.duplicated(["pipe", "stamp"]), "repeats a break on the same pipe and day")
    for drop_some in (_drop_overlaps, _drop_repeated_orders):
        counted = table.used | (table.reasons.reindex(table.index) == NO_ID)
        if (unplaced := counted & pipe.isna() & (dates.day > 0)).any():
            drop_some(table, dates.stamp[unplaced])


def _drop_overlaps(table: Table, stamp: pd.Series) -> None:
    """Set aside the overlap of two exports, known by their having the same count each day."""
    earlier, repeated = pd.Series(dtype=float), []
    for _, piece in stamp.groupby(table.places.file, sort=False):
        daily = piece.value_counts().sort_index()
        if len(earlier):
            first = max(earlier.index[0], daily.index[0])
            last = min(earlier.index[-1], daily.index[-1])
            gaps = daily.loc[first:last].sub(earlier.loc[first:last], fill_value=0)
            if len(gaps) >= _SHARED_DAYS and (gaps == 0).mean() >= _SAME_DAYS:
                is_repeat = piece.groupby(piece).cumcount() < piece.map(earlier)
                repeated.append(is_repeat)
                daily = piece[~is_repeat].value_counts()
        earlier = earlier.add(daily, fill_value=0).sort_index()
    if repeated:
        twice = pd.concat(repeated)
        table.warn(
            f"the pieces overlap: rows {table.rows(twice)} have the dates of earlier ones, day for "
            "day, and count once."
        )
        table.set_aside(twice, stacking.REPEATED, on_purpose=True, again=True)


def _drop_repeated_orders(table: Table, stamp: pd.Series) -> None:
    """Set aside repeats of a work order. Identical rows may be distinct breaks, and stay."""
    dated = {table.header(name) for name in ("date", "year", "month", "day")}
    single = table.single_headers
    cells = pd.DataFrame({header: table.peek(header)[stamp.index] for header in single})
    varied = max(0.5 * stamp.nunique(), 0.15 * len(stamp))
    telling = [h for h in single if h not in dated and cells[h].nunique() > varied]
    if orders := [header for header in telling if _ORDER.search(headers.key(header))]:
        numbered = cells[orders].assign(**{" day": stamp})[~labels.is_unknown(cells[orders[0]])]
        if (twice := numbered.duplicated()).any():
            table.warn(f"rows {table.rows(twice)} repeat an earlier work order, and count once.")
            reason = "repeats a work order of the same day"
            table.set_aside(twice, reason, on_purpose=True, again=True)
        again = numbered.assign(**{" day": numbered[" day"] // 10_000})[~twice].duplicated()
        _report(table, again, "have the work order of another day in that year")
    elif telling:
        same = cells.duplicated() & (cells[telling] != "").any(axis=1)
        _report(table, same, "are identical to earlier ones")


def _report(table: Table, rows: pd.Series, what: str) -> None:
    if rows.any():
        say = table.warn if rows.mean() > _NOTABLE_SHARE else table.note
        say(f"{rows.sum():,} rows {what}, and count again: {table.rows(rows)}.")
