"""Files that are well formed, and that mean something other than they first seem to."""

import numpy as np
import pandas as pd
import pytest

import pipefit
from pipefit import InputError, study_file
from pipefit.datasets import durability
from pipefit.datasets.breaks import weather
from pipefit.datasets.settings import FileKeys
from pipefit.study.inputs import read as read_inputs

YEARS = np.arange(2010, 2020)


def dated(rng, count):
    return pd.Timestamp("2010-01-01") + pd.to_timedelta(np.sort(rng.integers(0, 3652, count)), "D")


def read(file, pipes=None, **keys):
    study = {"breaks": {"file": file, **keys}} | ({} if pipes is None else {"pipes": pipes})
    return read_inputs(study_file.load(study, {})[0]).breaks


def yearly(file, pipes=None, **keys):
    table = read(file, pipes, **keys).setup.records.yearly
    return table.pivot(index="year", columns="group", values="breaks")


def warnings(file, **keys):
    return " ".join(pipefit.check(breaks={"file": file, **keys})["Warnings"].warning)


@pytest.mark.parametrize(
    ("breaks", "others"),
    [
        (["Main break", "Leak on main"], ["Hydrant leak", "Valve repair", "Leak survey", "Flush"]),
        (["WM_BRK"], ["HYD_RPR", "MTR_SET", "SVC_LEAK"]),
        (["Rohrbruch"], ["Zählerwechsel", "Hausanschluss", "Spülung"]),
        (["Burst"], [f"Task {letter}" for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"]),
    ],
)
def test_other_jobs_are_noticed_until_they_are_filtered(rng, breaks, others):
    kind = np.where(rng.random(900) < 0.3, rng.choice(breaks, 900), rng.choice(others, 900))
    log = pd.DataFrame({"date": dated(rng, 900), "F7": kind, "ward": rng.choice(["N", "S"], 900)})
    assert f"F7 suggests that {np.isin(kind, others).sum()} of 900 rows" in warnings(log)
    assert warnings(log, keep={"F7": breaks}) == ""


@pytest.mark.parametrize(
    "column",
    [
        {"type": ["Circular break", "Split", "Corrosion hole", "Joint leak", "Other", "Unknown"]},
        {"cause": ["Pipe failure", "Frost", "Pressure", "Ground movement", "Third party"]},
        {"status": ["Leak repaired", "Leak repaired, awaiting paving"]},
        {"impact": ["No service loss", "Service interrupted", "Road closed"]},
        {"class": ["Distribution", "Transmission Main"]},
        {"reported by": ["Leak crew", "Leak detection", "Customer", "Police"]},
        {"street": ["Main Street", "Daybreak Road", "Elm Street", "Oak Avenue", "Mill Lane"]},
        {"place": ["Main St", "Breakwater Rd", "Elm St", "Pipe Ln", "Service Rd", "Oak Av"]},
    ],
)
def test_what_describes_a_break_is_no_other_job(rng, column):
    ((header, values),) = column.items()
    assert warnings(pd.DataFrame({"date": dated(rng, 400), header: rng.choice(values, 400)})) == ""


def test_jobs_in_codes_or_free_text_are_noticed(rng):
    log = pd.DataFrame({"date": dated(rng, 400)})
    assert "kinds of job" in warnings(log.assign(JobType=rng.choice(["MB", "HR", "VR"], 400)))
    what = rng.choice(["Main break at", "Hydrant repair at", "Meter swap at"], 400)
    said = warnings(log.assign(text=[f"{job} {i} Elm St" for i, job in enumerate(what)]))
    assert f"{sum(what != 'Main break at')} of 400 rows" in said


def test_init_filters_a_log_of_all_jobs_and_an_unfiltered_run_is_not_sound(rng, tmp_path, quick):
    others = ["Hydrant", "Valve", "Meter", "Paving", "Flushing", *(f"Tap {n}" for n in range(20))]
    kind = np.where(rng.random(900) < 0.25, "Water main break", rng.choice(others, 900))
    pd.DataFrame({"date": dated(rng, 900), "WT": kind}).to_csv(file := tmp_path / "a.csv")
    pipefit.init([file], study := tmp_path / "s.toml")
    assert pipefit.check(study)["Breaks by year"].breaks.sum() == sum(kind == "Water main break")
    assert quick(breaks={"file": file}).verdicts.verdict.tolist() == ["warn"]


@pytest.fixture
def two_districts(rng):
    log = pd.DataFrame({"date": dated(rng, 1200), "district": rng.choice(["N", "S"], 1200)})
    return log, pd.crosstab(log.date.dt.year, log.district)


@pytest.mark.parametrize("year", [2010, 2014, 2019])
@pytest.mark.parametrize("districts", [["S"], ["N", "S"]])
def test_a_blank_date_takes_its_year_from_another_column(two_districts, year, districts):
    log, truth = two_districts
    log = log.assign(laid=1950, AY=log.date.dt.year)
    log["date"] = log.date.mask((year == log.AY) & log.district.isin(districts))
    assert yearly(log, group_by="district").to_numpy().tolist() == truth.to_numpy().tolist()
    assert warnings(log, group_by="district") == ""


def test_a_year_that_lost_its_dates_is_unrecorded_and_one_with_no_rows_is_doubted(two_districts):
    log, _ = two_districts
    lost = (log.date.dt.year == 2014) & (log.district == "S")
    blank = log.assign(
        date=log.date.mask(lost), fiscal_year=(log.date + pd.Timedelta(180, "D")).dt.year
    )
    assert yearly(blank, group_by="district").S.isna().tolist() == list(YEARS == 2014)
    assert "S has no break in 2014, beside years of about" in warnings(blank, group_by="district")
    assert yearly(log[~lost], group_by="district").S[2014] == 0
    assert "skip_years" in warnings(log[~lost], group_by="district")


def tally(**groups):
    rows = [(g, y, n) for g, own in groups.items() for y, n in zip(YEARS, own, strict=True)]
    return pd.DataFrame(rows, columns=["area", "year", "breaks"]).dropna()


TOWN, HAMLET = [31, 28, 40, 35, 29, 33, 41, 38, 36, 30], [0, 1, 0, 0, 2, 0, 1, 0, 0, 0]


def test_a_tally_without_its_zeros_gets_them_back():
    table = tally(town=TOWN, hamlet=HAMLET).query("breaks > 0")
    assert yearly(table, group_by="area").hamlet.tolist() == HAMLET
    assert "absent_years" in warnings(table, group_by="area")
    assert warnings(table, group_by="area", absent_years="zero") == ""
    assert yearly(table, group_by="area", absent_years="unrecorded").hamlet.count() == 3
    assert yearly(table.query("area == 'hamlet'"))["all"].tolist() == HAMLET[1:7]


def test_absent_years_are_unrecorded_where_the_table_has_zeros_or_large_counts():
    late = tally(town=TOWN, city=[None] * 4 + TOWN[4:])
    assert yearly(late, group_by="area").city.count() == 6
    shows_zeros = tally(town=TOWN, hamlet=[None, *HAMLET[1:]])
    assert yearly(shows_zeros, group_by="area").hamlet.count() == 9
    lost = tally(town=TOWN, hamlet=HAMLET).query("breaks > 0 and year != 2013")
    assert 2013 not in yearly(lost, group_by="area").index


@pytest.mark.parametrize("by_pipe", [False, True])
def test_rows_of_zero_do_not_stretch_the_record(by_pipe):
    table = pd.DataFrame({"year": YEARS, "breaks": [0] * 7 + [44, 51, 47]})
    table = (
        table.loc[table.index.repeat([20] * 7 + [1] * 3)].assign(pipe=range(143))
        if by_pipe
        else table
    )
    with pytest.raises(InputError, match=r"zero in 2010, .* 2016, .*`years` or `skip_years`"):
        read(table)
    assert yearly(table, years=[2017, 2019])["all"].tolist() == [44, 51, 47]
    assert len(yearly(table, years=[2010, 2019], trust_years=True)) == 10


def test_pipes_by_years(rng):
    counts = rng.poisson(0.3, (80, 10))
    pipes = pd.DataFrame(
        {"id": range(80), "installed": rng.integers(1940, 1990, 80), "length": 200}
    )
    for headers in (YEARS, [f"breaks_{year}" for year in YEARS]):
        wide = pd.DataFrame(counts, columns=headers).assign(Ref=pipes.id, Total=counts.sum(1))
        for table in (wide, wide.mask(wide == 0).assign(Ref=pipes.id)):
            assert yearly(table, pipes)["all"].tolist() == counts.sum(0).tolist()
            events = read(table, pipes).setup.pipes.events
            assert np.bincount(events["pipe"] - 1, minlength=80).tolist() == counts.sum(1).tolist()
        assert yearly(wide)["all"].tolist() == counts.sum(0).tolist()


def test_groups_by_years_without_their_total_or_average():
    rows = {"CI": TOWN, "PVC": HAMLET, "Total": np.add(TOWN, HAMLET), "Average": [17] * 10}
    wide = pd.DataFrame(rows, YEARS).T.rename_axis("material").reset_index()
    assert yearly(wide, group_by="material").to_dict("list") == {"CI": TOWN, "PVC": HAMLET}
    assert yearly(wide)["all"].tolist() == list(rows["Total"])


@pytest.mark.parametrize(
    "parts",
    [
        ["Q1", "Q2", "Q3", "Q4"],
        ["Jan-Mar", "Apr-Jun", "Jul-Sep", "Oct-Dec"],
        list(pd.date_range("2000", periods=12, freq="MS").month_name()),
    ],
)
def test_years_by_quarters_or_months_leave_out_an_unfinished_year(rng, parts):
    counts = rng.poisson(12, (10, len(parts)))
    wide = pd.DataFrame(counts, columns=parts, dtype=float).assign(Year=YEARS)
    wide.loc[9, parts[len(parts) // 2 :]] = np.nan
    long = wide.melt("Year", value_name="breaks").dropna()
    when = long.variable.map({name: i + 1 for i, name in enumerate(parts)})
    long = long.drop(columns="variable").assign(**{"quarter" if len(parts) == 4 else "month": when})
    for table in (wide.assign(Total=wide[parts].sum(axis=1)), long):
        assert yearly(table)["all"].tolist() == counts[:9].sum(1).tolist()


def test_a_column_for_each_material_or_district():
    wide = pd.DataFrame({"year": YEARS, "Cast iron": TOWN, "PVC breaks": HAMLET, "rain": 800})
    assert yearly(wide, group_by="material").to_dict("list") == {"Cast iron": TOWN, "PVC": HAMLET}
    assert yearly(wide)["all"].tolist() == np.add(TOWN, HAMLET).tolist()
    assert "rain were not read as breaks" in warnings(wide)
    wide = pd.DataFrame({"year": YEARS, "North": TOWN, "South": HAMLET})
    assert yearly(wide, group_by="district").to_dict("list") == {"North": TOWN, "South": HAMLET}
    with pytest.raises(InputError, match="no column 'distrct'"):
        read(wide.assign(breaks=7), group_by="distrct")


def test_two_digit_years_of_laying(rng):
    material = np.repeat(["CI", "PVC"], 150)
    laid = np.r_[rng.integers(1905, 1965, 150), rng.integers(1975, 2010, 150)]
    pipes = pd.DataFrame({"id": range(300), "installed": laid % 100, "length": 100})
    log = pd.DataFrame({"pipe": rng.integers(0, 300, 300), "date": dated(rng, 300)})
    inputs = read(log, pipes.assign(material=material))
    assert inputs.inventory.listed.installed.tolist() == laid.tolist()
    assert not [w for w in inputs.accounts[0].warnings if "century" in w]
    assert "may be a century older" in " ".join(read(log, pipes).accounts[0].warnings)
    placeholders = pipes.assign(installed=np.r_[0, 99, 1, laid[3:]])
    assert read(log, placeholders).inventory.listed.installed.isna().sum() == 3


@pytest.mark.parametrize(
    ("words", "keys"),
    [
        (["RunOut", "Failure"], {"columns": {"runout": "End"}}),
        (["Did not fail", "fractured"], {}),
        (["A", "B"], {"columns": {"runout": "End"}, "aliases": {"End": {"yes": "a", "no": "b"}}}),
        (["A", "B"], {"columns": {"runout": "End"}, "aliases": {"runout": {"y": "A", "n": "B"}}}),
    ],
)
def test_words_for_a_run_out(words, keys):
    tests = pd.DataFrame({"stress": [120, 150, 180], "cycles": [1e7, 4e6, 2e5]})
    tests["End"] = [words[0], words[1], words[1]]
    assert durability.read_fatigue(FileKeys(file=tests, **keys))[0].runout.tolist() == [1, 0, 0]


def test_aliases_reach_flags_and_dates(rng):
    pipes = pd.DataFrame({"id": range(60), "installed": ["pre-war", "1960", "1975"] * 20})
    pipes = pipes.assign(length=100, abandoned=["live"] * 57 + ["dead"] * 3)
    log = pd.DataFrame({"pipe": rng.integers(0, 57, 200), "date": dated(rng, 200)})
    aliases = {"installed": {"1935": "Pre-War"}, "abandoned": {"yes": "dead", "no": "live"}}
    listed = read(log, {"file": pipes, "aliases": aliases}).inventory.listed
    assert (len(listed), listed.installed.min()) == (57, 1935)


@pytest.mark.parametrize("is_flagged", [True, False])
def test_a_flagged_or_impossible_day_does_not_freeze(rng, is_flagged):
    days = pd.date_range("2014-01-01", "2016-12-31")
    season = -np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 20) / 365)
    swings = np.convolve(rng.normal(size=len(days)), np.ones(4) / 2, "same")
    true = (5 + 18 * season + (5 - 2.5 * season) * swings).round()
    wrong = (days >= "2015-07-10") & (days < "2015-07-18")
    shown = 10 * np.where(wrong, -6 if is_flagged else -40, true)
    table = pd.DataFrame({"DATE": days, "TMAX": shown + 40, "TMIN": shown - 40})
    if is_flagged:
        flags = np.where(wrong, ",G,W", "H,,W")
        table = table.assign(TMAX_ATTRIBUTES=flags, TMIN_ATTRIBUTES=flags)
    index, account = weather.read(weather.WeatherSource(file=table), ["freezing_index"])
    expected = pd.Series(np.maximum(-true, 0)).groupby(days.year).sum()
    np.testing.assert_allclose(index.freezing_index, expected)
    assert len(account.set_aside) == 8 * is_flagged
    assert ["2015-07-10" in warning for warning in account.warnings] == [True] * (not is_flagged)


def test_check_opens_with_what_it_understood():
    table = tally(town=TOWN).assign(length_km=250.0).drop(columns="area")
    title, said = next(iter(pipefit.check(breaks={"file": table, "years": [2011, 2019]}).items()))
    assert title == "What was understood"
    text = " ".join(said.sentence)
    for fact in ("310 breaks from 2011 to 2019", "14 per 100 km", "250 km", "1 of the 10 rows"):
        assert fact in text


def test_no_doubt_is_put_as_an_absurd_percentage():
    from pipefit.reports import words

    assert "%" not in words.share(8.1e8) + words.growth(3, -2, 40)
    assert words.share(0.53) == "about 53%"


@pytest.mark.parametrize(
    ("case", "right"),
    [
        ("blank-date-year-known", "South 152"),
        ("dictionary-sheet-taken-for-data", "200 breaks from 2012 to 2021"),
        ("ghcn-quality-flags", "10 × it failed one of NOAA's checks"),
        ("init-omits-sheet", "200 breaks from 2012 to 2021"),
        ("job-column-not-offered", "582 of 802 rows are no main breaks"),
        ("runout-words-refused", "All 20 rows"),
        ("tally-omits-zero-years", "were taken as zeros"),
        ("year-columns-refused", "25 breaks from 2022 to 2023"),
    ],
)
def test_the_shared_cases(studies, case, right):
    found = pipefit.check(studies.parent / "cases" / "files" / case / "study.toml")
    assert right in " ".join([*found["What was understood"].sentence, *found["Warnings"].warning])


@pytest.mark.parametrize(
    ("header", "breaks", "others", "share"),
    [
        ("Soort", ["Leidingbreuk"], ["Brandkraan", "Afsluiter", "Spuien"], 0.3),
        ("Desc", ["Main Repair - Urgent", "Trunk Main"], ["Hydrant Repair", "Meter Change"], 0.3),
        ("Type", ["Main Break"], ["Customer Leak", "Power failure", "Gas main break"], 0.3),
        ("Type", ["Main Break"], ["Meter read", "Locate"], 0.007),
        ("Leak Location", ["Main"], ["Service", "Hydrant"], 0.8),
        ("Is break", ["Y"], ["N"], 0.3),
        ("Repair", ["Break - clamp installed", "Break - cut out"], ["Break - cut out"], 1),
        ("Failure", ["Pipe break", "Split", "Hole", "Blown tap", "Joint at valve"], ["Hole"], 1),
    ],
)
def test_init_keeps_the_breaks_and_only_them(rng, tmp_path, header, breaks, others, share):
    is_break = rng.random(4000) < share
    kind = np.where(is_break, rng.choice(breaks, 4000), rng.choice(others, 4000))
    pd.DataFrame({"date": dated(rng, 4000), header: kind}).to_csv(file := tmp_path / "a.csv")
    pipefit.init([file], study := tmp_path / "s.toml")
    assert pipefit.check(study)["Breaks by year"].breaks.sum() == is_break.sum()


@pytest.mark.parametrize(
    ("header", "values"),
    [("Reason", ["Water Main Break", "Graffiti", "Noise"]), ("CAT", ["MB", "HYD", "VLV", "MTR"])],
)
def test_other_jobs_that_have_no_known_name_are_doubted(rng, header, values):
    log = pd.DataFrame({"date": dated(rng, 400), header: rng.choice(values, 400)})
    assert f'keep."{header}"' in warnings(log)


def test_a_row_of_lengths_or_other_jobs_is_no_group_of_breaks(tmp_path):
    rows = {"Main breaks": TOWN, "Service leaks": [70] * 10, "Length (km)": [400] * 10}
    wide = pd.DataFrame(rows, YEARS).T.rename_axis("Item").reset_index()
    assert "are no main breaks" in warnings(wide, group_by="Item")
    wide.to_csv(file := tmp_path / "a.csv", index=False)
    pipefit.init([file], study := tmp_path / "s.toml")
    assert pipefit.check(study)["Breaks by year"].breaks.tolist() == TOWN


@pytest.mark.parametrize("default", ["1900-01-01", "1970-01-01"])
def test_a_default_date_is_blank(two_districts, default):
    log, truth = two_districts
    log = log.assign(AY=log.date.dt.year)
    log["date"] = log.date.mask(log.AY == 2014, pd.Timestamp(default))
    assert yearly(log)["all"].tolist() == truth.sum(axis=1).tolist()


def test_a_count_of_nines_is_unknown():
    table = pd.DataFrame({"year": YEARS, "breaks": [*TOWN[:3], 9999, *TOWN[4:]]})
    assert yearly(table)["all"].tolist() == TOWN[:3] + TOWN[4:]


def test_a_small_network_shows_its_empty_years_and_its_absent_zeros():
    table = pd.DataFrame({"year": range(2004, 2020), "breaks": [0] * 10 + [3, 4, 2, 3, 3, 2]})
    with pytest.raises(InputError, match="zero in 2004"):
        read(table)
    years = [1998, 2001, 2002, 2007, 2011, 2012, 2019]
    assert len(yearly(pd.DataFrame({"year": years, "breaks": [1, 2, 1, 1, 3, 1, 2]}))) == 22


@pytest.mark.parametrize(
    "parts",
    [
        ["1. Quartal", "2. Quartal", "3. Quartal", "4. Quartal"],
        ["1er trimestre", "2e trimestre", "3e trimestre", "4e trimestre"],
        ["Winter", "Spring", "Summer", "Fall"],
        ["GG", "GGG", "PVC", "PE"],
    ],
)
def test_other_names_for_the_parts_of_a_year(rng, parts):
    counts = rng.poisson(12, (10, 4))
    wide = pd.DataFrame(counts, columns=parts).assign(Year=YEARS)
    assert yearly(wide)["all"].tolist() == counts.sum(1).tolist()


@pytest.mark.parametrize(
    "periods",
    [
        [f"FY{year % 100}" for year in YEARS],
        [f"fy {year % 100}" for year in YEARS],
        [*map(str, YEARS[:-1]), "2019 (est.)"],
        [f"{year} Q{quarter}" for year in YEARS for quarter in (1, 2, 3, 4)],
    ],
)
def test_other_names_for_columns_of_periods(rng, tmp_path, periods):
    counts = rng.poisson(12, (3, len(periods)))
    wide = pd.DataFrame(counts, columns=periods).assign(**{"2020 YTD": [1, 2, 3]}, Zone=list("ABC"))
    wide.to_csv(file := tmp_path / "a.csv", index=False)
    assert "YTD" not in pipefit.init([file], study := tmp_path / "s.toml")
    by_year = counts.sum(0).reshape(10, -1).sum(1)
    assert pipefit.check(study)["Breaks by year"].breaks.tolist() == by_year.tolist()


def test_columns_of_years_with_no_number_are_refused():
    with pytest.raises(InputError, match="no number in any"):
        read(pd.DataFrame({"pipe": range(9), "2018": ["x"] + [""] * 8, "2019": ""}))


@pytest.mark.parametrize("spelling", ["{:02}.0", "06/15/{:02}"])
def test_any_two_digit_year_of_laying_may_be_a_century_older(rng, spelling):
    laid = [spelling.format(year % 100) for year in rng.integers(1905, 2005, 300)]
    pipes = pd.DataFrame({"id": range(300), "installed": laid, "length": 100})
    log = pd.DataFrame({"pipe": rng.integers(0, 300, 300), "date": dated(rng, 300)})
    assert "may be a century older" in " ".join(read(log, pipes).accounts[0].warnings)


@pytest.mark.parametrize(
    ("header", "values"),
    [("Failed", ["No", "Yes", "Yes"]), ("censored", [1, 0, 0]), ("Status", ["RO", "F", "F"])],
)
def test_a_column_of_yes_and_no_marks_the_run_outs(header, values):
    tests = pd.DataFrame({"stress": [120, 150, 180], "cycles": [1e7, 4e6, 2e5], header: values})
    assert durability.read_fatigue(FileKeys(file=tests))[0].runout.tolist() == [1, 0, 0]


def test_a_frost_in_a_mild_summer_is_named(rng):
    days = pd.date_range("2014-01-01", "2016-12-31")
    true = 13 - 6 * np.cos(2 * np.pi * days.day_of_year / 365) + rng.normal(0, 1.5, len(days))
    wrong = (days >= "2015-07-10") & (days < "2015-07-13")
    table = pd.DataFrame({"date": days, "temperature": np.where(wrong, -6, true)})
    index, account = weather.read(weather.WeatherSource(file=table), ["freezing_index"])
    assert index.freezing_index.sum() == 0
    assert "2015-07-10" in account.warnings[0]


@pytest.mark.parametrize("mark", [",", " ", "\u00a0"])
def test_ids_match_without_their_thousands_marks(rng, mark):
    pipes = pd.DataFrame({"id": range(12_000, 12_050), "installed": 1960, "length": 100})
    ids = [f"12{mark}{number:03}" for number in rng.integers(0, 50, 200)]
    assert yearly(pd.DataFrame({"pipe": ids, "date": dated(rng, 200)}), pipes)["all"].sum() == 200
