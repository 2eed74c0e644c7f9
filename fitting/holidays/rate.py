"""Holidays per km, by a Poisson-gamma (negative binomial) model of the surveyed lines.

    count ~ Poisson(rate · km),   rate ~ Gamma(mean n_h, coefficient of variation between_cv)

Each line's own rate is then gamma in closed form: its own count, shrunk towards the mean as far as
its length is short.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gammaln

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, Setting
from pipefit.datasets.holidays import SurveyRows
from pipefit.datasets.intake.user_rows import UserRows
from pipefit.fitting.diagnostics.counts import CountDiagnostics
from pipefit.fitting.inference import toolchain
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.fitting.inference.priors import Borrowed, ByGroup, Prior, Stated
from pipefit.fitting.inference.profile import Profile
from pipefit.fitting.inference.regression import Regression
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.regression import conflicts, parameters, profiles
from pipefit.fitting.regression.for_arviz import for_arviz
from pipefit.fitting.regression.model import RegressionDraws, RegressionModel
from pipefit.fitting.regression.stated import refuse_unusable
from pipefit.fitting.regression.unknowns import Unknown
from pipefit.fitting.results import arviz_groups, borrowing, checks, fit
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.details import Details
from pipefit.fitting.results.fingerprint import Basis, Records
from pipefit.fitting.results.fit import FitRecord, GroupFit
from pipefit.models import counts

ANALYSIS, NEW_LINE = "holiday_rate", "new line"
UNITS = {"n_h": "holidays/km", "mean_n_h": "holidays/km", "between_cv": "ratio"}
"""Each takes a prior. That on n_h is the one on its mean over lines."""
_PRIORS = {"mean_n_h": Prior(0.05, 20.0, True), "between_cv": Prior(0.15, 1.5, True)}
_PLACES = {"mean_n_h": 0, "between_cv": 1}
_FEW_GROUPS = 4
_POISSON_LN_CV = -6.0
"""Below this the counts are as good as Poisson, and rounding would swamp the difference."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyDetails(Details):
    survey: pd.DataFrame

    @property
    def positive(self) -> list[str]:
        return list(UNITS)

    @property
    def symbols(self) -> dict[str, str]:
        return {"n_h": "n_h"}

    def is_assumed(self, group: str, name: str) -> bool:
        return group == NEW_LINE or super().is_assumed(group, name)


SurveyFit = FitRecord[SurveyDetails]


