"""Jobs that can be built, work that is already decided, and the state of the assets."""

import json

import numpy as np
import pandas as pd
import pytest
from stated_plans import PER_KM, budget, plan, street_of_pipes, year_of_each_pipe, years_of

import pipefit
from pipefit import InputError

BY_STREET = {"by": "street", "setup_cost": 20_000}


@pytest.fixture
def pipes():
    return street_of_pipes()


def test_a_committed_pipe_is_renewed_once_in_its_year_and_from_its_budget(pipes):
    """Pipe 0 would go first, and pipe 39 never."""
    committed = [{"year": 2027, "ids": [0]}, {"year": 2033, "where": {"id": 39}}]
    answer = plan(pipes, committed=committed, risk={})
    assert year_of_each_pipe(answer)[0] == 2027 and answer.tables["job_pipes"].id.is_unique
    years = years_of(answer)
    assert years.works.tolist() == [PER_KM] * 10
    assert years.committed[years.committed > 0].to_dict() == {2027: 150_000, 2033: 150_000}
    left = [*range(19, 39)]  # The rest have been replaced.
    assert years.breaks[2034] == pytest.approx(
        0.05 * np.exp(0.03 * (94 - np.array(left))).sum(), rel=1e-4
    )
    assert answer.tables["pipes"].set_index("id").renewal_year["39"] == 2033
    assert not years_of(answer, "no renewal").works.any()


def test_commitments_over_the_budget_are_done_and_named(pipes):
    work = {"year": 2026, "where": {"street": "street 9"}, "name": "Tram line"}
    answer = plan(pipes, committed=[work])
    assert years_of(answer).works.loc[2025:2027].tolist() == [PER_KM, 2 * PER_KM, PER_KM]
    (message,) = answer.checks.query("check == 'over_budget'").message
    assert "2026 (Tram line) is 2.00 km for $600,000" in message
    assert answer.tables["jobs"].query("year == 2026").reason.tolist() == [
        "Already committed: Tram line"
    ]


def test_road_works_bring_a_pipe_forward_and_hold_another_back(pipes):
    usual = year_of_each_pipe(plan(pipes))
    works = [{"year": 2026, "ids": [15], "saving": 0.5}, {"year": 2028, "ids": [0], "saving": 0.5}]
    answer = plan(pipes, road_works=works)
    moved = year_of_each_pipe(answer)
    assert (usual[0], 15 in usual) == (2025, False) and (moved[0], moved[15]) == (2028, 2026)
    assert answer.tables["job_pipes"].set_index("id").cost[["0", "15"]].tolist() == [75_000] * 2


@pytest.mark.slow
def test_road_works_after_the_listed_years_count_too(pipes):
    works = [{"year": 2032, "where": {"street": "Street 5"}, "saving": 0.5}]
    assert years_of(plan(pipes, road_works=works)).renewed_km.loc[2031:2033].tolist() == [1, 2, 1]


@pytest.mark.slow
def test_a_pipe_does_not_wait_for_a_saving_that_its_breaks_would_eat(pipes):
    works = [{"year": 2028, "ids": [0], "saving": 0.02}]
    assert year_of_each_pipe(plan(pipes, road_works=works))[0] == 2025


def test_files_say_what_lists_do(pipes, tmp_path):
    (committed := tmp_path / "promised.csv").write_text("Pipe ID;Year\n0039;2027\n")
    (roads := tmp_path / "roads.csv").write_text(
        "STREET,Start date,Saving\nstreet 4,2026-05-01,50%\nNo Main Lane,2026-05-01,0.5\nStreet "
        "1,1999-05-01,\n"
    )
    filed = plan(pipes, committed=committed, road_works=roads)
    listed = plan(
        pipes,
        committed=[{"year": 2027, "ids": [39]}],
        road_works=[{"year": 2026, "where": {"street": "Street 4"}, "saving": 0.5}],
    )
    pd.testing.assert_frame_equal(filed.table, listed.table)
    assert year_of_each_pipe(filed)[16] == 2026
    assert pipefit.report(filed)["set_aside"].query("file == 'roads.csv'").row.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"committed": [{"year": 2026, "ids": [99]}]}, "matches no pipe in service with the id 99"),
        ({"committed": [{"year": 2026, "where": {"ward": "East"}}]}, "whose ward is East"),
        ({"committed": [{"year": 2026, "ids": [0], "where": {"ward": "North"}}]}, "none meets all"),
        ({"committed": [{"year": 2050, "ids": [1]}]}, "outside the plan's years, 2025 to 2034"),
        ({"committed": [{"year": 2026}]}, "give the pipes' `ids`"),
        ({"committed": [{"year": y, "ids": [1]} for y in (2026, 2028)]}, "in 2026, 2028"),
        ({"committed": [{"year": 2026, "ids": [1]}], "exclude": [1]}, "both in `committed`"),
        (
            {"committed": pd.DataFrame({"id": [1, 77], "year": 2026})},
            "row 2, column id: '77' matches no",
        ),
        ({"committed": pd.DataFrame({"id": [1], "year": 2060})}, "'2060' is outside"),
        ({"committed": pd.DataFrame({"where": ["x"], "year": 2026})}, "no column that picks pipes"),
        ({"road_works": [{"year": 2026, "ids": [1], "saving": 30}]}, "write 0.3 for 30%"),
        (
            {"road_works": pd.DataFrame({"id": [1], "year": 2026, "saving": 30})},
            "write 0.3 for 30%",
        ),
        ({"road_works": pd.DataFrame({"id": [1], "year": 2026})}, "no column `saving`"),
        ({"risk": {"consequence": "street"}}, "neither a number nor a word"),
        ({"risk": {"likelihood_limits": [5, 1, 9, 20]}}, "four rising numbers"),
        ({"risk": {"summarise_by": "zone"}}, "no column 'zone'"),
    ],
)
def test_decided_work_that_cannot_be_done_is_refused(pipes, keys, message):
    with pytest.raises(InputError, match=message):
        plan(pipes, **keys)


