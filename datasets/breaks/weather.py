"""Yearly covariates: computed from daily weather, or read from a ready-made table."""

import re
from typing import Annotated

import pandas as pd
import pydantic

from pipefit.datasets.breaks import weather_days, weather_elements
from pipefit.datasets.errors import InputError, Setting, Text, listing
from pipefit.datasets.intake import headers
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
    """The named covariates that this file gives, indexed by year."""
    table = Table(source, "weather", weather_days.FIELDS, names, weather_elements.into_rows)
    is_long = weather_elements.is_long(table)
    held = weather_elements.held(table, "element") if is_long else {}
    elements = {name: held[headers.key(name)] for name in names if headers.key(name) in held}
    own = [name for name in names if table.has(name)]
    computed = [name for name in names if name in INDICES]
    if elements or (own and all(re.fullmatch(f"SNOW|{weather_elements.CODES}", n) for n in own)):
        frame = _from_elements(table, source, elements, own)
    elif own:
        frame = _from_yearly(table, own)
        if source.year_starts > 1:
            table.unused("year_starts", "the file has one row a year")
    elif computed and (is_long or any(map(table.has, (*weather_days.TEMPERATURES, "date")))):
        frame = _from_daily(table, source, computed)
    else:
        has = f"elements are: {listing(held.values())}" if held else ""
        raise InputError(
            f"{table.name} gives none of the covariates {listing(names)}. Daily dates and "
            f"temperatures give {listing(INDICES)}; any other needs a column with one row a year. "
            f"The {has or f'columns are: {listing(table.headers)}'}."
        )
    if "rain_deficit" not in frame or own:
        # These are harmless, and a study keeps them at hand for when that covariate is added.
        is_stated = {
            "columns.precipitation": "precipitation" in source.columns,
            "units.precipitation": "precipitation" in source.units,
            "latitude": source.latitude is not None,
        }
        for key in filter(is_stated.get, is_stated):
            table.unused(key, "no `rain_deficit` is worked out", is_harmless=True)
    return frame, table.account()


def _from_elements(
    table: Table, source: WeatherSource, elements: dict[str, str], columns: list[str]
) -> pd.DataFrame:
    """Yearly values of NOAA's elements, whether each has its own rows or its own column."""
    stamp = weather_days.stamps(table)
    is_daily = weather_elements.period(stamp) == "day"
    if elements:
        readings = weather_elements.values(table, elements, is_daily)
    else:
        readings = pd.DataFrame({name: table.numbers(name) for name in columns})
    stations = weather_days.stations(table, is_daily)
    return weather_elements.by_year(table, readings, stamp, stations, source.year_starts)


def _from_yearly(table: Table, names: list[str]) -> pd.DataFrame:
    column = "year" if table.has("year") or not table.has("date") else "date"
    year = table.settled(column, lambda dates: dates.year)
    table.set_aside(year.isna(), "no year")
    frame = pd.DataFrame({name: table.numbers(name) for name in names}, index=table.index)
    table.set_aside(frame.isna().any(axis=1), "a covariate is missing")
    problem = "repeats a year. Give one row a year."
    table.refuse(year.where(table.used).duplicated(), column, problem)
    table.need_rows()
    return frame[table.used].set_index(year[table.used].astype(int).rename("year")).sort_index()


def _from_daily(table: Table, source: WeatherSource, names: list[str]) -> pd.DataFrame:
    dry = "rain_deficit" in names
    if dry and source.latitude is None:
        problem = " needs `latitude` for the rain deficit's day lengths."
        raise InputError(Setting("weather") + problem)
    period = weather_elements.period(stamp := weather_days.stamps(table))
    # Thornthwaite's formula is monthly, but a month's mean hides its days of frost.
    too_fine = [name for name in names if period == "year" or name == "freezing_index"]
    if too_fine and period != "day":
        is_long = weather_elements.is_long(table)
        held = [*weather_elements.held(table, "element").values()] if is_long else table.headers
        advice: Text = "Give daily weather"
        if other := weather_elements.coldest(held):
            advice += ", or use what this file has, as in " + Setting("", "covariates", [other])
        problem = f"{table.name} has weather by the {period}, and {too_fine[0]} needs more."
        raise InputError(problem, advice=advice + ".")
    days, of_rows = weather_days.read(table, stamp, dry, by_month=period == "month")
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
