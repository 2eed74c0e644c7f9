"""Score tests of terms that could be added to the log rate, and what adding them would change.

    χ² = Uᵀ V⁻¹ U,    V = I_γγ − I_γθ (I_θθ + prior precision)⁻¹ I_θγ

U is the gradient of the log-likelihood by the added coefficients γ at zero, I is the information,
and θ are the model's own coefficients, as in the score test of a generalised linear mixed model
(Lin, 1997). The frailties are integrated out, so a pipe cannot explain its own misfit away. I has a
part between pipes, from their totals, and a part within them, from the years of their breaks.
Where the totals are overdispersed the first part is scaled down, as in quasi-likelihood.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pipefit.fitting.breaks import parameters
from pipefit.fitting.breaks.arrays.network import summing
from pipefit.fitting.breaks.derivatives import extra_log_density, scaled
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.jacobian import Jacobian, as_matrix
from pipefit.fitting.breaks.pipe_years import PipeYears
from pipefit.fitting.breaks.stock import Stock
from pipefit.fitting.breaks.terms.newly_laid import NEWLY_LAID
from pipefit.fitting.diagnostics.score_tests import Score
from pipefit.fitting.inference.gaussian import Gaussian, Information
from pipefit.fitting.inference.laplace import Mode

HORIZON_YEARS = 20
_SMALL_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class AddedTerm:
    """Some covariates, with what the tests need of them."""

    design: sparse.csr_array
    """(pipe-year, covariate) or, where they never change, (pipe, covariate)."""
    is_fixed: bool
    gradient: np.ndarray
    of_pipes: sparse.csr_array
    """(pipe, covariate): each pipe's sum over its years, weighted by its fitted breaks."""
    whitened: np.ndarray
    """(coefficient, covariate): the information shared with the model, in standard units."""


