"""A date that is printed once stands for the rows below it. One that is missing does not."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pipefit
from pipefit.datasets.breaks import files
from pipefit.datasets.breaks.records import BreakSource


def log(rng, count=900):
    """Simulated, over five years."""
    days = pd.Timestamp("2016") + pd.to_timedelta(np.sort(rng.integers(0, 1826, count)), "D")
    district = rng.choice(["North", "South"], count)
    return pd.DataFrame(
        {"Date": days.strftime("%Y-%m-%d"), "District": district, "Job": range(count)}
    )


def printed_once(table, columns, blank=""):
    """As a pivot table shows it: a label again only where it, or one to its left, changes."""
    same = (table[columns] == table[columns].shift()).cummin(axis=1)
    return table.assign(**table[columns].astype(str).mask(same, blank))


def read(file, **keys):
    found = files.read(BreakSource(file=file, trust_years=True, years=(2016, 2020), **keys), None)
    return found.records.yearly.groupby("group").breaks.sum().to_dict(), found.accounts[0]


@pytest.mark.parametrize("ascending", [True, False])
@pytest.mark.parametrize("columns", [["Date"], ["Date", "District"], ["District", "Date"]])
def test_a_pivot_export_has_all_its_breaks_in_their_groups(columns, ascending, rng):
    table = log(rng).sort_values(columns, ascending=ascending)
    table = table[[*columns, *table.columns.drop(columns)]]
    totals, account = read(printed_once(table, columns), group_by=["District"])
    assert totals == table.District.value_counts().to_dict()
    assert "printed once" in " ".join(account.notes)


def test_ditto_marks_typed_dates_and_day_first_dates(rng):
    table = log(rng)
    typed = table.assign(Date=pd.to_datetime(table.Date).mask(table.Date.duplicated()))
    european = table.assign(Date=pd.to_datetime(table.Date).dt.strftime("%d/%m/%Y"))
    for file in (printed_once(table, ["Date"], '"'), typed, printed_once(european, ["Date"])):
        assert read(file)[0] == {"all": 900}


def test_headings_and_subtotals_are_no_breaks(rng):
    outline, subtotals = [], []
    for day, jobs in log(rng).groupby("Date").Job:
        outline += [(day, ""), *(("", job) for job in jobs)]
        subtotals += [*zip([day] + [""] * len(jobs), jobs, strict=False), (f"{day} Total", "")]
    for rows in (outline, subtotals):
        assert read(pd.DataFrame(rows, columns=["Date", "Job"]))[0] == {"all": 900}


def test_ruled_lines_are_no_breaks(tmp_path, rng):
    header, *rows = printed_once(log(rng), ["Date"]).to_csv(index=False).splitlines()
    (tmp_path / "a.csv").write_text(
        "\n".join([header, "----,--,--", *rows[:50], ",,=", *rows[50:]])
    )
    assert read(tmp_path / "a.csv")[0] == {"all": 900}


def test_rows_with_no_date_at_the_end_stay_undated(rng):
    table = printed_once(log(rng), ["Date"])
    table.loc[860:, "Date"] = ""
    assert read(table)[0] == {"all": 860}


def test_a_column_with_missing_values_of_its_own_is_left_blank(rng):
    table = log(rng)
    table.loc[1::3, "District"] = ""
    assert read(printed_once(table, ["Date"]), group_by=["District"])[0]["unknown"] == 300


@pytest.mark.parametrize("count", [60, 300, 2000])
def test_dates_that_are_missing_are_not_filled_in(count, rng):
    for share in (0.03, 0.3, 0.6):
        table = log(rng, count)
        table.loc[1:, "Date"] = table.Date[1:].mask(rng.random(count - 1) < share, "")
        assert read(table)[0] == {"all": (table.Date != "").sum()}


def test_a_log_too_small_to_tell_names_the_key_which_then_settles_it(rng):
    table = log(rng, 40).loc[np.r_[0:40, 3, 9, 20]].sort_index().assign(Job=range(43))
    table = printed_once(table, ["Date"])
    assert 'fill_down = ["Date"]' in read(table)[1].warnings[0]
    assert read(table, fill_down="Date")[0] == {"all": 43}
    large = printed_once(log(rng), ["Date"])
    assert read(large, fill_down=[])[0] == {"all": (large.Date != "").sum()}


def test_a_year_printed_once_in_a_table_of_counts():
    table = pd.DataFrame({"Year": np.repeat(range(2016, 2021), 2), "Material": ["CI", "DI"] * 5})
    table = printed_once(table.assign(Breaks=[30, 10] * 5), ["Year"])
    assert read(table, group_by=["Material"])[0] == {"CI": 150, "DI": 50}


def test_merged_cells(tmp_path, rng):
    book, table = openpyxl.Workbook(), log(rng, 300)
    for row in [list(table), *table.to_numpy().tolist()]:
        book.active.append(row)
    for _, rows in table.groupby("Date"):
        book.active.merge_cells(f"A{rows.index[0] + 2}:A{rows.index[-1] + 2}")
    book.save(tmp_path / "log.xlsx")
    assert read(tmp_path / "log.xlsx")[0] == {"all": 300}


def test_init_finds_a_date_that_most_rows_leave_blank(tmp_path, rng):
    table = printed_once(log(rng, 9000), ["Date"]).rename(columns={"Date": "Row Labels"})
    table.to_csv(tmp_path / "log.csv", index=False)
    assert "printed once" in pipefit.init([tmp_path / "log.csv"], tmp_path / "s.toml")
    assert pipefit.check(tmp_path / "s.toml")["Breaks by year"].breaks.sum() == 9000
