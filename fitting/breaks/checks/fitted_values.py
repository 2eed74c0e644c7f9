"""Tables of the recorded years as the fit sees them, for the report and the saved file."""

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import expectations
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms import self_excitation
from pipefit.fitting.breaks.terms.component import Role
from pipefit.fitting.breaks.terms.hotspot import HotspotAnodes
from pipefit.fitting.breaks.terms.retrofit import Retrofit
from pipefit.fitting.options import Options
from pipefit.fitting.summary import band, bounds, chunks, thinned
from pipefit.models import breaks

_DRAWS, _YEARS_BEFORE = 500, 15


def tables(found: NetworkDraws, fit: NetworkFit, options: Options) -> dict[str, pd.DataFrame]:
    arrays, chosen = found.arrays, thinned(len(found.draws), _DRAWS)
    terms, as_it_was, unprotected, of_retrofitted = found.model.terms, [], [], []
    retrofitted = np.isfinite(arrays.strata.dates["retrofitted"][:, 0])
    for some in chunks(len(chosen), arrays.width):
        past = expectations(found.model, found.values(chosen[some]))
        size = past.size() * past.average_year
        of_strata = size * np.exp(past.log_rate(Role.YEAR_EFFECT))
        as_it_was.append(past.by_group(of_strata))
        unprotected.append(
            past.by_group(size * np.exp(past.log_rate(Role.YEAR_EFFECT, unprotected=True)))
        )
        of_retrofitted.append(of_strata[:, retrofitted])

    with_anodes, with_retrofits = (
        terms[HotspotAnodes].informed_groups,
        terms[Retrofit].informed_groups,
    )
    made = {"fitted": _fitted(found, fit, np.vstack(as_it_was), chosen, options)}
    if (protected := with_anodes | with_retrofits).any():
        group, year = np.nonzero(arrays.recorded & protected[:, None])
        had_there_been_none = band(np.vstack(unprotected)[:, group, year], options.interval)
        made["unprotected"] = pd.DataFrame(_labels(found, group, year) | had_there_been_none)
    if with_retrofits.any():
        expected = np.vstack(of_retrofitted)
        parts = [
            _since_retrofit(found, group, expected, options.interval)
            for group in np.flatnonzero(with_retrofits).tolist()
        ]
        made["since_retrofit"] = pd.concat(parts, ignore_index=True)
    return made


def _labels(found: NetworkDraws, group: np.ndarray, year: np.ndarray) -> dict[str, np.ndarray]:
    return {"group": np.array(found.arrays.groups)[group], "year": found.arrays.years[year]}


def _fitted(
    found: NetworkDraws,
    fit: NetworkFit,
    expected: np.ndarray,
    chosen: np.ndarray,
    options: Options,
) -> pd.DataFrame:
    """Linked breaks on listed pipes in each year, and the range in which that count should lie."""
    arrays, rng = found.arrays, options.rng("fitted")
    group, year = np.nonzero(arrays.recorded)
    mean = np.minimum(np.tile(expected[:, group, year], (4, 1)), 1e9)
    if "year_cv" in fit.draws:
        cv = fit.draws["year_cv"].to_numpy().reshape(fit.size, -1)[np.tile(chosen, 4)][:, group]
        mean = rng.gamma(cv**-2, mean * cv**2)
    if extra_dispersion := self_excitation.dispersion(fit.estimates(fit.groups[0])) - 1:
        mean = rng.gamma(mean / extra_dispersion, extra_dispersion)
    lower, upper = bounds(rng.poisson(mean), options.interval, whole=True)
    model, centre = found.model, expectations(found.model, found.centre)
    rate = model.rate.of_roles(Role.WEATHER, Role.ANODES)
    shared = rate.of_years(found.centre, model.design) - rate.at_reference(found.centre)
    shared = np.broadcast_to(shared, (1, *arrays.recorded.shape))
    return pd.DataFrame(
        {
            **_labels(found, group, year),
            "length_km": (arrays.to_groups @ arrays.km)[group, year],
            "observed": (arrays.to_groups @ arrays.listed_breaks)[group, year].astype(int),
            "expected": (centre.breaks(Role.YEAR_EFFECT) * centre.average_year)[0, group, year],
            "lower": lower,
            "upper": upper,
            "shared_factor": np.exp(shared[0, group, year]),
        }
    )


def _since_retrofit(
    found: NetworkDraws, group: int, expected: np.ndarray, interval: float
) -> pd.DataFrame:
    """The paper's Fig. 10: breaks per km of all retrofitted pipe, by years since its retrofit."""
    arrays = found.arrays
    retrofitted = arrays.strata.dates["retrofitted"]
    strata = np.flatnonzero(np.isfinite(retrofitted))
    since = arrays.years - retrofitted[strata]
    km = (
        arrays.km[strata]
        * (arrays.strata.group[strata] == group)[:, None]
        * (since >= -_YEARS_BEFORE)
    )
    steps = np.unique(since[km > 0])
    pooled = ((since[..., None] == steps) & (km > 0)[..., None]).reshape(-1, len(steps))
    length = km.ravel() @ pooled
    pooled, steps, length = (x[..., length > 0.1 * length.max()] for x in (pooled, steps, length))
    rate = np.minimum(expected.reshape(len(expected), -1) @ pooled / length, breaks.HIGHEST_RATE)
    columns = {"years_since": steps.astype(int), "length_km": length}
    columns["observed"] = arrays.listed_breaks[strata].ravel() @ pooled / length
    return pd.DataFrame({"group": arrays.groups[group], **columns, **band(rate, interval)})
