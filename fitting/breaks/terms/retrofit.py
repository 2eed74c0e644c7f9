"""Retrofit: ageing stops, and the log rate changes by a′ a year for t_tr years, and then by a″."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.network import (
    Columns,
    NetworkArrays,
)
from pipefit.fitting.breaks.terms.ageing import Ageing
from pipefit.fitting.breaks.terms.context import Batch, Draws, onward
from pipefit.fitting.breaks.terms.parameter import Assumption, Parameter, StatedPriors
from pipefit.fitting.breaks.terms.protection import Protection
from pipefit.fitting.breaks.terms.term import P
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models import breaks

_USUAL_AGEING = 0.025
"""Stands for a1 in the priors on a′ and a″ under a power law, where a1 is an exponent."""


class Retrofit(Protection):
    kind, names = "retrofit", ("a_prime", "a_double_prime", "t_tr")
    published = {"a_prime": (-0.3, -0.1), "a_double_prime": (0.0, 0.04), "t_tr": (4.5, 11.0)}
    givable = {"a_prime": 10, "a_double_prime": 10, "t_tr": np.inf}

    def __init__(self, ageing: Ageing) -> None:
        """No effect means that the rate goes on ageing, so a′ and a″ are centred on a1."""
        self._ageing = None if ageing.law == "power" else ageing.a1.name
        centre = 0.0 if self._ageing else _USUAL_AGEING
        self.parameters = [
            Parameter(
                "a_prime",
                (centre - 0.35, centre + 0.35),
                unit="1/year",
                meaning="yearly change just after a retrofit",
                between_groups=(0.02, 0.2),
            ),
            Parameter(
                "a_double_prime",
                (centre - 0.04, centre + 0.04),
                unit="1/year",
                meaning="ageing after that",
                between_groups=(0.005, 0.03),
            ),
            Parameter(
                "t_tr",
                (2.5, 15.0),
                unit="years",
                meaning="length of the transition",
                positive=True,
                between_groups=0.25,
            ),
        ]

    def track_dates(self, pipes: pd.DataFrame) -> Columns:
        from_new = (pipes.retrofitted == pipes.installed).to_numpy()
        return {"retrofitted": pipes.retrofitted.to_numpy(), "retrofitted when new": from_new}

    def read(self, arrays: NetworkArrays) -> None:
        dates = arrays.tracks.dates
        self.since = np.nan_to_num(np.maximum(arrays.years - dates["retrofitted"], 0))
        """(track, year)"""
        self.has_transition = 1.0 - dates["retrofitted when new"]
        after = (self.since * arrays.km).any(1)
        self.informed = dict.fromkeys(
            self.names, arrays.groups_with(after * self.has_transition[:, 0])
        )
        self.informed["a_double_prime"] = arrays.groups_with(after)

    def assumptions(self, stated: StatedPriors) -> list[Assumption]:
        """A prior that the user states is of the value itself."""
        return [
            each._replace(less=None if each.name in (*stated, "t_tr") else self._ageing)
            for each in super().assumptions(stated)
        ]

    def declare(self, unknowns: Unknowns) -> None:
        for parameter, held in zip(self.parameters, self.assumptions(unknowns.stated), strict=True):
            parents = (held.less,) if held.less else ()
            unknowns.add(parameter, among=self.informed[parameter.name], parents=parents)

    def of_tracks(self, p: P, dates: Columns, years: np.ndarray, xp: Any) -> Any:
        if "a_double_prime" not in p or not self.informed["a_double_prime"].any():
            return 0.0
        fall, transition = 0.0, 0.0
        if "a_prime" in p:
            fall, transition = p["a_prime"], p["t_tr"] * self.has_transition
        return breaks.retrofit_shift(self.since, fall, p["a_double_prime"], transition, xp)

    def unprotected(self) -> Self:
        term = copy(self)
        term.informed = {name: np.zeros_like(among) for name, among in self.informed.items()}
        return term

    def needed(self, cohorts: pd.DataFrame) -> Sequence[str]:
        retrofitted = cohorts.dropna(subset="retrofitted")
        if (retrofitted.retrofitted > retrofitted.installed).any():
            return self.names
        return ["a_double_prime"] * bool(len(retrofitted))

    def if_useless(self, ageing: np.ndarray) -> Values:
        return {"a_prime": ageing, "a_double_prime": ageing}

    def growth(self, draws: Draws, batch: Batch, years: np.ndarray) -> np.ndarray | float:
        if not np.isfinite(year := batch.dates["retrofitted"]):
            return 0.0
        has_transition = year > batch.dates["installed"]
        return self.after(
            draws, years - year, has_transition, batch.last_year - year, batch.may_heal
        )

    def after(
        self, draws: Draws, since: np.ndarray, has_transition: bool, recorded: float, may_heal: bool
    ) -> np.ndarray:
        """(draw, year): the change in the log rate. The records reach `recorded` years into it."""
        fall, t_tr = (draws.get(name, np.zeros(1))[:, None] for name in ("a_prime", "t_tr"))
        later, transition = draws["a_double_prime"][:, None], t_tr * has_transition
        to_come = onward(later, may_heal)
        shift = breaks.retrofit_shift(since, fall, to_come, transition)
        return shift + breaks.retrofit_shift(
            np.minimum(since, recorded), 0, later - to_come, transition
        )
