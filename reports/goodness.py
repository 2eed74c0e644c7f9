"""Figures of a fit's residuals, and the report's section on goodness of fit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats
from scipy.special import ndtri

from pipefit.fitting.censored.fit import DistributionDetails
from pipefit.fitting.diagnostics.protocol import COUNTS
from pipefit.fitting.results import registry
from pipefit.fitting.results.fit import FitRecord
from pipefit.reports import distributions, figures, fits, words
from pipefit.reports.content import Figure, Section, Table

_VARIABLES = {
    "year": "Year",
    "age": "Age, years",
    "installed": "Year laid",
    "length": "Length, km",
    "diameter": "Diameter, mm",
    "ln_years": "Exposure, ln years",
    "ln_stress": "Stress, ln MPa",
}
_COUNTED = {
    "breaks": ("breaks", "pipes or years"),
    "holiday_rate": ("holidays", "lines"),
    "base_rank": ("broken links", "links"),
}
"""What an analysis counts, and on what."""
_SECOND_FITS = ("erosion", "pit_depth", "pit_growth", "fatigue", "base_rank")
_MOST_LEVELS, _MOST_POINTS, _MOST_BLAMED = 20, 2000, 3
_RESIDUAL = "Residual, standard deviations"


def residuals(fit: FitRecord, by: str, rows: pd.DataFrame, group: str | None = None) -> Figure:
    """`rows` are the grouped residuals. Counts show as a ratio, and values as a residual."""
    if fit.analysis in _COUNTED:
        rows = rows[rows.expected > 0]
        shown = rows[["observed", "lower", "upper"]].div(rows.expected, axis=0)
        y_label, centre = f"{_COUNTED[fit.analysis][0].capitalize()}, observed ÷ expected", 1
    else:
        reach = ndtri(0.5 + fit.interval / 2)
        shown = pd.DataFrame({"observed": rows.residual, "lower": -reach, "upper": reach})
        y_label, centre = _RESIDUAL, 0
    is_numeric = rows.value.dtype.kind in "iuf" and rows.value.notna().all()
    kept = rows.index if is_numeric else rows.residual.abs().nlargest(_MOST_LEVELS).index
    is_cut, rows, shown = len(kept) < len(rows), rows.loc[sorted(kept)], shown.loc[sorted(kept)]

    def draw(ax: Axes) -> None:
        x = rows.value.to_numpy(float) if is_numeric else np.arange(len(rows))
        width = np.clip(130 / max(len(rows), 1), 2, 12)
        ax.vlines(x, shown.lower, shown.upper, figures.BLUE, alpha=0.25, linewidth=width)
        ax.axhline(centre, color=figures.BLUE, linewidth=1)
        figures.points(ax, x, shown.observed)
        if centre and shown.upper.max() > (top := max(3, 1.1 * shown.observed.max())):
            ax.set_ylim(-0.04 * top, top)  # A bin with almost no breaks has a vast interval.
        if not is_numeric:
            _label_levels(ax, list(rows.label))
        elif by not in ("year", "installed", "age") and len(x) and 0 < 30 * x.min() < x.max():
            figures.logarithmic(ax, "x")

    noun = "year laid" if by == "installed" else by
    noun += f", the {_MOST_LEVELS} largest" if is_cut else ""
    caption = (
        f"{words.prefix(group)}Residuals by {noun}. Each bar should hold its point "
        f"{fit.interval:.0%} of the time."
    )
    return Figure(caption, draw, _label_of(fit, by), y_label)


def rootogram(fit: FitRecord, rows: pd.DataFrame, group: str | None = None) -> Figure:
    """A hanging rootogram (Tukey, 1977), with a prediction interval for each bar's foot."""
    top, places = np.sqrt(rows.expected), np.arange(len(rows))
    if fit.analysis in _COUNTED:
        counted, of = _COUNTED[fit.analysis]
        if fit.analysis == "breaks":
            of = "pipes" if fit.details.by_pipe else "years"
        x_label, labels = f"Number of {counted}", list(rows.label)
    else:
        what, unit, factor = distributions.quantity(fit)
        x_label, of = f"{what.capitalize()}, {unit}", "values"
        labels = [words.number(value * factor) for value in rows.value]

    def draw(ax: Axes) -> None:
        seen = np.sqrt(rows.observed)
        ax.bar(places, seen, bottom=top - seen, color=figures.GREY, label="Observed")
        ax.vlines(places, top - np.sqrt(rows.upper), top - np.sqrt(rows.lower), figures.INK)
        ax.plot(places, top, "o-", color=figures.BLUE, markersize=3, label="Expected")
        ax.axhline(0, color=figures.INK, linewidth=0.6)
        ax.use_sticky_edges = False
        _label_levels(ax, labels)

    caption = (
        f"{words.prefix(group)}Rootogram. Each bar hangs from what was expected, and should end "
        "near zero, within its black line."
    )
    return Figure(caption, draw, x_label, f"√(number of {of})")


