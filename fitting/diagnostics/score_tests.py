"""Rao's score test of coefficients that a fitted model lacks. It needs no refit.

χ² = Uᵀ·V⁻¹·U,   where U is the log-likelihood's gradient by them at zero, and V its variance
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, stats

_LEAST_LEFT = 0.01
"""A direction is left out where the fitted model takes up all but this share of its information."""


@dataclass(frozen=True)
class Score:
    """Of some added coefficients, at zero."""

    gradient: np.ndarray
    variance: np.ndarray
    """Of the gradient, given that the model's own parameters were fitted."""
    information: np.ndarray
    """What that variance would be had nothing been fitted."""

    def along(self, contrasts: np.ndarray) -> "Score":
        """Of fewer coefficients, each a column of weights on these."""
        return Score(
            self.gradient @ contrasts,
            contrasts.T @ self.variance @ contrasts,
            contrasts.T @ self.information @ contrasts,
        )

    def given(self, contrasts: np.ndarray) -> "Score":
        """What would be left once these contrasts were fitted."""
        shared = self.variance @ contrasts @ self.along(contrasts).whitening
        taken = self.along(contrasts).standardised
        return Score(
            self.gradient - shared @ taken, self.variance - shared @ shared.T, self.information
        )

    @cached_property
    def whitening(self) -> np.ndarray:
        """(coefficient, direction): turns the gradient into independent standard normals."""
        sizes, axes = linalg.eigh(self.information)
        used = sizes > 1e-9 * max(sizes.max(initial=0), 1e-300)
        to_units = axes[:, used] / np.sqrt(sizes[used])
        left, axes = linalg.eigh(to_units.T @ self.variance @ to_units)
        return to_units @ axes[:, left > _LEAST_LEFT] / np.sqrt(left[left > _LEAST_LEFT])

    @property
    def standardised(self) -> np.ndarray:
        return self.gradient @ self.whitening

    @property
    def chi_square(self) -> float:
        return float(self.standardised @ self.standardised)

    @property
    def freedom(self) -> int:
        return self.whitening.shape[1]

    @property
    def estimate(self) -> np.ndarray:
        """The coefficients after one Newton step."""
        return self.whitening @ self.standardised

    def p_value(self, factor: float = 1.0) -> float:
        """With χ² multiplied by a `factor`."""
        return float(stats.chi2.sf(factor * self.chi_square, self.freedom)) if self.freedom else 1.0
