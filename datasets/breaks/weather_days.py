"""Daily temperature and precipitation, from weather as it is downloaded."""

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import weather_quality
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import units
from pipefit.datasets.intake.columns import Field
from pipefit.datasets.intake.table import Table

FIELDS = {
    "date": Field("datetime local_date date_time date_heure time fecha datum day"),
    "year": Field("yr année"),
    "month": Field("mois"),
    "day": Field("jour"),
    "temperature": Field(
        "mean_temperature avg_temperature mean_temp tavg tmean temperature_2m_mean temp_moy "
        "temperature_2m temp",
        "c",
        "c",
    ),
    "min_temperature": Field(
        "minimum_temperature min_temp tmin temperature_2m_min temp_min", "c", "c"
    ),
    "max_temperature": Field(
        "maximum_temperature max_temp tmax temperature_2m_max temp_max", "c", "c"
    ),
    "precipitation": Field(
        "total_precipitation total_precip precipitation_sum precip précip_tot prcp rainfall_amount "
        "rainfall rain",
        "mm",
        "mm",
    ),
    "station": Field(
        "climate_id climate_identifier id_climatologique bureau_of_meteorology_station_number "
        "station_id station_number location_id station_name id"
    ),
    "element": Field(),
    "value": Field("data_value"),
    "quality": Field("q_flag"),
}
TEMPERATURES = ("temperature", "min_temperature", "max_temperature")
_ELEMENTS = dict(
    zip([*TEMPERATURES, "precipitation"], ["TAVG", "TMIN", "TMAX", "PRCP"], strict=True)
)
_ALIKE_C, _FEWEST_HOURS = 3.0, 8
"""Stations whose days differ by more than this are not in one place."""


def is_long(table: Table) -> bool:
    """GHCN's own layout, with a row for each element of each day."""
    return table.has("element") and table.has("value")


def read(table: Table, with_rain: bool) -> tuple[pd.DataFrame, pd.Series]:
    """The days, and each row's date."""
    stamp = _stamps(table)
    table.set_aside(stamp.isna() | (stamp % 100 == 0), "no full date")
    readings = _long(table) if is_long(table) else _wide(table, with_rain)
    readings = readings.reindex(columns=[*TEMPERATURES, *["precipitation"] * with_rain])
    limits = pd.Series(70, readings.columns).mask(readings.columns == "precipitation", 900)
    odd = (readings > limits) | (readings < limits.where(limits == 70, 0) * -1)
    if odd.any(axis=None):
        table.note(f"Impossible values count as missing in rows {table.rows(odd.any(axis=1))}.")
    readings = readings.mask(odd)
    table.set_aside(readings.isna().all(axis=1), "no readings")
    table.need_rows()
    dates = pd.to_datetime(stamp[table.used].astype(np.int64).astype(str), format="%Y%m%d")
    is_named = table.has("station") and table.text("station").nunique() < max(len(dates) / 50, 2)
    station = table.text("station") if is_named else pd.Series("", table.index)
    days = _by_day(table, readings[table.used], station[table.used], dates)
    days = weather_quality.without_impossible_days(table, days, TEMPERATURES)
    halfway = (days.pop("min_temperature") + days.pop("max_temperature")) / 2
    if (days.temperature.isna() & halfway.notna()).any():
        table.note("Where a day has no mean temperature, it is halfway from minimum to maximum.")
    days["temperature"] = days.temperature.fillna(halfway)
    if days.temperature.isna().all():
        raise InputError(f"{table.name}: no day has a mean, or both a minimum and a maximum.")
    days = pd.DataFrame({name: _one_station(table, own) for name, own in days.items()})
    stated = {name: units.standard(unit) for name, unit in table.source.units.items()}
    may_be_inches = "f" in stated.values() and "precipitation" not in stated
    if with_rain and 0 < (yearly := days.precipitation.mean() * 365) < 80 + 170 * may_be_inches:
        table.warn(
            f"precipitation is only {yearly:.0f} mm a year. If it is in inches, set "
            '`units.precipitation = "in"`.'
        )
    return days, dates


