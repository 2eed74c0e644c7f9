"""The chance that a holiday exceeds the current-density limit, by section and for the line."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipefit.datasets.route import Pipeline
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.priors import draw_amount
from pipefit.fitting.core.summary import band, bounds, chunks, thinned
from pipefit.models import holidays
from pipefit.models.distributions import LOGNORMAL

USUAL_RATIO = 0.1
_ANY_VOLTAGE = 10_000.0
_CURVE_VOLTS = (10, 20, 30, 40, 50, 60)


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

    @classmethod
    def of(
        cls,
        line: Pipeline,
        sizes: dict[str, np.ndarray],
        per_km: np.ndarray,
        detection_m2: float,
        options: Options,
    ) -> "Risk":
        stated = line.holiday_resistivity or line.resistivity_ratio or (USUAL_RATIO, USUAL_RATIO)
        size = max(len(sizes["mu"]), len(per_km), 1 if stated[0] == stated[1] else options.draws)
        resistivity = draw_amount(stated, options.rng("holiday resistivity"), size)
        mu, sigma, rate = (np.resize(x, (size, 1)) for x in (sizes["mu"], sizes["sigma"], per_km))
        # Eq. 10 rounds the number of holidays, which would leave a short line with none at all.
        fixed = len(per_km) == 1 and per_km[0] * line.length_km >= 5
        return cls(line, mu, sigma, rate, resistivity[:, None], fixed, detection_m2)

    def taking(self, rows: np.ndarray) -> "Risk":
        names = ("mu", "sigma", "detected_per_km", "resistivity")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @property
    def number(self) -> np.ndarray:
        """On the whole line, with those too small to detect: they are the riskiest."""
        seen = np.maximum(1 - LOGNORMAL.cdf(self.detection_m2, self.mu, self.sigma), 1e-6)
        number = self.detected_per_km * self.line.length_km / seen
        return np.round(number) if self.fixed else number

    def ground(self, soil: np.ndarray) -> holidays.Ground:
        inside = self.resistivity if self.line.holiday_resistivity else self.resistivity * soil
        return holidays.Ground(self.line.coating_mm / 1000, soil, inside)

    def risky_share(self, length_km: np.ndarray, volts: np.ndarray, soil: np.ndarray) -> np.ndarray:
        limit = self.line.current_density_limit
        small = holidays.share_at_risk(volts, limit, self.ground(soil), self.mu, self.sigma)
        return length_km / self.line.length_km * small

    def probability(self, risky_share: np.ndarray) -> np.ndarray:
        return holidays.exceedance(risky_share, self.number, self.fixed)


def along_route(
    risk: Risk, sections: pd.DataFrame, interval: float
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table of sections, and draws of the probability for all of them together."""
    length = (sections.end_km - sections.start_km).to_numpy()
    volts, soil = sections.voltage.to_numpy(), sections.soil_resistivity.to_numpy()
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


def _safe_voltage(risk: Risk, length: np.ndarray, soil: np.ndarray, interval: float) -> np.ndarray:
    """The voltage at which the mean probability reaches the target, and the draws' own interval."""
    line, target = risk.line, risk.line.target_probability
    own = holidays.highest_voltage(
        target,
        length / line.length_km,
        risk.number,
        risk.fixed,
        line.current_density_limit,
        risk.ground(soil),
        risk.mu,
        risk.sigma,
    )
    low, high = (np.minimum(end, _ANY_VOLTAGE) for end in (own.min(0), own.max(0)))
    for _ in range(14):
        middle = np.sqrt(low * high)
        under = risk.probability(risk.risky_share(length, middle, soil)).mean(0) <= target
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return np.vstack(
        [np.where(high < _ANY_VOLTAGE, low, np.inf), bounds(own, interval, whole=True)]
    )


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
