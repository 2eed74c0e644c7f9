"""Samples like the real one: drawn from a distribution, and seen through the same limits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.datasets.sample import Sample
from pipefit.fitting.censored import blurring, censoring
from pipefit.fitting.censored.blurring import Detection
from pipefit.fitting.censored.design import Design
from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.censored.likelihood import Likelihood
from pipefit.fitting.censored.origin import Drawn
from pipefit.fitting.censored.predict import at_rows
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


def like(
    sample: Sample,
    family: Family,
    at: tuple[np.ndarray, np.ndarray],
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limits with which such values would have been recorded."""
    return censoring.recorded(sample, true_values(sample, family, at, count, rng), rng)


def replicates(
    sample: Sample,
    family: Family,
    detection: Detection,
    at: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """As `like`, with any error of measurement, for a location and a spread of (draw, row)."""
    with np.errstate(all="ignore"):  # A prior's far tail may be absurd.
        middle = np.median(at[0], axis=0), np.median(at[1], axis=0)
        plain = blurring.sharpened(family, sample, detection, middle, rng)
        lower, upper = like(plain, family, at, len(at[0]), rng)
    error = sample.error * rng.standard_normal(lower.shape) if sample.error.any() else 0.0
    return lower + error, upper + error


def of_each(drawn: Drawn, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The limits of one replicate of some rows, which may repeat."""
    sample = replace(drawn.sample.take(rows), weight=np.ones(len(rows)))
    at = drawn.at[0][:, rows], drawn.at[1][:, rows]
    lower, upper = replicates(sample, drawn.family, drawn.detection, at, drawn.rng)
    return lower[0], upper[0]


def at_theta(design: Design, sample: Sample, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The location and spread (draw, row) of some rows, from draws of a design's theta."""
    regression, group = design.model.regression, pd.Index(design.sample.groups)
    number = group.get_indexer(sample.group)
    location = (
        theta[:, number] + theta[:, regression.slopes] @ (sample.covariates - design.centre).T
    )
    return location, np.exp(theta[:, regression.groups + number])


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
    from_prior = replicated(at_theta(design, shown, theta.reshape(-1, theta.shape[-1])))
    groups = layout.of_records(
        "value",
        shown.shown,
        of_rows,
        lambda some: replicated(at_rows(fit, shown, some)),
        from_prior.reshape(*theta.shape[:2], -1),
        shown.x.assign(group=shown.group, censoring=shown.censoring),
    )
    groups["prior"] = as_dataset({g: GroupFit(design.parameters(theta, g)) for g in fit.groups})
    groups[arviz_groups.FREE] = design.model.free_variables(sampled or design.thetas(fit.draws))
    return groups | arviz_groups.of_sampler(design.model.hierarchy, sampled)


def from_priors(design: Design, options: Options) -> pd.DataFrame:
    """What the priors alone expect of a single value."""
    task, rng = design.task, options.rng("priors", design.task.analysis)
    theta = design.model.from_priors(rng, options.draws)[0]
    spread = np.exp(theta[:, design.model.regression.groups])
    x = design.scaling.mean - design.centre
    location = theta[:, 0] + theta[:, design.model.regression.slopes] @ x
    values = task.family.quantile(rng.random(len(theta)), location, spread)
    seen = np.quantile(task.sample.shown, 0.5, weights=task.sample.weight, method="inverted_cdf")
    quantity = f"one value, in {task.unit} (observed: the median)"
    return arviz_groups.prior_prediction(task.analysis, quantity, seen, values, options.interval)
