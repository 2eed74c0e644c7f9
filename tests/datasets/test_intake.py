import io
import json
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest

from pipefit import InputError
from pipefit.datasets import limits
from pipefit.datasets.breaks import inventory
from pipefit.datasets.intake import dates, labels
from pipefit.datasets.intake.columns import Field
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import FileKeys

pytestmark = pytest.mark.core
FIELDS = {"id": Field(), "length": Field("", "m", "m"), "street": Field()}
CLEAN = "id,length,street\n1,1234.5,Rue Léon\n2,8.25,Straße\n"


def table(file, fields=FIELDS, **keys):
    return Table(FileKeys(file=file, **keys), "pipes", fields)


def written(tmp_path, content, name="pipes.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


VARIANTS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "german": "id;length;street\r\n1;1.234,5;Rue Léon\r\n2;8,25;Straße\r\n",
    "french": "sep=;\nid;length;street\n1;1\xa0234,5;Rue Léon\n2;8,25;Straße\n",
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "title and blanks": "Mains, as exported\n\n" + CLEAN.replace("\n2", "\n\n,,\n2"),
    "spaces and case": " ID , Length ,STREET\n 1 , 1234.5 , Rue Léon\n2,8.25 ,Straße \n",
    "units in cells": CLEAN.replace("1234.5", "1.2345 km").replace("8.25", "8.25m"),
    "decomposed and full-width": CLEAN.replace("é", "e\u0301").replace("8.25", "８.２５"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_way_of_saving_gives_the_clean_result(tmp_path, variant):
    t = table(written(tmp_path, VARIANTS[variant]))
    assert t.ids("id").tolist() == ["1", "2"]
    assert t.numbers("length").tolist() == pytest.approx([1234.5, 8.25])
    assert t.text("street").tolist() == ["Rue Léon", "Straße"]


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_workbooks_and_parquet(tmp_path, kind):
    frame, path = (
        pd.read_csv(io.StringIO(CLEAN)).assign(length=[1.234, 8.0]),
        tmp_path / f"p.{kind}",
    )
    frame.to_parquet(path) if kind == "parquet" else frame.to_excel(path, index=False, startrow=2)
    assert table(path).numbers("length").tolist() == [1.234, 8.0]
    assert table(path).ids("id").tolist() == ["1", "2"]


def test_a_choice_of_sheets_is_asked_for(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "p.xlsx") as book:
        for name, length in (("North", 1), ("South", 2)):
            pd.DataFrame({"id": [1], "length": [length]}).to_excel(
                book, sheet_name=name, index=False
            )
    with pytest.raises(InputError, match="`sheet` to one of: North, South"):
        table(path)
    assert table(path, sheet="south").numbers("length").tolist() == [2]


def test_rows_keep_the_numbers_that_a_spreadsheet_shows(tmp_path):
    assert table(written(tmp_path, VARIANTS["title and blanks"])).index.tolist() == [4, 7]


def test_one_column_of_decimal_commas(tmp_path):
    assert table(written(tmp_path, "Survey, 2024\nBy,J\nlength_m\n0,5\n12,25\n3\n")).numbers(
        "length"
    ).tolist() == [
        0.5,
        12.25,
        3,
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('id,length\n1,"1,234"\n2,17\n', r"row 2, column length: '1,234'.*decimal"),
        ("id;length\n1;1.234\n2;17\n", "decimal"),
        ("id,length,street\n1,5,A\n2,6,B\n3,7,King St, West\n", "row 4: 4 cells"),
        ('id,length,street\n1,5,"A\n2,6,B\n3,7,C\n', "line 2: a quote"),
        ("id,length,length\n1,2,3\n", "two columns called 'length'"),
        ("id,length\n1,red\n2,blue\n", "row 2, column length: 'red' is not a number"),
        ("id,lenght\n1,2\n", "Did you mean 'lenght'"),
        ("id,length\n", "no rows"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not a text table"),
    ],
)
def test_what_cannot_be_read_safely_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        table(written(tmp_path, content)).numbers("length")


def test_a_stated_decimal_mark_settles_it(tmp_path):
    path = written(tmp_path, 'id,length\n1,"1,234"\n')
    assert [table(path, decimal=m).numbers("length").item() for m in ".,"] == [1234, 1.234]


@pytest.mark.parametrize(
    ("header", "stated", "to", "expected"),
    [
        ("x (ft)", None, "m", 30.48),
        ("x_miles", None, "km", 160.9344),
        ("x", "inches", "mm", 2540),
        ("X [psi]", None, "mpa", 0.6894757),
        ("x", "°F", "c", 37.77778),
        ("x_cm²", None, "m2", 0.01),
    ],
)
def test_units(header, stated, to, expected):
    t = table(
        pd.DataFrame({header: [100]}), {"x": Field("", to)}, units={"x": stated} if stated else {}
    )
    assert t.numbers("x").item() == pytest.approx(expected)


def test_an_assumed_unit_is_stated_and_an_implausible_total_warned_of():
    frame = pd.DataFrame({"id": [1, 2], "installed": 1960, "length": [0.08, 0.11]})
    account = inventory.read(FileKeys(file=frame)).table.account()
    assert "assumed to be in m" in account.notes[0]
    assert "implausible" in account.warnings[0]


def stamps(cells, day_first=None):
    column = dates.parse(pd.Series(cells, dtype="str"), day_first, date(2026, 6, 1))
    return [reading.stamp.fillna(-1).tolist() for reading in column.readings]


def test_many_spellings_in_one_column():
    same = ["2017-12-01", "2017/12/01 15:15:00+00", "12/1/2017 3:15:00 PM", "1-Dec-17", "1.12.2017"]
    same += [
        "December 1st, 2017",
        "Fri, 01 Dec 2017",
        "43070",
        "43070.64",
        "1512141300000",
        "20171201",
    ]
    same += ["2017-12-01T15:15:00.000Z"]
    others = {
        "12/25/2017": 20171225,
        "1887": 18870000,
        "1889-03-04": 18890304,
        "1-Jan-58": 19580101,
    }
    others |= {
        "1-Jan-27": 19270101,
        "1-Jan-10": 20100101,
        "-2524521600000": 18900101,
        "1960.0": 19600000,
    }
    assert stamps([*same, *others]) == [[20171201] * len(same) + list(others.values())]


def test_placeholders_are_unknown_not_dates():
    cells = ["0", "9999", "9124", "XXX", "", "9999-12-31", "1899-12-30", "9124/01/01"]
    column = dates.parse(pd.Series([*cells, "1960"]), None, date(2026, 6, 1)).readings[0]
    assert column.year.isna().tolist() == [True] * len(cells) + [False]
    assert not column.unreadable.any()


def test_day_order_is_settled_by_the_column():
    assert stamps(["01/02/2020", "13/02/2020"]) == [[20200201, 20200213]]
    assert stamps(["01/02/2020"]) == [[20200102], [20200201]]
    assert stamps(["01/02/2020"], day_first=True) == [[20200201]]


def test_ids_match_loosely_without_merging_distinct_ones():
    known = pd.Series(["00123", "A-7", "045", "45", "1.10", "1.1", "12345678901234567891"])
    wanted = pd.Series(["123.0", "a-7", "045", "45", "0045", "1.1", "12345678901234567890"])
    matched, several = labels.match_ids(wanted, known)
    assert matched.fillna("-").tolist() == ["00123", "A-7", "045", "45", "-", "1.1", "-"]
    assert several.tolist() == [False] * 4 + [True, False, False]


def test_spellings_of_a_material_are_one_group():
    frame = pd.DataFrame(
        {"material": ["CI", "ci", "Cast Iron", "Spun", "XXX", None, "Ductile Iron"]}
    )
    t = table(frame, inventory.FIELDS, aliases={"material": {"CI": ["spun"]}})
    assert t.labels("material").tolist() == ["CI"] * 4 + ["unknown"] * 2 + ["Ductile Iron"]
    assert table(frame, inventory.FIELDS, keep={"material": "cast iron"}).used.sum() == 3


@pytest.fixture
def geojson(tmp_path):
    features = [
        {
            "type": "Feature",
            "properties": {"id": i, "installed": 1960},
            "geometry": {"type": "LineString", "coordinates": [[10, 45], [10, 45 + 0.001 * i]]},
        }
        for i in (1, 2)
    ]
    return written(
        tmp_path, json.dumps({"type": "FeatureCollection", "features": features}), "p.geojson"
    )


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "zip"])
def test_length_comes_from_the_geometry_even_in_web_mercator(tmp_path, geojson, suffix):
    import pyogrio
    import pyproj
    import shapely

    path = tmp_path / f"p.{suffix}"
    if suffix != "geojson":
        meta, _, wkb, values = pyogrio.raw.read(geojson)
        project = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
        wkb = shapely.to_wkb(shapely.transform(shapely.from_wkb(wkb), project, interleaved=False))
        layer = path.with_suffix(".shp") if suffix == "zip" else path
        pyogrio.raw.write(
            str(layer), wkb, values, meta["fields"], crs="EPSG:3857", geometry_type="LineString"
        )
    if suffix == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            for part in (".shp", ".shx", ".dbf", ".prj"):
                archive.write(path.with_suffix(part), f"mains/p{part}")
    lengths = inventory.read(FileKeys(file=path)).pipes.length_km
    np.testing.assert_allclose(
        lengths, [0.111132, 0.222264], rtol=1e-4
    )  # A degree at 45° is 111.132 km.


def test_a_map_file_must_be_what_its_name_says(tmp_path):
    with pytest.raises(InputError, match=r"not a .geojson file inside"):
        table(written(tmp_path, "<OGRVRTDataSource/>", "p.geojson"))


def test_an_archive_is_refused_by_its_unpacked_size(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "p.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("p.shp", bytes(2_000_000))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="once unpacked: 2,000,000 is above the limit"):
        table(path)
