"""Predictive forecasts: the count of breaks itself, for each group and in total."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError, suggest
from pipefit.fitting.breaks import exposure
from pipefit.fitting.core import influence
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.fit import LOG_PRIOR, Fit
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.summary import bounds
from pipefit.forecasts.breaks import noise
from pipefit.forecasts.breaks.group import LATEST_YEARS, Group, Scenario
from pipefit.models import breaks

Protection = Literal["as planned", "hotspot stopped", "never protected"]
_MOST_BREAKS = 1e12


@dataclass(frozen=True)
class Future:
    """One group's years ahead, up to the chance of the breaks themselves."""

    group: Group
    years: np.ndarray
    factor: np.ndarray
    """(draw, year): the weather and the wandering level."""
    year_effect: np.ndarray
    drift_step: np.ndarray
    shared: np.ndarray

    def simulate(
        self, options: Options, protection: Protection = "as planned"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Expected and simulated breaks (draw, year). Simulated repairs feed back as anodes."""
        group, rng = self.group, options.rng("breaks", self.group.name)
        cohorts = group.records.cohorts
        if protection == "never protected":
            cohorts = exposure.never_retrofitted(cohorts)
        layout = group.layout(self.years, cohorts)
        mean = np.minimum(group.unprotected(layout) * self.factor, group.ceiling * layout.length_km)
        hotspot = group.programme
        if hotspot is None or protection == "never protected":
            return mean, rng.poisson(np.minimum(mean * self.year_effect, _MOST_BREAKS))
        counts, share = np.zeros(mean.shape, int), group.anode_share * (protection == "as planned")

        def place(i: int, expected: np.ndarray) -> np.ndarray:
            counts[:, i] = rng.poisson(np.minimum(expected * self.year_effect[:, i], _MOST_BREAKS))
            return counts[:, i] * share * (self.years[i] >= (hotspot.start or 0))

        earlier, draws = group.anodes_before(self.years[0]), group.draws
        mean = breaks.with_hotspots(
            mean, layout.length_km, draws["a2"], draws["k"], earlier, hotspot.lag, place
        )
        return mean, counts


def futures(
    fit: Fit, horizon: int, options: Options, scenario: Scenario | None = None, drift: bool = True
) -> Iterator[Future]:
    """Each group's future, with draws lined up so that groups share their good and bad years."""
    groups = [Group.of(fit, name, options.draws, scenario) for name in fit.groups]
    years = fit.settings["last_year"] + 1 + np.arange(horizon)
    size, rng = groups[0].size, options.rng("shared future")
    shared = noise.shared_share(groups, rng, size)
    weather = rng.random((size, horizon))
    common_years, common_drift = rng.standard_normal((2, size, horizon))
    common_trend = rng.standard_normal(size)

    for group in groups:
        rng = options.rng("future", group.name)
        if len(groups) > 1 and len(group.fitted):
            # The shared years of the past pulled every group's trend the same way.
            variance = noise.typical_cv(group) ** 2
            pulled = variance / (variance + 1 / max(group.fitted.expected.mean(), 1e-9))
            score = noise.correlated(common_trend, shared * pulled, rng)
            soon = group.layout(years[:1] + 2)
            middle = group.in_usual_weather().unprotected(soon)[:, 0]
            group = group.taking(np.argsort(middle, kind="stable")[np.argsort(np.argsort(score))])
        factor = group.covariate_factor(_covariates(group, weather))
        cv, step = group.draws.get("year_cv", np.zeros(size)), np.zeros(size)
        if drift and len(group.fitted):
            normals = noise.correlated(common_drift, shared, rng)
            level, step, shrink = noise.drift(group, years, normals, rng)
            factor, cv = factor * level, cv * shrink
        effect = noise.year_effects(cv, noise.correlated(common_years, shared, rng))
        yield Future(group, years, factor, effect, step, shared)


def _covariates(group: Group, weather: np.ndarray) -> np.ndarray:
    """Whole past years, drawn at random, with any scenario's values put in their place."""
    names, past, horizon = group.model.covariates, group.likely_covariates, weather.shape[1]
    if (lacking := np.isnan(past).any(0)).any():
        raise InputError(f"Give [weather], or a [breaks] `scenario` for {names[lacking.argmax()]}.")
    x = past[(weather * len(past)).astype(int)]
    for name, values in group.scenario.items():
        if name not in names:
            raise InputError(f"[breaks] scenario: '{name}' is no covariate. {suggest(name, names)}")
        if np.size(values) not in (1, horizon):
            raise InputError(
                f"[breaks] scenario.{name}: give one value, or {horizon} (one a year)."
            )
        x[..., names.index(name)] = values
    return x


@dataclass
class Forecast:
    yearly: list[pd.DataFrame] = field(default_factory=list)
    totals: list[dict] = field(default_factory=list)
    protection: list[pd.DataFrame] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "forecast": pd.concat(self.yearly, ignore_index=True),
            "forecast_totals": pd.DataFrame(self.totals),
        }
        if self.protection:
            tables["protection"] = pd.concat(self.protection, ignore_index=True)
        return tables


def forecast(
    fit: Fit, horizon: int, options: Options, scenario: Scenario | None = None, drift: bool = True
) -> Forecast:
    result = Forecast()
    total_mean, total_counts = np.zeros((2, 1, horizon))

    def by_year(name: str, mean: np.ndarray, counts: np.ndarray) -> pd.DataFrame:
        lower, upper = bounds(counts, options.interval, whole=True).astype(np.int64)
        columns = {"mean": mean.mean(0), "lower": lower, "upper": upper}
        return pd.DataFrame({"group": name, "year": future.years, **columns})

    def add(name: str, mean: np.ndarray, counts: np.ndarray, **more: float) -> None:
        result.yearly.append(by_year(name, mean, counts))
        lower, upper = bounds(counts.sum(1), options.interval, whole=True).astype(np.int64)
        span = {"first_year": future.years[0], "last_year": future.years[-1]}
        numbers = {"mean": mean.sum(1).mean(), "lower": lower, "upper": upper}
        result.totals.append({"group": name, **span, **numbers, **more})

    ahead = futures(fit, horizon, options, scenario, drift)
    for future in options.track("Forecasting", ahead, len(fit.groups)):
        group = future.group
        mean, counts = future.simulate(options)
        add(group.name, mean, counts, drift_sd=future.drift_step.mean())
        total_mean, total_counts = total_mean + mean, total_counts + counts
        if LOG_PRIOR in group.draws and group.name not in fit.settings["thin"]:
            trend = (mean / future.factor).sum(1)
            result.checks += influence.of_conclusion(
                "breaks", group.name, "the forecast", trend, group.draws[LOG_PRIOR]
            )
        for name in group.persistent:
            message = (
                f"{name} has a trend or a step, so the forecast keeps it as in its last "
                f"{LATEST_YEARS} years. Say what you expect of it in `scenario`."
            )
            result.checks.append(Check("breaks", group.name, "covariate_trend", "warn", message))
        cases: list[Protection] = ["hotspot stopped"] if group.programme else []
        if cases or group.records.cohorts.retrofitted.notna().any():
            result.protection.append(result.yearly[-1].assign(case="as planned"))
            cases.append("never protected")
        for case in cases:
            table = by_year(group.name, *future.simulate(options, case))
            result.protection.append(table.assign(case=case))
    if fit.groups != ["all"]:
        add("all", total_mean, total_counts, shared_year_effect=future.shared.mean())
    return result
