import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, logsumexp
from statsmodels.tools.numdiff import approx_fprime

from pipefit.models import pipes

LN_EFFECT = np.linspace(-40, 8, 9601)


def neighbourhoods(seed, count, size, mean, r, s):
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(count), size)
    expected, shape = rng.exponential(mean, len(area)), r * rng.uniform(0.5, 2, len(area))
    effect = rng.gamma(s, 1 / s, count)[area] * rng.gamma(shape, 1 / shape)
    return rng.poisson(expected * effect).astype(float), expected, shape, area


def by_quadrature(breaks, expected, shape, s):
    """One neighbourhood's log-likelihood and mean effect, from SciPy's own distributions."""
    u = np.exp(LN_EFFECT)
    height = stats.nbinom.logpmf(breaks, shape, shape / (shape + u[:, None] * expected + 1e-12))
    height = height.sum(1) + stats.gamma.logpdf(u, s, scale=1 / s) + LN_EFFECT
    left_out = gammaln(shape + breaks) - gammaln(shape) - gammaln(breaks + 1)
    left_out += breaks * np.log(expected / shape)
    value = logsumexp(height) + np.log(LN_EFFECT[1] - LN_EFFECT[0]) - left_out.sum()
    return value, np.exp(logsumexp(height + LN_EFFECT) - logsumexp(height))


@pytest.mark.parametrize(
    ("size", "mean", "r", "s"),
    [(60, 0.1, 0.6, 2), (60, 1, 3, 10), (3, 0.5, 1, 3), (400, 0.1, 1, 1)],
)
def test_a_neighbourhoods_effect_matches_quadrature(size, mean, r, s):
    *history, area = neighbourhoods(0, 6, size, mean, r, s)
    exact = np.array([by_quadrature(*(a[area == i] for a in history), s) for i in range(6)])
    areas = pipes.Areas(area)
    value = pipes.shared_marginal(*history, areas, s).value
    assert value == pytest.approx(exact[:, 0].sum(), abs=0.1)
    assert pipes.shared_effect(*history, areas, s)[0] == pytest.approx(exact[:, 1], rel=0.01)


def test_alike_neighbourhoods_change_nothing():
    *history, area = neighbourhoods(0, 6, 30, 0.5, 1, 2)
    shared = pipes.shared_marginal(*history, pipes.Areas(area), 1e7)
    assert shared.value == pytest.approx(pipes.marginal(*history).value, abs=1e-3)


@given(st.integers(0, 999), st.floats(0.01, 20), st.floats(0.1, 20), st.floats(0.3, 50))
def test_derivatives_match_differences(seed, mean, r, s):
    breaks, expected, shape, area = neighbourhoods(seed, 3, 4, mean, r, s)

    def at(x):
        return pipes.shared_marginal(
            breaks, np.exp(x[:12]), np.exp(x[12:24]), pipes.Areas(area), np.exp(x[24])
        )

    x = np.log(np.r_[expected, shape, s])
    differences = approx_fprime(x, lambda x: at(x).value, 1e-3, centered=True)
    np.testing.assert_allclose(np.hstack(at(x)[1:]), differences, atol=1e-3)


@given(st.integers(0, 999), st.floats(-12, 12), st.floats(0.05, 20), st.floats(0.1, 50))
def test_the_mode_is_found_however_wrong_the_expectation(seed, ln_error, r, s):
    breaks, expected, shape, area = neighbourhoods(seed, 20, 3, 2, r, s)
    expected *= np.exp(ln_error * np.random.default_rng(seed).random(len(area)))
    mode, _ = pipes._peak(breaks, expected, shape, pipes.Areas(area), s)
    m = mode[area] * expected
    slope = s * (1 - mode) + np.bincount(area, shape * (breaks - m) / (shape + m))
    np.testing.assert_allclose(slope, 0, atol=1e-4)
