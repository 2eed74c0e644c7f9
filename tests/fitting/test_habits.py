"""Records as utilities have them: one large utility each, with years so calm that a bias shows.

benchmarks/habits.py measures the same cases on many small ones.
"""

from dataclasses import replace
from types import SimpleNamespace

import habits
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from utilities import AHEAD, life_cycle, simulate

import pipefit

YEAR_SD = 0.03


def large(name, rng, **changes):
    case = habits.CASES[name]
    case = replace(
        case, habits=replace(case.habits, **{"pipes": 6000, "year_sd": YEAR_SD} | changes)
    )
    utility = simulate(case.habits, rng)
    return utility, pipefit.run(habits.study(case, utility), method="ml", draws=800)


def forecast_over_truth(utility, results):
    total = results["forecast_totals"].set_index("group")["mean"]["all"]
    return total / utility.underlying[: habits.HORIZON].sum()


@pytest.mark.parametrize(
    ("name", "bias"),
    [
        pytest.param("replaced, listed", 0.002, marks=pytest.mark.slow),
        ("replaced, missing", 0.004),
        ("unlinked, falling", 0),
        pytest.param("unlinked, steady", 0, marks=pytest.mark.slow),
        pytest.param("unlinked by mistyping", 0.001, marks=pytest.mark.slow),
    ],
)
def test_ageing_and_the_forecast_hold(rng, name, bias):
    """To the bias that docs/validation.md gives, and three errors of a line through the years."""
    utility, results = large(name, rng)
    counts = utility.log.groupby(utility.log.date.dt.year).size()
    error = np.sqrt((YEAR_SD**2 + 1 / counts).mean() / (len(counts) * np.var(counts.index)))
    a1 = results["parameters"].set_index("parameter").loc["a1"]
    assert a1.estimate == pytest.approx(utility.a1[0], abs=bias + 3 * error)
    years_on = (len(counts) + habits.HORIZON) / 2
    assert abs(np.log(forecast_over_truth(utility, results))) < years_on * (bias + 3 * error)
    assert a1.lower < utility.a1[0] < a1.upper < a1.lower + 0.02


@pytest.mark.slow
def test_eight_years_know_ageing_only_as_well_as_the_vintages_allow(rng, near):
    """Old against young must tell, so the vintages' trend and their walk's slope are a1's error."""
    utility, results = large("eight years", rng, pipes=9000)
    of_one_group = 0.3 * np.sqrt(1.2 / (10 * 80))
    of_three = of_one_group / np.sqrt(3)
    a1 = results["parameters"].query("parameter == 'a1'")
    assert a1.estimate.mean() == pytest.approx(0.025, abs=3 * of_three)
    with_the_trends_prior = np.hypot(of_one_group, 0.008 / 1.645)
    assert ((a1.upper - a1.lower) / 3.29).between(of_three, with_the_trends_prior).all()
    for group in a1.group:
        near(a1, {"a1": 0.025}, group)
    assert abs(np.log(forecast_over_truth(utility, results))) < 14 * 3 * of_three


@pytest.mark.parametrize(
    ("name", "truth", "earned"),
    [
        ("useless retrofit", {"a_prime": 0.03}, False),
        pytest.param("useless anodes, drift", {"a2": 0}, False, marks=pytest.mark.slow),
        pytest.param("real retrofit", {"a_prime": -0.2}, True, marks=pytest.mark.slow),
    ],
)
def test_protection_earns_its_credit(rng, near, name, truth, earned):
    _, results = large(name, rng)
    near(results["parameters"], truth)
    protected = results["strategies"].query("strategy != 'none'")
    assert set(protected.evidence) == {"measured" if earned else "unproven"}
    assert earned or not protected.recommended.any()


@pytest.mark.slow
def test_a_wandering_level_is_not_taken_for_the_work_of_anodes(quick, rng):
    """The anodes do nothing, so a2 over its error is a standard normal in each of six utilities."""
    scores, years = [], np.arange(1985, 2025)
    for walk in rng.normal(0, 0.04, (6, 40)).cumsum(1):
        counts = rng.poisson(1e4 * np.exp(0.03 * (years - 2010) + walk))
        table = pd.DataFrame({"year": years, "breaks": counts, "length_km": 1e4})
        results = quick(breaks={"file": table, "installed": 1960}, hotspot={"start": 2005})
        a2 = results.fits["breaks"].values("all")["a2"]
        scores.append(a2.mean() / a2.std())
    assert np.sum(np.square(scores)) < stats.chi2.ppf(0.999, 6)


