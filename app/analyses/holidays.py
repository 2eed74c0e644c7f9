"""Coating holidays: from survey records to the risk of AC corrosion along the route."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from pipefit.analyses import holiday_readings, saved
from pipefit.analyses.outcome import Outcome
from pipefit.analyses.reuse import Fits
from pipefit.datasets import holidays as records
from pipefit.datasets import route
from pipefit.datasets.errors import InputError, suggest
from pipefit.datasets.holidays import DetectionCurve, Sizes
from pipefit.datasets.intake.account import Account
from pipefit.datasets.route import Pipeline
from pipefit.datasets.settings import Names, Positive, PositiveAmount, Source
from pipefit.fitting.censored.estimate import from_given
from pipefit.fitting.holidays import rate, sizes
from pipefit.fitting.inference.priors import draw_amount
from pipefit.fitting.inference.stated_priors import StatedPrior
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results import prior_sensitivity
from pipefit.fitting.results.fit import LOG_PRIOR, FitRecord
from pipefit.fitting.summary import band
from pipefit.forecasts.holidays import risk
from pipefit.models.distributions import LOGNORMAL
from pipefit.models.holidays import least_voltage
from pipefit.reports import holidays as report

_ANALYSES = ("holidays", rate.ANALYSIS)
_NOTHING_MISSED = (
    "`repaired` leaves the holidays that the survey missed, so it needs `detection` or "
    "`detection_limit`"
)


class Holidays(Source):
    given: dict[str, float] = {}
    priors: dict[str, StatedPrior] = {}
    fit: saved.SavedFits = []
    rounding: Positive | Literal["auto"] | None = None
    detection_limit: Positive | None = None
    detection: DetectionCurve | Literal["complete"] | None = None
    repaired: bool = False
    per_km: PositiveAmount | None = None
    survey_file: Source | None = None
    survey_group_by: Names = []
    line_group: str | int | None = None
    pipeline: Pipeline | None = None

    @model_validator(mode="before")
    @classmethod
    def _given_rate(cls, value: object) -> object:
        """`given.n_h` is `per_km` by its parameter's name."""
        if (
            isinstance(value, dict)
            and isinstance(given := value.get("given"), dict)
            and "n_h" in given
        ):
            if "per_km" in value:
                raise ValueError("give `per_km` or given.n_h, not both")
            rest = {name: number for name, number in given.items() if name != "n_h"}
            return {**value, "given": rest, "per_km": given["n_h"]}
        return value

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        sized = self.file is not None or self.given or self.fit
        if not sized and (self.pipeline or not self.survey_file):
            raise ValueError("give a `file` of holiday sizes, or `given` mu and sigma")
        if self.per_km and self.survey_file:
            raise ValueError("give `per_km` or a `survey_file`, not both")
        if self.pipeline and not (self.per_km or self.survey_file or self.fit):
            raise ValueError("[holidays.pipeline] needs `per_km` or a `survey_file`")
        for key in ("detection_limit", "curve"):
            if getattr(self, key) and self.file is None:
                name = key.replace("curve", "detection")
                raise ValueError(f"{name} is in the unit of a `file` of sizes, and there is none")
        if self.repaired and not (self.curve or self.detection_limit or self.fit):
            raise ValueError(_NOTHING_MISSED)
        if self.given.get("mu", -1) > 0:
            raise ValueError("given.mu is of ln area in m², so it is negative: 1 cm² is -9.2")
        for name in self.priors:
            if name not in (known := [*sizes.PRIORS, *rate.PRIORS]):
                raise ValueError(f"priors: unknown parameter '{name}'. {suggest(name, known)}")
        return self

    @property
    def curve(self) -> DetectionCurve | None:
        return self.detection if isinstance(self.detection, DetectionCurve) else None


class Sections(saved.Shared):
    holidays: Holidays | None = None


@dataclass(frozen=True)
class Inputs:
    accounts: list[Account]
    sizes: Sizes | None
    survey: pd.DataFrame | None
    sections: pd.DataFrame | None
    line_group: str
    saved: dict[str, FitRecord]


def read(study: Sections) -> Inputs:
    s = study.holidays
    assert s is not None
    accounts, measured, survey, sections, group = [], None, None, None, rate.NEW_LINE
    if s.file is not None:
        measured, account = records.read_sizes(s, s.detection_limit)
        accounts.append(account)
    if s.survey_file:
        survey, account = records.read_survey(s.survey_file, s.survey_group_by)
        accounts.append(account)
    earlier = saved.fits("holidays", s.fit, _ANALYSES, study.interval)
    if s.per_km:
        earlier.pop(rate.ANALYSIS, None)
    surveyed = earlier[rate.ANALYSIS].groups if rate.ANALYSIS in earlier else []
    surveyed = surveyed if survey is None else [rate.NEW_LINE, "all", *survey.group]
    has_sizes = s.given or measured or "holidays" in earlier
    if s.pipeline and not (has_sizes and (surveyed or s.per_km)):
        raise InputError(
            "[holidays.pipeline] needs sizes and a rate, and the saved `fit` lacks one."
        )
    if surveyed:
        group = str(s.line_group or group)
        if group not in surveyed:
            raise InputError(
                f"[holidays] line_group: no group is '{group}'. {suggest(group, surveyed)}"
            )
    if s.pipeline:
        sections, more = route.read(s.pipeline)
        accounts += more
    return Inputs(accounts, measured, survey, sections, group, earlier)


