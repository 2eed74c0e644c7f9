"""The report's scripts: Bokeh's figures, the list of pipes, and `report.js`, which drives them.

All are in the page itself. Its policy lets no other script run and nothing be fetched.
"""

import base64
import gzip
import hashlib
import json
from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipefit.reports import figures, overview, words
from pipefit.reports.content import Chapter, PipeView, Timeline

MOST_PIPES = 100_000
_GRID = 60_000
"""Map coordinates are whole numbers up to this, which take two bytes each."""
_DASHES = ("solid", "dashed", "dashdot", "dotted", "dotdash", (8, 2))
_COLUMNS = {
    "id": ("Pipe", None),
    "group": ("Group", None),
    "installed": ("Laid", 0),
    "metres": ("Metres", 0),
    "past_breaks": ("Past breaks", 0),
    "expected_breaks": ("Expected breaks", 2),
    "percent": ("Chance of a break, %", 0),
    "work_year": ("Planned for", 0),
}
"""Each one's heading and decimals."""


class Scripts(NamedTuple):
    code: list[str]
    data: str
    """JSON, compressed and in base 64, so that no text of a user's can end its element."""
    view: PipeView | None

    @property
    def policy(self) -> str:
        digests = (hashlib.sha256(code.encode()).digest() for code in self.code)
        return " ".join(f"'sha256-{base64.b64encode(digest).decode()}'" for digest in digests)


def scripts(chapters: Sequence[Chapter]) -> Scripts:
    explored = [figure.explore for chapter in chapters for figure in chapter.figures]
    timeline = next((one for one in explored if isinstance(one, Timeline)), None)
    view = next((chapter.view for chapter in chapters if chapter.view), None)
    data: dict[str, Any] = {}
    if timeline:
        data["timeline"] = _timeline(timeline)
    if view:
        data["pipes"] = _pipes(view.pipes)
    if view and any(one is view for one in explored):
        data["map"] = _map(view)
    code = [(files("pipefit.reports") / "templates" / "report.js").read_text("utf-8")]
    if data.keys() - {"pipes"}:
        from bokeh.resources import Resources

        code = [*Resources("inline", components=["bokeh"], log_level="error").js_raw, *code]
    packed = gzip.compress(json.dumps(data, separators=(",", ":")).encode(), 6, mtime=0)
    code = [part.replace("\r\n", "\n") for part in code]
    return Scripts(code, base64.b64encode(packed).decode(), view)


def _canvas(name: str, height: int, **more: Any) -> Any:
    from bokeh.plotting import figure

    return figure(
        name=name, height=height, sizing_mode="stretch_width", toolbar_location=None, **more
    )


