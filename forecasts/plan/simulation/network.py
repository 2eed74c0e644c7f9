"""One course's network in some futures, a year at a time: the work, and then the breaks."""

from collections import defaultdict
from functools import partial

import numpy as np

from pipefit.forecasts.plan.simulation import choosing
from pipefit.forecasts.plan.simulation.anodes import Anodes
from pipefit.forecasts.plan.simulation.cells import Cells, SomePipes
from pipefit.forecasts.plan.simulation.course import Course, FirstJobs
from pipefit.forecasts.plan.simulation.policy import Policy
from pipefit.forecasts.plan.simulation.prices import PipePrices, Tariff
from pipefit.forecasts.plan.simulation.truth import Truth, Untouched
from pipefit.forecasts.plan.spec import Order, Pace
from pipefit.forecasts.plan.world import World


class SimulatedNetwork:
    """`tally` is (future, step) for each thing counted. `districts` are summed over the futures."""

    def __init__(
        self, world: World, untouched: Untouched, course: Course, jobs: FirstJobs, tariff: Tariff
    ) -> None:
        self._world, self._course, self._jobs = world, course, jobs
        self._scenario = scenario = course.scenario
        self._futures, self._paths = len(untouched.shares), untouched.paths
        drawn = {name: values[untouched.futures] for name, values in world.prices.items()}
        self._prices = prices = PipePrices(world, tariff, drawn)
        self._anodes = Anodes(world, self._paths, scenario)
        self._policy = policy = Policy(world, prices, self._anodes, self._futures)
        self._truth = Truth(world, untouched)
        self._lined_until = self._by_pipe(np.int16(-1)) if scenario.lining else None
        self._anodes_due = self._by_pipe(_first_upkeep(world)) if world.costs.retrofit else None
        self._paces: dict[str, Pace] = {"replacement": scenario, **scenario.programmes}
        self._watches = any(p.order != "oldest" for p in scenario.programmes.values())
        self._watches |= scenario.replaces and scenario.order != "oldest"
        self._km = partial(_km, world)
        self._renewal_price = partial(_renewal_price, prices, scenario.protect_new)
        # No queue may point back here, or every array would wait for a garbage collection.
        work: dict[str, tuple[choosing.Score, choosing.Size]] = {
            "replacement": (partial(policy.to_replace, scenario.order), self._renewal_price)
        }
        if pace := scenario.retrofit:
            work["retrofit"] = partial(_to_retrofit, world, policy, pace.order), prices.retrofit
        if scenario.lining and self._lined_until is not None:
            to_line = partial(_to_line, self._lined_until, policy, scenario.lining.order)
            work["lining"] = to_line, prices.lining
        self._queues = {
            name: choosing.Queue(world.assets, score, price if pace.in_money else self._km)
            for name, pace in self._paces.items()
            for score, price in [work[name]]
        }
        shape = self._futures, len(world.years)
        self.tally: dict[str, np.ndarray] = defaultdict(partial(np.zeros, shape))
        self.tally["limit"][:, world.first :] = (
            world.limits(scenario, course.wait) if scenario.replaces else 0
        )
        self._district = world.work.district.to_numpy()
        self.districts = np.zeros((2, self._district.max() + 1))
        """The km replaced in each, and their cost."""

    def live_through(self, steps: int) -> None:
        for step in range(steps):
            self._work(step)
            self._live(step)

    def _work(self, step: int) -> None:
        """At the start of the year."""
        if step >= self._world.first and not self._scenario.is_no_renewal:
            self._review(step)
            self._replace(step)
            if self._scenario.lining:
                self._line(step)
            if self._scenario.retrofit:
                self._retrofit(step)
        if self._anodes_due is not None:
            due = SomePipes(self._world.assets, np.flatnonzero(self._anodes_due == step))
            self._protect("upkeep", due, step, self._prices.retrofit(due, step))

    def _live(self, step: int) -> None:
        world, policy = self._world, self._policy
        broke, counts, expected, underlying = self._truth.year(
            step, self._anodes.factor(step), policy.kind
        )
        self.tally["expected"][:, step], self.tally["underlying"][:, step] = expected, underlying
        self._count("breaks", step, broke, counts)
        for name in ("repair", "outage"):
            if self._prices.by_group[name].any():
                self._count(name, step, broke, counts * self._prices.of_break(name, broke, step))
        if self._watches and world.learns:
            believed = policy.rates("this_year", step)
            policy.belief.learn(believed, broke, broke.of(policy.kind), counts)
            self._rescore(broke, step)
        if self._anodes.share[step].any():
            repairs = np.zeros(self._paths.as_planned.shape[:2])
            on_old_pipe = counts * (broke.of(policy.replaced_in) < 0)
            np.add.at(repairs, (broke.future, broke.group), on_old_pipe)
            placed = self._anodes.place(step, repairs)
            self.tally["hotspot"][:, step] = (placed * self._prices.anode(step)).sum(1)

    def _review(self, step: int) -> None:
        first = self._world.first
        for review in (review for review in self._course.reviews if first + review.years == step):
            band = review.band(self.tally["breaks"][:, first:step].sum(1))
            self.tally["limit"][:, step:] = np.take(review.budgets, band)[:, None]

    def _replace(self, step: int) -> None:
        """What is committed, then what is listed, and then what the policy picks."""
        world, jobs, queue = self._world, self._jobs, self._queues["replacement"]
        limit = self.tally["limit"][:, step].copy()
        # A review of the budget ends the list.
        is_listed = step < world.first + min([jobs.years, *(r.years for r in self._course.reviews)])
        if is_listed:
            limit = np.minimum(limit, self._size_as_listed(step))
        least = 1e-9 * np.where(np.isinf(limit), 0, limit)
        if len(committed := self._everywhere(world.decided.committed_in(step))):
            self._count("committed", step, committed, self._renewal_price(committed, step))
            limit -= self._renew(committed, step)
        if is_listed:
            # Where prices turn out high a job slips a year, and where they are low more is done.
            due = self._everywhere(jobs.asset[jobs.step <= step])
            due = due.only(due.of(self._policy.replaced_in) < 0)
            turn = np.arange(len(due), 0, -1)
            places, sizes = choosing.in_order(due, turn, queue.size(due, step), self._futures)
            limit -= self._renew(
                SomePipes(world.assets, places[choosing.in_turn(sizes, limit)]), step
            )
        queue.rescore(self._everywhere(world.decided.under_road_works(step)), step)
        self._renew(queue.fill(np.where(limit > least, limit, 0), step), step)

    def _size_as_listed(self, step: int) -> float:
        """Of the year's jobs, in km or at central prices."""
        listed = SomePipes(self._world.assets, self._jobs.asset[self._jobs.step == step])
        if not self._scenario.in_money:
            return self._km(listed, step).sum()
        central = PipePrices(self._world, self._prices.tariff, self._world.central_prices)
        return central.renewal(listed, step, self._scenario.protect_new).sum()

    def _renew(self, some: SomePipes, step: int) -> np.ndarray:
        """Returns what that takes of each future's limit."""
        if not len(some):
            return np.zeros(self._futures)
        policy, prices, protected = self._policy, self._prices, self._scenario.protect_new
        km, price = self._km(some, step), prices.replacement(some, step)
        self._count("renewed_km", step, some, km)
        self._count("replacement", step, some, price)
        self._count("stated_replacement", step, some, prices.stated_replacement(some))
        for total, amounts in zip(self.districts, (km, price), strict=True):
            total += np.bincount(some.of_pipe(self._district), amounts, len(total))
        was, kind = policy.become(some, self._world.kinds.new(step, protected))
        self._truth.line(some, was, 1.0)
        self._truth.change(some, was, kind, km)
        if self._watches:
            policy.belief.start_afresh(some, was, kind)
        some.set(policy.replaced_in, step)
        some.set(policy.retrofitted, protected)
        for dates in (self._lined_until, self._anodes_due):
            if dates is not None:
                some.set(dates, -1)
        if protected:
            self._protect("retrofit", some, step, anodes := prices.protecting_new(some, step))
            price = price + anodes
        self._rescore(some, step)
        return np.bincount(some.future, price if self._scenario.in_money else km, self._futures)

    def _retrofit(self, step: int) -> None:
        world, policy, some = self._world, self._policy, self._pick("retrofit", step)
        was, kind = policy.become(some, world.kinds.retrofitted(some.group, step))
        # Ageing stops where it has got to, and the retrofit's own path takes over.
        batch = some.of_pipe(world.assets.batch)
        aged = self._truth.hidden(some) * self._paths.batch[some.future, batch, step]
        self._truth.change(some, was, kind, aged)
        if self._watches:
            policy.belief.rescale(some, was, kind, world.outlook.paths.batch[0, batch, step])
        some.set(policy.retrofitted, True)
        self._count("retrofitted_km", step, some, self._km(some, step))
        self._protect("retrofit", some, step, self._prices.retrofit(some, step))
        self._rescore(some, step)

    def _protect(self, name: str, some: SomePipes, step: int, price: np.ndarray) -> None:
        assert self._world.costs.retrofit is not None and self._anodes_due is not None
        self._count(name, step, some, price)
        some.set(self._anodes_due, step + round(self._world.costs.retrofit.life))

    def _line(self, step: int) -> None:
        lining, until = self._world.costs.lining, self._lined_until
        assert lining is not None and until is not None
        self._set_lining(SomePipes(self._world.assets, np.flatnonzero(until == step)), step, False)
        some = self._pick("lining", step)
        some.set(until, step + lining.life)
        self._set_lining(some, step, True)
        self._count("lined_km", step, some, self._km(some, step))
        self._count("lining", step, some, self._prices.lining(some, step))

    def _set_lining(self, some: SomePipes, step: int, is_lined: bool) -> None:
        kind, left = some.of(self._policy.kind), self._prices.by_group["left_by_lining"]
        self._truth.line(some, kind, some.of_group(left) if is_lined else 1.0)
        if self._watches:
            believed = self._world.central_prices["left_by_lining"][0, 0]
            self._policy.belief.rescale(some, kind, kind, believed if is_lined else 1 / believed)
        self._rescore(some, step)

    def _pick(self, name: str, step: int) -> SomePipes:
        limit = self._world.limits(self._paces[name], self._course.wait)[step - self._world.first]
        return self._queues[name].fill(np.full(self._futures, limit), step)

    def _rescore(self, some: SomePipes, step: int) -> None:
        for queue in self._queues.values():
            queue.rescore(some, step)

    def _everywhere(self, pipes: np.ndarray) -> SomePipes:
        return SomePipes.in_every_future(self._world.assets, pipes, self._futures)

    def _by_pipe(self, values: np.ndarray | np.generic) -> np.ndarray:
        return np.broadcast_to(values, (self._futures, len(self._world.assets))).copy()

    def _count(self, name: str, step: int, some: SomePipes, amounts: np.ndarray) -> None:
        self.tally[name][:, step] += np.bincount(some.future, amounts, self._futures)


def _to_retrofit(
    world: World, policy: Policy, order: Order, cells: Cells, step: int, early: bool
) -> np.ndarray:
    allowed = cells.of_pipe(world.can_retrofit) & ~cells.of(policy.retrofitted)
    return policy.to_treat(order, cells, step, early) * allowed


def _to_line(
    lined_until: np.ndarray, policy: Policy, order: Order, cells: Cells, step: int, early: bool
) -> np.ndarray:
    return policy.to_treat(order, cells, step, early) * (cells.of(lined_until) <= step)


def _renewal_price(prices: PipePrices, protected: bool, cells: Cells, step: int) -> np.ndarray:
    return prices.renewal(cells, step, protected)


def _km(world: World, cells: Cells, step: int) -> np.ndarray:
    return cells.of_pipe(world.assets.km)


def _first_upkeep(world: World) -> np.ndarray:
    """The step at which each pipe already retrofitted next needs anodes; −1 for the others."""
    pipes, retrofit = world.assets.pipes, world.costs.retrofit
    due = pipes.retrofitted - world.years[0]
    due = due.where(due >= 0, due % round(retrofit.life if retrofit else 1))
    return due.where(np.isinf(pipes.end)).fillna(-1).to_numpy(np.int16)
