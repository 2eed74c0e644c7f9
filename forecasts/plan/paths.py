"""The plan's proportional-intensity model: how rates move over the years, whatever work is done.

    a pipe's rate = its own multiple × the path of its kind
    path = ageing × level × weather × year effect

A pipe is of one *kind* at a time: untouched, in its batch; retrofitted, by group and year; or new,
by year, with or without protection.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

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
    """Every array's first axis is the replicate, and its last the year or the years since."""

    batch: np.ndarray
    """A whole batch's breaks, by ageing and by retrofits already made."""
    conditions: np.ndarray
    """By group: the level, the weather and the year effect together."""
    year_effect: np.ndarray
    """With the weather over its average: by group, and last for new pipe."""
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

    def take(self, replicates: slice) -> "Paths":
        return Paths(**{name: values[replicates] for name, values in vars(self).items()})

    def by_kind(self, kinds: Kinds, step: int) -> np.ndarray:
        """(replicate, kind), before hotspot anodes."""
        since, now = np.maximum(step - np.arange(kinds.steps), 0), self.conditions[..., step]
        parts = [
            self.batch[..., step] * now[:, kinds.batch_group],
            self.retrofit[..., since] * now[..., None],
            self.new[..., since] * self.new_conditions[:, step, None, None],
        ]
        joined = np.hstack([part.reshape(len(now), -1) for part in parts])
        return np.minimum(joined, _LARGEST).astype(np.float32)


def of_groups(
    groups: Sequence[Group], newest: Future, prices: Costs, rows: np.ndarray, average_years: bool
) -> Paths:
    """The paths in these `rows` of the forecast's replicates, over the years of `newest`.

    The group of `newest` stands for new pipe where `later_cycles` does not describe it.
    """
    years, parts = newest.years, defaultdict(list)
    for group in groups:
        future, some = replace(newest, group=group), group.take(rows)
        for i, km in enumerate(some.stock.table.length_km):
            expected = some.stock.rate[:, i, None] * some.stock.growth(i, some.draws, years)
            parts["batch"].append(some.capped(expected, km))
        conditions, year_effect = _conditions(future, average_years)
        as_planned = np.ones(conditions.shape)
        if group.gets_anodes and not average_years:
            as_planned = future.simulate()[0] / np.maximum(future.before_anodes(), 1e-300)
        parts["conditions"].append(conditions[rows])
        parts["year_effect"].append(year_effect[rows])
        parts["as_planned"].append(as_planned[rows])
        parts["retrofit"].append(_after_retrofit(some, years))
        parts["anode_effect"].append(some.components[HotspotAnodes].effect(some))
        parts["earlier_anodes"].append(some.anodes_before(years[0]))

    new = protected = _new_pipe(newest.group.take(rows), prices, len(years))
    can_retrofit = [group for group in groups if group.can_use("retrofit")]
    if can_retrofit and prices.retrofit:
        some = can_retrofit[0].take(rows)
        protected = new[:, :1] * _after_retrofit(some, years, prices.retrofit.transition_when_new)
    parts["new"] = [new, protected]
    conditions, year_effect = _conditions(newest, average_years, prices.later_cycles is not None)
    parts["year_effect"].append(year_effect[rows])
    stacked = {name: np.stack(arrays, axis=1) for name, arrays in parts.items()}
    return Paths(**stacked, new_conditions=conditions[rows])


def _conditions(
    future: Future, average_years: bool, is_stated: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """`conditions` and `year_effect` of `Paths`. A stated rate has no level and no weather."""
    if average_years:
        ones = np.ones((future.group.size, len(future.years)))
        return (ones if is_stated else future.group.usual_weather * future.level), ones
    conditions = year_effect = future.year_effect
    if not is_stated:
        conditions = conditions * future.level * future.weather
        year_effect = year_effect * future.weather / future.weather.mean(0)
    return np.minimum(conditions, _LARGEST), np.maximum(year_effect, 1e-12)


def _after_retrofit(group: Group, years: np.ndarray, has_transition: bool = True) -> np.ndarray:
    if not group.can_use("retrofit"):
        return np.ones((group.size, len(years)))
    shift = group.stock.after_retrofit(group.draws, years, has_transition)
    return np.exp(np.minimum(shift, np.log(_LARGEST)))


def _new_pipe(group: Group, prices: Costs, years: int) -> np.ndarray:
    age = np.arange(years)
    if cycle := prices.later_cycles:
        return np.tile(costs.new_pipe_rate(cycle.n0, cycle.a1, age), (group.size, 1))
    aged = group.components[Ageing].since_new(group.draws, age, group.stock.may_heal)
    return costs.new_pipe_rate(group.draws["n0"][:, None], 1.0, aged)
