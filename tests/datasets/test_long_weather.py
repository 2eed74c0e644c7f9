"""Simulated weather in NOAA's layouts is read as weather, and never as breaks."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from slow_cases import slow_after

import pipefit
from pipefit import InputError
from pipefit.datasets.breaks import files, weather
from pipefit.datasets.breaks.records import BreakSource

DAYS = pd.date_range("2015", "2018-12-31")
_MEAN = np.round(8 - 15 * np.cos(2 * np.pi * DAYS.day_of_year / 365) + DAYS.year % 3, 1)
DAILY = pd.DataFrame({"TMAX": _MEAN + 4, "TMIN": _MEAN - 4, "PRCP": DAYS.day % 3 * 2.5}, DAYS)
FREEZING = pd.Series(np.maximum(-_MEAN, 0)).groupby(DAYS.year).sum().tolist()
MONTHLY = DAILY.assign(HTDD=np.maximum(18 - _MEAN, 0), TAVG=_MEAN).resample("MS")
MONTHLY = MONTHLY.agg({"TAVG": "mean", "PRCP": "sum", "HTDD": "sum"})
YEARLY = MONTHLY.resample("YS").agg({"TAVG": "mean", "PRCP": "sum", "HTDD": "sum"})
LOG = pd.DataFrame({"break_date": DAYS[3::9]})


def long(wide, element="datatype", attributes=",,W,2400"):
    rows = wide.rename_axis(index="date", columns=element).stack().rename("value").reset_index()
    rows["date"] = rows.date.dt.strftime("%Y-%m-%dT00:00:00")
    return rows.assign(station="GHCND:XX000000001", attributes=attributes)


def read(file, *names, **keys):
    return weather.read(weather.WeatherSource(file=file, latitude=45, **keys), list(names))[0]


def standard(wide):
    return (wide * 1.8 + 32).round().assign(PRCP=(wide.PRCP / 25.4).round(2))


def across(wide):
    rows = long((wide * 10).round(), "element").assign(day=np.repeat(DAYS.day, 3))
    rows = rows.assign(year=rows.date.str[:4], month=rows.date.str[5:7])
    grid = rows.pivot_table("value", ["year", "month", "element"], "day", fill_value=-9999)
    return grid.add_prefix("VALUE").reset_index()


LAYOUTS = {
    "metric": long(DAILY),
    "tenths": long((DAILY * 10).round()),
    "standard": long(standard(DAILY)),
    "newest first": long(DAILY, "ELEMENT").iloc[::-1],
    "odd header": long(DAILY.rename(columns=str.lower), "what").rename(columns={"value": "x"}),
    "words": long(DAILY.set_axis(["Max Temp", "Min Temp", "Precipitation"], axis=1), "variable"),
    "days across": across(DAILY),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_daily_layouts_and_units_give_the_same_indices(layout):
    found = read(LAYOUTS[layout], "freezing_index", "rain_deficit")
    wide = read(DAILY.rename_axis("date"), "rain_deficit")
    # Whole °F and hundredths of an inch are coarser.
    assert found.freezing_index.tolist() == pytest.approx(FREEZING, rel=0.02)
    assert found.rain_deficit.tolist() == pytest.approx(wide.rain_deficit.tolist(), abs=20)


def test_stated_units_and_flags_of_quality_are_obeyed():
    mild = long((DAILY * 0 + [20, -40, 3]).round())
    assert read(mild, "freezing_index", units={"temperature": "tenths C"}).iloc[0, 0] == 365
    flagged = long(DAILY)
    flagged.loc[30, ["value", "attributes"]] = -25, ",I,W,2400"
    assert read(flagged, "freezing_index").iloc[0, 0] == pytest.approx(FREEZING[0], abs=0.3)


@pytest.mark.parametrize(
    "file", [long(MONTHLY, attributes=",W"), long(YEARLY), MONTHLY.rename_axis("DATE")]
)
def test_months_and_years_give_their_elements_and_no_freezing_index(file):
    assert read(file, "HTDD", "TAVG").to_numpy() == pytest.approx(YEARLY[["HTDD", "TAVG"]].values)
    with pytest.raises(InputError, match=r'Give daily weather.*covariates=\["HTDD"\]'):
        read(file, "freezing_index")


def test_init_takes_the_fullest_stations_yearly_degree_days(tmp_path):
    rows = pd.concat([long(YEARLY[:2]).assign(station="Short", value=3), long(YEARLY)])
    rows.assign(year=rows.pop("date").str[:4]).to_csv(tmp_path / "a.csv", index=False)
    LOG.to_csv(tmp_path / "b.csv", index=False)
    assert 'covariates = ["HTDD"]' in pipefit.init([tmp_path / "a.csv", tmp_path / "b.csv"])
    assert read(tmp_path / "a.csv", "HTDD").HTDD.tolist() == pytest.approx(YEARLY.HTDD.tolist())


def test_months_give_the_rain_deficit_and_a_short_year_is_left_out():
    daily = read(DAILY.rename_axis("date"), "rain_deficit").rain_deficit
    found = read(long(MONTHLY[:-2], attributes=",W"), "rain_deficit").rain_deficit
    assert found.to_dict() == pytest.approx(daily[:-1].to_dict())
    assert read(long(MONTHLY[:-2]), "HTDD").index.tolist() == [2015, 2016, 2017]


WEATHER = [*LAYOUTS.values(), long(MONTHLY), long(YEARLY), long(DAILY[["PRCP"]])]
WEATHER += [wide.rename_axis("DATE").reset_index() for wide in (DAILY, MONTHLY, YEARLY)]
WEATHER += [long(DAILY[:700].rename(columns={"TMAX": "WESD"}))]
WEATHER += [DAILY.assign(Year=DAYS.year, Month=DAYS.month, Day=DAYS.day)]


@pytest.mark.parametrize("file", slow_after(2, WEATHER))
def test_weather_is_never_breaks(file, tmp_path):
    with pytest.raises(InputError, match="holds weather, not breaks"):
        pipefit.fit_breaks(file)
    file.to_csv(tmp_path / "a.csv", index=False)
    LOG.to_csv(tmp_path / "b.csv", index=False)
    study = tomllib.loads(pipefit.init([tmp_path / "a.csv", tmp_path / "b.csv"], tmp_path / "s"))
    assert (study["weather"]["file"], study["breaks"]["file"]) == ("a.csv", "b.csv")


def test_a_log_that_notes_the_weather_is_still_a_log(rng):
    days = DAYS[np.sort(rng.integers(0, len(DAYS), 5000))]
    log = pd.DataFrame({"date": days, "TMIN": DAILY.TMIN[days].to_numpy(), "value": 1200})
    log["zone"] = rng.choice(["DP01", "WT03"], 5000)
    log["element"] = rng.choice(["Drain", "Temporary main"], 5000)
    log["weather"] = rng.choice(["SNOW", "RAIN", "WIND"], 5000)
    assert files.read(BreakSource(file=log), None).records.yearly.breaks.sum() == 5000
