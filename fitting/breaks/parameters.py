"""From the network model's values to the parameters that users know, and to the stock's rates."""

from typing import Any

import numpy as np

from pipefit.fitting.breaks import priors
from pipefit.fitting.breaks.arrays.network import NetworkArrays, covariate_names, summing
from pipefit.fitting.breaks.expectations import YEAR_EFFECTS, Expectations
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models import network
from pipefit.models.network import Terms

_LOGARITHMS = {"k": "ln_k", "t_tr": "ln_t_tr"}


def of_groups(past: Expectations, spec: BreakSpec) -> Values:
    """(draw, group) for each parameter; NaN for a group whose records say nothing of it."""
    design, p = past.design, past.values
    fixed = past.fixed if design.pipes else None
    by_name = {
        "n0": np.exp(p["level"] + ln_n0_less_level(p, design, spec, np, fixed)),
        "a1": p["a1"],
        "rate": np.exp(p["level"]),
    }
    for (name, variable), sd in zip(covariate_names(spec).items(), design.scaling.sd, strict=True):
        by_name[name] = p[variable] / sd
    for name, among in priors.informed(design).items():
        if among.any():
            drawn = np.exp(p[_LOGARITHMS[name]]) if name in _LOGARITHMS else p[name]
            by_name[name] = np.where(among, drawn, np.nan)
    if spec.counts != "poisson":
        gamma_variance = 0.0 if design.pipes else 1 / design.shapes(p)
        by_name["year_cv"] = np.sqrt((1 + gamma_variance) * np.exp(year_variance(p)) - 1)
    by_name |= {
        n: p[n] for n in ("drift_sd", "shared_year_sd", "vintage_sd", "newly_laid") if n in p
    }
    if design.pipes and spec.pipe_effects:
        by_name["pipe_cv"] = design.pipes.pipe_cv(p["ln_cv"])
    for name in set(spec.priors) & set(by_name):
        if (prior := spec.prior(name)).fixed:  # A search holds it only to a few digits.
            by_name[name] = np.where(np.isnan(by_name[name]), np.nan, prior.low)
    return {name: np.broadcast_to(drawn, p["a1"].shape) for name, drawn in by_name.items()}


def described(past: Expectations, spec: BreakSpec) -> Values:
    """`of_groups`, and what only describes the records."""
    by_name = of_groups(past, spec) | {"trend": _trend(past)}
    if past.design.pipes and spec.pipe_effects and np.isfinite(past.design.retrofitted).any():
        by_name["retrofit_selection"] = _selection(past)
    return by_name


def in_usual_weather(design: NetworkArrays, spec: BreakSpec, values: Values) -> dict[str, Values]:
    """Each group's parameters, with n0 at the covariates' mean."""
    by_name = of_groups(Expectations(design, values), spec)
    offsets = zip(spec.covariates, design.scaling.mean - design.scaling.baseline, strict=True)
    by_name["n0"] = by_name["n0"] * np.exp(sum(by_name[name] * offset for name, offset in offsets))
    return {
        group: {name: v[:, i] for name, v in by_name.items() if not np.isnan(v[0, i])}
        for i, group in enumerate(design.groups)
    }


def ln_rate_when_new(p: Values, design: NetworkArrays, spec: BreakSpec) -> np.ndarray:
    """(draw, group): at the level that the drift has reached, and before a pipe's own terms."""
    return p["level"] + _to_new_pipe(p, design, spec, np) + last_drift(p)


def ln_batch_factors(design: NetworkArrays, spec: BreakSpec, p: Values) -> np.ndarray:
    """(draw, batch): what a pipe's own constant is multiplied by to give its part of the stock."""
    assert design.pipes is not None
    table = design.pipes.batches
    group = np.searchsorted(design.groups, table.group)
    factor = ln_rate_when_new(p, design, spec)[:, group]
    factor += p["a1"][:, group] * (design.central_age[group] + design.pipes.batch_age)
    if "retrofit_selection" in p:
        factor += (
            p["retrofit_selection"][:, group] * (table.retrofitted <= design.picked_by).to_numpy()
        )
    return factor


