"""Ageing that is no exponential, on one large utility each with calm years."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from large_utilities import fitted, large, late_over_truth

import pipefit


@pytest.fixture(scope="module")
def plateau():
    utility = large("shape, plateau")
    return (
        utility,
        fitted(utility),
        fitted(utility, ageing="exponential", check=True, backtest=False),
    )


def test_a_plateau_is_learned_where_the_exponential_runs_on(plateau):
    utility, flexible, exponential = plateau
    assert late_over_truth(utility, flexible) == pytest.approx(1, abs=0.12)
    assert late_over_truth(utility, exponential) > 1.25
    assert "more slowly after that" in pipefit.report(flexible).summary()


def test_the_advice_on_a_plateau_is_to_learn_the_shape(plateau):
    check = plateau[2].checks.set_index("check").loc["comparison"]
    assert check.verdict == "warn"
    assert 'ageing = "flexible"' in check.message
    assert "power" not in check.message


def test_the_curve_follows_the_breaks_by_age(plateau):
    utility, fit, _ = plateau
    curve = pipefit.report(fit)["ageing_curve"].set_index("age")
    age = (
        utility.log.date.dt.year
        - utility.pipes.installed[utility.log["pipe"].astype(int)].to_numpy()
    )
    assert curve.breaks[42] == pytest.approx(age.between(40, 44).sum(), abs=3)  # Less any repeats.
    true = 0.25 * (1 + np.exp(-0.5)) / (1 + np.exp((45 - curve.index) / 10))
    np.testing.assert_allclose(curve.estimate, true, atol=0.05 * true.max())
    busy = curve[curve.breaks > 300]
    np.testing.assert_allclose(busy.expected, busy.observed, rtol=3 / np.sqrt(300))
    assert curve.index[-1] > 2024 - 1930 + 15


@pytest.mark.slow
def test_a_saved_fit_forecasts_its_own_pipes_anew_with_the_bend(plateau, tmp_path):
    utility, fit, _ = plateau
    fit.save(path := tmp_path / "fit.nc")
    anew = pipefit.fit_breaks(pipes=utility.pipes, fit=path, draws=800).forecast().table["mean"]
    np.testing.assert_allclose(anew, fit.forecast().table["mean"], rtol=0.06)
    assert "typical_age" not in pipefit.load(path)["breaks"].arviz_groups["posterior"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "bend"), [("shape, power", 1.2 / 57), ("shape, exponential less the worst", 0)]
)
def test_the_bend_is_recovered(name, bend, near):
    fit = fitted(utility := large(name))
    near(fit.parameters, {"bend": bend})
    assert np.std(fit.values("all")["bend"]) < 0.008
    assert late_over_truth(utility, fit) == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_flat_years_overrule_the_prior_on_vintages():
    """Old against young says 0.025, and a normal prior on the vintages leaves half of that."""
    fit = fitted(large("unstated, better vintages"))
    a1 = fit.parameters.set_index("parameter").loc["a1"]
    assert a1.lower < 0 and a1.estimate < 0.025 / 4
    assert "made better" in fit.checks.set_index("check").message["ageing_sources"]


@pytest.mark.slow
def test_a_log_that_fills_in_is_doubted_until_it_is_stated():
    utility = large("unstated, log fills in")
    unstated = fitted(utility)
    assert unstated.verdict == "warn"
    assert 'kind = "recording"' in unstated.checks.set_index("check").message["ageing_sources"]
    recording = pipefit.Intervention("New log", year=2000, ramp_years=15, kind="recording")
    assert late_over_truth(utility, fitted(utility, terms=[recording])) == pytest.approx(
        1, abs=0.15
    )


def test_undated_pipes_stay_in_the_forecast():
    fit = fitted(utility := large("undated"))
    total = fit.forecast().table["mean"].sum()
    assert total == pytest.approx(utility.underlying[:20].sum(), rel=0.15)
    assert "2,000 pipes have no year of laying" in pipefit.report(fit).summary()


def test_one_rate_of_ageing_has_one_value(plateau):
    results = pipefit.report(plateau[1])
    a1 = results["parameters"].set_index("parameter").loc["a1"]
    both = results["ageing"].set_index("source").loc["both"]
    assert (
        both[["estimate", "lower", "upper"]].tolist() == a1[["estimate", "lower", "upper"]].tolist()
    )
    said = f"{100 * a1.estimate:.1f}% ({100 * a1.lower:.1f} to {100 * a1.upper:.1f})"
    assert f"grow {said} a year" in results.summary()


@pytest.mark.slow
def test_a_bend_among_old_pipes_does_not_decide_the_rate_of_new_ones():
    """No recorded pipe is under 25. Carried back to age 0, this bend would multiply it by 30."""
    utility = large("shape, exponential", pipes=1000, laid=(1950, 1970))
    new = utility.pipes.head(200).assign(id=lambda pipes: pipes.id + 1000, installed=2025)
    utility = replace(utility, pipes=pd.concat([utility.pipes, new], ignore_index=True))
    ranked = fitted(utility, priors={"bend": -0.04, "a1": 0.03}, vintage=False).rank_pipes(10).table
    true = 0.25 * np.exp(0.03 * (np.arange(10) - 50)).sum() * new.length_m.sum() / 1000
    assert true / 2 < ranked.expected_breaks[1000:].sum() < 2 * true
