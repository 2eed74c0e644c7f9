"""The target as a chance constraint, estimated by conditional Monte Carlo.

    P(breaks in the target's year ≤ allowed) = mean over the replicates of E_y[F(allowed; u·y)]

Here u is a replicate's underlying breaks, y is the year effect with the weather, and F is the
negative binomial distribution function. Averaging over y and the count by formula leaves only u
to the replicates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipefit.forecasts.plan.problem import Baseline, Problem
from pipefit.forecasts.plan.simulation.simulate import Simulated
from pipefit.forecasts.plan.spec import Target
from pipefit.models import counts

_QUANTILES = (np.arange(200) + 0.5) / 200
_LOG_RATIOS = np.sinh(np.linspace(-7.3, 7.3, 301)) / 50
"""Of underlying breaks to those allowed: close together near 1, and out to e^±15."""


@dataclass(frozen=True)
class ChanceConstraint:
    target: Target
    years: int
    """Of the plan, up to and including the target's."""
    allowed: float
    """Breaks across the network."""
    year_effects: np.ndarray
    dispersion: float

    @classmethod
    def of(cls, target: Target, problem: Problem, baseline: Baseline) -> "ChanceConstraint":
        step = int(target.by - problem.plan_years[0])
        year_effects = np.quantile(baseline.year_effect[:, step], _QUANTILES)
        allowed = target.breaks_per_100_km * problem.network_km[step] / 100
        return cls(target, step + 1, allowed, year_effects, problem.dispersion)

    def underlying(self, simulated: Simulated) -> np.ndarray:
        return simulated["underlying"][:, self.years - 1]

    def given(self, underlying: np.ndarray) -> np.ndarray:
        """The probability of meeting the target, given each of these underlying counts."""
        ratios = np.maximum(underlying, 1e-300) / max(self.allowed, 1)
        return np.interp(np.log(ratios), _LOG_RATIOS, self._on_grid)

    def probability(self, simulated: Simulated) -> float:
        return float(self.given(self.underlying(simulated)).mean())

    @cached_property
    def _on_grid(self) -> np.ndarray:
        means = max(self.allowed, 1) * np.exp(_LOG_RATIOS)[:, None] * self.year_effects
        return counts.at_most(int(self.allowed * (1 + 1e-9)), means, self.dispersion).mean(1)
