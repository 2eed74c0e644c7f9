"""Fit the network model to a utility's records, by NUTS or by maximum likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError
from pipefit.fitting.breaks import anodes, model, parameters, priors, restoring
from pipefit.fitting.breaks.design import Design
from pipefit.fitting.breaks.layout import lay_out
from pipefit.fitting.breaks.likelihood import NetworkLikelihood
from pipefit.fitting.breaks.population import Population
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.core import laplace, nuts
from pipefit.fitting.core.effects import Draws, Hierarchy, Values
from pipefit.fitting.core.laplace import Mode
from pipefit.fitting.core.options import Options

_ROUNDS, _ROUNDS_IF_ALL_GONE = 2, 24
"""The more of the breaks are on gone pipes, the more slowly the rounds settle."""


@dataclass(frozen=True)
class Prepared:
    """The records with their gaps filled, and the mode from which either estimator starts."""

    setup: Setup
    population: Population | None
    unrecorded: pd.DataFrame
    design: Design
    mode: Mode

    def under(self, spec: BreakSpec, changed: Design | None = None) -> "Prepared":
        """Another model of the same records. A `changed` design saves laying them out again."""
        setup = replace(self.setup, model=spec)
        return _at_mode(setup, self.population, self.unrecorded, self.mode, changed)


@dataclass(frozen=True)
class Estimated:
    prepared: Prepared
    draws: Draws
    point: Mode | None
    """The maximum, under maximum likelihood."""
    diagnostics: dict[str, float]

    @property
    def setup(self) -> Setup:
        return self.prepared.setup

    @property
    def design(self) -> Design:
        return self.prepared.design

    @property
    def hierarchy(self) -> Hierarchy:
        return self.prepared.mode.hierarchy

    def values(self, chosen: slice | np.ndarray) -> Values:
        return self.draws.values(self.hierarchy, chosen)

    @cached_property
    def centre(self) -> Values:
        """The maximum or the draws' mean, as one draw."""
        if self.point:
            return _as_draw(self.point)
        means = self.draws.coefficients.mean(0)[None], self.draws.ln_scales.mean(0)[None]
        return Draws(*means).values(self.hierarchy)


def prepare(setup: Setup, options: Options) -> Prepared:
    """Gone pipes and unrecorded anodes are what the fit implies, so the two alternate."""
    _refuse_unfittable(setup)
    records, rng = setup.records, options.rng("restoring")
    listed = Population.listed(setup.pipes, np.unique(records.yearly.year)) if setup.pipes else None
    guess = anodes.unrecorded(records, setup.hotspot, setup.model.ageing)
    found = _at_mode(setup, listed, guess, None)
    gone_share = setup.gone.weighted_breaks / max(setup.history.total.sum(), 1) if setup.gone else 0
    for _ in range(_ROUNDS + round(_ROUNDS_IF_ALL_GONE * min(gone_share, 0.6))):
        population, unrecorded = listed, guess
        if listed and setup.gone and len(setup.gone.pipes):
            population = restoring.restored(
                listed, setup.gone, found.design, found.mode.values(), rng
            )
        if len(guess):
            point = parameters.in_usual_weather(found.design, setup.model, _as_draw(found.mode))
            unrecorded = anodes.unrecorded(records, setup.hotspot, setup.model.ageing, point)
        if population is listed and guess.empty:
            break
        found = _at_mode(setup, population, unrecorded, found.mode)
    return found


def estimate(prepared: Prepared, options: Options, quickly: bool = False) -> Estimated:
    """`quickly` has Bayes use the normal approximation about its mode."""
    mode, rng = prepared.mode, options.rng("estimate", "breaks")
    if options.method == "bayes" and not quickly:
        build = partial(model.build, prepared.design, prepared.setup.model, mode.hierarchy)
        stretches = partial(model.stretches, design=prepared.design, hierarchy=mode.hierarchy)
        watched = partial(_watched, mode.hierarchy)
        draws, diagnostics = nuts.sample(
            build, mode, stretches, watched, rng, options.draws, options.compiling
        )
        return Estimated(prepared, draws, None, diagnostics)
    point = None
    if options.method == "ml":
        point = mode = laplace.without_optional_priors(mode)
        if set(mode.hierarchy.scales) <= {mode.likelihood.scale}:
            point = laplace.plain_maximum(mode)
    draws = along_the_ridge(prepared.design, mode, laplace.draw(mode, rng, options.draws))
    return Estimated(prepared, draws, point, {})


def _refuse_unfittable(setup: Setup) -> None:
    records = setup.records
    if setup.model.ageing == "power" and not records.aged:
        raise InputError('ageing = "power" needs true ages: add [pipes], or [breaks] `installed`.')
    if setup.hotspot and not records.per_km:
        raise InputError("[hotspot] counts anodes per km: add [pipes], or [breaks] `length_km`.")


def _at_mode(
    setup: Setup,
    population: Population | None,
    unrecorded: pd.DataFrame,
    start: Mode | None,
    laid_out: Design | None = None,
) -> Prepared:
    laid_out = laid_out or lay_out(setup, population, unrecorded)
    hierarchy = priors.hierarchy(laid_out, setup.model, setup.records)
    crude = np.log((laid_out.group_breaks.sum(1) + 0.5) / (laid_out.to_groups @ laid_out.km).sum(1))
    overall = np.log((laid_out.breaks.sum() + 0.5) / laid_out.km.sum()) * (
        "level_mean" in hierarchy
    )
    guess = {"level": crude - overall, "level_mean": overall}
    mode = laplace.find_mode(hierarchy, NetworkLikelihood(laid_out, hierarchy), start or guess)
    return Prepared(setup, population, unrecorded, laid_out, mode)


def _as_draw(mode: Mode) -> Values:
    return {name: values[None] for name, values in mode.values().items()}


def _watched(hierarchy: Hierarchy, draws: Draws) -> np.ndarray:
    """(quantity, draw): all but the values of single years, cohorts and areas; the last drift."""
    values = draws.values(hierarchy)
    many = {"year", "cohort", "neighbourhood"}
    columns = [values[e.name] for e in hierarchy.effects if not many & set(e.dims)]
    columns += [draws.ln_scales, values.get("drift", draws.ln_scales[:, :0])[:, -1:]]
    table = np.hstack(columns).T
    return table[np.ptp(table, axis=1) > 0]


def along_the_ridge(laid_out: Design, mode: Mode, draws: Draws) -> Draws:
    """A normal follows the ridge of a2 and k in a straight line. Bend each draw back on to it."""
    hierarchy, top = mode.hierarchy, mode.coefficients
    if "a2" not in hierarchy:
        return draws
    small, coefficients = 1e-4, draws.coefficients.copy()
    at_top, nearby, drawn = (
        model.stretches(hierarchy.values(at), laid_out, hierarchy)
        for at in (top, top + small * (coefficients - top), coefficients)
    )
    for name, stretch in drawn.items():
        place = hierarchy.places[name]
        along_k = top[place] * (nearby[name] - at_top[name]) / small
        coefficients[:, place] = (coefficients[:, place] * at_top[name] + along_k) / stretch
    return replace(draws, coefficients=coefficients)
