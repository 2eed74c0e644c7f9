"""Put the pipes that were removed back among the records.

The log gives their breaks, seldom their material or year of laying, and never their length. Each
takes what it lacks from pipes of the network, drawn by how well they would explain its breaks under
the fit so far. A pipe borrowed at random would be too young and too short, and flatten ageing.
"""

import numpy as np
import pandas as pd

from pipefit.datasets.intake import labels
from pipefit.fitting.breaks.arrays.population import Population
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.restoring.removal import RemovedPipes
from pipefit.fitting.breaks.terms import frailty, length
from pipefit.fitting.breaks.terms.component import Role
from pipefit.fitting.breaks.terms.flexible_ageing import without_curvature
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.models import pipes

_COPIES, _CANDIDATES, _NEAR_YEARS, _LEAST_WEIGHT = 3, 40, 2, 0.02


def with_removed_pipes(
    listed: Population,
    removed: RemovedPipes,
    model: BreakModel,
    values: Values,
    rng: np.random.Generator,
) -> Population | None:
    """`listed`, with weighted copies of each removed pipe. None if there is none to restore."""
    arrays = model.pipe_arrays
    years, pool = arrays.years, arrays.population
    ends = removed.pipes.last_year.to_numpy()[:, None] + 1 + np.arange(removed.removal.shape[1])
    removal = removed.removal * (ends <= years[-1] + 1)
    chosen = np.flatnonzero(removal.sum(1) > _LEAST_WEIGHT)
    events = removed.events[removed.events["pipe"].isin(chosen) & removed.events.year.isin(years)]
    chosen, owner = np.unique(events["pipe"], return_inverse=True)
    # A pipe that the study saw retrofitted or lined was still there, and so is no likeness.
    treated = pool.pipes[model.setup.dates_of_treatment] > years[0]
    usable = ~treated.any(axis=1).to_numpy()
    if not len(chosen) or not usable.any():
        return None
    removed_pipes, removal = removed.pipes.iloc[chosen], removal[chosen]

    # Survivors alone look like a plateau, and pipes restored by that curve would confirm it.
    each, values = arrays.each, without_curvature(values)
    log_rate = model.rate.without(Role.BACKGROUND)(values, model.design)
    so_far = np.pad(np.exp(log_rate).cumsum(1), [(0, 0), (1, 0)])
    fixed = model.rate.of_pipes(values, each.traits)
    stratum, first = (
        arrays.cells.span_stratum[each.span],
        np.searchsorted(years, pool.pipes.installed),
    )
    appeal = np.exp(fixed + log_rate[stratum].mean(1))
    breaks, year = np.bincount(owner)[:, None], np.searchsorted(years, events.year)[:, None]

    copies = []
    for _ in range(_COPIES):
        end = removed_pipes.last_year.to_numpy() + 1.0 + _pick(removal, rng)
        like = _candidates(removed_pipes, pool.pipes, appeal * each.weight * usable, rng)
        stretch = (
            removed_pipes.length_km.to_numpy()[:, None] / pool.pipes.length_km.to_numpy()[like]
        )
        ln_rate = fixed[like] + length.exponent(values) * np.nan_to_num(np.log(stretch))
        last = np.searchsorted(years, end)[:, None]
        exposed = np.maximum(so_far[stratum[like], last] - so_far[stratum[like], first[like]], 0)
        fit = breaks * ln_rate - np.log(appeal[like])
        np.add.at(fit, owner, log_rate[stratum[like[owner]], year])
        shape = frailty.shapes(values, len(arrays.groups))[arrays.strata.group[stratum[like]]]
        fit += pipes.clustering(breaks, shape, NUMPY)
        fit -= pipes.exposure(breaks, np.exp(ln_rate) * exposed, shape, NUMPY)
        fit -= 50 * (
            pool.pipes.installed.to_numpy()[like] > removed_pipes.first_year.to_numpy()[:, None]
        )
        best = like[np.arange(len(like)), _pick(np.exp(fit - fit.max(1, keepdims=True)), rng)]
        copy = _as_known(pool.pipes.iloc[best], removed_pipes, end, removal.sum(1) / _COPIES)
        own_events = events.drop(columns="pipe").assign(place=owner)
        copies.append(Population(copy, pool.extra.iloc[best], own_events))
    return listed.joined(copies)


def _pick(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One column for each row, in proportion to its weights."""
    total = weights.cumsum(1)
    return (total < rng.random((len(total), 1)) * total[:, -1:]).sum(1)


def _candidates(
    removed_pipes: pd.DataFrame, pool: pd.DataFrame, weight: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(removed pipe, candidate): places in the pool that agree with what the log says."""
    numbers, names = pd.factorize(pool.material)
    both = pd.Series([*names, *removed_pipes.material.fillna(labels.UNKNOWN)], dtype="str")
    same = labels.unify(both, {}, material=True)
    material = pd.factorize(same)[0]
    said = np.where(removed_pipes.material.isna(), -1, material[len(names) :])
    of_pool, installed = material[numbers], pool.installed.to_numpy()
    places = np.empty((len(removed_pipes), _CANDIDATES), int)
    hints = pd.DataFrame(
        {"material": said, "installed": removed_pipes.installed.fillna(0).to_numpy()}
    )
    for (kind, laid), rows in hints.groupby(["material", "installed"]).indices.items():
        fits = (weight > 0) & (of_pool == kind)
        fits = np.flatnonzero(fits if fits.any() else weight > 0)
        if laid:
            distance = np.abs(installed[fits] - laid)
            fits = fits[distance <= distance.min() + _NEAR_YEARS]
        places[rows] = rng.choice(
            fits, (len(rows), _CANDIDATES), p=weight[fits] / weight[fits].sum()
        )
    return places


def _as_known(
    likes: pd.DataFrame, removed_pipes: pd.DataFrame, end: np.ndarray, weight: np.ndarray
) -> pd.DataFrame:
    likes, removed_pipes = likes.reset_index(drop=True), removed_pipes.reset_index(drop=True)
    installed = np.minimum(
        removed_pipes.installed.fillna(likes.installed), removed_pipes.first_year
    )
    return likes.assign(
        installed=installed,
        start=installed + 0.5,
        end=end,
        retrofitted=likes.retrofitted.where(likes.retrofitted >= installed),
        length_km=removed_pipes.length_km.fillna(likes.length_km),
        weight=weight,
        listed=False,
        is_imputed=True,
    )
