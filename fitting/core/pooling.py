"""Partial pooling: each group's prior is what the other groups say that a group is like.

The groups' values of a coordinate are normal about a common mean with spread tau. Each group's
likelihood is summarised as a normal, and the mean and tau are integrated out. A group's own data
inform tau but not the centre of its own prior, so they are not counted twice.
"""

from collections.abc import Collection, Iterable

import numpy as np

from pipefit.fitting.core import ml
from pipefit.fitting.core.priors import Prior
from pipefit.fitting.core.problem import Problem


def evidence(problem: Problem) -> dict[str, tuple[float, float]]:
    """What the data alone say of each free coordinate: a value and its precision."""
    theta, root = ml.laplace(problem)
    posterior = 1 / np.maximum((root**2).sum(1), 1e-300)
    precision = np.maximum(posterior - problem.prior_weight**2, 1e-3 / problem.prior_sd**2)
    value = theta + (theta - problem.prior_mean) * problem.prior_weight**2 / precision
    return {
        name: (float(value[i]), float(precision[i]))
        for i, name in enumerate(problem.names)
        if problem.free[i]
    }


def priors(
    found: list[tuple[float, float]], mean: float, sd: float, between: Prior
) -> list[tuple[float, float]]:
    """Each group's prior mean and sd. (`mean`, `sd`) is the prior of the common mean."""
    value, precision = np.transpose(found)
    tau = between.strata(60)[:, None]
    weight = 1 / (1 / precision + tau**2)
    total = weight.sum(1, keepdims=True) + 1 / sd**2
    weighted = (weight * value).sum(1, keepdims=True) + mean / sd**2
    centre = weighted / total
    misfit = (weight * (value - centre) ** 2).sum(1) + ((centre[:, 0] - mean) / sd) ** 2
    log_evidence = 0.5 * (np.log(weight).sum(1) - np.log(total[:, 0]) - misfit)
    chance = np.exp(log_evidence - log_evidence.max())
    chance /= chance.sum()

    others = (weighted - weight * value) / (total - weight)
    prior_mean = chance @ others
    variance = chance @ (tau**2 + 1 / (total - weight) + (others - prior_mean) ** 2)
    return list(zip(prior_mean.tolist(), np.sqrt(variance).tolist(), strict=True))


def pool(problems: list[Problem], sets: Iterable[tuple[Collection[str], Prior]]) -> list[Problem]:
    """Each set names coordinates that are alike, in whichever problems, with the prior on tau."""
    pooled = list(problems)
    found = [evidence(problem) for problem in problems]
    for names, between in sets:
        members = [(i, name) for i, own in enumerate(found) for name in own if name in names]
        if len(members) > 1:
            first, name = problems[members[0][0]], members[0][1]
            c = first.coordinates[first.names.index(name)]
            shared = priors([found[i][name] for i, name in members], c.mean, c.sd, between)
            for (i, name), (mean, sd) in zip(members, shared, strict=True):
                pooled[i] = pooled[i].changed([name], mean=mean, sd=sd, unpooled=(c.mean, c.sd))
    return pooled
