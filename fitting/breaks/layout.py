"""Lay the records out as arrays, split as finely as the components need."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.batches import batches
from pipefit.fitting.breaks.arrays.network import (
    PROTECTED_FROM_NEW,
    Cells,
    Columns,
    NetworkArrays,
    Patterns,
    PipeArrays,
    Strata,
    Traits,
    by_group,
    distinct,
    summing,
)
from pipefit.fitting.breaks.arrays.population import Population
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.terms.catalogue import Components
from pipefit.fitting.breaks.terms.component import PipeComponent
from pipefit.models.breaks import YOUNG_YEARS, in_ground

LENGTH_BAND = 0.8
"""Pipes that are otherwise alike share a row if their ln lengths lie in one band of this width."""
_SHORTEST_BAND = np.log(0.008)


def lay_out(
    setup: Setup, components: Components, imputed: Population | None = None
) -> NetworkArrays:
    """With the pipes that were `imputed`, or else with the listed ones alone."""
    yearly = setup.records.yearly
    groups, years = sorted(yearly.group.unique()), np.unique(yearly.year)
    population = imputed or (Population.listed(setup.pipes, years) if setup.pipes else None)
    if population:
        pipes = population.pipes
    else:  # A group is then one pipe, of one age. Its length comes from each year's record.
        pipes = setup.records.cohorts.drop_duplicates("group").set_index("group").loc[groups]
        pipes = pipes.reset_index().assign(start=-np.inf, end=np.inf, weight=1.0, listed=True)
    group = pd.Index(groups).get_indexer(pipes.group)
    pipes = pipes.assign(**{PROTECTED_FROM_NEW: pipes.retrofitted == pipes.installed})
    followed = components.dates if population else [*components.dates, "installed"]
    dates = {name: pipes[name].to_numpy(float) for name in followed if name in pipes}
    stratum, first = distinct(pd.DataFrame({"group": group, **dates}))
    span, cells = _cells(pipes, stratum, years)
    if population:
        listed_km = np.bincount(span, pipes.length_km * pipes.listed)[:, None] * cells.exposure
        km = summing(cells.span_stratum, len(first)) @ listed_km
        counts = _count(population, stratum, years, "weight", km.shape)
        listed_counts = _count(population, stratum, years, "listed", km.shape)
    else:
        km, counts = (by_group(yearly, name, groups, years) for name in ("length_km", "breaks"))
        listed_counts = counts
    arrays = NetworkArrays(
        records=setup.records,
        history=setup.history,
        last_year=setup.last_year,
        groups=groups,
        years=years,
        strata=Strata(group[first], {name: v[first, None] for name, v in dates.items()}),
        cells=cells,
        breaks=counts,
        listed_breaks=listed_counts,
        km=km,
    )
    if not population:
        return arrays
    return _with_pipes(arrays, setup, population, span, components)


def pipe_columns(pipes: pd.DataFrame, extra: pd.DataFrame, components: Components) -> Columns:
    """As `Traits.columns`."""
    columns: dict[str, np.ndarray] = {}
    for component in components.all(PipeComponent):
        columns |= component.pipe_columns(pipes, extra)
    kind, _ = distinct(pd.DataFrame({"group": pipes.group.to_numpy(), **columns}))
    return {**columns, "kind": kind, "ln_length": np.log(pipes.length_km.to_numpy())}


def _cells(pipes: pd.DataFrame, stratum: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, Cells]:
    """Each pipe's span, and the spans' years in the ground. Dates outside the records are alike."""
    earliest, latest = years[0] - YOUNG_YEARS, years[-1] + 1
    start, end = (pipes[name].clip(earliest, latest).to_numpy() for name in ("start", "end"))
    installed = pipes.installed.clip(earliest, latest).to_numpy()
    span, first = distinct(pd.DataFrame({"stratum": stratum, "laid": installed, "end": end // 1}))
    km = pipes.length_km.to_numpy()
    mean_start, mean_end = (np.bincount(span, km * x) / np.bincount(span, km) for x in (start, end))
    exposure = np.round(in_ground(mean_start[:, None], mean_end[:, None], years), 9)
    young = years - installed[first, None] < YOUNG_YEARS
    return span, Cells(stratum[first], exposure, young * (exposure > 0) * 1.0)


def _count(
    population: Population, stratum: np.ndarray, years: np.ndarray, weight: str, shape: tuple
) -> np.ndarray:
    """(stratum, year): the breaks, each by its pipe's value in the column `weight`."""
    events, counts = population.events, np.zeros(shape)
    where = stratum[events.place], np.searchsorted(years, events.year)
    np.add.at(counts, where, population.pipes[weight].to_numpy(float)[events.place])
    return counts


