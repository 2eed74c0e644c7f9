"""JSON, map files and Unicode: ids and names come out as they went in. The records are made up."""

import json
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely

import pipefit
from pipefit import InputError
from pipefit.datasets.breaks import inventory
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import FileKeys

QUICK = {"method": "ml", "check": False, "draws": 400}
LONG = [12345678901234567, 12345678901234568]
ROWS = [
    {"id": LONG[0], "street": "Allée 1", "installed": "1961-03-04", "length_m": 120.5},
    {"id": LONG[1], "street": None, "installed": "1975-11-30", "length_m": 80},
    {"id": None, "street": "B", "installed": "1980-01-02", "length_m": 10},
]


def read(file, **keys):
    return inventory.read(FileKeys(file=file, **keys))


def assert_is_the_rows(stock):
    assert stock.pipes.id.tolist() == list(map(str, LONG))
    assert stock.pipes.installed.tolist() == [1961, 1975]
    assert stock.pipes.length_km.tolist() == pytest.approx([0.1205, 0.08])
    assert len(stock.table.account().set_aside) == 1


BY_COLUMN = {name: [row[name] for row in ROWS] for name in ROWS[0]}
IN_MILLISECONDS = [r | {"installed": pd.Timestamp(r["installed"]).value // 10**6} for r in ROWS]
LAYOUTS = {
    "records": ROWS,
    "NOAA": {"metadata": {"resultset": {"count": 3}}, "results": ROWS},
    "CKAN": {"success": True, "result": {"fields": [{"id": "id"}], "records": ROWS}},
    "ArcGIS": {
        "fields": [{"name": "id"}],
        "features": [{"attributes": r} for r in IN_MILLISECONDS],
    },
    "lists": BY_COLUMN,
    "pandas": {name: dict(enumerate(cells)) for name, cells in BY_COLUMN.items()},
    "split": {"columns": list(BY_COLUMN), "data": [list(row.values()) for row in ROWS]},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_json_tables(tmp_path, layout):
    (path := tmp_path / "pipes.json").write_text(json.dumps(LAYOUTS[layout]))
    assert_is_the_rows(read(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("suffix", [".json", ".jsonl"])
def test_json_with_a_record_on_each_line_as_windows_saves_it(tmp_path, encoding, suffix):
    text = "".join(json.dumps(row, ensure_ascii=False) + "\r\n" for row in ROWS)
    (path := tmp_path / f"pipes{suffix}").write_bytes(text.encode(encoding))
    assert_is_the_rows(stock := read(path))
    assert stock.table.typed("street").iloc[0] == "Allée 1"


def test_json_that_is_no_one_whole_table(tmp_path):
    path, refusals = tmp_path / "a.json", {}
    refusals["holds no list of records"] = json.dumps({"a": 1})
    refusals["not valid JSON .*line 1"] = json.dumps(ROWS)[:-5]
    refusals["which has more"] = json.dumps(LAYOUTS["ArcGIS"] | {"exceededTransferLimit": True})
    refusals["3 rows .* which has 830"] = json.dumps({"result": {"total": 830, "records": ROWS}})
    refusals["one of its lists: mains, valves"] = json.dumps({"mains": ROWS, "valves": ROWS[:1]})
    for words, text in refusals.items():
        path.write_text(text)
        with pytest.raises(InputError, match=words):
            read(path)
    assert_is_the_rows(read(path, sheet="mains"))


def test_a_web_services_pages_are_read_only_all_together(tmp_path):
    for number, rows in enumerate([ROWS[:1], ROWS[1:]]):
        features = [{"type": "Feature", "geometry": None, "properties": row} for row in rows]
        page = {"type": "FeatureCollection", "features": features}
        page["properties"] = {"exceededTransferLimit": number == 0}
        (tmp_path / f"page{number}.geojson").write_text(json.dumps(page))
    with pytest.raises(InputError, match="list all of its pages"):
        read(tmp_path / "page0.geojson")
    assert_is_the_rows(read(tmp_path / "page*.geojson"))


def layer(path, columns, **options):
    count = len(next(iter(columns.values())))
    lines = shapely.linestrings([[[i / 1000, 0], [i / 1000, 0.001]] for i in range(count)])
    pyogrio.raw.write(
        str(path),
        shapely.to_wkb(lines),
        [np.array([cell or type(cells[0])() for cell in cells]) for cells in columns.values()],
        list(columns),
        field_mask=[np.array([cell is None for cell in cells]) for cells in columns.values()],
        geometry_type="LineString",
        crs="EPSG:4326",
        **options,
    )
    return path


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".parquet", "polars"])
def test_long_ids_beside_a_blank_stay_apart(tmp_path, suffix):
    path, columns = tmp_path / f"pipes{suffix}", {"pipe_id": BY_COLUMN["id"]}
    columns |= {name: BY_COLUMN[name] for name in ("installed", "length_m")}
    columns["length_m"] = list(map(float, columns["length_m"]))
    if suffix == "polars":
        import polars

        path = polars.DataFrame(columns)
    elif suffix == ".parquet":
        pq.write_table(pa.table(columns), path)
    else:
        layer(path, columns)
    assert_is_the_rows(read(path))


def test_ids_that_floats_have_already_rounded_are_refused():
    pipes = pd.DataFrame({"id": [2.0**53, 2.0**53 + 2], "installed": 1960, "length_m": 100})
    with pytest.raises(InputError, match="Export the ids as text"):
        read(pipes)


def test_a_geopackages_key_is_a_column_where_it_is_the_id(tmp_path):
    laid = {"installed": [1950, 1960]}
    keyed = layer(
        tmp_path / "a.gpkg", {"pipe_id": [17, 5], **laid}, layer_options={"FID": "pipe_id"}
    )
    assert read(keyed).pipes.set_index("id").installed.to_dict() == {"5": 1960, "17": 1950}
    both = layer(tmp_path / "b.gpkg", {"asset_id": ["a", "b"], **laid}, layer_options={"FID": "id"})
    assert read(both).pipes.id.tolist() == ["a", "b"]
    assert read(both, columns={"id": "id"}).pipes.id.tolist() == ["1", "2"]
    plain = layer(tmp_path / "c.gpkg", laid)
    assert Table(FileKeys(file=plain), "pipes", inventory.FIELDS).headers == ["installed"]
    assert read(plain, columns={"id": "fid"}).pipes.id.tolist() == ["1", "2"]


@pytest.mark.parametrize("name", ["mains;2020", "mains #2", "what?", "a!b", "50% [new]", "水道"])
@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".zip"])
def test_a_map_under_any_name(tmp_path, name, suffix):
    columns = {"id": ["a", "b"], "installed": [1950, 1960]}
    layer(tmp_path / f"x{suffix.replace('zip', 'shp')}", columns)
    (folder := tmp_path / name).mkdir()
    for part in list(tmp_path.glob("x.*")):
        if suffix == ".zip":
            with zipfile.ZipFile(folder / f"{name}.zip", "a") as archive:
                archive.write(part, f"export/{name}{part.suffix}")
        else:
            part.rename(folder / f"{name}{part.suffix}")
    pipes = read(folder / f"{name}{suffix}").pipes
    assert pipes.length_km.tolist() == pytest.approx([0.1106, 0.1106], abs=1e-4)


def test_two_years_shapefiles_in_one_zip_must_be_chosen_between(tmp_path):
    for year in (1950, 1960):
        layer(tmp_path / "mains.shp", {"id": ["a"], "installed": [year]})
        with zipfile.ZipFile(path := tmp_path / "all.zip", "a") as archive:
            for part in tmp_path.glob("mains.*"):
                archive.write(part, f"{year}/{part.name}")
    with pytest.raises(InputError, match="1950/mains, 1960/mains"):
        read(path)
    assert read(path, sheet="1950/mains").pipes.installed.tolist() == [1950]


ODD_IDS = ["12½", "Ａ－２", "№ 1", "P²", "P2", "Cafe\u0301"]


@pytest.fixture(scope="module")
def oddly_named():
    ids = [*ODD_IDS, *(f"Q{i}" for i in range(24))]
    pipes = pd.DataFrame({"id": ids, "installed": [1940 + i * 7 % 45 for i in range(30)]})
    pipes = pipes.assign(length_m=100 + 13 * pipes.index, street="34½ Street")
    pipes["zone"] = np.resize(["Zone ½", "ＤＩＰ"], 30)
    dates = [f"{2010 + k % 15}-{1 + k % 12:02}-{2 + k % 25:02}" for k in range(120)]
    return pd.DataFrame({"pipe": [ids[k * k % 29] for k in range(120)], "date": dates}), pipes


def in_normal_form(table):
    return table.map(lambda c: unicodedata.normalize("NFKC", c) if isinstance(c, str) else c)


def test_ids_groups_and_streets_come_out_as_typed(oddly_named):
    log, pipes = oddly_named
    fit = pipefit.fit_breaks(log, pipes, group_by="zone", **QUICK)
    ranked = fit.rank_pipes(5).table
    assert ranked.id.tolist() == pipes.id.tolist() and ranked.group.tolist() == pipes.zone.tolist()
    assert (
        ranked.past_breaks.tolist() == pipes.id.map(log["pipe"].value_counts()).fillna(0).tolist()
    )
    prices = {"repair": 9000, "replacement_per_km": 3e5}
    scenarios = [{"name": "a", "yearly_budget": 2e5}]
    plan = fit.plan(prices, years=3, futures=40, jobs={"by": "street"}, scenarios=scenarios)
    assert set(plan.tables["jobs"].place) == {"34½ Street"}
    costs = fit.life_cycle_cost(**prices, groups={"DIP": {"repair": 1}}, horizon=60).table
    usual = fit.life_cycle_cost(**prices, horizon=60).table
    assert (costs.cost < usual.cost).tolist() == (costs.group != "Zone ½").tolist()


def test_other_spellings_still_match_and_parse(oddly_named, tmp_path):
    """The log is in the normal form, and its dates are in full-width digits."""
    log, pipes = oddly_named[0], oddly_named[1].replace({"id": {"P2": "R2"}})
    log = log.replace({"pipe": {"P2": "R2"}})
    plain = pipefit.fit_breaks(*map(in_normal_form, (log, pipes)), group_by="zone", **QUICK)
    wide = {ord(digit): ord(digit) + 0xFEE0 for digit in "0123456789-"}
    other = in_normal_form(log).assign(date=log.date.str.translate(wide))
    fit = pipefit.fit_breaks(other, pipes, group_by="zone", **QUICK)
    assert fit.data["yearly"].breaks.sum() == plain.data["yearly"].breaks.sum() > 100
    assert fit.estimates("DIP")["a1"] == pytest.approx(plain.estimates("DIP")["a1"], rel=1e-3)
    plain.save(path := tmp_path / "fit.nc")  # Earlier releases saved their labels in that form.
    again = pipefit.fit_breaks(log, pipes, group_by="zone", fit=path, **QUICK).rank_pipes(5).table
    assert again.id.tolist() == pipes.id.tolist()
    assert again.expected_breaks.tolist() == plain.rank_pipes(5).table.expected_breaks.tolist()
