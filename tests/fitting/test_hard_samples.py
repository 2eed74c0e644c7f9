"""Few failures among many survivors, separation, truncation and the records' own curve."""

import hard_samples
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from slow_cases import slow_except

import pipefit
from pipefit import InputError, fit_distribution
from pipefit.datasets.sample import Sample
from pipefit.fitting.censored import empirical

INF = np.inf
sampled = pytest.mark.xdist_group("censored")
LAWS = {
    "weibull": lambda location, spread: stats.weibull_min(1 / spread, scale=np.exp(location)),
    "loglogistic": lambda location, spread: stats.fisk(1 / spread, scale=np.exp(location)),
    "lognormal": lambda location, spread: stats.lognorm(spread, scale=np.exp(location)),
}


def few_of_many(failures, pipes):
    """Weibull failures of shape 1.5 before age 20, and the other pipes still in service then."""
    ages = 20 * ((np.arange(failures) + 0.5) / failures) ** (1 / 1.5)
    weight = np.r_[np.ones(failures), pipes - failures]
    return {"lower": np.r_[ages, 20], "upper": np.r_[ages, INF], "weight": weight}


def scipy_height(law, lower, upper, weight):
    return weight @ np.where(upper == INF, law.logsf(lower), law.logpdf(lower))


def best(loss, start):
    return optimize.minimize(loss, start, method="Nelder-Mead", tol=1e-9, options={"maxfev": 900})


@pytest.mark.slow
@pytest.mark.core
@settings(max_examples=40)
@given(
    st.sampled_from(list(LAWS)),
    st.sampled_from([0, 0.3, 0.9, 0.99, 0.999]),
    st.integers(5, 60),
    st.integers(0, 10**6),
)
def test_scipy_finds_no_higher_maximum_at_any_shape_censoring_or_unit(
    family, share, failures, seed
):
    sample = hard_samples.simulate(failures, share, np.random.default_rng(seed))
    fit = fit_distribution(*sample[:2], weight=sample.weight, family=family, draws=400, check=False)
    first, second = fit.estimates("all").values()
    location, spread = (first, second) if family == "lognormal" else (np.log(first), 1 / second)

    def loss(step):
        law = LAWS[family](location + spread * step[0], spread * np.exp(step[1]))
        return -scipy_height(law, *sample[:3])

    with np.errstate(all="ignore"):
        theirs = optimize.minimize(loss, [0.3, -0.2], method="BFGS", jac="3-point")
    assert theirs.x == pytest.approx([0, 0], abs=2e-3)
    assert loss([0, 0]) <= theirs.fun + 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(("method", "replicates"), [("ml", 15), ("bayes", 4)])
def test_default_intervals_hold_the_truth_from_five_failures_up(method, replicates):
    table = hard_samples.coverage(replicates, method)
    fewest, most = stats.binom.interval(0.999, len(table), 0.9)
    assert table[["scale", "shape", "tenth"]].sum().between(fewest, most).all()
    assert table["estimator in doubt"].mean() < 0.1


def test_thirty_failures_among_16000_have_scipys_estimate_and_rivals():
    fit = fit_distribution(**few_of_many(30, 16_000))
    assert fit.estimates("all") == pytest.approx({"scale": 1250.25, "shape": 1.51817}, rel=1e-5)
    assert fit.cdf([10, 50]).extrapolated.tolist() == [False, True]
    rivals = fit_distribution(**few_of_many(80, 16_000)).data["comparison"].set_index("model")
    assert rivals.aic["lognormal"] == pytest.approx(1479.172, abs=1e-3)


@pytest.mark.slow
@sampled
@pytest.mark.core
def test_bayes_agrees_with_a_grid_posterior_on_thirty_failures_among_16000():
    sample = few_of_many(30, 16_000)
    shape, ln_scale = np.meshgrid(np.geomspace(0.3, 7, 200), np.linspace(3, 16, 400))
    law = stats.weibull_min(shape[..., None], scale=np.exp(ln_scale)[..., None])
    terms = np.where(
        sample["upper"] == INF, law.logsf(sample["lower"]), law.logpdf(sample["lower"])
    )
    mass = np.exp(terms @ sample["weight"] - (terms @ sample["weight"]).max()).ravel()
    grid = np.quantile(law.cdf(50).ravel(), [0.05, 0.5, 0.95], weights=mass, method="inverted_cdf")
    fit = fit_distribution(**sample, method="bayes")
    assert fit.cdf(50).loc[0, ["lower", "estimate", "upper"]].tolist() == pytest.approx(
        grid, rel=0.07
    )
    assert set(fit.checks.verdict) == {"pass"}


