"""Run a study: read every input first, so that bad input costs no fitting, then each analysis."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from pipefit import study_file as studies
from pipefit.analyses import plan
from pipefit.analyses.outcome import Outcome
from pipefit.analyses.reuse import Fits
from pipefit.fitting import executor
from pipefit.fitting.results import checks
from pipefit.forecasts import weighing
from pipefit.study import review
from pipefit.study_file import StudyLike
from pipefit.toolkit import outputs
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.results import Results

_FROM_FITS = (
    "comparison",
    "both_methods",
    "fitted",
    "backtest",
    "least_squares",
    "history",
    "ageing",
)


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
        progress: Called as `progress(step, done, total)` while work goes on.
        refit: Fit again even so.
        **keys: Add to the study, or stand for it. A section's keys join the file's own.

    Returns:
        The `Results`: tables, fits, verdicts and the report.

    Raises:
        InputError: If the study or one of its files is unusable.

    Examples:
        >>> counts = pd.DataFrame({"year": range(2012, 2018), "breaks": [9, 12, 8, 15, 13, 18]})
        >>> results = run(breaks={"file": counts, "horizon": 3}, method="ml")
        >>> results["forecast"].year.tolist()
        [2018, 2019, 2020]
    """
    parsed, files = studies.load(study, keys)
    if out is not None:
        outputs.check_destination(Path(out), outputs.possible(parsed.parts, parsed.has_map), files)
    report = progress or (lambda *_: None)
    report("Reading", 0, 1)
    inputs = parsed.read()
    previous = review.read(parsed.previous) if parsed.previous else None
    report("Reading", 1, 1)

    outcomes: list[Outcome] = []
    found: list[checks.Check] = []
    # The matrices are small, and BLAS threads cost more to wake than they save.
    with executor.connect(scheduler) as workers, threadpool_limits(1, "blas"):
        options = parsed.options(executor=workers, progress=progress)
        jobs = [job for n, own in parsed.analyses.items() for job in own.jobs(parsed, inputs[n])]
        made = Fits(jobs, options, None if out is None or refit else Path(out) / "fit.nc")
        for name, analysis in parsed.analyses.items():
            outcomes.append(outcome := analysis.run(parsed, inputs[name], made, options))
            own = [check for fit in outcome.fits for check in checks.from_table(fit.checks)]
            kept_in_fit = {check.message for check in own}
            for account in inputs[name].accounts:
                doubts = checks.of_account(outcome.chapters[0].analyses[0], account)
                found += [doubt for doubt in doubts if doubt.message not in kept_in_fit]
            found += own + outcome.checks
        if planned := inputs.pop("plan", None):  # It rests on all the others, and leads the report.
            outcomes.insert(0, plan.run(parsed, inputs["breaks"], planned, outcomes, options))
            found += outcomes[0].checks

    fits = {fit.analysis: Fit.of(fit) for outcome in outcomes for fit in outcome.fits}
    accounts = [account for name in parsed.analyses for account in inputs[name].accounts]
    tables = {
        "parameters": _stacked(
            [fit.parameters for fit in fits.values()],
            "analysis group parameter estimate lower upper unit",
        ),
        **{name: table for outcome in outcomes for name, table in outcome.tables.items()},
        "set_aside": _stacked(
            [account.set_aside for account in accounts], "file row reason counted_as"
        ),
    }
    kept = {name: {"priors": fit.priors, **fit.data} for name, fit in fits.items()}
    for name in ("priors", *_FROM_FITS):
        parts = [own[name].assign(analysis=a) for a, own in kept.items() if len(own.get(name, ()))]
        if parts:
            tables[name] = _stacked(parts, "analysis")
    if previous:
        outcomes.insert(1, review.run(previous, tables, fits.get("breaks")))
        tables |= outcomes[1].tables
        found += outcomes[1].checks
    tables["checks"] = weighing.weighed(checks.table(found), tables, fits)
    results = Results(
        parsed.title,
        parsed.interval,
        fits,
        tables,
        accounts,
        [chapter for outcome in outcomes for chapter in outcome.chapters],
        {name: write for outcome in outcomes[::-1] for name, write in outcome.files.items()},
        files,
        tuple(made.reused),
        parsed.costs.currency if parsed.costs else "$",
        parsed.full_report,
    )
    if out is not None:
        report("Writing the report", 0, 1)
        results.save(out)
        report("Writing the report", 1, 1)
    return results


def _stacked(frames: list[pd.DataFrame], first_columns: str) -> pd.DataFrame:
    table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    return table.reindex(columns=list(dict.fromkeys([*first_columns.split(), *table.columns])))
