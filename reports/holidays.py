"""The chapter on coating holidays: the risk along the route, and the fits behind it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pipefit.datasets.route import Pipeline
from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.censored.predict import family_of, quantile
from pipefit.fitting.holidays.rate import NEW_LINE, SurveyFit
from pipefit.reports import distributions, figures, fits, goodness, words
from pipefit.reports.content import MOST_ROWS, Chapter, Figure, Section, Table, Tables

_MEANINGS = {
    "mu": "mean of ln area",
    "sigma": "deviation of ln area",
    "scale": "a typical area",
    "shape": "higher means more alike",
    "found_half": "area found half of the time, as stated",
    "found_ninety": "area found nine times in ten, as stated",
    "n_h": "holidays per km",
    "mean_n_h": "average over lines",
    "between_cv": "scatter between lines",
}
_CM2, _WORST, _MOST_STEPS = 1e4, 5, 1500
_METHOD = (
    "Holidays lie at random along the line and their areas are {}. One exceeds the limit if "
    "it is smaller than the limit area at its section's mean voltage (Lucca, Di Biase and Moro)."
)


def chapter(
    sizes: DistributionFit | None,
    rate: SurveyFit | None,
    tables: Tables,
    line: Pipeline | None,
    group: str,
    repaired: bool,
) -> Chapter:
    answers, sections = [], []
    if line:
        answers += _risk(tables, line, repaired)
        sections.append(_route(tables, line))
    if sizes:
        median, low, high = _median_m2(sizes) * _CM2
        answers.append(f"The median holiday is {words.ranged(median, low, high, '{} cm²')}.")
        shown = [_histogram(tables["holiday_histogram"])] if "holiday_histogram" in tables else []
        shown += distributions.probability_plots(sizes)
        described = fits.estimates(sizes, ["all"], _MEANINGS)
        sections.append(Section("Holiday sizes", [], shown, described, folded=bool(line)))
        sections += goodness.sections(sizes)
    if rate:
        pooled, new = (words.ranged(*fits.parameter(rate, g, "n_h")) for g in ("all", NEW_LINE))
        text = f"The surveyed lines have {pooled} holidays per km; a line not yet surveyed, {new}."
        answers.append(f"{text} The risk uses the rate of '{group}'." if line else text)
        described = fits.estimates(rate, rate.groups[:MOST_ROWS], _MEANINGS)
        sections.append(Section("Holidays per km", [], [_rates(rate)], described, bool(line)))
    family = family_of(sizes).title if sizes else "lognormal"
    estimators = dict.fromkeys(fits.method(fit) for fit in (sizes, rate) if fit)
    method = [_METHOD.format(family), *estimators]
    analyses = ("holidays", "holiday_rate")
    return Chapter("AC corrosion at coating holidays", analyses, answers, sections, method)


def _place(row: pd.Series) -> str:
    return f"{round(row.start_km, 3):g} to {round(row.end_km, 3):g}"


def _chance(row: pd.Series) -> str:
    return words.chance_ranged(row.probability, row.lower, row.upper)


def _safe(row: pd.Series) -> str:
    if pd.isna(row.safe_voltage):
        return "any voltage"
    low, high = (np.inf if pd.isna(v) else v for v in (row.safe_lower, row.safe_upper))
    return words.ranged(row.safe_voltage, low, high, "{} V")


def _risk(tables: Tables, line: Pipeline, repaired: bool) -> list[str]:
    total, sections = tables["exceedance_total"].iloc[0], tables["exceedance"]
    worst = sections.loc[sections["rank"].idxmin()]
    headline = (
        f"The chance that at least one {'unrepaired ' if repaired else ''}holiday exceeds "
        f"{line.current_density_limit:g} A/m² is {_chance(total)} over the "
        f"{words.number(total.length_km, 3)} km assessed."
    )
    if tables["exceedance_sensitivity"].reading.str.startswith("half are missed").any():
        headline += " That errs low if the survey missed small holidays, as surveys do."
    elif total.found_share < 1:
        headline += f" The survey found {words.chance(total.found_share)} of the holidays."
    if "exceedance_families" in tables:
        overall = _chance(tables["exceedance_families"].iloc[-1])
        headline += f" Allowing that the sizes may follow another family, it is {overall}."
    state = (
        "These figures are for the holidays that the survey missed. Any made since are not in them."
        if repaired
        else "These figures describe the line just after laying, before any holiday was repaired."
    )
    return [
        headline,
        f"The worst section is {_place(worst)} km, at {words.number(worst.voltage)} V, "
        f"with a chance of {_chance(worst)}. It stays under {100 * line.target_probability:g}% at "
        f"up to {_safe(worst)}. No holiday there can exceed the limit below "
        f"{words.number(total.least_voltage)} V.",
        state,
    ]


def _route(tables: Tables, line: Pipeline) -> Section:
    sections, curves = tables["exceedance"], tables["exceedance_curves"]
    # Of many sections, the worst of each run stands for it.
    run = np.arange(len(sections)) * _MOST_STEPS // len(sections)
    few = sections.loc[sections.groupby(run).risky_per_km.idxmax()]
    few = few.assign(
        start_km=sections.groupby(run).start_km.min().to_numpy(),
        end_km=sections.groupby(run).end_km.max().to_numpy(),
    )

    def along(column: str, caption: str, y_label: str, colour: str) -> Figure:
        def draw(ax: Axes) -> None:
            edges = few[["start_km", "end_km"]].to_numpy().ravel()
            heights = np.c_[few[column], np.zeros(len(few))].ravel()[:-1]
            ax.stairs(heights, edges, fill=True, color=colour, alpha=0.75)
            ax.set(xlim=(0, line.length_km), ylim=(0, None))

        return Figure(caption, draw, "Distance, km", y_label)

    def against_length(ax: Axes) -> None:
        for style, (volts, rows) in enumerate(curves.groupby("voltage")):
            figures.banded(ax, rows.length_km, rows, "probability", f"{volts} V", style)
        ax.set_ylim(bottom=0)
        figures.percent(ax.yaxis)

    risky = "Holidays expected to exceed the limit, on each km."
    any_length = "The chance of exceeding the limit in a section of any length"
    any_length += ", in the worst section's soil."
    shown = [
        along("risky_per_km", risky, "Risky holidays per km", figures.VERMILION),
        along("voltage", "Mean voltage of each section.", "Voltage, V", figures.BLUE),
        Figure(any_length, against_length, "Section length, km", "Chance"),
    ]
    listed = [_worst(sections, line), _readings(tables["exceedance_sensitivity"])]
    if "exceedance_families" in tables:
        listed.append(_families(tables["exceedance_families"]))
    return Section("Risk along the route", [], shown, listed)


def _worst(sections: pd.DataFrame, line: Pipeline) -> Table:
    rows = sections.nsmallest(_WORST, "rank")
    columns = {
        "Section, km": rows.apply(_place, axis=1),
        "Volts": rows.voltage.map(words.number),
        "Chance": words.each_chance(rows),
        f"Under {100 * line.target_probability:g}% at up to": rows.apply(_safe, axis=1),
    }
    caption = "The worst sections, by risk on each km"
    return fits.table(caption, rows, "exceedance.csv", len(sections), **columns)


def _readings(rows: pd.DataFrame) -> Table:
    chances = [row.note or words.chance(row.probability) for row in rows.itertuples()]
    small = rows.share_at_risk.map(words.chance)
    columns = {"Reading": rows.reading, "Holidays small enough": small, "Chance": chances}
    caption = "The worst section under other readings of the sizes, and as its soil may change"
    return fits.table(caption, rows, "exceedance_sensitivity.csv", **columns)


def _families(rows: pd.DataFrame) -> Table:
    weights = [f"{weight:.0%}" for weight in rows.weight]
    columns = {"Family": rows.family, "Weight": weights, "Chance": words.each_chance(rows)}
    caption = "The whole route under each family of sizes"
    return fits.table(caption, rows, "exceedance_families.csv", **columns)


def _median_m2(sizes: DistributionFit) -> np.ndarray:
    if "mu" in sizes.draws:
        return np.exp(fits.parameter(sizes, "all", "mu"))
    return quantile(sizes, 0.5, None)[["estimate", "lower", "upper"]].to_numpy(float)[0]


def _histogram(bins: pd.DataFrame) -> Figure:
    def draw(ax: Axes) -> None:
        edges = np.r_[bins.from_m2, bins.to_m2.iloc[-1]] * _CM2
        ax.stairs(bins.observed, edges, fill=True, color="#c9ced3", label="Observed")
        figures.banded(ax, np.sqrt(edges[1:] * edges[:-1]), bins, "mean", "Fitted")
        figures.logarithmic(ax, "x")

    caption = "Holiday sizes, and the count that the fit expects."
    return Figure(caption, draw, "Holiday area, cm²", "Holidays")


def _rates(rate: SurveyFit) -> Figure:
    survey = rate.details.survey.merge(rate.parameters.query("parameter == 'n_h'"), on="group")
    _, low, high = fits.parameter(rate, NEW_LINE, "n_h")

    def draw(ax: Axes) -> None:
        ax.axhspan(low, high, color=figures.ORANGE, alpha=0.2, linewidth=0, label="A new line")
        km, lower, upper = survey.length_km, survey.lower, survey.upper
        ax.vlines(km, lower, upper, color=figures.BLUE, label="Partially pooled")
        figures.points(ax, km, survey["count"] / km)
        ax.set_ylim(bottom=0)

    return Figure("Each surveyed group's rate.", draw, "Length surveyed, km", "Holidays per km")
