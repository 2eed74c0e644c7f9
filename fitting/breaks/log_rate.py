"""The log rate of a pipe in a year: the sum of the model's components.

    rate = z · exp(of_pipes(pipe) + of_years(group, year) + of_strata(stratum, year))

z is the pipe's gamma frailty (`models.pipes`). No part varies with both the pipe and the year, so
nothing of size pipes × years is ever built. The same sums serve the recorded years, the future and
pipes that the fit never saw: only the `Design` or the pipes differ.

`values` are PyTensor variables, or NumPy arrays that may have a leading axis of draws.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pipefit.fitting.breaks.arrays.network import Traits
from pipefit.fitting.breaks.terms.component import Component, P, PipeComponent, Role
from pipefit.fitting.breaks.terms.context import Draws
from pipefit.fitting.breaks.terms.design import Design
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.namespaces import NUMPY

Dims = tuple[str, ...]
_BY_GROUP_AND_YEAR = {(): (None,), ("group",): (None,), ("year",): (None, slice(None))}


@dataclass(frozen=True)
class LogRate:
    components: Sequence[Component]
    dims: Mapping[str, Dims] = field(default_factory=dict)
    """Of each unknown that is more than one number."""

    def only(self, components: Iterable[Component]) -> "LogRate":
        return replace(self, components=list(components))

    def of_roles(self, *roles: Role) -> "LogRate":
        return self.only(each for each in self.components if each.role in roles)

    def without(self, *roles: Role) -> "LogRate":
        return self.only(each for each in self.components if each.role not in roles)

    def __call__(self, values: P, design: Design, xp: Any = NUMPY) -> Any:
        """(..., stratum, year): all but what is fixed for each pipe."""
        of_strata = self.of_strata(values, design, xp)
        return self.of_years(values, design, xp)[..., design.group, :] + of_strata

    def of_years(self, values: P, design: Design, xp: Any = NUMPY) -> Any:
        """(..., group, year)"""
        p = _Shaped(values, self.dims, _BY_GROUP_AND_YEAR, xp)
        return _total(each.of_years(p, design, xp) for each in self.components)

    def of_strata(self, values: P, design: Design, xp: Any = NUMPY) -> Any:
        """(..., stratum, year)"""
        p = _Shaped(values, self.dims, _BY_GROUP_AND_YEAR | {("group",): (design.group, None)}, xp)
        return _total(each.of_strata(p, design, xp) for each in self.components)

    def of_pipes(self, values: P, pipes: Traits, xp: Any = NUMPY) -> Any:
        """(..., pipe)"""
        p = self.at_pipes(values, pipes, xp)
        of_pipes = (each for each in self.components if isinstance(each, PipeComponent))
        return _total(each.of_pipes(p, pipes, xp) for each in of_pipes)

    def at_pipes(self, values: P, pipes: Traits, xp: Any = NUMPY) -> P:
        """The unknowns, with each pipe's own value of those that vary."""
        index = {dims: (which,) for dims, which in places_of(pipes).items()}
        return _Shaped(values, self.dims, index, xp)

    def at_reference(self, values: P, xp: Any = NUMPY) -> Any:
        """(..., group, 1): for a new pipe in an average year, less the level."""
        p = _Shaped(values, self.dims, _BY_GROUP_AND_YEAR, xp)
        return _total(each.at_reference(p, xp) for each in self.components)

    def values_of(self, draws: Draws) -> Values:
        """One group's parameters as `values`, for a rate that has no `dims`."""
        names = (each.name for component in self.components for each in component.parameters)
        return {name: draws[name].reshape(-1, 1) for name in names if name in draws}


def places_of(pipes: Traits) -> dict[Dims, np.ndarray]:
    """Which of an unknown's values each pipe has, by the unknown's dims."""
    return {
        ("group",): pipes.group,
        ("cohort",): pipes.cohort,
        ("neighbourhood",): pipes.neighbourhood,
    }


def names_read(formula: Callable[[P], Any], values: P) -> set[str]:
    """The unknowns on which a formula depends."""
    names = set()

    class Watched(dict):
        def __getitem__(self, name: str) -> Any:
            names.add(name)
            return values[name]

    formula(Watched(values))
    return names


class _Shaped(Mapping[str, Any]):
    """The unknowns, each indexed as its dims call for.

    A fit holds a positive unknown `x` as `ln_x`, and a forecast as `x`. Either name reads both.
    """

    def __init__(
        self, values: P, dims: Mapping[str, Dims], index: Mapping[Any, tuple], xp: Any
    ) -> None:
        self._values, self._dims, self._index, self._xp = values, dims, index, xp

    def __contains__(self, name: object) -> bool:
        return name in self._values or f"ln_{name}" in self._values

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            if f"ln_{name}" in self._values:
                return self._xp.exp(self[f"ln_{name}"])
            if name.startswith("ln_") and name[3:] in self._values:
                return self._xp.log(self[name[3:]])
            raise KeyError(name)
        value, index = self._values[name], self._index.get(self._dims.get(name, ()), ())
        if index and isinstance(index[0], np.ndarray):
            # In one step with a new axis, PyMC 5 would leave its gradient to the interpreter.
            value, index = value[..., index[0]], index[1:]
        return value[..., *index] if index else value

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def is_nothing(part: Any) -> bool:
    return isinstance(part, int | float) and not part


def _total(parts: Iterable[Any]) -> Any:
    """It adds in place where it can, since a new array of every draw's rates is slow to make."""
    total: Any = 0.0
    is_ours = False
    for part in parts:
        if is_nothing(part):
            continue
        if is_nothing(total):
            total = part
        elif is_ours and isinstance(part, np.ndarray) and np.shape(total) == part.shape:
            total += part
        else:
            total = total + part
            is_ours = isinstance(total, np.ndarray) and total.dtype == float
    return total
