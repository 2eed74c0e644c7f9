"""Forecasts, costs and budgets are summaries of the same futures."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from utilities import Habits, simulate

import pipefit
from pipefit.forecasts.breaks.forecast import summary
from pipefit.forecasts.breaks.group import Group

YEARS = np.arange(1990, 2020)
DEAR = {"repair": 5000, "replacement_per_km": 3e7}


@pytest.fixture(scope="module")
def keys():
    habits = Habits(groups=2, drift_sd=0.04, frost=0.2, retrofit_share=0.01, a_prime=-0.2)
    utility = simulate(habits, np.random.default_rng(0))
    section = {"file": utility.log, "group_by": "material", "covariates": "freezing_index"}
    return {"pipes": utility.pipes, "breaks": section, "weather": utility.weather}


@pytest.fixture(scope="module")
def results(quick, keys):
    return quick(**keys | {"breaks": keys["breaks"] | {"rank_pipes": True}}, costs=DEAR)


def test_the_budget_is_the_forecast_at_the_price_of_a_repair(results):
    forecast, budget = results["forecast"].query("group == 'all'"), results["budget"]
    np.testing.assert_allclose(budget["mean"], 5000 * forecast["mean"], rtol=0.02)
    np.testing.assert_allclose(budget.upper, 5000 * forecast.upper, rtol=0.04)


def test_pipes_add_up_to_their_group(results):
    totals = results["forecast_totals"].set_index("group")["mean"].drop("all")
    np.testing.assert_allclose(results["pipes"].groupby("group").expected_breaks.sum(), totals)


def test_a_longer_horizon_only_adds_years(quick, results):
    short = quick(breaks={"fit": results.fits["breaks"], "horizon": 5})["forecast"]
    pd.testing.assert_frame_equal(short, short[["group", "year"]].merge(results["forecast"]))


def test_stated_drift_spreads_as_a_random_walk(quick):
    stated = {"n0": 100, "a1": 0, "drift_sd": 0.05}
    keys = {"given": stated, "installed": 2000, "years": [2019, 2019], "length_km": 1e4}
    last = quick(breaks=keys | {"horizon": 16}, draws=8000)["forecast"].iloc[-1]
    assert np.log(last.upper / last.lower) == pytest.approx(2 * 1.645 * 0.05 * 4, rel=0.05)


def test_no_pipe_heals_and_the_price_that_would_pay_is_given(quick, rng):
    counts = rng.poisson(400 * np.exp(-0.036 * (YEARS - 1990)))
    table = pd.DataFrame({"year": YEARS, "breaks": counts, "length_km": 1000})
    section = {"file": table, "installed": 1965, "drift": False, "horizon": 100}
    results = quick(breaks=section, costs={"repair": 10_000, "replacement_per_km": 500_000})
    mean = results["forecast"]["mean"]
    assert mean.iloc[-1] == pytest.approx(mean[0])
    assert results["checks"].set_index("check").verdict["healing"] == "warn"

    # Replacement pays once a year's repairs exceed the interest on its price.
    facts, repairs = results["decisions"].iloc[0], 10_000 * mean[0] / 1000
    assert facts.break_even_price == pytest.approx(repairs / 0.03, rel=0.02)
    assert repairs * np.exp(50 * facts.break_even_a1) == pytest.approx(0.03 * 500_000, rel=0.02)
    assert "Replacement would pay now at" in results.summary()


@given(st.floats(-8, 8), st.floats(0, 8))
def test_the_central_figure_lies_in_its_range(ln_mean, spread):
    rng = np.random.default_rng(0)
    expected = np.minimum(rng.lognormal(ln_mean, spread, 500), 1e12)
    found = summary(expected, rng.poisson(expected), 0.9)
    assert found["lower"] <= found["mean"] <= found["upper"]


def test_an_assumed_benefit_is_never_sound(quick, rng):
    table = pd.DataFrame({"year": YEARS, "breaks": rng.poisson(np.exp(0.03 * (YEARS - 1850)))})
    section = {"file": table, "installed": 1960, "length_km": 200, "prior_fit": "published"}
    costs = {"repair": 10_000, "replacement_per_km": 5e5, "retrofit": {"per_km": 20_000}}
    results = quick(breaks=section, costs=costs)
    best = results["strategies"].query("recommended").iloc[0]
    assert (best.strategy, best.evidence) == ("retrofit", "assumed")
    assert results.verdicts.set_index("analysis").verdict["costs"] == "warn"
    assert "assumed rather than measured" in results.summary()


@pytest.mark.slow
def test_costs_inherit_a_doubt_about_a_file_even_from_a_saved_fit(quick, keys):
    in_feet = keys["pipes"].rename(columns={"length_m": "length_ft"})
    doubted = keys | {"pipes": {"file": in_feet, "units": {"length": "m"}}}
    fit = quick(**doubted, draws=400).fits["breaks"]
    checks = quick(breaks={"fit": fit}, costs=DEAR, draws=400)["checks"]
    assert "input" in checks.query("analysis == 'costs' and group == 'all'").message.item()


@pytest.mark.slow
def test_costs_from_the_last_recorded_year_start_from_todays_pipes(quick):
    utility = simulate(Habits(800, rate=1, replace_worst=0.3), np.random.default_rng(0))
    fit = quick(pipes=utility.pipes, breaks={"file": utility.log}).fits["breaks"]
    prices = {"repair": 10_000, "replacement_per_km": 500_000}
    now, backdated = (
        quick(breaks={"fit": fit}, costs=prices | {"from_year": year}) for year in (2025, 2024)
    )
    assert backdated["strategies"].replace_year[0] == now["strategies"].replace_year[0]
    assert backdated["budget"].repair[1] == pytest.approx(now["budget"].repair[0], rel=0.03)


@pytest.mark.parametrize("ageing", ["exponential", "power"])
def test_a_planned_retrofit_may_well_do_nothing(quick, rng, ageing):
    table = pd.DataFrame({"year": YEARS, "breaks": rng.poisson(np.exp(0.03 * (YEARS - 1850)))})
    section = {"file": table, "installed": 1960, "retrofitted": 2020, "ageing": ageing}
    last = quick(breaks=section)["protection"].query("year == 2039").set_index("case")
    assert last.upper["as planned"] > last["mean"]["never protected"]


def test_a_network_that_is_all_retired_has_no_breaks_ahead(quick):
    utility = simulate(Habits(300), np.random.default_rng(0))
    pipes = utility.pipes.assign(abandoned="2024-12-31")
    assert quick(pipes=pipes, breaks={"file": utility.log})["forecast"].upper.max() == 0


@pytest.fixture(scope="module", params=["flexible", "power"])
def fit(utility, request):
    pipes, log = utility
    return pipefit.fit_breaks(log, pipes, ageing=request.param, method="ml", check=False, draws=400)


@pytest.mark.parametrize("first", [0, 1, 7])
def test_batches_that_share_one_curve_add_up_as_they_do_one_by_one(fit, first):
    group = Group.of(fit, "all", 400)
    stock, years = group.stock, fit.details.last_year + first + np.arange(40)
    designs = [stock._design(batch, years) for batch in stock._batches]
    assert sum(stock._only_ages(i, each, group.draws) for i, each in enumerate(designs)) > 10
    each = [
        rate[:, None] * stock.growth(i, group.draws, years) for i, rate in enumerate(stock.rate.T)
    ]
    np.testing.assert_allclose(stock.expected(group.draws, years), np.sum(each, 0), rtol=1e-10)
