"""Open a shapefile, a GeoPackage or GeoJSON, and nothing that it points to.

Each file is checked before GDAL opens it. Where GDAL might see something else than the check did,
as in a zip or under an unusual name, both are given a plain copy.
"""

import posixpath
import re
import shutil
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import json_records, links, raw

# GDAL picks its driver by content, and some drivers follow links to other files or hosts.
_SIGNATURES = {".shp": b"\x00\x00'\n", ".gpkg": b"SQLite format 3", ".geojson": b"{", ".json": b"{"}
SUFFIXES = {*_SIGNATURES, ".zip"}
_OF_AN_ADDRESS = re.compile(r"[!;?#]")
"""pyogrio reads a path as an address, in which these end the file's name."""
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
WantsKey = Callable[[str, list[str]], bool]
"""Whether a GeoPackage's primary key should be a column, given its name and the others'."""


def read(
    path: Path, layer: str | int | None, encoding: str | None, wants_key: WantsKey | None = None
) -> raw.RawTable:
    name, suffix = path.name, path.suffix.lower()
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if suffix == ".zip":
            path, layer, suffix = _unpacked(path, layer, folder), None, ".shp"
        elif _OF_AN_ADDRESS.search(str(path.resolve())) or links.has_pending_edits(path):
            layer = None if suffix != ".gpkg" and layer == path.stem else layer
            path = _copied(path, folder)
        with path.open("rb") as file:
            start = file.read(1024).removeprefix(b"\xef\xbb\xbf").lstrip()
        if not start.startswith(_SIGNATURES[suffix]):
            raise InputError(f"{name} is not a {suffix} file inside. Export it again.")
        if suffix == ".gpkg":
            links.refuse_virtual_tables(path, name)
        if "json" not in suffix:
            return _layer(name, str(path.resolve()), layer, encoding, wants_key)
        if found := links.in_geojson(path):
            (folder / "plain").mkdir()
            path = links.disarmed(path, found, folder / "plain")
        table = _layer(name, f"GeoJSON:{path.resolve()}", layer, encoding, wants_key)
        if json_records.has_more_pages(path):
            table = replace(table, rows_on_all_pages=np.inf)
        return _without_links(table, found[0].code) if found else table


def _layer(
    name: str,
    location: str,
    layer: str | int | None,
    encoding: str | None,
    wants_key: WantsKey | None,
) -> raw.RawTable:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        chosen = _choose(name, [str(each) for each, _ in pyogrio.list_layers(location)], layer)
        info = pyogrio.read_info(location, layer=chosen)
        limits.refuse_above(
            info["features"], limits.ROWS, f"Rows in {name}", "Split it by district."
        )
        meta, keys, wkb, values = pyogrio.raw.read(
            location,
            layer=chosen,
            encoding=encoding,
            force_2d=True,
            datetime_as_string=True,
            return_fids=True,
        )
        columns = dict(zip(meta["fields"], values, strict=True))
        for field, kind in zip(info["fields"], info["dtypes"], strict=True):
            # Beside a blank, whole numbers come as floats, which hold only 15 digits.
            is_cast = kind == "int64" and columns[field].dtype.kind == "f"
            if is_cast and (np.abs(columns[field]) >= raw.EXACT_BELOW).any():
                exact = pyogrio.read_arrow(location, chosen, columns=[field], read_geometry=False)
                columns[field] = np.array(exact[1][field].to_pylist(), object)
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        raise InputError(f"{name} cannot be read as a map layer: {error}") from error
    key = info["fid_column"]
    if key and key not in columns and wants_key and wants_key(key, list(columns)):
        columns = {key: keys, **columns}
    shapes = None if wkb is None else raw.Shapes(wkb, meta["crs"])
    return raw.from_frame(name, pd.DataFrame(columns), shapes=shapes)


def _without_links(table: raw.RawTable, code: str | None) -> raw.RawTable:
    shapes = table.shapes
    said = "Its `crs` points to another file or address, which was not opened."
    if code:
        said += f" The coordinates were taken as {code}, which the link names."
        return replace(table, notes=(said,), shapes=shapes and replace(shapes, crs=code))
    said += " The coordinates are taken as metres. Export the file with an EPSG code."
    return replace(table, warnings=("i" + said[1:],), shapes=shapes and replace(shapes, crs=None))


def _copied(path: Path, folder: Path) -> Path:
    """Copy a map with its side files: a shapefile's parts, or a database's pending edits."""
    path = path.resolve() if links.has_pending_edits(path) else path
    for part in path.parent.iterdir():
        ending = part.suffix.lower()
        belongs = ending in _PARTS or ending.startswith(path.suffix.lower())
        if part.stem == path.stem and belongs and part.is_file():
            shutil.copyfile(part, folder / _OF_AN_ADDRESS.sub("_", part.name))
    return folder / _OF_AN_ADDRESS.sub("_", path.name)


def _unpacked(path: Path, layer: str | int | None, folder: Path) -> Path:
    """Unpack the chosen shapefile of a zip."""
    with zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if not each.filename.startswith("__MACOSX")]
        names = [PurePosixPath(posixpath.normpath(m.filename.replace("\\", "/"))) for m in members]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(
                f"{path.name} holds more than one {twice[0]}, so it is unclear which is meant. "
                "Zip the shapefile again."
            )
        shapefiles = [name for name in names if name.suffix.lower() == ".shp"]
        if not shapefiles:
            raise InputError(f"{path.name} holds no shapefile. Unpack it and name the table.")
        stems = Counter(name.stem for name in shapefiles)
        layers = {n.stem if stems[n.stem] == 1 else str(n.with_suffix("")): n for n in shapefiles}
        chosen = layers[_choose(path.name, list(layers), layer)]
        for member, name in zip(members, names, strict=True):
            ending = name.suffix.lower()
            if ending in _PARTS and name.with_suffix("") == chosen.with_suffix(""):
                try:
                    with archive.open(member) as part, (folder / f"layer{ending}").open("wb") as to:
                        shutil.copyfileobj(part, to)
                except (RuntimeError, NotImplementedError) as error:
                    raise InputError(
                        f"{path.name} cannot be opened ({error}). Unpack it."
                    ) from error
    return folder / "layer.shp"


def _choose(name: str, layers: list[str], layer: str | int | None) -> str:
    if str(layer) in layers:
        return str(layer)
    if layer is None and len(layers) == 1:
        return layers[0]
    raise InputError(f"{name}: set `sheet` to one of its layers: {listing(layers)}.")
