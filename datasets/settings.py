"""The base of every section of a study, and the section that points at a table."""

from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from pipefit.datasets.errors import suggest


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError(f"write the range as [low, high], not {list(pair)}")
    return pair


def _as_pair(value: Any) -> Any:
    return (value, value) if isinstance(value, int | float) else value


def _amount(pair: tuple[float, float]) -> tuple[float, float]:
    if min(pair) < 0:
        raise ValueError(f"it cannot be negative, but is {min(pair):g}")
    if pair[0] == 0 < pair[1]:
        raise ValueError("the low end of a range must be above zero")
    return pair if pair[0] == pair[1] else _ordered(pair)


def _above_zero(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] == 0:
        raise ValueError("it must be above zero")
    return pair


def _beside_study(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path.expanduser()


Year = Annotated[int, Field(ge=1700, le=3200)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
NotNegative = Annotated[float, Field(ge=0, le=1e12)]
Names = Annotated[list[str], BeforeValidator(_as_list)]
Values = Annotated[list[str | bool | int | float], BeforeValidator(_as_list)]
StudyPath = Annotated[Path, AfterValidator(_beside_study)]
Range = Annotated[tuple[float, float], AfterValidator(_ordered)]
"""90% between these two values."""
_Bounded = Annotated[float, Field(le=1e12)]
Amount = Annotated[tuple[_Bounded, _Bounded], BeforeValidator(_as_pair), AfterValidator(_amount)]
"""A number, held as (x, x), or a 90% range."""
PositiveAmount = Annotated[Amount, AfterValidator(_above_zero)]


class Settings(BaseModel):
    """An immutable section that refuses unknown keys and suggests the nearest."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        if isinstance(value, pd.DataFrame | str | Path) and "file" in cls.model_fields:
            return {"file": value}
        if isinstance(value, dict):
            for key in value:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return value


class Source(Settings):
    """Where a table is and how to read it. From Python, `file` may be a DataFrame."""

    file: Any = None
    sheet: str | int | None = None
    columns: dict[str, str] = {}
    units: dict[str, str] = {}
    keep: dict[str, Values] = {}
    aliases: dict[str, dict[str, Values]] = {}
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None

    @field_validator("file")
    @classmethod
    def _locate(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None or isinstance(value, pd.DataFrame):
            return value
        if not isinstance(value, str | Path):
            raise ValueError("give a path in quotes or, from Python, a DataFrame")
        return _beside_study(Path(value), info)
