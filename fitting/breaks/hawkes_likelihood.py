"""What follow-up breaks add to the log-likelihood. `models.hawkes` has the algebra.

It is a part of `PointProcess`. NumPy values may have a leading axis of draws.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma

from pipefit.fitting.breaks.arrays.clusters import Clusters, summed
from pipefit.fitting.breaks.arrays.network import Patterns, PipeArrays
from pipefit.fitting.breaks.terms.component import P
from pipefit.fitting.breaks.terms.self_excitation import DELAY, SHARE, share_of
from pipefit.models import hawkes

_LARGEST_EXPONENT, _STEP = 600.0, 1e-5


class BackgroundRates(NamedTuple):
    """Of the breaks that follow no other."""

    by_year: Any
    """(..., stratum and year): logarithms."""
    when_young: Any
    fixed: Any
    expected: Any
    """(..., row): the logarithm of its constant, and its breaks over the records."""
    shapes: Any
    """(..., group)"""


@dataclass(frozen=True)
class HawkesLikelihood:
    arrays: PipeArrays
    clusters: Clusters
    rows: Patterns
    """The covariate patterns, or each pipe's own."""
    values: P
    rates: BackgroundRates
    xp: Any

    def total(self) -> Any:
        """Of one draw."""
        years, weight = self.clusters.watched
        due = (weight * hawkes.delay_cdf(years, self._delay, self.xp)).sum()
        return (self.weight * self._of_clusters).sum() - (self._share * due).sum()

    def of_pipes(self) -> Any:
        """(..., pipe)"""
        clusters, count, xp = self.clusters, len(self.arrays.each.span), self.xp
        due = self._share * hawkes.delay_cdf(clusters.watched_years, self._delay, xp)
        seen = summed(self._of_clusters, clusters.pipe, count, xp)
        return seen - summed(due, clusters.watched_pipe, count, xp)

    @cached_property
    def chances(self) -> np.ndarray:
        """(..., candidate): that it was a follow-up, given its pipe's whole record."""
        products = self.clusters.products
        weights = self._weights / self._weighted_sums[..., products.cluster]
        return products.chances_given(self._coefficients, weights)

    @cached_property
    def counted(self) -> np.ndarray:
        """`chances`, by their pipes' weights."""
        return self.chances * self.weight[self.clusters.cluster]

    @cached_property
    def of_rows(self) -> np.ndarray:
        """(..., row): the follow-ups among the breaks of all the pipes that it stands for."""
        return summed(self.counted, self._row[self.clusters.cluster], len(self.rows.span))

    def by_ln_shapes(self) -> np.ndarray:
        """(group,): the slope of `total`."""
        products, shape = self.clusters.products, self._shape
        chance = self._coefficients[-1][:-1] * self._weights / self._weighted_sums[products.cluster]
        total, rate = shape + self._breaks, shape + self.rates.expected[self._row]
        total, rate, k = total[products.cluster], rate[products.cluster], products.count
        slope = (digamma(total - k) - digamma(total) + k / rate) * chance
        slope *= (shape * self.weight)[products.cluster]
        return np.bincount(self._group[products.cluster], slope, len(self.arrays.groups))

    def by_own_unknowns(self) -> tuple[dict[str, float], dict[str, float]]:
        """The slopes of `total` at these background rates, and the information in each unknown."""
        (years, weight), share = self.clusters.watched, self._share.item()
        longer, shorter = self._delay * np.exp([_STEP, -_STEP])
        by_delay = np.log(self._excitation(longer) / self._excitation(shorter)) / (2 * _STEP)
        due, more, fewer = (
            share * weight @ hawkes.delay_cdf(years, delay)
            for delay in (self._delay, longer, shorter)
        )
        seen, certain = self.counted.sum(), self.counted * self.chances
        slopes = {
            SHARE.variable: (seen - due) * (share < hawkes.LARGEST_SHARE),
            DELAY.variable: self.counted @ by_delay - (more - fewer) / (2 * _STEP),
        }
        return slopes, {
            SHARE.variable: certain.sum() + max(due - seen, 0),
            DELAY.variable: certain @ by_delay**2,
        }

    @cached_property
    def weight(self) -> np.ndarray:
        """Of each cluster's pipe."""
        return self.arrays.each.weight[self.clusters.pipe]

    @cached_property
    def _row(self) -> np.ndarray:
        pipe = self.clusters.pipe
        return pipe if self.rows is self.arrays.each else self.arrays.pattern_of_pipe[pipe]

    @cached_property
    def _group(self) -> np.ndarray:
        return self.rows.traits.group[self._row]

    @cached_property
    def _breaks(self) -> np.ndarray:
        return self.rows.breaks[self._row]

    @cached_property
    def _shape(self) -> Any:
        return self.rates.shapes[..., self._group]

    @cached_property
    def _share(self) -> Any:
        return share_of(self.values, self.xp)

    @cached_property
    def _delay(self) -> Any:
        return self.xp.exp(self.values[DELAY.variable])

    def _excitation(self, delay: Any) -> Any:
        clusters = self.clusters
        each = hawkes.delay_density(clusters.gap_years, delay, self.xp)
        return summed(each, clusters.gap_candidate, len(clusters.cluster), self.xp) + 1e-100

    @cached_property
    def _odds(self) -> Any:
        clusters, rates, row = self.clusters, self.rates, self._row
        effect = (self._shape + self._breaks) / (self._shape + rates.expected[..., row])
        of_pipes = (rates.fixed[..., row] + self.xp.log(effect))[..., clusters.cluster]
        ln_background = (
            of_pipes + rates.by_year[..., clusters.cell] + rates.when_young * clusters.young
        )
        return (
            self._share
            * self._excitation(self._delay)
            * self.xp.exp(-ln_background - clusters.ln_season)
        )

    @cached_property
    def _coefficients(self) -> list[Any]:
        return self.clusters.products.coefficients(self._odds / (1 + self._odds), self.xp)

    @cached_property
    def _weights(self) -> Any:
        """W_k for each final coefficient."""
        (group, breaks, count, which), xp = self.clusters.distinct, self.xp
        ln_weight = hawkes.ln_weight(count, breaks, self.rates.shapes[..., group], xp)
        return xp.exp(xp.minimum(ln_weight, _LARGEST_EXPONENT))[..., which]

    @cached_property
    def _weighted_sums(self) -> Any:
        terms = self._coefficients[-1][..., :-1] * self._weights
        return summed(terms, self.clusters.products.cluster, len(self.clusters.pipe), self.xp)

    @cached_property
    def _of_clusters(self) -> Any:
        clusters, xp = self.clusters, self.xp
        each = summed(xp.log(1 + self._odds), clusters.cluster, len(clusters.pipe), xp)
        return each + xp.log(self._weighted_sums)
