"""Datasets as netCDF-4 groups, which are HDF5 groups whose dimensions are "scales".

A run's file has several hundred variables, over which xarray takes ten times as long as h5py.
"""

import json
import re
import unicodedata
from typing import Any

import h5py
import numpy as np
import xarray as xr

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."
_OWN_NAME, _LONGEST_NAME = "pipefit_names", 200
_PACKED_ABOVE = 100_000


def write(file: h5py.File, place: str, dataset: xr.Dataset) -> None:
    group, scales = file.create_group(place, track_order=True), {}
    renamed = _legal_names([*map(str, dataset.variables), *map(str, dataset.sizes)])
    if renamed:
        dataset = dataset.rename(renamed)
        group.attrs[_OWN_NAME] = json.dumps({new: old for old, new in renamed.items()})
    for dim, size in dataset.sizes.items():
        if dim in dataset.variables:
            scales[dim] = _create(group, str(dim), dataset.variables[dim])
            scales[dim].make_scale(dim)
        else:
            scales[dim] = group.create_dataset(dim, (size,), "f4")
            scales[dim].make_scale(f"{_BARE_DIMENSION}{size:10}")
    if labels := [str(name) for name in dataset.coords if name not in scales]:
        group.attrs["pipefit_coordinates"] = json.dumps(labels)
        # netCDF's own list is split at spaces, so it cannot hold every name.
        group.attrs["coordinates"] = " ".join(name for name in labels if len(name.split()) == 1)
    for name, variable in dataset.variables.items():
        if name not in scales:
            stored = _create(group, str(name), variable)
            for axis, dim in enumerate(variable.dims):
                stored.dims[axis].attach_scale(scales[dim])


def _legal_names(names: list[str]) -> dict[str, str]:
    """For those that netCDF forbids, such as "% clay", though HDF5 would take them."""
    renamed: dict[str, str] = {}
    for name in dict.fromkeys(names):
        legal = re.sub(r"[\x00-\x1f\x7f/]|\s$", "_", unicodedata.normalize("NFC", name))
        legal = legal.encode()[:_LONGEST_NAME].decode(errors="ignore")
        legal = legal if re.match(r"\w|[^\x00-\x7f]", legal) else f"x{legal}"
        while legal != name and (legal in names or legal in renamed.values() or legal[-1] == " "):
            legal += "_"
        if legal != name:
            renamed[name] = legal
    return renamed


def _create(group: h5py.Group, name: str, variable: xr.Variable) -> h5py.Dataset:
    values = variable.to_numpy()
    text, flags = values.dtype.kind in "OU", values.dtype.kind == "b"
    kind = h5py.string_dtype() if text else np.int8 if flags else values.dtype
    packing: dict[str, Any] = {"fletcher32": True} if values.size and not text else {}
    if values.nbytes > _PACKED_ABOVE and not text:
        packing |= {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    stored = group.create_dataset(name, data=values.astype(kind), dtype=kind, **packing)
    stored.attrs.update(variable.attrs | ({"dtype": "bool"} if flags else {}))
    return stored


def read(group: h5py.Group) -> xr.Dataset:
    variables = {}
    for name, stored in group.items():
        if not stored.is_scale:
            dims = [axis[0].name.rpartition("/")[2] for axis in stored.dims]
            variables[name] = (dims, values(stored))
        elif _BARE_DIMENSION not in text(stored.attrs["NAME"]):
            variables[name] = ([name], values(stored))
    labels = json.loads(group.attrs.get("pipefit_coordinates", "[]"))
    dataset = xr.Dataset(variables).set_coords(labels)
    if _OWN_NAME in group.attrs:
        return dataset.rename(json.loads(group.attrs[_OWN_NAME]))
    return dataset


def values(stored: h5py.Dataset) -> np.ndarray:
    if h5py.check_string_dtype(stored.dtype):
        return stored.asstr()[...]
    return stored[...].astype(bool) if "dtype" in stored.attrs else stored[...]


def text(attribute: Any) -> str:
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute)


def unpacked_bytes(file: h5py.File) -> int:
    sizes: list[int] = []
    file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)


def reaches_outside(file: h5py.File) -> bool:
    """HDF5 can link to other files, or keep an array's values in them. pipefit never does."""

    def outside(name: str, link: Any) -> bool | None:
        if not isinstance(link, h5py.HardLink):
            return True
        item = file[name]
        return bool(isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)) or None

    return bool(file.visititems_links(outside))
