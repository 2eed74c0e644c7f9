"""Which pipes a utility would pick. It sees what it has done and what has broken, and no more."""

import numpy as np

from pipefit.forecasts.plan.anodes import Anodes
from pipefit.forecasts.plan.belief import Belief
from pipefit.forecasts.plan.prices import PipePrices
from pipefit.forecasts.plan.spec import Order
from pipefit.forecasts.plan.world import World

_FIRST_OF_ALL = 1e30


class Policy:
    """Arrays are (future, pipe). A score above zero means that the work is wanted."""

    def __init__(self, world: World, prices: PipePrices, anodes: Anodes) -> None:
        self._world, self._prices, self._anodes = world, prices, anodes
        pipes, futures = world.assets.pipes, len(prices.repair)
        self.belief = Belief(world, futures)
        self._first_kind = np.arange(futures)[:, None] * len(world.kinds.group)
        self.kind = self._first_kind + world.assets.batch
        """Each pipe's place in a table of (future, kind)."""
        self.retrofitted = np.tile(pipes.retrofitted.notna().to_numpy(), (futures, 1))
        self.replaced = np.zeros(self.kind.shape, bool)
        # Pipes of one date are taken in the inventory's order.
        by_age = pipes.start.where(np.isfinite(pipes.start), pipes.installed).rank(method="first")
        self._seniority = np.tile(2 - by_age.to_numpy(np.float32) / len(pipes), (futures, 1))
        self._km = world.assets.km.astype(np.float32)
        self._per_break = (prices.repair + prices.outage).astype(np.float32, order="C")
        self._forced = np.flatnonzero(world.work.forced)
        self._kept_out = (world.work.excluded | np.isfinite(pipes.end)).to_numpy()
        self._start = pipes.start.to_numpy()

    def become(self, places: np.ndarray, kind: np.ndarray | int) -> None:
        self.kind.flat[places] = self._first_kind[places // self.kind.shape[1], 0] + kind

    def renew(self, places: np.ndarray, step: int, protected: bool) -> None:
        self.become(places, self._world.kinds.new(step, protected))
        self.belief.start_afresh(places)
        self.replaced.flat[places], self.retrofitted.flat[places] = True, protected
        self._seniority.flat[places] = 1 / (2 + step)

    def of_kind(self, rates: np.ndarray, step: int) -> np.ndarray:
        """Each pipe's row of a table of the outlook, at the level and anodes of its group."""
        of_group = self.belief.level * self._anodes.factor(step, believed=True)
        return by_pipe(rates[step], of_group, self._world, self.kind)

    def to_replace(self, order: Order, step: int) -> np.ndarray:
        outlook, prices = self._world.outlook, self._prices
        if order == "oldest":
            score = self._seniority.copy()
        elif order == "benefit":
            when_new = outlook.ahead[step, self._world.kinds.new(step)] * self._km
            score = self.belief.breaks(self.of_kind(outlook.ahead, step))
            score = (score - when_new) * prices.worth
        else:
            share = self._anodes.share[step, self._world.assets.group].astype(np.float32)
            running = self.belief.breaks(self.of_kind(outlook.year_to_come, step))
            running *= self._per_break + share * prices.anode
            score = (running + self.retrofitted * prices.upkeep) / prices.interest - 1
        forced = self._forced
        score[:, forced] = np.where(self.replaced[:, forced], score[:, forced], _FIRST_OF_ALL)
        return self._in_reach(score, step)

    def to_treat(self, order: Order, step: int, allowed: np.ndarray) -> np.ndarray:
        """For a retrofit or a lining, neither of which a new pipe gets."""
        score = self._seniority
        if order == "benefit":
            ahead = self.belief.breaks(self.of_kind(self._world.outlook.ahead, step))
            score = ahead * self._prices.worth_per_km
        return self._in_reach(score * (allowed & ~self.replaced), step)

    def _in_reach(self, score: np.ndarray, step: int) -> np.ndarray:
        score[:, np.flatnonzero(self._kept_out | (self._start > self._world.years[step]))] = 0
        return score


def by_pipe(rates: np.ndarray, of_group: np.ndarray, world: World, kind: np.ndarray) -> np.ndarray:
    """Look up each pipe's kind in `rates`, times a factor (future, group) that spares new pipe."""
    factor = np.c_[of_group, np.ones(len(of_group))].astype(np.float32)
    return (rates * factor[:, world.kinds.group]).ravel().take(kind, mode="clip")
