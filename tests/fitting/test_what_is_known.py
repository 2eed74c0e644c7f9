"""Follow-up breaks, interventions and relaid pipes, on one large simulated utility each."""

import pickle

import numpy as np
import pandas as pd
import pytest
from large_utilities import fitted, large, late_over_truth

import pipefit
from pipefit import Intervention

PRICES = {"repair": 10_000, "replacement_per_km": 500_000}
CUT = Intervention("Pressure cut", year=2012, where={"zone": "high"})


def row_of(fit):
    return pipefit.report(fit)["interventions"].iloc[0]


@pytest.fixture(scope="module")
def in_runs():
    utility = large("follow-ups, 25%, useless", follow_up_years=1)
    return utility, fitted(utility)


def test_follow_ups_are_recovered_and_earn_a_useless_retrofit_nothing(in_runs):
    utility, fit = in_runs
    found = fit.estimates("all")
    assert found["follow_up_share"] == pytest.approx(0.25, abs=0.03)
    assert found["follow_up_delay"] == pytest.approx(0.5, abs=0.15)
    assert late_over_truth(utility, fit) == pytest.approx(1, abs=0.12)
    assert "are set off by an earlier one" in pipefit.report(fit).summary()
    assert fit.details.evidence["all"]["retrofit"] == "unproven"
    assert fitted(utility, follow_ups=False).details.evidence["all"]["retrofit"] == "measured"


@pytest.mark.slow
def test_forecasts_and_plans_scatter_as_breaks_in_runs_do(in_runs):
    utility = in_runs[0]
    few = utility.pipes.head(300)
    fit = pipefit.fit_breaks(pipes=few, fit=in_runs[1], method="ml", draws=4000)
    draws = fit.forecast(years=5).draws
    chance = ((draws.breaks - draws.expected) ** 2 / draws.expected).mean()
    assert float(chance) == pytest.approx(1 / 0.75**2, rel=0.1)
    lived = fit.plan(PRICES, years=5, futures=1000).draws.breaks.sel(scenario="no renewal")
    assert float(lived.var("draw").mean()) == pytest.approx(
        float(draws.breaks.var("draw").mean()), rel=0.12
    )


@pytest.fixture(scope="module")
def cut():
    utility = large("works, pressure cut")
    return utility, fitted(utility, terms=[CUT])


def test_a_pressure_cut_is_measured_though_its_zone_was_worse(cut, near):
    utility, fit = cut
    row = row_of(fit)
    assert (row.ratio, row.evidence) == (pytest.approx(0.55, abs=0.06), "measured")
    near(fit.parameters, {"ratio_pressure_cut": 0.55, "selection_pressure_cut": np.log(1.4)})
    assert late_over_truth(utility, fit) == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_works_reach_the_ranking_the_plan_and_a_saved_fit(cut, tmp_path):
    utility, fit = cut
    ranked = fit.rank_pipes(1).table.expected_breaks
    high = utility.pipes.zone == "high"
    true = utility.in_service[high].sum() / utility.in_service.sum()
    assert ranked[high].sum() / ranked.sum() == pytest.approx(true, abs=0.025)
    ahead = fit.forecast(5).table["mean"].to_numpy()
    plan = fit.plan(PRICES, years=5, futures=40).table.query("scenario == 'no renewal'")
    np.testing.assert_allclose(plan.breaks, ahead, rtol=0.03)
    pickle.loads(pickle.dumps(fit)).save(path := tmp_path / "fit.nc")
    np.testing.assert_allclose(pipefit.load(path)["breaks"].forecast(5).table["mean"], ahead)
    zone = pipefit.fit_breaks(pipes=utility.pipes[high], fit=path, draws=800).forecast(1).table
    assert zone["mean"][0] == pytest.approx(utility.in_service[high].sum(), rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "stated"),
    [
        ("works, useless lining", {"column": "lined"}),
        ("works, useless lining in one year", {"year": 2012, "where": {"lined": "2011-12-31"}}),
    ],
)
def test_lining_the_worst_pipes_earns_only_what_it_does(name, stated):
    for true in (1.0, 0.5):
        row = row_of(fitted(large(name, lining=true), terms=[Intervention("Lining", **stated)]))
        assert row.ratio == pytest.approx(true, rel=0.15)
        assert (row.evidence == "measured") == (true < 1)


def test_with_no_control_it_cannot_be_told_from_drift(rng):
    """And works go on into the forecast, while a new log is the scale that it is made on."""
    years = np.arange(1995, 2025)
    counts = rng.poisson(2000 * np.where(years >= 2012, 0.5, 1))
    table = pd.DataFrame({"year": years, "breaks": counts})
    for kind in ("works", "recording"):
        terms = [Intervention("Change", year=2012, kind=kind)]
        fit = pipefit.fit_breaks(table, terms=terms, method="ml", draws=800, check=False)
        row = row_of(fit)
        assert (row.ratio, row.evidence) == (pytest.approx(0.5, rel=0.1), "unproven")
        assert "cannot be told from drift" in pipefit.report(fit).summary()
        assert fit.forecast(1).table["mean"][0] == pytest.approx(1000, rel=0.1)
        assert fit.estimates("all")["n0"] == pytest.approx(
            2000 if kind == "works" else 1000, rel=0.1
        )


def test_relaid_pipes_are_suspected_until_they_are_stated():
    utility = large("stated, relaid")
    unstated = fitted(utility)
    assert unstated.verdict == "warn"
    suspects = pipefit.report(unstated)["probably_relaid"].id.astype(int)
    assert (utility.pipes.new_pipe[suspects] != "").mean() > 0.8
    utility.pipes["renewed"] = utility.pipes.new_pipe
    stated = fitted(utility)
    assert late_over_truth(utility, stated) == pytest.approx(1, abs=0.12)
    assert stated.checks.set_index("check").verdict["probably_relaid"] == "pass"


@pytest.mark.slow
def test_bayes_recovers_every_new_term(near):
    changes = {"pipes": 2500, "laid": (1945, 1975), "follow_ups": 0.1, "shape": "power"}
    utility = large("works, pressure cut", undated=0.1, **changes)
    fit = fitted(utility, terms=[CUT], method="bayes", draws=2000)
    near(fit.parameters, {"ratio_pressure_cut": 0.55, "follow_up_share": 0.1, "bend": 1.2 / 57})
    assert np.std(fit.values("all")["follow_up_share"]) < 0.015
    assert fit.checks.set_index("check").verdict["sampler"] == "pass"


@pytest.mark.slow
def test_a_zone_that_was_already_improving_earns_a_later_step_nothing(cut):
    """The true cut was in 2012."""
    late = Intervention("Later works", year=2017, where={"zone": "high"})
    fit = fitted(cut[0], terms=[late])
    assert row_of(fit).evidence == "unproven"
    assert "already moving that way" in pipefit.report(fit).summary()
