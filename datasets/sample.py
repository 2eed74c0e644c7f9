"""Observations that may be censored, truncated, weighted and grouped."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

_COLUMNS = ("lower", "upper", "weight", "entry", "floor", "ceiling", "exit", "error", "group")
_HEADERS = {name: name for name in _COLUMNS} | {"exit": "truncated above", "error": "measured to"}
RESERVED = frozenset(
    [*_HEADERS.values(), "scale", "shape", "mu", "sigma", "chain", "draw", "log_prior"]
)
"""Names that a covariate cannot have."""


@dataclass(frozen=True)
class Sample:
    """Each value lies between `lower` and `upper`: equal if exact, infinite on a censored side."""

    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray
    entry: np.ndarray
    """Left truncation: a smaller value would never have been recorded."""
    exit: np.ndarray
    """Right truncation: a larger value would never have been recorded."""
    floor: np.ndarray
    ceiling: np.ndarray
    """Where known, the limits past which the value would have been censored."""
    error: np.ndarray
    """The standard deviation of the measurement. Truncation is of the true value."""
    group: np.ndarray
    x: pd.DataFrame
    """Covariates."""
    place: np.ndarray
    """Each row's position in the original sample, which `take` preserves."""

    @classmethod
    def of(
        cls, lower: Any, upper: Any = None, x: pd.DataFrame | None = None, **rest: Any
    ) -> "Sample":
        lower = np.asarray(lower, float)
        defaults: dict[str, Any] = {"weight": 1.0, "entry": -np.inf, "exit": np.inf}
        defaults |= {"floor": -np.inf, "ceiling": np.inf, "error": 0.0}
        defaults["upper"] = lower if upper is None else upper
        stated = {name: value for name, value in rest.items() if value is not None}
        group = np.broadcast_to(np.asarray(stated.pop("group", "all"), object), lower.shape)
        columns = {
            name: np.broadcast_to(np.asarray(value, float), lower.shape)
            for name, value in (defaults | stated).items()
        }
        x = pd.DataFrame(index=range(len(lower))) if x is None else x.reset_index(drop=True)
        return cls(lower=lower, group=group, x=x, place=np.arange(len(lower)), **columns)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Sample":
        known = {name: header for name, header in _HEADERS.items() if header in frame}
        x = frame.drop(columns=list(known.values()))
        return cls.of(x=x, **{name: frame[header].to_numpy() for name, header in known.items()})

    def frame(self) -> pd.DataFrame:
        columns = {header: getattr(self, name) for name, header in _HEADERS.items()}
        return pd.DataFrame(columns | dict(self.x.items()))

    def take(self, rows: np.ndarray) -> "Sample":
        columns = {name: getattr(self, name)[rows] for name in (*_COLUMNS, "place")}
        return replace(self, **columns, x=self.x.iloc[rows].reset_index(drop=True))

    def in_order(self) -> "Sample":
        """The rows sorted, so that no random draw depends on their order in the file."""
        codes = pd.factorize(self.group, sort=True)[0]
        numbers = [getattr(self, name) for name in _COLUMNS[-2::-1]]
        return self.take(np.lexsort([*self.covariates.T, *numbers, codes]))

    @cached_property
    def covariates(self) -> np.ndarray:
        """(row, covariate)"""
        return self.x.to_numpy(float)

    @cached_property
    def groups(self) -> list[str]:
        return sorted(pd.unique(self.group))

    @property
    def exact(self) -> np.ndarray:
        return self.lower == self.upper

    @property
    def bounded(self) -> np.ndarray:
        """Whether each value is exact or interval-censored."""
        return np.isfinite(self.lower) & np.isfinite(self.upper)

    @property
    def censoring(self) -> np.ndarray:
        """For each row: "none", "left", "right" or "interval"."""
        kinds = [self.exact, np.isinf(self.lower), np.isinf(self.upper)]
        return np.select(kinds, ["none", "left", "right"], "interval").astype(object)

    @property
    def midpoints(self) -> np.ndarray:
        return self.midpoints_of(self.lower, self.upper)

    @staticmethod
    def midpoints_of(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """One number for a value: itself, the middle of its interval, or its one limit."""
        low, high = np.where(np.isinf(lower), upper, lower), np.where(np.isinf(upper), lower, upper)
        return (low + high) / 2

    def rounded(self, step: float | None = None) -> "Sample":
        """Exact values as intervals: ± half a `step`, or else halfway to their neighbours."""
        values = self.lower[self.exact]
        if step is not None:
            low, high = values - step / 2, values + step / 2
        else:
            distinct, place = np.unique(values, return_inverse=True)
            edges = np.r_[-np.inf, (distinct[1:] + distinct[:-1]) / 2, np.inf]
            # The outermost reach no further than any limit that other rows lie beyond.
            under, over = self.upper[np.isinf(self.lower)], self.lower[np.isinf(self.upper)]
            edges[0] = under[under < distinct.min(initial=np.inf)].max(initial=-np.inf)
            edges[-1] = over[over > distinct.max(initial=-np.inf)].min(initial=np.inf)
            low, high = edges[place], edges[place + 1]
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self.exact], upper[self.exact] = low, high
        return replace(self, lower=np.maximum(lower, self.entry), upper=upper)
