"""The second step: Monte Carlo propagation of lognormal inputs to each link's durability ratios.

    P(liable to fail) = P(min(D1, D2) < 1)

An input is taken from the link's own column where it has one, and is derived otherwise. All links
share common random numbers, so that their order in the file changes nothing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets import published
from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.censored.predict import located
from pipefit.fitting.durability import materials
from pipefit.fitting.options import Options
from pipefit.fitting.summary import bounds, chunks, thinned
from pipefit.models import durability

DERIVED_LOG_SD = {
    "wheel_microstrain": 0.3,
    "stress_concentration": 0.1,
    "impact_factor": 0.15,
    "fatigue_strength": 0.15,
}
"""pipefit's own: the standard deviation of the logarithm of an input that had to be derived."""
BEAM_DEFAULTS = {"truck_kn": 196.0, "pipe_length": 4.0, "soft_length": 0.0, "hard_length": 0.0}
_BEAM = ["diameter", "wall", "depth", "reaction_n_cm3", *BEAM_DEFAULTS, "rigid_joints"]
_DRAWS = 1000


@dataclass(frozen=True)
class Assessment:
    growth: DistributionFit | None
    fatigue: DistributionFit | None
    scatter: dict[str, float]
    """Stated standard deviations of the logarithm, for an input that is given or derived."""
    options: Options

    @cached_property
    def _normals(self) -> dict[str, np.ndarray]:
        """Antithetic pairs, so that a ratio's median is its central value."""
        names = [*DERIVED_LOG_SD, "pit", "specimen"]
        half = self.options.rng("durability").standard_normal((len(names), _DRAWS // 2))
        return dict(zip(names, np.c_[half, -half], strict=True))

    @cached_property
    def _table_6(self) -> pd.DataFrame:
        return published.table("durability-table-6")

    @cached_property
    def _fatigue_decay(self) -> np.ndarray:
        """The line through Table 6's ln fatigue strengths by years in service."""
        table = self._table_6
        return np.polyfit(table.service_years, np.log(table.fatigue_strength_mpa), 1)

    def _pit_mm(self, years: np.ndarray) -> np.ndarray:
        years = np.maximum(years, 1e-3)
        if self.growth is None:
            return durability.PIT_MM * years**durability.PIT_EXPONENT
        some = thinned(self.growth.size, _DRAWS)
        location_and_spread = located(self.growth, "all", {materials.YEARS: 0})
        at_one_year, spread = (np.resize(draws[some], _DRAWS) for draws in location_and_spread)
        exponent = np.resize(self.growth.values("all")[materials.YEARS][some], _DRAWS)
        return np.exp(at_one_year + exponent * np.log(years) + spread * self._normals["pit"])

    def _pit_ratio(self, links: pd.DataFrame, ahead: int) -> np.ndarray:
        """The pit's depth over the wall. A link that has been lined corrodes no further."""
        exposed = links.unlined_years.fillna(links.service_years).to_numpy()[:, None]
        lined = (links.unlined_years < links.service_years).to_numpy()[:, None]
        now, later = self._pit_mm(exposed), self._pit_mm(exposed + ahead * ~lined)
        measured = links.pit_depth.to_numpy()[:, None]
        depth = np.where(np.isnan(measured), later, measured * np.nan_to_num(later / now, nan=1))
        return depth / links.wall.to_numpy()[:, None]

    def _concentration(self, links: pd.DataFrame, ahead: int) -> np.ndarray:
        table = self._table_6.sort_values("pit_ratio")
        known = table.pit_ratio.to_numpy(), table.stress_concentration.to_numpy()
        return durability.stress_concentration(self._pit_ratio(links, ahead), *known)

    def _fatigue_strength(self, links: pd.DataFrame) -> np.ndarray:
        slope, intercept = self._fatigue_decay
        years = links.service_years.to_numpy()[:, None]
        if self.fatigue is None:
            return np.exp(intercept + slope * years)
        some = thinned(self.fatigue.size, _DRAWS)
        draws = {name: np.resize(v[some], _DRAWS) for name, v in self.fatigue.values("all").items()}
        older = np.nan_to_num(years - self.fatigue.details.tests.service_years.mean())
        as_tested = materials.strength(self.fatigue, draws, self._normals["specimen"])
        return as_tested * np.exp(slope * older)

    def inputs(self, links: pd.DataFrame, ahead: int) -> dict[str, np.ndarray]:
        """Draws (link, draw) of the four inputs; NaN for a link that lacks what one needs."""
        today = self._concentration(links, 0)
        derived = {
            "wheel_microstrain": links.beam_microstrain.to_numpy()[:, None],
            "stress_concentration": today,
            "impact_factor": links.road_impact.to_numpy()[:, None],
            "fatigue_strength": self._fatigue_strength(links),
        }
        by_name = {}
        for name, otherwise in derived.items():
            stated = links[name].to_numpy()[:, None]
            usual = 0.0 if name == "fatigue_strength" and self.fatigue else DERIVED_LOG_SD[name]
            sd = self.scatter.get(name, np.where(np.isnan(stated), usual, 0.0))
            median = np.where(np.isnan(stated), otherwise, stated)
            by_name[name] = median * np.exp(sd * self._normals[name])
        if ahead:
            growth = self._concentration(links, ahead) / today
            by_name["stress_concentration"] *= np.nan_to_num(growth, nan=1)
            by_name["fatigue_strength"] *= np.exp(self._fatigue_decay[0] * ahead)
        return by_name

    def assess(self, links: pd.DataFrame, years_ahead: list[int]) -> pd.DataFrame:
        links = links.assign(beam_microstrain=wheel_strains(links))
        parts = chunks(len(links), _DRAWS, 500_000)
        tracked = self.options.track("Assessing links", parts)
        return pd.concat(self._summarise(links.iloc[part], years_ahead) for part in tracked)

    def labelled_draws(self, links: pd.DataFrame) -> xr.Dataset:
        """Of the ratios as they are now."""
        now = _ratios(links, self.inputs(links.assign(beam_microstrain=wheel_strains(links)), 0))
        variables = {name: (("draw", "id"), drawn.T) for name, drawn in now.items()}
        return xr.Dataset(variables, {"id": links.id.to_numpy(object)})

    def _summarise(self, links: pd.DataFrame, years_ahead: list[int]) -> pd.DataFrame:
        now = self.inputs(links, 0)
        d = _ratios(links, now)
        table = pd.DataFrame({name: np.median(draws, 1) for name, draws in d.items()}, links.index)
        table["probability"] = (d["d"] < 1).mean(1)
        for name, draws in d.items():
            table[f"{name}_lower"], table[f"{name}_upper"] = bounds(draws, self.options.interval, 1)
        table["p_fatigue"] = (d["d2"] < d["d1"]).mean(1)
        table["governs"] = np.where(table.p_fatigue > 0.5, "fatigue", "static")
        for ahead in years_ahead:
            later = _ratios(links, self.inputs(links, ahead))
            table[f"probability_in_{ahead}_years"] = (later["d"] < 1).mean(1)
        table = table.where(table.d.notna())
        for name, draws in now.items():
            table[name] = np.median(draws, 1)
        pit = self._pit_ratio(links, 0)
        table["p_perforated"] = np.where(np.isnan(pit[:, 0]), np.nan, (pit >= 1).mean(1))
        lacking = table[list(now)].isna()
        table["note"] = [", ".join(lacking.columns[row]) for row in lacking.to_numpy()]
        return table.assign(note=("cannot derive " + table.note).where(table.note != "", ""))


def _ratios(links: pd.DataFrame, drawn: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    initial = links.initial_microstrain.fillna(durability.INITIAL_MICROSTRAIN).to_numpy()[:, None]
    wheel, concentration, impact, fatigue = drawn.values()
    d1, d2 = durability.ratios(wheel, concentration, impact, fatigue, initial)
    return {"d1": d1, "d2": d2, "d": np.minimum(d1, d2)}


def wheel_strains(links: pd.DataFrame) -> pd.Series:
    """From the beam, for links that have what it needs and no strain of their own."""
    links = links.fillna({"reaction_n_cm3": durability.reaction_n_cm3(links.n_value)})
    beams = links.loc[links.wheel_microstrain.isna(), _BEAM].fillna(BEAM_DEFAULTS).dropna()
    strains = pd.Series(np.nan, links.index)
    for part in chunks(len(beams), 4000):
        strains[beams.index[part]] = durability.wheel_microstrain(*beams.iloc[part].to_numpy().T)
    return strains
