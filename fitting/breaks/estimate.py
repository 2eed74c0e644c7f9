"""Fit the break model to every group, or take stated values in place of a fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.records import BreakRecords
from pipefit.datasets.breaks.weather import INDICES
from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.breaks import doubts, exposure, spec, stated
from pipefit.fitting.breaks.problem import (
    LEAST_LOG_CV,
    NAMES,
    Design,
    as_poisson,
    design,
    expected,
    fitted_covariates,
)
from pipefit.fitting.breaks.spec import BreakSpec, Hotspot
from pipefit.fitting.core import checks, fit, influence, ml, pooling
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.covariates import Scaling, quoted_at
from pipefit.fitting.core.fit import Fit, GroupFit
from pipefit.fitting.core.optimise import Surface
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.priors import Z90, Prior
from pipefit.fitting.core.problem import Estimate, NoEstimateError, Problem
from pipefit.fitting.core.summary import bounds, thinned

FEW_BREAKS = 10
_SPARE_YEARS = 3


@dataclass(frozen=True)
class Setup:
    """All that defines a break fit, bar the estimator."""

    records: BreakRecords
    model: BreakSpec
    hotspot: Hotspot | None
    last_year: int
    given: Mapping[str, float]
    """Stated values, for parameters on which the records are silent."""


@dataclass(frozen=True)
class Fitted:
    fit: Fit
    designs: dict[str, Design]
    estimates: dict[str, Estimate]
    thin: frozenset[str]


Estimator = Callable[[Problem, str], Estimate]


def fit_groups(setup: Setup, options: Options, estimator: Estimator | None = None) -> Fitted:
    records, model = setup.records, setup.model
    scaling = Scaling.of(model.covariates, fitted_covariates(records, model.covariates))
    _refuse_unfittable(setup)
    recorded = sorted(records.yearly.group.unique())
    designs = {g: design(records.of(g), model, setup.hotspot, scaling) for g in recorded}
    problems = {group: d.problem for group, d in designs.items()}
    thin = {group for group, problem in problems.items() if _is_thin(problem)}
    can_borrow = model.pool and len(thin) < len(problems)
    if model.pool and len(problems) > 1:
        pooled = pooling.pool(list(problems.values()), _between_groups(model))
        problems = dict(zip(problems, pooled, strict=True))

    found: list[Check] = []
    estimates, parts = {}, {}
    for group in options.track("Fitting breaks", recorded):
        problem = problems[group]
        try:
            if options.method == "ml":
                borrows = group in thin and can_borrow
                problem = ml.borrowing(problem) if borrows else _for_ml(problem)
            estimate = (estimator or options.estimate)(problem, group)
        except NoEstimateError as error:
            message = (
                f"Maximum likelihood has no estimate, as {error}. The group is left out of the "
                'forecast. Merge it with another, or use method = "bayes".'
            )
            found.append(Check("breaks", group, "estimate", "fail", message))
            continue
        designs[group], estimates[group] = replace(designs[group], problem=problem), estimate
        needed = stated.needed(records.of(group).cohorts, setup.hotspot)
        parts[group] = _group_fit(setup, designs[group], estimate, needed, options, group)
        found += checks.sampler("breaks", group, estimate)
        unstated = [name for name in needed if name not in {**setup.given, **model.priors}]
        found += doubts.of_group(
            model, group, estimate, unstated, group in thin, can_borrow, options
        )
    if not parts:
        raise InputError(f"No group of [breaks] can be fitted. {found[0].message}")
    for group in sorted(set(records.groups) - set(recorded)):
        message = "It has no pipe in the ground in the fitted years, so it is not forecast."
        found.append(Check("breaks", group, "estimate", "warn", message))

    unrecorded = [
        (group, year, count) for group in parts for year, count in designs[group].unrecorded.items()
    ]
    fitted = pd.concat(_fitted(designs[g], estimates[g], g, options) for g in parts)
    result = _assemble(setup, parts, scaling.baseline, options, found, unrecorded, sorted(thin))
    result = fit.with_checks(result, [], fitted=fitted.reset_index(drop=True))
    return Fitted(result, {g: designs[g] for g in parts}, estimates, frozenset(thin))


def from_given(setup: Setup, options: Options) -> Fit:
    """Stated values are one draw, the same for every group."""
    if not setup.records.aged:
        raise InputError("[breaks] `given` needs the pipes' age: add `installed`, or [pipes].")
    protection = stated.needed(setup.records.cohorts, setup.hotspot)
    wanted = ["n0", "a1", *setup.model.covariates, *protection]
    if missing := [name for name in wanted if name not in {**setup.given, **setup.model.priors}]:
        raise InputError(f"[breaks] given lacks {listing(missing)}. Add them.")
    part = GroupFit(stated.draws(setup.model, setup.given, {}, (), options, "all"))
    parts = dict.fromkeys(setup.records.groups, part)
    baseline = np.zeros(len(setup.model.covariates))
    result = _assemble(setup, parts, baseline, options, [checks.stated("breaks")], [], [])
    return replace(result, method="given")


def _refuse_unfittable(setup: Setup) -> None:
    records, model = setup.records, setup.model
    if model.ageing == "power" and not records.aged:
        raise InputError('ageing = "power" needs true ages: add [pipes], or [breaks] `installed`.')
    if setup.hotspot and not records.per_km:
        raise InputError("[hotspot] counts anodes per km: add [pipes], or [breaks] `length_km`.")


def _between_groups(model: BreakSpec) -> list[tuple[list[str], Prior]]:
    """A stated prior is used as stated, so its parameter is not pooled."""
    between = spec.BETWEEN_GROUPS | dict.fromkeys(model.covariates, spec.COVARIATE_BETWEEN_GROUPS)
    if model.ageing == "power":
        between["a1"] = Prior(0.25, 2.0, positive=True)
    stated = {"level" if name in ("n0", "rate") else name for name in model.priors}
    return [([name], prior) for name, prior in between.items() if name not in stated]


def _is_thin(problem: Problem) -> bool:
    breaks = problem.data["breaks"]
    return bool(breaks.sum() < FEW_BREAKS or len(breaks) < problem.free.sum() + _SPARE_YEARS - 1)


def _for_ml(problem: Problem) -> Problem:
    """The problem, started at the Poisson fit if the counts show no extra scatter."""
    breaks, poisson = problem.data["breaks"], as_poisson(problem)
    if not breaks.any():
        raise NoEstimateError("the group has no breaks")
    if len(breaks) <= poisson.free.sum():
        raise NoEstimateError(f"the group has only {len(breaks)} year(s) of records")
    if not breaks[1:].any() or not breaks[:-1].any():
        raise NoEstimateError("all of the group's breaks fall in its first or last year")
    if problem.data["poisson"]:
        return problem
    theta, _ = Surface(poisson).mode()
    if ((breaks - expected(poisson, theta)) ** 2).sum() > breaks.sum():
        return problem
    theta[NAMES.index("year_cv")] = LEAST_LOG_CV
    return problem.starting_at(theta)


def _group_fit(
    setup: Setup, d: Design, estimate: Estimate, needed: list[str], options: Options, group: str
) -> GroupFit:
    def described(theta: np.ndarray) -> dict[str, np.ndarray]:
        found = d.parameters(theta)
        return found | _trend(d, found)

    part, priors = fit.group_fit(estimate, described, options), []
    if options.method == "bayes":
        for name, row in influence.movement(estimate).iterrows():
            c = d.problem.coordinates[d.problem.names.index(name)]
            label = name if name != "level" else "n0" if "n0" in setup.model.priors else "rate"
            ends = d.on_user_scale(name, c.mean + Z90 * c.sd * np.array([-1, 1]))
            priors.append((label, *ends, row["learned"], row["shift"]))
    profiled = {name: tuple(d.on_user_scale(name, ends)) for name, ends in estimate.limits.items()}
    draws = part.draws | stated.draws(setup.model, setup.given, part.draws, needed, options, group)
    return GroupFit(draws, part.point, part.limits | profiled, priors)


def _trend(d: Design, found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The growth of breaks per km over the records through ageing and new pipe alone."""
    shape, layout = found["n0"].shape, d.layout
    if len(layout.years) < 2:
        return {}
    ageing = {"n0": np.ones(found["a1"].size), "a1": found["a1"].ravel()}
    rate = exposure.unprotected(ageing, layout, np.inf) / layout.length_km
    # Weighted by expected breaks, as a Poisson regression on the calendar year would be.
    weight = rate * layout.length_km
    time = (
        layout.years - np.average(np.broadcast_to(layout.years, weight.shape), 1, weight)[:, None]
    )
    slope = (weight * time * np.log(rate)).sum(1) / np.maximum((weight * time**2).sum(1), 1e-300)
    return {"trend": slope.reshape(shape)}


