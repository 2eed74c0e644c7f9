"""Tables of the recorded years as the fit sees them, for the report and the saved file."""

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import expectations
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms.term import Role
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.fitting.options import Options
from pipefit.fitting.summary import band, bounds, chunks, thinned
from pipefit.models import breaks

_DRAWS, _YEARS_BEFORE = 500, 15


def tables(found: NetworkDraws, fit: NetworkFit, options: Options) -> dict[str, pd.DataFrame]:
    arrays, chosen = found.arrays, thinned(len(found.draws), _DRAWS)
    terms, as_it_was, unprotected, of_retrofitted = found.model.terms, [], [], []
    retrofitted = np.isfinite(arrays.tracks.dates["retrofitted"][:, 0])
    for some in chunks(len(chosen), arrays.width):
        past = expectations(found.model, found.values(chosen[some]))
        size = past.size() * past.average_year
        of_tracks = size * np.exp(past.log_rate(Role.CHANCE))
        as_it_was.append(past.by_group(of_tracks))
        unprotected.append(
            past.by_group(size * np.exp(past.log_rate(Role.CHANCE, unprotected=True)))
        )
        of_retrofitted.append(of_tracks[:, retrofitted])

    with_anodes, with_retrofits = (
        np.any(list(t.informed.values()), 0) for t in (terms.hotspot, terms.retrofit)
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
    if in_runs := found.model.terms.follow_ups.scatter(fit.estimates(fit.groups[0])) - 1:
        mean = rng.gamma(mean / in_runs, in_runs)
    lower, upper = bounds(rng.poisson(mean), options.interval, whole=True)
    model, centre = found.model, expectations(found.model, found.centre)
    shared = np.zeros((1, *arrays.recorded.shape))
    for term in (model.terms.weather, model.terms.hotspot):
        p = model.rate.at_groups(found.centre)
        shared += term.of_years(p, arrays.years, NUMPY) - term.when_new(p, NUMPY)
    return pd.DataFrame(
        {
            **_labels(found, group, year),
            "length_km": (arrays.to_groups @ arrays.km)[group, year],
            "observed": (arrays.to_groups @ arrays.listed_breaks)[group, year].astype(int),
            "expected": (centre.breaks(Role.CHANCE) * centre.average_year)[0, group, year],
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
    retrofitted = arrays.tracks.dates["retrofitted"]
    tracks = np.flatnonzero(np.isfinite(retrofitted))
    since = arrays.years - retrofitted[tracks]
    km = (
        arrays.km[tracks]
        * (arrays.tracks.group[tracks] == group)[:, None]
        * (since >= -_YEARS_BEFORE)
    )
    steps = np.unique(since[km > 0])
    pooled = ((since[..., None] == steps) & (km > 0)[..., None]).reshape(-1, len(steps))
    length = km.ravel() @ pooled
    pooled, steps, length = (x[..., length > 0.1 * length.max()] for x in (pooled, steps, length))
    rate = np.minimum(expected.reshape(len(expected), -1) @ pooled / length, breaks.HIGHEST_RATE)
    columns = {"years_since": steps.astype(int), "length_km": length}
    columns["observed"] = arrays.listed_breaks[tracks].ravel() @ pooled / length
    return pd.DataFrame({"group": arrays.groups[group], **columns, **band(rate, interval)})
