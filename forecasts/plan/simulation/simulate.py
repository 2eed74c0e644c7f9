"""Live through courses. Each future has its own random numbers, the same for all of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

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
    """No course depends on which others are lived beside it, so each is lived only once."""

    def __init__(
        self, world: World, first_jobs: Callable[[Course], FirstJobs], options: Options
    ) -> None:
        self.world, self._first_jobs, self._options = world, first_jobs, options
        self._lived: dict[str, Lived] = {}

    def live(
        self, courses: Sequence[Course], years: int = 0, label: str = "Living through the plan"
    ) -> list[Lived]:
        """For the plan's first `years`, or for all."""
        years, known = years or len(self.world.plan_years), self._lived
        new = {c.key: c for c in courses if c.key not in known or known[c.key].years < years}
        if new:
            known |= zip(new, self._afresh(list(new.values()), years, label), strict=True)
        return [replace(known[c.key].first(years), scenario=c.scenario) for c in courses]

    def _afresh(self, courses: list[Course], years: int, label: str) -> list[Lived]:
        world, options = self.world, self._options
        width = max(len(world.assets), 4 * len(world.kinds.group), 2 * _CELLS // world.futures)
        blocks = chunks(world.futures, width, _CELLS)
        jobs = list(map(self._first_jobs, courses))
        prepared = [(c, own, Tariff(world, own)) for c, own in zip(courses, jobs, strict=True)]
        done = options.executor.on_every_core().map(
            partial(_some_futures, years), blocks, world, prepared
        )
        parts = zip(*options.track(label, done, len(blocks)), strict=True)
        return [
            Lived(
                own[0].scenario,
                {name: np.vstack([part[name] for part in own]) for name in _COUNTED},
                np.sum([part.districts for part in own], axis=0) / world.futures,
            )
            for own in parts
        ]


def labelled_draws(scenarios: Sequence[Lived], years: np.ndarray) -> xr.Dataset:
    names = "breaks", "underlying", "renewed_km"
    tallies = {name: [lived[name] for lived in scenarios] for name in names}
    tallies["cost"] = [lived.total() for lived in scenarios]
    tallies["works"] = [lived.total(WORKS) for lived in scenarios]
    variables = {n: (("draw", "scenario", "year"), np.stack(v, 1)) for n, v in tallies.items()}
    return xr.Dataset(variables, {"scenario": [s.scenario.name for s in scenarios], "year": years})


def _some_futures(
    years: int, futures: slice, world: World, courses: Sequence[Prepared]
) -> list[Lived]:
    untouched, steps, lived = Untouched(world, futures), world.first + years, []
    for course, jobs, tariff in courses:
        network = SimulatedNetwork(world, untouched, course, jobs, tariff)
        for step in range(steps):
            network.work(step)
            network.live(step)
        tally = {name: network.tally[name][:, world.first : steps] for name in _COUNTED}
        lived.append(Lived(course.scenario, tally, network.districts))
    return lived
