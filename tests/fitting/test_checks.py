"""Each check fails on data made to fail it, and sound fits seldom fail any."""

import calibration
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import pipefit
from pipefit import study_file
from pipefit.datasets.simulated.breaks import Material, Utility, simulate
from pipefit.fitting.executor import Executor
from pipefit.fitting.results import checks
from pipefit.study import inputs
from pipefit.toolkit.breaks import backtest

T = np.arange(60)


def verdicts(quick, series, compare=False, **keys):
    table = pd.DataFrame(
        {"year": 1960 + np.arange(len(series)), "breaks": series, "length_km": 100}
    )
    return (
        quick(breaks={"file": table, "drift": False, **keys}, compare=compare)["checks"]
        .set_index("check")
        .verdict
    )


def runs(rng):
    level = np.zeros(60)
    for t in T[1:]:
        level[t] = 0.85 * level[t - 1] + rng.normal(0, 0.15)
    return rng.poisson(200 * np.exp(level))


FAULTS = {
    "trend": lambda rng: rng.poisson(30 * np.exp(np.where(T < 25, 0.04 * T, 1 - 0.03 * (T - 25)))),
    "regime": lambda rng: rng.poisson(np.where(T < 40, 60, 25)),
    "autocorrelation": runs,
    "outlier": lambda rng: rng.poisson(np.where(T == 30, 260, 50)),
    "zeros": lambda rng: rng.poisson(60, 60) * (T % 9 > 0),
    "dispersion": lambda rng: rng.poisson(rng.gamma(10, 6, 60)),
}


@pytest.mark.parametrize("check", FAULTS)
def test_a_faulty_series_fails_its_check(quick, rng, check):
    counts = "poisson" if check == "dispersion" else "negative_binomial"
    assert verdicts(quick, FAULTS[check](rng), counts=counts)[check] == "fail"


def test_a_sudden_change_is_not_passed_off_as_drift(quick, rng):
    assert "fail" in set(verdicts(quick, rng.poisson(np.where(T < 40, 300, 100)), drift=True))


def test_the_comparison_finds_a_better_count_family(quick, rng):
    assert (
        verdicts(quick, FAULTS["dispersion"](rng), True, counts="poisson")["comparison"] == "warn"
    )


def test_the_backtest_catches_an_overconfident_forecast(quick, rng):
    assert (
        verdicts(quick, FAULTS["trend"](rng) * 9, backtest=True, drift=False, counts="poisson")[
            "backtest"
        ]
        == "warn"
    )


def backtested(**study):
    parsed, _ = study_file.load(study, {})
    return backtest.rows_of(backtest.folds(inputs.read(parsed).breaks.setup, parsed.options()))


def test_the_backtest_sees_nothing_after_its_origin(rng):
    counts, found = rng.poisson(50, 11), []
    for last in (40, 400):
        table = pd.DataFrame({"year": 2000 + np.arange(11), "breaks": [*counts[:-1], last]})
        found.append(backtested(breaks=table, method="ml"))
    pd.testing.assert_frame_equal(*(rows[["mean", "lower", "upper"]] for rows in found))
    assert (found[1].crps > found[0].crps).all()


def test_deviance_and_adjusted_r2_match_statsmodels(quick, rng):
    counts = rng.poisson(20 * np.exp(0.02 * T))
    table = pd.DataFrame({"year": 1960 + T, "breaks": counts})
    ours = (
        quick(breaks={"file": table, "counts": "poisson", "drift": False})["checks"]
        .set_index("check")
        .statistic
    )
    theirs = sm.GLM(counts, sm.add_constant(T), sm.families.Poisson()).fit()
    assert ours["deviance"] == pytest.approx(theirs.deviance)
    assert ours["adjusted_r2"] == pytest.approx(
        1 - (theirs.resid_response**2).sum() / 58 / counts.var(ddof=1)
    )


def test_many_tests_do_not_cry_wolf(rng):
    def any_fail():
        tests = [checks.Test("g", "t", 0, p, "", "") for p in rng.random(60)]
        return any(check.verdict == "fail" for check in checks.judge("a", tests))

    assert np.mean([any_fail() for _ in range(1000)]) < 0.06


def test_a_mixed_population_fails_every_distribution_test(rng):
    values = np.r_[rng.weibull(6, 80), 4 * rng.weibull(6, 80)]
    found = pipefit.fit_distribution(
        np.minimum(values, 4.2), np.where(values > 4.2, np.inf, values)
    ).checks
    assert set(found.query("verdict == 'fail'").check) == {
        "chi_square",
        "kolmogorov_smirnov",
        "anderson_darling",
        "skewness",
    }


def test_bootstrap_p_value_matches_scipys(rng):
    values = rng.gamma(9, size=60)
    ours = (
        pipefit.fit_distribution(values, family="gumbel")
        .checks.set_index("check")
        .loc["anderson_darling"]
    )
    theirs = stats.goodness_of_fit(
        stats.gumbel_r, values, statistic="ad", n_mc_samples=999, rng=rng
    )
    assert ours.statistic == pytest.approx(theirs.statistic, rel=0.03)
    assert ours.p_value == pytest.approx(theirs.pvalue, abs=0.08)


