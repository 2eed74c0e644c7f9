"""The recommended budget, the need behind it, its signposts, and dates and money."""

import numpy as np
import pandas as pd
import plan_need
import pytest
from scipy import optimize, stats
from stated_plans import PER_KM, budget, plan, street_of_pipes, years_of

import pipefit
from pipefit import InputError

TARGET = {"breaks_per_100_km": 30, "by": 2044}


def rate(year):
    return 0.1 * np.exp(0.03 * (year - 1975))


def km_for(breaks):
    """Of the 100, to leave so many in 2044."""
    return 100 - breaks / rate(2044)


def km_for_chance(chance):
    return km_for(optimize.brentq(lambda mean: stats.poisson.cdf(30, mean) - chance, 5, 60))


@pytest.fixture(scope="module")
def targeted():
    return plan(years=20, target=TARGET)


def test_the_required_budget_the_margins_and_each_chance_follow_the_closed_form(targeted):
    need, per_km = targeted.tables["plan_need"].iloc[0], PER_KM / 20
    # All is known, so the required budget is exact and the whole margin is for chance.
    for name in ("yearly_budget", "lower", "upper"):
        assert 0 <= need[name] - km_for(30) * per_km < PER_KM / 10  # It buys whole 100 m pieces.
    assert need.margin_for_doubt < 1e-4 * need.yearly_budget
    assert need.margin_for_winters == pytest.approx(need.for_chance - need.yearly_budget, rel=1e-3)
    for chance, amount in targeted.tables["plan_chances"].to_numpy():
        # Only the target's own chance is bracketed. The others are read between whole pieces.
        assert (1 if chance == 0.8 else 0.97) <= amount / (km_for_chance(chance) * per_km) <= 1.05


def test_waiting_five_years_takes_the_same_work_in_a_quarter_less_time(targeted):
    timing = targeted.tables["plan_timing"].set_index("course")
    held, late = timing.loc["hold the budget"], timing.loc["wait, then catch up"]
    assert late.yearly_budget == pytest.approx(km_for_chance(0.8) * PER_KM / 15, rel=0.04)
    years, km = np.arange(20), np.floor(held.yearly_budget / PER_KM * 10) / 10
    delayed = km * np.minimum(years + 1, 5) @ rate(2025 + years)
    assert timing.breaks["wait"] - held.breaks == pytest.approx(delayed, rel=1e-3)


def test_a_ramp_rises_in_even_steps_and_buys_the_same_pipe():
    answer = plan(years=20, target=TARGET | {"ramp_years": 4, "ramp_from": 300_000})
    full, works = answer.tables["plan_need"].for_chance[0], years_of(answer).works
    np.testing.assert_allclose(works[:5], [*np.linspace(3e5, full, 5)[1:], full], atol=PER_KM / 10)
    assert 1 <= works.sum() / (km_for_chance(0.8) * PER_KM) <= 1.04
    assert "from 2028, rising to that from" in repr(answer)


def test_the_years_before_the_start_are_simulated_with_no_work():
    years = years_of(plan(start=2030))
    assert years.index.tolist() == list(range(2030, 2040))
    np.testing.assert_allclose(years.breaks, rate(years.index) * (99 - np.arange(10)), rtol=1e-4)


def test_inflation_changes_the_money_of_each_year_and_no_decision():
    keys = {"target": {"breaks_per_100_km": 70, "by": 2036}, "start": 2027}
    level, rising = (
        plan(street_of_pipes(), {"price_year": 2026, "inflation": rate}, **keys).tables
        for rate in (0, 0.04)
    )
    np.testing.assert_array_equal(level["plan"].cost_nominal, level["plan"].cost)
    for name in ("plan", "jobs"):
        factor = 1.04 ** (rising[name].year - 2026)
        np.testing.assert_allclose(rising[name].cost_nominal, rising[name].cost * factor)
    for name, table in level.items():
        real = table.columns[~table.columns.str.endswith("nominal")]
        pd.testing.assert_frame_equal(table[real], rising[name][real])


def test_escalation_runs_from_the_price_year():
    costs = {"price_year": 2020, "escalation": {"replacement": 0.02, "repair": -0.01}}
    answer = plan(None, costs, scenarios=[{"name": "a", "yearly_length_km": 2}, budget(3e6, "b")])
    fixed, since = years_of(answer, "a"), np.arange(5, 15)
    np.testing.assert_allclose(fixed.works, 2 * PER_KM * 1.02**since)
    np.testing.assert_allclose(years_of(answer, "b").renewed_km, 10 / 1.02**since, atol=0.1)
    breaks = answer.draws.breaks.sel(scenario="a").mean("draw")
    np.testing.assert_allclose(fixed.repair_cost, 5000 * 0.99**since * breaks)


def test_one_scenario_is_recommended_in_every_table(targeted):
    for table in (table for table in targeted.tables.values() if "scenario" in table):
        assert "recommended" in set(table.scenario)
    least, lines = targeted.tables["plan_target"].query("least").iloc[0], targeted.tables
    chosen = lines["plan_budgets"].query("recommended").iloc[0]
    total = lines["plan_totals"].set_index("scenario").loc["recommended"]
    assert least.yearly_budget == chosen.yearly_budget == lines["plan_need"].for_chance[0]
    assert least.p_meets_target == chosen.p_meets_target == total.p_meets_target
    assert chosen.breaks == years_of(targeted).breaks[2044]


