"""What the pipes are really like, which no policy sees, and the breaks that come."""

import numpy as np

from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation.cells import SomePipes
from pipefit.forecasts.plan.simulation.events import Breaks, Pool
from pipefit.forecasts.plan.simulation.priorities import by_kind

_KEPT = 3_000_000
"""The most rates, and the most breaks, that are kept for the next scenario."""


class CommonDraws:
    """Some futures with no work done. Every scenario meets these breaks on the pipes it leaves."""

    def __init__(self, problem: Problem, futures: slice) -> None:
        assets, self._problem, self.futures = problem.assets, problem, futures
        rows = range(futures.start, futures.stop)
        self.paths = problem.paths.take(futures)
        self.shares = np.array([assets.draw_shares(f, problem.rng(f)) for f in rows], np.float32)
        order, number = assets.in_batches, np.arange(len(rows))[:, None]
        kind = number * len(problem.kinds.group) + assets.batch[order]
        places = (number * len(assets) + order).ravel()
        self.pool = Pool.of(places, kind.ravel(), self.shares.take(places))
        self._drawn: dict[int, Breaks] = {}
        self._rates: dict[int, np.ndarray] = {}

    def rng(self, *labels: object) -> np.random.Generator:
        return self._problem.options.rng("plan", self.futures.start, *labels)

    def draw(self, pool: Pool, rates: np.ndarray, *labels: object) -> Breaks:
        return pool.draw(rates, self._problem.scatter, len(self._problem.assets), self.rng(*labels))

    def rates(self, step: int) -> np.ndarray:
        """(future, kind), before hotspot anodes."""
        if (rates := self._rates.get(step)) is None:
            rates = self.paths.by_kind(self._problem.kinds, step)
            if rates.size * len(self._problem.years) < _KEPT:
                self._rates[step] = rates
        return rates

    def breaks(self, step: int, rates: np.ndarray) -> Breaks:
        if step in self._drawn:
            return self._drawn[step]
        breaks = self.draw(self.pool, rates, "untouched", step)
        if len(breaks.places) * len(self._problem.years) < _KEPT:
            self._drawn[step] = breaks
        return breaks


class LatentState:
    """One scenario's pipes. A `kind` is a pipe's place in a table of (future, kind)."""

    def __init__(self, problem: Problem, untouched: CommonDraws) -> None:
        self._problem, self._untouched = problem, untouched
        self._hidden = untouched.shares.copy()
        """What each pipe makes of its kind's rate, before any lining."""
        self._left = np.ones(self._hidden.shape, np.float32) if problem.costs.lining else None
        self._totals = np.zeros((len(self._hidden), len(problem.kinds.group)))
        self._totals.flat[untouched.pool.kinds] = untouched.pool.totals
        self._changed = Pool.of(np.zeros(0, int), np.zeros(0, int), np.zeros(0))

    def hidden(self, some: SomePipes) -> np.ndarray:
        return some.of(self._hidden)

    def change(
        self, some: SomePipes, was: np.ndarray, kind: np.ndarray, hidden: np.ndarray
    ) -> None:
        """Pipes become another kind."""
        self._count(some, was, -1)
        some.set(self._hidden, hidden)
        self._count(some, kind, 1)
        order = np.argsort(kind, kind="stable")
        joining = Pool.of(some.places[order], kind[order], self.hidden(some)[order])
        self._changed = self._changed.joined(joining)

    def line(self, some: SomePipes, kind: np.ndarray, left: np.ndarray | float) -> None:
        """`left` is the share of their breaks that still come."""
        if self._left is not None:
            self._count(some, kind, -1)
            some.set(self._left, left)
            self._count(some, kind, 1)

    def year(
        self, step: int, anodes: np.ndarray, kinds: np.ndarray
    ) -> tuple[SomePipes, np.ndarray, np.ndarray, np.ndarray]:
        """The pipes that break and how often; each future's expected and underlying breaks.

        `anodes` is what they make of each group's rate, and `kinds` is each pipe's now.
        """
        problem, untouched = self._problem, self._untouched
        unprotected = untouched.rates(step)
        factor = by_kind(anodes, problem)
        rates, breaks = unprotected * factor, untouched.breaks(step, unprotected)
        breaks = breaks._replace(chance=breaks.chance / np.clip(factor.take(breaks.kind), 1e-30, 1))
        if (anodes > 1).any():
            more = np.maximum(rates - unprotected, 0)
            breaks = breaks.joined(untouched.draw(untouched.pool, more, "more", step))
        breaks = breaks.joined(untouched.draw(self._changed, rates, "changed", step))
        left = 1 if self._left is None else self._left.take(breaks.places)
        came = (kinds.take(breaks.places) == breaks.kind) & (breaks.chance < left)
        expected = np.maximum(self._totals, 0) * rates
        usual = (1 / untouched.paths.luck[..., step]).take(problem.kinds.group, axis=1)
        broke = SomePipes(problem.assets, breaks.places[came])
        return broke, breaks.counts[came], expected.sum(1), np.vecdot(expected, usual)

    def _count(self, some: SomePipes, kind: np.ndarray, sign: int) -> None:
        amounts = self.hidden(some).astype(float)
        amounts *= sign if self._left is None else sign * some.of(self._left)
        np.add.at(self._totals.reshape(-1), kind, amounts)
