"""Records as utilities have them. benchmarks/habits.py measures these on many more replicates."""

import habits
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pipefit

REPLICATES = range(100, 104)


def scored(name):
    return pd.DataFrame([habits.replicate(name, number, draws=800) for number in REPLICATES])


def covered_often_enough(hits):
    return hits.sum() >= stats.binom.ppf(0.005, len(hits), 0.85)


@pytest.mark.parametrize(
    ("name", "bias"),
    [
        ("replaced, listed", 0.005),
        ("replaced, missing", 0.005),
        ("unlinked, falling", 0.005),
        ("unlinked, steady", 0.005),
        ("unlinked by mistyping", 0.005),
        ("eight years", 0.01),
    ],
)
def test_ageing_and_the_forecast_hold(name, bias):
    """Each mean may miss its target by two standard errors: 0.004 in a1, and 12% in the total."""
    scores = scored(name)
    assert abs(scores["a1 error"].mean()) < bias + 0.004
    assert scores["total / truth"].mean() == pytest.approx(1, abs=0.1 + 0.12)
    assert covered_often_enough(scores["a1 covered"])
    assert scores["a1 width"].max() < 0.04


@pytest.mark.parametrize(
    ("name", "claims"),
    [("useless retrofit", (0, 1)), ("useless anodes, drift", (0, 1)), ("real retrofit", (3, 4))],
)
def test_protection_earns_its_credit(name, claims):
    assert scored(name)["benefit claimed"].sum() in claims


def test_costs_carry_the_drift():
    scores = scored("wandering, yearly table")
    for name in ("cost covered", "year covered", "budget covered"):
        assert covered_often_enough(scores[name])


@pytest.fixture
def case(studies):
    def run(name, **keys):
        path = studies.parent / "cases" / name / "study.toml"
        return pipefit.run(path, method="ml", compare=False, breaks={"backtest": False}, **keys)

    return run


def within(results, name, truth):
    row = results["parameters"].set_index("parameter").loc[name]
    return row.lower < truth < row.upper


@pytest.mark.parametrize(
    ("name", "a1", "year"), [("worst-replaced", 0.035, 2068), ("unlinked-breaks", 0.02, 2086)]
)
def test_the_cases_of_biased_ageing(case, name, a1, year):
    results = case(f"records/{name}")
    assert results.fits["breaks"].estimates("all")["a1"] == pytest.approx(a1, abs=0.005)
    assert results["strategies"].replace_year[0] == pytest.approx(year, abs=12)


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
        ("records/runaway-draws", 125, "retrofit_benefit"),
        ("files/forecast-mean-outside-range", 13, "determined_a1"),
        ("fits/count-separation-forecast", 4.3, "determined_mild"),
        ("fits/count-separation-crash", 5.0, "determined_mild"),
    ],
)
def test_the_cases_of_runaway_forecasts(case, name, first_year, flag):
    results = case(name)
    assert results["forecast"]["mean"][0] == pytest.approx(first_year, rel=0.15)
    for table in (results["forecast"], results["forecast_totals"]):
        assert np.all(table["mean"].between(table.lower, table.upper))
    assert results["checks"].set_index("check").verdict[flag] == "warn"
