"""The network model's pointwise likelihood, replicated records and draws from its priors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.fitting.breaks import parameters
from pipefit.fitting.breaks.arrays.network import PipeArrays
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import Expectations, expectations
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.point_process import PointProcess
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.inference import variables
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.fitting.options import Options
from pipefit.fitting.results import arviz_groups
from pipefit.fitting.results.fit import GroupFit, as_dataset
from pipefit.fitting.summary import chunks

_SAVED_CELLS, _WHOLE_CELLS, _FEWEST_DRAWS = 10_000_000, 100_000_000, 200
_MOST_BREAKS = 1e12
NO_FORECAST = (
    "This scores the recorded years, in which drift can stand in for ageing, so it cannot choose "
    "a forecast. Use backtest()."
)


def pointwise(model: BreakModel, values: Values) -> np.ndarray:
    """(draw, pipe or group's year): the log-likelihood, with each pipe at its own length."""
    return PointProcess(model, values, each_pipe=True).pointwise()


def for_arviz(found: NetworkDraws, seed: int, whole: bool) -> arviz_groups.Groups:
    """An observation is a listed pipe's breaks or, with no inventory, those of a group's year."""
    model, arrays, rng = found.model, found.arrays, Options(seed=seed).rng("predictive")
    described, chains = _observations(model), found.draws.chains
    seen = arrays.rows(each_pipe=True).breaks[: len(described)]
    layout = arviz_groups.Layout.of(
        (chains, len(found.draws) // chains), np.ones(len(seen)), whole, described.index
    )
    cells = _WHOLE_CELLS if whole else _SAVED_CELLS
    affordable = max(cells // len(seen), _FEWEST_DRAWS) // chains
    layout = replace(layout, kept=min(layout.kept, affordable))
    shown = arrays.pattern_of_pipe[layout.rows] if isinstance(arrays, PipeArrays) else layout.rows

    def replicated(process: PointProcess) -> np.ndarray:
        mean, shape = (part[:, shown] for part in process.count_distribution())
        return rng.poisson(np.fmin(rng.gamma(shape, mean / shape), _MOST_BREAKS))

    with np.errstate(all="ignore"):  # A prior's far tail may be absurd.
        parts = [
            (parameters.of_groups(past), replicated(past.process))
            for past in prior_expectations(model, rng)
        ]
    groups = layout.of_records(
        "breaks",
        seen[layout.rows],
        lambda some: pointwise(model, found.values(some))[:, : len(seen)],
        lambda some: replicated(PointProcess(model, found.values(some))),
        np.vstack([counts for _, counts in parts])[None],
        described.iloc[layout.rows],
        arrays.width,
    )
    groups["log_likelihood"]["breaks"].attrs["note"] = NO_FORECAST
    groups["prior"] = _by_group(parameters.stacked([drawn for drawn, _ in parts]), arrays.groups)
    groups[arviz_groups.FREE] = free_variables(found)
    return groups if found.point else groups | _of_sampler(found)


def free_variables(found: NetworkDraws) -> xr.Dataset:
    stretches = found.model.stretches(found.values(slice(None)))
    return variables.free_variables(found.model.hierarchy, found.draws, stretches)


def _observations(model: BreakModel) -> pd.DataFrame:
    """What they can be grouped by, under their labels."""
    arrays = model.arrays
    if isinstance(arrays, PipeArrays):
        pipes = arrays.inventory.pipes
        known = pipes[["group", "installed", "length_km", "material", "diameter_mm"]]
        known = known.dropna(axis=1, how="all")
        named = arrays.inventory.extra.drop(columns=list(known), errors="ignore")
        return known.join(named).set_axis("pipe " + pipes["id"].astype("str").fillna("nan"))
    group, year = np.nonzero(arrays.recorded)
    known = {"group": np.array(arrays.groups)[group], "year": arrays.years[year]}
    return pd.DataFrame(known, arrays.group_years)


def _of_sampler(found: NetworkDraws) -> dict[str, xr.Dataset]:
    """A stated prior on n0 takes the place of the level's."""
    model, stated = found.model, found.model.setup.model.priors
    groups = arviz_groups.of_sampler(model.hierarchy, found.draws)
    if "n0" in stated:
        log_prior = groups[arviz_groups.LOG_PRIOR]
        level = log_prior["level"]
        del log_prior["level"]
        if not (prior := model.terms.parameters["n0"].given(stated)).fixed:
            parts = (found.values(some) for some in chunks(level.size, model.arrays.width))
            ln_n0 = np.vstack(
                [p["level"] + parameters.ln_n0_less_level(model, p, NUMPY) for p in parts]
            )
            log_prior["n0"] = level.copy(data=prior.log_density(ln_n0).sum(1).reshape(level.shape))
    return groups


def from_priors(setup: Setup, options: Options) -> pd.DataFrame:
    """What the priors alone expect of the recorded years."""
    model = BreakModel.of(setup)
    totals = [
        past.process.count_distribution()[0] @ past.process.rows.weight
        for past in prior_expectations(model, options.rng("priors", "breaks"))
    ]
    years, quantity = (
        len(model.arrays.years),
        "breaks a year" + " on listed pipes" * bool(setup.pipes),
    )
    seen, expected = model.arrays.listed_breaks.sum() / years, np.concatenate(totals) / years
    return arviz_groups.prior_prediction("breaks", quantity, seen, expected, options.interval)


def prior_expectations(
    model: BreakModel, rng: np.random.Generator, count: int = arviz_groups.PRIOR_DRAWS
) -> Iterator[Expectations]:
    draws, stated = model.hierarchy.draw_priors(rng, count), model.setup.model.priors
    for some in chunks(len(draws), model.arrays.width):
        values = draws.values(model.hierarchy, some)
        if "n0" in stated:
            ln_n0 = np.log(
                model.terms.parameters["n0"].given(stated).draw(rng, values["level"].shape)
            )
            values["level"] = ln_n0 - parameters.ln_n0_less_level(model, values, NUMPY)
        yield expectations(model, values)


def _by_group(drawn: Values, groups: list[str]) -> xr.Dataset:
    drawn = {name: values for name, values in drawn.items() if name != "rate"}
    return as_dataset(
        {
            group: GroupFit({name: values[None, :, i] for name, values in drawn.items()})
            for i, group in enumerate(groups)
        }
    )
