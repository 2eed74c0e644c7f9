"""Files as utilities keep them. Each habit must give the right totals, or say what to do."""

import json
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipefit
from pipefit import InputError, study_file
from pipefit.datasets import limits
from pipefit.datasets.intake import encodings
from pipefit.toolkit import outputs

_rng = np.random.default_rng(0)
PIPES = pd.DataFrame({"id": [f"P{i}" for i in range(60)], "material": ["CI"] * 30 + ["DI"] * 30})
PIPES = PIPES.assign(installed=_rng.integers(1950, 1980, 60), length_m=_rng.integers(90, 400, 60))
DAYS = pd.to_datetime("2015-01-02") + pd.to_timedelta(np.arange(200) * 18.26, "D").floor("D")
LOG = pd.DataFrame({"pipe": _rng.choice(PIPES.id, 200), "date": DAYS})
KM, YEARLY = PIPES.length_m.sum() / 1000, LOG.groupby(DAYS.year).size().to_dict()
MONTHS = {
    "fr": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "de": "Jan Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
    "es": "enero febrero marzo abril mayo junio julio agosto "
    "septiembre octubre noviembre diciembre",
}
SPELLINGS = [
    lambda d: f"{d:%Y%m%d}1430",
    lambda d: f"{d:%Y%m%d}143059",
    lambda d: f"{d:%d-%b-%y} 03.15.00.000000 PM".upper(),
    lambda d: f"{d:%d%b%Y}:00:00:00".upper(),
    lambda d: f"{d:%d.%m.%Y} 14.30 Uhr",
    lambda d: f"{d.day}-{MONTHS['fr'].split()[d.month - 1]}-{d.year} à 14h30",
    lambda d: f"{d.day}. {MONTHS['de'].split()[d.month - 1]} {d.year}",
    lambda d: f"{d.day} de {MONTHS['es'].split()[d.month - 1]} de {d.year} 2:30 p. m.",
]
LENGTHS = {"length_m": 1, "LengthFt": 0.3048, "Length (LF)": 0.3048, "Length (yd)": 0.9144}
LENGTHS |= {"Miles": 1609.344, "Footage": 0.3048, "Feet of pipe": 0.3048}


def read(pipes=None, **breaks):
    tables = pipefit.check(breaks=breaks, **({} if pipes is None else {"pipes": pipes}))
    yearly = tables["Breaks by year"].set_index("year").breaks.to_dict()
    return yearly, tables["Breaks by group"], " ".join(tables["Warnings"].warning)


