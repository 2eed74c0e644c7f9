import json

import numpy as np
import pandas as pd
import pytest

import pipefit
from pipefit import study_file
from pipefit.datasets.simulated.breaks import Material, Utility, simulate
from pipefit.study import inputs
from pipefit.toolkit.breaks import holdout

COSTS = {"repair": 5000, "replacement_per_km": 300_000}


def keys(utility, **more):
    section = {"file": utility[1], "group_by": "material", "rank_pipes": True, "horizon": 5}
    return {"pipes": utility[0], "breaks": section, **more}


def test_the_truth_is_recovered_and_pipes_add_up(quick, utility, near):
    results = quick(**keys(utility))
    near(results.fits["pipes"].parameters, {"length_exponent": 1, "pipe_cv": 0.8, "ln_diameter": 0})
    pipes, total = results["pipes"], results["forecast_totals"].set_index("group")["mean"]["all"]
    assert pipes.expected_breaks.sum() == pytest.approx(total)
    assert ((pipes.lower <= pipes.probability) & (pipes.probability <= pipes.upper)).all()
    assert "past breaks" in pipes.reasons[0]
    top = results["capture"].iloc[10]
    assert top.model > top.age > 0.1
    assert not results.failed


def test_nothing_after_the_cut_reaches_the_held_out_fit(utility):
    pipes, log = utility
    pipes = pipes.assign(zone=pipes.id % 40)
    late = log.date.dt.year > 2014
    scrambled = pd.concat([log[~late], log[late].assign(pipe=log["pipe"][late] % 50 + 1)])
    newer = pd.concat([pipes, pipes[:40].assign(id=pipes.id[:40] + 9000, installed=2017)])
    found = []
    for records in ((pipes, log), (newer, scrambled)):
        parsed, _ = study_file.load(
            keys(records, ranking={"neighbourhood": "zone"}, method="ml", draws=400), {}
        )
        setup = inputs.read(parsed).breaks.setup
        found.append(holdout.hold_out(setup, parsed.ranking, 2014, parsed.options()).pipes)
    np.testing.assert_allclose(found[0].expected_breaks, found[1].expected_breaks)
    assert not found[0].later.equals(found[1].later)


@pytest.mark.slow
def test_held_out_checks_fail_when_the_past_misleads(quick, utility, rng):
    pipes, log = utility
    late = log[log.date.dt.year > 2014]
    moved = pd.concat([late] * 3).assign(
        pipe=rng.choice(pipes.id[pipes.material == "DI"], 3 * len(late))
    )
    checks = (
        quick(**keys((pipes, pd.concat([log.drop(late.index), moved]))))["checks"]
        .set_index("check")
        .verdict
    )
    assert checks["held_out_calibration"] == checks["held_out_total"] == "fail"


