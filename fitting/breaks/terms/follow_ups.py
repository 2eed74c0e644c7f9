"""Follow-up breaks: the one term that is added to the rate, and not to its logarithm.

The other terms describe all breaks, follow-ups included, so forecasts need only the extra scatter.
This term's part of the log rate leaves the fresh breaks, and `follow_up_likelihood.py` does the
rest.
"""

from typing import Any

import numpy as np

from pipefit.fitting.breaks.arrays.chains import Chains
from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.term import BuiltIn, P, Role
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models import follow_ups

SHARE = Parameter(
    "follow_up_share",
    (0.003, 0.3),
    unit="ratio",
    meaning="share of breaks that follow from another",
    positive=True,
)
DELAY = Parameter(
    "follow_up_delay", (0.02, 3.0), unit="years", meaning="time scale of their delay", positive=True
)


def share_of(p: P, xp: Any) -> Any:
    return xp.minimum(xp.exp(p[SHARE.variable]), follow_ups.LARGEST_SHARE)


class FollowUps(BuiltIn):
    role, parameters, may_vanish = Role.FRESH, [SHARE, DELAY], [SHARE.name]

    def __init__(self, on: bool) -> None:
        self.is_on = on
        self.chains: Chains | None = None

    def read(self, arrays: NetworkArrays) -> None:
        self.chains = Chains.of(arrays) if self.is_on and isinstance(arrays, PipeArrays) else None

    def declare(self, unknowns: Unknowns) -> None:
        for parameter in self.parameters if self.chains else ():
            unknowns.add(parameter)

    def of_years(self, p: P, years: np.ndarray, xp: Any) -> Any:
        return xp.log1p(-share_of(p, xp)) if SHARE.variable in p else 0.0

    def drawn(self, values: Values) -> Values:
        if SHARE.variable not in values:
            return {}
        return super().drawn(values) | {SHARE.name: share_of(values, np)}

    def delay_years(self, values: P) -> float:
        return float(np.exp(values[DELAY.variable]).item())

    def scatter(self, draws: P) -> np.ndarray | float:
        return follow_ups.scatter(draws[SHARE.name]) if SHARE.name in draws else 1.0
