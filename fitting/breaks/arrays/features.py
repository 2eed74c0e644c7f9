"""A pipe's material, diameter and named columns as terms of the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipefit.datasets.intake.labels import UNKNOWN
from pipefit.fitting.breaks.arrays.population import Population

NAMED = "attribute "
_MOST_LEVELS, _FEWEST_PIPES = 12, 20


@dataclass(frozen=True)
class Attribute:
    name: str
    reason: str
    """What it counts towards when a pipe's risk is explained."""
    prior_sd: float
    column: str
    """`material`, `ln_diameter`, or `attribute` and the name that the user gave."""
    level: str | None = None
    """The category that it marks. With none, it is the number itself, or marks its absence."""
    mean: float | None = None
    per_unit: float = 1.0
    """What its coefficient is multiplied by to be in the user's unit."""
    group_means: Sequence[float] = ()

    def of(self, pipes: pd.DataFrame, extra: pd.DataFrame, group: np.ndarray) -> np.ndarray:
        """Its value for each pipe, about the mean of the pipe's group."""
        column = _column(self.column, pipes, extra)
        if self.level is not None:
            values = column.astype("str") == self.level
        elif self.mean is None:
            values = column.isna()
        else:
            values = ((column - self.mean) * self.per_unit).fillna(0)
        return values.to_numpy(float) - (
            np.array(self.group_means)[group] if self.group_means else 0
        )


def _column(name: str, pipes: pd.DataFrame, extra: pd.DataFrame) -> pd.Series:
    if name.startswith(NAMED):
        return extra[name.removeprefix(NAMED)]
    return np.log(pipes.diameter_mm) if name == "ln_diameter" else pipes[name]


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
    pipes, extra = pipes.iloc[first], extra.iloc[first]

    def add(term: Attribute) -> None:
        term_values = term.of(pipes, extra, group)
        mean = np.bincount(group, term_values * km) / np.maximum(np.bincount(group, km), 1e-300)
        if np.abs(centred := term_values - mean[group]).max() > 1e-9:
            terms.append(replace(term, group_means=mean.tolist()))
            columns.append(centred)

    def categories(name: str, reason: str, sd: float) -> None:
        labels = _column(name, pipes, extra).to_numpy()
        totals = pd.DataFrame({"km": km, "pipes": count}).groupby(labels).sum()
        for level in totals[totals.pipes >= _FEWEST_PIPES].nlargest(_MOST_LEVELS, "km").index:
            add(Attribute(f"{name}={level}", reason, sd, name, str(level)))

    def number(name: str, reason: str) -> None:
        of_pipes = _column(name, pipes, extra).iloc[kind]
        if of_pipes.nunique() > 1:
            add(Attribute(name, reason, 0.5, name, None, of_pipes.mean(), 1 / of_pipes.std()))
            if of_pipes.isna().sum() >= _FEWEST_PIPES:
                add(Attribute(f"{name}={UNKNOWN}", reason, 0.5, name))

    categories("material", "kind", 1.0)
    number("ln_diameter", "diameter")
    for name, column in extra.items():
        if column.dtype.kind == "f":
            number(f"{NAMED}{name}", f" {name}")
        else:
            categories(f"{NAMED}{name}", f" {name}", 0.5)
    return terms, kind, np.array(columns).reshape(len(terms), len(first)).T
