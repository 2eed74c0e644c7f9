"""The likelihood of the break model: a Poisson process with gamma frailty and self-excitation.

A pipe's breaks have the intensity z·λ(t) + excitation(t), where ln λ is the sum of the model's
components (`log_rate.py`) and z ~ Gamma(r, r) is its frailty. With z integrated out, a pipe with
n breaks, at the times t_i, has the log-likelihood

    Σ ln λ(t_i) + ln(Γ(r + n) / (Γ(r)·rⁿ)) − (r + n)·ln(1 + Λ/r) + the Hawkes part

Λ is λ summed over the pipe's recorded years. The second and third terms are `clustering` and
`exposure` in `models.pipes`, and `hawkes_likelihood.py` has the last. With no inventory a group's
year takes the place of a pipe, and this is the negative binomial distribution of its count.

It is written only here. Maximum likelihood, the PyMC model, leave-one-out, the residuals and the
simulated records all use it. `values` are PyTensor variables, or NumPy arrays with any leading axis
of draws. A "row" is a covariate pattern or a single pipe, as `each_pipe` says.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from pipefit.fitting.breaks.arrays.clusters import summed
from pipefit.fitting.breaks.arrays.network import Patterns, PipeArrays
from pipefit.fitting.breaks.hawkes_likelihood import HawkesLikelihood
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms import frailty
from pipefit.fitting.breaks.terms.component import P
from pipefit.fitting.breaks.terms.newly_laid import NEWLY_LAID
from pipefit.fitting.breaks.terms.self_excitation import SHARE, SelfExcitation, share_of
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.models import hawkes, pipes


@dataclass(frozen=True)
class PointProcess:
    model: BreakModel
    values: P
    xp: Any = field(default_factory=lambda: NUMPY)
    each_pipe: bool = False
    """Give every pipe a row of its own. Otherwise alike pipes share one, as they do in a fit."""

    @cached_property
    def rows(self) -> Patterns:
        return self.model.arrays.rows(self.each_pipe)

    @cached_property
    def log_rate(self) -> Any:
        """(..., stratum, year): of the background intensity, less what is fixed for each row."""
        return self.model.rate(self.values, self.model.design, self.xp)

    @cached_property
    def when_young(self) -> Any:
        """What a pipe's first years add to `log_rate`."""
        return self.values.get(NEWLY_LAID, 0.0)

    @cached_property
    def ln_fixed(self) -> Any:
        """(..., row): the part of the log rate that is the same in every year."""
        if not isinstance(self.model.arrays, PipeArrays):
            return np.zeros(len(self.rows.span))
        return self.model.rate.of_pipes(self.values, self.rows.traits, self.xp)

    @cached_property
    def fixed(self) -> Any:
        return self.xp.exp(self.ln_fixed)

    def over_years(self, weights: np.ndarray | float = 1.0) -> Any:
        """(..., span): the rate summed over a span's years, each by its weight."""
        rate = self.flat(self.xp.exp(self.log_rate) * weights)
        always, in_first_years = self.model.arrays.to_spans
        total = self._times(always, rate)
        if isinstance(self.when_young, float):
            return total
        return total + self.xp.expm1(self.when_young) * self._times(in_first_years, rate)

    @cached_property
    def of_spans(self) -> Any:
        return self.over_years()

    @cached_property
    def expected(self) -> Any:
        """(..., row): Λ, the background breaks over the records of a pipe whose frailty is 1."""
        return self.fixed * self.of_spans[..., self.rows.span]

    @cached_property
    def shapes(self) -> Any:
        """(..., group): r, the shape of the gamma frailty."""
        return frailty.shapes(self.values, len(self.model.arrays.groups), self.xp)

    @property
    def has_frailty(self) -> bool:
        return frailty.LN_CV in self.values or frailty.COMMON_CV in self.values

    @cached_property
    def follow_up_share(self) -> Any:
        return share_of(self.values, self.xp) if SHARE.variable in self.values else 0.0

    @cached_property
    def follow_ups(self) -> HawkesLikelihood | None:
        clusters = self.model.components[SelfExcitation].clusters
        return HawkesLikelihood(self, clusters) if clusters else None

    def background_chances(self) -> np.ndarray:
        """For each break, under one draw: the probability that it was no follow-up."""
        chances = np.ones(len(self.model.pipe_arrays.population.events))
        if self.follow_ups:
            chances[self.follow_ups.clusters.event] -= self.follow_ups.chances.ravel()
        return chances

    def count_distribution(self) -> tuple[Any, Any]:
        """(..., row): the mean and the negative-binomial shape of a count, with a new frailty."""
        shape = self.shapes[..., self.rows.traits.group]
        return hawkes.count_distribution(self.expected, shape, self.follow_up_share)

    def log_likelihood(self) -> float:
        """Of one draw. It is the weighted sum of `pointwise`, with no work for each pipe."""
        arrays = self.model.arrays
        total = self.rows.weight @ self._of_counts() + np.sum(arrays.breaks * self.log_rate)
        if isinstance(arrays, PipeArrays):
            total += np.sum(self.when_young) * arrays.young_breaks
        return float(total + (self.follow_ups.total() if self.follow_ups else 0.0))

    def pointwise(self) -> Any:
        """(..., pipe or group's year): the log-likelihood of each, before its weight."""
        arrays, by_year = self.model.arrays, self.flat(self.log_rate)
        if not isinstance(arrays, PipeArrays):
            cell, count = np.flatnonzero(arrays.km), self.rows.breaks
            ln_mean = by_year[..., cell] + np.log(arrays.km.flat[cell])
            return self._of_counts() + count * ln_mean - gammaln(count + 1)
        pipe, cell, is_young = arrays.break_cells
        at_breaks = by_year[..., cell] + self.when_young * is_young
        total = self._of_counts()
        if not self.each_pipe:
            total = total[..., arrays.pattern_of_pipe]
        total = total + summed(at_breaks, pipe, len(arrays.each.span), self.xp)
        return total + self.follow_ups.of_pipes() if self.follow_ups else total

    def _of_counts(self) -> Any:
        """(..., row): the part of the log-likelihood that does not say when the breaks came."""
        rows, xp = self.rows, self.xp
        at_breaks = rows.breaks * self.ln_fixed
        if not self.has_frailty:
            return at_breaks - self.expected
        group, count, which = rows.distinct_counts
        clustering = pipes.clustering(count, self.shapes[..., group], xp)[..., which]
        shape = self.shapes[..., rows.traits.group]
        return at_breaks + clustering - pipes.exposure(rows.breaks, self.expected, shape, xp)

    def flat(self, by_year: Any) -> Any:
        """(..., stratum, year) as (..., stratum and year)."""
        return by_year.reshape(*by_year.shape[:-2], -1) if self.xp is NUMPY else by_year.ravel()

    def _times(self, matrix: sparse.csr_array, vector: Any) -> Any:
        if self.xp is NUMPY:
            return (matrix @ vector.T).T
        entries = matrix.tocoo()
        return summed(vector[entries.col] * entries.data, entries.row, matrix.shape[0], self.xp)
