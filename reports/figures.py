"""The look of every figure, and its rendering to SVG."""

import base64
import io
import textwrap
from collections.abc import Sequence
from threading import RLock
from typing import Any, cast

import matplotlib as mpl
import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from pipefit.datasets.errors import InputError
from pipefit.reports.content import Figure

# Okabe and Ito's colours, which stay apart under every common colour blindness. Each also has a
# dash pattern of its own, for print.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9")
BLUE, VERMILION, _, ORANGE, _, SKY = PALETTE
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
INK, GREY = "#222222", "#b8bec4"
_STYLE: Any = {
    "font.size": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.fontsize": 9.5,
    "legend.frameon": False,
    "text.parse_math": False,
    "svg.hashsalt": "pipefit",
}
_drawing = RLock()
"""Matplotlib's settings belong to the whole process."""


def line(ax: Axes, x: Any, y: Any, label: str, style: int = 0) -> None:
    ax.plot(x, y, color=PALETTE[style % 6], linestyle=DASHES[(style + style // 6) % 6], label=label)


def banded(ax: Axes, x: Any, rows: pd.DataFrame, middle: str, label: str, style: int = 0) -> None:
    """A line with its `lower` to `upper` band."""
    ax.fill_between(x, rows.lower, rows.upper, color=PALETTE[style % 6], alpha=0.18, linewidth=0)
    line(ax, x, rows[middle], label, style)


def banded_across(ax: Axes, y: Any, rows: pd.DataFrame, middle: str, label: str) -> None:
    """The same with the axes exchanged."""
    ax.fill_betweenx(y, rows.lower, rows.upper, color=BLUE, alpha=0.18, linewidth=0)
    line(ax, rows[middle], y, label)


def points(ax: Axes, x: Any, y: Any, label: str = "Observed") -> None:
    ax.plot(x, y, "o", color=INK, markersize=3.2, label=label, clip_on=False, in_layout=False)


def stacked(ax: Axes, years: Any, parts: dict[str, tuple[pd.Series, str]]) -> None:
    """Bars, from each label's heights and colour. A part that is all zero is left out."""
    below = np.zeros(len(years))
    for label, (heights, colour) in parts.items():
        if heights.any():
            ax.bar(years, heights, bottom=below, color=colour, label=label)
            below = below + heights.to_numpy()


def percent(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_formatter(ticker.PercentFormatter(1))


def compact(axis: Any) -> None:
    """Ticks as 250k and 1.5M."""

    def label(value: float, _: object) -> str:
        for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
            if abs(value) >= size:
                return f"{value / size:g}{suffix}"
        return f"{value:g}"

    axis.set_major_formatter(ticker.FuncFormatter(label))


def logarithmic(ax: Axes, which: str) -> None:
    """A log axis with plain numbers, since labels are never parsed as mathematics."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = getattr(ax, f"get_{which}lim")()
    steps = (1, 2, 5) if high / low < 300 else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
    compact(axis)
    axis.set_minor_formatter(ticker.NullFormatter())


def ranges(ax: Axes, labels: Any, rows: pd.DataFrame, middle: str) -> None:
    """A point on its `lower` to `upper` line for each row, from the top down."""
    places = np.arange(len(rows))
    ax.hlines(places, rows.lower, rows.upper, color=BLUE)
    ax.plot(rows[middle], places, "o", color=INK, markersize=4)
    ax.set_yticks(places, [str(label) for label in labels], parse_math=False)
    ax.set_ylim(max(len(rows), 1) - 0.5, -0.5)


def _draw(figure: Figure, ax: Axes) -> list[str]:
    """Returns the labels for a legend. An axis of calendar years has its ticks at whole years."""
    ax.set_xlabel(figure.x_label, parse_math=False)
    ax.set_ylabel(figure.y_label, parse_math=False)
    if figure.x_label in ("Year", "Year laid", "Year of replacement", "Year of retrofit"):
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    figure.draw(ax)
    return ax.get_legend_handles_labels()[1]


def _refuse_other_than_axes(ax: object) -> None:
    if not isinstance(ax, Axes | None):
        raise InputError(f"`ax` is one Matplotlib Axes, not a {type(ax).__name__}.")


def on_axes(figure: Figure, ax: Axes | None, letters: int = 85) -> Axes:
    """For a notebook. The caption is wrapped at so many `letters`."""
    _refuse_other_than_axes(ax)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    with _drawing, mpl.rc_context({"text.parse_math": False}):
        title = textwrap.fill(figure.caption, letters)
        ax.set_title(title, loc="left", fontsize="small", parse_math=False)
        if len(_draw(figure, ax)) > 1:
            ax.legend()
    return ax


def panel(
    shown: Sequence[Figure | None],
    title: str,
    ax: Axes | None,
    across: int = 3,
    inches: float = 4.3,
) -> Axes:
    """A grid under a title, in the place of `ax` or on a new canvas. Returns its first axes."""
    _refuse_other_than_axes(ax)
    across = 2 if (len(shown), across) == (4, 3) else min(across, len(shown))
    down, width = -(-len(shown) // across), max(across * inches, 5)
    title = "\n".join(textwrap.fill(line, int(11.5 * width)) for line in title.splitlines())
    if ax is None:
        from matplotlib import pyplot

        size = width, down * inches * 0.85 + 0.2 * len(title.splitlines())
        canvas: Any = pyplot.figure(figsize=size, layout="constrained")
    else:
        canvas = cast(Any, ax.figure).add_subfigure(ax.get_subplotspec())
        ax.remove()
    canvas.suptitle(title, x=0.01, ha="left", fontsize=10, parse_math=False)
    axes = [
        on_axes(figure, canvas.add_subplot(down, across, place), 52)
        for place, figure in enumerate(shown, 1)
        if figure
    ]
    return axes[0]


def data_uri(figure: Figure) -> str:
    """As an image, an SVG can neither run a script nor fetch anything."""
    buffer = io.BytesIO()
    with _drawing, mpl.rc_context(_STYLE):
        inches = (9.0, 3.7) if figure.wide else (5.0, 3.4)
        canvas = matplotlib.figure.Figure(inches, layout="constrained")
        labels = _draw(figure, canvas.add_subplot())
        if len(labels) > 1:
            letters = 110 if figure.wide else 55
            across = int(np.clip(letters // (max(map(len, labels)) + 4), 2, 6))
            canvas.legend(loc="outside upper center", ncols=across, columnspacing=1.2)
        canvas.savefig(buffer, format="svg", dpi=170, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
