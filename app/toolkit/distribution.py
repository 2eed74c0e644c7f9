"""The censored-data engine on plain arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pipefit.datasets import arguments, categories
from pipefit.datasets.categories import Levels
from pipefit.datasets.errors import InputError, listing, suggest
from pipefit.datasets.sample import RESERVED, Sample
from pipefit.fitting.censored.design import Priors, Task
from pipefit.fitting.censored.diagnose import fit_and_check
from pipefit.fitting.censored.estimate import fit_groups
from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.inference.covariates import indicators
from pipefit.fitting.inference.stated_priors import stated_prior
from pipefit.fitting.options import Method
from pipefit.fitting.process import own_warning_filters
from pipefit.models.distributions import FAMILIES, Family
from pipefit.toolkit.estimator import options_of
from pipefit.toolkit.fit import Fit


@own_warning_filters
def fit_distribution(
    lower: Any,
    upper: Any = None,
    *,
    family: str = "weibull",
    weight: Any = None,
    entry: Any = None,
    truncated_above: Any = None,
    covariates: Any = None,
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

    pandas arguments are paired by their index, and polars ones and plain arrays by position.

    Args:
        lower: Each value, or its lower limit. Use `-inf` for left censoring.
        upper: Its upper limit, or `inf` for a pipe that has not failed. Leave it out if all values
            are exact.
        family: "weibull", "exponential", "loglogistic", "lognormal", "gumbel" or "normal".
        weight: How many times each row counts. A row of weight 0 adds nothing.
        entry: A value below this would never have been recorded.
        truncated_above: Nor would one above this.
        covariates: A pandas or polars frame, or a dict, of columns that shift the location:
            ln scale, or mu. A categorical column, or one of words, gets a coefficient such as
            `soil=sand` for each level but the first. True and false count as 1 and 0.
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
    sample, levels = _sample({n: v for n, v in columns.items() if v is not None}, covariates)
    _refuse_impossible(sample, chosen.logged)
    if not sample.weight.all():
        sample = sample.take(sample.weight > 0)
    task = Task(chosen.name, sample, chosen, "", _priors(priors), pool=pool, quoted_at_zero=True)
    fitted = fit_and_check(task, options) if check else fit_groups(task, options)
    return Fit._of(_with_levels(fitted, levels))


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


def _sample(columns: dict[str, Any], covariates: Any) -> tuple[Sample, Levels]:
    if "lower" not in columns:
        raise InputError("There are no values to fit.")
    if covariates is not None:
        table = arguments.table("covariates", covariates)
        columns["covariates"] = arguments.row_numbers(table, covariates)
    columns = arguments.aligned(**columns)
    count, order = (
        arguments.numbers("lower", columns["lower"]).size,
        columns.pop("covariates", None),
    )
    arrays = {}
    for name, given in columns.items():
        read = arguments.labels if name == "group" else arguments.numbers
        arrays[name] = arguments.one_each(name, read(name, given), count)
    sample = Sample.of(exit=arrays.pop("truncated_above", None), **arrays)
    if order is None:
        return sample, {}
    if len(table) != count:
        raise InputError(f"`covariates` has {len(table):,} rows, and needs {count:,}.")
    table, used = table.iloc[np.asarray(order)], sample.weight != 0
    levels = categories.levels_of(table[used])
    coded = {f"{name}={level}" for name in levels for level in levels[name]}
    if taken := set(table) & (RESERVED | coded):
        raise InputError(f"The covariate name {listing(taken)} is taken. Rename it.")
    x = indicators(categories.read(table, levels), levels)
    x.loc[~used] = 0.0  # These rows add nothing, and may be of a category that no other has.
    return replace(sample, x=x), levels


def _with_levels(fit: DistributionFit, levels: Levels) -> DistributionFit:
    """A category's coefficient is its difference from the first."""
    table = fit.parameters.copy()
    for name, (first, *others) in levels.items():
        rows = table.parameter.isin([f"{name}={level}" for level in others])
        table.loc[rows, "unit"] = table.unit[rows].str.replace("per unit", f"against {first}")
    return replace(fit, parameters=table).with_details(levels=levels)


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
