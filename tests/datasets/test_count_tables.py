"""Simulated tables of counts by month, quarter, town or material, with their lengths."""

import calendar
import tomllib

import numpy as np
import pandas as pd
import pytest
from slow_cases import slow_after

import pipefit
from pipefit import InputError
from pipefit.datasets.breaks import files
from pipefit.datasets.breaks.records import BreakSource

YEARS, MONTHS = list(range(2012, 2020)), calendar.month_abbr[1:]
COUNTS = np.random.default_rng(0).poisson(9, (8, 12))
TOTALS = COUNTS.sum(1).tolist()
BY_MONTH = pd.DataFrame({"year": np.repeat(YEARS, 12), "month": [*range(1, 13)] * 8})
BY_MONTH = BY_MONTH.assign(breaks=COUNTS.ravel())


def read(file, **keys):
    found = files.read(BreakSource(file=file, **keys), None)
    return found.records.yearly, " ".join(found.accounts[0].warnings)


def drafted(table, folder):
    table.to_csv(folder / "a.csv", index=False)
    section = tomllib.loads(pipefit.init([folder / "a.csv"]))["breaks"]
    keys = {key: value for key, value in section.items() if key not in ("file", "horizon")}
    return section, read(table, **keys)[0]


def test_a_monthly_table_has_each_years_own_length():
    table = BY_MONTH.assign(size=100.0 + BY_MONTH.year - 2012)
    yearly, warned = read(table, columns={"length": "size"}, units={"length": "mi"})
    assert yearly.length_km.tolist() == pytest.approx(1.609344 * np.arange(100, 108))
    assert (yearly.breaks.tolist(), warned) == (TOTALS, "")


def test_the_lengths_of_materials_are_added_or_kept_apart(tmp_path):
    table = pd.concat(
        BY_MONTH.assign(material=name, km_in_service=km) for name, km in (("CI", 150), ("DI", 50))
    )
    assert set(drafted(table, tmp_path)[1].length_km) == {200}
    apart = read(table, group_by="material")[0]
    assert apart.groupby("group").length_km.mean().to_dict() == {"CI": 150, "DI": 50}


def test_the_length_that_was_repaired_is_not_the_networks(rng):
    table = BY_MONTH.assign(length=rng.uniform(1, 40, 96))
    assert set(read(table)[0].length_km) == {1}
    assert "`columns.length` was not used" in read(table, columns={"length": "length"})[1]


@pytest.mark.parametrize("form", slow_after(1, ["{}", "Q {}", "{}. Quartal", "Trim. {}"]))
def test_quarters_in_roman_numerals(form, tmp_path):
    names = [form.format(numeral) for numeral in ("I", "II", "III", "IV")]
    wide = pd.DataFrame(COUNTS.reshape(8, 4, 3).sum(2), pd.Index(YEARS, name="Year"), names)
    long = wide.rename_axis(columns="Quarter").stack().rename("Breaks").reset_index()
    for table in (wide.reset_index(), long, wide.T.rename_axis("Part").reset_index()):
        assert drafted(table, tmp_path)[1].breaks.tolist() == TOTALS


def test_five_roman_numerals_are_not_quarters(tmp_path):
    table = pd.DataFrame(COUNTS[:, :5], columns=["I", "II", "III", "IV", "V"]).assign(Year=YEARS)
    yearly = drafted(table, tmp_path)[1]
    assert (yearly.group.nunique(), yearly.breaks.sum()) == (5, COUNTS[:, :5].sum())


@pytest.mark.parametrize(
    ("breaks", "length", "km"),
    [
        ("{} breaks", "{} km", 1),
        ("{}", "Length {} (miles)", 1.609344),
        pytest.param("breaks_{}", "length_km_{}", 1, marks=pytest.mark.slow),
        pytest.param("Breaks ({})", "{} length", 1, marks=pytest.mark.slow),
    ],
)
def test_a_length_for_each_material(breaks, length, km, tmp_path):
    table = pd.DataFrame({"Year": YEARS})
    for i, (name, size) in enumerate([("CI", 120), ("Ductile iron", 300)]):
        table[breaks.format(name)], table[length.format(name)] = COUNTS[:, i], size + np.arange(8)
    yearly = drafted(table, tmp_path)[1]
    assert yearly.breaks.tolist() == COUNTS[:, :2].T.ravel().tolist()
    assert yearly.length_km.tolist() == pytest.approx(km * np.r_[120:128, 300:308])
    assert read(table)[0].length_km.tolist() == pytest.approx(km * np.arange(420, 436, 2))