def _with_pipes(
    arrays: NetworkArrays,
    setup: Setup,
    population: Population,
    span: np.ndarray,
    components: Components,
) -> PipeArrays:
    assert setup.pipes is not None
    told_apart = setup.model.pipe_effects  # By their frailties, lengths and neighbourhoods.
    pipes, events = population.pipes, population.events
    group, installed = pd.Index(arrays.groups).get_indexer(pipes.group), pipes.installed.to_numpy()
    weight, listed = pipes.weight.to_numpy(), pipes.listed.to_numpy()
    count = np.bincount(events.place, minlength=len(pipes)).astype(float)
    cohort, first = distinct(pd.DataFrame({"group": group, "year": installed}))
    place, names = pd.factorize(pipes.neighbourhood, sort=True)
    traits = Traits(
        cohort=cohort,
        cohort_group=group[first],
        neighbourhood=place if told_apart else np.zeros_like(place),
        columns=pipe_columns(pipes, population.extra, components),
    )
    table, batch = batches(pipes[listed], arrays.last_year, components.dates)
    batch = np.r_[batch, np.full(len(pipes) - len(batch), -1)]
    each = Patterns(
        traits=traits, span=span, breaks=count, weight=weight, listed=listed, batch=batch
    )
    patterns, pattern_of_pipe, band_variance = _grouped_into_patterns(each, told_apart)
    young = events.year.to_numpy() - installed[events.place] < YOUNG_YEARS
    return PipeArrays(
        **vars(arrays),
        inventory=setup.pipes.attributes,
        population=population,
        each=each,
        patterns=patterns,
        pattern_of_pipe=pattern_of_pipe,
        band_variance=band_variance,
        young_breaks=float(weight[events.place] @ young),
        cohort_year=installed[first],
        cohort_breaks=np.bincount(cohort, count * weight),
        neighbourhoods=list(names if told_apart else names[:1]),
        batches=table,
    )


def _grouped_into_patterns(
    each: Patterns, pipe_effects: bool
) -> tuple[Patterns, np.ndarray, float]:
    """Pipes that are alike in all but a little length, and broke as often, as one row.

    Also each pipe's row, and the variance of the lengths that this leaves out.
    """
    traits, ln_length = each.traits, each.traits.columns["ln_length"]
    keys = [traits.cohort, traits.columns["kind"], traits.neighbourhood]
    keys += [each.span, each.listed, each.batch, each.breaks]
    if pipe_effects:
        keys.append(band := np.maximum(ln_length, _SHORTEST_BAND) // LENGTH_BAND)
    row, first = distinct(pd.DataFrame(dict(enumerate(keys))))
    # A row takes its band's mean length, not its own: within a band the pipes that broke are the
    # longer, and a length that depended on the breaks would inflate the exponent.
    alike = row
    if pipe_effects:
        alike, _ = distinct(pd.DataFrame({"group": traits.group, "band": band}))
    km = np.bincount(alike, each.weight * np.exp(ln_length)) / np.bincount(alike, each.weight)
    variance = np.average((np.exp(ln_length) / km[alike] - 1) ** 2, weights=each.weight * km[alike])
    traits = traits.take(first)
    rows = Patterns(
        traits=replace(traits, columns={**traits.columns, "ln_length": np.log(km[alike[first]])}),
        span=each.span[first],
        breaks=each.breaks[first],
        weight=np.bincount(row, each.weight),
        listed=each.listed[first],
        batch=each.batch[first],
    )
    return rows, row, float(variance)
