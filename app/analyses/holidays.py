"""Coating holidays: from survey records to the risk of AC corrosion along the route."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import model_validator

from pipefit.analyses import holiday_readings, saved
from pipefit.analyses.outcome import Outcome, Together
from pipefit.datasets import holidays as records
from pipefit.datasets import route
from pipefit.datasets.errors import InputError, suggest
from pipefit.datasets.holidays import DetectionCurve, Sizes, SurveyRows
from pipefit.datasets.intake import spelling
from pipefit.datasets.intake.account import Account
from pipefit.datasets.route import Pipeline
from pipefit.datasets.settings import FileKeys, Names, Positive, PositiveAmount, Settings, paths_in
from pipefit.fitting.censored.estimate import from_given
from pipefit.fitting.censored.predict import family_of
from pipefit.fitting.holidays import rate, sizes
from pipefit.fitting.inference.priors import draw_amount
from pipefit.fitting.inference.stated_priors import StatedPrior
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results import checks, prior_sensitivity
from pipefit.fitting.results.fit import LOG_PRIOR, FitRecord
from pipefit.fitting.summary import band
from pipefit.forecasts.holidays import risk
from pipefit.models.distributions import FAMILIES
from pipefit.models.holidays import least_voltage
from pipefit.reports import holidays as report
from pipefit.reports.content import Chapter

_ANALYSES = ("holidays", rate.ANALYSIS)
_NOTHING_MISSED = (
    "`repaired` leaves the holidays that the survey missed, so it needs `detection` or "
    "`detection_limit`"
)


class Measuring(Settings):
    """How the sizes were found, in their file's own unit."""

    rounding: Positive | Literal["auto"] | None = None
    detection_limit: Positive | None = None
    detection: DetectionCurve | Literal["complete"] | None = None

    @property
    def curve(self) -> DetectionCurve | None:
        return self.detection if isinstance(self.detection, DetectionCurve) else None


class Holidays(FileKeys, Measuring):
    family: Literal["lognormal", "weibull", "loglogistic"] = "lognormal"
    given: dict[str, float] = {}
    priors: dict[str, StatedPrior] = {}
    fit: saved.SavedFits = []
    repaired: bool = False
    per_km: PositiveAmount | None = None
    survey_file: FileKeys | None = None
    survey_group_by: Names = []
    line_group: str | int | None = None
    pipeline: Pipeline | None = None

    def _lacking(self) -> dict[str, list[str]]:
        lacking = super()._lacking()
        if self.given:
            lacking["fit of the sizes"] = ["rounding"]
        if self.survey_file is None:
            lacking["survey"] = ["survey_group_by"]
        if self.per_km:
            lacking["surveyed rate beside `per_km`"] = ["line_group"]
        return lacking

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
        if self.given.get("scale", 0) > 1:
            raise ValueError("given.scale is an area in m²: 1 cm² is 0.0001")
        for name in self.priors:
            if name not in (known := [*FAMILIES[self.family].names, *rate.PRIORS]):
                raise ValueError(f"priors: unknown parameter '{name}'. {suggest(name, known)}")
        return self


class Sections(saved.Shared):
    holidays: Holidays | None = None


@dataclass(frozen=True)
class Inputs:
    section: Holidays
    accounts: list[Account]
    sizes: Sizes | None
    survey: pd.DataFrame | None
    saved: dict[str, FitRecord]
    measuring: Measuring
    """As the study says, or as a saved fit of the sizes keeps it."""
    route_accounts: list[Account] = field(default_factory=list)
    sections: pd.DataFrame = field(default_factory=pd.DataFrame)
    line_group: str = rate.NEW_LINE
    survey_rows: SurveyRows | None = None

    def saved_with(self, fit: FitRecord) -> FitRecord:
        """The fit with the keys and the sizes that its answers take."""
        if fit.analysis == rate.ANALYSIS:
            return fit.with_details(stated={"line_group": self.section.line_group})
        keys = self.section.model_dump(mode="json", include={"per_km", "repaired"})
        keys |= self.measuring.model_dump(mode="json", include=set(Measuring.model_fields))
        return fit.with_details(
            stated=keys, sizes=self.sizes.frame() if self.sizes else pd.DataFrame()
        )


