"""Where each pipe lies: from its geometry, or else from two columns of coordinates."""

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import gis
from pipefit.datasets.intake.headers import has_word
from pipefit.datasets.intake.user_rows import UserRows

EAST, NORTH = "x|east|easting|lon|long|lng|longitude", "y|north|northing|lat|latitude"
_METRES_A_DEGREE, _FEWEST_PLACES, _WIDEST_DEGREES = 111_200.0, 20, 3.0


def of_pipes(stock: Inventory, rows: pd.Index) -> np.ndarray | None:
    """The pipes' places as (pipe, 2) in metres, NaN where unknown. None if all are unknown.

    Coordinates that are not degrees are taken as metres.
    """
    if (shapes := stock.shapes_of(rows)) is not None:
        middles = gis.middles(shapes)
        return middles if np.isfinite(middles).any() else None
    user = UserRows(stock.table, rows)
    east, north = (_coordinate(user, words) for words in (EAST, NORTH))
    if east is None or north is None or (east + north).isna().all():
        return None
    places = np.c_[east, north]
    places[np.isnan(places).any(1) | (places == 0).all(1)] = np.nan
    (west, south), (most_east, most_north) = np.nanquantile(places, [0.01, 0.99], axis=0)
    is_small = max(most_east - west, most_north - south) < _WIDEST_DEGREES
    if is_small and abs(south) < 90 and abs(west) <= 360:
        return places * _METRES_A_DEGREE * np.array([np.cos(np.radians(south)), 1])
    return places


def _coordinate(user: UserRows, words: str) -> pd.Series | None:
    for header in (header for header in user.headers if has_word(header, words)):
        try:
            values = user.column(header)
        except InputError:
            continue
        if values.dtype.kind == "f" and values.nunique() >= _FEWEST_PLACES:
            return values
    return None
