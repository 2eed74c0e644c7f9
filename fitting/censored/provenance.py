"""The provenance of a sample: the user's rows, their other columns, and how to write more."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipefit.datasets.intake.user_rows import UserRows
from pipefit.fitting.censored.simulate import Simulator
from pipefit.fitting.diagnostics.columns import Candidates


@dataclass(frozen=True)
class ArrayRows:
    """As `UserRows`, for values that came as arrays."""

    columns: pd.DataFrame
    """Under the index of the user's arguments."""

    @property
    def headers(self) -> list[str]:
        return list(map(str, self.columns))

    def header(self, name: str) -> str | None:
        return name if name in self.columns else None

    def column(self, name: str) -> pd.Series:
        return self.columns[name].reset_index(drop=True)

    def in_users_order(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.set_axis(self.columns.index)


@dataclass(frozen=True, kw_only=True)
class Provenance:
    rows: UserRows | ArrayRows | None = None
    write: Callable[[Simulator], pd.DataFrame] | None = None
    """Simulated records, from a draw on all of the sample's rows."""
    place: np.ndarray | None = None
    count: np.ndarray | None = None
    """Where alike rows were merged: each one's place in the sample, and its number of values."""
    readings: Mapping[str, pd.Series] = field(default_factory=dict)
    """pipefit's own, such as the age, for each of `rows`."""
    omitted: Callable[[], Candidates] = Candidates
    """The columns that could be covariates."""
    section: str = ""
    """Of a study."""
    choices: tuple[str, ...] = ()
    """Those of `family`, `covariates` and `group_by` that the user can set."""
    stated: Mapping[str, list[str]] = field(default_factory=dict)
    """The user's `covariates` and `group_by`."""
