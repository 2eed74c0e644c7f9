"""Linking: each year's chance that a break carries its pipe's id thins the rate that is seen."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.terms.term import BuiltIn, P, Role
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.priors import Prior
from pipefit.models.walks import walk_shapes

_LN_ODDS, _YEARLY_STEP = Prior(-3.0, 7.0), Prior(0.02, 1.0, positive=True)


class Linking(BuiltIn):
    role = Role.RECORDING

    def read(self, arrays: NetworkArrays) -> None:
        self._total = arrays.history.total.to_numpy(float)
        self._linked = self._total - arrays.history.unlinked.to_numpy(float)

    def declare(self, unknowns: Unknowns) -> None:
        if (self._linked == self._total).all():
            return
        years = unknowns.arrays.years.astype(float)
        walk = sparse.csr_array(walk_shapes(years, years, np.ones(len(years))))
        unknowns.plain("link_mean", (), _LN_ODDS)
        unknowns.scaled(
            "link", ("year",), "link_sd", _YEARLY_STEP, basis=walk, parents=("link_mean",)
        )

    def of_years(self, p: P, years: np.ndarray, xp: Any) -> Any:
        return -xp.softplus(-p["link"]) if "link" in p else 0.0

    def chances(self, values: P, years: int) -> np.ndarray:
        return expit(values["link"]) if "link" in values else np.ones(years)

    def own_likelihood(self, values: Values) -> tuple[float, Values, Values]:
        if "link" not in values:
            return 0.0, {}, {}
        ln_odds, chance = values["link"], expit(values["link"])
        return (
            self._linked @ ln_odds - self._total @ np.logaddexp(0, ln_odds),
            {"link": self._linked - self._total * chance},
            {"link": self._total * chance * (1 - chance)},
        )

    def add_to_pymc(self, pm: Any, variables: dict[str, Any]) -> None:
        if "link" in variables:
            pm.Binomial(
                "linked", self._total, logit_p=variables["link"], observed=self._linked, dims="year"
            )
