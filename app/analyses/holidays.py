"""Coating holidays: from survey records to the risk of AC corrosion along the route."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from pipefit.analyses import holiday_readings
from pipefit.analyses.outcome import Outcome
from pipefit.datasets import holidays as records
from pipefit.datasets import route
from pipefit.datasets.errors import InputError, suggest
from pipefit.datasets.holidays import Sizes
from pipefit.datasets.intake.table import Account
from pipefit.datasets.route import Pipeline
from pipefit.datasets.settings import Names, Positive, PositiveAmount, Range, Settings, Source
from pipefit.fitting.censored.diagnose import fit_and_check
from pipefit.fitting.censored.estimate import Task, from_given
from pipefit.fitting.core import influence
from pipefit.fitting.core.fit import LOG_PRIOR, Fit, beside_other_method
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.priors import draw_amount
from pipefit.fitting.core.summary import band
from pipefit.fitting.holidays import rate, sizes
from pipefit.forecasts.holidays import risk
from pipefit.models.distributions import LOGNORMAL
from pipefit.models.holidays import least_voltage
from pipefit.reports import holidays as report


class Holidays(Source):
    given: dict[str, float] = {}
    priors: dict[str, Range] = {}
    rounding: Positive | Literal["auto"] | None = None
    detection_limit: Positive | None = None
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
        if self.file is None and not self.given and (self.pipeline or not self.survey_file):
            raise ValueError("give a `file` of holiday sizes, or `given` mu and sigma")
        if self.per_km and self.survey_file:
            raise ValueError("give `per_km` or a `survey_file`, not both")
        if self.pipeline and not (self.per_km or self.survey_file):
            raise ValueError("[holidays.pipeline] needs `per_km` or a `survey_file`")
        if self.detection_limit and self.file is None:
            raise ValueError(
                "detection_limit is in the unit of a `file` of sizes, and there is none"
            )
        if self.given.get("mu", -1) > 0:
            raise ValueError("given.mu is of ln area in m², so it is negative: 1 cm² is -9.2")
        for name in self.priors:
            if name not in (known := [*sizes.PRIORS, *rate.PRIORS]):
                raise ValueError(f"priors: unknown parameter '{name}'. {suggest(name, known)}")
        return self


class Sections(Settings):
    holidays: Holidays | None = None


@dataclass(frozen=True)
class Inputs:
    accounts: list[Account]
    sizes: Sizes | None
    survey: pd.DataFrame | None
    sections: pd.DataFrame | None
    line_group: str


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
        group = str(s.line_group or group)
        if group not in (known := [rate.NEW_LINE, "all", *survey.group]):
            raise InputError(
                f"[holidays] line_group: no group is '{group}'. {suggest(group, known)}"
            )
    if s.pipeline:
        sections, more = route.read(s.pipeline)
        accounts += more
    return Inputs(accounts, measured, survey, sections, group)


def audit(inputs: Inputs) -> dict[str, pd.DataFrame]:
    tables = {}
    if inputs.sizes:
        sample = inputs.sizes.sample()
        ends = {"smallest_cm2": sample.lower.min() * 1e4, "largest_cm2": sample.lower.max() * 1e4}
        tables["Holiday sizes"] = pd.DataFrame([{"holidays": sample.weight.sum(), **ends}])
    if inputs.survey is not None:
        tables["Holidays by group"] = inputs.survey
    return tables


def run(study: Sections, inputs: Inputs, options: Options) -> Outcome:
    s, outcome = study.holidays, Outcome()
    assert s is not None
    size_fit = rate_fit = None
    detection_m2 = float(inputs.sizes.area_m2(s.detection_limit or 0.0)) if inputs.sizes else 0.0
    if s.given or inputs.sizes:
        outcome.fits.append(size_fit := _fit_sizes(s, inputs.sizes, options))
        if inputs.sizes:
            outcome.checks += (
                sizes.classical_tests(size_fit, inputs.sizes) if not detection_m2 else []
            )
            histogram = sizes.histogram(size_fit, inputs.sizes, detection_m2, options.interval)
            outcome.tables["holiday_histogram"] = histogram
    if (survey := inputs.survey) is not None:
        rate_fit = rate.fit_rate(survey, s.priors, options)
        rate_fit = beside_other_method(
            rate_fit, lambda o: rate.fit_rate(survey, s.priors, o), options
        )
        outcome.fits.append(rate_fit)
    if s.pipeline:
        assert size_fit is not None
        if rate_fit:
            per_km = rate_fit.values(inputs.line_group)["n_h"]
        else:
            assert s.per_km is not None
            count = 1 if s.per_km[0] == s.per_km[1] else options.draws
            per_km = draw_amount(s.per_km, options.rng("holidays per km"), count)
        model = risk.Risk.of(s.pipeline, size_fit.values("all"), per_km, detection_m2, options)
        _assess(s, inputs, model, size_fit, outcome, options)
    outcome.chapters.append(
        report.chapter(size_fit, rate_fit, outcome.tables, s.pipeline, inputs.line_group)
    )
    return outcome


def _fit_sizes(s: Holidays, measured: Sizes | None, options: Options) -> Fit:
    if s.given or measured is None:
        return from_given("holidays", LOGNORMAL, s.given, "m²", options)
    priors = {name: ends for name, ends in s.priors.items() if name in sizes.PRIORS}
    sample = measured.sample(s.rounding, s.detection_limit)
    return fit_and_check(Task("holidays", sample, LOGNORMAL, "m²", priors, sizes.PRIORS), options)


def _assess(
    s: Holidays, inputs: Inputs, model: risk.Risk, fit: Fit, outcome: Outcome, options: Options
) -> None:
    assert inputs.sections is not None
    table, whole = risk.along_route(model, inputs.sections, options.interval)
    worst = table.loc[table["rank"].idxmin()]
    least = least_voltage(model.line.current_density_limit, model.ground(worst.soil_resistivity))
    summary = {"length_km": (table.end_km - table.start_km).sum()}
    summary |= band(whole, options.interval, "probability") | {"least_voltage": np.median(least)}
    outcome.tables |= {
        "exceedance": table,
        "exceedance_total": pd.DataFrame([summary]),
        "exceedance_curves": risk.against_length(model, worst.soil_resistivity, options.interval),
    }
    if inputs.sizes and not s.given:
        readings, found = holiday_readings.sensitivity(
            model, worst, inputs.sizes, s.rounding, s.detection_limit, options
        )
        outcome.tables["exceedance_sensitivity"] = readings
        outcome.checks += found
    if (prior := fit.values("all").get(LOG_PRIOR)) is not None:
        share = model.risky_share(np.ones(1), worst.voltage, worst.soil_resistivity)[:, 0]
        outcome.checks += influence.of_conclusion("holidays", "all", "the risk", share, prior)
