"""Daily temperature and precipitation, from weather as it is downloaded."""

import re
from collections.abc import Collection
from datetime import date
from itertools import takewhile

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import counts, weather_elements, weather_quality
from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.datasets.intake import units
from pipefit.datasets.intake.columns import Field, recognise
from pipefit.datasets.intake.dates import parse
from pipefit.datasets.intake.table import Table

FIELDS = {
    "date": Field("datetime local_date date_time date_heure time fecha datum day"),
    "year": Field("yr année"),
    "month": Field("mois"),
    "day": Field("jour"),
    "temperature": Field(
        "mean_temperature avg_temperature mean_temp tavg tmean temperature_2m_mean temp_moy "
        "temperature_2m temp temperature_air_mean_2m mntm",
        "c",
        "c",
    ),
    "min_temperature": Field(
        "minimum_temperature min_temp tmin temperature_2m_min temp_min mmnt", "c", "c"
    ),
    "max_temperature": Field(
        "maximum_temperature max_temp tmax temperature_2m_max temp_max mmxt", "c", "c"
    ),
    "precipitation": Field(
        "total_precipitation total_precip precipitation_sum precip précip_tot prcp rainfall_amount "
        "rainfall rain precipitation_height tpcp",
        "mm",
        "mm",
    ),
    "station": Field(
        "climate_id climate_identifier id_climatologique bureau_of_meteorology_station_number "
        "station_id station_number location_id station_name id"
    ),
    **weather_elements.FIELDS,
}
TEMPERATURES = ("temperature", "min_temperature", "max_temperature")
_MEASURES = (*TEMPERATURES, "precipitation")
_ALIKE_C, _FEWEST_HOURS = 3.0, 8
"""Stations whose days differ by more than this are not in one place."""


def refuse_as_breaks(table: Table) -> None:
    """Refuse weather that was given as breaks. A log may note weather, but not for every day."""
    if header := weather_elements.header_of(table):
        sign = f"{header} holds {listing(table.peek(header)[table.used].unique(), 4)}"
    elif not (table.has("breaks") or table.has("pipe")) and (measured := wide_columns(table)):
        sign = f"it has {listing(measured, 4)}, and a row for every day, month or year"
    else:
        return
    advice = "Give it as " + Setting("weather") + ", and give a log or a table of breaks instead."
    raise InputError(f"{table.name} holds weather, not breaks: {sign}.", advice=advice)


def wide_columns(table: Table) -> list[str]:
    """The columns of weather, if the table has a row for every period and names no break."""
    single = table.single_headers
    measured = [h for h in single if re.fullmatch(weather_elements.CODES, h.upper())]
    measured += [h for name in _MEASURES for h in recognise(name, FIELDS[name], single)]
    if not measured or any(counts.names_breaks(h) or counts.names_jobs(h) for h in single):
        return []
    year, month, day, whole = (
        recognise(name, FIELDS[name], single)[:1] for name in ("year", "month", "day", "date")
    )
    if not (dated := year + month + day if year and month else whole):
        return []
    text, *rest = map(table.peek, dated)
    dates = parse(text.str.cat(rest, sep="-") if rest else text, None, date.today()).readings[-1]
    rows = dates.decimal_year.value_counts().sort_index()
    step = {"day": 1 / 365, "month": 1 / 12, "year": 1}[weather_elements.period(dates.stamp)]
    is_even = len(rows) > 3 and rows.diff().eq(0).mean() > 0.7
    is_unbroken = (np.diff(rows.index) < 1.5 * step).sum() > 0.9 * (len(rows) - 1)
    return list(dict.fromkeys(measured)) if is_even and is_unbroken else []


def elements(table: Table, header: str) -> dict[str, str]:
    """For each of pipefit's measures, its element in a column of them, if that has one."""
    held = list(weather_elements.held(table, header).values())
    return {name: own[0] for name in _MEASURES if (own := recognise(name, FIELDS[name], held))}