@pytest.mark.slow
def test_p_values_are_uniform_on_rounded_data(rng):
    def p_value():
        sizes = np.ceil(rng.lognormal(1.3, 0.8, 100)) - 0.5
        fit = pipefit.fit_distribution(
            sizes, family="lognormal", draws=400, seed=int(rng.integers(99))
        )
        return fit.checks.set_index("check").p_value["kolmogorov_smirnov"]

    assert stats.kstest([p_value() for _ in range(12)], "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("scenario", "method", "replicates"),
    [
        ("weibull", "ml", 40),
        pytest.param("ageing", "ml", 30, marks=pytest.mark.slow),
        pytest.param("hotspot", "ml", 30, marks=pytest.mark.slow),
        pytest.param("lognormal", "sbc", 30, marks=pytest.mark.slow),
    ],
)
def test_a_small_calibration(scenario, method, replicates):
    """The truth's ranks among the draws are uniform, so their normal scores add up to a χ².

    Each limit is passed once in a thousand by chance, as there are many.
    """
    rows = calibration.calibrate(scenario, method, replicates, Executor())
    hits = rows.groupby("quantity").covered.sum()
    assert hits.pop("(failed a check)") <= stats.binom.ppf(0.999, replicates, 0.05)
    assert hits.min() >= stats.binom.ppf(0.001, replicates, 0.9)
    ranks = rows.dropna().set_index("quantity")["rank"].clip(1e-4, 1 - 1e-4)
    squares = (ranks.map(stats.norm.ppf) ** 2).groupby("quantity").sum()
    assert squares.between(*stats.chi2.interval(0.999, replicates)).all(), squares


def assert_same_ranges(ours, theirs):
    """To an eighth of the half-width at each end: four errors of a 5% point of 2,000 draws."""
    ours, theirs = np.atleast_2d(np.asarray(ours, float), np.asarray(theirs))
    assert np.abs((ours - theirs) / (np.diff(theirs) / 2)).max() < 1 / 8


@pytest.mark.slow
def test_the_ranges_of_ageing_and_its_forecast_are_those_of_least_squares(quick, rng):
    """3,000 km laid in one year have so many breaks that ln(rate) is normal in each year."""
    material = Material(1000, 3000, (1950, 1950), {"n0": 0.1, "a1": 0.03, "year_cv": 0.2})
    pipes, log = simulate(Utility({"A": material}, (1970, 2019)), rng)
    log = log.drop_duplicates()
    plain = {"file": log, "drift": False, "vintage": False, "pipe_effects": False}
    results, counts = quick(pipes=pipes, breaks=plain), log.groupby(log.date.dt.year).size()
    theirs = sm.OLS(np.log(counts.to_numpy()), sm.add_constant(counts.index - 1950)).fit()
    ours = results["parameters"].set_index("parameter")[["lower", "upper"]]
    usual = theirs.conf_int(0.1)
    assert_same_ranges(np.log(3000 * ours.loc["n0"]), usual[0] + theirs.scale / 2)
    assert_same_ranges(ours.loc["a1"], usual[1])
    variance = theirs.ssr / stats.chi2.ppf([0.95, 0.05], 48) - (1 / counts).mean()
    assert_same_ranges(ours.loc["year_cv"], np.sqrt(np.expm1(variance)))
    ahead = results["forecast"].query("group == 'all' and year == 2024")[["lower", "upper"]]
    assert_same_ranges(np.log(ahead), theirs.get_prediction([1, 74]).conf_int(True, 0.1))


def test_the_ranges_of_hotspot_protection_are_those_of_least_squares(quick, rng, near):
    """So many breaks leave the likelihood normal even in k, and the priors without effect."""
    km, years, truth = 1e6, np.arange(1970, 2020), {"n0": 0.2, "a1": 0.04, "a2": -0.054, "k": 0.1}
    counts, density = np.zeros(50, int), np.zeros(50)

    def ln_rate(age, ln_n0, a1, a2, ln_k):
        return ln_n0 + a1 * age + a2 * density * (0.7 + 1.3 * np.exp(-np.exp(ln_k) * density))

    true = np.log(0.2), 0.04, -0.054, np.log(0.1)
    for i, year in enumerate(years):
        counts[i] = rng.poisson(km * np.exp(ln_rate(years - 1950, *true)[i]))
        density[i + 1 : i + 16] += counts[i] / km * (year >= 1990)
    top, covariance = optimize.curve_fit(
        ln_rate, years - 1950, np.log(counts / km), true, counts**-0.5, absolute_sigma=True
    )
    table = pd.DataFrame({"year": years, "breaks": counts, "length_km": km})
    section = {"file": table, "installed": 1950, "counts": "poisson", "drift": False}
    parameters = quick(breaks=section, hotspot={"start": 1990})["parameters"]
    near(parameters, truth)
    ours = parameters.set_index("parameter").loc[list(truth), ["lower", "upper"]]
    ours.loc[["n0", "k"]] = np.log(ours.loc[["n0", "k"]])
    assert_same_ranges(ours, np.c_[stats.norm.interval(0.9, top, np.sqrt(np.diag(covariance)))])


@pytest.mark.slow
def test_bayesian_folds_cope_with_protection_that_began_after_their_origin(rng):
    table = pd.DataFrame({"year": 2000 + T[:14], "breaks": rng.poisson(50, 14), "length_km": 90})
    rows = backtested(breaks=table, hotspot={"start": 2012})
    assert rows.origin.unique().tolist() == [2009, 2010, 2011, 2012]


@pytest.mark.parametrize(
    "known", [pytest.param({}, marks=pytest.mark.slow), {"installed": 1960, "length_km": 300}]
)
def test_a_yearly_table_is_backtested_like_its_log(quick, rng, known):
    years = np.arange(2000, 2012)
    counts = pd.DataFrame({"year": years, "breaks": rng.poisson(600 * 1.02 ** (years - 2000))})
    log = pd.DataFrame({"year": years.repeat(counts.breaks)})
    of_table, of_log = (
        quick(breaks={"file": file, "backtest": True, **known})["backtest"]
        for file in (counts, log)
    )
    assert of_table.bias.tolist() == pytest.approx(of_log.bias.tolist(), abs=0.01)
    assert of_table.bias.abs().max() < 0.15
