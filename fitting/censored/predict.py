"""What a fitted distribution says of any value, share or covariates. It needs only the `Fit`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets import arguments
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.sample import Sample
from pipefit.fitting.censored import blurring, empirical
from pipefit.fitting.censored.fit import DistributionDetails, DistributionFit
from pipefit.fitting.summary import bounds, chunks, thinned
from pipefit.models.distributions import FAMILIES, FRECHET, Family

_COLUMNS = ("value", "share", "estimate", "extrapolated")


def family_of(fit: DistributionFit) -> Family:
    if not isinstance(fit.details, DistributionDetails):
        raise InputError(
            f"The fit of {fit.analysis} is not of a distribution. To predict from it, pass it as "
            "`fit` in its section of a study."
        )
    return FRECHET if fit.details.family == FRECHET.name else FAMILIES[fit.details.family]


def usual_covariates(fit: DistributionFit, group: str) -> dict[str, float]:
    if not (names := fit.details.covariates):
        return {}
    rows = fit.details.sample[fit.details.sample.group == group]
    return {name: float(np.average(rows[name], weights=rows.weight)) for name in names}


def located(
    fit: DistributionFit, group: str, x: Mapping[str, float] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the location and spread at covariates `x`: by default, the group's average ones."""
    names, x = fit.details.covariates, x or {}
    x = x if set(names) <= set(x) else usual_covariates(fit, group) | dict(x)
    location, spread = _at(fit, fit.values(group), np.array([[x[name] for name in names]]))
    return location[:, 0], spread[:, 0]