def test_draws_agree_with_the_profile_likelihood_on_ten_failures():
    sample = few_of_many(10, 1000)
    fit = fit_distribution(**sample, check=False)

    def profile(share):
        def loss(p):
            scale = 20 / (-np.log1p(-share)) ** np.exp(-p[0])
            return -scipy_height(stats.weibull_min(np.exp(p[0]), scale=scale), *sample.values())

        return best(loss, [0.4]).fun

    edge = profile(0.01) + stats.chi2.ppf(0.9, 1) / 2
    limits = [optimize.brentq(lambda s: profile(s) - edge, 0.01, end) for end in (0.001, 0.05)]
    assert fit.cdf(20).loc[0, ["lower", "upper"]].tolist() == pytest.approx(limits, rel=0.05)
    draws = fit.values("all")
    mean = np.mean(stats.weibull_min.cdf(20, draws["shape"], scale=draws["scale"]))
    assert mean == pytest.approx(0.01, rel=0.02)


def test_a_wrong_family_is_caught_among_many_survivors(rng):
    def verdicts(life):
        age = rng.uniform(10, 40, len(life))
        fit = fit_distribution(np.minimum(life, age), np.where(life < age, life, INF), draws=400)
        return set(fit.checks.query("check != 'comparison'").verdict)

    life = 150 * rng.weibull(3, 20_000)
    assert "fail" not in verdicts(life)
    life[:100] = rng.uniform(0, 1, 100)  # Faults of laying.
    assert "fail" in verdicts(life)


@pytest.mark.parametrize("method", ["ml", pytest.param("bayes", marks=pytest.mark.slow)])
@pytest.mark.parametrize("coded", [1, 0])
def test_a_covariate_that_separates_the_failures_is_named(method, coded):
    ages, spared = 15 * np.random.default_rng(0).weibull(2, 80), np.arange(80) < 15
    x = pd.DataFrame({"pvc": np.where(spared, coded, 1 - coded)})
    fit = fit_distribution(ages, np.where(spared, INF, ages), covariates=x, method=method)
    assert "pvc: it has no finite estimate" in fit.checks.set_index("check").message["determined"]
    sign = 1 if coded else -1
    assert (sign * fit.values("all")["pvc"] > 0).mean() > 0.99
    median = fit.quantile(0.5, {"pvc": 1 - coded}).estimate[0]
    assert median == pytest.approx(np.median(ages[~spared]), rel=0.1)
    if method == "ml":
        ends = sign * fit.parameters.set_index("parameter").loc["pvc", ["lower", "upper"]]
        assert sorted(ends) == pytest.approx([1.231, INF], abs=0.002)  # SciPy's profile.


def test_a_factor_that_separates_the_broken_links_is_named(quick, rng):
    history = pd.DataFrame({"depth": rng.normal(1, 0.3, 120), "road": rng.choice(["a", "b"], 120)})
    history["broke"] = (rng.random(120) < 0.5) & (history.road == "a")
    results = quick(durability={"history_file": history, "factors": ["depth", "road"]})
    assert "road=b: it has no finite" in results["checks"].set_index("check").message["determined"]
    assert results["parameters"].set_index("parameter").lower["road=b"] == -INF


def test_nelsons_motors_as_in_r(studies):
    """R's survival package, tests/r_sas.Rout.save."""
    motors = pd.read_csv(studies.parent / "cases/fits/no-prediction-moved-intercept/imotor.csv")
    x = pd.DataFrame({"x": 1000 / (273.2 + motors.temp)})
    upper = motors.time.where(motors.status == 1, INF)
    fit = fit_distribution(motors.time, upper, covariates=x, family="lognormal", check=False)
    assert fit.estimates("all")["mu"] == pytest.approx(-10.471, abs=1e-3)
    assert fit.quantile(0.5, {"x": 1000 / 403.2}).estimate[0] == pytest.approx(26095.68, abs=0.05)


