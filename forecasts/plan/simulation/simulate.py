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
from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation.latent import CommonDraws
from pipefit.forecasts.plan.simulation.network import SimulatedNetwork
from pipefit.forecasts.plan.simulation.policy import FirstJobs, Policy
from pipefit.forecasts.plan.simulation.prices import Tariff
from pipefit.forecasts.plan.spec import PlanScenario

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
Prepared = tuple[Policy, FirstJobs, Tariff]


@dataclass(frozen=True)
class Simulated:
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

    def first(self, years: int) -> "Simulated":
        return replace(self, tally={name: values[:, :years] for name, values in self.tally.items()})


class Simulator:
    """No course depends on which others are lived beside it, so each is lived only once.

    `key` stands for the world and the rules for jobs.
    """

    def __init__(
        self,
        problem: Problem,
        first_jobs: Callable[[Policy], FirstJobs],
        options: Options,
        memory: Memory,
        key: str,
    ) -> None:
        self.problem, self._first_jobs, self._options = problem, first_jobs, options
        self._memory, self._key = memory, key
        is_small = (
            problem.replicates * len(problem.assets) <= _KEPT_CELLS and not options.executor.client
        )
        self._untouched: dict[int, CommonDraws] | None = {} if is_small else None

    def run(
        self, policies: Sequence[Policy], years: int = 0, label: str = "Living through the plan"
    ) -> list[Simulated]:
        """For the plan's first `years`, or for all."""
        years = years or len(self.problem.plan_years)
        keys = [self.key_of(policy) for policy in policies]
        known = {key: self._memory.recall(key) or {} for key in keys}
        new = {
            key: policy
            for key, policy in zip(keys, policies, strict=True)
            if not known[key] or known[key]["expected"].shape[1] < years
        }
        for key, arrays in zip(new, self._simulate(list(new.values()), years, label), strict=True):
            known[key] = self._memory.keep(key, arrays)
        none = np.zeros((self.problem.replicates, years))
        return [
            Simulated(
                policy.scenario,
                {name: known[key].get(name, none)[:, :years] for name in _COUNTED},
                known[key]["districts"],
            )
            for key, policy in zip(keys, policies, strict=True)
        ]

    def key_of(self, policy: Policy, what: str = "lived") -> str:
        return hashlib.sha256(f"{self._key} {policy.key} {what}".encode()).hexdigest()[:32]

    def _simulate(self, policies: list[Policy], years: int, label: str) -> Iterator[Arrays]:
        """What is zero throughout is left out."""
        if not policies:
            return
        problem, options = self.problem, self._options
        width = max(
            len(problem.assets), 4 * len(problem.kinds.group), 2 * _CELLS // problem.replicates
        )
        blocks, each = chunks(problem.replicates, width, _CELLS), range(len(policies))
        jobs = list(map(self._first_jobs, policies))
        prepared = [(c, own, Tariff(problem, own)) for c, own in zip(policies, jobs, strict=True)]
        # Where the futures are kept, a task is one course, so that Ctrl-C waits for little.
        sets = [list(each)] if self._untouched is None else [[number] for number in each]
        tasks = [(block, numbers) for numbers in sets for block in blocks]
        task = partial(_some_futures, years, self._untouched)
        done = options.executor.on_every_core().map(task, tasks, problem, prepared)
        parts: list[list[Arrays]] = [[] for _ in policies]
        for (_, numbers), simulated in zip(
            tasks, options.track(label, done, len(tasks)), strict=True
        ):
            for number, arrays in zip(numbers, simulated, strict=True):
                parts[number].append(arrays)
        for own in parts:
            tally = {name: np.vstack([part[name] for part in own]) for name in _COUNTED}
            tally = {n: values for n, values in tally.items() if n == "expected" or values.any()}
            yield tally | {
                "districts": np.sum([p["districts"] for p in own], 0) / problem.replicates
            }


def labelled_draws(scenarios: Sequence[Simulated], years: np.ndarray) -> xr.Dataset:
    names = "breaks", "underlying", "renewed_km"
    tallies = {name: [simulated[name] for simulated in scenarios] for name in names}
    tallies["cost"] = [simulated.total() for simulated in scenarios]
    tallies["works"] = [simulated.total(WORKS) for simulated in scenarios]
    variables = {n: (("draw", "scenario", "year"), np.stack(v, 1)) for n, v in tallies.items()}
    return xr.Dataset(variables, {"scenario": [s.scenario.name for s in scenarios], "year": years})


def _some_futures(
    years: int,
    kept: dict[int, CommonDraws] | None,
    task: tuple[slice, list[int]],
    problem: Problem,
    policies: Sequence[Prepared],
) -> list[Arrays]:
    (futures, numbers), steps, simulated = task, problem.first + years, []
    kept = {} if kept is None else kept
    untouched = kept.get(futures.start) or kept.setdefault(
        futures.start, CommonDraws(problem, futures)
    )
    for number in numbers:
        network = SimulatedNetwork(problem, untouched, *policies[number])
        network.live_through(steps)
        tally = {name: network.tally[name][:, problem.first : steps] for name in _COUNTED}
        simulated.append(tally | {"districts": network.districts})
    return simulated