def stock_rates(past: Expectations, spec: BreakSpec, rng: np.random.Generator) -> np.ndarray:
    """(draw, batch). Its pipes' effects are summed as one gamma, of their mean and variance."""
    design = past.design
    assert design.pipes is not None
    rows, (effect, shape) = design.pipes.banded, past.own_effects
    to_batches = summing(rows.batch + 1, len(design.pipes.batches) + 1)[1:].T
    each = past.fixed * effect
    mean, variance = (each * rows.weight) @ to_batches, (each**2 / shape * rows.weight) @ to_batches
    total = rng.gamma(mean**2 / variance, variance / mean)
    return total * np.exp(ln_batch_factors(design, spec, past.values))


def last_drift(p: Values) -> np.ndarray:
    """(draw, 1)"""
    return p["drift"][:, -1:] if "drift" in p else np.zeros((len(p["a1"]), 1))


def year_variance(p: Terms) -> Any:
    """(draw, group): of the lognormal effects of a year."""
    return sum((p[n] ** 2 for n in ("shared_year_sd", "own_year_sd") if n in p), 0 * p["a1"])


def ln_n0_less_level(
    p: Terms, design: NetworkArrays, spec: BreakSpec, xp: Any, fixed: Any = None
) -> Any:
    """(..., group). `fixed` saves working out the banded rows' constants again."""
    if design.pipes is None:
        return _to_new_pipe(p, design, spec, xp)
    # n0 is of the average km, with what length, vintage and attributes make of it.
    rows, count = design.pipes.banded, len(design.groups)
    traits, years = rows.traits, rows.weight * design.cells.exposure.sum(1)[rows.span]
    fixed = xp.exp(network.fixed_log_rate(p, traits)) if fixed is None else fixed
    km = np.bincount(traits.cohort, years * np.exp(traits.ln_length))
    by_age_alone = km * xp.exp(-p["a1"][..., traits.cohort_group] * traits.cohort_laid)
    sums = (
        summing(traits.cohort_group[traits.cohort], count).T,
        summing(traits.cohort_group, count).T,
    )
    of_rows, of_cohorts = (matrix if xp is np else matrix.toarray() for matrix in sums)
    average = ((fixed * years) @ of_rows) / (by_age_alone @ of_cohorts)
    return _to_new_pipe(p, design, spec, xp) + xp.log(average)


def _to_new_pipe(p: Terms, design: NetworkArrays, spec: BreakSpec, xp: Any) -> Any:
    """From where `level` holds to age zero, no anodes and an average year, not a median one."""
    shift, scaling = year_variance(p) / 2 - p["a1"] * design.central_age, design.scaling
    offsets = (scaling.mean - scaling.baseline) / scaling.sd
    for name, offset in zip(covariate_names(spec).values(), offsets, strict=True):
        shift = shift - p[name] * offset
    if "a2" in p:
        anodes = network.hotspot_covariate(p, design.conditions, xp)
        shift = shift - p["a2"] * (anodes * design.conditions.year_weights).sum(-1)
    return shift


def _selection(past: Expectations) -> np.ndarray:
    """ln of how much worse the pipes picked for retrofit already were than the others."""
    design = past.design
    assert design.pipes is not None
    rows, count = design.pipes.banded, len(design.groups)
    track = design.cells.span_track[rows.span]
    group, picked = design.tracks.group[track], np.isfinite(design.retrofitted[track])
    effect, size = past.own_effects[0], past.fixed * rows.weight
    if "retrofit_selection" in past.values:
        effect = effect * np.exp(
            past.values["retrofit_selection"][:, group] * design.tracks.picked[track]
        )
    to_sides = summing(2 * group + picked, 2 * count).T
    total = size @ to_sides
    mean = (size * effect) @ to_sides / np.where(total > 0, total, np.nan)
    return np.log(mean[:, 1::2] / mean[:, ::2])


def _trend(past: Expectations) -> np.ndarray:
    """The yearly growth of breaks per km over the records, but for weather and protection.

    Years are weighted by expected breaks, as in a Poisson regression on the calendar year.
    """
    design = past.design
    without = (*YEAR_EFFECTS, *design.conditions.covariates, "link")
    expected = past.by_group(past.size() * np.exp(past.log_rate(without, unprotected=True)))
    km = design.to_groups @ design.km
    ln_rate = np.log(np.where(km > 0, expected, 1) / np.where(km > 0, km, 1))
    time = design.years - (expected * design.years).sum(-1, keepdims=True) / expected.sum(
        -1, keepdims=True
    )
    slope = (expected * time * ln_rate).sum(-1) / np.maximum((expected * time**2).sum(-1), 1e-300)
    return np.where(design.recorded.sum(1) > 1, slope, np.nan)
