"""Assemble chapters, checks and the account of rows into one self-contained page."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files

import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup, escape

from pipefit.datasets.intake.account import Account
from pipefit.fitting.results import checks as checking
from pipefit.reports import doubts, figures, interactive, words
from pipefit.reports.content import MOST_ROWS, Chapter, Table


@dataclass(frozen=True)
class Report:
    title: str
    interval: float
    chapters: Sequence[Chapter]
    checks: pd.DataFrame
    accounts: Sequence[Account] = ()
    notes: Sequence[str] = ()
    full: bool = False
    """Nothing is folded away, on screen or in print."""

    @property
    def openings(self) -> list[doubts.Opening]:
        return doubts.openings(self.chapters, self.checks)


def render(report: Report, brief: bool = False) -> str:
    """`brief` gives the answers alone, as a fragment for a notebook."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["prose"] = _with_keys_as_code
    folder = files("pipefit.reports") / "templates"
    template = folder / ("brief.html" if brief else "report.html")
    return environment.from_string(template.read_text("utf-8")).render(
        report=report,
        openings=report.openings,
        style=(folder / "report.css").read_text("utf-8"),
        version=version("pipefit"),
        checks=_check_table(report.checks),
        most_rows=MOST_ROWS,
        image=figures.data_uri,
        scripts=None if brief else interactive.scripts(report.chapters),
    )


def _with_keys_as_code(text: object) -> Markup:
    """Messages put a study's keys in backticks."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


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
