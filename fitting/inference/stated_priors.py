"""Read a user's prior: two limits, a number, a distribution, another fit's, or these by group."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator
from scipy.special import log_ndtr, ndtr

from pipefit.datasets.errors import InputError, Setting, suggest
from pipefit.datasets.intake import spelling
from pipefit.fitting.inference import toolchain
from pipefit.fitting.inference.priors import (
    SCORES,
    Borrowed,
    ByGroup,
    OnePrior,
    Quantiles,
    Stated,
)

_CHOICES = (
    "write a prior as [low, high], as one number to fix the parameter, or from Python as a PyMC "
    "(`.dist`) or PreliZ distribution"
)
_DRAWS, _FURTHEST = 20_000, 0.025
"""So many draws of the right distribution are this far from it once in 10¹⁰ times."""


def stated_prior(value: Any) -> Stated:
    """Raises ValueError, with a message for the user."""
    if isinstance(value, ByGroup):
        return value
    if isinstance(value, Mapping) and value and not (_is_table(value) or _is_borrowed(value)):
        return ByGroup({str(group): one_prior(prior) for group, prior in value.items()})
    return one_prior(value)


def one_prior(value: Any) -> OnePrior:
    if isinstance(value, Quantiles | Borrowed):
        return value
    if _is_table(value):
        return _table(value["quantiles"])
    if _is_borrowed(value):
        return _borrowed(value)
    if hasattr(value, "ppf"):
        try:
            quantiles = value.ppf(ndtr(SCORES))
        except (TypeError, ValueError, AttributeError):
            quantiles = np.nan
        return _table(quantiles)
    if type(value).__module__.startswith("pytensor."):
        return _table(_of_pymc(value))
    return _range(value)


def _range(value: Any) -> tuple[float, float]:
    if isinstance(value, bool | str | Mapping):
        raise ValueError(_CHOICES)
    try:
        low, high = (float(end) for end in ((value, value) if isinstance(value, Real) else value))
    except (TypeError, ValueError):
        raise ValueError(_CHOICES) from None
    if not (np.isfinite([low, high]).all() and low <= high):
        raise ValueError(f"write the range as [low, high], not {[low, high]}")
    return low, high


def _as_json(prior: Stated) -> Any:
    if isinstance(prior, ByGroup):
        return {group: _as_json(each) for group, each in prior.groups.items()}
    return prior if isinstance(prior, tuple) else asdict(prior)


StatedPrior = Annotated[Stated, PlainValidator(stated_prior), PlainSerializer(_as_json)]


def for_these_groups(
    stated: Mapping[str, Stated], groups: Sequence[str], section: str = ""
) -> tuple[dict[str, Stated], list[str]]:
    """The priors with their groups spelled as in the records, and the groups that were left out.

    An unknown group is refused, unless its prior is borrowed and another group's can be used. Where
    there is one group, its prior stands for all.
    """
    priors, left_out = dict(stated), list[str]()
    for name, prior in stated.items():
        if not isinstance(prior, ByGroup):
            continue
        spelled = {spelling.as_in(groups, group): each for group, each in prior.groups.items()}
        known = {group: each for group, each in spelled.items() if group in groups}
        for group in (group for group in spelled if group not in known):
            if not (known and isinstance(spelled[group], Borrowed)):
                raise InputError(
                    f"{name} has a prior for '{group}', which is no group of these records.",
                    setting=Setting(section, "priors"),
                    advice=suggest(group, groups),
                )
            left_out.append(group)
        priors[name] = known[groups[0]] if len(groups) == 1 else ByGroup(known)
    return priors, list(dict.fromkeys(left_out))


def _is_table(value: Any) -> bool:
    """As a saved fit holds a distribution."""
    is_named_so = isinstance(value, Mapping) and list(value) == ["quantiles"]
    return is_named_so and np.shape(value["quantiles"]) not in ((), (2,))


def _is_borrowed(value: Any) -> bool:
    keys = set(value) - {"family", "covariates", "doubts"} if isinstance(value, Mapping) else set()
    return keys == {"range", "unit", "correlation"}


def _borrowed(value: Mapping[str, Any]) -> Borrowed:
    (low, high), correlation = _range(value["range"]), value["correlation"]
    are_possible = isinstance(correlation, Mapping) and all(
        isinstance(each, int | float) and abs(each) < 1 for each in correlation.values()
    )
    if low == high or not are_possible:
        raise ValueError("a borrowed prior needs a range, and correlations between -1 and 1")
    try:
        at = {str(name): float(x) for name, x in dict(value.get("covariates", {})).items()}
    except (TypeError, ValueError):
        raise ValueError("a borrowed prior's covariates are a number for each name") from None
    family, doubts = (
        str(value.get("family", "")),
        tuple(map(str, np.ravel(value.get("doubts", ())))),
    )
    return Borrowed((low, high), str(value["unit"]), dict(correlation), family, at, doubts)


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
        if not _agrees_with_draws(pm, variable, quantiles):
            raise ValueError(
                "PyMC's distribution function for it disagrees with its own draws. Give it as a "
                "SciPy or PreliZ distribution"
            )
    return quantiles


def _agrees_with_draws(pm: Any, variable: Any, quantiles: np.ndarray) -> bool:
    """By the Kolmogorov-Smirnov distance. PyMC 5's function for a Wald is wrong, for one."""
    try:
        many = pm.distributions.shape_utils.change_dist_size(variable, _DRAWS)
        draws = np.sort(pm.draw(many, random_seed=0, mode="FAST_COMPILE"))
    except NotImplementedError:  # Nothing can be drawn from it.
        return True
    below = np.searchsorted(draws, quantiles) / _DRAWS
    return bool(np.abs(below - ndtr(SCORES)).max() < _FURTHEST)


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
