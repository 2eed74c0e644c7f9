"""A parametric bootstrap for tests of fit to a censored sample.

    p = (1 + replicates whose statistic is at least the records') / (1 + replicates)

Each replicate is simulated, censored and rounded like the real sample, and fitted again. The random
numbers follow from the records, so that no seed moves a verdict.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pipefit.datasets.sample import Sample
from pipefit.fitting.censored import censoring, measurement_error, simulate
from pipefit.fitting.censored.design import Design
from pipefit.fitting.censored.likelihood import Likelihood
from pipefit.fitting.censored.residuals import UniformResiduals
from pipefit.fitting.inference.maximum import Maximum, NoEstimateError, maximise
from pipefit.fitting.summary import chunks

FEWEST_VALUES, MOST_VALUES = 10, 1000
_HEAPED_SHARE, _MOSTLY_SURVIVORS, _REFIT_STEPS, _STEP = 0.3, 0.9, 5, 1e-5


@dataclass(frozen=True)
class Bootstrap:
    design: Design
    """Of the rows under test, each of weight 1."""
    optimum: Maximum
    note: str
    """How those rows differ from the records."""
    rng: np.random.Generator

    @classmethod
    def of(cls, design: Design) -> "Bootstrap | None":
        """None where there are too few values, or they have no estimate."""
        shown = np.sort(design.sample.midpoints).astype(np.float32)
        rng = np.random.default_rng(zlib.crc32(shown.tobytes()))
        try:
            design = _imputed(design, rng) if design.likelihood.integrated else design
            failures = _failures_alone(design.sample.in_order(), rng)
            sample = simulate.one_by_one(failures or design.sample.in_order(), rng, MOST_VALUES)
            if len(sample.lower) < FEWEST_VALUES:
                return None
            sample = sample.rounded() if (rounded := heaped(sample)) else sample
            optimum = _refitted(design, sample, spreads_only=failures is not None)
        except NoEstimateError:
            return None
        note = ", with tied values taken as rounded" if rounded else ""
        if failures is not None:
            note += ", as far as the records reach"
        return cls(replace(design, sample=sample), optimum, note, rng)

    @property
    def fitted(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows' location and spread at the maximum."""
        return self.optimum.problem.regression.located(self.optimum.theta)

    def samples(self, count: int) -> Iterator[tuple[UniformResiduals, np.ndarray]]:
        """The records, and then chunks of replicates: their residuals, and their upper limits."""
        family, sample = self.design.family, self.design.sample
        limits = sample.lower[None], sample.upper[None]
        yield UniformResiduals.of(family, sample, limits, self.fitted), limits[1]
        for part in chunks(count, len(sample.lower), 200_000):
            size = part.stop - part.start
            values = simulate.true_values(sample, family, self.fitted, size, self.rng)
            limits = censoring.recorded(sample, values, self.rng)
            refitted = self.optimum.problem.regression.located(self._refits(*limits))
            yield UniformResiduals.of(family, sample, limits, refitted), limits[1]

    def _refits(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Fisher scoring from the true values refits all the replicates at once."""
        design, optimum, regression = self.design, self.optimum, self.optimum.problem.regression
        entry, exit = np.tile([design.sample.entry, design.sample.exit], len(lower))
        replicates = Sample.of(lower.ravel(), upper.ravel(), entry=entry, exit=exit)
        likelihood = Likelihood.of(design.family, replicates, conditioning=design.conditioning)
        refit = np.tile(optimum.theta, (len(lower), 1))
        for step in range(_REFIT_STEPS):
            location, ln_spread = (
                np.broadcast_to(v, lower.shape).ravel() for v in regression.predictors(refit)
            )
            nudge, here = _STEP * np.exp(ln_spread), likelihood(location, ln_spread)
            by_location = (likelihood(location + nudge, ln_spread) - here) / nudge
            by_spread = (likelihood(location, ln_spread + _STEP) - here) / _STEP
            scores = (score.reshape(lower.shape).T for score in (by_location, by_spread))
            move = regression.gradient(*scores).T @ optimum.covariance
            refit += np.clip(move, -2 * optimum.sd, 2 * optimum.sd) * (1 if step < 2 else 0.6)
        return refit


def heaped(sample: Sample) -> bool:
    """Whether so many exact values are tied that they must have been rounded."""
    values, weight = sample.lower[sample.exact], sample.weight[sample.exact]
    return bool(len(np.unique(values)) < (1 - _HEAPED_SHARE) * weight.sum())


def _imputed(design: Design, rng: np.random.Generator) -> Design:
    theta = maximise(design.model.problem.keeping()).theta
    rows = simulate.one_by_one(design.sample.in_order(), rng, MOST_VALUES)
    at = design.located(theta, rows.group, rows.covariates)
    sample = measurement_error.imputed(design.family, rows, design.task.detection, at, rng)
    return replace(design.with_task(detection=None), sample=sample)


def _failures_alone(sample: Sample, rng: np.random.Generator) -> Sample | None:
    """Where nearly all survive, they would drown the test. The failures are then tested alone.

    Each is given that it came before its record ended, at an end drawn from the survivors' own.
    """
    survives = np.isinf(sample.upper)
    if np.average(survives, weights=sample.weight) < _MOSTLY_SURVIVORS:
        return None
    failures, order = sample.take(~survives), np.argsort(sample.lower[survives], kind="stable")
    ends, below = sample.lower[survives][order], np.r_[0, np.cumsum(sample.weight[survives][order])]
    earlier = below[np.searchsorted(ends, failures.upper)]
    chosen = np.searchsorted(below[1:], earlier + rng.random(len(earlier)) * (below[-1] - earlier))
    end = np.maximum(ends[np.minimum(chosen, len(ends) - 1)], failures.upper)
    return replace(failures, exit=np.minimum(end, failures.exit))


def _refitted(design: Design, sample: Sample, spreads_only: bool) -> Maximum:
    """The fit of the rows under test. Failures alone say next to nothing of a location."""
    vague = design.with_task(usual_priors={})
    problem = replace(vague, sample=sample).model.problem.keeping()
    if spreads_only:
        whole = maximise(vague.model.problem.keeping()).theta
        start = whole[design.coordinates_of(sample.groups, with_coefficients=True)]
        is_spread = np.isin(np.arange(len(start)), np.r_[problem.regression.spreads])
        problem = replace(problem, start=start, free=problem.free & is_spread)
    return maximise(problem)