def give_a_mean(names: Collection[str]) -> bool:
    return "temperature" in names or {"min_temperature", "max_temperature"} <= set(names)


def stations(table: Table, is_daily: bool) -> pd.Series:
    """Each row's station, or blanks. A column of ids with few rows to each is not of stations."""
    most = max(table.used.sum() / (50 if is_daily else 2), 2)
    is_named = table.has("station") and table.text("station").nunique() < most
    return table.text("station") if is_named else pd.Series("", table.index)


def read(
    table: Table, stamp: pd.Series, with_rain: bool, by_month: bool
) -> tuple[pd.DataFrame, pd.Series]:
    """The days, and each row's date. A month's values, if `by_month`, are spread over its days."""
    stamp = stamp // 100 * 100 + 1 if by_month else stamp
    table.set_aside(stamp.isna() | (stamp % 100 == 0), "no full date")
    if weather_elements.is_long(table):
        readings = _long(table, with_rain, by_month)
    else:
        readings = _wide(table, with_rain, by_month)
    readings = readings.reindex(columns=list(_MEASURES if with_rain else TEMPERATURES))
    odd = readings.abs() > 70
    if with_rain:
        odd["precipitation"] = (readings.precipitation < 0) | (readings.precipitation > 900)
    if odd.any(axis=None):
        table.note(f"Impossible values count as missing in rows {table.rows(odd.any(axis=1))}.")
    readings = readings.mask(odd)
    table.set_aside(readings.isna().all(axis=1), "no readings")
    table.need_rows()
    dates = pd.to_datetime(stamp[table.used].astype(np.int64).astype(str), format="%Y%m%d")
    days = _by_day(table, readings[table.used], stations(table, not by_month)[table.used], dates)
    days = weather_quality.without_impossible_days(table, days, TEMPERATURES)
    halfway = (days.pop("min_temperature") + days.pop("max_temperature")) / 2
    if (days.temperature.isna() & halfway.notna()).any():
        table.note("Where a day has no mean temperature, it is halfway from minimum to maximum.")
    days["temperature"] = days.temperature.fillna(halfway)
    if days.temperature.isna().all():
        raise InputError(f"{table.name}: no day has a mean, or both a minimum and a maximum.")
    days = pd.DataFrame({name: _one_station(table, own) for name, own in days.items()})
    if by_month:
        every = pd.date_range(days.index[0], days.index[-1] + pd.offsets.MonthEnd())
        days = days.reindex(every.to_period("M").to_timestamp()).set_axis(every)
        days["precipitation"] /= every.days_in_month
    stated = {name: units.standard(unit) for name, unit in table.source.units.items()}
    may_be_inches = "f" in stated.values() and "precipitation" not in stated
    least_mm = 250 if may_be_inches else 80
    if with_rain and 0 < (yearly := days.precipitation.mean() * 365) < least_mm:
        table.warn(
            f"precipitation is only {yearly:.0f} mm a year. If it is in inches, set "
            '`units.precipitation = "in"`.'
        )
    return days, dates


def stamps(table: Table) -> pd.Series:
    parts = list(takewhile(table.has, ("year", "month", "day")))
    if parts and table.header("date") in (None, table.header("day"), "Time"):
        year, *rest = map(table.text, parts)
        table.supply("date", year.str.cat(rest, sep="-") if rest else year)
    return table.settled("date", lambda dates: dates.stamp)


def _long(table: Table, with_rain: bool, by_month: bool) -> pd.DataFrame:
    found = elements(table, "element")
    has_air = give_a_mean(found)
    if not has_air or (with_rain and "precipitation" not in found):
        raise InputError(
            f"{table.name} lacks {'PRCP' if has_air else 'TAVG, or TMIN and TMAX'}. Its elements "
            f"are {listing(weather_elements.held(table, 'element').values())}: any can be a "
            "covariate itself. Give other names with `aliases`."
        )
    found = {name: own for name, own in found.items() if with_rain or name in TEMPERATURES}
    return weather_elements.in_metric(table, weather_elements.values(table, found, not by_month))


