"""The level: each group's rate at its records' mean age, where it is best known."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.terms.parameter import Assumption, Parameter, StatedPriors
from pipefit.fitting.breaks.terms.term import BuiltIn, Described, P
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Hierarchy, Values


class Level(BuiltIn):
    """n0, the rate when new, is derived from it and from every other term."""

    givable = {"n0": np.inf}
    hidden = ["rate"]

    def __init__(self, per_km: bool) -> None:
        whole_system = None if per_km else (1.0, 3000.0)
        self.n0 = Parameter(
            "n0",
            whole_system or (0.002, 1.0),
            unit="breaks/km/year" if per_km else "breaks/year",
            meaning="break rate when new",
            positive=True,
        )
        self.rate = Parameter(
            "rate", whole_system or (0.005, 2.0), positive=True, between_groups=(0.3, 2.0)
        )
        self.parameters = [self.n0, self.rate]

    def read(self, arrays: NetworkArrays) -> None:
        km = (arrays.to_groups @ arrays.km).sum(1)
        self._crude = np.log((arrays.group_breaks.sum(1) + 0.5) / km)
        self._overall = np.log((arrays.breaks.sum() + 0.5) / km.sum())

    def declare(self, unknowns: Unknowns) -> None:
        prior = self.rate.given(unknowns.stated)
        if (
            "n0" in unknowns.stated
        ):  # So unpooled. The PyMC model puts that prior in this one's place.
            prior = replace(prior, usual_sd=prior.normal[1])
        unknowns.add(self.rate, variable="level", prior=prior, optional=True)

    def start(self, hierarchy: Hierarchy) -> Values:
        overall = self._overall * ("level_mean" in hierarchy)
        return {"level": self._crude - overall, "level_mean": overall}

    def of_years(self, p: P, years: np.ndarray, xp: Any) -> Any:
        return p["level"]

    def drawn(self, values: Values) -> Values:
        return {"rate": np.exp(values["level"])}

    def assumptions(self, stated: StatedPriors) -> list[Assumption]:
        parameter = self.n0 if "n0" in stated else self.rate
        return [Assumption(parameter.name, "level", parameter.given(stated))]

    def between_pipes(self, values: Values, group_weights: np.ndarray) -> Described:
        return {"level": (np.average(values["level"], 1, group_weights), "ln ratio")}
