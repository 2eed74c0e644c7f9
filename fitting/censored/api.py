"""The censored-data engine on plain arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, listing, suggest
from pipefit.datasets.sample import RESERVED, Sample
from pipefit.fitting.censored.diagnose import fit_and_check
from pipefit.fitting.censored.estimate import Task, fit_groups
from pipefit.fitting.core.fit import Fit
from pipefit.fitting.core.options import Method, Options
from pipefit.models.distributions import FAMILIES


def fit_distribution(
    lower: Any,
    upper: Any = None,
    *,
    family: str = "weibull",
    weight: Any = None,
    entry: Any = None,
    covariates: pd.DataFrame | None = None,
    group: Any = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    pool: bool = True,
    method: Method = "ml",
    interval: float = 0.9,
    seed: int = 0,
    draws: int = 4000,
    check: bool = True,
) -> Fit:
    """Fit a Weibull, lognormal, Gumbel or normal distribution, with covariates on its location.

    Each value lies between `lower` and `upper`. Leave `upper` out for exact values; use `inf` in
    `upper` for right censoring and `-inf` in `lower` for left. `entry` is a left truncation.
    `priors` are 90% ranges by parameter name. `check` adds goodness of fit and rival models.
    """
    if family not in FAMILIES:
        raise InputError(f"There is no family '{family}'. {suggest(family, FAMILIES)}")
    if method not in ("bayes", "ml") or not 0 < interval < 1 or not 400 <= draws <= limits.DRAWS:
        raise InputError(
            f'Use method "bayes" or "ml", an interval below 1, and 400 to {limits.DRAWS:,} draws.'
        )
    if any(not low < high for low, high in (priors or {}).values()):
        raise InputError("Write each prior as (low, high).")
    x = None if covariates is None else pd.DataFrame(covariates).rename(columns=str)
    labels = None if group is None else pd.Series(group).astype("str").fillna("unknown")
    try:
        sample = Sample.of(lower, upper, x, weight=weight, entry=entry, group=labels)
        sample.x.to_numpy(float).reshape(len(sample.lower), sample.x.shape[1])
    except (ValueError, TypeError) as error:
        raise InputError(f"Give numbers, with one value for each row: {error}") from error
    if taken := set(sample.x) & RESERVED:
        raise InputError(f"The covariate name {listing(taken)} is taken. Rename it.")
    _refuse_impossible(sample, FAMILIES[family].logged)
    task = Task(family, sample, FAMILIES[family], priors=priors or {}, pool=pool)
    options = Options(method, interval, seed, draws)
    return fit_and_check(task, options) if check else fit_groups(task, options).fit


def _refuse_impossible(sample: Sample, positive: bool) -> None:
    if not len(sample.lower):
        raise InputError("There are no values to fit.")
    lower, upper = sample.lower, sample.upper
    open_below = lower <= (0 if positive else -np.inf)
    missing = np.isnan([lower, upper, sample.entry, *sample.x.to_numpy(float).T]).any(0)
    problems = {
        "have a missing value. Remove them, or censor them with inf": missing,
        "have `lower` above `upper`": (lower > upper) | (lower == np.inf) | (upper == -np.inf),
        "are zero or negative. Censor them: lower = -inf, upper = the detection limit": positive
        & (upper <= 0),
        "have no limit on either side. Remove them": open_below & (upper == np.inf),
        "lie below their truncation point `entry`": (upper < sample.entry)
        | ((upper == sample.entry) & ~sample.exact),
        "need a weight above zero": ~(sample.weight > 0) | np.isinf(sample.weight),
    }
    for problem, rows in problems.items():
        if rows.any():
            raise InputError(f"Rows {listing(np.flatnonzero(rows) + 1)} (from 1) {problem}.")