def test_predictions_for_new_covariates_match_least_squares_after_saving(rng, tmp_path):
    x, new = pd.DataFrame({"a": rng.normal(50, 1, 30)}), pd.DataFrame({"a": [48.0, 55], "id": "x"})
    y = 2 + 0.3 * x.a + rng.normal(0, 0.5, 30)
    fit_distribution(y, family="normal", covariates=x, check=False).save(tmp_path / "fit.nc")
    ours = pipefit.load(tmp_path / "fit.nc")["normal"].quantile(0.5, new)
    theirs = sm.OLS(y, sm.add_constant(x)).fit().get_prediction(np.c_[[1, 1], new.a])
    np.testing.assert_allclose(ours.estimate, theirs.predicted_mean, rtol=1e-6)
    errors = (ours[["lower", "upper"]].to_numpy() - theirs.conf_int(alpha=0.1)) / theirs.se[:, None]
    assert np.abs(errors).max() < 0.05


def test_an_exponential_has_total_time_over_failures_and_a_gamma_interval():
    ages = np.array([310, 520, 700, 880, 950, 1100, 900.0])
    fit = fit_distribution(ages, family="exponential")
    exact = ages.sum() / stats.gamma.ppf([0.95, 0.05], 7)
    row = fit.parameters.loc[0, ["estimate", "lower", "upper"]]
    assert row.tolist() == pytest.approx([ages.mean(), *exact], rel=0.02)


@pytest.mark.parametrize("family", slow_except(LAWS, "weibull"))
def test_right_truncation_matches_scipy(family, rng):
    values, ends = LAWS[family](2, 0.5).rvs(900, rng), rng.uniform(6, 16, 900)
    values, ends = values[(values < ends) & (values > 2)], ends[(values < ends) & (values > 2)]

    def loss(p):
        law = LAWS[family](*p)
        return -(law.logpdf(values) - np.log(law.cdf(ends) - law.cdf(2))).sum()

    fit = fit_distribution(values, family=family, entry=2, truncated_above=ends, draws=400)
    theirs = LAWS[family](*best(loss, [2, 0.5]).x)
    np.testing.assert_allclose(fit.cdf([4, 9]).estimate, theirs.cdf([4, 9]), rtol=1e-4)
    assert "fail" not in set(fit.checks.verdict)
    with pytest.raises(InputError, match="above their truncation point"):
        fit_distribution(values, truncated_above=5)


def test_kaplan_meier_and_turnbull_match_scipy_on_right_censoring(rng):
    life, age = rng.weibull(2, 60).round(1) + 0.1, rng.uniform(0.3, 2, 60).round(1)
    lower, upper = np.minimum(life, age), np.where(life <= age, life, INF)
    theirs = stats.ecdf(stats.CensoredData.right_censored(lower, upper == INF)).cdf
    for name, end in {"Kaplan-Meier": INF, "Turnbull": 1e9}.items():
        curve = empirical.curve(Sample.of(lower, upper, exit=end)).query("value < 1e9")
        assert curve.attrs["name"] == name
        np.testing.assert_allclose(curve.probability, theirs.evaluate(curve.value), atol=1e-6)


def test_turnbull_on_inspections_is_the_isotonic_regression(rng):
    """Where each pipe is only found failed or not at one age, that is the closed form."""
    age = np.sort(rng.uniform(0, 2, 80))
    failed = rng.weibull(2, 80) < age
    curve = empirical.curve(Sample.of(np.where(failed, -INF, age), np.where(failed, age, INF)))
    theirs = optimize.isotonic_regression(failed * 1.0).x[np.searchsorted(age, curve.value)]
    np.testing.assert_allclose(curve.probability, theirs, atol=2e-3)


def test_the_records_curve_undoes_truncation_on_either_side(rng):
    life, limit = rng.weibull(2, 4000), rng.uniform(0, 1, 4000)
    for seen, side in ((life > limit, {"entry": limit}), (life < 3 * limit, {"exit": 3 * limit})):
        curve = empirical.curve(Sample.of(life[seen], **{k: v[seen] for k, v in side.items()}))
        truth = stats.weibull_min.cdf(curve.value, 2)
        assert np.abs(curve.probability - truth).max() < 0.05
        assert stats.kstest(life[seen], stats.weibull_min(2).cdf).statistic > 0.05
