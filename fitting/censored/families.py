"""Model averaging over families: each one's weight, and the tail that it implies."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from pipefit.datasets.sample import Sample
from pipefit.fitting.censored.design import Task
from pipefit.fitting.censored.estimate import Groups
from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.censored.predict import family_of, usual_covariates
from pipefit.fitting.inference.maximum import NoEstimateError, maximise

_LEAST_WEIGHT, _RESAMPLES = 0.05, 400
"""Of a family. The bulk of a sample, which decides the rest, says little of its tails."""


def task_of(fit: DistributionFit) -> Task:
    """From what a fit keeps of its sample. It has only vague priors."""
    details, sample = fit.details, Sample.from_frame(fit.details.sample)
    seen = {"detection": details.detection, "selected": details.selected}
    return Task(fit.analysis, sample, family_of(fit), **seen)  # type: ignore[arg-type]


def weights(log_likelihoods: np.ndarray, count: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of families (row, family) with as many parameters each: by likelihood, averaged over a
    Bayesian bootstrap. That is pseudo-BMA+ (Yao, Vehtari, Simpson and Gelman, 2018)."""
    resampled = rng.dirichlet(count, _RESAMPLES) * count.sum()
    shares = softmax(resampled @ log_likelihoods, axis=1).mean(0)
    return _LEAST_WEIGHT + (1 - _LEAST_WEIGHT * len(shares)) * shares


def quantiles(fit: DistributionFit, group: str, shares: np.ndarray) -> pd.DataFrame:
    """A column for each other family, fitted by maximum likelihood, at the usual covariates."""
    task = task_of(fit)
    if not task.sample.x.size:
        task = replace(task, sample=task.sample.take(task.sample.group == group))
    design, columns = Groups.of(task).design, {}
    usual = np.array([list(usual_covariates(fit, group).values())])
    for family in design.other_families:
        with suppress(NoEstimateError):
            theta = maximise(design.under(family).model.problem).theta
            columns[family.title] = family.quantile(shares, *design.located(theta, [group], usual))
    return pd.DataFrame(columns)
