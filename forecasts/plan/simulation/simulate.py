"""Run the Monte Carlo simulation of policies, in blocks of replicates, and keep the results."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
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
"""Replicates × pipes, or replicates × kinds of pipe, in one task."""
_KEPT_CELLS = 10_000_000
"""Replicates × pipes, up to which the common draws are made only once for all policies."""


@dataclass(frozen=True)
class Simulated:
    """The results of one policy."""

    scenario: PlanScenario
    tally: dict[str, np.ndarray]
    """(replicate, year of the plan) each."""
    districts: np.ndarray
    """The km replaced in each and their cost, averaged over the replicates."""

    def __getitem__(self, name: str) -> np.ndarray:
        return self.tally[name]

    @property
    def years(self) -> int:
        return self["breaks"].shape[1]

    def total(self, parts: Sequence[str] = COSTS) -> np.ndarray:
        return np.sum([self.tally[name] for name in parts], axis=0)


class Simulator:
    """Each policy is simulated independently of the others, and so only once.

    `key` is a digest of the problem and the rules for jobs.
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
        is_small = problem.replicates * len(problem.assets) <= _KEPT_CELLS
        is_local = not options.executor.client
        self._common: dict[int, CommonDraws] | None = {} if is_small and is_local else None

    def run(
        self, policies: Sequence[Policy], years: int = 0, label: str = "Simulating the plan"
    ) -> list[Simulated]:
        """For the plan's first `years`, or for all."""
        years = years or len(self.problem.plan_years)
        by_key = {self.key_of(policy): policy for policy in policies}
        known = {key: self._memory.recall(key) or {} for key in by_key}
        new = [key for key, kept in known.items() if not kept or kept["expected"].shape[1] < years]
        simulated = self._simulate([by_key[key] for key in new], years, label)
        for key, arrays in zip(new, simulated, strict=True):
            known[key] = self._memory.keep(key, arrays)
        zeros, results = np.zeros((self.problem.replicates, years)), []
        for policy in policies:
            arrays = known[self.key_of(policy)]
            tally = {name: arrays.get(name, zeros)[:, :years] for name in _COUNTED}
            results.append(Simulated(policy.scenario, tally, arrays["districts"]))
        return results

    def key_of(self, policy: Policy, what: str = "simulated") -> str:
        return hashlib.sha256(f"{self._key} {policy.key} {what}".encode()).hexdigest()[:32]

    def _simulate(self, policies: list[Policy], years: int, label: str) -> Iterator[Arrays]:
        """What is zero throughout is left out."""
        if not policies:
            return
        problem, options, replicates = self.problem, self._options, self.problem.replicates
        width = max(len(problem.assets), 4 * len(problem.kinds.group), 2 * _CELLS // replicates)
        blocks, each = chunks(replicates, width, _CELLS), range(len(policies))
        prepared = [(policy, Tariff(problem, self._first_jobs(policy))) for policy in policies]
        # Where the common draws are kept, a task is one policy, so that Ctrl-C waits for little.
        sets = [list(each)] if self._common is None else [[number] for number in each]
        tasks = [(block, numbers) for numbers in sets for block in blocks]
        task = partial(_simulate_block, years, self._common)
        done = options.executor.on_every_core().map(task, tasks, problem, prepared)
        results = list(options.track(label, done, len(tasks)))
        for number in each:
            parts = [result[number] for result in results if number in result]
            tally = {name: np.vstack([part[name] for part in parts]) for name in _COUNTED}
            tally = {n: values for n, values in tally.items() if n == "expected" or values.any()}
            yield tally | {"districts": np.sum([p["districts"] for p in parts], 0) / replicates}


def labelled_draws(scenarios: Sequence[Simulated], years: np.ndarray) -> xr.Dataset:
    names = "breaks", "underlying", "renewed_km"
    tallies = {name: [simulated[name] for simulated in scenarios] for name in names}
    tallies["cost"] = [simulated.total() for simulated in scenarios]
    tallies["works"] = [simulated.total(WORKS) for simulated in scenarios]
    variables = {n: (("draw", "scenario", "year"), np.stack(v, 1)) for n, v in tallies.items()}
    return xr.Dataset(variables, {"scenario": [s.scenario.name for s in scenarios], "year": years})


def _simulate_block(
    years: int,
    kept: dict[int, CommonDraws] | None,
    task: tuple[slice, list[int]],
    problem: Problem,
    policies: Sequence[tuple[Policy, Tariff]],
) -> dict[int, Arrays]:
    """One block of replicates, under each of the policies that the task numbers."""
    block, numbers = task
    kept = {} if kept is None else kept
    common = kept.get(block.start) or kept.setdefault(block.start, CommonDraws(problem, block))
    steps, results = problem.first + years, {}
    for number in numbers:
        network = SimulatedNetwork(problem, common, *policies[number])
        for step in range(steps):
            network.do_work(step)
            network.draw_breaks(step)
        tally = {name: network.tally[name][:, problem.first : steps] for name in _COUNTED}
        results[number] = tally | {"districts": network.districts}
    return results
