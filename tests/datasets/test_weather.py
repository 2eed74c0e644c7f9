"""One simulated station in each agency's layout gives the same indices."""

import numpy as np
import pandas as pd
import pytest

import pipefit
from pipefit import InputError, study_file
from pipefit.datasets.breaks import weather
from pipefit.datasets.simulated.breaks import daily_weather

DAILY = daily_weather((2018, 2021), np.random.default_rng(0))
DATE, MEAN, RAIN = DAILY.date, DAILY.temperature_c, DAILY.precipitation_mm
LOW, HIGH = (MEAN - 4).round(1), (MEAN + 4).round(1)
PARTS = {"Year": DATE.dt.year, "Month": DATE.dt.month, "Day": DATE.dt.day}


def indices(file, **keys):
    source = weather.WeatherSource(file=file, latitude=44, **keys)
    return weather.read(source, ["freezing_index", "rain_deficit"])[0]


def canada(folder):
    table = pd.DataFrame({"Station Name": "A", "Climate ID": 61, "Date/Time": DATE, **PARTS})
    table["Max Temp (°C)"], table["Min Temp (°C)"] = HIGH, LOW
    table["Mean Temp (°C)"], table["Total Rain (mm)"] = MEAN.mask(DATE.dt.day == 9), 0
    table["Total Precip (mm)"] = RAIN
    table.loc[DATE.dt.year > 2019, "Climate ID"] = 62
    for year, own in table.groupby("Year"):
        own.to_csv(folder / f"{year}.csv", index=False, encoding="utf-8-sig")


def ghcn_in_tenths(folder):
    tenths = {
        n: (10 * v).round().astype(int)
        for n, v in {"PRCP": RAIN, "TMAX": HIGH, "TMIN": LOW}.items()
    }
    pd.DataFrame({"STATION": "USW1", "DATE": DATE, **tenths}).to_csv(folder / "a.csv", index=False)


def ghcn_by_station(folder):
    values = {"TMAX": HIGH, "TMIN": LOW, "PRCP": RAIN, "SNOW": 0 * RAIN}
    lines = [
        f"USW00094846,{day:%Y%m%d},{element},{round(10 * own[i])},,,W,2400"
        for i, day in enumerate(DATE)
        for element, own in values.items()
    ]
    (folder / "a.csv").write_text("\n".join([*lines, "USW00094846,20190105,TAVG,500,,X,W,"]))


def australia(folder):
    measures = {"Maximum temperature (Degree C)": HIGH, "Minimum temperature (Degree C)": LOW}
    for i, (name, values) in enumerate({**measures, "Rainfall amount (millimetres)": RAIN}.items()):
        head = {"Product code": f"IDCJAC{i}", "Bureau of Meteorology station number": "070351"}
        pd.DataFrame({**head, **PARTS, name: values, "Quality": "Y"}).to_csv(
            folder / f"{i}.csv", index=False
        )


def open_meteo(folder, hours=1):
    names = (
        ("temperature_2m_mean", "precipitation_sum")
        if hours == 1
        else ("temperature_2m", "precipitation")
    )
    table = pd.DataFrame({"time": DATE, f"{names[0]} (°C)": MEAN, f"{names[1]} (mm)": RAIN / hours})
    table = table.loc[table.index.repeat(hours)]
    if hours > 1:
        table["time"] = table.time.dt.strftime("%Y-%m-%dT") + [
            f"{h:02}:00" for h in range(24)
        ] * len(DATE)
    head = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    (folder / "a.csv").write_text(
        f"{head}44,-80,300,0,GMT,GMT\n\n{table.to_csv(index=False)}", "utf-8"
    )


def open_meteo_hourly(folder):
    open_meteo(folder, 24)


@pytest.mark.parametrize(
    "write", [canada, ghcn_in_tenths, ghcn_by_station, australia, open_meteo, open_meteo_hourly]
)
def test_each_layout_by_hand_and_through_init(tmp_path, write):
    write(tmp_path)
    pd.testing.assert_frame_equal(indices(tmp_path / "*.csv"), indices(DAILY))
    files = sorted(tmp_path.iterdir())
    DAILY[["date"]][::9].to_csv(tmp_path / "log.txt", index=False)
    pipefit.init([*files, tmp_path / "log.txt"], tmp_path / "study.toml")
    results = study_file.load(tmp_path / "study.toml", {})[0]
    drafted = weather.read(results.weather, ["freezing_index"])[0]
    pd.testing.assert_frame_equal(drafted, indices(DAILY)[["freezing_index"]])


def test_a_second_station_fills_gaps_unless_it_is_elsewhere():
    first = DAILY.assign(station="A").drop(range(380, 440))
    near = DAILY.assign(station="B", temperature_c=MEAN + 1.5)[300:600]
    pd.testing.assert_frame_equal(indices(pd.concat([first, near])), indices(DAILY))
    with pytest.raises(InputError, match="stations A and B differ by 8"):
        indices(pd.concat([first, near.assign(temperature_c=MEAN - 8)]))
