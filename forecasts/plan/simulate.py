"""Live through the scenarios. Each future has its own random numbers, the same for all of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from pipefit.fitting.options import Options
from pipefit.fitting.summary import chunks
from pipefit.forecasts.plan.network import SimulatedNetwork
from pipefit.forecasts.plan.prices import PipePrices
from pipefit.forecasts.plan.spec import PlanScenario
from pipefit.forecasts.plan.world import World

COSTS = ("replacement", "retrofit", "upkeep", "lining", "hotspot", "repair", "outage")
"""`upkeep` is the renewal of a retrofit's anodes."""
_COUNTED = ("expected", "breaks", "renewed_km", "retrofitted_km", "lined_km", *COSTS)
_CELLS = 200_000
"""Futures × pipes in one task, whose arrays then stay in the processor's cache."""
SetUp = Callable[[PlanScenario], float]
"""A scenario's set-up costs, for each km that it replaces."""


@dataclass(frozen=True)
class Lived:
    scenario: PlanScenario
    tally: dict[str, np.ndarray]
    """(future, year) each."""

    def __getitem__(self, name: str) -> np.ndarray:
        return self.tally[name]

    def total(self, parts: Sequence[str] = COSTS) -> np.ndarray:
        return np.sum([self.tally[name] for name in parts], axis=0)


def live(
    world: World,
    scenarios: Sequence[PlanScenario],
    setup_per_km: SetUp,
    options: Options,
    steps: int | None = None,
    label: str = "Living through the plan",
) -> list[Lived]:
    """For the first `steps` years, or for all."""
    blocks = chunks(world.futures, len(world.assets), _CELLS)
    setups = [setup_per_km(scenario) for scenario in scenarios]
    task = partial(_some_futures, scenarios, setups, steps or len(world.years))
    done = options.executor.on_every_core().map(task, blocks, world)
    parts = list(options.track(label, done, len(blocks)))
    return [
        Lived(scenario, {name: np.vstack([part[i][name] for part in parts]) for name in _COUNTED})
        for i, scenario in enumerate(scenarios)
    ]


def labelled_draws(scenarios: Sequence[Lived], years: np.ndarray) -> xr.Dataset:
    tallies = {name: [lived[name] for lived in scenarios] for name in ("breaks", "renewed_km")}
    tallies["cost"] = [lived.total() for lived in scenarios]
    variables = {n: (("draw", "scenario", "year"), np.stack(v, 1)) for n, v in tallies.items()}
    return xr.Dataset(variables, {"scenario": [s.scenario.name for s in scenarios], "year": years})


def _some_futures(
    scenarios: Sequence[PlanScenario], setups: list[float], steps: int, futures: slice, world: World
) -> list[dict[str, np.ndarray]]:
    streams = {future: world.rng(future) for future in range(futures.start, futures.stop)}
    shares = np.array([world.assets.hidden_shares(future, rng) for future, rng in streams.items()])
    drawn = {name: values[futures] for name, values in world.prices.items()}
    prices = {setup: PipePrices.of(world, drawn, setup) for setup in set(setups)}
    networks = [
        SimulatedNetwork(world, futures, scenario, prices[setup], shares)
        for scenario, setup in zip(scenarios, setups, strict=True)
    ]
    paths, chances = world.paths.take(futures), np.empty(shares.shape, np.float32)
    for step in range(steps):
        for row, rng in zip(chances, streams.values(), strict=True):
            rng.random(dtype=np.float32, out=row)
        rates = paths.by_kind(world.kinds, step)
        for network in networks:
            network.work(step)
            network.live(step, rates, chances)
    return [{name: network.tally[name][:, :steps] for name in _COUNTED} for network in networks]
