"""Asbestos cement: from cores or stated rates to lifetimes and a priority list."""

from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Annotated, Literal, Protocol, Self

import pandas as pd
from pydantic import Field, model_validator

from pipefit.analyses import saved
from pipefit.analyses.outcome import Outcome
from pipefit.datasets import degradation as records
from pipefit.datasets import limits
from pipefit.datasets.degradation import Cores
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake.table import Account
from pipefit.datasets.settings import Names, Positive, PositiveAmount, Settings, Source, Year
from pipefit.fitting.censored import diagnose, plotting
from pipefit.fitting.censored.design import Task
from pipefit.fitting.censored.estimate import from_given
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.fit import Fit
from pipefit.fitting.core.job import Job
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.priors import central
from pipefit.fitting.core.stating import StatedPrior
from pipefit.fitting.degradation import EROSION_PRIORS, STRENGTH_PRIORS, strength_job
from pipefit.forecasts import degradation
from pipefit.forecasts.costs import Costs
from pipefit.models.degradation import Pipe
from pipefit.models.distributions import WEIBULL
from pipefit.reports import degradation as report
from pipefit.reuse import Fits

_ANALYSES = ("degradation", "erosion")


class OnePipe(Settings):
    diameter_mm: float | None = None
    wall_mm: float | None = None
    pressure_mpa: float | None = None
    depth_m: float | None = None
    soil_kn_m3: float | None = None
    traffic_kpa: float | None = None
    pressure_concentration: float | None = None
    bedding_factor: float | None = None
    consolidation_years: float | None = None
    age: Annotated[int, Field(ge=0, le=200)] | None = None
    length_m: Positive | None = None

    @property
    def physical(self) -> dict[str, float]:
        return self.model_dump(include=set(Pipe._fields), exclude_none=True)


class Erosion(Settings):
    given: dict[str, float] = {}
    priors: dict[str, StatedPrior] = {}


class Degradation(Source):
    original_strength_mpa: PositiveAmount
    given: dict[str, float] = {}
    fit: saved.SavedFits = []
    group_by: Names = []
    covariates: Annotated[Names, Field(max_length=limits.COVARIATES)] = []
    priors: dict[str, StatedPrior] = {}
    pool: bool = True
    resolution_mpa: Positive | None = None
    erosion: Erosion = Erosion()
    pipe: OnePipe = OnePipe()
    pipes_file: Source | None = None
    lifetime_method: Literal["exact", "monte_carlo"] = "exact"
    horizon: Annotated[int, Field(ge=10, le=limits.LIFETIME_YEARS)] = 500
    year: Year | None = None
    next_years: Annotated[int, Field(ge=1, le=limits.FORECAST_YEARS)] = 10
    segment_m: Positive | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.file is not None or bool(self.fit)) == bool(self.given):
            raise ValueError("give either a `file` of cores, a saved `fit` or `given` values")
        if not 5 <= self.original_strength_mpa[0] <= self.original_strength_mpa[1] <= 100:
            raise ValueError("original_strength_mpa is implausible (5 to 100); it is in MPa")
        if self.given.get("scale", 0) > 20:
            raise ValueError("given.scale is implausible; it is in MPa a year")
        if self.erosion.given.get("scale", 0) > 5:
            raise ValueError("erosion.given.scale is implausible; it is in mm a year")
        stated = self.pipe.physical
        if (
            not self.pipes_file
            and (stated or self.given)
            and not {"diameter_mm", "wall_mm"} <= set(stated)
        ):
            raise ValueError(
                "[degradation.pipe] needs diameter_mm and wall_mm; or give `pipes_file`"
            )
        return self


class Sections(saved.Shared):
    degradation: Degradation | None = None


class _Study(Protocol):
    degradation: Degradation
    costs: Costs | None
    breaks: object
    interval: float


@dataclass(frozen=True)
class Inputs:
    accounts: list[Account]
    cores: Cores | None
    pipe: Pipe | None
    pipes: pd.DataFrame | None
    year: int
    saved: dict[str, Fit]


