"""How the log rates move with each unknown, by differences, so that no term need supply any."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse

from pipefit.fitting.breaks.arrays.network import Traits
from pipefit.fitting.breaks.log_rate import names_read, places_of
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms.term import P, Term
from pipefit.fitting.inference.hierarchy import Hierarchy, Values

_STEP = 1e-5
_Entry = tuple[np.ndarray, np.ndarray]
"""For each row, the place of a value among all the hierarchy's, and the slope by it."""


class _Grid:
    """A formula over years and over groups or tracks, and the unknowns that it reads."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        formula: Callable[[P], np.ndarray],
        row_group: np.ndarray,
        years: int,
        is_linear: bool = False,
    ) -> None:
        at = hierarchy.values(hierarchy.prior_mean)
        self._formula, self.names = formula, sorted(names_read(formula, at))
        group, year = np.meshgrid(row_group, np.arange(years), indexing="ij")
        index = {(): 0 * group, ("group",): group, ("year",): year}
        index["group", "year"] = group * years + year
        places = [
            hierarchy.value_places[name].start + index[hierarchy.by_name[name].dims]
            for name in self.names
        ]
        self.places = np.array(places)
        """(unknown, row, year)"""
        self._constant = self._differenced(at) if is_linear and self.names else None

    def slopes(self, values: Values) -> np.ndarray:
        return self._differenced(values) if self._constant is None else self._constant

    def _differenced(self, values: Values) -> np.ndarray:
        count = len(self.names)
        steps = _STEP * np.vstack([np.eye(count), -np.eye(count)])
        moved = {
            name: values[name] + steps[:, i].reshape(-1, *[1] * values[name].ndim)
            for i, name in enumerate(self.names)
        }
        both = self._formula(values | moved)
        return np.broadcast_to((both[:count] - both[count:]) / (2 * _STEP), self.places.shape)


class Slopes:
    def __init__(self, model: BreakModel) -> None:
        self._model, hierarchy, arrays = model, model.hierarchy, model.arrays
        self._places, self._size = hierarchy.value_places, hierarchy.to_values.shape[0]
        self._zeros = hierarchy.values(np.zeros(len(hierarchy.prior_mean)))
        self._linear: sparse.csr_array | None = None
        rate, years, tracks = model.rate, arrays.years, arrays.tracks
        self._of_groups = _Grid(
            hierarchy,
            partial(rate.of_groups, years=years),
            np.arange(len(arrays.groups)),
            len(years),
        )
        self._of_tracks = []
        for term in model.terms:
            formula = partial(rate.only([term]).of_tracks, tracks=tracks, years=years)
            grid = _Grid(hierarchy, formula, tracks.group, len(years), term.is_linear_on_tracks)
            self._of_tracks += [grid] * bool(grid.names)

    def yearly(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """(entry, track and year): places and slopes. Each rests on one value of an unknown."""
        group, grids = self._model.arrays.tracks.group, self._of_tracks
        places = [self._of_groups.places[:, group], *(grid.places for grid in grids)]
        slopes = [
            self._of_groups.slopes(values)[:, group],
            *(grid.slopes(values) for grid in grids),
        ]
        size = self._model.arrays.km.size
        return np.vstack(places).reshape(-1, size), np.vstack(slopes).reshape(-1, size)

    def weighted_sum(self, values: Values, weights: np.ndarray) -> np.ndarray:
        """By each value, the slopes of `yearly` summed with a weight for each track and year."""
        arrays, total = self._model.arrays, np.zeros(self._size)
        of_tracks = weights.reshape(arrays.km.shape)
        parts = [(grid, of_tracks) for grid in self._of_tracks]
        for grid, each in [(self._of_groups, arrays.to_groups @ of_tracks), *parts]:
            weighted = grid.slopes(values) * each
            total += np.bincount(grid.places.ravel(), weighted.ravel(), self._size)
        return total

    def fixed(self, values: Values, traits: Traits) -> sparse.csr_array:
        """(row, value), of what is fixed for each row. `traits` must always be the same."""
        terms = list(self._model.terms)
        if self._linear is None:
            self._linear = self._of_terms(
                [t for t in terms if t.is_linear], self._zeros, traits, 1.0
            )
        if not (others := [term for term in terms if not term.is_linear]):
            return self._linear
        return self._linear + self._of_terms(others, values, traits, _STEP)

    def _of_terms(
        self, terms: list[Term], at: Values, traits: Traits, step: float
    ) -> sparse.csr_array:
        entries = [entry for term in terms for entry in self._entries(term, at, traits, step)]
        if not entries:
            return sparse.csr_array((len(traits.cohort), self._size))
        columns, slopes = zip(*entries, strict=True)
        return as_matrix(np.array(columns), np.array(slopes), self._size)

    def _entries(self, term: Term, at: Values, traits: Traits, step: float) -> Iterator[_Entry]:
        rate, first = self._model.rate.only([term]), np.zeros_like(traits.cohort)

        def slope(name: str, direction: np.ndarray | float) -> np.ndarray:
            up, down = (
                rate.fixed(at | {name: at[name] + s * direction}, traits) for s in (step, -step)
            )
            return first + (up - down) / (2 * step)

        for name in sorted(names_read(lambda p: rate.fixed(p, traits), at)):
            start, which = self._places[name].start, places_of(traits).get(rate.dims[name])
            if which is not None:
                yield start + which, slope(name, 1.0)
            else:  # Each row may rest on any of its values.
                for j, direction in enumerate(np.eye(len(at[name]))):
                    yield start + j + first, slope(name, direction)


def as_matrix(columns: np.ndarray, slopes: np.ndarray, size: int) -> sparse.csr_array:
    """(row, value), from places and slopes of (entry, row)."""
    entries, rows = columns.shape
    parts = slopes.T.ravel(), columns.T.ravel(), entries * np.arange(rows + 1)
    return sparse.csr_array(parts, shape=(rows, size))
