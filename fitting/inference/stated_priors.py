"""Read a user's prior: two limits, a number, or a PyMC, PreliZ or SciPy distribution."""

from collections.abc import Mapping
from dataclasses import asdict
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator
from scipy.special import log_ndtr, ndtr

from pipefit.fitting.inference import toolchain
from pipefit.fitting.inference.priors import SCORES, Quantiles, Stated

_CHOICES = (
    "write a prior as [low, high], as one number to fix the parameter, or from Python as a PyMC "
    "(`.dist`) or PreliZ distribution"
)


def stated_prior(value: Any) -> Stated:
    """Raises ValueError, with a message for the user."""
    if isinstance(value, Quantiles):
        return value
    if isinstance(value, Mapping) and list(value) == ["quantiles"]:  # As a saved fit holds it.
        return _table(value["quantiles"])
    if hasattr(value, "ppf"):
        try:
            quantiles = value.ppf(ndtr(SCORES))
        except (TypeError, ValueError, AttributeError):
            quantiles = np.nan
        return _table(quantiles)
    if type(value).__module__.startswith("pytensor."):
        return _table(_of_pymc(value))
    if isinstance(value, bool | str | Mapping):
        raise ValueError(_CHOICES)
    try:
        low, high = (float(end) for end in ((value, value) if isinstance(value, Real) else value))
    except (TypeError, ValueError):
        raise ValueError(_CHOICES) from None
    if not (np.isfinite([low, high]).all() and low <= high):
        raise ValueError(f"write the range as [low, high], not {[low, high]}")
    return low, high


StatedPrior = Annotated[
    Stated,
    PlainValidator(stated_prior),
    PlainSerializer(lambda prior: asdict(prior) if isinstance(prior, Quantiles) else prior),
]


def _table(quantiles: Any) -> Quantiles:
    values = np.asarray(quantiles, float)
    if values.shape != SCORES.shape or not np.isfinite(values).all():
        raise ValueError("a prior must be the distribution of one number, with its parameters set")
    if not (np.diff(values[np.abs(SCORES) <= 2]) > 0).all():
        raise ValueError("a prior must be a continuous distribution")
    return Quantiles(tuple(np.maximum.accumulate(values).tolist()))


def _of_pymc(variable: Any) -> np.ndarray:
    """By bisection on the distribution function, as few of PyMC's have a quantile function."""
    if variable.ndim or variable.dtype.startswith("int"):
        raise ValueError("a prior must be a continuous distribution of one number")
    with toolchain.numba_only() as pm:
        import pytensor
        import pytensor.tensor as pt

        x = pt.dvector()
        try:
            log_cdf = pytensor.function([x], pm.logcdf(variable, x), mode="FAST_COMPILE")
        except (NotImplementedError, TypeError, ValueError) as error:
            raise ValueError(f"PyMC has no distribution function for it ({error})") from error
        # Through sinh, one search covers values of any size and either sign.
        low, high = np.full((2, len(SCORES)), [[-250.0], [250.0]])
        for _ in range(64):
            middle = (low + high) / 2
            with np.errstate(all="ignore"):
                above = log_cdf(1e-30 * np.sinh(middle)) >= log_ndtr(SCORES)
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        quantiles = 1e-30 * np.sinh(high)
        if _is_random(log_cdf, quantiles):
            raise ValueError(
                "its own parameters must be numbers, and not other distributions. To pool a term's "
                "parameter over the groups, use `between_groups`"
            )
    return quantiles


def _is_random(function: Any, x: np.ndarray) -> bool:
    """Whether a PyTensor function gives other values with other random numbers."""
    generators = [
        each for each in function.get_shared() if isinstance(each.get_value(), np.random.Generator)
    ]
    states, results = [each.get_value() for each in generators], []
    for seed in (0, 1):
        for each in generators:
            each.set_value(np.random.default_rng(seed))
        with np.errstate(all="ignore"):
            results.append(function(x))
    for each, state in zip(generators, states, strict=True):
        each.set_value(state)
    return not np.array_equal(results[0], results[1], equal_nan=True)
