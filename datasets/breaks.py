"""Break records as exposure and counts for each group and year.

They come from a log with an inventory, a log alone, or a ready-made table of yearly counts.
"""

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import AfterValidator

from pipefit.datasets import break_log, inventory, limits
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import labels
from pipefit.datasets.intake.table import Account, Field, Table
from pipefit.datasets.inventory import Inventory
from pipefit.datasets.settings import Names, Positive, Source, Year
from pipefit.models.breaks import in_ground

FIELDS = {
    "date": Field("break_date incident_date failure_date repair_date date_of_break reported_date"),
    "year": Field("break_year yr"),
    "pipe": Field(inventory.PIPE_ID),
    "breaks": Field("break_count n_breaks number_of_breaks failures count"),
    "length": Field("km", "km", "km"),
    "anode": Field("anode_installed anodes"),
}


def _in_order(years: tuple[int, int]) -> tuple[int, int]:
    if years[0] > years[1]:
        raise ValueError("write it as [first, last]")
    return years


class BreakSource(Source):
    years: Annotated[tuple[Year, Year], AfterValidator(_in_order)] | None = None
    trust_years: bool = False
    skip_years: list[Year] = []
    group_by: Names = []
    length_km: Positive | dict[str, Positive] | None = None
    installed: Year | None = None
    retrofitted: Year | None = None


@dataclass(frozen=True)
class BreakRecords:
    yearly: pd.DataFrame
    """group, year, breaks, anodes, length_km: each recorded year with pipe in the ground."""
    cohorts: pd.DataFrame
    """group, installed, retrofitted, start, end, length_km: pipes that behave alike."""
    counts: pd.DataFrame
    """group, year, retrofitted, from_new, breaks: the yearly breaks split by retrofit."""
    covariates: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame({"group": [], "year": []})
    )
    """group, year and a column for each covariate, in every year that is known."""
    per_km: bool = True
    """False if no length is known, so that rates are for the whole system."""
    aged: bool = True
    """False if no installation year is known, so that age counts from the first record."""

    retrofits: bool = False
    """Whether any pipe of any group is retrofitted."""

    @property
    def groups(self) -> list[str]:
        return sorted(self.cohorts.group.unique())

    def of(self, group: str) -> "BreakRecords":
        names = ("yearly", "cohorts", "counts", "covariates")
        parts = {n: getattr(self, n)[getattr(self, n).group == group] for n in names}
        return replace(self, **parts)

    def until(self, year: int) -> "BreakRecords":
        """What was known of breaks and weather at the end of a year."""
        names = ("yearly", "counts", "covariates")
        return replace(self, **{n: getattr(self, n)[getattr(self, n).year <= year] for n in names})


@dataclass(frozen=True)
class BreakFiles:
    records: BreakRecords
    accounts: list[Account]
    last_year: int
    inventory: Inventory | None = None
    events: pd.DataFrame | None = None
    """pipe (its inventory row) and year of each break used."""
    gone_share: float = 0.0
    """The share of breaks whose pipe is no longer, or not usably, in the inventory."""


def read(
    source: BreakSource,
    pipes: Source | None,
    anodes: bool = False,
    covariates: list[str] | None = None,
    weather: pd.DataFrame | None = None,
    pipe_columns: list[str] | None = None,
) -> BreakFiles:
    """`anodes` reads the per-repair column. A yearly table may hold covariates that `weather` lacks."""
    own = [name for name in covariates or [] if weather is None or name not in weather]
    table = Table(source, "breaks", FIELDS, [*source.group_by, *own])
    if pipes is None and table.has("breaks") and (table.has("year") or "breaks" in source.columns):
        records = _from_yearly_table(table, source, anodes, own, weather)
        files = BreakFiles(records, [], int(records.yearly.year.max()))
    else:
        stock = inventory.read(pipes, source.group_by, pipe_columns or []) if pipes else None
        files = _from_log(table, source, stock, anodes, weather)
    if missing := [name for name in own if name not in files.records.covariates]:
        raise InputError(
            f"No input gives the covariate {listing(missing)}. Add it to [weather], which takes "
            "daily weather or a table with one row a year."
        )
    yearly = files.records.yearly
    limits.refuse_above(yearly.group.nunique(), limits.GROUPS, "Groups", "Shorten `group_by`.")
    rate = yearly.breaks.sum() / yearly.length_km.sum()
    if files.records.per_km and not 0.002 <= rate <= 10:
        table.warn(f"{rate:.2g} breaks per km and year is implausible. Check the length's unit.")
    accounts = [files.inventory.table.account()] if files.inventory else []
    records = with_weather(files.records, weather)
    return replace(files, records=records, accounts=[*accounts, table.account()])


