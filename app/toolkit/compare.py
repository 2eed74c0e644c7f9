"""`compare`: which of several fits of the same records predicts them best."""

from collections import Counter

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.breaks.predictive import NO_FORECAST
from pipefit.fitting.censored.fit import DistributionDetails
from pipefit.fitting.durability.base_rank import BaseRankDetails
from pipefit.fitting.holidays.rate import SurveyDetails
from pipefit.fitting.inference.importance import PARETO_K
from pipefit.fitting.process import own_warning_filters
from pipefit.fitting.results.comparison import gain, psis_loo
from pipefit.fitting.results.fit import FitRecord


@own_warning_filters
def compare(*fits: FitRecord, **named: FitRecord) -> pd.DataFrame:
    """Rank fits of the same records: by AIC under maximum likelihood, and by LOO under Bayes.

    Args:
        *fits: Two or more, by one method. Each is labelled by its analysis and covariates.
        **named: Fits under labels of your own.

    Returns:
        A row for each fit, best first, with `log_likelihood` and a `note` of any caveat. Under
        maximum likelihood also `aic`, and `aic_gap` above the best. Under Bayes also `elpd_loo`,
        `elpd_gain` over the best with its `gain_se`, and the largest `pareto_k`.

    Raises:
        InputError: If the fits differ in their records or method, or one was not fitted.

    Examples:
        >>> import pipefit
        >>> lives = [31, 44, 52, 58, 67, 73, 80, 95]
        >>> fits = [pipefit.fit_distribution(lives, family=f) for f in ("exponential", "weibull")]
        >>> list(compare(*fits).index)
        ['weibull', 'exponential']
    """
    every = [*fits, *named.values()]
    if len(every) < 2 or not all(isinstance(fit, FitRecord) for fit in every):
        raise InputError("`compare` takes two or more fits, each as an argument of its own.")
    labels = [*map(_label, fits), *named]
    counts = Counter(labels)
    labels = [f"{label} ({i})" if counts[label] > 1 else label for i, label in enumerate(labels, 1)]
    by_label = dict(zip(labels, every, strict=True))
    _refuse_unlike(by_label)
    table = _by_aic(by_label) if every[0].method == "ml" else _by_loo(by_label)
    table.insert(
        0, "log_likelihood", pd.Series([f.details.log_likelihood for f in every], labels, float)
    )
    if every[0].analysis == "breaks":
        table["note"] = (table.note + " " + NO_FORECAST).str.strip()
    return table.rename_axis("model")


def _label(fit: FitRecord) -> str:
    groups = [f"{len(fit.groups)} groups"] if len(fit.groups) > 1 else []
    return " + ".join([fit.analysis, *fit.baseline, *groups])


def _refuse_unlike(fits: dict[str, FitRecord]) -> None:
    (first, fit), *others = fits.items()
    if {other.method for other in fits.values()} not in ({"ml"}, {"bayes"}):
        methods = listing(f"{label}: {other.method}" for label, other in fits.items())
        raise InputError(f'Fit all by "ml" or all by "bayes" to compare them. These are {methods}.')
    records = _in_order(_records(fit))
    for label, other in others:
        theirs = _in_order(_records(other))
        if theirs.shape != records.shape or not np.allclose(theirs, records, 1e-9, 0):
            raise InputError(
                f"'{first}' and '{label}' are fits of different records, so their scores cannot be "
                "compared. Fit both to the same rows, in one unit, censored and weighted alike."
            )


def _records(fit: FitRecord) -> np.ndarray:
    """(row, column): what the likelihood is of, without the groups and covariates."""
    details = fit.details
    if isinstance(details, DistributionDetails):
        rows = details.sample.drop(columns=["group", *details.covariates])
        # A likelihood leaves out the chance of finding a size, which differs from curve to curve.
        half, ninety = details.detection or (0, 0)
        return np.c_[
            rows.to_numpy(float), np.tile([half, ninety, details.selected], (len(rows), 1))
        ]
    if isinstance(details, SurveyDetails):
        return details.survey[["count", "length_km"]].to_numpy(float)
    if isinstance(details, BaseRankDetails):
        return details.history[["broke"]].to_numpy(float)
    if "observed_data" not in fit.arviz_groups:
        raise InputError(f"This fit of {fit.analysis} has no likelihood of its own to compare.")
    seen, scored = (fit.arviz_groups[name] for name in ("observed_data", "log_likelihood"))
    counts = seen.to_dataarray().to_numpy().ravel()
    return np.c_[counts, np.full(len(counts), scored.sizes["observation"])]


def _in_order(records: np.ndarray) -> np.ndarray:
    return records[np.lexsort(records.T)]


def _by_aic(fits: dict[str, FitRecord]) -> pd.DataFrame:
    rows = {}
    for label, fit in fits.items():
        if fit.details.aic is None:
            raise InputError(f"'{label}' was saved with no AIC. Fit it again.")
        kept = listing(fit.priors.parameter.unique())
        note = f"AIC is rough: priors were kept on {kept}." if kept else ""
        rows[label] = {"aic": fit.details.aic, "note": note}
    table = pd.DataFrame.from_dict(rows, "index").sort_values("aic", kind="stable")
    table.insert(1, "aic_gap", table.aic - table.aic.min())
    return table


def _by_loo(fits: dict[str, FitRecord]) -> pd.DataFrame:
    scores = {}
    for label, fit in fits.items():
        if "log_likelihood" not in fit.arviz_groups:
            raise InputError(f"'{label}' was saved with no likelihood. Fit it again.")
        (values,) = fit.arviz_groups["log_likelihood"].data_vars.values()
        scores[label] = psis_loo(values.to_numpy().reshape(-1, values.shape[-1]).T.astype(float))
    ranked, rows = sorted(fits, key=lambda label: -scores[label][0].sum()), {}
    for label in ranked:
        (density, k), note = scores[label], ""
        row = gain(density, scores[ranked[0]][0], np.ones(len(density))) | {"pareto_k": k.max()}
        if unstable := (k > PARETO_K).sum():
            note = f"LOO is unreliable: Pareto k is above {PARETO_K} for {unstable} of {len(k)}. "
        if not np.allclose(_records(fits[label]), _records(fits[ranked[0]]), 1e-9, 0):
            row["gain_se"], note = np.nan, note + "No standard error: the rows' order differs."
        rows[label] = row | {"note": note.strip()}
    return pd.DataFrame.from_dict(rows, "index")
