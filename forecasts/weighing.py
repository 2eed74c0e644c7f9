"""Put each doubt in proportion: how far could it move the answer?

`could_move` is that distance as a share of the answer, where it can be worked out. `weight` ranks
every doubt, from 0 to 1: it is `could_move` where that is known, and otherwise the share of the
answer that the doubt's group holds, scaled down if the ranges already allow for the doubt.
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
_MINOR = 0.1
_ALLOWED_FOR = {
    *("hotspot_benefit", "retrofit_benefit", "strategies", "decision", "poisson_fallback"),
    *("dispersion", "determined_a_double_prime", "determined_t_tr", "weibull_plot_r2"),
}
"""Findings that the ranges already allow for."""
_SAY_HOW_FAR = {"unusable_pipes", "lower_tail", "detection", "sampling"}
"""Their statistic is how far they move the answer."""
_NEVER_MINOR = {"assumed_benefit", "assumed_protection", "given", "sampling"}
_OF_AGEING = {"ageing_sources", "determined_a1", "healing"}


def weighed(checks: pd.DataFrame, tables: Tables, fits: Mapping[str, FitRecord]) -> pd.DataFrame:
    """The checks, with `could_move` and `weight`."""
    rows = [_weigh(check, tables, fits) for check in checks.itertuples()]
    table = checks.join(pd.DataFrame(rows, checks.index, ["could_move", "weight"], float))
    # What rests on the fit of breaks carries the heaviest doubt of that fit, group by group.
    heaviest = table[table.analysis == "breaks"].groupby("group").weight.max()
    inherits = (table.check == "basis") & (table.verdict != "pass")
    table.loc[inherits, "weight"] = table.group.map(heaviest).fillna(1.0)
    return table


def _weigh(check: Any, tables: Tables, fits: Mapping[str, FitRecord]) -> tuple[float, float]:
    _, analysis, group, name, statistic, p_value, verdict, _ = check
    if verdict == "pass":
        return np.nan, 0.0
    share = _share(analysis, group, tables, fits)
    could_move = np.nan
    if name in _SAY_HOW_FAR:
        could_move = share * statistic
    elif name in _OF_AGEING and analysis == "breaks":
        could_move = share * _by_other_ageing(name, group, tables, fits["breaks"])
    weight = share if np.isnan(could_move) else min(could_move, 1.0)
    if verdict == "warn" and (name in _ALLOWED_FOR or p_value < WARN_BELOW):
        weight *= _MINOR  # One fit in twelve gets such a p-value by chance.
    elif name == "survivors":  # The statistic is the share of breaks that show a missing pipe.
        weight = min(_MINOR + statistic / 2, 1.0)
    elif name == "unlinked":  # They are in the forecast. Only their place is in doubt.
        weight = statistic / 2
    return could_move, max(weight, MATERIAL * (name in _NEVER_MINOR and share >= _MINOR))


def _share(analysis: str, group: str, tables: Tables, fits: Mapping[str, FitRecord]) -> float:
    """Of the forecast breaks, or of the values fitted."""
    sizes = pd.Series(dtype=float)
    if analysis in ON_BREAKS and "forecast_totals" in tables:
        sizes = tables["forecast_totals"].query("group != 'all'").set_index("group")["mean"]
    elif (
        analysis in fits
        and isinstance(details := fits[analysis].details, DistributionDetails)
        and len(details.sample)
    ):
        sizes = details.sample.groupby("group").weight.sum()
    return float(sizes[group] / sizes.sum()) if group in sizes and sizes.sum() else 1.0


def _by_other_ageing(name: str, group: str, tables: Tables, fit: FitRecord) -> float:
    """The most that a group's forecast moves at the other rates of ageing that the doubt names."""
    if fit.details.model.ageing != "exponential":
        return np.nan
    a1 = fit.parameters.query("group == @group and parameter == 'a1'").iloc[0]
    others = [a1.estimate] if name == "healing" else np.maximum([a1.lower, a1.upper], 0)
    if name == "ageing_sources":
        others = np.maximum(fit.details.ageing.query("group == @group").estimate, 0)
    years = 1 + np.arange(tables["forecast"].year.nunique())
    growth = np.exp(np.minimum(np.outer([max(a1.estimate, 0), *others], years), 50)).sum(1)
    return float(np.abs(growth[1:] / growth[0] - 1).max())
