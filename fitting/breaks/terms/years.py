"""Good and bad years: a lognormal effect that the groups share, and a smaller one for each.

With no inventory a group's own part is gamma, which makes its yearly count negative binomial.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pipefit.fitting.breaks.arrays.network import (
    NetworkArrays,
    PipeArrays,
    summing,
)
from pipefit.fitting.breaks.terms import gamma
from pipefit.fitting.breaks.terms.context import Draws, YearsAhead
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.term import BuiltIn, P, Role
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Effect, Values
from pipefit.fitting.inference.priors import Prior, central

CV = Parameter("year_cv", (0.05, 0.6), unit="ratio", meaning="swing between years", positive=True)
SHARED_SD, _OWN_SD = "shared_year_sd", "own_year_sd"
_BUSY_YEAR, _MOST_OWN_YEARS = 3, 600
_BETWEEN_GROUPS = 0.35
"""Of ln cv. So few groups could not show their spread."""


class Years(BuiltIn):
    role, is_random = Role.CHANCE, True
    parameters, hidden = [CV, Parameter(SHARED_SD, None)], [SHARED_SD]
    givable, may_vanish = {CV.name: np.inf}, [CV.name]

    def __init__(self, on: bool) -> None:
        self.is_on = on

    def read(self, arrays: NetworkArrays) -> None:
        self._by_pipe, self._groups = isinstance(arrays, PipeArrays), len(arrays.groups)

    def declare(self, unknowns: Unknowns) -> None:
        if not self.is_on:
            return
        whole, several = CV.given(unknowns.stated), self._groups > 1
        shared, group_part = _parts(whole, self._by_pipe, several)
        if self._by_pipe or several:
            unknowns.scaled("shared_year", ("year",), SHARED_SD, shared)
        if self._by_pipe:
            if several:
                unknowns.scales[_OWN_SD] = group_part
            if several and (basis := _busy_years(unknowns.arrays)).shape[1]:
                unknowns.effects.append(Effect("own_year", ("group", "year"), _OWN_SD, basis=basis))
        elif several and (not unknowns.pool or whole.usual_sd):
            unknowns.plain(gamma.LN_CV, ("group",), group_part, nonlinear=True)
        else:
            unknowns.scales[gamma.COMMON_CV] = group_part
            if several:
                unknowns.effects.append(
                    Effect(gamma.LN_CV, ("group",), _BETWEEN_GROUPS, nonlinear=True)
                )

    def of_years(self, p: P, years: np.ndarray, xp: Any) -> Any:
        return sum(p[name] for name in ("shared_year", "own_year") if name in p)

    def variance(self, p: P) -> Any:
        """Of the lognormal effects of a year."""
        return sum(p[name] ** 2 for name in (SHARED_SD, _OWN_SD) if name in p)

    def when_new(self, p: P, xp: Any) -> Any:
        """n0 is of an average year, not a median one."""
        return self.variance(p) / 2

    def drawn(self, values: Values) -> Values:
        if not self.is_on:
            return {}
        gamma_variance = 0.0 if self._by_pipe else 1 / gamma.shapes(values, self._groups)
        cv = np.sqrt((1 + gamma_variance) * np.exp(self.variance(values)) - 1)
        return super().drawn(values) | {CV.name: cv}

    def ahead(self, future: YearsAhead) -> np.ndarray | float:
        """With mean 1."""
        group, rng = future.group, future.options.rng
        shared, cv = (group.draws.get(name, np.zeros(group.size)) for name in (SHARED_SD, CV.name))
        effect = np.exp(
            shared * rng("future", "years").standard_normal(future.shape) - shared**2 / 2
        )
        own_variance = (1 + cv**2) * np.exp(-(shared**2)) - 1
        if (own_variance > 1e-12).any():
            own_variance = np.maximum(own_variance, 1e-12)
            effect *= rng("future", "years", group.name).gamma(
                1 / own_variance, own_variance, future.shape
            )
        return future.in_years(effect, 1.0)

    def totals(self, groups: Sequence[Draws], of_all: bool) -> dict[str, float]:
        shares = [
            np.mean(d[SHARED_SD] ** 2 / np.log1p(d[CV.name] ** 2)) for d in groups if SHARED_SD in d
        ]
        return {"shared_year_effect": float(np.mean(shares or 0.0))} if of_all else {}


def _parts(whole: Prior, by_pipe: bool, several: bool) -> tuple[Prior, Prior]:
    """Priors on the part of a year's scatter that the groups share, and on a group's own."""
    if whole.is_normal:
        halved = replace(whole, low=whole.low / 2) if several else whole
        return (whole, whole.times(0.5)) if by_pipe else (halved, halved)
    # The parts' variances must add up to what was stated. A year's effect is lognormal or gamma.
    cv, share = central((whole.low, whole.high)), (0.8 if by_pipe else 0.5) if several else by_pipe
    variance = np.log1p(cv**2)
    group_part = (1 - share) * variance if by_pipe else np.expm1((1 - share) * variance)
    shared_sd, own_sd = np.sqrt(np.maximum([share * variance, group_part], 1e-12))
    return whole.times(shared_sd / cv), whole.times(own_sd / cv)


def _busy_years(arrays: NetworkArrays) -> sparse.csr_array:
    """Beside the chance in a few breaks a year, a group's own years would make no difference."""
    totals = arrays.group_breaks.sum(1)
    largest = np.argsort(-totals, kind="stable")[: _MOST_OWN_YEARS // len(arrays.years)]
    busy = np.isin(np.arange(len(totals)), largest) & (totals >= _BUSY_YEAR * len(arrays.years))
    return summing(np.flatnonzero(arrays.recorded & busy[:, None]), arrays.recorded.size)
