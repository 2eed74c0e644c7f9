"""One course's network in some futures, a year at a time: the work, and then the breaks."""

from collections import defaultdict
from functools import partial

import numpy as np

from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation import queue as queues
from pipefit.forecasts.plan.simulation.anodes import Anodes
from pipefit.forecasts.plan.simulation.cells import Cells, SomePipes
from pipefit.forecasts.plan.simulation.latent import CommonDraws, LatentState
from pipefit.forecasts.plan.simulation.policy import FirstJobs, Policy
from pipefit.forecasts.plan.simulation.prices import PipePrices, Tariff
from pipefit.forecasts.plan.simulation.priorities import Priorities
from pipefit.forecasts.plan.spec import Order, Pace


class SimulatedNetwork:
    """`tally` is (future, step) for each thing counted. `districts` are summed over the futures."""

    def __init__(
        self,
        problem: Problem,
        untouched: CommonDraws,
        policy: Policy,
        jobs: FirstJobs,
        tariff: Tariff,
    ) -> None:
        self._problem, self._policy, self._jobs = problem, policy, jobs
        self._scenario = scenario = policy.scenario
        self._futures, self._paths = len(untouched.shares), untouched.paths
        drawn = {name: values[untouched.futures] for name, values in problem.prices.items()}
        self._prices = prices = PipePrices(problem, tariff, drawn)
        self._anodes = Anodes(problem, self._paths, scenario)
        self._priorities = priorities = Priorities(problem, prices, self._anodes, self._futures)
        self._latent = LatentState(problem, untouched)
        self._lined_until = self._by_pipe(np.int16(-1)) if scenario.lining else None
        self._anodes_due = self._by_pipe(_first_upkeep(problem)) if problem.costs.retrofit else None
        self._paces: dict[str, Pace] = {"replacement": scenario, **scenario.programmes}
        self._watches = any(p.order != "oldest" for p in scenario.programmes.values())
        self._watches |= scenario.replaces and scenario.order != "oldest"
        self._km = partial(_km, problem)
        self._renewal_price = partial(_renewal_price, prices, scenario.protect_new)
        # No queue may point back here, or every array would wait for a garbage collection.
        work: dict[str, tuple[queues.Score, queues.Size]] = {
            "replacement": (partial(priorities.to_replace, scenario.order), self._renewal_price)
        }
        if pace := scenario.retrofit:
            work["retrofit"] = (
                partial(_to_retrofit, problem, priorities, pace.order),
                prices.retrofit,
            )
        if scenario.lining and self._lined_until is not None:
            to_line = partial(_to_line, self._lined_until, priorities, scenario.lining.order)
            work["lining"] = to_line, prices.lining
        self._queues = {
            name: queues.Queue(problem.assets, score, price if pace.in_money else self._km)
            for name, pace in self._paces.items()
            for score, price in [work[name]]
        }
        shape = self._futures, len(problem.years)
        self.tally: dict[str, np.ndarray] = defaultdict(partial(np.zeros, shape))
        self.tally["limit"][:, problem.first :] = (
            problem.limits(scenario, policy.wait) if scenario.replaces else 0
        )
        self._district = problem.work.district.to_numpy()
        self.districts = np.zeros((2, self._district.max() + 1))
        """The km replaced in each, and their cost."""

    def live_through(self, steps: int) -> None:
        for step in range(steps):
            self._work(step)
            self._live(step)

    def _work(self, step: int) -> None:
        """At the start of the year."""
        if step >= self._problem.first and not self._scenario.is_no_renewal:
            self._review(step)
            self._replace(step)
            if self._scenario.lining:
                self._line(step)
            if self._scenario.retrofit:
                self._retrofit(step)
        if self._anodes_due is not None:
            due = SomePipes(self._problem.assets, np.flatnonzero(self._anodes_due == step))
            self._protect("upkeep", due, step, self._prices.retrofit(due, step))

    def _live(self, step: int) -> None:
        problem, priorities = self._problem, self._priorities
        broke, counts, expected, underlying = self._latent.year(
            step, self._anodes.factor(step), priorities.kind
        )
        self.tally["expected"][:, step], self.tally["underlying"][:, step] = expected, underlying
        self._count("breaks", step, broke, counts)
        for name in ("repair", "outage"):
            if self._prices.by_group[name].any():
                self._count(name, step, broke, counts * self._prices.of_break(name, broke, step))
        if self._watches and problem.learns:
            believed = priorities.rates("this_year", step)
            priorities.posterior.learn(believed, broke, broke.of(priorities.kind), counts)
            self._rescore(broke, step)
        if self._anodes.share[step].any():
            repairs = np.zeros(self._paths.as_planned.shape[:2])
            on_old_pipe = counts * (broke.of(priorities.replaced_in) < 0)
            np.add.at(repairs, (broke.future, broke.group), on_old_pipe)
            placed = self._anodes.place(step, repairs)
            self.tally["hotspot"][:, step] = (placed * self._prices.anode(step)).sum(1)

    def _review(self, step: int) -> None:
        first = self._problem.first
        for review in (review for review in self._policy.reviews if first + review.years == step):
            band = review.band(self.tally["breaks"][:, first:step].sum(1))
            self.tally["limit"][:, step:] = np.take(review.budgets, band)[:, None]

    def _replace(self, step: int) -> None:
        """What is committed, then what is listed, and then what the policy picks."""
        problem, jobs, queue = self._problem, self._jobs, self._queues["replacement"]
        limit = self.tally["limit"][:, step].copy()
        # A review of the budget ends the list.
        is_listed = step < problem.first + min(
            [jobs.years, *(r.years for r in self._policy.reviews)]
        )
        if is_listed:
            limit = np.minimum(limit, self._size_as_listed(step))
        least = 1e-9 * np.where(np.isinf(limit), 0, limit)
        if len(committed := self._everywhere(problem.commitments.committed_in(step))):
            self._count("committed", step, committed, self._renewal_price(committed, step))
            limit -= self._renew(committed, step)
        if is_listed:
            # Where prices turn out high a job slips a year, and where they are low more is done.
            due = self._everywhere(jobs.asset[jobs.step <= step])
            due = due.only(due.of(self._priorities.replaced_in) < 0)
            turn = np.arange(len(due), 0, -1)
            places, sizes = queues.in_order(due, turn, queue.size(due, step), self._futures)
            limit -= self._renew(
                SomePipes(problem.assets, places[queues.in_turn(sizes, limit)]), step
            )
        queue.rescore(self._everywhere(problem.commitments.under_road_works(step)), step)
        self._renew(queue.fill(np.where(limit > least, limit, 0), step), step)

    def _size_as_listed(self, step: int) -> float:
        """Of the year's jobs, in km or at central prices."""
        listed = SomePipes(self._problem.assets, self._jobs.asset[self._jobs.step == step])
        if not self._scenario.in_money:
            return self._km(listed, step).sum()
        central = PipePrices(self._problem, self._prices.tariff, self._problem.central_prices)
        return central.renewal(listed, step, self._scenario.protect_new).sum()

    def _renew(self, some: SomePipes, step: int) -> np.ndarray:
        """Returns what that takes of each future's limit."""
        if not len(some):
            return np.zeros(self._futures)
        priorities, prices, protected = self._priorities, self._prices, self._scenario.protect_new
        km, price = self._km(some, step), prices.replacement(some, step)
        self._count("renewed_km", step, some, km)
        self._count("replacement", step, some, price)
        self._count("stated_replacement", step, some, prices.stated_replacement(some))
        for total, amounts in zip(self.districts, (km, price), strict=True):
            total += np.bincount(some.of_pipe(self._district), amounts, len(total))
        was, kind = priorities.become(some, self._problem.kinds.new(step, protected))
        self._latent.line(some, was, 1.0)
        self._latent.change(some, was, kind, km)
        if self._watches:
            priorities.posterior.start_afresh(some, was, kind)
        some.set(priorities.replaced_in, step)
        some.set(priorities.retrofitted, protected)
        for dates in (self._lined_until, self._anodes_due):
            if dates is not None:
                some.set(dates, -1)
        if protected:
            self._protect("retrofit", some, step, anodes := prices.protecting_new(some, step))
            price = price + anodes
        self._rescore(some, step)
        return np.bincount(some.future, price if self._scenario.in_money else km, self._futures)

    def _retrofit(self, step: int) -> None:
        problem, priorities, some = self._problem, self._priorities, self._pick("retrofit", step)
        was, kind = priorities.become(some, problem.kinds.retrofitted(some.group, step))
        # Ageing stops where it has got to, and the retrofit's own path takes over.
        batch = some.of_pipe(problem.assets.batch)
        aged = self._latent.hidden(some) * self._paths.batch[some.future, batch, step]
        self._latent.change(some, was, kind, aged)
        if self._watches:
            priorities.posterior.rescale(
                some, was, kind, problem.expected.paths.batch[0, batch, step]
            )
        some.set(priorities.retrofitted, True)
        self._count("retrofitted_km", step, some, self._km(some, step))
        self._protect("retrofit", some, step, self._prices.retrofit(some, step))
        self._rescore(some, step)

    def _protect(self, name: str, some: SomePipes, step: int, price: np.ndarray) -> None:
        assert self._problem.costs.retrofit is not None and self._anodes_due is not None
        self._count(name, step, some, price)
        some.set(self._anodes_due, step + round(self._problem.costs.retrofit.life))

    def _line(self, step: int) -> None:
        lining, until = self._problem.costs.lining, self._lined_until
        assert lining is not None and until is not None
        self._set_lining(
            SomePipes(self._problem.assets, np.flatnonzero(until == step)), step, False
        )
        some = self._pick("lining", step)
        some.set(until, step + lining.life)
        self._set_lining(some, step, True)
        self._count("lined_km", step, some, self._km(some, step))
        self._count("lining", step, some, self._prices.lining(some, step))

    def _set_lining(self, some: SomePipes, step: int, is_lined: bool) -> None:
        kind, left = some.of(self._priorities.kind), self._prices.by_group["left_by_lining"]
        self._latent.line(some, kind, some.of_group(left) if is_lined else 1.0)
        if self._watches:
            believed = self._problem.central_prices["left_by_lining"][0, 0]
            self._priorities.posterior.rescale(
                some, kind, kind, believed if is_lined else 1 / believed
            )
        self._rescore(some, step)

    def _pick(self, name: str, step: int) -> SomePipes:
        limit = self._problem.limits(self._paces[name], self._policy.wait)[
            step - self._problem.first
        ]
        return self._queues[name].fill(np.full(self._futures, limit), step)

    def _rescore(self, some: SomePipes, step: int) -> None:
        for queue in self._queues.values():
            queue.rescore(some, step)

    def _everywhere(self, pipes: np.ndarray) -> SomePipes:
        return SomePipes.in_every_future(self._problem.assets, pipes, self._futures)

    def _by_pipe(self, values: np.ndarray | np.generic) -> np.ndarray:
        return np.broadcast_to(values, (self._futures, len(self._problem.assets))).copy()

    def _count(self, name: str, step: int, some: SomePipes, amounts: np.ndarray) -> None:
        self.tally[name][:, step] += np.bincount(some.future, amounts, self._futures)


