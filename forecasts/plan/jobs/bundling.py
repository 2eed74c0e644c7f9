"""A policy's first years as jobs: nearby pipes are bundled, and the greedy knapsack picks bundles.

    a job's merit = Σ value of the breaks avoided / (Σ price + the set-up cost)

Values are those expected today, at central prices.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipefit.forecasts.knapsack import TOLERANCE, greedy_fill
from pipefit.forecasts.plan.jobs.sites import Sites
from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation.cells import EveryPipe
from pipefit.forecasts.plan.simulation.policy import FirstJobs, Policy
from pipefit.forecasts.plan.simulation.prices import PipePrices
from pipefit.forecasts.plan.simulation.priorities import Priorities
from pipefit.forecasts.plan.spec import Jobs, PlanScenario

COMMITTED, REQUIRED, ROAD_WORKS = "committed", "required", "road works"
GAP, LENGTHENING = "fills a gap", "makes up the length"
_CANDIDATES = 1.5
"""Times the years' limit. A set-up cost drops lone pipes, and the next best take their place."""
_ROUNDS = 3


class _Year(NamedTuple):
    """Every asset as one year sees it."""

    step: int
    score: np.ndarray
    benefit: np.ndarray
    value: np.ndarray
    cost: np.ndarray
    size: np.ndarray
    """What it takes of the limit: its cost, or its km."""
    free: np.ndarray
    overhead: float
    """What a job's set-up takes of the limit."""


