"""The two estimators of the break model: NUTS, and maximum likelihood by Laplace's method.

`prepare` finds the posterior's mode, and imputes what the records lack. From that mode, `estimate`
either samples the PyMC model or draws from the Laplace approximation.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.fitting.breaks import parameters, pymc_model
from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays
from pipefit.fitting.breaks.derivatives import Derivatives
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.breaks.fit import BreakDetails
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.removed_pipes import imputation
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.terms import extra, year_effects
from pipefit.fitting.breaks.terms.ageing import Ageing
from pipefit.fitting.breaks.terms.attributes import PipeAttributes
from pipefit.fitting.breaks.terms.component import Role
from pipefit.fitting.breaks.terms.hotspot import HotspotAnodes
from pipefit.fitting.breaks.terms.user_term import UserTerm
from pipefit.fitting.inference import laplace, ridges
from pipefit.fitting.inference.hierarchy import Draws, Hierarchy, Values
from pipefit.fitting.inference.laplace import Mode
from pipefit.fitting.inference.nuts import chains, sampling
from pipefit.fitting.options import Options
from pipefit.fitting.results.details import Kept
from pipefit.fitting.summary import thinned

KEPT_DRAWS = 300
"""Of the terms that only single pipes need."""
_LARGE = 6_000
"""Rows and cells, below which a network is cheap enough to sample with no short cuts."""
_OVER_JUMPS = chains.Attempt(0.6, tune=500, thin=4, max_tree_depth=5)
"""No step is small enough to cross a jump smoothly, so a high acceptance rate would stall NUTS."""
_ROUNDS, _ROUNDS_IF_ALL_REMOVED = 2, 24
"""The more of the breaks are on removed pipes, the more slowly the rounds settle."""


@dataclass(frozen=True)
class NetworkAtMode:
    """The model with its records' gaps filled, and the mode from which either estimator starts."""

    model: BreakModel
    mode: Mode

    @classmethod
    def of(cls, model: BreakModel, start: Mode | None = None) -> "NetworkAtMode":
        return cls(model, laplace.find_mode(model.hierarchy, Derivatives(model), start))


@dataclass(frozen=True)
class NetworkDraws:
    """What either estimator makes of the model."""

    model: BreakModel
    mode: Mode
    draws: Draws
    point: Mode | None
    """The maximum, under maximum likelihood."""
    middle: Draws | None = None
    """The centre, where these are only the draws that a fit kept."""

    @property
    def arrays(self) -> NetworkArrays:
        return self.model.arrays

    def values(self, chosen: slice | np.ndarray) -> Values:
        return self.draws.values(self.model.hierarchy, chosen)

    @cached_property
    def centre(self) -> Values:
        """The maximum or the draws' mean, as one draw."""
        return self.central_draw.values(self.model.hierarchy)

    @property
    def in_sample(self) -> Expectations:
        """The fitted values at the `centre`."""
        return Expectations(self.model, self.centre)

    @property
    def central_draw(self) -> Draws:
        if self.point:
            return Draws(self.point.coefficients[None], self.point.ln_scales[None])
        means = self.draws.coefficients.mean(0)[None], self.draws.ln_scales.mean(0)[None]
        more = {name: values.mean(0)[None] for name, values in self.draws.extra.items()}
        return self.middle or Draws(*means, extra=more)

    def kept_in(self, details: BreakDetails) -> BreakDetails:
        """With some of the draws and then their centre, which `recalled` takes back."""
        some, draws, middle = thinned(len(self.draws), KEPT_DRAWS), self.draws, self.central_draw

        def stacked(drawn: np.ndarray, centre: np.ndarray, *dims: str) -> xr.DataArray:
            rows = np.vstack([drawn[some], centre])
            return xr.DataArray(rows, dims=["kept_draw_or_centre", *dims])

        more = {n: stacked(v, middle.extra[n], "group_", "year") for n, v in draws.extra.items()}
        return replace(
            details,
            coefficients=stacked(draws.coefficients, middle.coefficients, "coefficient"),
            ln_scales=stacked(draws.ln_scales, middle.ln_scales, "scale"),
            kept=details.kept | Kept(latent=xr.Dataset(more)),
        )


def recalled(at_mode: NetworkAtMode, details: BreakDetails) -> NetworkDraws:
    coefficients, ln_scales = np.asarray(details.coefficients), np.asarray(details.ln_scales)
    theirs = [each["name"] for each in details.kept.settings.get("attributes", [])]
    ours = [each.name for each in at_mode.model.components[PipeAttributes].attributes]
    if apart := sorted(set(theirs) ^ set(ours)):
        raise InputError(
            f"The saved fit and these pipes differ in their attributes: {listing(apart)}. State "
            "`attributes` as it was, or fit again."
        )
    if coefficients.shape[1:] != at_mode.mode.coefficients.shape:
        raise InputError("The saved fit is of another version's model of these pipes. Fit again.")
    latent = details.kept.latent

    def part(rows: slice) -> Draws:
        more = {name: latent[name].to_numpy()[rows] for name in [extra.NAME] if name in latent}
        return Draws(coefficients[rows], ln_scales[rows], extra=more)

    return NetworkDraws(at_mode.model, at_mode.mode, part(slice(-1)), None, part(slice(-1, None)))


