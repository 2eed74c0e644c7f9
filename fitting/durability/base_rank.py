"""The base rank L0 from a utility's own links: a logistic model of which ones broke.

The paper's Model 4-7 was fitted to links of which half had broken. Ranks are therefore fifths of
the probability that the model would give in such a sample, with rank 5 the least likely to break.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.core import checks, fit, influence
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.covariates import Scaling
from pipefit.fitting.core.fit import Fit
from pipefit.fitting.core.optimise import Surface
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.priors import Prior
from pipefit.fitting.core.problem import Data, Model, Problem
from pipefit.fitting.core.summary import chunks, thinned
from pipefit.models.screening import BEST_RANK

ANALYSIS = "base_rank"
_FOLDS, _SLOPE = 5, Prior(-3, 3)


@dataclass(frozen=True)
class Logistic(Model):
    def log_likelihood(self, theta: Any, data: Data, xp: Any) -> Any:
        odds = xp.dot(theta, data["x"])
        return data["broke"] * odds - xp.softplus(odds)


def _levels(history: pd.DataFrame) -> dict[str, list[str]]:
    return {str(name): sorted(c.unique()) for name, c in history.items() if c.dtype.kind != "f"}


def _terms(factors: pd.DataFrame, levels: dict[str, list[str]]) -> pd.DataFrame:
    """Numbers as they are, and each category but the first as 0 or 1; NaN for one not seen."""
    terms = {}
    for name, column in factors.items():
        if name in levels:
            for level in levels[name][1:]:
                terms[f"{name}={level}"] = (column == level).where(column.isin(levels[name]))
        else:
            terms[name] = column
    return pd.DataFrame(terms, factors.index, dtype=float)


def fit_history(history: pd.DataFrame, broke: pd.Series, options: Options) -> Fit:
    levels = _levels(history)
    terms = _terms(history, levels)
    if taken := {"intercept", "chain", "draw", "group"} & set(terms):
        raise InputError(f"The factor name {listing(taken)} is taken. Rename it with `columns`.")
    scaling = Scaling.of(list(terms), terms.to_numpy())
    x = np.vstack([np.ones(len(terms)), ((terms.to_numpy() - scaling.mean) / scaling.sd).T])
    coordinates = (Prior(-5, 5).coordinate("intercept"), *scaling.coordinates({}, _SLOPE))
    problem = Problem(
        Logistic(), {"x": x, "broke": broke.to_numpy()}, coordinates, np.ones(len(terms))
    )
    estimate = options.estimate(problem, ANALYSIS)

    def describe(theta: np.ndarray) -> dict[str, np.ndarray]:
        slopes = theta[..., 1:] / scaling.sd
        named = {name: slopes[..., j] for j, name in enumerate(scaling.names)}
        return {"intercept": theta[..., 0] - slopes @ scaling.mean, **named}

    part = fit.group_fit(estimate, describe, options)
    if options.method == "bayes":
        moved = influence.movement(estimate)
        ends = zip(scaling.names, scaling.sd, strict=True)
        part = replace(
            part, priors=[(n, _SLOPE.low / sd, _SLOPE.high / sd, *moved.loc[n]) for n, sd in ends]
        )
    found = checks.sampler(ANALYSIS, "all", estimate.diagnostics) + _held_out(problem, options)
    if estimate.undetermined:
        message = f"The records cannot determine the effect of {listing(estimate.undetermined)}."
        found.append(Check(ANALYSIS, "all", "determined", "warn", message))
    units = {"intercept": "log odds"} | dict.fromkeys(scaling.names, "log odds per unit")
    settings = {"levels": levels, "terms": scaling.names, "broke_share": float(broke.mean())}
    data = {"history": terms.assign(broke=broke)}
    return fit.assemble(ANALYSIS, {"all": part}, units, options, data, settings, found)


def _held_out(problem: Problem, options: Options) -> list[Check]:
    """Five-fold cross-validation at the posterior mode, which exists even under separation."""
    broke = problem.data["broke"] > 0
    fold = np.empty(len(broke), int)
    fold[np.lexsort([options.rng("folds").random(len(broke)), broke])] = (
        np.arange(len(broke)) % _FOLDS
    )
    odds = np.empty(len(broke))
    for i in range(_FOLDS):
        theta, _ = Surface(replace(problem.penalised(), weight=(fold != i) * 1.0)).mode()
        odds[fold == i] = (theta @ problem.data["x"])[fold == i]
    called = odds > logit(broke.mean())
    accuracy = float(called[broke].mean() + (~called[~broke]).mean()) / 2
    test = stats.mannwhitneyu(odds[broke], odds[~broke], alternative="greater")
    area = test.statistic / (broke.sum() * (~broke).sum())
    message = (
        f"On held-out links the break model is right {accuracy:.0%} of the time, with broken and "
        f"unbroken links weighed equally (guessing gives 50%; area under the curve {area:.2f})."
    )
    verdict: checks.Verdict = "fail" if test.pvalue > 0.05 else "warn" if area < 0.65 else "pass"
    advice = " Its ranks say little: add factors or links." * (verdict != "pass")
    return [
        Check(
            ANALYSIS, "all", "held_out_accuracy", verdict, message + advice, accuracy, test.pvalue
        )
    ]


def probabilities(history: Fit, factors: pd.DataFrame) -> np.ndarray:
    """(link, rank from 1): the chance of each base rank. NaN where a factor is missing or new."""
    x = _terms(factors, history.settings["levels"])[history.settings["terms"]].to_numpy()
    some = thinned(history.size, 1000)
    draws = {name: values[some] for name, values in history.values("all").items()}
    slopes = np.array([draws[name] for name in history.settings["terms"]])
    balanced = draws["intercept"] - logit(history.settings["broke_share"])
    chances = np.empty((len(x), BEST_RANK))
    for part in chunks(len(x), len(some)):
        rank = np.maximum(np.ceil(BEST_RANK * expit(-balanced - x[part] @ slopes)), 1)
        chances[part] = np.transpose([(rank == r).mean(1) for r in range(1, BEST_RANK + 1)])
    return np.where(np.isnan(x).any(1, keepdims=True), np.nan, chances)