@pytest.mark.parametrize(
    "keys",
    [
        {"jobs": {"scenario": "a"}},
        pytest.param({"scenarios": [budget(3e5, "recommended")]}, marks=pytest.mark.slow),
    ],
)
def test_a_scenario_that_the_study_names_leads_and_is_said_to_miss(keys):
    answer = plan(street_of_pipes(), target={"breaks_per_100_km": 20, "by": 2034}, **keys)
    assert years_of(answer).works.tolist() == [PER_KM] * 10
    assert "adopted" in set(answer.checks.check) and answer.verdict == "warn"


@pytest.fixture(scope="module")
def simulated():
    """A utility whose ageing is known, and whose level wanders."""
    habits = plan_need.Habits(1500, (1930, 1990), (2000, 2024), rate=1, drift_sd=0.05, year_sd=0.1)
    rng = np.random.default_rng(0)
    utility = plan_need.simulate(habits, rng)
    known = {"a1": 0.03, "bend": 0, "drift_sd": 0.05, "year_cv": 0.1}
    tables, allowed = plan_need.planned(utility, habits, 0, priors=known)
    return tables, allowed, plan_need.Replicates.as_it_came(utility, habits, 1).redrawn(200, rng)


@pytest.mark.slow
def test_the_interval_of_the_required_budget_covers_the_true_one(simulated):
    tables, allowed, replicates = simulated
    need = tables["plan_need"].iloc[0]
    enough = [
        np.mean(replicates.simulate(b, 0)[0] <= allowed)
        for b in need[["lower", "yearly_budget", "upper"]]
    ]
    # Today's level is known to about 7%, which moves these by up to a third of a deviation.
    assert enough[0] < 0.15 and 0.3 < enough[1] < 0.75 and enough[2] > 0.88


@pytest.mark.slow
def test_the_signposts_keep_the_chance_for_less_money(simulated):
    tables, allowed, replicates = simulated
    posts, first = tables["plan_signposts"], tables["plan_need"].for_chance[0]
    for _, review in posts.groupby("year"):
        assert review.breaks_from.tolist() == [0, *(review.breaks_to[:-1] + 1)]
        assert review.breaks_to.max() == np.inf and (np.diff(review.yearly_budget) > 0).all()
    _, counts, spend = replicates.simulate(first, 0, posts)
    assert posts.year.unique().tolist() == [2030, 2035]
    assert np.mean(counts <= allowed) == pytest.approx(0.8, abs=0.1)
    assert spend.mean() < 0.97 * first


@pytest.mark.parametrize(
    ("costs", "keys", "message"),
    [
        ({}, {"start": 2020}, "start = 2020 is inside the records, which run to 2024"),
        ({"inflation": 2.5}, {}, "inflation: it is a yearly fraction: write 0.025 for 2.5%"),
        ({"escalation": {"replacement": 1}}, {}, "write 0.01 for 1%"),
        ({"escalation": {"replace": 0.01}}, {}, "unknown key 'replace'"),
        ({"price_year": 2206}, {}, "far from the plan's start"),
        ({}, {"start": 2040, "target": {**TARGET, "by": 2030}}, "2040 to 2049"),
        ({}, {"target": {**TARGET, "by": 2030, "ramp_years": 9}}, "runs past 2030"),
        ({}, {"target": {**TARGET, "ramp_from": 1e6}}, "needs `ramp_years`"),
        ({}, {"committed": [{"year": 2026, "ids": [1]}]}, "single pipes need"),
    ],
)
def test_dates_and_rates_that_make_no_sense_are_refused(costs, keys, message):
    with pytest.raises(InputError, match=message):
        plan(None, costs, **keys)


def test_beside_a_plan_the_strategies_offer_no_budget(targeted):
    costs = targeted.fit.life_cycle_cost(repair=5000, replacement_per_km=PER_KM)
    assert "Following these strategies" in pipefit.report(costs).summary()
    beside = pipefit.report(costs, targeted).summary()
    assert "Following these strategies" not in beside and "replacement in 20" not in beside


@pytest.mark.parametrize(
    "keys",
    [
        {"target": {"breaks_per_100_km": 40, "by": 2039, "ramp_years": 12}},
        pytest.param(
            {
                "target": {"breaks_per_100_km": 50, "by": 2039},
                "committed": [{"year": 2026, "where": {"ward": "North", "material": "CI"}}],
            },
            marks=pytest.mark.slow,
        ),
    ],
)
def test_catching_up_meets_the_same_target(keys):
    answer = plan(pd.concat([street_of_pipes(70, 50)] * 6).assign(id=range(420)), years=15, **keys)
    late = answer.tables["plan_timing"].set_index("course").loc["wait, then catch up"]
    assert 0.78 < late.p_meets_target < 0.87


def test_protection_waits_for_the_plans_start():
    given = {"n0": 0.1, "a1": 0.03, "a_prime": -0.2, "a_double_prime": 0.02, "t_tr": 7}
    fit = pipefit.fit_breaks(
        given=given, years=(2000, 2024), installed=1975, length_km=100, draws=400
    )
    costs = {"repair": 5000, "replacement_per_km": PER_KM, "retrofit": {"per_km": 30_000}}
    costs["lining"] = {"per_km": 90_000, "effect": 0.8, "life": 3}
    everything, step = {"yearly_share": [1, 0, 0, 0, 0]}, np.arange(5)
    scenarios = [{"name": name, name: everything} for name in ("retrofit", "lining")]
    answer = fit.plan(costs, start=2030, years=5, scenarios=scenarios, futures=40)
    retrofit, lining = (years_of(answer, name).breaks for name in ("retrofit", "lining"))
    np.testing.assert_allclose(retrofit, 100 * rate(2030) * np.exp(-0.2 * step), rtol=1e-4)
    np.testing.assert_allclose(
        lining, 100 * rate(2030 + step) * np.where(step < 3, 0.2, 1), rtol=1e-4
    )
