"""The pipes' latent rates, which no policy sees, and the breaks that they give.

Policies are compared on common random numbers. Breaks are drawn once for the network with no work
done, and each policy thins them: a break is kept with probability (its pipe's rate under the
policy) / (that with no work). Only pipes that were replaced or retrofitted need draws of their own.
"""

import numpy as np

from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation.cells import SomePipes
from pipefit.forecasts.plan.simulation.events import Breaks, Pool

_KEPT = 3_000_000
"""The most rates, and the most breaks, that are kept for the next policy."""


class CommonDraws:
    """Some replicates with no work done. Every policy meets these breaks on the pipes it leaves."""

    def __init__(self, problem: Problem, replicates: slice) -> None:
        assets, self._problem, self.replicates = problem.assets, problem, replicates
        rows = range(replicates.start, replicates.stop)
        self.paths = problem.paths.take(replicates)
        self.shares = np.array(
            [assets.latent_shares(row, problem.options) for row in rows], np.float32
        )
        order, number = assets.in_batches, np.arange(len(rows))[:, None]
        kind = number * len(problem.kinds.group) + assets.batch[order]
        places = (number * len(assets) + order).ravel()
        self.pool = Pool.of(places, kind.ravel(), self.shares.take(places))
        self._drawn: dict[int, Breaks] = {}
        self._rates: dict[int, np.ndarray] = {}

    def draw(self, pool: Pool, rates: np.ndarray, stream: str, step: int) -> Breaks:
        rng = self._problem.options.rng("plan", self.replicates.start, stream, step)
        return pool.draw(rates, self._problem.dispersion, len(self._problem.assets), rng)

    def rates(self, step: int) -> np.ndarray:
        """(replicate, kind), before hotspot anodes."""
        if (rates := self._rates.get(step)) is None:
            rates = self.paths.by_kind(self._problem.kinds, step)
            if rates.size * len(self._problem.years) < _KEPT:
                self._rates[step] = rates
        return rates

    def breaks(self, step: int, rates: np.ndarray) -> Breaks:
        if (breaks := self._drawn.get(step)) is None:
            breaks = self.draw(self.pool, rates, "untouched", step)
            if len(breaks.places) * len(self._problem.years) < _KEPT:
                self._drawn[step] = breaks
        return breaks


class LatentState:
    """One policy's pipes. A `kind` is a pipe's place in a table of (replicate, kind)."""

    def __init__(self, problem: Problem, common: CommonDraws) -> None:
        self._problem, self._common = problem, common
        self.multiples = common.shares.copy()
        """Each pipe's rate over its kind's, before any lining."""
        self._left = np.ones(self.multiples.shape, np.float32) if problem.costs.lining else None
        self._totals = np.zeros((len(self.multiples), len(problem.kinds.group)))
        self._totals.flat[common.pool.kinds] = common.pool.totals
        self._changed = Pool.of(np.zeros(0, int), np.zeros(0, int), np.zeros(0))

    def change(self, some: SomePipes, was: np.ndarray, kind: np.ndarray, to: np.ndarray) -> None:
        """Pipes become another kind, with their multiples set `to` these."""
        self._add_to_totals(some, was, -1)
        some.set(self.multiples, to)
        self._add_to_totals(some, kind, 1)
        order = np.argsort(kind, kind="stable")
        joining = Pool.of(some.places[order], kind[order], some.of(self.multiples)[order])
        self._changed = self._changed.joined(joining)

    def line(self, some: SomePipes, kind: np.ndarray, left: np.ndarray | float) -> None:
        """`left` is the share of their breaks that still come."""
        if self._left is not None:
            self._add_to_totals(some, kind, -1)
            some.set(self._left, left)
            self._add_to_totals(some, kind, 1)

    def year(
        self, step: int, anodes: np.ndarray, kinds: np.ndarray
    ) -> tuple[SomePipes, np.ndarray, np.ndarray, np.ndarray]:
        """The pipes that break and how often; each replicate's expected and underlying breaks.

        `anodes` multiplies each group's rate, and `kinds` has each pipe's present kind.
        """
        problem, common = self._problem, self._common
        unprotected, factor = common.rates(step), problem.by_kind(anodes)
        rates, breaks = unprotected * factor, common.breaks(step, unprotected)
        left_by_anodes = np.clip(factor.take(breaks.kind), 1e-30, 1)
        breaks = breaks._replace(uniform=breaks.uniform / left_by_anodes)
        if (anodes > 1).any():  # Thinning cannot raise a rate.
            more = np.maximum(rates - unprotected, 0)
            breaks = breaks.joined(common.draw(common.pool, more, "more", step))
        breaks = breaks.joined(common.draw(self._changed, rates, "changed", step))
        left = 1 if self._left is None else self._left.take(breaks.places)
        kept = (kinds.take(breaks.places) == breaks.kind) & (breaks.uniform < left)
        expected = np.maximum(self._totals, 0) * rates
        year_effect = common.paths.year_effect[..., step]
        to_average_year = (1 / year_effect).take(problem.kinds.group, axis=1)
        broke = SomePipes(problem.assets, breaks.places[kept])
        return broke, breaks.counts[kept], expected.sum(1), np.vecdot(expected, to_average_year)

    def _add_to_totals(self, some: SomePipes, kind: np.ndarray, sign: int) -> None:
        amounts = some.of(self.multiples).astype(float)
        amounts *= sign if self._left is None else sign * some.of(self._left)
        np.add.at(self._totals.reshape(-1), kind, amounts)
