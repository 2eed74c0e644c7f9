"""The exceedance probability of the current-density limit, by section and for the line.

    P = 1 − exp(−N·p) if the number of holidays is Poisson, or 1 − (1 − p)^N if it is known

N is the number on the line, and p the share that lie in the section and are small enough to exceed.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from pipefit.datasets.route import Pipeline
from pipefit.fitting.holidays.sizes import HALF, NINETY
from pipefit.fitting.inference.priors import draw_amount
from pipefit.fitting.options import Options
from pipefit.fitting.summary import band, bounds, chunks, thinned
from pipefit.models import holidays
from pipefit.models.distributions import LOGNORMAL, Family

USUAL_RATIO = 0.1
_ANY_VOLTAGE = 10_000.0
_CURVE_VOLTS = (10, 20, 30, 40, 50, 60)
_SHARES = np.r_[0, ndtr(np.linspace(-6, 6, 241)), 1]


@dataclass(frozen=True)
class Risk:
    """Draws of all that is uncertain, each of shape (draw, 1)."""

    line: Pipeline
    mu: np.ndarray
    sigma: np.ndarray
    detected_per_km: np.ndarray
    resistivity: np.ndarray
    """Of the holiday in ohm-metres if the line states it, else as a ratio to the soil's."""
    fixed: bool
    """The number of holidays is known, as in the paper; otherwise it is Poisson."""
    detection_m2: float = 0.0
    curve: np.ndarray | None = None
    """(draw, 2): the areas found half of the time, and nine times in ten."""
    repaired: bool = False
    """Those found were mended, so only the missed are a risk."""
    family: Family = LOGNORMAL
    """`mu` and `sigma` are its location and spread."""

    @classmethod
    def of(
        cls,
        line: Pipeline,
        sizes: dict[str, np.ndarray],
        per_km: np.ndarray,
        detection_m2: float,
        repaired: bool,
        options: Options,
        family: Family = LOGNORMAL,
    ) -> "Risk":
        stated = line.holiday_resistivity or line.resistivity_ratio or (USUAL_RATIO, USUAL_RATIO)
        resistivities = 1 if stated[0] == stated[1] else options.draws
        size = max(*map(len, sizes.values()), len(per_km), resistivities)
        resistivity = draw_amount(stated, options.rng("holiday resistivity"), size)[:, None]
        mu, sigma = (np.resize(x, (size, 1)) for x in family.location_and_spread(sizes))
        rate = np.resize(per_km, (size, 1))
        # Eq. 10 rounds the number of holidays, which would leave a short line with none at all.
        fixed = len(per_km) == 1 and per_km[0] * line.length_km >= 5
        curve = np.resize(np.c_[sizes[HALF], sizes[NINETY]], (size, 2)) if HALF in sizes else None
        return cls(line, mu, sigma, rate, resistivity, fixed, detection_m2, curve, repaired, family)

    def taking(self, rows: np.ndarray) -> "Risk":
        names = ("mu", "sigma", "detected_per_km", "resistivity")
        taken = {name: getattr(self, name)[rows] for name in names}
        return replace(self, **taken, curve=None if self.curve is None else self.curve[rows])

    @cached_property
    def _missed_under(self) -> np.ndarray:
        """(draw, share): the part of all holidays that are missed and under each of `_SHARES`."""
        assert self.curve is not None
        area = self.family.quantile((_SHARES[1:] + _SHARES[:-1]) / 2, self.mu, self.sigma)
        area = np.maximum(area, 1e-300)
        chance_found = holidays.chance_of_finding(area, *self.curve.T[..., None])
        chance_found = np.where(area >= self.detection_m2, chance_found, 0)
        return np.pad(((1 - chance_found) * np.diff(_SHARES)).cumsum(1), [(0, 0), (1, 0)])

    def _missed(self, share: np.ndarray) -> np.ndarray:
        """The part of all holidays that are missed, among the smallest `share` (draw, ...)."""
        if self.curve is None:
            return np.minimum(share, self.family.cdf(self.detection_m2, self.mu, self.sigma))
        pairs = zip(share * np.ones((len(self.mu), 1)), self._missed_under, strict=True)
        return np.array([np.interp(amount, _SHARES, missed) for amount, missed in pairs])

    @cached_property
    def found_share(self) -> np.ndarray:
        return np.maximum(1 - self._missed(np.ones((1, 1))), 1e-6)

    @cached_property
    def number(self) -> np.ndarray:
        """On the whole line, with those that the survey missed: they are the riskiest."""
        number = self.detected_per_km * self.line.length_km / self.found_share
        return np.round(number) if self.fixed else number

    def area_at(self, share: np.ndarray) -> np.ndarray:
        """Under which this share of all holidays lie and are still there. Infinite if fewer are."""
        reached = share < 1 - self.found_share if self.repaired else True
        if self.repaired and self.curve is not None:
            pairs = zip(share, self._missed_under, strict=True)
            share = np.array([np.interp(amount, missed, _SHARES) for amount, missed in pairs])
        area = self.family.quantile(np.minimum(share, 1 - 1e-16), self.mu, self.sigma)
        return np.where(reached, area, np.inf)

    def ground(self, soil: np.ndarray) -> holidays.Ground:
        inside = self.resistivity if self.line.holiday_resistivity else self.resistivity * soil
        return holidays.Ground(self.line.coating_mm / 1000, soil, inside)

    def risky_share(self, length_km: np.ndarray, volts: np.ndarray, soil: np.ndarray) -> np.ndarray:
        limit = self.line.current_density_limit
        ground = self.ground(soil)
        small = holidays.share_at_risk(volts, limit, ground, self.mu, self.sigma, self.family)
        return length_km / self.line.length_km * (self._missed(small) if self.repaired else small)

    def probability(self, risky_share: np.ndarray) -> np.ndarray:
        return holidays.exceedance(risky_share, self.number, self.fixed)


