"""Live through courses. Each future has its own random numbers, the same for all of them."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from pipefit.fitting.memory import Arrays, Memory
from pipefit.fitting.options import Options
from pipefit.fitting.summary import chunks
from pipefit.forecasts.plan.simulation.course import Course, FirstJobs
from pipefit.forecasts.plan.simulation.network import SimulatedNetwork
from pipefit.forecasts.plan.simulation.prices import Tariff
from pipefit.forecasts.plan.simulation.truth import Untouched
from pipefit.forecasts.plan.spec import PlanScenario
from pipefit.forecasts.plan.world import World

WORKS = ("replacement", "retrofit", "lining")
COSTS = (*WORKS, "upkeep", "hotspot", "repair", "outage")
"""`upkeep` is the renewal of a retrofit's anodes."""
_COUNTED = (
    *("expected", "underlying", "breaks", "renewed_km", "retrofitted_km", "lined_km"),
    *("limit", "committed", "stated_replacement", *COSTS),
)
_CELLS = 1_600_000
"""Futures × pipes, or futures × kinds of pipe, in one task."""
_KEPT_CELLS = 10_000_000
"""Futures × pipes, up to which the hidden effects are drawn only once for all courses."""
Prepared = tuple[Course, FirstJobs, Tariff]


@dataclass(frozen=True)
class Lived:
    scenario: PlanScenario
    tally: dict[str, np.ndarray]
    """(future, year of the plan) each."""
    districts: np.ndarray
    """The km replaced in each and their cost, in the average future."""

    def __getitem__(self, name: str) -> np.ndarray:
        return self.tally[name]

    @property
    def years(self) -> int:
        return self["breaks"].shape[1]

    def total(self, parts: Sequence[str] = COSTS) -> np.ndarray:
        return np.sum([self.tally[name] for name in parts], axis=0)

    def first(self, years: int) -> "Lived":
        return replace(self, tally={name: values[:, :years] for name, values in self.tally.items()})


class Simulator:
    """No course depends on which others are lived beside it, so each is lived only once.

    `key` stands for the world and the rules for jobs.
    """

    def __init__(
        self,
        world: World,
        first_jobs: Callable[[Course], FirstJobs],
        options: Options,
        memory: Memory,
        key: str,
    ) -> None:
        self.world, self._first_jobs, self._options = world, first_jobs, options
        self._memory, self._key = memory, key
        is_small = world.futures * len(world.assets) <= _KEPT_CELLS and not options.executor.client
        self._untouched: dict[int, Untouched] | None = {} if is_small else None

    def live(
        self, courses: Sequence[Course], years: int = 0, label: str = "Living through the plan"
    ) -> list[Lived]:
        """For the plan's first `years`, or for all."""
        years = years or len(self.world.plan_years)
        keys = [self.key_of(course) for course in courses]
        known = {key: self._memory.recall(key) or {} for key in keys}
        new = {
            key: course
            for key, course in zip(keys, courses, strict=True)
            if not known[key] or known[key]["expected"].shape[1] < years
        }
        for key, arrays in zip(new, self._afresh(list(new.values()), years, label), strict=True):
            known[key] = self._memory.keep(key, arrays)
        none = np.zeros((self.world.futures, years))
        return [
            Lived(
                course.scenario,
                {name: known[key].get(name, none)[:, :years] for name in _COUNTED},
                known[key]["districts"],
            )
            for key, course in zip(keys, courses, strict=True)
        ]

    def key_of(self, course: Course, what: str = "lived") -> str:
        return hashlib.sha256(f"{self._key} {course.key} {what}".encode()).hexdigest()[:32]

    def _afresh(self, courses: list[Course], years: int, label: str) -> Iterator[Arrays]:
        """What is zero throughout is left out."""
        if not courses:
            return
        world, options = self.world, self._options
        width = max(len(world.assets), 4 * len(world.kinds.group), 2 * _CELLS // world.futures)
        blocks, each = chunks(world.futures, width, _CELLS), range(len(courses))
        jobs = list(map(self._first_jobs, courses))
        prepared = [(c, own, Tariff(world, own)) for c, own in zip(courses, jobs, strict=True)]
        # Where the futures are kept, a task is one course, so that Ctrl-C waits for little.
        sets = [list(each)] if self._untouched is None else [[number] for number in each]
        tasks = [(block, numbers) for numbers in sets for block in blocks]
        task = partial(_some_futures, years, self._untouched)
        done = options.executor.on_every_core().map(task, tasks, world, prepared)
        parts: list[list[Arrays]] = [[] for _ in courses]
        for (_, numbers), lived in zip(tasks, options.track(label, done, len(tasks)), strict=True):
            for number, arrays in zip(numbers, lived, strict=True):
                parts[number].append(arrays)
        for own in parts:
            tally = {name: np.vstack([part[name] for part in own]) for name in _COUNTED}
            tally = {n: values for n, values in tally.items() if n == "expected" or values.any()}
            yield tally | {"districts": np.sum([p["districts"] for p in own], 0) / world.futures}


def labelled_draws(scenarios: Sequence[Lived], years: np.ndarray) -> xr.Dataset:
    names = "breaks", "underlying", "renewed_km"
    tallies = {name: [lived[name] for lived in scenarios] for name in names}
    tallies["cost"] = [lived.total() for lived in scenarios]
    tallies["works"] = [lived.total(WORKS) for lived in scenarios]
    variables = {n: (("draw", "scenario", "year"), np.stack(v, 1)) for n, v in tallies.items()}
    return xr.Dataset(variables, {"scenario": [s.scenario.name for s in scenarios], "year": years})


def _some_futures(
    years: int,
    kept: dict[int, Untouched] | None,
    task: tuple[slice, list[int]],
    world: World,
    courses: Sequence[Prepared],
) -> list[Arrays]:
    (futures, numbers), steps, lived = task, world.first + years, []
    kept = {} if kept is None else kept
    untouched = kept.get(futures.start) or kept.setdefault(futures.start, Untouched(world, futures))
    for number in numbers:
        network = SimulatedNetwork(world, untouched, *courses[number])
        network.live_through(steps)
        tally = {name: network.tally[name][:, world.first : steps] for name in _COUNTED}
        lived.append(tally | {"districts": network.districts})
    return lived
