"""Predictive simulation of a sample: new values, censored and truncated as the real ones were."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipefit.datasets.sample import Sample
from pipefit.fitting.censored import censoring, measurement_error
from pipefit.fitting.censored.measurement_error import Detection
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


class Simulator(NamedTuple):
    """Some rows of a sample, under some draws of a fit or of its priors."""

    sample: Sample
    family: Family
    detection: Detection
    at: tuple[np.ndarray, np.ndarray]
    """The location and the spread, each (draw, row)."""
    rng: np.random.Generator

    def replicates(self) -> tuple[np.ndarray, np.ndarray]:
        """The limits (draw, row) that new values would be recorded with."""
        sample, family, detection, at, rng = self
        with np.errstate(all="ignore"):  # A prior's far tail may be absurd.
            middle = np.median(at[0], axis=0), np.median(at[1], axis=0)
            plain = measurement_error.imputed(family, sample, detection, middle, rng)
            values = true_values(plain, family, at, len(at[0]), rng)
            lower, upper = censoring.recorded(plain, values, rng)
        error = sample.error * rng.standard_normal(lower.shape) if sample.error.any() else 0.0
        return lower + error, upper + error

    def one_replicate(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The limits of a new value for each of some rows, which may repeat."""
        sample = replace(self.sample.take(rows), weight=np.ones(len(rows)))
        at = self.at[0][:, rows], self.at[1][:, rows]
        lower, upper = self._replace(sample=sample, at=at).replicates()
        return lower[0], upper[0]