@dataclass(frozen=True)
class Survey:
    lines: pd.DataFrame
    stated: Mapping[str, Stated]
    read: SurveyRows | None = field(default=None, metadata={"digest": False})

    @cached_property
    def count(self) -> np.ndarray:
        return self.lines["count"].to_numpy(float)

    @cached_property
    def km(self) -> np.ndarray:
        return self.lines.length_km.to_numpy(float)

    def of_lines(self, ln_rate: np.ndarray, ln_cv: np.ndarray) -> np.ndarray:
        mean, cv = np.exp(ln_rate) * self.km, np.exp(np.maximum(ln_cv, _POISSON_LN_CV))
        kernel = counts.negative_binomial_log_kernel(self.count, mean, cv, NUMPY)
        return kernel - gammaln(self.count + 1)

    @cached_property
    def model(self) -> RegressionModel:
        size = len(self.km)
        rate, cv = map(self._unknown, _PRIORS)
        rows = Regression(self.of_lines, np.ones(size), np.zeros((size, 0)), np.zeros(size, int))
        start = np.log((self.count.sum() + 0.5) / self.km.sum()), cv.prior.normal[0]
        return RegressionModel(rows, rate, cv, [], start)

    def key_of(self, name: str) -> str:
        """A parameter's name in the user's priors."""
        return "n_h" if name == "mean_n_h" and "n_h" in self.stated else name

    def _unknown(self, name: str) -> Unknown:
        usual, key = _PRIORS[name], self.key_of(name)
        prior = usual.overridden(key, self.stated.get(key))
        return Unknown(f"ln_{name}", name, prior, usual.normal[1])

    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Counts (draw, line)."""
        mean, size = np.exp(theta[:, :1]) * self.km, np.exp(-2 * theta[:, 1:])
        return rng.poisson(np.minimum(rng.gamma(size, mean / size), 1e15))


def build(survey: Survey) -> Any:
    """The `pm.Model`."""
    pm = toolchain.pymc()
    with pm.Model(coords={"line": list(survey.lines.group)}, model=None) as model:
        p = survey.model.declare(reported=["mean_n_h", "between_cv"])
        rate = p.define("mean_n_h", pm.math.exp(p["ln_mean_n_h"]))
        cv = p.define("between_cv", pm.math.exp(p["ln_between_cv"]))
        observed = survey.count.astype(np.int64)
        pm.NegativeBinomial(
            "holidays", mu=rate * survey.km, alpha=cv**-2, observed=observed, dims="line"
        )
    return model


def job(lines: pd.DataFrame, stated: Mapping[str, Stated], read: SurveyRows | None = None) -> Job:
    limits.refuse_above(len(lines), 10 * limits.GROUPS, "Surveyed lines", "Set `survey_group_by`.")
    survey = Survey(lines, {name: prior for name, prior in stated.items() if name in UNITS}, read)
    _refuse_unusable(survey.stated)

    def from_priors(options: Options) -> pd.DataFrame:
        rng = options.rng("priors", ANALYSIS)
        totals = survey.simulate(survey.model.from_priors(rng, options.draws)[0], rng).sum(1)
        quantity, seen = "holidays on all the surveyed lines", survey.count.sum()
        return arviz_groups.prior_prediction(ANALYSIS, quantity, seen, totals, options.interval)

    def basis() -> Basis:
        records = Records("surveyed lines", lines, ["group"])
        if lines.group.str.fullmatch(r"row \d+").all():  # Such names follow the file's layout.
            records = Records("surveyed lines", lines.drop(columns="group"))
        return Basis({"priors": survey.stated}, {"survey": records})

    one, diagnostics = partial(fit_rate, survey), partial(_diagnostics, survey)
    whole = Job(ANALYSIS, survey, one, partial(build, survey), from_priors, diagnostics, basis)
    return whole.then(lambda fitted, options: fit.beside_other_method(fitted, one, options))


def _refuse_unusable(stated: Mapping[str, Stated]) -> None:
    if {"n_h", "mean_n_h"} <= set(stated):
        problem = "n_h and mean_n_h are two names for one prior. Give only one of them."
        raise InputError(problem, setting=Setting(key="priors"))
    if isinstance(stated.get("n_h"), ByGroup):
        raise InputError(
            "a line's n_h takes no prior of its own, as the other lines give it one.",
            setting=Setting(key="priors"),
            advice="State or borrow mean_n_h and between_cv, or give one line's rate as `per_km`.",
        )
    if isinstance(stated.get("n_h"), Borrowed):
        raise InputError(
            "a borrowed n_h is the rate of the lender's own lines, and too sure for any others.",
            setting=Setting(key="priors"),
            advice="Borrow mean_n_h and between_cv.",
        )
    refuse_unusable(stated, UNITS)


def fit_rate(survey: Survey, options: Options) -> SurveyFit:
    """Groups: `all` is the surveyed lines pooled, and `new line` is one not yet surveyed."""
    count, km = survey.count, survey.km
    estimate, findings = _estimate(survey, options)
    common = parameters.group_fit(survey.model, estimate, _PLACES, _named)
    size, mean = common.draws["between_cv"] ** -2, common.draws["mean_n_h"]
    rng = options.rng(ANALYSIS, "groups")
    rates = [
        rng.gamma(size + n, 1 / (size / mean + length)) for n, length in zip(count, km, strict=True)
    ]
    has_raw_rate = options.method == "ml" and count.any() and not _mean_has_prior(survey, estimate)
    point = {"n_h": count.sum() / km.sum()} if has_raw_rate else {}
    pooled = {"n_h": np.average(rates, 0, km)}
    lines = zip(survey.lines.group, rates, strict=True)
    parts = {
        "all": replace(common, draws=pooled | common.draws, point=common.point | point),
        NEW_LINE: GroupFit({"n_h": rng.gamma(size, mean / size)}),
        **{group: GroupFit({"n_h": rate}) for group, rate in lines},
    }
    findings = (_dispersion(count, km) if options.check else []) + findings + _fixed_values(survey)
    findings += borrowing.of_lenders(ANALYSIS, survey.stated)
    scores = survey.model.scores(estimate.centre, options.method)
    assumed = _assumed(survey, km_of_prior=float(np.median(size / mean)))
    # The count alone would give the logarithm of the pooled rate a variance of 1 / count.
    if count.any() and np.log(pooled["n_h"]).var() * count.sum() < 0.5:
        assumed.append(("all", "n_h"))
    details = SurveyDetails(
        survey=survey.lines, assumed=assumed, is_diagnosed=options.check, **scores
    )
    scales = {"between_cv"} - set(survey.stated)
    result = fit.assemble(ANALYSIS, parts, UNITS, options, details, findings, scales)
    seen, lengths = pd.Series(count, survey.lines.group), survey.lines[["length_km"]]
    records = "holidays", seen, lengths, survey.simulate, _named
    more = partial(for_arviz, survey.model, estimate, *records, options.seed)
    return replace(result, for_arviz=more)


def _mean_has_prior(survey: Survey, estimate: RegressionDraws) -> bool:
    """Whether a prior of the user's, or a fixed value, draws the lines' rates from their counts."""
    place, problem = _PLACES["mean_n_h"], survey.model.problem
    is_used = (estimate.kept | ~problem.free)[place]
    return bool(is_used) and survey.key_of("mean_n_h") in survey.stated


def _assumed(survey: Survey, km_of_prior: float) -> list[tuple[str, str]]:
    """The other lines count for as much, in a line's rate, as `km_of_prior` of its own survey."""
    found = [(line, "n_h") for line in survey.lines.group[survey.km < km_of_prior]]
    if not survey.count.any():  # Nothing but the prior then bounds a rate from below.
        found = [*((line, "n_h") for line in survey.lines.group), *(("all", n) for n in UNITS)]
    return found


