"""Fit the loss of strength, with any doubt about the original strength."""

from dataclasses import replace

from pipefit.datasets.degradation import Cores
from pipefit.fitting.censored import diagnose, estimate
from pipefit.fitting.censored.design import Task
from pipefit.fitting.core.fit import Fit
from pipefit.fitting.core.job import Job
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.priors import Prior

ORIGINAL = "original_strength"
STRENGTH_PRIORS = {"scale": (0.02, 3.0), "shape": (0.7, 10.0)}
EROSION_PRIORS = {"scale": (0.005, 1.0), "shape": (0.7, 10.0)}
_STRATA = 8


def strength_job(cores: Cores, original: tuple[float, float], task: Task) -> Job:
    """Cores say little about S0, so an uncertain one is carried through, not learned."""

    def varied(fit: Fit, options: Options) -> Fit:
        if original[0] == original[1] or "rate" in cores.rows or options.own_draws:
            return fit
        values, others = Prior(*original, positive=True).strata(_STRATA), []
        for i, value in enumerate(options.track("Varying the original strength", values)):
            seeded = replace(options.quiet(), seed=options.seed + 1 + i)
            other = replace(task, sample=cores.strength_loss(value))
            others.append(estimate.fit_groups(other, seeded))
        return estimate.mixed(fit, others, ORIGINAL, values, "MPa")

    return diagnose.job(task).then(varied, original, cores.rows, cores.resolution_mpa)
