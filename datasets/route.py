"""A pipeline's route as sections, each with one voltage and one soil."""

from typing import Annotated, Self

import numpy as np
import pandas as pd
import pydantic

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, Setting
from pipefit.datasets.intake.account import Account
from pipefit.datasets.intake.columns import Field
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import FileKeys, NotNegative, Positive, PositiveAmount, Settings

FIELDS = {
    "km": Field("distance chainage position station", "km", "km"),
    "voltage": Field("volts v ac_voltage induced_voltage", "v", "v"),
    "soil_resistivity": Field("resistivity", "ohmm", "ohmm"),
}
_Share = Annotated[float, pydantic.Field(gt=0, lt=1)]
_SMALLEST_STEP_VOLTS = 0.1


class Stretch(Settings):
    start_km: float
    end_km: float
    voltage: NotNegative
    soil_resistivity: Positive | None = None


class Pipeline(Settings):
    length_km: Positive
    coating_mm: Annotated[float, pydantic.Field(ge=0.05, le=100)]
    soil_resistivity: Positive | None = None
    holiday_resistivity: PositiveAmount | None = None
    resistivity_ratio: PositiveAmount | None = None
    current_density_limit: Positive = 30
    sections: list[Stretch] = []
    voltage_file: FileKeys | None = None
    section_km: Positive = 1.0
    voltage_tolerance: _Share = 0.05
    target_probability: _Share = 0.05

    @pydantic.model_validator(mode="after")
    def _is_one_line(self) -> Self:
        if bool(self.sections) == bool(self.voltage_file):
            raise ValueError("give either `sections` or a `voltage_file`")
        if self.holiday_resistivity and self.resistivity_ratio:
            raise ValueError("give holiday_resistivity or resistivity_ratio, not both")
        reached = 0.0
        for s in sorted(self.sections, key=lambda s: s.start_km):
            name = f"the section from {s.start_km:g} to {s.end_km:g} km"
            if s.start_km < 0 or s.end_km > self.length_km:
                raise ValueError(f"{name} is outside the line, which runs to {self.length_km:g} km")
            if s.end_km <= s.start_km:
                raise ValueError(f"{name} must end after it starts")
            if s.start_km < reached:
                raise ValueError(f"{name} overlaps the one before it")
            reached = s.end_km
        return self


def read(line: Pipeline) -> tuple[pd.DataFrame, list[Account]]:
    """The line's sections: start_km, end_km, voltage and soil_resistivity."""
    if line.voltage_file is None:
        rows = pd.DataFrame([s.model_dump() for s in line.sections], dtype=float)
        sections, accounts = rows.sort_values("start_km", ignore_index=True), []
    else:
        table = Table(line.voltage_file, "holidays.pipeline.voltage_file", FIELDS)
        sections = cut(_profile(table, line.length_km), line.section_km, line.voltage_tolerance)
        accounts = [table.account()]
    if sections.soil_resistivity.isna().any():
        if line.soil_resistivity is None:
            problem = Setting("holidays.pipeline") + " needs `soil_resistivity`, in ohm-metres."
            raise InputError(problem)
        sections = sections.fillna({"soil_resistivity": line.soil_resistivity})
    return sections, accounts


def _profile(table: Table, length_km: float) -> pd.DataFrame:
    points = pd.DataFrame({name: table.numbers(name) for name in ("km", "voltage")})
    points["soil_resistivity"] = table.optional_numbers("soil_resistivity")
    table.set_aside(points.km.isna() | points.voltage.isna(), "no position or no voltage")
    table.set_aside(points[table.used].duplicated(), "repeats an earlier row")
    table.need_rows()
    problem = f"is outside the line, which runs from 0 to {length_km:g} km."
    is_outside = ~points.km.between(0, length_km * (1 + 1e-9))
    table.refuse(is_outside, "km", f"{problem} Check `units` and `length_km`.")
    problem = "is negative. Give the magnitude of the AC voltage."
    table.refuse(points.voltage < 0, "voltage", problem)
    problem = "is not positive. Correct it or leave it blank."
    table.refuse(points.soil_resistivity <= 0, "soil_resistivity", problem)
    points = points[table.used].sort_values("km")
    table.refuse(points.km.duplicated(), "km", "occurs twice with different values. Keep one.")
    if len(points) < 2:
        raise InputError(f"{table.name}: a voltage profile needs at least two points.")
    if np.ptp(points.km) < 0.99 * length_km:
        table.warn(
            f"the profile covers only {points.km.min():g} to {points.km.max():g} km of "
            f"{length_km:g}. The rest is not assessed."
        )
    known = points.dropna()
    if 0 < len(known) < len(points):
        table.note("Soil resistivity was interpolated between the points that have it.")
        points["soil_resistivity"] = np.exp(
            np.interp(points.km, known.km, np.log(known.soil_resistivity))
        )
    return points


def cut(points: pd.DataFrame, longest_km: float, tolerance: float) -> pd.DataFrame:
    """Sections within which voltage and soil vary by no more than `tolerance`.

    The profile is linear between its points. It is refined where it is steep, and then merged
    where it is flat.
    """
    km, volts = points.km.to_numpy(), points.voltage.to_numpy()
    soil = np.log(points.soil_resistivity.fillna(1).to_numpy())
    # On this scale equal steps are equal shares of the voltage, except near zero.
    offset = _SMALLEST_STEP_VOLTS / tolerance
    lowest = np.minimum(volts[1:], volts[:-1]) + offset
    change = np.max([np.abs(np.diff(volts)) / lowest, np.abs(np.diff(soil))], axis=0) / tolerance
    pieces = np.ceil(np.maximum(change, np.diff(km) / longest_km) - 1e-9).clip(min=1)
    advice = "Raise `voltage_tolerance` or `section_km`."
    limits.refuse_above(pieces.sum(), 10 * limits.SECTIONS, "Pieces of the voltage profile", advice)
    fine = np.interp(np.arange(pieces.sum() + 1), np.r_[0, np.cumsum(pieces)], km)
    v, s = np.interp(fine, km, volts), np.interp(fine, km, soil)

    level, ground, place = np.log(v + offset).tolist(), s.tolist(), fine.tolist()
    starts = [0]
    low_v = high_v = level[0]
    low_s = high_s = ground[0]
    for i in range(1, len(place)):
        low_v, high_v = min(low_v, level[i]), max(high_v, level[i])
        low_s, high_s = min(low_s, ground[i]), max(high_s, ground[i])
        varies = max(high_v - low_v, high_s - low_s) > tolerance
        if i - 1 > starts[-1] and (varies or place[i] - place[starts[-1]] > longest_km + 1e-9):
            starts.append(i - 1)
            low_v, high_v = sorted(level[i - 1 : i + 1])
            low_s, high_s = sorted(ground[i - 1 : i + 1])
    limits.refuse_above(len(starts), limits.SECTIONS, "Sections of the voltage profile", advice)

    def mean(values: np.ndarray) -> np.ndarray:
        step = np.diff(fine)
        integral = np.add.reduceat(step * (values[1:] + values[:-1]) / 2, starts)
        return integral / np.add.reduceat(step, starts)

    sections = pd.DataFrame({"start_km": fine[starts], "end_km": fine[[*starts[1:], -1]]})
    resistivity = np.exp(mean(s)) if points.soil_resistivity.notna().all() else np.nan
    return sections.assign(voltage=mean(v), soil_resistivity=resistivity)
