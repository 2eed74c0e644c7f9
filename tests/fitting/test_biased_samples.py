"""Cores from survivors and bursts, noisy readings, missed holidays, and limits written as text."""

import biased_samples as simulated
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import pipefit
from pipefit import InputError
from pipefit.datasets import vocabulary
from pipefit.datasets.sample import Sample
from pipefit.fitting.censored.likelihood import Likelihood
from pipefit.models.distributions import LOGNORMAL, WEIBULL
from pipefit.models.screening import DEFENCES, SIZES

CEMENT = {"original_strength_mpa": 27, "pipe": simulated.PIPE, "horizon": 200}
TRUTH = {"scale": simulated.SCALE, "shape": simulated.SHAPE}
CURVE = {"half": 1, "ninety": 3}


def raised(results):
    return set(results["checks"].query("verdict != 'pass'").check)


@given(st.floats(0.8, 12), st.floats(0.1, 0.9), st.floats(0.01, 0.2))
def test_a_noisy_truncated_value_matches_quadrature(shape, share, error):
    law = stats.weibull_min(shape, scale=0.5)
    seen, end = law.ppf(share), law.ppf(0.92)
    sample = Sample.of([seen, -np.inf], [seen, seen], error=error, exit=end)
    ours = Likelihood.of(WEIBULL, sample)(np.log([0.5]), -np.log([shape]))
    for own, kernel in zip(ours, (stats.norm.pdf, stats.norm.cdf), strict=True):
        whole = integrate.quad(
            lambda v, k=kernel: law.pdf(v) * k(seen, v, error), 0, end, points=[seen]
        )
        assert own == pytest.approx(np.log(whole[0] / 0.92), abs=0.1)


def test_a_found_holiday_matches_quadrature():
    law, sample = stats.lognorm(1.4, scale=2.7), Sample.of([0.5, 4], [2, np.inf])
    ours = Likelihood.of(LOGNORMAL, sample, (1, 3))(np.log([2.7]), np.log([1.4]))

    def found(low, high):
        return integrate.quad(lambda a: law.pdf(a) * simulated.chance_found(a), low, high)[0]

    exact = np.array([found(0.5, 2), found(4, np.inf)]) / found(0, np.inf)
    np.testing.assert_allclose(np.exp(ours), exact, rtol=0.01)


