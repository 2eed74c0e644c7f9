"""The network under one policy, in some replicates: each year's work, and then its breaks."""

from collections import defaultdict
from functools import partial

import numpy as np

from pipefit.forecasts.knapsack import TOLERANCE, greedy_fill
from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation.anodes import Anodes
from pipefit.forecasts.plan.simulation.cells import SomePipes
from pipefit.forecasts.plan.simulation.latent import CommonDraws, LatentState
from pipefit.forecasts.plan.simulation.policy import Policy
from pipefit.forecasts.plan.simulation.prices import PipePrices, Tariff
from pipefit.forecasts.plan.simulation.priorities import Priorities
from pipefit.forecasts.plan.simulation.queue import Queue, Size, in_order
from pipefit.forecasts.plan.spec import Pace


class SimulatedNetwork:
    """`tally` is (replicate, step) for each thing counted."""

    def __init__(
        self, problem: Problem, common: CommonDraws, policy: Policy, tariff: Tariff
    ) -> None:
        self._problem, self._policy, self._jobs = problem, policy, tariff.jobs
        self._scenario = scenario = policy.scenario
        self._replicates, self._paths = len(common.shares), common.paths
        drawn = {name: values[common.replicates] for name, values in problem.prices.items()}
        self._prices = prices = PipePrices(problem, tariff, drawn)
        self._anodes = Anodes(problem, self._paths, scenario)
        self._priorities = priorities = Priorities(problem, prices, self._anodes)
        self._latent = LatentState(problem, common)
        self._anodes_due = None
        if problem.costs.retrofit:
            self._anodes_due = np.tile(_first_upkeep(problem), (self._replicates, 1))
        self._uses_posterior = any(p.order != "oldest" for p in scenario.programmes.values())
        self._uses_posterior |= scenario.replaces and scenario.order != "oldest"
        # No queue may point back here, or every array would wait for a garbage collection.
        self._renewal_price = partial(prices.renewal, protected=scenario.protect_new)
        score = partial(priorities.to_replace, scenario.order)
        size = _size(scenario, self._renewal_price)
        self._queues = {"replacement": Queue(problem.assets, score, size)}
        for name, pace in scenario.programmes.items():
            rule = priorities.to_line if name == "lining" else priorities.to_retrofit
            size = _size(pace, getattr(prices, name))
            self._queues[name] = Queue(problem.assets, partial(rule, pace.order), size)
        shape = self._replicates, len(problem.years)
        self.tally: dict[str, np.ndarray] = defaultdict(partial(np.zeros, shape))
        if scenario.replaces:
            self.tally["limit"][:, problem.first :] = problem.limits(scenario, policy.wait)
        self._district = problem.work.district.to_numpy()
        self.districts = np.zeros((2, self._district.max() + 1))
        """The km replaced in each, and their cost, summed over the replicates."""

    def do_work(self, step: int) -> None:
        """At the start of the year."""
        if step >= self._problem.first and not self._scenario.is_no_renewal:
            self._review(step)
            self._replace(step)
            if self._scenario.lining:
                self._line(step)
            if self._scenario.retrofit:
                self._retrofit(step)
        if self._anodes_due is not None:
            due = self._where(self._anodes_due == step)
            self._protect("upkeep", due, step, self._prices.retrofit(due, step))

    def draw_breaks(self, step: int) -> None:
        priorities, anodes = self._priorities, self._anodes.factor(step, self._paths)
        broke, counts, expected, underlying = self._latent.year(step, anodes, priorities.kind)
        self.tally["expected"][:, step], self.tally["underlying"][:, step] = expected, underlying
        self._count("breaks", step, broke, counts)
        for name in ("repair", "outage"):
            if self._prices.by_group[name].any():
                self._count(name, step, broke, counts * self._prices.of_break(name, broke, step))
        if self._uses_posterior and self._problem.learns:
            rates = priorities.rates("this_year", step)
            priorities.posterior.update(rates, broke, broke.of(priorities.kind), counts)
            self._rescore(broke, step)
        if self._anodes.share[step].any():
            repairs = np.zeros(anodes.shape)
            on_old_pipe = counts * (broke.of(priorities.replaced_in) < 0)
            np.add.at(repairs, (broke.replicate, broke.group), on_old_pipe)
            placed = self._anodes.place(step, repairs)
            self.tally["hotspot"][:, step] = (placed * self._prices.anode(step)).sum(1)

    def _review(self, step: int) -> None:
        first = self._problem.first
        for review in self._policy.reviews:
            if first + review.years == step:
                band = review.band(self.tally["breaks"][:, first:step].sum(1))
                self.tally["limit"][:, step:] = np.take(review.budgets, band)[:, None]

    def _replace(self, step: int) -> None:
        """What is committed, then what is listed, and then what the priorities pick."""
        problem, jobs, queue = self._problem, self._jobs, self._queues["replacement"]
        limit = self.tally["limit"][:, step].copy()
        # A review of the budget ends the list.
        listed_years = min([jobs.years, *(review.years for review in self._policy.reviews)])
        if is_listed := step < problem.first + listed_years:
            limit = np.minimum(limit, self._size_as_listed(step))
        negligible = TOLERANCE * np.where(np.isinf(limit), 0, limit)
        if len(committed := self._everywhere(problem.commitments.committed_in(step))):
            self._count("committed", step, committed, self._renewal_price(committed, step))
            limit -= self._renew(committed, step)
        if is_listed:
            # Where prices turn out high a job slips a year, and where they are low more is done.
            due = self._everywhere(jobs.asset[jobs.step <= step])
            due = due.only(due.of(self._priorities.replaced_in) < 0)
            as_listed = np.arange(len(due), 0, -1)
            places, sizes = in_order(due, as_listed, queue.size(due, step), self._replicates)
            limit -= self._renew(SomePipes(problem.assets, places[greedy_fill(sizes, limit)]), step)
        queue.rescore(self._everywhere(problem.commitments.under_road_works(step)), step)
        self._renew(queue.fill(np.where(limit > negligible, limit, 0), step), step)

    def _size_as_listed(self, step: int) -> float:
        """Of the year's jobs, in km or at central prices."""
        listed = SomePipes(self._problem.assets, self._jobs.asset[self._jobs.step == step])
        if not self._scenario.in_money:
            return listed.km.sum()
        central = PipePrices(self._problem, self._prices.tariff, self._problem.central_prices)
        return central.renewal(listed, step, self._scenario.protect_new).sum()

    def _renew(self, some: SomePipes, step: int) -> np.ndarray:
        """Returns what that takes of each replicate's limit."""
        if not len(some):
            return np.zeros(self._replicates)
        priorities, prices, protected = self._priorities, self._prices, self._scenario.protect_new
        price = prices.replacement(some, step)
        self._count("renewed_km", step, some, some.km)
        self._count("replacement", step, some, price)
        self._count("stated_replacement", step, some, prices.stated_replacement(some))
        for total, amounts in zip(self.districts, (some.km, price), strict=True):
            total += np.bincount(some.of_pipe(self._district), amounts, len(total))
        was, kind = priorities.become(some, self._problem.kinds.new(step, protected))
        self._latent.line(some, was, 1.0)
        self._latent.change(some, was, kind, some.km)
        if self._uses_posterior:
            priorities.posterior.reset(some, was, kind)
        some.set(priorities.replaced_in, step)
        some.set(priorities.retrofitted, protected)
        some.set(priorities.lined_until, -1)
        if protected:
            anodes = prices.retrofit(some, step, "retrofit_when_new")
            self._protect("retrofit", some, step, anodes)
            price = price + anodes
        elif self._anodes_due is not None:
            some.set(self._anodes_due, -1)
        self._rescore(some, step)
        size = price if self._scenario.in_money else some.km
        return np.bincount(some.replicate, size, self._replicates)

    def _retrofit(self, step: int) -> None:
        problem, priorities, some = self._problem, self._priorities, self._pick("retrofit", step)
        was, kind = priorities.become(some, problem.kinds.retrofitted(some.group, step))
        # Ageing stops where it has got to, and the retrofit's own path takes over.
        batch = some.of_pipe(problem.assets.batch)
        aged = some.of(self._latent.multiples) * self._paths.batch[some.replicate, batch, step]
        self._latent.change(some, was, kind, aged)
        if self._uses_posterior:
            expected = problem.expected.paths.batch[0, batch, step]
            priorities.posterior.rescale(some, was, kind, expected)
        some.set(priorities.retrofitted, True)
        self._count("retrofitted_km", step, some, some.km)
        self._protect("retrofit", some, step, self._prices.retrofit(some, step))
        self._rescore(some, step)

    def _protect(self, name: str, some: SomePipes, step: int, price: np.ndarray) -> None:
        assert self._anodes_due is not None
        self._count(name, step, some, price)
        some.set(self._anodes_due, step + round(self._problem.retrofit_life))

    def _line(self, step: int) -> None:
        lining, until = self._problem.costs.lining, self._priorities.lined_until
        assert lining is not None
        self._set_lining(self._where(until == step), step, False)
        some = self._pick("lining", step)
        some.set(until, step + lining.life)
        self._set_lining(some, step, True)
        self._count("lined_km", step, some, some.km)
        self._count("lining", step, some, self._prices.lining(some, step))

    def _set_lining(self, some: SomePipes, step: int, is_lined: bool) -> None:
        kind, left = some.of(self._priorities.kind), self._prices.by_group["left_by_lining"]
        self._latent.line(some, kind, some.of_group(left) if is_lined else 1.0)
        if self._uses_posterior:
            usual = self._problem.central_prices["left_by_lining"][0, 0]
            self._priorities.posterior.rescale(some, kind, kind, usual if is_lined else 1 / usual)
        self._rescore(some, step)

    def _pick(self, name: str, step: int) -> SomePipes:
        limits = self._problem.limits(self._scenario.programmes[name], self._policy.wait)
        limit = np.full(self._replicates, limits[step - self._problem.first])
        return self._queues[name].fill(limit, step)

    def _rescore(self, some: SomePipes, step: int) -> None:
        for queue in self._queues.values():
            queue.rescore(some, step)

    def _where(self, mask: np.ndarray) -> SomePipes:
        return SomePipes(self._problem.assets, np.flatnonzero(mask))

    def _everywhere(self, pipes: np.ndarray) -> SomePipes:
        """These pipes in every replicate."""
        firsts = np.arange(self._replicates)[:, None] * len(self._problem.assets)
        return SomePipes(self._problem.assets, (firsts + pipes).ravel())

    def _count(self, name: str, step: int, some: SomePipes, amounts: np.ndarray) -> None:
        self.tally[name][:, step] += np.bincount(some.replicate, amounts, self._replicates)


def _size(pace: Pace, price: Size) -> Size:
    """What a pipe takes of this pace's limit."""
    return price if pace.in_money else lambda cells, _: cells.km


def _first_upkeep(problem: Problem) -> np.ndarray:
    """The step at which each pipe already retrofitted next needs anodes; −1 for the others."""
    pipes = problem.assets.pipes
    due = pipes.retrofitted - problem.years[0]
    due = due.where(due >= 0, due % round(problem.retrofit_life))
    return due.where(np.isinf(pipes.end)).fillna(-1).to_numpy(np.int16)
