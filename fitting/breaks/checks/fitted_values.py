"""Fitted values and prediction intervals of the recorded years, for the report and storage."""

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms import self_excitation
from pipefit.fitting.breaks.terms.component import Role
from pipefit.fitting.breaks.terms.hotspot import HotspotAnodes
from pipefit.fitting.breaks.terms.retrofit import Retrofit
from pipefit.fitting.options import Options
from pipefit.fitting.summary import band, bounds, chunks, thinned
from pipefit.models import breaks

_DRAWS, _COUNTS_A_DRAW, _YEARS_BEFORE = 500, 4, 15


def tables(estimate: NetworkDraws, fit: NetworkFit, options: Options) -> dict[str, pd.DataFrame]:
    arrays, chosen = estimate.arrays, thinned(len(estimate.draws), _DRAWS)
    components, fitted, unprotected, of_retrofitted = estimate.model.components, [], [], []
    retrofitted = np.isfinite(arrays.strata.dates["retrofitted"][:, 0])
    for some in chunks(len(chosen), arrays.width):
        in_sample = Expectations(estimate.model, estimate.values(chosen[some]))
        size = in_sample.size() * in_sample.average_year
        of_strata = size * np.exp(in_sample.log_rate(Role.YEAR_EFFECT))
        fitted.append(in_sample.by_group(of_strata))
        log_rate = in_sample.log_rate(Role.YEAR_EFFECT, unprotected=True)
        unprotected.append(in_sample.by_group(size * np.exp(log_rate)))
        of_retrofitted.append(of_strata[:, retrofitted])

    with_retrofits = components[Retrofit].informed_groups
    result = {"fitted": _fitted(estimate, fit, np.vstack(fitted), chosen, options)}
    if (protected := components[HotspotAnodes].informed_groups | with_retrofits).any():
        is_shown = arrays.recorded & protected[:, None]
        counterfactual = band(np.vstack(unprotected)[:, is_shown], options.interval)
        table = arrays.group_years[is_shown[arrays.recorded]].reset_index(drop=True)
        result["unprotected"] = table.assign(**counterfactual)
    if with_retrofits.any():
        expected, groups = np.vstack(of_retrofitted), np.flatnonzero(with_retrofits).tolist()
        parts = [_since_retrofit(estimate.arrays, i, expected, options.interval) for i in groups]
        result["since_retrofit"] = pd.concat(parts, ignore_index=True)
    return result


def _fitted(
    estimate: NetworkDraws,
    fit: NetworkFit,
    expected: np.ndarray,
    chosen: np.ndarray,
    options: Options,
) -> pd.DataFrame:
    """Linked breaks on listed pipes in each year, with the prediction interval of that count."""
    arrays, rng = estimate.arrays, options.rng("fitted")
    group, year = np.nonzero(arrays.recorded)
    mean = np.minimum(np.tile(expected[:, group, year], (_COUNTS_A_DRAW, 1)), 1e9)
    if "year_cv" in fit.draws:
        cv = fit.draws["year_cv"].to_numpy().reshape(fit.size, -1)
        cv = cv[np.tile(chosen, _COUNTS_A_DRAW)][:, group]
        mean = rng.gamma(cv**-2, mean * cv**2)
    if extra_dispersion := self_excitation.dispersion(fit.estimates(fit.groups[0])) - 1:
        mean = rng.gamma(mean / extra_dispersion, extra_dispersion)
    lower, upper = bounds(rng.poisson(mean), options.interval, whole=True)
    model, centre = estimate.model, estimate.in_sample
    rate = model.rate.of_roles(Role.WEATHER, Role.ANODES)
    shared = rate.of_years(estimate.centre, model.design) - rate.at_reference(estimate.centre)
    shared = np.broadcast_to(shared, (1, *arrays.recorded.shape))
    return arrays.group_years.assign(
        length_km=(arrays.to_groups @ arrays.km)[group, year],
        observed=(arrays.to_groups @ arrays.listed_breaks)[group, year].astype(int),
        expected=(centre.breaks(Role.YEAR_EFFECT) * centre.average_year)[0, group, year],
        lower=lower,
        upper=upper,
        shared_factor=np.exp(shared[0, group, year]),
    )


def _since_retrofit(
    arrays: NetworkArrays, group: int, expected: np.ndarray, interval: float
) -> pd.DataFrame:
    """The paper's Fig. 10: breaks per km of all retrofitted pipe, by years since its retrofit."""
    retrofitted = arrays.strata.dates["retrofitted"]
    strata = np.flatnonzero(np.isfinite(retrofitted))
    since = arrays.years - retrofitted[strata]
    in_group = arrays.strata.group[strata] == group
    km = arrays.km[strata] * in_group[:, None] * (since >= -_YEARS_BEFORE)
    steps = np.unique(since[km > 0])
    pooled = ((since[..., None] == steps) & (km > 0)[..., None]).reshape(-1, len(steps))
    length = km.ravel() @ pooled
    kept = length > 0.1 * length.max()
    pooled, steps, length = pooled[:, kept], steps[kept], length[kept]
    rate = np.minimum(expected.reshape(len(expected), -1) @ pooled / length, breaks.HIGHEST_RATE)
    columns = {"years_since": steps.astype(int), "length_km": length}
    columns["observed"] = arrays.listed_breaks[strata].ravel() @ pooled / length
    return pd.DataFrame({"group": arrays.groups[group], **columns, **band(rate, interval)})