@pytest.fixture(scope="module")
def fitted(utility):
    pipes, log = utility
    pipes = pipes.assign(block=pipes.id // 6, ward=pipes.id % 3, criticality=pipes.id % 7 - 1)
    log = log.assign(street="Road " + (log["pipe"] // 6).astype(str))
    fit = pipefit.fit_breaks(log, pipes, group_by="material", method="ml", draws=400, check=False)
    costs = {"repair": (4000, 7000), "replacement_per_km": PER_KM, "escalation": 0.01}
    answer = fit.plan(
        costs,
        start=2023,
        years=12,
        futures=40,
        target={"breaks_per_100_km": 60, "by": 2034},
        jobs={"by": "block", "setup_cost": 20_000, "least_length_m": 300},
        committed=[{"year": 2024, "where": {"block": 3}}],
        road_works=[{"year": 2025, "where": {"ward": 1}, "saving": 0.3}],
        risk={"consequence": "criticality", "unknown": [0], "summarise_by": "ward"},
    )
    return pipes, log, answer


def test_the_jobs_add_up_to_the_recommended_works(fitted):
    jobs, years = fitted[2].tables["jobs"].groupby("year"), years_of(fitted[2]).head(5)
    np.testing.assert_allclose(jobs.cost.sum(), years.works)
    np.testing.assert_allclose(jobs.length_km.sum(), years.renewed_km)
    assert (years.works / fitted[2].tables["plan_need"].for_chance[0]).between(0.9, 1).all()


def test_a_job_is_described_and_takes_its_street_from_the_log(fitted):
    pipes, log, answer = fitted
    jobs, listed = answer.tables["jobs"].set_index("job"), answer.tables["job_pipes"]
    ids = listed.id.astype(int).groupby(listed.job)
    block = (ids.first() // 6).astype(str)
    assert (jobs.place == "Road " + block + " (block " + block + ")").all()
    assert jobs.past_breaks.tolist() == [log["pipe"].isin(own).sum() for _, own in ids]
    first = pipes[pipes.id.isin(ids.get_group(1))]
    laid = np.average(pd.to_datetime(first.installed.astype(str)).dt.year, weights=first.length_m)
    assert jobs.age[1] == round(2023 - laid) and jobs.material[1] in set(first.material)
    assert jobs.length_km.min() >= 0.3 and "makes up the length" in set(listed.reason)


def test_every_roll_up_adds_to_the_network(fitted):
    pipes, _, answer = fitted
    assets, years = answer.tables["assets"], years_of(answer)
    assets = assets.assign(breaks=assets.breaks_per_100_km * assets.length_km / 100)
    km = pipes.length_m.sum() / 1000
    whole = {
        "length_km": km,
        "replacement_value": km * PER_KM,
        "breaks": years_of(answer, "no renewal").breaks[2023],
        "planned_cost": answer.tables["jobs"].cost.sum(),
        "whole_plan_cost": years.works.sum(),
    }
    for by in ("network", "material", "ward"):
        assert assets[assets.by == by][list(whole)].sum().to_dict() == pytest.approx(whole)
    for kind in ("likelihood", "consequence"):
        np.testing.assert_allclose(assets.filter(like=kind).sum(axis=1), assets.length_km)
    assert answer.tables["risk_matrix"].length_km.sum() == pytest.approx(km)
    assert assets.years_to_renew[0] == pytest.approx(km / years.renewed_km.mean())


def test_a_placeholder_is_an_unknown_consequence_and_not_a_low_one(fitted):
    pipes, _, answer = fitted
    grades = answer.tables["pipes"].astype({"id": int}).merge(pipes[["id", "criticality"]])
    by_score = grades.groupby("criticality").consequence_grade.max()
    assert by_score.isna().to_dict() == {score: score < 1 for score in range(-1, 6)}
    assert by_score.dropna().tolist() == [1, 2, 3, 4, 5]


def test_the_backlog_and_the_grades_follow_the_closed_form(pipes):
    risk = {"consequence": "level", "likelihood_limits": [50, 70, 90, 110]}
    pipes["level"] = ["Very High", "low", "n/a", "Medium"] * 10
    answer = plan(pipes, {"repair": 9000}, risk=risk, target={"breaks_per_100_km": 50, "by": 2034})
    rates, whole = 0.1 * np.exp(0.03 * (85 - np.arange(40))), answer.tables["assets"].iloc[0]
    assert whole.backlog_km == 0.5 * np.sum(9000 * rates > (1 - np.exp(-0.03)) * PER_KM) == 4.5
    assert whole.to_target_km == 0.5 * np.sum(0.5 * rates[::-1].cumsum() > 10)
    graded = answer.tables["pipes"].astype({"id": int}).sort_values("id")
    assert graded.likelihood_grade.tolist() == list(1 + np.digitize(rates, [0.5, 0.7, 0.9, 1.1]))
    assert graded.consequence_grade.fillna(0).tolist()[:4] == [5, 2, 0, 3]


def on_a_line(tmp_path, metres, installed):
    ends, features = 5e5 + np.r_[0, np.cumsum(metres)], []
    for i, year in enumerate(installed):
        line = {"type": "LineString", "coordinates": [[float(x), 5e6] for x in ends[i : i + 2]]}
        row = {"id": i, "installed": year, "length_m": metres[i]}
        features.append({"type": "Feature", "properties": row, "geometry": line})
    crs = {"type": "name", "properties": {"name": "EPSG:32617"}}
    path = tmp_path / "mains.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return path


@pytest.mark.parametrize(
    ("gap_m", "rules", "pipes_in_jobs"),
    [
        ([20], {}, [3]),
        ([10, 10], {}, [4]),
        ([90], {}, [1, 1]),
        ([20], {"fill_gaps": False}, [1, 1]),
    ],
)
def test_a_gap_is_filled_if_it_costs_less_than_a_second_set_up(
    tmp_path, gap_m, rules, pipes_in_jobs
):
    """The short pipe at the end is as cheap, and joins nothing."""
    path = on_a_line(tmp_path, [300, *gap_m, 300, 20], [1900, *[2020] * len(gap_m), 1900, 2020])
    rules = {"setup_cost": 20_000, **rules}
    answer = plan(path, scenarios=[{"name": "a", "order": "economic"}], jobs=rules, years=1)
    assert answer.tables["jobs"].pipes.tolist() == pipes_in_jobs


def test_a_short_job_is_lengthened_by_its_worse_neighbour(tmp_path):
    path = on_a_line(tmp_path, [100, 50, 100], [2020, 1900, 2000])
    answer = plan(
        path, scenarios=[{"name": "a", "order": "economic"}], jobs={"least_length_m": 120}
    )
    assert year_of_each_pipe(answer) == {1: 2025, 2: 2025}


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_with_no_rule_for_jobs_the_report_says_what_the_list_is(pipes):
    said = "the list is of single pipes and leaves out set-up costs"
    alone = plan(pipes, scenarios=[budget(1e6)])
    assert said in pipefit.report(alone).html() and alone.tables["jobs"].place[0] == "Street 0"
    assert said not in pipefit.report(plan(pipes, jobs=BY_STREET)).html()


def test_an_undated_pipe_is_planned_under_stated_values(pipes):
    pipes.loc[3, "installed"] = None
    assert plan(pipes).tables["assets"].length_km[0] == 20


@pytest.mark.slow
def test_pipe_that_the_plan_has_laid_is_left_alone(pipes):
    answer = plan(pipes, {"later_cycles": None}, scenarios=[budget(10 * PER_KM)], years=20)
    assert years_of(answer).renewed_km.sum() == 20
    assert "Little is left to replace after 2026" in repr(answer)


def test_commitments_stand_with_no_scenario_and_add_nothing_to_a_budget(pipes):
    committed, prices = [{"year": 2026, "ids": [30, 31]}], {"replacement_per_km": (1e5, 9e5)}
    answer = plan(pipes, prices, scenarios=[], committed=committed)
    assert (answer.draws.renewed_km.sel(scenario="recommended").sum("year") == 1).all()


@pytest.mark.slow
def test_a_pipe_that_road_works_make_free_goes_first(pipes):
    works = [{"year": 2025, "ids": [39], "saving": 1}]
    assert plan(pipes, road_works=works, jobs={"setup_cost": 1e4}).tables["job_pipes"].id[0] == "39"


@pytest.mark.slow
def test_pipes_with_no_street_are_not_one_job(pipes):
    pipes.loc[:7, "street"] = ""
    jobs = plan(pipes, scenarios=[budget(4e6)], jobs={"by": ["street", "diameter_mm"]}).tables[
        "jobs"
    ]
    assert jobs.place[:9].tolist() == [*(f"pipe {n}" for n in range(8)), "Street 2/150"]


@pytest.mark.slow
def test_rules_that_leave_the_budget_unspent_are_named(pipes):
    assert "short_list" in set(plan(pipes, jobs={"least_length_m": 600}).checks.check)
    assert "short_list" not in set(plan(pipes, jobs={"least_length_m": 400}).checks.check)
