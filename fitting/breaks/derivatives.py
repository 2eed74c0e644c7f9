"""The gradient and the Fisher information of the log-likelihood in `point_process.py`.

    gradient = Jᵀ (observed − fitted breaks),    information = Jᵀ W J

J is the Jacobian of the log rates (`jacobian.py`). W holds the fitted breaks, less what the
frailties absorb. Maximum likelihood uses these because PyMC takes longer to load and build the
model than a whole fit takes, and a backtest makes many fits. Tests compare them with PyMC's.
"""

import numpy as np
from scipy import sparse
from scipy.special import digamma

from pipefit.fitting.breaks.arrays.network import PipeArrays, summing
from pipefit.fitting.breaks.jacobian import Jacobian, as_matrix
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.point_process import PointProcess
from pipefit.fitting.breaks.terms.component import ExtraLikelihood
from pipefit.fitting.breaks.terms.frailty import COMMON_CV, LN_CV
from pipefit.fitting.breaks.terms.newly_laid import NEWLY_LAID
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models import pipes


class Derivatives:
    """As `laplace.Likelihood`. A row is a covariate pattern, and a cell is one year of a span."""

    def __init__(self, model: BreakModel) -> None:
        self._model, self._arrays, arrays = model, model.arrays, model.arrays
        self.scale = COMMON_CV if COMMON_CV in model.hierarchy.scales else None
        self._places = model.hierarchy.value_places
        self._size = model.hierarchy.to_values.shape[0]
        self._when_young = self._places.get(NEWLY_LAID)
        self._rows = arrays.rows(each_pipe=False)

        cells = arrays.to_spans[0].tocoo()
        self._spans = cells.shape[0]
        self._cell_span, self._cell_place, self._exposure = cells.row, cells.col, cells.data
        self._traits, self._young_breaks = None, 0.0
        if isinstance(arrays, PipeArrays):
            self._young = arrays.cells.young[cells.row, cells.col % len(arrays.years)]
            self._traits, self._young_breaks = self._rows.traits, arrays.young_breaks
        self._jacobian = Jacobian(model, self._traits)

    def log_likelihood_and_gradient(self, values: Values) -> tuple[float, np.ndarray]:
        process = PointProcess(self._model, values)
        log_likelihood = process.log_likelihood()
        fitted, in_cells = self._fitted(process, self._shares(process))
        by_year, of_rows = self._arrays.breaks.ravel(), self._rows.weight * self._rows.breaks
        young = self._young_breaks
        # The gradient is that of a model with no follow-ups, on the breaks that were none.
        if follow_ups := process.follow_ups:
            clusters, counted = follow_ups.clusters, follow_ups.counted
            by_year = by_year - np.bincount(clusters.cell, counted, len(by_year))
            of_rows = of_rows - follow_ups.of_rows
            young -= counted @ clusters.young
        surplus = by_year - np.bincount(self._cell_place, in_cells, self._arrays.km.size)
        gradient = self._jacobian.weighted_sum(values, surplus)
        if self._traits:
            gradient += (of_rows - fitted) @ self._jacobian.of_pipes(values)
        if self._when_young:
            gradient[self._when_young] += young - in_cells @ self._young
        if LN_CV in values:
            gradient[self._places[LN_CV]] = self._by_group(self._by_ln_cv(process))
        if follow_ups:
            for name, by_own in follow_ups.own_derivatives()[0].items():
                gradient[self._places[name]] += by_own
            if LN_CV in values:
                gradient[self._places[LN_CV]] -= 2 * follow_ups.by_ln_shapes()
        extra, extra_gradient, _ = extra_log_density(self._model, values)
        return float(log_likelihood + extra), gradient + extra_gradient

    def information(self, values: Values) -> sparse.csr_array:
        """The curvature in the log rates, carried to the unknowns by the Jacobian."""
        process = PointProcess(self._model, values)
        rows, share = self._rows, self._shares(process)
        fitted, in_cells = self._fitted(process, share)
        # A row's frailty takes up this much of any change that is common to all its years.
        shape = process.shapes[rows.traits.group]
        absorbed = fitted * process.expected / (shape + process.expected)
        by_cell = self._cell_jacobian(values)
        if self._traits is None:
            information = by_cell.T @ scaled(by_cell, fitted - absorbed)
        else:
            # A pipe-year's row of J is its cell's plus its pipe's, so JᵀWJ has four blocks.
            by_pipe = self._jacobian.of_pipes(values)
            by_span = summing(self._cell_span, self._spans) @ scaled(by_cell, share)
            weighted = scaled(by_pipe, fitted - absorbed)
            cross = (summing(rows.span, self._spans) @ weighted).T @ by_span
            absorbed_in_span = np.bincount(rows.span, absorbed, self._spans)
            information = by_cell.T @ scaled(by_cell, in_cells) + by_pipe.T @ weighted
            information += cross + cross.T - by_span.T @ scaled(by_span, absorbed_in_span)
        diagonal = np.zeros(self._size)
        if LN_CV in values:
            diagonal[self._places[LN_CV]] = self._by_group(self._by_ln_cv(process) ** 2)
        if process.follow_ups:
            for name, in_own in process.follow_ups.own_derivatives()[1].items():
                diagonal[self._places[name]] += in_own
        diagonal += extra_log_density(self._model, values)[2]
        return sparse.csr_array(information + sparse.diags_array(diagonal))

    def _by_group(self, of_rows: np.ndarray) -> np.ndarray:
        return np.bincount(
            self._rows.traits.group, self._rows.weight * of_rows, len(self._arrays.groups)
        )

    def _shares(self, process: PointProcess) -> np.ndarray:
        """Each cell's share of its span's expected breaks."""
        of_cells = self._exposure * np.exp(process.log_rate).ravel()[self._cell_place]
        if self._when_young:
            of_cells *= 1 + np.expm1(process.when_young) * self._young
        return of_cells / np.maximum(process.of_spans, 1e-300)[self._cell_span]

    def _fitted(self, process: PointProcess, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Breaks expected of each row, and of each cell, given the rows' own records."""
        rows = self._rows
        fitted = rows.weight * process.expected
        if process.has_frailty:
            background = rows.breaks
            if process.follow_ups:
                background = background - process.follow_ups.of_rows / rows.weight
            prior_shape = process.shapes[rows.traits.group]
            shape, rate = pipes.frailty_posterior(prior_shape, background, process.expected)
            fitted *= shape / rate
        return fitted, share * np.bincount(rows.span, fitted, self._spans)[self._cell_span]

    def _by_ln_cv(self, process: PointProcess) -> np.ndarray:
        """(row,): the score of the frailty's log coefficient of variation."""
        r, n = process.shapes[self._rows.traits.group], self._rows.breaks
        expected, some = process.expected, np.flatnonzero(n > 1)
        by_ln_shape = (r + n) * expected / (r + expected) - r * np.log1p(expected / r)
        by_ln_shape[some] += r[some] * (digamma(r[some] + n[some]) - digamma(r[some])) - n[some]
        return -2 * by_ln_shape

    def _cell_jacobian(self, values: Values) -> sparse.csr_array:
        columns, entries = (part[:, self._cell_place] for part in self._jacobian.yearly(values))
        if self._when_young:
            columns = np.vstack([columns, np.full_like(columns[0], self._when_young.start)])
            entries = np.vstack([entries, self._young])
        return as_matrix(columns, entries, self._size)


def extra_log_density(model: BreakModel, values: Values) -> tuple[float, np.ndarray, np.ndarray]:
    """What the components add, with its gradient and the diagonal of its information."""
    places, total = model.hierarchy.value_places, 0.0
    gradient, information = np.zeros((2, model.hierarchy.to_values.shape[0]))
    for component in model.components.all(ExtraLikelihood):
        added = component.log_density(values)
        total += added.value
        for name in added.gradient:
            gradient[places[name]] += added.gradient[name]
            information[places[name]] += added.information[name]
    return total, gradient, information


def scaled(matrix: sparse.csr_array, by_row: np.ndarray) -> sparse.csr_array:
    """Each row times its number."""
    data = matrix.data * np.repeat(by_row, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
