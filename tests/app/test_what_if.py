"""A what-if redoes only what changed, and gives what a fresh run would."""

import shutil

import pandas as pd
import pytest
from slow_cases import slow_after

import pipefit
from pipefit.fitting import memory
from pipefit.fitting.breaks import estimate
from pipefit.forecasts.plan.simulation.simulate import Simulator

pytestmark = pytest.mark.usefixtures("undrawn")
COSTS = {"repair": (4000, 7000), "replacement_per_km": 300_000}
PLAN = {
    "years": 8,
    "futures": 40,
    "target": {"breaks_per_100_km": 70, "by": 2027},
    "jobs": {"by": "street", "setup_cost": 10_000},
}


def scenarios(second):
    return [{"name": "a", "yearly_budget": 3e5}, {"name": "b", "yearly_budget": second}]


@pytest.fixture
def simulated(monkeypatch):
    """The scenarios that are simulated afresh."""
    names, afresh = [], Simulator._simulate

    def noted(self, policies, *more):
        names.extend(policy.scenario.name for policy in policies)
        return afresh(self, policies, *more)

    monkeypatch.setattr(Simulator, "_simulate", noted)
    return names


@pytest.fixture(scope="module")
def first(utility, tmp_path_factory, blank_figures):
    pipes = utility[0].assign(street=utility[0].id // 5, ward=utility[0].id // 9)
    study = {"pipes": pipes, "breaks": {"file": utility[1], "backtest": False}, "costs": COSTS}
    study |= {
        "plan": PLAN | {"scenarios": scenarios(5e5)},
        "method": "ml",
        "draws": 400,
        "compare": False,
    }
    with blank_figures():
        return study, pipefit.run(study, out := tmp_path_factory.mktemp("first")), out


def assert_same(tables, others):
    assert list(tables) == list(others)
    for name, table in tables.items():
        pd.testing.assert_frame_equal(table, others[name], check_exact=True, obj=name)


def test_a_changed_budget_is_all_that_a_rerun_works_out(first, simulated, tmp_path, monkeypatch):
    study, _, out = first
    changed = {"plan": {"scenarios": scenarios(555_000)}, "costs": {"inflation": 0.02}}
    fresh = pipefit.run(study, **changed)
    shutil.copytree(out, tmp_path, dirs_exist_ok=True)
    simulated.clear()
    monkeypatch.delattr(estimate, "prepare")
    again = pipefit.run(study, tmp_path, **changed)
    assert simulated == ["b"]
    assert {n: t.to_csv() for n, t in again.tables.items()} == {
        n: t.to_csv() for n, t in fresh.tables.items()
    }


@pytest.mark.slow
def test_a_damaged_file_costs_only_time(first, simulated, tmp_path):
    study, before, out = first
    shutil.copytree(out, tmp_path, dirs_exist_ok=True)
    content = bytearray((tmp_path / memory.FILE).read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / memory.FILE).write_bytes(content)
    assert_same({"plan": pipefit.run(study, tmp_path)["plan"]}, {"plan": before["plan"]})
    assert "a" in simulated


@pytest.mark.parametrize(
    ("costs", "keys"),
    slow_after(
        2,
        [
            ({"repair": (4000, 8000)}, {}),
            ({}, {"jobs": {"by": "ward", "setup_cost": 10_000}}),
            ({"escalation": 0.01}, {}),
            ({"later_cycles": {"n0": 0.01, "a1": 0.02}}, {}),
            ({}, {"start": 2021}),
            ({}, {"futures": 44}),
            ({}, {"exclude": [3]}),
            ({}, {"committed": [{"year": 2022, "ids": [3]}]}),
            ({}, {"road_works": [{"year": 2022, "ids": [3], "saving": 0.2}]}),
            ({}, {"jobs": {"by": "street", "setup_cost": 20_000}}),
            ({}, {"half_life_years": 5}),
            ({}, {"consequence": "ward"}),
            ({}, {"risk": {"summarise_by": "ward"}}),
        ],
    ),
)
def test_a_second_plan_notices_whatever_bears_on_it(first, simulated, costs, keys):
    fit, plan = (
        first[1].fits["breaks"],
        PLAN | {"years": 3, "target": None, "scenarios": scenarios(5e5)[:1]},
    )
    fit.plan(COSTS, **plan)
    simulated.clear()
    fit.plan(COSTS, **plan)
    assert simulated == []
    fit.plan(COSTS | costs, **plan | keys)
    assert simulated[:2] == ["no renewal", "a"]
