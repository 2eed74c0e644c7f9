"""Fit the pipe-level model, and predict each pipe's breaks a chunk of pipes at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from pipefit.datasets.breaks.attributes import Attributes
from pipefit.fitting.core import checks, fit
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.fit import Fit
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.problem import Estimate
from pipefit.fitting.core.summary import chunks, thinned
from pipefit.fitting.ranking import features, problem, timeline
from pipefit.fitting.ranking.features import Design
from pipefit.fitting.ranking.problem import Parts
from pipefit.fitting.ranking.spec import Ranking
from pipefit.fitting.ranking.timeline import Timeline, Years
from pipefit.models import pipes as model

ANALYSIS = "pipes"
PREDICTION_DRAWS, _FIT_DRAWS = 300, 4000
_FEWEST_NEIGHBOURS = 10
_SCATTERS = {"pipe_cv": "ln_shape", "neighbourhood_cv": problem.SHARED}
Outlooks = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class PipeFit:
    attributes: Attributes
    design: Design
    timeline: Timeline
    estimate: Estimate
    events: pd.DataFrame
    half_life_years: float
    options: Options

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

    def _past(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """(draw, class): the time part of expected breaks, summed over the recorded years."""
        return self._summed(problem.past_rates, self.timeline.past, weights)

    def future(self, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """The same for the years ahead."""
        return self._summed(problem.class_rates, self.timeline.future, weights)

    def _summed(self, rates: Callable, span: Years, weights: np.ndarray | float) -> np.ndarray:
        data, span = self.estimate.problem.data, replace(span, exposure=span.exposure * weights)
        return np.array([rates(Parts.of(t, data), data, span).sum(1) for t in self.theta])

    @cached_property
    def neighbourhood_effects(self) -> np.ndarray:
        """(draw, neighbourhood). Without neighbourhoods, one column of ones."""
        data, rng = self.estimate.problem.data, self.options.rng("neighbourhoods")
        area, own = data["area"], data["class_of"]
        means = np.ones((len(self.theta), area.max() + 1), np.float32)
        if not area.any():
            return means
        chance, areas = means.copy(), model.Areas(area)
        for i, past in enumerate(self._past()):
            p = Parts.of(self.theta[i], data)
            expected, shape = (
                problem.static_rates(p, data) * past[own],
                problem.class_shapes(p, data),
            )
            means[i], size = model.shared_effect(
                data["breaks"], expected, shape[own], areas, p.shared_shape
            )
            chance[i] = rng.gamma(size, 1 / size)
        # Centred, or the luck of so few draws would reorder whole neighbourhoods.
        means *= chance
        means /= chance.mean(0)
        return means

    @cached_property
    def _surprise(self) -> np.ndarray:
        """(draw, class). A group's total is as uncertain as the group model says, and no more.

        Both models doubt its rate and trend, so this one's doubt is divided out.
        """
        line, places = self.timeline, np.arange(len(self.attributes.pipes))
        group_of, names = pd.factorize(line.classes.group)
        totals, start = np.zeros((len(names), len(self.theta))), 0
        for shape, rate, ahead in self._outlooks(places, self.future()):
            groups = group_of[line.class_of[start : start + shape.shape[1]]]
            totals += (np.arange(len(names))[:, None] == groups) @ (shape / rate * ahead).T
            start += len(groups)
        totals[~names.isin(line.doubted) | ~totals.all(1)] = 1
        return line.surprise * (totals.mean(1, keepdims=True) / totals)[group_of].T

    def outlooks(self, places: np.ndarray, counted: np.ndarray | float = 1.0) -> Outlooks:
        """By chunk, draws of the effect's shape and rate, and of a like pipe's future breaks."""
        return self._outlooks(places, self.future(counted) * self._surprise)

    def _outlooks(self, places: np.ndarray, future: np.ndarray) -> Outlooks:
        line, data = self.timeline, self.estimate.problem.data
        p, past = Parts.of(self.theta, data), self._past(self.memory(line.past.years))
        shapes = problem.class_shapes(p, data)
        for part in chunks(len(places), len(self.theta), 1_000_000):
            rows, own = places[part], line.class_of[places[part]]
            static = problem.static_rates(p, data, rows)
            static *= self.neighbourhood_effects[:, data["area"][rows]]
            history = self.remembered_breaks[rows], static * past[:, own]
            yield *model.own_effect(shapes[:, own], *history), static * future[:, own]

    def predict(self, interval: float) -> pd.DataFrame:
        """The limits cover the gamma effects, the parameters and the group's years ahead."""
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
        table = pd.concat(parts).set_index(self.attributes.pipes.index)
        if (area := self.estimate.problem.data["area"]).any():
            table["neighbourhood_effect"] = self.neighbourhood_effects.mean(0, dtype=float)[area]
        return table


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
    design = features.design(attributes)
    task = problem.problem(design, line, pipes, events)
    # With fewer draws one of so many R-hats misses by chance, and the retry costs far more.
    estimate = replace(options, draws=_FIT_DRAWS).estimate(task, ANALYSIS)
    return PipeFit(attributes, design, line, estimate, events, spec.half_life_years, options)


def _small_neighbourhoods(fitted: PipeFit) -> list[Check]:
    area = fitted.estimate.problem.data["area"]
    size = float(np.median(np.bincount(area)[area]))
    if not area.any() or size >= _FEWEST_NEIGHBOURS:
        return []
    message = (
        f"Half the pipes lie in neighbourhoods of {size:.0f} or fewer. Effects so local cannot be "
        "told from the pipes' own, and come out too large. Name wider areas in `neighbourhood`."
    )
    return [Check(ANALYSIS, "all", "neighbourhood_size", "warn", message, size)]


def as_fit(fitted: PipeFit, options: Options) -> Fit:
    names = fitted.estimate.problem.names
    factors = dict.fromkeys(names, 1.0) | {t.name: t.per_unit for t in fitted.design.terms}
    slopes = [name for name in names if name.split()[0] == "a1"]
    factors |= dict.fromkeys(slopes, timeline.PER_YEAR)

    def describe(theta: np.ndarray) -> dict[str, np.ndarray]:
        found = {name: theta[..., i] * factors[name] for i, name in enumerate(names)}
        if problem.SHARED in found:
            found[problem.SHARED] = np.logaddexp(0, found[problem.SHARED])
        return found | {cv: np.exp(-found[ln] / 2) for cv, ln in _SCATTERS.items() if ln in found}

    part = fit.group_fit(fitted.estimate, describe, options)
    units = dict.fromkeys(names, "ln ratio") | dict.fromkeys(slopes, "1/year")
    units |= {"length_exponent": "exponent"} | dict.fromkeys(_SCATTERS, "ratio")
    found = [*checks.sampler(ANALYSIS, "all", fitted.estimate), *_small_neighbourhoods(fitted)]
    settings = {"half_life_years": fitted.half_life_years}
    return fit.assemble(ANALYSIS, {"all": part}, units, options, {}, settings, found)
