import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from slow_cases import slow_except

from pipefit import InputError, fit_distribution, fit_weibull
from pipefit.datasets.sample import Sample
from pipefit.fitting.censored.design import Task
from pipefit.fitting.censored.estimate import pymc_model
from pipefit.fitting.inference import toolchain
from pipefit.fitting.inference.maximum import NoEstimateError
from pipefit.fitting.results import comparison
from pipefit.models.distributions import FAMILIES

INF = np.inf
sampled = pytest.mark.xdist_group("censored")
# From W. Nelson, Applied Life Data Analysis (1982), as quoted in SciPy's tests. + marks survivors.
FANS = """450 460+ 1150 1150 1560+ 1600 1660+ 1850+ 1850+ 1850+ 1850+ 1850+ 2030+ 2030+ 2030+ 2070
2070 2080 2200+ 3000+ 3000+ 3000+ 3000+ 3100 3200+ 3450 3750+ 3750+ 4150+ 4150+ 4150+ 4150+ 4300+
4300+ 4300+ 4300+ 4600 4850+ 4850+ 4850+ 4850+ 5000+ 5000+ 5000+ 6100+ 6100 6100+ 6100+ 6300+ 6450+
6450+ 6700+ 7450+ 7800+ 7800+ 8100+ 8100+ 8200+ 8500+ 8500+ 8500+ 8750+ 8750 8750+ 9400+ 9900+
10100+ 10100+ 10100+ 11500+"""
CONTROLS = (
    """22.5 37.5 46.0 48.5 51.5 53.0 54.5 57.5 66.5 68.0 69.5 76.5 77.0 78.5 80.0 81.5 82.0
83.0 84.0 91.5 93.5 102.5 107.0 108.5 112.5 113.5 116.0 117.0 118.5 119.0 120.0 122.5 123.0 127.5
131.0 132.5 134.0"""
    + " 135+" * 59
)


def limits(text):
    lower = np.array([float(word.rstrip("+")) for word in text.split()])
    return lower, np.where([word.endswith("+") for word in text.split()], INF, lower)


def estimates(*arguments, **keys):
    return list(fit_distribution(*arguments, check=False, **keys).estimates("all").values())


@pytest.mark.core
def test_nelsons_fans_controls_and_cracks():
    np.testing.assert_allclose(estimates(*limits(FANS)), [26296.85, 1.05845], rtol=1e-5)
    np.testing.assert_allclose(
        estimates(*limits(CONTROLS), family="lognormal"), [5.11692, 0.70549], rtol=1e-5
    )
    months = [6.12, 19.92, 29.64, 35.40, 39.72, 45.24, 52.32, 63.48]
    cracks = fit_distribution(
        [0, *months], [*months, INF], weight=[5, 16, 12, 18, 18, 2, 6, 17, 73]
    )
    np.testing.assert_allclose(
        list(cracks.estimates("all").values()), [71.6904, 1.48537], rtol=1e-5
    )
    assert (4 - cracks.data["comparison"].aic[0]) / 2 == pytest.approx(-309.668, abs=1e-3)


def test_the_quick_weibull_has_the_numerical_hessians_errors():
    lower, upper = limits(FANS)
    quick = fit_weibull(lower, upper == INF)

    def height(p):
        law = stats.weibull_min(p[1], scale=p[0] * 1e4)
        return np.where(upper == INF, law.logsf(lower), law.logpdf(lower)).sum()

    top = np.array([quick.scale / 1e4, quick.shape])
    errors = np.sqrt(np.diag(np.linalg.inv(-sm.tools.numdiff.approx_hess(top, height))))
    np.testing.assert_allclose(
        quick, [26296.85, 1.05845, errors[0] * 1e4, errors[1], height(top)], rtol=1e-4
    )


LAWS = {
    "weibull": (lambda a, b: stats.weibull_min(b, scale=a), (8, 2)),
    "lognormal": (lambda a, b: stats.lognorm(b, scale=np.exp(a)), (2, 0.5)),
    "gumbel": (stats.gumbel_r, (7, 2)),
    "normal": (stats.norm, (8, 2)),
}


def tight(f, x0, args=(), disp=0):
    return optimize.fmin(f, x0, args, xtol=1e-9, ftol=1e-12, disp=0, maxfun=5000)


def censored(values):
    lower = np.where(values < 5, -INF, np.minimum(values, 11))
    upper = np.where(values > 11, INF, np.maximum(values, 5))
    middle = (values > 7) & (values < 9)
    return np.where(middle, 7, lower), np.where(middle, 9, upper)


@pytest.mark.parametrize("family", LAWS)
def test_mixed_censoring_matches_scipy(family, rng):
    make, truth = LAWS[family]
    lower, upper = censored(make(*truth).rvs(150, rng))
    data, law = stats.CensoredData.interval_censored(lower, upper), make(*truth).dist
    if family in ("gumbel", "normal"):
        theirs = law.fit(data, optimizer=tight)
    else:
        shape, _, scale = law.fit(data, floc=0, optimizer=tight)
        theirs = (scale, shape) if family == "weibull" else (np.log(scale), shape)
    np.testing.assert_allclose(estimates(lower, upper, family=family), theirs, rtol=1e-5)


@pytest.mark.parametrize("family", LAWS)
def test_the_pymc_model_has_scipys_density_under_mixed_censoring(family, rng):
    make, (first, second) = LAWS[family]
    law = make(first, second)
    lower, upper = censored(law.rvs(150, rng))
    model = pymc_model(Task(family, Sample.of(lower, upper), FAMILIES[family]))
    location, spread = (np.log(first), 1 / second) if family == "weibull" else (first, second)
    with toolchain.numba_only():
        density = model.compile_logp(model.observed_RVs, mode="FAST_COMPILE")
        ours = density({"location_raw": [location], "ln_spread_raw": [np.log(spread)]})
    theirs, exact = law.cdf(upper) - law.cdf(lower), lower == upper
    theirs[exact] = law.pdf(lower[exact])
    assert ours == pytest.approx(np.log(theirs).sum())


