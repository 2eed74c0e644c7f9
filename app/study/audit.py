"""Audit a study's data without fitting anything."""

from typing import Any

import pandas as pd

from pipefit import study_file as studies
from pipefit.datasets.errors import for_a_study
from pipefit.datasets.settings import FileKeys
from pipefit.fitting.process import own_warning_filters
from pipefit.fitting.results import checks
from pipefit.study import understood
from pipefit.study_file import Study, StudyInputs, StudyLike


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
    files, reasons, notes, warnings, predicted = [], [], [], [], []
    summaries: dict[str, pd.DataFrame] = {}
    read = parsed.read()
    warnings += _unused_keys(parsed)
    for name, subject in read.subjects.items():
        summaries |= subject.summaries
        for job in subject.jobs:
            predicted += [job.from_priors(parsed.options())] if job.from_priors else []
        for a in subject.accounts:
            files.append((a.file, a.rows_read, a.rows_used, len(a.set_aside)))
            for reason, rows in a.set_aside.groupby("reason", sort=False).row:
                share = f"{len(rows) / a.rows_read:.1%}"
                reasons.append((a.file, len(rows), share, rows.iloc[0], reason))
            notes += [(a.file, note) for note in a.notes]
            warnings += [found.message for found in checks.of_account(name, a)]
        if name == "breaks" and read.breaks:
            warnings += [c.message for c in read.breaks.checks if c.verdict != "pass"]
    if predicted:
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


def _unused_keys(study: Study) -> list[str]:
    return [
        f"[{name}] {warning}"
        for name, section in study
        if isinstance(section, FileKeys)
        for warning in section.unused_keys
    ]


def _advice(analysis: str, read: StudyInputs) -> str:
    setup = read.breaks.setup if analysis == "breaks" and read.breaks else None
    if setup is None or setup.records.per_km:
        return "Check the units, and then the priors."
    return (
        "With no length of pipe, the priors are for a whole system's breaks. Give `length_km` in "
        "[breaks], or a range for `rate` in `priors`."
    )
