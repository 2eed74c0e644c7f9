"""The first years' work as jobs: nearby pipes bundled, priced and ranked on today's belief."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.fitting.summary import bounds
from pipefit.forecasts.plan import choosing
from pipefit.forecasts.plan.anodes import Anodes
from pipefit.forecasts.plan.policy import Policy
from pipefit.forecasts.plan.prices import PipePrices
from pipefit.forecasts.plan.spec import Jobs, PlanScenario
from pipefit.forecasts.plan.world import World

Sites = Callable[[np.ndarray], pd.DataFrame]
"""For some assets, the `site` that each shares with those near it, and that site's `place` name."""
_CANDIDATES = 1.5
"""Times the years' limit. A set-up cost drops lone pipes, and the next best take their place."""
_ROUNDS = 3
_COLUMNS = ["job", "year", "place", "pipes", "length_km", "cost", "setup_cost", "forced"]


@dataclass(frozen=True)
class Bundler:
    """Makes any scenario's work into jobs."""

    world: World
    spec: Jobs
    sites: Sites

    def jobs(self, scenario: PlanScenario) -> "JobList":
        limits = self._limits(scenario)[: self.spec.years]
        return self._listed(scenario, limits, self.setup_per_km(scenario))

    def setup_per_km(self, scenario: PlanScenario) -> float:
        """The set-up costs of a scenario's first funded years, over the km of those years' jobs."""
        limits, setup_cost = self._limits(scenario), self.spec.setup_cost
        if not (setup_cost and scenario.replaces and limits.any()):
            return 0.0
        limits = np.trim_zeros(limits, "f")[: self.spec.years]
        per_km = 0.0
        # Under `economic` the set-up cost decides which pipes pay, and so how large the jobs are.
        for _ in range(_ROUNDS if scenario.order == "economic" else 1):
            pipes = self._listed(scenario, limits, per_km).pipes
            if pipes.empty:
                return per_km or setup_cost / self.world.assets.km.mean()
            per_km = setup_cost * pipes.job.nunique() / pipes.length_km.sum()
        return per_km

    def _limits(self, scenario: PlanScenario) -> np.ndarray:
        return scenario.by_year(self.world.years, self.world.network_km[0])

    def _listed(self, scenario: PlanScenario, limits: np.ndarray, setup_per_km: float) -> "JobList":
        """Each year in turn bundles the best pipes that are left, and takes the best bundles."""
        waiting, years, count = _candidates(self.world, scenario, len(limits), setup_per_km), [], 0
        overhead = self.spec.setup_cost * scenario.in_money
        reach = _CANDIDATES if self.spec.setup_cost else 1.0
        for step, limit in enumerate(limits):
            pool = waiting[(waiting.due <= step) & (waiting["size"] + overhead <= limit)]
            ahead_of_it = pool["size"].cumsum() - pool["size"]
            pool = pool[ahead_of_it < max(reach * limits[step:].sum(), 2 * limit)]
            pool = pool.join(self.sites(pool.asset.to_numpy()).set_index(pool.index))
            pool["bundle"] = _bundles(pool, limit - overhead)
            sizes = self._in_order(pool, scenario)
            taken = sizes.index[choosing.in_turn(sizes.to_numpy() + overhead, limit)]
            pool = pool[pool.bundle.isin(taken)]
            job = count + 1 + taken.get_indexer(pool.bundle)
            years.append(pool.assign(job=job, year=self.world.years[step]))
            waiting, count = waiting.drop(pool.index), count + len(taken)
        columns = ["job", "year", "asset", "place", "length_km", "cost", "forced"]
        pipes = pd.concat(years).sort_values("job", kind="stable")[columns]
        return JobList(pipes, self.spec.setup_cost)

    def _in_order(self, pool: pd.DataFrame, scenario: PlanScenario) -> pd.Series:
        """Each bundle's size, best first."""
        bundles = pool.groupby("bundle").agg(
            **{name: (name, "sum") for name in ("size", "cost", "value")},
            forced=("forced", "any"),
            score=("score", "max"),
        )
        if scenario.order != "oldest":
            bundles["score"] = bundles.value / (bundles.cost + self.spec.setup_cost)
        return bundles.sort_values(["forced", "score"], ascending=False, kind="stable")["size"]


