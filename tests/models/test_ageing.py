import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipefit.models import hawkes
from pipefit.models.ageing import Curve

AGES = np.arange(200.0)
rates = st.floats(-0.1, 0.1) | st.just(0.0)


def curve(a1, bend, typical_age=45.0, youngest_age=0.0):
    return Curve(np.array(a1), np.array(bend), np.array(typical_age), np.array(youngest_age))


def test_the_curve_holds_both_fixed_laws():
    np.testing.assert_allclose(curve(0.03, 0).at(AGES), 0.03 * AGES)
    power = 1.5 * np.log((AGES + 5) / 50) + 0.03 * 45
    np.testing.assert_allclose(curve(0.03, 0.03).at(AGES), power)


@given(rates, rates, st.floats(0, 100))
def test_the_papers_curve_touches_it_at_the_typical_age(a1, bend, typical):
    bent = curve(a1, bend, typical)
    assert bent.at(np.array(typical)) == pytest.approx(a1 * typical, abs=1e-9)
    assert bent.yearly_growth(typical) == pytest.approx(a1, abs=1e-9)


@given(rates, rates, st.integers(0, 40))
def test_its_rise_is_the_sum_of_its_upward_steps(a1, bend, youngest):
    fine, bent = np.linspace(0, 200, 20_001), curve(a1, bend, youngest_age=youngest)
    steps = np.maximum(np.diff(bent.at(fine)), 0)
    np.testing.assert_allclose(np.diff(bent.rise(fine)).cumsum(), steps.cumsum(), atol=1e-5)


def test_the_scatter_is_that_of_breaks_which_set_off_others(rng):
    total = latest = rng.poisson(7.0, 200_000)
    while latest.any():
        latest = rng.poisson(0.3 * latest)
        total = total + latest
    assert total.mean() == pytest.approx(10, rel=0.01)
    assert total.var() / total.mean() == pytest.approx(hawkes.dispersion(0.3), rel=0.02)
