"""The censored-data engine on plain arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets import arguments
from pipefit.datasets.errors import InputError, listing, suggest
from pipefit.datasets.sample import RESERVED, Sample
from pipefit.fitting.censored.design import Priors, Task
from pipefit.fitting.censored.diagnose import fit_and_check
from pipefit.fitting.censored.estimate import fit_groups
from pipefit.fitting.inference.stated_priors import stated_prior
from pipefit.fitting.options import Method
from pipefit.models.distributions import FAMILIES, Family
from pipefit.toolkit.estimator import options_of
from pipefit.toolkit.fit import Fit


def fit_distribution(
    lower: Any,
    upper: Any = None,
    *,
    family: str = "weibull",
    weight: Any = None,
    entry: Any = None,
    truncated_above: Any = None,
    covariates: pd.DataFrame | None = None,
    group: Any = None,
    priors: Mapping[str, Any] | None = None,
    pool: bool = True,
    method: Method = "ml",
    interval: float = 0.9,
    seed: int = 0,
    draws: int = 4000,
    check: bool = True,
) -> Fit:
    """Fit a distribution to values that may be censored, truncated, weighted and grouped.

    pandas arguments are paired by their index, and plain arrays by position.

    Args:
        lower: Each value, or its lower limit. Use `-inf` for left censoring.
        upper: Its upper limit, or `inf` for a pipe that has not failed. Leave it out if all values
            are exact.
        family: "weibull", "exponential", "loglogistic", "lognormal", "gumbel" or "normal".
        weight: How many times each row counts. A row of weight 0 adds nothing.
        entry: A value below this would never have been recorded.
        truncated_above: Nor would one above this.
        covariates: Numeric columns that shift the location: ln scale, or mu.
        group: Labels. Each group has its own two parameters, and all share the covariates.
        priors: By parameter, a 90% range, one number that fixes it, or a PyMC or PreliZ
            distribution. Maximum likelihood takes the fixed ones, and warns of the others.
        pool: Whether groups borrow from each other.
        method: "ml" or "bayes".
        interval: The ranges' probability.
        seed: The same seed gives the same numbers.
        draws: How many draws lie behind the ranges.
        check: Whether to test the fit and compare rival families.

    Returns:
        A `Fit`, with `parameters`, `checks`, `cdf`, `quantile` and `plot`.

    Raises:
        InputError: If an argument is unusable, or no estimate exists.

    Examples:
        >>> from math import inf
        >>> fit = fit_distribution([410, 620, 750, 900], [410, 620, 750, inf], family="exponential")
        >>> round(fit.estimates("all")["scale"])
        893
    """
    chosen, options = _family(family), options_of(method, interval, seed, draws, check)
    columns = {"lower": lower, "upper": upper, "weight": weight, "entry": entry}
    columns |= {"truncated_above": truncated_above, "group": group}
    sample = _sample({name: v for name, v in columns.items() if v is not None}, covariates)
    _refuse_impossible(sample, chosen.logged)
    if not sample.weight.all():
        sample = sample.take(sample.weight > 0)
    task = Task(chosen.name, sample, chosen, "", _priors(priors), pool=pool, quoted_at_zero=True)
    return Fit._of(fit_and_check(task, options) if check else fit_groups(task, options))


def _family(name: object) -> Family:
    if (plain := str(name).replace("-", "").replace("_", "")) not in FAMILIES:
        raise InputError(f"There is no family '{name}'. {suggest(str(name), FAMILIES)}")
    return FAMILIES[plain]


def _priors(priors: Mapping[str, Any] | None) -> Priors:
    if not isinstance(priors, Mapping | None):
        raise InputError('Give `priors` by parameter, such as {"shape": (1, 4)}.')
    stated = {}
    for name, value in (priors or {}).items():
        try:
            stated[str(name)] = stated_prior(value)
        except ValueError as error:
            raise InputError(f"priors.{name}: {error}.") from error
    return stated


def _sample(columns: dict[str, Any], covariates: Any) -> Sample:
    if "lower" not in columns:
        raise InputError("There are no values to fit.")
    if isinstance(covariates, Mapping):  # Its columns may have an index each.
        covariates = arguments.aligned(**{str(name): v for name, v in covariates.items()})
    if covariates is not None:
        table = arguments.table("covariates", covariates)
        pieces = covariates.values() if isinstance(covariates, Mapping) else [covariates]
        indexed = any(isinstance(piece, pd.Series | pd.DataFrame) for piece in pieces)
        columns["covariates"] = table if indexed else table.to_numpy()
    columns = arguments.aligned(**columns)
    count, x = arguments.numbers("lower", columns["lower"]).size, None
    if covariates is not None:
        table = pd.DataFrame(columns.pop("covariates"), columns=table.columns)
        if len(table) != count:
            raise InputError(f"`covariates` has {len(table):,} rows, and needs {count:,}.")
        if taken := set(table) & RESERVED:
            raise InputError(f"The covariate name {listing(taken)} is taken. Rename it.")
        x = pd.DataFrame({n: arguments.numbers(n, table[n]) for n in table}, range(count))
    arrays = {}
    for name, given in columns.items():
        read = arguments.labels if name == "group" else arguments.numbers
        arrays[name] = arguments.one_each(name, read(name, given), count)
    return Sample.of(x=x, exit=arrays.pop("truncated_above", None), **arrays)


def _refuse_impossible(sample: Sample, positive: bool) -> None:
    lower, upper, entry, x = sample.lower, sample.upper, sample.entry, sample.covariates
    missing = np.isnan(x).any(1)
    for column in (lower, upper, entry, sample.exit):
        missing |= np.isnan(column)
    open_below = lower <= (0 if positive else -np.inf)
    problems = {
        "have a missing value. Remove them, or censor them with inf": missing,
        "have an infinite covariate. Correct or remove them": np.isinf(x).any(1),
        "have `lower` above `upper`": (lower > upper) | (lower == np.inf) | (upper == -np.inf),
        "are zero or negative. Censor them: lower = -inf, upper = the detection limit": positive
        & (upper <= 0),
        "have no limit on either side. Remove them": open_below & (upper == np.inf),
        "lie below their truncation point `entry`": (upper < entry)
        | ((upper == entry) & ~sample.exact),
        "lie above their truncation point `truncated_above`": (lower > sample.exit)
        | ((lower == sample.exit) & ~sample.exact)
        | (entry >= sample.exit),
        "need a finite weight of zero or more": ~(sample.weight >= 0) | np.isinf(sample.weight),
    }
    for problem, rows in problems.items():
        arguments.refuse_rows(rows, problem)
    if not sample.weight.any():
        raise InputError("There are no values to fit.")
