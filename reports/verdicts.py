"""A chapter's verdict and its warnings in words, the most material first."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from pipefit.fitting.results import checks as checking
from pipefit.fitting.results import registry
from pipefit.reports import plain_warnings, words
from pipefit.reports.content import Chapter, Impact

LEADING = 3
LABELS = {"pass": "Sound", "warn": "Caution", "fail": "Unreliable"}


class RankedWarning(NamedTuple):
    where: str
    message: str
    size: str
    advice: str
    is_material: bool
    check: str
    groups: tuple[str, ...]

    @property
    def text(self) -> str:
        said = " ".join(filter(None, [self.message, self.size, self.advice]))
        return f"{self.where}: {said}" if self.where else said


@dataclass(frozen=True)
class Opening:
    """A chapter's answer with its warnings, for both the report and the terminal."""

    chapter: Chapter
    verdict: str
    headline: str
    warnings: list[RankedWarning]
    inherited: list[RankedWarning]
    """Its own warnings among those of the fit that it rests on, if it rests on another's."""

    @property
    def label(self) -> str:
        return LABELS[self.verdict]

    @property
    def leading(self) -> list[RankedWarning]:
        return (self.inherited or self.warnings)[:LEADING]

    @property
    def on_page_one(self) -> list[RankedWarning]:
        """In a manager's words, if the chapter is for one. The chapters then give the detail."""
        if (names := self.chapter.plain_names) is None:
            return self.leading
        plain: dict[tuple[str, str], RankedWarning] = {}
        for warning in self.inherited or self.warnings:
            if warning.check == "few_records" and not warning.is_material:
                continue
            where = words.capital(words.joined((names.get(g, g) for g in warning.groups), 4))
            message = plain_warnings.of(warning.check, warning.message)
            reworded = warning._replace(where=where, message=message, advice="")
            plain.setdefault((where, message), reworded)
        return list(plain.values())[:LEADING]


def verdict(checks: pd.DataFrame) -> tuple[str, str]:
    """On all these checks together, with its sentence."""
    if checks.empty:
        return "pass", "There was no fit to check."
    _, found, headline = checking.verdicts(checks.assign(analysis="")).iloc[0]
    return found, headline


def opening(chapter: Chapter, checks: pd.DataFrame) -> Opening:
    own = checks[checks.analysis.isin(chapter.analyses)]
    is_basis, several = own.check == "basis", own.analysis.nunique() > 1
    inherited = []
    if (is_basis & (own.verdict != "pass")).any():
        with_basis = pd.concat([own[~is_basis], checks[checks.analysis == "breaks"]])
        inherited = _ranked(with_basis, False, chapter.impact)
    named = own.assign(group=own.group.replace(chapter.plain_names or {}))
    return Opening(chapter, *verdict(named), _ranked(own[~is_basis], several), inherited)


def _ranked(
    checks: pd.DataFrame, name_analysis: bool, impact: Impact | None = None
) -> list[RankedWarning]:
    """Groups with the same warning share one entry."""
    weighted = []
    raised = checks[checks.verdict != "pass"]
    for (analysis, message), same in raised.groupby(["analysis", "message"], sort=False):
        same = same.drop_duplicates("group")
        check, named = same.check.iloc[0], tuple(same.group[same.group != "all"])
        groups = words.joined(named, 4)
        subject = words.capital(analysis.replace("_", " ")) if name_analysis else ""
        where = ", ".join(filter(None, [subject, groups]))
        weight, moves = min(same.weight.sum(), 1), same.could_move.sum(min_count=1)
        size, kind = "", registry.of(check)
        if impact and analysis == "breaks":
            size, of_answer = impact(same)
            weight = max(weight, min(of_answer, 1))
        elif pd.notna(moves) and kind.goodness_of_fit:
            size = ""  # Its message says how far it moves the answer.
        elif pd.notna(moves) and analysis == "breaks":
            way = "raise" if moves >= 1 else "move"
            size = f"It could {way} the total of forecast breaks by {words.share(moves)}."
        elif groups and weight < checking.MATERIAL:
            size = "It bears on a small part of the answer."
        advice = kind.advice if kind.needs_advice else ""
        if check == "few_records" and not groups:
            advice = "Add more records."
        is_material = weight >= checking.MATERIAL
        warning = RankedWarning(where, message, size, advice, is_material, check, named)
        weighted.append((2 * weight if (same.verdict == "fail").any() else weight, warning))
    return [warning for _, warning in sorted(weighted, key=lambda pair: -pair[0])]
