"""What `init` writes, runs, and reads the records that went in."""

import string
import tomllib

import numpy as np
import pandas as pd
import pytest
from slow_cases import slow_after, slow_except

import pipefit
from pipefit import InputError, study_file
from pipefit.study.inputs import read as read_inputs

DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y %H:%M", "%d.%m.%Y", "%d-%b-%Y", "%Y%m%d"]


def utility(rng):
    """Each table has its own columns that could be mistaken for those that matter."""
    count = int(rng.integers(300, 600))
    laid = pd.Series(rng.integers(rng.choice([1900, 1983]), 2005, count))
    length = rng.lognormal(np.log(70), 0.8, count).round(rng.choice([0, 2])) + 1
    numbers = pd.Series(rng.choice([1, 7000]) + np.arange(count) * rng.choice([1, 7]))
    ids = "W-" + numbers.astype(str) if rng.random() < 0.4 else numbers
    day = pd.to_datetime(laid.astype(str)) + pd.to_timedelta(rng.integers(0, 364, count), "D")
    pipes = {
        "id": ids,
        "installed": laid if rng.random() < 0.5 else day.dt.strftime(DATES[rng.integers(4)]),
        "length": length,
        "material": rng.choice(["CI", "DI", "PVC"], count),
        "diameter": rng.choice([100, 150, 200, 300], count),
        "level": rng.normal(310, 12, count).round(1),
        "easting": rng.uniform(540_000, 552_000, count).round(1),
        "exported": "2024-03-01",
    }
    pipe = rng.choice(count, 400, p=length / length.sum())
    when = pd.Timestamp("2008-01-01") + pd.to_timedelta(rng.permutation(3653)[:400], "D")
    log = {
        "order": rng.permutation(400) + 1,
        "laid": laid.to_numpy()[pipe],
        "pipe": ids.to_numpy()[pipe],
        "date": when.strftime(DATES[rng.integers(6)]),
        "length": length[pipe],
        "house": rng.integers(1, 150, 400),
        "hours": rng.lognormal(1, 0.5, 400).round(1),
    }
    return pd.DataFrame(pipes), pd.DataFrame(log)


def disguised(table, rng):
    letters = [letter for letter in string.ascii_uppercase if letter in "GHJKQVWXZ"]
    names = {name: "".join(rng.choice(letters, 5)) for name in table}
    return table[rng.permutation(table.columns)].rename(columns=names)


def guide(table):
    return pd.DataFrame({"Column": table.columns, "Kind": "Number", "Meaning": "Year installed"})


@pytest.mark.parametrize("seed", slow_except(range(24), 0))
def test_what_init_writes_reads_the_truth_whatever_the_headers(seed, tmp_path, quick):
    pipes, log = utility(rng := np.random.default_rng(seed))
    tables = {"one": disguised(pipes, rng), "two": disguised(log, rng)}
    files = []
    if seed % 3 == 0:
        with pd.ExcelWriter(tmp_path / "all.xlsx") as book:
            for name, table in tables.items():
                guide(table).to_excel(book, sheet_name=f"About {name}", index=False)
                table.to_excel(book, sheet_name=name, index=False)
        files.append(tmp_path / "all.xlsx")
    for name in rng.permutation(list(tables)) if not files else []:
        spelling = {"sep": ";", "decimal": ","} if rng.random() < 0.3 else {}
        tables[name].to_csv(tmp_path / f"{name}.csv", index=False, **spelling)
        files.append(tmp_path / f"{name}.csv")
    pipefit.init(files, study := tmp_path / "new" / "study.toml")
    read = read_inputs(study_file.load(study, {})[0]).breaks
    yearly, listed = read.setup.records.yearly, read.inventory.listed
    assert (yearly.breaks.sum(), yearly.year.min(), yearly.year.max()) == (400, 2008, 2017)
    assert listed.length_km.sum() == pytest.approx(pipes.length.sum() / 1000)
    assert listed.group.tolist() == pipes.material.tolist()
    assert sorted(listed.installed[read.setup.pipes.events["pipe"]]) == sorted(log.laid)
    if seed == 0:
        assert not quick(study=study, draws=400, breaks={}).failed


YEARS = list(range(2008, 2018))
COUNTS = np.random.default_rng(0).poisson(9, (10, 4))
QUARTERS = pd.DataFrame(
    {
        "Year": np.repeat(YEARS, 4),
        "Quarter": ["Q1", "Q2", "Q3", "Q4"] * 10,
        "Breaks": COUNTS.ravel(),
    }
)


