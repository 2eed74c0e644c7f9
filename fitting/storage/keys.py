"""A fit's typed details as the `settings`, `data` and `latent` of the saved format, and back."""

from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from typing import Any

import pandas as pd
import xarray as xr
from pydantic import TypeAdapter

from pipefit.fitting.breaks.fit import BreakDetails, PipeDetails
from pipefit.fitting.censored.fit import DistributionDetails
from pipefit.fitting.durability.base_rank import BaseRankDetails
from pipefit.fitting.holidays.rate import SurveyDetails
from pipefit.fitting.results.details import Details, Kept

_KINDS: dict[str, type[Details]] = {
    "breaks": BreakDetails,
    "pipes": PipeDetails,
    "holiday_rate": SurveyDetails,
    "base_rank": BaseRankDetails,
}
"""Every other analysis is of a distribution."""
_ARRAY = xr.DataArray | None


def settings(details: Details) -> dict[str, Any]:
    kind: type = type(details)
    adapters = _adapters(kind)
    named = {n: a.dump_python(getattr(details, n), mode="json") for n, a in adapters.items()}
    return {**named, **details.kept.settings}


def data(details: Details) -> dict[str, pd.DataFrame]:
    named = {name: getattr(details, name) for name in _names(type(details), pd.DataFrame)}
    return {**{n: t for n, t in named.items() if len(t.columns)}, **details.kept.tables}


def latent(details: Details) -> xr.Dataset:
    named = {name: getattr(details, name) for name in _names(type(details), _ARRAY)}
    arrays = xr.Dataset({name: array for name, array in named.items() if array is not None})
    every = arrays.assign(details.kept.latent.data_vars)
    for variable in every.variables.values():
        variable.values.flags.writeable = False
    return every


def as_details(
    analysis: str, settings: Mapping[str, Any], data: Mapping[str, pd.DataFrame], latent: xr.Dataset
) -> Details:
    kind: type = _KINDS.get(analysis, DistributionDetails)
    adapters, tables = _adapters(kind), _names(kind, pd.DataFrame)
    arrays = [name for name in _names(kind, _ARRAY) if name in latent]
    rest = Kept(
        {name: value for name, value in settings.items() if name not in adapters},
        {name: table for name, table in data.items() if name not in tables},
        latent.drop_vars(arrays),
    )
    named = {n: a.validate_python(settings[n]) for n, a in adapters.items() if n in settings}
    named |= {name: data[name] for name in tables if name in data}
    named |= {name: latent[name] for name in arrays}
    return kind(**named, kept=rest)


def _names(kind: type[Details], of_type: object) -> list[str]:
    return [field.name for field in fields(kind) if field.type == of_type]


@cache
def _adapters(kind: type) -> dict[str, TypeAdapter]:
    """For the fields that are saved as JSON."""
    types: dict[str, Any] = {
        field.name: field.type for field in fields(kind) if field.metadata.get("saved", True)
    }
    return {n: TypeAdapter(t) for n, t in types.items() if t not in (pd.DataFrame, _ARRAY, Kept)}
