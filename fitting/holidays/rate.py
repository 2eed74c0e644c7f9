"""Holidays per km. Each surveyed group's rate is the common mean times a gamma effect.

The effect integrates out, leaving negative-binomial counts, and each group's own rate is then
gamma in closed form: its own count, drawn towards the mean as far as its length is short.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gammaln

from pipefit.datasets import limits
from pipefit.fitting.core import checks, fit, influence, ml
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.fit import Fit, GroupFit
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.priors import Prior
from pipefit.fitting.core.problem import Data, Model, Problem
from pipefit.models import counts

ANALYSIS, NEW_LINE = "holiday_rate", "new line"
PRIORS = {"n_h": Prior(0.05, 20.0, positive=True), "between_cv": Prior(0.15, 1.5, positive=True)}
_FEW_GROUPS = 4


@dataclass(frozen=True)
class RateModel(Model):
    def log_likelihood(self, theta: Any, data: Data, xp: Any) -> Any:
        mean, cv = xp.exp(theta[..., 0, None]) * data["length_km"], xp.exp(theta[..., 1, None])
        return (
            counts.negative_binomial_log_kernel(data["count"], mean, cv, xp) - data["log_factorial"]
        )


def fit_rate(survey: pd.DataFrame, stated: dict[str, tuple[float, float]], options: Options) -> Fit:
    """Groups: `all` is the surveyed lines pooled, and `new line` is one not yet surveyed."""
    limits.refuse_above(len(survey), 10 * limits.GROUPS, "Surveyed lines", "Set `survey_group_by`.")
    count, km = survey["count"].to_numpy(float), survey.length_km.to_numpy(float)
    priors = {name: prior.overridden(name, stated.get(name)) for name, prior in PRIORS.items()}
    coordinates = (
        priors["n_h"].coordinate("n_h", start=np.log((count.sum() + 0.5) / km.sum())),
        priors["between_cv"].coordinate("between_cv", bounds=(-6, 2), shape="spread"),
    )
    data = {"count": count, "length_km": km, "log_factorial": gammaln(count + 1)}
    problem = Problem(RateModel(), data, coordinates, np.ones(len(km)), float(len(km)))
    found = _dispersion(count, km)
    if len(km) < _FEW_GROUPS or not count.any():
        problem = ml.borrowing(problem)
        message = (
            "The survey is too small to show how lines differ, so the rate for a line not yet "
            "surveyed leans on the priors."
        )
        found.append(Check(ANALYSIS, NEW_LINE, "few_records", "warn", message))
    estimate = options.estimate(problem, ANALYSIS)
    found += checks.sampler(ANALYSIS, "all", estimate.diagnostics)

    common = fit.group_fit(
        estimate,
        lambda t: {"mean_n_h": np.exp(t[..., 0]), "between_cv": np.exp(t[..., 1])},
        options,
    )
    if "between_cv" in estimate.limits:
        low, high = np.exp(estimate.limits["between_cv"])
        common.limits["between_cv"] = (low, high)
    size, mean = common.draws["between_cv"] ** -2, common.draws["mean_n_h"]
    rng = options.rng(ANALYSIS, "groups")
    rates = [
        rng.gamma(size + n, 1 / (size / mean + length)) for n, length in zip(count, km, strict=True)
    ]
    point = {"n_h": count.sum() / km.sum()} if options.method == "ml" and count.any() else {}
    moved = influence.movement(estimate) if options.method == "bayes" else pd.DataFrame()
    parts = {
        "all": replace(
            common,
            draws={"n_h": np.average(rates, 0, km), **common.draws},
            point=common.point | point,
            priors=[
                (str(n), priors[str(n)].low, priors[str(n)].high, *r) for n, r in moved.iterrows()
            ],
        ),
        NEW_LINE: GroupFit({"n_h": rng.gamma(size, mean / size)}),
        **{group: GroupFit({"n_h": rate}) for group, rate in zip(survey.group, rates, strict=True)},
    }
    units = {"n_h": "holidays/km", "mean_n_h": "holidays/km", "between_cv": "ratio"}
    return fit.assemble(ANALYSIS, parts, units, options, {"survey": survey}, {}, found)


def _dispersion(count: np.ndarray, km: np.ndarray) -> list[Check]:
    if len(km) < 2 or not count.any():
        return []
    expected = km * count.sum() / km.sum()
    pearson = float(((count - expected) ** 2 / expected).sum())
    p = float(stats.chi2.sf(pearson, len(km) - 1))
    facts = f"Pearson χ² {pearson:.0f} on {len(km) - 1} degrees of freedom"
    if p >= 0.05:
        message = f"One rate could serve all the surveyed lines ({facts})."
        return [Check(ANALYSIS, "all", "dispersion", "pass", message, pearson, p)]
    message = (
        f"The surveyed lines differ far more than one Poisson rate allows ({facts}). The pooled "
        "rate says little about any one line: use its own group's rate, or that of a new line."
    )
    return [Check(ANALYSIS, "all", "dispersion", "warn", message, pearson, p)]
