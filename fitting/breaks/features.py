"""A pipe's material, diameter and named columns as terms of the model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pipefit.datasets.intake.labels import UNKNOWN
from pipefit.fitting.breaks.population import Population

_MOST_LEVELS, _FEWEST_PIPES = 12, 20


@dataclass(frozen=True)
class Attribute:
    name: str
    reason: str
    """What it counts towards when a pipe's risk is explained."""
    prior_sd: float
    per_unit: float = 1.0
    """What its coefficient is multiplied by to be in the user's unit."""


def attributes(
    population: Population, group: np.ndarray
) -> tuple[list[Attribute], np.ndarray, np.ndarray]:
    """The terms, each pipe's kind, and the terms' values (kind, term).

    Values are about their group's mean, so that the group's level stays its average rate.
    """
    pipes, extra = population.pipes, population.extra
    keys = [group, *(c.to_numpy() for _, c in extra.items()), pipes.material, pipes.diameter_mm]
    kind = pipes.groupby(keys, dropna=False).ngroup().to_numpy()
    first = np.unique(kind, return_index=True)[1]
    count, km = np.bincount(kind), np.bincount(kind, pipes.length_km * pipes.weight)
    group, terms, columns = group[first], [], []

    def add(term: Attribute, values: ArrayLike) -> None:
        own = np.asarray(values, float)
        mean = np.bincount(group, own * km) / np.maximum(np.bincount(group, km), 1e-300)
        if np.abs(centred := own - mean[group]).max() > 1e-9:
            terms.append(term)
            columns.append(centred)

    def categories(name: str, column: pd.Series, reason: str, sd: float) -> None:
        totals = pd.DataFrame({"km": km, "pipes": count}).groupby(column.to_numpy()).sum()
        common = totals[totals.pipes >= _FEWEST_PIPES].nlargest(_MOST_LEVELS, "km")
        for level in common.index:
            add(Attribute(f"{name}={level}", reason, sd), column == level)

    def number(name: str, column: pd.Series, reason: str) -> None:
        if column.nunique() > 1:
            of_pipes = column.iloc[kind]
            mean, sd = of_pipes.mean(), of_pipes.std()
            add(Attribute(name, reason, 0.5, 1 / sd), ((column - mean) / sd).fillna(0))
            if of_pipes.isna().sum() >= _FEWEST_PIPES:
                add(Attribute(f"{name}={UNKNOWN}", reason, 0.5), column.isna())

    categories("material", pipes.material.iloc[first], "kind", 1.0)
    number("ln_diameter", np.log(pipes.diameter_mm.iloc[first]), "diameter")
    for name, column in extra.iloc[first].items():
        if column.dtype.kind == "f":
            number(f"attribute {name}", column, f" {name}")
        else:
            categories(f"attribute {name}", column, f" {name}", 0.5)
    return terms, kind, np.array(columns).reshape(len(terms), len(first)).T
