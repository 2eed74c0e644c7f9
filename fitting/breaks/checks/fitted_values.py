"""Tables of the recorded years as the fit sees them, for the report and the saved file."""

import numpy as np
import pandas as pd

from pipefit.fitting.breaks import priors
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import YEAR_EFFECTS, Expectations
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.parameters import year_variance
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check, Verdict
from pipefit.fitting.summary import band, bounds, chunks, thinned
from pipefit.models import breaks

_DRAWS, _YEARS_BEFORE = 500, 15
BOTH, CALENDAR, VINTAGE = "both", "passing years", "old against young"
_APART = 0.025
"""A gap in a1 that doubles or halves a forecast within 30 years."""


def tables(estimated: NetworkDraws, fit: NetworkFit, options: Options) -> dict[str, pd.DataFrame]:
    design, chosen = estimated.design, thinned(len(estimated.draws), _DRAWS)
    width = design.km.size + (len(design.pipes.banded.span) if design.pipes else 0)
    as_it_was, unprotected, of_retrofitted = [], [], []
    retrofitted = np.isfinite(design.retrofitted)
    for some in chunks(len(chosen), width):
        past = Expectations(design, estimated.values(chosen[some]))
        size = past.size() * _average_year(past)[:, design.tracks.group]
        of_tracks = size * np.exp(past.log_rate(YEAR_EFFECTS))
        as_it_was.append(past.by_group(of_tracks))
        unprotected.append(past.by_group(size * np.exp(past.log_rate(YEAR_EFFECTS, True))))
        of_retrofitted.append(of_tracks[:, retrofitted])

    informed = priors.informed(design)
    made = {"fitted": _fitted(estimated, fit, np.vstack(as_it_was), chosen, options)}
    if (protected := informed["a2"] | informed["a_double_prime"]).any():
        group, year = np.nonzero(design.recorded & protected[:, None])
        had_there_been_none = band(np.vstack(unprotected)[:, group, year], options.interval)
        made["unprotected"] = pd.DataFrame(_labels(estimated, group, year) | had_there_been_none)
    if informed["a_double_prime"].any():
        expected = np.vstack(of_retrofitted)
        parts = [
            _since_retrofit(estimated, group, expected, options.interval)
            for group in np.flatnonzero(informed["a_double_prime"]).tolist()
        ]
        made["since_retrofit"] = pd.concat(parts, ignore_index=True)
    if design.pipes and estimated.setup.model.ageing == "exponential" and len(design.years) > 1:
        made["ageing"] = _ageing_by_source(estimated, chosen, options.interval)
    return made


def _labels(estimated: NetworkDraws, group: np.ndarray, year: np.ndarray) -> dict[str, np.ndarray]:
    return {"group": np.array(estimated.design.groups)[group], "year": estimated.design.years[year]}


def _average_year(past: Expectations) -> np.ndarray:
    return np.exp(year_variance(past.values) / 2)[..., None]


def _fitted(
    estimated: NetworkDraws,
    fit: NetworkFit,
    expected: np.ndarray,
    chosen: np.ndarray,
    options: Options,
) -> pd.DataFrame:
    """Linked breaks on listed pipes in each year, and the range in which that count should lie."""
    design, rng = estimated.design, options.rng("fitted")
    group, year = np.nonzero(design.recorded)
    mean = np.minimum(np.tile(expected[:, group, year], (4, 1)), 1e9)
    if "year_cv" in fit.draws:
        cv = fit.draws["year_cv"].to_numpy().reshape(fit.size, -1)[np.tile(chosen, 4)][:, group]
        mean = rng.gamma(cv**-2, mean * cv**2)
    lower, upper = bounds(rng.poisson(mean), options.interval, whole=True)
    centre = Expectations(design, estimated.centre)
    at_centre = centre.by_group(centre.size() * np.exp(centre.log_rate(YEAR_EFFECTS)))
    shared, scaling = centre.anodes()[0], design.scaling
    offsets = (scaling.mean - scaling.baseline) / scaling.sd
    for (name, x), offset in zip(design.conditions.covariates.items(), offsets, strict=True):
        shared = shared + estimated.centre[name][0, :, None] * (x + offset)
    return pd.DataFrame(
        {
            **_labels(estimated, group, year),
            "length_km": (design.to_groups @ design.km)[group, year],
            "observed": (design.to_groups @ design.listed_breaks)[group, year].astype(int),
            "expected": (at_centre * _average_year(centre))[0, group, year],
            "lower": lower,
            "upper": upper,
            "shared_factor": np.exp(shared[group, year]),
        }
    )


def _since_retrofit(
    estimated: NetworkDraws, group: int, expected: np.ndarray, interval: float
) -> pd.DataFrame:
    """The paper's Fig. 10: breaks per km of all retrofitted pipe, by years since its retrofit."""
    design = estimated.design
    tracks = np.flatnonzero(np.isfinite(design.retrofitted))
    since = design.years - design.retrofitted[tracks, None]
    km = (
        design.km[tracks]
        * (design.tracks.group[tracks] == group)[:, None]
        * (since >= -_YEARS_BEFORE)
    )
    steps = np.unique(since[km > 0])
    pooled = ((since[..., None] == steps) & (km > 0)[..., None]).reshape(-1, len(steps))
    length = km.ravel() @ pooled
    pooled, steps, length = (x[..., length > 0.1 * length.max()] for x in (pooled, steps, length))
    rate = np.minimum(expected.reshape(len(expected), -1) @ pooled / length, breaks.HIGHEST_RATE)
    columns = {"years_since": steps.astype(int), "length_km": length}
    columns["observed"] = design.listed_breaks[tracks].ravel() @ pooled / length
    return pd.DataFrame({"group": design.groups[group], **columns, **band(rate, interval)})


def _ageing_by_source(estimated: NetworkDraws, chosen: np.ndarray, interval: float) -> pd.DataFrame:
    """What a1 would be with the drift's slope taken for ageing, or the vintages' slope.

    Age, vintage and year are collinear. The records determine these two, and the walks' priors
    decide where a1 lies among them.
    """
    design, values, rows = estimated.design, estimated.values(chosen), []
    assert design.pipes is not None
    pipes, zero = design.pipes, np.zeros((len(chosen), 1))
    for i, group in enumerate(design.groups):
        a1, in_group = values["a1"][:, i], pipes.each.traits.cohort_group == i
        level = values.get("drift", zero) + values.get("shared_year", zero)
        if "own_year" in values:
            level = level + values["own_year"][:, i]
        sources = {BOTH: a1, CALENDAR: a1 + _slope(level, design.years, design.group_breaks[i])}
        if in_group.sum() > 1:
            vintage = values["vintage"][:, in_group] if "vintage" in values else zero
            sources[VINTAGE] = a1 - _slope(
                vintage, pipes.cohort_year[in_group], pipes.cohort_breaks[in_group]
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
