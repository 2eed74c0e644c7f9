"""Yearly covariates: computed from daily weather, or read from a ready-made table."""

from typing import Annotated

import pandas as pd
import pydantic

from pipefit.datasets.breaks import weather_days
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake.account import Account
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import FileKeys
from pipefit.models import weather

INDICES = {"freezing_index": "degree-day", "rain_deficit": "mm"}
MISSING_DAYS_A_MONTH = 10
MISSING_DAYS_A_YEAR = 20


class WeatherSource(FileKeys):
    latitude: Annotated[float, pydantic.Field(ge=-90, le=90)] | None = None
    year_starts: Annotated[int, pydantic.Field(ge=1, le=12)] = 1
    """The month in which a weather year begins. It is named for the year in which it ends."""


def read(source: WeatherSource, names: list[str]) -> tuple[pd.DataFrame, Account]:
    """Those of the named covariates that this file gives, indexed by year."""
    table = Table(source, "weather", weather_days.FIELDS, names)
    own = [name for name in names if table.has(name)]
    computed = [name for name in names if name in INDICES]
    if own:
        frame = _from_yearly(table, own)
    elif computed and any(map(table.has, (*weather_days.TEMPERATURES, "date"))):
        frame = _from_daily(table, source, computed)
    else:
        raise InputError(
            f"{table.name} gives none of the covariates {listing(names)}. Daily dates and "
            f"temperatures give {listing(INDICES)}; any other needs a column with one row a year. "
            f"The columns are: {listing(table.headers)}."
        )
    return frame, table.account()


def _from_yearly(table: Table, names: list[str]) -> pd.DataFrame:
    column = "year" if table.has("year") or not table.has("date") else "date"
    year = table.settled(column, lambda dates: dates.year)
    table.set_aside(year.isna(), "no year")
    frame = pd.DataFrame({name: table.numbers(name) for name in names}, index=table.index)
    table.set_aside(frame.isna().any(axis=1), "a covariate is missing")
    if (twice := year.where(table.used).duplicated() & table.used).any():
        raise table.error(twice, column, "repeats a year. Give one row a year.")
    table.need_rows()
    return frame[table.used].set_index(year[table.used].astype(int).rename("year")).sort_index()


def _from_daily(table: Table, source: WeatherSource, names: list[str]) -> pd.DataFrame:
    dry = "rain_deficit" in names
    if dry and source.latitude is None:
        raise InputError("[weather] needs `latitude` for the rain deficit's day lengths.")
    days, of_rows = weather_days.read(table, dry)
    dates = pd.DatetimeIndex(days.index)
    shift = (13 - source.year_starts) % 12
    year_of = dates.year + (dates.month + shift > 12)
    rows, incomplete, filled = {}, [], 0
    for year, part in days.groupby(year_of):
        first = pd.Timestamp(year - (shift > 0), source.year_starts, 1)
        whole = part.reindex(pd.date_range(first, first + pd.DateOffset(years=1), inclusive="left"))
        month = whole.index.month
        missing = whole.isna().groupby(month).sum()
        if missing.max().max() > MISSING_DAYS_A_MONTH or missing.sum().max() > MISSING_DAYS_A_YEAR:
            incomplete.append(year)
            table.set_aside(of_rows.isin(part.index), f"the weather of {year} is incomplete")
            continue
        filled += int(whole.isna().any(axis=1).sum())
        whole["temperature"] = whole.temperature.interpolate(limit_direction="both")
        rows[year] = {"freezing_index": weather.freezing_index(whole.temperature.to_numpy())}
        if dry:
            assert source.latitude is not None
            whole["daylight"] = weather.daylight_hours(source.latitude, whole.index.day_of_year)
            means, count = whole.groupby(month).mean(), whole.groupby(month).size()
            demand = weather.thornthwaite_mm(means.temperature, means.daylight, count)
            rows[year]["rain_deficit"] = (demand - means.precipitation * count).sum()
    table.need_rows()
    if incomplete:
        table.note(f"Incomplete years were left out: {listing(incomplete)}.")
    if filled:
        table.note(f"{filled} days with a missing value were filled from the days around them.")
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")[names]
