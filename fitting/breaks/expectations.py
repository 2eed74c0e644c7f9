"""Fitted values: the breaks that draws of the model expect in the recorded years.

With an inventory, each pipe counts at the posterior mean of its frailty, (r + n)/(r + Λ).
"""

from dataclasses import replace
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
    """`values` have a leading axis of draws, and so has every result."""

    def __init__(self, model: BreakModel, values: Values) -> None:
        self.model, self.arrays, self.values = model, model.arrays, values
        self.process = PointProcess(model, values)

    def log_rate(self, *without: Role, unprotected: bool = False) -> np.ndarray:
        """(draw, stratum, year): of all breaks, follow-ups included."""
        design = self.model.design
        if unprotected:
            design = replace(design, with_retrofits=False, with_anodes=False)
        return self.model.rate.without(Role.BACKGROUND, *without)(self.values, design)

    def size(self, with_removed: bool = False) -> np.ndarray:
        """(draw, stratum, year): what the yearly rate is multiplied by to give breaks."""
        if not isinstance(self.arrays, PipeArrays):
            return self.arrays.km[None]
        rows, (always, when_young) = self.arrays.patterns, self.arrays.to_spans
        weight = rows.weight * (rows.listed | with_removed)
        counted = self.process.fixed * self.frailties[0] * weight
        of_spans = counted @ summing(rows.span, always.shape[0]).T
        size = of_spans @ always + np.expm1(self.process.when_young) * (of_spans @ when_young)
        return size.reshape(-1, *self.arrays.km.shape)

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

    @cached_property
    def frailties(self) -> tuple[np.ndarray, np.ndarray]:
        """(draw, covariate pattern): the mean and the shape of the frailty's posterior."""
        rows, background = self.process.rows, self.process.rows.breaks
        means = {name: values.mean(0, keepdims=True) for name, values in self.values.items()}
        at_mean = PointProcess(self.model, means)
        if follow_ups := at_mean.follow_ups:
            # They are costly, so they are found at the draws' mean and scaled by each one's share.
            scale = self.process.follow_up_share / at_mean.follow_up_share
            # Each row's draws lie together in memory, as in the other arrays. A mixture is slow.
            of_draws = np.multiply(follow_ups.of_rows / rows.weight, scale, order="F")
            background = background - np.minimum(of_draws, np.maximum(background - 1, 0))
        prior_shape = self.process.shapes[:, rows.traits.group]
        shape, rate = pipes.frailty_posterior(prior_shape, background, self.process.expected)
        return shape / rate, shape