@dataclass(frozen=True)
class Bundler:
    problem: Problem
    spec: Jobs
    sites: Sites
    _setups: dict[str, float] = field(default_factory=dict)

    def pipes(self, policy: Policy) -> pd.DataFrame:
        """job, step, asset, cost (with no set-up) and reason, for each pipe in a job."""
        years = 0 if policy.scenario.is_no_renewal else self.spec.years
        limits, setup_per_km = self._limits(policy)[:years], self.setup_per_km(policy)
        return self._listed(policy.scenario, limits, setup_per_km, committed=True)

    def first_jobs(self, policy: Policy) -> FirstJobs:
        pipes = self.pipes(policy)
        asset, job = pipes.asset.to_numpy(), pipes.job.to_numpy()
        km = self.problem.assets.km[asset]
        setup = self.spec.setup_cost * km / np.bincount(job, km)[job]
        years = min(self.spec.years, len(self.problem.plan_years))
        return FirstJobs(years, asset, pipes.step.to_numpy(), setup, self.setup_per_km(policy))

    def _limits(self, policy: Policy) -> np.ndarray:
        limits = self.problem.limits(policy.scenario, policy.wait)
        return limits if policy.scenario.replaces else np.zeros(len(limits))

    def setup_per_km(self, policy: Policy) -> float:
        """The set-up costs of the first funded years, over the km of those years' jobs."""
        setup_cost, key = self.spec.setup_cost, replace(policy, wait=0, reviews=()).key
        if not setup_cost or key in self._setups:
            return self._setups.get(key, 0.0)
        limits = np.trim_zeros(self._limits(replace(policy, wait=0)), "f")[: self.spec.years]
        per_km, km = 0.0, self.problem.assets.km
        # Under `economic` the set-up cost decides which pipes pay, and so how large the jobs are.
        for _ in range(_ROUNDS if policy.scenario.order == "economic" else 1):
            pipes = self._listed(policy.scenario, limits, per_km, committed=False)
            if pipes.empty:
                break
            per_km = setup_cost * pipes.job.max() / km[pipes.asset].sum()
        return self._setups.setdefault(key, per_km or setup_cost / km.mean())

    def _listed(
        self, scenario: PlanScenario, limits: np.ndarray, setup_per_km: float, committed: bool
    ) -> pd.DataFrame:
        """Each year in turn bundles the best pipes that are left, and takes the best bundles."""
        problem, every = self.problem, EveryPipe(self.problem.assets)
        bare = PipePrices.central(problem)
        priorities = Priorities.of_today(problem, scenario, setup_per_km)
        waiting, count = np.ones(len(problem.assets), bool), 0
        years = [_in_jobs(np.zeros(0, int), np.zeros(0, int), "").assign(step=0, cost=0.0)]
        for number, limit in enumerate(limits):
            step = problem.first + number
            cost = bare.renewal(every, step, scenario.protect_new)[0]
            setup = self.spec.setup_cost * bare.escalated("replacement", step)
            year = _Year(
                step,
                priorities.to_replace(scenario.order, every, step)[0],
                priorities.benefit(every, step)[0],
                priorities.avoided(every, step)[0] * (bare.tariff.worth_per_km * every.km),
                cost,
                cost if scenario.in_money else every.km,
                waiting & priorities.is_eligible(every, step),
                setup if scenario.in_money else 0.0,
            )
            promised = self._committed(step if committed else -1)
            limit -= year.size[promised.asset].sum() + year.overhead * promised.job.nunique()
            chosen = self._chosen(year, scenario, limit, limits[number + 1 :].sum())
            for jobs in (promised, chosen):
                numbers = count + 1 + jobs.job
                years.append(jobs.assign(job=numbers, step=step, cost=cost[jobs.asset]))
                waiting[jobs.asset], count = False, count + jobs.job.nunique()
        return pd.concat(years, ignore_index=True)

    def _committed(self, step: int) -> pd.DataFrame:
        """A job for each site of a commitment. With no rule for sites, it is one job."""
        promised = self.problem.commitments.committed
        promised = promised[promised.step == step]
        pipes = promised.asset.to_numpy()
        site = self.sites.of(pipes) if self.sites.bundles_pipes else 0
        job = promised.assign(site=site).groupby(["name", "site"]).ngroup().to_numpy()
        return _in_jobs(pipes, job, COMMITTED)

    def _chosen(
        self, year: _Year, scenario: PlanScenario, limit: float, later: float
    ) -> pd.DataFrame:
        """Pipes that `later` years' limits would reach join this year's jobs at their sites."""
        spec, problem, km = self.spec, self.problem, self.problem.assets.km
        largest, is_forced = limit - year.overhead, problem.work.forced.to_numpy()
        least_km = spec.least_length_m / 1000 / (1 + TOLERANCE)
        fits = year.free & (year.size <= largest * (1 + TOLERANCE))
        if not self.sites.bundles_pipes:
            fits &= (km >= least_km) | is_forced
        pool = np.flatnonzero(fits & (year.score > 0))
        pool = pool[np.argsort(-year.score[pool], kind="stable")]
        reach = (_CANDIDATES if spec.setup_cost else 1.0) * (3 if spec.least_length_m else 1)
        size_before = year.size[pool].cumsum() - year.size[pool]
        pool = pool[size_before < max(reach * (limit + later), 2 * limit)]
        pipes, reason = self._with_neighbours(pool, year, fits)
        bundle = _bundles(self.sites.of(pipes), year.size[pipes], largest)

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(bundle, values[pipes])

        merit = total(year.value) / np.maximum(total(year.cost) + spec.setup_cost, 1e-9)
        if scenario.order == "oldest":
            merit = pd.Series(year.score[pipes]).groupby(bundle).max().to_numpy()
        has_forced = total(is_forced) > 0
        order = np.lexsort((-merit, ~has_forced))
        order = order[(has_forced | (total(km) >= least_km))[order]]
        taken = order[greedy_fill(total(year.size)[order] + year.overhead, limit)]
        job = pd.Index(taken).get_indexer(bundle)
        reason[reason == ""] = scenario.order
        reason[np.isin(pipes, problem.commitments.under_road_works(year.step))] = ROAD_WORKS
        reason[is_forced[pipes]] = REQUIRED
        return _in_jobs(pipes[job >= 0], job[job >= 0], reason[job >= 0])

    def _with_neighbours(
        self, pool: np.ndarray, year: _Year, free: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """With the pipes that fill gaps or make up a length, and which of those each is."""
        spec, problem, gaps, more = self.spec, self.problem, pool[:0], pool[:0]
        free = free.copy()
        free[pool] = False
        if len(pool) and spec.setup_cost and spec.fill_gaps:
            setup = spec.setup_cost * problem.escalated("replacement", problem.years[year.step])
            gaps = self.sites.gaps(pool, free, year.cost, float(setup), problem.assets.group)
            free[gaps] = False
        if len(pool) and spec.least_length_m:
            least_km, so_far = spec.least_length_m / 1000, np.r_[pool, gaps]
            more = self.sites.lengthening(so_far, free, problem.assets.km, least_km, year.benefit)
        reasons = np.array(["", GAP, LENGTHENING], object)
        return np.r_[pool, gaps, more], np.repeat(reasons, [len(pool), len(gaps), len(more)])


def _in_jobs(pipes: np.ndarray, job: np.ndarray, reason: np.ndarray | str) -> pd.DataFrame:
    order = np.argsort(job, kind="stable")
    reason = reason if isinstance(reason, str) else reason[order]
    return pd.DataFrame({"job": job[order], "asset": pipes[order], "reason": reason})


def _bundles(site: np.ndarray, size: np.ndarray, largest: float) -> np.ndarray:
    """Each site's pipes, split by next-fit bin packing where they would not fit in a year."""
    bundle, count, filled = site.copy(), len(site), dict[int, tuple[int, float]]()
    for i in np.flatnonzero((np.bincount(site, size) > largest)[site]):
        number, so_far = filled.get(site[i], (site[i], 0.0))
        if so_far + size[i] > largest:
            number, so_far, count = count, 0.0, count + 1
        bundle[i], filled[site[i]] = number, (number, so_far + size[i])
    return pd.factorize(bundle)[0]
