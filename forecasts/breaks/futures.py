"""The one set of futures, of which every forecast, cost, budget and list is a summary.

Each draw of the fit has its own drift, weather and good and bad years. The groups share all three,
bar a part of each year. Random numbers are drawn a year at a time, so a longer future only adds
years to a shorter one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from pipefit.datasets.errors import InputError, suggest
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.options import Options
from pipefit.forecasts.breaks.group import Group, Scenario
from pipefit.models import breaks

Protection = Literal["as planned", "hotspot stopped", "never protected"]
_MOST_BREAKS = 1e12


@dataclass(frozen=True)
class Future:
    """One group's `years` ahead. In a year that is not after the records, all is as usual."""

    group: Group
    years: np.ndarray
    options: Options

    @cached_property
    def level(self) -> np.ndarray:
        """(draw, year): what further drift makes of the rate."""
        if "drift_sd" not in self.group.draws:
            return np.ones((self.group.size, len(self.years)))
        steps = self.options.rng("future", "drift").standard_normal(self._shape)
        walk = self.group.draws["drift_sd"] * steps.cumsum(0)
        return self._in_years(np.exp(np.clip(walk, -50, 50)), 1.0)

    @cached_property
    def weather(self) -> np.ndarray:
        """(draw, year): whole past years, drawn at random, with a scenario's values put in."""
        group = self.group
        names, past = group.model.covariates, group.likely_covariates
        if (lacking := np.isnan(past).any(0)).any():
            raise InputError(
                f"Give [weather], or a [breaks] `scenario` for {names[lacking.argmax()]}."
            )
        if not names:
            return np.ones((group.size, len(self.years)))
        chance = self.options.rng("future", "weather").random(self._shape)
        x = past[(chance.T * len(past)).astype(int)]
        for name, values in group.scenario.items():
            stated = np.ravel(values)[: x.shape[1]]
            x[:, : len(stated), names.index(name)] = stated
        return self._in_years(group.covariate_factor(x).T, group.usual_weather)

    @cached_property
    def luck(self) -> np.ndarray:
        """(draw, year): good and bad years, with mean 1."""
        none = np.zeros(self.group.size)
        shared, cv = (self.group.draws.get(name, none) for name in ("shared_year_sd", "year_cv"))
        normals = self.options.rng("future", "years").standard_normal(self._shape)
        effect = np.exp(shared * normals - shared**2 / 2)
        own_variance = (1 + cv**2) * np.exp(-(shared**2)) - 1
        if (own_variance > 1e-12).any():
            own_variance = np.maximum(own_variance, 1e-12)
            rng = self.options.rng("future", "years", self.group.name)
            effect *= rng.gamma(1 / own_variance, own_variance, self._shape)
        return self._in_years(effect, 1.0)

    @property
    def _shape(self) -> tuple[int, int]:
        return max(int(self.years[-1]) - self.group.last_year, 1), self.group.size

    def _in_years(self, ahead: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
        step = self.years - self.group.last_year - 1
        return np.where(step >= 0, ahead[np.maximum(step, 0)].T, usual)

    def counts(self, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The breaks that come (draw, year), where so many were expected before the year's luck."""
        return rng.poisson(
            np.minimum(expected * self.luck[:, : expected.shape[1]], _MOST_BREAKS).T
        ).T

    def before_anodes(self, retrofits: bool = True) -> np.ndarray:
        """Expected breaks (draw, year)."""
        stock = self.group.stock
        mean = stock.expected(self.group.draws, self.years, retrofits) * self.level * self.weather
        return self.group.capped(mean, stock.length_km(self.years))

    def simulate(self, protection: Protection = "as planned") -> tuple[np.ndarray, np.ndarray]:
        """Expected and simulated breaks (draw, year). Simulated repairs feed back as anodes."""
        group, rng = self.group, self.options.rng("breaks", self.group.name)
        length_km = group.stock.length_km(self.years)
        mean = self.before_anodes(retrofits=protection != "never protected")
        hotspot = group.programme
        if hotspot is None or protection == "never protected":
            return mean, self.counts(mean, rng)
        counts, share = np.zeros(mean.shape, int), group.anode_share * (protection == "as planned")

        def place(i: int, expected: np.ndarray) -> np.ndarray:
            counts[:, i] = rng.poisson(np.minimum(expected * self.luck[:, i], _MOST_BREAKS))
            return counts[:, i] * share * (self.years[i] >= (hotspot.start or 0))

        earlier, draws = group.anodes_before(self.years[0]), group.draws
        mean = breaks.with_hotspots(
            mean, length_km, draws["a2"], draws["k"], earlier, hotspot.lag, place
        )
        return mean, counts


def futures(
    fit: NetworkFit, horizon: int, options: Options, scenario: Scenario | None = None
) -> Iterator[Future]:
    """Each group's, for the `horizon` years after the records."""
    names = fit.details.model.covariates
    for name, values in (scenario or {}).items():
        if name not in names:
            raise InputError(f"[breaks] scenario: '{name}' is no covariate. {suggest(name, names)}")
        if np.size(values) not in (1, horizon):
            raise InputError(
                f"[breaks] scenario.{name}: give one value, or {horizon} (one a year)."
            )
    years = fit.details.last_year + 1 + np.arange(horizon)
    for name in fit.groups:
        yield Future(Group.of(fit, name, options.draws, scenario), years, options)
