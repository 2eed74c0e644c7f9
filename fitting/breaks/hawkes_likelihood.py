"""The Hawkes part of the log-likelihood: what self-excitation adds for each pipe.

    Σ ln(1 + odds_i) + ln Σ_k P(k)·W_k − β·Σ (the share of each break's excitation on record)

`models.hawkes` derives the first two terms. The last is the compensator: the follow-ups that the
pipe's breaks were expected to cause. NumPy values may have a leading axis of draws.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import digamma

from pipefit.fitting.breaks.arrays.clusters import Clusters, summed
from pipefit.fitting.breaks.terms.self_excitation import DELAY, SHARE, share_of
from pipefit.models import hawkes

if TYPE_CHECKING:
    from pipefit.fitting.breaks.point_process import PointProcess

_LARGEST_EXPONENT, _STEP = 600.0, 1e-5


class HawkesLikelihood:
    def __init__(self, process: "PointProcess", clusters: Clusters) -> None:
        self.process, self.clusters, self.xp = process, clusters, process.xp
        self._arrays = arrays = process.model.pipe_arrays
        self._share = share_of(process.values, self.xp)
        self._delay = self.xp.exp(process.values[DELAY.variable])
        # Each of these has a value for each cluster's pipe.
        self._row = clusters.pipe if process.each_pipe else arrays.pattern_of_pipe[clusters.pipe]
        self._weight = arrays.each.weight[clusters.pipe]
        self._group = process.rows.traits.group[self._row]
        self._breaks = process.rows.breaks[self._row]
        self._shape = process.shapes[..., self._group]

    def total(self) -> Any:
        """Of one draw."""
        years, weight = self.clusters.watched
        compensator = (weight * hawkes.delay_cdf(years, self._delay, self.xp)).sum()
        return (self._weight * self._of_clusters).sum() - (self._share * compensator).sum()

    def of_pipes(self) -> Any:
        """(..., pipe)"""
        clusters, count, xp = self.clusters, len(self._arrays.each.span), self.xp
        compensator = self._share * hawkes.delay_cdf(clusters.watched_years, self._delay, xp)
        seen = summed(self._of_clusters, clusters.pipe, count, xp)
        return seen - summed(compensator, clusters.watched_pipe, count, xp)

    @cached_property
    def chances(self) -> np.ndarray:
        """(..., candidate): that it was a follow-up, given its pipe's whole record."""
        products = self.clusters.products
        weights = self._frailty_weights / self._weighted_sums[..., products.cluster]
        return products.chances_given(self._coefficients, weights)

    @cached_property
    def counted(self) -> np.ndarray:
        """`chances`, by their pipes' weights."""
        return self.chances * self._weight[self.clusters.cluster]

    @cached_property
    def of_rows(self) -> np.ndarray:
        """(..., row): the follow-ups among the breaks of all the pipes that it stands for."""
        return summed(self.counted, self._row[self.clusters.cluster], len(self.process.rows.span))

    def by_ln_shapes(self) -> np.ndarray:
        """(group,): the derivative of `total` by the log of the frailty's shape."""
        products, shape = self.clusters.products, self._shape
        chance = (
            self._coefficients[-1][:-1]
            * self._frailty_weights
            / self._weighted_sums[products.cluster]
        )
        total, rate = shape + self._breaks, shape + self.process.expected[self._row]
        total, rate, k = total[products.cluster], rate[products.cluster], products.count
        derivative = (digamma(total - k) - digamma(total) + k / rate) * chance
        derivative *= (shape * self._weight)[products.cluster]
        return np.bincount(self._group[products.cluster], derivative, len(self._arrays.groups))

    def own_derivatives(self) -> tuple[dict[str, float], dict[str, float]]:
        """The gradient and the information of `total` in the logs of the share and the delay."""
        (years, weight), share = self.clusters.watched, self._share.item()

        def compensator(delay: np.ndarray) -> float:
            return share * weight @ hawkes.delay_cdf(years, delay)

        longer, shorter = self._delay * np.exp([_STEP, -_STEP])
        by_delay = np.log(self._excitation(longer) / self._excitation(shorter)) / (2 * _STEP)
        compensator_by_delay = (compensator(longer) - compensator(shorter)) / (2 * _STEP)
        surplus = self.counted.sum() - compensator(self._delay)
        gradient = {
            SHARE.variable: surplus if share < hawkes.LARGEST_SHARE else 0.0,
            DELAY.variable: self.counted @ by_delay - compensator_by_delay,
        }
        squared = self.counted * self.chances
        information = {
            SHARE.variable: squared.sum() + max(-surplus, 0),
            DELAY.variable: squared @ by_delay**2,
        }
        return gradient, information

    def _excitation(self, delay: Any) -> Any:
        """(..., candidate): the sum of the delay's density over the breaks before it."""
        clusters = self.clusters
        each = hawkes.delay_density(clusters.gap_years, delay, self.xp)
        return summed(each, clusters.gap_candidate, len(clusters.cluster), self.xp) + 1e-100

    @cached_property
    def _odds(self) -> Any:
        """(..., candidate): its excitation, over the background intensity at the mean frailty."""
        clusters, process, row, xp = self.clusters, self.process, self._row, self.xp
        frailty = (self._shape + self._breaks) / (self._shape + process.expected[..., row])
        of_pipes = (process.ln_fixed[..., row] + xp.log(frailty))[..., clusters.cluster]
        of_years = process.flat(process.log_rate)[..., clusters.cell]
        ln_background = of_pipes + of_years + process.when_young * clusters.young
        excitation = self._share * self._excitation(self._delay)
        return excitation * xp.exp(-ln_background - clusters.ln_season)

    @cached_property
    def _coefficients(self) -> list[Any]:
        """The last holds P(k), the Poisson-binomial distribution of a cluster's follow-ups."""
        return self.clusters.products.coefficients(self._odds / (1 + self._odds), self.xp)

    @cached_property
    def _frailty_weights(self) -> Any:
        """W_k for each final coefficient."""
        (group, breaks, count, which), xp = self.clusters.distinct, self.xp
        ln_weight = hawkes.ln_weight(count, breaks, self.process.shapes[..., group], xp)
        return xp.exp(xp.minimum(ln_weight, _LARGEST_EXPONENT))[..., which]

    @cached_property
    def _weighted_sums(self) -> Any:
        terms = self._coefficients[-1][..., :-1] * self._frailty_weights
        return summed(terms, self.clusters.products.cluster, len(self.clusters.pipe), self.xp)

    @cached_property
    def _of_clusters(self) -> Any:
        clusters, xp = self.clusters, self.xp
        each = summed(xp.log(1 + self._odds), clusters.cluster, len(clusters.pipe), xp)
        return each + xp.log(self._weighted_sums)
