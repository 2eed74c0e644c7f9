"""Printing. Text from users' files is shown as text, never as markup or codes."""

import re
import textwrap
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_KEPT_WHOLE = re.compile(r"“[^”]*”|`[^`]*`|\([^()]{1,30}\)|^Report: .*|\b[A-Z]{2,}(?: [A-Z]{2,})+")


def _plain(text: object) -> str:
    return _CONTROL.sub("\ufffd", str(text))


def _wrapped(line: str, width: int, indent: str) -> str:
    """A path, a range, or a name in quotes is never split."""
    whole = _KEPT_WHOLE.sub(lambda name: name[0].replace(" ", "\0"), line)
    return textwrap.fill(
        whole, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    ).replace("\0", " ")


def say(text: str, error: bool = False, aside: bool = False) -> None:
    console = Console(stderr=error or aside)
    for line in _plain(text).split("\n"):
        if console.is_terminal and not error:
            indent = " " * (len(line) - len(line.lstrip(" !")))
            line = _wrapped(line, min(console.width, 120), indent)
        style = "yellow" if line.startswith("  !") else "red" if error else ""
        console.print(Text(line, style), soft_wrap=True)


def _cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else _plain(value)


def show(title: str, frame: Any) -> None:
    """A DataFrame under a title; nothing if it is empty."""
    if frame.empty:
        return
    if frame.shape[1] == 1 and frame.dtypes.iloc[0].kind == "O":  # Sentences.
        Console().print(Text(title, "bold"))
        say("".join(f"  {sentence}\n" for sentence in frame.iloc[:, 0]))
        return
    table = Table(title=Text(title, "bold"), title_justify="left", box=None, min_width=len(title))
    for header, column in frame.items():
        side: Any = "right" if column.dtype.kind in "iuf" else "left"
        longest = column.map(lambda cell: max(map(len, _cell(cell).split()), default=0)).max()
        least = min(max(longest, len(str(header))), 40)
        table.add_column(Text(_plain(header)), justify=side, overflow="fold", min_width=least)
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(_cell(cell)) for cell in row))
    console = Console()
    console.print(table, "", width=None if console.is_terminal else 200, crop=False)
