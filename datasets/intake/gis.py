"""Shapefiles, GeoPackages and GeoJSON: attributes, lengths and map coordinates."""

import zipfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import raw

# GDAL picks its driver by content, and some drivers follow links to other files or hosts.
_SIGNATURES = {".shp": b"\x00\x00'\n", ".gpkg": b"SQLite format 3", ".geojson": b"{", ".json": b"{"}
SUFFIXES = {*_SIGNATURES, ".zip"}
_EARTH_RADIUS_M = 6_371_000


def read(path: Path, layer: str | int | None, encoding: str | None) -> raw.RawTable:
    if not all(find_spec(module) for module in ("pyogrio", "shapely", "pyproj")):
        raise InputError(
            f'{path.name} needs the gis extra: run pip install ".[gis]" in the pipefit folder, '
            "or export the table as CSV."
        )
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    location = _locate(path, layer)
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


def _segments(wkb: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every straight piece as (piece, end, xy), and the row that each belongs to."""
    import shapely

    parts, row = shapely.get_parts(shapely.from_wkb(wkb), return_index=True)
    lines = shapely.get_type_id(parts) == shapely.GeometryType.LINESTRING
    xy, part = shapely.get_coordinates(parts[lines], return_index=True)
    joined = part[1:] == part[:-1]
    return np.stack([xy[:-1][joined], xy[1:][joined]], axis=1), row[lines][part[1:][joined]]


def lengths_km(name: str, shapes: raw.Shapes) -> np.ndarray:
    """Lengths on the ellipsoid, so that degrees, feet and Web Mercator all come out right."""
    from pyproj import CRS, Geod, Transformer

    pieces, row = _segments(shapes.wkb)
    if not len(row) or shapes.crs is None:
        lack = "no coordinate system (.prj)" if len(row) else "no lines"
        raise InputError(f"{name} has no length column and {lack}. Add a length column.")
    crs = CRS(shapes.crs)
    if crs.geodetic_crs is None:
        raise InputError(f"{name} has no length column and a local grid. Add a length column.")
    to_degrees = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    lon, lat = to_degrees.transform(pieces[..., 0], pieces[..., 1])
    if not (np.abs(lat) <= 90).all():
        raise InputError(
            f"{name}: the coordinates do not fit the file's own coordinate system, {crs.name}. "
            "Export it with the right one, or add a length column."
        )
    metres = Geod(ellps="WGS84").inv(lon[:, 0], lat[:, 0], lon[:, 1], lat[:, 1])[2]
    return np.bincount(row, metres, len(shapes.wkb)) / 1000


def plan(shapes: raw.Shapes) -> tuple[np.ndarray, np.ndarray]:
    """Straight pieces with both axes to one scale, and the row of each."""
    from pyproj import CRS

    pieces, row = _segments(shapes.wkb)
    if len(row) and shapes.crs and CRS(shapes.crs).is_geographic:
        pieces = pieces * [np.cos(np.radians(pieces[..., 1].mean())), 1]
    return pieces, row


def touching(shapes: raw.Shapes) -> np.ndarray:
    """A number for each row, shared by lines that are joined to each other within a metre."""
    import shapely
    from pyproj import CRS

    lines, crs = shapely.from_wkb(shapes.wkb), CRS(shapes.crs) if shapes.crs else None
    unit = crs.axis_info[0].unit_conversion_factor if crs and crs.axis_info else 1.0
    metre = 1 / unit / (_EARTH_RADIUS_M if crs and crs.is_geographic else 1)
    pairs = shapely.STRtree(lines).query(lines, "dwithin", metre)
    joins = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(lines), len(lines)))
    return csgraph.connected_components(joins, directed=False)[1]


def merged(shapes: raw.Shapes, number: np.ndarray) -> raw.Shapes:
    """One geometry of all the lines that share each number, from zero up. `number` is sorted."""
    import shapely

    parts, row = shapely.get_parts(shapely.from_wkb(shapes.wkb), return_index=True)
    lines = shapely.get_type_id(parts) == shapely.GeometryType.LINESTRING
    whole = np.full(number.max(initial=-1) + 1, None)
    if lines.any():
        shapely.multilinestrings(parts[lines], indices=number[row[lines]], out=whole)
    return raw.Shapes(shapely.to_wkb(whole), shapes.crs)


def write_geopackage(
    path: Path, table: pd.DataFrame, shapes: raw.Shapes, layer: str = "pipes"
) -> None:
    """A file that is already there gains the layer."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    values = [c.to_numpy(object if c.dtype.kind == "O" else float) for _, c in table.items()]
    try:
        pyogrio.raw.write(
            str(path),
            shapes.wkb,
            values,
            list(table.columns),
            layer=layer,
            driver="GPKG",
            geometry_type="Unknown",
            crs=shapes.crs,
        )
    except (DataSourceError, DataLayerError) as error:
        raise OSError(str(error)) from error