def at_rows(
    fit: DistributionFit, sample: Sample, some: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The location and spread (draw, row) for some of the draws."""
    location, spread = np.empty((2, len(some), len(sample.lower)))
    for group in sample.groups:
        in_group, draws = sample.group == group, {n: v[some] for n, v in fit.values(group).items()}
        location[:, in_group], spread[:, in_group] = _at(fit, draws, sample.covariates[in_group])
    return location, spread


def sharpened(fit: DistributionFit, sample: Sample, rng: np.random.Generator) -> Sample:
    """Some of the fit's rows as a plain sample: see `blurring.sharpened`."""
    detection = fit.details.detection
    if not (detection or sample.error.any()):
        return sample
    location, spread = np.median(at_rows(fit, sample, thinned(fit.size, 200)), axis=1)
    return blurring.sharpened(family_of(fit), sample, detection, (location, spread), rng)


def _at(
    fit: DistributionFit, parameters: Mapping[str, Any], x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(draw, row) and (draw, 1), for `x` of (row, covariate)."""
    columns = {name: np.reshape(values, (-1, 1)) for name, values in parameters.items()}
    location, spread = family_of(fit).location_and_spread(columns)
    location = location + np.zeros(len(x))
    for j, (name, baseline) in enumerate(fit.baseline.items()):
        location += columns[name] * (x[:, j] - baseline)
    return location, spread


def cdf(fit: DistributionFit, values: Any, covariates: Any) -> pd.DataFrame:
    values = arguments.numbers("values", values).ravel()
    arguments.refuse_rows(np.isnan(values), "of `values` are missing")
    table = _table(fit, "value", values, family_of(fit).cdf, covariates)
    return table.assign(extrapolated=_beyond_records(fit, table.group, table.value))


def quantile(fit: DistributionFit, shares: Any, covariates: Any) -> pd.DataFrame:
    shares = arguments.numbers("shares", shares).ravel()
    problem = "of `shares` are not between 0 and 1. The median is 0.5"
    arguments.refuse_rows(~((shares > 0) & (shares < 1)), problem)
    table = _table(fit, "share", shares, family_of(fit).quantile, covariates)
    return table.assign(extrapolated=_beyond_records(fit, table.group, table.estimate))


def _table(
    fit: DistributionFit, name: str, at: np.ndarray, formula: Callable, covariates: Any
) -> pd.DataFrame:
    """A row for each group, set of covariates and point `at`."""
    cases, names = _cases(fit, covariates), fit.details.covariates
    table = cases.loc[cases.index.repeat(len(at))].reset_index(drop=True)
    x, points = table[names].to_numpy(float), np.tile(at, len(cases))
    summaries = np.empty((3, len(table)))
    for group, rows in table.groupby("group").indices.items():
        draws = fit.values(str(group))
        for some in (rows[part] for part in chunks(len(rows), fit.size)):
            drawn = formula(points[some], *_at(fit, draws, x[some]))
            summaries[0, some], summaries[1:, some] = (
                np.median(drawn, 0),
                bounds(drawn, fit.interval),
            )
            if fit.method == "ml":
                estimates = fit.estimates(str(group))
                summaries[0, some] = formula(points[some], *_at(fit, estimates, x[some]))[0]
    table = table.rename(columns={n: f"covariate {n}" for n in names if n in _COLUMNS})
    limits = {
        "lower": np.minimum(summaries[1], summaries[0]),
        "upper": np.maximum(summaries[2], summaries[0]),
    }
    return table.assign(**{name: points}, estimate=summaries[0], **limits)


def _cases(fit: DistributionFit, covariates: Any) -> pd.DataFrame:
    """`group` and each covariate. Covariates that name no group are taken with every group."""
    names = fit.details.covariates
    if covariates is None:
        return pd.DataFrame([{"group": g, **usual_covariates(fit, g)} for g in fit.groups])
    given = arguments.table("covariates", covariates)
    unknown = set(given) - {*names, "group"}
    if unknown and isinstance(covariates, Mapping):  # A table of pipes may hold other columns.
        fitted_names = listing(names) or "none"
        raise InputError(f"The fit has no covariate {listing(unknown)}. It has: {fitted_names}.")
    if lacking := [name for name in names if name not in given]:
        raise InputError(f"`covariates` lacks {listing(lacking)}. Give a value for each.")
    if not names and "group" not in given:
        raise InputError("The fit has no covariates. Leave them out, or give a column `group`.")
    x = pd.DataFrame({n: arguments.numbers(n, given[n]) for n in names}, range(len(given)))
    arguments.refuse_rows(~np.isfinite(x.to_numpy(float)).all(1), "lack a finite covariate")
    if "group" not in given:
        return pd.DataFrame({"group": fit.groups}).merge(x, how="cross")
    x.insert(0, "group", arguments.labels("group", given["group"]))
    arguments.refuse_rows(
        ~x.group.isin(fit.groups), f"are in none of the groups {listing(fit.groups)}"
    )
    return x


def _beyond_records(fit: DistributionFit, groups: pd.Series, values: pd.Series) -> np.ndarray:
    """Outside a group's limits only the family speaks, and the records cannot check it."""
    if fit.details.sample.empty:
        return np.zeros(len(values), bool)
    ends = fit.details.sample.set_index("group")[["lower", "upper"]].stack()
    ends = ends[np.isfinite(ends)].groupby(level=0).agg(["min", "max"]).loc[groups]
    return (values.to_numpy() < ends["min"].to_numpy()) | (
        values.to_numpy() > ends["max"].to_numpy()
    )


def beside_records(fit: DistributionFit, group: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The records' own curve and the fitted one, both at the group's average covariates.

    What truncation hides is taken from the fit, so that the two curves can be compared.
    """
    family, everything = family_of(fit), Sample.from_frame(fit.details.sample)
    sample, point = everything.take(everything.group == group), fit.estimates(group)
    sample = sharpened(fit, sample, np.random.default_rng(fit.seed))
    usual = np.array([list(usual_covariates(fit, group).values())])
    location, spread = _at(fit, point, usual)
    if usual.size:
        shift = (_at(fit, point, sample.covariates)[0] - location)[0]
        moved = {}
        for name in ("lower", "upper", "entry", "exit"):
            limit = getattr(sample, name)
            shifted = family.restore(family.transform(limit) - shift)
            moved[name] = np.where(np.isfinite(limit), shifted, limit)
        sample = replace(sample, **moved)
    table = empirical.curve(sample)
    first, last = family.cdf([sample.entry.min(), sample.exit.max()], location[0], spread[0])
    table["probability"] = first + (last - first) * table.probability
    table["before"] = table.probability.shift(fill_value=first)
    ends = family.transform([sample.lower, sample.upper])
    ends = ends[np.isfinite(ends)]
    values = family.restore(np.linspace(ends.min(), ends.max(), 120))
    return table, cdf(fit, values, {"group": group, **usual_covariates(fit, group)})
