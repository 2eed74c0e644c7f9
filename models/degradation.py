"""Asbestos-cement pipe that loses strength and wall (Punurai and Davis 2017, eqs. 1 to 9).

    strength = S0 − age·S_R,    wall = b0 − age·b_R,    S_R and b_R varying between pipes

A pipe fails once p/p_c ≥ 1 − (W/W_c)², where the critical pressure p_c and the critical load W_c
are both proportional to its strength. Lives are in whole years, as in the paper.
"""

from typing import Any, NamedTuple

import numpy as np

from pipefit.models.distributions import WEIBULL, Family

Rate = tuple[np.ndarray, np.ndarray]
"""Draws of a rate's location and spread: for a Weibull, ln scale and 1/shape."""
Families = tuple[Family, Family]
"""Of the loss of strength, and of the wall."""


class Pipe(NamedTuple):
    """The defaults are the paper's Table 3."""

    diameter_mm: float
    wall_mm: float
    pressure_mpa: float = 0.2
    depth_m: float = 1.2
    soil_kn_m3: float = 18.0
    traffic_kpa: float = 16.0
    pressure_concentration: float = 1.6
    bedding_factor: float = 1.5
    consolidation_years: float = 400.0


def aggressiveness_index(ph: Any, alkalinity_mg_l: Any, hardness_mg_l: Any) -> Any:
    """Eq. 1, both as CaCO₃. Below 10 is highly aggressive; 12 or more is not aggressive."""
    return ph + np.log10(alkalinity_mg_l * hardness_mg_l)


def ion_activity_product(
    cation: Any, anion: Any, cation_activity: Any = 1, anion_activity: Any = 1
) -> Any:
    """Eq. 4, from concentrations in mol/L and activity coefficients."""
    return cation_activity * cation * anion_activity * anion


def saturation_index(activity_product: Any, solubility_product: Any) -> Any:
    """Eq. 2. Below zero the solid dissolves."""
    return np.log10(activity_product / solubility_product)


def demands_mpa(pipe: Pipe, age: Any, erosion_mm_year: Any = 0.0) -> tuple[Any, Any]:
    """The strengths that the pressure alone, and the load alone, would use up. Eqs. 7 to 9."""
    concentration = 1 + (pipe.pressure_concentration - 1) * np.exp(-age / pipe.consolidation_years)
    earth_kpa = concentration * pipe.soil_kn_m3 * pipe.depth_m
    load_n_mm = (earth_kpa + pipe.traffic_kpa) / 1000 * pipe.diameter_mm
    wall = np.maximum(pipe.wall_mm - age * erosion_mm_year, 1e-9)
    span = pipe.diameter_mm - pipe.wall_mm
    of_pressure = pipe.pressure_mpa * span / (2 * wall)
    return of_pressure, load_n_mm * span / (1.048 * pipe.bedding_factor * wall**2)


def critical_strength_mpa(pipe: Pipe, age: Any, erosion_mm_year: Any = 0.0) -> Any:
    """The root of eq. 6, which is a quadratic in the strength."""
    pressure, load = demands_mpa(pipe, age, erosion_mm_year)
    return (pressure + np.sqrt(pressure**2 + 4 * load**2)) / 2


def fatal_loss(pipe: Pipe, strength_mpa: float, age: Any, erosion_mm_year: Any) -> Any:
    """The yearly loss of strength at which a pipe fails at this age."""
    age = np.maximum(age, 1e-6)
    return np.maximum(strength_mpa - critical_strength_mpa(pipe, age, erosion_mm_year), 1e-3) / age


def fatal_erosion(pipe: Pipe, strength_mpa: float, age: Any, loss_mpa_year: Any) -> Any:
    """The same for the wall, by bisection."""
    age = np.maximum(age, 1e-6)
    low, step = 0 * age, pipe.wall_mm / age
    for _ in range(30):
        step = step / 2
        lasts = critical_strength_mpa(pipe, age, low + step) < strength_mpa - age * loss_mpa_year
        low = low + step * lasts
    return low + step


def survival(
    pipe: Pipe,
    strength_mpa: np.ndarray,
    loss: Rate,
    erosion: Rate | None,
    horizon: int,
    nodes: int = 96,
    families: Families = (WEIBULL, WEIBULL),
) -> np.ndarray:
    """The chance (draw, age) of lasting beyond each age from zero to `horizon`."""
    ages = np.arange(1, horizon + 1)

    def given_erosion(rate: Any) -> np.ndarray:
        fatal = (strength_mpa[:, None] - critical_strength_mpa(pipe, ages, rate)) / ages
        # The earth load eases with age, and a pipe that has failed stays failed.
        fatal = np.minimum.accumulate(fatal, axis=1)
        return families[0].cdf(fatal, loss[0][:, None], loss[1][:, None])

    if erosion is None:
        lasting = given_erosion(0.0)
    else:
        # Nodes crowd into both tails, where the early and the late failures come from.
        u = (1 - np.cos(np.linspace(0, np.pi, 2 * nodes + 1))) / 2
        lasting = np.zeros((len(strength_mpa), horizon))
        for middle, weight in zip(u[1::2], np.diff(u[::2]), strict=True):
            lasting += weight * given_erosion(families[1].quantile(middle, *erosion)[:, None])
    new = strength_mpa > critical_strength_mpa(pipe, 0)
    return np.c_[new, np.minimum(lasting, 1) * new[:, None]]


def simulated_survival(
    pipe: Pipe,
    strength_mpa: np.ndarray,
    loss: Rate,
    erosion: Rate | None,
    horizon: int,
    pipes: int,
    rng: np.random.Generator,
    families: Families = (WEIBULL, WEIBULL),
) -> np.ndarray:
    """The same by the paper's method: draw rates for many pipes, and test eq. 6 year by year."""

    def rates(rate: Rate, family: Family) -> np.ndarray:
        shares = np.maximum(rng.random((len(rate[0]), pipes)), 1e-300)
        return family.quantile(shares, rate[0][:, None], rate[1][:, None])

    strength_loss = rates(loss, families[0])
    wall_loss = 0.0 if erosion is None else rates(erosion, families[1])
    standing = np.ones(strength_loss.shape, bool)
    lasting = np.zeros((len(strength_mpa), horizon + 1))
    for age in range(horizon + 1):
        strength = np.maximum(strength_mpa[:, None] - age * strength_loss, 1e-9)
        pressure, load = demands_mpa(pipe, age, wall_loss)
        standing &= pressure / strength < 1 - (load / strength) ** 2
        lasting[:, age] = standing.mean(1)
        if not standing.any():
            break
    return lasting


def life_quantile(lasting: np.ndarray, probability: float) -> np.ndarray:
    """The first age by which this share has failed; infinite if beyond the horizon."""
    reached = lasting <= 1 - probability
    return np.where(reached.any(-1), reached.argmax(-1), np.inf)


def failing_between(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The chance of failing by a later age for a pipe that has lasted to an earlier one."""
    return 1 - np.divide(later, earlier, out=np.zeros(later.shape), where=earlier > 0)
