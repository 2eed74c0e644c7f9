"""Priors as engineers state them: 90% between two values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from pipefit.datasets.errors import InputError
from pipefit.fitting.core.problem import Coordinate

Z90 = float(ndtri(0.95))


@dataclass(frozen=True)
class Prior:
    """Normal between `low` and `high`, or lognormal for a `positive` quantity."""

    low: float
    high: float
    positive: bool = False
    usual_sd: float = 0.0
    """Of the default that this prior replaced."""

    @property
    def normal(self) -> tuple[float, float]:
        """The mean and standard deviation on the unbounded scale."""
        low, high = np.log([self.low, self.high]) if self.positive else (self.low, self.high)
        return float(low + high) / 2, float(high - low) / (2 * Z90)

    def overridden(self, name: str, between: tuple[float, float] | None) -> "Prior":
        if between is None:
            return self
        if self.positive and between[0] <= 0:
            raise InputError(f"priors.{name}: {name} is positive, so start its range above zero.")
        return replace(self, low=between[0], high=between[1], usual_sd=self.normal[1])

    def coordinate(self, name: str, **rest: Any) -> Coordinate:
        return Coordinate(name, *self.normal, usual_sd=self.usual_sd, **rest)

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        if self.low == self.high:
            return np.full(size, float(self.low))
        values = rng.normal(*self.normal, size)
        return np.exp(values) if self.positive else values

    def strata(self, count: int) -> np.ndarray:
        """Equally likely values with the prior's own mean and spread on the unbounded scale."""
        z = ndtri((np.arange(count) + 0.5) / count)
        mean, sd = self.normal
        values = mean + sd * z / z.std()
        return np.exp(values) if self.positive else values


def draw_amount(amount: tuple[float, float], rng: np.random.Generator, size: Any) -> np.ndarray:
    """A positive quantity that was given as a number or as a 90% range."""
    return Prior(*amount, positive=True).draw(rng, size)


def central(amount: tuple[float, float]) -> float:
    return amount[0] if amount[0] == amount[1] else float(np.sqrt(amount[0] * amount[1]))
