"""Assemble chapters, checks and the account of rows into one self-contained page."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined

from pipefit.datasets.intake.table import Account
from pipefit.fitting.core import checks as checking
from pipefit.reports import figures, words
from pipefit.reports.content import MOST_ROWS, Chapter, Table

_MOST_DOUBTS = 8
_LABELS = {"pass": "Sound", "warn": "Caution", "fail": "Unreliable"}


@dataclass(frozen=True)
class Opening:
    """A chapter's answer with what makes it doubtful, for both the report and the terminal."""

    title: str
    verdict: str
    label: str
    headline: str
    answers: list[str]
    doubts: list[str]


def openings(chapters: Sequence[Chapter], checks: pd.DataFrame) -> list[Opening]:
    found = []
    for chapter in (chapter for chapter in chapters if chapter.analyses):
        own = checks[checks.analysis.isin(chapter.analyses)]
        several = own.analysis.nunique() > 1
        verdict, headline = "pass", "There was no fit to check."
        if len(own):
            _, verdict, headline = checking.verdicts(own.assign(analysis="")).iloc[0]
        raised = own[own.verdict != "pass"]
        # Failures first, then what concerns every group.
        raised = raised.iloc[np.lexsort([raised.group != "all", raised.verdict != "fail"])]
        doubts = []
        for (analysis, message), same in raised.groupby(["analysis", "message"], sort=False):
            groups = words.joined(same.group[same.group != "all"].unique())
            where = [analysis.replace("_", " ").capitalize()] * several + [groups] * bool(groups)
            doubts.append(": ".join([*where, message]))
        if (more := len(doubts) - _MOST_DOUBTS) > 1:
            doubts[_MOST_DOUBTS:] = [f"{more} more are in checks.csv."]
        found.append(
            Opening(chapter.title, verdict, _LABELS[verdict], headline, chapter.answers, doubts)
        )
    return found


def _check_table(checks: pd.DataFrame) -> Table:
    """Doubts first. Groups that pass a check in the same words share a row."""
    checks = checks[(checks.check != "prior_conflict") | (checks.verdict != "pass")]  # Shown above.
    rows = [
        (verdict, analysis.replace("_", " "), words.joined(same.group.unique(), 6), message)
        for (verdict, analysis, message), same in checks.groupby(
            ["verdict", "analysis", "message"], sort=False
        )
    ]
    rows.sort(key=lambda row: -checking.SEVERITY[row[0]])
    cells = pd.DataFrame(rows, columns=["Result", "Analysis", "Groups", "Finding"])
    cells = cells[["Result", "Finding", "Analysis", "Groups"]]
    return Table("Checks", cells, file="checks.csv")


def render(
    title: str,
    interval: float,
    chapters: Sequence[Chapter],
    checks: pd.DataFrame,
    accounts: Sequence[Account],
    notes: Sequence[str],
    brief: bool = False,
) -> str:
    """`brief` gives the opening alone, as a fragment for a notebook."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    folder = files("pipefit.reports") / "templates"
    template = folder / ("brief.html" if brief else "report.html")
    return environment.from_string(template.read_text("utf-8")).render(
        title=title,
        style=(folder / "report.css").read_text("utf-8"),
        interval=f"{interval:.0%}",
        version=version("pipefit"),
        openings=openings(chapters, checks),
        chapters=chapters,
        checks=_check_table(checks),
        accounts=accounts,
        notes=notes,
        most_rows=MOST_ROWS,
        image=figures.data_uri,
    )
