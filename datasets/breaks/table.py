"""A ready-made table with one row for each group and year."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from pipefit.datasets import limits
from pipefit.datasets.breaks import absent_years, lengths, start_up
from pipefit.datasets.breaks.records import (
    BreakRecords,
    BreakSource,
    set_aside_unweathered,
    tabulate,
)
from pipefit.datasets.errors import listing
from pipefit.datasets.intake import spelling, summaries
from pipefit.datasets.intake.table import Table


def read(
    table: Table,
    source: BreakSource,
    anodes: bool,
    covariates: list[str],
    weather: pd.DataFrame | None,
) -> BreakRecords:
    """Read yearly counts. `absent_years` settles whether a year with no row is a zero."""
    period = "year" if table.has("year") else "date"
    year = table.settled(period, lambda dates: dates.year)
    rows = pd.DataFrame({"group": table.groups(source.group_by), "year": year})
    rows["breaks"] = table.numbers("breaks")
    rows["anodes"] = table.numbers("anode").fillna(0) if anodes else rows.breaks
    own = [name for name in covariates if table.has(name)]
    for name in own:
        rows[name] = table.numbers(name)
    table.set_aside(year.isna(), "no year")
    table.set_aside_totals(rows.group)
    counted = rows[table.used]
    is_sum = summaries.sums_of_others(counted.group, counted.year, counted.breaks)
    table.set_aside(is_sum, "it equals the sum of the other groups in every year", on_purpose=True)
    if source.years:
        table.set_aside(~year.between(*source.years), "outside `years`", on_purpose=True)
    table.set_aside(year.isin(source.skip_years), "its year is in `skip_years`", on_purpose=True)
    if not source.trust_years and (ahead := (year >= date.today().year) & table.used).any():
        table.warn(f"years from {year[ahead].min():.0f} are not over, and were not fitted.")
        table.set_aside(ahead, "its year is not over")
    is_nines = rows.breaks.isin([999, 9999, 99999])
    if (odd := is_nines & (rows.breaks > 5 * rows.breaks[~is_nines].max()) & table.used).any():
        table.warn(f"a count of {rows.breaks[odd].iloc[0]:.0f} is taken to mean unknown.")
        rows["breaks"] = rows.breaks.mask(odd)
    table.set_aside(rows.breaks.isna(), "no count, so the year is taken as unrecorded")
    table.set_aside(rows[own].isna().any(axis=1), "a covariate is missing")
    set_aside_unweathered(table, year, weather)
    problem = "is not a count. Give whole numbers of breaks, not rates."
    table.refuse((rows.breaks < 0) | (rows.breaks % 1 > 0), "breaks", problem)
    table.refuse(rows.anodes < 0, "anode", "is not a count of anodes.")
    emptied = rows.iloc[:0]
    if table.has("length"):
        rows["length_km"] = table.numbers("length")
        emptied = rows[(rows.length_km == 0) & table.used]
        table.set_aside(~(rows.length_km > 0), "the length is missing, zero or negative")
    table.need_rows()
    listed, rows = rows[["group", "year"]].dropna(), rows[table.used].astype({"year": int})
    problem = "repeats a year. Give one row for each group and year, or set `group_by`."
    table.refuse(rows.duplicated(["group", "year"]), period, problem)
    first, last = rows.year.min(), rows.year.max()
    limits.refuse_above(last - first + 1, limits.RECORD_YEARS, "Years of records", "Set `years`.")
    # A group whose length has fallen to nothing has no later years to lack.
    ended = emptied.groupby("group").year.min()
    later = [(g, y) for g, end in ended.items() for y in range(first, last + 1) if y > end]
    listed = pd.concat([listed, pd.DataFrame(later, columns=listed.columns)]).astype({"year": int})
    rows = absent_years.with_zeros(table, source, rows, listed, own).sort_values(["group", "year"])

    if table.has("length") and source.length_km is not None:
        table.unused("length_km", f"the file has lengths of its own in {table.require('length')}")
        source = source.model_copy(update={"length_km": None})
    elif isinstance(source.length_km, dict):
        groups = set(rows.group)
        if others := sorted(g for g in source.length_km if spelling.as_in(groups, g) not in groups):
            table.unused(f"length_km.{others[0]}", f"no fitted row is of {listing(others)}")
    cohorts = lengths.cohorts(source, rows, first)
    latest = rows.groupby("group").year.max()
    removed = emptied.group[emptied.year > latest.reindex(emptied.group).to_numpy()]
    is_last = np.isinf(cohorts.end) & rows.group.isin(removed)
    cohorts["end"] = cohorts.end.mask(is_last, rows.year + 1)
    if len(stopped := latest.index[latest < last].difference(removed)):
        table.warn(
            f"the rows of {listing(stopped)} stop before {last}, and its pipes are forecast as "
            "still there. If they are gone, add a row with a length of zero."
        )
    events = rows[["group", "year", "breaks", "anodes"]]
    records = tabulate(cohorts, events, np.unique(rows.year))
    yearly = records.yearly.merge(rows[["group", "year"]])
    _warn_of_a_low_start(table, source, yearly)
    return replace(
        records,
        yearly=yearly,
        covariates=rows[["group", "year", *own]] if own else records.covariates,
        per_km=table.has("length") or source.length_km is not None,
        aged=source.installed is not None,
    )


def _warn_of_a_low_start(table: Table, source: BreakSource, yearly: pd.DataFrame) -> None:
    """Warn of a low first year, judged by the rate per km of the groups that have that year."""
    first = int(yearly.year.min())
    theirs = yearly[yearly.group.isin(yearly.group[yearly.year == first])]
    whole = theirs.groupby("year")[["breaks", "length_km"]].sum()
    alike = whole.breaks * whole.length_km[first] / whole.length_km
    if alike[first] > 0:  # Years of zeros have a warning of their own.
        start_up.warn(table, source, start_up.findings(alike.to_numpy()[:, None], first), first)
