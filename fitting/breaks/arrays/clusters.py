"""Breaks that came soon after another on their pipe, laid out for the Hawkes likelihood.

Such a break is a *candidate*, and a pipe's candidates are its *cluster*. The number of follow-ups
in a cluster is Poisson-binomial: P(k) is the coefficient of xᵏ in Π(1 − p_i + p_i·x), where p_i is
candidate i's chance of being one. The polynomials are multiplied in pairs, all clusters at once.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pipefit.fitting.breaks.arrays.network import PipeArrays
from pipefit.models.hawkes import WINDOW_YEARS

_MONTHS, _MONTH_PRIOR_BREAKS = 12, 20


def summed(values: Any, number: np.ndarray, count: int, xp: Any = np) -> Any:
    """Adds up, along the last axis, the values of each number."""
    if not isinstance(values, np.ndarray):
        return xp.zeros(count)[number].inc(values)
    if values.ndim == 1:
        return np.bincount(number, values, count)
    draws = int(np.prod(values.shape[:-1]))
    places = (number + count * np.arange(draws)[:, None]).ravel()
    return np.bincount(places, values.ravel(), draws * count).reshape(*values.shape[:-1], count)


class _Round(NamedTuple):
    """Each product of two coefficients, and the coefficient of the next round that it goes to."""

    left: np.ndarray
    right: np.ndarray
    to: np.ndarray
    size: int


@dataclass(frozen=True)
class Products:
    """The last coefficient of every round is the polynomial 1, the partner of any odd one out."""

    candidates: int
    rounds: list[_Round]
    cluster: np.ndarray
    count: np.ndarray
    """For each final coefficient: its cluster, and the number of follow-ups that it stands for."""

    @classmethod
    def of(cls, cluster: np.ndarray) -> "Products":
        """`cluster` is each candidate's, in order."""
        owner, length = np.r_[cluster, cluster[-1] + 1], np.r_[np.full(len(cluster), 2), 1]
        rounds = []
        while len(owner) > owner[-1] + 1:
            start = np.cumsum(length) - length
            first = np.flatnonzero(_place_in_run(owner) % 2 == 0)
            has_partner = np.r_[owner[1:], -1][first] == owner[first]
            second = np.where(has_partner, first + 1, len(owner) - 1)
            pair = np.repeat(np.arange(len(first)), length[first] * length[second])
            i, j = np.divmod(_place_in_run(pair), length[second][pair])
            owner, length = owner[first], length[first] + length[second] - 1
            to = (np.cumsum(length) - length)[pair] + i + j
            rounds.append(_Round(start[first][pair] + i, start[second][pair] + j, to, length.sum()))
        of_coefficients = np.repeat(owner, length)[:-1]
        return cls(len(cluster), rounds, of_coefficients, _place_in_run(of_coefficients))

    def coefficients(self, chance: Any, xp: Any = np) -> list[Any]:
        """Before each round and after the last, from each candidate's chance."""
        place = np.arange(2 * self.candidates + 1)
        sign = np.where(place % 2, 1.0, -1.0) * (place < place[-1])
        constant = 1.0 * (place % 2 == 0)  # The coefficients alternate: 1 − p_i, then p_i.
        by_round = [constant + sign * chance[..., place // 2 % self.candidates]]
        for left, right, to, size in self.rounds:
            by_round.append(
                summed(by_round[-1][..., left] * by_round[-1][..., right], to, size, xp)
            )
        return by_round

    def chances_given(self, coefficients: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
        """Each candidate's chance, once each final coefficient is multiplied by its weight."""
        # Reverse-mode differentiation of the weighted sum, back through the rounds.
        adjoint = np.concatenate([weights, np.zeros_like(weights[..., :1])], -1)
        rounds = list(zip(self.rounds, coefficients[:-1], strict=True))
        for (left, right, to, _), before in reversed(rounds):
            size, of_products = before.shape[-1], adjoint[..., to]
            adjoint = summed(of_products * before[..., right], left, size)
            adjoint += summed(of_products * before[..., left], right, size)
        return (adjoint * coefficients[0])[..., 1::2]


@dataclass(frozen=True, kw_only=True)
class Clusters:
    event: np.ndarray
    cell: np.ndarray
    young: np.ndarray
    ln_season: np.ndarray
    cluster: np.ndarray
    """For each candidate: its row in the population's events, its stratum and year, whether its
    pipe was newly laid, how busy its month is, and its cluster."""
    gap_years: np.ndarray
    gap_candidate: np.ndarray
    """For each earlier break that may have caused one."""
    pipe: np.ndarray
    """Of each cluster."""
    products: Products
    watched_years: np.ndarray
    watched_pipe: np.ndarray
    """For every break: how long its pipe stayed on record afterwards, up to the window."""
    watched: tuple[np.ndarray, np.ndarray]
    """Those years and their weights. Most breaks were watched for the whole window, and are one."""
    distinct: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
    """The group, breaks and follow-ups that final coefficients have, and which each one has."""

    @classmethod
    def of(cls, arrays: PipeArrays) -> "Clusters | None":
        """None if no break comes soon after another."""
        events = arrays.population.events
        order = np.lexsort([events.time, events.place])
        pipe, time = events.place.to_numpy()[order], events.time.to_numpy()[order]
        # Pipes are set far apart on one axis of time, so that one search serves them all.
        clock = time - arrays.years[0] + pipe * (np.ptp(arrays.years) + 2 * WINDOW_YEARS)
        causes = np.arange(len(clock)) - np.searchsorted(clock, clock - WINDOW_YEARS)
        if not len(candidates := np.flatnonzero(causes)):
            return None
        gap_candidate = np.repeat(np.arange(len(candidates)), causes[candidates])
        later = candidates[gap_candidate]
        pipes, cluster = np.unique(pipe[candidates], return_inverse=True)
        _, cell, young = (part[order[candidates]] for part in arrays.break_cells)
        # Two breaks in one winter need be no more than two breaks in winter.
        month = (time % 1 * _MONTHS).astype(int)
        in_month = np.bincount(month, minlength=_MONTHS) + _MONTH_PRIOR_BREAKS
        end = np.minimum(arrays.population.pipes.end.to_numpy()[pipe], arrays.years[-1] + 1)
        watched, weight = np.clip(end - time, 0, WINDOW_YEARS), arrays.each.weight[pipe]
        short, products = watched < WINDOW_YEARS, Products.of(cluster)
        watched_weight = np.r_[weight[short], weight[~short].sum()]
        owner = pipes[products.cluster]
        keys = arrays.each.traits.group[owner], arrays.each.breaks[owner], products.count
        _, first, which = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        return cls(
            event=order[candidates],
            cell=cell,
            young=young,
            ln_season=np.log(in_month / in_month.mean())[month[candidates]],
            cluster=cluster,
            gap_years=time[later] - time[later - 1 - _place_in_run(gap_candidate)],
            gap_candidate=gap_candidate,
            pipe=pipes,
            products=products,
            watched_years=watched,
            watched_pipe=pipe,
            watched=(np.r_[watched[short], WINDOW_YEARS], watched_weight),
            distinct=(keys[0][first], keys[1][first], keys[2][first], which.ravel()),
        )


def _place_in_run(ordered: np.ndarray) -> np.ndarray:
    """0, 1, 2 and so on, along each run of equal values."""
    return np.arange(len(ordered)) - np.searchsorted(ordered, ordered)
