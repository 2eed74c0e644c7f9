"""`Design`: the pipes and the years for which a log rate is wanted."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pipefit.fitting.breaks.arrays.network import Columns, NetworkArrays


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """Some strata in some years. A stratum is pipes of one group that share their dates.

    The fit's design is of the recorded years. A forecast's is of a batch of pipes in service.
    """

    group: np.ndarray
    """(stratum,): each one's number among the groups."""
    dates: Columns
    """(stratum, 1) each: `retrofitted`, and those that the components follow."""
    years: np.ndarray
    """(year,), or (stratum, 1) to give each stratum one year of its own."""
    last_year: int
    """Of the records."""
    anchor_age: float | None = None
    """In a forecast, the age at which the fit saved these pipes' rate. Ageing counts from there."""
    may_heal: bool = True
    """Otherwise a rate that falls with age stops falling where the records end."""
    with_retrofits: bool = True
    with_anodes: bool = True
    _cache: dict[Hashable, np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def of_records(cls, arrays: NetworkArrays) -> "Design":
        group, dates = arrays.strata
        return cls(group=group, dates=dates, years=arrays.years, last_year=arrays.last_year)

    @property
    def is_forecast(self) -> bool:
        return self.anchor_age is not None

    def date(self, name: str) -> np.ndarray:
        """(stratum, 1): a year, or NaN for none. All are NaN for a date that these pipes lack."""
        if name not in self.dates or (name == "retrofitted" and not self.with_retrofits):
            return np.full((len(self.group), 1), np.nan)
        return self.dates[name]

    def age_since(self, installed: np.ndarray) -> np.ndarray:
        """(stratum, year): the years of ageing, which a retrofit stops."""
        return np.fmin(self.years, self.date("retrofitted")) - installed

    @cached_property
    def age(self) -> np.ndarray:
        return self.age_since(self.dates["installed"])

    @cached_property
    def recorded_age(self) -> np.ndarray:
        """`age`, held where the records end. It has one column if no year differs."""
        age = np.minimum(self.age, np.maximum(self.last_year - self.dates["installed"], 0))
        return age[:, :1] if (age == age[:, :1]).all() else age

    def cached(self, key: Hashable, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """A covariate that is worked out once, since a fit evaluates one design many times."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]
