"""Printing and progress bars. Text from users' files is shown as text, never as markup or codes."""

import re
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def _plain(text: object) -> str:
    return _CONTROL.sub("\ufffd", str(text))


def say(text: str, error: bool = False) -> None:
    console = Console(stderr=error)
    for line in _plain(text).split("\n"):
        if console.is_terminal and not error:
            indent = " " * (len(line) - len(line.lstrip(" !")))
            line = textwrap.fill(line, min(console.width, 110), subsequent_indent=indent)
        style = "yellow" if line.startswith("  !") else "red" if error else ""
        console.print(Text(line, style), soft_wrap=True)


def show(title: str, frame: Any) -> None:
    """A DataFrame under a title; nothing if it is empty."""
    if frame.empty:
        return
    table = Table(title=Text(title, "bold"), title_justify="left", box=None, min_width=len(title))
    for header, column in frame.items():
        side: Any = "right" if column.dtype.kind in "iuf" else "left"
        table.add_column(Text(_plain(header)), justify=side, overflow="fold")
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(f"{c:.4g}" if isinstance(c, float) else _plain(c)) for c in row))
    console = Console()
    console.print(table, "", width=None if console.is_terminal else 200)


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Bars on a terminal, and one line for each step in a log."""
    console, tasks = Console(stderr=True), dict[str, Any]()
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bars:

        def update(step: str, done: int, total: int) -> None:
            if total and step not in tasks:
                tasks[step] = bars.add_task(step)
                if not console.is_terminal:
                    say(f"{step}...", error=True)
            if total:
                bars.update(tasks[step], completed=done, total=total)

        yield update
