"""The decision problem that all policies share: the pipes, the prices and the simulated rates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.terms.anodes import Programme
from pipefit.fitting.breaks.terms.hotspot import HotspotAnodes
from pipefit.fitting.inference.priors import central
from pipefit.fitting.options import Options
from pipefit.forecasts.breaks.futures import Future
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.costs import Costs, Prices
from pipefit.forecasts.plan import paths
from pipefit.forecasts.plan.assets import Assets
from pipefit.forecasts.plan.commitments import Commitments
from pipefit.forecasts.plan.paths import Kinds, Paths
from pipefit.forecasts.plan.spec import Pace


@dataclass(frozen=True)
class Baseline:
    """The forecast of all groups together, (draw, year), in every one of its replicates."""

    expected: np.ndarray
    counts: np.ndarray
    year_effect: np.ndarray
    """The year's rate over the underlying one."""
    rows: np.ndarray
    """The replicates that the plan simulates: a systematic sample, in order of total breaks."""

    @classmethod
    def of(cls, groups: Sequence[Group], years: np.ndarray, size: int, o: Options) -> "Baseline":
        expected, counts, realised, underlying = np.zeros((4, groups[0].size, len(years)))
        for future in (Future(group, years, o) for group in groups):
            mean, drawn = future.simulate()
            expected, counts = expected + mean, counts + drawn
            realised += mean * future.year_effect
            underlying += mean * future.weather.mean(0) / np.maximum(future.weather, 1e-300)
        order = np.argsort(realised.sum(1), kind="stable")
        size = min(size, len(order))
        rows = order[(2 * np.arange(size) + 1) * len(order) // (2 * size)]
        return cls(expected, counts, realised / np.maximum(underlying, 1e-300), rows)

    def from_step(self, first: int) -> "Baseline":
        later = np.s_[:, first:]
        return Baseline(
            self.expected[later], self.counts[later], self.year_effect[later], self.rows
        )


@dataclass(frozen=True)
class ExpectedRates:
    """What the utility expects, (step, kind), before it has seen any of the plan's years."""

    paths: Paths
    this_year: np.ndarray
    year_to_come: np.ndarray
    """The mean of this year's rate and the next's, discounted, as life-cycle costs take it."""
    ahead: np.ndarray
    """The sum over the forecast's horizon."""

    @classmethod
    def of(cls, paths: Paths, kinds: Kinds, horizon: int, discount_rate: float) -> Self:
        steps = kinds.steps
        rates = np.vstack([paths.by_kind(kinds, step) for step in range(steps + horizon)])
        to_come = (rates[:steps] + rates[1 : steps + 1] * np.exp(-discount_rate)) / 2
        ahead = np.array([rates[step : step + horizon].sum(0) for step in range(steps)])
        return cls(paths, rates[:steps], to_come.astype(np.float32), ahead)


@dataclass(frozen=True, kw_only=True)
class Problem:
    assets: Assets
    work: pd.DataFrame
    """For each asset: the factors on its group's `repair`, `outage` and `replacement_per_km`; its
    `consequence` and `job_km`, by which it is ranked; whether it is `forced` or `excluded`; and
    its `district`, a number by which spending is added up."""
    years: np.ndarray
    """From the end of the records to the end of the plan."""
    first: int
    """The step of the plan's first year. Those before it are simulated with no work."""
    committed: pd.DataFrame
    road_works: pd.DataFrame
    """These two are as `planned_works` reads them."""
    kinds: Kinds
    paths: Paths
    expected: ExpectedRates
    costs: Costs
    prices: dict[str, np.ndarray]
    """(replicate, group) for each field of `Prices`."""
    central_prices: dict[str, np.ndarray]
    """The same for one replicate, with every price at its central value."""
    groups: pd.DataFrame
    """name, can_retrofit, can_hotspot, anode_share, and whether anodes are `running`."""
    length_km: np.ndarray
    """(group, year)"""
    hotspot: Programme
    half_life_years: float
    dispersion: float
    """The variance of a pipe's count over its mean, which self-excitation raises above 1."""
    learns: bool
    """False for exact stated values, which no record would change."""
    options: Options

    @classmethod
    def of(
        cls,
        groups: Sequence[Group],
        *,
        newest: Future,
        assets: Assets,
        work: pd.DataFrame,
        costs: Costs,
        half_life_years: float,
        rows: np.ndarray,
        horizon: int,
        start: int,
        committed: pd.DataFrame,
        road_works: pd.DataFrame,
    ) -> "Problem":
        """`newest` and `rows` are as `paths.of_groups` takes them."""
        years, options = newest.years, newest.options
        batch_group = np.repeat(range(len(groups)), [len(group.stock.table) for group in groups])
        kinds = Kinds(batch_group, len(groups), len(years))
        longer = Future(newest.group.central(), years[0] + np.arange(len(years) + horizon), options)
        middles = [group.central() for group in groups]
        at_medians = paths.of_groups(middles, longer, costs, np.zeros(1, int), average_years=True)
        drawn = [Prices.draw(costs, group.name, group.size, options) for group in groups]
        facts = {
            "name": [group.name for group in groups],
            "can_retrofit": [group.can_use("retrofit") for group in groups],
            "can_hotspot": [group.can_use("hotspot") for group in groups],
            "running": [group.gets_anodes for group in groups],
            "anode_share": [
                g.components[HotspotAnodes].share(g) if g.gets_anodes else 1.0 for g in groups
            ],
        }
        return cls(
            assets=assets,
            work=work,
            years=years,
            first=int(start - years[0]),
            committed=committed,
            road_works=road_works,
            kinds=kinds,
            paths=paths.of_groups(groups, newest, costs, rows, average_years=False),
            expected=ExpectedRates.of(at_medians, kinds, horizon, central(costs.discount_rate)),
            costs=costs,
            prices=_by_group(drawn, rows),
            central_prices=_by_group([Prices.central(costs, g.name) for g in groups], slice(1)),
            groups=pd.DataFrame(facts),
            length_km=np.array([group.stock.length_km(years) for group in groups]),
            hotspot=groups[0].components[HotspotAnodes].programme,
            half_life_years=half_life_years,
            dispersion=float(np.median(newest.group.dispersion)),
            learns=any(np.ptp(g.stock.rate, axis=0).any() or g.has_random_level for g in groups),
            options=options.quiet(),
        )

    @property
    def replicates(self) -> int:
        return len(self.paths.batch)

    @property
    def plan_years(self) -> np.ndarray:
        return self.years[self.first :]

    @cached_property
    def network_km(self) -> np.ndarray:
        """In each of the plan's years."""
        return self.length_km.sum(0)[self.first :]

    @property
    def price_year(self) -> int:
        """Every decision is made in this year's money."""
        return self.costs.price_year or int(self.plan_years[0])

    def escalated(self, price: str, years: np.ndarray | int) -> np.ndarray:
        """A real price in these years, over its stated value."""
        rate = getattr(self.costs.escalation, price)
        return (1 + rate) ** (np.asarray(years, float) - self.price_year)

    def inflated(self, years: np.ndarray | int) -> np.ndarray:
        """The nominal value, in these years, of one unit of the price year's money."""
        return (1 + self.costs.inflation) ** (np.asarray(years, float) - self.price_year)

    @cached_property
    def discount(self) -> np.ndarray:
        """(replicate, year of the plan), from its start to the end of its last year."""
        return np.exp(-self.prices["discount_rate"][:, :1] * np.arange(len(self.plan_years) + 1))

    def central_price(self, name: str) -> np.ndarray:
        """Each asset's `repair`, `outage` or `replacement_per_km`, as stated."""
        return self.central_prices[name][0, self.assets.group] * self.work[name].to_numpy()

    @cached_property
    def can_retrofit(self) -> np.ndarray:
        return self.groups.can_retrofit.to_numpy()[self.assets.group]

    @cached_property
    def first_breaks(self) -> np.ndarray:
        """Each asset's expected breaks in the plan's first year."""
        return self.assets.expected_shares * self.expected.this_year[self.first, self.assets.batch]

    @cached_property
    def commitments(self) -> Commitments:
        yearly = self.first_breaks * (self.central_price("repair") + self.central_price("outage"))
        price = self.assets.km * self.central_price("replacement_per_km")
        payback_years = price / np.maximum(yearly, 1e-9)
        planned = self.committed, self.road_works
        return Commitments.of(self.assets.pipes, self.work, self.years[0], *planned, payback_years)

    def limits(self, pace: Pace, wait: int = 0) -> np.ndarray:
        """For each of the plan's years, if the work starts so many years late."""
        stated = pace.by_year(self.plan_years, self.network_km[0])
        return np.r_[np.zeros(wait), stated][: len(stated)]

    @property
    def retrofit_life(self) -> float:
        return self.costs.retrofit.life if self.costs.retrofit else 1

    def by_kind(self, of_group: np.ndarray) -> np.ndarray:
        """A factor (replicate, group) as (replicate, kind). It spares new pipe."""
        factor = np.ones((len(of_group), self.kinds.groups + 1), np.float32)
        factor[:, :-1] = of_group
        return factor.take(self.kinds.group, axis=1)


def _by_group(prices: Sequence[Prices], rows: np.ndarray | slice) -> dict[str, np.ndarray]:
    names = vars(prices[0])
    return {name: np.stack([getattr(own, name)[rows] for own in prices], 1) for name in names}
