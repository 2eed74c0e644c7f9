"""The terms of the pipe-level model that do not change with time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pipefit.datasets.breaks.attributes import Attributes
from pipefit.datasets.intake.labels import UNKNOWN

VINTAGE_WIDTH_YEARS, _LINE_YEARS = 6, 20
_MOST_LEVELS, _FEWEST_PIPES = 12, 20


@dataclass(frozen=True)
class Term:
    name: str
    reason: str
    """The attribute that it counts towards when a pipe's risk is explained."""
    values: np.ndarray
    """One for each kind of pipe."""
    prior_sd: float
    prior_mean: float = 0.0
    per_unit: float = 1.0
    """What its coefficient is multiplied by to be in the user's unit."""


@dataclass(frozen=True)
class Design:
    """Pipes that differ only in length are of one kind, and share their terms' values."""

    terms: list[Term]
    kind_of: np.ndarray


def levels(column: pd.Series, weight: pd.Series, most: int = _MOST_LEVELS) -> list[str]:
    """The categories that get a coefficient. The rest share the average."""
    totals = (
        weight.groupby(column)
        .agg(["sum", "size"])
        .sort_values("sum", ascending=False, kind="stable")
    )
    return list(totals.index[totals["size"] >= _FEWEST_PIPES][:most]) if len(totals) > 1 else []


def ageing_materials(pipes: pd.DataFrame) -> list[str]:
    """The materials that age in a way of their own."""
    return levels(pipes.material, pipes.length_km, 5)


def design(attributes: Attributes) -> Design:
    pipes, km = attributes.pipes, attributes.pipes.length_km
    keys = pipes[["material", "group", "diameter_mm", "installed"]]
    keys = keys.join(attributes.extra.add_prefix(" "))
    kind_of = keys.groupby(list(keys), dropna=False).ngroup().to_numpy()
    first = np.unique(kind_of, return_index=True)[1]
    found = [Term("level", "", np.ones(len(first)), 3.0, -5.0)]

    def add(name: str, reason: str, values: ArrayLike, sd: float, per_unit: float = 1.0) -> None:
        found.append(Term(name, reason, np.asarray(values, float)[first], sd, 0.0, per_unit))

    def categories(
        name: str, column: pd.Series, reason: str, sd: float, most: int = _MOST_LEVELS
    ) -> None:
        for level in levels(column, km, most):
            add(f"{name}={level}", reason, column == level, sd)

    def number(name: str, column: pd.Series, reason: str) -> None:
        if (sd := column.std()) > 0:
            add(name, reason, ((column - column.mean()) / sd).fillna(0), 0.5, 1 / sd)
            if column.isna().sum() >= _FEWEST_PIPES:
                add(f"{name}={UNKNOWN}", reason, column.isna(), 0.5)

    categories("material", pipes.material, "kind", 1.0)
    if (pipes.group != pipes.material).any():
        categories("group", pipes.group, "kind", 0.5, 4 * _MOST_LEVELS)
    number("ln_diameter", np.log(pipes.diameter_mm), "diameter")
    for name, column in attributes.extra.items():
        if column.dtype.kind == "f":
            number(f"attribute {name}", column, f" {name}")
        else:
            categories(f"attribute {name}", column, f" {name}", 0.5)

    # With a free line in vintage, the ageing slopes come from the passing years, as the group
    # model's do, and not from the difference between old pipes and new.
    vintage = (pipes.installed - np.average(pipes.installed, weights=km)).to_numpy() / _LINE_YEARS
    add("vintage", "kind", vintage, 1.0, 1 / _LINE_YEARS)
    for material in ageing_materials(pipes):
        own = (pipes.material == material).to_numpy()
        line = own * (vintage - np.average(vintage[own], weights=km[own]))
        add(f"vintage of {material}", "kind", line, 0.7, 1 / _LINE_YEARS)

    # Overlapping bumps with a shrinking prior make a smooth curve that is flat without evidence.
    oldest, newest = np.quantile(pipes.installed, [0.01, 1])
    for year in np.arange(np.ceil(oldest), newest + 1, VINTAGE_WIDTH_YEARS):
        bump = np.exp(-2 * ((pipes.installed.to_numpy() - year) / VINTAGE_WIDTH_YEARS) ** 2)
        add(f"vintage_{year:.0f}", "kind", bump, 0.5)
    return Design(found, kind_of)
