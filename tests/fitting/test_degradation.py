import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pipefit
from pipefit import InputError
from pipefit.datasets.simulated import surveys

PIPE = {"diameter_mm": 300, "wall_mm": 24, "pressure_mpa": 0.3}
STATED = {"original_strength_mpa": 27, "given": {"scale": 0.41, "shape": 2.27}, "pipe": PIPE}
TRUTH = {"scale": 0.3, "shape": 2.27}


@pytest.fixture
def cores(rng):
    return surveys.cores(80, *TRUTH.values(), 27, rng)


def section(cores, **keys):
    return {"file": cores, "original_strength_mpa": 27, "pipe": PIPE, "horizon": 200, **keys}


def test_the_reference_study_runs_as_it_stands_and_with_cores(studies, cores):
    assert (
        pipefit.run(studies / "asbestos.toml")["lifetimes"].query("probability >= 0.5").age.min()
        == 62
    )
    fitted = pipefit.run(
        studies / "asbestos.toml", method="ml", degradation={"file": cores, "given": {}}
    )
    assert fitted["lifetimes"].query("age == 60").eval("upper - lower").item() > 0.05


@pytest.mark.parametrize(
    "method",
    ["ml", pytest.param("bayes", marks=[pytest.mark.xdist_group("censored"), pytest.mark.slow])],
)
def test_strength_and_erosion_are_recovered(quick, near, cores, rng, method):
    cores["thickness_mm"] = 24 - cores.age * 0.1 * rng.weibull(3, 80)
    results = quick(degradation=section(cores), method=method)
    near(results.fits["degradation"].parameters, TRUTH)
    near(results.fits["erosion"].parameters, {"scale": 0.1, "shape": 3})
    line = results["weibull_plot"].set_index("analysis").loc["degradation"]
    assert line.accepted
    assert line["scale"] == pytest.approx(0.3, rel=0.15)


def test_a_core_as_strong_as_new_is_censored_not_dropped(quick, cores):
    cores.loc[:4, "strength_mpa"] = [27, 27.5, 28, 27, 0]
    results = quick(degradation=section(cores, resolution_mpa=0.5))
    loss = 27 - cores.strength_mpa
    lower = np.where(loss < 0.5, -np.inf, loss / cores.age)
    upper = np.where(loss == 27, np.inf, np.maximum(loss, 0.5) / cores.age)
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData.interval_censored(lower, upper), floc=0
    )
    assert results.fits["degradation"].estimates("all") == pytest.approx(
        {"scale": scale, "shape": shape}, rel=1e-3
    )
    assert results["set_aside"].empty


def test_rates_and_phenolphthalein_depths_are_read_too(quick, cores):
    rates = pd.DataFrame({"rate": (27 - cores.strength_mpa) / cores.age, "age": cores.age})
    results = quick(
        degradation=section(rates.assign(phenolphthalein_mm=rates.rate * rates.age / 4))
    )
    direct = quick(degradation=section(cores)).fits["degradation"].estimates("all")
    assert results.fits["degradation"].estimates("all") == pytest.approx(direct, rel=0.01)
    assert results.fits["erosion"].estimates("all")["scale"] == pytest.approx(
        direct["scale"] / 4, rel=0.01
    )


def test_an_uncertain_original_strength_widens_the_rate(quick, cores):
    sure, unsure = (
        quick(degradation=section(cores, original_strength_mpa=s)).fits["degradation"]
        for s in (27, [25, 29.16])
    )
    assert unsure.values("all")["scale"].std() > 1.5 * sure.values("all")["scale"].std()
    assert (
        np.corrcoef(unsure.values("all")["scale"], unsure.values("all")["original_strength"])[0, 1]
        > 0.7
    )


