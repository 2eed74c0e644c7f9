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
        last, km = programme.iloc[-1], words.number(programme.length_km.sum())
        avoided = words.ranged(last.breaks_avoided, last.lower, last.upper, "{} breaks", whole=True)
        price = f" for {words.money(programme.cost.sum(), currency)}" if "cost" in programme else ""
        answers.append(
            f"Renewing the top {programme.pipes.sum():,} pipes ({km} km{price}) by {last.year:.0f} "
            f"avoids {avoided} up to {years[-1]}."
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
    answers += fits.passed(fit, "held_out_capture")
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
    title = "What sets pipes apart; parameters.csv has every term"
    sections.append(Section(title, tables=described, folded=True))
    method = [_METHOD, fits.method(fit)]
    return Chapter("Which pipes next", ("pipes",), answers, sections, method, view=view)


def _top(pipes: pd.DataFrame, period: str) -> Table:
    rows = pipes.head(_TOP).drop(columns="group")
    return fits.table(
        f"Pipes by priority, with breaks from {period}",
        rows,
        "pipes.csv",
        len(pipes),
        Pipe=rows.id,
        Metres=[words.number(1000 * km) for km in rows.length_km],
        Expected_breaks=words.each_ranged(
            rows, "expected_breaks", "expected_lower", "expected_upper"
        ),
        Chance_of_a_break=words.each_chance(rows),
        Why=rows.reasons + ("; missing " + rows.missing).where(rows.missing != "", ""),
    )


def _programme(rows: pd.DataFrame, currency: str) -> Table:
    km = [words.number(length, 3) for length in rows.length_km]
    columns = {"Year": rows.year, "Pipes": rows.pipes, "km": km}
    if "cost" in rows:
        columns[f"Cost,_{currency}"] = [words.number(cost, 3) for cost in rows.cost]
    avoided = words.each_ranged(rows, "breaks_avoided", whole=True)
    columns["Breaks avoided by the work so far"] = avoided
    caption = "The renewal programme; renewal.csv lists its pipes"
    return fits.table(caption, rows, "renewal_years.csv", **columns)


def concentration(pipes: pd.DataFrame) -> Figure:
    ranked = pipes[pipes.priority.notna()]

    def draw(ax: Axes) -> None:
        km, breaks = ranked.length_km, ranked.expected_breaks
        ax.plot(km.cumsum() / km.sum(), breaks.cumsum() / breaks.sum(), color=figures.BLUE)
        ax.plot([0, 1], [0, 1], color="#999999", linewidth=0.8)
        figures.percent(ax.xaxis, ax.yaxis)

    caption = "How far the expected breaks gather at the top of the list."
    return Figure(caption, draw, "Share of length, by priority", "Share of expected breaks")


def _capture(curves: pd.DataFrame) -> Figure:
    def draw(ax: Axes) -> None:
        rankings = {"model": "This model", "past_breaks": "Past breaks", "age": "Age"}
        for style, (name, label) in enumerate(rankings.items()):
            figures.line(ax, curves.share_of_length, curves[name], label, style)
        ax.plot([0, 1], [0, 1], color="#999999", linewidth=0.8)
        figures.percent(ax.xaxis, ax.yaxis)

    caption = "Later breaks on the pipes that each ranking put first. Higher is better."
    return Figure(caption, draw, "Share of length, worst first", "Share of later breaks")


def _calibration(deciles: pd.DataFrame) -> Figure:
    def draw(ax: Axes) -> None:
        rows = deciles.assign(predicted=deciles.expected / deciles.pipes)
        figures.banded(ax, rows.predicted, rows, "predicted", "Perfect, with chance")
        figures.points(ax, rows.predicted, rows.observed / rows.pipes)
        figures.percent(ax.xaxis, ax.yaxis)

    caption = "Calibration: each point is a tenth of the pipes, by predicted chance of a break."
    return Figure(caption, draw, "Predicted chance", "Share that broke")