@pytest.mark.parametrize("family", LAWS)
def test_left_censoring_with_left_truncation(family, rng):
    make, truth = LAWS[family]
    values = make(*truth).rvs(300, rng)
    values = values[values > 4]

    def loss(p):
        law = make(*p)
        small = np.log(law.cdf(6) - law.cdf(4)) * np.sum(values < 6)
        return len(values) * law.logsf(4) - small - law.logpdf(values[values >= 6]).sum()

    ours = estimates(
        np.where(values < 6, -INF, values), np.maximum(values, 6), family=family, entry=4
    )
    np.testing.assert_allclose(ours, tight(loss, truth), rtol=1e-5)


@given(st.floats(-9, 9))
def test_the_same_fit_in_any_unit(power):
    unit = 10.0**power
    scale, shape = estimates(
        np.array([1, 10, 100]) * unit, np.array([10, 100, 1000]) * unit, draws=400
    )
    assert (scale / unit, shape) == pytest.approx((73.393, 0.65306), rel=2e-5)


def test_weights_are_repeats(rng):
    values, weight = rng.weibull(2, 20), rng.integers(1, 5, 20)
    np.testing.assert_allclose(
        estimates(values, weight=weight), estimates(np.repeat(values, weight)), rtol=1e-6
    )


def test_a_covariate_near_20000_matches_least_squares(rng):
    x = rng.normal(20_000, 10, 80)
    y = 3 + 0.05 * (x - 20_000) + rng.normal(0, 0.4, 80)
    theirs = sm.OLS(y, sm.add_constant(x)).fit()
    fit = fit_distribution(y, family="normal", covariates=pd.DataFrame({"x": x}))
    row = fit.parameters.set_index("parameter").loc["x"]
    np.testing.assert_allclose(
        [row.estimate, row.lower, row.upper],
        [theirs.params[1], *theirs.conf_int(0.1)[1]],
        rtol=2e-3,
    )
    aic = fit.data["comparison"].set_index("model").aic
    assert aic["without x"] - aic["as fitted"] == pytest.approx(
        sm.OLS(y, np.ones(80)).fit().aic - theirs.aic
    )


HOPELESS = {
    "censored on the same side": ([1, 2, 3], [INF] * 3),
    "one single value would agree": ([1, 2, 3], [INF, INF, 3]),
    "all values are equal": ([2, 2, 2, 2], None),
}


@pytest.mark.parametrize("why", HOPELESS)
def test_maximum_likelihood_says_that_no_estimate_exists(why):
    with pytest.raises(InputError, match=f"No maximum-likelihood estimate exists.*{why}"):
        fit_distribution(*HOPELESS[why])


@sampled
@pytest.mark.parametrize("why", slow_except(HOPELESS, "all values are equal"))
def test_bayes_says_that_the_prior_dominates(why):
    check = fit_distribution(*HOPELESS[why], method="bayes", draws=400).checks.iloc[0]
    assert (check.check, check.verdict) == ("prior_dominates", "fail")


@sampled
@pytest.mark.parametrize("family", slow_except(LAWS, "weibull"))
def test_bayes_agrees_with_maximum_likelihood_on_plenty_of_data(family, rng, near):
    make, truth = LAWS[family]
    limits = censored(make(*truth).rvs(400, rng))
    bayes, ml = (
        fit_distribution(*limits, family=family, method=m, check=False) for m in ("bayes", "ml")
    )
    width = (ml.parameters.upper - ml.parameters.lower).to_numpy()[:, None]
    ends = [fit.parameters[["lower", "estimate", "upper"]].to_numpy() for fit in (bayes, ml)]
    assert (np.abs(ends[0] - ends[1]) < 0.1 * width).all()
    assert set(bayes.checks.verdict) == {"pass"}


@pytest.mark.slow
@sampled
def test_a_high_pareto_k_is_refitted(rng):
    fit = fit_distribution([*rng.weibull(8, 20), 25], method="bayes")
    assert "refitted for high Pareto k" in fit.data["comparison"].note[0]


def test_zero_and_negative_values_are_named_by_row():
    with pytest.raises(InputError, match=r"Rows 2, 4 \(from 1\) are zero or negative"):
        fit_distribution([1, 0, 2, -3])


def test_small_groups_borrow_and_hopeless_ones_are_named(rng):
    values, group = [*rng.weibull(3, 90), 1.2], [*np.repeat(["a", "b", "c"], 30), "one"]
    pooled, apart = (
        fit_distribution(values, group=group, pool=p, check=False) for p in (True, False)
    )
    assert 1.5 < pooled.estimates("one")["shape"] < 6
    assert pooled.estimates("a") == pytest.approx(apart.estimates("a"), rel=1e-5)
    assert apart.groups == ["a", "b", "c"]
    assert apart.checks.query("verdict == 'fail'").group.tolist() == ["one"]


def test_one_failed_rival_is_reported_and_the_rest_go_on(rng, monkeypatch):
    real = comparison.aic

    def aic(problem):
        if problem.regression.of_rows.family.name == "gumbel":
            raise NoEstimateError("made to fail")
        return real(problem)

    monkeypatch.setattr(comparison, "aic", aic)
    table = (
        fit_distribution(rng.normal(10, 1, 40), family="normal")
        .data["comparison"]
        .set_index("model")
    )
    assert table.note["gumbel"] == "not fitted: made to fail"
    assert np.isfinite(table.aic["lognormal"])
