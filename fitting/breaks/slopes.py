"""How the log rates move with each unknown, by differences, so that no term need supply any."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pipefit.fitting.breaks.arrays.network import Traits
from pipefit.fitting.breaks.log_rate import names_read, places_of
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms.term import Term
from pipefit.fitting.inference.hierarchy import Values

_STEP = 1e-5
_Entry = tuple[np.ndarray, np.ndarray]
"""For each row, the place of a value among all the hierarchy's, and the slope by it."""


class Slopes:
    def __init__(self, model: BreakModel) -> None:
        self._model, hierarchy, arrays = model, model.hierarchy, model.arrays
        self._places, self._size = hierarchy.value_places, hierarchy.to_values.shape[0]
        self._zeros = hierarchy.values(np.zeros(len(hierarchy.prior_mean)))
        self._linear: sparse.csr_array | None = None
        group, year = np.meshgrid(arrays.tracks.group, np.arange(len(arrays.years)), indexing="ij")
        index = {(): 0 * group, ("group",): group, ("year",): year}
        index["group", "year"] = group * len(arrays.years) + year
        read = names_read(model.yearly, hierarchy.values(hierarchy.prior_mean))
        self._yearly_places = {
            effect.name: self._places[effect.name].start + index[effect.dims].ravel()
            for effect in hierarchy.effects
            if effect.name in read
        }

    def yearly(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """(unknown, track and year): places and slopes. Each rests on one value of an unknown."""
        count = len(self._yearly_places)
        steps = _STEP * np.vstack([np.eye(count), -np.eye(count)])
        moved = {
            name: values[name] + steps[:, i].reshape(-1, *[1] * values[name].ndim)
            for i, name in enumerate(self._yearly_places)
        }
        up, down = self._model.yearly(values | moved).reshape(2, count, -1)
        return np.array(list(self._yearly_places.values())), (up - down) / (2 * _STEP)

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