@pytest.mark.parametrize(
    ("table", "groups"),
    [
        (pd.DataFrame(COUNTS, columns=["Q1", "Q2", "Q3", "Q4"]).assign(Year=YEARS), 1),
        (pd.DataFrame(COUNTS, columns=["CI", "DI", "PVC", "Other"]).assign(Year=YEARS), 4),
        (pd.DataFrame(COUNTS.T, columns=YEARS).assign(Zone=list("ABCD")), 4),
        pytest.param(
            pd.DataFrame(COUNTS, columns=["North", "South", "East", "West"]).assign(Year=YEARS),
            4,
            marks=pytest.mark.slow,
        ),
        pytest.param(
            pd.DataFrame(COUNTS.T, columns=YEARS).assign(Part=["Q1", "Q2", "Q3", "Q4"]),
            1,
            marks=pytest.mark.slow,
        ),
        (QUARTERS, 1),
        pytest.param(
            pd.DataFrame(
                {"When": QUARTERS.Year.astype(str) + " " + QUARTERS.Quarter, "n": QUARTERS.Breaks}
            ),
            1,
            marks=pytest.mark.slow,
        ),
        (pd.DataFrame({"year": range(2003, 2018), "breaks": [0] * 5 + [*COUNTS.sum(1)]}), 1),
        pytest.param(
            pd.DataFrame({"Annum": YEARS, "bursts": COUNTS.sum(1), "frost": 40, "crews": 3}),
            1,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_tables_of_counts(table, groups, tmp_path):
    table.to_csv(tmp_path / "a.csv", index=False)
    pipefit.init([tmp_path / "a.csv"], tmp_path / "s.toml")
    found = pipefit.check(tmp_path / "s.toml")
    assert found["Breaks by year"].breaks.tolist() == COUNTS.sum(1).tolist()
    assert len(found["Breaks by group"]) == groups


def test_a_sheet_that_describes_the_columns_is_passed_over_and_named_in_errors(tmp_path, rng):
    log = utility(rng)[1].rename(columns={"date": "EVWHEN", "pipe": "REF"})
    with pd.ExcelWriter(file := tmp_path / "log.xlsx") as book:
        guide(log).assign(Example=12).to_excel(book, sheet_name="Guide", index=False)
        log.to_excel(book, sheet_name="Rows", index=False)
    assert tomllib.loads(pipefit.init([file]))["breaks"]["sheet"] == "Rows"
    found = pipefit.check(breaks={"file": file, "columns": {"date": "EVWHEN"}})
    assert found["Breaks by year"].breaks.sum() == 400
    with pytest.raises(InputError, match="sheet Rows; `sheet` can choose Guide"):
        pipefit.check(breaks=file)


@pytest.mark.slow
def test_a_doubt_that_would_stop_the_run_is_settled_with_a_guess(tmp_path, rng):
    pipes, log = utility(rng)
    pipes["length"] = [f"1,{metres:03}" for metres in rng.integers(0, 999, len(pipes))]
    pipes[["id", "installed", "length"]].to_csv(tmp_path / "a.csv", index=False)
    log.to_csv(tmp_path / "b.csv", index=False)
    text = pipefit.init([tmp_path / "a.csv", tmp_path / "b.csv"], tmp_path / "s.toml")
    assert 'decimal = "."  # GUESS' in text
    assert pipefit.check(tmp_path / "s.toml")["Breaks by year"].breaks.sum() == 400


def test_a_draft_that_cannot_run_is_shown_and_not_written(tmp_path):
    pd.DataFrame({"year": YEARS, "breaks": -COUNTS[:, 0]}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match=r"(?s)row 2, column breaks.*\[breaks\]"):
        pipefit.init([tmp_path / "a.csv"], tmp_path / "s.toml")
    assert not (tmp_path / "s.toml").exists()


@pytest.mark.parametrize(
    "decoy", slow_after(1, ["INSTALL_COST", "ROAD_BUILT", "GIS_INSERVICE_DATE"])
)
@pytest.mark.parametrize("as_serials", [False, True])
def test_a_header_that_only_looks_right_does_not_win(decoy, as_serials, tmp_path, rng):
    pipes, log = utility(rng)
    count, laid = len(pipes), rng.integers(1935, 1995, len(pipes))
    pipes = pipes[["id"]].assign(
        SOIL_MATERIAL=rng.choice(["Clay", "Sand"], count),
        MATL=pipes.material,
        GEOMLENGTH=pipes.length,
        DATE_MADE=((laid - 1900) * 365.25 + 100).astype(int) if as_serials else laid,
        **{decoy: "2021-03-15" if "DATE" in decoy else rng.integers(1900, 1990, count)},
    )
    pipes.to_csv(tmp_path / "a.csv", index=False)
    log[["pipe", "date"]].to_csv(tmp_path / "b.csv", index=False)
    columns = tomllib.loads(pipefit.init([tmp_path / "a.csv", tmp_path / "b.csv"]))["pipes"][
        "columns"
    ]
    assert (columns["installed"], columns["material"]) == ("DATE_MADE", "MATL")


@pytest.mark.slow
def test_an_inventory_with_its_yearly_breaks_is_joined_by_its_ids(tmp_path, rng):
    table = pd.DataFrame(rng.poisson(0.1, (600, 10)), columns=[f"BRK{year}" for year in YEARS])
    table.assign(
        COMPKEY=10_000 + 3 * np.arange(600),
        DATE_MADE=pd.Timestamp("1940") + pd.to_timedelta(rng.integers(0, 20_000, 600), "D"),
        GEOMLENGTH=rng.lognormal(4.3, 0.8, 600).round(2),
    ).to_csv(tmp_path / "a.csv", index=False)
    assert tomllib.loads(pipefit.init([tmp_path / "a.csv"]))["pipes"]["columns"]["id"] == "COMPKEY"
