"""A nonlinear reparameterisation that makes a location-scale likelihood nearly normal.

    location = its estimate + b·(exp(s) − 1) + residual·exp(w·s),   s = ln(spread / its estimate)

With few failures the records fix the share failed at the end of the records far better than the
location. So the location runs along a curve as the spread changes, and its standard deviation grows
with the spread. A normal takes that curve for a line of slope b. w is the data's share of the
location's precision.
"""

from typing import Any, NamedTuple

import numpy as np

from pipefit.fitting.inference.regression import Regression


class Reparameterisation(NamedTuple):
    """Each matrix is (coordinate, value). The values are locations, and maybe coefficients."""

    centre: np.ndarray
    to_value: np.ndarray
    to_ln_spread: np.ndarray
    moved_by: np.ndarray
    """The coordinate that moves this value alone."""
    slope: np.ndarray
    """The value's regression on its ln spread."""
    data_share: np.ndarray
    """Of its precision. What a prior contributes does not change with the spread."""

    @classmethod
    def of(
        cls,
        regression: Regression,
        centre: np.ndarray,
        covariance: np.ndarray,
        prior_precision: np.ndarray,
        to_theta: np.ndarray,
        places: np.ndarray,
    ) -> "Reparameterisation":
        """`to_theta` (theta, coordinate) gives theta, and `places` the coordinate of each part."""
        count = regression.groups
        moved = np.r_[:count, regression.coefficients] if count == 1 else np.arange(count)
        to_value, to_spread = to_theta[moved].T, to_theta[count + moved * (moved < count)].T

        def covariances(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return (left * (covariance @ right)).sum(0)

        covariance_with_spread = covariances(to_value, to_spread)
        slope = covariance_with_spread / np.maximum(covariances(to_spread, to_spread), 1e-300)
        residual = covariances(to_value, to_value) - slope * covariance_with_spread
        share = np.clip(1 - residual * prior_precision[places[moved]], 0, 1) * (residual > 0)
        return cls(centre, to_value, to_spread, np.eye(len(centre))[:, places[moved]], slope, share)

    def __call__(self, normal: Any, xp: Any = np) -> tuple[Any, Any]:
        """The model's coordinates and the log Jacobian, of (..., coordinate)."""
        offset = normal - self.centre
        ln_widening = offset @ self.to_ln_spread
        across = offset @ self.to_value - self.slope * ln_widening
        along = self.slope * (xp.expm1(ln_widening) - ln_widening)
        shift = along + across * xp.expm1(self.data_share * ln_widening)
        return normal + shift @ self.moved_by.T, (self.data_share * ln_widening).sum(-1)
