import numpy as np
import pytest
from scipy import integrate

from pipefit.datasets import published
from pipefit.models import durability, screening


def test_table_6():
    t = published.table("durability-table-6")
    d1, d2 = durability.ratios(
        t.wheel_microstrain, t.stress_concentration, t.impact_factor, t.fatigue_strength_mpa, 400
    )
    np.testing.assert_allclose([d1, d2], [t.d1, t.d2], atol=0.02)
    depth = durability.PIT_MM * t.unlined_years**durability.PIT_EXPONENT
    np.testing.assert_allclose(depth / t.wall_mm, t.pit_ratio, atol=0.01)


@pytest.mark.parametrize("length", [4.0, 12.0])
def test_beam_matches_hetenyis_finite_beam_under_a_central_load(length):
    ei, k, nodes = 4e5, 4e6, 401
    step = length / (nodes - 1)
    load = np.zeros((1, nodes, 1))
    load[0, nodes // 2] = 1000 / step
    stiffness, steps = np.full((1, nodes - 2), ei), np.array([step])
    bent = durability.beam_deflections(stiffness, np.full((1, nodes), k), load, steps)
    moments = durability.beam_moments(stiffness, bent, steps)
    beta = (k / 4 / ei) ** 0.25
    b = beta * length
    exact = 1000 / (4 * beta) * (np.cosh(b) - np.cos(b)) / (np.sinh(b) + np.sin(b))
    assert moments.max() == pytest.approx(exact, rel=1e-3)


def strain(length=4.0, soft=0.0, hard=0.0, rigid=1.0):
    return durability.wheel_microstrain(
        *np.array([[100, 7.5, 0.8, 33.3, 196, length, soft, hard, rigid]]).T
    )[0]


def test_wheel_strain_matches_the_infinite_beam_on_a_uniform_foundation():
    ei = 108e9 * np.pi / 64 * (0.115**4 - 0.1**4)
    beta = (33.3e6 * 0.115 / 4 / ei) ** 0.25

    def moment(x):
        load = 0.115 * 3 * 78_400 * 0.8**3 / (2 * np.pi * (0.8**2 + x**2) ** 2.5)
        return 2 * load / (4 * beta) * np.exp(-beta * x) * (np.cos(beta * x) - np.sin(beta * x))

    assert strain(2.0) == pytest.approx(
        1e6 * integrate.quad(moment, 0, 20)[0] * 0.0575 / ei, rel=0.01
    )


def test_soft_and_hard_bedding_raise_the_strain():
    assert strain() < strain(soft=1.0) < strain(soft=3.0)
    assert strain(hard=0.2) >= strain()
    assert strain(soft=3.0) < strain(soft=3.0, rigid=0.0)


def test_a_hinge_matches_two_semi_infinite_beams():
    """Hetenyi: a load P at a free end deflects it by 2Pβ/k, and each half takes P/2."""
    ei, k, nodes, step = 4e5, 4e6, 801, np.array([0.02])
    stiffness, load = np.full((1, nodes - 2), ei), np.zeros((1, nodes, 1))
    stiffness[0, nodes // 2 - 1], load[0, nodes // 2] = 0, 1000 / step
    bent = durability.beam_deflections(stiffness, np.full((1, nodes), k), load, step)
    assert bent.max() == pytest.approx(1000 * (k / 4 / ei) ** 0.25 / k, rel=0.01)


def test_the_n_value_gives_table_6s_reaction():
    t = published.table("durability-table-6")
    np.testing.assert_allclose(durability.reaction_n_cm3(t.n_value), t.reaction_n_cm3, rtol=0.02)


def test_rank_never_drops_below_one_and_stands_without_corrosion():
    q = np.array([[0.1, 1, 1, 1], [0, 0, 0, 0]])
    np.testing.assert_allclose(screening.rank_value(q, np.array([1, 4])), [1, 4])
