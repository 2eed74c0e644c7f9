"""Self-excitation (a Hawkes process): each break raises its pipe's rate for a while.

This is the one component that adds to the rate, and not to its logarithm. The others describe all
breaks, follow-ups included, so forecasts need only its extra dispersion. Its part of the log rate,
ln(1 − follow_up_share), leaves the background intensity. `hawkes_likelihood.py` does the rest.
"""

from typing import Any

import numpy as np

from pipefit.fitting.breaks.arrays.clusters import Clusters
from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays
from pipefit.fitting.breaks.terms.component import Component, P, Role
from pipefit.fitting.breaks.terms.design import Design
from pipefit.fitting.breaks.terms.parameter import ModelParameter
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models import hawkes

SHARE = ModelParameter(
    "follow_up_share",
    (0.003, 0.3),
    unit="ratio",
    meaning="share of breaks that follow from another",
    positive=True,
    may_vanish=True,
)
"""The branching ratio."""
DELAY = ModelParameter(
    "follow_up_delay", (0.02, 3.0), unit="years", meaning="time scale of their delay", positive=True
)


def share_of(p: P, xp: Any) -> Any:
    return xp.minimum(xp.exp(p[SHARE.variable]), hawkes.LARGEST_SHARE)


def dispersion(draws: P) -> Any:
    """What self-excitation multiplies a count's Poisson variance by."""
    return hawkes.dispersion(draws[SHARE.name]) if SHARE.name in draws else 1.0


class SelfExcitation(Component):
    parameters, role = [SHARE, DELAY], Role.BACKGROUND

    def __init__(self, on: bool) -> None:
        self._is_on = on
        self.clusters: Clusters | None = None

    def bind(self, arrays: NetworkArrays) -> None:
        if self._is_on and isinstance(arrays, PipeArrays):
            self.clusters = Clusters.of(arrays)

    def declare(self, unknowns: Unknowns) -> None:
        if self.clusters:
            unknowns.add(SHARE)
            unknowns.add(DELAY)

    def of_years(self, p: P, design: Design, xp: Any) -> Any:
        return xp.log1p(-share_of(p, xp)) if SHARE.variable in p else 0.0

    def summarise(self, values: Values) -> Values:
        if SHARE.variable not in values:
            return {}
        return super().summarise(values) | {SHARE.name: share_of(values, np)}
