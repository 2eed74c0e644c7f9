"""The model's unknowns and their priors, as the components declare them one after another."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays
from pipefit.fitting.breaks.terms.parameter import Parameter, SharedParameter, StatedPriors
from pipefit.fitting.inference import joint_priors, pooling
from pipefit.fitting.inference.hierarchy import (
    DIFFERENCE_STEP,
    Effect,
    Hierarchy,
    Parents,
    Values,
)
from pipefit.fitting.inference.priors import ByGroup, Prior, for_group
from pipefit.models.walks import walk_shapes

PriorOf = Callable[[StatedPriors], Prior]
"""An unknown's prior as the model holds it, where the user has stated these."""


class Unknowns:
    def __init__(self, arrays: NetworkArrays, stated: StatedPriors, pool: bool) -> None:
        self.arrays, self.stated, self.pool = arrays, stated, pool
        self.effects: list[Effect] = []
        self.scales: dict[str, Prior] = {}
        self.shared: dict[str, SharedParameter] = {}
        """By name, the parameters that are among no group's own."""
        self.start: Values = {}
        """Coefficients from which to search for the mode, where the priors' means will not do."""
        self.coords: dict[str, Sequence] = {"group": arrays.groups, "year": arrays.years.tolist()}
        if isinstance(arrays, PipeArrays):
            cohorts = zip(arrays.each.traits.cohort_group, arrays.cohort_year, strict=True)
            self.coords["cohort"] = [f"{arrays.groups[i]} {year:.0f}" for i, year in cohorts]

    def __contains__(self, name: str) -> bool:
        return any(effect.name == name for effect in self.effects)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """Once every component has declared its own."""
        effects = joint_priors.correlated(self.effects, len(self.arrays.groups))
        return Hierarchy(effects, self.scales, self.coords, self.start)

    def share(
        self,
        parameter: Parameter,
        variable: str | None = None,
        *,
        default: Prior | None = None,
        place: int = 0,
        reference: int | None = None,
        factor: float = 1.0,
    ) -> Prior:
        """List a parameter for the summary and for `priors`, and give the prior of its `variable`.

        That variable, by default of the parameter's name, is the parameter times `factor`.
        """
        name = parameter.name
        prior = (default or parameter.default).overridden(name, self.stated.get(name))
        self.shared[name] = SharedParameter(
            parameter, variable or name, prior, place, factor, reference
        )
        return prior.times(factor)

    def plain(self, name: str, dims: tuple[str, ...], prior: Prior, **more: Any) -> None:
        """Each value has this prior."""
        self.effects.append(Effect.under(name, dims, prior, **more))

    def scaled(
        self, name: str, dims: tuple[str, ...], scale: str, prior: Prior, **more: Any
    ) -> None:
        """Normal about zero, with a standard deviation that is estimated under this prior."""
        self.scales[scale] = prior
        self.effects.append(Effect(name, dims, scale, **more))

    def random_walk(self, name: str, scale: str, prior: Prior, about: str | None = None) -> None:
        """A value for each recorded year, whose yearly steps have the standard deviation `scale`.

        Its mean over those years is zero, or the unknown that it is `about`.
        """
        years = self.arrays.years.astype(float)
        basis = sparse.csr_array(walk_shapes(years, years, np.ones(len(years))))
        self.scales[scale] = prior
        if basis.shape[1] or about:
            parents = {about: 1.0} if about else {}
            self.effects.append(Effect(name, ("year",), scale, basis=basis, parents=parents))

    def add(
        self,
        parameter: Parameter,
        *,
        variable: str | None = None,
        prior_of: PriorOf | None = None,
        factor: float = 1.0,
        among: np.ndarray | None = None,
        parents: Parents | None = None,
        pool: bool = True,
        optional: bool = False,
        difference_step: float = DIFFERENCE_STEP,
    ) -> None:
        """One value for all, or for each group `among` those whose records bear on it.

        Groups are pooled about a common mean, and about any `parents`. A stated prior is used as it
        was stated, with neither. Maximum likelihood drops an `optional` prior where the records can
        do without it. The `variable` is the parameter times `factor`.
        """
        groups = self.arrays.groups
        rest = np.ones(len(groups), bool) if among is None else among.copy()
        if not rest.any():
            return
        name, prior_of = variable or parameter.variable, prior_of or parameter.given
        nonlinear = name.startswith("ln_") and parameter.positive
        of_values: dict[str, Any] = {"nonlinear": nonlinear, "difference_step": difference_step}

        def keys(prior: Prior) -> dict[str, Any]:
            if not optional or prior.fixed or prior.borrowed:
                return of_values
            return of_values | {"prior_needed_above_sd": max(prior.normal[1], prior.usual_sd)}

        def under(effect: str, dims: tuple[str, ...], prior: Prior, **more: Any) -> Effect:
            return Effect.under(effect, dims, prior, **keys(prior), **more)

        prior = prior_of(self.stated)
        if not parameter.varies_by_group:
            self.effects.append(under(name, (), prior))
            return

        own = {}
        if isinstance(stated := self.stated.get(parameter.name), ByGroup):
            for i in (i for i, group in enumerate(groups) if rest[i] and group in stated.groups):
                of_group = prior_of(for_group(self.stated, groups[i]))
                own[i] = pooling.under_own_prior(name, i, len(groups), of_group, **keys(of_group))
            rest[list(own)] = False

        is_stated = bool(prior.usual_sd)
        parents = {} if is_stated else parents or {}
        can_pool = pool and self.pool and parameter.between_groups is not None
        basis = pooling.basis_of(rest)
        if not rest.any():
            of_rest = None
        elif is_stated or not can_pool or rest.sum() == 1:
            of_rest = under(name, ("group",), prior, basis=basis, parents=parents)
        else:
            mean = self._common_mean(parameter, name, prior, factor, parents)
            self.effects.append(under(f"{name}_mean", (), mean))
            parents = {f"{name}_mean": 1.0, **parents}
            sd = self._between_groups(parameter, name, factor)
            of_rest = Effect(name, ("group",), sd, basis=basis, parents=parents, **of_values)
        self.effects += pooling.joined(name, of_rest, own, len(groups))

    def _common_mean(
        self, parameter: Parameter, variable: str, prior: Prior, factor: float, less: Parents
    ) -> Prior:
        excess = "".join(f", less {weight:g} × {name}" for name, weight in less.items())
        mean = replace(
            parameter,
            name=f"{parameter.name}_mean",
            unit=parameter.unit + excess.replace("1 × ", ""),
            meaning=f"the groups' common {parameter.name}",
        )
        return self.share(mean, f"{variable}_mean", default=prior.times(1 / factor), factor=factor)

    def _between_groups(self, parameter: Parameter, variable: str, factor: float) -> float | str:
        """The groups' standard deviation, or the name of the scale that is."""
        between = parameter.between_groups
        if not isinstance(between, Sequence):
            assert between is not None
            return between
        spread = Parameter(
            f"{parameter.name}_spread",
            (between[0] / factor, between[1] / factor),
            unit="ln ratio" if parameter.positive else parameter.unit,
            meaning=f"how much the groups differ in {parameter.name}",
            positive=True,
        )
        self.scales[f"{variable}_spread"] = self.share(spread, f"{variable}_spread", factor=factor)
        return f"{variable}_spread"
