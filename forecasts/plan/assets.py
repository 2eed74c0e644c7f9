"""The pipes that a plan acts on, each with a gamma frailty given its record.

share_i = size_i · frailty_i / Σ over its batch,    frailty_i ~ Gamma(shape_i, rate_i)
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.attributes import Attributes
from pipefit.datasets.breaks.columns_of_terms import OF_TERM
from pipefit.fitting.breaks.arrays.batches import batches, reference_age
from pipefit.fitting.breaks.new_pipes import NewPipes
from pipefit.fitting.breaks.pipes import PipeDraws
from pipefit.fitting.breaks.terms.ageing import Ageing
from pipefit.fitting.breaks.terms.frailty import POISSON_SHAPE, pipe_cv
from pipefit.fitting.memory import Arrays
from pipefit.fitting.options import Options
from pipefit.fitting.summary import thinned
from pipefit.forecasts.breaks.group import Group

_DRAWS, _CELLS = (8, 50), 5_000_000
"""Of the terms that share a batch's breaks among its pipes. Their frailties matter far more."""
_PIECE_KM, _PIECES = 0.1, (500, 20_000)


@dataclass(frozen=True)
class Assets:
    pipes: pd.DataFrame
    """Those in service, in order of group. `batch` runs on from one group's stock to the next."""
    shape: np.ndarray
    rate: np.ndarray
    """(draw, pipe): of the gamma distribution of its frailty, given its record."""
    size: np.ndarray
    """(draw, pipe): what an average pipe like it would have, against the rest of its batch."""
    prior_shape: np.ndarray
    """Of each pipe's frailty before any record."""

    @classmethod
    def fitted(
        cls, known: Attributes, groups: Sequence[Group], effects: Callable[[np.ndarray], Arrays]
    ) -> "Assets":
        """With each pipe's own record. `effects` gives `frailties` at places in the inventory."""
        pipes = _batched(known.pipes.assign(place=np.arange(len(known.pipes))), groups)
        prior = np.array([np.median(pipe_cv(g.draws)) for g in groups]) ** -2
        return cls(pipes, **effects(pipes.place.to_numpy()), prior_shape=prior[pipes.number])

    @classmethod
    def alike(cls, pipes: pd.DataFrame, groups: Sequence[Group]) -> "Assets":
        """Told apart by length and age alone."""
        pipes = _batched(pipes, groups)
        aged = np.empty(len(pipes))
        for number, rows in pipes.groupby("number").indices.items():
            group = groups[number].central()
            ages = reference_age(pipes.iloc[rows], group.last_year)
            aged[rows] = group.components[Ageing].since_new(group.draws, ages)[0]
        older = aged - pd.Series(aged).groupby(pipes.batch.to_numpy()).transform("mean").to_numpy()
        size = pipes.length_km.to_numpy() * np.exp(np.clip(older, -30, 30))
        shape = np.full((1, len(pipes)), POISSON_SHAPE)
        return cls(pipes, shape, shape, size[None], shape[0])

    @classmethod
    def of_groups(cls, groups: Sequence[Group]) -> "Assets":
        """With no inventory, each cohort is cut into like pieces."""
        cohorts = pd.concat([group.records.cohorts for group in groups], ignore_index=True)
        cohorts = cohorts[cohorts.end > groups[0].last_year + 1]
        total = cohorts.length_km.sum()
        piece_km = total / np.clip(total / _PIECE_KM, *_PIECES)
        count = np.ceil(cohorts.length_km / piece_km - 1e-9).astype(int).clip(lower=1)
        pieces = cohorts.assign(length_km=cohorts.length_km / count)
        return cls.alike(pieces.loc[cohorts.index.repeat(count)].reset_index(drop=True), groups)

    def __len__(self) -> int:
        return len(self.pipes)

    @cached_property
    def batch(self) -> np.ndarray:
        return self.pipes.batch.to_numpy()

    @cached_property
    def group(self) -> np.ndarray:
        return self.pipes.number.to_numpy()

    @cached_property
    def km(self) -> np.ndarray:
        return self.pipes.length_km.to_numpy(float)

    @cached_property
    def seniority(self) -> np.ndarray:
        """From 2 for the oldest down to 1. Pipes of one date are in the inventory's order."""
        laid = self.pipes.start.where(np.isfinite(self.pipes.start), self.pipes.installed)
        return 2 - laid.rank(method="first").to_numpy(np.float32) / len(self)

    @cached_property
    def in_batches(self) -> np.ndarray:
        """The order that puts each batch's pipes together."""
        return np.argsort(self.batch, kind="stable")

    def latent_shares(self, replicate: int, options: Options) -> np.ndarray:
        """Each pipe's share of its batch's breaks in one replicate, which no policy sees."""
        draw, rng = replicate % len(self.shape), options.rng("plan", replicate)
        return self._shares(rng.gamma(self.shape[draw], self.size[draw] / self.rate[draw]))

    @cached_property
    def expected_shares(self) -> np.ndarray:
        return self._shares((self.shape / self.rate * self.size).mean(0, dtype=float))

    @cached_property
    def on_record(self) -> np.ndarray:
        """Each pipe's size, its frailty's prior shape, and its record's breaks and exposure."""
        shape, rate, prior = self.shape.mean(0), self.rate.mean(0), self.prior_shape
        size = self.expected_shares * rate / shape
        return np.array([size, prior, shape - prior, rate - prior], np.float32)

    def _shares(self, weights: np.ndarray) -> np.ndarray:
        weights = np.maximum(weights, 1e-300)
        return weights / np.bincount(self.batch, weights)[self.batch]


def frailties(draws: PipeDraws | NewPipes, places: np.ndarray) -> Arrays:
    """The `shape`, `rate` and `size` of `Assets`."""
    kept = thinned(len(draws.chosen), int(np.clip(_CELLS // len(places), *_DRAWS)))
    ones = np.ones((len(draws.chosen), draws.batch.max() + 1))
    effects, done = np.empty((3, len(kept), len(places)), np.float32), 0
    for chunk in draws.outlooks(places, ones):
        part = np.clip([values[kept] for values in chunk], 1e-30, 1e30)
        effects[..., done : done + part.shape[-1]] = part
        done += part.shape[-1]
    return dict(zip(("shape", "rate", "size"), effects, strict=True))


def _batched(pipes: pd.DataFrame, groups: Sequence[Group]) -> pd.DataFrame:
    parts, before = [], 0
    by_group = dict(iter(pipes.groupby("group")))
    for number, group in enumerate(groups):
        group_pipes = by_group[group.name]
        # Under stated values the stock is of cohorts, which know nothing of the terms' columns.
        unknown = [c for c in pipes if c.startswith(OF_TERM) and c not in group.stock.table]
        _, batch = batches(
            group_pipes.drop(columns=unknown), group.last_year, group.components.dates
        )
        assert batch.max() + 1 == len(group.stock.table)
        parts.append(group_pipes.assign(number=number, batch=before + batch)[batch >= 0])
        before += len(group.stock.table)
    return pd.concat(parts)
