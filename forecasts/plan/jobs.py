"""The first years' work as jobs: nearby pipes bundled, priced and ranked on today's belief."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.fitting.core.summary import bounds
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
_COLUMNS = ["job", "year", "place", "pipes", "length_km", "cost", "setup_cost", "forced"]


@dataclass(frozen=True)
class JobList:
    pipes: pd.DataFrame
    """job, year, asset, place, length_km, cost and forced, for each pipe in a job."""
    setup_cost: float

    @classmethod
    def of(cls, world: World, scenario: PlanScenario, spec: Jobs, sites: Sites) -> "JobList":
        limits = scenario.by_year(world.years, world.network_km[0])[: spec.years]
        pipes = _candidates(world, scenario, limits, _CANDIDATES if spec.setup_cost else 1.0)
        pipes = pipes.join(sites(pipes.asset.to_numpy()).set_index(pipes.index))
        overhead = spec.setup_cost * scenario.in_money
        pipes["bundle"] = _bundles(pipes, limits.max() - overhead)
        bundles = pipes.groupby("bundle").agg(
            **{name: (name, "sum") for name in ("size", "cost", "value")},
            due=("due", "min"),
            forced=("forced", "any"),
            score=("score", "max"),
        )
        if scenario.order != "oldest":
            bundles["score"] = bundles.value / (bundles.cost + spec.setup_cost)
        waiting = bundles.sort_values(["forced", "score"], ascending=False, kind="stable")
        steps: dict[int, int] = {}
        for step, limit in enumerate(limits):
            ready = waiting[waiting.due <= step]
            taken = ready.index[choosing.in_turn(ready["size"].to_numpy() + overhead, limit)]
            steps, waiting = steps | dict.fromkeys(taken, step), waiting.drop(taken)
        pipes = pipes[pipes.bundle.isin(steps)]
        pipes["job"] = pipes.bundle.map({bundle: n for n, bundle in enumerate(steps, 1)}).astype(
            int
        )
        pipes["year"] = world.years[0] + pipes.bundle.map(steps).astype(int)
        columns = ["job", "year", "asset", "place", "length_km", "cost", "forced"]
        return cls(pipes.sort_values("job", kind="stable")[columns], spec.setup_cost)

    @property
    def setup_per_km(self) -> float:
        return self.setup_cost * self.pipes.job.nunique() / max(self.pipes.length_km.sum(), 1e-9)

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
    world: World, scenario: PlanScenario, limits: np.ndarray, reach: float
) -> pd.DataFrame:
    """The pipes that the scenario's order puts first, best first, each `due` from some step."""
    prices = PipePrices.of(world, world.central_prices)
    policy = Policy(world, prices, Anodes(world, world.outlook.paths, scenario))
    scores = np.vstack([policy.to_replace(scenario.order, step) for step in range(len(limits))])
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
    pipes = pipes[(pipes.score > 0) & (pipes["size"] <= limits.max())]
    pipes = pipes.sort_values(["due", "score"], ascending=[True, False], kind="stable")
    return pipes[pipes["size"].cumsum() - pipes["size"] < reach * limits.sum()]


def _bundles(pipes: pd.DataFrame, largest: float) -> np.ndarray:
    """Each site's pipes, split where one job would not fit in a year."""
    bundle, open_at, count = np.zeros(len(pipes), int), dict[object, tuple[int, float]](), 0
    for i, (site, size) in enumerate(zip(pipes.site, pipes["size"], strict=True)):
        if site not in open_at or open_at[site][1] + size > largest:
            open_at[site], count = (count, 0.0), count + 1
        bundle[i] = open_at[site][0]
        open_at[site] = open_at[site][0], open_at[site][1] + size
    return bundle
