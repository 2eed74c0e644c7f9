from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pipefit.models import holidays

GROUND = holidays.Ground(0.003, 100, 10)


@pytest.mark.parametrize(
    ("volts", "number", "recomputed"),
    [(50, 20, 0.4627), (50, 40, 0.7114), (25, 20, 0.3239), (25, 40, 0.5429)],
)
def test_section_5_of_lucca(volts, number, recomputed):
    share = holidays.share_at_risk(volts, 30, GROUND, -8.207, 1.419) / 28.5
    assert holidays.exceedance(share, number, True) == pytest.approx(recomputed, abs=1e-4)


def test_nothing_exceeds_the_limit_below_0_9_volts():
    assert holidays.least_voltage(30, GROUND) == pytest.approx(0.9)
    assert holidays.share_at_risk(0.89, 30, GROUND, -8.207, 1.419) == 0


@given(st.floats(0.001, 1), st.floats(0, 1), st.integers(1, 40))
def test_closed_form_equals_the_double_sum_of_eq_17(p, small, n):
    def binomial(k, of, chance):
        return comb(of, k) * chance**k * (1 - chance) ** (of - k)

    slow = sum(
        binomial(k, n, p) * binomial(m, k, small) for k in range(1, n + 1) for m in range(1, k + 1)
    )
    assert holidays.exceedance(p * small, n, True) == pytest.approx(slow, abs=1e-12)


@given(st.floats(1, 200))
def test_the_limit_area_carries_exactly_the_limit(volts):
    area = holidays.limit_area(volts, 30, GROUND)
    plug = GROUND.holiday_ohm_m * GROUND.coating_m / area  # The resistances of eqs. 1 to 3.
    earth = GROUND.soil_ohm_m / 4 * np.sqrt(np.pi / area)
    assert volts / ((plug + earth) * area) == pytest.approx(30)


@pytest.mark.parametrize("fixed", [True, False])
def test_highest_voltage_inverts_the_probability(fixed):
    area_at = stats.lognorm(1.4, scale=np.exp(-7.9)).ppf
    volts = holidays.highest_voltage(0.05, 1 / 28.5, 20, fixed, 30, GROUND, area_at)
    share = holidays.share_at_risk(volts, 30, GROUND, -7.9, 1.4) / 28.5
    assert holidays.exceedance(share, 20, fixed) == pytest.approx(0.05)
    assert holidays.highest_voltage(0.9, 1 / 28.5, 20, fixed, 30, GROUND, area_at) == np.inf
