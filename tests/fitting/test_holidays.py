import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import pipefit
from pipefit import InputError
from pipefit.datasets import published, route
from pipefit.datasets.simulated import surveys

A1, A2 = published.table("holidays-table-a1"), published.table("holidays-table-a2")
SECTIONS = [
    {"start_km": 9, "end_km": 10, "voltage": 50},
    {"start_km": 19, "end_km": 20, "voltage": 25},
]
GROUND = {"length_km": 28.5, "coating_mm": 3, "soil_resistivity": 100}
LINE = GROUND | {"sections": SECTIONS}


@pytest.mark.parametrize(
    ("given", "chi_square", "distance"),
    [({}, 12.04, 0.147), ({"mu": -8.207, "sigma": 1.419}, 8.33, 0.180)],
)
def test_table_a2_and_its_classical_tests(quick, given, chi_square, distance):
    results = quick(holidays={"file": A2, "given": given})
    assert results.fits["holidays"].estimates("all") == pytest.approx(
        given or {"mu": -7.90701, "sigma": 1.41855}, abs=1e-5
    )
    tests = results["checks"].set_index("check")
    assert tests.statistic["chi_square_classical"] == pytest.approx(chi_square, abs=0.02)
    assert tests.statistic["kolmogorov_smirnov_classical"] == pytest.approx(distance, abs=0.001)
    assert tests.p_value["kolmogorov_smirnov_classical"] < 0.05


def test_the_papers_adjusted_value_through_given(quick):
    results = quick(
        holidays={"given": {"mu": -8.207, "sigma": 1.419, "n_h": 0.7}, "pipeline": LINE}
    )
    np.testing.assert_allclose(results["exceedance"].probability, [0.4627, 0.3239], atol=1e-4)
    shares = 1 - (1 - np.array([0.4627, 0.3239])) ** (1 / 20)
    assert results["exceedance_total"].probability.item() == pytest.approx(
        1 - (1 - shares.sum()) ** 20, abs=1e-3
    )


@pytest.mark.parametrize("method", ["ml", pytest.param("bayes", marks=pytest.mark.slow)])
def test_the_reference_study(studies, method):
    results = pipefit.run(studies / "holidays.toml", method=method)
    np.testing.assert_allclose(results["exceedance"].probability, [0.4425, 0.282], atol=0.005)
    assert len(results["exceedance_sensitivity"].dropna()) == 8


def test_diameters_and_lists_equal_the_frequency_table(quick):
    diameters = 20 * np.sqrt(np.repeat(A2.area_cm2, A2.holidays) / np.pi)
    fit = quick(holidays=pd.DataFrame({"diameter_mm": diameters})).fits["holidays"]
    assert fit.estimates("all") == pytest.approx({"mu": -7.90701, "sigma": 1.41855}, abs=1e-5)


def test_rounding_and_a_detection_limit_recover_the_truth(quick, near, rng):
    sizes = np.round(rng.lognormal(1.3, 1.4, 1500))
    keys = {"file": pd.DataFrame({"area_cm2": sizes[sizes >= 2]}), "per_km": 0.7, "pipeline": LINE}
    naive, careful = (
        quick(holidays=keys | more) for more in ({}, {"rounding": 1, "detection_limit": 1.5})
    )
    near(careful["parameters"], {"mu": 1.3 + np.log(1e-4), "sigma": 1.4})
    # The undetected holidays are added back, and they are the riskiest.
    assert careful["exceedance"].probability[1] > 1.3 * naive["exceedance"].probability[1]
    assert naive["checks"].set_index("check").verdict["lower_tail"] == "warn"


