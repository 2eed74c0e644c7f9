"""A parameter with a value for each group: partially pooled, but for groups with their own priors.

value of a pooled group ~ Normal(common mean, between-group sd)
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pipefit.fitting.inference.hierarchy import Effect, Hierarchy, Parents
from pipefit.fitting.inference.priors import Prior


def basis_of(among: np.ndarray) -> sparse.csr_array | None:
    """(group, coefficient): only the groups that are flagged have a coefficient."""
    if among.all():
        return None
    return sparse.csr_array(np.eye(len(among))[:, among])


def name_in_group(name: str, group: int) -> str:
    """Of the effect that holds a group's value, where that group has a prior of its own."""
    return f"{name}_of_group_{group}"


def under_own_prior(
    name: str, group: int, groups: int, prior: Prior, dims: tuple[str] = ("group",), **more: Any
) -> Effect:
    basis = basis_of(np.arange(groups) == group)
    return Effect.under(name_in_group(name, group), dims, prior, basis=basis, **more)


def joined(name: str, rest: Effect | None, own: Mapping[int, Effect], groups: int) -> list[Effect]:
    """Effects of which the last has this name, and holds every group's value.

    `own` are the groups with their own priors. `rest` is the effect of the others, if any are left.
    """
    if not own:
        assert rest is not None
        return [rest]
    parts = list(own.values())
    if rest is None:
        last = parts.pop()
        parents: Parents = last.parents
    else:
        last, is_in_rest = rest, ~np.isin(np.arange(groups), list(own))
        parents = {parent: weight * is_in_rest for parent, weight in rest.parents.items()}
    parents = {**parents, **{part.name: 1.0 for part in parts}}
    return [*parts, replace(last, name=name, parents=parents)]


def coefficient_of(hierarchy: Hierarchy, name: str, group: int) -> int | None:
    """The place of the coefficient that is this group's alone, or of the one that all share."""
    effect = hierarchy.by_name.get(name_in_group(name, group), hierarchy.by_name.get(name))
    if effect is None:
        return None
    first, last = hierarchy.places[effect.name].start, hierarchy.places[effect.name].stop - 1
    if first == last or effect.basis is None:
        return min(first + group, last)
    own = effect.basis[[group]].indices
    return first + int(own[0]) if len(own) else None


def is_pooled(hierarchy: Hierarchy, name: str, group: int) -> bool:
    has_mean = name in hierarchy.by_name and f"{name}_mean" in hierarchy.by_name[name].parents
    return has_mean and name_in_group(name, group) not in hierarchy
