"""results.xlsx, as openpyxl reads it."""

import datetime

import openpyxl
import pandas as pd
import pytest

from pipefit.reports import workbook

FORMULA = '=HYPERLINK("x")'


@pytest.fixture(scope="module")
def results(quick, utility):
    pipes, log = utility
    return quick(
        title=FORMULA,
        draws=400,
        pipes=pipes.replace({"material": {"DI": "=1+1"}}),
        breaks={"file": log, "group_by": "material", "rank_pipes": True},
        costs={"repair": 5000, "replacement_per_km": 300_000, "currency": "€"},
        plan={"years": 5, "futures": 40, "scenarios": [{"name": "{=A1}", "yearly_share": 0.01}]},
    )


@pytest.fixture(scope="module")
def path(results, tmp_path_factory, blank_figures):
    with blank_figures():
        results.save(out := tmp_path_factory.mktemp("workbook"))
    return out / "results.xlsx"


def test_the_summary_comes_first_and_each_table_has_its_numbers(results, path):
    sheets = pd.read_excel(path, None, engine="openpyxl", keep_default_na=False, na_values=[""])
    assert list(sheets)[:3] == ["Summary", "Yearly budget", "First jobs"]
    assert list(sheets)[-len(results.tables) :] == [
        n.replace("history", "break_history") for n in results.tables
    ]
    works = results["plan"].query("scenario == 'recommended'").works
    assert sheets["Yearly budget"]["Works, € of 2020"].tolist() == pytest.approx(works.tolist())
    assert set(sheets["First jobs"].Material) <= {"Cast iron", "=1+1"}
    for name in ("forecast", "plan", "budget"):
        numbers = results[name].select_dtypes("number")
        assert sheets[name][numbers.columns].to_numpy() == pytest.approx(numbers.to_numpy())


def test_cells_carry_their_units_and_none_is_a_formula(path):
    book = openpyxl.load_workbook(path)
    assert book["Summary"]["A1"].value == FORMULA
    assert isinstance(book["Summary"]["B2"].value, datetime.datetime)
    kinds = {cell.data_type for sheet in book for row in sheet.iter_rows() for cell in row}
    assert "f" not in kinds
    formats = {
        header.value: cell.number_format for header, cell in zip(*book["plan"][1:2], strict=True)
    }
    assert "€" in formats["cost"] and "km" in formats["renewed_km"] and formats["year"] == "0"


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_table_too_long_for_a_sheet_says_so(results, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 1000)
    results.save(tmp_path)
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    said = dict(book["Summary"].iter_rows(values_only=True))
    assert book["pipes"].max_row == 1001
    assert "1,500 rows" in said["pipes"] and "see pipes.csv" in said["pipes"]
    assert "too long" not in said["forecast"]