def _wide(table: Table, with_rain: bool, by_month: bool) -> pd.DataFrame:
    names = [name for name in TEMPERATURES if table.has(name)] or [table.require("temperature")]
    stated, readings = table.source.units, pd.DataFrame(index=table.index)
    wanted = [*names, "precipitation"] if with_rain else names
    failed = pd.DataFrame(False, table.index, wanted)  # A month's attributes count missing days.
    failed = failed if by_month else weather_quality.flagged(table, wanted)
    for name in names:
        readings[name] = table.numbers(name).mask(lambda values: values <= -999).mask(failed[name])
        if "temperature" in stated and not (name in stated or table.evident_unit(name)):
            unit = table.stated_unit("temperature") or ""
            readings[name] = units.convert(readings[name], unit, "c")
    values = readings.mean(axis=1)[table.used].dropna()
    # No air is so hot or cold in °F, and GHCN gives whole tenths of °C.
    is_whole = ((readings % 1).fillna(0) == 0).all(axis=None)
    in_tenths = is_whole and not (values.quantile([0.05, 0.95]).between(-60, 110)).all()
    if in_tenths := in_tenths and not any(name in stated for name in TEMPERATURES):
        table.note("The readings are whole numbers in tenths, as GHCN gives them.")
        readings, values = readings / 10, values / 10
    if values.median() > 33 or values.quantile(0.95) > 45:
        advice = "For °F, set " + Setting("weather", "units", {"temperature": "F"})
        advice += ', or "tenths C" for tenths of a degree. State the unit of `precipitation` too.'
        problem = "the temperatures are too high for daily means in °C."
        raise InputError(problem, place=table.name, advice=advice)
    if with_rain:
        trace = table.text("precipitation").str.lower().isin(["t", "trace"])
        rain = table.numbers("precipitation", strict=not trace.any()).mask(trace, 0.0)
        rain = rain.mask(failed.precipitation)
        in_tenths |= units.standard(stated.get("temperature", "")) == "tenthsc"
        in_tenths &= "precipitation" not in stated
        readings["precipitation"] = rain / 10 if in_tenths else rain
    return readings


def _by_day(
    table: Table, readings: pd.DataFrame, station: pd.Series, dates: pd.Series
) -> pd.DataFrame:
    """One row for each station and date. A day's measures may come from separate rows."""
    if dates.groupby([station, dates]).size().median() >= _FEWEST_HOURS:
        table.note("Readings through the day were made into daily means and totals.")
        hours = readings.groupby([station, dates])
        daily = hours.agg({name: "sum" if name == "precipitation" else "mean" for name in readings})
        return daily.where(hours.count() >= 0.75 * hours.size().median())
    repeated = readings.assign(station=station, date=dates).duplicated()
    table.set_aside(repeated, "repeats an earlier row")
    days = readings.groupby([station, dates])
    weather_elements.refuse_conflicts(table, days)
    return days.first()


def _one_station(table: Table, readings: pd.Series) -> pd.Series:
    """The longest record, with its gaps filled from the others, shifted to agree with it."""
    stations = readings.unstack(0).dropna(axis=1, how="all")
    if stations.shape[1] <= 1:
        return stations.mean(axis=1)
    main, *others = stations.count().sort_values(ascending=False, kind="stable").index
    whole = stations[main]
    for other in others:
        gap = (whole - stations[other]).dropna() * (readings.name == "temperature")
        if len(gap) >= 30 and gap.abs().mean() > _ALIKE_C:
            raise InputError(
                f"the stations {main} and {other} differ by {gap.abs().mean():.0f} °C a day.",
                place=table.name,
                advice="Choose one, with " + Setting("weather", "keep", {"station": [main]}) + ".",
            )
        whole = whole.fillna(stations[other] + (gap.mean() if len(gap) >= 30 else 0))
    table.note(f"The {readings.name} is station {main}'s, with gaps filled from {listing(others)}.")
    return whole
