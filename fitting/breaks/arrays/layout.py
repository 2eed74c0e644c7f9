"""Lay the records out as a `NetworkArrays`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.records import BreakRecords
from pipefit.fitting.breaks import anodes, stock
from pipefit.fitting.breaks.arrays import features
from pipefit.fitting.breaks.arrays.network import (
    Cells,
    NetworkArrays,
    Pipes,
    Rows,
    covariate_names,
    summing,
)
from pipefit.fitting.breaks.arrays.population import Population
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.inference.covariates import Scaling
from pipefit.models import breaks, network
from pipefit.models.network import Conditions, Tracks, Traits

LENGTH_BAND = 0.8
"""Pipes that are otherwise alike share a row if their ln lengths lie in one band of this width."""
_SHORTEST_BAND = np.log(0.008)


def lay_out(setup: Setup, population: Population | None, unrecorded: pd.DataFrame) -> NetworkArrays:
    """`unrecorded` has the group, year and anodes of a programme's years with no records."""
    records, model, history = setup.records, setup.model, setup.history
    yearly, years = records.yearly, np.unique(records.yearly.year)
    groups = sorted(yearly.group.unique())
    pipes = population.pipes if population else _as_one_pipe_each(records, groups)
    group = pd.Index(groups).get_indexer(pipes.group)
    own_ages = population is None or model.ageing == "power"
    track, table = _tracks(pipes, group, own_ages)
    span, cells = _cells(pipes, track, years)
    listed_km = np.bincount(span, pipes.length_km * pipes.listed)[:, None] * cells.exposure
    km = summing(cells.span_track, len(table)) @ listed_km

    # Ages are about each group's mean over the records, where its level is best known.
    typical_laid = _typical_year_laid(pipes, group, cells.exposure.sum(1)[span])
    track_group, retrofitted = table.group.to_numpy(), table.retrofitted.to_numpy()
    laid = (table.laid.to_numpy() if own_ages else typical_laid[track_group])[:, None]
    age = breaks.ageing_scale(np.fmin(years, retrofitted[:, None]) - laid, model.ageing)
    if population:
        counts, listed_counts = (
            _count(population, track, years, weight, km.shape) for weight in ("weight", "listed")
        )
    else:
        km, counts = (_by_group(yearly, name, groups, years) for name in ("length_km", "breaks"))
        listed_counts = counts
    central_age = np.bincount(track_group, (km * age).sum(1)) / np.bincount(track_group, km.sum(1))

    # A pipe's own effect accounts for its being picked on its record, and a term for it would then
    # credit the retrofit with the end of a bad spell. Only picks before the records need one.
    picked_by = years[0] if population and model.pipe_effects else np.inf
    tracks = Tracks(
        track_group,
        age - central_age[track_group, None],
        np.nan_to_num(np.maximum(years - retrofitted[:, None], 0)),
        1.0 - table.from_new.to_numpy(),
        (retrofitted <= picked_by).astype(float),
    )
    conditions, scaling = _conditions(setup, unrecorded, groups, years)
    unlinked = history.unlinked.to_numpy(float)
    design = NetworkArrays(
        groups,
        years,
        tracks,
        conditions,
        cells,
        counts,
        listed_counts,
        km,
        breaks.ageing_scale(years - laid, model.ageing) - central_age[track_group, None],
        retrofitted,
        picked_by,
        central_age,
        scaling,
        history.total.to_numpy() - unlinked,
        unlinked,
    )
    if population is None:
        return design
    origin = None if own_ages else typical_laid
    return replace(
        design, pipes=_pipes(design, population, group, span, origin, model, setup.last_year)
    )


def _tracks(
    pipes: pd.DataFrame, group: np.ndarray, own_ages: bool
) -> tuple[np.ndarray, pd.DataFrame]:
    """Pipes whose rates move alike over the years share a track. Each pipe's, and the tracks."""
    keys = {
        "group": group,
        "retrofitted": pipes.retrofitted.to_numpy(),
        "from_new": (pipes.retrofitted == pipes.installed).to_numpy(),
        "laid": pipes.installed.to_numpy() if own_ages else 0.0,
    }
    return _distinct(pd.DataFrame(keys))


def _typical_year_laid(
    pipes: pd.DataFrame, group: np.ndarray, years_observed: np.ndarray
) -> np.ndarray:
    km_years = years_observed * (pipes.length_km * pipes.weight).to_numpy()
    return np.bincount(group, km_years * pipes.installed) / np.bincount(group, km_years)


def _as_one_pipe_each(records: BreakRecords, groups: list[str]) -> pd.DataFrame:
    """Without an inventory a group has one age. Its length comes from each year's record."""
    first = records.cohorts.drop_duplicates("group").set_index("group").loc[groups].reset_index()
    return first.assign(start=-np.inf, end=np.inf, weight=1.0, listed=True)


