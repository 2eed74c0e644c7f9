"""Fit the network model to a utility's records, by NUTS or by maximum likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets.errors import InputError
from pipefit.fitting.breaks import anodes, model, parameters, priors
from pipefit.fitting.breaks.arrays.layout import lay_out
from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.arrays.population import Population
from pipefit.fitting.breaks.fit import BreakDetails
from pipefit.fitting.breaks.likelihood import NetworkLikelihood
from pipefit.fitting.breaks.restoring import imputation
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.inference import laplace
from pipefit.fitting.inference.hierarchy import Draws, Hierarchy, Values
from pipefit.fitting.inference.laplace import Mode
from pipefit.fitting.inference.nuts import sampling
from pipefit.fitting.options import Options
from pipefit.fitting.summary import thinned
from pipefit.models import network

KEPT_DRAWS = 300
"""Of the terms that only single pipes need."""
_LARGE = 6_000
"""In `_work`. Above it, sampling on every core repays the time that linking the code takes."""
_ROUNDS, _ROUNDS_IF_ALL_GONE = 2, 24
"""The more of the breaks are on gone pipes, the more slowly the rounds settle."""


@dataclass(frozen=True)
class NetworkAtMode:
    """The records with their gaps filled, and the mode from which either estimator starts."""

    setup: Setup
    population: Population | None
    unrecorded: pd.DataFrame
    design: NetworkArrays
    mode: Mode

    def under(self, spec: BreakSpec, changed: NetworkArrays | None = None) -> "NetworkAtMode":
        """Another model of the same records. A `changed` design saves laying them out again."""
        setup = replace(self.setup, model=spec)
        return _at_mode(setup, self.population, self.unrecorded, self.mode, changed)


@dataclass(frozen=True)
class NetworkDraws:
    prepared: NetworkAtMode
    draws: Draws
    point: Mode | None
    """The maximum, under maximum likelihood."""
    middle: Draws | None = None
    """The centre, where these are only the draws that a fit kept."""

    @property
    def setup(self) -> Setup:
        return self.prepared.setup

    @property
    def design(self) -> NetworkArrays:
        return self.prepared.design

    @property
    def hierarchy(self) -> Hierarchy:
        return self.prepared.mode.hierarchy

    def values(self, chosen: slice | np.ndarray) -> Values:
        return self.draws.values(self.hierarchy, chosen)

    @cached_property
    def centre(self) -> Values:
        """The maximum or the draws' mean, as one draw."""
        return self._middle.values(self.hierarchy)

    @property
    def _middle(self) -> Draws:
        if self.point:
            return Draws(self.point.coefficients[None], self.point.ln_scales[None])
        means = self.draws.coefficients.mean(0)[None], self.draws.ln_scales.mean(0)[None]
        extra = {name: values.mean(0)[None] for name, values in self.draws.extra.items()}
        return self.middle or Draws(*means, extra=extra)

    def kept(self) -> xr.Dataset:
        """Some of the draws and then their centre, from which `recalled` rebuilds an estimate."""
        some, middle = thinned(len(self.draws), KEPT_DRAWS), self._middle
        parts = {
            "coefficients": (self.draws.coefficients, middle.coefficients, ["coefficient"]),
            "ln_scales": (self.draws.ln_scales, middle.ln_scales, ["scale"]),
            **{n: (v, middle.extra[n], ["group_", "year"]) for n, v in self.draws.extra.items()},
        }
        return xr.Dataset(
            {
                name: (["kept_draw_or_centre", *dims], np.vstack([draws[some], centre]))
                for name, (draws, centre, dims) in parts.items()
            }
        )


def recalled(prepared: NetworkAtMode, details: BreakDetails) -> NetworkDraws:
    kept = details.kept.latent.assign(
        coefficients=details.coefficients, ln_scales=details.ln_scales
    )

    def part(rows: slice) -> Draws:
        extra = {n: kept[n].to_numpy()[rows] for n in [network.EXTRA_TERM] if n in kept}
        coefficients, ln_scales = (kept[n].to_numpy()[rows] for n in ("coefficients", "ln_scales"))
        return Draws(coefficients, ln_scales, extra=extra)

    if kept.sizes["coefficient"] != len(prepared.mode.coefficients):
        raise InputError("The saved fit is of another version's model of these pipes. Fit again.")
    return NetworkDraws(prepared, part(slice(-1)), None, part(slice(-1, None)))


