"""Each pipe's posterior predictive breaks, by gamma-Poisson conjugacy.

    E[breaks] = m · shape / rate,    P(at least one) = 1 − (1 + m·(1 − β) / rate)^(−shape)

The pipe's frailty is Gamma(shape, rate) given its record, m is what an average pipe like it would
have, and β is the branching ratio. A group's pipes are scaled to add up to its forecast.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaincinv

from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.new_pipes import NewPipes
from pipefit.fitting.breaks.pipes import PipeDraws
from pipefit.fitting.breaks.terms.context import Scenario
from pipefit.fitting.options import Options
from pipefit.forecasts.breaks import forecast
from pipefit.forecasts.breaks.futures import futures
from pipefit.models import pipes

Outlooks = TypeVar("Outlooks", PipeDraws, NewPipes)


class PipeForecast(Generic[Outlooks]):
    def __init__(
        self,
        draws: Outlooks,
        fit: NetworkFit,
        horizon: int,
        scenario: Scenario,
        options: Options,
    ) -> None:
        self.draws: Outlooks = draws
        self.pipes, self._options = draws.attributes.pipes, options.quiet()
        self.years = fit.details.last_year + 1 + np.arange(horizon)
        self._growth = np.zeros((len(draws.chosen), len(fit.details.stock), horizon), np.float32)
        self._totals, self._background_share = {}, 1.0
        for future in futures(fit, horizon, options, scenario):
            group, (mean, counts) = future.group, future.simulate()
            whole = forecast.summary(mean.sum(1), counts.sum(1), options.interval)
            self._totals[group.name] = whole["mean"].item()
            self._background_share = float(np.median(group.dispersion)) ** -0.5
            by_ageing = np.maximum(group.stock.expected(group.draws, self.years), 1e-300)
            shared = (mean * future.year_effect / by_ageing)[draws.chosen]
            some = {name: values[draws.chosen] for name, values in group.draws.items()}
            for i, batch in enumerate(group.stock.table.index):
                batch_growth = group.stock.growth(i, some, self.years) * shared
                self._growth[:, batch] = np.minimum(batch_growth, 1e30)

    def growth(self, counted: np.ndarray | float = 1.0) -> np.ndarray:
        """(draw, batch): breaks in the years `counted`, for each unit of the batch's rate."""
        return (self._growth * counted).sum(-1, dtype=float)

    def outlooks(
        self, places: np.ndarray, counted: np.ndarray | float = 1.0
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """As `PipeDraws.outlooks`, scaled so that each group's pipes add up."""
        start = 0
        for shape, rate, ahead in self.draws.outlooks(places, self.growth(counted)):
            yield shape, rate, ahead * self._scale[places[start : start + shape.shape[1]]]
            start += shape.shape[1]

    @cached_property
    def _moments(self) -> pd.DataFrame:
        parts = []
        for shape, rate, ahead in self.draws.outlooks(np.arange(len(self.pipes)), self.growth()):
            frailty = shape / rate
            mean = frailty * ahead
            within_draws, between_draws = (mean**2 / shape).mean(0), mean.var(0)
            columns = {"mean": mean.mean(0), "variance": within_draws + between_draws}
            background = ahead * self._background_share  # A first break is never self-excited.
            columns["chance"] = pipes.chance_of_a_break(shape, rate, background).mean(0)
            parts.append(pd.DataFrame({**columns, "frailty": frailty.mean(0)}))
        return pd.concat(parts).set_index(self.pipes.index)

    @cached_property
    def _scale(self) -> np.ndarray:
        """Each pipe's group's forecast over the sum of its pipes, which use fewer draws."""
        added = self._moments["mean"].groupby(self.pipes.group).sum()
        return self.pipes.group.map(pd.Series(self._totals) / added).fillna(1).to_numpy(float)

    def labelled_draws(self) -> xr.Dataset:
        """Of the breaks expected of each pipe, with its frailty drawn."""
        rng, every = self._options.rng("each pipe"), np.arange(len(self.pipes))
        parts = [
            rng.gamma(shape, ahead / rate).astype(np.float32)
            for shape, rate, ahead in self.outlooks(every)
        ]
        coords = {"draw": self.draws.chosen, "id": self.pipes.id.to_numpy(object)}
        return xr.Dataset({"expected_breaks": (("draw", "id"), np.hstack(parts))}, coords)

    def table(self) -> pd.DataFrame:
        """The limits cover the pipe's frailty, the parameters and the years ahead."""
        moments, scale = self._moments, self._scale
        expected = moments["mean"].to_numpy() * scale
        variance = moments.variance.to_numpy() * scale**2
        lower, upper = gamma_limits(expected, variance, self._options.interval)
        chance = 1 - (1 - moments.chance) ** scale
        table = pd.DataFrame(
            {
                "expected_breaks": expected,
                "probability": chance,
                "lower": np.minimum(-np.expm1(-lower * self._background_share), chance),
                "upper": np.maximum(-np.expm1(-upper * self._background_share), chance),
                "expected_lower": lower,
                "expected_upper": upper,
                "own_effect": moments.frailty,
            }
        )
        if self.draws.neighbourhood_effect is not None:
            table["neighbourhood_effect"] = self.draws.neighbourhood_effect
        return table


def gamma_limits(mean: np.ndarray, variance: np.ndarray, interval: float) -> np.ndarray:
    """The interval of the gamma distribution with these moments, stretched to hold the mean."""
    shape = np.clip(mean**2 / np.maximum(variance, 1e-300), 1e-3, 1e6)
    tails = np.array([[1 - interval], [1 + interval]]) / 2
    lower, upper = gammaincinv(shape, tails) * mean / shape
    return np.array([lower, np.maximum(upper, mean)])
