"""Figures for any fitted distribution."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from pipefit.fitting.censored import predict
from pipefit.fitting.censored.fit import DistributionDetails, DistributionFit
from pipefit.fitting.results.fit import FitRecord
from pipefit.models.distributions import FAMILIES
from pipefit.reports import figures, fits, words
from pipefit.reports.content import MOST_GROUPS, Chapter, Figure, Section

_TICKS = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])
_SHARE = "Share at or below"


def largest_groups(fit: DistributionFit) -> list[str]:
    if fit.details.sample.empty:
        return fit.groups
    sizes = fit.details.sample.groupby("group").weight.sum().reindex(fit.groups)
    return list(sizes.sort_values(ascending=False, kind="stable").index[:MOST_GROUPS])


def probability_plots(
    fit: DistributionFit, what: str, unit: str, factor: float = 1.0
) -> list[Figure]:
    """A Q-Q plot on the family's own paper and, for a censored sample, the two curves.

    `factor` converts the values to `unit`.
    """
    if fit.details.probability_plot.empty:
        return []
    family, points = FAMILIES[fit.details.family], fit.details.probability_plot

    is_selected = fit.details.selected

    def on_paper(group: str) -> Figure:
        rows = points[points.group == group]

        def draw(ax: Axes) -> None:
            figures.banded_across(
                ax, rows.z, rows[["fitted", "lower", "upper"]] * factor, "fitted", "Fitted"
            )
            figures.points(ax, rows.value * factor, rows.z)
            if family.logged:
                figures.logarithmic(ax, "x")
            limits = ax.get_ylim()
            ax.set_yticks(family.law.quantile(_TICKS), [f"{100 * p:g}%" for p in _TICKS])
            ax.set_ylim(limits)

        name = "" if group == "all" else f"{group}: "
        caption = (
            f"{name}{family.name.capitalize()} probability plot (Q-Q) of {what}. Points near the "
            "line agree with the fit; the band is the doubt about the line."
        ) + " Each point is put where it would lie in a fair sample." * bool(is_selected)
        return Figure(caption, draw, f"{what.capitalize()}, {unit}", "Share below")

    def beside_records(group: str) -> Figure:
        name = "" if group == "all" else f"{group}: "
        caption = f"{name}The fitted distribution of {what}, over the records' own curve."
        draw = partial(_curves, fit, group, factor)
        return Figure(caption, draw, f"{what.capitalize()}, {unit}", _SHARE)

    shown = []
    for group in largest_groups(fit):
        rows = fit.details.sample[fit.details.sample.group == group]
        shown += [on_paper(group)] * bool((points.group == group).any())
        shown += [beside_records(group)] * bool(
            (rows.lower != rows.upper).any() and not is_selected
        )
    return shown


def curves(fit: DistributionFit, group: str) -> Figure:
    caption = f"{words.named(group, 'All values')}: the fit, over the records' own curve."
    return Figure(caption, partial(_curves, fit, group, 1.0), "", _SHARE)


def chapter(fit: FitRecord) -> Chapter:
    """Of a fit that belongs to none of the papers' analyses."""
    is_distribution = isinstance(fit.details, DistributionDetails)
    groups = largest_groups(fit) if is_distribution else fit.groups
    shown = [curves(fit, group) if is_distribution else fits.figure(fit, group) for group in groups]
    answers = [
        f"{words.named(row.group, 'All values')}: {row.parameter} is "
        f"{words.ranged(row.estimate, row.lower, row.upper)}."
        for row in fit.parameters[fit.parameters.group.isin(groups)].itertuples()
    ]
    section = Section("The fit", [], shown, fits.estimates(fit, groups, {}))
    return Chapter(
        f"The {fit.analysis} fit", (fit.analysis,), answers, [section], [fits.method(fit)]
    )


def _curves(fit: DistributionFit, group: str, factor: float, ax: Axes) -> None:
    steps, fitted = predict.beside_records(fit, group)
    # Within an interval the records do not say where the curve rises, so it is drawn sloping.
    x = np.c_[steps.start, steps.value].ravel().clip(fitted.value.min()) * factor
    y = np.c_[steps.before, steps.probability].ravel()
    ax.plot(x, y, color=figures.INK, linewidth=1, label=steps.attrs["name"])
    figures.banded(ax, fitted.value * factor, fitted, "estimate", "Fitted")
    if predict.family_of(fit).logged and fitted.value.max() > 30 * fitted.value.min():
        figures.logarithmic(ax, "x")
    figures.percent(ax.yaxis)
