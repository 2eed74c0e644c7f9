"""Run a study: read every input first, so that bad input costs no fitting, then each analysis."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from pipefit import study_file, waiting
from pipefit.analyses import degradation, durability, holidays
from pipefit.analyses.network import inputs as network
from pipefit.analyses.reuse import Fitter
from pipefit.datasets.arguments import flag
from pipefit.datasets.errors import InputError, for_a_study
from pipefit.datasets.settings import stated_keys
from pipefit.fitting import executor
from pipefit.fitting.process import one_blas_thread, own_warning_filters
from pipefit.study import review
from pipefit.study_file import Study, StudyInputs, StudyLike
from pipefit.toolkit import BreakFit, DegradationFit, DurabilityFit, HolidayFit, outputs
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.reporting import report
from pipefit.toolkit.results import Results

_OF_EVERY_ORDER = ("consequence", "half_life_years", "shortest_job_m")
_OF_THE_LIST = ("yearly_budget", "yearly_length_km", "programme_years")


@for_a_study()
def run(
    study: StudyLike = None,
    out: str | Path | None = None,
    *,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
    refit: bool = False,
    **keys: Any,
) -> Results:
    """Run every analysis that a study asks for.

    Args:
        study: A study file's path, or the same as a dict. Wherever a study names a file, a
            DataFrame will do.
        out: A folder for the results. A fit that is already there is reused if its records, model
            and method are the same, as when only prices have changed.
        scheduler: The address of a Dask cluster to work on.
        progress: Called as `progress(step, done, total)` while work goes on. By default bars
            are drawn in a terminal or a notebook.
        refit: Fit again even so.
        **keys: Add to the study, or stand for it. A section's keys join the file's own.

    Returns:
        The `Results`: tables, fits, verdicts and the report.

    Raises:
        InputError: If the study or one of its files is unusable.

    Examples:
        >>> import pandas as pd
        >>> counts = pd.DataFrame({"year": range(2012, 2018), "breaks": [9, 12, 8, 15, 13, 18]})
        >>> results = run(breaks={"file": counts, "horizon": 3}, method="ml")
        >>> results["forecast"].year.tolist()
        [2018, 2019, 2020]
    """
    parsed, files = study_file.load(study, keys)
    refit = flag("refit", refit)
    if not isinstance(out, str | PathLike | None):
        raise InputError(f"`out` is the path of a folder, not {out!r}.")
    if out is not None:
        outputs.check_destination(Path(out), outputs.possible(parsed.parts, parsed.has_map), files)
    hooks = waiting.hooks() | ({"progress": progress} if progress else {})
    with waiting.shown(), one_blas_thread(), own_warning_filters:
        for _ in (options := parsed.options(**hooks)).track("Reading", [None]):
            inputs = parsed.read()
            previous = review.read(parsed.previous) if parsed.previous else None
        with executor.connect(scheduler) as workers:
            earlier = None if out is None or refit else Path(out) / "fit.nc"
            fitter = Fitter(replace(options, executor=workers), earlier)
            made = _steps(parsed, inputs, fitter)
            results = report(*made, title=parsed.title, full=parsed.full_report)
        fitter.finish()
        read = [path.absolute() for path in files]
        results = replace(results, reused=tuple(fitter.reused), _inputs=read, _memory=fitter.memory)
        if previous:
            results = review.added_to(results, previous)
        for folder in options.track("Writing the report", [out]) if out is not None else ():
            results.save(folder, csv_for_excel=parsed.csv_for_excel)
    return results


def _steps(study: Study, inputs: StudyInputs, fitter: Fitter) -> list[Fit | Answer]:
    """Each `_made` is a `fit_*` function's last step, on records that are already read."""
    costs: Any = stated_keys(study.costs) if study.costs else None
    made: list[Fit | Answer] = []
    breaks = None
    if inputs.breaks:
        breaks = BreakFit._made(network.jobs(inputs.breaks), inputs.breaks, fitter)
        made.append(breaks.forecast())
        if costs:
            made.append(breaks.life_cycle_cost(**costs))
        if inputs.breaks.section.rank_pipes:
            order = stated_keys(study.ranking, *_OF_EVERY_ORDER, *_OF_THE_LIST)
            made.append(breaks.rank_pipes(costs=costs, unknown=study.unknown_consequences, **order))
    if inputs.cores:
        cores = DegradationFit._made(degradation.jobs(inputs.cores), inputs.cores, fitter)
        made.append(_of_cement(cores, inputs.cores.section, costs, breaks))
    if inputs.surveys:
        coating = HolidayFit._made(holidays.jobs(inputs.surveys), inputs.surveys, fitter)
        line: Any = inputs.surveys.section.pipeline
        made.append(coating.corrosion_risk(line) if line else coating)
    if inputs.cast_iron:
        iron = DurabilityFit._made(durability.jobs(inputs.cast_iron), inputs.cast_iron, fitter)
        section = inputs.cast_iron.section
        asked = stated_keys(
            section, "years_ahead", "scatter", "refer_up_to_rank", "vocabulary_file"
        )
        made.append(iron if section.file is None else iron.assess(section.source, **asked))
    if breaks and study.plan:
        assessments = [each for each in made if isinstance(each, Answer)]
        keys = stated_keys(study.plan) | stated_keys(study.ranking, *_OF_EVERY_ORDER)
        made.append(
            breaks.plan(costs, assessments=assessments, **keys, **stated_keys(study, "risk"))
        )
    return made


def _of_cement(
    fit: DegradationFit, section: degradation.Degradation, costs: Any, breaks: BreakFit | None
) -> Fit | Answer:
    asked = stated_keys(
        section, "horizon", "lifetime_method", "year", "segment_m", "acceptable_rate", "material"
    )
    asked |= {"costs": costs, "breaks": breaks, "pipe": section.pipe}
    if section.pipes_file:
        return fit.failure_probability(section.pipes_file.source, section.next_years, **asked)
    return fit.lifetimes(next_years=section.next_years, **asked) if section.pipe.physical else fit
