"""Logistic regression of which of a utility's own links broke, for the base rank L0.

    logit P(broke) = intercept + factors · coefficients

The paper's Model 4-7 was fitted to links of which half had broken. Ranks are therefore fifths of
the probability that the model would give in such a sample, with rank 5 the least likely to break.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake.user_rows import UserRows
from pipefit.fitting.diagnostics.bands import Bands
from pipefit.fitting.diagnostics.counts import CountDiagnostics
from pipefit.fitting.diagnostics.protocol import Diagnostics
from pipefit.fitting.diagnostics.score_tests import Score
from pipefit.fitting.inference import toolchain
from pipefit.fitting.inference.covariates import Scaling, indicators, storable
from pipefit.fitting.inference.maximum import maximise
from pipefit.fitting.inference.priors import Borrowed, Prior, Stated
from pipefit.fitting.inference.profile import Profile
from pipefit.fitting.inference.regression import Regression
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.regression import conflicts, parameters, profiles, stated
from pipefit.fitting.regression.collinearity import partial_sd
from pipefit.fitting.regression.for_arviz import for_arviz
from pipefit.fitting.regression.model import RegressionModel
from pipefit.fitting.regression.unknowns import Unknown
from pipefit.fitting.results import arviz_groups, borrowing, checks, fit
from pipefit.fitting.results.checks import Check, Test
from pipefit.fitting.results.details import Details
from pipefit.fitting.results.fingerprint import Basis, Records
from pipefit.fitting.results.fit import FitRecord
from pipefit.fitting.summary import chunks, thinned
from pipefit.models.screening import BEST_RANK

ANALYSIS = "base_rank"
_FOLDS = 5
_VARIANCE_A_GROUP, _MOST_GROUPS = 3.0, 10
_LOG_ODDS, _COEFFICIENT = Prior(-5, 5), Prior(-3, 3)
"""For the average link, and for each standard deviation of a factor, given the others."""


@dataclass(frozen=True, eq=False, kw_only=True)
class BaseRankDetails(Details):
    levels: dict[str, list[str]]
    """The categories of each factor that has them."""
    terms: list[str]
    broke_share: float
    history: pd.DataFrame

    @property
    def covariate_values(self) -> pd.DataFrame:
        return self.history[self.terms]

    def lent_with(self, name: str) -> dict[str, Any]:
        return {"covariates": dict.fromkeys(self.terms, 0.0)} if name == "intercept" else {}


BaseRankFit = FitRecord[BaseRankDetails]


def _levels(history: pd.DataFrame) -> dict[str, list[str]]:
    return {str(name): sorted(c.unique()) for name, c in history.items() if c.dtype.kind != "f"}


@dataclass(frozen=True)
class History:
    factors: pd.DataFrame
    broke: np.ndarray
    user: UserRows | None = field(default=None, metadata={"digest": False})
    priors: Mapping[str, Stated] = field(default_factory=dict)

    @cached_property
    def terms(self) -> pd.DataFrame:
        terms = indicators(self.factors, _levels(self.factors))
        if taken := {"intercept", "chain", "draw", "group"} & set(terms):
            raise InputError(
                f"The factor name {listing(taken)} is taken. Rename it with `columns`."
            )
        return terms

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling.of(list(self.terms), self.terms.to_numpy())

    @cached_property
    def units(self) -> dict[str, str]:
        units = {"intercept": "log odds"} | dict.fromkeys(self.terms, "log odds per unit")
        for name, (first, *others) in _levels(self.factors).items():
            units |= {f"{name}={level}": f"log odds against {first}" for level in others}
        return units

    @cached_property
    def centre(self) -> np.ndarray:
        """The factors at which the location's prior holds. The intercept is quoted at zero."""
        if isinstance(prior := self.priors.get("intercept"), Borrowed):
            return np.array([prior.covariates[name] for name in self.scaling.names])
        return self.scaling.mean * (prior is None)

    @property
    def places(self) -> dict[str, int]:
        return {"intercept": 0} | self.model.regression.places(self.scaling.names)

    def of_links(self, log_odds: np.ndarray, _: np.ndarray) -> np.ndarray:
        return self.broke * log_odds - np.logaddexp(0, log_odds)

    @cached_property
    def model(self) -> RegressionModel:
        def unknown(variable: str, name: str, usual: Prior) -> Unknown:
            prior = usual.overridden(name, self.priors.get(name))
            return Unknown(variable, name, prior, usual.normal[1])

        size, x = len(self.broke), self.terms.to_numpy() - self.centre
        coefficients = [
            unknown(f"{storable(name)}_slope", name, _COEFFICIENT.times(1 / sd))
            for name, sd in zip(self.scaling.names, partial_sd(x), strict=True)
        ]
        rows = Regression(self.of_links, np.ones(size), x, np.zeros(size, int))
        location, offsets = unknown("log_odds", "intercept", _LOG_ODDS), -self.centre[None]
        return RegressionModel(rows, location, None, coefficients, (0.0, 0.0), offsets=offsets)

    def parameters(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        coefficients = theta[..., self.model.regression.coefficients]
        named = {name: coefficients[..., j] for j, name in enumerate(self.scaling.names)}
        return {"intercept": theta[..., 0] - coefficients @ self.centre, **named}

    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(draw, link): 1 where it broke."""
        return rng.binomial(1, expit(self.model.regression.predictors(theta)[0]))


def build(history: History) -> Any:
    """The `pm.Model`. `log_odds` is that of the average link, unless the intercept has a prior."""
    pm, simple = toolchain.pymc(), history.model
    with pm.Model(coords={"link": range(len(history.broke))}, model=None) as model:
        p = simple.declare()
        coefficients = pm.math.stack([p[term.variable] for term in simple.coefficients])
        log_odds = p["log_odds"] + (simple.regression.x * coefficients).sum(1)
        pm.Deterministic("intercept", p["log_odds"] - (history.centre * coefficients).sum())
        broke = history.broke.astype(np.int64)
        pm.Bernoulli("broke", logit_p=log_odds, observed=broke, dims="link")
    return model


def job(
    factors: pd.DataFrame,
    broke: pd.Series,
    user: UserRows | None = None,
    priors: Mapping[str, Stated] | None = None,
) -> Job:
    history = History(factors, broke.to_numpy(float), user, priors or {})
    stated.refuse_unusable(history.priors, history.units)
    stated.refuse_other_models(history.priors, ["intercept"], list(history.terms))

    def from_priors(options: Options) -> pd.DataFrame:
        rng = options.rng("priors", ANALYSIS)
        theta = history.model.from_priors(rng, arviz_groups.PRIOR_DRAWS)[0]
        shares, quantity = history.simulate(theta, rng).mean(1), "share of links broken"
        return arviz_groups.prior_prediction(
            ANALYSIS, quantity, broke.mean(), shares, options.interval
        )

    def basis() -> Basis:
        links = Records("past links", history.terms.assign(broke=history.broke))
        model = {"factors": list(history.terms), "priors": history.priors or None}
        return Basis(model, {"history": links})

    one, diagnostics = partial(fit_history, history), partial(_diagnostics, history)
    whole = Job(ANALYSIS, history, one, partial(build, history), from_priors, diagnostics, basis)
    return whole.then(lambda fitted, options: fit.beside_other_method(fitted, one, options))


def fit_history(history: History, options: Options) -> BaseRankFit:
    model, names, places = history.model, history.scaling.names, history.places
    if options.method == "bayes":
        estimate = model.by_nuts(partial(build, history), options, ANALYSIS)
    else:
        estimate = model.by_likelihood(options.rng("estimate", ANALYSIS), options)
    part = parameters.group_fit(model, estimate, places, history.parameters)
    part.draws.update(parameters.log_prior(model, estimate, places.values()))
    unused = parameters.unused_priors(model, estimate, places, history.priors)
    findings = estimate.checks(ANALYSIS, "all") + checks.unused_priors(ANALYSIS, "all", unused)
    findings += _tests(history, options)[0] if options.check else []
    undetermined, of_effects = parameters.undetermined_effects(model, ANALYSIS)
    findings += of_effects + _fixed_values(history) + borrowing.of_lenders(ANALYSIS, history.priors)
    details = BaseRankDetails(
        levels=_levels(history.factors),
        terms=names,
        assumed=[("all", name) for name in undetermined],
        is_diagnosed=options.check,
        broke_share=float(history.broke.mean()),
        history=history.terms.assign(broke=history.broke),
        **model.scores(estimate.centre, options.method),
    )
    result = fit.assemble(ANALYSIS, {"all": part}, history.units, options, details, findings)
    seen = pd.Series(history.broke)
    records = "broke", seen, history.factors, history.simulate, history.parameters
    return replace(result, for_arviz=partial(for_arviz, model, estimate, *records, options.seed))


def _fixed_values(history: History) -> list[Check]:
    findings, model = [], history.model
    scarcer = min(history.broke.sum(), (1 - history.broke).sum())
    for name, place in history.places.items():
        if not model.problem.free[place]:
            apart = np.sqrt(model.deviance_of_fixed(name)[0] / conflicts.bartlett(scarcer))
            findings += conflicts.rejected(ANALYSIS, "all", name, apart)
    return findings


def _chances(history: History, values: Any) -> np.ndarray:
    coefficients = [values[name] for name in history.scaling.names]
    return expit(values["intercept"] + history.terms.to_numpy() @ coefficients)


def _diagnostics(history: History, fitted: BaseRankFit, options: Options) -> CountDiagnostics:
    return CountDiagnostics(
        observed=pd.DataFrame({"observed": history.broke.astype(int)}),
        distribution=stats.bernoulli(_chances(history, fitted.estimates("all"))),
        readings=history.factors,
        user=history.user,
        options=options,
        model=partial(build, history),
        simulate=partial(_simulated, history, fitted),
        profile=partial(_profile, history, fitted.interval),
        tests=partial(_tests, history, options),
    )


def _profile(history: History, interval: float, name: str, _: str) -> Profile:
    return profiles.of_place(history.model, history.places[name], interval)


def _simulated(
    history: History, fitted: BaseRankFit, rng: np.random.Generator, prior: bool
) -> pd.DataFrame:
    assert history.user is not None
    i = rng.integers(fitted.size)
    drawn = {name: values[i] for name, values in fitted.values("all").items()}
    drawn = history.parameters(history.model.from_priors(rng, 1)[0, 0]) if prior else drawn
    broke = rng.binomial(1, _chances(history, drawn))
    order = np.argsort(history.user.rows)
    return history.user.with_values({"broke": broke[order]}, order)


def _tests(history: History, options: Options) -> Diagnostics:
    """At the posterior mode, which exists even under separation."""
    theta = maximise(history.model.problem.keeping()).theta
    chance = _chances(history, history.parameters(theta))
    tests = _score_tests(history.terms, history.broke, chance)
    return _held_out(history, options) + checks.judge(ANALYSIS, tests), {}


def _score_tests(terms: pd.DataFrame, broke: np.ndarray, chance: np.ndarray) -> list[Test]:
    """For curvature in each number, and by groups of fitted chance (Hosmer and Lemeshow)."""
    x, variance = ((terms - terms.mean()) / terms.std()).to_numpy(), chance * (1 - chance)
    if (groups := int(min(variance.sum() / _VARIANCE_A_GROUP, _MOST_GROUPS))) < 3:
        return []

    def score_of(added: np.ndarray) -> Score:
        design = np.c_[added, np.ones(len(x)), x]
        information = design.T * variance @ design
        own, fitted = np.hsplit(np.eye(len(information)), [added.shape[1]])
        return Score((broke - chance) @ design, information, information).given(fitted).along(own)

    found = []
    for j in np.flatnonzero(terms.nunique() > 3):
        name, score = str(terms.columns[j]), score_of(x[:, [j]].clip(-3, 3) ** 2)
        bad = (
            f"The log odds of breaking bend with {name}, by {score.estimate[0]:+.2f} at one "
            "standard deviation from its mean, so links at its extremes are ranked wrongly. "
            "Add a column of its square, and name that in `factors` too."
        )
        good = f"The log odds of breaking follow {name} in a straight line."
        found.append(Test("all", "covariate", score.chi_square, score.p_value(), good, bad, name))
    # Groups of equal variance, since a count that is all but certain is far from normal.
    order = np.argsort(chance)
    cuts = np.searchsorted(variance[order].cumsum(), variance.sum() * np.arange(1, groups) / groups)
    log_odds = logit(np.clip(chance, 1e-12, 1 - 1e-12))
    bands = Bands.of(pd.Series(log_odds), edges=np.unique(log_odds[order][cuts]))
    score = score_of(np.eye(len(bands))[bands.code])
    good = "In each group of links by fitted chance, about as many broke as expected."
    bad = (
        "Links grouped by their fitted chance did not break as often as expected, so the base "
        "ranks are uneven. Add a factor, or the product of two, to `factors`."
    )
    return [*found, Test("all", "grouped_counts", score.chi_square, score.p_value(), good, bad)]


def _held_out(history: History, options: Options) -> list[Check]:
    """Five-fold cross-validation at the posterior mode, which exists even under separation."""
    broke, problem = history.broke > 0, history.model.problem.keeping()
    fold = np.empty(len(broke), int)
    stratified = np.lexsort([options.rng("folds").random(len(broke)), broke])
    fold[stratified] = np.arange(len(broke)) % _FOLDS
    odds = np.empty(len(broke))
    for i in range(_FOLDS):
        theta = maximise(problem.weighted((fold != i) * 1.0)).theta
        odds[fold == i] = problem.regression.predictors(theta)[0][fold == i]
    called = odds > logit(broke.mean())
    accuracy = float(called[broke].mean() + (~called[~broke]).mean()) / 2
    test = stats.mannwhitneyu(odds[broke], odds[~broke], alternative="greater")
    area = test.statistic / (broke.sum() * (~broke).sum())
    message = (
        f"On held-out links the break model is right {accuracy:.0%} of the time, with broken and "
        f"unbroken links weighed equally (guessing gives 50%; area under the curve {area:.2f})."
    )
    verdict: checks.Verdict = "pass"
    if test.pvalue > 0.05 or area < 0.65:
        verdict = "fail" if test.pvalue > 0.05 else "warn"
        message += " Its ranks say little: add factors or links."
    return [Check(ANALYSIS, "all", "held_out_accuracy", verdict, message, accuracy, test.pvalue)]


def factors_of(history: BaseRankFit) -> pd.DataFrame:
    """A table with the fitted factors' names, kinds and categories, to read other links by."""
    levels = history.details.levels
    coded = {f"{name}={level}" for name, factor_levels in levels.items() for level in factor_levels}
    columns = {name: pd.Series(own, dtype="str") for name, own in levels.items()}
    columns |= {n: history.details.history[n] for n in history.details.terms if n not in coded}
    return pd.DataFrame(columns)


def probabilities(history: BaseRankFit, factors: pd.DataFrame) -> np.ndarray:
    """(link, rank from 1): the chance of each base rank. NaN where a factor is missing or new."""
    x = indicators(factors, history.details.levels)[history.details.terms].to_numpy()
    some = thinned(history.size, 1000)
    draws = {name: values[some] for name, values in history.values("all").items()}
    coefficients = np.array([draws[name] for name in history.details.terms])
    balanced = draws["intercept"] - logit(history.details.broke_share)
    chances = np.empty((len(x), BEST_RANK))
    for part in chunks(len(x), len(some)):
        rank = np.maximum(np.ceil(BEST_RANK * expit(-balanced - x[part] @ coefficients)), 1)
        chances[part] = np.transpose([(rank == r).mean(1) for r in range(1, BEST_RANK + 1)])
    return np.where(np.isnan(x).any(1, keepdims=True), np.nan, chances)
