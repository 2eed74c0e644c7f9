"""The break model's likelihood in NumPy, with the derivatives that maximum likelihood needs.

PyMC would take longer to load and build the model than a whole fit takes, and a backtest makes
many. The log rates are the sums of the model's terms, and are differenced, not derived by hand. The
tests hold the result to PyMC's own log density and gradient.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import digamma

from pipefit.fitting.breaks.arrays.network import PipeArrays, summing
from pipefit.fitting.breaks.follow_up_likelihood import FollowUpLikelihood, FreshRates
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.slopes import Slopes, as_matrix
from pipefit.fitting.breaks.terms.gamma import COMMON_CV, LN_CV
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.models import pipes


class _Rates(NamedTuple):
    by_year: np.ndarray
    """ln of each track's rate in each year, flattened."""
    of_cells: np.ndarray
    of_spans: np.ndarray
    fixed: np.ndarray
    """ln of each row's constant."""
    expected: np.ndarray
    shape: np.ndarray
    follow_ups: FollowUpLikelihood | None


class _Counts(NamedTuple):
    by_year: np.ndarray
    of_rows: np.ndarray
    young: float


class NetworkLikelihood:
    def __init__(self, model: BreakModel) -> None:
        self._model, self._arrays, self._hierarchy = model, model.arrays, model.hierarchy
        arrays, years = model.arrays, len(model.arrays.years)
        self.scale = COMMON_CV if COMMON_CV in model.hierarchy.scales else None
        self._places, self._size = model.hierarchy.value_places, model.hierarchy.to_values.shape[0]
        self._slopes, self._traits, self._young_breaks = Slopes(model), None, 0.0
        if isinstance(arrays, PipeArrays):
            rows, cells = arrays.banded, arrays.cells
            span, year = np.nonzero(cells.exposure)
            self._cell_place = cells.span_track[span] * years + year
            self._cell_span, self._exposure = span, cells.exposure[span, year]
            self._young, self._young_breaks = cells.young[span, year], arrays.young_breaks
            self._row_span, self._breaks, self._weight = rows.span, rows.breaks, rows.weight
            self._row_group, self._traits = rows.traits.group, rows.traits
            self._spans = len(cells.span_track)
        else:
            self._cell_place = np.flatnonzero(arrays.km)
            self._spans = len(self._cell_place)
            self._cell_span = self._row_span = np.arange(self._spans)
            self._exposure = arrays.km.ravel()[self._cell_place]
            self._breaks, self._weight = (
                arrays.breaks.ravel()[self._cell_place],
                np.ones(self._spans),
            )
            self._row_group = self._cell_place // years
        self._repeaters = np.flatnonzero(self._breaks > 1)
        self._when_young = [name for name in model.rate.first_year_names if name in self._places]

    def log_likelihood_and_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        arrays, rates = self._arrays, self._rates(values)
        log_likelihood = self._of_rows(rates).sum() + arrays.breaks.ravel() @ rates.by_year
        fitted, in_cells = self._fitted(rates)
        fresh = self._fresh_breaks(rates)
        surplus = fresh.by_year - np.bincount(self._cell_place, in_cells, arrays.km.size)
        gradient = self._slopes.weighted_sum(values, surplus)
        if self._traits:
            gradient += (fresh.of_rows - fitted) @ self._slopes.fixed(values, self._traits)
        for name in self._when_young:
            log_likelihood += values[name][0] * self._young_breaks
            gradient[self._places[name]] += fresh.young - in_cells @ self._young
        if LN_CV in values:
            gradient[self._places[LN_CV]] = self._by_group(self._by_ln_cv(rates))
        if follow_ups := rates.follow_ups:
            log_likelihood += follow_ups.total()
            for name, by_own in follow_ups.by_own_unknowns()[0].items():
                gradient[self._places[name]] += by_own
            if LN_CV in values:
                gradient[self._places[LN_CV]] -= 2 * follow_ups.by_ln_shapes()
        for term in self._model.terms:
            more, slopes_of_more, _ = term.own_likelihood(values)
            log_likelihood += more
            for name, slope in slopes_of_more.items():
                gradient[self._places[name]] += slope
        return float(log_likelihood), gradient

    def information(self, values: Values) -> sparse.csr_array:
        """The curvature in the log rates, carried to the values by their slopes."""
        rates = self._rates(values)
        fitted, in_cells = self._fitted(rates)
        by_cell = self._cell_jacobian(values)
        # A row's own effect takes up this much of any change that is common to all its years.
        absorbed = fitted * rates.expected / (rates.shape + rates.expected)
        if self._traits is None:
            information = by_cell.T @ _scaled(by_cell, fitted - absorbed)
        else:
            share = rates.of_cells / rates.of_spans[self._cell_span]
            by_span = summing(self._cell_span, self._spans) @ _scaled(by_cell, share)
            of_spans = np.bincount(self._row_span, absorbed, self._spans)
            by_fixed = self._slopes.fixed(values, self._traits)
            fixed = _scaled(by_fixed, fitted - absorbed)
            cross = (summing(self._row_span, self._spans) @ fixed).T @ by_span
            information = by_cell.T @ _scaled(by_cell, in_cells) + by_fixed.T @ fixed
            information += cross + cross.T - by_span.T @ _scaled(by_span, of_spans)
        diagonal = np.zeros(self._size)
        if LN_CV in values:
            diagonal[self._places[LN_CV]] = self._by_group(self._by_ln_cv(rates) ** 2)
        if rates.follow_ups:
            for name, in_own in rates.follow_ups.by_own_unknowns()[1].items():
                diagonal[self._places[name]] += in_own
        for term in self._model.terms:
            for name, curvature in term.own_likelihood(values)[2].items():
                diagonal[self._places[name]] += curvature
        return sparse.csr_array(information + sparse.diags_array(diagonal))

    def _by_group(self, of_rows: np.ndarray) -> np.ndarray:
        return np.bincount(self._row_group, self._weight * of_rows, len(self._arrays.groups))

    def _rates(self, values: Values) -> _Rates:
        model, by_year = self._model, self._model.yearly(values).ravel()
        of_cells = self._exposure * np.exp(by_year[self._cell_place])
        when_young = model.rate.in_first_years(values) if self._when_young else 0.0
        if self._when_young:
            of_cells *= 1 + np.expm1(when_young) * self._young
        of_spans = np.maximum(np.bincount(self._cell_span, of_cells, self._spans), 1e-300)
        fixed = model.rate.fixed(values, self._traits) if self._traits else np.zeros(self._spans)
        expected = np.exp(fixed) * of_spans[self._row_span]
        shapes = model.shapes(values)
        follow_ups = model.follow_ups(
            values, FreshRates(by_year, when_young, fixed, expected, shapes)
        )
        shape = shapes[self._row_group]
        return _Rates(by_year, of_cells, of_spans, fixed, expected, shape, follow_ups)

    def _fresh_breaks(self, rates: _Rates) -> _Counts:
        """The gradient is that of a model with no follow-ups, on the breaks that were none."""
        by_year, of_rows = self._arrays.breaks.ravel(), self._weight * self._breaks
        if not (follow_ups := rates.follow_ups):
            return _Counts(by_year, of_rows, self._young_breaks)
        chains, counted = follow_ups.chains, follow_ups.counted
        return _Counts(
            by_year - np.bincount(chains.cell, counted, len(by_year)),
            of_rows - follow_ups.of_rows,
            self._young_breaks - counted @ chains.young,
        )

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
        return LN_CV in self._hierarchy or self.scale is not None

    def _fitted(self, rates: _Rates) -> tuple[np.ndarray, np.ndarray]:
        """Breaks expected of each row, and of each cell, given the rows' own records."""
        fitted = self._weight * rates.expected
        if self._has_effects:
            fresh = self._breaks - (
                rates.follow_ups.of_rows / self._weight if rates.follow_ups else 0
            )
            fitted *= np.divide(*pipes.own_effect(rates.shape, fresh, rates.expected))
        factor = np.bincount(self._row_span, fitted, self._spans) / rates.of_spans
        return fitted, rates.of_cells * factor[self._cell_span]

    def _by_ln_cv(self, rates: _Rates) -> np.ndarray:
        r, n, expected, some = rates.shape, self._breaks, rates.expected, self._repeaters
        by_ln_shape = (r + n) * expected / (r + expected) - r * np.log1p(expected / r)
        by_ln_shape[some] += r[some] * (digamma(r[some] + n[some]) - digamma(r[some])) - n[some]
        return -2 * by_ln_shape

    def _cell_jacobian(self, values: Values) -> sparse.csr_array:
        columns, slopes = (part[:, self._cell_place] for part in self._slopes.yearly(values))
        for name in self._when_young:
            columns = np.vstack([columns, np.full_like(columns[0], self._places[name].start)])
            slopes = np.vstack([slopes, self._young])
        return as_matrix(columns, slopes, self._size)


def _scaled(matrix: sparse.csr_array, by_row: np.ndarray) -> sparse.csr_array:
    data = matrix.data * np.repeat(by_row, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
