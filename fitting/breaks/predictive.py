"""The network model's pointwise likelihood, replicated records and draws from its priors."""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from pipefit.fitting.breaks import anodes, parameters, priors
from pipefit.fitting.breaks.arrays.layout import lay_out
from pipefit.fitting.breaks.arrays.network import NetworkArrays, summing
from pipefit.fitting.breaks.estimate import NetworkDraws, listed_pipes
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.inference.hierarchy import Hierarchy, Values
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.fitting.options import Options
from pipefit.fitting.results import arviz_groups
from pipefit.fitting.results.fit import GroupFit, as_dataset
from pipefit.fitting.summary import chunks
from pipefit.models import network, pipes

_LOO_CELLS, _LOO_DRAWS = 10_000_000, (40, 1000)
_MOST_BREAKS = 1e12


def rows(design: NetworkArrays) -> tuple[np.ndarray, np.ndarray]:
    """The group and weight of each pipe, or of each group's year."""
    if design.pipes is None:
        group = np.nonzero(design.km)[0]
        return group, np.ones(len(group))
    each = design.pipes.each
    return each.traits.cohort_group[each.traits.cohort], each.weight


def pointwise(design: NetworkArrays, values: Values) -> np.ndarray:
    """(draw, row): the log-likelihood of each of `rows`."""
    past = Expectations(design, values)
    log_rate, shape = past.log_rate(), design.shapes(values)[:, rows(design)[0]]
    if design.pipes is None:
        recorded = design.km > 0
        count = design.breaks[recorded]
        log_mean = log_rate[:, recorded] + np.log(design.km[recorded])
        expected, at_breaks = np.exp(log_mean), count * log_mean - gammaln(count + 1)
    else:
        each, events = design.pipes.each, design.pipes.population.events
        count, fixed = each.breaks, network.fixed_log_rate(values, each.traits)
        span, year = each.span[events.place], np.searchsorted(design.years, events.year)
        of_events = log_rate[:, design.cells.span_track[span], year]
        of_events += values.get("newly_laid", 0.0) * design.cells.young[span, year]
        at_breaks = count * fixed + of_events @ summing(events.place.to_numpy(), len(count)).T
        expected = np.exp(fixed) * past.of_spans()[:, each.span]
    some = count > 1
    at_breaks[:, some] += pipes.clustering(count[some], shape[:, some], NUMPY)
    return at_breaks - pipes.exposure(count, expected, shape, NUMPY)


def for_arviz(estimated: NetworkDraws, seed: int) -> arviz_groups.Groups:
    """The likelihood is of the listed pipes or the groups' years; the records are yearly counts."""
    design, rng = estimated.design, Options(seed=seed).rng("predictive")
    shape = estimated.draws.chains, len(estimated.draws) // estimated.draws.chains
    listed = int(design.pipes.each.listed.sum()) if design.pipes else len(rows(design)[0])

    def of_rows(some: np.ndarray) -> np.ndarray:
        return pointwise(design, estimated.values(some))[:, :listed]

    def replicated(some: np.ndarray) -> np.ndarray:
        past = Expectations(design, estimated.values(some))
        mean = past.by_group(past.size() * np.exp(past.log_rate()))
        if design.pipes is None:
            size = design.shapes(past.values)[..., None]
            mean = rng.gamma(size, mean / size)
        return rng.poisson(np.minimum(mean[:, design.recorded], _MOST_BREAKS))

    most = int(np.clip(_LOO_CELLS // listed, *_LOO_DRAWS))
    seen = (design.to_groups @ design.listed_breaks)[design.recorded]
    groups = {
        "log_likelihood": arviz_groups.log_likelihood(
            "breaks", of_rows, np.ones(listed), shape, most
        ),
        "observed_data": arviz_groups.observed("breaks", seen),
        "posterior_predictive": arviz_groups.replicates(
            "breaks", replicated, shape, _width(design)
        ),
        "prior": as_dataset(_parameters_from_priors(estimated, rng)),
    }
    return groups | (
        {"sample_stats": estimated.draws.statistics} if estimated.draws.statistics else {}
    )


def from_priors(setup: Setup, options: Options) -> pd.DataFrame:
    """What the priors alone expect of the recorded years."""
    guess = anodes.unrecorded(setup.records, setup.hotspot, setup.model.ageing)
    design, rng = lay_out(setup, listed_pipes(setup), guess), options.rng("priors", "breaks")
    hierarchy, totals = priors.hierarchy(design, setup.model, setup.records), []
    for past in _prior_expectations(design, hierarchy, setup, rng):
        if design.pipes:
            alike = design.pipes.banded
            totals.append((past.fixed * past.of_spans()[:, alike.span]) @ alike.weight)
        else:
            totals.append((np.exp(past.log_rate()) * design.km).sum((1, 2)))
    years, quantity = len(design.years), "breaks a year" + " on listed pipes" * bool(design.pipes)
    seen, expected = design.listed_breaks.sum() / years, np.concatenate(totals) / years
    return arviz_groups.prior_prediction("breaks", quantity, seen, expected, options.interval)


def _width(design: NetworkArrays) -> int:
    return design.km.size + (len(design.pipes.banded.span) if design.pipes else 0)


def _prior_expectations(
    design: NetworkArrays, hierarchy: Hierarchy, setup: Setup, rng: np.random.Generator
) -> list[Expectations]:
    draws, expectations = hierarchy.draw_priors(rng, arviz_groups.PRIOR_DRAWS), []
    for some in chunks(len(draws), _width(design)):
        values = draws.values(hierarchy, some)
        if "n0" in setup.model.priors:
            ln_n0 = np.log(setup.model.prior("n0").draw(rng, values["level"].shape))
            values["level"] = ln_n0 - parameters.ln_n0_less_level(values, design, setup.model, np)
        expectations.append(Expectations(design, values))
    return expectations


def _parameters_from_priors(
    estimated: NetworkDraws, rng: np.random.Generator
) -> dict[str, GroupFit]:
    pasts = _prior_expectations(estimated.design, estimated.hierarchy, estimated.setup, rng)
    with np.errstate(over="ignore", invalid="ignore"):  # A prior's far tail may be absurd.
        parts = [parameters.of_groups(past, estimated.setup.model) for past in pasts]
    drawn = {name: np.vstack([part[name] for part in parts]) for name in parts[0] if name != "rate"}
    return {
        group: GroupFit({name: values[None, :, i] for name, values in drawn.items()})
        for i, group in enumerate(estimated.design.groups)
    }
