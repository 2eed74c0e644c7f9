"""Quantile residuals of a censored sample, from the probability integral transform (PIT).

    u = (F(value) − F(entry)) / (F(exit) − F(entry)),   z = Φ⁻¹(u)

A censored or rounded value has an interval of u.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pipefit.datasets.sample import Sample
from pipefit.models.distributions import Family

_EDGE, _NARROW = 1e-12, 1e-7


class UniformResiduals(NamedTuple):
    """The limits of each value's u, which is uniform if the model is right."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(
        cls,
        family: Family,
        sample: Sample,
        limits: tuple[np.ndarray, np.ndarray],
        at: tuple[np.ndarray, np.ndarray],
    ) -> "UniformResiduals":
        """`limits` and `at`, the location and the spread, may have a leading axis of replicates."""
        first, last = family.cdf(sample.entry, *at), family.cdf(sample.exit, *at)
        width = np.maximum(last - first, 1e-300)
        low, high = ((family.cdf(limit, *at) - first) / width for limit in limits)
        return cls(np.clip(low, _EDGE, 1 - _EDGE), np.clip(high, _EDGE, 1 - _EDGE))

    def randomised(self, rng: np.random.Generator) -> np.ndarray:
        """Quantile residuals."""
        return ndtri(self.low + rng.random(self.low.shape) * (self.high - self.low))

    def moments(self) -> np.ndarray:
        """The means of z, z² − 1 and z³ − 3z, where z is the residual, given its interval.

        All three average zero under the model, however the values are censored.
        """
        a, chance = ndtri(self.low), self.high - self.low
        means, wide = np.array([a, a**2 - 1, a**3 - 3 * a]), chance > _NARROW
        a, b = a[wide], ndtri(self.high[wide])
        at_a, at_b = (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / chance[wide] for z in (a, b))
        means[:, wide] = at_a - at_b, a * at_a - b * at_b, (a**2 - 1) * at_a - (b**2 - 1) * at_b
        return means

    def mean_cdf(self, grid: np.ndarray) -> np.ndarray:
        """(replicate, point): the distribution function of u, each spread evenly over its
        interval. It is the mean of those that random fill-ins would give (Czado et al., 2009)."""
        count, size = len(self.low), len(grid) + 1
        slope = 1 / np.maximum(self.high - self.low, _NARROW)

        def ramps(start: np.ndarray) -> np.ndarray:
            place = (np.searchsorted(grid, start) + size * np.arange(count)[:, None]).ravel()
            slopes, offsets = (
                np.bincount(place, x.ravel(), count * size).reshape(count, size).cumsum(1)[:, :-1]
                for x in (slope, slope * start)
            )
            return slopes * grid - offsets

        return (ramps(self.low) - ramps(self.low + 1 / slope)) / self.low.shape[1]
