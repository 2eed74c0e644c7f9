"""A group's pipes laid out by year and age, and the breaks that they are expected to have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipefit.fitting.core.summary import chunks
from pipefit.models import breaks

Draws = Mapping[str, np.ndarray]
_NEVER, _NOT_YET = -2, -1


@dataclass(frozen=True)
class Layout:
    """A cell is the pipe in one year with one retrofit history: never, not yet, or in year R."""

    years: np.ndarray
    year_of: np.ndarray
    slot: np.ndarray
    km: np.ndarray
    """(cell, age): length by the age at which unprotected ageing stands, or stopped."""
    km_if_unprotected: np.ndarray
    """The same by true age."""
    ages: np.ndarray

    @property
    def length_km(self) -> np.ndarray:
        return np.bincount(self.year_of, self.km.sum(1), len(self.years))

    def arrays(self) -> dict[str, np.ndarray]:
        done = self.slot > 0
        return {
            "km": self.km,
            "ages": self.ages,
            "to_year": (self.year_of[:, None] == np.arange(len(self.years))).astype(float),
            "since": np.where(done, self.years[self.year_of] - self.slot // 2, 0).astype(float),
            "has_transition": (done & (self.slot % 2 == 0)).astype(float),
            "selected": (self.slot != _NEVER).astype(float),
        }

    def count(self, counts: pd.DataFrame) -> np.ndarray:
        """Observed breaks in each cell."""
        slot = _slot(
            counts.retrofitted.to_numpy(), counts.from_new.to_numpy(), counts.year.to_numpy()
        )
        totals = counts.breaks.groupby([counts.year.to_numpy(), slot]).sum()
        cells = pd.MultiIndex.from_arrays([self.years[self.year_of], self.slot])
        return totals.reindex(cells, fill_value=0).to_numpy(float)


def _slot(retrofitted: np.ndarray, from_new: np.ndarray, year: np.ndarray) -> np.ndarray:
    later = np.where(year > retrofitted, 2 * retrofitted + from_new, _NOT_YET)
    return np.where(np.isnan(retrofitted), _NEVER, later).astype(int)


def never_retrofitted(cohorts: pd.DataFrame) -> pd.DataFrame:
    """Retrofits put off for good. The pipes remain the ones that were picked for them."""
    return cohorts.assign(retrofitted=cohorts.retrofitted + 10_000)


def lay_out(cohorts: pd.DataFrame, years: np.ndarray, law: str) -> Layout:
    columns = ["installed", "retrofitted", "start", "end", "length_km"]
    installed, retrofitted, start, end, length = cohorts[columns].to_numpy(float).T
    share = breaks.in_ground(start[:, None], end[:, None], years)
    cohort, year = np.nonzero(share)
    installed, retrofitted = installed[cohort], retrofitted[cohort]
    slot = _slot(retrofitted, retrofitted == installed, years[year])
    both_ages = np.array([np.fmin(years[year], retrofitted), years[year]]) - installed
    ages, age = np.unique(both_ages, return_inverse=True)
    cells, cell = np.unique(np.c_[year, slot], axis=0, return_inverse=True)
    km = np.zeros((2, len(cells), len(ages)))
    for table, column in zip(km, age.reshape(2, -1), strict=True):
        np.add.at(table, (cell.ravel(), column), length[cohort] * share[cohort, year])
    return Layout(years, cells[:, 0], cells[:, 1], km[0], km[1], breaks.ageing_scale(ages, law))


def aged_km(a1: Any, arrays: Mapping, xp: Any) -> Any:
    """Each cell's expected breaks for n0 = 1, from ageing alone."""
    return xp.dot(xp.exp(xp.minimum(a1 * arrays["ages"], 300)), arrays["km"].T)


def retrofit_factor(terms: Sequence[Any], arrays: Mapping, xp: Any) -> Any:
    """What retrofits make of each cell's rate. `terms` are a′, a″, t_tr and the selection."""
    a_prime, a_double_prime, t_tr, selection = terms
    transition = t_tr * arrays["has_transition"]
    shift = breaks.retrofit_shift(arrays["since"], a_prime, a_double_prime, transition, xp)
    return xp.exp(xp.minimum(shift + selection * arrays["selected"], 300))


def unprotected(draws: Draws, layout: Layout, ceiling: float) -> np.ndarray:
    """Expected breaks (draw, year) with retrofits but before hotspot anodes and covariates."""
    arrays, count = layout.arrays(), len(draws["n0"])
    names = ("a_prime", "a_double_prime", "t_tr", "retrofit_selection")
    expected = np.empty((count, len(layout.years)))
    for part in chunks(count, len(layout.slot)):
        values = [draws[name][part, None] if name in draws else 0.0 for name in names]
        cells = aged_km(draws["a1"][part, None], arrays, np) * retrofit_factor(values, arrays, np)
        expected[part] = draws["n0"][part, None] * (cells @ arrays["to_year"])
    return np.minimum(expected, ceiling * layout.length_km)
