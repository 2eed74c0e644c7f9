"""Priors as engineers state them: 90% between two values. Also one value, or any distribution.

Every prior is a rising function of a standard normal score z, F⁻¹(Φ(z)). For an interval that is a
line on the unbounded scale, for a fixed value it is flat, and for a distribution it is a table.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from pipefit.datasets.errors import InputError

Z90 = float(ndtri(0.95))
SCORES = np.linspace(-6, 6, 193)
"""The normal scores at which a distribution's quantiles are tabulated."""
_FIXED = 1e-5
"""To a search, a fixed value is a prior with this share of the default's spread."""


@dataclass(frozen=True)
class Quantiles:
    """A distribution, by its quantiles at `SCORES`."""

    quantiles: tuple[float, ...]


@dataclass(frozen=True)
class Borrowed:
    """Another fit's estimate, as `Fit.as_priors` gives it."""

    range: tuple[float, float]
    unit: str
    correlation: dict[str, float]
    """With the other parameters that were borrowed beside it, on the unbounded scale.

    One that the groups share has a correlation with each group's own, under keys such as "a1[CI]".
    """
    family: str = ""
    covariates: dict[str, float] = field(default_factory=dict)
    """Of a distribution: its family, and the covariates at which a location's range holds."""
    doubts: tuple[str, ...] = ()
    """The checks that the lender did not pass."""

    def correlations_with(self, name: str) -> set[float]:
        own = (key for key in self.correlation if key == name or key.startswith(f"{name}["))
        return {self.correlation[key] for key in own}


OnePrior = tuple[float, float] | Quantiles | Borrowed
"""An interval with equal ends fixes the parameter."""


@dataclass(frozen=True)
class ByGroup:
    """The groups that it does not name keep the default."""

    groups: dict[str, OnePrior]


Stated = OnePrior | ByGroup
"""What a user may say of a parameter."""


def for_group(stated: Mapping[str, Stated], group: str) -> dict[str, OnePrior]:
    """The priors that were stated for all the groups, or for this one."""
    priors = {}
    for name, prior in stated.items():
        if not isinstance(prior, ByGroup):
            priors[name] = prior
        elif group in prior.groups:
            priors[name] = prior.groups[group]
    return priors


def alternatives(stated: Stated) -> list[OnePrior]:
    """The one prior, or each group's."""
    return list(stated.groups.values()) if isinstance(stated, ByGroup) else [stated]


