import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipefit import InputError, check
from pipefit.datasets.breaks import files as break_files
from pipefit.datasets.breaks import weather
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.settings import FileKeys
from pipefit.datasets.simulated.breaks import daily_weather

PIPES = pd.DataFrame(
    {
        "id": ["1", "2", "3", "4"],
        "installed": ["1960-01-01", "2002-07-02", "1970-01-01", "1980"],
        "abandoned": ["", "", "2003-01-01", ""],
        "length_m": [1000, 2000, 500, 0],
    }
)


def read(log, pipes=None, **keys):
    source = BreakSource(file=pd.DataFrame(log), **keys)
    return break_files.read(source, None if pipes is None else FileKeys(file=pipes))


def test_exposure_counts_and_reasons_by_hand():
    rows = [
        ("1", "2000-03-01", None),
        ("001", "2000-03-01", "repeats"),
        ("2", "2002-03-01", "before its pipe was installed"),
        ("2", "2002", None),
        ("3", "2004-05-05", "after its pipe was abandoned"),
        ("4", "2001-01-01", "its pipe was set aside"),
        ("9", "2001-01-01", "not in the inventory"),
        ("", "2001-01-01", "no pipe id"),
        ("1", "", "no date"),
        ("1", "1999-06-01", "outside the fitted years"),
        ("1.0", "2004-12-01", None),
    ]
    files = read(pd.DataFrame(rows, columns=["pipe", "date", "why"]), PIPES, years=(2000, 2004))
    yearly = files.records.yearly
    assert yearly.breaks.tolist() == [1, 0, 1, 0, 1]
    assert yearly.length_km.tolist() == pytest.approx([1.5, 1.5, 2.5, 3, 3], abs=0.005)
    reasons = files.accounts[1].set_aside.set_index("row").reason
    assert list(reasons.index) == [i for i, row in enumerate(rows, 1) if row[2]]
    assert all(rows[row - 1][2] in reason for row, reason in reasons.items())


def test_without_an_id_two_breaks_on_one_day_are_two_breaks():
    files = read({"date": ["2000-03-01", "2000-03-01", "2002-08-01"]})
    assert files.records.yearly.breaks.tolist() == [2, 0, 1]
    assert not files.records.per_km


def test_a_reused_id_goes_to_the_pipe_then_in_the_ground():
    pipes = pd.DataFrame(
        {
            "id": "7",
            "installed": [1950, 2003],
            "abandoned": [2003, None],
            "length_m": 90,
            "material": ["CI", "PVC"],
        }
    )
    yearly = read(
        {"pipe": [7, 7], "date": ["2001-05-05", "2005-05-05"]}, pipes, group_by="material"
    ).records.yearly
    assert yearly.query("breaks > 0")[["group", "year"]].to_numpy().tolist() == [
        ["CI", 2001],
        ["PVC", 2005],
    ]


def test_partial_and_stray_years_are_not_zeros():
    log = {
        "date": ["1985-05-05", *pd.date_range("2000-08-01", "2010-03-01", freq="3D").astype(str)]
    }
    assert read(log).records.yearly.year.tolist() == list(range(2001, 2010))
    asked = read(log, years=(1980, 2015))
    assert asked.records.yearly.year.tolist() == list(range(2001, 2010))
    assert "2010 is unfinished" in asked.accounts[0].warnings[0]
    assert len(read(log, years=(1998, 2010), trust_years=True).records.yearly) == 13
    with pytest.raises(InputError, match="no complete year"):
        read(log, years=(2012, 2015))


def test_a_lost_year_is_warned_of_and_can_be_skipped():
    days = pd.date_range("2000-01-01", "2009-12-31", freq="5D")
    log = {"date": days[days.year != 2004]}
    assert "no break is recorded in 2004" in read(log).accounts[0].warnings[0]
    assert 2004 not in read(log, skip_years=[2004]).records.yearly.year.tolist()


def test_a_yearly_table_has_gaps_not_zeros():
    table = {"year": [2000, 2001, 2003], "breaks": [4, 0, 6], "length_km": [10, 11, 12]}
    assert read(table).records.yearly[list(table)].to_dict("list") == table
    with pytest.raises(InputError, match=r"row 2, column breaks: '0.5' is not a count"):
        read(table | {"breaks": [4, 0.5, 6]})
    with pytest.raises(InputError, match="repeats a year"):
        read(table | {"year": [2000, 2000, 2003]})


