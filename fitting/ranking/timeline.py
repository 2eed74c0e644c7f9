"""Pipes that share a past and a future, with the group model's weather and protection terms."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.fitting.core.fit import Fit
from pipefit.fitting.core.options import Options
from pipefit.forecasts.breaks import forecast, noise
from pipefit.forecasts.breaks.group import Group
from pipefit.models import breaks

YOUNG_YEARS = 3
_AGE_UNIT, _TYPICAL_AGE = 20.0, 45.0
PER_YEAR = 1 / _AGE_UNIT


@dataclass(frozen=True)
class Years:
    """Arrays of (class, year)."""

    years: np.ndarray
    exposure: np.ndarray
    """The share of the year in the ground, times the group model's terms."""
    age: np.ndarray
    """In units of 20 years from 45, and stopped at any retrofit."""
    young: np.ndarray


@dataclass(frozen=True)
class Timeline:
    classes: pd.DataFrame
    class_of: np.ndarray
    past: Years
    future: Years
    surprise: np.ndarray
    """(draw, class): what the years ahead bring to a whole group, with mean 1."""
    doubted: list[str]
    """The groups whose `surprise` includes the doubt about their rate and trend."""
    year_cv: float
    group_forecast: pd.Series


def build(
    pipes: pd.DataFrame, fit: Fit, horizon: int, scenario: Mapping, draws: int, options: Options
) -> Timeline:
    keys = ["group", "material", "installed", "retrofitted", "last_year"]
    grouped = pipes.assign(last_year=np.floor(pipes.end)).groupby(keys, dropna=False)
    classes = grouped[["start", "end"]].mean().reset_index().fillna({"end": np.inf})
    past = np.unique(fit.data["yearly"].year)
    future = fit.settings["last_year"] + 1 + np.arange(horizon)
    factor = np.ones((len(classes), len(past) + horizon))
    surprise, totals = np.ones((draws, len(classes))), {}
    scatter = []

    drift = fit.settings["model"]["drift"]
    for ahead in forecast.futures(fit, horizon, options, scenario, drift):
        group, rows = ahead.group, (classes.group == ahead.group.name).to_numpy()
        mean, _ = ahead.simulate(options)
        totals[group.name] = mean.sum(1).mean()
        scatter.append(noise.typical_cv(group))
        relative = mean / np.maximum(group.unprotected(group.layout(future)), 1e-300)
        relative = np.clip(relative, 1e-3, 20)
        shared = np.r_[_past_terms(group, past), relative.mean(0)]
        factor[rows] = shared * _retrofit_terms(group, classes[rows], np.r_[past, future])
        # A tiny group's draws are mostly its prior, which the pipe model improves on.
        thin = group.name in fit.settings["thin"]
        luck = np.resize(((relative if thin else mean + 1e-12) * ahead.year_effect).sum(1), draws)
        surprise[:, rows] = luck[:, None] / luck.mean()

    def span(years: np.ndarray, factor: np.ndarray) -> Years:
        installed, retrofitted, start, end = (
            classes[["installed", "retrofitted", "start", "end"]].to_numpy().T[..., None]
        )
        age = np.fmin(years, retrofitted) - installed
        share = breaks.in_ground(start, end, years)
        young = (years - installed < YOUNG_YEARS).astype(float)
        return Years(years, share * factor, (age - _TYPICAL_AGE) / _AGE_UNIT, young)

    before, after = span(past, factor[:, : len(past)]), span(future, factor[:, len(past) :])
    recorded = fit.data["yearly"].groupby("group").breaks.sum().reindex(totals, fill_value=0)
    return Timeline(
        classes,
        grouped.ngroup().to_numpy(),
        before,
        after,
        surprise,
        [] if fit.method == "given" else [g for g in totals if g not in fit.settings["thin"]],
        float(np.dot(scatter, recorded) / max(recorded.sum(), 1)),
        pd.Series(totals),
    )


def _past_terms(group: Group, years: np.ndarray) -> np.ndarray:
    """The fitted effect of weather and hotspot anodes in each recorded year."""
    if group.fitted.empty:
        return np.ones(len(years))
    return group.fitted.set_index("year").shared_factor.reindex(years, fill_value=1.0).to_numpy()


def _retrofit_terms(group: Group, classes: pd.DataFrame, years: np.ndarray) -> np.ndarray:
    p = {name: float(np.median(draws)) for name, draws in group.draws.items()}
    retrofitted = classes.retrofitted.to_numpy()[:, None]
    transition = p.get("t_tr", 0.0) * (retrofitted != classes.installed.to_numpy()[:, None])
    since = np.nan_to_num(years - retrofitted)
    shift = breaks.retrofit_shift(
        since, p.get("a_prime", 0.0), p.get("a_double_prime", 0.0), transition
    )
    return np.exp(
        np.clip(shift + p.get("retrofit_selection", 0.0) * ~np.isnan(retrofitted), -30, 30)
    )
