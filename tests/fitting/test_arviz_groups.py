"""What a PyMC or ArviZ user expects of a regression's fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pipefit
from pipefit import fit_distribution
from pipefit.datasets.sample import Sample
from pipefit.fitting.censored.design import Design, Task
from pipefit.fitting.durability import base_rank
from pipefit.fitting.holidays import rate
from pipefit.fitting.inference import compat, toolchain
from pipefit.fitting.inference.priors import Prior
from pipefit.fitting.inference.stated_priors import stated_prior
from pipefit.fitting.results import arviz_groups
from pipefit.models.distributions import NORMAL
from pipefit.toolkit.compare import compare

pytestmark = [pytest.mark.core, pytest.mark.xdist_group("arviz groups")]
VALUES = np.random.default_rng(0).normal(10, 2, 200)
PRIOR_SD = 2 / np.sqrt(len(VALUES))


def normal_mean(centre):
    """With a known deviation, and a prior that is worth as much as the records."""
    priors = {"mu": stats.norm(centre, PRIOR_SD).interval(0.9), "sigma": 2}
    return fit_distribution(VALUES, family="normal", priors=priors, method="bayes", check=False)


@pytest.fixture(scope="module")
def fit():
    return normal_mean(VALUES.mean())


def loo_pit(data, name="value"):
    import arviz as az

    return np.asarray(az.loo_pit(data, y=name) if compat.old_arviz() else az.loo_pit(data)[name])


def sensitivity(data, component):
    import arviz as az

    if compat.old_arviz():
        return az.psens(data, component=component, var_names=["mu"]).item()
    return az.psense(data, group=component, var_names=["mu"])["mu"].item()


def test_loo_pit_and_power_scaling_on_the_object_and_the_file(fit, tmp_path):
    import arviz as az

    fit.save(path := tmp_path / "fit.nc")
    again = pipefit.load(path)["normal"]
    xr.testing.assert_identical(again.draws, fit.draws)
    assert "log_prior" in again.draws
    np.testing.assert_array_equal(fit.to_arviz().posterior["mu"], fit.draws["mu"])
    others = (VALUES.sum() - VALUES + 200 * VALUES.mean()) / 399
    for data in (fit.to_arviz(), az.from_netcdf(path), again.to_arviz()):
        assert "log_prior" in data.posterior  # As released.
        for name in (
            "log_likelihood",
            "log_prior",
            "posterior_predictive",
            "prior",
            "sample_stats",
        ):
            assert compat.group_of(data, name).sizes["draw"] == data.posterior.sizes["draw"]
        mu = data.posterior["mu"].to_numpy()
        ours = data.log_likelihood["value"]
        np.testing.assert_allclose(ours, stats.norm(mu, 2).logpdf(VALUES), 1e-5)
        gap = data.log_prior["location"] - stats.norm(VALUES.mean(), PRIOR_SD).logpdf(mu[..., 0])
        assert np.ptp(gap.to_numpy()) < 1e-6
        error = loo_pit(data) - stats.norm(others, 2 * np.sqrt(400 / 399)).cdf(VALUES)
        assert np.abs(error).mean() < 0.02  # 800 replicates give 0.011.
        assert sensitivity(data, "prior") == pytest.approx(sensitivity(data, "likelihood"), 1e-2)
        assert sensitivity(data, "prior") > 0


def test_a_fit_inside_a_users_model_leaves_it_alone(fit):
    pm = toolchain.pymc()
    lines = pd.DataFrame({"group": list("ab"), "count": [3, 9], "length_km": [4.0, 5.0]})
    links = pd.DataFrame({"x": [0.0, 1, 2, 3]}), pd.Series([0, 1, 0, 1])
    with pm.Model() as theirs:
        pm.Normal("location")
        inside = normal_mean(VALUES.mean())
        rate.job(lines, {}).model(), base_rank.job(*links).model()
    assert list(theirs.named_vars) == ["location"]
    xr.testing.assert_equal(inside.draws, fit.draws)


def test_a_narrow_prior_that_the_records_contradict_is_named_under_bayes(fit):
    """Six deviations apart, the posterior moves three of the prior's: 6 / √2 apart in all."""
    check = (
        normal_mean(VALUES.mean() + 6 * PRIOR_SD).checks.set_index("check").loc["prior_conflict"]
    )
    assert (check.verdict, check.statistic) == ("warn", pytest.approx(6 / np.sqrt(2), 1e-3))
    assert set(fit.checks.verdict) == {"pass"}


