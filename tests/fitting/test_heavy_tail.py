"""Maximum likelihood integrates over the heavy tail of the vintage trend's prior."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from utilities import Habits, simulate

import pipefit
from pipefit.fitting.inference import heavy_tail


def prior(score):
    if score > 0:
        return np.exp(-(score**2) / 2)
    return np.exp(-((score / 10) ** 2) / 2) / np.sqrt(1 + score**2)


@pytest.mark.parametrize("seed", range(6))
def test_the_posterior_is_that_of_quadrature_wherever_the_prior_was_reweighted(seed):
    rng = np.random.default_rng(seed)
    mode, sd, shares = rng.uniform(-4, 1), rng.uniform(0.3, 5), np.array([0.05, 0.5, 0.95])
    ratios = []
    for estimate in rng.uniform(-10, 2, 2):

        def below(end, estimate=estimate):
            def density(score):
                return prior(score) * np.exp(-(((score - estimate) / sd) ** 2) / 2)

            return integrate.quad(density, -60, end, points=[min(estimate, end)], limit=200)[0]

        variance = 1 / (1 / sd**2 + heavy_tail.precision(mode))
        found = heavy_tail.Posterior(variance * estimate / sd**2, np.sqrt(variance), mode)
        whole = below(10)
        exact = [optimize.brentq(lambda s, p=p * whole: below(s) - p, -50, 9) for p in shares]
        assert found.at(stats.norm.ppf(shares)) == pytest.approx(exact, abs=0.01)
        by_the_normal = -(estimate**2) / 2 / (sd**2 + 1 / heavy_tail.precision(mode))
        ratios.append(np.log(whole) - by_the_normal - found.log_weight)
    assert ratios[0] == pytest.approx(ratios[1], abs=0.01)


@pytest.mark.slow
def test_both_methods_allow_that_better_vintages_explain_what_looks_like_ageing():
    habits = Habits(laid=(1930, 1990), years=(2000, 2024), year_sd=0.1, a1=0, vintage_slope=0.025)
    utility = simulate(habits, np.random.default_rng(0))
    fit = pipefit.fit_breaks(
        utility.log, utility.pipes, years=habits.years, check=False, both_methods=True
    )
    summary = fit.summary().set_index("parameter")
    a1 = summary.loc["a1"]
    width = a1.upper - a1.lower
    # The normal at the mode alone puts the lower end a quarter of the width too high.
    assert [a1.lower_ml, a1.upper_ml] == pytest.approx([a1.lower, a1.upper], abs=0.1 * width)
    assert a1.lower_ml < 0
