"""An estimation problem in the one form that both estimators take."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pipefit.fitting.core.namespaces import NUMPY

Data = Mapping[str, Any]
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Model:
    """A likelihood's structure. Equal models share one compilation, whatever their data."""

    def log_likelihood(self, theta: Any, data: Data, xp: Any) -> Any:
        """One value for each observation. With NumPy, `theta` may have leading axes."""
        raise NotImplementedError

    def with_gradient(
        self, theta: np.ndarray, data: Data, weight: np.ndarray
    ) -> tuple[float, np.ndarray] | None:
        """The weighted log-likelihood and its gradient, where that beats taking differences."""
        return None


@dataclass(frozen=True)
class Coordinate:
    """One element of theta, on a scale where it is unbounded and its prior is normal."""

    name: str
    mean: float
    sd: float
    start: float | None = None
    """Where the search begins (the prior mean by default), or the value if it is not free."""
    free: bool = True
    bounds: tuple[float, float] = (-np.inf, np.inf)
    """How far maximum likelihood searches. An interval that gets there is open-ended."""
    penalised: bool = False
    """Maximum likelihood keeps this prior too."""
    shape: Literal["smooth", "spread"] = "smooth"
    """A `spread` is a variance term, orthogonal to the others. It gets a profile interval."""
    unpooled: tuple[float, float] | None = None
    """The prior's mean and sd before other groups informed it."""
    usual_sd: float = 0.0
    """That of the default prior: the yardstick for whether the data determine the coordinate."""


@dataclass(frozen=True)
class Problem:
    model: Model
    data: Data
    coordinates: tuple[Coordinate, ...]
    weight: np.ndarray
    """How many times each observation counts."""
    scatter_from: float | None = None
    """The observations behind an estimated scatter, for the small-sample correction."""

    @cached_property
    def names(self) -> list[str]:
        return [c.name for c in self.coordinates]

    @cached_property
    def free(self) -> np.ndarray:
        return np.array([c.free for c in self.coordinates])

    @cached_property
    def start(self) -> np.ndarray:
        return np.array([c.mean if c.start is None else c.start for c in self.coordinates], float)

    @cached_property
    def prior_mean(self) -> np.ndarray:
        return np.array([c.mean for c in self.coordinates], float)

    @cached_property
    def prior_sd(self) -> np.ndarray:
        return np.array([c.sd for c in self.coordinates], float)

    @cached_property
    def prior_weight(self) -> np.ndarray:
        return self.free / self.prior_sd

    @cached_property
    def penalty_weight(self) -> np.ndarray:
        return self.prior_weight * [c.penalised for c in self.coordinates]

    def changed(self, names: Iterable[str], **changes: Any) -> "Problem":
        chosen = set(names)
        coordinates = (replace(c, **changes) if c.name in chosen else c for c in self.coordinates)
        return replace(self, coordinates=tuple(coordinates))

    def without(self, names: Iterable[str]) -> "Problem":
        return self.changed(names, free=False, start=0.0)

    def starting_at(self, theta: np.ndarray) -> "Problem":
        pairs = zip(self.coordinates, theta, strict=True)
        return replace(self, coordinates=tuple(replace(c, start=float(t)) for c, t in pairs))

    def penalised(self) -> "Problem":
        """The problem whose maximum is the posterior mode."""
        return self.changed(self.names, penalised=True)

    def unpooled(self) -> "Problem":
        own = (
            replace(c, mean=c.unpooled[0], sd=c.unpooled[1]) if c.unpooled else c
            for c in self.coordinates
        )
        return replace(self, coordinates=tuple(own))

    def pointwise(self, theta: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self.model.log_likelihood(theta, self.data, NUMPY)
        return floored(values)

    def log_likelihood(self, theta: np.ndarray) -> np.ndarray:
        if theta.ndim == 1:
            return self.pointwise(theta) @ self.weight
        rows = theta.reshape(-1, theta.shape[-1])
        size = max(1, _CELLS_AT_ONCE // self._cells)
        parts = [
            self.pointwise(rows[i : i + size]) @ self.weight for i in range(0, len(rows), size)
        ]
        return np.concatenate(parts).reshape(theta.shape[:-1])

    @cached_property
    def _cells(self) -> int:
        return max(max(np.shape(value), default=1) for value in self.data.values())


def floored(log_likelihood: Any) -> Any:
    """Searches probe absurd values. Those come back as impossible, not as warnings."""
    return np.where(np.isfinite(log_likelihood), log_likelihood, -1e100)


def log_prior(theta: Any, mean: Any, weight: Any) -> Any:
    """Up to a constant. `weight` is 1/sd, and zero for no prior."""
    return -0.5 * (((theta - mean) * weight) ** 2).sum(-1)


@dataclass(frozen=True)
class Estimate:
    """What an estimator makes of a problem."""

    problem: Problem
    theta: np.ndarray
    """The maximum of the likelihood, or the posterior median."""
    centre: np.ndarray
    """The middle of the draws. It differs from a maximum that a prior had to bound."""
    draws: np.ndarray
    """(chain, draw, coordinate)"""
    undetermined: tuple[str, ...]
    """Coordinates of which the data say little, so that the draws mostly follow the prior."""
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Profile-likelihood intervals, infinite on a side where the data give no bound."""
    extremes: np.ndarray | None = None
    """The maximum and the ends of undetermined profiles. Confidence intervals must reach them."""
    diagnostics: dict[str, float] = field(default_factory=dict)

    @property
    def flat(self) -> np.ndarray:
        return self.draws.reshape(-1, self.draws.shape[-1])


class NoEstimateError(ArithmeticError):
    """The data admit no estimate. The message says why, in words fit for a report."""
