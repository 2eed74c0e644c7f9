"""The Jacobian of the log rates by the model's unknowns, from central differences.

    ∂f/∂x ≈ (f(x + h) − f(x − h)) / 2h

So no component need supply a derivative. Each element of a log rate depends on only one value of an
unknown, such as its own group's or year's, so all the values of an unknown are moved at once.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from pipefit.fitting.breaks.arrays.network import Traits
from pipefit.fitting.breaks.log_rate import names_read, places_of
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms.component import P, PipeComponent
from pipefit.fitting.inference.hierarchy import Hierarchy, Values


class _YearlyPart:
    """A formula over years and over groups or strata, and the unknowns that it reads."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        formula: Callable[[P], np.ndarray],
        row_group: np.ndarray,
        is_linear: bool = False,
    ) -> None:
        at, years = hierarchy.values(hierarchy.prior_mean), len(hierarchy.coords["year"])
        self._formula, self.names = formula, sorted(names_read(formula, at))
        effects = [hierarchy.by_name[name] for name in self.names]
        self._steps = np.array([effect.difference_step for effect in effects])
        group, year = np.meshgrid(row_group, np.arange(years), indexing="ij")
        index = {(): 0 * group, ("group",): group, ("year",): year}
        index["group", "year"] = group * years + year
        self.columns = np.array(
            [hierarchy.value_places[each.name].start + index[each.dims] for each in effects]
        )
        """(unknown, row, year): the value on which each element depends."""
        self._constant = self._differenced(at) if is_linear and self.names else None

    def derivatives(self, values: Values) -> np.ndarray:
        """(unknown, row, year)"""
        return self._differenced(values) if self._constant is None else self._constant

    def _differenced(self, values: Values) -> np.ndarray:
        """Every move is one draw, so the formula is called once."""
        moves = np.vstack([np.diag(self._steps), -np.diag(self._steps)])
        moved = {
            name: values[name] + moves[:, i].reshape(-1, *[1] * values[name].ndim)
            for i, name in enumerate(self.names)
        }
        up, down = np.split(self._formula(values | moved), 2)
        widths = _width(self._steps)[:, None, None]
        return np.broadcast_to((up - down) / widths, self.columns.shape)


class Jacobian:
    """Its columns are the hierarchy's values, end to end."""

    def __init__(self, model: BreakModel, pipes: Traits | None = None) -> None:
        self._model, self._pipes, hierarchy = model, pipes, model.hierarchy
        self._size, design = hierarchy.to_values.shape[0], model.design
        of_years = partial(model.rate.of_years, design=design)
        self._of_years = _YearlyPart(hierarchy, of_years, np.arange(len(model.arrays.groups)))
        self._of_strata = []
        for component in model.components:
            formula = partial(model.rate.only([component]).of_strata, design=design)
            part = _YearlyPart(hierarchy, formula, design.group, component.is_linear)
            if part.names:
                self._of_strata.append(part)

    def yearly(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """(entry, stratum and year) each: the columns of its entries, and the entries."""
        group, size = self._model.design.group, self._model.arrays.km.size
        columns = [self._of_years.columns[:, group]]
        entries = [self._of_years.derivatives(values)[:, group]]
        for part in self._of_strata:
            columns.append(part.columns)
            entries.append(part.derivatives(values))
        return np.vstack(columns).reshape(-1, size), np.vstack(entries).reshape(-1, size)

    def weighted_sum(self, values: Values, weights: np.ndarray) -> np.ndarray:
        """The rows of `yearly`, summed with a weight for each stratum and year."""
        arrays, total = self._model.arrays, np.zeros(self._size)
        of_strata = weights.reshape(arrays.km.shape)
        parts = [(self._of_years, arrays.to_groups @ of_strata)]
        parts += [(part, of_strata) for part in self._of_strata]
        for part, weight in parts:
            weighted = part.derivatives(values) * weight
            total += np.bincount(part.columns.ravel(), weighted.ravel(), self._size)
        return total

    def of_pipes(self, values: Values) -> sparse.csr_array:
        """(pipe, value), of what is fixed for each of the `pipes`."""
        others = [each for each in self._model.components.all(PipeComponent) if not each.is_linear]
        if not others:
            return self._of_linear_components
        return self._of_linear_components + self._of_components(others, values)

    @cached_property
    def _of_linear_components(self) -> sparse.csr_array:
        hierarchy = self._model.hierarchy
        linear = [each for each in self._model.components.all(PipeComponent) if each.is_linear]
        return self._of_components(linear, hierarchy.values(0 * hierarchy.prior_mean))

    def _of_components(self, components: Sequence[PipeComponent], at: Values) -> sparse.csr_array:
        assert self._pipes is not None
        entries = [entry for each in components for entry in self._entries(each, at, self._pipes)]
        if not entries:
            return sparse.csr_array((len(self._pipes.cohort), self._size))
        columns, derivatives = zip(*entries, strict=True)
        return as_matrix(np.array(columns), np.array(derivatives), self._size)

    def _entries(
        self, component: PipeComponent, at: Values, pipes: Traits
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each pipe: a column, and the derivative by that value."""
        hierarchy, zeros = self._model.hierarchy, np.zeros_like(pipes.cohort)
        formula = partial(self._model.rate.only([component]).of_pipes, pipes=pipes)

        def derivative(name: str, direction: np.ndarray | float) -> np.ndarray:
            step = 1.0 if component.is_linear else hierarchy.by_name[name].difference_step
            up, down = (formula(at | {name: at[name] + s * direction}) for s in (step, -step))
            return zeros + (up - down) / _width(step)

        for name in sorted(names_read(formula, at)):
            first = hierarchy.value_places[name].start
            which = places_of(pipes).get(hierarchy.by_name[name].dims)
            if which is not None:
                yield first + which, derivative(name, 1.0)
            else:  # A pipe may depend on all its values, as on the attributes' coefficients.
                for j, direction in enumerate(np.eye(len(at[name]))):
                    yield first + j + zeros, derivative(name, direction)


def _width(step: np.ndarray | float) -> np.ndarray:
    """A step of zero gives a derivative of zero."""
    return np.where(step > 0, 2 * step, np.inf)


def as_matrix(columns: np.ndarray, entries: np.ndarray, size: int) -> sparse.csr_array:
    """(row, value), from two arrays of (entry, row)."""
    per_row, rows = columns.shape
    row_starts = per_row * np.arange(rows + 1)
    return sparse.csr_array((entries.T.ravel(), columns.T.ravel(), row_starts), shape=(rows, size))
