"""What the report says of ageing: its rate, its curve, and where they come from."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pipefit.fitting.breaks.checks.ageing import BOTH, COHORT, PERIOD, YEARS_BEYOND
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms.flexible_ageing import CURVATURE, TYPICAL_AGE
from pipefit.reports import figures, fits, words
from pipefit.reports.content import Figure, Section, of

_SOURCES = {
    PERIOD: "From the passing years",
    COHORT: "From old pipes against young",
    BOTH: "As fitted",
}
_SHOWN_OPEN, _THIN_SHARE = 2, 0.005


def sentence(fit: NetworkFit, group: str, protected: bool) -> str:
    name, a1 = words.named(group), fits.parameter(fit, group, "a1")
    rate = "breaks per km" if fit.details.per_km else "breaks"
    opening = f"{name}: without protection, {rate}" if protected else f"{name}: {rate}"
    yearly = words.percent(*a1)
    if (of(fit.checks, group).check == "determined_a1").any():
        return f"{name}: the records do not show how {rate} change with age."
    if fit.details.model.ageing == "power":
        return f"{opening} go with age to the power {words.ranged(*a1)}."
    if not fit.details.aged:
        return f"{opening} change by {yearly} a year."
    if a1[1] <= 0 <= a1[2]:
        return f"{opening} show no clear trend with age: {yearly} a year."
    if a1[0] > 0:
        return f"{opening} grow {yearly} a year with age{_curvature(fit, group)}."
    return (
        f"{opening} change by {yearly} a year of age. Pipes do not improve, so this reflects "
        "renewal, early faults or changed practice"
        + ("." if fit.method == "given" else ", and the forecast does not carry it on.")
    )


def _curvature(fit: NetworkFit, group: str) -> str:
    if CURVATURE.name not in fit.draws:
        return ""
    _, lower, upper = fits.parameter(fit, group, CURVATURE.name)
    text = f", at about {fit.estimates(group)[TYPICAL_AGE.name]:.0f} years old"
    if lower > 0:
        return f"{text}, and more slowly after that"
    return f"{text}, and faster after that" if upper < 0 else text


def sections(fit: NetworkFit, groups: list[str]) -> list[Section]:
    found = []
    if len(fit.details.ageing_curve):
        shown = [curve(fit, group) for group in groups]
        text = (
            "The curve is ageing alone, and goes on beyond the recorded ages. The points "
            "also hold the differences between vintages and between years, so they follow the "
            "whole fit and need not lie on the curve."
        )
        found.append(Section("The shape of ageing", [text], shown[:_SHOWN_OPEN]))
        if rest := shown[_SHOWN_OPEN:]:
            found.append(Section("The shape of ageing in smaller groups", [], rest, folded=True))
    if len(fit.details.ageing) and groups:
        found.append(_sources(fit, groups))
    return found


def curve(fit: NetworkFit, group: str) -> Figure:
    rows = of(fit.details.ageing_curve, group)
    seen = rows[rows.km_years > _THIN_SHARE * rows.km_years.sum()]
    rows = rows[rows.age.between(seen.age.min(), seen.age.max() + YEARS_BEYOND)]

    def draw(ax: Axes) -> None:
        figures.banded(ax, rows.age, rows, "estimate", "Ageing alone")
        if seen.expected.notna().any():
            figures.line(ax, seen.age, seen.expected, "The whole fit", 1)
        figures.points(ax, seen.age, seen.observed)
        ax.set_ylim(0, 1.2 * np.nanmax([*seen.observed, *rows.estimate, 1e-6]))

    caption = f"{words.named(group)}: breaks by age."
    return Figure(caption, draw, "Age, years", "Breaks per km and year")


def _sources(fit: NetworkFit, groups: list[str]) -> Section:
    rows = pd.concat(of(fit.details.ageing, group) for group in groups)
    in_words = [words.percent(*v) for v in rows[["estimate", "lower", "upper"]].to_numpy()]
    wide = rows.assign(text=in_words).pivot(index="group", columns="source", values="text")
    wide = wide.reindex(index=groups, columns=list(_SOURCES)).astype(object)
    wide = wide.fillna(words.MISSING).reset_index()
    columns = {label: wide[source] for source, label in _SOURCES.items()}
    text = (
        "A pipe's age is the year less its year of laying, so no records can wholly tell ageing "
        "from a change over the years or between vintages. Each source below is what ageing would "
        "be if the other did not exist. The fit weighs both, with its priors."
    )
    table = fits.table("Yearly growth of breaks with age", wide, "ageing.csv", **columns)
    return Section("Where the ageing rate comes from", [text], tables=[table], folded=True)
