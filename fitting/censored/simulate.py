"""Predictive simulation of a sample: new values, censored and truncated as the real ones were."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.datasets.sample import Sample
from pipefit.fitting.censored import censoring, measurement_error
from pipefit.fitting.censored.design import Design
from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.censored.likelihood import Likelihood
from pipefit.fitting.censored.measurement_error import Detection
from pipefit.fitting.censored.predict import at_rows
from pipefit.fitting.censored.provenance import PosteriorDraw
from pipefit.fitting.inference.hierarchy import Draws
from pipefit.fitting.options import Options
from pipefit.fitting.results import arviz_groups
from pipefit.fitting.results.fit import GroupFit, as_dataset
from pipefit.models.distributions import Family


def one_by_one(sample: Sample, rng: np.random.Generator, most: int) -> Sample:
    """Weights as repeated rows, and a random part of a large sample."""
    whole = np.floor(sample.weight + rng.random(len(sample.weight)))
    total = int(whole.sum())
    chosen = np.arange(total) if total <= most else np.sort(rng.choice(total, most, replace=False))
    rows = np.searchsorted(np.cumsum(whole), chosen, side="right")
    return replace(sample.take(rows), weight=np.ones(len(rows)))


def true_values(
    sample: Sample,
    family: Family,
    at: tuple[np.ndarray, np.ndarray],
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(replicate, row), `at` a location and a spread, and within each row's truncation."""
    first, last = (family.cdf(limit, *at) for limit in (sample.entry, sample.exit))
    shares = first + rng.random((count, len(sample.lower))) * (last - first)
    values = family.quantile(np.clip(shares, 1e-300, 1 - 1e-15), *at)
    return np.clip(values, sample.entry, sample.exit)


def replicates(
    sample: Sample,
    family: Family,
    detection: Detection,
    at: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The limits that new values would be recorded with, at a (draw, row) location and spread."""
    with np.errstate(all="ignore"):  # A prior's far tail may be absurd.
        middle = np.median(at[0], axis=0), np.median(at[1], axis=0)
        plain = measurement_error.imputed(family, sample, detection, middle, rng)
        values = true_values(plain, family, at, len(at[0]), rng)
        lower, upper = censoring.recorded(plain, values, rng)
    error = sample.error * rng.standard_normal(lower.shape) if sample.error.any() else 0.0
    return lower + error, upper + error


def of_each(drawn: PosteriorDraw, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The limits of one replicate of some rows, which may repeat."""
    sample = replace(drawn.sample.take(rows), weight=np.ones(len(rows)))
    at = drawn.at[0][:, rows], drawn.at[1][:, rows]
    lower, upper = replicates(sample, drawn.family, drawn.detection, at, drawn.rng)
    return lower[0], upper[0]


def for_arviz(
    fit: DistributionFit, design: Design, sampled: Draws | None, whole: bool
) -> arviz_groups.Groups:
    """Observations are in the order given. A censored one shows its limit."""
    family, sample = design.family, Sample.from_frame(fit.details.sample)
    shape, rng = fit.draws[family.names[0]].shape[:2], Options(seed=fit.seed).rng("predictive")
    likelihood = Likelihood.of(family, sample, design.task.detection)
    layout = arviz_groups.Layout.of(shape, sample.weight, whole)
    shown = replace(sample.take(layout.rows), weight=np.ones(len(layout.rows)))

    def of_rows(some: np.ndarray) -> np.ndarray:
        location, spread = at_rows(fit, sample, some)
        with np.errstate(all="ignore"):
            return likelihood(location, np.log(spread))

    def replicated(at: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return Sample.showing(*replicates(shown, family, design.task.detection, at, rng))

    theta = design.model.from_priors(rng, layout.kept, shape[0])
    flat = theta.reshape(-1, theta.shape[-1])
    from_prior = replicated(design.located(flat, shown.group, shown.covariates))
    groups = layout.of_records(
        "value",
        shown.shown,
        of_rows,
        lambda some: replicated(at_rows(fit, shown, some)),
        from_prior.reshape(*theta.shape[:2], -1),
        shown.x.assign(group=shown.group, censoring=shown.censoring),
    )
    groups["prior"] = as_dataset({g: GroupFit(design.parameters(theta, g)) for g in fit.groups})
    draws = sampled or design.theta(fit.draws.sel(group=design.sample.groups))
    groups[arviz_groups.FREE] = design.model.free_variables(draws)
    return groups | arviz_groups.of_sampler(design.model.hierarchy, sampled)


def from_priors(design: Design, options: Options) -> pd.DataFrame:
    """What the priors alone expect of a single value."""
    task, rng = design.task, options.rng("priors", design.task.analysis)
    theta = design.model.from_priors(rng, options.draws)[0]
    at = design.located(theta, design.sample.groups[:1], design.scaling.mean[None])
    values = task.family.quantile(rng.random((len(theta), 1)), *at)[:, 0]
    seen = np.quantile(task.sample.shown, 0.5, weights=task.sample.weight, method="inverted_cdf")
    quantity = f"one value, in {task.unit} (observed: the median)"
    return arviz_groups.prior_prediction(task.analysis, quantity, seen, values, options.interval)
