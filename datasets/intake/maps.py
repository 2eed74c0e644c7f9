"""Open a shapefile, a GeoPackage or GeoJSON, and nothing that it points to."""

import shutil
import zipfile
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import links, raw

# GDAL picks its driver by content, and some drivers follow links to other files or hosts.
_SIGNATURES = {".shp": b"\x00\x00'\n", ".gpkg": b"SQLite format 3", ".geojson": b"{", ".json": b"{"}
SUFFIXES = {*_SIGNATURES, ".zip"}


def read(path: Path, layer: str | int | None, encoding: str | None) -> raw.RawTable:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    if "!" in str(path.resolve()):  # pyogrio takes it for the end of an archive's name.
        with TemporaryDirectory() as folder:
            for part in (p for p in path.parent.iterdir() if p.stem == path.stem and p.is_file()):
                shutil.copy(part, Path(folder, part.name.replace("!", "_")))
            return read(Path(folder, path.name.replace("!", "_")), layer, encoding)
    location = _locate(path, layer)
    if path.suffix.lower() == ".gpkg":
        links.refuse_virtual_tables(path)
    elif "json" in path.suffix.lower() and (found := links.in_geojson(path)):
        return _without_links(path, layer, encoding, found)
    try:
        layers = [str(name) for name, _ in pyogrio.list_layers(location)]
        chosen = _choose(path.name, layers, layer) if path.suffix.lower() != ".zip" else layers[0]
        rows = pyogrio.read_info(location, layer=chosen)["features"]
        limits.refuse_above(rows, limits.ROWS, f"Rows in {path.name}", "Split it by district.")
        meta, _, wkb, values = pyogrio.raw.read(
            location, layer=chosen, encoding=encoding, force_2d=True, datetime_as_string=True
        )
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        raise InputError(f"{path.name} cannot be read as a map layer: {error}") from error
    frame = pd.DataFrame(dict(zip(meta["fields"], values, strict=True)))
    return raw.from_frame(
        path.name, frame, shapes=None if wkb is None else raw.Shapes(wkb, meta["crs"])
    )


def _without_links(
    path: Path, layer: str | int | None, encoding: str | None, found: list[links.Link]
) -> raw.RawTable:
    with TemporaryDirectory() as folder:
        table = read(links.disarmed(path, found, Path(folder)), layer, encoding)
    shapes, code = table.shapes, found[0].code
    said = "Its `crs` points to another file or address, which was not opened."
    if code:
        said += f" The coordinates were taken as {code}, which the link names."
        return replace(table, notes=(said,), shapes=shapes and replace(shapes, crs=code))
    said += " The coordinates are taken as metres. Export the file with an EPSG code."
    return replace(table, warnings=("i" + said[1:],), shapes=shapes and replace(shapes, crs=None))


def _locate(path: Path, layer: str | int | None) -> str:
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            members = {
                Path(name).stem: name
                for name in archive.namelist()
                if name.lower().endswith(".shp") and not name.startswith("__MACOSX")
            }
            if not members:
                raise InputError(f"{path.name} holds no shapefile. Unpack it and name the table.")
            member = members[_choose(path.name, list(members), layer)]
            with archive.open(member) as stream:
                start = stream.read(1024)
        suffix, location = ".shp", f"/vsizip/{path.resolve().as_posix()}/{member}"
    else:
        with path.open("rb") as file:
            start = file.read(1024)
        suffix, location = path.suffix.lower(), str(path.resolve())
    if not start.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(_SIGNATURES[suffix]):
        raise InputError(f"{path.name} is not a {suffix} file inside. Export it again.")
    return f"GeoJSON:{location}" if "json" in suffix else location


def _choose(name: str, layers: list[str], layer: str | int | None) -> str:
    if str(layer) in layers:
        return str(layer)
    if layer is None and len(layers) == 1:
        return layers[0]
    raise InputError(f"{name}: set `sheet` to one of its layers: {listing(layers)}.")