def read(study: _Study) -> Inputs:
    s = study.degradation
    original, year = central(s.original_strength_mpa), s.year or date.today().year
    cores, pipe, pipes, accounts = None, None, None, []
    if s.file is not None:
        cores = records.read_cores(
            s, s.group_by, s.covariates, original, s.resolution_mpa, s.pipe.wall_mm
        )
        accounts.append(cores.account)
    groups, covariates = sorted(cores.rows.group.unique()) if cores else ["all"], s.covariates
    earlier = saved.fits("degradation", s.fit, _ANALYSES, study.interval)
    if s.fit and cores is None:
        if "degradation" not in earlier:
            raise InputError("[degradation] fit: it holds erosion alone. Add the cores' `file`.")
        groups, covariates = earlier["degradation"].groups, list(earlier["degradation"].baseline)
        if s.pipes_file and groups != ["all"] and not s.group_by:
            raise InputError("[degradation] the saved fit has groups. Set `group_by` as it was.")
    if s.pipes_file:
        group_by = [] if s.given else s.group_by
        pipes, account = records.read_pipes(
            s.pipes_file, s.pipe.physical, group_by, groups, covariates, year, original
        )
        accounts.append(account)
    elif s.pipe.physical:
        pipe = Pipe(**s.pipe.physical)
        if flaw := records.flaw(pipe, original):
            raise InputError(f"[degradation.pipe]: {flaw}.")
        if s.pipe.age is not None:
            km = (s.pipe.length_m or float("nan")) / 1000
            pipes = pd.DataFrame(
                {"id": groups, "group": groups, "age": s.pipe.age, "length_km": km}
            )
            pipes = pipes.assign(**pipe._asdict())
    if s.segment_m and pipes is not None and pipes.length_km.isna().any():
        raise InputError("[degradation] segment_m needs a length for every pipe. Add them.")
    if study.costs and not study.breaks:
        study.costs.check_groups(groups)
        if pipes is None or pipes.length_km.isna().all():
            raise InputError("[costs] needs each pipe's age and length, in `pipe` or `pipes_file`.")
        if study.costs.from_year is not None:
            raise InputError("[costs] from_year is for [breaks]. Use [degradation] `year`.")
    return Inputs(accounts, cores, pipe, pipes, year, earlier)


def audit(inputs: Inputs) -> dict[str, pd.DataFrame]:
    if inputs.cores is None:
        return {}
    by_group = inputs.cores.rows.groupby("group")
    return {
        "Cores by group (medians)": by_group.median().assign(cores=by_group.size()).reset_index()
    }


def jobs(study: _Study, inputs: Inputs) -> list[Job]:
    s, cores, found = study.degradation, inputs.cores, []
    if s.given:
        found.append(
            Job.stated(
                "degradation", partial(from_given, "degradation", WEIBULL, s.given, "MPa/year")
            )
        )
    elif cores:
        sample = cores.strength_loss(central(s.original_strength_mpa))
        task = Task("degradation", sample, WEIBULL, "MPa/year", s.priors, STRENGTH_PRIORS, s.pool)
        found.append(strength_job(cores, s.original_strength_mpa, task))
    if s.erosion.given:
        found.append(
            Job.stated(
                "erosion", partial(from_given, "erosion", WEIBULL, s.erosion.given, "mm/year")
            )
        )
    elif cores and (eroded := cores.erosion()):
        task = Task("erosion", eroded, WEIBULL, "mm/year", s.erosion.priors, EROSION_PRIORS, s.pool)
        found.append(diagnose.job(task))
    earlier = {
        n: fit for n, fit in inputs.saved.items() if not (n == "erosion" and s.erosion.given)
    }
    return saved.in_place_of(found, earlier, _ANALYSES)


def run(study: _Study, inputs: Inputs, fits: Fits, options: Options) -> Outcome:
    s = study.degradation
    strength, erosion = fits.by_analysis["degradation"], fits.by_analysis.get("erosion")
    outcome = Outcome([strength, *([erosion] if erosion else [])])
    if inputs.cores is None:
        outcome.checks += saved.unused_priors("degradation", list(s.priors))
    if s.erosion.given or not (inputs.cores and inputs.cores.erosion()):
        outcome.checks += saved.unused_priors("erosion", list(s.erosion.priors))
    lines = [
        plotting.weibull_line(fit.data["probability_plot"]).assign(analysis=fit.analysis)
        for fit in outcome.fits
        if "probability_plot" in fit.data
    ]
    if lines:
        outcome.tables["weibull_plot"] = table = pd.concat(lines, ignore_index=True)
        outcome.checks += [plotting.line_check(row) for _, row in table.iterrows()]

    simulate = s.lifetime_method == "monte_carlo"
    model = degradation.Lifetimes(strength, erosion, s.original_strength_mpa, simulate, options)
    if lacking := [group for group in strength.groups if not model.assessable(group)]:
        message = f"There is no erosion rate for {listing(lacking)}, so no lifetime either."
        if len(lacking) == len(strength.groups):
            raise InputError(f"{message} Measure it there, or state `erosion.given`.")
        outcome.checks.append(Check("degradation", "all", "erosion", "warn", message))
    if inputs.pipes is not None:
        tables, found = degradation.priorities(
            model, inputs.pipes, inputs.year, s.next_years, s.horizon, study.costs, s.segment_m
        )
        outcome.tables |= tables
        outcome.checks += [c for c in found if not (inputs.pipe and c.check == "prior_sensitivity")]
    if inputs.pipe:
        tables, found = degradation.of_one_pipe(model, inputs.pipe, s.horizon)
        outcome.tables |= tables
        outcome.checks += found
    facts = report.Facts(inputs.pipe, inputs.year, s.next_years, s.horizon, simulate, s.segment_m)
    outcome.chapters.append(report.chapter(strength, erosion, outcome.tables, facts))
    return outcome
