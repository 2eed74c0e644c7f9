"""Residuals against statsmodels and closed forms, and under true models of every kind."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from misfits import break_log, censored, inventory
from scipy import stats

import pipefit

QUICK = {"method": "ml", "draws": 400, "check": False}


def is_standard_normal(residuals):
    return stats.kstest(residuals, "norm").pvalue > 0.001


@pytest.fixture(scope="module")
def records():
    rng = np.random.default_rng(0)
    pipes = inventory(rng, 2000).sample(frac=1, random_state=0)
    pipes.index = "row " + pipes.id
    return break_log(rng, pipes, frailty_cv=1.2, n0=0.15), pipes


@pytest.fixture(scope="module")
def network(records):
    return pipefit.fit_breaks(*records, **QUICK)


def test_a_poisson_fit_has_the_residuals_of_statsmodels(rng):
    years = np.arange(1995, 2025)
    counts = pd.DataFrame({"year": years, "breaks": rng.poisson(np.exp(3 + 0.03 * np.arange(30)))})
    counts.index += 100
    ours = pipefit.fit_breaks(counts, counts="poisson", drift=False, **QUICK).residuals()
    design = sm.add_constant(years - 2010)
    mean = sm.GLM(counts.breaks, design, sm.families.Poisson()).fit().fittedvalues
    pd.testing.assert_series_equal(ours.expected, mean, check_names=False, rtol=1e-4)
    share = stats.norm.cdf(ours.residual)
    assert (share > stats.poisson.cdf(counts.breaks - 1, mean) - 1e-4).all()
    assert (share < stats.poisson.cdf(counts.breaks, mean) + 1e-4).all()


def test_a_lognormal_fit_has_the_residuals_of_statsmodels(rng):
    x = pd.DataFrame({"z": rng.normal(size=80)}, index=np.arange(80)[::-1])
    life = np.exp(3 + 0.4 * x.z + 0.5 * rng.normal(size=80))
    ours = pipefit.fit_distribution(life, family="lognormal", covariates=x, **QUICK).residuals()
    theirs = sm.OLS(np.log(life), sm.add_constant(x)).fit()
    standardised = theirs.resid / np.sqrt(theirs.ssr / 80)
    pd.testing.assert_series_equal(ours.residual, standardised, check_names=False, atol=1e-4)
    np.testing.assert_allclose(ours.expected, np.exp(theirs.fittedvalues), rtol=1e-4)


@pytest.mark.parametrize("seen", ["censored", "inspected", "rounded", "truncated"])
def test_residuals_are_normal_however_values_are_seen(seen, rng):
    life, limit = 60 * rng.weibull(2.5, 3000), rng.uniform(10, 90, 3000)
    failed = life < limit
    arguments = {
        "censored": censored(life, limit),
        "inspected": {
            "lower": np.where(failed, -np.inf, limit),
            "upper": np.where(failed, limit, np.inf),
        },
        "rounded": {"lower": life // 20 * 20, "upper": life // 20 * 20 + 20},
        "truncated": {"lower": life[~failed], "entry": limit[~failed]},
    }[seen]
    assert is_standard_normal(pipefit.fit_distribution(**arguments, **QUICK).residuals().residual)
    wrong = pipefit.fit_distribution(**arguments, priors={"shape": 1.2}, **QUICK)
    assert not is_standard_normal(wrong.residuals().residual)


def test_each_pipe_has_a_row_under_the_users_index(network, records):
    log, pipes = records
    table = network.residuals()
    assert table.index.equals(pipes.index)
    counted = pipes.id.map(log["pipe"].value_counts()).fillna(0)
    assert np.abs(table.observed - counted).sum() < 0.01 * len(log)  # Less any same-day repeats.
    assert is_standard_normal(table.residual)


def test_a_pipes_own_frailty_does_not_hide_its_residual(records):
    table = pipefit.fit_breaks(*records, pipe_effects=False, **QUICK).residuals()
    assert table.residual.std() > 1.15


@pytest.mark.parametrize("by", ["year", "age", "installed", "length", "soil", "pressure_m"])
def test_grouped_residuals_add_up_and_mostly_lie_in_their_ranges(network, by):
    table = network.residuals(by)
    assert table.observed.sum() == pytest.approx(network.residuals().observed.sum())
    assert table.expected.sum() == pytest.approx(table.observed.sum(), rel=0.08)
    assert table.observed.between(table.lower, table.upper).mean() > 0.6
    assert table.residual.abs().max() < 3.5


def test_an_unknown_column_lists_the_choices(network):
    with pytest.raises(pipefit.InputError, match=r"'sol'.*year, age, installed, length.*soil"):
        network.residuals(by="sol")


@pytest.mark.slow
def test_a_loaded_fit_keeps_its_checks_and_asks_for_its_records(records, tmp_path):
    fit = pipefit.fit_breaks(*records, **QUICK | {"check": True}, backtest=False)
    fit.save(tmp_path / "fit.nc")
    loaded = pipefit.load(tmp_path / "fit.nc")["breaks"]
    columns = ["check", "against", "p_value", "verdict", "advice"]
    pd.testing.assert_frame_equal(loaded.diagnose().table[columns], fit.diagnose().table[columns])
    for ask in (loaded.residuals, loaded.simulate, lambda: loaded.model):
        with pytest.raises(pipefit.InputError, match="does not hold its records"):
            ask()
    again = pipefit.fit_breaks(*records, fit=loaded, method="ml")
    np.testing.assert_allclose(again.residuals().expected, fit.residuals().expected, rtol=0.02)


def test_stated_values_say_why_they_have_no_residuals():
    fit = pipefit.fit_holidays(given={"mu": -7.9, "sigma": 1.4}, per_km=0.7)
    for ask in (fit.residuals, fit.simulate, fit.diagnose):
        with pytest.raises(pipefit.InputError, match="fitted"):
            ask()
