"""The pipe-level model as an estimation problem, with every pipe's own effect integrated out.

theta holds the static terms, the ageing slopes, the effect of being newly laid, and last the terms
of ln r: like pipes differ more in some materials, and less the longer they are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipefit.fitting.core.problem import Coordinate, Data, Model, Problem
from pipefit.fitting.ranking import features
from pipefit.fitting.ranking.features import Term
from pipefit.fitting.ranking.timeline import Timeline
from pipefit.models import pipes as model


def class_rates(theta: Any, data: Data, exposure: Any, age: Any, young: Any, xp: Any) -> Any:
    """(class, year): what time contributes to a pipe's expected breaks."""
    slope = xp.dot(theta[..., data["first_slope"] : data["newly_laid"]], data["slopes"])
    return exposure * xp.exp(
        slope[..., None] * age + theta[..., data["newly_laid"], None, None] * young
    )


def shapes(theta: Any, data: Data, terms: Any, xp: Any) -> Any:
    """r, for the pipes whose columns of `shape_terms` these are."""
    return xp.exp(xp.dot(theta[..., data["newly_laid"] + 1 :], terms))


@dataclass(frozen=True)
class PipeModel(Model):
    def log_likelihood(self, theta: Any, data: Data, xp: Any) -> Any:
        """One value for all pipes together: they are too many to keep apart for each draw."""
        rates = class_rates(theta, data, data["exposure"], data["age"], data["young"], xp)
        static = xp.exp(xp.dot(theta[..., : data["first_slope"]], data["x"]))
        expected = static * rates.sum(-1)[..., data["class_of"]]
        own = model.log_marginal(
            data["breaks"], expected, shapes(theta, data, data["shape_terms"], xp), xp
        )
        repeats = xp.log1p(data["earlier"] / shapes(theta, data, data["repeat_terms"], xp))
        return ((theta * data["at_breaks"]).sum(-1) + repeats.sum(-1) + own.sum(-1))[..., None]

    def gradient(self, theta: np.ndarray, data: Data, weight: np.ndarray) -> np.ndarray:
        rates = class_rates(theta, data, data["exposure"], data["age"], data["young"], np)
        static = np.exp(theta[: data["first_slope"]] @ data["x"])
        expected = static * rates.sum(1)[data["class_of"]]
        shape, at_repeats = (
            shapes(theta, data, data[n], np) for n in ("shape_terms", "repeat_terms")
        )
        effect = np.divide(*model.own_effect(shape, data["breaks"], expected))
        rates = rates * np.bincount(data["class_of"], effect * static, len(rates))[:, None]
        pull = [
            data["x"] @ (effect * expected),
            data["slopes"] @ (rates * data["age"]).sum(1),
            [(rates * data["young"]).sum()],
            data["shape_terms"] @ (shape * np.log1p(expected / shape) - effect * expected)
            + data["repeat_terms"] @ (data["earlier"] / (at_repeats + data["earlier"])),
        ]
        return weight[0] * (data["at_breaks"] - np.concatenate(pull))


def problem(
    terms: list[Term], timeline: Timeline, pipes: pd.DataFrame, events: pd.DataFrame
) -> Problem:
    """`events` has the `place` of each break's pipe in `pipes`, and its `year`."""
    past, classes = timeline.past, timeline.classes
    materials = features.ageing_materials(pipes)
    slopes = np.array([np.ones(len(classes)), *(classes.material == m for m in materials)], float)
    x = np.array([term.values for term in terms])
    breaks = np.bincount(events.place, minlength=len(pipes)).astype(float)
    cell = timeline.class_of[events.place], np.searchsorted(past.years, events.year)
    own = np.array([np.log(pipes.length_km), *(pipes.material == m for m in materials)], float)
    own -= np.average(own, 1, pipes.length_km)[:, None]
    shape_terms = np.vstack([np.ones(len(pipes)), own])
    data = {
        "x": x,
        "first_slope": np.array(len(terms)),
        "slopes": slopes,
        "class_of": timeline.class_of,
        "exposure": past.exposure,
        "age": past.age,
        "young": past.young,
        "breaks": breaks,
        "newly_laid": np.array(len(terms) + len(slopes)),
        "shape_terms": shape_terms,
        "repeat_terms": shape_terms[:, events.place],
        "earlier": events.groupby("place").cumcount().to_numpy(float),
        "at_breaks": np.r_[
            x @ breaks,
            slopes[:, cell[0]] @ past.age[cell],
            past.young[cell].sum(),
            np.zeros(len(shape_terms)),
        ],
    }
    # Shrinking the many small terms is part of the model, so maximum likelihood keeps it too.
    coordinates = (
        *(
            Coordinate(
                t.name, t.prior_mean, t.prior_sd, penalised=t.reason == "kind" or "=" in t.name
            )
            for t in terms
        ),
        Coordinate("a1", 0.4, 1.0),
        *(Coordinate(f"a1 of {material}", 0.0, 0.7, penalised=True) for material in materials),
        Coordinate("newly_laid", 0.0, 1.0, penalised=True),
        Coordinate("ln_shape", 0.0, 1.5, penalised=True),
        *(Coordinate(f"ln_shape by {n}", 0.0, 0.7, penalised=True) for n in ["length", *materials]),
    )
    return Problem(PipeModel(), data, coordinates, np.ones(1))