def read(s: Holidays, interval: float) -> Inputs:
    """What the fits need."""
    accounts, measured, survey, rows = [], None, None, None
    if s.file is not None:
        measured, account = records.read_sizes(s, s.detection_limit)
        accounts.append(account)
    supplied = compress(_ANALYSES, [s.file is not None or s.given, s.survey_file or s.per_km])
    earlier = saved.fits("holidays", s.fit, _ANALYSES, interval, list(supplied))
    if s.survey_file:
        source = s.survey_file.spelled_as(saved.groups_of(earlier))
        survey, rows = records.read_survey(source, s.survey_group_by)
        accounts.append(rows.table.account())
    measuring: Measuring = s
    if size_fit := earlier.get("holidays"):
        saved.refuse_another_family("holidays", s, size_fit)
        if measured is None and len(size_fit.details.sizes):
            measured, measuring = Sizes.from_frame(size_fit.details.sizes), _as_saved(s, size_fit)
    s = _with_saved_keys(s, earlier)
    return Inputs(s, accounts, measured, survey, earlier, measuring, survey_rows=rows)


def _as_saved(s: Holidays, fit: FitRecord) -> Measuring:
    """A study may add only that the survey was complete, which changes no fit."""
    kept = Measuring(**{name: fit.details.stated[name] for name in Measuring.model_fields})
    if s.rounding not in (None, kept.rounding) or (s.detection and kept.curve):
        raise InputError(
            "[holidays] the saved fit has its own `rounding` and `detection`. Leave them out, or "
            "fit the sizes again."
        )
    return kept.model_copy(update={"detection": s.detection or kept.detection})


def _with_saved_keys(s: Holidays, earlier: Mapping[str, FitRecord]) -> Holidays:
    """A saved rate of holidays serves only where the study gives no other."""
    kept = {name: value for fit in earlier.values() for name, value in fit.details.stated.items()}
    keys = {"repaired": kept.get("repaired")}
    if not (s.survey_file or s.per_km):
        is_surveyed = rate.ANALYSIS in earlier
        keys["line_group"] = kept.get("line_group")
        keys["per_km"] = None if is_surveyed else tuple(kept.get("per_km") or ())
    unstated = {n: value for n, value in keys.items() if value and n not in s.model_fields_set}
    return s.model_copy(update=unstated)


def with_route(fitted: Inputs, s: Holidays) -> Inputs:
    """Add the pipeline to assess, and the rate of holidays to take for it."""
    earlier, measured, survey, group = (
        dict(fitted.saved),
        fitted.sizes,
        fitted.survey,
        rate.NEW_LINE,
    )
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
        group = spelling.as_in(surveyed, s.line_group or group)
        if group not in surveyed:
            raise InputError(
                f"[holidays] line_group: no group is '{group}'. {suggest(group, surveyed)}"
            )
    sections, more = route.read(s.pipeline) if s.pipeline else (fitted.sections, [])
    accounts = fitted.accounts[: len(fitted.accounts) - len(fitted.route_accounts)] + more
    return replace(
        fitted,
        section=s,
        accounts=accounts,
        route_accounts=more,
        saved=earlier,
        sections=sections,
        line_group=group,
    )


def audit(inputs: Inputs) -> dict[str, pd.DataFrame]:
    tables = {}
    if inputs.sizes:
        sample = inputs.sizes.sample()
        ends = {"smallest_cm2": sample.lower.min() * 1e4, "largest_cm2": sample.lower.max() * 1e4}
        tables["Holiday sizes"] = pd.DataFrame([{"holidays": sample.weight.sum(), **ends}])
    if inputs.survey is not None:
        tables["Holidays by group"] = inputs.survey
    return tables


def jobs(inputs: Inputs) -> list[Job]:
    s, found, family = inputs.section, [], FAMILIES[inputs.section.family]
    if s.given:
        found.append(Job.stated("holidays", partial(from_given, "holidays", family, s.given, "m²")))
    elif inputs.sizes and s.file is not None:
        priors = {name: prior for name, prior in s.priors.items() if name in family.names}
        sample = inputs.sizes.sample(s.rounding, s.detection_limit)
        found.append(sizes.job(sample, priors, inputs.sizes, s.curve, family))
    if inputs.survey is not None:
        found.append(rate.job(inputs.survey, s.priors, inputs.survey_rows))
    return saved.in_place_of(found, inputs.saved, _ANALYSES)


