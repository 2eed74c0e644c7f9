"""Vintage: the cohort effect of an age-period-cohort model, by the year of laying.

    vintage = linear trend + smooth random walk + random walk that jumps at each decade

Only the jumps let the ages within a decade speak for ageing, so the records are left to say how
large each walk is. The trend shows only as a gap between two estimates of ageing: from the passing
years, and from old pipes against young. Its prior has a heavy tail towards better pipes, so that
many flat years can overrule it. It has none towards worse, where the likelier cause is a log that
became more complete.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pipefit.datasets.breaks.columns_of_terms import UNDATED
from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays, Traits
from pipefit.fitting.breaks.terms.component import (
    NO_DENSITY,
    ExtraLikelihood,
    Labelled,
    LogDensity,
    P,
    PipeComponent,
)
from pipefit.fitting.breaks.terms.context import UnseenPipes
from pipefit.fitting.breaks.terms.parameter import ModelParameter
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference import heavy_tail
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.options import Options
from pipefit.fitting.results.details import Kept
from pipefit.models.walks import walk_shapes

FEW_BREAKS = 10
_STEP = ModelParameter(
    "vintage_sd",
    (0.03, 0.5),
    unit="ln ratio/√decade",
    meaning="step between decades of laying",
    positive=True,
    may_vanish=True,
)
_JUMP = replace(
    _STEP, name="vintage_jump_sd", unit="ln ratio", meaning="jump between decades of laying"
)
_TREND = ModelParameter(
    "vintage_trend",
    (-0.008, 0.008),
    unit="1/year",
    meaning="how much worse each year's new pipes are",
)
"""The change in the log rate from one year of laying to the next that all vintages share."""
_IF_ALL_UNDATED = 12.0
"""What that prior is widened by, in step with the share of breaks on undated pipes. Where the worst
old pipes have lost their dates, the old ones that are left look like a better vintage."""


class Vintage(PipeComponent, ExtraLikelihood):
    parameters, reason = [_STEP], "kind"

    def __init__(self, on: bool, heavy_tailed: bool) -> None:
        self._is_on, self._heavy_tail = on, heavy_tailed

    def bind(self, arrays: NetworkArrays) -> None:
        if not isinstance(arrays, PipeArrays):
            return
        group, year = arrays.each.traits.cohort_group, arrays.cohort_year
        self._group = group
        self._cohorts = pd.DataFrame({"group": np.array(arrays.groups)[group], "year": year})
        weight = arrays.cohort_breaks + 1e-6
        middle_year = np.bincount(group, weight * year) / np.bincount(group, weight)
        self._centred = year - middle_year[group]
        breaks = arrays.each.breaks * arrays.each.weight
        on_undated = np.sum(breaks * arrays.population.pipes.get(UNDATED, 0))
        undated_share = on_undated / max(breaks.sum(), 1)
        self._trend = _TREND.default.times(np.hypot(1, _IF_ALL_UNDATED * undated_share))

    def declare(self, unknowns: Unknowns) -> None:
        arrays, prior = unknowns.arrays, _STEP.given(unknowns.stated)
        if not (self._is_on and isinstance(arrays, PipeArrays)):
            return
        walks, jumps = _walks(arrays, is_smooth=True), _walks(arrays, is_smooth=False)
        if not walks.shape[1]:
            return
        self._heavy_tail = self._heavy_tail and _TREND.name not in unknowns.stated
        unknowns.plain(
            _TREND.name,
            ("cohort",),
            unknowns.share(_TREND, default=self._trend),
            basis=sparse.csr_array(self._centred[:, None]),
            has_heavy_tail=self._heavy_tail,
        )
        parents = {"vintage_trend": 1.0}
        if jumps.shape[1]:
            of_jumps = unknowns.share(_JUMP, default=replace(prior, borrowed=None))
            unknowns.scaled("vintage_jumps", ("cohort",), _JUMP.name, of_jumps, basis=jumps)
            parents["vintage_jumps"] = 1.0
        unknowns.scaled("vintage", ("cohort",), _STEP.name, prior, basis=walks, parents=parents)

    def of_pipes(self, p: P, pipes: Traits, xp: Any) -> Any:
        return p.get("vintage", 0.0)

    def log_density(self, values: Values) -> LogDensity:
        """The tail of the trend's prior. Its information takes the prior as a wider normal."""
        if not (self._heavy_tail and "vintage_trend" in values):
            return NO_DENSITY
        size = self._centred @ self._centred
        better = np.minimum(values["vintage_trend"] @ self._centred / size, 0)
        sd = self._trend.normal[1]
        relief = (1 - heavy_tail.precision(better / sd)) / sd**2
        return LogDensity(
            heavy_tail.added_log_density(better / sd, np),
            gradient={"vintage_trend": relief * better * self._centred / size},
            information={"vintage_trend": np.full(len(self._centred), -relief / size)},
        )

    def save_draws(self, values: Values, ln_rate_when_new: np.ndarray) -> Kept:
        """Each cohort's whole rate when new, so that other pipes need no level."""
        when_new = ln_rate_when_new[:, self._group] + values.get("vintage", 0.0)
        latent = xr.Dataset({"when_new": (("kept_draw", "cohort"), when_new)})
        return Kept(tables={"vintages": self._cohorts}, latent=latent)

    def for_new_pipes(self, unseen: UnseenPipes) -> Labelled:
        cohorts = zip(unseen.cohorts.group, unseen.cohorts.installed, strict=True)
        when_new = [_when_new(unseen, group, year) for group, year in cohorts]
        return {"vintage": (("cohort",), np.transpose(when_new))}


def _when_new(unseen: UnseenPipes, group: str, year: float) -> np.ndarray:
    """ln of a new km's rate. Beyond the fitted years of laying, the walk goes on."""
    if "when_new" not in unseen.kept.latent:
        return unseen.ln_rate_when_new(group)
    in_group = (unseen.kept.tables["vintages"].group == group).to_numpy()
    years = unseen.kept.tables["vintages"].year[in_group]
    rates = unseen.kept.latent["when_new"].to_numpy()[:, in_group]
    fitted = rates @ [np.interp(year, years, row) for row in np.eye(len(years))]
    if _STEP.name not in unseen.draws:
        return fitted
    decades = max(years.min() - year, year - years.max(), 0) / 10
    steps = Options(seed=unseen.fit_seed).rng("vintage", group).standard_normal(len(rates))
    step_sd = unseen.draws[_STEP.name][:, unseen.groups.index(group)]
    return fitted + step_sd * np.sqrt(decades) * steps


def _walks(arrays: PipeArrays, is_smooth: bool) -> sparse.csr_array:
    """(cohort, shape): for each group a walk over decades, centred on where its breaks are."""
    blocks = []
    for group in range(len(arrays.groups)):
        in_group = arrays.each.traits.cohort_group == group
        decades, count = arrays.cohort_year[in_group] / 10, arrays.cohort_breaks[in_group]
        if count.sum() < FEW_BREAKS:
            blocks.append(sparse.csr_array((len(decades), 0)))
            continue
        decades = decades if is_smooth else np.floor(decades)
        knots = np.arange(np.floor(decades.min()), np.ceil(decades.max()) + 1)
        blocks.append(sparse.csr_array(walk_shapes(knots, decades, count)))
    return sparse.block_diag(blocks, format="csr")
