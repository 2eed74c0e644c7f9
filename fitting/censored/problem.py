"""A sample as an estimation problem.

Values are centred and scaled by their own spread, and covariates by theirs, so that neither the
search nor the default priors depend on the unit. Each group has a location and a log spread; the
covariates' coefficients are common to all groups.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipefit.datasets.errors import InputError, suggest
from pipefit.datasets.sample import Sample
from pipefit.fitting.censored.weibull import fit_weibull
from pipefit.fitting.core.covariates import Scaling
from pipefit.fitting.core.namespaces import NUMPY
from pipefit.fitting.core.priors import Prior
from pipefit.fitting.core.problem import Coordinate, Data, Model, Problem, floored
from pipefit.models import distributions
from pipefit.models.distributions import Family

Ranges = Mapping[str, tuple[float, float]]
_WIDE_LOCATION, _WIDE_SPREAD = 3.0, Prior(0.1, 5.0, positive=True)
_STEP = 1e-5


@dataclass(frozen=True)
class CensoredModel(Model):
    normal: bool

    def log_likelihood(self, theta: Any, data: Data, xp: Any) -> Any:
        return self.at(
            xp.dot(theta, data["to_location"]), xp.dot(theta, data["to_spread"]), data, xp
        )

    def at(self, location: Any, log_spread: Any, data: Data, xp: Any) -> Any:
        """Each row's log-likelihood. A row's unused limits hold harmless stand-in values."""
        precision = xp.exp(-log_spread)

        def survival(limit: str, used: str) -> Any:
            z = (data[limit] - location) * precision
            return distributions.log_survival(z, self.normal, xp) * data[used]

        z = (data["lower"] - location) * precision
        exact = distributions.log_density(z, self.normal, xp) - log_spread
        above = survival("lower", "has_lower")
        # S(lower) − S(upper), in logs. The tiny term keeps an exact row's unused value finite.
        gap = xp.where(data["has_upper"] > 0, survival("upper", "has_upper") - above, -800.0)
        between = above + xp.log(1e-100 - xp.expm1(xp.minimum(gap, 0)))
        entered = survival("entry", "has_entry")
        entered = xp.where(data["mirrored_entry"] > 0, xp.log(1e-100 - xp.expm1(entered)), entered)
        return xp.where(data["exact"] > 0, exact, between) - entered + data["constant"]

    def scores(self, location: Any, log_spread: Any, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """Each row's derivatives by its location and its log spread."""
        step = _STEP * np.exp(log_spread)
        up, down, wider, narrower = (
            self.at(location + a * step, log_spread + b * _STEP, data, NUMPY)
            for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1))
        )
        return (up - down) / (2 * step), (wider - narrower) / (2 * _STEP)

    def with_gradient(
        self, theta: np.ndarray, data: Data, weight: np.ndarray
    ) -> tuple[float, np.ndarray]:
        to_location, to_spread = data["to_location"], data["to_spread"]
        by_location, by_spread = self.scores(theta @ to_location, theta @ to_spread, data)
        gradient = to_location @ (weight * by_location) + to_spread @ (weight * by_spread)
        return floored(self.log_likelihood(theta, data, NUMPY)) @ weight, gradient