def _fitted(d: Design, estimate: Estimate, group: str, options: Options) -> pd.DataFrame:
    """Expected breaks in each recorded year, and the range in which its count should lie."""
    theta = estimate.flat[thinned(len(estimate.flat), 2000)]
    mean, rng = np.minimum(d.expected(theta), 1e9), options.rng("fitted", group)
    if d.problem.free[NAMES.index("year_cv")]:
        size = np.exp(-2 * theta[:, NAMES.index("year_cv"), None])
        mean = rng.gamma(size, mean / size)
    alone = exposure.unprotected(d.parameters(estimate.centre[None]), d.layout, np.inf)[0]
    shared = d.expected(estimate.centre) / alone  # What weather and anodes make of each year.
    lower, upper = bounds(rng.poisson(mean), options.interval, whole=True)
    return pd.DataFrame(
        {
            "group": group,
            "year": d.layout.years,
            "length_km": d.layout.length_km,
            "observed": d.problem.data["breaks"].astype(int),
            "expected": d.expected(estimate.centre),
            "lower": lower,
            "upper": upper,
            "shared_factor": shared,
        }
    )


def _assemble(
    setup: Setup,
    parts: dict[str, GroupFit],
    baseline: np.ndarray,
    options: Options,
    found: list[Check],
    unrecorded: list[tuple],
    thin: list[str],
) -> Fit:
    records, model = setup.records, setup.model
    units = {
        "n0": ("breaks/km/year" if records.per_km else "breaks/year")
        + quoted_at(model.covariates, baseline),
        "a1": "1/year" if model.ageing == "exponential" else "exponent",
        "trend": "1/year",
        **{name: f"per {INDICES.get(name, 'unit')}" for name in model.covariates},
        "a2": "km/anode",
        "k": "km/anode",
        "a_prime": "1/year",
        "a_double_prime": "1/year",
        "t_tr": "years",
        "retrofit_selection": "ln ratio",
        "year_cv": "ratio",
    }
    data = {name: value for name, value in vars(records).items() if isinstance(value, pd.DataFrame)}
    data["unrecorded"] = pd.DataFrame(unrecorded, columns=["group", "year", "anodes"]).astype(
        {"group": "str", "year": int, "anodes": float}
    )
    settings = {
        "model": model.model_dump(mode="json", include=set(BreakSpec.model_fields)),
        "hotspot": setup.hotspot.model_dump() if setup.hotspot else None,
        "last_year": int(setup.last_year),
        "per_km": records.per_km,
        "aged": records.aged,
        "baseline": baseline.tolist(),
        "thin": thin,
    }
    return fit.assemble("breaks", parts, units, options, data, settings, found)