def _fixed_values(survey: Survey) -> list[Check]:
    findings = []
    for name, place in _PLACES.items():
        if not survey.model.problem.free[place]:
            deviance = survey.model.deviance_of_fixed(name)[0] / conflicts.bartlett(len(survey.km))
            apart = np.sqrt(deviance)
            findings += conflicts.rejected(ANALYSIS, "all", survey.key_of(name), apart)
    return findings


def _diagnostics(survey: Survey, fitted: SurveyFit, options: Options) -> CountDiagnostics:
    """Each line is set beside a line not yet surveyed, and not beside its own rate."""
    point, lines, user = fitted.estimates("all"), survey.lines, None
    if survey.read and len(rows := survey.read.rows) == len(lines):
        order = pd.Index(rows.group).get_indexer(lines.group)
        user = UserRows(survey.read.table, rows.index[order])
    return CountDiagnostics(
        observed=lines[["group"]].assign(observed=survey.count.astype(int)),
        distribution=counts.distribution(
            point["mean_n_h"] * survey.km, max(point["between_cv"], 1e-3)
        ),
        readings=pd.DataFrame({"group": lines.group, "length": survey.km}),
        user=user,
        options=options,
        model=partial(build, survey),
        simulate=partial(_simulated, survey, fitted),
        profile=partial(_profile, survey, fitted.interval),
        tests=lambda: (_dispersion(survey.count, survey.km), {}),
    )


def _profile(survey: Survey, interval: float, name: str, group: str) -> Profile:
    """A line's rate rests on its own count, which is Poisson. So does the pooled rate."""
    if name != "n_h":
        return profiles.of_place(survey.model, _PLACES[name], interval)
    if group == NEW_LINE:
        raise InputError(
            "A new line has no records, so its n_h has no likelihood.",
            advice="Profile mean_n_h or between_cv, from which it is drawn.",
        )
    lines = survey.lines if group == "all" else survey.lines[survey.lines.group == group]
    count, km = lines["count"].sum(), lines.length_km.sum()

    def poisson(ln_rate: np.ndarray, _: np.ndarray) -> np.ndarray:
        return count * ln_rate - km * np.exp(ln_rate)

    row = Regression(poisson, np.ones(1), np.zeros((1, 0)), np.zeros(1, int))
    rate = Survey(lines, {}).model.location
    model = RegressionModel(row, rate, None, [], (np.log((count + 0.5) / km), 0.0))
    return profiles.of_place(model, 0, interval)


def _simulated(
    survey: Survey, fitted: SurveyFit, rng: np.random.Generator, prior: bool
) -> pd.DataFrame:
    assert survey.read is not None
    (table, rows), draws, i = survey.read, fitted.values("all"), rng.integers(fitted.size)
    mean, cv = draws["mean_n_h"][i], draws["between_cv"][i]
    if prior:
        mean, cv = np.exp(survey.model.from_priors(rng, 1)[0, 0])
    rates = pd.Series(rng.gamma(cv**-2, mean * cv**2, len(survey.km)), survey.lines.group)
    found = rng.poisson(rows.group.map(rates) * rows.length_km)
    return UserRows(table, rows.index).with_values({"count": found})


def _estimate(survey: Survey, options: Options) -> tuple[RegressionDraws, list[Check]]:
    model, rng, findings = survey.model, options.rng("estimate", ANALYSIS), []
    if small := len(survey.km) < _FEW_GROUPS or not survey.count.any():
        message = (
            "The survey is too small to show how lines differ, so the rate for a line not yet "
            "surveyed leans on the priors."
        )
        findings.append(Check(ANALYSIS, NEW_LINE, "few_records", "warn", message))
    if options.method == "bayes":
        estimate = model.by_nuts(partial(build, survey), options, ANALYSIS)
    elif small:
        estimate = model.by_laplace(rng, options)
    else:
        # The likelihood stays level as the cv falls to zero, so draws need its prior.
        estimate = model.by_likelihood(rng, options, keep=np.array([False, True]))
        places = {survey.key_of(name): place for name, place in _PLACES.items()}
        unused = parameters.unused_priors(model, estimate, places, survey.stated)
        findings += checks.unused_priors(ANALYSIS, "all", unused)
    return estimate, findings + estimate.checks(ANALYSIS, "all")


def _named(theta: np.ndarray) -> dict[str, np.ndarray]:
    ln_mean, ln_cv = np.moveaxis(theta, -1, 0)
    return {"mean_n_h": np.exp(ln_mean), "between_cv": np.exp(ln_cv)}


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