def _timeline(timeline: Timeline) -> dict[str, Any]:
    from bokeh.embed import json_item
    from bokeh.models import HoverTool, Range1d

    highest = max(rows.upper.max() for rows in timeline.scenarios.values())
    highest = 1.05 * max(highest, timeline.recorded.to_numpy().max(initial=1))
    plot = _canvas(
        "timeline", 320, tools="", y_range=Range1d(0, highest), y_axis_label="Breaks a year"
    )
    plot.outline_line_color = None
    plot.axis.major_label_text_font_size = plot.axis.axis_label_text_font_size = "13px"
    plot.axis.minor_tick_line_color, plot.axis.axis_label_text_font_style = None, "normal"
    plot.xaxis.ticker.min_interval = 1
    past = {"year": timeline.recorded.index.tolist(), "breaks": timeline.recorded.tolist()}
    past["says"] = [f"{year}: {count:,} recorded" for year, count in timeline.recorded.items()]
    hovered = [plot.scatter("year", "breaks", source=past, color=figures.INK, size=6)]
    scenarios = []
    for i, (name, rows) in enumerate(timeline.scenarios.items()):
        colour, dash = figures.PALETTE[i % 6], _DASHES[(i + i // 6) % 6]
        says = [
            f"{words.capital(name)}, {row.year}: "
            + words.ranged(row.breaks, row.lower, row.upper, "{} breaks", whole=True)
            for row in rows.itertuples()
        ]
        source = rows[["year", "breaks", "lower", "upper"]].assign(says=says).to_dict("list")
        shared = {"x": "year", "source": source}
        plot.varea(y1="lower", y2="upper", **shared, color=colour, alpha=0.18, name=f"band {i}")
        line = {"color": colour, "line_dash": dash, "line_width": 2, "name": f"line {i}"}
        hovered.append(plot.line(y="breaks", **shared, **line))
        scenarios.append({"name": words.capital(name), "colour": colour, "says": says})
    if timeline.target:
        year, level = timeline.target
        goal = {"year": [year], "breaks": [level], "says": [f"Target: {level:,.0f} in {year}"]}
        star = {"marker": "star", "color": figures.INK, "size": 16}
        hovered.append(plot.scatter("year", "breaks", source=goal, **star))
    plot.add_tools(HoverTool(tooltips="@says", renderers=hovered, line_policy="nearest"))
    lead = list(timeline.scenarios).index(timeline.lead)
    return {
        "plot": json_item(plot),
        "scenarios": scenarios,
        "lead": lead,
        "target": bool(timeline.target),
    }


def _map(view: PipeView) -> dict[str, Any]:
    from bokeh.embed import json_item
    from bokeh.models import HoverTool, Range1d

    pieces, ends = overview.pieces(view), ["x0", "y0", "x1", "y1"]
    xy = pieces[ends].to_numpy().reshape(-1, 2)
    corner, size = xy.min(0), max(np.ptp(xy, axis=0).max(), 1e-9)
    pieces[ends] = np.round((xy - corner) / size * _GRID).reshape(-1, 4)
    ranges = {"x_range": Range1d(0, _GRID), "y_range": Range1d(0, _GRID)}
    plot = _canvas("map", 520, tools="pan", **ranges, min_border=0)
    plot.axis.visible = plot.grid.visible = False
    hovered = []
    for tier, own in pieces.groupby("tier"):
        source = {name: own[name].to_numpy(np.uint16) for name in ends}
        colour, width = list(overview.TIERS.values())[int(tier)]
        if tier:
            source["says"] = _labels(view.pipes.iloc[own.row])
        drawn = plot.segment(*ends, source=source, color=colour, line_width=1.3 * width)
        if tier:
            hovered.append(drawn)
    plot.add_tools(HoverTool(tooltips="@says", renderers=hovered, line_policy="interp"))
    plot.segment([0], [0], [0], [0], color=figures.INK, line_width=7, name="chosen", visible=False)
    # The list shows a pipe on the map by its middle. Only the first rows have one, to save space.
    first = pieces[pieces.row < 5000].groupby("row")[ends].first().astype(int)
    return {
        "plot": json_item(plot),
        "extent": (np.ptp(xy, axis=0) / size * _GRID).tolist(),
        "tiers": [[name, colour] for name, (colour, _) in overview.TIERS.items()],
        "places": dict(zip(map(str, first.index), first.to_numpy().tolist(), strict=True)),
    }


def _labels(pipes: pd.DataFrame) -> Any:
    return [
        f"Pipe {pipe.id}: {words.number(pipe.expected_breaks)} breaks expected"
        + (f", planned for {pipe.work_year:.0f}" if pd.notna(pipe.work_year) else "")
        for pipe in pipes.itertuples()
    ]


def _pipes(pipes: pd.DataFrame) -> dict[str, Any]:
    shown = pipes.head(MOST_PIPES).assign(metres=lambda rows: 1000 * rows.length_km)
    if "probability" in shown:
        shown["percent"] = 100 * shown.probability
    columns = []
    for name, (heading, decimals) in _COLUMNS.items():
        fewest_values = 2 if name in ("group", "installed") else 1
        if name in shown and shown[name].nunique() >= fewest_values:
            cells = shown[name] if decimals is None else shown[name].astype(float).round(decimals)
            cells = cells.astype("Int64") if decimals == 0 else cells
            values = cells.astype(object).where(cells.notna(), None).tolist()
            columns.append({"heading": heading, "values": values, "isText": decimals is None})
    return {"columns": columns, "total": len(pipes)}
