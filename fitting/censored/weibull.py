"""Maximum likelihood for a right-censored Weibull, by the profile likelihood of its shape k.

scale^k = Σ weight·value^k / failures
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from pipefit.datasets import arguments
from pipefit.datasets.errors import InputError


class WeibullEstimate(NamedTuple):
    scale: float
    shape: float
    scale_se: float
    shape_se: float
    log_likelihood: float


def fit_weibull(values: Any, censored: Any = False, weight: Any = 1.0) -> WeibullEstimate:
    """Fit a right-censored Weibull by maximum likelihood, and nothing else, for tight loops.

    `fit_distribution` gives the same estimate with intervals and checks.

    Args:
        values: Positive numbers.
        censored: True or 1 where a value is only a lower limit; false or 0 where it is exact.
        weight: How many times each row counts.

    Returns:
        The scale and shape, their standard errors, and the log-likelihood.

    Raises:
        InputError: If an argument is unusable, or no estimate exists.

    Examples:
        >>> round(fit_weibull([410, 620, 750, 900, 900], censored=[0, 0, 0, 1, 1]).shape, 2)
        2.91
    """
    values, censored, weight = _checked(values, censored, weight)
    top = np.log(values.max())
    y = np.log(values) - top
    observed = weight * ~censored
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
    first = np.einsum("i,i", mass, z) / mass.sum()
    second = np.einsum("i,i,i", mass, z, z) / mass.sum()
    variance_log_shape = 1 / (events * (1 + second - first**2))
    scale = np.exp(log_scale + top)
    return WeibullEstimate(
        float(scale),
        float(shape),
        float(scale / shape * np.sqrt((1 + second) * variance_log_shape)),
        float(shape * np.sqrt(variance_log_shape)),
        float(events * (np.log(shape) + shape * (mean - log_scale) - mean - top - 1)),
    )


def _checked(values: Any, censored: Any, weight: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    given = arguments.aligned(values=values, censored=censored, weight=weight)
    values = arguments.numbers("values", given["values"]).ravel()
    if not (values.size and 0 < values.min() <= values.max() < np.inf):
        rows = np.flatnonzero(~((values > 0) & (values < np.inf)))[:5] + 1
        raise InputError(f"A Weibull needs positive, finite values. See rows {rows.tolist()}.")
    flags = arguments.flags("censored", given["censored"])
    flags = arguments.one_each("censored", flags, len(values))
    weight = arguments.one_each("weight", arguments.numbers("weight", given["weight"]), len(values))
    if 0 < weight.min() <= weight.max() < np.inf:
        return values, flags, weight
    arguments.refuse_rows(~(weight >= 0) | np.isinf(weight), "need a finite weight of zero or more")
    if not (counted := weight > 0).any():
        raise InputError("Every weight is zero, so there are no values to fit.")
    return values[counted], flags[counted], weight[counted]
