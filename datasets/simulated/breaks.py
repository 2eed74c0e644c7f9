"""A simulated utility: its inventory, break log and daily weather, as raw tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipefit.models import breaks, weather
from pipefit.models.counts import gamma_effect


@dataclass(frozen=True)
class Material:
    """One group of pipes and the truth about it."""

    pipes: int
    length_km: float
    laid: tuple[int, int]
    truth: Mapping[str, float]
    """n0 and a1, and any of year_cv, a2, k, a_prime, a_double_prime, t_tr and freezing_index."""
    retrofit_share: float = 0.0
    retrofit_years: tuple[int, int] = (0, 0)


@dataclass(frozen=True)
class Utility:
    materials: Mapping[str, Material]
    years: tuple[int, int]
    hotspot_start: int | None = None
    life: int = 15
    lag: int = 1
    pipe_cv: float = 0.0
    shared_years: float = 0.0
    """The correlation of the groups' year effects."""
    freezing: Mapping[int, float] = field(default_factory=dict)
    zones: int = 0
    """The number of zones. Each has a gamma frailty with coefficient of variation `zone_cv`."""
    zone_cv: float = 0.0


def daily_weather(years: tuple[int, int], rng: np.random.Generator) -> pd.DataFrame:
    days = pd.date_range(f"{years[0]}-01-01", f"{years[1]}-12-31")
    season = -np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 20) / 365)
    winters = rng.normal(0, 1.8, years[1] - years[0] + 1)[days.year - years[0]]
    temperature = 9 + 13 * season + winters * (season < 0) + rng.normal(0, 3.5, len(days))
    rain = rng.exponential(7, len(days)) * (rng.random(len(days)) < 0.33)
    return pd.DataFrame(
        {"date": days, "temperature_c": temperature.round(1), "precipitation_mm": rain.round(1)}
    )


def freezing_by_year(daily: pd.DataFrame) -> dict[int, float]:
    return daily.groupby(daily.date.dt.year).temperature_c.agg(weather.freezing_index).to_dict()


def simulate(utility: Utility, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The inventory and the break log. Breaks before the records place anodes, but go unlogged."""
    first, last = utility.years
    years = np.arange(min(first, utility.hotspot_start or first), last + 1)
    common = rng.standard_normal(len(years))
    zones = gamma_effect(rng.standard_normal(utility.zones), np.array(utility.zone_cv))
    inventories, logs = list[pd.DataFrame](), list[pd.DataFrame]()
    for name, material in utility.materials.items():
        pipes = _lay(name, material, sum(map(len, inventories)), rng)
        normal = np.sqrt(utility.shared_years) * common
        normal += np.sqrt(1 - utility.shared_years) * rng.standard_normal(len(years))
        effects = gamma_effect(normal, np.array(material.truth.get("year_cv", 0.0)))
        own = np.ones(len(pipes))
        if utility.pipe_cv:
            own = rng.gamma(utility.pipe_cv**-2, utility.pipe_cv**2, len(pipes))
        if utility.zones:
            pipes["zone"] = rng.integers(utility.zones, size=len(pipes))
            own *= zones[pipes.zone]
        inventories.append(pipes)
        by_year = dict(zip(years, effects, strict=True))
        logs += _break(pipes, own, material.truth, utility, by_year, rng)
    return pd.concat(inventories, ignore_index=True), pd.concat(logs, ignore_index=True)


def _lay(name: str, material: Material, before: int, rng: np.random.Generator) -> pd.DataFrame:
    n = material.pipes
    length = rng.gamma(3, size=n)
    installed = rng.integers(*material.laid, n, endpoint=True)
    retrofitted = np.maximum(
        rng.integers(*material.retrofit_years, n, endpoint=True), installed + 1
    )
    return pd.DataFrame(
        {
            "id": before + 1 + np.arange(n),
            "material": name,
            "diameter_mm": rng.choice([100, 150, 200, 300], n),
            "installed": installed,
            "length_m": (length / length.sum() * material.length_km * 1000).round(2) + 0.01,
            "retrofitted": pd.array(
                np.where(rng.random(n) < material.retrofit_share, retrofitted, np.nan), "Int64"
            ),
        }
    )


def _break(
    pipes: pd.DataFrame,
    own: np.ndarray,
    truth: Mapping[str, float],
    utility: Utility,
    effects: dict,
    rng: np.random.Generator,
) -> list[pd.DataFrame]:
    installed = pipes.installed.to_numpy()
    retrofitted = pipes.retrofitted.to_numpy(float, na_value=np.inf)
    km = pipes.length_m.to_numpy() / 1000
    protection = [truth.get(name, 0.0) for name in ("a_prime", "a_double_prime", "t_tr")]
    placed, logs = np.zeros(len(effects)), []
    for i, (year, effect) in enumerate(effects.items()):
        exposed = km * breaks.in_ground(installed + 0.5, np.array(np.inf), year)
        active = breaks.active_anodes(placed, utility.life, utility.lag)[i]
        density = active / max(exposed.sum(), 1e-9)
        ln_rate = truth["a1"] * (np.minimum(year, retrofitted) - installed)
        ln_rate += breaks.retrofit_shift(year - retrofitted, *protection)
        ln_rate += truth.get("a2", 0) * breaks.hotspot_covariate(density, truth.get("k", 0))
        ln_rate += truth.get("freezing_index", 0) * utility.freezing.get(year, 0)
        counts = rng.poisson(truth["n0"] * np.exp(ln_rate) * exposed * own * effect)
        placed[i] = counts.sum() * (year >= (utility.hotspot_start or np.inf))
        if year >= utility.years[0]:
            days = rng.integers(0, 365, counts.sum()).astype("timedelta64[D]")
            ids = np.repeat(pipes.id.to_numpy(), counts)
            logs.append(pd.DataFrame({"pipe": ids, "date": np.datetime64(f"{year}-01-01") + days}))
    return logs
