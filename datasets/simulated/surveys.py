"""Simulated cores, coating surveys and tests of cast iron, as raw tables."""

import numpy as np
import pandas as pd

from pipefit.datasets import vocabulary
from pipefit.models.durability import FATIGUE_CYCLES
from pipefit.models.screening import DEFENCES, SIZES


def cores(
    n: int, scale: float, shape: float, original_mpa: float, rng: np.random.Generator
) -> pd.DataFrame:
    age = rng.integers(10, 36, n)
    strength = np.maximum(original_mpa - age * scale * rng.weibull(shape, n), 0)
    return pd.DataFrame({"age": age, "strength_mpa": strength.round(2)})


def cement_pipes(n: int, rng: np.random.Generator) -> pd.DataFrame:
    size = rng.integers(0, 3, n)
    return pd.DataFrame(
        {
            "id": [f"AC-{i + 1}" for i in range(n)],
            "diameter_mm": np.array([150, 200, 300])[size],
            "wall_mm": np.array([14.5, 18.5, 24.0])[size],
            "pressure_mpa": rng.choice([0.3, 0.45, 0.6], n),
            "age": rng.integers(15, 55, n),
            "length_m": rng.integers(40, 250, n),
        }
    )


def holiday_sizes(n: int, mu: float, sigma: float, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(
        {"area_cm2": [float(f"{a:.3g}") for a in 1e4 * rng.lognormal(mu, sigma, n)]}
    )


def holiday_survey(lines: int, per_km: float, cv: float, rng: np.random.Generator) -> pd.DataFrame:
    km = rng.integers(15, 200, lines)
    found = rng.poisson(km * per_km * rng.gamma(cv**-2, cv**2, lines))
    return pd.DataFrame(
        {"line": [f"L{i + 1}" for i in range(lines)], "holidays": found, "length_km": km}
    )


def voltage_profile(length_km: float, points: int) -> pd.DataFrame:
    """A profile with two peaks, as where a power line joins and leaves the route."""
    km = np.linspace(0, length_km, points)
    volts = 1 + sum(
        v * np.exp(-np.abs(km / length_km - at) * 14) for at, v in ((0.33, 48), (0.68, 23))
    )
    return pd.DataFrame({"km": km.round(5), "volts": np.round(volts, 2)})


def pits(
    n: int, first_mm: float, exponent: float, sigma: float, rng: np.random.Generator
) -> pd.DataFrame:
    years = rng.integers(8, 45, n)
    depth = first_mm * years**exponent * rng.lognormal(0, sigma, n)
    return pd.DataFrame({"unlined_years": years, "pit_depth_mm": depth.round(2)})


def fatigue_tests(
    n: int, strength_mpa: float, slope: float, sigma: float, rng: np.random.Generator
) -> pd.DataFrame:
    stress = (strength_mpa * np.geomspace(0.9, 1.7, n)).round(1)
    cycles = FATIGUE_CYCLES * (stress / strength_mpa) ** slope * rng.lognormal(0, sigma, n)
    stopped = cycles > 1.5 * FATIGUE_CYCLES
    cycles = np.minimum(cycles, 1.5 * FATIGUE_CYCLES).round()
    return pd.DataFrame(
        {"stress_mpa": stress, "cycles": cycles, "runout": stopped, "service_years": 33}
    )


def links(n: int, rng: np.random.Generator) -> pd.DataFrame:
    words, service = vocabulary.load(), rng.integers(24, 42, n)
    return pd.DataFrame(
        {
            "id": [f"CI-{i + 1}" for i in range(n)],
            "base_rank": rng.integers(3, 6, n),
            **{name: rng.choice(list(words.sizes)[:6], n) for name in SIZES},
            **{name: rng.choice(list(words.soundness), n) for name in DEFENCES},
            "diameter_mm": rng.choice([100, 150], n),
            "wall_mm": rng.choice([7.5, 9.0], n),
            "depth_m": rng.uniform(0.7, 1.6, n).round(2),
            "reaction_n_cm3": rng.uniform(10, 110, n).round(),
            "soft_length_m": rng.choice([0, 0, 0, 0, 1.0, 2.0], n),
            "road": rng.choice(["pedestrian", "unrepaired", "repaired"], n),
            "service_years": service,
            "unlined_years": service - rng.integers(0, 15, n),
        }
    )
