"""The network model's pointwise likelihood, replicated records and draws from its priors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaln

from pipefit.fitting.breaks import parameters
from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays, summing
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import Expectations, PipeExpectations, expectations
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.terms.follow_ups import SHARE
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.fitting.options import Options
from pipefit.fitting.results import arviz_groups
from pipefit.fitting.results.fit import GroupFit, as_dataset
from pipefit.fitting.summary import chunks
from pipefit.models import follow_ups, pipes

_SAVED_CELLS, _WHOLE_CELLS, _FEWEST_DRAWS = 10_000_000, 100_000_000, 200
_MOST_BREAKS = 1e12
NO_FORECAST = (
    "This scores the recorded years, in which drift can stand in for ageing, so it cannot choose "
    "a forecast. Use backtest()."
)


def rows(arrays: NetworkArrays) -> tuple[np.ndarray, np.ndarray]:
    """The group and weight of each pipe, or of each group's year."""
    if isinstance(arrays, PipeArrays):
        return arrays.each.traits.group, arrays.each.weight
    group = np.nonzero(arrays.km)[0]
    return group, np.ones(len(group))


def pointwise(model: BreakModel, values: Values) -> np.ndarray:
    """(draw, row): the log-likelihood of each of `rows`."""
    past, arrays = expectations(model, values), model.arrays
    log_rate, shape = past.fresh_log_rate, model.shapes(values)[:, rows(arrays)[0]]
    if isinstance(past, PipeExpectations):
        each, events = past.arrays.each, past.arrays.population.events
        count, fixed = each.breaks, model.rate.fixed(values, each.traits)
        span, year = each.span[events.place], np.searchsorted(arrays.years, events.year)
        of_events = log_rate[:, arrays.cells.span_track[span], year]
        of_events += past.when_young * arrays.cells.young[span, year]
        at_breaks = count * fixed + of_events @ summing(events.place.to_numpy(), len(count)).T
        expected = np.exp(fixed) * past.of_spans()[:, each.span]
        if added := model.follow_ups(values, past.fresh(fixed, expected), each_pipe=True):
            at_breaks += added.of_pipes()
    else:
        recorded = arrays.km > 0
        count = arrays.breaks[recorded]
        log_mean = log_rate[:, recorded] + np.log(arrays.km[recorded])
        expected, at_breaks = np.exp(log_mean), count * log_mean - gammaln(count + 1)
    some = count > 1
    at_breaks[:, some] += pipes.clustering(count[some], shape[:, some], NUMPY)
    return at_breaks - pipes.exposure(count, expected, shape, NUMPY)


