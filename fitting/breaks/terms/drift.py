"""Drift: a random walk of the level over the years, which the groups share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pipefit.fitting.breaks.terms.context import Draws, YearsAhead
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.term import BuiltIn, P
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Effect, Values
from pipefit.models.walks import walk_shapes

STEP = Parameter(
    "drift_sd",
    (0.01, 0.1),
    unit="ln ratio/√year",
    meaning="yearly step of the wandering level",
    positive=True,
)


class Drift(BuiltIn):
    parameters, givable = [STEP], {STEP.name: np.inf}
    is_random, may_vanish = True, [STEP.name]

    def __init__(self, on: bool) -> None:
        self.is_on = on

    def declare(self, unknowns: Unknowns) -> None:
        if not self.is_on:
            return
        years = unknowns.arrays.years.astype(float)
        walk = sparse.csr_array(walk_shapes(years, years, np.ones(len(years))))
        unknowns.scales[STEP.name] = STEP.given(unknowns.stated)
        if walk.shape[1]:
            unknowns.effects.append(Effect("drift", ("year",), STEP.name, basis=walk))

    def of_years(self, p: P, years: np.ndarray, xp: Any) -> Any:
        return p.get("drift", 0.0)

    def reached(self, values: Values) -> np.ndarray | float:
        return values["drift"][:, -1:] if "drift" in values else 0.0

    def ahead(self, future: YearsAhead) -> np.ndarray | float:
        if STEP.name not in future.group.draws:
            return 1.0
        steps = future.options.rng("future", "drift").standard_normal(future.shape)
        walk = future.group.draws[STEP.name] * steps.cumsum(0)
        return future.in_years(np.exp(np.clip(walk, -50, 50)), 1.0)

    def totals(self, groups: Sequence[Draws], of_all: bool) -> dict[str, float]:
        return {} if of_all else {STEP.name: float(np.mean(groups[0].get(STEP.name, 0.0)))}