def test_a_budget_a_consequence_and_odd_pipes(quick, utility):
    pipes = (
        utility[0]
        .astype({"installed": "Int64", "diameter_mm": "Int64"})
        .assign(weight=1.0, zone=lambda p: p.id // 30)
    )
    worst = utility[1]["pipe"].value_counts().index
    pipes.loc[pipes.id == worst[0], "weight"] = 0
    pipes.loc[pipes.id == worst[1], "length_m"] = 0.3
    pipes.loc[pipes.id == worst[2], "diameter_mm"] = None
    pipes.loc[pipes.id == worst[3], "installed"] = None
    tiny = pipes[:20].assign(id=range(9000, 9020), length_m=0.2, installed=1940)
    ranking = {
        "yearly_budget": 200_000,
        "consequence": "weight",
        "neighbourhood": "zone",
        "attributes": "zone",
    }
    results = quick(**keys((pd.concat([pipes, tiny]), utility[1]), costs=COSTS, ranking=ranking))
    table = results["pipes"].astype({"id": int}).set_index("id")
    assert table.priority[worst[0]] == table.priority.max()
    assert table.priority[tiny.id].min() > 1000
    assert table.missing[worst[2:4]].tolist() == ["diameter", "installation date"]
    years = results["renewal_years"]
    assert years.cost.between(150_000, 200_000).all()
    listed = results["renewal"]
    by_hand = (listed.expected_breaks * (2025 - listed.year) / 5).sum()
    assert years.breaks_avoided.iloc[-1] == pytest.approx(by_hand, rel=0.07)
    assert years.lower.iloc[-1] < by_hand < years.upper.iloc[-1]


@pytest.mark.slow
def test_geometry_gives_a_map_and_a_geopackage(quick, utility, tmp_path):
    import pyogrio

    features = [
        {
            "type": "Feature",
            "properties": {
                "id": p.id,
                "installed": p.installed,
                "material": p.material,
                "length_m": p.length_m,
            },
            "geometry": {
                "type": "LineString",
                "coordinates": [[p.id / 1e4, 45], [p.id / 1e4, 45.001]],
            },
        }
        for p in utility[0].itertuples()
    ]
    (tmp_path / "mains.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    quick(**keys((tmp_path / "mains.geojson", utility[1])), out=tmp_path / "out")
    meta, _, _, values = pyogrio.raw.read(tmp_path / "out" / "pipes.gpkg")
    ids = values[list(meta["fields"]).index("id")].astype(int)
    np.testing.assert_allclose(
        pyogrio.read_bounds(tmp_path / "out" / "pipes.gpkg")[1][0], ids / 1e4
    )
    assert "network by expected breaks per km" in (tmp_path / "out" / "report.html").read_text(
        "utf-8"
    )


@pytest.mark.slow
def test_kitchener(studies):
    results = pipefit.run(
        studies / "kitchener.toml",
        method="ml",
        compare=False,
        draws=800,
        breaks={"rank_pipes": True, "backtest": False},
    )
    pipes, top = results["pipes"], results["capture"].iloc[10]
    assert len(pipes) == 15_903
    assert pipes.length_km[:200].quantile(0.05) > pipes.length_km.quantile(0.25)
    assert top.model > 1.5 * top.age
    assert results["checks"].set_index("check").statistic["adds_up"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("method", ["ml", pytest.param("bayes", marks=pytest.mark.slow)])
def test_neighbourhoods_are_recovered_and_raise_a_pipe_with_no_break(quick, near, rng, method):
    material = Material(2400, 200, (1950, 1975), {"n0": 0.05, "a1": 0.02})
    utility = Utility({"CI": material}, (2000, 2019), pipe_cv=0.7, zones=80, zone_cv=0.6)
    pipes, log = simulate(utility, rng)
    pipes.loc[:4, "zone"] = None
    results = quick(**keys((pipes, log), ranking={"neighbourhood": "zone"}), method=method)
    truth = {"neighbourhood_cv": 0.6, "pipe_cv": 0.7, "length_exponent": 1}
    near(results.fits["pipes"].parameters, truth)
    table = results["pipes"].astype({"id": int}).merge(pipes[["id", "zone"]])
    assert sorted(table.id[table.missing == "neighbourhood"]) == [1, 2, 3, 4, 5]
    busiest = table.groupby("zone").past_breaks.transform("mean").rank(pct=True) > 0.85
    clean = table[table.past_breaks == 0]
    rate = (clean.expected_breaks / clean.length_km).groupby(busiest).mean()
    assert rate[True] > 1.5 * rate[False]
    assert clean.reasons[busiest].str.contains("its neighbourhood").mean() > 0.9


@pytest.mark.slow
def test_meaningless_neighbourhoods_are_given_little_weight(quick, utility):
    zoned = utility[0].assign(zone=utility[0].id % 40), utility[1]
    plain, shared = (
        quick(**keys(zoned, ranking={"neighbourhood": names}))["pipes"]
        .set_index("id")
        .expected_breaks
        for names in ([], ["zone"])
    )
    assert np.log(shared / plain).std() < 0.1


@pytest.mark.slow
def test_one_pipe_neighbourhoods_are_flagged_and_do_no_harm(quick, rng):
    material = Material(1500, 200, (1940, 1985), {"n0": 0.1, "a1": 0.03})
    pipes, log = simulate(Utility({"CI": material}, (2000, 2019), pipe_cv=1.5), rng)
    results = quick(**keys((pipes.assign(zone=pipes.id), log), ranking={"neighbourhood": "zone"}))
    checks = results["checks"].set_index("check")
    assert checks.verdict["neighbourhood_size"] == "warn"
    assert checks.statistic["adds_up"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "more",
    [
        {},
        pytest.param({"group_by": []}, marks=pytest.mark.slow),
        pytest.param({"given": {"n0": 0.1, "a1": 0.03}}, marks=pytest.mark.slow),
    ],
)
def test_a_material_newer_than_the_records_is_listed_but_not_ranked(quick, utility, more):
    pipes, log = utility
    new = pipes[:60].assign(id=range(9000, 9060), installed=2020, material=["PVC", "DI"] * 30)
    section = keys((pd.concat([pipes, new]), log))
    results = quick(**section | {"breaks": section["breaks"] | more})
    table = results["pipes"].astype({"id": int}).set_index("id")
    unseen, seen = table.loc[new.id[::2]], table.loc[new.id[1::2]]
    assert unseen[["priority", "expected_breaks"]].isna().all(axis=None)
    assert unseen.missing.str.contains("recorded years").all()
    assert seen.priority.min() > len(pipes) / 4


def test_a_network_with_nothing_in_service_is_refused(quick, utility):
    with pytest.raises(pipefit.InputError, match="none to rank"):
        quick(**keys((utility[0].assign(abandoned=2021), utility[1])))


def test_stated_group_parameters_leave_the_pipes_to_the_records(quick, utility):
    section = keys(utility)["breaks"] | {"given": {"n0": 0.2, "a1": 0.03}}
    results = quick(**keys(utility, breaks=section))
    check = results["checks"].set_index("check").loc["adds_up"]
    assert (check.verdict, check.statistic) == ("warn", pytest.approx(0.5, abs=0.1))