def prepare(
    setup: Setup, options: Options, start: Mode | None = None, quickly: bool = False
) -> NetworkAtMode:
    """Alternates between imputing removed pipes and unrecorded anodes, and finding the mode.

    `quickly` takes the fewest rounds, which serve a short forecast if not an estimate of ageing.
    """
    _refuse_unfittable(setup)
    rng, removed = options.rng("restoring"), setup.removed
    at_mode = NetworkAtMode.of(first := BreakModel.of(setup), start)
    on_removed = removed.removal.sum(1)[removed.events["pipe"]].sum() if removed else 0
    removed_share = float(on_removed) / max(setup.history.total.sum(), 1)
    further = 0 if quickly else round(_ROUNDS_IF_ALL_REMOVED * min(removed_share, 0.6))
    for _ in range(_ROUNDS + further):
        components, values, imputed = at_mode.model.components, at_mode.mode.values(), None
        if removed and len(removed.pipes):
            imputed = imputation.with_removed_pipes(
                first.pipe_arrays.population, removed, at_mode.model, values, rng
            )
        if (hotspot := components[HotspotAnodes]).has_unrecorded:
            as_one_draw = {name: value[None] for name, value in values.items()}
            point = parameters.in_usual_weather(at_mode.model, as_one_draw)
            hotspot = hotspot.implied_by(setup.records, point, components[Ageing])
            components = components.replacing(hotspot)
        elif imputed is None:
            break
        at_mode = NetworkAtMode.of(BreakModel.of(setup, components, imputed), at_mode.mode)
    return at_mode


def estimate(at_mode: NetworkAtMode, options: Options, quickly: bool = False) -> NetworkDraws:
    """`quickly` serves a forecast: the mode stands for the maximum, and Bayes does not sample."""
    model, mode, rng = at_mode.model, at_mode.mode, options.rng("estimate", "breaks")
    if options.method == "bayes" and not quickly:
        build = partial(pymc_model.build, model)
        walks = [effect.name for effect in model.effects_by_year(Role.LEVEL)]
        watched = partial(_watched, walks)
        target = sampling.Target(
            build, mode, watched, model.stretches, first_attempt=_first_attempt(model)
        )
        draws = sampling.sample(target, options, "breaks")
        if options.own_draws:
            draws = replace(draws, extra=extra.draws_in(options.own_draws[0], mode.hierarchy))
        elif not chains.has_converged(draws.diagnostics):
            _refuse_jumps(model, "the sampler did not converge")
        return NetworkDraws(model, mode, draws, None)
    point = None
    if options.method == "ml":
        _refuse_jumps(model, "maximum likelihood has no derivative from which to take an interval")
        mode = laplace.without_optional_priors(_with_default_dispersion(model, mode))
        point = mode if quickly else laplace.at_maximum(mode)
    draws = ridges.draw(mode, model.curved, rng, options.draws)
    return NetworkDraws(model, at_mode.mode, draws, point)


def _with_default_dispersion(model: BreakModel, mode: Mode) -> Mode:
    """The paper's model is maximised with no prior on `year_cv`, so a stated one shapes no draw."""
    stated = mode.hierarchy.scales.get(year_effects.CV.name)
    if not mode.is_plain or stated is None or stated.fixed or not stated.usual_sd:
        return mode
    hierarchy = replace(mode.hierarchy, scales={year_effects.CV.name: year_effects.CV.default})
    return laplace.settle(replace(mode, hierarchy=hierarchy))


def _refuse_unfittable(setup: Setup) -> None:
    records = setup.records
    if setup.model.ageing != "exponential" and not records.aged:
        raise InputError(
            Setting(key="ageing", value=setup.model.ageing) + " needs true ages.",
            advice="Add " + Setting("pipes") + ", or " + Setting("breaks", "installed") + ".",
        )
    if setup.hotspot and not records.per_km:
        raise InputError(
            Setting("hotspot") + " counts anodes per km.",
            advice="Add " + Setting("pipes") + ", or " + Setting("breaks", "length_km") + ".",
        )


def _refuse_jumps(model: BreakModel, consequence: str) -> None:
    for term in model.components.all(UserTerm):
        if term.jumps_in:
            raise InputError(
                f"The formula of {term.name} jumps as {listing(term.jumps_in)} changes, so "
                f"{consequence}.",
                advice="Make it smooth, as with xp.sigmoid(years - when) in place of years >= "
                "when. Or fix that parameter with a prior of one number.",
            )


def _first_attempt(model: BreakModel) -> chains.Attempt | None:
    """Many pipes make the posterior nearly normal, unless protection bends it into ridges."""
    if any(term.jumps_in for term in model.components.all(UserTerm)):
        return _OVER_JUMPS
    if not isinstance(arrays := model.arrays, PipeArrays):
        return None
    if len(arrays.patterns.span) + arrays.cells.exposure.size + 5 * arrays.km.size <= _LARGE:
        return None
    is_protected = any(term.informed_groups.any() for term in model.components.protection)
    return chains.BRISK if is_protected else chains.QUICK


def _watched(walks: list[str], hierarchy: Hierarchy, draws: Draws) -> np.ndarray:
    """(draw, quantity): those whose convergence is tested.

    That is all but the values of single years, cohorts and areas, and the end of each random walk.
    """
    values = draws.values(hierarchy)
    many = {"year", "cohort", "neighbourhood"}
    columns = [values[e.name] for e in hierarchy.effects if not many & set(e.dims)]
    columns += [draws.ln_scales, *(values[name][:, -1:] for name in walks)]
    return np.hstack(columns)
