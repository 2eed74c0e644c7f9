"""The right-censored Weibull in one dimension: given the shape, the scale has a closed form."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from pipefit.datasets.errors import InputError


class WeibullEstimate(NamedTuple):
    scale: float
    shape: float
    scale_se: float
    shape_se: float
    log_likelihood: float


def fit_weibull(values: Any, censored: Any = False, weight: Any = 1.0) -> WeibullEstimate:
    """Maximum likelihood with standard errors and nothing else, for use in tight loops.

    `censored` marks values that are only lower limits. `fit_distribution` gives the same estimate
    with intervals and checks.
    """
    values = np.asarray(values, float)
    if not (values.size and 0 < values.min() <= values.max() < np.inf):
        rows = np.flatnonzero(~((values > 0) & (values < np.inf)))[:5] + 1
        raise InputError(f"A Weibull needs positive, finite values. See rows {rows.tolist()}.")
    weight = np.broadcast_to(np.asarray(weight, float), values.shape)
    if not weight.min() > 0:
        raise InputError("Every weight must be above zero.")
    top = np.log(values.max())
    y = np.log(values) - top
    observed = weight * ~np.asarray(censored, bool)
    events = observed.sum()
    # Sums of products go through einsum: BLAS would wake its threads for every one.
    mean = np.einsum("i,i", observed, y) / events if events else 0.0
    if mean > -1e-12:
        raise InputError(
            "No maximum-likelihood estimate exists: no uncensored value is below the largest value."
        )

    def score(log_shape: float) -> float:
        mass = weight * np.exp(np.exp(log_shape) * y)
        return np.einsum("i,i", mass, y) / mass.sum() - mean - np.exp(-log_shape)

    low = -np.log(-mean)  # The score is negative here, and rises with the shape.
    high = low + 2
    while score(high) < 0:
        low, high = high, high + 2
    shape = np.exp(brentq(score, low - 1e-9, high, xtol=1e-10))

    mass = weight * np.exp(shape * y)
    log_scale = np.log(mass.sum() / events) / shape
    z = shape * (y - log_scale)
    first, second = (
        np.einsum("i,i", mass, z) / mass.sum(),
        np.einsum("i,i,i", mass, z, z) / mass.sum(),
    )
    variance_log_shape = 1 / (events * (1 + second - first**2))
    scale = np.exp(log_scale + top)
    return WeibullEstimate(
        float(scale),
        float(shape),
        float(scale / shape * np.sqrt((1 + second) * variance_log_shape)),
        float(shape * np.sqrt(variance_log_shape)),
        float(events * (np.log(shape) + shape * (mean - log_scale) - mean - top - 1)),
    )