def test_day_order_is_asked_for_only_where_it_matters():
    assert read({"pipe": [1], "date": ["03/09/2002"]}, PIPES).records.yearly.breaks.sum() == 1
    log = {"pipe": [2, 1], "date": ["03/09/2002"] * 2}
    with pytest.raises(InputError, match=r"column date.*day_first"):
        read(log, PIPES)
    assert [read(log, PIPES, day_first=d).records.yearly.breaks.sum() for d in (False, True)] == [
        1,
        2,
    ]


def test_a_retrofit_before_installation_is_refused_by_row():
    with pytest.raises(
        InputError, match=r"row 2, column retrofitted.*before the pipe's installation"
    ):
        read(
            {"pipe": [1], "date": ["2002-01-01"]},
            PIPES.assign(retrofitted=[None, 1999, None, None]),
        )


ROWS = st.tuples(
    st.sampled_from(["1", "01", "2", "3", "4", "9", ""]),
    st.sampled_from(
        ["2000-02-02", "2002-01-01", "2002-09-09", "2003", "2004-04-04", "1980-01-01", ""]
    ),
)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.lists(ROWS, max_size=25), st.randoms())
def test_every_row_is_accounted_for_in_any_order(rows, random):
    rows = [("1", "2001-01-01"), *rows]
    keys = {"years": (2000, 2004), "trust_years": True}
    first = read(pd.DataFrame(rows, columns=["pipe", "date"]), PIPES, **keys)
    random.shuffle(rows)
    second = read(pd.DataFrame(rows, columns=["pipe", "date"]), PIPES[::-1], **keys)
    assert first.records.yearly.breaks.sum() + len(first.accounts[1].set_aside) == len(rows)
    pd.testing.assert_frame_equal(first.records.yearly, second.records.yearly)


def test_freezing_index_and_incomplete_years(rng):
    daily = daily_weather((2000, 2003), rng)
    gappy = daily[~daily.date.between("2002-01-05", "2002-01-25")][40:]
    yearly, account = weather.read(weather.WeatherSource(file=gappy[::-1]), ["freezing_index"])
    by_hand = -daily.temperature_c.clip(upper=0).groupby(daily.date.dt.year).sum()
    assert yearly.freezing_index.to_dict() == pytest.approx(by_hand[[2001, 2003]].to_dict())
    assert account.rows_used == 730

    winters, _ = weather.read(weather.WeatherSource(file=daily, year_starts=7), ["freezing_index"])
    season = daily[daily.date.between("2000-07-01", "2001-06-30")]
    assert winters.freezing_index[2001] == pytest.approx(-season.temperature_c.clip(upper=0).sum())


def test_rain_deficit_is_demand_less_rain_in_any_units():
    days = pd.DataFrame(
        {"date": pd.date_range("2001-01-01", "2001-12-31"), "temperature": 68, "precipitation": 0.1}
    )
    source = weather.WeatherSource(
        file=days, latitude=0, units={"temperature": "F", "precipitation": "in"}
    )
    heat = 12 * 4**1.514
    exponent = 6.75e-7 * heat**3 - 7.71e-5 * heat**2 + 0.01792 * heat + 0.49239
    expected = 16 * (200 / heat) ** exponent * 365 / 30 - 365 * 2.54
    assert weather.read(source, ["rain_deficit"])[0].rain_deficit.item() == pytest.approx(expected)
    with pytest.raises(InputError, match="°F"):
        weather.read(weather.WeatherSource(file=days), ["freezing_index"])


def test_kitchener_row_counts_match_sources(studies):
    """The reference leaves out the 135 undated pipes, which had 12 breaks."""
    assert check(studies / "kitchener.toml")["Files"].used.tolist() == [15_768 + 135, 1943 + 12]
    mains = pd.read_csv(studies.parent / "data" / "kitchener" / "Water_Mains.csv")
    dated = {"file": mains.dropna(subset="INSTALLATION_DATE")}
    tables = check(studies / "kitchener.toml", pipes=dated)
    groups = tables["Breaks by group"].set_index("group").loc[["CI", "DI", "PVC"]]
    assert groups.breaks.tolist() == [1354, 508, 54]
    np.testing.assert_allclose(groups.per_km_year, [0.319, 0.063, 0.010], atol=0.0005)


@pytest.mark.slow
def test_torontos_workbook_and_shapefile_agree(studies):
    folder = studies.parent / "data" / "toronto"
    book, shapes = (
        check(breaks=folder / name)["Breaks by year"]
        for name in ("TO_WatermainBreaks.xlsx", "WatermainBreaks_wgs84.zip")
    )
    assert book.breaks.sum() == 35_465
    pd.testing.assert_frame_equal(book, shapes)
