"""`recovery`, against closed forms and against records that the tests simulate themselves."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import pipefit
from pipefit import InputError
from pipefit.datasets.simulated.breaks import Material, Utility, simulate
from pipefit.toolkit import replicates

ML = {"method": "ml", "check": False, "draws": 400}
VALUES = [31, 44, 52, 58, 67, 73, 80, 95]
load = pipefit.datasets.load


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """Workers have tests of their own, and take longer to start than these take to run."""
    monkeypatch.setattr("pipefit.fitting.executor.cores", lambda: 1)


def with_anodes(a2, seed=0):
    """Poisson counts of 150 km, on which each repair from 2000 on is an anode for 15 years."""
    rng, breaks = np.random.default_rng(seed), {}
    for year in range(1980, 2020):
        density = sum(breaks[past] for past in range(max(2000, year - 15), year)) / 150
        x = density * (0.7 + 1.3 * np.exp(-0.05 * density))
        breaks[year] = rng.poisson(150 * 0.15 * np.exp(0.03 * (year - 1960) + a2 * x))
    counts = pd.DataFrame({"year": list(breaks), "breaks": list(breaks.values())})
    keys = {"installed": 1960, "length_km": 150, "drift": False, "counts": "poisson"}
    return pipefit.fit_breaks(counts, terms=[pipefit.Hotspot(start=2000)], **keys, **ML)


@pytest.fixture(scope="module")
def anodes():
    return with_anodes(-0.054)


@pytest.fixture(scope="module")
def weibull():
    return pipefit.fit_distribution(VALUES, **ML)


@pytest.mark.slow
def test_a_normal_sample_has_the_bias_and_width_of_theory():
    fit, n = pipefit.fit_distribution(VALUES, family="normal", **ML), len(VALUES)
    rows = fit.recovery(300, truth={"mu": 10, "sigma": 2}).table.set_index("parameter")
    expected = 2 * stats.chi(n - 1).mean() / np.sqrt(n) - 2
    assert abs(rows.bias["sigma"] - expected) < 3 * rows.bias_se["sigma"] < -expected
    assert abs(rows.bias["mu"]) < 3 * 2 / np.sqrt(n * 300)
    student = 2 * stats.t(n - 1).ppf(0.95) * 2 * stats.chi(n - 1).median() / np.sqrt(n * (n - 1))
    assert rows.width["mu"] == pytest.approx(student, rel=0.15)
    assert (rows.coverage > stats.binom(300, 0.9).ppf(0.001) / 300).all()


@pytest.mark.slow
def test_it_says_what_the_records_cannot_tell_and_the_chance_of_credit(anodes, undrawn):
    fitted, none = anodes.recovery(10), anodes.recovery(10, truth={"a2": 0})
    rows = fitted.table.set_index("parameter")
    assert rows.truth["a2"] == pytest.approx(anodes.estimates("all")["a2"])
    assert rows.informed_by[["a1", "k"]].tolist() == ["records", "prior"]
    assert "cannot tell k." in repr(fitted) and "At the fitted size" in repr(fitted)
    own = sum(
        with_anodes(rows.truth["a2"], s).details.evidence["all"]["hotspot"] == "measured"
        for s in range(1, 11)
    )
    credited = round(10 * rows.detected["a2"])
    assert stats.fisher_exact([[own, 10 - own], [credited, 10 - credited]]).pvalue > 0.01
    assert none.table.detected.max() <= 0.3 < rows.detected["a2"]
    assert "cannot tell k." in pipefit.report(fitted).html()


def test_stated_values_leave_the_number_of_breaks_alone(anodes):
    recorded = anodes.details.yearly.breaks.sum()
    for stated in ({("all", "a2"): 0.0}, {("all", "a1"): 0.06}):
        truth, simulated = replicates.of(anodes, anodes._record, stated).draw(
            np.random.default_rng(0)
        )
        assert stated.items() <= truth.items()
        assert simulated().breaks.sum() == pytest.approx(recorded, rel=0.15)


@pytest.mark.slow
def test_one_group_of_an_inventory_takes_its_own_truth():
    truth = {"n0": 0.2, "a1": 0.03}
    materials = {name: Material(150, 60, (1940, 1965), truth) for name in ("CI", "DI")}
    pipes, log = simulate(Utility(materials, (2005, 2019)), np.random.default_rng(0))
    pipes["retrofitted"] = np.where((pipes.material == "CI") & (pipes.index % 2 == 0), 2010, np.nan)
    fit = pipefit.fit_breaks(log, pipes, group_by="material", skip_years=[2008], **ML)
    stated = {"a_prime": -0.3, "a1": {"DI": 0.0}, "length_exponent": 0.5, "vintage_trend": 0.0}
    answer = fit.recovery(2, truth=stated)
    rows = answer.table.set_index(["group", "parameter"])
    chosen = [("CI", "a_prime"), ("DI", "a1"), ("all", "length_exponent")]
    assert rows.truth[chosen].tolist() == [-0.3, 0, 0.5]
    assert rows.detected["CI", "a_prime"] == 1 and abs(rows.bias["all", "length_exponent"]) < 0.2
    assert answer.draws.sizes["replicate"] == 2
    with pytest.raises(InputError, match="choices are: CI"):
        fit.recovery(truth={"a_prime": {"DI": -0.1}})


@pytest.mark.slow
def test_every_analysis_gets_back_what_was_stated():
    cores = pipefit.fit_degradation(load("simulated-cores"), original_strength_mpa=27, **ML)
    sizes, survey = load("simulated-holiday-sizes"), load("simulated-holiday-survey")
    rng = np.random.default_rng(0)
    history = pd.DataFrame({"x": rng.normal(size=300), "broke": rng.random(300) < 0.4})
    iron = pipefit.fit_durability(pits=load("simulated-pits"), history=history, factors="x", **ML)
    for fit, truth in (
        (cores, {"scale": 0.2}),
        (pipefit.fit_holidays(sizes, survey=survey, **ML), {"mu": -6, "mean_n_h": 5}),
        (iron, {"pit_growth.ln_years": 0.1, "x": 1.5}),
    ):
        table = fit.recovery(3, truth=truth).table
        rows = table[table.truth.isin(truth.values())]
        assert len(rows) == len(truth) and not table.failed.any()
        assert (rows.bias.abs() < rows.width / 2).all()


@pytest.mark.slow
def test_bayes_refits_on_request():
    fit = pipefit.fit_distribution(
        VALUES, **ML | {"method": "bayes", "priors": {"shape": (3, 3.3)}}
    )
    assert 'which `method="bayes"` tests' in repr(fit.recovery(2))
    rows = fit.recovery(2, method="bayes").table.set_index("parameter")
    assert rows.informed_by["shape"] == "prior" and rows.width["shape"] < 0.35


def test_failed_replicates_are_counted():
    upper = [5, *[np.inf] * 7]
    fit = pipefit.fit_distribution([5, *[9] * 7], upper, family="exponential", **ML)
    answer = fit.recovery(10)
    each, row = answer.tables["recovery_replicates"], answer.table.iloc[0]
    assert 0 < row.failed == (each.error != "").sum() == 10 - row.replicates
    assert f"{row.failed} of 10 replicates failed" in repr(answer)


def test_a_loaded_distribution_gives_the_same_answer(weibull, tmp_path):
    weibull.save(tmp_path / "fit.nc")
    loaded = pipefit.load(tmp_path / "fit.nc")["weibull"]
    assert_frame_equal(loaded.recovery(3).table, weibull.recovery(3).table)


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers(anodes):
    from distributed import LocalCluster

    keys = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp", "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=2, **keys) as cluster:
        there = anodes.recovery(3, scheduler=cluster.scheduler_address)
    assert_frame_equal(there.table, anodes.recovery(3).table, check_exact=True)


@pytest.mark.slow
def test_a_study_writes_it_and_shows_progress(quick, tmp_path, undrawn):
    counts, steps = pd.DataFrame({"year": range(2000, 2012), "breaks": range(40, 64, 2)}), []
    keys = {"breaks": {"file": counts}, "holidays": {"file": load("simulated-holiday-sizes")}}
    asked = {"replicates": 2, "truth": {"a1": 0.01, "mu": -7}}
    quick(
        **keys, draws=400, recovery=asked, out=tmp_path, progress=lambda *step: steps.append(step)
    )
    rows = pd.read_csv(tmp_path / "recovery.csv").set_index("parameter")
    assert rows.truth[["a1", "mu"]].tolist() == [0.01, -7]
    assert ("Refitting breaks", 1, 2) in steps
    with pytest.raises(InputError, match="no fit to records has a parameter 'a3'"):
        quick(breaks=keys["breaks"], draws=400, recovery={"truth": {"a3": 0}})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"truth": {"a3": 0}}, "The choices are: n0, a1"),
        ({"truth": {"a2": {"CI": 0}}}, "no group 'CI'"),
        ({"truth": {"k": -1}}, "above zero"),
        ({"truth": {"trend": 0}}, "cannot set trend"),
        ({"truth": {"a2": "big"}}, "truth.a2"),
        ({"replicates": 0}, "replicates"),
        ({"method": "nuts"}, "method"),
    ],
)
def test_bad_arguments(anodes, keys, message):
    with pytest.raises(InputError, match=message):
        anodes.recovery(**keys)


def test_loaded_counts_serve_and_loaded_cores_say_what_they_lack(anodes, tmp_path):
    anodes.save(path := tmp_path / "fit.nc")
    assert_frame_equal(pipefit.load(path)["breaks"].recovery(2).table, anodes.recovery(2).table)
    pipefit.fit_degradation(load("simulated-cores"), original_strength_mpa=27, **ML).save(path)
    with pytest.raises(InputError, match="loaded without its records"):
        pipefit.load(path)["degradation"].recovery()


def test_it_says_that_a_stated_range_is_simulated_at_its_middle():
    def said(strength):
        keys = {"original_strength_mpa": strength, "sampled": "unselected", **ML}
        found = pipefit.fit_degradation(load("simulated-cores"), **keys).recovery(2)
        return " ".join(found.checks.query("verdict == 'warn'").message)

    assert "original_strength at the middle" in said((25, 31))
    assert "at the middle" not in said(27)
