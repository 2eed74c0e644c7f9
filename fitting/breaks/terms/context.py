"""What a term is told of a finished fit, when it is carried into the future or to other pipes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.records import BreakRecords
from pipefit.fitting.options import Options
from pipefit.fitting.results.details import Kept

Draws = Mapping[str, np.ndarray]
"""One group's parameters, by the names that users know."""
Scenario = Mapping[str, float | list[float]]


@dataclass(frozen=True, kw_only=True)
class GroupDraws:
    name: str
    draws: dict[str, np.ndarray]
    records: BreakRecords
    last_year: int
    scenario: Scenario

    @property
    def size(self) -> int:
        return len(next(iter(self.draws.values())))


@dataclass(frozen=True)
class YearsAhead:
    """Random numbers come a year at a time, so a longer future only adds years to a shorter."""

    group: GroupDraws
    years: np.ndarray
    options: Options

    @property
    def shape(self) -> tuple[int, int]:
        """(year after the records, draw)"""
        return max(int(self.years[-1]) - self.group.last_year, 1), self.group.size

    def in_years(self, ahead: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
        """(draw, year), from an array of `shape`. In a year of the records, all is as `usual`."""
        step = self.years - self.group.last_year - 1
        return np.where(step >= 0, ahead[np.maximum(step, 0)].T, usual)


@dataclass(frozen=True, kw_only=True)
class Batch:
    """Pipes in service whose rates will move together."""

    dates: Mapping[str, float]
    """`installed`, `retrofitted`, and any that a user's term follows."""
    kept_age: float
    """The age at which the fit keeps their rate."""
    last_year: int
    may_heal: bool
    """Stated values are taken as stated. A fitted fall with age stops with the records."""
    shared: dict[str, Any] = field(default_factory=dict)
    """Where a term may leave work for the next batch that has the same draws."""


def onward(ageing: np.ndarray, may_heal: bool) -> np.ndarray:
    """An ageing rate as it applies after the records."""
    return ageing if may_heal else np.maximum(ageing, 0)


@dataclass(frozen=True, kw_only=True)
class UnseenPipes:
    """An inventory that a saved fit never saw."""

    kinds: pd.DataFrame
    kind_extra: pd.DataFrame
    kind_group: np.ndarray
    """One pipe of each kind, with its named attributes and its group's number."""
    cohorts: pd.DataFrame
    """group, installed, and the `age` at which their rate is kept."""
    neighbourhoods: pd.Index
    groups: list[str]
    draws: Draws
    """(draw, group) each, for the draws of which `kept` has the rest."""
    kept: Kept
    ln_rate_when_new: Callable[[str], np.ndarray]
    """A group's, for a fit that knows no more of its pipes."""
    rng: np.random.Generator
    fit_seed: int