@dataclass(frozen=True)
class Prior:
    """Normal between `low` and `high`, or lognormal for a `positive` quantity, bar a `table`."""

    low: float
    high: float
    positive: bool = False
    usual_sd: float = 0.0
    """Of the default that this prior replaced. Zero if it is the default."""
    table: tuple[float, ...] | None = None
    """Quantiles on the unbounded scale, of which `low` and `high` are a summary."""
    name: str = ""
    """The parameter's, if the prior was stated."""
    borrowed: Borrowed | None = None
    sign: int = 1
    """−1 where it is of one over what was stated, which reverses its correlations."""

    @property
    def fixed(self) -> bool:
        return self.low == self.high

    @property
    def is_normal(self) -> bool:
        return self.table is None and not self.fixed

    @property
    def normal(self) -> tuple[float, float]:
        """On the unbounded scale, the mean and sd of a normal with the same 90% interval."""
        low, high = np.log([self.low, self.high]) if self.positive else (self.low, self.high)
        return float(low + high) / 2, float(high - low) / (2 * Z90) or _FIXED * self.usual_sd

    def overridden(self, name: str, stated: Stated | None) -> "Prior":
        """Priors by group leave it as it is. Choose a group's first, with `for_group`."""
        if stated is None or isinstance(stated, ByGroup):
            return self
        table, borrowed = None, None
        if isinstance(stated, Quantiles):
            low, high = np.interp([-Z90, Z90], SCORES, stated.quantiles).tolist()
            table = _on_log_scale(name, stated) if self.positive else stated.quantiles
        elif isinstance(stated, Borrowed):
            (low, high), borrowed = stated.range, stated
        else:
            low, high = stated
        if self.positive and low <= 0:
            raise InputError(f"priors.{name}: {name} is positive, so start its range above zero.")
        return Prior(low, high, self.positive, self.normal[1], table, name, borrowed)

    def correlation_with(self, other: "Prior") -> float:
        """Zero unless the two were borrowed together."""
        if self.borrowed is None or other.borrowed is None:
            return 0.0
        ours = self.borrowed.correlations_with(other.name)
        mutual = ours & other.borrowed.correlations_with(self.name)
        return self.sign * other.sign * min(mutual, default=0.0)

    def times(self, factor: float) -> "Prior":
        """Of the quantity times a positive `factor`."""
        table, usual_sd = np.array(self.table or ()), self.usual_sd
        if self.positive:
            table = table + np.log(factor)
        else:
            table, usual_sd = factor * table, factor * usual_sd
        low, high, quantiles = factor * self.low, factor * self.high, tuple(table.tolist()) or None
        return replace(self, low=low, high=high, usual_sd=usual_sd, table=quantiles)

    def reciprocal(self) -> "Prior":
        """Of one over a positive quantity."""
        table = self.table and tuple(-value for value in reversed(self.table))
        return replace(self, low=1 / self.high, high=1 / self.low, table=table, sign=-self.sign)

    def at(self, score: Any, xp: Any = np) -> Any:
        """The value on the unbounded scale at a normal score. The table's ends run straight on."""
        mean, sd = self.normal
        if self.table is None:
            return mean + (0.0 if self.fixed else sd) * score
        table = np.array(self.table) if xp is np else xp.as_tensor(np.array(self.table))
        place = (score - SCORES[0]) / (SCORES[1] - SCORES[0])
        knot = xp.clip(xp.floor(place), 0, len(SCORES) - 2).astype("int64")
        return table[knot] + (table[knot + 1] - table[knot]) * (place - knot)

    def score(self, unbounded: Any) -> np.ndarray:
        """The inverse of `at`."""
        if self.table is not None:
            return np.interp(unbounded, self.table, SCORES)
        mean, sd = self.normal
        return np.zeros_like(unbounded) if self.fixed else (unbounded - mean) / sd

    def exact_score(self, unbounded: np.ndarray) -> np.ndarray:
        """As `score`, but beyond a table's ends it runs straight on, as `at` does."""
        if self.table is None:
            return self.score(unbounded)
        step, (first, second, *_, last_but_one, last) = SCORES[1] - SCORES[0], self.table
        below = np.minimum(unbounded - first, 0) / max(second - first, 1e-300)
        above = np.maximum(unbounded - last, 0) / max(last - last_but_one, 1e-300)
        return self.score(unbounded) + step * (below + above)

    def log_density(self, unbounded: np.ndarray) -> np.ndarray:
        """On the unbounded scale, up to a constant."""
        score = self.score(unbounded)
        steepness = self.at(score + 0.03) - self.at(score - 0.03)
        return -0.5 * score**2 - np.log(np.maximum(steepness, 1e-300))

    def draw(self, rng: np.random.Generator, size: int | tuple[int, ...]) -> np.ndarray:
        return self.value_at(np.zeros(size) if self.fixed else rng.standard_normal(size))

    def value_at(self, score: np.ndarray) -> np.ndarray:
        """As `at`, in the parameter's own unit."""
        if self.fixed:
            return np.full(score.shape, float(self.low))
        return np.exp(self.at(score)) if self.positive else self.at(score)

    def strata(self, count: int) -> np.ndarray:
        """Equally likely values with the prior's own mean and spread on the unbounded scale."""
        z = ndtri((np.arange(count) + 0.5) / count)
        return self.value_at(z / z.std())


def _on_log_scale(name: str, stated: Quantiles) -> tuple[float, ...]:
    """A tail below zero that holds under 0.1% is squeezed in above it."""
    values = np.array(stated.quantiles)
    first = int((values <= 0).sum())
    if first and SCORES[first - 1] > ndtri(0.001):
        raise InputError(
            f"priors.{name}: {name} is positive, and this distribution reaches below zero. "
            "Truncate it, or take one such as a lognormal or a gamma."
        )
    logarithms = np.log(values[first:])
    return (*(logarithms[0] - 0.1 * np.arange(first, 0, -1)).tolist(), *logarithms.tolist())


def draw_amount(amount: tuple[float, float], rng: np.random.Generator, size: Any) -> np.ndarray:
    """A positive quantity that was given as a number or as a 90% interval."""
    return Prior(*amount, positive=True).draw(rng, size)


def central(amount: tuple[float, float]) -> float:
    return amount[0] if amount[0] == amount[1] else float(np.sqrt(amount[0] * amount[1]))