def _stamps(table: Table) -> pd.Series:
    apart = all(map(table.has, ("year", "month", "day")))
    if apart and table.header("date") in (None, table.header("day"), "Time"):
        table.supply(
            "date", table.text("year") + "-" + table.text("month") + "-" + table.text("day")
        )
    return table.settled("date", lambda dates: dates.stamp)


def _long(table: Table) -> pd.DataFrame:
    value, element = table.numbers("value") / 10, table.text("element")
    if table.has("quality"):
        table.set_aside(table.text("quality") != "", weather_quality.FAILED)
    table.set_aside(~element.isin(_ELEMENTS.values()), "neither temperature nor rain", chosen=True)
    return pd.DataFrame({name: value.where(element == code) for name, code in _ELEMENTS.items()})


def _wide(table: Table, with_rain: bool) -> pd.DataFrame:
    names = [name for name in TEMPERATURES if table.has(name)] or [table.require("temperature")]
    stated, readings = table.source.units, pd.DataFrame(index=table.index)
    failed = weather_quality.flagged(table, [*names, *["precipitation"] * with_rain])
    for name in names:
        readings[name] = table.numbers(name).mask(lambda values: values <= -999).mask(failed[name])
        if "temperature" in stated and not (name in stated or table.evident_unit(name)):
            readings[name] = units.convert(readings[name], stated["temperature"], "c")
    values = readings.mean(axis=1)[table.used].dropna()
    # No air is so hot or cold in °F, and GHCN gives whole tenths of °C.
    is_whole = ((readings % 1).fillna(0) == 0).all(axis=None)
    in_tenths = is_whole and not (values.quantile([0.05, 0.95]).between(-60, 110)).all()
    if in_tenths := in_tenths and not any(name in stated for name in TEMPERATURES):
        table.note("The readings are whole numbers in tenths, as GHCN gives them.")
        readings, values = readings / 10, values / 10
    if values.median() > 33 or values.quantile(0.95) > 45:
        raise InputError(
            f"{table.name}: the temperatures are too high for daily means in °C. In [weather], set "
            '`units.temperature` to "F" for °F, or to "tenths C" if they are in tenths of a degree.'
            " State `units.precipitation` too."
        )
    if with_rain:
        trace = table.text("precipitation").str.lower().isin(["t", "trace"])
        rain = table.numbers("precipitation", strict=not trace.any()).mask(trace, 0.0)
        rain = rain.mask(failed.precipitation)
        in_tenths |= units.standard(stated.get("temperature", "")) == "tenthsc"
        readings["precipitation"] = rain / (
            10 if in_tenths and "precipitation" not in stated else 1
        )
    return readings


def _by_day(
    table: Table, readings: pd.DataFrame, station: pd.Series, dates: pd.Series
) -> pd.DataFrame:
    """By station and date. A day's minimum, maximum and rain may come from rows of their own."""
    if dates.groupby([station, dates]).size().median() >= _FEWEST_HOURS:
        table.note("Readings through the day were made into daily means and totals.")
        hours = readings.groupby([station, dates])
        daily = hours.agg({name: "sum" if name == "precipitation" else "mean" for name in readings})
        return daily.where(hours.count() >= 0.75 * hours.size().median())
    repeated = readings.assign(station=station, date=dates).duplicated()
    table.set_aside(repeated, "repeats an earlier row")
    days = readings.groupby([station, dates])
    if (twice := (days.transform("max") > days.transform("min")).any(axis=1)).any():
        problem = "has two different readings. Select one station with `keep`, or name `station`."
        raise table.error(twice, "date", problem)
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
                f"{table.name}: the stations {main} and {other} differ by {gap.abs().mean():.0f} "
                "°C "
                f'a day. Choose one, with `keep = {{ station = ["{main}"] }}` in [weather].'
            )
        whole = whole.fillna(stations[other] + (gap.mean() if len(gap) >= 30 else 0))
    table.note(f"The {readings.name} is station {main}'s, with gaps filled from {listing(others)}.")
    return whole
