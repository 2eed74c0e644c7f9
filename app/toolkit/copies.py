"""Hand out copies, so that editing what a fit or an answer returns changes nothing in it."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

T = TypeVar("T")


def copied(value: Any) -> Any:
    """A Dataset shares its arrays with its copy. Those of a fit are read-only."""
    if isinstance(value, pd.DataFrame | xr.Dataset):
        return value.copy()
    if isinstance(value, Mapping):
        return {name: copied(part) for name, part in value.items()}
    return list(map(copied, value)) if isinstance(value, list) else value


class _Copying:
    """A descriptor that keeps a field where Python usually does, so that pickling is unchanged."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return self if instance is None else copied(vars(instance)[self._name])

    def __set__(self, instance: object, value: object) -> None:
        vars(instance)[self._name] = value


def copied_on_reading(*names: str) -> Callable[[type[T]], type[T]]:
    """For a dataclass: each reading of these fields gives a new copy."""

    def decorate(cls: type[T]) -> type[T]:
        for name in names:
            setattr(cls, name, _Copying(name))
        return cls

    return decorate
