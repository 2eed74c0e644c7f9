"""Impute removed pipes from donor pipes, by sampling-importance-resampling.

The log gives their breaks, seldom their material or year of laying, and never their length. Each
takes what it lacks from a donor. Candidates are proposed in proportion to their fitted rates, and

    P(donor) ∝ likelihood of the removed pipe's breaks at the donor's rate / the proposal's rate

A donor drawn at random would be too young and too short, and would flatten the ageing curve.
"""

import numpy as np
import pandas as pd

from pipefit.datasets.intake import labels
from pipefit.fitting.breaks.arrays.population import Population
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.removed_pipes.removal import RemovedPipes
from pipefit.fitting.breaks.terms import frailty, length
from pipefit.fitting.breaks.terms.component import Role
from pipefit.fitting.breaks.terms.flexible_ageing import CURVATURE
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.models import pipes

_COPIES, _CANDIDATES, _NEAR_YEARS, _LEAST_WEIGHT = 3, 40, 2, 0.02
_LAID_TOO_LATE = 50
"""The penalty in log weight on a donor that was laid after the removed pipe first broke."""


def with_removed_pipes(
    listed: Population,
    removed: RemovedPipes,
    model: BreakModel,
    values: Values,
    rng: np.random.Generator,
) -> Population | None:
    """`listed`, with weighted copies of each removed pipe. None if there is none to impute."""
    arrays = model.pipe_arrays
    years, pool, each = arrays.years, arrays.population, arrays.each
    ends = removed.pipes.last_year.to_numpy()[:, None] + 1 + np.arange(removed.removal.shape[1])
    removal = removed.removal * (ends <= years[-1] + 1)
    chosen = np.flatnonzero(removal.sum(1) > _LEAST_WEIGHT)
    events = removed.events[removed.events["pipe"].isin(chosen) & removed.events.year.isin(years)]
    chosen, owner = np.unique(events["pipe"], return_inverse=True)
    # A pipe that the study saw retrofitted or lined was still there, and so is no donor.
    treated = pool.pipes[model.setup.dates_of_treatment] > years[0]
    usable = ~treated.any(axis=1).to_numpy()
    if not len(chosen) or not usable.any():
        return None
    targets, removal = removed.pipes.iloc[chosen], removal[chosen]

    # Survivors alone look like a plateau, and pipes imputed from that curve would confirm it.
    if CURVATURE.name in values:
        values = values | {CURVATURE.name: 0 * values[CURVATURE.name]}
    log_rate = model.rate.without(Role.BACKGROUND)(values, model.design)
    cumulative = np.pad(np.exp(log_rate).cumsum(1), [(0, 0), (1, 0)])
    ln_fixed = model.rate.of_pipes(values, each.traits)
    stratum = arrays.cells.span_stratum[each.span]
    installed, length_km = pool.pipes.installed.to_numpy(), pool.pipes.length_km.to_numpy()
    proposal = np.exp(ln_fixed + log_rate[stratum].mean(1))
    breaks, year = np.bincount(owner)[:, None], np.searchsorted(years, events.year)[:, None]
    placed_events = events.drop(columns="pipe").assign(place=owner)

    copies = []
    for _ in range(_COPIES):
        end = targets.last_year.to_numpy() + 1.0 + _categorical(removal, rng)
        donors = _candidates(targets, pool.pipes, proposal * each.weight * usable, rng)
        length_ratio = targets.length_km.to_numpy()[:, None] / length_km[donors]
        ln_rate = ln_fixed[donors] + length.exponent(values) * np.nan_to_num(np.log(length_ratio))
        at_start = cumulative[stratum[donors], np.searchsorted(years, installed[donors])]
        at_end = cumulative[stratum[donors], np.searchsorted(years, end)[:, None]]
        expected = np.exp(ln_rate) * np.maximum(at_end - at_start, 0)
        shape = frailty.shapes(values, len(arrays.groups))[arrays.strata.group[stratum[donors]]]

        ln_weight = breaks * ln_rate - np.log(proposal[donors])
        np.add.at(ln_weight, owner, log_rate[stratum[donors[owner]], year])
        ln_weight += pipes.clustering(breaks, shape, NUMPY)
        ln_weight -= pipes.exposure(breaks, expected, shape, NUMPY)
        ln_weight -= _LAID_TOO_LATE * (installed[donors] > targets.first_year.to_numpy()[:, None])
        weight = np.exp(ln_weight - ln_weight.max(1, keepdims=True))
        donor = donors[np.arange(len(donors)), _categorical(weight, rng)]
        copy = _imputed(pool.pipes.iloc[donor], targets, end, removal.sum(1) / _COPIES)
        copies.append(Population(copy, pool.extra.iloc[donor], placed_events))
    return listed.joined(copies)


def _categorical(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One column for each row, in proportion to its weights."""
    total = weights.cumsum(1)
    return (total < rng.random((len(total), 1)) * total[:, -1:]).sum(1)


def _candidates(
    targets: pd.DataFrame, pool: pd.DataFrame, weight: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(removed pipe, candidate): places in the pool that agree with what the log says."""
    numbers, names = pd.factorize(pool.material)
    both = pd.Series([*names, *targets.material.fillna(labels.UNKNOWN)], dtype="str")
    unified = labels.unify(both, {}, material=True)
    material = pd.factorize(unified)[0]
    logged = np.where(targets.material.isna(), -1, material[len(names) :])
    of_pool, installed = material[numbers], pool.installed.to_numpy()
    places = np.empty((len(targets), _CANDIDATES), int)
    hints = pd.DataFrame({"material": logged, "installed": targets.installed.fillna(0).to_numpy()})
    for (kind, laid), rows in hints.groupby(["material", "installed"]).indices.items():
        matches = (weight > 0) & (of_pool == kind)
        matches = np.flatnonzero(matches if matches.any() else weight > 0)
        if laid:
            distance = np.abs(installed[matches] - laid)
            matches = matches[distance <= distance.min() + _NEAR_YEARS]
        chances = weight[matches] / weight[matches].sum()
        places[rows] = rng.choice(matches, (len(rows), _CANDIDATES), p=chances)
    return places


def _imputed(
    donors: pd.DataFrame, targets: pd.DataFrame, end: np.ndarray, weight: np.ndarray
) -> pd.DataFrame:
    donors, targets = donors.reset_index(drop=True), targets.reset_index(drop=True)
    installed = np.minimum(targets.installed.fillna(donors.installed), targets.first_year)
    return donors.assign(
        installed=installed,
        start=installed + 0.5,
        end=end,
        retrofitted=donors.retrofitted.where(donors.retrofitted >= installed),
        length_km=targets.length_km.fillna(donors.length_km),
        weight=weight,
        listed=False,
        is_imputed=True,
    )
