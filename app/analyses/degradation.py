"""Asbestos cement: from cores or stated rates to lifetimes and a priority list."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Annotated, Literal, Self

import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from pipefit.analyses import core_families, core_readings, saved
from pipefit.analyses.network.inputs import Inputs as NetworkInputs
from pipefit.analyses.outcome import Outcome, Together
from pipefit.datasets import degradation as records
from pipefit.datasets import limits
from pipefit.datasets.cores import Cores, CoreSource
from pipefit.datasets.cores import read as read_cores
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake.account import Account
from pipefit.datasets.settings import FileKeys, Positive, PositiveAmount, Settings, Year, paths_in
from pipefit.fitting.censored import diagnose, plotting
from pipefit.fitting.censored.design import Task
from pipefit.fitting.censored.estimate import from_given
from pipefit.fitting.degradation import FAMILIES, erosion_task, strength_job, with_stated_erosion
from pipefit.fitting.inference.priors import central
from pipefit.fitting.inference.stated_priors import StatedPrior
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import FitRecord
from pipefit.fitting.storage import migrations
from pipefit.forecasts import degradation
from pipefit.forecasts.cement_failures import Comparison, Log
from pipefit.forecasts.costs import Costs
from pipefit.models.degradation import Pipe
from pipefit.models.distributions import WEIBULL, Family
from pipefit.reports import degradation as report
from pipefit.reports.content import Chapter, Tables

_ANALYSES = ("degradation", "erosion")
_OF_ANSWERS = {
    *("original_strength_mpa", "group_by", "pipe"),
    *("year", "segment_m", "acceptable_rate", "material"),
}
"""The keys that an answer takes from its fit, unless it is told otherwise."""
_NO_PIPE = "[degradation.pipe] needs diameter_mm and wall_mm; or give `pipes_file`"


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


RateFamily = Literal["weibull", "lognormal", "loglogistic"]


class Erosion(Settings):
    family: RateFamily = "weibull"
    given: dict[str, float] = {}
    priors: dict[str, StatedPrior] = {}


class Degradation(CoreSource):
    original_strength_mpa: PositiveAmount
    family: RateFamily = "weibull"
    given: dict[str, float] = {}
    fit: saved.SavedFits = []
    priors: dict[str, StatedPrior] = {}
    pool: bool = True
    erosion: Erosion = Erosion()
    pipe: OnePipe = OnePipe()
    pipes_file: FileKeys | None = None
    lifetime_method: Literal["exact", "monte_carlo"] = "exact"
    horizon: Annotated[int, Field(ge=10, le=limits.LIFETIME_YEARS)] = 500
    year: Year | None = None
    next_years: Annotated[int, Field(ge=1, le=limits.FORECAST_YEARS)] = 10
    segment_m: Positive | Literal["calibrate"] | None = None
    acceptable_rate: Positive | None = None
    material: str | None = None

    def _lacking(self) -> dict[str, list[str]]:
        lacking = super()._lacking()
        if self.file is None:  # A saved fit's groups still sort a list of pipes.
            grouping = ["group_by"] if self.given else []
            lacking["table of cores"] = [*grouping, "covariates", "resolution_mpa"]
        return lacking

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.file is not None or bool(self.fit)) == bool(self.given):
            raise ValueError("give either a `file` of cores, a saved `fit` or `given` values")
        if not 5 <= self.original_strength_mpa[0] <= self.original_strength_mpa[1] <= 100:
            raise ValueError("original_strength_mpa is implausible (5 to 100); it is in MPa")
        if self.given.get("scale", 0) > 20:
            raise ValueError("given.scale is implausible; it is in MPa a year")
        if max(self.given.get("mu", 0), self.erosion.given.get("mu", 0)) > 3:
            raise ValueError("given.mu is implausible; it is the mean of ln of the yearly loss")
        if self.erosion.given.get("scale", 0) > 5:
            raise ValueError("erosion.given.scale is implausible; it is in mm a year")
        of_cores = {"sampled", "collection_years", "strength_error_mpa", "depth_error_mm"}
        if self.file is None and (unused := sorted(of_cores & self.model_fields_set)):
            raise ValueError(f"{listing(unused)} describe a `file` of cores, and there is none")
        if self.acceptable_rate and not (self.pipes_file or self.pipe.age is not None):
            raise ValueError("acceptable_rate needs pipes to judge: a `pipes_file`, or `pipe.age`")
        stated = self.pipe.physical
        if stated and not self.pipes_file and not {"diameter_mm", "wall_mm"} <= set(stated):
            raise ValueError(_NO_PIPE)
        return self


class Sections(saved.Shared):
    degradation: Degradation | None = None


@dataclass(frozen=True)
class Inputs:
    section: Degradation
    accounts: list[Account]
    cores: Cores | None
    saved: dict[str, FitRecord]
    pipe: Pipe | None = None
    pipes: pd.DataFrame | None = None
    costs: Costs | None = None
    log: Log | None = None
    doubts: Sequence[Check] = ()
    """Of the pipes to assess."""

    def saved_with(self, fit: FitRecord) -> FitRecord:
        """The fit with the keys that its answers take. Those that an older file lacks stay out."""
        if fit.analysis != "degradation":
            return fit
        if self.cores:
            return fit.with_details(
                stated=self.section.model_dump(mode="json", include=_OF_ANSWERS)
            )
        keys = self.section.model_dump(mode="json", include=_OF_ANSWERS, exclude_unset=True)
        unstated = {"pipe": {}} if self.section.given else fit.details.stated
        return fit.with_details(stated=unstated | keys)

    @property
    def year(self) -> int:
        return self.section.year or date.today().year


def read(s: Degradation, interval: float) -> Inputs:
    """What the fits need."""
    supplied = () if s.file is None else _ANALYSES
    earlier, cores = saved.fits("degradation", s.fit, _ANALYSES, interval, supplied), None
    if s.file is not None:
        source = s.spelled_as(saved.groups_of(earlier))
        cores = read_cores(source, central(s.original_strength_mpa), s.pipe.physical)
    if s.fit and cores is None:
        if "degradation" not in earlier:
            raise InputError("[degradation] fit: it holds erosion alone. Add the cores' `file`.")
        _refuse_another_strength(earlier["degradation"], s.original_strength_mpa)
        saved.refuse_another_family("degradation", s, earlier["degradation"])
    return Inputs(s, [cores.account] if cores else [], cores, earlier)


def with_pipes(
    fitted: Inputs, s: Degradation, costs: Costs | None, network: NetworkInputs | None
) -> Inputs:
    """Add the pipes to assess, and the breaks on asbestos cement in the log of a `network`."""
    doubts = list[Check]()
    if s.fit and fitted.cores is None and s.pipes_file:
        s, doubts = _with_saved_keys(s, fitted.saved["degradation"])
    inputs, cores, original = (
        replace(fitted, section=s, costs=costs, doubts=doubts),
        fitted.cores,
        central(s.original_strength_mpa),
    )
    groups, covariates = sorted(cores.rows.group.unique()) if cores else ["all"], s.covariates
    if s.fit and cores is None:
        groups, covariates = (
            fitted.saved["degradation"].groups,
            list(fitted.saved["degradation"].baseline),
        )
        if s.pipes_file and groups != ["all"] and not s.group_by:
            raise InputError("[degradation] the saved fit has groups. Set `group_by` as it was.")
    pipe, pipes, accounts = None, None, [cores.account] if cores else []
    if s.pipes_file:
        source, group_by = s.pipes_file.spelled_as(groups), [] if s.given else s.group_by
        pipes, account = records.read_pipes(
            source, s.pipe.physical, group_by, groups, covariates, inputs.year, original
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
    elif s.given:
        raise InputError(f"{_NO_PIPE}.")
    if s.segment_m and pipes is not None and pipes.length_km.isna().any():
        raise InputError("[degradation] segment_m needs a length for every pipe. Add them.")
    if costs and network is None:
        costs.check_groups(groups)
        if pipes is None or pipes.length_km.isna().all():
            raise InputError("[costs] needs each pipe's age and length, in `pipe` or `pipes_file`.")
        if costs.from_year is not None:
            raise InputError("[costs] from_year is for [breaks]. Use [degradation] `year`.")
    described, setup = pipe or pipes is not None, network.setup if network else None
    log = Log.of(setup.pipes, setup.history, s.material) if setup and setup.pipes else None
    if (s.segment_m == "calibrate" or s.material) and not (log and described):
        raise InputError(
            '[degradation] segment_m = "calibrate" and `material` need a described `pipe`, and a '
            "break log whose [pipes] include asbestos cement with a diameter. Set `material` to "
            "its label if that is not AC."
        )
    return replace(
        inputs, accounts=accounts, pipe=pipe, pipes=pipes, log=log if described else None
    )


def _with_saved_keys(s: Degradation, fit: FitRecord) -> tuple[Degradation, list[Check]]:
    """A list of pipes is read as it would have been when the fit was made."""
    stated, kept = s.model_fields_set, fit.details.stated
    if "group_by" in kept and "group_by" not in stated:
        s = s.model_copy(update={"group_by": kept["group_by"]})
    if "pipe" in stated:
        return s, []
    if "pipe" in kept:
        return s.model_copy(update={"pipe": OnePipe(**kept["pipe"])}), []
    usual = listing(f"{name} = {value:g}" for name, value in Pipe._field_defaults.items())
    default = f"what the list of pipes does not give is as in the paper's Table 3: {usual}"
    return s, [saved.default_taken("degradation", "pipe", default)]


def _refuse_another_strength(fit: FitRecord, stated: tuple[float, float]) -> None:
    """The saved rates of loss were measured from the strength that was stated then."""
    low, high = fit.details.original_strength or stated
    if (low, high) != stated:
        then = f"{low:g}" if low == high else f"[{low:g}, {high:g}]"
        raise InputError(
            f"[degradation] the saved fit rests on `original_strength_mpa = {then}`. Set that, or "
            "fit the cores again."
        )


def audit(inputs: Inputs) -> dict[str, pd.DataFrame]:
    if inputs.cores is None:
        return {}
    by_group = inputs.cores.rows.groupby("group")
    measures = [
        name for name in ("age", "strength", "rate", "wall_loss") if name in inputs.cores.rows
    ]
    medians = by_group[measures].median().assign(cores=by_group.size())
    return {"Cores by group (medians)": medians.reset_index()}


def _erosion(s: Degradation, cores: Cores | None) -> Task | None:
    if cores is None:
        return None
    original, family = central(s.original_strength_mpa), FAMILIES[s.erosion.family]
    return erosion_task(cores, original, s.erosion.priors, s.pool, family)


def _describes(family: Family, given: Mapping[str, float]) -> bool:
    positive = [value for name, value in given.items() if name != "mu"]
    return set(given) == set(family.names) and min(positive) > 0


def jobs(inputs: Inputs) -> list[Job]:
    s, cores, found = inputs.section, inputs.cores, []
    of_strength, of_wall = FAMILIES[s.family], FAMILIES[s.erosion.family]
    if s.given:
        found.append(
            Job.stated(
                "degradation", partial(from_given, "degradation", of_strength, s.given, "MPa/year")
            )
        )
    elif cores:
        if _describes(of_wall, s.erosion.given):
            original = central(s.original_strength_mpa)
            cores = with_stated_erosion(cores, original, of_wall, s.erosion.given)
        found.append(strength_job(cores, s.original_strength_mpa, s.priors, s.pool, of_strength))
    if s.erosion.given:
        found.append(
            Job.stated(
                "erosion", partial(from_given, "erosion", of_wall, s.erosion.given, "mm/year")
            )
        )
    elif task := _erosion(s, cores):
        found.append(diagnose.job(task))
    earlier = {
        n: fit for n, fit in inputs.saved.items() if not (n == "erosion" and s.erosion.given)
    }
    return saved.in_place_of(found, earlier, _ANALYSES)


def of_fits(inputs: Inputs | None, fits: Mapping[str, FitRecord], options: Options) -> Outcome:
    """A loaded fit has no `inputs`."""
    facts = report.Facts(None, 0, 0, 0, False, None, None)
    outcome = Outcome(name="degradation", subject="degradation", fits=list(fits.values()))
    outcome.chapter = partial(_chapter, fits, facts, {})
    lines = [
        plotting.weibull_line(fit.details.probability_plot).assign(analysis=fit.analysis)
        for fit in outcome.fits
        if len(fit.details.probability_plot) and not fit.details.selected
        if fit.details.family == WEIBULL.name
    ]
    if lines:
        outcome.tables["weibull_plot"] = table = pd.concat(lines, ignore_index=True)
        outcome.checks += [plotting.line_check(row) for _, row in table.iterrows()]
    found = {} if inputs is None else _of_inputs(inputs, outcome, options)
    for fit in (fit for fit in outcome.fits if fit.analysis == "degradation"):
        if len(fit.details.core_readings):
            outcome.tables["core_readings"] = fit.details.core_readings
        if not (found or fit.method == "given" or migrations.keeps_input_checks(fit)):
            lacking = "what was doubted of its cores' file and sampling"
            advice = "those doubts are not shown. Give the cores beside `fit`"
            outcome.checks.append(saved.earlier_file("degradation", lacking, advice))
    outcome.keep_doubts(found)
    return outcome


def _of_inputs(inputs: Inputs, outcome: Outcome, options: Options) -> dict[str, list[Check]]:
    """Add their part to the outcome, and return the doubts that a fit of them must keep."""
    s, cores = inputs.section, inputs.cores
    found = saved.unused_keys("degradation", s)
    outcome.accounts, outcome.inputs = inputs.accounts, list(paths_in(s))
    if cores is None:
        found += saved.unused_priors("degradation", list(s.priors))
    if s.erosion.given or not _erosion(s, cores):
        found += saved.unused_priors("erosion", list(s.erosion.priors))
    if cores is None:
        outcome.checks += found
        return {"degradation": found} if s.given else {}
    table = pd.DataFrame()
    if not cores.stated and "age" in cores.rows:
        original = central(s.original_strength_mpa)
        described = _with_listed_pipe(cores, inputs.pipes)
        table, of_sampling = core_readings.readings(
            described, original, FAMILIES[s.family], options
        )
        found += of_sampling
    outcome.checks += found
    outcome.fits = [
        fit.with_details(core_readings=table) if fit.analysis == "degradation" else fit
        for fit in outcome.fits
    ]
    return {"degradation": checks.of_account("degradation", cores.account) + found}


def assess(
    inputs: Inputs, fits: Mapping[str, FitRecord], options: Options
) -> tuple[Outcome, xr.Dataset]:
    """The draws are of the listed pipes' chances if there is a list, and else of the lifetimes."""
    s, strength, erosion, draws = (
        inputs.section,
        fits["degradation"],
        fits.get("erosion"),
        xr.Dataset(),
    )
    name = "failure_probability" if s.pipes_file else "lifetimes"
    outcome = Outcome(
        name=name,
        subject="degradation",
        accounts=inputs.accounts,
        checks=list(inputs.doubts),
        currency=inputs.costs.currency if inputs.costs else None,
    )
    simulate = s.lifetime_method == "monte_carlo"
    model = degradation.Lifetimes(strength, erosion, s.original_strength_mpa, simulate, options)
    if lacking := [group for group in strength.groups if not model.assessable(group)]:
        message = f"There is no erosion rate for {listing(lacking)}, so no lifetime either."
        if len(lacking) == len(strength.groups):
            raise InputError(f"{message} Measure it there, or state `erosion.given`.")
        outcome.checks.append(Check("degradation", "all", "erosion", "warn", message))
    segment_m = _against_log(s, inputs, model, outcome)
    if inputs.pipes is not None:
        tables, found, draws = degradation.priorities(
            model,
            inputs.pipes,
            inputs.year,
            s.next_years,
            s.horizon,
            inputs.costs,
            segment_m,
            s.acceptable_rate,
        )
        outcome.tables |= tables
        outcome.checks += [c for c in found if not (inputs.pipe and c.check == "prior_sensitivity")]
    if inputs.pipe:
        tables, found, draws = degradation.of_one_pipe(model, inputs.pipe, s.horizon)
        outcome.tables |= tables
        outcome.checks += found
    if options.check:
        tables, found = core_families.sensitivity(model, _typical_pipes(inputs, model), s.horizon)
        outcome.tables |= tables
        outcome.checks += found
    facts = report.Facts(
        inputs.pipe, inputs.year, s.next_years, s.horizon, simulate, segment_m, s.acceptable_rate
    )
    outcome.chapter = partial(_chapter, fits, facts, outcome.tables)
    return outcome, draws


