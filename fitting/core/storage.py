"""Fits in netCDF, with no pickle. docs/outputs.md describes the format.

A fit comes and goes as a mapping of its fields, so that this module need not know `Fit`.
"""

import io
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError
from pipefit.fitting.core.atomic import replacing

FORMAT_VERSION = 2
_TABLES = ("parameters", "priors", "checks")
_FACTS = ("analysis", "method", "interval", "seed")


def write(fits: Iterable[Mapping[str, Any]], path: Path) -> None:
    nodes, index = {}, []
    for i, fit in enumerate(fits):
        posterior = f"posterior_{fit['analysis']}" if i else "posterior"
        # netCDF takes a slash in a name for a path.
        stored = {str(name): str(name).replace("/", "∕") for name in fit["draws"].data_vars}
        nodes[posterior] = fit["draws"].rename(stored)
        nodes[f"pipefit/{fit['analysis']}/latent"] = fit["latent"]
        tables = {name: fit[name] for name in _TABLES}
        tables |= {f"data_{name}": frame for name, frame in fit["data"].items()}
        for name, frame in tables.items():
            nodes[f"pipefit/{fit['analysis']}/{name}"] = _from_frame(frame)
        index.append(
            {name: fit[name] for name in _FACTS}
            | {"posterior": posterior, "variables": stored, "data": list(fit["data"])}
            | {"settings": dict(fit["settings"]), "versions": dict(fit["versions"])}
        )
    # Built in memory, because HDF5 does not survive a full disk cleanly and a plain write does.
    # xarray's own writer takes a cluster-wide lock on a Dask worker, and fails there.
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        file.attrs.update(format_version=FORMAT_VERSION, fits=json.dumps(index))
        for place, dataset in nodes.items():
            _write(file.create_group(place), dataset)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def _write(group: h5netcdf.Group, dataset: xr.Dataset) -> None:
    group.dimensions = dict(dataset.sizes)
    for name, variable in dataset.variables.items():
        values = variable.to_numpy()
        text, flags = values.dtype.kind in "OU", values.dtype.kind == "b"
        kind = h5py.string_dtype() if text else np.int8 if flags else values.dtype
        stored = group.create_variable(name, variable.dims, kind)
        if values.size:
            stored[...] = values.astype(kind)
        stored.attrs.update(variable.attrs | ({"dtype": "bool"} if flags else {}))


def read(path: Path) -> list[dict[str, Any]]:
    if not path.is_file():
        raise InputError(f"There is no saved fit at {path}. Check the path.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            if (found := int(tree.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path.name} is in format {found}, and this pipefit reads up to "
                    f"{FORMAT_VERSION}. Upgrade pipefit."
                )
            what = f"Bytes in {path.name} once unpacked"
            limits.refuse_above(tree.nbytes, limits.UNPACKED_BYTES, what, "Fit with fewer draws.")
            tree.load()
        return [_fields(tree, entry) for entry in json.loads(tree.attrs["fits"])]
    except InputError:
        raise
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} is not a fit saved by pipefit, or is damaged ({error}). Run its study again."
        ) from error


def _fields(tree: xr.DataTree, entry: dict) -> dict[str, Any]:
    def frame(name: str) -> pd.DataFrame:
        return _to_frame(tree[f"pipefit/{entry['analysis']}/{name}"].to_dataset())

    names = {stored: name for name, stored in entry["variables"].items()}
    latent = tree[f"pipefit/{entry['analysis']}"].children.get("latent")  # Format 1 has none.
    return dict(
        latent=xr.Dataset() if latent is None else latent.to_dataset().drop_encoding(),
        **{name: entry[name] for name in (*_FACTS, "settings", "versions")},
        **{name: frame(name) for name in _TABLES},
        draws=tree[entry["posterior"]].to_dataset().rename(names).drop_encoding(),
        data={name: frame(f"data_{name}") for name in entry["data"]},
    )


def _from_frame(frame: pd.DataFrame) -> xr.Dataset:
    variables = {}
    for i, (name, column) in enumerate(frame.items()):
        numeric = column.dtype.kind in "iufb"
        values = column.to_numpy() if numeric else column.fillna("").to_numpy(object)
        variables[f"column_{i}"] = ("row", values, {"header": str(name)})
    return xr.Dataset(variables)


def _to_frame(stored: xr.Dataset) -> pd.DataFrame:
    columns = [stored[f"column_{i}"] for i in range(len(stored.data_vars))]
    return pd.DataFrame({column.attrs["header"]: column.to_numpy() for column in columns})
