"""A Hawkes process with a gamma frailty: a repair disturbs its pipe, and adds to its rate a while.

    rate(t) = z·background(t) + β·Σ over the pipe's earlier breaks of exp(−(t − t_j)/τ)/τ

A break that an earlier one caused is a *follow-up*. β, the branching ratio, is their share of all
breaks, and τ their delay. The excitation is cut off after `WINDOW_YEARS`. Over many years the rate
averages z·background/(1 − β).

The frailty z still integrates out. Against the likelihood of `models.pipes`, a pipe with n breaks
gains the factor

    Π(1 + odds_i) · Σ_k P(k)·W_k

odds_i is the excitation at break i over the background intensity at z = (r + n)/(r + Λ). P(k) is
the chance of k follow-ups at those odds, and W_k allows for z being lower if there were.
"""

from typing import Any

import numpy as np

WINDOW_YEARS = 4.0
LARGEST_SHARE = 0.9


def delay_density(gap_years: Any, delay_years: Any, xp: Any = np) -> Any:
    """The density of a follow-up's delay."""
    return xp.exp(-gap_years / delay_years) / (delay_years * -xp.expm1(-WINDOW_YEARS / delay_years))


def delay_cdf(years: Any, delay_years: Any, xp: Any = np) -> Any:
    """The share of follow-ups that come within so many years, up to the window."""
    return xp.expm1(-years / delay_years) / xp.expm1(-WINDOW_YEARS / delay_years)


def mean_delay(delay_years: float) -> float:
    """In years. The window makes it shorter than τ."""
    return delay_years - WINDOW_YEARS / np.expm1(min(WINDOW_YEARS / delay_years, 50))


def ln_weight(follow_ups: Any, breaks: Any, shape: Any, xp: Any) -> Any:
    """ln W_k"""
    total = shape + breaks
    return xp.gammaln(total - follow_ups) - xp.gammaln(total) + follow_ups * xp.log(total)


def dispersion(share: Any) -> Any:
    """The variance of a count with its follow-ups, over its mean."""
    return (1 - share) ** -2


def delays(rng: np.random.Generator, delay_years: float, count: int) -> np.ndarray:
    """Draws from `delay_density`, in years."""
    return -delay_years * np.log1p(rng.random(count) * np.expm1(-WINDOW_YEARS / delay_years))


def count_distribution(expected: Any, shape: Any, share: Any) -> tuple[Any, Any]:
    """The mean and shape of the negative binomial with the mean and variance of a pipe's count.

    `expected` is its background breaks, and `shape` its frailty's. With no follow-ups it is exact.
    """
    if isinstance(share, float) and not share:
        return expected, shape
    mean = expected / (1 - share)
    return mean, 1 / (1 / shape + (dispersion(share) - 1) / (mean + 1e-30))
