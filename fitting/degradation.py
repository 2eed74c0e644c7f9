"""Fit the loss of strength, with any doubt about the original strength."""

from dataclasses import replace

from pipefit.datasets.degradation import Cores
from pipefit.fitting.censored import estimate
from pipefit.fitting.censored.diagnose import fit_and_check
from pipefit.fitting.censored.estimate import Task
from pipefit.fitting.core.fit import Fit
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.priors import Prior

ORIGINAL = "original_strength"
STRENGTH_PRIORS = {"scale": (0.02, 3.0), "shape": (0.7, 10.0)}
EROSION_PRIORS = {"scale": (0.005, 1.0), "shape": (0.7, 10.0)}
_STRATA = 8


def fit_strength(cores: Cores, original: tuple[float, float], task: Task, options: Options) -> Fit:
    """Cores say little about S0, so an uncertain one is carried through, not learned."""
    fit = fit_and_check(task, options)
    if original[0] == original[1] or "rate" in cores.rows:
        return fit
    values, others = Prior(*original, positive=True).strata(_STRATA), []
    for i, value in enumerate(options.track("Varying the original strength", values)):
        seeded = replace(options.quiet(), seed=options.seed + 1 + i)
        others.append(
            estimate.fit_groups(replace(task, sample=cores.strength_loss(value)), seeded).fit
        )
    return estimate.mixed(fit, others, ORIGINAL, values, "MPa")
