"""From the break model's values to the parameters that users know, and to the stock's rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pipefit.fitting.breaks.arrays.network import PipeArrays, summing
from pipefit.fitting.breaks.expectations import Expectations, PipeExpectations, expectations
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms.term import P, Role
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.namespaces import NUMPY


def of_groups(past: Expectations) -> Values:
    """(draw, group) for each parameter; NaN for a group whose records say nothing of it."""
    model, p, stated = past.model, past.values, past.model.setup.model.priors
    fixed = past.fixed if isinstance(past, PipeExpectations) else None
    by_name = {"n0": np.exp(p["level"] + ln_n0_less_level(model, p, NUMPY, fixed))}
    for term in model.terms:
        by_name |= term.drawn(p)
    for name in set(stated) & set(by_name):
        if (prior := model.terms.parameters[name].given(stated)).fixed:  # A search only nears it.
            by_name[name] = np.where(np.isnan(by_name[name]), np.nan, prior.low)
    return {name: np.broadcast_to(drawn, p["level"].shape) for name, drawn in by_name.items()}


def described(past: Expectations) -> Values:
    """`of_groups`, and what only describes the records."""
    by_name = of_groups(past) | {"trend": _trend(past)}
    if isinstance(past, PipeExpectations):
        size, effect = past.fixed * past.arrays.banded.weight, past.own_effects[0]
        by_name |= past.model.terms.selection.described(past.arrays, past.values, size, effect)
    return by_name


def stacked(parts: Sequence[Values]) -> Values:
    """Chunks of draws as one."""
    return {name: np.vstack([part[name] for part in parts]) for name in parts[0]}


def of_group(drawn: Values, group: int) -> Values:
    return {name: v[:, group] for name, v in drawn.items() if not np.isnan(v[0, group])}


def in_usual_weather(model: BreakModel, values: Values) -> dict[str, Values]:
    """Each group's parameters, with n0 at the covariates' mean."""
    drawn, weather = of_groups(expectations(model, values)), model.terms.weather
    groups = {group: of_group(drawn, i) for i, group in enumerate(model.arrays.groups)}
    for draws in groups.values():
        draws["n0"] = draws["n0"] * weather.factor(draws, weather.scaling.mean[None])[:, 0]
    return groups


def ln_rate_when_new(model: BreakModel, p: Values) -> np.ndarray:
    """(draw, group): at the level that the records end on, and before a pipe's own terms."""
    return p["level"] + model.rate.when_new(p) + model.rate.reached(p)


def ln_batch_factors(model: BreakModel, p: Values) -> np.ndarray:
    """(draw, batch): what a pipe's own constant is multiplied by to give its part of the stock."""
    group = np.searchsorted(model.arrays.groups, model.pipe_arrays.batches.group)
    return ln_rate_when_new(model, p)[:, group] + model.rate.of_batches(p, group)


def stock_rates(past: PipeExpectations, rng: np.random.Generator) -> np.ndarray:
    """(draw, batch). Its pipes' effects are summed as one gamma, of their mean and variance."""
    rows, (effect, shape) = past.arrays.banded, past.own_effects
    to_batches = summing(rows.batch + 1, len(past.arrays.batches) + 1)[1:].T
    each = past.fixed * effect
    mean, variance = (each * rows.weight) @ to_batches, (each**2 / shape * rows.weight) @ to_batches
    total = rng.gamma(mean**2 / variance, variance / mean)
    return total * np.exp(ln_batch_factors(past.model, past.values))


def ln_n0_less_level(model: BreakModel, p: P, xp: Any, fixed: Any = None) -> Any:
    """(..., group). `fixed` saves working out the banded rows' constants again."""
    arrays, rate = model.arrays, model.rate
    if not isinstance(arrays, PipeArrays):
        return rate.when_new(p, xp)
    # n0 is of the average km, with what all that is fixed for a pipe but its age makes of it.
    rows, count = arrays.banded, len(arrays.groups)
    traits, years = rows.traits, rows.weight * arrays.cells.exposure.sum(1)[rows.span]
    fixed = xp.exp(rate.fixed(p, traits, xp)) if fixed is None else fixed
    km = np.bincount(traits.cohort, years * np.exp(traits.columns["ln_length"]))
    by_age_alone = km * xp.exp(
        rate.only([model.terms.ageing]).of_cohorts(p, traits.cohort_group, xp)
    )
    sums = summing(traits.group, count).T, summing(traits.cohort_group, count).T
    of_rows, of_cohorts = (matrix if xp is NUMPY else matrix.toarray() for matrix in sums)
    average = ((fixed * years) @ of_rows) / (by_age_alone @ of_cohorts)
    return rate.when_new(p, xp) + xp.log(average)


def _trend(past: Expectations) -> np.ndarray:
    """The yearly growth of breaks per km over the records, but for weather and protection.

    Years are weighted by expected breaks, as in a Poisson regression on the calendar year.
    """
    arrays = past.arrays
    expected = past.breaks(Role.CHANCE, Role.WEATHER, Role.RECORDING, unprotected=True)
    km = arrays.to_groups @ arrays.km
    ln_rate = np.log(np.where(km > 0, expected, 1) / np.where(km > 0, km, 1))
    time = arrays.years - (expected * arrays.years).sum(-1, keepdims=True) / expected.sum(
        -1, keepdims=True
    )
    slope = (expected * time * ln_rate).sum(-1) / np.maximum((expected * time**2).sum(-1), 1e-300)
    return np.where(arrays.recorded.sum(1) > 1, slope, np.nan)