def test_the_aggressiveness_index_is_a_covariate(quick, near, rng):
    water = pd.DataFrame(
        {"ph": rng.uniform(6, 8.5, 90), "alkalinity": rng.uniform(20, 200, 90), "hardness": 80}
    )
    index = water.ph + np.log10(water.alkalinity * 80)
    water["rate"] = 0.3 * np.exp(-0.5 * (index - 11)) * rng.weibull(3, 90)
    results = quick(degradation=section(water, covariates=["aggressiveness_index"]))
    near(results["parameters"], {"aggressiveness_index": -0.5, "shape": 3})


def test_a_crooked_weibull_plot_misses_the_r2_rule(quick, rng):
    rates = pd.DataFrame({"rate": [*rng.uniform(0.1, 0.101, 25), *rng.uniform(1, 1.01, 5)]})
    assert (
        quick(degradation=section(rates))["checks"].set_index("check").verdict["weibull_plot_r2"]
        == "warn"
    )


def test_the_monte_carlo_method_is_selectable(quick):
    exact, simulated = (
        quick(degradation=STATED | {"lifetime_method": m})["lifetimes"].probability
        for m in ("exact", "monte_carlo")
    )
    assert 0 < (exact - simulated).abs().max() < 1.95 / np.sqrt(10_000)


def test_priorities_condition_on_survival_and_cost_like_the_break_model(quick):
    pipes = pd.DataFrame({"id": ["young", "old"], "age": [10, 45], "length_m": 100})
    costs = {"repair": 5000, "replacement_per_km": 300_000}
    results = quick(
        degradation=STATED | {"pipes_file": pipes, "year": 2025, "segment_m": 4}, costs=costs
    )
    curve = results["lifetimes"].query("group == 'old'").set_index("age")
    old, young = (row for _, row in results["priorities"].iterrows())
    assert old.probability == pytest.approx(
        1 - ((1 - curve.probability[55]) / (1 - curve.probability[45])) ** 25
    )
    due = curve.index[250 * curve.hazard * 5000 > 0.03 * 300_000].min()
    assert (old.id, old.replace_year) == ("old", 2025)
    assert young.replace_year == pytest.approx(2025 + due - 10, abs=2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wall_mm": 24_000}, "wall_mm = 24000 is implausible"),
        ({"wall_mm": 0.024}, "in mm, not metres"),
        ({"pressure_mpa": 300}, "it is in MPa"),
        ({"wall_mm": 6}, "fails at age zero.*earth and traffic load"),
    ],
)
def test_implausible_pipes_are_refused_with_the_cause(quick, change, message):
    with pytest.raises(InputError, match=message):
        quick(degradation=STATED | {"pipe": PIPE | change})
    with pytest.raises(InputError, match=f"row 1: .*{message}"):
        quick(
            degradation=STATED
            | {"pipes_file": pd.DataFrame([{"id": 1, "age": 9, **PIPE, **change}])}
        )


def test_a_loss_within_the_tests_precision_does_not_steer_the_fit(quick, cores):
    found = []
    for nearly_new in (26.6, 26.99):
        cores.loc[:2, "strength_mpa"] = [27, 27.2, nearly_new]
        found.append(quick(degradation=section(cores)).fits["degradation"].estimates("all"))
    assert found[0] == pytest.approx(found[1])


def test_a_covariate_that_the_pipes_lack_is_warned_of(quick, cores, rng):
    keys = section(cores.assign(ph=rng.uniform(6, 8, 80)), covariates="ph")
    results = quick(degradation=keys | {"pipes_file": surveys.cement_pipes(3, rng)})
    assert "3 pipes have no ph" in results.summary()


def test_saved_stated_rates_may_be_applied_to_pipes_of_another_strength(tmp_path):
    pipe, given = {"diameter_mm": 300, "wall_mm": 24}, {"scale": 0.41, "shape": 2.27}
    pipefit.fit_degradation(given=given, original_strength_mpa=27).save(path := tmp_path / "fit.nc")
    stronger = pipefit.load(path)["degradation"].lifetimes(pipe, original_strength_mpa=35)
    usual = pipefit.fit_degradation(given=given, original_strength_mpa=35).lifetimes(pipe)
    pd.testing.assert_frame_equal(stronger.table, usual.table)