def _length_volts_and_soil(sections: pd.DataFrame) -> list[np.ndarray]:
    columns = sections.end_km - sections.start_km, sections.voltage, sections.soil_resistivity
    return [column.to_numpy() for column in columns]


def along_route(
    risk: Risk, sections: pd.DataFrame, interval: float
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table of sections, and draws of the probability for all of them together."""
    length, volts, soil = _length_volts_and_soil(sections)
    parts, total = [], np.zeros((len(risk.mu), 1))
    for part in chunks(len(sections), len(risk.mu), 1_000_000):
        share = risk.risky_share(length[part], volts[part], soil[part])
        total += share.sum(1, keepdims=True)
        columns = band(risk.probability(share), interval, "probability")
        columns["risky_per_km"] = (share * risk.number).mean(0) / length[part]
        parts.append(pd.DataFrame(columns))
    table = sections[["start_km", "end_km", "voltage"]].join(pd.concat(parts, ignore_index=True))
    # Sections differ in length, so they are ranked by the risk on each km.
    rank = table.risky_per_km.rank(ascending=False, method="first").astype(int)
    distinct, place = np.unique(np.c_[length, soil].round(9), axis=0, return_inverse=True)
    some = risk.taking(thinned(len(risk.mu), max(200, 1_000_000 // len(distinct))))
    safe = [
        _safe_voltage(some, distinct[p, 0], distinct[p, 1], interval)
        for p in chunks(len(distinct), len(some.mu))
    ]
    table[["safe_voltage", "safe_lower", "safe_upper"]] = np.hstack(safe).T[place.ravel()]
    table = table.replace(np.inf, np.nan).assign(soil_resistivity=soil, rank=rank)
    return table, risk.probability(total)[:, 0]


def labelled_draws(risk: Risk, sections: pd.DataFrame) -> xr.Dataset:
    """Of the probability in each section, and in all of them together."""
    share = risk.risky_share(*_length_volts_and_soil(sections))
    variables = {
        "probability": (("draw", "start_km"), risk.probability(share)),
        "whole_route": (("draw",), risk.probability(share.sum(1, keepdims=True))[:, 0]),
    }
    return xr.Dataset(variables, {"start_km": sections.start_km.to_numpy()})


def _safe_voltage(risk: Risk, length: np.ndarray, soil: np.ndarray, interval: float) -> np.ndarray:
    """The voltage at which the mean probability reaches the target, and the draws' own interval."""
    target, limit = risk.line.target_probability, risk.line.current_density_limit
    share, ground = length / risk.line.length_km, risk.ground(soil)
    voltage = holidays.highest_voltage(
        target, share, risk.number, risk.fixed, limit, ground, risk.area_at
    )
    low, high = (np.minimum(end, _ANY_VOLTAGE) for end in (voltage.min(0), voltage.max(0)))
    for _ in range(14):  # Bisection, on the logarithm.
        middle = np.sqrt(low * high)
        under = risk.probability(risk.risky_share(length, middle, soil)).mean(0) <= target
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    safe = np.where(high < _ANY_VOLTAGE, low, np.inf)
    return np.vstack([safe, bounds(voltage, interval, whole=True)])


def against_length(risk: Risk, soil: float, interval: float) -> pd.DataFrame:
    """The paper's Figs. 2 and 3."""
    lengths = np.linspace(0, min(risk.line.length_km, 10), 41)
    some = risk.taking(thinned(len(risk.mu), 1000))
    curves = []
    for volts in _CURVE_VOLTS:
        chance = some.probability(some.risky_share(lengths, np.array(volts), np.array(soil)))
        columns = {"voltage": volts, "length_km": lengths, **band(chance, interval, "probability")}
        curves.append(pd.DataFrame(columns))
    return pd.concat(curves, ignore_index=True)
