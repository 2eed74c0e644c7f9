"""The list of jobs: where each is, what it replaces and why, and what it is expected to avoid."""

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.streets import commonest
from pipefit.fitting.memory import Arrays
from pipefit.fitting.summary import bounds
from pipefit.forecasts.breaks.pricing import VARYING
from pipefit.forecasts.plan.jobs import bundling
from pipefit.forecasts.plan.problem import Problem

_WHY = {
    "benefit": "Among the most breaks avoided for the money",
    "oldest": "Among the oldest pipe",
    "economic": "Its breaks cost more than replacing it",
    bundling.ROAD_WORKS: "Cheaper with that year's road works",
    bundling.REQUIRED: "Required, whatever its breaks",
    bundling.COMMITTED: "Already committed",
}
"""A job takes the last of these that any of its pipes has."""


def tables(
    problem: Problem, listed: pd.DataFrame, known: pd.DataFrame, setup_cost: float, avoided: Arrays
) -> dict[str, pd.DataFrame]:
    """`listed` is as `Bundler.pipes` gives it.

    `known` has each asset's street, block, material, diameter_mm and past_breaks. `avoided` is
    from `outcomes`.
    """
    assets = problem.assets.pipes.iloc[listed.asset].reset_index(drop=True)
    pipes = pd.concat([listed, known.iloc[listed.asset].reset_index(drop=True)], axis=1).assign(
        year=problem.years[listed.step],
        **assets[["id", "group", "length_km", "installed"]],
        forced=problem.work.forced.to_numpy()[listed.asset],
    )
    by_job = pipes.groupby("job")

    def mostly(name: str) -> pd.Series:
        return commonest(pipes[name], pipes.job, pipes.length_km)

    jobs = by_job.agg(
        year=("year", "first"),
        pipes=("asset", "size"),
        length_km=("length_km", "sum"),
        cost=("cost", "sum"),
    )
    jobs.insert(1, "place", _places(pipes, mostly("street"), mostly("block")))
    jobs["setup_cost"] = setup_cost * problem.escalated("replacement", jobs.year)
    jobs["cost"] += jobs.setup_cost
    laid = (pipes.installed * pipes.length_km).groupby(pipes.job).sum() / jobs.length_km
    jobs = jobs.assign(
        forced=by_job.forced.any(),
        **avoided,
        cost_nominal=jobs.cost * problem.inflated(jobs.year),
        material=mostly("material"),
        diameter_mm=mostly("diameter_mm"),
        age=(jobs.year - laid).round().astype("Int64"),
        past_breaks=by_job.past_breaks.sum(min_count=1).astype("Int64"),
        reason=_reasons(problem, pipes),
    )
    columns = ["job", "year", "id", "group", "length_km", "cost", "forced", "reason"]
    return {"jobs": jobs.reset_index(), "job_pipes": pipes[columns]}


def _places(pipes: pd.DataFrame, street: pd.Series, block: pd.Series) -> pd.Series:
    """The street, with the block if that says more. Failing both, a pipe's id."""
    ids = pipes.groupby("job").id
    street, block = (names.reindex(ids.size().index).astype("str") for names in (street, block))
    pipe = ("pipe " + ids.first()).mask(ids.size() > 1, "around pipe " + ids.first())
    is_in_block = [str(s) in str(b).split("/") for s, b in zip(street, block, strict=True)]
    both = street.where(block.isna(), street + " (" + block + ")")
    return both.mask(np.array(is_in_block, bool), block).fillna(block).fillna(pipe)


def _reasons(problem: Problem, pipes: pd.DataFrame) -> pd.Series:
    rank = pipes.reason.map({reason: i for i, reason in enumerate(_WHY)}).fillna(0).astype(int)
    why = rank.groupby(pipes.job).max().map(dict(enumerate(_WHY.values()))).astype("str")
    named = pipes.asset.map(problem.commitments.committed.set_index("asset").name).astype("str")
    name = named.fillna("").groupby(pipes.job).first()
    return why.mask(name != "", why + ": " + name)


def outcomes(problem: Problem, pipes: pd.DataFrame, setup_cost: float) -> Arrays:
    """Each job's expected breaks avoided, and its chance of a saving over waiting to the end."""
    assets, paths, first = problem.assets, problem.paths, problem.first
    asset, job, step = pipes.asset.to_numpy(), pipes.job.to_numpy() - 1, pipes.step.to_numpy()
    group, km, years = assets.group[asset], assets.km[asset], problem.plan_years
    age = np.arange(first, len(problem.years)) - step[:, None]
    factors = {name: problem.work[name].to_numpy()[asset] for name in VARYING}
    left = np.ones(len(asset))
    for its_step in np.unique(step):
        left[step == its_step] = problem.commitments.price_left(its_step)[asset[step == its_step]]
    setup = setup_cost / np.bincount(job)[job]
    escalated = problem.escalated("replacement", np.r_[years, years[-1] + 1])
    avoided, saving = np.zeros((2, problem.replicates, pipes.job.nunique()))
    for row in range(problem.replicates if len(asset) else 0):  # One row for each replicate.
        price = {name: problem.prices[name][row, group] * factors[name] for name in factors}
        share = assets.latent_shares(row, problem.options)[asset, None]
        of_group = (paths.conditions[row] * paths.as_planned[row])[group, first:]
        old = share * paths.batch[row, assets.batch[asset], first:] * of_group
        new = paths.new[row, 0, np.maximum(age, 0)] * paths.new_conditions[row, first:]
        fewer, discount = (old - km[:, None] * new) * (age >= 0), problem.discount[row]
        repairs = sum(
            price[name] * (fewer @ (discount[:-1] * problem.escalated(name, years)))
            for name in ("repair", "outage")
        )
        whole, present = km * price["replacement_per_km"], discount * escalated
        sooner = (whole * left + setup) * present[step - first] - (whole + setup) * present[-1]
        avoided[row] = np.bincount(job, fewer.sum(1))
        saving[row] = np.bincount(job, repairs - sooner)
    lower, upper = bounds(avoided, problem.options.interval)
    mean = np.clip(avoided.mean(0), lower, upper)
    return {"breaks_avoided": mean, "lower": lower, "upper": upper, "p_pays": (saving > 0).mean(0)}
