"""Views of protection over the recorded years, for the report."""

import numpy as np
import pandas as pd

from pipefit.fitting.breaks import exposure
from pipefit.fitting.breaks.estimate import Fitted
from pipefit.fitting.core.summary import band, thinned
from pipefit.forecasts.breaks.group import Group
from pipefit.models import breaks

_BEFORE, _DRAWS = 15, 500


def views(fitted: Fitted, interval: float) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[pd.DataFrame]] = {"unprotected": [], "since_retrofit": []}
    for name, d in fitted.designs.items():
        group, free = Group.of(fitted.fit, name), d.parameters(d.problem.start)
        group = group.taking(thinned(group.size, _DRAWS))
        if "a2" in free or "a_double_prime" in free:
            parts["unprotected"].append(_had_there_been_none(group, interval))
        if "a_double_prime" in free:
            parts["since_retrofit"].append(_since_retrofit(group, fitted, interval))
    return {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items() if frames}


def _weather(group: Group, years: np.ndarray) -> np.ndarray:
    known = group.records.covariates.set_index("year")
    return group.covariate_factor(
        known.reindex(years, columns=group.model.covariates).to_numpy(float)
    )


def _had_there_been_none(group: Group, interval: float) -> pd.DataFrame:
    years, cohorts = group.records.yearly.year.to_numpy(), group.records.cohorts
    layout = group.layout(years, exposure.never_retrofitted(cohorts))
    expected = group.unprotected(layout) * _weather(group, years)
    return pd.DataFrame({"group": group.name, "year": years, **band(expected, interval)})


def _since_retrofit(group: Group, fitted: Fitted, interval: float) -> pd.DataFrame:
    """The paper's Fig. 10: breaks per km of all retrofitted pipe, by years since its retrofit."""
    d, estimate = fitted.designs[group.name], fitted.estimates[group.name]
    years = d.layout.years
    theta = estimate.flat[thinned(len(estimate.flat), _DRAWS)]
    # The model's yearly totals over those of ageing and retrofit alone: weather and anodes.
    shared = d.expected(theta) / group.unprotected(d.layout)
    since = np.arange(-_BEFORE, np.ptp(years) + 100)
    km, observed, expected = (
        np.zeros(len(since)),
        np.zeros(len(since)),
        np.zeros((len(theta), len(since))),
    )
    counts = group.records.counts
    for year, cohorts in group.records.cohorts.groupby("retrofitted"):
        layout, place = group.layout(years, cohorts), years - int(year) + _BEFORE
        shown = (place >= 0) & (place < len(since))
        own = counts[counts.retrofitted == year].groupby("year").breaks.sum()
        km[place[shown]] += layout.length_km[shown]
        observed[place[shown]] += own.reindex(years, fill_value=0).to_numpy()[shown]
        expected[:, place[shown]] += (group.unprotected(layout) * shared)[:, shown]
    enough = km > 0.1 * km.max()
    rate = np.minimum(expected[:, enough] / km[enough], breaks.HIGHEST_RATE)
    columns = {"years_since": since[enough], "length_km": km[enough]}
    columns["observed"] = observed[enough] / km[enough]
    return pd.DataFrame({"group": group.name, **columns, **band(rate, interval)})
