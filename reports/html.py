"""Assemble chapters, checks and the account of rows into one self-contained page."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from importlib.resources import files

import pandas as pd
from jinja2 import Environment, StrictUndefined, Template
from markupsafe import Markup, escape

from pipefit.datasets.intake.account import Account
from pipefit.fitting.results import checks as checking
from pipefit.fitting.results.fit import FitRecord
from pipefit.reports import figures, fits, interactive, verdicts, words
from pipefit.reports.content import MOST_ROWS, Chapter, Figure, Table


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
    def openings(self) -> list[verdicts.Opening]:
        return [verdicts.opening(chapter, self.checks) for chapter in self.chapters]


def render(report: Report, brief: bool = False) -> str:
    """`brief` gives the answers alone, as a fragment for a notebook."""
    return _template("brief.html" if brief else "report.html").render(
        report=report,
        openings=report.openings,
        style=_text("report.css"),
        version=version("pipefit"),
        checks=_check_table(report.checks),
        most_rows=MOST_ROWS,
        image=figures.data_uri,
        scripts=None if brief else interactive.scripts(report.chapters),
    )


def of_fit(fit: FitRecord, checks: pd.DataFrame, figure: Figure, notes: list[str]) -> str:
    """For a notebook, as is `of_answer`."""
    verdict, headline = verdicts.verdict(checks)
    said = [words.prefix(row.group) + row.message for row in fits.raised(checks).itertuples()]
    text = {"title": fits.heading(fit), "label": verdicts.LABELS[verdict], "headline": headline}
    return _shown(fits.shown_parameters(fit), figure, **text, answers=[], warnings=said + notes)


def of_answer(
    opening: verdicts.Opening,
    interval: float,
    table: pd.DataFrame,
    figure: Figure,
    notes: list[str],
) -> str:
    title, answers = f"{opening.chapter.title}, with {interval:.0%} ranges", opening.chapter.answers
    said = [warning.text for warning in opening.leading]
    text = {"title": title, "label": opening.label, "headline": opening.headline}
    return _shown(table.head(10), figure, **text, answers=answers, warnings=said + notes)


def _shown(table: pd.DataFrame, figure: Figure, **text: object) -> str:
    number = partial(words.number, digits=3)
    cells = Markup(table.to_html(index=False, float_format=number, max_rows=MOST_ROWS))
    template = _template("notebook.html")
    return template.render(text, table=cells, figure=figure, image=figures.data_uri)


def _text(name: str) -> str:
    return (files("pipefit.reports") / "templates" / name).read_text("utf-8")


def _template(name: str) -> Template:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["prose"] = _with_keys_as_code
    return environment.from_string(_text(name))


def _with_keys_as_code(text: object) -> Markup:
    """Messages put a study's keys in backticks."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _check_table(checks: pd.DataFrame) -> Table:
    """Warnings first. Groups that pass a check in the same words share a row."""
    checks = checks[(checks.check != "prior_conflict") | (checks.verdict != "pass")]  # Shown above.
    alike = checks.groupby(["verdict", "analysis", "message"], sort=False)
    rows = [
        (verdict, message, analysis.replace("_", " "), words.joined(same.group.unique(), 6))
        for (verdict, analysis, message), same in alike
    ]
    rows.sort(key=lambda row: -checking.SEVERITY[row[0]])
    cells = pd.DataFrame(rows, columns=["Result", "Finding", "Analysis", "Groups"])
    return Table("Checks", cells, file="checks.csv")
