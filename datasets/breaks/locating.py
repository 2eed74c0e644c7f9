"""Place breaks that have coordinates and no pipe id on the nearest main then in the ground."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.errors import InputError, Setting
from pipefit.datasets.intake import dates, gis, labels
from pipefit.datasets.intake.columns import Field
from pipefit.datasets.intake.dates import Dates
from pipefit.datasets.intake.table import Table

FIELDS = {
    "longitude": Field("lon long lng longitud"),
    "latitude": Field("lat latitud"),
    "x": Field("easting x_coord x_coordinate point_x east"),
    "y": Field("northing y_coord y_coordinate point_y north"),
    "diameter": Field("pipe_diameter pipe_size asset_size main_size diam dia", "mm", "mm"),
}
WITHIN_M = 25.0
_MISMATCH_M = 12.0
"""A main of another diameter or material than the log's counts as this much further away."""
_DEGREES = "EPSG:4326"


def columns(table: Table) -> tuple[str, str] | None:
    pairs = [("longitude", "latitude"), ("x", "y")]
    pairs.sort(key=lambda pair: pair[0] not in table.source.columns)
    return next((pair for pair in pairs if all(map(table.has, pair))), None)


def is_wanted(table: Table, source: BreakSource, stock: Inventory) -> bool:
    """Whether to match breaks to pipes by coordinates. It is an error if no way can work."""
    has_keys = {"crs", "match_within_m"} & source.model_fields_set
    if table.has("pipe") and not (has_keys or {"longitude", "x"} & set(source.columns)):
        return False
    lacks = []
    if not (columns(table) or table.shapes):
        lacks.append(f"{table.name} has no coordinates")
    if not stock.table.shapes:
        lacks.append(f"{stock.table.name} has no geometry")
    if not lacks:
        return True
    why, pipes = " and ".join(lacks), Setting("pipes")
    if table.has("pipe"):
        raise InputError(Setting("breaks") + f" asks to match by coordinates, but {why}.")
    naming = Setting("breaks", "columns", {"pipe": "..."})
    advice = "If one of its columns is the id, name it with " + naming
    advice += ". To match by coordinates, give " + pipes + " as a map layer. "
    advice += "Or remove " + pipes + " and give " + Setting("breaks", "length_km") + "."
    raise InputError(f"{table.name} has no pipe id, and {why} to match by.", advice=advice)


def locate(table: Table, source: BreakSource, stock: Inventory, broke: Dates) -> pd.DataFrame:
    """Fill in the log's `pipe` column from coordinates, and return the match for each row."""
    import shapely

    assert stock.table.shapes is not None
    known = table.ids("pipe") if table.has("pipe") else pd.Series(index=table.index, dtype="str")
    rows, within = table.index[known.isna() & table.used], source.match_within_m or WITHIN_M
    lines, to_metres = gis.in_metres(stock.table.shapes)
    xy = _coordinates(table, source, stock)[table.index.get_indexer(rows)] @ to_metres
    placed = np.flatnonzero(np.isfinite(xy).all(1))
    boxes = shapely.box(*(xy[placed] - within).T, *(xy[placed] + within).T)
    point, line = shapely.STRtree(lines).query(boxes)
    distance = shapely.distance(shapely.points(xy[placed])[point], lines[line])
    pairs = pd.DataFrame(
        {"row": rows[placed[point]], "main": stock.table.index[line], "distance_m": distance}
    )
    best = _nearest(pairs[pairs.distance_m <= within], table, stock, broke).reindex(rows)
    best["pipe"] = stock.table.ids("id").reindex(best.pop("main")).to_numpy()
    _report(table, best, within, has_ids=known.notna().any())
    table.supply("pipe", known.fillna(best["pipe"]))
    return table.places.loc[rows].join(best[["pipe", "distance_m", "settled_by"]])


def _coordinates(table: Table, source: BreakSource, stock: Inventory) -> np.ndarray:
    """The breaks' coordinates as (row, 2), in the inventory's own system."""
    assert stock.table.shapes is not None
    theirs, names = stock.table.shapes.crs, columns(table)
    if table.shapes and not (names and names[0] in source.columns):
        xy = gis.middles(replace(table.shapes, crs=None))  # With no system, nothing is rescaled.
        crs = source.crs or table.shapes.crs or theirs
    else:
        assert names is not None
        xy = np.transpose([table.numbers(name) for name in names])
        xy[(xy == 0).all(1)] = np.nan
        in_degrees = names[0] == "longitude" or not (np.abs(xy) > [180, 90]).any()
        crs = source.crs or (_DEGREES if in_degrees and theirs else theirs)
    if crs and not theirs:
        raise InputError(f"{stock.table.name} has no coordinate system (.prj) to convert {crs} to.")
    return gis.converted(xy, crs, theirs) if crs and theirs else xy


def _nearest(pairs: pd.DataFrame, table: Table, stock: Inventory, broke: Dates) -> pd.DataFrame:
    """Each break's best main. One laid since, in place of the broken one, is a last resort."""
    later = dates.precedes(broke, pairs.row, stock.installed.readings[0], pairs.main)
    was_removed = np.zeros(len(pairs), bool)
    if stock.abandoned:
        was_removed = dates.precedes(stock.abandoned.readings[0], pairs.main, broke, pairs.row)
    pairs = pairs.assign(
        later=later, cost=pairs.distance_m + _MISMATCH_M * _mismatches(pairs, table, stock)
    )[~was_removed]
    best = pairs.sort_values(["later", "cost", "main"]).drop_duplicates("row").set_index("row")
    nearest = pairs[~pairs.later].groupby("row").distance_m.min().reindex(best.index)
    why = np.where(best.distance_m > nearest, "diameter or material", "distance")
    return best.assign(settled_by=np.where(best.later, "a main laid since", why))


def _mismatches(pairs: pd.DataFrame, table: Table, stock: Inventory) -> np.ndarray:
    count, both = np.zeros(len(pairs)), (table, stock.table)

    def paired(said: pd.Series, listed: pd.Series) -> tuple[Any, Any]:
        return said[pairs.row].to_numpy(), listed[pairs.main].to_numpy()

    if all(own.has("diameter") for own in both):
        said, listed = paired(*(own.numbers("diameter", strict=False) for own in both))
        with np.errstate(all="ignore"):  # The log may be in inches and not say so.
            gap = np.abs(said / listed * [[1], [25.4], [1 / 25.4]] - 1).min(0)
        count += (gap > 0.08) & (said > 0) & (listed > 0)
    if all(own.has("material") for own in both):
        said, listed = paired(*(labels.keys(own.labels("material"), material=True) for own in both))
        count += (said != listed) & (said != labels.UNKNOWN) & (listed != labels.UNKNOWN)
    return count


def _report(table: Table, best: pd.DataFrame, within: float, has_ids: bool) -> None:
    found = best.distance_m.dropna()
    advice = "Check `crs`, and that x and y are not exchanged, or raise `match_within_m`."
    if found.empty and not has_ids:
        raise InputError(f"No break in {table.name} lies within {within:g} m of a main. {advice}")
    text = f"{len(found):,} of {len(best):,} breaks with no id lie within {within:g} m of a main"
    if len(found) < 0.7 * len(best):
        table.warn(f"only {text}. {advice}")
    elif len(found) and found.median() > 0.4 * within:
        table.warn(f"{text}, but typically {found.median():.0f} m off, so many may be misplaced.")
    elif len(found):
        table.note(f"{text}, typically {found.median():.1f} m from it. See matches.csv.")
