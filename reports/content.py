"""What a report is made of. All strings are plain text; the template escapes them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

Tables = Mapping[str, pd.DataFrame]
MOST_ROWS = 40
MOST_GROUPS = 6
"""How many groups get figures and sentences of their own. The files hold all of them."""


def of(frame: pd.DataFrame, group: str) -> pd.DataFrame:
    return frame[frame.group == group] if len(frame) else frame


@dataclass(frozen=True, eq=False)
class Timeline:
    """Breaks over the years."""

    kind: ClassVar = "timeline"
    recorded: pd.Series
    scenarios: dict[str, pd.DataFrame]
    """year, breaks, lower and upper."""
    lead: str
    target: tuple[int, float] | None = None
    """A year, and the breaks allowed in it."""


@dataclass(frozen=True, eq=False)
class PipeView:
    kind: ClassVar = "map"
    pipes: pd.DataFrame
    """Worst first: id, group, installed, length_km, expected_breaks and work_year, at least."""
    lines: tuple[np.ndarray, np.ndarray] | None
    """Straight pieces (piece, end, xy), and the place in `pipes` of each."""
    period: str


@dataclass(frozen=True, eq=False)
class Figure:
    caption: str
    draw: Callable[[Axes], None]
    """Called only when a report is rendered."""
    x_label: str = ""
    y_label: str = ""
    wide: bool = False
    explore: Timeline | PipeView | None = None
    """What a browser draws in its place, to be explored."""


class Number(NamedTuple):
    """One of the few on page one."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Table:
    caption: str
    cells: pd.DataFrame
    """Already in words."""
    total_rows: int | None = None
    file: str = ""
    """Where the rows that are not shown can be found."""
    slider: int | None = None
    """A browser adds a slider over the rows, which starts at this one."""


class Sheet(NamedTuple):
    """Of the workbook, with its headers in words."""

    name: str
    table: pd.DataFrame
    units: Mapping[str, str]
    """By header. `$` stands for the study's currency."""


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    folded: bool = False
    """Detail, which is closed on screen and left out of the default print."""


Impact = Callable[[pd.DataFrame], tuple[str, float]]
"""For the checks of one warning about the breaks: what it would do to a chapter's answer, in words
and as a share of that answer."""


@dataclass(frozen=True, eq=False)
class Chapter:
    title: str
    analyses: tuple[str, ...]
    """Whose checks give this chapter its verdict."""
    answers: list[str]
    sections: list[Section]
    method: list[str]
    numbers: list[Number] = field(default_factory=list)
    leading: int = 2
    """How many of the answers go on page one, if the report opens with this chapter."""
    view: PipeView | None = None
    impact: Impact | None = None
    sheets: Sequence[Sheet] = ()
    plain_names: Mapping[str, str] | None = None
    """The groups in words. With these, page one puts its warnings plainly."""

    @property
    def figures(self) -> list[Figure]:
        """The chapter opens with the first."""
        ordered = sorted(self.sections, key=lambda section: section.folded)
        return [figure for section in ordered for figure in section.figures]

    @property
    def unfolded_figures(self) -> list[Figure]:
        return [figure for part in self.sections if not part.folded for figure in part.figures]

    def without_view(self) -> "Chapter":
        sections = [
            replace(section, figures=[f for f in section.figures if f.explore is not self.view])
            for section in self.sections
        ]
        return replace(self, sections=sections, view=None)
