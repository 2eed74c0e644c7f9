"""A year's breaks as a compound Poisson process, drawn by superposition.

Pipes of one kind in one replicate share a rate λ, and pipe i has the multiple z_i of it. Their
clusters of breaks are drawn together, and each then falls on pipe i with probability z_i / Σz:

    clusters ~ Poisson(λ·Σz · ln φ / (φ − 1)),    breaks in one ~ Logarithmic(1 − 1/φ)

A pipe's count is then negative binomial, with mean λ·z_i and φ times that variance. The cost goes
with the number of breaks, and not with the number of pipes.
"""

from typing import NamedTuple

import numpy as np

_MOST_EVENTS = 5000
"""In one replicate and year, or one a pipe if that is more. Beyond it an event stands for many."""


class Breaks(NamedTuple):
    places: np.ndarray
    """Counted through (replicate, pipe). One may come more than once."""
    kind: np.ndarray
    """That the pipe had when it joined its pool, as a place in a table of (replicate, kind)."""
    counts: np.ndarray
    uniform: np.ndarray
    """For thinning: a pipe with only part of its pool's rate keeps the breaks below that part."""

    def joined(self, other: "Breaks") -> "Breaks":
        return Breaks(*map(np.concatenate, zip(self, other, strict=True)))


class Pool(NamedTuple):
    """Pipes in runs of one kind. `kinds` and `totals`, which is Σz, are by run."""

    places: np.ndarray
    ends: np.ndarray
    """Each pipe's share of its run, summed from the first pipe. Run i spans i to i + 1."""
    kinds: np.ndarray
    totals: np.ndarray

    @classmethod
    def of(cls, places: np.ndarray, kind: np.ndarray, multiples: np.ndarray) -> "Pool":
        """Pipes of one `kind` must come together."""
        firsts = np.flatnonzero(np.diff(kind, prepend=-1))
        multiples = np.maximum(multiples, 1e-300, dtype=float)
        totals = np.add.reduceat(multiples, firsts) if len(multiples) else multiples
        multiples /= np.repeat(totals, np.diff(firsts, append=len(kind)))
        return cls(places, multiples.cumsum(), kind[firsts], totals)

    def joined(self, other: "Pool") -> "Pool":
        later = other._replace(ends=other.ends + len(self.kinds))
        return Pool(*map(np.concatenate, zip(self, later, strict=True)))

    def draw(
        self, rates: np.ndarray, dispersion: float, pipes: int, rng: np.random.Generator
    ) -> Breaks:
        """`rates` are λ (replicate, kind), and `dispersion` is φ."""
        replicate, mean = self.kinds // rates.shape[1], self.totals * rates.take(self.kinds)
        total = np.bincount(replicate, mean)
        weight = np.ceil(total / max(_MOST_EVENTS, pipes)).clip(1)[replicate]
        clusters_per_break = np.log(dispersion) / (dispersion - 1) if dispersion > 1 else 1.0
        run = np.repeat(np.arange(len(mean)), rng.poisson(mean * clusters_per_break / weight))
        # In order, each search starts near the last, as does all later work on these pipes.
        place = np.searchsorted(self.ends, np.sort(run + rng.random(len(run))))
        sizes = rng.logseries(1 - 1 / dispersion, len(run)) if dispersion > 1 else 1
        places = self.places.take(place, mode="clip") if len(run) else place
        return Breaks(places, self.kinds[run], weight[run] * sizes, rng.random(len(run)))