def test_compare_matches_exact_leave_one_out(fit):
    off = normal_mean(VALUES.mean() + 6 * PRIOR_SD)
    table = compare(off=off, centred=fit)
    assert list(table.index) == ["centred", "off"]
    for label, centre in {"centred": 0, "off": 6 * PRIOR_SD}.items():
        others = (VALUES.sum() - VALUES + 200 * (VALUES.mean() + centre)) / 399
        exact = stats.norm(others, 2 * np.sqrt(400 / 399)).logpdf(VALUES).sum()
        assert table.elpd_loo[label] == pytest.approx(exact, abs=0.3)
    assert (table.pareto_k < 0.7).all() and table.gain_se["off"] > 0
    assert fit.aic is None
    assert fit.log_likelihood == pytest.approx(
        stats.norm(*fit.estimates("all").values()).logpdf(VALUES).sum()
    )
    assert (
        compare(*[replace(fit, analysis="breaks")] * 2)
        .note.str.contains("backtest()", regex=False)
        .all()
    )


@pytest.mark.parametrize("rows", [30, 3000])
def test_weighted_or_many_rows_share_their_observations(rng, rows, tmp_path):
    values, weight = np.sort(rng.normal(size=rows)), rng.integers(1, 4, rows)
    fit = fit_distribution(values, weight=weight, family="normal", check=False)
    fit.save(tmp_path / "fit.nc")
    data = (again := pipefit.load(tmp_path / "fit.nc")["normal"]).to_arviz()
    xr.testing.assert_identical(again.draws, fit.draws)
    groups = data.observed_data, data.log_likelihood, data.posterior_predictive
    seen, pointwise, _ = xr.align(*(group["value"] for group in groups), join="exact")
    shown = values[[int(label.split()[-1]) for label in seen.observation.to_numpy()]]
    np.testing.assert_allclose(seen, shown, 1e-6)
    law = stats.norm(data.posterior["mu"].to_numpy(), data.posterior["sigma"].to_numpy())
    np.testing.assert_allclose(pointwise.sum("observation"), law.logpdf(values) @ weight, 1e-5)
    if rows > 1000:
        assert stats.kstest(loo_pit(data), "uniform").statistic < 0.06


def test_an_uncertain_input_keeps_each_draw_beside_its_own_likelihood(quick, rng):
    cores = pd.DataFrame({"age": 20, "strength_mpa": 24 - 5 * rng.weibull(2, 15)})
    section = {"file": cores, "original_strength_mpa": [26, 28]}
    data = quick(degradation=section, draws=400).fits["degradation"].to_arviz()
    p = {name: v.to_numpy() for name, v in data.posterior.data_vars.items()}
    rates = (p["original_strength"] - cores.strength_mpa.to_numpy()) / 20
    theirs = stats.weibull_min(p["shape"], scale=p["scale"]).logpdf(rates)
    np.testing.assert_allclose(data.log_likelihood["value"], theirs, 1e-4, 1e-5)


def test_a_distribution_as_a_prior_has_its_own_density():
    law, values = stats.gamma(3), np.log(np.linspace(0.5, 8, 50))
    ours = Prior(1, 2, True).overridden("shape", stated_prior(law)).log_density(values)
    assert np.ptp(ours - law.logpdf(np.exp(values)) - values) < 0.01


def test_a_prior_that_groups_share_counts_once(rng):
    sample = Sample.of(
        rng.normal(size=30), x=pd.DataFrame({"x": range(30)}), group=list("abc") * 10
    )
    task = Task("values", sample, NORMAL, priors={"x": stats.norm(1, 2).interval(0.9)})
    hierarchy = Design.of(task, sample).model.hierarchy
    draws = hierarchy.draw_priors(rng, 50)
    ours, slope = (
        arviz_groups.of_sampler(hierarchy, draws)["log_prior"],
        draws.values(hierarchy)["x_slope"],
    )
    assert "location_mean" in ours and "location" not in ours
    assert np.ptp(ours["x_slope"].to_numpy() - stats.norm(1, 2).logpdf(slope.T)) < 1e-9