def workbook(path, sheets, merged=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(path)
    return path


@pytest.mark.slow
@given(
    st.sampled_from(SPELLINGS),
    st.sampled_from(list(LENGTHS)),
    st.sampled_from(["whole", "files", "overlapping", "sheets"]),
    st.lists(st.booleans(), min_size=5, max_size=5),
)
def test_any_mixture_of_habits_gives_the_same_records(tmp_path_factory, spell, length, split, has):
    folder = tmp_path_factory.mktemp("habits")
    totals, units_row, thousands, placeholder, semicolons = has
    pipes = PIPES.assign(length_m=(PIPES.length_m / LENGTHS[length]).round(6))
    pipes = pipes.rename(columns={"length_m": length}).astype(object)
    if thousands:
        pipes["installed"] = PIPES.installed.map("{:,}".format)
    if placeholder:
        pipes["Retirement Date"] = "1900-01-01"
    if totals:
        pipes.loc[99] = pd.Series({"id": "Grand total", length: pipes[length].sum()})
    if units_row and length == "LengthFt":
        pipes = pd.concat([pd.DataFrame({length: ["(ft)"]}), pipes])[pipes.columns]
        pipes = pipes.rename(columns={length: "Length"})
    pipes.to_csv(folder / "pipes.csv", index=False)
    log = LOG.assign(date=DAYS.map(spell))
    pieces = {"all": log} if split == "whole" else dict(iter(log.groupby(DAYS.year // 3)))
    if split == "overlapping":
        pieces["again"] = log[40:70].rename(columns={"date": "Break Date"}).iloc[:, ::-1]
    if split == "sheets":
        sheets = {str(n): [list(own), *own.to_numpy()] for n, own in pieces.items()}
        file = workbook(folder / "log.xlsx", sheets | {"Notes": [["Kept by"], ["operations"]]})
    else:
        for name, own in pieces.items():
            own.to_csv(folder / f"log-{name}.csv", index=False, sep=";" if semicolons else ",")
        file = folder / "log-*.csv"
    yearly, groups, warnings = read(folder / "pipes.csv", file=file)
    assert yearly == YEARLY and groups.length_km.sum() == pytest.approx(KM, rel=1e-4)
    assert ("overlap" in warnings) == (split == "overlapping")


def test_stacked_rows_keep_their_file_and_limits(tmp_path, monkeypatch):
    LOG[:100].to_csv(tmp_path / "a.csv", index=False)
    later = LOG[100:].astype(str).reset_index(drop=True)
    later.assign(date=later.date.mask(later.index == 3, "")).to_csv(tmp_path / "b.csv", index=False)
    aside = pipefit.run(
        breaks={"file": tmp_path / "*.csv", "backtest": False},
        method="ml",
        draws=400,
        compare=False,
    )
    assert aside["set_aside"][["file", "row"]].to_numpy().tolist() == [["b.csv", 5]]
    assert '["a.csv", "b.csv"]' in pipefit.init(sorted(tmp_path.iterdir()), tmp_path / "s.toml")
    monkeypatch.setattr(limits, "ROWS", 150)
    with pytest.raises(InputError, match="above the limit of 150"):
        read(file=tmp_path / "*.csv")


def test_a_like_sheet_is_not_skipped_in_silence(tmp_path):
    sheets = {
        n: [list(LOG), *own.astype(str).to_numpy()]
        for n, own in (("old", LOG[:99]), ("new", LOG[99:]))
    }
    assert "sheets old" in read(file=workbook(tmp_path / "log.xlsx", sheets), sheet="new")[2]


def test_merged_cells_a_two_row_header_and_a_far_formatted_cell(tmp_path):
    rows = [
        ["Pipe", None, "Installed", "Length"],
        ["ID", "Material", "Year", "(m)"],
        *PIPES.to_numpy(),
    ]
    path = workbook(tmp_path / "pipes.xlsx", {"Mains": rows}, ["A1:B1", "B3:B32", "B33:B62"])
    book = openpyxl.load_workbook(path)
    book.active["XFD900000"].fill = openpyxl.styles.PatternFill("solid", "FFFF00")
    book.save(path)
    groups = read(path, file=LOG, group_by="material")[1]
    assert groups.set_index("group").length_km.to_dict() == pytest.approx(
        (PIPES.groupby("material").length_m.sum() / 1000).to_dict()
    )


@pytest.mark.parametrize(
    ("by", "header", "pipes"),
    [
        (["year"], "Main Breaks", None),
        (["year", "month"], "No. of bursts", None),
        (["pipe", "year"], "breaks", PIPES),
    ],
)
def test_a_column_of_counts_is_used(by, header, pipes):
    counts = (
        LOG.assign(year=DAYS.year, month=DAYS.month).groupby(by).size().reset_index(name=header)
    )
    assert read(pipes, file=counts)[0] == YEARLY


def test_counts_that_are_in_doubt_are_asked_about():
    with pytest.raises(InputError, match="Say which of North, South"):
        read(file=pd.DataFrame({"Year": range(2010, 2020), "North": 5, "South": 7}))
    yearly, _, warnings = read(
        PIPES, file=LOG.assign(break_count=LOG.groupby("pipe").cumcount() + 1)
    )
    assert yearly == YEARLY and "running tally" in warnings


@pytest.mark.parametrize("label", ["Subtotal", "All materials", "Network"])
def test_a_total_is_no_group(label):
    rows = [
        (y, m, n)
        for y in range(2010, 2020)
        for m, n in (("CI", y % 7), ("DI", 9), (label, y % 7 + 9))
    ]
    table = pd.DataFrame(rows, columns=["year", "material", "breaks"])
    assert read(file=table, group_by="material")[1].group.tolist() == ["CI", "DI"]


def test_average_is_a_summary_of_cores_and_a_grade_of_pipes():
    cores = pd.DataFrame(
        {"core": [*"abcdef", "Average", "Std dev"], "age": 30, "strength": range(10, 18)}
    )
    tables = pipefit.check(degradation={"file": cores, "original_strength_mpa": 27})
    assert tables["Files"].used[0] == 6
    graded = pd.concat([pd.Series(["Good", "Average"] * 30, name="condition"), PIPES], axis=1)
    assert read(graded, file=LOG)[1].length_km[0] == pytest.approx(KM)


def test_retirement_is_used_or_named():
    old = PIPES[:20].assign(id=lambda p: "old" + p.id)
    flagged = pd.concat([PIPES.assign(abandoned=0), old.assign(abandoned=1)])
    assert read(flagged, file=LOG)[1].length_km[0] == pytest.approx(KM)
    listed = pd.concat([PIPES.assign(Status="Active"), old.assign(Status="Retired")])
    assert "Status suggests that 20 pipes" in read(listed, file=LOG)[2]


def test_one_diameter_in_many_spellings_and_a_spike_of_years():
    sizes = ['6"', "6 in", "150", "150mm", "DN150", "200 mm"] * 10
    pipes = PIPES.assign(diameter=sizes, installed=np.r_[[1899] * 25, 1902:1937])
    _, groups, warnings = read(pipes, file=LOG, group_by="diameter")
    assert groups.group.tolist() == ["150", "200"] and "dates from 1899" in warnings


@pytest.mark.parametrize("spell", ["{}/{:02}", "FY{}-{:02}", "{}-20{:02}", "FY20{1:02}"])
def test_fiscal_years_are_named_for_their_end(spell):
    table = pd.DataFrame(
        {"year": [spell.format(2000 + y, y + 1) for y in range(1, 16)], "breaks": 9}
    )
    assert list(read(file=table)[0]) == list(range(2002, 2017))


def test_rough_dates():
    decades = pipefit.check(pipes=PIPES.assign(installed="1950s"), breaks=LOG)
    assert "a decade counts as its middle" in " ".join(decades["Notes"].note)
    monthly = pd.concat([LOG, LOG[:15]]).assign(date=lambda log: log.date.dt.strftime("%Y-%m-01"))
    assert sum(read(file=monthly)[0].values()) == 215
    short = LOG.assign(date=DAYS.strftime("%y-%m-%d"))
    with pytest.raises(InputError, match="`year_first = true`"):
        read(file=short)
    assert read(file=short, year_first=True)[0] == YEARLY
    assert read(file=LOG.assign(date=DAYS.strftime("%d-%m-%y")))[0] == YEARLY


def test_gaps_and_strays_in_a_small_log():
    small = LOG[::3]
    stray = pd.concat([small, pd.DataFrame({"date": [pd.Timestamp("1975-05-05")]})])
    assert min(read(file=stray)[0]) == 2015
    assert "2018, 2019, 2020" in read(file=small[~small.date.dt.year.between(2018, 2020)])[2]
    gap = LOG[~LOG.date.between("2019-02-01", "2019-11-30")]
    assert "add 2019 to `skip_years`" in read(file=gap)[2]
    assert "skip_years" not in read(file=gap, skip_years=[2019])[2]
    assert "skip_years" not in read(file=LOG[LOG.date.dt.month.isin([1, 2, 3, 11, 12])])[2]


def test_a_mild_spring_is_no_gap():
    days = pd.date_range("2005-01-01", "2019-12-31", freq="5D")
    mild = pd.DataFrame({"date": days[(days < "2012-02-24") | (days > "2012-05-20")]})
    assert "skip_years" not in read(file=mild)[2]


def test_repeated_work_orders_count_once():
    log = pd.DataFrame({"work_order": range(200), "date": DAYS, "crew": "a"})
    assert read(file=pd.concat([log, log[:12].assign(crew="b")]))[0] == YEARLY
    assert sum(read(file=pd.concat([log, log[:12]])[["date"]])[0].values()) == 212


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("Příčná", "cp1250"),
        ("Łódź, żeliwo", "cp1250"),
        ("鋳鉄", "cp932"),
        ("管種,ダクタイル", "cp932"),
        ("Größe Ø 150 °C", "cp1252"),
        ("Québec l’été", "cp1252"),
        ("São João", "cp1252"),
    ],
)
def test_a_short_text_gets_its_code_page(tmp_path, text, page):
    (path := tmp_path / "a.csv").write_bytes(f"id,name\n1,{text}\n".encode(page))
    assert encodings.detect(path) == (page, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[breaks]\nfile = "data\\breaks.csv"', "backslash"),
        ('[breaks]\nfile = "x.csv"\n[costs]\nrepair = "5000"\nreplacement_per_km = 1', "no quotes"),
    ],
)
def test_slips_in_the_study_are_named(tmp_path, text, message):
    (path := tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        pipefit.check(path)


def drafted(folder, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return pipefit.init([folder / f"{name}.csv" for name in tables], folder / "s.toml", force=True)


def test_init_reads_contents_and_names_rivals(tmp_path):
    pipes = PIPES.set_axis(["UID", "MTL", "YR", "LEN"], axis=1).assign(LAST_UPDATE="2014-03-20")
    log = LOG.set_axis(["UID", "Fecha de rotura"], axis=1).assign(**{"Install Date": "1950-01-05"})
    text = drafted(tmp_path, a=pipes, b=log.assign(**{"Completion Date": DAYS}))
    assert 'installed = "YR"' in text and 'date = "Fecha de rotura"' in text
    assert "could also be Completion Date." in text
    assert pipefit.check(tmp_path / "s.toml")["Breaks by year"].breaks.sum() == 200


def test_init_joins_on_no_coincidence(tmp_path):
    pipes, numbers = PIPES.assign(id=range(60)), _rng.integers(0, 60, 200)
    log = pd.DataFrame({"date": DAYS, "house_no": numbers})
    with pytest.raises(InputError, match="has no pipe id"):
        drafted(tmp_path, pipes=pipes, log=log)
    borne_out = log.assign(material=PIPES.material.to_numpy()[numbers])
    assert "house_no = id" in drafted(tmp_path, pipes=pipes, log=borne_out)


STATED = {"breaks": {"given": {"n0": 0.1, "a1": 0.03}, "installed": 1960}, "draws": 400}


@pytest.mark.usefixtures("undrawn")
def test_a_users_own_file_is_refused_before_any_work(tmp_path):
    (tmp_path / "forecast.csv").write_text("mine")
    (tmp_path / "budget.csv").write_text("mine too")
    steps = []
    with pytest.raises(InputError, match=r"has forecast\.csv, which pipefit did not write"):
        pipefit.run(STATED, tmp_path, progress=lambda *step: steps.append(step))
    assert not steps and (tmp_path / "forecast.csv").read_text() == "mine"
    (tmp_path / "forecast.csv").unlink()
    results = pipefit.run(STATED, tmp_path)
    assert (tmp_path / "budget.csv").read_text() == "mine too"
    (other := tmp_path / "other").mkdir()
    (other / "report.html").write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        results.save(other)


@pytest.mark.usefixtures("undrawn")
def test_abandoned_folders_are_cleared_only_when_safe(tmp_path):
    for name, moved in {
        "dead": [],
        "precious": ["notes.txt"],
        "ours": ["a.csv"],
        "live": [],
    }.items():
        (old := tmp_path / f".writing-{name}" / "old").mkdir(parents=True)
        for file in moved:
            (old / file).write_text("x")
        (old / outputs.MANIFEST).write_text(json.dumps({"files": ["a.csv"]}))
        if name != "live":
            os.utime(old.parent, (0, 0))
    pipefit.run(STATED, tmp_path)
    assert {path.name for path in tmp_path.glob(".writing-*")} == {
        ".writing-precious",
        ".writing-live",
    }


@pytest.mark.xdist_group("demo")
def test_every_output_is_foreseen(demo):
    foreseen = outputs.possible(study_file.load(demo / "study.toml", {})[0].parts, True)
    assert set(outputs.manifest(demo)["files"]) - set(foreseen) == {"truth.csv"}


def test_a_stray_byte_in_utf8_is_named(tmp_path):
    text = LOG.assign(street="Allée Léon").to_csv(index=False).encode().splitlines(keepends=True)
    text[7] = text[7].replace("é".encode(), b"\xe9", 1)
    (path := tmp_path / "log.csv").write_bytes(b"".join(text))
    with pytest.raises(InputError, match="line 8 has a character"):
        read(file=path)


MONTHLY = (
    LOG.groupby([DAYS.year.rename("Year"), DAYS.month.rename("Month")]).size().reset_index(name="n")
)
ANNUAL = pd.DataFrame({"Year": list(YEARLY), "n": list(YEARLY.values())})


@pytest.mark.parametrize(
    "header", ["Monthly breaks", "Bursts (No.)", "Repairs performed", "NUM_BRKS", "CI breaks"]
)
def test_counts_are_found_under_any_header_that_means_them(header):
    table = MONTHLY.astype(float).astype(str).rename(columns={"n": header})
    assert read(file=table)[0] == YEARLY


def test_a_row_for_each_period_is_never_taken_for_one_break():
    with pytest.raises(InputError, match="seems to hold counts"):
        read(file=MONTHLY.rename(columns={"n": "Events"}))
    by_zone = pd.concat(ANNUAL.assign(zone=zone) for zone in "AB").rename(columns={"n": "Events"})
    with pytest.raises(InputError, match="seems to hold counts"):
        read(file=by_zone, group_by="zone")


@pytest.mark.parametrize(
    "header", ["Repair Crew", "Leak Class", "Account", "Break No", "Break Severity"]
)
def test_other_small_numbers_are_not_counts(header):
    for log in (LOG, LOG.assign(date=DAYS.year).rename(columns={"date": "year"})):
        assert read(file=log.assign(**{header: np.arange(200) % 3 + 1}))[0] == YEARLY


def test_the_count_is_told_from_a_rate_and_from_other_repairs():
    table = ANNUAL.rename(columns={"n": "Breaks No."}).assign(
        **{"Breaks/100 km": 7, "Hydrant repairs": 3}
    )
    assert read(file=table)[0] == YEARLY


@pytest.mark.parametrize("spell", ["{:%b-%y}", "{:%Y%m}"])
def test_a_month_may_be_in_one_column(spell):
    months = pd.to_datetime(MONTHLY[["Year", "Month"]].assign(Day=1))
    assert (
        read(file=pd.DataFrame({"Month": months.map(spell.format), "Breaks": MONTHLY.n}))[0]
        == YEARLY
    )


@pytest.mark.parametrize(
    "spell", [lambda y: f"{y - 1}/{y % 100}", lambda y: f"FY{y % 100 - 1}/{y % 100}"]
)
def test_a_month_beside_a_fiscal_year_is_not_taken_for_a_day(spell):
    log = pd.DataFrame({"Fiscal Year": DAYS.year.map(spell), "Month": DAYS.strftime("%b")})
    assert read(file=log)[0] == YEARLY


def test_work_orders_of_several_lines_each_count_once():
    orders = pd.DataFrame({"date": DAYS, "Work Order": range(200)})
    assert read(file=pd.concat(orders.assign(item=item) for item in "abc"))[0] == YEARLY
    next_day = orders[::4].assign(date=orders.date + pd.Timedelta(days=1))
    assert (
        "50 rows have the work order of another day" in read(file=pd.concat([orders, next_day]))[2]
    )


def test_exports_that_overlap_in_other_spellings_count_once_and_districts_do_not():
    log = pd.DataFrame({"date": DAYS, "street": [f"{i} Elm" for i in range(200)]})
    yearly, _, warnings = read(file=[log[:120], log[90:].assign(street=log.street.str.upper())])
    assert yearly == YEARLY and "overlap" in warnings
    yearly, _, warnings = read(file=[log[::2], log[1::2]])
    assert yearly == YEARLY and "overlap" not in warnings


@pytest.mark.parametrize(
    ("header", "gone", "kept"),
    [("IN_SERVICE", "N", "Y"), ("Status", "Not in use", "In use"), ("ABAND_DT", "2015-01-01", "")],
)
def test_any_usual_mark_of_retirement_is_named(header, gone, kept):
    pipes = PIPES.assign(**{header: [gone] * 6 + [kept] * 54})
    assert f"{header} suggests that 6 pipes" in read(pipes, file=LOG)[2]


@pytest.mark.parametrize("header", ["Length-ft", "FT_LENGTH", "LENGTH_FT_CALC"])
def test_a_unit_may_stand_anywhere_in_a_header(header):
    pipes = PIPES.drop(columns="length_m").assign(**{header: PIPES.length_m / 0.3048})
    assert read(pipes, file=LOG)[1].length_km.sum() == pytest.approx(KM)


def test_sheets_that_may_have_been_chosen_wrongly_are_named(tmp_path):
    rows = LOG.astype(str).to_numpy()
    sheets = {"2015-19": [list(LOG), *rows[:100]], "2020-24": [["Main No", "When"], *rows[100:]]}
    assert "2020-24 hold dated rows" in read(file=workbook(tmp_path / "a.xlsx", sheets))[2]
    sheets = {"Mains": [list(LOG), *rows[::2]], "Services": [list(LOG), *rows[1::2]]}
    assert "not named for periods" in read(file=workbook(tmp_path / "b.xlsx", sheets))[2]


def test_init_drafts_a_workbook_of_pipes_and_breaks_and_a_table_by_group(tmp_path):
    sheets = {
        name: [list(own), *own.astype(str).to_numpy()]
        for name, own in (("Mains", PIPES), ("Log", LOG))
    }
    pd.concat(ANNUAL.assign(zone=zone) for zone in "AB").to_csv(tmp_path / "zones.csv", index=False)
    for file, breaks in (
        (workbook(tmp_path / "all.xlsx", sheets), 200),
        (tmp_path / "zones.csv", 400),
    ):
        pipefit.init([file], tmp_path / "study.toml", force=True)
        groups = pipefit.check(tmp_path / "study.toml")["Breaks by group"]
        assert len(groups) == 2 and groups.breaks.sum() == breaks
