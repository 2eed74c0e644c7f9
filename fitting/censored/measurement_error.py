"""Measurement error and imperfect detection, by integrating over each row's true value x.

    P(record) = ∫ f(x)·P(record | x) dx ≈ Σ over bins of (F(top) − F(bottom))·P(record | middle)

The error is normal. A survey's chance of finding a value is logistic in its logarithm.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from pipefit.datasets.sample import Sample
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.models import holidays
from pipefit.models.distributions import Family, log_between

Detection = tuple[float, float] | None
"""The values that are found half of the time, and nine times in ten."""
_ERRORS, _WIDTHS = np.linspace(-4, 4, 17), np.linspace(-8, 8, 33)
_BINNED = np.sqrt(1 - 0.5**2 / 12)
"""Bins of half an error add a little variance of their own, which this takes back out."""
_FAR = 25.0
"""In ln value: as good as zero or infinity."""
Bins = tuple[np.ndarray, np.ndarray]
"""Their edges (row, bin + 1) in ln true value, and the log chance of the record in each."""


def needs_integral(sample: Sample, detection: Detection) -> np.ndarray:
    """The rows whose records need bins. The chance of finding an exact value is a constant."""
    return ~sample.exact if detection else sample.error > 0


def of_records(sample: Sample, detection: Detection) -> Bins:
    if detection is None:
        return _of_errors(sample)
    low, high = np.maximum(sample.lower, sample.entry), np.minimum(sample.upper, sample.exit)
    return of_finding(low, high, detection)


def of_finding(low: np.ndarray, high: np.ndarray, detection: tuple[float, float]) -> Bins:
    """That a value between these limits is found."""
    middle, width = holidays.detection_curve(*detection)
    steps = middle + width * _WIDTHS
    grid = np.r_[steps[0] - _FAR, steps, steps[-1] + _FAR]
    limits = np.log(np.clip([low, high], *np.exp(grid[[0, -1]])))[..., None]
    edges = np.clip(grid, *limits)
    return edges, special.log_expit(((edges[:, 1:] + edges[:, :-1]) / 2 - middle) / width)


def _of_errors(sample: Sample) -> Bins:
    lower, upper, error = (part[:, None] for part in (sample.lower, sample.upper, sample.error))
    first, last = np.where(np.isinf(lower), upper, lower), np.where(np.isinf(upper), lower, upper)
    near = first + (last - first) * np.linspace(0, 1, len(_ERRORS)) + error * _ERRORS
    least, most = error * np.exp(-_FAR), error * np.exp(_FAR)
    window = np.maximum(sample.entry[:, None], least), np.minimum(sample.exit[:, None], most)
    edges = np.clip(np.hstack([least, near, most]), *window)
    # The two outer bins reach to zero and infinity, and are judged at their inner ends.
    value = np.clip((edges[:, 1:] + edges[:, :-1]) / 2, first - 4.5 * error, last + 4.5 * error)
    below, above = (lower - value) / (_BINNED * error), (upper - value) / (_BINNED * error)
    density = -0.5 * below**2 - np.log(_BINNED * error * np.sqrt(2 * np.pi))
    within = np.log(np.maximum(special.ndtr(above) - special.ndtr(below), 1e-12))
    return np.log(edges), np.where(lower == upper, density, within)


def imputed(
    family: Family,
    sample: Sample,
    detection: Detection,
    at: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> Sample:
    """A sample with imputed true values, and so with no error, for tests and plots.

    True values are drawn given their records and the fit `at` (location, spread). A value that was
    found becomes one that lay above a threshold of its own.
    """
    is_drawn = needs_integral(sample, detection)
    lower, upper = sample.lower.copy(), sample.upper.copy()
    if len(rows := np.flatnonzero(is_drawn)):
        location, spread = (np.broadcast_to(part, lower.shape)[rows, None] for part in at)
        edges, log_chance = of_records(sample.take(rows), detection)
        z = (edges - location) / spread
        odds = log_chance + log_between(family.law, z[:, :-1], z[:, 1:], NUMPY)
        chosen = (odds + rng.gumbel(size=odds.shape)).argmax(1)[:, None] + [0, 1]
        ends = np.take_along_axis(z, chosen, 1)
        share = rng.uniform(*np.clip(family.law.cdf(ends), 1e-12, 1 - 1e-12).T)
        drawn = np.clip(family.law.quantile(share), *ends.T)
        lower[rows] = upper[rows] = np.exp(location[:, 0] + spread[:, 0] * drawn)
    entry = sample.entry
    if detection:
        middle, width = holidays.detection_curve(*detection)
        chance_found = special.expit((np.log(lower) - middle) / width)
        threshold = np.exp(middle + width * special.logit(rng.uniform(0, chance_found)))
        entry = np.maximum(entry, threshold)
    open_ends = {"floor": -np.inf, "ceiling": np.inf, "error": 0.0}
    limits = {n: np.where(is_drawn, value, getattr(sample, n)) for n, value in open_ends.items()}
    return replace(sample, lower=lower, upper=upper, entry=entry, **limits)
