"""What follow-up breaks add to the log-likelihood. `models.follow_ups` has the algebra.

It is a part of `PointProcess`. NumPy values may have a leading axis of draws.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma

from pipefit.fitting.breaks.arrays.chains import Chains, summed
from pipefit.fitting.breaks.arrays.network import PipeArrays, Rows
from pipefit.fitting.breaks.terms.component import P
from pipefit.fitting.breaks.terms.self_excitation import DELAY, SHARE, share_of
from pipefit.models import follow_ups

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
    chains: Chains
    rows: Rows
    """The banded rows, or each pipe's own."""
    values: P
    rates: BackgroundRates
    xp: Any

    def total(self) -> Any:
        """Of one draw."""
        years, weight = self.chains.watched
        due = (weight * follow_ups.pull_within(years, self._delay, self.xp)).sum()
        return (self.weight * self._of_chains).sum() - (self._share * due).sum()

    def of_pipes(self) -> Any:
        """(..., pipe)"""
        chains, count, xp = self.chains, len(self.arrays.each.span), self.xp
        due = self._share * follow_ups.pull_within(chains.watched_years, self._delay, xp)
        seen = summed(self._of_chains, chains.pipe, count, xp)
        return seen - summed(due, chains.watched_pipe, count, xp)

    @cached_property
    def chances(self) -> np.ndarray:
        """(..., candidate): that it was a follow-up, given its pipe's whole record."""
        products = self.chains.products
        weights = self._weights / self._weighted_sums[..., products.chain]
        return products.chances_given(self._coefficients, weights)

    @cached_property
    def counted(self) -> np.ndarray:
        """`chances`, by their pipes' weights."""
        return self.chances * self.weight[self.chains.chain]

    @cached_property
    def of_rows(self) -> np.ndarray:
        """(..., row): the follow-ups among the breaks of all the pipes that it stands for."""
        return summed(self.counted, self._row[self.chains.chain], len(self.rows.span))

    def by_ln_shapes(self) -> np.ndarray:
        """(group,): the slope of `total`."""
        products, shape = self.chains.products, self._shape
        chance = self._coefficients[-1][:-1] * self._weights / self._weighted_sums[products.chain]
        total, rate = shape + self._breaks, shape + self.rates.expected[self._row]
        total, rate, k = total[products.chain], rate[products.chain], products.count
        slope = (digamma(total - k) - digamma(total) + k / rate) * chance
        slope *= (shape * self.weight)[products.chain]
        return np.bincount(self._group[products.chain], slope, len(self.arrays.groups))

    def by_own_unknowns(self) -> tuple[dict[str, float], dict[str, float]]:
        """The slopes of `total` at these fresh rates, and the information in each unknown."""
        (years, weight), share = self.chains.watched, self._share.item()
        longer, shorter = self._delay * np.exp([_STEP, -_STEP])
        by_delay = np.log(self._pulls(longer) / self._pulls(shorter)) / (2 * _STEP)
        due, more, fewer = (
            share * weight @ follow_ups.pull_within(years, delay)
            for delay in (self._delay, longer, shorter)
        )
        seen, certain = self.counted.sum(), self.counted * self.chances
        slopes = {
            SHARE.variable: (seen - due) * (share < follow_ups.LARGEST_SHARE),
            DELAY.variable: self.counted @ by_delay - (more - fewer) / (2 * _STEP),
        }
        return slopes, {
            SHARE.variable: certain.sum() + max(due - seen, 0),
            DELAY.variable: certain @ by_delay**2,
        }

    @cached_property
    def weight(self) -> np.ndarray:
        """Of each chain's pipe."""
        return self.arrays.each.weight[self.chains.pipe]

    @cached_property
    def _row(self) -> np.ndarray:
        pipe = self.chains.pipe
        return pipe if self.rows is self.arrays.each else self.arrays.banded_row[pipe]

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

    def _pulls(self, delay: Any) -> Any:
        chains = self.chains
        each = follow_ups.pull(chains.gap_years, delay, self.xp)
        return summed(each, chains.gap_candidate, len(chains.chain), self.xp) + 1e-100

    @cached_property
    def _odds(self) -> Any:
        chains, rates, row = self.chains, self.rates, self._row
        effect = (self._shape + self._breaks) / (self._shape + rates.expected[..., row])
        of_pipes = (rates.fixed[..., row] + self.xp.log(effect))[..., chains.chain]
        ln_fresh = of_pipes + rates.by_year[..., chains.cell] + rates.when_young * chains.young
        return self._share * self._pulls(self._delay) * self.xp.exp(-ln_fresh - chains.ln_season)

    @cached_property
    def _coefficients(self) -> list[Any]:
        return self.chains.products.coefficients(self._odds / (1 + self._odds), self.xp)

    @cached_property
    def _weights(self) -> Any:
        """W_k for each final coefficient."""
        (group, breaks, count, which), xp = self.chains.distinct, self.xp
        ln_weight = follow_ups.ln_weight(count, breaks, self.rates.shapes[..., group], xp)
        return xp.exp(xp.minimum(ln_weight, _LARGEST_EXPONENT))[..., which]

    @cached_property
    def _weighted_sums(self) -> Any:
        terms = self._coefficients[-1][..., :-1] * self._weights
        return summed(terms, self.chains.products.chain, len(self.chains.pipe), self.xp)

    @cached_property
    def _of_chains(self) -> Any:
        chains, xp = self.chains, self.xp
        each = summed(xp.log(1 + self._odds), chains.chain, len(chains.pipe), xp)
        return each + xp.log(self._weighted_sums)
