"""Run a study: read every input first, so that bad input costs no fitting, then each analysis."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from pipefit import study_file, waiting
from pipefit.datasets.arguments import flag
from pipefit.datasets.errors import InputError, for_a_study
from pipefit.datasets.settings import stated_keys
from pipefit.fitting import executor, memory
from pipefit.fitting.memory import Memory
from pipefit.fitting.process import one_blas_thread, own_warning_filters
from pipefit.study import calibration, inputs, review
from pipefit.study_file import Study, StudyLike
from pipefit.toolkit import context, outputs, reuse
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.breaks.fit_breaks import fit_breaks
from pipefit.toolkit.degradation.fit import fit_degradation
from pipefit.toolkit.durability.fit import fit_durability
from pipefit.toolkit.durability.reading import OF_LINKS
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.holidays.fit import fit_holidays
from pipefit.toolkit.reporting import report
from pipefit.toolkit.results import Results

_OF_EVERY_ORDER = ("consequence", "half_life_years", "shortest_job_m")
_OF_THE_LIST = ("yearly_budget", "yearly_length_km", "programme_years")
_OF_LIFETIMES = (
    *("pipe", "horizon", "lifetime_method", "year"),
    *("segment_m", "acceptable_rate", "material"),
)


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
    steps = replace(parsed.options(), progress=progress or waiting.report)
    with waiting.shown(), one_blas_thread(), own_warning_filters:
        with steps.step("Reading"):
            read = inputs.read(parsed)
            previous = review.read(parsed.previous) if parsed.previous else None
        last = None if out is None or refit else Path(out)
        with executor.connect(scheduler) as workers:
            shared = context.Run(
                executor=workers,
                progress=steps.report,
                compare=parsed.compare,
                earlier=reuse.earlier_fits(last / "fit.nc") if last else {},
                memory=Memory(last / memory.FILE if last else None),
            )
            with context.within(shared):
                made = _fits_and_answers(parsed, read)
                made += calibration.answers(parsed, made)
                results = report(*made, title=parsed.title, full=parsed.full_report)
        files = [path.absolute() for path in files]
        results = replace(
            results, reused=tuple(shared.reused), _inputs=files, _memory=shared.memory
        )
        if previous:
            results = review.added_to(results, previous)
        if out is not None:
            with steps.step("Writing the report"):
                results.save(out, csv_for_excel=parsed.csv_for_excel)
    return results


def _fits_and_answers(study: Study, read: Any) -> list[Fit | Answer]:
    """The study as calls of the toolkit, each `fit_*` on records that are already `read`."""
    estimator = stated_keys(study, "method", "interval", "seed", "both_methods")
    estimator["draws"] = study.options().draws
    costs: Any = stated_keys(study.costs) if study.costs else None
    made: list[Fit | Answer] = []
    breaks = None
    if study.breaks:
        breaks = fit_breaks(read.breaks, **estimator)
        made.append(breaks.forecast())
        if costs:
            made.append(breaks.life_cycle_cost(**costs))
        if study.breaks.rank_pipes:
            order = stated_keys(study.ranking, *_OF_EVERY_ORDER, *_OF_THE_LIST)
            made.append(breaks.rank_pipes(costs=costs, unknown=study.unknown_consequences, **order))
    if cement := study.degradation:
        strength = cement.original_strength_mpa
        cores = fit_degradation(read.cores, original_strength_mpa=strength, **estimator)
        asked = stated_keys(cement, *_OF_LIFETIMES)
        asked.update(costs=costs, breaks=breaks)
        if cement.pipes_file:
            pipes = cement.pipes_file.source
            made.append(cores.failure_probability(pipes, cement.next_years, **asked))
        elif cement.pipe.physical:
            made.append(cores.lifetimes(next_years=cement.next_years, **asked))
        else:
            made.append(cores)
    if study.holidays:
        coating = fit_holidays(read.coating, **estimator)
        line: Any = study.holidays.pipeline
        made.append(coating.corrosion_risk(line) if line else coating)
    if links := study.durability:
        iron, asked = fit_durability(pits=read.iron, **estimator), stated_keys(links, *OF_LINKS)
        made.append(iron if links.file is None else iron.assess(links.source, **asked))
    if breaks and study.plan:
        assessments = [each for each in made if isinstance(each, Answer)]
        keys = stated_keys(study.plan) | stated_keys(study.ranking, *_OF_EVERY_ORDER)
        keys |= stated_keys(study, "risk")
        made.append(breaks.plan(costs, assessments=assessments, **keys))
    return made
