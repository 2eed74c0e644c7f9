"""Exposure and counts for each group and year, and the keys of a study that shape them."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field

from pipefit.datasets.breaks.attributes import Attributes
from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.datasets.intake import spelling
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import FileKeys, Names, Positive, Year
from pipefit.models.breaks import in_ground


def _in_order(years: tuple[int, int]) -> tuple[int, int]:
    if years[0] > years[1]:
        raise ValueError("write it as [first, last]")
    return years


def _as_code(value: object) -> object:
    return f"EPSG:{value}" if str(value).isdecimal() else value


Years = Annotated[tuple[Year, Year], AfterValidator(_in_order)]


class BreakSource(FileKeys):
    years: Years | None = None
    trust_years: bool = False
    skip_years: list[Year] = []
    absent_years: Literal["zero", "unrecorded"] | None = None
    group_by: Names = []
    length_km: Positive | dict[str, Positive] | None = None
    installed: Year | None = None
    retrofitted: Year | None = None
    crs: Annotated[str, BeforeValidator(_as_code)] | None = None
    match_within_m: Annotated[float, Field(gt=0, le=1000)] | None = None


@dataclass(frozen=True)
class BreakRecords:
    yearly: pd.DataFrame
    """group, year, breaks, anodes, length_km: each recorded year with pipe in the ground."""
    cohorts: pd.DataFrame
    """group, installed, retrofitted, start, end, length_km: pipes that behave alike."""
    covariates: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame({"group": [], "year": []})
    )
    """group, year and a column for each covariate, in every year that is known."""
    per_km: bool = True
    """False if no length is known, so that rates are for the whole system."""
    aged: bool = True
    """False if no installation year is known, so that age counts from the first record."""

    @property
    def groups(self) -> list[str]:
        return sorted(self.cohorts.group.unique())

    def of(self, group: str) -> "BreakRecords":
        names = ("yearly", "cohorts", "covariates")
        parts = {n: getattr(self, n)[getattr(self, n).group == group] for n in names}
        return replace(self, **parts)

    def until(self, year: int) -> "BreakRecords":
        """The records of breaks and weather up to the end of a year."""
        names = ("yearly", "covariates")
        return replace(self, **{n: getattr(self, n)[getattr(self, n).year <= year] for n in names})


@dataclass(frozen=True)
class Relaid:
    """The pipes that were replaced where a row was renewed. They differ from it only in age."""

    pipes: pd.DataFrame
    """The columns in which they differ, indexed by that row."""
    events: pd.DataFrame


@dataclass(frozen=True)
class PipeRecords:
    """An inventory and its log. Breaks after the fitted years show which pipes survived."""

    attributes: Attributes
    events: pd.DataFrame
    """pipe (its inventory row) and year of each break on a usable pipe. For follow-ups also, in
    decimal years, its date as logged and a time within that date."""
    unmatched: pd.DataFrame
    """The other breaks, as `unmatched.read` gives them."""
    relaid: Relaid | None = None


def cohorts_of(pipes: pd.DataFrame) -> pd.DataFrame:
    """Merge pipes laid, retrofitted and abandoned in the same years, keeping exposure exact."""
    last_year = np.floor(pipes.end)
    weighted = pipes.assign(
        last_year=last_year,
        start=(pipes.start - pipes.installed) * pipes.length_km,
        end=(pipes.end.where(np.isfinite(pipes.end)) - last_year) * pipes.length_km,
    )
    alike = weighted.groupby(["group", "installed", "retrofitted", "last_year"], dropna=False)
    sums = alike[["start", "end", "length_km"]].sum().reset_index()
    sums["start"] = sums.installed + sums.start / sums.length_km
    sums["end"] = sums.last_year + sums.end / sums.length_km
    return sums.drop(columns="last_year").round(9)


def stated_cohorts(source: BreakSource, groups: list[str], first: int) -> pd.DataFrame:
    """One cohort for each group, from the study's `length_km`, `installed` and `retrofitted`."""
    stated, length_km = source.length_km, Setting("breaks", "length_km")
    if isinstance(stated, dict):
        stated = {spelling.as_in(groups, group): km for group, km in stated.items()}
        if missing := [group for group in groups if group not in stated]:
            raise InputError(length_km.heading + f" has no entry for {listing(missing)}. Add them.")
        lengths = stated
    elif stated is not None and len(groups) > 1:
        example = Setting(key="length_km", value=dict.fromkeys(groups[:2], 120))
        raise InputError(length_km.heading + " needs a length for each group, as " + example + ".")
    else:
        lengths = dict.fromkeys(groups, stated or 1.0)
    if source.installed and source.installed > first:
        raise InputError(
            f"{source.installed} is after {first}, the first year wanted.",
            setting=Setting("breaks", "installed"),
            advice="Correct it, or start `years` later.",
        )
    if source.retrofitted and source.retrofitted < (source.installed or 0):
        problem = Setting("breaks", "retrofitted") + " is before `installed`."
        raise InputError(problem, advice="Correct one of them.")
    return pd.DataFrame(
        {
            "group": list(lengths),
            "installed": float(source.installed or first),
            "retrofitted": float(source.retrofitted or np.nan),
            "start": float(source.installed or -np.inf),
            "end": np.inf,
            "length_km": list(lengths.values()),
        }
    )


def tabulate(cohorts: pd.DataFrame, events: pd.DataFrame, years: np.ndarray) -> BreakRecords:
    """Exposure and counts by group and year. `events` has group, year, breaks and anodes."""
    start, end, length = cohorts[["start", "end", "length_km"]].to_numpy().T[..., None]
    exposure = pd.DataFrame(
        length * in_ground(start, end, years), columns=pd.Index(years, name="year")
    )
    km = exposure.groupby(cohorts.group.to_numpy()).sum().rename_axis("group").stack()
    totals = events.groupby(["group", "year"])[["breaks", "anodes"]].sum()
    yearly = totals.reindex(km.index, fill_value=0).assign(length_km=km)[km > 0].reset_index()
    return BreakRecords(yearly.astype({"year": int, "breaks": int}), cohorts)


def unrecorded(cohorts: pd.DataFrame) -> BreakRecords:
    """Empty records, for pipes with no recorded years."""
    numbers = ["year", "breaks", "anodes"]
    events = pd.DataFrame(columns=numbers, dtype=float).assign(group=pd.Series(dtype="str"))
    return tabulate(cohorts, events, np.zeros(0, int))


def with_weather(records: BreakRecords, weather: pd.DataFrame | None) -> BreakRecords:
    """Add yearly covariates that all groups share to any that they have of their own."""
    if weather is None:
        return records
    own, shared = records.covariates, weather.reset_index()
    if len(own):
        return replace(records, covariates=own.merge(shared, on="year"))
    groups = pd.DataFrame({"group": records.groups})
    return replace(records, covariates=groups.merge(shared, how="cross"))


def set_aside_unweathered(table: Table, year: pd.Series, weather: pd.DataFrame | None) -> None:
    if weather is None:
        return
    lacking = ~year.isin(weather.index) & table.used
    if lacking.any():
        table.warn(
            "the weather is missing or incomplete in "
            f"{listing(np.unique(year[lacking]).astype(int))}, "
            "so those years were not fitted."
        )
        table.set_aside(lacking, "its year has no complete weather")
