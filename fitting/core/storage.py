"""Fits in netCDF, with no pickle. docs/outputs.md describes the format.

A fit comes and goes as a mapping of its fields, so that this module need not know `Fit`.
"""

import io
import json
from collections.abc import Iterable, Mapping
from functools import partial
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
from pipefit.fitting.core.covariates import storable

FORMAT_VERSION = 2
_TABLES = ("parameters", "priors", "checks")
_FACTS = ("analysis", "method", "interval", "seed")
_PACKED_ABOVE = 100_000


def without_gaps(draws: xr.Dataset) -> xr.Dataset:
    """ArviZ cannot take NaN, so a parameter that some groups lack gets a dimension of its own."""
    variables = {}
    for name, variable in draws.data_vars.items():
        has = ~np.isnan(variable.to_numpy()[0, 0])
        if has.all():
            variables[name] = variable
        elif has.any():
            variables[name] = variable[..., has].rename(group=f"{storable(str(name))}_group")
    return xr.Dataset(variables)


def _with_gaps(posterior: xr.Dataset, groups: list[str] | None) -> xr.Dataset:
    if groups is None:
        return posterior
    variables = {
        name: (
            variable if "group" in variable.dims else variable.rename({variable.dims[-1]: "group"})
        ).reindex(group=groups)
        for name, variable in posterior.data_vars.items()
    }
    return xr.Dataset(variables)


def write(fits: Iterable[Mapping[str, Any]], path: Path) -> None:
    nodes, index = {}, []
    for i, fit in enumerate(fits):
        suffix = f"_{fit['analysis']}" if i else ""
        posterior, stored = f"posterior{suffix}", {str(n): storable(str(n)) for n in fit["draws"]}
        for name, group in fit["arviz"].items():
            nodes[name + suffix] = group.rename({n: stored[n] for n in group if n in stored})
        nodes[f"pipefit/{fit['analysis']}/latent"] = fit["latent"]
        tables = {name: fit[name] for name in _TABLES}
        tables |= {f"data_{name}": frame for name, frame in fit["data"].items()}
        for name, frame in tables.items():
            nodes[f"pipefit/{fit['analysis']}/{name}"] = _from_frame(frame)
        index.append(
            {name: fit[name] for name in _FACTS}
            | {"posterior": posterior, "variables": stored, "data": list(fit["data"])}
            | {"groups": list(map(str, fit["draws"]["group"].to_numpy()))}
            | {"arviz": {name: name + suffix for name in fit["arviz"] if name != "posterior"}}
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
        large = values.nbytes > _PACKED_ABOVE and not text
        packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True} if large else {}
        stored = group.create_variable(name, variable.dims, kind, **packing)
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

    def group(place: str) -> xr.Dataset:
        found = tree[place].to_dataset().drop_encoding()
        return found.rename({stored: names[stored] for stored in found if stored in names})

    more = {name: group(place) for name, place in entry.get("arviz", {}).items()}
    return dict(
        for_arviz=partial(dict, more),
        latent=xr.Dataset() if latent is None else latent.to_dataset().drop_encoding(),
        **{name: entry[name] for name in (*_FACTS, "settings", "versions")},
        **{name: frame(name) for name in _TABLES},
        draws=_with_gaps(group(entry["posterior"]), entry.get("groups")),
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
