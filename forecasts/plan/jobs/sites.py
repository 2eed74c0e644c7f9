"""Which pipes can be built as one job: those of one street, or a connected component of the map."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

_MOST_ADDED = 40
"""Pipes that one job may gain to reach its least length."""


@dataclass(frozen=True)
class Sites:
    """Pipes are assets' numbers. `free` says for every asset whether a job may take it in."""

    street: np.ndarray | None
    """A number for each asset, or −1 where it has none."""
    find_touching: Callable[[], sparse.csr_array] | None

    @property
    def bundles_pipes(self) -> bool:
        return self.street is not None or self.find_touching is not None

    def of(self, pipes: np.ndarray) -> np.ndarray:
        """A number for each, from zero, which it shares with the others at its site."""
        if self.street is not None:
            street = self.street[pipes]
            return pd.factorize(np.where(street < 0, -1 - pipes, street))[0]
        return self._stretches(pipes) if self.find_touching else np.arange(len(pipes))

    def gaps(
        self, pipes: np.ndarray, free: np.ndarray, price: np.ndarray, setup: float, kind: np.ndarray
    ) -> np.ndarray:
        """Those between chosen pipes that cost less than the set-up which they spare."""
        cheap = np.flatnonzero(free & (price < setup))
        if self.find_touching:
            single = self._bridges(pipes, cheap, np.arange(len(cheap)), price, setup)
            pipes, cheap = np.r_[pipes, single], np.setdiff1d(cheap, single)
            return np.r_[single, self._bridges(pipes, cheap, self._stretches(cheap), price, setup)]
        if self.street is None:
            return cheap[:0]
        # With no map, a gap is the last of its kind of pipe in a street with two or more chosen.
        block = np.where(self.street < 0, 0, 1 + self.street * (kind.max() + 1) + kind)
        chosen = np.bincount(block[pipes], minlength=block.max() + 1)
        left = np.bincount(block, price * free)
        return cheap[((block > 0) & (chosen[block] > 1) & (left[block] < setup))[cheap]]

    def lengthening(
        self,
        pipes: np.ndarray,
        free: np.ndarray,
        km: np.ndarray,
        least_km: float,
        merit: np.ndarray,
    ) -> np.ndarray:
        """The best neighbours that bring short sites up to the least length."""
        free, chosen = free.copy(), len(pipes)
        for _ in range(_MOST_ADDED if self.bundles_pipes else 0):
            site = self.of(pipes)
            is_short = (np.bincount(site, km[pipes]) < least_km)[site]
            beside = self._beside(pipes[is_short], site[is_short])
            beside = beside[free[beside.other]].assign(merit=lambda pairs: merit[pairs.other])
            best = np.unique(beside.other[beside.groupby("site").merit.idxmax()])
            if not len(best):
                break
            pipes, free[best] = np.r_[pipes, best], False
        return pipes[chosen:]

    @cached_property
    def _touching(self) -> sparse.csr_array:
        """Under a rule by street, only pipes of one street count as touching."""
        assert self.find_touching is not None
        touching = self.find_touching()
        if self.street is None:
            return touching
        one, other = touching.nonzero()
        same = (self.street[one] == self.street[other]) & (self.street[one] >= 0)
        return sparse.csr_array((same[same], (one[same], other[same])), touching.shape)

    def _stretches(self, pipes: np.ndarray) -> np.ndarray:
        if not len(pipes):
            return pipes
        return csgraph.connected_components(self._touching[pipes][:, pipes], directed=False)[1]

    def _beside(self, pipes: np.ndarray, site: np.ndarray) -> pd.DataFrame:
        """Each `site` with every `other` pipe that could join it."""
        if self.find_touching:
            own, other = self._touching[pipes].nonzero()
            return pd.DataFrame({"site": site[own], "other": other})
        assert self.street is not None
        of_street = pd.Series(site, self.street[pipes]).groupby(level=0).first()
        of_street = of_street.drop(-1, errors="ignore")
        other = np.flatnonzero(np.isin(self.street, of_street.index))
        return pd.DataFrame({"site": of_street[self.street[other]].to_numpy(), "other": other})

    def _bridges(
        self, pipes: np.ndarray, gaps: np.ndarray, run: np.ndarray, price: np.ndarray, setup: float
    ) -> np.ndarray:
        """Of the `gaps`, the runs that join two stretches of `pipes` and cost less than `setup`."""
        gap, chosen = self._touching[gaps][:, pipes].nonzero()
        pairs = np.unique(np.c_[run[gap], self._stretches(pipes)[chosen]], axis=0)
        joined = np.bincount(pairs[:, 0], minlength=len(gaps))
        return gaps[(joined[run] > 1) & (np.bincount(run, price[gaps])[run] < setup)]
