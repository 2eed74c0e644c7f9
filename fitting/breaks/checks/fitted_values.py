"""Tables of the recorded years as the fit sees them, for the report and the saved file."""

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.network import PipeArrays
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import expectations
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms.term import Role
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check, Verdict
from pipefit.fitting.summary import band, bounds, chunks, thinned
from pipefit.models import breaks

_DRAWS, _YEARS_BEFORE = 500, 15
BOTH, CALENDAR, VINTAGE = "both", "passing years", "old against young"
_APART = 0.025
"""A gap in a1 that doubles or halves a forecast within 30 years."""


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
    if (
        isinstance(arrays, PipeArrays)
        and terms.ageing.law == "exponential"
        and len(arrays.years) > 1
    ):
        made["ageing"] = _ageing_by_source(found, chosen, options.interval)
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


def _ageing_by_source(found: NetworkDraws, chosen: np.ndarray, interval: float) -> pd.DataFrame:
    """What a1 would be with the drift's slope taken for ageing, or the vintages' slope.

    Age, vintage and year are collinear. The records determine these two, and the walks' priors
    decide where a1 lies among them.
    """
    arrays, values, rows = found.model.pipe_arrays, found.values(chosen), []
    zero = np.zeros((len(chosen), 1))
    for i, group in enumerate(arrays.groups):
        a1, in_group = values["a1"][:, i], arrays.each.traits.cohort_group == i
        level = values.get("drift", zero) + values.get("shared_year", zero)
        if "own_year" in values:
            level = level + values["own_year"][:, i]
        sources = {BOTH: a1, CALENDAR: a1 + _slope(level, arrays.years, arrays.group_breaks[i])}
        if in_group.sum() > 1:
            vintage = values["vintage"][:, in_group] if "vintage" in values else zero
            sources[VINTAGE] = a1 - _slope(
                vintage, arrays.cohort_year[in_group], arrays.cohort_breaks[in_group]
            )
        rows += [(group, name, np.median(d), *bounds(d, interval)) for name, d in sources.items()]
    return pd.DataFrame(rows, columns=["group", "source", "estimate", "lower", "upper"])


def _slope(values: np.ndarray, at: np.ndarray, breaks_there: np.ndarray) -> np.ndarray:
    weight = breaks_there + 1e-6
    centred = at - np.average(at, weights=weight)
    return (values * weight * centred).sum(1) / (weight @ centred**2)


def of_ageing(fit: NetworkFit, sources: pd.DataFrame | None) -> list[Check]:
    """Where ageing is read from, and whether the forecast had to stop pipes from healing."""
    findings = []
    for group in (group for group in fit.groups if group not in fit.details.thin):
        if (falling := float(np.mean(fit.values(group)["a1"] < 0))) > 0.9:
            message = (
                "Breaks fall with age or with the years. Pipes do not heal, so the forecast holds "
                "the present rate; it is high if the cause, such as renewal, goes on."
            )
            findings.append(Check("breaks", group, "healing", "warn", message, falling))
        if (
            sources is None
            or VINTAGE
            not in (by_source := sources[sources.group == group].set_index("source")).index
        ):
            continue
        calendar, vintage = by_source.loc[CALENDAR], by_source.loc[VINTAGE]
        gap = max(calendar.lower - vintage.upper, vintage.lower - calendar.upper)
        apart = abs(calendar.estimate - vintage.estimate)
        verdict: Verdict = "warn" if gap > 0 and apart > _APART else "pass"
        message = (
            f"Ageing may add {calendar.estimate:.1%} a year to breaks, going by the trend over "
            f"time, or {vintage.estimate:.1%}, going by old pipes against young. The forecast "
            f"takes {max(by_source.estimate[BOTH], 0):.1%}"
            + ", and no records can say which is right" * (verdict == "warn")
            + "."
        ).replace("-", "−")
        findings.append(Check("breaks", group, "ageing_sources", verdict, message, apart))
    return findings
