"""The chapter on coating holidays: the risk along the route, and the fits behind it."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pipefit.datasets.route import Pipeline
from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.censored.predict import family_of, quantile
from pipefit.fitting.holidays.rate import NEW_LINE, SurveyFit
from pipefit.reports import distributions, figures, fits, goodness, words
from pipefit.reports.content import MOST_ROWS, Chapter, Figure, Section, Tables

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
        sections.append(
            Section(
                "Holiday sizes", [], shown, fits.estimates(sizes, ["all"], _MEANINGS), bool(line)
            )
        )
        sections += goodness.sections(sizes)
    if rate:
        pooled, new = (words.ranged(*fits.parameter(rate, g, "n_h")) for g in ("all", NEW_LINE))
        text = f"The surveyed lines have {pooled} holidays per km; a line not yet surveyed, {new}."
        answers.append(text + f" The risk uses the rate of '{group}'." * bool(line))
        described = fits.estimates(rate, rate.groups[:MOST_ROWS], _MEANINGS)
        sections.append(Section("Holidays per km", [], [_rates(rate)], described, bool(line)))
    family = family_of(sizes).title if sizes else "lognormal"
    method = [
        _METHOD.format(family),
        *dict.fromkeys(fits.method(fit) for fit in (sizes, rate) if fit),
    ]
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
        f"The chance that at least one {'unrepaired ' * repaired}holiday exceeds "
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
        "with a chance "
        f"of {_chance(worst)}. It stays under {100 * line.target_probability:g}% at up to "
        f"{_safe(worst)}. No holiday there can exceed the limit below "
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

    def along(column: str, style: int) -> Callable[[Axes], None]:
        def draw(ax: Axes) -> None:
            edges = few[["start_km", "end_km"]].to_numpy().ravel()
            heights = np.c_[few[column], np.zeros(len(few))].ravel()[:-1]
            ax.stairs(heights, edges, fill=True, color=figures.PALETTE[style], alpha=0.75)
            ax.set(xlim=(0, line.length_km), ylim=(0, None))

        return draw

    def against_length(ax: Axes) -> None:
        for style, (volts, rows) in enumerate(curves.groupby("voltage")):
            figures.banded(ax, rows.length_km, rows, "probability", f"{volts} V", style)
        ax.set_ylim(bottom=0)
        figures.percent(ax.yaxis)

    shown = [
        Figure("Mean voltage of each section.", along("voltage", 0), "Distance, km", "Voltage, V"),
        Figure(
            "Holidays expected to exceed the limit, on each km.",
            along("risky_per_km", 1),
            "Distance, km",
            "Risky holidays per km",
        ),
        Figure(
            "The chance of exceeding the limit in a section of any length, in the worst "
            "section's soil.",
            against_length,
            "Section length, km",
            "Chance",
        ),
    ]
    rows = sections.nsmallest(_WORST, "rank")
    each = [row for _, row in rows.iterrows()]
    columns = {
        "Section,_km": [_place(r) for r in each],
        "Volts": [words.number(r.voltage) for r in each],
    }
    columns |= {"Chance": [_chance(r) for r in each]}
    columns[f"Under_{100 * line.target_probability:g}%_at_up_to"] = [_safe(r) for r in each]
    listed = [
        fits.table(
            "The worst sections, by risk on each km",
            rows,
            "exceedance.csv",
            len(sections),
            **columns,
        )
    ]
    if "exceedance_sensitivity" in tables:
        rows = tables["exceedance_sensitivity"]
        listed.append(
            fits.table(
                "The worst section under other readings of the sizes, and as its soil may change",
                rows,
                "exceedance_sensitivity.csv",
                Reading=rows.reading,
                Holidays_small_enough=[words.chance(p) for p in rows.share_at_risk],
                Chance=[
                    note or words.chance(p)
                    for p, note in zip(rows.probability, rows.note, strict=True)
                ],
            )
        )
    if "exceedance_families" in tables:
        rows = tables["exceedance_families"]
        listed.append(
            fits.table(
                "The whole route under each family of sizes",
                rows,
                "exceedance_families.csv",
                Family=rows.family,
                Weight=[f"{weight:.0%}" for weight in rows.weight],
                Chance=[_chance(row) for _, row in rows.iterrows()],
            )
        )
    return Section("Risk along the route", [], [shown[1], shown[0], shown[2]], listed)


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

    return Figure(
        "Holiday sizes, and the count that the fit expects.", draw, "Holiday area, cm²", "Holidays"
    )


def _rates(rate: SurveyFit) -> Figure:
    survey = rate.details.survey.merge(rate.parameters.query("parameter == 'n_h'"), on="group")
    _, low, high = fits.parameter(rate, NEW_LINE, "n_h")

    def draw(ax: Axes) -> None:
        ax.axhspan(low, high, color=figures.ORANGE, alpha=0.2, linewidth=0, label="A new line")
        ax.vlines(
            survey.length_km,
            survey.lower,
            survey.upper,
            color=figures.BLUE,
            label="Partially pooled",
        )
        figures.points(ax, survey.length_km, survey["count"] / survey.length_km)
        ax.set_ylim(bottom=0)

    return Figure("Each surveyed group's rate.", draw, "Length surveyed, km", "Holidays per km")
