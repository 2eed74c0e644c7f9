"""The materiality of each warning: how far could it move the answer?

`could_move` is that distance as a share of the answer, where it can be worked out. `weight` ranks
every warning, from 0 to 1: it is `could_move` where that is known, and otherwise the share of the
answer that the warning's group holds, scaled down if the intervals already allow for it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipefit.fitting.censored.fit import DistributionDetails
from pipefit.fitting.results.checks import MATERIAL, WARN_BELOW
from pipefit.fitting.results.fit import FitRecord

Tables = Mapping[str, pd.DataFrame]
ON_BREAKS = ("breaks", "costs", "pipes", "plan")
_MINOR, _USUAL_HORIZON = 0.1, 20
_ALLOWED_FOR = {
    *("hotspot_benefit", "retrofit_benefit", "strategies", "decision", "poisson_fallback"),
    *("dispersion", "determined_a_double_prime", "determined_t_tr", "weibull_plot_r2"),
    *("intervention", "intervention_control"),
}
"""Findings that the intervals already allow for."""
_SAY_HOW_FAR = {"unusable_pipes", "lower_tail", "upper_tail", "detection", "sampling"}
"""Their statistic is how far they move the answer."""
_ASSUMED = {"assumed_benefit", "assumed_protection", "assumed_intervention", "given"}
_NEVER_MINOR = {*_ASSUMED, "sampling", "upper_tail"}
_OF_AGEING = {"ageing_sources", "determined_a1", "healing"}


def with_weights(
    checks: pd.DataFrame, tables: Tables, fits: Mapping[str, FitRecord]
) -> pd.DataFrame:
    """The checks, with `could_move` and `weight`."""
    rows = [_weigh(check, tables, fits) for check in checks.itertuples()]
    weights = pd.DataFrame(rows, checks.index, ["could_move", "weight"], float)
    table = checks.drop(columns=["against", "effect"]).join(weights).join(checks.against)
    # What rests on the fit of breaks carries the heaviest warning of that fit, group by group.
    heaviest = table[table.analysis == "breaks"].groupby("group").weight.max()
    inherits = (table.check == "basis") & (table.verdict != "pass")
    table.loc[inherits, "weight"] = table.group.map(heaviest).fillna(1.0)
    if "plan_doubts" in tables:  # A budget can move far more than the breaks do.
        in_plan, moves = inherits & (table.analysis == "plan"), tables["plan_doubts"]
        moved = table.group.map(moves.groupby("group").could_move.max()).clip(upper=1)
        table.loc[in_plan, "weight"] = np.fmax(table.weight, moved)
    return table


def _weigh(check: Any, tables: Tables, fits: Mapping[str, FitRecord]) -> tuple[float, float]:
    _, analysis, group, name, statistic, p_value, verdict, _, _, effect = check
    if verdict == "pass":
        return np.nan, 0.0
    if name == "healing" and "forecast_as_recorded" in tables and "forecast" not in tables:
        return np.nan, 0.0  # That forecast lets the rate fall.
    share = _share(analysis, group, tables, fits)
    could_move, change = np.nan, (np.nan, np.nan)
    if name in _SAY_HOW_FAR:
        could_move = share * statistic
    elif not np.isnan(effect):
        could_move = share * effect
    elif name in _OF_AGEING and analysis == "breaks":
        ahead = tables.get("forecast", tables.get("forecast_as_recorded"))
        horizon = _USUAL_HORIZON if ahead is None else ahead.year.nunique()
        years = 1 + np.arange(horizon)
        change = change_in_breaks(check, tables, fits["breaks"], years)
        could_move = np.abs(change).max()
    weight = share if np.isnan(could_move) else min(could_move, 1.0)
    if name == "trend":  # It calls the forecast unsafe, which no sound answer can be.
        weight = max(weight, MATERIAL)
    elif name == "ageing_sources" and not np.isnan(change[0]):
        # The estimate lies between the two sources, so its distance from either halves the doubt.
        weight = min(change[1] - change[0], 1.0)
    elif name == "probably_relaid":  # With a p-value they are many, and mislead the whole fit.
        weight = max(statistic, MATERIAL if p_value < WARN_BELOW else 0)
    elif name == "renewal_pace" and "forecast" in tables:  # Nothing else rests on that pace.
        weight = _MINOR
    elif name == "earlier_file":  # It changes no number that is shown.
        weight = 0.0
    elif verdict == "warn" and (name in _ALLOWED_FOR or p_value < WARN_BELOW):
        weight *= _MINOR  # One fit in twelve gets such a p-value by chance.
    elif name == "survivors":  # The statistic is the share of breaks that show a missing pipe.
        weight = min(_MINOR + statistic / 2, 1.0)
    elif name in ("unlinked", "undated_pipes"):  # They are in the forecast.
        weight = statistic / 2
    elif name == "later_renewals":  # By length, and it is the worst pipes that are relaid.
        weight = min(3 * statistic, 1.0)
    if name in _NEVER_MINOR and share >= _MINOR:
        weight = max(weight, MATERIAL)
    return could_move, weight


def share_of_breaks(group: str, tables: Tables, fit: FitRecord) -> float:
    return _share("breaks", group, tables, {"breaks": fit})


def _share(analysis: str, group: str, tables: Tables, fits: Mapping[str, FitRecord]) -> float:
    """Of the forecast breaks, or of the values fitted."""
    sizes = pd.Series(dtype=float)
    details = fits[analysis].details if analysis in fits else None
    if analysis in ON_BREAKS and "forecast_totals" in tables:
        sizes = tables["forecast_totals"].query("group != 'all'").set_index("group")["mean"]
    elif analysis == "breaks" and details is not None:  # A fit that is judged with no forecast.
        sizes = details.yearly.groupby("group").breaks.sum()
    elif isinstance(details, DistributionDetails) and len(details.sample):
        sizes = details.sample.groupby("group").weight.sum()
    return float(sizes[group] / sizes.sum()) if group in sizes and sizes.sum() else 1.0


def change_in_breaks(
    check: Any, tables: Tables, fit: FitRecord, years_ahead: np.ndarray
) -> tuple[float, float]:
    """The least and the greatest change that a warning could make to all the breaks of these years.

    Both are NaN where that cannot be worked out.
    """
    name, share = check.check, share_of_breaks(check.group, tables, fit)
    if name == "unusable_pipes":
        return 0.0, share * check.statistic
    if name not in _OF_AGEING or fit.details.model.ageing == "power":
        return np.nan, np.nan
    a1 = fit.parameters.query("group == @check.group and parameter == 'a1'").iloc[0]
    others = [a1.estimate] if name == "healing" else np.maximum([a1.lower, a1.upper], 0)
    if name == "ageing_sources":
        others = np.maximum(fit.details.ageing.query("group == @check.group").estimate, 0)
    rates = [max(a1.estimate, 0), *others]
    growth = np.exp(np.minimum(np.outer(rates, years_ahead), 50)).sum(1)
    change = share * (growth / growth[0] - 1)
    return float(change.min()), float(change.max())
