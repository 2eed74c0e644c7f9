"""What draws of the network model say of the recorded years, given each pipe's own record."""

from functools import cached_property

import numpy as np

from pipefit.fitting.breaks.arrays.network import NetworkArrays, Rows, summing
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.models import network, pipes

YEAR_EFFECTS = ("shared_year", "own_year")
RETROFIT_TERMS = ("a_prime", "a_double_prime")


class Expectations:
    """`values` have a leading axis of draws, and so has every result."""

    def __init__(self, design: NetworkArrays, values: Values) -> None:
        self.design, self.values = design, values

    def log_rate(self, without: tuple[str, ...] = (), unprotected: bool = False) -> np.ndarray:
        """(draw, track, year)"""
        tracks, conditions = self.design.tracks, self.design.conditions
        values = {name: v for name, v in self.values.items() if name not in without}
        covariates = {n: x for n, x in conditions.covariates.items() if n not in without}
        conditions = conditions._replace(covariates=covariates)
        if not unprotected:
            return network.yearly_log_rate(values, tracks, conditions, NUMPY)
        values = {name: v for name, v in values.items() if name not in RETROFIT_TERMS}
        rate = network.yearly_log_rate(
            values, tracks._replace(age=self.design.true_age), conditions, NUMPY
        )
        return rate - self.anodes()[:, tracks.group]

    def anodes(self) -> np.ndarray:
        """(draw, group, year): a2·X."""
        conditions = self.design.conditions
        if "a2" not in self.values:
            return np.zeros((1, *conditions.density.shape))
        return self.values["a2"][..., None] * network.hotspot_covariate(
            self.values, conditions, NUMPY
        )

    def of_spans(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """(draw, span): the yearly rate summed over a span's years, each by its weight."""
        rate = (np.exp(self.log_rate()) * weights).reshape(len(self._newly_laid), -1)
        always, when_young = self.design.to_spans
        return rate @ always.T + self._newly_laid * (rate @ when_young.T)

    def shapes(self, rows: Rows) -> np.ndarray:
        return self.design.shapes(self.values)[:, rows.traits.cohort_group[rows.traits.cohort]]

    @cached_property
    def fixed(self) -> np.ndarray:
        """(draw, banded row)"""
        return np.exp(network.fixed_log_rate(self.values, self._rows.traits))

    @cached_property
    def own_effects(self) -> tuple[np.ndarray, np.ndarray]:
        """(draw, banded row): the mean and the gamma shape of a pipe's effect."""
        rows = self._rows
        expected = self.fixed * self.of_spans()[:, rows.span]
        shape, rate = pipes.own_effect(self.shapes(rows), rows.breaks, expected)
        return shape / rate, shape

    def size(self, restored: bool = False) -> np.ndarray:
        """(draw, track, year): what the yearly rate is multiplied by to give breaks."""
        if self.design.pipes is None:
            return self.design.km[None]
        rows, (always, when_young) = self._rows, self.design.to_spans
        counted = self.fixed * self.own_effects[0] * (rows.weight * (rows.listed | restored))
        of_spans = counted @ summing(rows.span, always.shape[0]).T
        size = of_spans @ always + self._newly_laid * (of_spans @ when_young)
        return size.reshape(-1, *self.design.km.shape)

    def by_group(self, of_tracks: np.ndarray) -> np.ndarray:
        """(draw, group, year), from (draw, track, year)."""
        firsts = np.searchsorted(self.design.tracks.group, np.arange(len(self.design.groups)))
        return np.add.reduceat(of_tracks, firsts, axis=1)

    @property
    def _rows(self) -> Rows:
        assert self.design.pipes is not None
        return self.design.pipes.banded

    @cached_property
    def _newly_laid(self) -> np.ndarray:
        return np.expm1(self.values.get("newly_laid", 0 * self.values["level"][:, :1]))
