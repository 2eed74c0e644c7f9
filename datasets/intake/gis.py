"""The geometry of a map layer: lengths, places, and which lines touch."""

import numpy as np
from scipy import sparse

from pipefit.datasets.errors import InputError, Setting
from pipefit.datasets.intake import raw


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
    from pyproj import CRS, Geod

    pieces, row = _segments(shapes.wkb)
    if not len(row) or shapes.crs is None:
        lack = "no coordinate system (.prj)" if len(row) else "no lines"
        raise InputError(f"{name} has no length column and {lack}. Add a length column.")
    crs = CRS(shapes.crs)
    if crs.geodetic_crs is None:
        raise InputError(f"{name} has no length column and a local grid. Add a length column.")
    lon, lat = _in_degrees(pieces[..., 0], pieces[..., 1], shapes.crs)
    if not (np.abs(lat) <= 90).all():
        raise InputError(
            f"{name}: the coordinates do not fit the file's own coordinate system, {crs.name}. "
            "Export it with the right one, or add a length column."
        )
    metres = Geod(ellps="WGS84").inv(lon[:, 0], lat[:, 0], lon[:, 1], lat[:, 1])[2]
    return np.bincount(row, metres, len(shapes.wkb)) / 1000


def _in_degrees(x: np.ndarray, y: np.ndarray, crs: str) -> np.ndarray:
    """Longitude and latitude on the system's own datum, whose angles may be in grads."""
    from pyproj import CRS, Transformer

    geodetic = CRS(crs).geodetic_crs
    assert geodetic is not None
    angles = Transformer.from_crs(crs, geodetic, always_xy=True).transform(x, y)
    return np.degrees(np.array(angles) * geodetic.axis_info[0].unit_conversion_factor)


def _to_metres(bounds: np.ndarray, crs: str | None) -> np.ndarray:
    """The matrix that takes (x, y) to metres on the ground, in the middle of some shapes."""
    from pyproj import CRS, Geod

    if crs is None or CRS(crs).geodetic_crs is None or not np.isfinite(bounds).any():
        return np.eye(2)
    middle, step = np.nanmedian(bounds[:, :2], 0), 1e-4 if CRS(crs).is_geographic else 10.0
    x, y = (middle + step * np.array([[0, 0], [1, 0], [0, 1]])).T
    lon, lat = _in_degrees(x, y, crs)
    metres = Geod(ellps="WGS84").inv(lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:])[2]
    return np.diag(metres / step) if np.isfinite(metres).all() else np.eye(2)


def in_metres(shapes: raw.Shapes) -> tuple[np.ndarray, np.ndarray]:
    """Shapely geometries in which distance is in metres, and the matrix that made them so."""
    import shapely

    lines = shapely.from_wkb(shapes.wkb)
    matrix = _to_metres(shapely.bounds(lines[:: 1 + len(lines) // 5000]), shapes.crs)
    if np.allclose(matrix, np.eye(2), atol=0.005):
        return lines, np.eye(2)
    return shapely.set_coordinates(lines, shapely.get_coordinates(lines) @ matrix), matrix


def middles(shapes: raw.Shapes) -> np.ndarray:
    """The middle of each shape, as (row, 2) in metres. It is NaN for a row with no shape."""
    import shapely

    bounds = shapely.bounds(shapely.from_wkb(shapes.wkb))
    return (bounds[:, :2] + bounds[:, 2:]) / 2 @ _to_metres(bounds, shapes.crs)


def converted(xy: np.ndarray, crs: str, to: str) -> np.ndarray:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return np.transpose(Transformer.from_crs(crs, to, always_xy=True).transform(*xy.T))
    except ProjError as error:
        problem = f'{crs[:60]} is not usable. Give a code such as "EPSG:4326".'
        raise InputError(problem, setting=Setting("breaks", "crs")) from error


def plan(shapes: raw.Shapes) -> tuple[np.ndarray, np.ndarray]:
    """Straight pieces with both axes to one scale, and the row of each."""
    from pyproj import CRS

    pieces, row = _segments(shapes.wkb)
    if len(row) and shapes.crs and CRS(shapes.crs).is_geographic:
        pieces = pieces * [np.cos(np.radians(pieces[..., 1].mean())), 1]
    return pieces, row


def touching(shapes: raw.Shapes) -> sparse.csr_array:
    """(row, row): whether two lines come within a metre of each other."""
    import shapely

    lines, _ = in_metres(shapes)
    pairs = shapely.STRtree(lines).query(lines, "dwithin", 1.0)
    return sparse.csr_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (len(lines), len(lines)))


def merged(shapes: raw.Shapes, number: np.ndarray) -> raw.Shapes:
    """One geometry of all the lines that share each number, from zero up. `number` is sorted."""
    import shapely

    parts, row = shapely.get_parts(shapely.from_wkb(shapes.wkb), return_index=True)
    lines = shapely.get_type_id(parts) == shapely.GeometryType.LINESTRING
    whole = np.full(number.max(initial=-1) + 1, None)
    if lines.any():
        shapely.multilinestrings(parts[lines], indices=number[row[lines]], out=whole)
    return raw.Shapes(shapely.to_wkb(whole), shapes.crs)
