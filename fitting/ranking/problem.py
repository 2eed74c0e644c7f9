"""The pipe-level model as an estimation problem, with its gamma effects integrated out."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from pipefit.fitting.core.problem import Coordinate, Data, Model, Problem
from pipefit.fitting.ranking import features
from pipefit.fitting.ranking.features import Design
from pipefit.fitting.ranking.timeline import Timeline, Years
from pipefit.models import pipes as model

SHARED = "ln_neighbourhood_shape"
_LEAST_YEAR_CV = 0.02


class Parts(NamedTuple):
    """theta, in order. Each part keeps theta's leading axes and a last axis of its own."""

    terms: np.ndarray
    length_exponent: np.ndarray
    ageing: np.ndarray
    newly_laid: np.ndarray
    years: np.ndarray
    """An effect for each recorded year. Without them a hard winter would pass for ageing."""
    ln_shape: np.ndarray
    shared: np.ndarray
    """ln(s - 1), or empty without neighbourhoods. Below s = 1 Laplace's method breaks down."""

    @classmethod
    def of(cls, theta: np.ndarray, data: Data) -> "Parts":
        ends = data["ends"]
        return cls(*(theta[..., a:b] for a, b in zip([0, *ends], [*ends, None], strict=True)))

    @property
    def shared_shape(self) -> float:
        """s, for one theta."""
        return 1 + np.exp(self.shared[0])


def static_rates(p: Parts, data: Data, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """What a pipe's kind and length contribute to its expected breaks."""
    kinds = data["kind_of"][rows]
    few = len(kinds) < data["x"].shape[1]
    ln_rate = p.terms @ data["x"][:, kinds] if few else (p.terms @ data["x"])[..., kinds]
    return np.exp(ln_rate + p.length_exponent * data["ln_km"][rows])


def class_rates(p: Parts, data: Data, span: Years) -> np.ndarray:
    """(class, year): what time contributes, for one theta."""
    slope = p.ageing @ data["materials"]
    return span.exposure * np.exp(slope[:, None] * span.age + p.newly_laid * span.young)


def past_rates(p: Parts, data: Data, past: Years) -> np.ndarray:
    return class_rates(p, data, past) * np.exp(p.years)


def class_shapes(p: Parts, data: Data) -> np.ndarray:
    """r for each class: like pipes differ more in some materials than in others."""
    return np.exp(p.ln_shape @ data["shape_terms"])


@dataclass(frozen=True, eq=False)
class PipeModel(Model):
    past: Years
    areas: model.Areas
    to_class: sparse.csr_array
    to_kind: sparse.csr_array
    """These two sum over the pipes of each class and kind, in a third of `bincount`'s time."""
    compiled = False

    def log_likelihood(self, theta: Any, data: Data, xp: Any) -> Any:
        """One value for all pipes together: they are too many to keep apart for each draw."""
        return np.apply_along_axis(
            lambda t: [self.with_gradient(t, data, np.ones(1))[0]], -1, theta
        )

    def with_gradient(
        self, theta: np.ndarray, data: Data, weight: np.ndarray
    ) -> tuple[float, np.ndarray]:
        p, class_of = Parts.of(theta, data), data["class_of"]
        rates, shape = past_rates(p, data, self.past), class_shapes(p, data)
        total = rates.sum(1)
        history = data["breaks"], static_rates(p, data) * total[class_of], shape[class_of]
        if p.shared.size:
            found = model.shared_marginal(*history, self.areas, p.shared_shape)
        else:
            found = model.marginal(*history)
        repeats = data["earlier"] / shape[data["class_of_break"]]

        by_total = self.to_class @ found.by_expected / np.maximum(total, 1e-300)
        by_shape = self.to_class @ found.by_shape
        by_shape -= np.bincount(data["class_of_break"], repeats / (1 + repeats), len(shape))
        gradient = [
            data["x"] @ (self.to_kind @ found.by_expected),
            [data["ln_km"] @ found.by_expected],
            data["materials"] @ (by_total * (rates * self.past.age).sum(1)),
            [by_total @ (rates * self.past.young).sum(1)],
            by_total @ rates,
            data["shape_terms"] @ by_shape,
            found.by_shared_shape * expit(p.shared),
        ]
        value = theta @ data["at_breaks"] + np.log1p(repeats).sum() + found.value
        return weight[0] * value, weight[0] * (data["at_breaks"] + np.concatenate(gradient))


def problem(
    design: Design, timeline: Timeline, pipes: pd.DataFrame, events: pd.DataFrame
) -> Problem:
    """`events` has the `place` of each break's pipe in `pipes`, and its `year`."""
    past, classes = timeline.past, timeline.classes
    names = features.ageing_materials(pipes)
    materials = np.array([np.ones(len(classes)), *(classes.material == m for m in names)], float)
    shape_terms = materials.copy()
    class_km = np.bincount(timeline.class_of, pipes.length_km)
    shape_terms[1:] -= (materials[1:] @ class_km / class_km.sum())[:, None]
    x = np.array([term.values for term in design.terms])
    ln_km = np.log(pipes.length_km.to_numpy())
    ln_km -= np.average(ln_km, weights=pipes.length_km)
    area = pd.factorize(pipes.neighbourhood)[0]
    shared = int(area.any())
    breaks = np.bincount(events.place, minlength=len(pipes)).astype(float)
    cell = timeline.class_of[events.place], np.searchsorted(past.years, events.year)
    data = {
        "ends": np.cumsum([len(x), 1, len(materials), 1, len(past.years), len(materials)]).tolist(),
        "x": x,
        "kind_of": design.kind_of,
        "ln_km": ln_km,
        "class_of": timeline.class_of,
        "materials": materials,
        "shape_terms": shape_terms,
        "area": area,
        "breaks": breaks,
        "class_of_break": cell[0],
        "earlier": events.groupby("place").cumcount().to_numpy(float),
        "at_breaks": np.r_[
            x @ np.bincount(design.kind_of, breaks),
            ln_km @ breaks,
            materials[:, cell[0]] @ past.age[cell],
            past.young[cell].sum(),
            np.bincount(cell[1], minlength=len(past.years)),
            np.zeros(len(materials) + shared),
        ],
    }
    year_sd = np.sqrt(np.log1p(max(timeline.year_cv, _LEAST_YEAR_CV) ** 2))
    # Shrinking the many small terms is part of the model, so maximum likelihood keeps it too.
    coordinates = (
        *(
            Coordinate(
                t.name, t.prior_mean, t.prior_sd, penalised=t.reason == "kind" or "=" in t.name
            )
            for t in design.terms
        ),
        Coordinate("length_exponent", 1.0, 0.3),
        Coordinate("a1", 0.4, 1.0),
        *(Coordinate(f"a1 of {name}", 0.0, 0.7, penalised=True) for name in names),
        Coordinate("newly_laid", 0.0, 1.0, penalised=True),
        *(Coordinate(f"year_{y}", -(year_sd**2) / 2, year_sd, penalised=True) for y in past.years),
        Coordinate("ln_shape", 0.0, 1.5, penalised=True),
        *(Coordinate(f"ln_shape by {name}", 0.0, 0.7, penalised=True) for name in names),
        *[Coordinate(SHARED, 1.5, 1.5, penalised=True)] * shared,
    )
    sums = _summing(timeline.class_of), _summing(design.kind_of)
    return Problem(PipeModel(past, model.Areas(area), *sums), data, coordinates, np.ones(1))


def _summing(number: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(number)), (number, np.arange(len(number)))))