@dataclass(frozen=True)
class JobList:
    pipes: pd.DataFrame
    """job, year, asset, place, length_km, cost and forced, for each pipe in a job."""
    setup_cost: float

    def table(self, world: World) -> pd.DataFrame:
        jobs = self.pipes.groupby("job", as_index=False).agg(
            year=("year", "first"),
            place=("place", "first"),
            pipes=("asset", "size"),
            length_km=("length_km", "sum"),
            cost=("cost", "sum"),
            forced=("forced", "any"),
        )
        jobs = jobs.assign(cost=jobs.cost + self.setup_cost, setup_cost=self.setup_cost)[_COLUMNS]
        outcomes = [self._outcome(world, future) for future in range(world.futures)]
        avoided, saving = np.moveaxis(np.reshape(outcomes, (world.futures, 2, len(jobs))), 1, 0)
        lower, upper = bounds(avoided, world.options.interval)
        return jobs.assign(
            breaks_avoided=np.clip(avoided.mean(0), lower, upper),
            lower=lower,
            upper=upper,
            p_pays=(saving > 0).mean(0),
        )

    def _outcome(self, world: World, future: int) -> tuple[np.ndarray, np.ndarray]:
        """Each job's expected breaks avoided, and its saving over waiting until the plan ends."""
        asset, job = self.pipes.asset.to_numpy(), self.pipes.job.to_numpy() - 1
        assets, paths, work = world.assets, world.paths, world.work.iloc[asset]
        step, group = (self.pipes.year - world.years[0]).to_numpy(), assets.group[asset]
        age = np.arange(len(world.years)) - step[:, None]
        share = assets.hidden_shares(future, world.rng(future))[asset, None]
        old = share * paths.batch[future, assets.batch[asset]] * paths.conditions[future, group]
        new = paths.new[future, 0, np.maximum(age, 0)] * paths.new_conditions[future]
        km = assets.km[asset]
        avoided = (old * paths.as_planned[future, group] - km[:, None] * new) * (age >= 0)

        def price(name: str) -> np.ndarray:
            return world.prices[name][future, group] * work[name].to_numpy()

        discount = world.discount[future]
        sooner = discount[step] - discount[-1]
        repairs = (price("repair") + price("outage")) * (avoided @ discount[:-1])
        due = km * price("replacement_per_km") + self.setup_cost / np.bincount(job)[job]
        return np.bincount(job, avoided.sum(1)), np.bincount(job, repairs - due * sooner)


def _candidates(
    world: World, scenario: PlanScenario, steps: int, setup_per_km: float
) -> pd.DataFrame:
    """The pipes that the scenario wants, best first, each `due` from some step."""
    prices, loaded = (PipePrices.of(world, world.central_prices, s) for s in (0, setup_per_km))
    anodes = Anodes(world, world.outlook.paths, scenario)
    policy = Policy(world, loaded if scenario.order == "economic" else prices, anodes)
    scores = np.vstack([policy.to_replace(scenario.order, step) for step in range(steps)])
    due = (scores > 0).argmax(0)
    cost = (prices.replacement + prices.protecting_new * scenario.protect_new)[0]
    ahead = policy.belief.breaks(policy.of_kind(world.outlook.ahead, 0))[0]
    pipes = pd.DataFrame(
        {
            "asset": np.arange(len(due)),
            "due": due,
            "score": scores[due, np.arange(len(due))],
            "length_km": world.assets.km,
            "cost": cost,
            "size": cost if scenario.in_money else world.assets.km,
            "value": ahead * prices.worth[0] * prices.replacement[0],
            "forced": world.work.forced.to_numpy(),
        }
    )
    return pipes[pipes.score > 0].sort_values(
        ["due", "score"], ascending=[True, False], kind="stable"
    )


def _bundles(pipes: pd.DataFrame, largest: float) -> np.ndarray:
    """Each site's pipes, split where one job would not fit in a year."""
    bundle, open_at, count = np.zeros(len(pipes), int), dict[object, tuple[int, float]](), 0
    for i, (site, size) in enumerate(zip(pipes.site, pipes["size"], strict=True)):
        if site not in open_at or open_at[site][1] + size > largest:
            open_at[site], count = (count, 0.0), count + 1
        bundle[i] = open_at[site][0]
        open_at[site] = open_at[site][0], open_at[site][1] + size
    return bundle