@pytest.mark.parametrize("method", ["ml", pytest.param("bayes", marks=pytest.mark.slow)])
def test_table_a1_is_too_dispersed_for_one_rate(quick, method):
    results = quick(holidays={"survey_file": A1, "survey_group_by": "diameter_mm"}, method=method)
    check = results["checks"].set_index("check").loc["dispersion"]
    assert (check.statistic, check.verdict) == (pytest.approx(363, abs=0.5), "warn")
    rates = results["parameters"].query("parameter == 'n_h'").set_index("group")
    assert rates.estimate["all"] == pytest.approx(0.7658, abs=1e-4 if method == "ml" else 0.005)
    assert rates.lower["new line"] < 0.3 < 1.2 < rates.upper["new line"]
    assert 7 / 47 < rates.estimate["1000"] < 0.25


def test_the_rate_model_matches_statsmodels(quick):
    theirs = (
        sm.NegativeBinomial(A1.holidays, np.ones(13), exposure=A1.length_km)
        .fit(disp=0, gtol=1e-9)
        .params.to_numpy()
    )
    ours = quick(holidays={"survey_file": A1}).fits["holiday_rate"].estimates("all")
    np.testing.assert_allclose(
        [np.log(ours["mean_n_h"]), ours["between_cv"] ** 2], theirs, rtol=1e-4
    )


@given(st.lists(st.floats(0, 80), min_size=2, max_size=12))
def test_sections_tile_the_profile_and_hold_a_fair_mean(volts):
    km = np.linspace(0, 20, len(volts))
    sections = route.cut(
        pd.DataFrame({"km": km, "voltage": volts, "soil_resistivity": 100.0}), 1, 0.05
    )
    length = sections.end_km - sections.start_km
    assert (length.sum(), (length * sections.voltage).sum()) == pytest.approx(
        (20, np.trapezoid(volts, km))
    )
    for edge in (sections.start_km, sections.end_km):
        assert (
            np.abs(np.interp(edge, km, volts) - sections.voltage) <= 0.055 * sections.voltage + 0.11
        ).all()
    assert length.max() <= 1 + 1e-6


def test_a_profile_with_varying_soil_and_the_safe_voltage(quick):
    profile = surveys.voltage_profile(28.5, 60).assign(
        resistivity_ohm_m=lambda p: np.where(p.km < 14, 400, 20)
    )
    keys = {"file": A2, "per_km": [0.4, 1.2]}
    line = GROUND | {"resistivity_ratio": [0.05, 0.2], "target_probability": 0.01}
    table = quick(holidays=keys | {"pipeline": line | {"voltage_file": profile}})["exceedance"]
    worst = table.loc[table["rank"].idxmin()]
    assert 17 < worst.start_km < 21  # The lower peak, in the more conductive soil.
    capped = {
        "start_km": worst.start_km,
        "end_km": worst.end_km,
        "voltage": worst.safe_voltage,
        "soil_resistivity": 20,
    }
    again = quick(holidays=keys | {"pipeline": line | {"sections": [capped]}})["exceedance"]
    assert again.probability.item() == pytest.approx(0.01, rel=0.02)


def test_a_short_line_is_not_rounded_to_no_holidays(quick):
    line = GROUND | {"length_km": 0.5, "sections": [{"start_km": 0, "end_km": 0.5, "voltage": 900}]}
    table = quick(holidays={"file": A2, "per_km": 0.7, "pipeline": line})["exceedance"]
    assert table.probability.item() == pytest.approx(1 - np.exp(-0.35), abs=0.001)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"file": pd.DataFrame({"area": [1, 2]})}, "unit of area is neither stated nor evident"),
        (
            {"file": pd.DataFrame({"area_cm2": [1, 0, -2]})},
            "row 2, column area_cm2: '0' is not positive",
        ),
        ({"pipeline": LINE | {"length_km": 15}}, "from 19 to 20 km is outside the line"),
        (
            {"pipeline": GROUND | {"voltage_file": surveys.voltage_profile(40, 5)}},
            "row 4.*outside the line",
        ),
    ],
)
def test_bad_input_gets_a_clear_error(quick, keys, message):
    with pytest.raises(InputError, match=message):
        quick(holidays={"file": A2, "per_km": 0.7, "pipeline": LINE} | keys)
