"""Fit the pipe-level model, and predict each pipe's breaks a chunk of pipes at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from pipefit.datasets.attributes import Attributes
from pipefit.datasets.intake.labels import UNKNOWN
from pipefit.fitting.core import checks, fit
from pipefit.fitting.core.fit import Fit
from pipefit.fitting.core.optimise import Surface
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.problem import Estimate, Problem
from pipefit.fitting.core.summary import chunks, thinned
from pipefit.fitting.ranking import features, problem, timeline
from pipefit.fitting.ranking.features import Term
from pipefit.fitting.ranking.spec import Ranking
from pipefit.fitting.ranking.timeline import Timeline, Years
from pipefit.models import pipes as model

ANALYSIS = "pipes"
PREDICTION_DRAWS, _FIT_DRAWS = 300, 3000
_NEIGHBOUR_SHAPE = 2.0


@dataclass(frozen=True)
class PipeFit:
    attributes: Attributes
    terms: list[Term]
    timeline: Timeline
    estimate: Estimate
    events: pd.DataFrame
    half_life_years: float

    @cached_property
    def theta(self) -> np.ndarray:
        return self.estimate.flat[thinned(len(self.estimate.flat), PREDICTION_DRAWS)]

    def memory(self, years: np.ndarray) -> np.ndarray:
        """How much a year's breaks, and its lack of them, still say about a pipe."""
        return 0.5 ** ((self.timeline.past.years[-1] - years) / self.half_life_years)

    @cached_property
    def remembered_breaks(self) -> np.ndarray:
        weights = self.memory(self.events.year.to_numpy())
        return np.bincount(self.events.place, weights, len(self.attributes.pipes))

    def over(self, span: Years, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """(draw, class): the time part of expected breaks, summed over some years."""
        data, exposure = self.estimate.problem.data, span.exposure * weights
        rates = (
            problem.class_rates(t, data, exposure, span.age, span.young, np) for t in self.theta
        )
        return np.array([rate.sum(1) for rate in rates])

    def outlooks(
        self, places: np.ndarray, counted: np.ndarray | float = 1.0
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """By chunk, draws of the effect's shape and rate, and of a like pipe's future breaks."""
        line, data = self.timeline, self.estimate.problem.data
        past, future = (
            self.over(line.past, self.memory(line.past.years)),
            self.over(line.future, counted),
        )
        future *= line.surprise
        for part in chunks(len(places), len(self.theta), 1_000_000):
            rows, own = places[part], line.class_of[places[part]]
            static = np.exp(self.theta[:, : len(data["x"])] @ data["x"][:, rows])
            shape = problem.shapes(self.theta, data, data["shape_terms"][:, rows], np)
            history = self.remembered_breaks[rows], static * past[:, own]
            yield *model.own_effect(shape, *history), static * future[:, own]

    def predict(self, interval: float) -> pd.DataFrame:
        """The limits cover the pipe's own effect, the parameters and its group's years ahead."""
        parts = []
        for shape, rate, ahead in self.outlooks(np.arange(len(self.attributes.pipes))):
            mean = shape / rate * ahead
            expected = mean.mean(0)
            variance = (mean**2 / shape).mean(0) + mean.var(0)
            lower, upper = gamma_limits(expected, variance, interval)
            columns = {"expected_breaks": expected}
            columns["probability"] = model.chance_of_a_break(shape, rate, ahead).mean(0)
            columns |= {"lower": -np.expm1(-lower), "upper": -np.expm1(-upper)}
            columns |= {"expected_lower": lower, "expected_upper": upper}
            parts.append(pd.DataFrame({**columns, "own_effect": (shape / rate).mean(0)}))
        return pd.concat(parts).set_index(self.attributes.pipes.index)


def gamma_limits(mean: np.ndarray, variance: np.ndarray, interval: float) -> np.ndarray:
    """The interval of the gamma distribution with these moments, stretched to hold the mean."""
    shape = np.clip(mean**2 / np.maximum(variance, 1e-300), 1e-3, 1e6)
    tails = np.array([[1 - interval], [1 + interval]]) / 2
    lower, upper = gammaincinv(shape, tails) * mean / shape
    return np.array([lower, np.maximum(upper, mean)])


def fit_pipes(
    attributes: Attributes,
    events: pd.DataFrame,
    groups: Fit,
    spec: Ranking,
    horizon: int,
    scenario: Mapping,
    options: Options,
) -> PipeFit:
    """`groups` is the group model's fit to the same years as `events` (pipe, year)."""
    pipes = attributes.pipes
    events = events.assign(place=pipes.index.get_indexer(events["pipe"])).sort_values(
        ["place", "year"]
    )
    line = timeline.build(pipes, groups, horizon, scenario, PREDICTION_DRAWS, options.quiet())
    terms = features.terms(attributes)
    task = problem.problem(terms, line, pipes, events)
    if (pipes.neighbourhood != UNKNOWN).any():
        terms.append(_neighbours(task, pipes.neighbourhood))
        task = problem.problem(terms, line, pipes, events)
    estimate = replace(options, draws=min(options.draws, _FIT_DRAWS)).estimate(task, ANALYSIS)
    return PipeFit(attributes, terms, line, estimate, events, spec.half_life_years)


def _neighbours(task: Problem, neighbourhood: pd.Series) -> Term:
    """How much more the other pipes nearby broke than a first fit expects."""
    data, (theta, _) = task.data, Surface(task.penalised()).mode()
    rates = problem.class_rates(theta, data, data["exposure"], data["age"], data["young"], np)
    expected = np.exp(theta[: len(data["x"])] @ data["x"]) * rates.sum(1)[data["class_of"]]
    codes = pd.factorize(neighbourhood)[0]
    others = (np.bincount(codes, own)[codes] - own for own in (data["breaks"], expected))
    ratio = np.log(np.divide(*model.own_effect(_NEIGHBOUR_SHAPE, *others)))
    return Term("neighbours", "neighbours", ratio * (neighbourhood != UNKNOWN).to_numpy(), 0.5)


def as_fit(fitted: PipeFit, options: Options) -> Fit:
    names = fitted.estimate.problem.names
    factors = dict.fromkeys(names, 1.0) | {term.name: term.per_unit for term in fitted.terms}
    slopes = [name for name in names if name.split()[0] == "a1"]
    factors |= dict.fromkeys(slopes, timeline.PER_YEAR)

    def describe(theta: np.ndarray) -> dict[str, np.ndarray]:
        found = {name: theta[..., i] * factors[name] for i, name in enumerate(names)}
        return found | {"pipe_cv": np.exp(-found["ln_shape"] / 2)}

    part = fit.group_fit(fitted.estimate, describe, options)
    units = dict.fromkeys(names, "ln ratio") | dict.fromkeys(slopes, "1/year")
    units |= {"length_exponent": "exponent", "pipe_cv": "ratio"}
    found = checks.sampler(ANALYSIS, "all", fitted.estimate)
    settings = {"half_life_years": fitted.half_life_years}
    return fit.assemble(ANALYSIS, {"all": part}, units, options, {}, settings, found)