def for_arviz(found: NetworkDraws, seed: int, whole: bool) -> arviz_groups.Groups:
    """An observation is a listed pipe's breaks or, with no inventory, those of a group's year."""
    model, arrays, rng = found.model, found.arrays, Options(seed=seed).rng("predictive")
    labels, seen = _observations(model)
    chains = found.draws.chains
    layout = arviz_groups.Layout.of(
        (chains, len(found.draws) // chains), np.ones(len(seen)), whole, labels
    )
    cells = _WHOLE_CELLS if whole else _SAVED_CELLS
    affordable = max(cells // len(seen), _FEWEST_DRAWS) // chains
    layout = replace(layout, kept=min(layout.kept, affordable))

    def of_rows(some: np.ndarray) -> np.ndarray:
        return pointwise(model, found.values(some))[:, : len(seen)]

    def replicated(some: np.ndarray) -> np.ndarray:
        past = expectations(model, found.values(some))
        if isinstance(past, PipeExpectations):
            each = past.arrays.each
            fixed = model.rate.fixed(past.values, each.traits.take(layout.rows))
            mean = np.exp(fixed) * past.of_spans()[:, each.span[layout.rows]]
        else:
            mean = past.breaks()[:, arrays.km > 0][:, layout.rows]
        shape = model.shapes(past.values)[:, rows(arrays)[0][layout.rows]]
        fresh = rng.poisson(np.minimum(rng.gamma(shape, mean / shape), _MOST_BREAKS))
        return follow_ups.with_followers(fresh, _follow_up_share(past), rng)

    groups = layout.of_records("breaks", seen[layout.rows], of_rows, replicated, arrays.width)
    groups["log_likelihood"]["breaks"].attrs["note"] = NO_FORECAST
    groups["prior"] = as_dataset(_parameters_from_priors(model, rng))
    return groups if found.point else groups | _of_sampler(found)


def _follow_up_share(past: Expectations) -> np.ndarray | float:
    """(draw, 1)"""
    return past.model.terms.follow_ups.drawn(past.values).get(SHARE.name, 0.0)


def _observations(model: BreakModel) -> tuple[pd.Index, np.ndarray]:
    """Their labels and their breaks."""
    arrays, records = model.arrays, model.setup.pipes
    if isinstance(arrays, PipeArrays) and records:
        labels = pd.Index("pipe " + records.attributes.pipes["id"].astype("str").fillna("nan"))
        return labels, arrays.each.breaks[: len(labels)]
    return pd.Index(arrays.group_years), arrays.breaks[arrays.recorded]


def _of_sampler(found: NetworkDraws) -> dict[str, xr.Dataset]:
    """A stated prior on n0 takes the place of the level's."""
    model, stated = found.model, found.model.setup.model.priors
    groups = arviz_groups.of_sampler(model.hierarchy, found.draws)
    if "n0" in stated:
        log_prior = groups[arviz_groups.LOG_PRIOR]
        level = log_prior["level"]
        del log_prior["level"]
        if not (prior := model.terms.level.n0.given(stated)).fixed:
            parts = (found.values(some) for some in chunks(level.size, model.arrays.width))
            ln_n0 = np.vstack(
                [p["level"] + parameters.ln_n0_less_level(model, p, NUMPY) for p in parts]
            )
            log_prior["n0"] = level.copy(data=prior.log_density(ln_n0).sum(1).reshape(level.shape))
    return groups


def from_priors(setup: Setup, options: Options) -> pd.DataFrame:
    """What the priors alone expect of the recorded years."""
    model, totals = BreakModel.of(setup), []
    for past in _prior_expectations(model, options.rng("priors", "breaks")):
        if isinstance(past, PipeExpectations):
            alike = past.arrays.banded
            fresh = past.fixed * past.of_spans()[:, alike.span]
            totals.append(fresh / (1 - _follow_up_share(past)) @ alike.weight)
        else:
            totals.append(past.breaks().sum((1, 2)))
    years, quantity = (
        len(model.arrays.years),
        "breaks a year" + " on listed pipes" * bool(setup.pipes),
    )
    seen, expected = model.arrays.listed_breaks.sum() / years, np.concatenate(totals) / years
    return arviz_groups.prior_prediction("breaks", quantity, seen, expected, options.interval)


def _prior_expectations(model: BreakModel, rng: np.random.Generator) -> Iterator[Expectations]:
    draws, stated = (
        model.hierarchy.draw_priors(rng, arviz_groups.PRIOR_DRAWS),
        model.setup.model.priors,
    )
    for some in chunks(len(draws), model.arrays.width):
        values = draws.values(model.hierarchy, some)
        if "n0" in stated:
            ln_n0 = np.log(model.terms.level.n0.given(stated).draw(rng, values["level"].shape))
            values["level"] = ln_n0 - parameters.ln_n0_less_level(model, values, NUMPY)
        yield expectations(model, values)


def _parameters_from_priors(model: BreakModel, rng: np.random.Generator) -> dict[str, GroupFit]:
    with np.errstate(over="ignore", invalid="ignore"):  # A prior's far tail may be absurd.
        parts = [parameters.of_groups(past) for past in _prior_expectations(model, rng)]
    drawn = {name: values for name, values in parameters.stacked(parts).items() if name != "rate"}
    return {
        group: GroupFit({name: values[None, :, i] for name, values in drawn.items()})
        for i, group in enumerate(model.arrays.groups)
    }
