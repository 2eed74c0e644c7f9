"""The network model's unknowns and their priors. A term exists if the records bear on it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pipefit.datasets.breaks.records import BreakRecords
from pipefit.fitting.breaks import spec
from pipefit.fitting.breaks.arrays.network import NetworkArrays, covariate_names, summing
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.inference.hierarchy import Effect, Hierarchy
from pipefit.fitting.inference.priors import Prior, central
from pipefit.models import network

FEW_BREAKS = 10
_BUSY_YEAR, _MOST_OWN_YEARS = 3, 600
_KIN_SD = {"ln_cv": 0.35, "ln_t_tr": 0.25}
"""Between groups. So few groups could not show the spread of these."""


def informed(design: NetworkArrays) -> dict[str, np.ndarray]:
    """For each term of protection, the groups whose records bear on it."""
    tracks, conditions = design.tracks, design.conditions
    after = (tracks.since_retrofit * design.km).any(1)

    def any_track(flags: np.ndarray) -> np.ndarray:
        return design.to_groups @ (flags * design.km.any(1)) > 0

    hotspot = (conditions.density + conditions.unrecorded_density).any(1)
    transition = any_track(after * tracks.has_transition)
    return {
        "a2": hotspot,
        "k": hotspot,
        "unrecorded_anodes": conditions.unrecorded_density.any(1),
        "a_prime": transition,
        "a_double_prime": any_track(after),
        "t_tr": transition,
        "retrofit_selection": any_track(tracks.picked) & any_track(1 - tracks.picked),
    }


def level_prior(model: BreakSpec, records: BreakRecords, name: str = "rate") -> Prior:
    return model.prior(name, None if records.per_km else spec.SYSTEM_RATE)


def ageing_prior(model: BreakSpec, records: BreakRecords) -> Prior:
    return model.prior("a1", None if records.aged else spec.TREND)


def covariate_prior(model: BreakSpec, design: NetworkArrays, name: str) -> Prior:
    """Per standard deviation."""
    sd = design.scaling.sd[model.covariates.index(name)]
    return spec.PER_DEVIATION.times(1 / sd).overridden(name, model.priors.get(name)).times(sd)


class _Unknowns:
    def __init__(self, design: NetworkArrays, model: BreakSpec) -> None:
        self.design, self.model = design, model
        self.effects: list[Effect] = []
        self.scales: dict[str, Prior] = {}
        self.coords = {"group": design.groups, "year": design.years.tolist()}

    def plain(self, name: str, dims: tuple[str, ...], prior: Prior, **more: object) -> None:
        self.effects.append(Effect.under(name, dims, prior, **more))

    def scaled(
        self, name: str, dims: tuple[str, ...], scale: str, prior: Prior, **more: object
    ) -> None:
        self.scales[scale] = prior
        self.effects.append(Effect(name, dims, scale, **more))  # type: ignore[arg-type]

    def by_group(
        self,
        name: str,
        prior: Prior,
        between: Prior | float,
        among: np.ndarray | None = None,
        about: tuple[str, ...] = (),
        optional: bool = False,
        nonlinear: bool = False,
    ) -> None:
        """Pooled about a common mean, unless its prior was stated: that is used as stated."""
        count = len(self.design.groups)
        optional &= not prior.fixed
        more = {
            "nonlinear": nonlinear,
            "prior_needed_above_sd": optional * max(prior.normal[1], prior.usual_sd),
        }
        basis = None if among is None or among.all() else summing(np.flatnonzero(among), count)
        members = count if among is None else among.sum()
        if not self.model.pool or prior.usual_sd or members == 1:
            self.plain(name, ("group",), prior, basis=basis, parents=about, **more)
            return
        self.plain(f"{name}_mean", (), prior, **more)
        effect = Effect(name, ("group",), f"{name}_spread", 0.0, basis, (f"{name}_mean", *about))
        if isinstance(between, Prior):
            self.scales[f"{name}_spread"] = between
        else:
            effect = replace(effect, sd=between)
        self.effects.append(replace(effect, nonlinear=nonlinear))


def hierarchy(design: NetworkArrays, model: BreakSpec, records: BreakRecords) -> Hierarchy:
    unknowns = _Unknowns(design, model)
    between = spec.between_groups(model)
    level = level_prior(model, records)
    if "n0" in model.priors:  # Stated, so unpooled. The PyMC model puts it in this one's place.
        level = replace(level, usual_sd=level.normal[1])
    # Against a walk, only its prior tells ageing from the calendar or the vintage.
    unknowns.by_group("a1", ageing_prior(model, records), between["a1"], optional=not model.drift)
    for name, variable in covariate_names(model).items():
        prior = covariate_prior(model, design, name)
        unknowns.by_group(variable, prior, between[name], optional=True)
    _protection(unknowns, between)
    unknowns.by_group("level", level, between["rate"], optional=True)
    _years(unknowns)
    if design.pipes:
        _pipes(unknowns)
    return Hierarchy(unknowns.effects, unknowns.scales, unknowns.coords)


def _protection(unknowns: _Unknowns, between: dict[str, Prior]) -> None:
    model, among = unknowns.model, informed(unknowns.design)
    if among["a2"].any():
        unknowns.by_group("ln_k", model.prior("k"), 0.1, among["k"], nonlinear=True)
        unknowns.by_group("a2", model.prior("a2"), between["a2"], among["a2"])
    for name in ("a_prime", "a_double_prime"):
        if among[name].any():
            about = ("a1",) if model.is_about_a1(name) else ()
            unknowns.by_group(name, model.prior(name), between[name], among[name], about)
    if among["t_tr"].any():
        unknowns.by_group(
            "ln_t_tr", model.prior("t_tr"), _KIN_SD["ln_t_tr"], among["t_tr"], nonlinear=True
        )
    for name in ("unrecorded_anodes", "retrofit_selection"):
        if among[name].any():
            basis = summing(np.flatnonzero(among[name]), len(among[name]))
            unknowns.plain(name, ("group",), model.prior(name), basis=basis)


def _years(unknowns: _Unknowns) -> None:
    design, model = unknowns.design, unknowns.model
    years, several = design.years.astype(float), len(design.groups) > 1
    walk = sparse.csr_array(network.walk_shapes(years, years, np.ones(len(years))))
    if model.drift:
        unknowns.scales["drift_sd"] = model.prior("drift_sd")
        if walk.shape[1]:
            unknowns.effects.append(Effect("drift", ("year",), "drift_sd", basis=walk))
    if design.unlinked.any():
        unknowns.plain("link_mean", (), spec.LINK_ODDS)
        unknowns.scaled(
            "link", ("year",), "link_sd", spec.LINK_STEP, basis=walk, parents=("link_mean",)
        )
    if model.counts == "poisson":
        return
    whole = model.prior("year_cv")
    shared, group_part = _year_parts(whole, design.pipes is not None, several)
    if design.pipes:
        unknowns.scaled("shared_year", ("year",), "shared_year_sd", shared)
        if several:
            unknowns.scales["own_year_sd"] = group_part
        if several and (basis := _busy_years(design)).shape[1]:
            unknowns.effects.append(
                Effect("own_year", ("group", "year"), "own_year_sd", basis=basis)
            )
        return
    if several:
        unknowns.scaled("shared_year", ("year",), "shared_year_sd", shared)
    if several and (not model.pool or whole.usual_sd):
        unknowns.plain("ln_cv", ("group",), group_part, nonlinear=True)
    else:
        unknowns.scales["year_cv"] = group_part
        if several:
            unknowns.effects.append(Effect("ln_cv", ("group",), _KIN_SD["ln_cv"], nonlinear=True))


def _year_parts(whole: Prior, by_pipe: bool, several: bool) -> tuple[Prior, Prior]:
    """Priors on the part of a year's scatter that the groups share, and on a group's own."""
    if whole.is_normal:
        halved = replace(whole, low=whole.low / 2) if several else whole
        return (whole, whole.times(0.5)) if by_pipe else (halved, halved)
    # The parts' variances must add up to what was stated. A year's effect is lognormal or gamma.
    cv, share = central((whole.low, whole.high)), (0.8 if by_pipe else 0.5) if several else by_pipe
    variance = np.log1p(cv**2)
    group_part = (1 - share) * variance if by_pipe else np.expm1((1 - share) * variance)
    shared_sd, own_sd = np.sqrt(np.maximum([share * variance, group_part], 1e-12))
    return whole.times(shared_sd / cv), whole.times(own_sd / cv)


def _busy_years(design: NetworkArrays) -> sparse.csr_array:
    """Beside the chance in a few breaks a year, a group's own years would make no difference."""
    totals = design.group_breaks.sum(1)
    largest = np.argsort(-totals, kind="stable")[: _MOST_OWN_YEARS // len(design.years)]
    busy = np.isin(np.arange(len(totals)), largest) & (totals >= _BUSY_YEAR * len(design.years))
    return summing(np.flatnonzero(design.recorded & busy[:, None]), design.recorded.size)


def _pipes(unknowns: _Unknowns) -> None:
    design, model, pipes = unknowns.design, unknowns.model, unknowns.design.pipes
    assert pipes is not None
    cohorts = zip(pipes.each.traits.cohort_group, pipes.cohort_year, strict=True)
    unknowns.coords["cohort"] = [f"{design.groups[group]} {year:.0f}" for group, year in cohorts]
    if model.vintage:
        _vintage(unknowns)
    if not model.pipe_effects:
        return
    unknowns.plain("length_exponent", (), spec.LENGTH_EXPONENT)
    if (pipe_cv := model.prior("pipe_cv")).fixed:  # Rows also scatter by their pipes' lengths.
        of_rows = np.sqrt((1 + pipe_cv.low**2) * (1 + pipes.band_variance) - 1)
        pipe_cv = pipe_cv.times(of_rows / pipe_cv.low)
    unknowns.by_group("ln_cv", pipe_cv, _KIN_SD["ln_cv"], nonlinear=True)
    if design.cells.young.any():
        unknowns.effects.append(Effect("newly_laid", (), 1.0))
    if pipes.attributes:
        unknowns.coords["attribute"] = [term.name for term in pipes.attributes]
        sd = np.array([term.prior_sd for term in pipes.attributes])
        unknowns.effects.append(Effect("attributes", ("attribute",), sd))
    if len(pipes.areas) > 1:
        unknowns.coords["neighbourhood"] = pipes.areas
        unknowns.scaled("area", ("neighbourhood",), "area_sd", spec.AREA_SD, separable=True)


def _vintage(unknowns: _Unknowns) -> None:
    """Practice may change steadily, by degrees or from one decade to the next.

    Only the last lets the ages within a decade speak for ageing, so the records are left to say
    how much there is of the two walks. A steady change they cannot see at all.
    """
    design, prior = unknowns.design, unknowns.model.prior("vintage_sd")
    assert design.pipes is not None
    walks, jumps = _vintage_walks(design, by_degrees=True), _vintage_walks(design, by_degrees=False)
    if not walks.shape[1]:
        return
    group, year = design.pipes.each.traits.cohort_group, design.pipes.cohort_year
    weight = design.pipes.cohort_breaks + 1e-6
    centred = year - (np.bincount(group, weight * year) / np.bincount(group, weight))[group]
    line = sparse.csr_array(centred[:, None])
    unknowns.plain("vintage_trend", ("cohort",), spec.VINTAGE_TREND, basis=line)
    about: tuple[str, ...] = ("vintage_trend",)
    if jumps.shape[1]:
        unknowns.scaled("vintage_jumps", ("cohort",), "vintage_jump_sd", prior, basis=jumps)
        about += ("vintage_jumps",)
    unknowns.scaled("vintage", ("cohort",), "vintage_sd", prior, basis=walks, parents=about)


def _vintage_walks(design: NetworkArrays, by_degrees: bool) -> sparse.csr_array:
    """(cohort, shape): for each group a walk over decades, centred on where its breaks are."""
    assert design.pipes is not None
    pipes, blocks = design.pipes, []
    for group in range(len(design.groups)):
        in_group = pipes.each.traits.cohort_group == group
        decades, count = pipes.cohort_year[in_group] / 10, pipes.cohort_breaks[in_group]
        if count.sum() < FEW_BREAKS:
            blocks.append(sparse.csr_array((len(decades), 0)))
            continue
        decades = decades if by_degrees else np.floor(decades)
        knots = np.arange(np.floor(decades.min()), np.ceil(decades.max()) + 1)
        blocks.append(sparse.csr_array(network.walk_shapes(knots, decades, count)))
    return sparse.block_diag(blocks, format="csr")
