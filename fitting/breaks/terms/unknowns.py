"""The model's unknowns and their priors, as the terms declare them one after another."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays, summing
from pipefit.fitting.breaks.terms.parameter import Parameter, StatedPriors
from pipefit.fitting.inference.hierarchy import Effect, Hierarchy
from pipefit.fitting.inference.priors import Prior


class Unknowns:
    def __init__(self, arrays: NetworkArrays, stated: StatedPriors, pool: bool) -> None:
        self.arrays, self.stated, self.pool = arrays, stated, pool
        self.effects: list[Effect] = []
        self.scales: dict[str, Prior] = {}
        self.coords: dict[str, Sequence] = {"group": arrays.groups, "year": arrays.years.tolist()}
        if isinstance(arrays, PipeArrays):
            cohorts = zip(arrays.each.traits.cohort_group, arrays.cohort_year, strict=True)
            self.coords["cohort"] = [f"{arrays.groups[i]} {year:.0f}" for i, year in cohorts]

    @property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(self.effects, self.scales, self.coords)

    def plain(self, name: str, dims: tuple[str, ...], prior: Prior, **more: Any) -> None:
        self.effects.append(Effect.under(name, dims, prior, **more))

    def scaled(
        self, name: str, dims: tuple[str, ...], scale: str, prior: Prior, **more: Any
    ) -> None:
        """Normal about zero, with a standard deviation that is estimated under this prior."""
        self.scales[scale] = prior
        self.effects.append(Effect(name, dims, scale, **more))

    def unpooled(self, parameter: Parameter, among: np.ndarray) -> None:
        """One value for each of some groups."""
        if among.any():
            basis = summing(np.flatnonzero(among), len(among))
            self.plain(parameter.variable, ("group",), parameter.given(self.stated), basis=basis)

    def add(
        self,
        parameter: Parameter,
        *,
        variable: str | None = None,
        prior: Prior | None = None,
        among: np.ndarray | None = None,
        parents: tuple[str, ...] = (),
        optional: bool = False,
    ) -> None:
        """One value for all, or for each group `among` those whose records bear on it.

        Groups are pooled about a common mean, unless the prior was stated: that is used as stated.
        Maximum likelihood drops an `optional` prior where the records can do without it.
        """
        name, prior = variable or parameter.variable, prior or parameter.given(self.stated)
        count, between = len(self.arrays.groups), parameter.between_groups
        members = count if among is None else among.sum()
        needed_above = max(prior.normal[1], prior.usual_sd) * (optional and not prior.fixed)
        more = {
            "nonlinear": name.startswith("ln_") and parameter.positive,
            "prior_needed_above_sd": needed_above,
        }
        basis = None if among is None or among.all() else summing(np.flatnonzero(among), count)
        if not members:
            return
        if between is None:
            self.plain(name, (), prior, **more)
        elif not self.pool or prior.usual_sd or members == 1:
            self.plain(name, ("group",), prior, basis=basis, parents=parents, **more)
        else:
            self.plain(f"{name}_mean", (), prior, **more)
            effect = Effect(
                name,
                ("group",),
                f"{name}_spread",
                basis=basis,
                parents=(f"{name}_mean", *parents),
                nonlinear=bool(more["nonlinear"]),
            )
            if isinstance(between, int | float):
                effect = replace(effect, sd=between)
            else:
                self.scales[f"{name}_spread"] = Prior(*between, positive=True)
            self.effects.append(effect)
