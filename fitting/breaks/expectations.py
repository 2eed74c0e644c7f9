"""Fitted values: the breaks that draws of the model expect in the recorded years.

With an inventory, each pipe counts at the posterior mean of its frailty, (r + n)/(r + Λ).
"""

from functools import cached_property

import numpy as np

from pipefit.fitting.breaks.arrays.network import PipeArrays, summing
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.point_process import PointProcess
from pipefit.fitting.breaks.terms import year_effects
from pipefit.fitting.breaks.terms.component import Role
from pipefit.fitting.inference.hierarchy import Values
from pipefit.models import pipes


class Expectations:
    """Of yearly totals. `values` have a leading axis of draws, and so has every result."""

    def __init__(self, model: BreakModel, values: Values) -> None:
        self.model, self.arrays, self.values = model, model.arrays, values
        self.process = PointProcess(model, values)

    def log_rate(self, *without: Role, unprotected: bool = False) -> np.ndarray:
        """(draw, stratum, year): of all breaks, follow-ups included."""
        design = self.model.unprotected_design if unprotected else self.model.design
        return self.model.rate.without(Role.BACKGROUND, *without)(self.values, design)

    def size(self, with_removed: bool = False) -> np.ndarray:
        """(draw, stratum, year): what the yearly rate is multiplied by to give breaks."""
        return self.arrays.km[None]

    def breaks(
        self, *without: Role, with_removed: bool = False, unprotected: bool = False
    ) -> np.ndarray:
        """(draw, group, year)"""
        log_rate = self.log_rate(*without, unprotected=unprotected)
        return self.by_group(self.size(with_removed) * np.exp(log_rate))

    @property
    def average_year(self) -> np.ndarray:
        """(draw, 1, 1): from a median year to an average one."""
        return np.exp(np.asarray(year_effects.variance(self.values)) / 2)[..., None]

    def by_group(self, of_strata: np.ndarray) -> np.ndarray:
        """(draw, group, year), from (draw, stratum, year)."""
        firsts = np.searchsorted(self.arrays.strata.group, np.arange(len(self.arrays.groups)))
        return np.add.reduceat(of_strata, firsts, axis=1)


class PipeExpectations(Expectations):
    arrays: PipeArrays

    @property
    def fixed(self) -> np.ndarray:
        """(draw, covariate pattern)"""
        return self.process.fixed

    @cached_property
    def frailties(self) -> tuple[np.ndarray, np.ndarray]:
        """(draw, covariate pattern): the mean and the shape of the frailty's posterior."""
        rows, background = self.arrays.patterns, self.arrays.patterns.breaks
        if follow_ups := self._at_mean.follow_ups:
            # They are costly, so they are found at the draws' mean and scaled by each one's share.
            scale = self.process.follow_up_share / self._at_mean.follow_up_share
            # Each row's draws lie together in memory, as in the other arrays. A mixture is slow.
            of_draws = np.multiply(follow_ups.of_rows / rows.weight, scale, order="F")
            background = background - np.minimum(of_draws, np.maximum(background - 1, 0))
        prior_shape = self.process.shapes[:, rows.traits.group]
        shape, rate = pipes.frailty_posterior(prior_shape, background, self.process.expected)
        return shape / rate, shape

    @cached_property
    def _at_mean(self) -> PointProcess:
        means = {name: values.mean(0, keepdims=True) for name, values in self.values.items()}
        return PointProcess(self.model, means)

    def background_chances(self) -> np.ndarray:
        return self._at_mean.background_chances()

    def size(self, with_removed: bool = False) -> np.ndarray:
        rows, (always, when_young) = self.arrays.patterns, self.arrays.to_spans
        counted = self.fixed * self.frailties[0] * (rows.weight * (rows.listed | with_removed))
        of_spans = counted @ summing(rows.span, always.shape[0]).T
        size = of_spans @ always + np.expm1(self.process.when_young) * (of_spans @ when_young)
        return size.reshape(-1, *self.arrays.km.shape)


def expectations(model: BreakModel, values: Values) -> Expectations:
    kind = PipeExpectations if isinstance(model.arrays, PipeArrays) else Expectations
    return kind(model, values)
