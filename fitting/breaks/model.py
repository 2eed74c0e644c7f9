"""The network model in PyMC. `models.network` has its equation, and `priors.py` its unknowns."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pipefit.fitting.breaks import parameters, priors
from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.inference import toolchain, variables
from pipefit.fitting.inference.hierarchy import Hierarchy, Values
from pipefit.fitting.inference.variables import Variables, WrapData, as_constant
from pipefit.models import network, pipes

_MOSTLY = 0.999
"""Short of 1, so that the spread of a straight line is not zero."""


def build(
    design: NetworkArrays, spec: BreakSpec, hierarchy: Hierarchy, wrap: WrapData | None = None
) -> Any:
    """The `pm.Model`. Its `extra_term` of zeros is for a user to replace. Our sampler omits it."""
    pm = toolchain.pymc()
    import pytensor.tensor as xp

    with pm.Model(coords=hierarchy.coords) as model:
        p = Variables(hierarchy, wrap or as_constant)
        for effect in hierarchy.effects:
            if effect.name != "level" or "n0" not in spec.priors:
                p.declare(effect, stretch=stretches(p, design, hierarchy, xp).get(effect.name, 1.0))
        if "n0" in spec.priors:
            mean, sd = spec.prior("n0").normal
            level = replace(hierarchy.by_name["level"], mean=mean, sd=sd)
            p.declare(level, shift=-parameters.ln_n0_less_level(p, design, spec, xp))
        if wrap is None:
            none = np.zeros(design.recorded.shape)
            p[network.EXTRA_TERM] = pm.Data(network.EXTRA_TERM, none, dims=("group", "year"))

        log_rate = network.yearly_log_rate(p, design.tracks, design.conditions, xp)
        if design.pipes:
            pm.Potential("breaks", _of_pipes(p, log_rate, design, xp))
        else:
            _of_totals(p, log_rate, design, pm)
        if "link" in p:
            total = design.linked + design.unlinked
            pm.Binomial("linked", total, logit_p=p["link"], observed=design.linked, dims="year")
    return model


def extra_term(posterior: xr.Dataset, hierarchy: Hierarchy) -> Values:
    """Its draws (draw, group, year), if the user's model has put something in its place."""
    if network.EXTRA_TERM not in posterior:
        return {}
    values = variables.read(posterior, network.EXTRA_TERM, ("group", "year"), hierarchy)
    return {network.EXTRA_TERM: values.reshape(len(values), -1, len(hierarchy.coords["year"]))}


def _of_pipes(p: Variables, log_rate: Any, design: NetworkArrays, xp: Any) -> Any:
    """The log-likelihood of every pipe's breaks, with its own effect integrated out."""
    assert design.pipes is not None
    rows, cells = design.pipes.banded, design.cells
    at_breaks, exposure = (design.breaks * log_rate).sum(), cells.exposure
    if "newly_laid" in p:
        at_breaks += p["newly_laid"] * design.pipes.young_breaks
        exposure = exposure + xp.expm1(p["newly_laid"]) * (exposure * cells.young)
    fixed = network.fixed_log_rate(p, rows.traits)
    expected = xp.exp(fixed) * (exposure * xp.exp(log_rate)[cells.span_track]).sum(1)[rows.span]
    if "ln_cv" not in p:
        return at_breaks + (rows.weight * (rows.breaks * fixed - expected)).sum()

    shape, group = xp.exp(-2 * p["ln_cv"]), design.tracks.group[cells.span_track[rows.span]]
    of_rows = rows.breaks * fixed - pipes.exposure(rows.breaks, expected, shape[group], xp)
    # Clustering depends only on the group and the count, of which there are few pairs.
    (of_group, count), pair = np.unique([group, rows.breaks], axis=1, return_inverse=True)
    count = np.ascontiguousarray(count)  # Numba keeps no code that holds a strided array.
    clustering = pipes.clustering(count, shape[of_group.astype(int)], xp)
    return (
        at_breaks
        + (rows.weight * of_rows).sum()
        + (np.bincount(pair, rows.weight) * clustering).sum()
    )


def _of_totals(p: Variables, log_rate: Any, design: NetworkArrays, pm: Any) -> None:
    """Each group's yearly count, as in the paper."""
    group, year = np.nonzero(design.km)
    labels = [f"{design.groups[g]} {design.years[t]}" for g, t in zip(group, year, strict=True)]
    pm.modelcontext(None).add_coord("group_year", labels)
    mean = (design.km * pm.math.exp(log_rate)).ravel()[np.flatnonzero(design.km)]
    counts = {"observed": design.breaks[group, year], "dims": "group_year"}
    if "ln_cv" in p or "year_cv" in p:
        cv = p.get("year_cv", 1.0) * (pm.math.exp(p["ln_cv"])[group] if "ln_cv" in p else 1.0)
        pm.NegativeBinomial("breaks", mu=mean, alpha=cv**-2, **counts)
    else:
        pm.Poisson("breaks", mean, **counts)


def _anode_signal(p: Mapping[str, Any], design: NetworkArrays, among: np.ndarray, xp: Any) -> Any:
    """(..., group): the spread of X about a straight line in time, which ageing would explain."""
    weights = design.conditions.year_weights[among]
    time = design.years - (weights @ design.years)[:, None]
    time = time / np.sqrt(np.maximum((weights * time**2).sum(1, keepdims=True), 1e-12))
    anodes = network.hotspot_covariate({"ln_k": p["ln_k"]}, _with_every_anode(design), xp)[
        ..., among, :
    ]
    mean, slope, square = ((weights * anodes * x).sum(-1) for x in (1.0, time, anodes))
    return xp.sqrt(square - _MOSTLY * (mean**2 + slope**2))


def _with_every_anode(design: NetworkArrays) -> network.Conditions:
    conditions = design.conditions
    return conditions._replace(density=conditions.density + conditions.unrecorded_density)


def stretches(
    p: Mapping[str, Any], design: NetworkArrays, hierarchy: Hierarchy, xp: Any = np
) -> dict[str, Any]:
    """The records fix a2 times the spread of X far better than either alone."""
    if "ln_k" not in p or hierarchy.by_name["a2"].shaped:
        return {}
    among = np.flatnonzero(priors.informed(design)["a2"])
    signal = _anode_signal(p, design, among, xp)
    if "a2_mean" not in hierarchy:
        return {"a2": signal}
    breaks_of_group = design.group_breaks.sum(1)[among] + 1
    common = (signal * (breaks_of_group / breaks_of_group.sum())).sum(-1, keepdims=True)
    return {"a2": signal, "a2_mean": common}
