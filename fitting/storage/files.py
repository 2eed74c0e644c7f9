"""Fits in netCDF, with no pickle. docs/outputs.md describes the format.

A fit comes and goes as a mapping of its fields, so that this module need not know `Fit`.
"""

import io
import json
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError
from pipefit.fitting.inference.covariates import storable
from pipefit.fitting.storage import netcdf
from pipefit.fitting.storage.atomic import replacing

FORMAT_VERSION = 2
_TABLES = ("parameters", "priors", "checks")
_FACTS = ("analysis", "method", "interval", "seed")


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
    content = io.BytesIO()
    with h5py.File(content, "w", track_order=True) as file:
        file.attrs.update(format_version=FORMAT_VERSION, fits=json.dumps(index))
        for place, dataset in nodes.items():
            netcdf.write(file, place, dataset)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def read(path: Path) -> list[dict[str, Any]]:
    if not path.is_file():
        raise InputError(f"There is no saved fit at {path}. Check the path.")
    try:
        with h5py.File(path) as file:
            if (file_version := int(np.ravel(file.attrs["format_version"])[0])) > FORMAT_VERSION:
                raise InputError(
                    f"{path.name} is in format {file_version}, and this pipefit reads up to "
                    f"{FORMAT_VERSION}. Upgrade pipefit."
                )
            size, what = netcdf.unpacked_bytes(file), f"Bytes in {path.name} once unpacked"
            limits.refuse_above(size, limits.UNPACKED_BYTES, what, "Fit with fewer draws.")
            return [_fields(file, entry) for entry in json.loads(file.attrs["fits"])]
    except InputError:
        raise
    except (OSError, LookupError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"{path} is not a fit saved by pipefit, or is damaged ({error}). Run its study again."
        ) from error


def _fields(file: h5py.File, entry: dict) -> dict[str, Any]:
    folder = file[f"pipefit/{entry['analysis']}"]
    names = {stored: name for name, stored in entry["variables"].items()}

    def group(place: str) -> xr.Dataset:
        dataset = netcdf.read(file[place])
        return dataset.rename({stored: names[stored] for stored in dataset if stored in names})

    more = {name: group(place) for name, place in entry.get("arviz", {}).items()}
    return dict(
        **{name: entry[name] for name in (*_FACTS, "settings", "versions")},
        **{name: _to_frame(folder[name]) for name in _TABLES},
        draws=_with_gaps(group(entry["posterior"]), entry.get("groups")),
        data={name: _to_frame(folder[f"data_{name}"]) for name in entry["data"]},
        latent=netcdf.read(folder["latent"])
        if "latent" in folder
        else xr.Dataset(),  # Not in format 1.
        for_arviz=partial(dict, more),
    )


def _from_frame(frame: pd.DataFrame) -> xr.Dataset:
    variables = {}
    for i, (name, column) in enumerate(frame.items()):
        numeric = column.dtype.kind in "iufb"
        values = column.to_numpy() if numeric else column.fillna("").to_numpy(object)
        variables[f"column_{i}"] = ("row", values, {"header": str(name)})
    return xr.Dataset(variables)


def _to_frame(stored: h5py.Group) -> pd.DataFrame:
    count = sum(name.startswith("column_") for name in stored)
    columns = [stored[f"column_{i}"] for i in range(count)]
    return pd.DataFrame({netcdf.text(c.attrs["header"]): netcdf.values(c) for c in columns})
