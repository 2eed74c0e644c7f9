"""The records as the arrays of the network model.

The likelihood has one factor for each *row*, which has a gamma effect of its own. With an inventory
a row is a pipe, or several that are alike. Without one it is a group's year, which makes that
year's count negative binomial.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pipefit.fitting.breaks.arrays import features
from pipefit.fitting.breaks.arrays.population import Population
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.inference.covariates import Scaling, storable
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models.network import Conditions, Tracks, Traits

_POISSON_SHAPE = 1e7


class Cells(NamedTuple):
    """A *span* is pipes of one track that are in the ground for the same years."""

    span_track: np.ndarray
    exposure: np.ndarray
    """(span, year): the share of the year in the ground."""
    young: np.ndarray
    """(span, year): 1 in the first years after laying."""


class Rows(NamedTuple):
    traits: Traits
    span: np.ndarray
    breaks: np.ndarray
    weight: np.ndarray
    """How many pipes the row stands for."""
    listed: np.ndarray
    batch: np.ndarray


@dataclass(frozen=True)
class Pipes:
    """What an inventory adds to the design."""

    population: Population
    each: Rows
    banded: Rows
    band_variance: float
    """Of pipes' lengths relative to their band's, which the rows' gamma effects take up."""
    young_breaks: float
    cohort_year: np.ndarray
    cohort_breaks: np.ndarray
    attributes: list[features.Attribute]
    areas: list[str]
    batches: pd.DataFrame
    batch_age: np.ndarray
    """For each batch, the age in its track's terms at which its rate is kept."""

    def pipe_cv(self, ln_cv: np.ndarray) -> np.ndarray:
        """The scatter of single pipes' effects, from that of the banded rows'.

        A gamma's shape is fitted on the scale of logarithms, where the two variances add.
        """
        variance = np.exp(2 * ln_cv)
        return np.sqrt(np.maximum(variance - self.band_variance, variance / 10))


@dataclass(frozen=True)
class NetworkArrays:
    groups: list[str]
    years: np.ndarray
    tracks: Tracks
    conditions: Conditions
    cells: Cells
    breaks: np.ndarray
    """(track, year), with those of restored pipes by their weight."""
    listed_breaks: np.ndarray
    km: np.ndarray
    """(track, year), of listed pipes."""
    true_age: np.ndarray
    """As `tracks.age`, had no retrofit stopped it."""
    retrofitted: np.ndarray
    picked_by: float
    """Pipes retrofitted up to this year have the term `retrofit_selection`."""
    central_age: np.ndarray
    """(group,): g(age) at which `level` holds."""
    scaling: Scaling
    linked: np.ndarray
    unlinked: np.ndarray
    """(year,) each: the log's breaks with a usable id, and without."""
    pipes: Pipes | None = None

    @cached_property
    def to_groups(self) -> sparse.csr_array:
        """Sums over each group's tracks."""
        return summing(self.tracks.group, len(self.groups))

    @cached_property
    def group_breaks(self) -> np.ndarray:
        """(group, year)"""
        return self.to_groups @ self.breaks

    @cached_property
    def recorded(self) -> np.ndarray:
        """(group, year): whether the group had pipe in the ground, and records."""
        return self.to_groups @ self.km > 0

    @cached_property
    def to_spans(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """(span, track and year): the exposure, and that of the first years after laying."""
        span, year = np.nonzero(self.cells.exposure)
        places = span, self.cells.span_track[span] * len(self.years) + year
        shape, exposure = (
            (len(self.cells.span_track), self.km.size),
            self.cells.exposure[span, year],
        )
        young = exposure * self.cells.young[span, year]
        return sparse.csr_array((exposure, places), shape), sparse.csr_array((young, places), shape)

    def shapes(self, values: Values) -> np.ndarray:
        """(..., group): r of the rows' gamma effects. With no such effect it is vast."""
        ln_cv = values.get("ln_cv", np.zeros_like(values["level"]))
        if self.pipes is None and "year_cv" in values:
            return np.exp(-2 * ln_cv) / values["year_cv"] ** 2
        return np.exp(-2 * ln_cv) if "ln_cv" in values else ln_cv + _POISSON_SHAPE


def summing(number: np.ndarray, count: int) -> sparse.csr_array:
    """The matrix that adds up the items of each number."""
    places = (number, np.arange(len(number)))
    return sparse.csr_array((np.ones(len(number)), places), shape=(count, len(number)))


def covariate_names(model: BreakSpec) -> dict[str, str]:
    """The model's variable for each covariate."""
    return {name: f"{storable(name)}_per_sd" for name in model.covariates}
