import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.models import breaks, costs, counts, pipes, weather


@given(st.lists(st.integers(0, 9), min_size=1, max_size=30), st.integers(1, 8), st.integers(0, 7))
def test_active_anodes_match_counting_each_repair(placed, lag, extra):
    life = lag + extra
    slow = [
        sum(n for i, n in enumerate(placed) if i + lag <= t <= i + life) for t in range(len(placed))
    ]
    assert breaks.active_anodes(np.array(placed), life, lag).tolist() == slow


@pytest.mark.parametrize("lag", [1, 3])
def test_hotspot_feedback_matches_eqs_2_to_5_written_as_a_loop(lag):
    base, slow = 20 * np.exp(0.04 * np.arange(60)), []
    for t in range(60):
        d = sum(slow[max(t - 15, 0) : max(t - lag + 1, 0)]) / 50
        slow.append(base[t] * np.exp(-0.054 * d * (0.7 + 1.3 * np.exp(-0.05 * d))))
    a2, k, none = np.array([-0.054]), np.array([0.05]), np.zeros((1, 15))
    fast = breaks.with_hotspots(base[None], np.full(60, 50), a2, k, none, lag, lambda _, mean: mean)
    np.testing.assert_allclose(fast[0], slow)


def test_a_harmful_anode_effect_never_runs_away():
    base, harmful = np.ones((1, 200)), np.array([0.5])
    path = breaks.with_hotspots(
        base, np.ones(200), harmful, harmful, np.zeros((1, 15)), 1, lambda _, m: m
    )
    np.testing.assert_allclose(path, 1)


def test_retrofit_shift_follows_the_three_phases_of_eq_7():
    shift = breaks.retrofit_shift(np.array([-5, 0, 3, 7, 17]), -0.2, 0.02, 7)
    np.testing.assert_allclose(shift, [0, 0, -0.6, -1.4, -1.2])


def test_count_likelihoods_match_scipy():
    y = np.arange(30)
    ours = counts.negative_binomial_log_kernel(y, 7.5, 0.4, NUMPY) - special.gammaln(y + 1)
    np.testing.assert_allclose(ours, stats.nbinom(6.25, 6.25 / 13.75).logpmf(y))


@pytest.mark.parametrize("cv", [0.05, 0.25, 0.8])
def test_gamma_effect_matches_scipy_quantiles(cv):
    z = np.linspace(-2.5, 2.5, 21)
    exact = stats.gamma(cv**-2, scale=cv**2).ppf(stats.norm.cdf(z))
    np.testing.assert_allclose(counts.gamma_effect(z, np.array(cv)), exact, rtol=0.005)


def test_crps_matches_the_closed_form_for_a_normal():
    draws, z = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)[:, None], 0.7
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    assert counts.crps(draws, np.array([z]))[0] == pytest.approx(exact, abs=1e-4)


@given(st.floats(0.02, 0.3), st.floats(0.02, 0.08), st.floats(0.01, 0.08))
def test_replacement_is_due_when_repairs_equal_the_interest(n0, a1, rate):
    discount = costs.discount_factors(np.array([rate]), 500)
    running = 5000 * n0 * np.exp(a1 * np.arange(501))[None]
    best = costs.optimum(costs.by_year(running, discount), np.array([3e5]), discount)
    assert best.years[0] == pytest.approx(np.log(rate * 3e5 / (5000 * n0)) / a1, abs=1)


def test_a_flat_rate_has_no_replacement_year_even_where_discounting_underflows():
    discount = costs.discount_factors(np.array([0.2]), 600)
    best = costs.optimum(
        costs.by_year(np.full((1, 601), 1500.0), discount), np.array([3e5]), discount
    )
    assert best.years[0] == np.inf


@pytest.mark.parametrize(("a1", "paper"), [(0.015, 32_400), (0.02, 42_200), (0.025, 53_400)])
def test_later_cycles_match_kleiner_and_rajani(a1, paper):
    prices = np.array([[5000.0], [3e5], [0.03]])
    assert costs.later_cycles(0.1, a1, *prices)[0] == pytest.approx(paper, rel=0.03)


def test_pipe_effect_matches_numerical_integration():
    shape, n, past, ahead = 0.8, 3, 0.6, 0.4

    def mean(f):
        return integrate.quad(
            lambda z: f(z) * z**n * np.exp(-z * past) * stats.gamma.pdf(z, shape, scale=1 / shape),
            0,
            np.inf,
        )[0]

    marginal = pipes.clustering(n, shape, NUMPY) - pipes.exposure(n, past, shape, NUMPY)
    assert marginal == pytest.approx(np.log(mean(lambda z: 1)))
    chance = pipes.chance_of_a_break(*pipes.frailty_posterior(shape, n, past), ahead)
    assert chance == pytest.approx(1 - mean(lambda z: np.exp(-z * ahead)) / mean(lambda z: 1))


def test_capture_curve_shares_ties():
    curve = pipes.capture_curve(
        np.array([2, 1, 1]), np.array([2, 4, 4]), np.array([5, 5, 0]), [0.2, 0.6]
    )
    np.testing.assert_allclose(curve, [0.5, 0.75])


def test_daylight_matches_fao_56_example_9():
    assert weather.daylight_hours(-20, np.array(246)) == pytest.approx(11.7, abs=0.05)


def test_thornthwaite_curves_meet_near_135_mm_at_26_5_degrees():
    for cold in (5.0, 15.0, 26.5):
        year = np.r_[26.5, np.full(11, cold)]
        assert weather.thornthwaite_mm(year, np.full(12, 12), np.full(12, 30))[0] == pytest.approx(
            135, rel=0.04
        )
