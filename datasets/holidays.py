"""Coating surveys: holiday sizes, and holidays found on surveyed lengths."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import units
from pipefit.datasets.intake.account import Account
from pipefit.datasets.intake.columns import Field
from pipefit.datasets.intake.table import Table
from pipefit.datasets.intake.user_rows import UserRows
from pipefit.datasets.sample import Sample
from pipefit.datasets.settings import FileKeys, PositiveAmount, Settings

SIZE_FIELDS = {
    "area": Field("holiday_area defect_area size", "m2"),
    "diameter": Field("holiday_diameter defect_diameter", "m"),
    "count": Field("holidays number_of_holidays frequency number n"),
}
SURVEY_FIELDS = {
    "count": Field("holidays number_of_holidays defects faults"),
    "length": Field("surveyed surveyed_length total_length km", "km", "km"),
}
Rounding = float | Literal["auto"] | None
_IMPLAUSIBLE_M2 = 0.1


class DetectionCurve(Settings):
    """The sizes that a survey finds half of the time, and nine times in ten."""

    half: PositiveAmount
    ninety: PositiveAmount

    @model_validator(mode="after")
    def _larger_are_found_more_often(self) -> Self:
        if not (self.half[0] < self.ninety[0] and self.half[1] < self.ninety[1]):
            raise ValueError("`ninety` must be larger than `half`, at both ends of any range")
        return self


@dataclass(frozen=True)
class Sizes:
    measured: Sample
    """In the file's own measure and unit, in which rounding and the detection limit are stated."""
    to_si: float
    by_diameter: bool
    user: UserRows | None = field(default=None, metadata={"digest": False})
    place: np.ndarray | None = field(default=None, metadata={"digest": False})
    count: np.ndarray | None = field(default=None, metadata={"digest": False})
    """For each of the user's rows: its position in `measured`, and its number of holidays."""

    def frame(self) -> pd.DataFrame:
        """The sizes as a fit saves them."""
        columns = self.measured.frame()[["lower", "upper", "weight"]]
        return columns.assign(to_si=self.to_si, by_diameter=self.by_diameter)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Sizes":
        measured = Sample.from_frame(frame[["lower", "upper", "weight"]])
        return cls(measured, float(frame.to_si.iloc[0]), bool(frame.by_diameter.iloc[0]))

    def size(self, area_m2: np.ndarray) -> np.ndarray:
        """The inverse of `area_m2`."""
        return (np.sqrt(4 / np.pi * area_m2) if self.by_diameter else area_m2) / self.to_si

    def area_m2(self, size: np.ndarray | float) -> np.ndarray:
        size = np.maximum(size, 0) * self.to_si
        return np.pi / 4 * size**2 if self.by_diameter else size

    def sample(self, rounding: Rounding = None, detection_limit: float | None = None) -> Sample:
        """The areas in m². Holidays under the detection limit are never seen: it truncates them."""
        s = replace(self.measured, entry=np.full(len(self.measured.lower), detection_limit or 0.0))
        if rounding is not None:
            s = s.rounded(None if rounding == "auto" else rounding)
        lower, upper, entry = map(self.area_m2, (s.lower, s.upper, s.entry))
        return replace(s, lower=lower, upper=upper, entry=entry)


class SurveyRows(NamedTuple):
    table: Table
    rows: pd.DataFrame
    """The rows that were used, each with its `group`, `count` and `length_km`."""


def read_sizes(source: FileKeys, detection_limit: float | None) -> tuple[Sizes, Account]:
    table = Table(source, "holidays", SIZE_FIELDS)
    by_diameter = "diameter" in source.columns or (table.has("diameter") and not table.has("area"))
    name, si = ("diameter", "m") if by_diameter else ("area", "m2")
    to_si = units.family(si)[units.standard(table.unit(name))]
    size, side = table.censored(name)
    size = (size / to_si).round(10)
    count = _counts(table) if table.has("count") else pd.Series(1.0, table.index)
    table.set_aside(size.isna() | count.isna(), "no size or no count")
    table.set_aside(count == 0, "a count of zero", on_purpose=True)
    problem = "is not positive, and a holiday has a size. Correct or remove it."
    table.refuse(size <= 0, name, problem)
    if detection_limit:
        below = (size < detection_limit) & (side <= 0) | (size == detection_limit) & (side < 0)
        table.set_aside(below, "below `detection_limit`", on_purpose=True)
    table.need_rows()
    totals = count[table.used].groupby([size, side]).sum()
    value, beyond = (totals.index.get_level_values(level).to_numpy() for level in (0, 1))
    limits = np.where(beyond < 0, -np.inf, value), np.where(beyond > 0, np.inf, value)
    user = UserRows(table, table.index[table.used])
    place = totals.index.get_indexer(pd.MultiIndex.from_arrays([size[user.rows], side[user.rows]]))
    measured, counts = Sample.of(*limits, weight=totals.to_numpy()), count[user.rows].to_numpy()
    sizes = Sizes(measured, to_si, by_diameter, user, place, counts)
    if sizes.area_m2(size[table.used].median()) > _IMPLAUSIBLE_M2:
        table.warn(
            f"the typical holiday is over {_IMPLAUSIBLE_M2} m², which is implausible. "
            "Check `units`."
        )
    return sizes, table.account()


def _counts(table: Table) -> pd.Series:
    count = table.numbers("count")
    problem = "is not a count. Give whole numbers of holidays."
    table.refuse((count < 0) | (count % 1 > 0) | (count > 1e9), "count", problem)
    return count


def read_survey(source: FileKeys, group_by: list[str]) -> tuple[pd.DataFrame, SurveyRows]:
    """Read a survey: group, count and length_km. With no `group_by`, each row is a group."""
    table = Table(source, "holidays.survey_file", SURVEY_FIELDS, group_by)
    rows = pd.DataFrame({"count": _counts(table), "length_km": table.numbers("length")})
    rows["group"] = table.groups(group_by) if group_by else [f"row {row}" for row in table.index]
    table.set_aside(rows["count"].isna(), "no count")
    table.set_aside(~(rows.length_km > 0), "the length is missing, zero or negative")
    if table.used.sum() > 2:
        last = rows[table.used].iloc[-1]
        rest = rows[table.used].iloc[:-1][["count", "length_km"]].sum()
        if last["count"] == rest["count"] and np.isclose(last.length_km, rest.length_km, rtol=0.01):
            table.set_aside(pd.Series(True, [last.name]), "it is the total of the rows above", True)
    table.set_aside_totals(rows.group)
    table.need_rows()
    survey = rows[table.used].groupby("group", as_index=False).sum()
    if survey.length_km.sum() > 200_000 or survey["count"].sum() < 1e-3 * survey.length_km.sum():
        table.warn(
            f"{survey.length_km.sum():,.0f} km were surveyed. Is the length in metres? Set `units`."
        )
    if (survey.group == "new line").any():
        raise InputError(
            f"{table.name}: the group name 'new line' is taken. Rename it with `aliases`."
        )
    return survey, SurveyRows(table, rows[table.used])
