"""One group's records as an estimation problem.

A year's total is negative binomial: Poisson, times a gamma effect that all of that year's pipes
share. Given the total, its split between retrofit cohorts is multinomial.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from pipefit.datasets.breaks.records import BreakRecords
from pipefit.fitting.breaks import anodes, exposure, spec
from pipefit.fitting.breaks.spec import BreakSpec, Hotspot
from pipefit.fitting.core.covariates import Scaling
from pipefit.fitting.core.namespaces import NUMPY
from pipefit.fitting.core.optimise import Surface
from pipefit.fitting.core.problem import Coordinate, Data, Model, Problem
from pipefit.models import breaks, counts

NAMES = (
    *("level", "a1", "year_cv", "a2", "k", "unrecorded_anodes"),
    *("a_prime", "a_double_prime", "t_tr", "retrofit_selection"),
)
LEAST_LOG_CV = -6.0
"""A year effect this small stands for none."""
_BACKCASTS = 4


@dataclass(frozen=True)
class BreakModel(Model):
    """`level` is ln of the records' average rate, which is nearly independent of the rest."""

    hotspot: bool
    retrofit: bool

    @property
    def room(self) -> int:
        return 16 if self.retrofit else 8

    def expected(self, theta: Any, data: Data, xp: Any) -> tuple[Any, Any]:
        """Expected breaks in each year, and each cell's share of its year."""
        level, a1, _, a2, log_k, unrecorded, first, later, log_t, selection = (
            theta[..., i, None] for i in range(len(NAMES))
        )
        total, share = exposure.aged_km(a1, data, xp), None
        level = level - _mean_ageing(total, data, xp)[..., None]
        if self.retrofit:
            terms = (first, later, xp.exp(log_t), selection)
            cells = total * exposure.retrofit_factor(terms, data, xp)
            total = xp.dot(cells, data["to_year"])
            share = cells / xp.dot(total, data["to_year"].T)
        shared = level + (theta[..., None, len(NAMES) :] * data["x"]).sum(-1)
        if self.hotspot:
            density = data["density"] + xp.exp(unrecorded) * data["unrecorded_density"]
            k = xp.exp(log_k)
            central = breaks.hotspot_covariate(data["central_density"], k, xp)
            shared = shared + a2 * (breaks.hotspot_covariate(density, k, xp) - central)
        return xp.exp(shared) * total, share

    def log_likelihood(self, theta: Any, data: Data, xp: Any) -> Any:
        mean, share = self.expected(theta, data, xp)
        cv = xp.exp(theta[..., 2, None])
        total = xp.where(
            data["poisson"] > 0,
            counts.poisson_log_kernel(data["breaks"], mean, xp),
            counts.negative_binomial_log_kernel(data["breaks"], mean, cv, xp),
        )
        if self.retrofit:
            total = total + xp.dot(data["cell_breaks"] * xp.log(share), data["to_year"])
        return total - data["log_factorial"]

    def warp(self, position: Any, data: Data, xp: Any) -> tuple[Any, Any]:
        if not self.hotspot:
            return position, 0.0
        # The data fix a2 times the anodes' effectiveness far better than either alone.
        k = xp.exp(position[..., 4])
        log_factor = -xp.log(breaks.anode_effectiveness(data["typical_density"], k, xp))
        return position * xp.exp(log_factor[..., None] * data["is_a2"]), log_factor


def _mean_ageing(aged_km: Any, data: Data, xp: Any) -> Any:
    """ln of the average ageing factor over the records, or zero if the level is not centred."""
    return data["centred"] * xp.log(aged_km.sum(-1) / data["km_years"])


