"""The break model in PyMC: its terms' unknowns, and then the likelihood."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipefit.fitting.breaks import parameters
from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays
from pipefit.fitting.breaks.follow_up_likelihood import FreshRates
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms.gamma import COMMON_CV, LN_CV, POISSON_SHAPE
from pipefit.fitting.inference import toolchain
from pipefit.fitting.inference.variables import Variables
from pipefit.models import pipes


def build(model: BreakModel) -> Any:
    """The `pm.Model`."""
    pm = toolchain.pymc()
    import pytensor.tensor as xp

    hierarchy, stated = model.hierarchy, model.setup.model.priors
    with pm.Model(coords=hierarchy.coords, model=None) as graph:
        p = Variables(hierarchy)
        for effect in hierarchy.effects:
            if effect.name != "level" or "n0" not in stated:
                p.declare(effect, stretch=model.stretches(p, xp).get(effect.name, 1.0))
        if "n0" in stated:  # It follows from every term, so the level comes last.
            mean, sd = model.terms.level.n0.given(stated).normal
            level = replace(hierarchy.by_name["level"], mean=mean, sd=sd)
            p.declare(level, shift=-parameters.ln_n0_less_level(model, p, xp))
        for term in model.terms:
            term.add_to_pymc(pm, p)
        if isinstance(model.arrays, PipeArrays):
            pm.Potential("breaks", _of_pipes(model, model.arrays, p, xp))
        else:
            _of_totals(model.arrays, p, model.yearly(p, xp), pm)
    return graph


def _of_pipes(model: BreakModel, arrays: PipeArrays, p: Variables, xp: Any) -> Any:
    """The log-likelihood of every pipe's breaks, with its own effect integrated out."""
    rows, cells, log_rate = arrays.banded, arrays.cells, model.yearly(p, xp)
    at_breaks = (arrays.breaks * log_rate).sum()
    of_cells = cells.exposure * xp.exp(log_rate)[cells.span_track]
    of_spans = of_cells.sum(1)
    if (when_young := model.rate.in_first_years(p)) is not None:
        at_breaks += when_young * arrays.young_breaks
        of_spans += xp.expm1(when_young) * (of_cells * cells.young).sum(1)
    fixed = model.rate.fixed(p, rows.traits, xp)
    expected = xp.exp(fixed) * of_spans[rows.span]
    shape = xp.exp(-2 * p[LN_CV]) if LN_CV in p else xp.full(len(arrays.groups), POISSON_SHAPE)
    fresh = FreshRates(
        log_rate.ravel(), 0.0 if when_young is None else when_young, fixed, expected, shape
    )
    if follow_ups := model.follow_ups(p, fresh, xp):
        at_breaks += follow_ups.total()
    if LN_CV not in p:
        return at_breaks + (rows.weight * (rows.breaks * fixed - expected)).sum()

    group = rows.traits.group
    of_rows = rows.breaks * fixed - pipes.exposure(rows.breaks, expected, shape[group], xp)
    # Clustering depends only on the group and the count, of which there are few pairs.
    (of_group, count), pair = np.unique([group, rows.breaks], axis=1, return_inverse=True)
    clustering = pipes.clustering(count, shape[of_group.astype(int)], xp)
    return (
        at_breaks
        + (rows.weight * of_rows).sum()
        + (np.bincount(pair, rows.weight) * clustering).sum()
    )


def _of_totals(arrays: NetworkArrays, p: Variables, log_rate: Any, pm: Any) -> None:
    """Each group's yearly count, as in the paper."""
    group, year = np.nonzero(arrays.km)
    pm.modelcontext(None).add_coord("group_year", arrays.group_years)
    mean = (arrays.km * pm.math.exp(log_rate)).ravel()[np.flatnonzero(arrays.km)]
    counts = {"observed": arrays.breaks[group, year], "dims": "group_year"}
    if LN_CV in p or COMMON_CV in p:
        cv = p.get(COMMON_CV, 1.0) * (pm.math.exp(p[LN_CV])[group] if LN_CV in p else 1.0)
        pm.NegativeBinomial("breaks", mu=mean, alpha=cv**-2, **counts)
    else:
        pm.Poisson("breaks", mean, **counts)
