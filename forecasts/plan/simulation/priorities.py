"""Which pipes a utility would pick. It sees what it has done and what has broken, and no more."""

from functools import cached_property

import numpy as np

from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation.anodes import Anodes
from pipefit.forecasts.plan.simulation.cells import Cells, SomePipes
from pipefit.forecasts.plan.simulation.posterior import Posterior
from pipefit.forecasts.plan.simulation.prices import PipePrices
from pipefit.forecasts.plan.spec import Order, PlanScenario

_FIRST_OF_ALL = 1e30
_LEAST_LIFE = 40
"""Years before pipe that the plan has laid is replaced again, unless that pays."""


class Priorities:
    """Arrays are (future, pipe). A score above zero means that the work is wanted."""

    def __init__(self, problem: Problem, prices: PipePrices, anodes: Anodes, futures: int) -> None:
        self._problem, self._prices, self._anodes, self._futures = problem, prices, anodes, futures
        self._kinds = len(problem.kinds.group)
        self.kind = np.arange(futures)[:, None] * self._kinds + problem.assets.batch
        """Each pipe's place in a table of (future, kind)."""
        self.retrofitted = np.tile(problem.assets.retrofitted, (futures, 1))
        self.replaced_in = np.full(self.kind.shape, -1, np.int16)
        self._forced = problem.work.forced.to_numpy()
        self._tables: dict[tuple[int, str], np.ndarray] = {}

    @classmethod
    def of_today(
        cls, problem: Problem, scenario: PlanScenario, setup_per_km: float
    ) -> "Priorities":
        """For one future, at central prices and with nothing yet learned."""
        anodes = Anodes(problem, problem.expected.paths, scenario)
        return cls(problem, PipePrices.central(problem, setup_per_km), anodes, futures=1)

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self._problem, self._futures)

    def become(self, some: SomePipes, kind: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Their places in a table of (future, kind), before and after."""
        was, now = some.of(self.kind), some.future * self._kinds + kind
        some.set(self.kind, now)
        return was, now

    def rates(self, period: str, step: int) -> np.ndarray:
        """(future, kind): a table of the outlook, at the level and anodes of each group."""
        if (step, period) not in self._tables:
            of_group = self.posterior.level * self._anodes.factor(step, believed=True)
            self._tables = {key: table for key, table in self._tables.items() if key[0] == step}
            usual = getattr(self._problem.expected, period)[step]
            self._tables[step, period] = usual * by_kind(of_group, self._problem)
        return self._tables[step, period]

    def breaks(self, period: str, cells: Cells, step: int) -> np.ndarray:
        kind = cells.of(self.kind)
        expected = self.posterior.multiple(cells, kind)
        expected *= self.rates(period, step).take(kind)
        return expected

    def value(self, cells: Cells, step: int) -> np.ndarray:
        """Of the breaks that replacement would avoid."""
        per_break = self._prices.tariff.worth_per_km * self._problem.assets.km
        return self._avoided(cells, step) * cells.of_pipe(per_break)

    def benefit(self, cells: Cells, step: int) -> np.ndarray:
        """That value, for each unit spent."""
        avoided = self._avoided(cells, step)
        avoided *= cells.of_pipe(self._prices.tariff.worth(step))
        return avoided

    def _avoided(self, cells: Cells, step: int) -> np.ndarray:
        problem, avoided = self._problem, self.breaks("ahead", cells, step)
        when_new = problem.expected.ahead[step, problem.kinds.new(step)]
        avoided -= when_new * cells.of_pipe(problem.assets.km).astype(np.float32)
        return avoided

    def overdue(self, cells: Cells, step: int) -> np.ndarray:
        """A year's breaks and protection, over what is gained by putting replacement off."""
        prices = self._prices
        per_break = prices.of_break("repair", cells, step) + prices.of_break("outage", cells, step)
        if (share := self._anodes.share[step]).any():
            per_break += cells.of_group(share * prices.anode(step))
        running = self.breaks("year_to_come", cells, step) * per_break
        if self._problem.costs.retrofit:
            running += cells.of(self.retrofitted) * prices.upkeep(cells, step)
        return running / prices.gain_by_waiting(cells, step)

    def to_replace(self, order: Order, cells: Cells, step: int, early: bool = False) -> np.ndarray:
        """`early` also wants the pipes that may be due within a few years."""
        if order == "oldest":
            score = self._seniority(cells)
        elif order == "benefit":
            score = self.benefit(cells, step)
        else:
            score = self.overdue(cells, step) - (0.3 if early else 1)
        if order != "economic":
            replaced_in = cells.of(self.replaced_in)
            score *= (replaced_in < 0) | (replaced_in <= step - _LEAST_LIFE)
        if self._forced.any():
            is_forced = cells.of_pipe(self._forced) & (cells.of(self.replaced_in) < 0)
            score = np.where(is_forced, _FIRST_OF_ALL, score)
        return score * self.in_reach(cells, step, early)

    def to_treat(self, order: Order, cells: Cells, step: int, early: bool = False) -> np.ndarray:
        """For a retrofit or a lining, neither of which a new pipe gets."""
        if order == "benefit":
            worth = cells.of_pipe(self._prices.tariff.worth_per_km)
            score = self.breaks("ahead", cells, step) * worth
        else:
            score = self._seniority(cells)
        return score * (cells.of(self.replaced_in) < 0) * self.in_reach(cells, step, early)

    def in_reach(self, cells: Cells, step: int, early: bool = False) -> np.ndarray:
        commitments = self._problem.commitments
        if early:
            return cells.of_pipe(commitments.open_from) < len(self._problem.years)
        is_held = cells.of_pipe(commitments.held_from) <= step
        is_held &= step < cells.of_pipe(commitments.held_until)
        return (cells.of_pipe(commitments.open_from) <= step) & ~is_held

    def _seniority(self, cells: Cells) -> np.ndarray:
        replaced_in = cells.of(self.replaced_in)
        of_old = cells.of_pipe(self._problem.assets.seniority)
        return np.where(replaced_in < 0, of_old, 1 / (np.float32(3) + replaced_in))


def by_kind(of_group: np.ndarray, problem: Problem) -> np.ndarray:
    """A factor (future, group) as (future, kind). It spares new pipe."""
    factor = np.ones((len(of_group), problem.kinds.groups + 1), np.float32)
    factor[:, :-1] = of_group
    return factor.take(problem.kinds.group, axis=1)
