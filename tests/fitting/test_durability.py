import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import pipefit
from pipefit import InputError
from pipefit.datasets import published
from pipefit.datasets.simulated import surveys

EXAMPLE = {
    "id": 1,
    "base_rank": 5,
    "soil": "Medium",
    "aeration": "Fairly Small",
    "backfill": "fairly small",
    "stray_current": "Trivial",
    "bimetallic": "Very Small",
    "concrete_soil": "Very Small",
    "water": "Fairly Small",
    "protection": "Trivial",
    "wrapping": "Bad",
    "lining": "Ordinary",
}
TABLE_6 = published.table("durability-table-6")
INPUTS = ["wheel_microstrain", "stress_concentration", "impact_factor", "fatigue_strength_mpa"]
METHODS = ["ml", pytest.param("bayes", marks=pytest.mark.slow)]


def by_id(results):
    return results["durability"].astype({"id": int}).sort_values("id", ignore_index=True)


def test_the_worked_example(quick):
    row = quick(durability=pd.DataFrame([EXAMPLE]))["screening"].iloc[0]
    assert row.filter(like="severity_").astype(float).round(1).tolist() == [
        0.2,
        0.3,
        0.7,
        0.8,
        0.8,
        0.2,
        0.2,
        0,
        0,
        0,
        0,
    ]
    assert row.filter(like="drop_").tolist() == pytest.approx([0.7, 0.5, 0.5, 0.5])
    assert (row.rank_value, row["rank"]) == (pytest.approx(3.64, abs=0.005), 4)


def test_the_reference_study_reproduces_table_6(studies):
    table = by_id(pipefit.run(studies / "durability.toml"))
    np.testing.assert_allclose(table[["d1", "d2"]], TABLE_6[["d1", "d2"]], atol=0.02)
    assert table.probability.tolist() == [0, 0, 0, 0, 0, 1, 1]
    assert table.governs.tolist() == ["static"] * 5 + ["fatigue"] * 2


def test_derived_inputs_are_near_table_6(quick):
    table = by_id(quick(durability=TABLE_6.drop(columns=INPUTS)))
    np.testing.assert_allclose(table.stress_concentration, TABLE_6.stress_concentration, rtol=0.02)
    np.testing.assert_allclose(table.impact_factor, TABLE_6.impact_factor, rtol=0.001)
    np.testing.assert_allclose(table.fatigue_strength, TABLE_6.fatigue_strength_mpa, rtol=0.03)
    assert (table.d_lower < table.d).all()
    assert (np.diff(table.filter(like="probability"), axis=1) >= 0).all()


def test_stated_scatter_gives_the_lognormal_probability(quick):
    link = pd.DataFrame([dict(zip(["id", *INPUTS], [1, 100, 1.0, 3, 36], strict=True))])
    row = quick(durability={"file": link, "scatter": {"fatigue_strength": 0.2}})["durability"].iloc[
        0
    ]
    assert row.probability == pytest.approx(stats.norm.cdf(np.log(32.4 / 36) / 0.2), abs=0.04)


def test_an_unknown_word_lists_the_vocabulary(quick):
    with pytest.raises(
        InputError, match=r"row 1, column soil: 'awful'.*trivial, very small, small"
    ):
        quick(durability=pd.DataFrame([EXAMPLE | {"soil": "awful"}]))


def test_the_vocabulary_can_be_replaced(quick, tmp_path):
    path = tmp_path / "words.toml"
    path.write_text(f"relation = [{[0] * 11}, {[1] * 11}]\n[sizes]\nawful = {[1] * 11}")
    keys = {"file": pd.DataFrame([EXAMPLE | {"soil": "Awful"}]), "vocabulary_file": path}
    assert quick(durability=keys)["screening"].rank_value.item() == 4
    path.write_text("[sizes]\nawful = [1, 2]")
    with pytest.raises(InputError, match="'awful' needs lists of 11 numbers"):
        quick(durability=keys)


