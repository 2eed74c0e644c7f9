"""Figures for any fitted distribution."""

import numpy as np
from matplotlib.axes import Axes

from pipefit.fitting.censored import families, plotting, predict
from pipefit.fitting.censored.fit import DistributionDetails, DistributionFit
from pipefit.fitting.results.fit import FitRecord
from pipefit.reports import figures, fits, words
from pipefit.reports.content import MOST_GROUPS, Chapter, Figure, Section, of

_TICKS = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])
_QUANTITIES = {
    "degradation": ("strength loss", "MPa a year", 1.0),
    "erosion": ("wall erosion", "mm a year", 1.0),
    "holidays": ("holiday area", "cm²", 1e4),
    "pit_depth": ("the deepest pit", "mm", 1.0),
    "pit_growth": ("the depth of a pit", "mm", 1.0),
    "fatigue": ("life", "cycles", 1.0),
}


def largest_groups(fit: DistributionFit) -> list[str]:
    if fit.details.sample.empty:
        return fit.groups
    sizes = fit.details.sample.groupby("group").weight.sum().reindex(fit.groups)
    return list(sizes.sort_values(ascending=False, kind="stable").index[:MOST_GROUPS])


def quantity(fit: FitRecord) -> tuple[str, str, float]:
    """What the values are, the unit in which they are drawn, and the factor to that unit."""
    return _QUANTITIES.get(fit.analysis, ("the value", "in the records' unit", 1.0))


def scale(fit: DistributionFit, group: str) -> tuple[float, float, float]:
    """With its interval. For a lognormal it is the median."""
    if predict.family_of(fit).has_scale:
        return fits.parameter(fit, group, "scale")
    estimate, lower, upper = np.exp(fits.parameter(fit, group, "mu"))
    return estimate, lower, upper


def probability_plots(fit: DistributionFit) -> list[Figure]:
    """A Q-Q plot on the family's own paper and, for a censored sample, the two curves."""
    shown = []
    for group in largest_groups(fit) if len(fit.details.sample) else ():
        rows = of(fit.details.sample, group)
        shown.append(on_paper(fit, group))
        if (rows.lower != rows.upper).any() and not fit.details.selected:
            shown.append(curves(fit, group))
    return shown


def on_paper(fit: DistributionFit, group: str) -> Figure:
    family, (what, unit, factor) = predict.family_of(fit), quantity(fit)

    def draw(ax: Axes) -> None:
        rows = of(fit.details.probability_plot, group)
        if rows.empty:
            rows = plotting.on_paper(fit, group)
        fitted = rows[["fitted", "lower", "upper"]] * factor
        figures.banded_across(ax, rows.z, fitted, "fitted", "Fitted")
        others = families.quantiles(fit, group, rows.probability.to_numpy())
        for style, (name, values) in enumerate(others.items(), 1):
            figures.line(ax, values * factor, rows.z, words.capital(str(name)), style)
        figures.points(ax, rows.value * factor, rows.z)
        if family.logged and len(rows):
            figures.logarithmic(ax, "x")
        limits = ax.get_ylim()
        ax.set_yticks(family.law.quantile(_TICKS), [f"{100 * p:g}%" for p in _TICKS])
        ax.set_ylim(limits)

    caption = (
        f"{words.prefix(group)}{family.name.capitalize()} probability plot (Q-Q) of {what}. Points "
        "near the line agree with the fit; the band is the doubt about the line."
    )
    if fit.details.selected:
        caption += " Each point is put where it would lie in a fair sample."
    return Figure(caption, draw, f"{what.capitalize()}, {unit}", "Share below")


def curves(fit: DistributionFit, group: str) -> Figure:
    what, unit, factor = quantity(fit)

    def draw(ax: Axes) -> None:
        steps, fitted = predict.beside_records(fit, group)
        # Within an interval the records do not say where the curve rises, so it is drawn sloping.
        x = np.c_[steps.start, steps.value].ravel().clip(fitted.value.min()) * factor
        y = np.c_[steps.before, steps.probability].ravel()
        ax.plot(x, y, color=figures.INK, linewidth=1, label=steps.attrs["name"])
        figures.banded(ax, fitted.value * factor, fitted, "estimate", "Fitted")
        if predict.family_of(fit).logged and fitted.value.max() > 30 * fitted.value.min():
            figures.logarithmic(ax, "x")
        figures.percent(ax.yaxis)

    caption = f"{words.named(group, 'All values')}: the fit, over the records' own curve."
    return Figure(caption, draw, f"{what.capitalize()}, {unit}", "Share at or below")


def chapter(fit: FitRecord, further: list[Section]) -> Chapter:
    """Of a fit that belongs to none of the papers' analyses."""
    is_distribution = isinstance(fit.details, DistributionDetails)
    groups = largest_groups(fit) if is_distribution else fit.groups
    shown = [curves(fit, group) if is_distribution else fits.figure(fit, group) for group in groups]
    shown += [on_paper(fit, group) for group in groups if is_distribution]
    answers = [
        f"{words.named(row.group, 'All values')}: {row.parameter} is "
        f"{words.ranged(row.estimate, row.lower, row.upper)}."
        for row in fit.parameters[fit.parameters.group.isin(groups)].itertuples()
    ]
    sections = [Section("The fit", [], shown, fits.estimates(fit, groups, {})), *further]
    title = f"The {fit.analysis} fit"
    return Chapter(title, (fit.analysis,), answers, sections, [fits.method(fit)])
