"""What a utility says that it changed: the keys, and the year from which each pipe is affected."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from pipefit.datasets.breaks import endings
from pipefit.datasets.breaks.columns_of_terms import OF_TERM
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.breaks.records import BreakRecords, PipeRecords
from pipefit.datasets.errors import InputError, Setting, Text, listing, suggest
from pipefit.datasets.intake import labels
from pipefit.datasets.settings import Settings, Values, Year
from pipefit.models.interventions import in_effect

_MOSTLY_EARLY = 0.9
_ALIKE = 0.98
"""The greatest R² of one intervention's pattern over pipes and years on those of the others."""


class InterventionSpec(Settings):
    name: Annotated[str, Field(min_length=1, max_length=80)]
    year: Year | None = None
    column: str | None = None
    where: dict[str, Values] = {}
    kind: Literal["works", "recording"] = "works"
    ramp_years: Annotated[float, Field(ge=0, le=100)] = 0.0

    @model_validator(mode="after")
    def _has_one_start(self) -> Self:
        if (self.year is None) == (self.column is None):
            raise ValueError("give either a `year`, or the `column` that has each pipe's own date")
        if empty := [name for name, values in self.where.items() if not values]:
            raise ValueError(f"where.{empty[0]} lists no value")
        return self

    @property
    def key(self) -> str:
        """The name as a part of its parameters' names."""
        return re.sub(r"\W+", "_", self.name.lower()).strip("_") or "intervention"

    @property
    def date(self) -> str:
        """The name of the column that holds each pipe's first year under the intervention."""
        return f"start of {self.key}"

    @property
    def columns(self) -> list[str]:
        return [*self.where, *filter(None, [self.column])]

    def error(self, problem: Text) -> InputError:
        return InputError(f"The intervention '{self.name}' " + problem)


def refuse_same_names(specs: Sequence[InterventionSpec]) -> None:
    keys = [spec.key for spec in specs]
    if twice := [spec for spec in specs if keys.count(spec.key) > 1]:
        raise twice[-1].error(f"has the name of '{twice[0].name}'. Rename one.")


def of_pipes(
    specs: Sequence[InterventionSpec], stock: Inventory, strict: bool = True
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each intervention's first year, for the present pipes and for those that they replaced.

    Unless `strict`, one may apply to no pipe.
    """
    table, earlier = stock.table, stock.earlier_pipes
    present, before = (pd.DataFrame(index=pipes.index) for pipes in (stock.pipes, earlier))
    for spec in specs:
        for name in spec.columns:
            if not table.has(name):
                problem = f"reads '{name}', and {table.name} has no such column."
                raise spec.error(f"{problem} {suggest(name, table.headers)}")
        start = _own_dates(spec.column, stock) if spec.column else pd.Series(spec.year, table.index)
        for name, wanted in spec.where.items():
            found = table.labels(name)[table.used]
            picked = _picked(spec, found, table.require(name), wanted, strict)
            start = start.where(picked.reindex(table.index, fill_value=False))
        start = start[present.index].astype(float)
        if strict and start.isna().all():
            raise spec.error(f"applies to no pipe of {table.name}. Check {listing(spec.columns)}.")
        # It applies from the next whole year, as earlier breaks may be why the pipe was picked.
        before[OF_TERM + spec.date] = np.ceil(start)
        # Work on one pipe goes with that pipe when it is relaid.
        went = bool(spec.column) & (start < earlier.end.reindex(start.index))
        present[OF_TERM + spec.date] = np.ceil(start).mask(went)
    return present, before


def _own_dates(column: str, stock: Inventory) -> pd.Series:
    """Each pipe's own date as a decimal year. One older than most of its pipes is a blank."""
    table = stock.table
    table.settled(column, lambda dates: np.ceil(dates.decimal_year))
    when = endings.decimal_year(table.dates(column))
    laid = stock.listed.installed.dropna()
    is_early = (np.floor(when[laid.index]) < laid).groupby(when).mean()
    if (placeholder := when.isin(is_early.index[is_early > _MOSTLY_EARLY]) & table.used).any():
        table.warn(
            f"{table.require(column)} is before the pipe was laid in rows "
            f"{table.rows(placeholder)} (such as '{table.text(column)[placeholder].iloc[0]}'). "
            "Those count as blank."
        )
    return when.mask(placeholder)


def _picked(
    spec: InterventionSpec, found: pd.Series, header: str, wanted: Sequence[object], strict: bool
) -> pd.Series:
    picked, absent = labels.select(found, wanted, labels.names_materials(header))
    if strict and absent:
        raise spec.error(
            f"has a `where` that matches no pipe, as {header} is never {listing(absent)}. Its "
            f"values are: {listing(found.value_counts().index)}."
        )
    return picked


def on_pipes(
    specs: Sequence[InterventionSpec], records: PipeRecords, stock: Inventory
) -> PipeRecords:
    present, before = of_pipes(specs, stock)
    attributes = replace(records.attributes, pipes=records.attributes.pipes.join(present))
    relaid = records.relaid and replace(records.relaid, pipes=records.relaid.pipes.join(before))
    return replace(records, attributes=attributes, relaid=relaid)


def on_groups(
    specs: Sequence[InterventionSpec], records: BreakRecords, group_by: Sequence[str]
) -> BreakRecords:
    """Date the interventions for whole groups, as there is no inventory."""
    cohorts = records.cohorts.copy()
    for spec in specs:
        if spec.column or not set(spec.where) <= set(group_by if len(group_by) == 1 else ()):
            raise spec.error(
                "picks single pipes, which needs a " + Setting("pipes") + " inventory. Without "
                "one, give a `year`, and in `where` at most the one column of `group_by`."
            )
        cohorts[OF_TERM + spec.date] = start = pd.Series(spec.year, cohorts.index, float)
        for name, wanted in spec.where.items():
            picked = _picked(spec, cohorts.group, name, wanted, strict=True)
            cohorts[OF_TERM + spec.date] = start.where(picked)
    return replace(records, cohorts=cohorts)


def refuse_unmeasurable(
    specs: Sequence[InterventionSpec], pipes: pd.DataFrame, years: np.ndarray
) -> None:
    """Refuse an intervention that changes no recorded year, or is collinear with others."""
    if not specs:
        return
    names = [OF_TERM + spec.date for spec in specs]
    km = pipes.groupby(names, dropna=False).length_km.sum().reset_index()
    patterns = []
    for spec, name in zip(specs, names, strict=True):
        share = in_effect(years, km[name].to_numpy()[:, None], spec.ramp_years)
        if not np.ptp(share, axis=1).any():
            when = spec.year or f"the dates of {spec.column}"
            raise spec.error(
                f"is outside the records: from {when}, it changes nothing between {years[0]} and "
                f"{years[-1]}. It needs recorded years before and after. Correct it, or remove it."
            )
        change = share - share.mean(1, keepdims=True)
        patterns.append((change * np.sqrt(km.length_km.to_numpy())[:, None]).ravel())
    for i in range(1, len(specs)):
        others = np.transpose(patterns[:i])
        shares = np.linalg.lstsq(others, patterns[i])[0]
        if np.sum((others @ shares) ** 2) > _ALIKE * np.sum(patterns[i] ** 2):
            like = listing(
                f"'{spec.name}'" for spec, s in zip(specs, shares, strict=False) if abs(s) > 0.1
            )
            raise specs[i].error(
                f"cannot be told apart from {like}, as they change the same pipes in the same "
                "years. State them as one."
            )
