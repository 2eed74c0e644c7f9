"""Reading a file opens nothing that it points to, and too long a file is not read at all."""

import json
import sqlite3
import threading
import zipfile
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import h5py
import numpy as np
import pandas as pd
import pytest
import shapely
from street_grid import UTM, write

import pipefit
from pipefit import InputError
from pipefit.datasets import limits
from pipefit.datasets.intake import delimited, maps

LINE = {"type": "LineString", "coordinates": [[540000, 4810000], [540100, 4810000]]}


@pytest.fixture
def server(monkeypatch):
    """Its address, and the requests that it has had."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as own:
        threading.Thread(target=own.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{own.server_port}", requests
        own.shutdown()


def geojson(path, crs, on_geometry=False, key='"crs"'):
    line = LINE | {"crs": crs} if on_geometry else LINE
    feature = {"type": "Feature", "properties": {"id": 1, "note": "crs"}, "geometry": line}
    whole = {"type": "FeatureCollection", "features": [feature]} | (
        {} if on_geometry else {"crs": crs}
    )
    path.write_text(json.dumps(whole).replace('"crs":', f"{key}:"))
    return path


def test_the_server_sees_what_gdal_would_fetch(tmp_path, server):
    import pyogrio

    address, requests = server
    pyogrio.read_info(
        geojson(tmp_path / "a.json", {"type": "link", "properties": {"href": address}})
    )
    assert requests


@pytest.mark.parametrize("key", ['"crs"', '"CRS"', '"\\u0063rs"'])
@pytest.mark.parametrize("on_geometry", [False, True])
@pytest.mark.parametrize(("kind", "member"), [("link", "href"), ("URL", "url"), ("name", "name")])
def test_no_crs_is_fetched(tmp_path, server, kind, member, on_geometry, key):
    address, requests = server
    crs = {"type": kind, "properties": {member: f"{address}/crs"}}
    table = maps.read(geojson(tmp_path / "a.geojson", crs, on_geometry, key), None, None)
    assert (requests, len(table.cells), table.shapes.crs) == ([], 1, None)
    assert "was not opened" in table.warnings[0]


def test_a_named_crs_is_kept_and_so_is_the_code_in_a_link(tmp_path, server):
    address, requests = server
    for crs in (
        {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::26917"}},
        {"type": "link", "properties": {"href": f"{address}/ref/epsg/26917/ogcwkt/"}},
    ):
        table = maps.read(geojson(tmp_path / "a.geojson", crs), None, None)
        assert (requests, table.shapes.crs, table.warnings) == ([], "EPSG:26917", ())


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson", ".json", ".zip"])
def test_no_format_hides_a_virtual_layer(tmp_path, server, suffix):
    address, requests = server
    source = f"<SrcDataSource>/vsicurl/{address}/a.csv</SrcDataSource>"
    layer = f'<OGRVRTDataSource><OGRVRTLayer name="a">{source}</OGRVRTLayer></OGRVRTDataSource>'
    (path := tmp_path / f"a{suffix}").write_text("{" * ("json" in suffix) + layer)
    if suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("a.shp", layer)
    with pytest.raises(InputError):
        maps.read(path, None, None)
    assert requests == []


def test_a_shapefile_or_geopackage_that_points_elsewhere(tmp_path, server):
    import pyogrio

    (address, requests), lines = server, shapely.linestrings([LINE["coordinates"]])
    wkb, options = shapely.to_wkb(lines), {"geometry_type": "LineString", "crs": UTM}
    pyogrio.raw.write(str(tmp_path / "a.shp"), wkb, [np.array([1])], ["id"], **options)
    (tmp_path / "a.prj").write_text(f"{address}/crs")
    assert maps.read(tmp_path / "a.shp", None, None).shapes.crs is None
    path = write(tmp_path / "a.gpkg", pd.DataFrame({"id": [1]}), lines, UTM)
    assert len(maps.read(path, None, None).cells) == 1
    database = sqlite3.connect(path)
    database.execute("PRAGMA writable_schema = ON")
    sql = f"CREATE VIRTUAL TABLE v USING VirtualOGR('{address}/a.json')"
    database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [sql])
    database.commit()
    database.close()
    with pytest.raises(InputError, match="table v takes its rows from another file"):
        maps.read(path, None, None)
    assert requests == []


def test_a_geopackages_pending_edits_are_read_and_checked(tmp_path, server):
    (address, requests), lines = server, shapely.linestrings([LINE["coordinates"]])
    path = write(tmp_path / "a.gpkg", pd.DataFrame({"id": [1]}), lines, UTM)
    with closing(
        sqlite3.connect(path, isolation_level=None)
    ) as database:  # As an open QGIS has it.
        database.execute("PRAGMA journal_mode = WAL")
        (layer,) = database.execute("SELECT table_name FROM gpkg_contents").fetchone()
        database.execute(f"ALTER TABLE {layer} ADD COLUMN soil TEXT DEFAULT 'clay'")
        before = {file: file.read_bytes() for file in (path, tmp_path / "a.gpkg-wal")}
        assert maps.read(path, None, None).cells.soil.tolist() == ["clay"]
        assert {file: file.read_bytes() for file in before} == before
        database.execute("PRAGMA writable_schema = ON")
        sql = f"CREATE VIRTUAL TABLE v USING VirtualOGR('{address}/a.json')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [sql])
        with pytest.raises(InputError, match=r"a\.gpkg: the table v takes its rows from another"):
            maps.read(path, None, None)
    assert requests == []


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize("first", ["a.shp", "./a.shp"])
def test_a_zip_with_two_members_of_one_name_is_refused(tmp_path, first):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr(first, "<OGRVRTDataSource/>")
        archive.writestr("a.shp", b"\x00\x00'\n")
    with pytest.raises(InputError, match=r"more than one a\.shp"):
        maps.read(path, None, None)


def test_a_saved_fit_that_links_to_another_file_is_refused(tmp_path):
    pipefit.fit_distribution([31, 44, 52, 58, 67], check=False).save(path := tmp_path / "fit.nc")
    assert pipefit.load(path)
    with h5py.File(path, "a") as file:
        file["more"] = h5py.ExternalLink("other.nc", "/")
    with pytest.raises(InputError, match="points to other files"):
        pipefit.load(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("row", ["2015,é\n", '2015,"a\nb"\r\n', '2015,6" main\r'])
def test_too_many_rows_are_refused_before_any_is_parsed(tmp_path, monkeypatch, row, encoding):
    (path := tmp_path / "a.csv").write_bytes(("year,note\n" + row * 1200).encode(encoding))
    assert delimited.fewest_rows(path, None) == 1200
    monkeypatch.setattr(limits, "ROWS", 1000)
    monkeypatch.setattr(delimited, "read", None)
    with pytest.raises(InputError, match="1,200 is above the limit of 1,000"):
        pipefit.check(breaks=path)
