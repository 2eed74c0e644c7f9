"""The log-likelihood of each row of a censored, truncated sample.

    exact value        ln f(value)
    between limits     ln(F(upper) − F(lower))
    truncated          less ln(F(truncated_above) − F(entry))
    with error         ln ∫ f(true value)·P(record | true value), from `measurement_error.py`

The density is that of the value itself, not of its logarithm, so that families can be compared.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pipefit.datasets.sample import Sample
from pipefit.fitting.censored import measurement_error
from pipefit.fitting.censored.measurement_error import Detection
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.models.distributions import Family, log_between


class Part(NamedTuple):
    """Rows whose terms have one form. Limits are on the family's own scale, and None if open."""

    rows: Any
    low: Any
    high: Any
    exact: bool = False
    sign: float = 1


class Integrated(NamedTuple):
    """Rows whose terms are sums over bins. Each `copies` the term of one of the rows `at`."""

    rows: Any
    at: Any
    copies: Any
    edges: Any
    log_chance: Any
    sign: float = 1


@dataclass(frozen=True)
class Likelihood:
    family: Family
    size: int
    parts: tuple[Part, ...]
    integrated: tuple[Integrated, ...] = ()

    @classmethod
    def of(
        cls, family: Family, sample: Sample, detection: Detection = None, conditioning: float = 1.0
    ) -> "Likelihood":
        """`conditioning` is the power to which the chance of being recorded is divided out."""
        low, high = np.maximum(sample.lower, sample.entry), np.minimum(sample.upper, sample.exit)
        direct = ~measurement_error.needs_integral(sample, detection)
        exact = np.flatnonzero(sample.exact & direct)
        parts = [Part(exact, family.transform(low[exact]), None, True)] if len(exact) else []
        parts += _between(family, low, high, ~sample.exact & direct, 1)
        integrated = []
        if len(rows := np.flatnonzero(~direct)):
            bins = measurement_error.of_records(sample.take(rows), detection)
            integrated.append(Integrated(rows, rows, np.arange(len(rows)), *bins))
        if detection:  # A survey has one distribution and one limit, so one integral serves.
            rows = np.arange(len(low))
            bins = measurement_error.of_finding(sample.entry[:1], sample.exit[:1], detection)
            integrated.append(Integrated(rows, rows[:1], 0 * rows, *bins, -conditioning))
        else:
            parts += _between(family, sample.entry, sample.exit, True, -conditioning)
        return cls(family, len(low), tuple(parts), tuple(integrated))

    def terms(self, location: Any, ln_spread: Any, xp: Any, pick: Callable) -> Iterator[tuple]:
        """Each part's rows and its term. `pick(values, rows)` takes the values of those rows."""
        law = self.family.law
        for rows, low, high, exact, sign in self.parts:
            centre, ln_unit = pick(location, rows), pick(ln_spread, rows)
            z_low, z_high = (
                None if limit is None else (limit - centre) * xp.exp(-ln_unit)
                for limit in (low, high)
            )
            if exact:
                density = law.log_density(z_low, xp) - ln_unit
                yield rows, density - low if self.family.logged else density
            else:
                yield rows, sign * log_between(law, z_low, z_high, xp)
        for rows, at, copies, edges, log_chance, sign in self.integrated:
            z = (edges - pick(location, at)[..., None]) * xp.exp(-pick(ln_spread, at))[..., None]
            of_bins = log_chance + log_between(law, z[..., :-1], z[..., 1:], xp)
            yield rows, sign * xp.logsumexp(of_bins, axis=-1)[..., copies]

    def __call__(self, location: np.ndarray, ln_spread: np.ndarray) -> np.ndarray:
        """(..., row), from a location and a ln spread of shape (..., row or 1)."""
        leading = np.broadcast_shapes(location.shape, ln_spread.shape)[:-1]
        total = np.zeros((self.size, *leading))  # Rows are picked faster from the first axis.
        for rows, term in self.terms(location, ln_spread, NUMPY, _pick):
            total[rows] += np.moveaxis(term, -1, 0)
        return np.moveaxis(total, 0, -1)


def _pick(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return values if values.shape[-1] == 1 else values[..., rows]


def _between(
    family: Family, lower: np.ndarray, upper: np.ndarray, among: np.ndarray | bool, sign: float
) -> Iterator[Part]:
    has_low, has_high = lower > (0 if family.logged else -np.inf), upper < np.inf
    for below, above in ((True, False), (False, True), (True, True)):
        if len(rows := np.flatnonzero(among & (has_low == below) & (has_high == above))):
            low = family.transform(lower[rows]) if below else None
            yield Part(rows, low, family.transform(upper[rows]) if above else None, sign=sign)
