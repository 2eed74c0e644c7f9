"""What `Fit.update` changed, as the new fit shows it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from pipefit.fitting.results.changes import COLUMNS
from pipefit.fitting.results.fit import FitRecord
from pipefit.reports import changes as report
from pipefit.toolkit.answer import Answer

if TYPE_CHECKING:
    from pipefit.toolkit.fit import Fit

UPDATE, DEFERRED = "update", "checks_deferred"
"""The checks in which an update says what it did."""


def table(records: Iterable[FitRecord]) -> pd.DataFrame:
    made = [each.details.changes for each in records if len(each.details.changes)]
    return pd.concat(made, ignore_index=True) if made else pd.DataFrame(columns=COLUMNS)


def as_lines(fit: Fit) -> list[str]:
    return ["", *report.as_lines(fit.changes, _notes(fit))] if len(fit.changes) else []


def answers(fit: Fit) -> list[Answer]:
    """What an update adds to a report, if one made this fit."""
    if (changed := table(fit._to_save)).empty:
        return []
    name = f"update of {fit._overview._subject}"
    answer = Answer(
        table=changed,
        fit=fit,
        _name=name,
        _subject=name,
        _tables={"parameter_changes": changed},
        _chapter=partial(report.chapter, changed, _notes(fit)),
    )
    return [answer]


def _notes(fit: Fit) -> list[str]:
    """Any warnings are shown with the fit's others."""
    passed = fit.checks[fit.checks.verdict == "pass"]
    return list(passed.message[passed.check.isin([UPDATE, DEFERRED])])