def expected(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """Expected breaks in each recorded year."""
    assert isinstance(problem.model, BreakModel)
    return problem.model.expected(theta, problem.data, NUMPY)[0]


def fitted_covariates(records: BreakRecords, names: list[str]) -> np.ndarray:
    """(row of `yearly`, covariate)"""
    if not names:
        return np.zeros((len(records.yearly), 0))
    return records.yearly[["group", "year"]].merge(records.covariates)[names].to_numpy(float)


@dataclass(frozen=True)
class Design:
    """A group's problem, with what it takes to turn its coordinates back into parameters."""

    problem: Problem
    layout: exposure.Layout
    scaling: Scaling
    central_age: float
    central_x: np.ndarray
    placed: pd.Series
    """Anodes placed in each year of the records."""
    unrecorded: pd.Series
    """The estimate of those placed in other years since the programme began."""

    def parameters(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """The users' parameters, for those coordinates that were fitted."""
        p = self.problem
        found = {
            name: np.exp(theta[..., i]) if name in spec.POSITIVE else theta[..., i]
            for i, name in enumerate(p.names)
            if p.free[i]
        }
        log_n0 = found.pop("level") - found["a1"] * self.central_age
        log_n0 = log_n0 - _mean_ageing(
            exposure.aged_km(found["a1"][..., None], p.data, np), p.data, np
        )
        if "a2" in found:
            central = breaks.hotspot_covariate(p.data["central_density"], found["k"])
            log_n0 = log_n0 - found["a2"] * central
        for j, name in enumerate(p.names[len(NAMES) :]):
            found[name] = found[name] / self.scaling.sd[j]
            log_n0 = log_n0 + found[name] * (self.scaling.baseline[j] - self.central_x[j])
        return {"n0": np.exp(np.clip(log_n0, -300, 300)), **found}

    def on_user_scale(self, name: str, values: Any) -> np.ndarray:
        """One coordinate as users see it; `level` becomes a rate."""
        index = self.problem.names.index(name) - len(NAMES)
        if index >= 0:
            return np.asarray(values) / self.scaling.sd[index]
        return np.exp(values) if name in (*spec.POSITIVE, "level") else np.asarray(values)

    def expected(self, theta: np.ndarray) -> np.ndarray:
        return expected(self.problem, theta)


def design(
    records: BreakRecords, model: BreakSpec, hotspot: Hotspot | None, scaling: Scaling
) -> Design:
    """`records` are one group's."""
    yearly = records.yearly.set_index("year")
    placed = anodes.recorded(yearly, hotspot)
    unrecorded = anodes.first_guess(yearly, hotspot)
    found = _design(records, model, hotspot, scaling, placed, unrecorded)
    # Repairs from before the records are what the fitted model says they were, so the fit and
    # that estimate are repeated in turn.
    for _ in range(_BACKCASTS if "unrecorded_anodes" in found.problem.free_names else 0):
        assert hotspot is not None
        held = found.problem.changed(["unrecorded_anodes"], free=False).penalised()
        point = found.parameters(Surface(held).mode()[0][None])
        offset = scaling.mean - scaling.baseline
        usual = np.exp(sum(point[n] * x for n, x in zip(model.covariates, offset, strict=True)))
        point["n0"] = point["n0"] * usual
        unrecorded = anodes.backcast(point, records, model.ageing, hotspot, placed)[
            unrecorded.index
        ]
        found = _design(records, model, hotspot, scaling, placed, unrecorded)
    return found


def _design(
    records: BreakRecords,
    model: BreakSpec,
    hotspot: Hotspot | None,
    scaling: Scaling,
    placed: pd.Series,
    unrecorded: pd.Series,
) -> Design:
    yearly = records.yearly
    layout = exposure.lay_out(records.cohorts, yearly.year.to_numpy(), model.ageing)
    density = anodes.density(placed, yearly, hotspot)
    unrecorded_density = anodes.density(unrecorded, yearly, hotspot)
    total = density + unrecorded_density
    typical = total[total > 0].mean() if total.any() else 0.0

    # A prior on n0 itself needs the level to be ln n0, and so no centring.
    centred = "n0" not in model.priors
    central_age = centred * float(np.average(layout.ages, weights=layout.km.sum(0)))
    central_x = scaling.mean if centred else scaling.baseline
    x = fitted_covariates(records, model.covariates)

    data = layout.arrays() | {
        "ages": layout.ages - central_age,
        "breaks": yearly.breaks.to_numpy(float),
        "log_factorial": gammaln(yearly.breaks.to_numpy(float) + 1),
        "km_years": np.array(layout.km.sum()),
        "centred": np.array(float(centred)),
        "cell_breaks": layout.count(records.counts),
        "x": (x - central_x) / scaling.sd,
        "density": density,
        "unrecorded_density": unrecorded_density,
        "central_density": np.array(centred * total.mean()),
        "typical_density": np.array(typical),
        "is_a2": (np.arange(len(NAMES) + x.shape[1]) == NAMES.index("a2")).astype(float),
        "poisson": np.array(float(model.counts == "poisson")),
    }
    coordinates = _coordinates(records, model, data, scaling, centred)
    scatter_from = None if model.counts == "poisson" else float(len(yearly))
    structure = BreakModel(hotspot is not None, records.retrofits)
    problem = Problem(structure, data, coordinates, np.ones(len(yearly)), scatter_from)
    return Design(problem, layout, scaling, central_age, central_x, placed, unrecorded)


def _coordinates(
    records: BreakRecords, model: BreakSpec, data: Data, scaling: Scaling, centred: bool
) -> tuple[Coordinate, ...]:
    def term(name: str, free: bool, off: float = 0.0, **rest: Any) -> Coordinate:
        return model.prior(name).coordinate(name, free=bool(free), **{"start": off} | rest)

    def timing(name: str, free: bool, bounds: tuple[float, float]) -> Coordinate:
        prior = model.prior(name)
        widest = (np.log(min(bounds[0], prior.low)), np.log(max(bounds[1], prior.high)))
        return prior.coordinate(name, free=bool(free), bounds=widest, shape="ridge")

    level = model.prior("rate" if centred else "n0", None if records.per_km else spec.SYSTEM_RATE)
    crude = np.log((data["breaks"].sum() + 0.5) / data["km"].sum())
    hotspot = data["typical_density"] > 0
    retrofit = data["since"].any()
    transition = (data["since"] * data["has_transition"]).any()
    steepest = 1.0 if model.ageing == "exponential" else 40.0
    coordinates = [
        level.coordinate("level", start=crude),
        term("a1", True, bounds=(-steepest, steepest), shape="skewed"),
        term(
            "year_cv", not data["poisson"], np.log(0.2), bounds=(LEAST_LOG_CV, 1.5), shape="spread"
        ),
        term("a2", hotspot, bounds=(-3, 3), shape="skewed"),
        timing("k", hotspot, (0.001, 10)),
        term("unrecorded_anodes", data["unrecorded_density"].any(), penalised=True),
        term("a_prime", transition, bounds=(-3, 3), shape="skewed"),
        term("a_double_prime", retrofit, bounds=(-1, 1), shape="skewed"),
        timing("t_tr", transition, (0.5, 40)),
        term("retrofit_selection", np.ptp(data["selected"]) > 0, bounds=(-8, 8), shape="skewed"),
    ]
    return (*coordinates, *scaling.coordinates(model.priors, spec.PER_DEVIATION))


def as_poisson(problem: Problem) -> Problem:
    data = {**problem.data, "poisson": np.array(1.0)}
    return replace(problem.changed(["year_cv"], free=False), data=data, scatter_from=None)
