"""Bend a normal approximation so that it follows a distribution's likelihood.

With few failures the records fix the share failed at the end of the records far better than the
location. So the location runs along a curve, end + z·spread, as the ln spread changes, and the
doubt about it grows with the spread. A normal takes that curve for a straight line.
"""

from typing import Any, NamedTuple

import numpy as np

from pipefit.fitting.core.regression import Regression


class Bend(NamedTuple):
    """Each matrix is (coordinate, bent value). The bent values are locations, and maybe slopes."""

    centre: np.ndarray
    to_value: np.ndarray
    to_ln_spread: np.ndarray
    own: np.ndarray
    """The coordinate that moves this value alone."""
    lean: np.ndarray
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
        own: np.ndarray,
    ) -> "Bend":
        """`to_theta` (theta, coordinate) gives theta from the coordinates, and `own` its own."""
        count = regression.groups
        bent = np.r_[:count, regression.slopes] if count == 1 else np.arange(count)
        to_value, to_spread = to_theta[bent].T, to_theta[count + bent * (bent < count)].T

        def covariances(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return (left * (covariance @ right)).sum(0)

        crossed = covariances(to_value, to_spread)
        lean = crossed / np.maximum(covariances(to_spread, to_spread), 1e-300)
        residual = covariances(to_value, to_value) - lean * crossed
        share = np.clip(1 - residual * prior_precision[own[bent]], 0, 1) * (residual > 0)
        return cls(centre, to_value, to_spread, np.eye(len(centre))[:, own[bent]], lean, share)

    def __call__(self, straight: Any, xp: Any = np) -> tuple[Any, Any]:
        """The bent coordinates and the log Jacobian, of (..., coordinate)."""
        offset = straight - self.centre
        wider = offset @ self.to_ln_spread
        across = offset @ self.to_value - self.lean * wider
        along = self.lean * (xp.expm1(wider) - wider)
        moved = along + across * xp.expm1(self.data_share * wider)
        return straight + moved @ self.own.T, (self.data_share * wider).sum(-1)
