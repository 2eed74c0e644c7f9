"""Warnings about one group's forecast, beyond those about its fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms.weather import LATEST_YEARS, YearlyCovariates
from pipefit.fitting.results import prior_sensitivity
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import LOG_PRIOR
from pipefit.forecasts.breaks.futures import Future
from pipefit.forecasts.breaks.group import Group

_TREND_YEARS, _CLEAR_TREND = 8, 0.005


def of_forecast(
    fit: NetworkFit, future: Future, mean: np.ndarray, first_year: pd.Series
) -> list[Check]:
    """`mean` is (draw, year), and `first_year` is the forecast's first row."""
    group, findings = future.group, []
    name, stands_alone = group.name, group.name not in fit.details.thin
    if stands_alone and LOG_PRIOR in group.draws:
        trend, prior = (mean / (future.level * future.weather)).sum(1), group.draws[LOG_PRIOR]
        findings += prior_sensitivity.of_conclusion("breaks", name, "the forecast", trend, prior)
    findings += _of_covariates(group)
    if stands_alone and not group.scenario:
        findings += _of_recent_trend(group, first_year)
    return findings


def _of_covariates(group: Group) -> Iterator[Check]:
    for name in group.components[YearlyCovariates].persistent(group):
        message = (
            f"{name} has a trend or a step, so the forecast keeps it as in its last "
            f"{LATEST_YEARS} years. Say what you expect of it in `scenario`."
        )
        yield Check("breaks", group.name, "covariate_trend", "warn", message)
    recorded = group.records.covariates
    for name in (name for name in group.scenario if name in recorded and len(recorded)):
        low, high = recorded[name].min(), recorded[name].max()
        beyond = np.abs(np.asarray(group.scenario[name]) - (low + high) / 2).max()
        if beyond > high - low > 0:
            message = (
                f"The `scenario` puts {name} far outside its recorded {low:,.4g} to {high:,.4g}, "
                "where its effect is a guess. Check the unit."
            )
            yield Check("breaks", group.name, "scenario", "warn", message)


def _of_recent_trend(group: Group, first_year: pd.Series) -> Iterator[Check]:
    """A log-linear trend in the last years, which the fit would take for overdispersion.

    The priors allow no change much faster than ageing.
    """
    recent = group.records.yearly.tail(_TREND_YEARS)
    counts = recent.breaks + recent.get("unlinked", 0)
    if counts.nunique() < 4:
        return
    line = stats.linregress(recent.year - first_year.year, np.log(counts + 0.5))
    extended = np.exp(line.intercept) - 0.5
    is_near = 0.5 < (extended + 1) / (first_year["mean"] + 1) < 2
    is_allowed_for = is_near and first_year.lower <= extended <= first_year.upper
    if line.pvalue < _CLEAR_TREND and not is_allowed_for:
        message = (
            f"Breaks have {'risen' if line.slope > 0 else 'fallen'} "
            f"{abs(np.expm1(line.slope)):.0%} a year since {recent.year.iloc[0]}, which points to "
            f"{extended:,.0f} in {first_year.year}, far from the forecast. If the logging "
            "changed, state that as an intervention, or fit only the `years` since. If the pipes "
            "did, widen `a1` in `priors`."
        )
        yield Check("breaks", group.name, "recent_trend", "warn", message)