def _from_log(
    table: Table,
    source: BreakSource,
    stock: Inventory | None,
    anodes: bool,
    weather: pd.DataFrame | None,
) -> BreakFiles:
    name, column = break_log.read_dates(table)
    dates = column.readings[0]
    first, last = break_log.complete_years(table, name, column, source.years, source.trust_years)
    limits.refuse_above(last - first + 1, limits.RECORD_YEARS, "Years of records", "Set `years`.")
    years = np.setdiff1d(np.arange(first, last + 1), source.skip_years)
    anode = pd.Series(1.0, table.index)
    if anodes:
        anode = table.flags("anode")
        if blank := int((anode.isna() & table.used).sum()):
            table.note(f"{blank:,} repairs do not say whether an anode was fitted: taken as no.")
    events = pd.DataFrame({"year": dates.year, "anodes": anode.fillna(0), "breaks": 1})
    candidates = int(table.used.sum())

    if stock:
        for key in ("length_km", "installed", "retrofitted"):
            if getattr(source, key) is not None:
                raise InputError(f"[breaks] `{key}` is for a log with no [pipes]. Remove it.")
        events["pipe"] = break_log.find_pipes(table, name, column, stock)
    else:
        events["pipe"] = labels.loose_ids(table.ids("pipe")) if table.has("pipe") else np.nan
    candidates -= table.account().set_aside.reason.str.contains("pipe is not in `keep`").sum()
    break_log.drop_repeats(table, events["pipe"], dates, events.anodes)
    reason = f"outside the fitted years, {first}-{last}"
    table.set_aside(~dates.year.between(first, last), reason, chosen=True)
    table.set_aside(~dates.year.isin(years), "its year is in `skip_years`", chosen=True)
    _set_aside_unweathered(table, dates.year, weather)
    years = years if weather is None else np.intersect1d(years, weather.index)
    table.need_rows()

    if stock:
        events = events[table.used].astype({"pipe": int, "year": int})
        events = events.join(stock.pipes[["group", "installed", "retrofitted"]], on="pipe")
        gone = table.account().set_aside.reason.isin(break_log.PIPE_GONE).sum() / candidates
        records = tabulate(cohorts_of(stock.pipes), events, years)
        return BreakFiles(records, [], last, stock, events[["pipe", "year"]], float(gone))
    events["group"] = table.groups(source.group_by)
    events = events[table.used].astype({"year": int})
    cohorts = stated_cohorts(source, sorted(events.group.unique()), first)
    events = events.merge(cohorts[["group", "installed", "retrofitted"]])
    records = tabulate(cohorts, events, years)
    return BreakFiles(_with_knowns(records, source, source.length_km is not None), [], last)


def cohorts_of(pipes: pd.DataFrame) -> pd.DataFrame:
    """Merge pipes laid, retrofitted and abandoned in the same years, keeping exposure exact."""
    last_year = np.floor(pipes.end)
    sums = (
        pipes.assign(
            last_year=last_year,
            start=(pipes.start - pipes.installed) * pipes.length_km,
            end=(pipes.end.where(np.isfinite(pipes.end)) - last_year) * pipes.length_km,
        )
        .groupby(["group", "installed", "retrofitted", "last_year"], dropna=False)[
            ["start", "end", "length_km"]
        ]
        .sum()
        .reset_index()
    )
    sums["start"] = sums.installed + sums.start / sums.length_km
    sums["end"] = sums.last_year + sums.end / sums.length_km
    return sums.drop(columns="last_year").round(9)


def stated_cohorts(source: BreakSource, groups: list[str], first: int) -> pd.DataFrame:
    """One cohort for each group, from the study's `length_km`, `installed` and `retrofitted`."""
    stated = source.length_km
    if isinstance(stated, dict):
        if missing := [group for group in groups if group not in stated]:
            raise InputError(f"[breaks] length_km has no entry for {listing(missing)}. Add them.")
        lengths = stated
    elif stated is not None and len(groups) > 1:
        raise InputError(
            f"[breaks] length_km needs a length for each group, as {{ {groups[0]} = 120, ... }}."
        )
    else:
        lengths = dict.fromkeys(groups, stated or 1.0)
    if source.installed and source.installed > first:
        raise InputError(
            f"[breaks] installed = {source.installed} is after {first}, the first year wanted. "
            "Correct it, or start `years` later."
        )
    if source.retrofitted and source.retrofitted < (source.installed or 0):
        raise InputError("[breaks] `retrofitted` is before `installed`. Correct one of them.")
    return pd.DataFrame(
        {
            "group": list(lengths),
            "installed": float(source.installed or first),
            "retrofitted": float(source.retrofitted or np.nan),
            "start": float(source.installed or -np.inf),
            "end": np.inf,
            "length_km": list(lengths.values()),
        }
    )


def tabulate(cohorts: pd.DataFrame, events: pd.DataFrame, years: np.ndarray) -> BreakRecords:
    """`events` has group, year, installed, retrofitted, breaks and anodes."""
    start, end, length = cohorts[["start", "end", "length_km"]].to_numpy().T[..., None]
    exposure = pd.DataFrame(
        length * in_ground(start, end, years), columns=pd.Index(years, name="year")
    )
    km = exposure.groupby(cohorts.group.to_numpy()).sum().rename_axis("group").stack()
    totals = events.groupby(["group", "year"])[["breaks", "anodes"]].sum()
    yearly = totals.reindex(km.index, fill_value=0).assign(length_km=km)[km > 0].reset_index()
    counts = (
        events.assign(from_new=events.retrofitted == events.installed)
        .groupby(["group", "year", "retrofitted", "from_new"], dropna=False)
        .breaks.sum()
        .reset_index()
    )
    retrofits = bool(cohorts.retrofitted.notna().any())
    return BreakRecords(
        yearly.astype({"year": int, "breaks": int}), cohorts, counts, retrofits=retrofits
    )


