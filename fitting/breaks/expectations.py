"""What draws of the break model say of the recorded years, given each pipe's own record."""

from functools import cached_property

import numpy as np

from pipefit.fitting.breaks.arrays.network import PipeArrays, summing
from pipefit.fitting.breaks.hawkes_likelihood import HawkesLikelihood
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.point_process import PointProcess
from pipefit.fitting.breaks.terms import year_effects
from pipefit.fitting.breaks.terms.component import Role
from pipefit.fitting.breaks.terms.self_excitation import SelfExcitation, share_of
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
        """(draw, covariate pattern): the mean and the gamma shape of a pipe's effect."""
        rows, background = self.arrays.patterns, self.arrays.patterns.breaks
        if follow_ups := self._follow_ups:
            in_step = share_of(self.values, np) / share_of(follow_ups.values, np)
            # A row's draws lie together in memory, as in the other arrays. A mixture is slow.
            each = np.multiply(follow_ups.of_rows / rows.weight, in_step, order="F")
            background = background - np.minimum(each, np.maximum(background - 1, 0))
        before = self.process.shapes[:, rows.traits.group]
        shape, rate = pipes.frailty_posterior(before, background, self.process.expected)
        return shape / rate, shape

    @cached_property
    def _follow_ups(self) -> HawkesLikelihood | None:
        """At the draws' mean, as it is dear. Their number is in step with each draw's share."""
        if not self.model.terms[SelfExcitation].clusters:
            return None
        means = {name: values.mean(0, keepdims=True) for name, values in self.values.items()}
        return PointProcess(self.model, means).follow_ups

    def background_chances(self) -> np.ndarray:
        """For each break: that it was no follow-up."""
        chances = np.ones(len(self.arrays.population.events))
        if self._follow_ups:
            chances[self._follow_ups.clusters.event] -= self._follow_ups.chances[0]
        return chances

    def size(self, with_removed: bool = False) -> np.ndarray:
        rows, (always, when_young) = self.arrays.patterns, self.arrays.to_spans
        counted = self.fixed * self.frailties[0] * (rows.weight * (rows.listed | with_removed))
        of_spans = counted @ summing(rows.span, always.shape[0]).T
        size = of_spans @ always + np.expm1(self.process.when_young) * (of_spans @ when_young)
        return size.reshape(-1, *self.arrays.km.shape)


def expectations(model: BreakModel, values: Values) -> Expectations:
    kind = PipeExpectations if isinstance(model.arrays, PipeArrays) else Expectations
    return kind(model, values)