class ScoreTests:
    def __init__(self, years: PipeYears, mode: Mode) -> None:
        self.years, self.mode = years, mode
        self.included: list[AddedTerm] = []
        """Terms that forward selection has chosen. Later tests are adjusted for them."""
        model, shape, weight = years.process.model, years.shape, years.weight
        expected, observed = years.to_pipes @ years.expected, years.to_pipes @ years.background
        shrinkage = shape / (shape + expected)
        residual, variance = (observed - expected) * shrinkage, expected * shrinkage
        dispersion = max(weight @ residual**2 / (weight @ variance), 1.0)
        self.frailty = (shape + observed) / (shape + expected)
        self.information = weight * variance / dispersion
        """Of each pipe's total."""
        self._credibility = 1 - shrinkage
        """The weight of a pipe's own record in its frailty."""
        self._fitted = weight * expected * self.frailty
        self._share = share = years.expected / expected[years.pipe]
        self._in_year = self._fitted[years.pipe] * share
        self._absorbed = (self._fitted - self.information) / self._fitted**2
        """The information that a pipe's frailty takes up, over its fitted breaks squared."""
        adjusted_total = observed - residual / dispersion
        self._scores = weight[years.pipe] * (years.background - adjusted_total[years.pipe] * share)
        size = years.arrays.km.size
        self._to_cells = summing(years.cell + size * years.is_young, 2 * size)
        self._pipes_to_cells = self._to_cells @ scaled(years.to_pipes.T.tocsr(), self._in_year)
        spans, span = np.unique(years.span, return_inverse=True)
        self._to_spans = summing(span, len(spans))

        self._values = values = dict(years.process.values)
        traits = years.arrays.each.traits.take(years.places)
        self._pipe_jacobian = Jacobian(model, traits).of_pipes(values)
        """The Jacobian of what is fixed for each pipe, by the model's values."""
        _, self._extra_gradient, self._extra_information = extra_log_density(model, values)
        self._medians: dict[str, dict[str, float]] = {}
        self._blocks: dict[tuple[AddedTerm, AddedTerm], np.ndarray] = {}

    def added(self, design: sparse.csr_array, is_fixed: bool = False) -> AddedTerm:
        if is_fixed:
            of_pipes, of_cells = scaled(design, self._fitted), self._pipes_to_cells @ design
            gradient = (self.years.to_pipes @ self._scores) @ design
        else:
            weighted, gradient = scaled(design, self._in_year), self._scores @ design
            of_pipes, of_cells = self.years.to_pipes @ weighted, self._to_cells @ weighted
        by_span = self._to_spans @ scaled(of_pipes, self._absorbed * self._fitted)
        shared = of_cells.T @ self._cell_jacobian - by_span.T @ self._span_jacobian
        shared += scaled(of_pipes, self.information / self._fitted).T @ self._pipe_jacobian
        shared = (shared @ self.mode.hierarchy.to_values).toarray()
        whitened = np.transpose([self._posterior.whiten(row) for row in shared])
        gradient = gradient - self._model_gradient @ whitened
        return AddedTerm(design, is_fixed, gradient, of_pipes, whitened)

    def score(self, added: AddedTerm) -> Score:
        """Given the model, and any terms that are `included`."""
        blocks = [added, *self.included]
        information = np.block([[self._block(one, other) for other in blocks] for one in blocks])
        whitened = np.hstack([each.whitened for each in blocks])
        gradient = np.concatenate([each.gradient for each in blocks])
        joint = Score(gradient, information - whitened.T @ whitened, information)
        own, others = np.hsplit(np.eye(len(gradient)), [added.design.shape[1]])
        return (joint.given(others) if self.included else joint).along(own)

    def effects(
        self, added: AddedTerm, coefficients: np.ndarray, ahead: sparse.csr_array, fit: NetworkFit
    ) -> tuple[float, float]:
        """What adding these coefficients would do, to the first order.

        That is the share of the breaks that would move to other pipes or years, and the change in
        the logarithm of the forecast. `ahead` is the design of each pipe in the forecast's middle.
        """
        years, to_values = self.years, self.mode.hierarchy.to_values
        step = -self._posterior.colour(added.whitened @ coefficients)
        of_pipes = self._pipe_jacobian @ (to_values @ step)
        of_cells = self._cell_jacobian @ (to_values @ step)
        own = added.design @ coefficients
        if added.is_fixed:
            own = own[years.pipe]
        change = own + of_pipes[years.pipe] + of_cells @ self._to_cells
        expected = years.weight[years.pipe] * years.expected
        moved = np.average(np.abs(change - np.average(change, weights=expected)), weights=expected)
        in_frailty = -self._credibility * (years.to_pipes @ (self._share * change))
        forecast = self._forecast_change(step, of_pipes + ahead @ coefficients + in_frailty, fit)
        return float(moved / 2), forecast

    def _block(self, one: AddedTerm, other: AddedTerm) -> np.ndarray:
        """A block of I_γγ."""
        if (other, one) in self._blocks:
            return self._blocks[other, one].T
        if (one, other) not in self._blocks:
            if one.is_fixed:
                whole = one.design.T @ other.of_pipes
            elif other.is_fixed:
                whole = one.of_pipes.T @ other.design
            else:
                whole = one.design.T @ scaled(other.design, self._in_year)
            absorbed = one.of_pipes.T @ scaled(other.of_pipes, self._absorbed)
            self._blocks[one, other] = (whole - absorbed).toarray()
        return self._blocks[one, other]

    @cached_property
    def _cell_jacobian(self) -> sparse.csr_array:
        """The Jacobian of each stratum's year, and then of the same for newly laid pipe."""
        model, size = self.years.process.model, self.mode.hierarchy.to_values.shape[0]
        usual = as_matrix(*Jacobian(model).yearly(self._values), size)
        young, places = np.zeros((1, size)), model.hierarchy.value_places
        if NEWLY_LAID in places:
            young[0, places[NEWLY_LAID]] = 1
        when_young = sparse.csr_array(young)[np.zeros(usual.shape[0], int)]
        return sparse.vstack([usual, usual + when_young], format="csr")

    @cached_property
    def _span_jacobian(self) -> sparse.csr_array:
        """The mean of `_cell_jacobian` over each span's years."""
        of_pipes = self.years.to_pipes @ scaled(self._to_cells.T.tocsr(), self._share)
        return of_pipes[np.unique(self.years.span, return_index=True)[1]] @ self._cell_jacobian

    @cached_property
    def _posterior(self) -> Gaussian:
        """The model's coefficients, with these pipes' information and their priors."""
        hierarchy, between = self.mode.hierarchy, scaled(self._pipe_jacobian, self.information)
        cross = (self._to_spans @ between).T @ self._span_jacobian
        absorbed = self._to_spans @ (self._fitted - self.information)
        of_cells = scaled(self._cell_jacobian, self._to_cells @ self._in_year)
        information = self._cell_jacobian.T @ of_cells
        information += self._pipe_jacobian.T @ between + cross + cross.T
        information -= self._span_jacobian.T @ scaled(self._span_jacobian, absorbed)
        information += sparse.diags_array(self._extra_information)
        information = hierarchy.to_values.T @ information @ hierarchy.to_values
        separable = int(hierarchy.each("separable").sum())
        return Gaussian(Information.of(information.tocsr(), separable), self.mode.precision)

    @cached_property
    def _model_gradient(self) -> np.ndarray:
        """The gradient by the model's coefficients, in standard units.

        It is not quite zero: the fit took lengths in bands, and these may be only some pipes.
        """
        hierarchy, mode = self.mode.hierarchy, self.mode
        gradient = (self.years.to_pipes @ self._scores) @ self._pipe_jacobian
        of_cells = (self._to_cells @ self._scores) @ self._cell_jacobian
        gradient += of_cells + self._extra_gradient
        of_priors = mode.precision * (mode.coefficients - hierarchy.prior_mean)
        return self._posterior.whiten(gradient @ hierarchy.to_values - of_priors)

    def _forecast_change(self, step: np.ndarray, of_pipes: np.ndarray, fit: NetworkFit) -> float:
        """By a difference of two forecasts, the second a little way along the `step`."""
        model, arrays, places = self.years.process.model, self.years.arrays, self.years.places
        sizes = np.array([[0], [_SMALL_STEP]])
        values = {name: np.stack([value, value]) for name, value in self._values.items()}
        values |= self.mode.hierarchy.values(self.mode.coefficients + sizes * step)
        now = self.years.process.fixed[places] * self.frailty * np.exp(sizes * of_pipes)
        to_batches = summing(arrays.each.batch[places], len(arrays.batches)).T
        rates = now @ to_batches * np.exp(parameters.ln_batch_factors(model, values))
        drawn, totals = parameters.of_groups(Expectations(model, values)), np.full(2, 1e-300)
        years = arrays.last_year + 1 + np.arange(HORIZON_YEARS)
        self._medians = self._medians or {
            group: {name: np.median(drawn) for name, drawn in fit.values(group).items()}
            for group in arrays.groups
        }
        stock = Stock(arrays.batches, rates, arrays.last_year, model.components)
        for i, group in enumerate(arrays.groups):
            stated = {name: np.full(2, value) for name, value in self._medians[group].items()}
            own = stock.only(arrays.batches.group == group)
            totals += own.expected(stated | parameters.of_group(drawn, i), years).sum(1)
        return float(np.log(totals[1] / totals[0]) / _SMALL_STEP)