@dataclass(frozen=True)
class Scale:
    """The map from values to the standard form, in which a Gumbel is mirrored."""

    family: Family
    centre: float
    spread: float

    @classmethod
    def of(cls, family: Family, sample: Sample) -> "Scale":
        ends = family.transform([sample.lower, sample.upper])
        known = np.isfinite(ends)
        y = np.where(known, ends, 0).sum(0) / np.maximum(known.sum(0), 1)
        centre = np.average(y, weights=sample.weight)
        spread = np.sqrt(np.average((y - centre) ** 2, weights=sample.weight))
        fallback = 1.0 if family.logged else abs(centre) or 1.0
        return cls(family, float(centre), float(spread if spread > 1e-9 * fallback else fallback))

    def standard(self, values: Any) -> np.ndarray:
        return self.family.sign * (self.family.transform(values) - self.centre) / self.spread

    def rows(
        self, lower: np.ndarray, upper: np.ndarray, entry: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The likelihood's inputs for these observations."""
        low, high = self.standard(np.maximum(lower, entry)), self.standard(upper)
        if self.family.sign < 0:
            low, high = high, low
        exact, start = lower == upper, self.standard(entry)
        # With the density of the value itself, rival families' likelihoods can be compared.
        jacobian = np.log(self.spread) + (
            self.family.transform(np.where(exact, lower, 1)) if self.family.logged else 0
        )
        limits = {"lower": low, "upper": np.where(exact, np.inf, high), "entry": start}
        return {
            **{name: np.where(np.isfinite(limit), limit, 0.0) for name, limit in limits.items()},
            **{f"has_{name}": np.isfinite(limit).astype(float) for name, limit in limits.items()},
            "mirrored_entry": (start < np.inf) * float(self.family.sign < 0),
            "exact": exact.astype(float),
            "constant": -jacobian * exact,
        }


@dataclass(frozen=True)
class Design:
    """The problem for one or more groups, and the way back to the users' parameters."""

    problem: Problem
    sample: Sample
    scale: Scale
    scaling: Scaling

    def location_and_spread(self, theta: np.ndarray, group: str) -> tuple[np.ndarray, np.ndarray]:
        """At the covariates' means."""
        i, scale = 2 * self.sample.groups.index(group), self.scale
        location = scale.centre + scale.family.sign * scale.spread * theta[..., i]
        return location, scale.spread * np.exp(theta[..., i + 1])

    def slopes(self, theta: np.ndarray) -> np.ndarray:
        standard = theta[..., 2 * len(self.sample.groups) :]
        return standard * self.scale.family.sign * self.scale.spread / self.scaling.sd

    def parameters(self, theta: np.ndarray, group: str) -> dict[str, np.ndarray]:
        location, spread = self.location_and_spread(theta, group)
        slopes = self.slopes(theta)
        location = location + slopes @ (self.scaling.baseline - self.scaling.mean)
        named = {name: slopes[..., j] for j, name in enumerate(self.scaling.names)}
        return self.scale.family.parameters(location, spread) | named


def design(sample: Sample, scale: Scale, scaling: Scaling, priors: Ranges) -> Design:
    groups = sample.groups
    member = np.array([sample.group == group for group in groups], float)
    to_location = np.zeros((2 * len(groups) + len(scaling.names), len(sample.lower)))
    to_spread = np.zeros_like(to_location)
    to_location[: 2 * len(groups) : 2], to_spread[1 : 2 * len(groups) : 2] = member, member
    to_location[2 * len(groups) :] = ((sample.x.to_numpy(float) - scaling.mean) / scaling.sd).T
    data = scale.rows(sample.lower, sample.upper, sample.entry)
    data |= {"to_location": to_location, "to_spread": to_spread}

    location, spread = _priors(scale, priors, scaling.names)
    start = _start(sample, scale)
    coordinates = []
    for group in groups:
        coordinates += [
            Coordinate(
                f"location of {group}",
                *location,
                start[0],
                bounds=(-60, 60),
                usual_sd=_WIDE_LOCATION,
            ),
            Coordinate(
                f"spread of {group}",
                *spread,
                start[1],
                bounds=(-9, 5),
                usual_sd=_WIDE_SPREAD.normal[1],
            ),
        ]
    coordinates += scaling.coordinates(priors, Prior(-3, 3), scale.family.sign / scale.spread)
    model, rows = CensoredModel(scale.family.normal), float(sample.weight.sum())
    problem = Problem(model, data, tuple(coordinates), np.array(sample.weight), rows)
    return Design(problem, sample, scale, scaling)


def _priors(scale: Scale, ranges: Ranges, covariates: list[str]) -> list[tuple[float, float]]:
    """The mean and sd of the location and of the log spread, on the standard scale."""
    first, second = scale.family.parameters(0.0, 1.0)
    for name in ranges:
        if name not in (known := [first, second, *covariates]):
            raise InputError(f"priors: unknown parameter '{name}'. {suggest(name, known)}")
    location, spread = (0.0, _WIDE_LOCATION), _WIDE_SPREAD.normal
    if first in ranges:
        mean, sd = Prior(1, 2, first == "scale").overridden(first, ranges[first]).normal
        location = (scale.family.sign * (mean - scale.centre) / scale.spread, sd / scale.spread)
    if second in ranges:
        mean, sd = _WIDE_SPREAD.overridden(second, ranges[second]).normal
        spread = ((-mean if second == "shape" else mean) - np.log(scale.spread), sd)
    return [location, spread]


def _start(sample: Sample, scale: Scale) -> tuple[float, float]:
    """The answer itself for a plain Weibull sample; else the middle of the data."""
    right = np.isinf(sample.upper)
    plain = scale.family.name == "weibull" and (sample.exact | right).all()
    if not plain or no_estimate(sample):
        return 0.0, 0.0
    found = fit_weibull(sample.lower, right, sample.weight)
    return float(scale.standard(found.scale)), float(-np.log(found.shape * scale.spread))


def no_estimate(sample: Sample) -> str:
    """Why one group's likelihood has no maximum, or nothing if it may have one."""
    if np.isinf(sample.upper).all() or (sample.lower <= sample.entry).all():
        return "every value is censored on the same side"
    if sample.lower.max() > sample.upper.min():
        return ""
    if (sample.lower == sample.lower[0]).all() and (sample.upper == sample.upper[0]).all():
        return "all values are equal" if sample.weight.sum() > 1 else "there is only one value"
    return "one single value would agree with every row"