def _distinct(keys: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's number among the distinct rows, and those rows."""
    number = keys.groupby(list(keys), dropna=False).ngroup().to_numpy()
    return number, keys.iloc[np.unique(number, return_index=True)[1]].reset_index(drop=True)


def _by_group(rows: pd.DataFrame, name: str, groups: list[str], years: np.ndarray) -> np.ndarray:
    table = rows.pivot(index="group", columns="year", values=name)
    return table.reindex(index=groups, columns=years).fillna(0).to_numpy(float)


def _cells(pipes: pd.DataFrame, track: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, Cells]:
    earliest, latest = years[0] - network.YOUNG_YEARS, years[-1] + 1
    start, end = (pipes[name].clip(earliest, latest).to_numpy() for name in ("start", "end"))
    installed = pipes.installed.clip(earliest, latest).to_numpy()
    span, table = _distinct(pd.DataFrame({"track": track, "laid": installed, "end": end // 1}))
    km = pipes.length_km.to_numpy()
    start, end = (
        np.bincount(span, km * x)[:, None] / np.bincount(span, km)[:, None] for x in (start, end)
    )
    exposure = np.round(breaks.in_ground(start, end, years), 9)
    young = years - table.laid.to_numpy()[:, None] < network.YOUNG_YEARS
    return span, Cells(table.track.to_numpy(), exposure, young * (exposure > 0) * 1.0)


def _count(
    population: Population, track: np.ndarray, years: np.ndarray, weight: str, shape: tuple
) -> np.ndarray:
    events, counts = population.events, np.zeros(shape)
    where = track[events.place], np.searchsorted(years, events.year)
    np.add.at(counts, where, population.pipes[weight].to_numpy(float)[events.place])
    return counts


def _conditions(
    setup: Setup, unrecorded: pd.DataFrame, groups: list[str], years: np.ndarray
) -> tuple[Conditions, Scaling]:
    records, model, hotspot = setup.records, setup.model, setup.hotspot
    rows = records.yearly[["group", "year"]]
    if model.covariates:
        rows = rows.merge(records.covariates)
    scaling = Scaling.of(model.covariates, rows[model.covariates].to_numpy(float))
    rows[model.covariates] = (rows[model.covariates] - scaling.mean) / scaling.sd
    covariates = {
        variable: _by_group(rows, name, groups, years)
        for name, variable in covariate_names(model).items()
    }
    density = np.zeros((2, len(groups), len(years)))
    for i, (name, yearly) in enumerate(records.yearly.groupby("group") if hotspot else ()):
        guessed = unrecorded[unrecorded.group == name].set_index("year").anodes
        placed = anodes.recorded(yearly.set_index("year"), hotspot), guessed
        densities = [anodes.density(some, yearly, hotspot) for some in placed]
        density[:, i, np.searchsorted(years, yearly.year)] = densities
    weights = _by_group(records.yearly.eval("weight = sqrt(breaks + 1)"), "weight", groups, years)
    return Conditions(
        covariates, density[0], density[1], weights / weights.sum(1, keepdims=True)
    ), scaling


def _pipes(
    design: NetworkArrays,
    population: Population,
    group: np.ndarray,
    span: np.ndarray,
    typical_laid: np.ndarray | None,
    model: BreakSpec,
    last_year: int,
) -> Pipes:
    pipes, events = population.pipes, population.events
    weight, listed = pipes.weight.to_numpy(), pipes.listed.to_numpy()
    count = np.bincount(events.place, minlength=len(pipes)).astype(float)
    cohort, cohorts = _distinct(pd.DataFrame({"group": group, "year": pipes.installed.to_numpy()}))
    cohort_group, cohort_year = cohorts.group.to_numpy(), cohorts.year.to_numpy()
    laid = 0 * cohort_year if typical_laid is None else cohort_year - typical_laid[cohort_group]
    terms, kind, values = features.attributes(population, group)
    area, areas = pd.factorize(pipes.neighbourhood, sort=True)
    if not model.pipe_effects:
        terms, kind, values, area, areas = [], 0 * kind, values[:1, :0], 0 * area, areas[:1]
    ln_length = np.log(pipes.length_km.to_numpy())
    traits = Traits(cohort, kind, area, ln_length, cohort_group, laid, values)

    table, batch = stock.batches(pipes[listed], last_year, model.ageing)
    batch = np.r_[batch, np.full(len(pipes) - len(batch), -1)]
    batch_group = pd.Index(design.groups).get_indexer(table.group)
    age = stock.reference_age(table, last_year)
    if typical_laid is not None:
        age = age + table.installed.to_numpy() - typical_laid[batch_group]
    each = Rows(traits, span, count, weight, listed, batch)
    young = (
        events.year - pipes.installed.to_numpy()[events.place] < network.YOUNG_YEARS
    ).to_numpy()
    return Pipes(
        population,
        each,
        *_banded(each, model.pipe_effects),
        float(weight[events.place] @ young),
        cohort_year,
        np.bincount(cohort, count * weight),
        terms,
        list(areas),
        table,
        breaks.ageing_scale(age, model.ageing) - design.central_age[batch_group],
    )


def _banded(each: Rows, pipe_effects: bool) -> tuple[Rows, float]:
    """Pipes that are alike in all but a little length, and broke as often, as one row.

    Also the variance of the lengths that this leaves out.
    """
    traits = each.traits
    keys = [
        traits.cohort,
        traits.kind,
        traits.area,
        each.span,
        each.listed,
        each.batch,
        each.breaks,
    ]
    band = np.maximum(traits.ln_length, _SHORTEST_BAND) // LENGTH_BAND * pipe_effects
    row, _ = _distinct(pd.DataFrame(dict(enumerate([*keys, band]))))
    first, weight = np.unique(row, return_index=True)[1], np.bincount(row, each.weight)
    # A row takes its band's mean length, not its own: within a band the pipes that broke are the
    # longer, and a length that depended on the breaks would inflate the exponent.
    bands = pd.DataFrame({"group": traits.cohort_group[traits.cohort], "band": band})
    alike = _distinct(bands)[0] if pipe_effects else row
    km = np.bincount(alike, each.weight * np.exp(traits.ln_length)) / np.bincount(
        alike, each.weight
    )
    relative = np.exp(traits.ln_length) / km[alike]
    variance = np.average((relative - 1) ** 2, weights=each.weight * km[alike])
    traits = traits._replace(
        cohort=traits.cohort[first],
        kind=traits.kind[first],
        area=traits.area[first],
        ln_length=np.log(km[alike[first]]),
    )
    rows = Rows(
        traits, each.span[first], each.breaks[first], weight, each.listed[first], each.batch[first]
    )
    return rows, float(variance)