def test_a_group_whose_name_looks_like_a_unit_is_no_length(tmp_path):
    table = pd.DataFrame(COUNTS[:, :3], columns=["Zone K", "Zone L", "Zone M"]).assign(Year=YEARS)
    assert drafted(table, tmp_path)[1].breaks.sum() == COUNTS[:, :3].sum()


def test_lengths_with_their_units_or_left_blank():
    table = pd.DataFrame({"Year": YEARS[:4], "CI": 9, "PVC": [None, 0, 2, 3], "CI length": "5 mi"})
    yearly = read(table.assign(PVC_km=[None, 2, None, 4]))[0]
    assert yearly.year.tolist() == [2012, 2013, 2015]
    assert yearly.length_km.tolist() == pytest.approx(5 * 1.609344 + np.array([0, 2, 4]))


def test_lengths_for_only_some_materials_draw_a_warning():
    table = pd.DataFrame(COUNTS[:, :3], columns=["CI", "DI", "PVC"])
    yearly, warned = read(table.assign(Year=YEARS, CI_km=90, DI_km=70), group_by="material")
    assert yearly.breaks.sum() == COUNTS[:, :3].sum()
    assert "not just one for PVC" in warned


@pytest.mark.parametrize("to_come", [np.nan, 0])
@pytest.mark.parametrize("months", slow_after(1, ["across", "down", "numbered"]))
def test_an_unfinished_last_year_is_not_fitted(months, to_come, tmp_path):
    grid = pd.DataFrame(COUNTS, pd.Index(YEARS, name="Year"), pd.Index(MONTHS, name="Month"), float)

    def laid_out():
        down = grid.T.reset_index()
        if months == "down":
            down.loc[12] = ["Total", *grid.sum(axis=1)]
        numbered = down.assign(Month=range(1, len(down) + 1))
        return {"across": grid.reset_index(), "down": down, "numbered": numbered}[months]

    yearly, warned = read(laid_out())
    assert (yearly.breaks.tolist(), warned) == (TOTALS, "")
    grid.iloc[-1, 7:] = to_come
    assert drafted(laid_out(), tmp_path)[1].breaks.tolist() == TOTALS[:-1]
    assert "2019 has no break after" in read(laid_out())[1]


def test_zeros_for_the_months_to_come_in_a_row_for_each_month():
    table = BY_MONTH.assign(breaks=BY_MONTH.breaks.mask(BY_MONTH.index > 90, 0))
    assert read(table)[0].breaks.tolist() == TOTALS[:-1]


def test_a_small_utilitys_quiet_autumn_is_no_unfinished_year():
    grid = pd.DataFrame(COUNTS // 9, columns=MONTHS).assign(Year=YEARS)
    grid.loc[7, ["Oct", "Nov", "Dec"]] = 0
    assert read(grid)[0].year.tolist() == YEARS


@pytest.mark.parametrize(("header", "towns"), [("Events", 3), ("Xq", 3), ("Events", 40)])
def test_counts_by_town(header, towns, tmp_path, rng):
    table = pd.DataFrame(
        {"Pumps": 10 + town, "Town": f"Town {town}", "Year": year, header: rng.poisson(30)}
        for town in range(towns)
        for year in YEARS[2 * (town % 3) :]
    )
    with pytest.raises(InputError, match=rf'"breaks": "{header}".*group_by=\["Town"\]'):
        read(table)
    section, yearly = drafted(table, tmp_path)
    assert (section["columns"]["breaks"], section["group_by"]) == (header, ["Town"])
    assert yearly.breaks.sum() == table[header].sum()


def test_a_column_that_never_changes_is_not_guessed_to_be_the_breaks(tmp_path):
    table = pd.DataFrame({"Year": YEARS, "Pumps": 12, "Xq": np.array(TOTALS) / 7})
    with pytest.raises(InputError, match=r"(?s)Say which of Pumps.*\[breaks\]\nfile"):
        drafted(table, tmp_path)


def test_a_large_system_is_asked_for_its_length_and_not_its_units():
    table = pd.DataFrame({"year": YEARS, "breaks": 50 * np.array(TOTALS)})
    (warning,) = pipefit.check(breaks=table)["Warnings"].warning
    assert "`length_km`" in warning
    assert "units" not in warning
    assert pipefit.check(breaks={"file": table, "length_km": 20_000})["Warnings"].empty
