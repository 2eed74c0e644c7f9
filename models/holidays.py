"""AC corrosion at coating holidays (Lucca, Di Biase and Moro, eqs. 1 to 19).

    J = V / (ρ_h·d + ρ_s·√(πA)/4)

A holiday of area A in a coating of thickness d carries current density J at voltage V. ρ_h and
ρ_s are the resistivities in the holiday and in the soil. Small holidays carry most, so those below
a limit area exceed J*. ln A is normal with mean mu and deviation sigma. All units are SI.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from pipefit.models.distributions import LOGNORMAL, Family


class Ground(NamedTuple):
    coating_m: Any
    soil_ohm_m: Any
    holiday_ohm_m: Any


def least_voltage(limit: Any, ground: Ground) -> Any:
    """Eq. 6: below this no holiday exceeds the limit."""
    return limit * ground.holiday_ohm_m * ground.coating_m


def limit_area(volts: Any, limit: Any, ground: Ground) -> Any:
    """Eq. 7."""
    excess = np.maximum(volts - least_voltage(limit, ground), 0) / limit
    return 16 / np.pi * (excess / ground.soil_ohm_m) ** 2


def share_at_risk(
    volts: Any, limit: Any, ground: Ground, mu: Any, sigma: Any, family: Family = LOGNORMAL
) -> Any:
    """p_A, eq. 14."""
    return family.cdf(limit_area(volts, limit, ground), mu, sigma)


def detection_curve(half: Any, ninety: Any) -> tuple[Any, Any]:
    """The middle and width of a logistic in ln A, from the areas found 50% and 90% of the time."""
    return np.log(half), np.log(ninety / half) / np.log(9)


def chance_of_finding(area_m2: Any, half: Any, ninety: Any) -> Any:
    middle, width = detection_curve(half, ninety)
    return expit((np.log(area_m2) - middle) / width)


def exceedance(risky_share: Any, holidays: Any, fixed: bool) -> Any:
    """The chance of at least one holiday over the limit. Eqs. 17 to 19.

    `risky_share` is p·p_A: the chance that any one of the line's `holidays` is both in the
    section and small enough. Their number is `fixed`, as in the paper, or else Poisson.
    """
    if not fixed:
        return -np.expm1(-holidays * risky_share)
    return -np.expm1(holidays * np.log1p(-np.minimum(risky_share, 1 - 1e-16)))


def highest_voltage(
    target: float,
    length_share: Any,
    holidays: Any,
    fixed: bool,
    limit: Any,
    ground: Ground,
    area_at: Callable[[Any], Any],
) -> Any:
    """The voltage at which `exceedance` reaches the target; infinite if none can.

    `area_at` gives the area under which a share of the holidays lie, or infinity if none does.
    """
    each = np.log1p(-target) / np.maximum(holidays, 1e-300)
    share = (-np.expm1(each) if fixed else -each) / length_share
    area = np.where(share < 1, area_at(np.minimum(share, 1 - 1e-16)), np.inf)
    return least_voltage(limit, ground) + limit * ground.soil_ohm_m * np.sqrt(np.pi * area) / 4
