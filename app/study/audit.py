"""Audit a study's data without fitting anything."""

from typing import Any

import pandas as pd

from pipefit import study_file as studies
from pipefit.datasets.errors import for_a_study
from pipefit.fitting.breaks import predictive
from pipefit.fitting.process import own_warning_filters
from pipefit.fitting.results import checks
from pipefit.study import inputs, understood
from pipefit.study.inputs import StudyInputs
from pipefit.study_file import Study, StudyLike


@own_warning_filters
@for_a_study()
def check(study: StudyLike = None, **keys: Any) -> dict[str, pd.DataFrame]:
    """Audit a study's data and priors without fitting anything.

    Args:
        study: A study file's path, or the same as a dict.
        **keys: As for `run`.

    Returns:
        Tables by title: what was understood, in sentences; each file's rows, what would be set
        aside, summaries, what the priors alone predict, notes and warnings.

    Examples:
        >>> counts = pd.DataFrame({"year": range(2012, 2018), "breaks": [9, 12, 8, 15, 13, 18]})
        >>> check(breaks=counts)["What the priors alone predict"].observed.tolist()
        [12.5]
    """
    parsed, _ = studies.load(study, keys)
    read = inputs.read(parsed)
    files, reasons, notes, summaries = [], [], [], understood.tables(read)
    warnings = [
        f"[{name}] {warning}"
        for name in studies.ANALYSES
        if (section := getattr(parsed, name))
        for warning in section.unused_keys
    ]
    for a in read.accounts:
        files.append((a.file, a.rows_read, a.rows_used, len(a.set_aside)))
        for reason, rows in a.set_aside.groupby("reason", sort=False).row:
            share = f"{len(rows) / a.rows_read:.1%}"
            reasons.append((a.file, len(rows), share, rows.iloc[0], reason))
        notes += [(a.file, note) for note in a.notes]
        warnings += [found.message for found in checks.of_account(a.section, a)]
    if read.breaks:
        warnings += [found.message for found in read.breaks.checks if found.verdict != "pass"]
    if predicted := _prior_predictions(read, parsed):
        summaries["What the priors alone predict"] = table = pd.concat(predicted, ignore_index=True)
        warnings += [
            f"{row.analysis}: the records lie outside the {parsed.interval:.0%} range that the "
            f"priors alone predict. {_advice(row.analysis, read)}"
            for row in table[~table.observed.between(table.lower, table.upper)].itertuples()
        ]
    return {
        "What was understood": pd.DataFrame(
            {"sentence": understood.sentences(read, len(warnings))}
        ),
        "Files": pd.DataFrame(files, columns=["file", "rows", "used", "set_aside"]),
        "Set aside": pd.DataFrame(
            reasons, columns=["file", "rows", "share", "first_row", "reason"]
        ),
        **summaries,
        "Notes": pd.DataFrame(notes, columns=["file", "note"]),
        "Warnings": pd.DataFrame({"warning": warnings}),
    }


def _prior_predictions(read: StudyInputs, study: Study) -> list[pd.DataFrame]:
    """One table for each model that a run would fit."""
    network, options, tables = read.breaks, study.options(), []
    if network and network.is_to_be_fitted:
        tables.append(predictive.prior_predictive(network.to_fit, options))
    return tables + [job.from_priors(options) for job, _ in read.jobs()]


def _advice(analysis: str, read: StudyInputs) -> str:
    setup = read.breaks.setup if analysis == "breaks" and read.breaks else None
    if setup is None or setup.records.per_km:
        return "Check the units, and then the priors."
    return (
        "With no length of pipe, the priors are for a whole system's breaks. Give `length_km` in "
        "[breaks], or a range for `rate` in `priors`."
    )
