"""The network model's pointwise likelihood, replicated records and draws from its priors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import gammaln

from pipefit.fitting.breaks import parameters
from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays, summing
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import Expectations, PipeExpectations, expectations
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.fitting.options import Options
from pipefit.fitting.results import arviz_groups
from pipefit.fitting.results.fit import GroupFit, as_dataset
from pipefit.fitting.summary import chunks
from pipefit.models import pipes

_LOO_CELLS, _LOO_DRAWS = 10_000_000, (40, 1000)
_MOST_BREAKS = 1e12


def rows(arrays: NetworkArrays) -> tuple[np.ndarray, np.ndarray]:
    """The group and weight of each pipe, or of each group's year."""
    if isinstance(arrays, PipeArrays):
        return arrays.each.traits.group, arrays.each.weight
    group = np.nonzero(arrays.km)[0]
    return group, np.ones(len(group))


def pointwise(model: BreakModel, values: Values) -> np.ndarray:
    """(draw, row): the log-likelihood of each of `rows`."""
    past, arrays = expectations(model, values), model.arrays
    log_rate, shape = past.log_rate(), model.shapes(values)[:, rows(arrays)[0]]
    if isinstance(past, PipeExpectations):
        each, events = past.arrays.each, past.arrays.population.events
        count, fixed = each.breaks, model.rate.fixed(values, each.traits)
        span, year = each.span[events.place], np.searchsorted(arrays.years, events.year)
        of_events = log_rate[:, arrays.cells.span_track[span], year]
        of_events += past.when_young * arrays.cells.young[span, year]
        at_breaks = count * fixed + of_events @ summing(events.place.to_numpy(), len(count)).T
        expected = np.exp(fixed) * past.of_spans()[:, each.span]
    else:
        recorded = arrays.km > 0
        count = arrays.breaks[recorded]
        log_mean = log_rate[:, recorded] + np.log(arrays.km[recorded])
        expected, at_breaks = np.exp(log_mean), count * log_mean - gammaln(count + 1)
    some = count > 1
    at_breaks[:, some] += pipes.clustering(count[some], shape[:, some], NUMPY)
    return at_breaks - pipes.exposure(count, expected, shape, NUMPY)


def for_arviz(found: NetworkDraws, seed: int) -> arviz_groups.Groups:
    """The likelihood is of the listed pipes or the groups' years; the records are yearly counts."""
    model, arrays, rng = found.model, found.arrays, Options(seed=seed).rng("predictive")
    shape = found.draws.chains, len(found.draws) // found.draws.chains
    listed = (
        int(arrays.each.listed.sum()) if isinstance(arrays, PipeArrays) else len(rows(arrays)[0])
    )

    def of_rows(some: np.ndarray) -> np.ndarray:
        return pointwise(model, found.values(some))[:, :listed]

    def replicated(some: np.ndarray) -> np.ndarray:
        past = expectations(model, found.values(some))
        mean = past.breaks()
        if not isinstance(arrays, PipeArrays):
            size = model.shapes(past.values)[..., None]
            mean = rng.gamma(size, mean / size)
        return rng.poisson(np.minimum(mean[:, arrays.recorded], _MOST_BREAKS))

    most = int(np.clip(_LOO_CELLS // listed, *_LOO_DRAWS))
    seen = (arrays.to_groups @ arrays.listed_breaks)[arrays.recorded]
    groups = {
        "log_likelihood": arviz_groups.log_likelihood(
            "breaks", of_rows, np.ones(listed), shape, most
        ),
        "observed_data": arviz_groups.observed("breaks", seen),
        "posterior_predictive": arviz_groups.replicates("breaks", replicated, shape, arrays.width),
        "prior": as_dataset(_parameters_from_priors(model, rng)),
    }
    return groups | ({"sample_stats": found.draws.statistics} if found.draws.statistics else {})


def from_priors(setup: Setup, options: Options) -> pd.DataFrame:
    """What the priors alone expect of the recorded years."""
    model, totals = BreakModel.of(setup), []
    for past in _prior_expectations(model, options.rng("priors", "breaks")):
        if isinstance(past, PipeExpectations):
            alike = past.arrays.banded
            totals.append((past.fixed * past.of_spans()[:, alike.span]) @ alike.weight)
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
    drawn = {name: np.vstack([part[name] for part in parts]) for name in parts[0] if name != "rate"}
    return {
        group: GroupFit({name: values[None, :, i] for name, values in drawn.items()})
        for i, group in enumerate(model.arrays.groups)
    }
