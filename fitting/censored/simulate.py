"""Samples like the real one: drawn from a distribution, and seen through the same limits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.datasets.sample import Sample
from pipefit.fitting.censored.design import Design
from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.censored.likelihood import Likelihood
from pipefit.fitting.censored.predict import at_rows, sharpened
from pipefit.fitting.inference.hierarchy import Draws
from pipefit.fitting.options import Options
from pipefit.fitting.results import arviz_groups
from pipefit.fitting.results.fit import GroupFit, as_dataset
from pipefit.models.distributions import FAMILIES, Family


def one_by_one(sample: Sample, rng: np.random.Generator, most: int) -> Sample:
    """Weights as repeated rows, and a random part of a large sample."""
    whole = np.floor(sample.weight + rng.random(len(sample.weight)))
    total = int(whole.sum())
    chosen = np.arange(total) if total <= most else np.sort(rng.choice(total, most, replace=False))
    rows = np.searchsorted(np.cumsum(whole), chosen, side="right")
    return replace(sample.take(rows), weight=np.ones(len(rows)))


def like(
    sample: Sample, family: Family, location: np.ndarray, spread: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper limits (replicate, row), from uniform `shares` of that shape."""
    first, last = (family.cdf(limit, location, spread) for limit in (sample.entry, sample.exit))
    shares = np.clip(first + shares * (last - first), 1e-300, 1 - 1e-15)
    values = np.clip(family.quantile(shares, location, spread), sample.entry, sample.exit)
    lower, upper = values.copy(), values.copy()
    binned = sample.bounded & ~sample.exact
    if binned.any():
        binned |= not sample.exact.any()
        edges = np.unique([-np.inf, np.inf, *sample.lower[binned], *sample.upper[binned]])
        place = np.searchsorted(edges, values[:, binned])
        lower[:, binned], upper[:, binned] = edges[place - 1], edges[place]
    # A row that was not censored would have been at the furthest limit that it stayed within.
    left, right = np.isinf(sample.lower) & ~binned, np.isinf(sample.upper) & ~binned
    least = sample.upper[left].min() if left.any() else -np.inf
    most = sample.lower[right].max() if right.any() else np.inf
    floor = np.where(left, sample.upper, np.where(sample.lower >= least, least, -np.inf))
    ceiling = np.where(right, sample.lower, np.where(sample.upper <= most, most, np.inf))
    floor = np.where(np.isfinite(sample.floor), sample.floor, floor)
    ceiling = np.where(np.isfinite(sample.ceiling), sample.ceiling, ceiling)
    below, above = values < floor, values > ceiling
    lower = np.where(below, -np.inf, np.where(above, ceiling, lower))
    return lower, np.where(below, floor, np.where(above, np.inf, upper))


def for_arviz(
    fit: DistributionFit, design: Design, sampled: Draws | None, whole: bool
) -> arviz_groups.Groups:
    """Observations are in the order given. A censored one shows its limit."""
    family, sample = FAMILIES[fit.details.family], Sample.from_frame(fit.details.sample)
    shape, rng = fit.draws[family.names[0]].shape[:2], Options(seed=fit.seed).rng("predictive")
    likelihood = Likelihood.of(family, sample, design.task.detection)
    layout = arviz_groups.Layout.of(shape, sample.weight, whole)
    shown = replace(sample.take(layout.rows), weight=np.ones(len(layout.rows)))
    plain = sharpened(fit, shown, rng)

    def of_rows(some: np.ndarray) -> np.ndarray:
        location, spread = at_rows(fit, sample, some)
        with np.errstate(all="ignore"):
            return likelihood(location, np.log(spread))

    def replicated(some: np.ndarray) -> np.ndarray:
        shares = rng.random((len(some), len(shown.lower)))
        true = Sample.showing(*like(plain, family, *at_rows(fit, shown, some), shares))
        return true + shown.error * rng.standard_normal(true.shape) if shown.error.any() else true

    groups = layout.of_records("value", shown.shown, of_rows, replicated)
    theta = design.model.from_priors(rng, layout.kept, shape[0])
    groups["prior"] = as_dataset({g: GroupFit(design.parameters(theta, g)) for g in fit.groups})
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
