"""Hotspot anodes under a policy: this year's repairs protect the next years' pipes."""

import numpy as np

from pipefit.fitting.breaks.terms.hotspot import HotspotAnodes
from pipefit.forecasts.plan.paths import Paths
from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.spec import PlanScenario


class Anodes:
    """Counted by (replicate, group). An anode works out its life even if its pipe is replaced."""

    def __init__(self, problem: Problem, paths: Paths, scenario: PlanScenario) -> None:
        self._problem, groups = problem, problem.groups
        ahead = np.zeros((*paths.as_planned.shape[:2], len(problem.years)))
        self._placed = np.concatenate([paths.earlier_anodes, ahead], axis=-1)
        started = problem.years >= (problem.hotspot.start or 0)
        self.share = np.outer(started, groups.running * groups.anode_share)
        """(step, group): the share of repairs that get an anode."""
        if scenario.hotspot is not None:
            taking_part = groups.can_hotspot * groups.anode_share if scenario.hotspot else 0
            started = problem.plan_years >= int(scenario.hotspot)
            self.share[problem.first :] = np.outer(started, taking_part)
        self._are_absent = not (self.share.any() or paths.earlier_anodes.any())

    def place(self, step: int, repairs: np.ndarray) -> np.ndarray:
        self._placed[..., self._problem.hotspot.life + step] = placed = repairs * self.share[step]
        return placed

    def factor(self, step: int, paths: Paths) -> np.ndarray:
        """What they multiply each group's rate by, with the effect that these `paths` give them."""
        if self._are_absent:
            return np.ones(self._placed.shape[:2])
        return HotspotAnodes.factor(paths.anode_effect, self._density(step), self._density(0))

    def _density(self, step: int) -> np.ndarray:
        hotspot = self._problem.hotspot
        active = self._placed[..., step : step + hotspot.life + 1 - hotspot.lag].sum(-1)
        return active / np.maximum(self._problem.length_km[:, step], 1e-9)