def pit(fit: FitRecord, shares: np.ndarray, group: str | None = None) -> Figure:
    """A histogram of the probability integral transform."""
    bins = int(np.clip(len(shares) // 10, 4, 20))
    seen, edges = np.histogram(shares, bins, (0, 1))
    expected = max(len(shares), 1) / bins
    lower, upper = stats.binom.interval(fit.interval, len(shares), 1 / bins)

    def draw(ax: Axes) -> None:
        ax.stairs(seen / expected, edges, baseline=None, color=figures.INK)
        ax.axhspan(lower / expected, upper / expected, color=figures.BLUE, alpha=0.18, linewidth=0)
        ax.axhline(1, color=figures.BLUE, linewidth=1)
        figures.percent(ax.xaxis)

    caption = (
        f"{words.prefix(group)}Probability integral transform (PIT). It should be flat, with "
        f"{fit.interval:.0%} of its steps in the band."
    )
    return Figure(caption, draw, "Percentile in the fitted distribution", "Observed ÷ expected")


def normal_plot(fit: FitRecord, shares: np.ndarray, group: str | None = None) -> Figure:
    """A Q-Q plot of the quantile residuals, with an interval for each order statistic."""
    count, ordered = len(shares), ndtri(np.sort(shares).clip(1e-12, 1 - 1e-12))
    evenly = stats.norm.cdf(np.linspace(-5, 5, _MOST_POINTS)) * count
    rank = np.arange(count) if count <= _MOST_POINTS else np.unique(evenly.astype(int))
    expected = ndtri((rank + 0.7) / (count + 0.4))
    lower, upper = ndtri(stats.beta.interval(fit.interval, rank + 1, count - rank))
    band = pd.DataFrame({"middle": expected, "lower": lower, "upper": upper})

    def draw(ax: Axes) -> None:
        figures.banded(ax, expected, band, "middle", "Expected")
        figures.points(ax, expected, ordered[rank])

    caption = "Normal probability plot of the residuals. They should follow the line."
    caption = words.prefix(group) + caption
    return Figure(caption, draw, "Normal quantile, standard deviations", _RESIDUAL)


def kept_figures(fit: FitRecord) -> list[Figure]:
    """From the grouped residuals that a fit keeps. Those that a test blames come first."""
    table = fit.details.grouped_residuals
    return [
        rootogram(fit, rows) if name == COUNTS else residuals(fit, str(name), rows)
        for name, rows in (table.groupby("against", sort=False) if len(table) else ())
    ]


def blamed(checks: pd.DataFrame) -> list[str]:
    """The variables against which a test warns or fails, surest first."""
    if "against" not in checks:
        return []
    raised = checks[(checks.verdict != "pass") & (checks.against != "")]
    return list(raised.sort_values("p_value", kind="stable").against.unique()[:_MOST_BLAMED])


def sections(fit: FitRecord) -> list[Section]:
    """It is open where a test blames a variable."""
    checks = fit.checks[[registry.of(name).goodness_of_fit for name in fit.checks.check]]
    tested = checks[checks.p_value.notna()]
    if tested.empty:
        return []
    text = (
        f"Tests that set the fit beside its records: {len(tested):,}. The p-values are each test's "
        "own. The verdicts allow for the number of tests, and pass a misfit that is too slight to "
        "move an answer."
    )
    untested = list(checks.message[checks.check == "untested_columns"])
    title = "Goodness of fit"
    if fit.analysis in _SECOND_FITS:
        title += f": {fit.analysis.replace('_', ' ')}"
    shown, folded = kept_figures(fit), not blamed(tested)
    return [Section(title, [text, *untested], shown, [table_of_tests(tested)], folded)]


def table_of_tests(checks: pd.DataFrame) -> Table:
    rows = checks.assign(passed=checks.verdict == "pass").sort_values(["passed", "p_value"])
    return fits.table(
        "The tests, most doubtful first",
        rows,
        "checks.csv",
        Test=rows.check.str.replace("_", " "),
        Against=rows.get("against", ""),
        p_value=[_p(value) for value in rows.p_value],
        Verdict=rows.verdict,
    )


def _p(value: float) -> str:
    if np.isnan(value):
        return words.MISSING
    return "under 0.0001" if value < 1e-4 else f"{value:.2g}"


def _label_of(fit: FitRecord, by: str) -> str:
    if by != "expected":
        return _VARIABLES.get(by, by)
    if not isinstance(fit.details, DistributionDetails):
        return f"Expected number of {_COUNTED[fit.analysis][0]}"
    what, unit, factor = distributions.quantity(fit)
    return f"Fitted median of {what}, {unit if factor == 1 else 'm²'}"


def _label_levels(ax: Axes, labels: list[str]) -> None:
    short = [label if len(label) <= 18 else label[:17] + "…" for label in labels]
    ax.set_xticks(range(len(short)), short, parse_math=False)
    ax.set_xlim(-0.6, len(short) - 0.4)
    if len(short) * (max(map(len, short), default=0) + 1) > 42:
        for tick in ax.get_xticklabels():
            tick.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")
