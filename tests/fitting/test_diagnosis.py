"""A wrong model is flagged, its cause named, and mended by the advice. A right one is left alone.

`benchmarks/goodness_of_fit.py` counts how often. Here each misfit has records enough to be sure.
"""

import numpy as np
import pandas as pd
import pytest
from goodness_of_fit import diagnosed
from misfits import (
    RIGHT_NETWORKS,
    RIGHT_SAMPLES,
    WRONG_NETWORKS,
    WRONG_SAMPLES,
    Trial,
    break_log,
    censored,
    cores,
    inventory,
)
from scipy import stats
from slow_cases import slow_after

import pipefit

PIPE = {"diameter_mm": 300, "wall_mm": 24, "pressure_mpa": 0.3}


def blamed(found, trial):
    table = found.table[found.table.verdict != "pass"]
    return table[table.against.isin(trial.blames) | table.check.isin(trial.blames)]


@pytest.mark.parametrize("name", [*slow_after(1, WRONG_NETWORKS), *slow_after(2, WRONG_SAMPLES)])
def test_a_misfit_is_named_and_its_advice_mends_it(name, rng):
    trial = WRONG_NETWORKS[name](rng, 4000) if name in WRONG_NETWORKS else WRONG_SAMPLES[name](rng)
    found = diagnosed(trial)
    assert found.verdict != "pass"
    worst = blamed(found, trial).head(1)
    after = diagnosed(trial.following(worst.advice.item())).table
    assert set(after.merge(worst[["check", "against"]]).verdict) <= {"pass"}


@pytest.mark.parametrize("name", [*slow_after(1, RIGHT_NETWORKS), *RIGHT_SAMPLES])
def test_a_right_model_fails_no_test(name, rng):
    table = diagnosed((RIGHT_NETWORKS | RIGHT_SAMPLES)[name](rng)).table
    assert table.p_value.count() >= 4
    assert "fail" not in set(table.verdict)
    assert "prior_conflict" not in set(table.check)


@pytest.mark.slow
def test_a_finding_reaches_the_verdict_the_report_and_checks_csv(rng, tmp_path):
    fit = WRONG_NETWORKS["clay breaks three times as often"](rng).fit(backtest=False)
    assert fit.verdict != "pass"
    pipefit.report(fit).save(tmp_path)
    row = pd.read_csv(tmp_path / "checks.csv").query("against == 'soil' and verdict == 'fail'")
    assert "soil is clay break 1." in row.message.item()
    assert 'attributes=["soil"]' in row.message.item()
    assert "Residuals by soil" in (tmp_path / "report.html").read_text("utf-8")
    assert "soil" in set(pd.read_csv(tmp_path / "grouped_residuals.csv").against)


@pytest.mark.slow
def test_the_demo_without_its_retrofit_dates_is_not_sound():
    log, pipes = map(pipefit.datasets.load, ["simulated-breaks", "simulated-pipes"])
    arguments = {"breaks": log, "pipes": pipes.drop(columns="retrofitted"), "group_by": "material"}
    anodes = {"terms": [pipefit.Hotspot(start=1995)]}
    found = diagnosed(Trial(pipefit.fit_breaks, arguments | anodes))
    assert found.verdict != "pass"
    assert "If pipes were retrofitted" in found.table.advice[0]


def test_ids_text_and_records_of_the_breaks_are_no_covariates(rng):
    trial = RIGHT_NETWORKS["the right model"](rng)
    log, pipes = trial.arguments["breaks"], trial.arguments["pipes"]
    count = pipes.id.map(log["pipe"].value_counts()).fillna(0)
    pipes["condition"], pipes["q7"] = 5 - count.clip(upper=4), count
    pipes["asset_no"], pipes["comment"] = np.argsort(np.argsort(count)), "Note " + pipes.id
    table = diagnosed(trial).table
    untested = table.query("check == 'untested_columns'").message.item()
    for name in ("condition", "q7", "asset_no", "comment", "x"):
        assert name in untested
        assert name not in set(table.against)


@pytest.mark.slow
def test_a_sure_misfit_that_moves_no_answer_passes(rng):
    """A tenth more breaks in a tenth of the pipes is 1% of the breaks."""
    pipes = inventory(rng, 6000).assign(lined=rng.random(6000) < 0.1)
    log = break_log(rng, pipes, lambda p, year: np.where(p.lined, 1.12, 1), frailty_cv=0, n0=1.0)
    found = diagnosed(Trial(pipefit.fit_breaks, {"breaks": log, "pipes": pipes}))
    row = found.table.query("check == 'level' and against == 'lined'").iloc[0]
    assert row.p_value < 1e-4
    assert row.verdict == "pass"
    assert "too little to change an answer" in row.message


@pytest.mark.slow
def test_small_censored_samples_raise_few_alarms_and_the_seed_moves_none(rng):
    verdicts = []
    for _ in range(20):
        limits = censored(50 * rng.weibull(2, 21), rng.uniform(20, 70, 21))
        fits = (pipefit.fit_distribution(**limits, seed=seed, draws=400) for seed in (0, 1))
        verdicts.append({"fail" in set(fit.checks.verdict) for fit in fits})
    assert all(len(each) == 1 for each in verdicts)
    assert verdicts.count({True}) <= stats.binom.isf(0.005, 20, 0.04)


def test_too_few_values_to_test_are_not_called_sound():
    found = pipefit.fit_distribution([31, 44, 52, 58, 67, 73, 80, 95]).diagnose()
    assert (found.verdict, found.table.check.tolist()) == ("warn", ["untested"])


def test_a_fixed_parameter_uses_no_degree_of_freedom(rng):
    counts = pd.DataFrame({"year": range(2000, 2025), "breaks": rng.poisson(30, 25)})
    keys = {"counts": "poisson", "drift": False, "method": "ml", "check": False}
    checks = pipefit.fit_breaks(counts, priors={"a1": 0.0}, **keys).checks
    assert "on 24 degrees" in checks.query("check == 'deviance'").message.item()


def test_a_family_reaches_the_lifetimes():
    """With no erosion, a pipe fails by an age if its rate is above one that the age alone sets."""

    def failed(family, **given):
        fit = pipefit.fit_degradation(given=given, family=family, original_strength_mpa=27)
        return fit.lifetimes(PIPE).table.set_index("age").probability.loc[40:120]

    fatal = stats.weibull_min.isf(failed("weibull", scale=0.3, shape=2), 2, scale=0.3)
    expected = stats.lognorm.sf(fatal, 0.5, scale=0.25)
    np.testing.assert_allclose(failed("lognormal", mu=np.log(0.25), sigma=0.5), expected, atol=1e-6)


def test_lognormal_cores_fitted_as_weibull_warn_of_the_first_failures(rng):
    rates = stats.lognorm.ppf((np.arange(60) + 0.5) / 60, 0.5, scale=0.25)
    trial = Trial(pipefit.fit_degradation, cores(rng, rates))
    lives = trial.fit().lifetimes(PIPE)
    tail = lives.checks.query("check == 'upper_tail'")
    assert (lives.verdict, tail.verdict.item()) in [("warn", "warn"), ("fail", "warn")]
    first = lives.tables["lifetime_families"].query("life == 'first'").set_index("family").years
    assert first["lognormal"] < 0.95 * first["Weibull"]
    assert trial.following(tail.message.item()).fit().lifetimes(PIPE).verdict == "pass"