def of_fits(inputs: Inputs, fits: Mapping[str, FitRecord], options: Options) -> Outcome:
    s, size_fit = inputs.section, fits.get("holidays")
    outcome = Outcome(
        name="holidays",
        subject="holidays",
        fits=list(fits.values()),
        accounts=inputs.accounts,
        inputs=list(paths_in(s)),
    )
    outcome.chapter = partial(_chapter, fits, None, inputs.line_group, s.repaired)
    fitted = [*FAMILIES[s.family].names] * (s.file is not None and not s.given)
    fitted += [*rate.PRIORS] * (inputs.survey is not None)
    unused = saved.unused_priors("holidays", [n for n in s.priors if n not in fitted])
    unused += saved.unused_keys("holidays", s)
    outcome.checks += unused
    found = {"holidays": unused} if s.given else {}
    if s.file is not None:
        found["holidays"] = checks.of_account("holidays", inputs.accounts[0]) + unused
    if inputs.survey_rows:
        account = inputs.survey_rows.table.account()
        found[rate.ANALYSIS] = checks.of_account("holidays", account) + unused
    outcome.keep_doubts(found)
    if size_fit and size_fit.method != "given" and not inputs.sizes:
        advice = "other families and readings of them are not tried. Give the sizes beside `fit`"
        outcome.checks.append(saved.earlier_file("holidays", "the sizes as measured", advice))
    if size_fit and inputs.sizes:
        detection_m2 = _detection_m2(inputs, size_fit)
        misses_some = detection_m2 or inputs.measuring.curve
        if options.check and not misses_some and inputs.sizes.measured.exact.all():
            outcome.checks += sizes.classical_tests(size_fit, inputs.sizes)
        histogram = sizes.histogram(size_fit, inputs.sizes, detection_m2, options.interval)
        outcome.tables["holiday_histogram"] = histogram
    return outcome


def _detection_m2(inputs: Inputs, fit: FitRecord) -> float:
    if inputs.sizes:
        return float(inputs.sizes.area_m2(inputs.measuring.detection_limit or 0.0))
    return max(float(fit.details.sample.entry.max()), 0.0) if len(fit.details.sample) else 0.0


def assess(
    inputs: Inputs, fits: Mapping[str, FitRecord], options: Options
) -> tuple[Outcome, Callable[[], xr.Dataset]]:
    s, size_fit, line = inputs.section, fits["holidays"], inputs.section.pipeline
    if line is None:
        raise InputError("[holidays] needs a `pipeline` to assess.")
    if s.per_km:
        count = 1 if s.per_km[0] == s.per_km[1] else options.draws
        per_km, fits = (
            draw_amount(s.per_km, options.rng("holidays per km"), count),
            {"holidays": size_fit},
        )
    else:
        per_km = fits[rate.ANALYSIS].values(inputs.line_group)["n_h"]
    drawn, detection_m2 = size_fit.values("all"), _detection_m2(inputs, size_fit)
    if size_fit.method == "given" and (curve := inputs.measuring.curve) and inputs.sizes:
        drawn[sizes.HALF], drawn[sizes.NINETY] = sizes.curves(inputs.sizes, curve).T
    if s.repaired and not (detection_m2 or sizes.HALF in drawn):
        raise InputError(f"[holidays] {_NOTHING_MISSED}, and the saved fit had neither.")
    model = risk.Risk.of(
        line, drawn, per_km, detection_m2, s.repaired, options, family_of(size_fit)
    )
    outcome = Outcome(name="corrosion_risk", subject="holidays", accounts=inputs.accounts)
    outcome.chapter = partial(_chapter, fits, line, inputs.line_group, s.repaired)
    _along_route(inputs, model, size_fit, outcome, options)
    return outcome, partial(risk.labelled_draws, model, inputs.sections)


def _chapter(
    fits: Mapping[str, FitRecord],
    line: Pipeline | None,
    group: str,
    repaired: bool,
    together: Together,
) -> Chapter:
    size_fit, rate_fit = map(fits.get, _ANALYSES)
    return report.chapter(size_fit, rate_fit, together.tables, line, group, repaired)


def _along_route(
    inputs: Inputs,
    model: risk.Risk,
    fit: FitRecord,
    outcome: Outcome,
    options: Options,
) -> None:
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
    own, s = None, inputs.measuring
    if inputs.sizes and fit.method != "given":
        curve = sizes.central_curve(inputs.sizes, s.curve) if s.curve else None
        own = holiday_readings.Reading(
            inputs.sizes, s.rounding, s.detection_limit, curve, options, model.family
        )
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
