"""The break model's marginal AIC, with its random effects integrated out by Laplace's method.

    AIC = −2·log-likelihood + uᵀPu + ln|I + P| − ln|P| + 2·(number of estimated parameters)

u are the random effects at the mode, P their prior precision and I their information. A group bears
the penalty of its own effects, and that of the shared ones by its share of the breaks.
"""

import numpy as np

from pipefit.fitting.breaks import predictive
from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.inference.gaussian import Gaussian
from pipefit.fitting.inference.laplace import Mode


def of_fit(estimate: NetworkDraws) -> dict[str, float | None]:
    """`log_likelihood` and `aic`: at the maximum, or under Bayes at the mode."""
    mode = estimate.point or estimate.mode
    aic = float(by_group(estimate.model, mode).sum())
    estimated = (mode.prior_weight != 1).sum() + (~mode.hierarchy.fixed_scales).sum()
    return {"log_likelihood": float(estimated - aic / 2), "aic": aic if estimate.point else None}


def by_group(model: BreakModel, mode: Mode) -> np.ndarray:
    rows = model.arrays.rows(each_pipe=True)
    at_mode = predictive.pointwise(model, {name: v[None] for name, v in mode.values().items()})[0]
    log_likelihood = np.bincount(rows.traits.group, rows.weight * at_mode)
    return _penalties(model.arrays, mode) - 2 * log_likelihood


def _penalties(arrays: NetworkArrays, mode: Mode) -> np.ndarray:
    """For each group: what AIC adds to −2 × the log-likelihood at the mode."""
    hierarchy, count, fixed = mode.hierarchy, len(arrays.groups), mode.prior_weight != 1
    precision = np.where(fixed, 1e12, mode.precision)
    given_fixed = Gaussian(mode.quadratic[2], precision)
    ln_determinant_ratio = given_fixed.log_determinant() - np.log(precision).sum()
    own_part = -np.log(np.minimum(given_fixed.variances() * precision, 1))
    penalty = ln_determinant_ratio * own_part / max(own_part.sum(), 1e-12)
    penalty += np.where(fixed, 2, precision * (mode.coefficients - hierarchy.prior_mean) ** 2)

    share = arrays.group_breaks.sum(1) / max(arrays.breaks.sum(), 1)
    owners = {
        ("group",): np.arange(count),
        ("group", "year"): np.repeat(np.arange(count), len(arrays.years)),
    }
    if isinstance(arrays, PipeArrays):
        owners["cohort",] = arrays.each.traits.cohort_group
    total = 2.0 * (~hierarchy.fixed_scales).sum() * share
    for effect in hierarchy.effects:
        of_effect = penalty[hierarchy.places[effect.name]]
        if effect.dims in owners:
            value = slice(None) if effect.basis is None else abs(effect.basis).argmax(axis=0)
            total += np.bincount(owners[effect.dims][value], of_effect, count)
        else:
            total += share * of_effect.sum()
    return total
