"""The terms of the pipe-level model that do not change with time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.datasets.attributes import Attributes
from pipefit.datasets.intake.labels import UNKNOWN

VINTAGE_WIDTH_YEARS, _LINE_YEARS = 12, 20
_MOST_LEVELS, _FEWEST_PIPES = 12, 20


@dataclass(frozen=True)
class Term:
    name: str
    reason: str
    """The attribute that it counts towards when a pipe's risk is explained."""
    values: np.ndarray
    prior_sd: float
    prior_mean: float = 0.0
    per_unit: float = 1.0
    """What its coefficient is multiplied by to be in the user's unit."""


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


def terms(attributes: Attributes) -> list[Term]:
    pipes, km = attributes.pipes, attributes.pipes.length_km
    ln_km = np.log(km.to_numpy())
    found = [
        Term("level", "", np.ones(len(pipes)), 3.0, -5.0),
        Term("length_exponent", "length", ln_km - np.average(ln_km, weights=km), 0.3, 1.0),
    ]

    def categories(
        name: str, column: pd.Series, reason: str, sd: float, most: int = _MOST_LEVELS
    ) -> None:
        for level in levels(column, km, most):
            found.append(Term(f"{name}={level}", reason, (column == level).to_numpy(float), sd))

    def number(name: str, column: pd.Series, reason: str) -> None:
        if (sd := column.std()) > 0:
            found.append(
                Term(
                    name,
                    reason,
                    ((column - column.mean()) / sd).fillna(0).to_numpy(),
                    0.5,
                    0,
                    1 / sd,
                )
            )
            if column.isna().sum() >= _FEWEST_PIPES:
                found.append(Term(f"{name}={UNKNOWN}", reason, column.isna().to_numpy(float), 0.5))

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
    found.append(Term("vintage", "kind", vintage, 1.0, 0, 1 / _LINE_YEARS))
    for material in ageing_materials(pipes):
        own = (pipes.material == material).to_numpy()
        line = own * (vintage - np.average(vintage[own], weights=km[own]))
        found.append(Term(f"vintage of {material}", "kind", line, 0.7, 0, 1 / _LINE_YEARS))

    # Overlapping bumps with a shrinking prior make a smooth curve that is flat without evidence.
    oldest, newest = np.quantile(pipes.installed, [0.01, 1])
    for year in np.arange(np.ceil(oldest), newest + 1, VINTAGE_WIDTH_YEARS):
        bump = np.exp(-2 * ((pipes.installed.to_numpy() - year) / VINTAGE_WIDTH_YEARS) ** 2)
        found.append(Term(f"vintage_{year:.0f}", "kind", bump, 0.5))
    return found