def audit(inputs: Inputs) -> dict[str, pd.DataFrame]:
    tables = {}
    if inputs.sizes:
        sample = inputs.sizes.sample()
        ends = {"smallest_cm2": sample.lower.min() * 1e4, "largest_cm2": sample.lower.max() * 1e4}
        tables["Holiday sizes"] = pd.DataFrame([{"holidays": sample.weight.sum(), **ends}])
    if inputs.survey is not None:
        tables["Holidays by group"] = inputs.survey
    return tables


def jobs(study: Sections, inputs: Inputs) -> list[Job]:
    s, found = study.holidays, []
    assert s is not None
    if s.given:
        found.append(
            Job.stated("holidays", partial(from_given, "holidays", LOGNORMAL, s.given, "m²"))
        )
    elif inputs.sizes:
        priors = {name: prior for name, prior in s.priors.items() if name in sizes.PRIORS}
        sample = inputs.sizes.sample(s.rounding, s.detection_limit)
        found.append(sizes.job(sample, priors, inputs.sizes, s.curve))
    if inputs.survey is not None:
        found.append(rate.job(inputs.survey, s.priors))
    return saved.in_place_of(found, inputs.saved, _ANALYSES)


def run(study: Sections, inputs: Inputs, fits: Fits, options: Options) -> Outcome:
    s = study.holidays
    assert s is not None
    size_fit, rate_fit = map(fits.by_analysis.get, _ANALYSES)
    outcome = Outcome([fit for fit in (size_fit, rate_fit) if fit])
    fitted = [*sizes.PRIORS] * bool(inputs.sizes and not s.given)
    fitted += [*rate.PRIORS] * (inputs.survey is not None)
    outcome.checks += saved.unused_priors("holidays", [n for n in s.priors if n not in fitted])
    detection_m2 = 0.0
    if size_fit and inputs.sizes:
        detection_m2 = float(inputs.sizes.area_m2(s.detection_limit or 0.0))
        if not (detection_m2 or s.curve) and inputs.sizes.measured.exact.all():
            outcome.checks += sizes.classical_tests(size_fit, inputs.sizes)
        histogram = sizes.histogram(size_fit, inputs.sizes, detection_m2, options.interval)
        outcome.tables["holiday_histogram"] = histogram
    elif size_fit and len(size_fit.details.sample):
        detection_m2 = max(float(size_fit.details.sample.entry.max()), 0.0)
    if s.pipeline:
        assert size_fit is not None
        if rate_fit:
            per_km = rate_fit.values(inputs.line_group)["n_h"]
        else:
            assert s.per_km is not None
            count = 1 if s.per_km[0] == s.per_km[1] else options.draws
            per_km = draw_amount(s.per_km, options.rng("holidays per km"), count)
        drawn = size_fit.values("all")
        if s.given and s.curve and inputs.sizes:
            drawn[sizes.HALF], drawn[sizes.NINETY] = sizes.curves(inputs.sizes, s.curve).T
        if s.repaired and not (detection_m2 or sizes.HALF in drawn):
            raise InputError(f"[holidays] {_NOTHING_MISSED}, and the saved fit had neither.")
        model = risk.Risk.of(s.pipeline, drawn, per_km, detection_m2, s.repaired, options)
        _assess(s, inputs, model, size_fit, outcome, options)
    outcome.chapters.append(
        report.chapter(
            size_fit, rate_fit, outcome.tables, s.pipeline, inputs.line_group, s.repaired
        )
    )
    return outcome


def _assess(
    s: Holidays,
    inputs: Inputs,
    model: risk.Risk,
    fit: FitRecord,
    outcome: Outcome,
    options: Options,
) -> None:
    assert inputs.sections is not None
    table, whole = risk.along_route(model, inputs.sections, options.interval)
    worst = table.loc[table["rank"].idxmin()]
    least = least_voltage(model.line.current_density_limit, model.ground(worst.soil_resistivity))
    summary = {"length_km": (table.end_km - table.start_km).sum()}
    summary |= band(whole, options.interval, "probability") | {"least_voltage": np.median(least)}
    summary["found_share"] = np.median(model.found_share)
    outcome.tables |= {
        "exceedance": table,
        "exceedance_total": pd.DataFrame([summary]),
        "exceedance_curves": risk.against_length(model, worst.soil_resistivity, options.interval),
    }
    own = None
    if inputs.sizes and not s.given:
        curve = sizes.central_curve(inputs.sizes, s.curve) if s.curve else None
        own = holiday_readings.Reading(inputs.sizes, s.rounding, s.detection_limit, curve, options)
        families, table["any_family"] = holiday_readings.over_families(model, inputs.sections, own)
        outcome.tables |= {"exceedance_families": families} if len(families) else {}
    readings, found = holiday_readings.sensitivity(model, worst, own, s.detection == "complete")
    outcome.tables["exceedance_sensitivity"] = readings
    outcome.checks += found
    if (prior := fit.values("all").get(LOG_PRIOR)) is not None:
        share = model.risky_share(np.ones(1), worst.voltage, worst.soil_resistivity)[:, 0]
        outcome.checks += prior_sensitivity.of_conclusion(
            "holidays", "all", "the risk", share, prior
        )
