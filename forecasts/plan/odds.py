"""The chance that a year's breaks meet the target, given the underlying rate in that year.

Winters and chance are averaged out by formula, so that the futures need only settle the rest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipefit.forecasts.plan.simulation.simulate import Lived
from pipefit.forecasts.plan.spec import Target
from pipefit.forecasts.plan.world import Baseline, World
from pipefit.models import counts

_WINTERS = 200
_LOG_RATIOS = np.sinh(np.linspace(-7.3, 7.3, 301)) / 50
"""Of underlying breaks to those allowed: close together near 1, and out to e^±15."""


@dataclass(frozen=True)
class Odds:
    target: Target
    years: int
    """Of the plan, up to and with the target's."""
    allowed: float
    """Breaks across the network."""
    luck: np.ndarray
    scatter: float

    @classmethod
    def of(cls, target: Target, world: World, baseline: Baseline) -> "Odds":
        step = int(target.by - world.plan_years[0])
        luck = np.quantile(baseline.luck[:, step], (np.arange(_WINTERS) + 0.5) / _WINTERS)
        allowed = target.breaks_per_100_km * world.network_km[step] / 100
        return cls(target, step + 1, allowed, luck, world.scatter)

    def underlying(self, lived: Lived) -> np.ndarray:
        return lived["underlying"][:, self.years - 1]

    def given(self, underlying: np.ndarray) -> np.ndarray:
        ratios = np.maximum(underlying, 1e-300) / max(self.allowed, 1)
        return np.interp(np.log(ratios), _LOG_RATIOS, self._chances)

    def of_meeting(self, lived: Lived) -> float:
        return float(self.given(self.underlying(lived)).mean())

    @cached_property
    def _chances(self) -> np.ndarray:
        means = max(self.allowed, 1) * np.exp(_LOG_RATIOS)[:, None] * self.luck
        return counts.at_most(int(self.allowed * (1 + 1e-9)), means, self.scatter).mean(1)
