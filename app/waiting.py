"""Show long work as bars with the time left: in a terminal or a notebook, and never in a pipe."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TimeElapsedColumn, TimeRemainingColumn

from pipefit import terminal

_REDRAW_SECONDS = 0.5


class TerminalBars:
    """A step of one part has no time left to show, and its bar pulses."""

    def __init__(self) -> None:
        columns = "{task.description}", BarColumn(), TimeElapsedColumn(), TimeRemainingColumn()
        self._bars = Progress(*columns, console=Console(stderr=True), transient=True)
        self._tasks: dict[str, TaskID] = {}

    def update(self, step: str, done: int, total: int) -> None:
        if done < total and step not in self._tasks:
            self._bars.start()
            self._tasks[step] = self._bars.add_task(step, total=total if total > 1 else None)
        if done < total:
            self._bars.update(self._tasks[step], completed=done)
        elif step in self._tasks:
            self._bars.remove_task(self._tasks.pop(step))

    def close(self) -> None:
        if self._bars.live.is_started:
            self._bars.stop()


class NotebookBars:
    """One output that is redrawn, and that needs no widgets."""

    def __init__(self) -> None:
        self._steps: dict[str, tuple[float, int, int]] = {}
        self._handle: Any = None
        self._drawn = 0.0

    def update(self, step: str, done: int, total: int) -> None:
        now, is_new = time.monotonic(), step not in self._steps
        self._steps[step] = now if is_new else self._steps[step][0], done, total
        if done >= total:
            del self._steps[step]
        if self._steps and (is_new or now - self._drawn > _REDRAW_SECONDS):
            self._draw(
                "".join(
                    _line(name, now - began, *parts)
                    for name, (began, *parts) in self._steps.items()
                )
            )

    def close(self) -> None:
        if self._handle:
            self._draw("")

    def _draw(self, html: str) -> None:
        from IPython.display import display

        if self._handle is None:
            self._handle = display({"text/html": html}, raw=True, display_id=True)
        else:
            self._handle.update({"text/html": html}, raw=True)
        self._drawn = time.monotonic()


def _line(step: str, seconds: float, done: int, total: int) -> str:
    if not done:
        return f"<div><progress></progress> {escape(step)}</div>"
    left = f"about {seconds * (total - done) / done:,.0f} s left"
    return f'<div><progress value="{done}" max="{total}"></progress> {escape(step)}: {left}</div>'


_bars: ContextVar[TerminalBars | NotebookBars | None] = ContextVar("bars", default=None)
_is_telling = ContextVar("is_telling", default=False)


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def is_watched() -> bool:
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def shown() -> Iterator[None]:
    """Within it, `report` draws bars if someone is there to see them."""
    if _bars.get() or not is_watched():
        yield
        return
    token = _bars.set(bars := NotebookBars() if _in_notebook() else TerminalBars())
    try:
        yield
    finally:
        _bars.reset(token)
        bars.close()


def report(step: str, done: int, total: int) -> None:
    if bars := _bars.get():
        bars.update(step, done, total)


@contextmanager
def telling() -> Iterator[None]:
    """Within it, provisional answers are printed even to a log."""
    token = _is_telling.set(True)
    try:
        yield
    finally:
        _is_telling.reset(token)


def teller() -> Callable[[str], None] | None:
    """What prints a provisional answer, or None if nobody would read it."""
    return _tell if _is_telling.get() or is_watched() else None


def _tell(text: str) -> None:
    """Apart from the results, which go to the standard output."""
    terminal.say(text, aside=not _in_notebook())
