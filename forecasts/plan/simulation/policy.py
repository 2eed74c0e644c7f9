"""A policy: a scenario's rules, with any late start and any reviews of its budget."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipefit.forecasts.plan.spec import PlanScenario


class Review(NamedTuple):
    """After so many `years` of the plan, the breaks since its start set the yearly budget."""

    years: int
    most_breaks: tuple[int, ...]
    """The top of each band but the last."""
    budgets: tuple[float, ...]

    def band(self, breaks: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.most_breaks, breaks)


@dataclass(frozen=True)
class Policy:
    scenario: PlanScenario
    wait: int = 0
    """Years before any work starts, bar what is committed."""
    reviews: tuple[Review, ...] = ()

    @property
    def key(self) -> str:
        """Policies with the same key have the same results."""
        return repr((self.scenario.model_dump(exclude={"name"}), self.wait, self.reviews))


@dataclass(frozen=True)
class FirstJobs:
    """The pipes that are listed for the plan's first years, in order."""

    years: int
    asset: np.ndarray
    step: np.ndarray
    setup: np.ndarray
    """Each one's part of its job's set-up cost."""
    setup_per_km: float
    """What set-up adds to any other pipe."""

    @classmethod
    def none(cls, setup_per_km: float = 0.0) -> "FirstJobs":
        return cls(0, np.zeros(0, int), np.zeros(0, int), np.zeros(0), setup_per_km)
