"""Draw a year's breaks as events, at a cost that goes with their number and not with the pipes'.

Pipes of one kind in one future share a rate. Their total is drawn, and each break then falls on
one of them in proportion to its hidden share.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_MOST_EVENTS = 5000
"""In one future and year, or one a pipe if that is more. Beyond it an event is several breaks."""


class Breaks(NamedTuple):
    places: np.ndarray
    """Counted through (future, pipe). One may come more than once."""
    kind: np.ndarray
    """That the pipe had when it joined its pool, as a place in a table of (future, kind)."""
    counts: np.ndarray
    chance: np.ndarray
    """Uniform. A pipe with only part of its pool's rate keeps the breaks below that part."""

    def joined(self, other: "Breaks") -> "Breaks":
        return Breaks(*map(np.concatenate, zip(self, other, strict=True)))


@dataclass(frozen=True)
class Pool:
    """Pipes in runs of one kind."""

    places: np.ndarray
    ends: np.ndarray
    """Each pipe's share of its run, summed from the first pipe. Run i spans i to i + 1."""
    kinds: np.ndarray
    totals: np.ndarray
    """The last two are by run."""

    @classmethod
    def of(cls, places: np.ndarray, kind: np.ndarray, hidden: np.ndarray) -> "Pool":
        """Pipes of one `kind` come together."""
        firsts = np.flatnonzero(np.diff(kind, prepend=-1))
        hidden = np.maximum(hidden, 1e-300, dtype=float)
        totals = np.add.reduceat(hidden, firsts) if len(hidden) else hidden
        hidden /= np.repeat(totals, np.diff(firsts, append=len(kind)))
        return cls(places, hidden.cumsum(), kind[firsts], totals)

    def joined(self, other: "Pool") -> "Pool":
        return Pool(
            np.r_[self.places, other.places],
            np.r_[self.ends, other.ends + len(self.kinds)],
            np.r_[self.kinds, other.kinds],
            np.r_[self.totals, other.totals],
        )

    def draw(
        self, rates: np.ndarray, scatter: float, pipes: int, rng: np.random.Generator
    ) -> Breaks:
        """`rates` are (future, kind). A count's variance is `scatter` times its mean."""
        future, mean = self.kinds // rates.shape[1], self.totals * rates.take(self.kinds)
        each = np.ceil(np.bincount(future, mean) / max(_MOST_EVENTS, pipes)).clip(1)[future]
        # Poisson runs of logarithmic length add up to a negative binomial count.
        runs_a_break = np.log(scatter) / (scatter - 1) if scatter > 1 else 1.0
        run = np.repeat(np.arange(len(mean)), rng.poisson(mean * runs_a_break / each))
        # In order, each search starts near the last, as does all later work on these pipes.
        place = np.searchsorted(self.ends, np.sort(run + rng.random(len(run))))
        length = rng.logseries(1 - 1 / scatter, len(run)) if scatter > 1 else 1
        places = self.places.take(place, mode="clip") if len(run) else place
        return Breaks(places, self.kinds[run], each[run] * length, rng.random(len(run)))
