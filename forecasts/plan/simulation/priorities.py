"""Index rules: the scores by which a utility picks pipes, from what it has done and seen.

    benefit     E[breaks avoided over the horizon] · value of a break / price
    oldest      rank by age
    economic    a year's breaks and protection / a year's interest on replacement − 1

The last is the economic replacement rule. A score above zero means that the work is wanted.
"""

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
    """Arrays are (replicate, pipe). A `rough` score also wants the pipes that may soon be due."""

    def __init__(self, problem: Problem, prices: PipePrices, anodes: Anodes) -> None:
        self._problem, self._prices, self._anodes = problem, prices, anodes
        self._replicates, self._kinds = len(prices.by_group["repair"]), len(problem.kinds.group)
        self.kind = np.arange(self._replicates)[:, None] * self._kinds + problem.assets.batch
        """Each pipe's place in a table of (replicate, kind)."""
        self.retrofitted = np.tile(problem.assets.pipes.retrofitted.notna(), (self._replicates, 1))
        self.replaced_in = np.full(self.kind.shape, -1, np.int16)
        self.lined_until = np.full(self.kind.shape, -1, np.int16)
        self._forced = problem.work.forced.to_numpy()
        self._tables: dict[tuple[int, str], np.ndarray] = {}

    @classmethod
    def of_today(
        cls, problem: Problem, scenario: PlanScenario, setup_per_km: float
    ) -> "Priorities":
        """For one replicate, at central prices and with nothing yet learned."""
        anodes = Anodes(problem, problem.expected.paths, scenario)
        return cls(problem, PipePrices.central(problem, setup_per_km), anodes)

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self._problem, self._replicates)

    def become(self, some: SomePipes, kind: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Change the pipes' kind. Returns their places in (replicate, kind), before and after."""
        was, now = some.of(self.kind), some.replicate * self._kinds + kind
        some.set(self.kind, now)
        return was, now

    def rates(self, period: str, step: int) -> np.ndarray:
        """(replicate, kind): a table of `ExpectedRates`, at each group's level and anodes."""
        if (step, period) not in self._tables:
            expected = self._problem.expected
            of_group = self.posterior.level * self._anodes.factor(step, expected.paths)
            self._tables = {key: table for key, table in self._tables.items() if key[0] == step}
            usual = getattr(expected, period)[step]
            self._tables[step, period] = usual * self._problem.by_kind(of_group)
        return self._tables[step, period]

    def breaks(self, period: str, cells: Cells, step: int) -> np.ndarray:
        kind = cells.of(self.kind)
        expected = self.posterior.multiple(cells, kind)
        expected *= self.rates(period, step).take(kind)
        return expected

    def avoided(self, cells: Cells, step: int) -> np.ndarray:
        """The breaks that replacement is expected to avoid over the horizon."""
        problem, avoided = self._problem, self.breaks("ahead", cells, step)
        when_new = problem.expected.ahead[step, problem.kinds.new(step)]
        avoided -= when_new * cells.km.astype(np.float32)
        return avoided

    def benefit(self, cells: Cells, step: int) -> np.ndarray:
        """The value of those breaks, for each unit spent: a benefit-cost ratio."""
        avoided = self.avoided(cells, step)
        avoided *= cells.of_pipe(self._prices.tariff.in_step(step).worth)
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

    def to_replace(self, order: Order, cells: Cells, step: int, rough: bool = False) -> np.ndarray:
        replaced_in = cells.of(self.replaced_in)
        if order == "economic":
            score = self.overdue(cells, step) - (0.3 if rough else 1)
        else:
            score = self._seniority(cells) if order == "oldest" else self.benefit(cells, step)
            score *= (replaced_in < 0) | (replaced_in <= step - _LEAST_LIFE)
        if self._forced.any():
            score = np.where(cells.of_pipe(self._forced) & (replaced_in < 0), _FIRST_OF_ALL, score)
        return score * self.is_eligible(cells, step, rough)

    def to_retrofit(self, order: Order, cells: Cells, step: int, rough: bool) -> np.ndarray:
        allowed = cells.of_pipe(self._problem.can_retrofit) & ~cells.of(self.retrofitted)
        return self._to_treat(order, cells, step, rough) * allowed

    def to_line(self, order: Order, cells: Cells, step: int, rough: bool) -> np.ndarray:
        return self._to_treat(order, cells, step, rough) * (cells.of(self.lined_until) <= step)

    def _to_treat(self, order: Order, cells: Cells, step: int, rough: bool) -> np.ndarray:
        """For a retrofit or a lining, neither of which a new pipe gets."""
        if order == "benefit":
            worth = cells.of_pipe(self._prices.tariff.worth_per_km)
            score = self.breaks("ahead", cells, step) * worth
        else:
            score = self._seniority(cells)
        return score * (cells.of(self.replaced_in) < 0) * self.is_eligible(cells, step, rough)

    def is_eligible(self, cells: Cells, step: int, rough: bool = False) -> np.ndarray:
        commitments = self._problem.commitments
        if rough:
            return cells.of_pipe(commitments.open_from) < len(self._problem.years)
        is_held = cells.of_pipe(commitments.held_from) <= step
        is_held &= step < cells.of_pipe(commitments.held_until)
        return (cells.of_pipe(commitments.open_from) <= step) & ~is_held

    def _seniority(self, cells: Cells) -> np.ndarray:
        """Today's pipes score from 1 to 2. Those that the plan lays score under 1."""
        replaced_in = cells.of(self.replaced_in)
        of_old = cells.of_pipe(self._problem.assets.seniority)
        return np.where(replaced_in < 0, of_old, 1 / (np.float32(3) + replaced_in))
