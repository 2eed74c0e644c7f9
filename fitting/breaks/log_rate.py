"""The log rate of a pipe in a year: the sum of the model's terms.

    rate = z · exp(fixed(pipe) + yearly(track, year))

z is the pipe's own effect (`models.pipes`). Every term belongs to one of the two parts, so nothing
of size pipes × years is ever built. `values` are NumPy arrays, which may have a leading axis of
draws, or PyTensor variables.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipefit.fitting.breaks.arrays.network import Tracks, Traits
from pipefit.fitting.breaks.terms.term import P, Role, Term
from pipefit.fitting.inference.namespaces import NUMPY

Dims = tuple[str, ...]
_EVERY = slice(None)
_BY_GROUP_AND_YEAR = {(): (None,), ("group",): (None,), ("year",): (None, _EVERY)}


@dataclass(frozen=True)
class LogRate:
    terms: Sequence[Term]
    dims: Mapping[str, Dims]
    """Of each unknown that is more than one number."""

    def only(self, terms: Iterable[Term]) -> "LogRate":
        return replace(self, terms=list(terms))

    def without(self, *roles: Role) -> "LogRate":
        return self.only(term for term in self.terms if term.role not in roles)

    def unprotected(self) -> "LogRate":
        return self.only(term.unprotected() for term in self.terms)

    def at_groups(self, values: P, xp: Any = NUMPY) -> P:
        return _Shaped(values, self.dims, _BY_GROUP_AND_YEAR, xp)

    def of_groups(self, values: P, years: np.ndarray, xp: Any = NUMPY) -> Any:
        """(..., group, year): what whole groups meet."""
        p = self.at_groups(values, xp)
        return _total(term.of_years(p, years, xp) for term in self.terms)

    def yearly(self, values: P, tracks: Tracks, years: np.ndarray, xp: Any = NUMPY) -> Any:
        """(..., track, year)"""
        of_tracks = self.of_tracks(values, tracks, years, xp)
        return self.of_groups(values, years, xp)[..., tracks.group, :] + of_tracks

    def of_tracks(self, values: P, tracks: Tracks, years: np.ndarray, xp: Any = NUMPY) -> Any:
        """(..., track, year): what sets a group's tracks apart."""
        p = _Shaped(values, self.dims, _BY_GROUP_AND_YEAR | {("group",): (tracks.group, None)}, xp)
        return _total(term.of_tracks(p, tracks.dates, years, xp) for term in self.terms)

    def of_cohorts(self, values: P, cohort_group: np.ndarray, xp: Any = NUMPY) -> Any:
        """(..., cohort)"""
        p = _Shaped(values, self.dims, {("group",): (cohort_group,)}, xp)
        return _total(term.of_cohorts(p, xp) for term in self.terms)

    def fixed(self, values: P, traits: Traits, xp: Any = NUMPY) -> Any:
        """(..., pipe)"""
        p, by_cohort = (
            self.at_pipes(values, traits, xp),
            self.of_cohorts(values, traits.cohort_group, xp),
        )
        of_pipes = _total(term.of_pipes(p, traits.columns, xp) for term in self.terms)
        return of_pipes if is_nothing(by_cohort) else by_cohort[..., traits.cohort] + of_pipes

    def at_pipes(self, values: P, traits: Traits, xp: Any = NUMPY) -> P:
        return _Shaped(
            values, self.dims, {dims: (at,) for dims, at in places_of(traits).items()}, xp
        )

    def in_first_years(self, values: P) -> Any:
        """(..., 1): what is added while a pipe is newly laid. None if nothing is."""
        parts = [values[name] for name in self.first_year_names if name in values]
        return _total(parts) if parts else None

    @property
    def first_year_names(self) -> list[str]:
        return [term.in_first_years for term in self.terms if term.in_first_years]

    def when_new(self, values: P, xp: Any = NUMPY) -> Any:
        """(..., group): from where the level holds to a new pipe, in an unmarked year."""
        p = self.at_groups(values, xp)
        return _total(term.when_new(p, xp) for term in self.terms)[..., 0]

    def reached(self, values: dict[str, np.ndarray]) -> Any:
        """(draw, 1): where the terms that last stand at the end of the records."""
        return _total(term.reached(values) for term in self.terms)

    def of_batches(self, values: P, batch_group: np.ndarray) -> Any:
        """(draw, batch): from a new pipe's rate to the one that is kept."""
        p = _Shaped(values, self.dims, {("group",): (batch_group,)}, NUMPY)
        return _total(term.of_batches(p) for term in self.terms)


def places_of(traits: Traits) -> dict[Dims, np.ndarray]:
    """Which of an unknown's values each pipe has, by the unknown's dims."""
    return {
        ("group",): traits.group,
        ("cohort",): traits.cohort,
        ("neighbourhood",): traits.neighbourhood,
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
    """The unknowns, each indexed as its dims call for. A positive one is held as `ln_` its name."""

    def __init__(
        self, values: P, dims: Mapping[str, Dims], index: Mapping[Any, tuple], xp: Any
    ) -> None:
        self._values, self._dims, self._index, self._xp = values, dims, index, xp

    def __contains__(self, name: object) -> bool:
        return name in self._values or f"ln_{name}" in self._values

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        if name not in self._values:
            return self._xp.exp(self[f"ln_{name}"])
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
    first, *rest = [part for part in parts if not is_nothing(part)] or [0.0]
    return sum(rest, first)
