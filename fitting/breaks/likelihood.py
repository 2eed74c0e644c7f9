"""The network model's likelihood in NumPy, with the derivatives that maximum likelihood needs.

Compiling `model.py` would take longer than a whole fit by maximum likelihood, and a backtest makes
many. The log rates are those of `models.network`, and are differenced, not derived by hand. The
tests hold the result to PyMC's own log density and gradient.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import digamma, expit

from pipefit.fitting.breaks.arrays.network import NetworkArrays, summing
from pipefit.fitting.inference.hierarchy import Hierarchy, Values
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.models import network, pipes

_STEP = 1e-5


class _Rates(NamedTuple):
    by_year: np.ndarray
    """ln of each track's rate in each year, flattened."""
    of_cells: np.ndarray
    of_spans: np.ndarray
    fixed: np.ndarray
    """ln of each row's constant."""
    expected: np.ndarray
    shape: np.ndarray


class NetworkLikelihood:
    def __init__(self, design: NetworkArrays, hierarchy: Hierarchy) -> None:
        self.design, self._hierarchy = design, hierarchy
        self.scale = "year_cv" if "year_cv" in hierarchy.scales else None
        self._places, self._size = hierarchy.value_places, hierarchy.to_values.shape[0]
        years = len(design.years)
        if design.pipes:
            rows, cells = design.pipes.banded, design.cells
            span, year = np.nonzero(cells.exposure)
            self._cell_place = cells.span_track[span] * years + year
            self._cell_span, self._exposure = span, cells.exposure[span, year]
            self._young = cells.young[span, year]
            self._row_span, self._breaks, self._weight = rows.span, rows.breaks, rows.weight
            self._row_group = design.tracks.group[cells.span_track[rows.span]]
            self._spans = len(cells.span_track)
            self._by_fixed = self._fixed_jacobian()
        else:
            self._cell_place = np.flatnonzero(design.km)
            self._spans = len(self._cell_place)
            self._cell_span = self._row_span = np.arange(self._spans)
            self._exposure = design.km.ravel()[self._cell_place]
            self._breaks, self._weight = (
                design.breaks.ravel()[self._cell_place],
                np.ones(self._spans),
            )
            self._row_group = self._cell_place // years
            self._by_fixed = sparse.csr_array((self._spans, self._size))
        self._repeaters = np.flatnonzero(self._breaks > 1)
        self._entries = self._yearly_entries()

    def log_likelihood_and_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        design, rates = self.design, self._rates(values)
        log_likelihood = self._of_rows(rates).sum() + design.breaks.ravel() @ rates.by_year
        fitted, in_cells = self._fitted(rates)
        surplus = design.breaks.ravel() - np.bincount(self._cell_place, in_cells, design.km.size)
        gradient = (self._weight * self._breaks - fitted) @ self._by_fixed
        columns, slopes = self._yearly_slopes(values)
        gradient += np.bincount(columns.ravel(), (slopes * surplus).ravel(), self._size)
        if design.pipes and "newly_laid" in values:
            log_likelihood += values["newly_laid"][0] * design.pipes.young_breaks
            gradient[self._places["newly_laid"]] = (
                design.pipes.young_breaks - in_cells @ self._young
            )
        if "ln_cv" in values:
            scores = self._weight * self._by_ln_cv(rates)
            gradient[self._places["ln_cv"]] = np.bincount(
                self._row_group, scores, len(design.groups)
            )
        if "link" in values:
            odds, total = values["link"], design.linked + design.unlinked
            log_likelihood += design.linked @ odds - total @ np.logaddexp(0, odds)
            gradient[self._places["link"]] += design.linked - total * expit(odds)
        return float(log_likelihood), gradient

    def information(self, values: Values) -> sparse.csr_array:
        """The curvature in the log rates, carried to the values by their slopes."""
        design, rates = self.design, self._rates(values)
        fitted, in_cells = self._fitted(rates)
        by_cell = self._cell_jacobian(values)
        # A row's own effect takes up this much of any change that is common to all its years.
        absorbed = fitted * rates.expected / (rates.shape + rates.expected)
        if design.pipes is None:
            information = by_cell.T @ _scaled(by_cell, fitted - absorbed)
        else:
            share = rates.of_cells / rates.of_spans[self._cell_span]
            by_span = summing(self._cell_span, self._spans) @ _scaled(by_cell, share)
            of_spans = np.bincount(self._row_span, absorbed, self._spans)
            fixed = _scaled(self._by_fixed, fitted - absorbed)
            cross = (summing(self._row_span, self._spans) @ fixed).T @ by_span
            information = by_cell.T @ _scaled(by_cell, in_cells) + self._by_fixed.T @ fixed
            information += cross + cross.T - by_span.T @ _scaled(by_span, of_spans)
        diagonal = np.zeros(self._size)
        if "ln_cv" in values:
            squares = self._weight * self._by_ln_cv(rates) ** 2
            diagonal[self._places["ln_cv"]] = np.bincount(
                self._row_group, squares, len(design.groups)
            )
        if "link" in values:
            chance = expit(values["link"])
            diagonal[self._places["link"]] = (
                (design.linked + design.unlinked) * chance * (1 - chance)
            )
        return sparse.csr_array(information + sparse.diags_array(diagonal))

    def _by_year(self, values: Values) -> np.ndarray:
        return network.yearly_log_rate(values, self.design.tracks, self.design.conditions, NUMPY)

    def _rates(self, values: Values) -> _Rates:
        by_year = self._by_year(values).ravel()
        of_cells = self._exposure * np.exp(by_year[self._cell_place])
        if "newly_laid" in values:
            of_cells *= 1 + np.expm1(values["newly_laid"]) * self._young
        of_spans = np.maximum(np.bincount(self._cell_span, of_cells, self._spans), 1e-300)
        fixed = np.zeros(len(self._breaks))
        if self.design.pipes:
            fixed = network.fixed_log_rate(values, self.design.pipes.banded.traits)
        expected = np.exp(fixed) * of_spans[self._row_span]
        shape = self.design.shapes(values)[self._row_group]
        return _Rates(by_year, of_cells, of_spans, fixed, expected, shape)

    def _of_rows(self, rates: _Rates) -> np.ndarray:
        log_likelihood = self._breaks * rates.fixed
        if not self._has_effects:
            return self._weight * (log_likelihood - rates.expected)
        log_likelihood -= pipes.exposure(self._breaks, rates.expected, rates.shape, NUMPY)
        some = self._repeaters
        log_likelihood[some] += pipes.clustering(self._breaks[some], rates.shape[some], NUMPY)
        return self._weight * log_likelihood

    @property
    def _has_effects(self) -> bool:
        return "ln_cv" in self._hierarchy or self.scale is not None

    def _fitted(self, rates: _Rates) -> tuple[np.ndarray, np.ndarray]:
        """Breaks expected of each row, and of each cell, given the rows' own records."""
        fitted = self._weight * rates.expected
        if self._has_effects:
            fitted *= np.divide(*pipes.own_effect(rates.shape, self._breaks, rates.expected))
        factor = np.bincount(self._row_span, fitted, self._spans) / rates.of_spans
        return fitted, rates.of_cells * factor[self._cell_span]

    def _by_ln_cv(self, rates: _Rates) -> np.ndarray:
        r, n, expected, some = rates.shape, self._breaks, rates.expected, self._repeaters
        by_ln_shape = (r + n) * expected / (r + expected) - r * np.log1p(expected / r)
        by_ln_shape[some] += r[some] * (digamma(r[some] + n[some]) - digamma(r[some])) - n[some]
        return -2 * by_ln_shape

    def _yearly_entries(self) -> dict[str, np.ndarray]:
        """For each term of the yearly rate, which of its values each track and year depends on."""
        group, year = np.meshgrid(
            self.design.tracks.group, np.arange(len(self.design.years)), indexing="ij"
        )
        index = {
            ("group",): group,
            ("year",): year,
            ("group", "year"): group * year.shape[1] + year,
        }
        return {
            effect.name: self._places[effect.name].start + index[effect.dims].ravel()
            for effect in self._hierarchy.effects
            if effect.dims in index and effect.name != "ln_cv"
        }

    def _yearly_slopes(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """(term, track and year): places and slopes. Each rests on one value of a term."""
        count = len(self._entries)
        steps = _STEP * np.vstack([np.eye(count), -np.eye(count)])
        moved = {
            name: values[name] + steps[:, i].reshape(-1, *[1] * values[name].ndim)
            for i, name in enumerate(self._entries)
        }
        up, down = self._by_year(moved).reshape(2, count, -1)
        return np.array(list(self._entries.values())), (up - down) / (2 * _STEP)

    def _cell_jacobian(self, values: Values) -> sparse.csr_array:
        columns, slopes = (part[:, self._cell_place] for part in self._yearly_slopes(values))
        if "newly_laid" in values:
            columns = np.vstack(
                [columns, np.full_like(columns[0], self._places["newly_laid"].start)]
            )
            slopes = np.vstack([slopes, self._young])
        return _from_entries(columns, slopes, self._size)

    def _fixed_jacobian(self) -> sparse.csr_array:
        """(row, value). A pipe's constant is linear in the values."""
        assert self.design.pipes is not None
        traits = self.design.pipes.banded.traits
        first, ones = np.zeros_like(traits.cohort), np.ones(len(traits.cohort))
        entries = [
            ("a1", traits.cohort_group[traits.cohort], -traits.cohort_laid[traits.cohort]),
            ("vintage", traits.cohort, ones),
            ("length_exponent", first, traits.ln_length),
            ("area", traits.area, ones),
            *(
                ("attributes", first + j, x[traits.kind])
                for j, x in enumerate(traits.kind_attributes.T)
            ),
        ]
        used = [(self._places[n].start + at, x) for n, at, x in entries if n in self._places]
        columns, slopes = zip(*used, strict=True)
        return _from_entries(np.array(columns), np.array(slopes), self._size)


def _from_entries(columns: np.ndarray, slopes: np.ndarray, size: int) -> sparse.csr_array:
    terms, rows = columns.shape
    parts = slopes.T.ravel(), columns.T.ravel(), terms * np.arange(rows + 1)
    return sparse.csr_array(parts, shape=(rows, size))


def _scaled(matrix: sparse.csr_array, by_row: np.ndarray) -> sparse.csr_array:
    data = matrix.data * np.repeat(by_row, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