def test_costs_carry_the_drift(quick, rng):
    """Where the records leave no doubt of the present, nine futures in ten are in each range."""
    km, futures, years = 1e5, 1000, np.arange(1995, 2026 + AHEAD)
    trend = km * 0.2 * np.exp(0.02 * (years - 2010))
    level = np.exp(rng.normal(0, 0.04, 30).cumsum())
    table = pd.DataFrame(
        {"year": years[:30], "breaks": rng.poisson(trend[:30] * level / level[-1])}
    )
    section = {"file": table, "installed": 1960, "length_km": km, "counts": "poisson"}
    results = quick(
        breaks=section | {"priors": {"a1": 0.02, "drift_sd": 0.04}}, costs=habits.PRICES
    )

    paths = trend[30:] * np.exp(rng.normal(0, 0.04, (futures, AHEAD + 1)).cumsum(1))
    lived = [SimpleNamespace(km=km, underlying=path, expected=path) for path in paths]
    wait, cost = np.transpose([life_cycle(one, *habits.PRICES.values(), 0.03) for one in lived])
    best, budget = results["strategies"].iloc[0], results["budget"].iloc[9]
    outcomes = {
        "cost": (cost, best.lower, best.upper),
        "year": (2025 + wait, best.replace_lower, best.replace_upper),
        "budget": (habits.PRICES["repair"] * paths[:, 9], budget.lower, budget.upper),
    }
    error = np.sqrt(0.9 * 0.1 * (1 / futures + 1 / 2000))
    for name, (came, *limits) in outcomes.items():
        lower, upper = (np.inf if pd.isna(limit) else limit for limit in limits)
        expected = 0.9 if np.isfinite(upper) else 0.95
        assert np.mean((lower <= came) & (came <= upper)) == pytest.approx(
            expected, abs=3 * error
        ), name


def test_the_pace_of_the_drift_is_recovered(quick, rng):
    counts = rng.poisson(5000 * np.exp(rng.normal(0, 0.06, 60).cumsum()))
    table = pd.DataFrame({"year": range(1965, 2025), "breaks": counts})
    results = quick(breaks={"file": table, "counts": "poisson"})
    assert results.fits["breaks"].estimates("all")["drift_sd"] == pytest.approx(
        0.06, rel=3 / np.sqrt(2 * 60)
    )


@pytest.fixture
def case(studies):
    def run(name, **keys):
        keys["backtest"] = False
        path = studies.parent / "cases" / name / "study.toml"
        return pipefit.run(path, method="ml", compare=False, breaks=keys)

    return run


def within(results, name, truth):
    row = results["parameters"].set_index("parameter").loc[name]
    return row.lower < truth < row.upper


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "a1", "year"), [("worst-replaced", 0.035, 2068), ("unlinked-breaks", 0.02, 2086)]
)
def test_the_cases_of_biased_ageing(case, name, a1, year):
    """A year so far off is sharp only where the law is known."""
    learned, known = case(f"records/{name}"), case(f"records/{name}", ageing="exponential")
    for results in (learned, known):
        assert results.fits["breaks"].estimates("all")["a1"] == pytest.approx(a1, abs=0.005)
    assert known["strategies"].replace_year[0] == pytest.approx(year, abs=12)
    assert within(learned, "bend", 0)
    assert learned["strategies"].replace_lower[0] < year


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth"), [("useless-retrofit", ("a_prime", 0.03)), ("useless-anodes", ("a2", 0))]
)
def test_the_cases_of_useless_protection(case, name, truth):
    results = case(f"records/{name}")
    assert within(results, *truth)
    assert results["strategies"].query("recommended").strategy.tolist() == ["none"]
    assert "do not show that" in results.summary(brief=True)
    assert results.verdicts.set_index("analysis").verdict["costs"] == "warn"


def test_the_case_of_a_wandering_level(case):
    best = case("records/wandering-level")["strategies"].iloc[0]
    assert best.lower < 218_565 < best.upper


@pytest.mark.parametrize(
    ("name", "first_year", "flag"),
    [
        pytest.param("records/runaway-draws", 125, "retrofit_benefit", marks=pytest.mark.slow),
        ("files/forecast-mean-outside-range", 13, "determined_a1"),
        ("fits/count-separation-forecast", 4.3, "determined_mild"),
        pytest.param("fits/count-separation-crash", 5.0, "determined_mild", marks=pytest.mark.slow),
    ],
)
def test_the_cases_of_runaway_forecasts(case, name, first_year, flag):
    results = case(name)
    assert results["forecast"]["mean"][0] == pytest.approx(first_year, rel=0.15)
    for table in (results["forecast"], results["forecast_totals"]):
        assert np.all(table["mean"].between(table.lower, table.upper))
    assert results["checks"].set_index("check").verdict[flag] == "warn"


@pytest.mark.slow
def test_too_few_bad_pipes_are_put_down_to_their_replacement(rng):
    utility = simulate(habits.CASES["replaced, listed"].habits, rng)
    keys = {"method": "ml", "check": False, "draws": 400}
    table = pipefit.fit_breaks(utility.log, utility.pipes, **keys).diagnose().table
    row = table.query("check == 'breaks_per_pipe'").iloc[0]
    assert row.verdict == "fail" and "that alone can fail this test" in row.message