def test_links_that_screen_badly_flow_on_or_are_told_what_they_lack(quick, rng):
    links = surveys.links(30, rng).assign(base_rank=3)
    links.loc[0, "road"] = None
    results = quick(durability=links)
    table = results["durability"].set_index("id")
    assert table.referred.all()
    assert table.d.isna().sum() == 1
    assert table.note["CI-1"] == "cannot derive impact_factor"
    assert "not_assessed" in set(results["checks"].check)


@pytest.mark.parametrize("method", ["ml", pytest.param("bayes", marks=pytest.mark.slow)])
def test_pits_and_fatigue_are_recovered(quick, near, rng, method):
    keys = {
        "pits_file": surveys.pits(90, 0.8, 0.56, 0.2, rng),
        "fatigue_file": surveys.fatigue_tests(30, 32, -9, 0.7, rng),
    }
    assert keys["fatigue_file"].runout.any()
    results = quick(durability=keys | {"file": surveys.links(5, rng), "wall_mm": 9}, method=method)
    near(results.fits["pit_growth"].parameters, {"mu": np.log(0.8), "ln_years": 0.56, "sigma": 0.2})
    near(
        results.fits["fatigue"].parameters, {"fatigue_strength": 32, "ln_stress": -9, "sigma": 0.7}
    )
    assert "S-N curve" in results.html()


def test_length_per_through_wall_pit_matches_scipys_gumbel(quick, rng):
    depths = rng.gumbel(3, 0.8, 80)
    fit = quick(
        durability={"pits_file": pd.DataFrame({"pit_depth_mm": depths}), "wall_mm": 7.5}
    ).fits["pit_depth"]
    expected = 0.15 / stats.gumbel_r(*stats.gumbel_r.fit(depths)).sf(7.5)
    assert fit.estimates("all")["length_per_pit"] == pytest.approx(expected, rel=1e-3)


def test_fatigue_tests_with_no_slope_fail(quick, rng):
    results = quick(durability={"fatigue_file": surveys.fatigue_tests(12, 32, 0.5, 0.7, rng)})
    assert results["checks"].set_index("check").verdict["slope"] == "fail"


@pytest.fixture
def history(rng):
    links = pd.DataFrame(
        {
            "service_years": rng.uniform(10, 60, 400),
            "joint": rng.choice(["socket", "mechanical"], 400),
        }
    )
    odds = 0.08 * (links.service_years - 40) + 1.0 * (links.joint == "socket")
    return links.assign(broke=rng.random(400) < expit(odds))


@pytest.mark.parametrize("method", METHODS)
def test_the_base_rank_model_matches_statsmodels(quick, history, method):
    links = pd.DataFrame(
        [
            EXAMPLE | {"id": y, "base_rank": None, "service_years": y, "joint": "Socket"}
            for y in (5, 80)
        ]
    )
    results = quick(
        durability={"file": links, "history_file": history, "factors": ["service_years", "joint"]},
        method=method,
    )
    x = np.c_[np.ones(400), history.service_years, history.joint == "socket"]
    theirs = sm.Logit(history.broke, x).fit(disp=0)
    assert (
        np.abs(results["parameters"].estimate - theirs.params.to_numpy())
        < (1e-3 if method == "ml" else 0.2) * theirs.bse.to_numpy()
    ).all()
    screened = results["screening"]
    assert screened.base_rank.tolist() == [5, 1]
    np.testing.assert_allclose(screened.filter(like="p_rank").sum(axis=1), 1)
    assert 0.65 < results["checks"].set_index("check").statistic["held_out_accuracy"] < 0.8


def test_a_base_rank_model_of_noise_fails(quick, history, rng):
    keys = {
        "history_file": history.assign(broke=rng.random(400) < 0.5),
        "factors": ["service_years"],
    }
    assert (
        quick(durability=keys)["checks"].set_index("check").verdict["held_out_accuracy"] == "fail"
    )


def test_perforation_and_extrapolated_fatigue_are_flagged(quick, rng):
    links = surveys.links(2, rng).assign(pit_depth_mm=[12, 1], service_years=[33, 100])
    results = quick(
        durability={"file": links, "fatigue_file": surveys.fatigue_tests(20, 32, -9, 0.5, rng)}
    )
    counts = results["checks"].set_index("check").statistic
    assert (counts["perforated"], counts["fatigue_range"]) == (1, 1)
