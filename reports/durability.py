"""The chapter on cast iron: the ranked links and the fitted curves."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pipefit.fitting.results.fit import FitRecord
from pipefit.models.durability import FATIGUE_CYCLES
from pipefit.reports import distributions, figures, fits, goodness, words
from pipefit.reports.content import Chapter, Figure, Section, Table, Tables

_MEANINGS = {
    "mu": "location",
    "sigma": "scatter",
    "ln_years": "exponent of time",
    "ln_stress": "slope of the S-N curve",
    "length_per_pit": "pipe for each through-wall pit",
    "fatigue_strength": "median fatigue strength",
    "intercept": "with every factor at zero",
}
_TITLES = {
    "base_rank": "Which links broke",
    "pit_depth": "The deepest pits",
    "pit_growth": "Pit growth",
    "fatigue": "Fatigue",
}
_TOP = 10
_METHOD = (
    "Screening turns a technician's words into a rank from 1 (worst) to 5 with fuzzy sets. The "
    "physical step compares strength with strain: D1 for a single load and D2 for fatigue, and a "
    "link is liable to fail where the smaller, D, is under 1. Both follow the Nagoya study of aged "
    "cast iron. Inputs that a link lacks are derived, and carry scatter for it."
)


def chapter(by_name: Mapping[str, FitRecord], tables: Tables, years_ahead: list[int]) -> Chapter:
    answers, sections = [], []
    if "durability" in tables:
        links = tables["durability"]
        answers += _answers(links, years_ahead)
        shown = [_ratios(links)] if links.d.notna().any() else []
        listed = [_ranked(links, years_ahead)]
        sections.append(Section("The least durable links", [], shown, listed))
    for name, fit in by_name.items():
        shown = distributions.probability_plots(fit) if name == "pit_depth" else []
        if draw := {"pit_growth": _growth, "fatigue": _s_n}.get(name):
            shown.append(draw(fit))
        listed = fits.estimates(fit, ["all"], _MEANINGS)
        sections.append(Section(_TITLES[name], [], shown, listed, folded="durability" in tables))
        sections += goodness.sections(fit)
        if "length_per_pit" in fit.estimates("all"):
            length = words.ranged(*fits.parameter(fit, "all", "length_per_pit"), "{} m")
            answers.append(f"The samples imply one through-wall pit in every {length} of pipe.")
        if name == "fatigue":
            strength = words.ranged(*fits.parameter(fit, "all", "fatigue_strength"), "{} MPa")
            answers.append(f"The fatigue strength at two million cycles is {strength}.")
        if name == "base_rank":
            answers += fits.passed(fit, "held_out_accuracy")
    method = [_METHOD, *dict.fromkeys(map(fits.method, by_name.values()))]
    return Chapter("Cast-iron durability", ("durability", *_TITLES), answers, sections, method)


def _answers(links: pd.DataFrame, years_ahead: list[int]) -> list[str]:
    answers, assessed = [], links.dropna(subset="d")
    if len(assessed):
        worst = assessed.iloc[0]
        text = (
            f"Of {len(assessed):,} links assessed, {(assessed.d < 1).sum():,} have a "
            "durability ratio under 1 now"
        )
        if years_ahead:
            later = (assessed[f"probability_in_{years_ahead[-1]}_years"] > 0.5).sum()
            text += f", and {later:,} probably will in {years_ahead[-1]} years"
        ratio = words.ranged(worst.d, worst.d_lower, worst.d_upper)
        answers.append(
            f"{text}. The worst is link {worst.id}, at {ratio}, with the {worst.governs} "
            "limit governing."
        )
    if screened := links["rank"].count():
        answers.append(
            f"Screening refers {links.referred.sum():,} of {screened:,} links to the physical step."
        )
    return answers


def _ranked(links: pd.DataFrame, years_ahead: list[int]) -> Table:
    rows = links.head(_TOP)
    columns: dict[str, object] = {"Link": rows.id}
    if links["rank"].count():
        columns["Rank"] = [words.number(rank) for rank in rows["rank"]]
    if links.d.count():
        for name in ("d1", "d2", "d"):
            columns[name.upper()] = words.each_ranged(rows, name, f"{name}_lower", f"{name}_upper")
        columns["Governs"] = rows.governs.fillna(words.MISSING)
        exact = np.isclose(rows.d_lower, rows.d_upper)
        labels = {"probability": "D_under_1_now"}
        labels |= {f"probability_in_{y}_years": f"In_{y}_years" for y in years_ahead[-1:]}
        for name, label in labels.items():
            answers = np.where(rows[name], "yes", "no")
            columns[label] = rows[name].map(words.chance).mask(exact, answers)
    return fits.table("Links, worst first", rows, "durability.csv", len(links), **columns)


def figure(links: pd.DataFrame) -> Figure:
    def ranks(ax: Axes) -> None:
        counts = links["rank"].value_counts()
        ax.bar(counts.index.to_numpy(int), counts, color=figures.BLUE)

    if links.d.notna().any():
        return _ratios(links)
    return Figure("The links by their rank at screening.", ranks, "Rank, from 1 (worst)", "Links")


def _ratios(links: pd.DataFrame) -> Figure:
    def draw(ax: Axes) -> None:
        style: dict = {"color": figures.INK, "alpha": 0.7, "linewidth": 0}
        ax.scatter(links.d1, links.d2, 12, rasterized=len(links) > 500, **style)
        ax.axvline(1, color=figures.VERMILION, linestyle="--")
        ax.axhline(1, color=figures.VERMILION, linestyle="--")
        figures.logarithmic(ax, "y")

    caption = "Each link's two ratios. One left of or below a dashed line is liable to fail."
    return Figure(caption, draw, "D1, static", "D2, fatigue")


def _growth(fit: FitRecord) -> Figure:
    curve, pits = fit.details.curve, fit.details.sample

    def draw(ax: Axes) -> None:
        figures.banded(ax, curve.x, curve, "median", "Fitted median")
        figures.points(ax, np.exp(pits.ln_years), pits.lower.clip(lower=0))
        ax.set_ylim(bottom=0)

    return Figure("The deepest pit on each sample.", draw, "Years unlined", "Pit depth, mm")


def _s_n(fit: FitRecord) -> Figure:
    curve, tests = fit.details.curve, fit.details.tests

    def draw(ax: Axes) -> None:
        figures.banded_across(ax, curve.x, curve, "median", "Fitted median")
        failed, stopped = tests[tests.runout == 0], tests[tests.runout == 1]
        figures.points(ax, failed.cycles, failed.stress, "Failed")
        ax.plot(stopped.cycles, stopped.stress, ">", color=figures.VERMILION, label="Run-out")
        ax.axvline(FATIGUE_CYCLES, color=figures.INK, linewidth=0.8)
        ax.set_xlim(tests.cycles.min() / 3, max(tests.cycles.max(), FATIGUE_CYCLES) * 5)
        figures.logarithmic(ax, "x")

    caption = "The S-N curve. The upright line is two million cycles."
    return Figure(caption, draw, "Cycles", "Stress range, MPa")
