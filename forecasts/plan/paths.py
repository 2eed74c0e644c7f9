"""How break rates move over the plan's years, whatever is done to a pipe.

A pipe is of one *kind* at a time: untouched, in its batch; retrofitted, by group and year; or new,
by year, with or without protection. Its rate is a constant of its own times its kind's path.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial

import numpy as np

from pipefit.fitting.breaks.terms.ageing import Ageing
from pipefit.fitting.breaks.terms.hotspot import HotspotAnodes
from pipefit.forecasts.breaks.futures import Future
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.costs import Costs
from pipefit.models import costs

_LARGEST = 1e9
"""No path goes above this, so that products of them stay within single precision."""


@dataclass(frozen=True)
class Kinds:
    """The numbering of the kinds. A `step` counts the years after the records from zero."""

    batch_group: np.ndarray
    groups: int
    steps: int

    def retrofitted(self, group: np.ndarray, step: int) -> np.ndarray:
        return len(self.batch_group) + group * self.steps + step

    def new(self, step: int, protected: bool = False) -> int:
        return len(self.batch_group) + (self.groups + protected) * self.steps + step

    @cached_property
    def group(self) -> np.ndarray:
        """Of each kind. New pipe, which no group's anodes reach, comes after the last group."""
        retrofitted = np.repeat(np.arange(self.groups), self.steps)
        return np.r_[self.batch_group, retrofitted, np.full(2 * self.steps, self.groups)]


@dataclass(frozen=True)
class Paths:
    """Every array's first axis is the future, and its last the year or the years since."""

    batch: np.ndarray
    """A whole batch's breaks, by ageing and by retrofits already made."""
    conditions: np.ndarray
    """By group: drift, weather, and good and bad years."""
    luck: np.ndarray
    """The part of those that passes with the year: by group, and last for new pipe."""
    retrofit: np.ndarray
    """By group: the rate after a retrofit, over that at the retrofit."""
    new: np.ndarray
    """Per km: without protection, and with it."""
    new_conditions: np.ndarray
    anode_effect: np.ndarray
    """By group, as `HotspotAnodes.factor` takes it."""
    earlier_anodes: np.ndarray
    """By group: those placed in the years just before the plan."""
    as_planned: np.ndarray
    """By group: what its anodes make of its rate if nothing changes."""

    def take(self, futures: slice) -> "Paths":
        return Paths(*(getattr(self, each.name)[futures] for each in fields(self)))

    def by_kind(self, kinds: Kinds, step: int) -> np.ndarray:
        """(future, kind), before hotspot anodes."""
        since, now = np.maximum(step - np.arange(kinds.steps), 0), self.conditions[..., step]
        parts = [
            self.batch[..., step] * now[:, kinds.batch_group],
            self.retrofit[..., since] * now[..., None],
            self.new[..., since] * self.new_conditions[:, step, None, None],
        ]
        joined = np.hstack([part.reshape(len(now), -1) for part in parts])
        return np.minimum(joined, _LARGEST).astype(np.float32)


@dataclass(frozen=True)
class Chosen:
    """Some of the forecast's futures."""

    rows: np.ndarray
    like: Future
    """Any group's, for its years and its random numbers."""
    average_years: bool = False
    _latest: list[Future] = field(default_factory=list, init=False)

    @property
    def years(self) -> np.ndarray:
        return self.like.years

    def _of(self, group: Group) -> Future:
        """The latest is kept, since all that is asked of one group comes together."""
        if not (self._latest and self._latest[0].group is group):
            self._latest[:] = [replace(self.like, group=group)]
        return self._latest[0]

    def conditions(self, group: Group, stated: bool = False) -> np.ndarray:
        """A `stated` rate has good and bad years, and no drift or weather."""
        shape = len(self.rows), len(self.years)
        future = self._of(group)
        if self.average_years:
            return np.broadcast_to(1.0 if stated else group.usual_weather * future.level, shape)
        factor = future.luck if stated else future.luck * future.level * future.weather
        return np.minimum(factor[self.rows], _LARGEST)

    def luck(self, group: Group, stated: bool = False) -> np.ndarray:
        if self.average_years:
            return np.ones((len(self.rows), len(self.years)))
        future = self._of(group)
        return np.maximum(future.luck if stated else luck_of(future), 1e-12)[self.rows]

    def anodes(self, group: Group) -> np.ndarray:
        if self.average_years or not group.gets_anodes:
            return np.ones((len(self.rows), len(self.years)))
        future = self._of(group)
        return (future.simulate()[0] / np.maximum(future.before_anodes(), 1e-300))[self.rows]


def luck_of(future: Future) -> np.ndarray:
    """(draw, year): the year's rate over the underlying one, which has average weather."""
    return future.luck * future.weather / future.weather.mean(0)


def of_futures(groups: Sequence[Group], newest: Group, prices: Costs, futures: Chosen) -> Paths:
    """`newest` stands for new pipe where `later_cycles` does not describe it."""
    rows, years = futures.rows, futures.years
    batch, conditions, retrofit, effect, earlier, as_planned, luck = [], [], [], [], [], [], []
    for group in groups:
        some = group.take(rows)
        batch += _batches(some, years)
        conditions.append(futures.conditions(group))
        luck.append(futures.luck(group))
        retrofit.append(_after_retrofit(some, years))
        effect.append(some.terms[HotspotAnodes].effect(some))
        as_planned.append(futures.anodes(group))
        earlier.append(some.anodes_before(years[0]))
    new = _new_pipe(newest.take(rows), prices, len(years))
    protected = new
    if (
        retrofitted := next((g for g in groups if g.can_use("retrofit")), None)
    ) and prices.retrofit:
        some = retrofitted.take(rows)
        protected = new[:, :1] * _after_retrofit(some, years, prices.retrofit.transition_when_new)
    stacked, is_stated = partial(np.stack, axis=1), prices.later_cycles is not None
    return Paths(
        batch=stacked(batch),
        conditions=stacked(conditions),
        luck=stacked([*luck, futures.luck(newest, is_stated)]),
        retrofit=stacked(retrofit),
        new=stacked([new, protected]),
        new_conditions=futures.conditions(newest, is_stated),
        anode_effect=stacked(effect),
        earlier_anodes=stacked(earlier),
        as_planned=stacked(as_planned),
    )


def _batches(group: Group, years: np.ndarray) -> list[np.ndarray]:
    stock = group.stock
    return [
        group.capped(stock.rate[:, i, None] * stock.growth(i, group.draws, years), km)
        for i, km in enumerate(stock.table.length_km)
    ]


def _after_retrofit(group: Group, years: np.ndarray, has_transition: bool = True) -> np.ndarray:
    if not group.can_use("retrofit"):
        return np.ones((group.size, len(years)))
    shift = group.stock.after_retrofit(group.draws, years, has_transition)
    return np.exp(np.minimum(shift, np.log(_LARGEST)))


def _new_pipe(group: Group, prices: Costs, years: int) -> np.ndarray:
    age = np.arange(years)
    if cycle := prices.later_cycles:
        return np.tile(costs.new_pipe_rate(cycle.n0, cycle.a1, age), (group.size, 1))
    aged = group.terms[Ageing].since_new(group.draws, age, group.stock.may_heal)
    return costs.new_pipe_rate(group.draws["n0"][:, None], 1.0, aged)