def _typical_pipes(inputs: Inputs, model: degradation.Lifetimes) -> dict[str, Pipe]:
    """For each assessed group: the one described pipe, or its listed pipe of middling size."""
    groups = list(filter(model.assessable, model.strength.groups))
    if inputs.pipe or inputs.pipes is None:
        return dict.fromkeys(groups, inputs.pipe) if inputs.pipe else {}
    by_group = inputs.pipes.sort_values(list(Pipe._fields)).groupby("group")[list(Pipe._fields)]
    return {str(g): Pipe(*own.iloc[len(own) // 2]) for g, own in by_group if g in groups}


def _chapter(
    fits: Mapping[str, FitRecord], facts: report.Facts, own: Tables, together: Together
) -> Chapter:
    tables = {**together.outcomes["degradation"].tables, **own}
    return report.chapter(fits["degradation"], fits.get("erosion"), tables, facts)


def _with_listed_pipe(cores: Cores, pipes: pd.DataFrame | None) -> Cores:
    """Cores that do not describe their pipes are taken to be from the typical listed one."""
    if pipes is None:
        return cores
    typical = pipes.sort_values("diameter_mm").iloc[len(pipes) // 2][list(Pipe._fields)]
    return replace(cores, pipes=cores.pipes.fillna(typical.astype(float)))


def _against_log(
    s: Degradation, inputs: Inputs, model: degradation.Lifetimes, outcome: Outcome
) -> float | None:
    """Returns the length that fails as one unit."""
    segment_m = None if s.segment_m == "calibrate" else s.segment_m
    if inputs.log:
        known = pd.DataFrame([inputs.pipe]) if inputs.pipe else inputs.pipes
        comparison = Comparison(inputs.log, model, known)
        calibrated = s.segment_m == "calibrate"
        segment_m = comparison.segment_m() if calibrated else segment_m
        outcome.tables["cement_failures"], found = comparison.assess(segment_m, calibrated)
        outcome.checks += found
    return segment_m
