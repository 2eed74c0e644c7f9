"""What a report is made of. All strings are plain text; the template escapes them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.axes import Axes

Tables = Mapping[str, pd.DataFrame]
MOST_ROWS = 40
MOST_GROUPS = 6
"""How many groups get figures and sentences of their own. The files hold all of them."""


def of(frame: pd.DataFrame, group: str) -> pd.DataFrame:
    return frame[frame.group == group]


@dataclass(frozen=True)
class Figure:
    caption: str
    draw: Callable[[Axes], None]
    """Called only when a report is rendered."""
    x_label: str = ""
    y_label: str = ""


@dataclass(frozen=True)
class Table:
    caption: str
    cells: pd.DataFrame
    """Already in words."""
    total_rows: int | None = None
    file: str = ""
    """Where the rows that are not shown can be found."""


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


@dataclass(frozen=True)
class Chapter:
    title: str
    analyses: tuple[str, ...]
    """Whose checks give this chapter its verdict."""
    answers: list[str]
    sections: list[Section]
    method: list[str]
