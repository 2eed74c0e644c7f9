"""The chance that a year's breaks meet the target, given the underlying rate in that year.

Winters and chance are averaged out by formula, so that the futures need only settle the rest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipefit.forecasts.plan.problem import Baseline, Problem
from pipefit.forecasts.plan.simulation.simulate import Simulated
from pipefit.forecasts.plan.spec import Target
from pipefit.models import counts

_WINTERS = 200
_LOG_RATIOS = np.sinh(np.linspace(-7.3, 7.3, 301)) / 50
"""Of underlying breaks to those allowed: close together near 1, and out to e^±15."""


@dataclass(frozen=True)
class ChanceConstraint:
    target: Target
    years: int
    """Of the plan, up to and with the target's."""
    allowed: float
    """Breaks across the network."""
    luck: np.ndarray
    scatter: float

    @classmethod
    def of(cls, target: Target, problem: Problem, baseline: Baseline) -> "ChanceConstraint":
        step = int(target.by - problem.plan_years[0])
        luck = np.quantile(baseline.luck[:, step], (np.arange(_WINTERS) + 0.5) / _WINTERS)
        allowed = target.breaks_per_100_km * problem.network_km[step] / 100
        return cls(target, step + 1, allowed, luck, problem.scatter)

    def underlying(self, simulated: Simulated) -> np.ndarray:
        return simulated["underlying"][:, self.years - 1]

    def given(self, underlying: np.ndarray) -> np.ndarray:
        ratios = np.maximum(underlying, 1e-300) / max(self.allowed, 1)
        return np.interp(np.log(ratios), _LOG_RATIOS, self._chances)

    def probability(self, simulated: Simulated) -> float:
        return float(self.given(self.underlying(simulated)).mean())

    @cached_property
    def _chances(self) -> np.ndarray:
        means = max(self.allowed, 1) * np.exp(_LOG_RATIOS)[:, None] * self.luck
        return counts.at_most(int(self.allowed * (1 + 1e-9)), means, self.scatter).mean(1)