def unrecorded(cohorts: pd.DataFrame) -> BreakRecords:
    """Pipes with no years of records."""
    numbers = ["year", "installed", "retrofitted", "breaks", "anodes"]
    events = pd.DataFrame(columns=numbers, dtype=float).assign(group=pd.Series(dtype="str"))
    return tabulate(cohorts, events, np.zeros(0, int))


def _with_knowns(records: BreakRecords, source: BreakSource, per_km: bool) -> BreakRecords:
    return replace(records, per_km=per_km, aged=source.installed is not None)


def _from_yearly_table(
    table: Table,
    source: BreakSource,
    anodes: bool,
    covariates: list[str],
    weather: pd.DataFrame | None,
) -> BreakRecords:
    """A year with no row is unrecorded here, not zero."""
    year = table.settled("year" if table.has("year") else "date", lambda dates: dates.year)
    rows = pd.DataFrame({"group": table.groups(source.group_by), "year": year})
    rows["breaks"] = table.numbers("breaks")
    rows["anodes"] = table.numbers("anode").fillna(0) if anodes else rows.breaks
    own = [name for name in covariates if table.has(name)]
    for name in own:
        rows[name] = table.numbers(name)
    table.set_aside(year.isna(), "no year")
    if source.years:
        table.set_aside(~year.between(*source.years), "outside `years`", chosen=True)
    table.set_aside(year.isin(source.skip_years), "its year is in `skip_years`", chosen=True)
    table.set_aside(rows.breaks.isna(), "no count, so the year is taken as unrecorded")
    table.set_aside(rows[own].isna().any(axis=1), "a covariate is missing")
    _set_aside_unweathered(table, year, weather)
    if (odd := ((rows.breaks < 0) | (rows.breaks % 1 > 0)) & table.used).any():
        raise table.error(odd, "breaks", "is not a count. Give whole numbers of breaks, not rates.")
    if (odd := (rows.anodes < 0) & table.used).any():
        raise table.error(odd, "anode", "is not a count of anodes.")
    if table.has("length"):
        rows["length_km"] = table.numbers("length")
        table.set_aside(~(rows.length_km > 0), "the length is missing, zero or negative")
    table.need_rows()
    rows = rows[table.used].astype({"year": int})
    if (twice := rows.duplicated(["group", "year"])).any():
        problem = "repeats a year. Give one row for each group and year, or set `group_by`."
        raise table.error(twice, "year" if table.has("year") else "date", problem)
    rows = rows.sort_values(["group", "year"])
    first, last = rows.year.min(), rows.year.max()
    limits.refuse_above(last - first + 1, limits.RECORD_YEARS, "Years of records", "Set `years`.")

    # Each row is a cohort that lasts until the next row, so that the length follows the table.
    stated = stated_cohorts(source, sorted(rows.group.unique()), first)
    cohorts = rows[["group", "year"]].merge(stated, how="left").set_index(rows.index)
    cohorts["start"] = cohorts.start.mask(rows.group.duplicated(), rows.year)
    cohorts["end"] = rows.groupby("group").year.shift(-1).fillna(np.inf)
    if table.has("length"):
        cohorts["length_km"] = rows.length_km
    events = rows[["group", "year", "breaks", "anodes"]].join(cohorts[["installed", "retrofitted"]])
    records = tabulate(cohorts.drop(columns="year"), events, np.unique(rows.year))
    records = replace(
        records,
        yearly=records.yearly.merge(rows[["group", "year"]]),
        covariates=rows[["group", "year", *own]] if own else records.covariates,
    )
    return _with_knowns(records, source, table.has("length") or source.length_km is not None)


def with_weather(records: BreakRecords, weather: pd.DataFrame | None) -> BreakRecords:
    """Add yearly covariates that all groups share to any that they have of their own."""
    if weather is None:
        return records
    own, shared = records.covariates, weather.reset_index()
    if len(own):
        return replace(records, covariates=own.merge(shared, on="year"))
    groups = pd.DataFrame({"group": records.groups})
    return replace(records, covariates=groups.merge(shared, how="cross"))


def _set_aside_unweathered(table: Table, year: pd.Series, weather: pd.DataFrame | None) -> None:
    if weather is None:
        return
    lacking = ~year.isin(weather.index) & table.used
    if lacking.any():
        table.warn(
            f"the weather is missing or incomplete in {listing(np.unique(year[lacking]).astype(int))}, "
            "so those years were not fitted."
        )
        table.set_aside(lacking, "its year has no complete weather")