def _to_retrofit(
    problem: Problem, priorities: Priorities, order: Order, cells: Cells, step: int, early: bool
) -> np.ndarray:
    allowed = cells.of_pipe(problem.can_retrofit) & ~cells.of(priorities.retrofitted)
    return priorities.to_treat(order, cells, step, early) * allowed


def _to_line(
    lined_until: np.ndarray,
    priorities: Priorities,
    order: Order,
    cells: Cells,
    step: int,
    early: bool,
) -> np.ndarray:
    return priorities.to_treat(order, cells, step, early) * (cells.of(lined_until) <= step)


def _renewal_price(prices: PipePrices, protected: bool, cells: Cells, step: int) -> np.ndarray:
    return prices.renewal(cells, step, protected)


def _km(problem: Problem, cells: Cells, step: int) -> np.ndarray:
    return cells.of_pipe(problem.assets.km)


def _first_upkeep(problem: Problem) -> np.ndarray:
    """The step at which each pipe already retrofitted next needs anodes; −1 for the others."""
    pipes, retrofit = problem.assets.pipes, problem.costs.retrofit
    due = pipes.retrofitted - problem.years[0]
    due = due.where(due >= 0, due % round(retrofit.life if retrofit else 1))
    return due.where(np.isinf(pipes.end)).fillna(-1).to_numpy(np.int16)
