"""The chapter on single pipes: the list, the programme, the map and the held-out test."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pipefit.fitting.breaks.fit import PipeFit
from pipefit.reports import figures, fits, overview, words
from pipefit.reports.content import Chapter, Figure, PipeView, Section, Table, Tables

_TOP = 10
_MEANINGS = {
    "length_exponent": "breaks go with length to this power",
    "ln_diameter": "breaks go with diameter to this power",
    "newly_laid": "the first three years",
    "pipe_cv": "scatter between like pipes",
    "neighbourhood_cv": "scatter between neighbourhoods",
}
_METHOD = (
    "Each pipe's rate follows from the model of main breaks: its group, vintage, age, diameter "
    "and length, and an effect of its own that its past breaks reveal. "
    "Where neighbourhoods are named, their pipes share a second such effect. "
    "Pipes are ranked by the breaks that renewal avoids for its cost, and a very short pipe is "
    "priced as the shortest job. The held-out test is fitted by maximum likelihood."
)


def chapter(
    fit: PipeFit, tables: Tables, view: PipeView, years: np.ndarray, currency: str
) -> Chapter:
    pipes, programme, period = tables["pipes"], tables["renewal_years"], view.period
    top, answers = pipes.iloc[0], []
    if len(programme):
        last = programme.iloc[-1]
        avoided = words.ranged(last.breaks_avoided, last.lower, last.upper, "{} breaks", whole=True)
        price = f" for {words.money(programme.cost.sum(), currency)}" if "cost" in programme else ""
        answers.append(
            f"Renewing the top {programme.pipes.sum():,} pipes "
            f"({words.number(programme.length_km.sum())} "
            f"km{price}) by {last.year:.0f} avoids {avoided} up to {years[-1]}."
        )
        if "strategies" in tables:
            answers[-1] += (
                " The list fills its yearly limit whether or not a pipe pays, whereas the "
                "strategies and their budget replace only a whole group, and only when that pays."
            )
    answers.append(
        f"First is pipe {top.id}, whose chance of a break from {period} is "
        f"{words.chance_ranged(top.probability, top.lower, top.upper)}: {top.reasons}."
    )
    answers += list(fit.checks.query("check == 'held_out_capture' and verdict == 'pass'").message)
    if lacking := int((pipes.missing != "").sum()):
        answers.append(
            f"{lacking:,} pipes lack an attribute; the `missing` column of pipes.csv says which."
        )
    listed = [_top(pipes, period), *([_programme(programme, currency)] if len(programme) else [])]
    sections = [Section("The top of the list", [], overview.of_map(view), listed)]
    if "capture" in tables:
        tested = [_capture(tables["capture"]), _calibration(tables["calibration"])]
        sections.append(Section("Tested on the last five years", figures=tested))
    main = fit.parameters.parameter.str.match("|".join([*_MEANINGS, "attribute"]))
    described = fits.estimates(replace(fit, parameters=fit.parameters[main]), ["all"], _MEANINGS)
    sections.append(
        Section(
            "What sets pipes apart; parameters.csv has every term", tables=described, folded=True
        )
    )
    return Chapter(
        "Which pipes next", ("pipes",), answers, sections, [_METHOD, fits.method(fit)], view=view
    )


def _top(pipes: pd.DataFrame, period: str) -> Table:
    rows = pipes.head(_TOP).drop(columns="group")
    expected = rows[["expected_breaks", "expected_lower", "expected_upper"]].to_numpy(float)
    chances = rows[["probability", "lower", "upper"]].to_numpy(float)
    return fits.table(
        f"Pipes by priority, with breaks from {period}",
        rows,
        "pipes.csv",
        len(pipes),
        Pipe=rows.id,
        Metres=[words.number(1000 * km) for km in rows.length_km],
        Expected_breaks=[words.ranged(*values) for values in expected],
        Chance_of_a_break=[words.chance_ranged(*values) for values in chances],
        Why=rows.reasons + ("; missing " + rows.missing).where(rows.missing != "", ""),
    )


def _programme(rows: pd.DataFrame, currency: str) -> Table:
    columns = {
        "Year": rows.year,
        "Pipes": rows.pipes,
        "km": [words.number(km, 3) for km in rows.length_km],
    }
    if "cost" in rows:
        columns[f"Cost,_{currency}"] = [words.number(cost, 3) for cost in rows.cost]
    avoided = rows[["breaks_avoided", "lower", "upper"]].to_numpy(float)
    columns["Breaks_avoided_by_the_work_so_far"] = [
        words.ranged(a, b, c, whole=True) for a, b, c in avoided
    ]
    return fits.table(
        "The renewal programme; renewal.csv lists its pipes", rows, "renewal_years.csv", **columns
    )


def concentration(pipes: pd.DataFrame) -> Figure:
    ranked = pipes[pipes.priority.notna()]

    def draw(ax: Axes) -> None:
        shares = (
            column.cumsum() / column.sum() for column in (ranked.length_km, ranked.expected_breaks)
        )
        ax.plot(*shares, color=figures.BLUE)
        ax.plot([0, 1], [0, 1], color="#999999", linewidth=0.8)
        figures.percent(ax.xaxis)
        figures.percent(ax.yaxis)

    caption = "How far the expected breaks gather at the top of the list."
    return Figure(caption, draw, "Share of length, by priority", "Share of expected breaks")


def _capture(curves: pd.DataFrame) -> Figure:
    def draw(ax: Axes) -> None:
        for style, (name, label) in enumerate(
            {"model": "This model", "past_breaks": "Past breaks", "age": "Age"}.items()
        ):
            figures.line(ax, curves.share_of_length, curves[name], label, style)
        ax.plot([0, 1], [0, 1], color="#999999", linewidth=0.8)
        figures.percent(ax.xaxis)
        figures.percent(ax.yaxis)

    caption = "Later breaks on the pipes that each ranking put first. Higher is better."
    return Figure(caption, draw, "Share of length, worst first", "Share of later breaks")


def _calibration(deciles: pd.DataFrame) -> Figure:
    def draw(ax: Axes) -> None:
        predicted = deciles.expected / deciles.pipes
        figures.banded(
            ax, predicted, deciles.assign(middle=predicted), "middle", "Perfect, with chance"
        )
        figures.points(ax, predicted, deciles.observed / deciles.pipes)
        figures.percent(ax.xaxis)
        figures.percent(ax.yaxis)

    caption = "Calibration: each point is a tenth of the pipes, by predicted chance of a break."
    return Figure(caption, draw, "Predicted chance", "Share that broke")