def listed_pipes(setup: Setup) -> Population | None:
    years = np.unique(setup.records.yearly.year)
    return Population.listed(setup.pipes, years) if setup.pipes else None


def prepare(setup: Setup, options: Options) -> NetworkAtMode:
    """Gone pipes and unrecorded anodes are what the fit implies, so the two alternate."""
    _refuse_unfittable(setup)
    records, rng = setup.records, options.rng("restoring")
    listed = listed_pipes(setup)
    guess = anodes.unrecorded(records, setup.hotspot, setup.model.ageing)
    prepared = _at_mode(setup, listed, guess, None)
    gone_share = setup.gone.weighted_breaks / max(setup.history.total.sum(), 1) if setup.gone else 0
    for _ in range(_ROUNDS + round(_ROUNDS_IF_ALL_GONE * min(gone_share, 0.6))):
        population, unrecorded = listed, guess
        if listed and setup.gone and len(setup.gone.pipes):
            population = imputation.restored(
                listed, setup.gone, prepared.design, prepared.mode.values(), rng
            )
        if len(guess):
            point = parameters.in_usual_weather(
                prepared.design, setup.model, _as_draw(prepared.mode)
            )
            unrecorded = anodes.unrecorded(records, setup.hotspot, setup.model.ageing, point)
        if population is listed and guess.empty:
            break
        prepared = _at_mode(setup, population, unrecorded, prepared.mode)
    return prepared


def estimate(prepared: NetworkAtMode, options: Options, quickly: bool = False) -> NetworkDraws:
    """`quickly` has Bayes use the normal approximation about its mode."""
    mode, rng = prepared.mode, options.rng("estimate", "breaks")
    if options.method == "bayes" and not quickly:
        build = partial(model.build, prepared.design, prepared.setup.model, mode.hierarchy)
        stretches = partial(model.stretches, design=prepared.design, hierarchy=mode.hierarchy)
        target = sampling.Target(build, mode, _watched, stretches, large=_work(prepared) > _LARGE)
        draws = sampling.sample(target, options, "breaks")
        if options.own_draws:
            draws = replace(draws, extra=model.extra_term(options.own_draws[0], mode.hierarchy))
        return NetworkDraws(prepared, draws, None)
    point = None
    if options.method == "ml":
        point = mode = laplace.without_optional_priors(mode)
        if set(mode.hierarchy.scales) <= {mode.likelihood.scale}:
            point = laplace.plain_maximum(mode)
    draws = along_the_ridge(prepared.design, mode, laplace.draw(mode, rng, options.draws))
    return NetworkDraws(prepared, draws, point)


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
    laid_out: NetworkArrays | None = None,
) -> NetworkAtMode:
    laid_out = laid_out or lay_out(setup, population, unrecorded)
    hierarchy = priors.hierarchy(laid_out, setup.model, setup.records)
    crude = np.log((laid_out.group_breaks.sum(1) + 0.5) / (laid_out.to_groups @ laid_out.km).sum(1))
    overall = np.log((laid_out.breaks.sum() + 0.5) / laid_out.km.sum()) * (
        "level_mean" in hierarchy
    )
    guess = {"level": crude - overall, "level_mean": overall}
    mode = laplace.find_mode(hierarchy, NetworkLikelihood(laid_out, hierarchy), start or guess)
    return NetworkAtMode(setup, population, unrecorded, laid_out, mode)


def _work(prepared: NetworkAtMode) -> float:
    """Roughly the time of one gradient, in units of one row of pipes."""
    design, hierarchy = prepared.design, prepared.mode.hierarchy
    rows = len(design.pipes.banded.span) + design.cells.exposure.size if design.pipes else 0
    return rows + 5 * design.km.size + (~hierarchy.each("separable")).sum() ** 2 / 20


def _as_draw(mode: Mode) -> Values:
    return {name: values[None] for name, values in mode.values().items()}


def _watched(hierarchy: Hierarchy, draws: Draws) -> np.ndarray:
    """(draw, quantity): all but the values of single years, cohorts and areas; the last drift."""
    values = draws.values(hierarchy)
    many = {"year", "cohort", "neighbourhood"}
    columns = [values[e.name] for e in hierarchy.effects if not many & set(e.dims)]
    columns += [draws.ln_scales, values.get("drift", draws.ln_scales[:, :0])[:, -1:]]
    return np.hstack(columns)


def along_the_ridge(laid_out: NetworkArrays, mode: Mode, draws: Draws) -> Draws:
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
