"""The break rate of pipe i of group g, laid in year v, in year t:

    rate = z_i · km_i^b · exp(level_g + a1_g·(t − v) + vintage_g(v) + attributes_i + area_i
                              + drift_t + shared_year_t + own_year_gt + weather_t·a_g
                              + hotspot and retrofit terms)

z is the pipe's own effect (`models.pipes`), and protection is Kleiner and Rajani's
(`models.breaks`). The exponent splits into a part that follows the years and a part that is fixed
for each pipe, so nothing of size pipes × years is ever built.

`p` maps the terms' names to their values, and a term that it lacks is left out. With NumPy the
values may have a leading axis of draws.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pipefit.models import breaks

YOUNG_YEARS = 3
"""A pipe's first years have a term of their own, or faults of laying would pass for healing."""
EXTRA_TERM = "extra_term"
"""(group, year): whatever a user's own variant of the model adds."""
Terms = Mapping[str, Any]


class Tracks(NamedTuple):
    """Pipes whose rates move together from year to year: a group's, with one year of retrofit."""

    group: np.ndarray
    age: np.ndarray
    """(track, year): g(age) about the group's typical, stopped at any retrofit."""
    since_retrofit: np.ndarray
    """(track, year)"""
    has_transition: np.ndarray
    picked: np.ndarray
    """1 where the pipes were picked for a retrofit on grounds that the records do not show."""


class Conditions(NamedTuple):
    """What a whole group meets in a year."""

    covariates: Mapping[str, np.ndarray]
    """(group, year) each, in standard deviations."""
    density: np.ndarray
    """(group, year): active anodes per km, from recorded repairs."""
    unrecorded_density: np.ndarray
    year_weights: np.ndarray
    """(group, year): `level` holds at the mean effect of the anodes, by these weights."""


class Traits(NamedTuple):
    """What is fixed for each pipe. A cohort is a group's pipes of one year of laying."""

    cohort: np.ndarray
    kind: np.ndarray
    area: np.ndarray
    ln_length: np.ndarray
    cohort_group: np.ndarray
    cohort_laid: np.ndarray
    """Years after the group's typical pipe. Zero under a power law, whose tracks hold the age."""
    kind_attributes: np.ndarray
    """(kind, attribute)"""


def hotspot_covariate(p: Terms, conditions: Conditions, xp: Any) -> Any:
    """(group, year): X."""
    density = conditions.density
    if "unrecorded_anodes" in p:
        density = (
            density + xp.exp(p["unrecorded_anodes"])[..., None] * conditions.unrecorded_density
        )
    return breaks.hotspot_covariate(density, xp.exp(p["ln_k"])[..., None], xp)


def log_conditions(p: Terms, conditions: Conditions, xp: Any) -> Any:
    """(group, year): weather and hotspot anodes."""
    effect = 0.0
    for name, values in conditions.covariates.items():
        effect = effect + p[name][..., None] * values
    if "a2" in p:
        anodes = hotspot_covariate(p, conditions, xp)
        central = (anodes * conditions.year_weights).sum(-1, keepdims=True)
        effect = effect + p["a2"][..., None] * (anodes - central)
    return effect


def yearly_log_rate(p: Terms, tracks: Tracks, conditions: Conditions, xp: Any) -> Any:
    """(track, year). `link` thins it to the breaks that carry their pipe's id."""

    def of_track(name: str) -> Any:
        return p[name][..., tracks.group][..., None]

    rate = of_track("level") + of_track("a1") * tracks.age
    shared = [p[name] for name in ("drift", "shared_year") if name in p]
    if "link" in p:
        shared.append(-xp.softplus(-p["link"]))
    if shared:
        rate = rate + sum(shared[1:], shared[0])[..., None, :]
    if conditions.covariates or "a2" in p or "own_year" in p:
        by_group = log_conditions(p, conditions, xp) + p.get("own_year", 0.0)
        rate = rate + by_group[..., tracks.group, :]
    if EXTRA_TERM in p:
        rate = rate + p[EXTRA_TERM][..., tracks.group, :]
    if "a_double_prime" in p:
        fall, transition = 0.0, 0.0
        if "a_prime" in p:
            fall = of_track("a_prime")
            transition = xp.exp(of_track("ln_t_tr")) * tracks.has_transition[:, None]
        later = of_track("a_double_prime")
        rate = rate + breaks.retrofit_shift(tracks.since_retrofit, fall, later, transition, xp)
    if "retrofit_selection" in p:
        rate = rate + of_track("retrofit_selection") * tracks.picked[:, None]
    return rate


def fixed_log_rate(p: Terms, traits: Traits) -> Any:
    """(pipe,)"""
    by_cohort = p.get("vintage", 0.0) - p["a1"][..., traits.cohort_group] * traits.cohort_laid
    rate = by_cohort[..., traits.cohort] + p.get("length_exponent", 1.0) * traits.ln_length
    if "attributes" in p:
        by_kind = (p["attributes"][..., None, :] * traits.kind_attributes).sum(-1)
        rate = rate + by_kind[..., traits.kind]
    if "area" in p:
        rate = rate + p["area"][..., traits.area]
    return rate


def walk_shapes(times: np.ndarray, at: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(at, shape): a random walk through `times` is these shapes times independent normals.

    The walk gains a variance of 1 in a unit of time, runs straight between `times`, and is centred
    on its weighted mean. The shapes are its principal components, from smooth to ragged.
    """
    gaps = np.diff(times)
    ramps = np.clip((at[:, None] - times[:-1]) / gaps, 0, 1) * np.sqrt(gaps)
    ramps -= np.average(ramps, axis=0, weights=weights)
    _, size, directions = np.linalg.svd(ramps, full_matrices=False)
    shapes = ramps @ directions[size > 1e-9].T
    return shapes * np.where(shapes[0] < 0, -1, 1)
