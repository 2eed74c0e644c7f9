"""Grades from 1 to 5 for the likelihood of a break and for its consequence."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field

from pipefit.datasets.settings import Names, NotNegative, Settings, Values, Word

GRADES = range(1, 6)


def _rising(limits: list[float]) -> list[float]:
    if len(limits) != len(GRADES) - 1 or (np.diff(limits) <= 0).any():
        raise ValueError("give four rising numbers: the tops of grades 1 to 4")
    return limits


Limits = Annotated[list[NotNegative], AfterValidator(_rising)]


class Risk(Settings):
    consequence: str | None = None
    unknown: Values = []
    summarise_by: Annotated[Names, Field(max_length=10)] = []
    likelihood_limits: Limits = [3, 10, 25, 50]
    """In breaks per 100 km and year."""
    consequence_limits: Limits | None = None

    def unknown_in(self, column: str | None) -> list[Word]:
        return list(self.unknown) if self.consequence in (None, column) else []


def graded(values: pd.Series, limits: list[float]) -> pd.Series:
    """A value at a limit is in the lower grade, and one that is unknown has none."""
    grades = pd.Series(1 + np.searchsorted(limits, values), values.index, "Int64")
    return grades.where(values.notna())


def usual_limits(scores: pd.Series) -> list[float]:
    """Scores out of 1, 5 or 10 are cut evenly. A count, such as of customers, is cut in fifths."""
    known = scores.dropna()
    for scale in (5, 10):
        if known.empty or known.max() <= scale:
            top = 1 if len(known) and known.max() <= 1 else scale
            return [round(top * grade / 5, 1) for grade in GRADES[:-1]]
    limits = [float(f"{value:.2g}") for value in known.quantile([0.2, 0.4, 0.6, 0.8])]
    if (np.diff(limits) > 0).all():
        return limits
    return [float(f"{value:.2g}") for value in np.geomspace(1, known.max(), 6)[1:-1]]
