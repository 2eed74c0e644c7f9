"""pipes.gpkg: tables on the map, with the types that a GIS needs to filter and colour them."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from pipefit.datasets.intake.raw import Shapes


def write(path: Path, table: pd.DataFrame, shapes: Shapes, layer: str = "pipes") -> None:
    """A file that is already there gains the layer."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    if "!" in str(path.resolve()):  # pyogrio takes it for the end of an archive's name.
        with TemporaryDirectory() as folder:
            aside = Path(folder, "layers.gpkg")
            if path.exists():
                shutil.copy(path, aside)
            write(aside, table, shapes, layer)
            shutil.copy(aside, path)
        return
    values, is_null = zip(*(_field(column) for _, column in table.items()), strict=True)
    geometry = _geometry_type(shapes)
    try:
        pyogrio.raw.write(
            str(path),
            shapes.wkb,
            list(values),
            list(table.columns),
            field_mask=list(is_null),
            layer=layer,
            driver="GPKG",
            geometry_type=geometry,
            promote_to_multi=geometry.startswith("Multi"),
            crs=shapes.crs,
        )
    except (DataSourceError, DataLayerError) as error:
        raise OSError(str(error)) from error


def _field(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Its values in the field's type, and which of them are unknown."""
    is_null = column.isna().to_numpy()
    if column.dtype.kind == "O":
        text = column.astype("str").fillna("")
        return text.to_numpy(object), is_null | (text == "").to_numpy()
    kind = {"b": bool, "i": np.int64, "u": np.int64}.get(column.dtype.kind, float)
    return column.to_numpy(kind, na_value=kind(0)), is_null


def _geometry_type(shapes: Shapes) -> str:
    """Lines and multi-lines together are multi-lines. Only a mixture of kinds is unknown."""
    import shapely

    geometries = shapely.from_wkb(shapes.wkb)
    numbers, first = np.unique(shapely.get_type_id(geometries), return_index=True)
    names = {geometries[row].geom_type for row in first[numbers >= 0]} or {"LineString"}
    return max(names, key=len) if len({n.removeprefix("Multi") for n in names}) == 1 else "Unknown"