@pytest.mark.parametrize(
    ("burst_share", "error", "method"),
    [
        (0, 0, "ml"),
        pytest.param(0, 2, "ml", marks=pytest.mark.slow),
        (1, 0, "ml"),
        pytest.param(0.7, 2, "ml", marks=pytest.mark.slow),
        pytest.param(0.7, 2, "bayes", marks=pytest.mark.slow),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_selected_cores_give_the_true_rates(quick, near, rng, burst_share, error, method):
    cores = simulated.cores(300 if method == "ml" else 80, burst_share, error, rng)
    section = CEMENT | {"file": cores, "strength_error_mpa": error or None}
    results = quick(degradation=section, method=method)
    near(results.fits["degradation"].parameters, TRUTH)
    assert not {"sampler", "failing_strength", "estimate"} & raised(results)
    assert "conditioned on its pipe" in results.html()


def test_cores_of_unstated_origin_are_fitted_as_they_are_and_flagged(quick, rng):
    cores = simulated.cores(200, 0, 0, rng).drop(columns="sampled")
    results = quick(degradation=CEMENT | {"file": cores})
    readings = results["core_readings"].set_index("reading")
    assert readings.life["unselected"] > 1.2 * simulated.MEDIAN_LIFE
    assert readings.lower["in_service"] < simulated.MEDIAN_LIFE < readings.upper["in_service"]
    assert readings.note["at_failure"].startswith("ruled out") and "sampling" in raised(results)
    young = pd.DataFrame({"age": 15, "strength": 27 - 15 * 0.41 * rng.weibull(2.27, 80)})
    assert "sampling" not in raised(quick(degradation=CEMENT | {"file": young}))


def test_bursts_far_from_the_failing_strength_are_flagged(quick, rng):
    cores = simulated.cores(60, 1, 0, rng).eval("strength = strength + 8")
    assert "failing_strength" in raised(quick(degradation=CEMENT | {"file": cores}))


@pytest.mark.slow
def test_an_error_in_depth_no_longer_halves_the_shape(quick, near, rng):
    """1 mm leached, read three times to 0.4 mm."""
    depth, loss = (np.repeat(scale * rng.weibull(5, 150), 3) for scale in (1.1, 8))
    cores = pd.DataFrame({"pipe_id": np.arange(450) // 3, "age": 40, "strength": 27 - loss})
    cores["degraded_depth"] = np.maximum(depth + rng.normal(0, 0.4, 450), 0)
    section = CEMENT | {"sampled": "unselected"}
    single = section | {"file": cores[::3]}
    assert quick(degradation=single).fits["erosion"].estimates("all")["shape"] < 3
    for keys in (single | {"depth_error_mm": 0.4}, section | {"file": cores}):
        results = quick(degradation=keys)
        near(results.fits["erosion"].parameters, {"scale": 1.1 / 40, "shape": 5})
    assert len(results.fits["degradation"].data["sample"]) == 150


@pytest.mark.slow
def test_erosion_that_ends_pipes_is_selected_too(quick, near, rng):
    from pipefit.models.degradation import Pipe, critical_strength_mpa

    loss, erosion = 0.2 * rng.weibull(3, 600), 0.22 * rng.weibull(2.5, 600)
    cores = pd.DataFrame({"age": 55, "strength": 27 - 55 * loss, "degraded_depth": 55 * erosion})
    lasted = cores.strength > critical_strength_mpa(Pipe(**simulated.PIPE), 55, erosion)
    assert lasted.mean() < 0.8
    results = quick(degradation=CEMENT | {"file": cores[lasted], "sampled": "in_service"})
    near(results.fits["erosion"].parameters, {"scale": 0.22, "shape": 2.5})
    near(results.fits["degradation"].parameters, {"scale": 0.2, "shape": 3})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sampled": "inservice"}, "Did you mean 'in_service'"),
        ({"pipe": {}}, "diameter and wall are not known"),
        ({"collection_years": [2020, 2024]}, "outside `collection_years`"),
        ({"segment_m": "calibrate"}, "break log"),
    ],
)
def test_what_cannot_be_conditioned_on_is_refused(rng, keys, message):
    with pytest.raises(InputError, match=message):
        pipefit.check(degradation=CEMENT | {"file": simulated.cores(30, 0.5, 0, rng)} | keys)


def test_the_break_log_tests_and_calibrates_the_failing_length(quick, rng):
    """Each 40 m of main is a pipe of the paper's, and is renewed as old when it fails."""
    pipes = pd.DataFrame({"id": range(150), "installed": rng.integers(1955, 1990, 150)})
    pipes = pipes.assign(material="Asbestos cement", diameter_mm=300, length_m=400)
    years, law = np.arange(2005, 2025), stats.weibull_min(2.27, scale=0.41)
    age = years - pipes.installed.to_numpy()[:, None]
    fatal = np.vectorize(lambda a: (27 - simulated.failing_strength(a)) / a)(np.arange(1, 80))
    counts = rng.poisson(10 * (law.logcdf(fatal[age - 1]) - law.logcdf(fatal[age])))
    pipe, step = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
    days = pd.to_timedelta(rng.integers(0, 365, len(pipe)), "D")
    log = pd.DataFrame({"pipe": pipe, "date": pd.to_datetime(years[step].astype(str)) + days})
    section = CEMENT | {"given": TRUTH, "acceptable_rate": 0.1}
    section["pipe"] = simulated.PIPE | {"age": 55, "length_m": 400}
    study = {"pipes": pipes, "breaks": {"file": log}}
    whole = quick(**study, degradation=section)
    assert "break_log" in raised(whole) and not whole["priorities"].unacceptable[0]
    results = quick(**study, degradation=section | {"segment_m": "calibrate"})
    checks = results["checks"].set_index("check")
    assert checks.statistic["break_log"] == pytest.approx(40, rel=0.15)
    assert checks.verdict["break_pattern"] == "pass" and results["priorities"].unacceptable[0]
    assert results["cement_failures"].observed.sum() == pytest.approx(len(log), abs=3)
    assert "Against the break log" in results.html()


@pytest.mark.parametrize(
    ("repaired", "method"),
    [
        (False, "ml"),
        pytest.param(True, "ml", marks=pytest.mark.slow),
        pytest.param(False, "bayes", marks=pytest.mark.slow),
    ],
)
def test_a_stated_detection_curve_restores_the_risk(rng, repaired, method):
    found = simulated.of_survey(1000, repaired, method, rng)
    assert found["within"] and not found["unstated, sound"]


@pytest.fixture
def survey(rng):
    area = 1e4 * rng.lognormal(simulated.MU, simulated.SIGMA, 400)
    found = pd.DataFrame({"area_cm2": area[rng.random(400) < simulated.chance_found(area)]})
    return {"file": found, "per_km": 0.75, "pipeline": simulated.LINE}


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_doubt_about_the_curve_widens_the_risk_and_is_saved(quick, survey, tmp_path):
    exact = quick(holidays=survey | {"detection": CURVE})["exceedance_total"].iloc[0]
    results = quick(holidays=survey | {"detection": {"half": [0.5, 2], "ninety": 3}}, out=tmp_path)
    total = results["exceedance_total"].iloc[0]
    assert total.upper - total.lower > 1.3 * (exact.upper - exact.lower)
    again = quick(holidays={"fit": tmp_path / "fit.nc", "per_km": 0.75, "pipeline": simulated.LINE})
    assert again["exceedance_total"].probability[0] == pytest.approx(total.probability)


@pytest.mark.slow
def test_the_safe_voltage_after_repair_gives_the_target(quick, survey):
    section = survey | {"detection": CURVE, "repaired": True}
    volts = quick(holidays=section)["exceedance"].safe_voltage[0]
    line = simulated.LINE | {"sections": [{"start_km": 9, "end_km": 10, "voltage": volts}]}
    at_safe = quick(holidays=section | {"pipeline": line})["exceedance"].probability[0]
    assert at_safe == pytest.approx(0.05, rel=0.03)


def test_with_no_curve_the_report_says_which_way_it_errs(quick, survey):
    results = quick(holidays=survey)
    table = results["exceedance_sensitivity"].set_index("reading").probability
    assert "errs low" in results.summary() and "just after laying" in results.html()
    assert table.filter(like="half are missed").min() > table["as in this study"]
    assert table["spread resistance 100 times higher"] == 0
    assert table["spread resistance 60 times lower"] == pytest.approx(1 - np.exp(-0.75), abs=0.02)
    assert "detection" not in raised(quick(holidays=survey | {"detection": "complete"}))


def test_the_risk_over_families_leans_to_the_true_one(quick, rng):
    law = stats.weibull_min(1.2, scale=6)
    sizes = pd.DataFrame({"area_cm2": law.rvs(1500, rng)})
    line = simulated.LINE | {"sections": [{"start_km": 9, "end_km": 10, "voltage": 4}]}
    table = quick(holidays={"file": sizes, "per_km": 1, "pipeline": line})["exceedance_families"]
    table = table.set_index("family")
    truth = -np.expm1(-law.cdf(1e4 * 16 / np.pi * ((4 / 30 - 0.03) / 100) ** 2))
    assert table.weight["Weibull"] == pytest.approx(0.85, abs=0.01)
    assert table.upper["lognormal"] < table.lower["Weibull"]
    assert table.lower["any"] < truth < table.upper["any"]


def test_limits_written_as_text_are_censored(quick):
    sizes = pd.DataFrame({"area_cm2": ["<0.5", "1", "2", "4", "> 10"], "count": [60, 12, 9, 6, 8]})
    results = quick(holidays=sizes)
    exact = np.repeat([1.0, 2, 4], [12, 9, 6])
    data = stats.CensoredData(np.log(exact), left=[np.log(0.5)] * 60, right=[np.log(10)] * 8)
    mu, sigma = stats.norm.fit(data)
    found = results.fits["holidays"].estimates("all")
    assert found == pytest.approx({"mu": mu + np.log(1e-4), "sigma": sigma}, rel=1e-3)
    assert results["set_aside"].empty and results.html()

    strengths = ["<5", "≤6", "10.5", "14", "17", "19.5", "21", ">24"]
    fit = quick(degradation=CEMENT | {"file": pd.DataFrame({"age": 30, "strength": strengths})})
    loss = stats.CensoredData([16.5, 13, 10, 7.5, 6], left=[3], right=[22, 21])
    shape, _, scale = stats.weibull_min.fit(loss, floc=0)
    found = fit.fits["degradation"].estimates("all")
    assert found == pytest.approx({"scale": scale / 30, "shape": shape}, rel=1e-3)

    pits = pd.DataFrame({"pit_depth": ["<1", "2", "2.5", "3", "4.5", "5", ">7"]})
    tests = pd.DataFrame(
        {"stress": range(30, 58, 4), "cycles": [">2e6", 15e5, 9e5, 3e5, 2e5, 1e5, "<5e4"]}
    )
    fits = quick(durability={"pits_file": pits, "fatigue_file": tests}).fits
    for name in ("pit_depth", "fatigue"):
        assert np.isinf(fits[name].data["sample"][["lower", "upper"]]).sum().tolist() == [1, 1]


@pytest.mark.slow
def test_no_link_ranks_better_for_being_worse(quick, rng):
    """Random links, each made one step worse in every factor in turn, over all the words."""
    words = vocabulary.load()
    ladders = dict.fromkeys(SIZES, tuple(words.sizes))
    ladders |= dict.fromkeys(DEFENCES, list(words.soundness)[::-1]) | {"base_rank": [5, 4, 3, 2, 1]}
    top = np.array([len(ladder) - 1 for ladder in ladders.values()])
    steps = rng.integers(0, top + 1, (150, 1, len(top)))
    steps = np.minimum(steps + np.eye(len(top) + 1, len(top), -1, int), top).reshape(-1, len(top))
    links = pd.DataFrame({n: np.array(w)[steps[:, i]] for i, (n, w) in enumerate(ladders.items())})
    table = quick(durability=links.assign(id=links.index), draws=400)["screening"]
    for name in ("rank", "rank_value"):
        values = table[name].to_numpy(float).reshape(150, -1)
        assert (values[:, 1:] <= values[:, :1] + 1e-9).all()
    published = table.as_published.to_numpy().reshape(150, -1)
    assert (published[:, 1:] > published[:, :1] + 0.01).any() and table["rank"].nunique() >= 4


def test_the_n_value_and_the_joint_reach_the_strain(quick):
    link = {"diameter": 100, "wall": 7.5, "depth": 0.8, "soft_length": 3, "service_years": 30}
    links = pd.DataFrame([link] * 3).assign(id=[1, 2, 3], road="pedestrian")
    links = links.assign(n_value=[4, None, 4], reaction=[None, 33.2, None])
    links["joint_type"] = ["Socket", "", "Mechanical"]
    strain = quick(durability=links)["durability"].sort_values("id").wheel_microstrain.tolist()
    assert strain[0] == pytest.approx(strain[1], rel=1e-3) and strain[2] > 1.1 * strain[0]


def test_very_corrosive_soil_is_referred_if_medium_soil_is(quick):
    link = dict.fromkeys(SIZES, "medium") | dict.fromkeys(DEFENCES, "none") | {"base_rank": 5}
    links = pd.DataFrame([link] * 2).assign(id=[1, 2], water="very small")
    results = quick(durability=links.assign(soil=["medium", "very large"]))
    assert results["durability"].referred.all()
    assert results["screening"].as_published.is_monotonic_increasing


@pytest.mark.slow
def test_bursts_are_not_blamed_on_strength_alone_where_erosion_is_stated(quick, near, rng):
    from pipefit.models.degradation import Pipe, critical_strength_mpa

    loss, erosion, ages = (
        0.3 * rng.weibull(3, 3000),
        0.15 * rng.weibull(3, 3000),
        np.arange(1, 200, 0.25),
    )
    failing = critical_strength_mpa(Pipe(**simulated.PIPE), ages, erosion[:, None])
    life = ages[(27 - loss[:, None] * ages > failing).sum(1).clip(max=len(ages) - 1)]
    laid = rng.uniform(1940, 1995, 3000)
    cores = pd.DataFrame(
        {"installed": laid // 1, "tested": (laid + life) // 1, "strength": 27 - loss * life}
    )
    section = {"file": cores[cores.tested.between(2005, 2024)].head(300), "sampled": "at_failure"}
    results = quick(
        degradation=CEMENT | section | {"erosion": {"given": {"scale": 0.15, "shape": 3}}}
    )
    near(results.fits["degradation"].parameters, {"scale": 0.3, "shape": 3})
    assert "failing_strength" not in raised(results)


def test_a_saved_fit_serves_only_its_own_original_strength(quick, rng):
    cores = simulated.cores(40, 0, 0, rng)
    fit = quick(degradation=CEMENT | {"file": cores}).fits["degradation"]
    with pytest.raises(InputError, match="rests on `original_strength_mpa = 27`"):
        quick(degradation=CEMENT | {"fit": fit, "original_strength_mpa": 30})


@pytest.mark.slow
@pytest.mark.parametrize("rounding", [None, "auto"])
def test_curves_that_the_sizes_rule_out_are_left_out_of_a_range(quick, rng, rounding):
    area = 1e4 * rng.lognormal(simulated.MU, simulated.SIGMA, 900)
    found = pd.DataFrame(
        {"area_cm2": area[rng.random(900) < simulated.chance_found(area)].round(2)}
    )
    section = {"file": found, "per_km": 1, "pipeline": simulated.LINE, "rounding": rounding}
    results = quick(holidays=section | {"detection": {"half": [0.5, 2], "ninety": 3}}, draws=800)
    assert results.fits["holidays"].values("all")["found_half"].max() < 1.8e-4
    share = results["exceedance_total"].found_share[0]
    assert share == pytest.approx(len(found) / 900, abs=0.12)
    assert results["exceedance"].risky_per_km[0] < 2


def test_a_stated_detection_limit_is_not_called_complete(quick, rng):
    area = 1e4 * rng.lognormal(simulated.MU, simulated.SIGMA, 400)
    section = {"file": pd.DataFrame({"area_cm2": area[area > 1]}), "detection_limit": 1}
    said = quick(holidays=section | {"per_km": 1, "pipeline": simulated.LINE}).summary()
    assert "The survey found" in said and "every holiday" not in said
