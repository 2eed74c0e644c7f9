"""The renewal plan, against closed forms, the forecast and a utility that follows it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import plan_calibration
import pytest
from scipy import stats

import pipefit
from pipefit import InputError

NEW = {"n0": 0.01, "a1": 0.02}
COSTS = {"repair": 5000, "replacement_per_km": 300_000, "later_cycles": NEW, "horizon": 60}
PROTECTION = {"a2": -0.05, "k": 0.05, "a_prime": -0.2, "a_double_prime": 0.02, "t_tr": 7}


def stated(scenarios, costs=None, years=20, pipes=None, more=None, **plan):
    """100 km laid in 1975 with n0 = 0.1 and a1 = 0.03, planned from 2025."""
    breaks = {"given": {"n0": 0.1, "a1": 0.03, **PROTECTION}, "years": [2000, 2024]}
    breaks |= {"installed": 1975, "length_km": 100} if pipes is None else {}
    return pipefit.run(
        breaks=breaks,
        costs=COSTS | (costs or {}),
        plan={"years": years, "scenarios": scenarios, "futures": 60, **plan},
        **({} if pipes is None else {"pipes": pipes}),
        **(more or {}),
        draws=400,
    )


def yearly(results, name):
    return results["plan"].query("scenario == @name").reset_index(drop=True)


OLD = 0.1 * np.exp(0.03 * (50 + np.arange(20)))


@pytest.fixture(scope="module")
def planned(quick, utility, tmp_path_factory, blank_figures):
    scenarios = [
        {"name": "worst", "yearly_length_km": 3},
        {"name": "oldest", "yearly_length_km": 3, "order": "oldest"},
        {"name": "budget", "yearly_budget": {2020: 500_000, 2025: 1_000_000}},
        {"name": "nothing", "yearly_share": 0},
        {"name": "economic", "order": "economic"},
    ]
    study = {
        "pipes": utility[0].assign(street=utility[0].id // 8),
        "breaks": {"file": utility[1], "group_by": ["material"], "rank_pipes": True, "horizon": 15},
        "costs": COSTS | {"replacement_per_km": [200_000, 400_000]},
        "ranking": {"yearly_length_km": 3},
        "plan": {"years": 15, "scenarios": scenarios, "futures": 100},
        "out": tmp_path_factory.mktemp("plan"),
    }
    study["plan"]["target"] = {"breaks_per_100_km": 60, "by": 2030}
    with blank_figures():
        return study, quick(**study)


def plan_alone(study):
    """With no list of pipes, and no files."""
    return study | {"breaks": study["breaks"] | {"rank_pipes": False}, "ranking": None, "out": None}


def test_no_renewal_is_the_forecast(planned):
    _, results = planned
    forecast, none = results["forecast"].query("group == 'all'"), yearly(results, "no renewal")
    np.testing.assert_allclose(
        none[["breaks", "breaks_lower", "breaks_upper"]], forecast[["mean", "lower", "upper"]]
    )
    # That much is by construction. Repairs are counted from the simulated pipes alone.
    np.testing.assert_allclose(none.cost / 5000, forecast["mean"], rtol=0.05)
    assert none.cost.sum() / 5000 == pytest.approx(forecast["mean"].sum(), rel=0.01)


def test_scenarios_share_their_random_numbers(planned):
    same = [yearly(planned[1], name).drop(columns="scenario") for name in ("no renewal", "nothing")]
    pd.testing.assert_frame_equal(*same)


def test_the_worst_first_beats_the_oldest_and_only_what_pays_is_cheapest(planned):
    totals = planned[1]["plan_totals"].set_index("scenario")
    assert totals.breaks["worst"] < 0.95 * totals.breaks["oldest"] < totals.breaks["no renewal"]
    assert totals.renewed_km[["worst", "oldest"]].between(44.5, 45.001).all()
    assert totals.saving.idxmax() == "economic"


def test_the_target_is_bracketed(planned):
    table = planned[1]["plan_target"]
    (least,) = np.flatnonzero(table.least)
    assert table.p_meets_target[least] >= 0.8 > table.p_meets_target[:least].max()
    assert table.yearly_budget[least] < 1.1 * table.yearly_budget[least - 1]


def test_the_first_jobs_are_the_renewal_list(planned):
    work, listed = planned[1]["job_pipes"], planned[1]["renewal"]
    assert work.length_km[work.id.isin(listed.id)].sum() > 0.85 * work.length_km.sum()
    jobs = planned[1]["jobs"]
    assert jobs.p_pays.head(10).mean() > jobs.p_pays.tail(10).mean()


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_new_plan_reuses_the_fit_and_bundles_streets_within_the_budget(planned, quick):
    study, before = planned
    best, last = before["pipes"].id.iloc[[0, -1]]
    plan = {"years": 5, "futures": 40, "include": [last], "exclude": [best]}
    plan["scenarios"] = [{"name": "a", "yearly_budget": 600_000}]
    results = quick(**study | {"plan": plan | {"jobs": {"by": "street", "setup_cost": 20_000}}})
    assert "breaks" in results.reused
    jobs, work = results["jobs"], results["job_pipes"]
    assert jobs.groupby("year").cost.sum().between(500_000, 600_000.01).all()
    assert (work.id.astype(int) // 8).groupby(work.job).nunique().max() == 1 < jobs.pipes.max()
    np.testing.assert_allclose(jobs.cost, work.groupby("job").cost.sum() + 20_000)
    assert last in set(work.id[work.year == 2020]) and best not in set(work.id)
    bought = yearly(results, "a").renewed_km.mean()
    assert bought == pytest.approx(jobs.length_km.sum() / 5, rel=0.08)


@pytest.mark.slow
def test_money_spent_never_exceeds_the_budget_in_any_future(utility):
    fit = pipefit.fit_breaks(*utility[::-1], method="ml", draws=400, check=False)
    scenario = {"name": "budget", "yearly_budget": {2020: 500_000, 2025: 1_000_000}}
    prices = COSTS | {"replacement_per_km": [200_000, 400_000]}
    draws = fit.plan(prices, years=10, scenarios=[scenario], futures=40).draws.sel(
        scenario="budget"
    )
    spent, limit = draws.works.to_numpy(), np.repeat([500_000, 1_000_000], 5)
    assert (spent <= limit * (1 + 1e-8)).all() and (spent / limit).mean() > 0.97
    assert np.ptp(draws.renewed_km.to_numpy()[:, 0]) > 0.5  # Each future has its own price.


@pytest.mark.slow
def test_the_policy_learns_from_breaks_and_never_sees_the_hidden_effect(quick):
    """A short log says little of single pipes, so at first no order can do much."""
    habits = plan_calibration.Habits(1500, laid=(1960, 1960), years=(2019, 2024), pipe_cv=1.5)
    utility = plan_calibration.simulate(habits, np.random.default_rng(0))
    late = {"yearly_share": [0] * 29 + [0.2]}
    results = quick(
        pipes=utility.pipes,
        breaks={"file": utility.log, "priors": {"pipe_cv": 1.5}, "rank_pipes": True},
        costs=COSTS | {"later_cycles": {"n0": 1e-6, "a1": 0}},
        plan={
            "futures": 60,
            "scenarios": [
                {"name": "now", "yearly_share": [0.2] + [0] * 29},
                {"name": "late", **late},
            ],
        },
    )
    none = yearly(results, "no renewal").breaks
    now, later = (1 - yearly(results, n).breaks[i] / none[i] for n, i in (("now", 0), ("late", 29)))
    shape = 1.5**-2
    all_knowing = stats.gamma.sf(stats.gamma.isf(0.2, shape), shape + 1)
    listed = results["pipes"]
    top = listed.length_km.cumsum() <= 0.2 * listed.length_km.sum()
    foreseeable = listed.expected_breaks[top].sum() / listed.expected_breaks.sum()
    assert now == pytest.approx(foreseeable, abs=0.02)
    assert now + 0.1 < later < all_knowing


def test_one_pipe_is_replaced_at_the_papers_age():
    """Fig. 11 with no protection: 76 years."""
    study = {
        "breaks": {"given": {"n0": 0.1, "a1": 0.04}, "years": [1990, 1999]},
        "pipes": pd.DataFrame({"id": [1], "installed": ["1999-01-01"], "length_m": [1000]}),
        "costs": {
            "repair": 5000,
            "replacement_per_km": 3e5,
            "later_cycles": {"n0": 0.1, "a1": 0.02},
        },
        "plan": {"years": 90, "futures": 40, "scenarios": [{"name": "e", "order": "economic"}]},
    }
    results = pipefit.run(study, draws=400)
    (year,) = yearly(results, "e").query("renewed_km == 1").year
    assert year == results["strategies"].replace_year[0]
    assert year - 1999 == pytest.approx(np.log(0.03 * 342_649 / 500) / 0.04, abs=1) == 76


def test_replacement_and_new_pipe_follow_the_closed_form():
    results = stated([{"name": "a", "yearly_length_km": 2}])
    step = np.arange(20)
    expected = OLD * (100 - 2 * (step + 1)) + np.cumsum(2 * 0.01 * np.exp(0.02 * step))
    np.testing.assert_allclose(yearly(results, "a").breaks, expected, rtol=1e-4)
    assert "no_inventory" in set(results["checks"].check)


def test_protection_and_lining_follow_the_closed_forms():
    everything = {"yearly_share": [1] + [0] * 19}
    scenarios = [
        {"name": "retrofit", "retrofit": everything},
        {"name": "lining", "lining": everything},
        {"name": "anodes", "hotspot": 2030},
        {"name": "protected", "protect_new": True, **everything},
    ]
    prices = {
        "retrofit": {"per_km": 30_000, "per_km_when_new": 8000, "transition_when_new": False},
        "lining": {"per_km": 90_000, "effect": 0.8, "life": 12},
        "hotspot": {"per_anode": 250},
        "later_cycles": {"n0": 0.01, "a1": 0.05},
    }
    results, step = stated(scenarios, prices), np.arange(20)
    retrofit, lining, anodes, protected = (yearly(results, s["name"]) for s in scenarios)
    change = -0.2 * np.minimum(step, 7) + 0.02 * np.maximum(step - 7, 0)
    np.testing.assert_allclose(retrofit.breaks, 100 * OLD[0] * np.exp(change), rtol=1e-4)
    np.testing.assert_allclose(retrofit.retrofit_cost + retrofit.anode_cost, 3e6 * (step % 15 == 0))
    np.testing.assert_allclose(lining.breaks, 100 * OLD * np.where(step < 12, 0.2, 1), rtol=1e-4)
    np.testing.assert_allclose(protected.breaks, np.exp(0.02 * step), rtol=1e-4)
    np.testing.assert_allclose([protected.retrofit_cost[0], protected.anode_cost[15]], [8e5, 3e6])
    forecast = stated([], more={"hotspot": {"start": 2030}})["forecast"]
    np.testing.assert_allclose(anodes.breaks, forecast["mean"], rtol=0.02)
    assert anodes.anode_cost[5:].sum() == pytest.approx(anodes.repair_cost[5:].sum() / 20)
    assert results["sweeps"].sweep.nunique() == 5


@pytest.fixture
def mains():
    return pd.DataFrame(
        {
            "id": ["a", "b", "c", "d"],
            "installed": 1975,
            "length_m": 1000,
            "diameter_mm": [100, 200, 300, 900],
            "road": ["lane", "Highway", "lane", "lane"],
            "homes": [0, 0, 100, 0],
        }
    )


def test_prices_vary_by_pipe_and_outage_changes_the_order(mains):
    by = {
        "diameter": {"replacement_per_km": {100: 300_000, 300: 600_000}},
        "road": {"replacement_per_km": {"highway": 900_000}},
    }
    scenario = [{"name": "a", "yearly_length_km": 1}]
    work = stated(scenario, {"by": by}, 4, mains)["job_pipes"]
    assert work.id[0] == "a"
    assert work.set_index("id").cost.to_dict() == pytest.approx(
        {"a": 3e5, "b": 3 * 4.5e5, "c": 6e5, "d": 6e5}
    )
    outage = {"by": by, "outage": 200, "columns": {"customers": "homes"}}
    results = stated(scenario, outage, 4, mains)
    assert results["job_pipes"].id[0] == "c"
    averaged = {"repair": 5000 + 200 * 25, "replacement_per_km": 712_500}
    assert results["strategies"].cost[0] == pytest.approx(
        stated(scenario, averaged, 4, mains)["strategies"].cost[0]
    )


@pytest.mark.usefixtures("undrawn")
def test_touching_pipes_are_one_job_in_the_geopackage(mains, tmp_path):
    import pyogrio
    import shapely

    lines = shapely.linestrings(
        [[(x, 5e6), (x + 1000, 5e6)] for x in 5e5 + np.r_[0, 1000, 4e3, 7e3]]
    )
    fields = [mains[name].to_numpy() for name in ("id", "installed", "length_m")]
    path = tmp_path / "mains.gpkg"
    pyogrio.raw.write(
        str(path),
        shapely.to_wkb(lines),
        fields,
        ["id", "installed", "length_m"],
        geometry_type="LineString",
        crs="EPSG:32617",
    )
    results = stated(
        [{"name": "a", "yearly_length_km": 4}], None, 2, path, jobs={"setup_cost": 1e4}
    )
    assert results["jobs"].pipes.tolist() == [2, 1, 1]
    results.save(tmp_path / "out")
    _, _, wkb, _ = pyogrio.raw.read(tmp_path / "out" / "pipes.gpkg", layer="jobs")
    assert shapely.length(shapely.from_wkb(wkb)).tolist() == [2000, 1000, 1000]


def test_a_cement_pipe_near_its_end_is_forced_in(mains):
    cement = pd.DataFrame({"id": ["d", "a", "x"], "age": [50, 1, 50], "diameter_mm": 300})
    degradation = {"given": {"scale": 0.41, "shape": 2.27}, "original_strength_mpa": 27}
    degradation |= {"pipes_file": cement, "pipe": {"wall_mm": 24, "pressure_mpa": 0.3}}
    scenario, more = [{"name": "a", "order": "economic"}], {"degradation": degradation}
    results = stated(scenario, None, 3, mains, more, force_above={"degradation": 0.1})
    assert results["job_pipes"][["id", "year"]].to_numpy().tolist() == [["d", 2025]]
    assert yearly(results, "a").renewed_km.tolist() == [1, 0, 0]
    assert "leaves them out: x" in results.summary()


def test_an_unreachable_target_is_said_to_be():
    results = stated([], target={"breaks_per_100_km": 0.01, "by": 2026, "chance": 0.95})
    assert not results["plan_target"].least.any()
    assert "No spend gives" in results.summary()


@pytest.mark.slow
def test_the_target_matches_the_closed_form():
    results = stated([], target={"breaks_per_100_km": 30, "by": 2034}, futures=400)
    means = np.linspace(15, 35, 2000)
    mean = means[stats.poisson.cdf(30, means) >= 0.8].max()
    km = (100 * OLD[9] - mean) / (OLD[9] - 0.011) / 10
    assert results["plan_target"].query("least").yearly_length_km.item() == pytest.approx(
        km, rel=0.06
    )


def test_prices_are_ranked_by_their_exact_effect():
    results = stated([{"name": "a", "yearly_length_km": 2}])
    table, works = results["sensitivity"].set_index("input"), 6e5 * np.exp(-0.03 * np.arange(20))
    assert table.index[0] == "replacement_per_km"
    assert table.cost_swing.iloc[0] == pytest.approx(works.sum() * (1.25 - 0.8))


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (
            {"scenarios": [{"name": "a", "yearly_budget": -5}]},
            "'a'.yearly_budget: it cannot be neg",
        ),
        ({"scenarios": [{"name": "a", "yearly_budget": [1, 2]}]}, "lists 2 years"),
        ({"scenarios": [{"name": "a", "yearly_share": 2}]}, "0.01 for 1%"),
        ({"scenarios": [{"name": "a", "yearly_share": {2090: 0.1}}]}, "2090 is outside"),
        ({"scenarios": [{"name": "a"}]}, "needs one of"),
        ({"scenarios": [{"name": n, "order": "economic"} for n in "aA"]}, "two scenarios are"),
        ({"scenarios": [{"name": "No renewal", "order": "economic"}]}, "always added"),
        ({"scenarios": [{"name": str(n), "order": "economic"} for n in range(13)]}, "limit is 12"),
        ({"scenarios": [{"name": "a", "lining": {"yearly_share": 0.1}}]}, "add `lining`"),
        ({"scenarios": [], "target": {"breaks_per_100_km": 5, "by": 2060}}, "2025 to 2044"),
        ({"scenarios": [], "years": 500}, "plan.years"),
        ({"scenarios": [], "include": ["zz"]}, "no usable pipe zz"),
        ({"scenarios": [], "jobs": {"by": "street"}}, "no column 'street'"),
    ],
)
def test_a_plan_that_cannot_be_followed_is_refused(mains, plan, message):
    with pytest.raises(InputError, match=message):
        stated(pipes=mains, **plan)


@pytest.mark.slow
def test_the_intervals_cover_the_outcomes_of_a_utility_that_follows_the_plan(rng):
    """One utility, whose records leave little doubt of the present, in many replicates."""
    habits = plan_calibration.Habits(800, (1940, 1980), rate=2, year_sd=0.05)
    utility, count = plan_calibration.simulate(habits, rng), 200
    known = {"a1": habits.a1, "bend": 0, "drift_sd": 0.05, "year_cv": 0.05}
    totals = plan_calibration.planned(utility, habits, priors=known)
    drift, year_effect = rng.normal(0, 0.05, (2, count, len(utility.underlying)))
    replicates = [
        replace(utility, expected=e)
        for e in utility.underlying * np.exp(drift.cumsum(1) + year_effect)
    ]
    error = np.sqrt(0.9 * 0.1 * (1 / count + 1 / plan_calibration.REPLICATES))
    for order in ("oldest", "benefit"):
        realised = [plan_calibration.follow_policy(one, habits, order, rng) for one in replicates]
        for name, came in pd.DataFrame(realised, columns=["breaks", "cost"]).items():
            covered = came.between(*totals.loc[order, [f"{name}_lower", f"{name}_upper"]])
            assert covered.mean() == pytest.approx(0.9, abs=3 * error), (order, name)


def with_setup(planned, quick, *scenarios, **plan):
    jobs = {"by": "street", "setup_cost": 30_000, "scenario": scenarios[0]["name"]}
    plan = {"years": 10, "futures": 40, "scenarios": scenarios, "jobs": jobs, **plan}
    return quick(**plan_alone(planned[0]) | {"plan": plan, "costs": COSTS | {"repair": 15_000}})


@pytest.mark.slow
def test_a_scenario_bears_its_own_setup_costs_whatever_else_is_listed(planned, quick):
    late = {"name": "late", "yearly_budget": {2026: 1_000_000}}
    goal = {"breaks_per_100_km": 60, "by": 2028}
    alone = with_setup(planned, quick, late, target=goal)
    beside = with_setup(
        planned, quick, {"name": "small", "yearly_budget": 90_000}, late, target=goal
    )
    pd.testing.assert_frame_equal(yearly(alone, "late"), yearly(beside, "late"))
    pd.testing.assert_frame_equal(alone["plan_target"], beside["plan_target"])
    work = yearly(alone, "late").iloc[-1]
    assert work.renewal_cost / work.renewed_km > 1.05 * COSTS["replacement_per_km"]
    assert beside["jobs"].year.unique().tolist() == list(range(2020, 2025))


@pytest.mark.slow
def test_economic_jobs_start_where_the_plan_does(planned, quick):
    results = with_setup(planned, quick, {"name": "pays", "order": "economic"})
    first = results["jobs"].query("year == 2020").length_km.sum()
    assert first == pytest.approx(yearly(results, "pays").renewed_km[0], rel=1e-3) and first > 1


def test_page_one_leads_with_the_spend_that_meets_the_target(planned):
    results = planned[1]
    least, years = results["plan_target"].query("least").iloc[0], results["plan_target_years"]
    assert years.renewal_cost.between(0.97 * least.yearly_budget, least.yearly_budget).all()
    assert years.query("year <= 2030").renewed_km.mean() == pytest.approx(least.yearly_length_km)


@pytest.mark.slow
def test_a_scenario_that_meets_the_target_for_less_leads_in_its_place():
    lining = {"lining": {"per_km": 10_000, "effect": 0.9, "life": 30}}
    scenario = {"name": "Line it", "lining": {"yearly_length_km": 8}}
    results = stated([scenario], lining, target={"breaks_per_100_km": 30, "by": 2034})
    assert "Follow “Line it”" in results.summary(brief=True)
    assert "over a 95% chance" in results.summary(brief=True)  # All that 60 replicates can show.
