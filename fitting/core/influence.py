"""How far the data moved each prior, and whether a conclusion rests on the priors."""

import numpy as np
import pandas as pd
from scipy import stats

from pipefit.fitting.core.checks import Check, Verdict
from pipefit.fitting.core.problem import Estimate, log_prior

_SHIFT, _WIDTH, _CONFLICT = 0.5, 0.5, 3.5


def prior_density(estimate: Estimate) -> np.ndarray:
    """Of the stated priors. What other groups contribute is data, not assumption."""
    problem = estimate.problem.unpooled()
    return log_prior(estimate.draws, problem.prior_mean, problem.prior_weight)


def movement(estimate: Estimate) -> pd.DataFrame:
    """By coordinate: the share of prior variance removed, and the shift in prior deviations."""
    problem = estimate.problem
    frame = pd.DataFrame(
        {
            "learned": np.maximum(1 - estimate.flat.var(0) / problem.prior_sd**2, 0),
            "shift": (estimate.flat.mean(0) - problem.prior_mean) / problem.prior_sd,
        },
        index=problem.names,
    )
    return frame[problem.free]


def of_conclusion(
    analysis: str, group: str, what: str, values: np.ndarray, prior: np.ndarray
) -> list[Check]:
    """Power-scaling: how the conclusion's centre and variance respond to stronger priors.

    Raising the priors to a power a changes any posterior mean at the rate cov(·, log prior).
    A conclusion that the priors alone decide loses variance at the rate 1.
    """
    if len(values) < 100 or (values == values[0]).all() or not np.isfinite(prior).all():
        return []
    z = stats.norm.ppf(stats.rankdata(values) / (len(values) + 1))
    z = (z - z.mean()) / z.std()
    shift, width = abs(np.cov(z, prior)[0, 1]), -np.cov(z**2, prior)[0, 1]
    score = float(max(shift / _SHIFT, width / _WIDTH))
    if score < 1:
        message = f"The records, not the priors, decide {what}."
        return [Check(analysis, group, "prior_sensitivity", "pass", message, score)]
    message = (
        f"The priors weigh heavily on {what}. Make sure that they are what you believe, "
        "and try wider ones."
    )
    return [Check(analysis, group, "prior_sensitivity", "warn", message, score)]


def of_parameters(analysis: str, priors: pd.DataFrame) -> list[Check]:
    """A row for each fitted parameter, which warns where the records contradict its prior."""
    checks = []
    for group, name, learned, shift in priors[
        ["group", "parameter", "learned", "shift"]
    ].to_numpy():
        verdict: Verdict = "warn" if abs(shift) > _CONFLICT else "pass"
        message = (
            f"The records put {name} far outside its prior range. Check the units, then widen it."
            if verdict == "warn"
            else f"The records removed {learned:.0%} of the prior's variance in {name}."
        )
        checks.append(Check(analysis, group, "prior_conflict", verdict, message, shift))
    return checks
