"""The figures of the renewal plan."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from pipefit.forecasts.plan.risk import GRADES
from pipefit.forecasts.plan.spec import Target
from pipefit.reports import figures, words
from pipefit.reports.content import Figure
from pipefit.reports.plan.facts import Facts

_INPUTS = {
    "repair": "the price of a repair",
    "outage": "the cost of an outage",
    "replacement_per_km": "the price of replacement",
    "per_anode": "the price of an anode",
    "retrofit_per_km": "the price of a retrofit",
    "lining_per_km": "the price of lining",
    "discount_rate": "the discount rate",
    "a1": "ageing",
    "bend": "the bend of ageing",
    "level": "drift and winters",
    "a2": "the effect of anodes",
    "k": "the crowding of anodes",
    "a_prime": "a retrofit's first effect",
    "a_double_prime": "ageing after a retrofit",
    "t_tr": "a retrofit's transition",
    "lining_effect": "the effect of lining",
}
_SWEEPS = {
    "rate_by_terms": "breaks at each end of the fitted terms (Fig. 1)",
    "rate_by_hotspot_start": "breaks by the start of hotspot anodes (Fig. 2)",
    "cost_by_ageing": "life-cycle cost at each end of the ageing rate",
    "cost_by_hotspot_start": "life-cycle cost by the start of hotspot anodes (Fig. 3)",
    "cost_by_retrofit_start": "least life-cycle cost by the year of a retrofit (Figs. 11 and 12)",
}
_MOST_INPUTS = 8


def input_name(name: str) -> str:
    """A user's own parameter keeps its name."""
    return _INPUTS.get(name, name)


def spending(years: pd.DataFrame, facts: Facts) -> Figure:
    parts = {
        "Committed": (years.committed, figures.VERMILION),
        "Works": (years.works - years.committed, figures.BLUE),
        "Repairs and the rest": (years.cost - years.works, figures.GREY),
    }

    def draw(ax: Axes) -> None:
        figures.stacked(ax, years.year, parts)
        if facts.costs.inflation:
            ax.plot(years.year, years.cost_nominal, color=figures.INK, label="All, with inflation")
        figures.compact(ax.yaxis)

    caption = f"The recommended plan's spend each year. The bars are in {facts.price_year} money."
    return Figure(caption, draw, "Year", f"Spend, {facts.currency}")


def risk_matrix(matrix: pd.DataFrame, facts: Facts) -> Figure:
    km = matrix.length_km.to_numpy().reshape(len(GRADES), -1)

    def draw(ax: Axes) -> None:
        risk = np.c_[np.outer(GRADES, GRADES), np.full(len(GRADES), np.nan)]
        shades = colormaps["YlOrBr"].with_extremes(bad="#e3e7eb")
        ax.pcolormesh(risk, cmap=shades, vmin=0, vmax=42, edgecolors="white", linewidth=2)
        for (row, column), length in np.ndenumerate(km):
            text = words.number(round(length, 1), 3 if length >= 100 else 2) if length else "–"
            text = "<0.1" if text == "0" else text
            ax.text(column + 0.5, row + 0.5, text, ha="center", va="center")
        ax.set_xticks(np.arange(km.shape[1]) + 0.5, [*map(str, GRADES), "Unknown"])
        ax.set_yticks(np.arange(km.shape[0]) + 0.5, list(map(str, GRADES)))
        ax.grid(False)

    caption = f"The km of pipe in each grade in {facts.start}."
    return Figure(caption, draw, "Consequence", "Likelihood")


def target(tried: pd.DataFrame, goal: Target, currency: str) -> Figure:
    def draw(ax: Axes) -> None:
        figures.banded(ax, tried.yearly_budget, tried, "breaks_per_100_km", "Middle future")
        label = f"{goal.chance:.0%} of futures are below"
        figures.line(ax, tried.yearly_budget, tried.at_chance, label, 1)
        ax.axhline(goal.breaks_per_100_km, color=figures.INK, linewidth=0.9, label="Target")
        if len(least := tried[tried.least]):
            figures.points(ax, least.yearly_budget, least.at_chance, "Least that meets it")
        ax.set_ylim(bottom=0)
        figures.compact(ax.xaxis)

    labels = f"Yearly budget for replacement, {currency}", f"Breaks per 100 km in {goal.by}"
    return Figure("What each level of spending buys.", draw, *labels)


def tornado(table: pd.DataFrame, currency: str) -> Figure:
    rows = table.head(_MOST_INPUTS)[::-1]

    def draw(ax: Axes) -> None:
        names = [words.capital(input_name(name).removeprefix("the ")) for name in rows.input]
        for side, colour in {"low": figures.BLUE, "high": figures.VERMILION}.items():
            width = rows[f"cost_{side}"] - rows.cost
            ax.barh(names, width, 0.6, rows.cost, color=colour, label=f"At its {side} end")
        ax.use_sticky_edges = False
        ax.locator_params("x", nbins=4)
        figures.compact(ax.xaxis)

    caption = (
        "The recommended plan's present cost with one input at each end of its range. "
        "One stated as a single number is moved by a quarter."
    )
    return Figure(caption, draw, f"Present cost, {currency}")


def sweeps(table: pd.DataFrame, currency: str) -> list[Figure]:
    def figure(name: str, rows: pd.DataFrame) -> Figure:
        is_cost, x_label = name.startswith("cost"), "Year"
        if is_cost:
            x_label += " of retrofit" if "retrofit" in name else " of replacement"

        def draw(ax: Axes) -> None:
            for style, (series, own) in enumerate(rows.groupby("series", sort=False)):
                figures.line(ax, own.year, own.value, series, style)
            ceiling = 1.5 * rows.groupby("series").value.first().max() if is_cost else None
            ax.set_ylim(0, ceiling and min(ceiling, 1.1 * rows.value.max()))
            if ceiling:
                ax.set_xlim(right=rows.year[rows.value <= ceiling].max() + 5)
            figures.compact(ax.yaxis)

        subject = _SWEEPS[name].replace("(Fig", "(after Kleiner and Rajani's Fig")
        caption = f"{words.named(rows.group.iloc[0])}: {subject}."
        return Figure(caption, draw, x_label, f"{currency if is_cost else 'Breaks'} per km")

    return [figure(name, rows) for name in _SWEEPS if len(rows := table[table.sweep == name])]
