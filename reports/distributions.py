"""Figures for any fitted distribution."""

import numpy as np
from matplotlib.axes import Axes

from pipefit.fitting.core.fit import Fit
from pipefit.models.distributions import FAMILIES
from pipefit.reports import figures
from pipefit.reports.content import MOST_GROUPS, Figure

_TICKS = np.array([0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999])


def largest_groups(fit: Fit) -> list[str]:
    if "sample" not in fit.data:
        return fit.groups
    sizes = fit.data["sample"].groupby("group").weight.sum().reindex(fit.groups)
    return list(sizes.sort_values(ascending=False, kind="stable").index[:MOST_GROUPS])


def probability_plots(fit: Fit, what: str, unit: str, factor: float = 1.0) -> list[Figure]:
    """A Q-Q plot on the family's own paper. `factor` converts the values to `unit`."""
    if "probability_plot" not in fit.data:
        return []
    family, points = FAMILIES[fit.settings["family"]], fit.data["probability_plot"]

    def plot(group: str) -> Figure:
        rows = points[points.group == group]

        def draw(ax: Axes) -> None:
            figures.banded_across(
                ax, rows.z, rows[["fitted", "lower", "upper"]] * factor, "fitted", "Fitted"
            )
            figures.points(ax, rows.value * factor, rows.z)
            if family.logged:
                figures.logarithmic(ax, "x")
            limits = ax.get_ylim()
            ax.set_yticks(family.standard_quantile(_TICKS), [f"{100 * p:g}%" for p in _TICKS])
            ax.set_ylim(limits)

        name = "" if group == "all" else f"{group}: "
        caption = (
            f"{name}{family.name.capitalize()} probability plot (Q-Q) of {what}. Points near the "
            "line agree with the fit; the band is the doubt about the line."
        )
        return Figure(caption, draw, f"{what.capitalize()}, {unit}", "Share below")

    return [plot(group) for group in largest_groups(fit) if (points.group == group).any()]
