from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import pipefit
from pipefit import InputError, study_file
from pipefit.datasets.simulated.breaks import Material, Utility, simulate
from pipefit.fitting.breaks import estimate
from pipefit.fitting.breaks.checks import model_comparison
from pipefit.fitting.inference.nuts import chains
from pipefit.study import inputs

YEARS = np.arange(1980, 2020)


@pytest.fixture
def table(rng):
    frost, km = rng.normal(0, 1, 40), np.linspace(90, 110, 40)
    mean = km * 0.1 * np.exp(0.03 * (YEARS - 1950) + 0.2 * frost)
    counts = rng.poisson(mean * rng.gamma(25, 0.04, 40))
    return pd.DataFrame({"year": YEARS, "breaks": counts, "length_km": km, "frost": frost})


def section(table, **keys):
    """The paper's own model."""
    return {"file": table, "installed": 1950, "covariates": ["frost"], "drift": False, **keys}


@pytest.mark.core
@pytest.mark.parametrize("counts", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("ageing", ["exponential", "power"])
def test_maximum_likelihood_matches_statsmodels(quick, table, counts, ageing):
    age = YEARS - 1950 if ageing == "exponential" else np.log(YEARS - 1949)
    model = sm.Poisson if counts == "poisson" else sm.NegativeBinomial
    x = np.c_[np.ones(40), age, table.frost]
    theirs = (
        model(table.breaks.to_numpy(), x, exposure=table.length_km)
        .fit(method="newton", disp=0)
        .params
    )
    ours = (
        quick(breaks=section(table, counts=counts, ageing=ageing)).fits["breaks"].estimates("all")
    )
    found = [np.log(ours["n0"]), ours["a1"], ours["frost"], ours.get("year_cv", 0) ** 2]
    np.testing.assert_allclose(found[: len(theirs)], theirs, rtol=1e-4)


def test_cohorts_match_a_likelihood_summed_pipe_by_pipe(quick, utility):
    pipes, log = utility
    log = log.drop_duplicates()
    counts = pd.crosstab(log.date.dt.year, log["pipe"]).reindex(columns=pipes.id, fill_value=0)
    age = counts.index.to_numpy()[:, None] - pipes.installed.to_numpy()
    paper = {"counts": "poisson", "drift": False, "vintage": False, "pipe_effects": False}

    def loss(p):
        mean = np.exp(p[0] + p[1] * age) * pipes.length_m.to_numpy() / 1000
        return -stats.poisson.logpmf(counts, mean).sum()

    theirs = optimize.minimize(loss, [-2, 0.02], method="Nelder-Mead", tol=1e-10).x
    ours = quick(pipes=pipes, breaks={"file": log, **paper}).fits["breaks"].estimates("all")
    np.testing.assert_allclose([np.log(ours["n0"]), ours["a1"]], theirs, rtol=1e-4)


def test_least_squares_matches_numpy(quick, table):
    ours = quick(breaks=section(table))["least_squares"].estimate
    theirs = np.linalg.lstsq(
        np.c_[np.ones(40), YEARS - 1950, table.frost], np.log(table.breaks / table.length_km)
    )[0]
    np.testing.assert_allclose(ours, [np.exp(theirs[0]), *theirs[1:]])


def test_bayes_matches_a_posterior_integrated_on_a_grid(quick, table):
    priors = {"n0": [0.05, 0.3], "a1": [0.0, 0.02]}
    keys = {"file": table[:8], "installed": 1950, "counts": "poisson", "priors": priors}
    keys["drift"] = False
    draws = quick(breaks=keys, method="bayes", draws=8000).fits["breaks"].values("all")
    level, a1 = np.meshgrid(np.linspace(-4, 0, 500), np.linspace(-0.02, 0.05, 500))
    mean = table.length_km[:8].to_numpy() * np.exp(
        level[..., None] + a1[..., None] * (YEARS[:8] - 1950)
    )
    weight = stats.poisson.pmf(table.breaks[:8], mean).prod(-1) * stats.norm.pdf(
        a1, 0.01, 0.01 / 1.645
    )
    weight *= stats.norm.pdf(level, np.log(0.015) / 2, np.log(6) / 3.29)
    centre = np.average(a1, weights=weight)
    sd = np.sqrt(np.average((a1 - centre) ** 2, weights=weight))
    assert draws["a1"].mean() == pytest.approx(centre, abs=0.07 * sd)
    assert draws["a1"].std() == pytest.approx(sd, rel=0.05)


@pytest.mark.core
def test_a_large_networks_sampler_agrees_with_statsmodels(quick, rng, monkeypatch):
    """Among alike pipes, the years' totals alone tell a1, and the pipes' totals `pipe_cv`."""
    monkeypatch.setattr(estimate, "_LARGE", 0)
    pipes = pd.DataFrame({"id": range(600), "installed": 1950, "length_m": 1000})
    counts = rng.poisson(rng.gamma(2, 0.5, (600, 1)) * 0.02 * np.exp(0.03 * (YEARS - 1950)))
    pipe, step = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
    plain = {"counts": "poisson", "drift": False, "vintage": False}
    keys = {"file": pd.DataFrame({"pipe": pipe, "year": YEARS[step]}), **plain}
    results = quick(pipes=pipes, breaks=keys, method="bayes", both_methods=True, compare=True)
    monkeypatch.setattr(chains, "cores", lambda: 1)  # It makes no difference to the draws.
    repeat = quick(pipes=pipes, breaks=keys, method="bayes")
    pd.testing.assert_frame_equal(repeat["parameters"], results["parameters"])

    by_year = sm.Poisson(counts.sum(0), sm.add_constant(YEARS - 2000)).fit(disp=0)
    by_pipe = sm.NegativeBinomial(counts.sum(1), np.ones(600)).fit(disp=0)
    draws = results.fits["breaks"].values("all")
    for ours, theirs in ((draws["a1"], by_year), (draws["pipe_cv"] ** 2, by_pipe)):
        # Three standard errors for the 400 effective draws that a sound run has at least.
        assert ours.mean() == pytest.approx(theirs.params[1], abs=0.15 * theirs.bse[1])
        assert ours.std() == pytest.approx(theirs.bse[1], rel=0.11)
    verdicts = results["checks"].set_index("check").verdict
    assert set(verdicts[["sampler", "both_methods", "prior_sensitivity"]]) == {"pass"}
    assert (results["priors"].query("parameter == 'a1'").learned > 0.8).all()
    assert results["comparison"].elpd_loo.notna().all()


@pytest.mark.slow
@pytest.mark.core
def test_bayes_recovers_the_truth_from_raw_records(quick, utility, near):
    pipes, log = utility
    keys = {"file": log, "group_by": "material"}
    results = quick(pipes=pipes, breaks=keys, method="bayes", both_methods=True, compare=True)
    for group in ("CI", "DI"):
        near(results["parameters"], {"n0": 0.1, "a1": 0.03, "year_cv": 0.15}, group)
    verdicts = results["checks"].groupby("check").verdict.agg(set)
    assert (
        verdicts["sampler"] == verdicts["both_methods"] == verdicts["prior_sensitivity"] == {"pass"}
    )
    assert (results["priors"].query("parameter == 'a1'").learned > 0.8).all()
    compared = results["comparison"].groupby("model").sum(min_count=2, numeric_only=True)
    assert compared.aic["Poisson counts"] > compared.aic["as fitted"]
    assert compared.elpd_loo.notna().all()


def test_a_strong_wrong_prior_is_noticed(quick, table):
    checks = quick(
        breaks=section(table, counts="poisson", priors={"a1": [-0.002, 0.002]}), method="bayes"
    )["checks"]
    assert {"prior_sensitivity", "prior_conflict"} <= set(checks.query("verdict != 'pass'").check)


def test_a_bad_run_is_retried_and_a_second_one_is_reported(quick, table, monkeypatch):
    careless = chains.Attempt(target_accept=0.05, tune=8, thin=1)
    keys = section(table, counts="poisson", priors={"a1": [0.0, 0.06]})
    for second, verdict in ((chains.USUAL, "pass"), (careless, "fail")):
        for name, attempt in {"USUAL": careless, "FINER": second}.items():
            monkeypatch.setattr(chains, name, attempt)
        check = quick(breaks=keys, method="bayes")["checks"].query("check == 'sampler'").iloc[0]
        assert check.verdict == verdict
        assert "after a retry" in check.message


def test_leave_one_out_agrees_with_aic_under_weak_priors(table):
    parsed, _ = study_file.load({"breaks": section(table)}, {})
    prepared = estimate.prepare(inputs.read(parsed).breaks.setup, parsed.options())
    fitted = model_comparison.compare(prepared, [], parsed.options())[0].iloc[0]
    assert fitted.elpd_loo == pytest.approx(-fitted.aic / 2, abs=1.5)
    x = np.c_[np.ones(40), YEARS - 1950, table.frost]
    theirs = sm.NegativeBinomial(table.breaks.to_numpy(), x, exposure=table.length_km)
    assert fitted.aic == pytest.approx(theirs.fit(method="newton", disp=0).aic, abs=0.5)


def test_a_covariate_near_20000_is_reported_in_its_own_units(quick, table):
    usual = quick(breaks=section(table)).fits["breaks"].estimates("all")
    moved = quick(breaks=section(table.assign(frost=20_000 + 10 * table.frost))).fits["breaks"]
    assert moved.estimates("all")["frost"] == pytest.approx(usual["frost"] / 10, rel=1e-5)
    assert 0.05 < moved.estimates("all")["n0"] < 0.2
    assert "at frost = " in moved.parameters.unit[0]


def test_variance_below_the_mean_gives_a_flagged_poisson_fit(quick):
    results = quick(
        breaks={"file": pd.DataFrame({"year": YEARS, "breaks": 20 + YEARS % 2, "length_km": 50})}
    )
    assert results["checks"].set_index("check").verdict["poisson_fallback"] == "warn"
    assert results["parameters"].notna().all().all()


@pytest.fixture
def uneven(table):
    tiny = pd.DataFrame({"year": YEARS, "breaks": 0, "length_km": 0.1, "zone": "none"})
    single = pd.DataFrame({"year": [2019], "breaks": 3, "length_km": 9, "zone": "new"})
    return {"file": pd.concat([table.assign(zone="big"), tiny, single]), "group_by": "zone"}


def test_groups_without_an_estimate_are_named_and_the_rest_fitted(quick, uneven, table):
    results = quick(breaks=uneven | {"pool": False, "drift": False})
    assert set(results["checks"].query("check == 'few_records'").group) == {"none", "new"}
    alone = quick(breaks={"file": table, "drift": False}).fits["breaks"].parameters
    limits = alone.set_index("parameter").loc["a1"]
    assert limits.lower < results.fits["breaks"].estimates("big")["a1"] < limits.upper


@pytest.mark.slow
def test_small_groups_borrow_a_wide_estimate(quick, uneven):
    results = quick(breaks=uneven | {"drift": False})
    assert set(results["checks"].query("check == 'few_records'").group) == {"none", "new"}
    width = (
        results["parameters"].query("parameter == 'a1'").set_index("group").eval("upper - lower")
    )
    assert width["none"] > 0.04 > 2 * width["big"]  # Over half the width of the prior.


@pytest.mark.slow
def test_pooling_draws_a_small_group_towards_the_others(quick, rng):
    truth = {"n0": 0.02, "a1": 0.07, "year_cv": 0.1}
    materials = {f"g{i}": Material(200, 60, (1960, 1970), truth) for i in range(6)}
    materials["small"] = Material(5, 0.3, (1960, 1970), truth)
    pipes, log = simulate(Utility(materials, (1995, 2019)), rng)
    fit = quick(pipes=pipes, breaks={"file": log, "group_by": "material"}).fits["breaks"]
    assert fit.estimates("small")["a1"] == pytest.approx(0.07, abs=0.015)


def test_forecast_matches_the_negative_binomial_for_stated_values(quick):
    given = {"n0": 0.2, "a1": 0.02, "year_cv": 0.3}
    keys = {"given": given, "installed": 1970, "years": [2019, 2019], "length_km": 100}
    row = quick(breaks=keys, draws=20_000)["forecast"].iloc[0]
    mean = 20 * np.exp(0.02 * 50)
    assert (row.year, row["mean"]) == (2020, pytest.approx(mean))
    exact = stats.nbinom(1 / 0.09, 1 / (1 + 0.09 * mean)).interval(0.9)
    assert (row.lower, row.upper) == pytest.approx(exact, abs=1)
    twice = quick(breaks=keys | {"length_km": 200})["forecast"]["mean"][0]
    assert twice == pytest.approx(2 * mean)


def test_a_scenario_replaces_resampled_years(quick, table):
    cold, mild = (quick(breaks=section(table, scenario={"frost": x})) for x in (1, 0))
    effect = np.exp(cold.fits["breaks"].estimates("all")["frost"])
    assert cold["forecast"]["mean"][0] / mild["forecast"]["mean"][0] == pytest.approx(
        effect, rel=0.01
    )
    with pytest.raises(InputError, match="Did you mean 'frost'"):
        quick(breaks=section(table, scenario={"frots": 1}))


@pytest.mark.slow
@pytest.mark.parametrize(("shared", "low", "high"), [(0.0, 0.3, 0.55), (1.0, 0.8, 1.02)])
def test_shared_years_widen_the_total(quick, rng, shared, low, high):
    """Six independent groups give 1/√6 = 0.41 of the summed widths; six in step give nearly all."""
    material = Material(200, 300, (1950, 1960), {"n0": 0.2, "a1": 0.01, "year_cv": 0.3})
    pipes, log = simulate(
        Utility(dict.fromkeys("ABCDEF", material), (1980, 2019), shared_years=shared), rng
    )
    rows = quick(pipes=pipes, breaks={"file": log, "group_by": "material"})["forecast"].query(
        "year == 2022"
    )
    width = rows.set_index("group").eval("upper - lower")
    assert low < width["all"] / width.drop("all").sum() < high


def test_the_wandering_level_follows_a_late_shift(quick, rng):
    counts = rng.poisson(np.where(YEARS < 2012, 400, 600))
    keys = {"file": pd.DataFrame({"year": YEARS, "breaks": counts})}
    wandering, fixed = (
        quick(breaks=keys | {"drift": d})["forecast"]["mean"][0] for d in (True, False)
    )
    assert abs(wandering - 600) < 0.5 * abs(fixed - 600)


@pytest.fixture(scope="module")
def kitchener(studies):
    """Its reference study, run once by each method."""
    keys = {"compare": False, "breaks": {"backtest": False}}
    return cache(lambda method: pipefit.run(studies / "kitchener.toml", method=method, **keys))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_kitchener(kitchener, method):
    results = kitchener(method)
    table = results["parameters"].set_index(["group", "parameter"])
    for group, on_the_calendar in {"CI": -0.0039, "DI": 0.0194}.items():
        assert table.lower[group, "trend"] < on_the_calendar < table.upper[group, "trend"]
    assert table.upper["HDPE IN CI", "n0"] > 30 * table.lower["HDPE IN CI", "n0"]
    assert 60 < results["forecast"].query("group == 'all'")["mean"].iloc[0] < 100
    assert "survivors" in results.summary()
    if method == "bayes":
        assert results["checks"].query("check == 'sampler'").verdict.tolist() == ["pass"]
    failed = results["checks"].query("verdict == 'fail'")
    assert "SHALLOW_MAIN" in set(failed.against)
    assert len(failed) <= 4
    assert results.verdicts.verdict.item() == "warn"
    assert results["history"].total.sum() == 1943 + 710


@pytest.mark.slow
def test_kitcheners_calendar_trends_match_sources(studies, quick):
    """The reference leaves out undated pipes, and counts all of a pipe's first year."""
    mains = pd.read_csv(studies.parent / "data" / "kitchener" / "Water_Mains.csv")
    dated = {"pipes": {"file": mains.dropna(subset="INSTALLATION_DATE")}}
    yearly = inputs.read(
        study_file.load(studies / "kitchener.toml", dated)[0]
    ).breaks.setup.records.yearly
    yearly = yearly.query("group in ['CI', 'DI', 'PVC']")[["group", "year", "breaks"]]
    laid = pd.to_numeric(mains.INSTALLATION_DATE.str[:4])
    yearly["length_km"] = [
        mains.Shape__Length[(group == mains.MATERIAL) & (laid <= year)].sum() / 1000
        for group, year in zip(yearly.group, yearly.year, strict=True)
    ]
    paper = {"counts": "poisson", "drift": False, "pool": False}
    fit = quick(breaks={"file": yearly, "group_by": "group", **paper}).fits["breaks"]
    trends = [fit.estimates(group)["a1"] for group in ("CI", "DI", "PVC")]
    np.testing.assert_allclose(trends, [-0.0039, 0.0194, -0.111], rtol=0.02)


@pytest.mark.slow
def test_kitcheners_frost_effect_matches_sources(studies, quick):
    weather = {"file": "../data/toronto/daily_weather.csv"}
    keys = {"covariates": ["freezing_index"], "backtest": False}
    results = pipefit.run(
        studies / "kitchener.toml",
        method="ml",
        compare=False,
        draws=400,
        weather=weather,
        breaks=keys,
    )
    frost = results.fits["breaks"].details.covariates
    yearly = (
        results["fitted"].query("group == 'CI'").merge(frost).rename(columns={"observed": "breaks"})
    )
    paper = quick(breaks={"file": yearly, "covariates": "freezing_index", "drift": False})
    assert 100 * paper.fits["breaks"].estimates("all")["freezing_index"] == pytest.approx(
        0.083, abs=0.001
    )
    assert "its year has no complete weather" in set(results["set_aside"].reason)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "bayes"])
def test_toronto(studies, method):
    results = pipefit.run(studies / "toronto.toml", method=method, compare=False)
    assert results["parameters"].set_index("parameter").lower["freezing_index"] > 0
    assert results["forecast"].year.tolist() == list(range(2017, 2027))
    assert 0.8 <= results["backtest"].set_index("forecaster").coverage["wandering level"] <= 0.97


@pytest.fixture
def stepped(rng):
    """Pressure was cut for the last eight years, and breaks fell from 150 to 50 with it."""
    pressure = np.where(YEARS < 2012, 60, 45)
    counts = rng.poisson(np.where(YEARS < 2012, 150, 50))
    table = pd.DataFrame({"year": YEARS, "breaks": counts, "length_km": 200, "pressure": pressure})
    return {"file": table, "covariates": "pressure"}


def test_a_covariate_with_a_step_stays_at_its_latest_level(quick, stepped):
    results = quick(breaks=stepped)
    assert results["forecast"]["mean"][0] == pytest.approx(50, rel=0.15)
    assert "covariate_trend" in set(results["checks"].check)


def test_costs_follow_the_scenario(quick, stepped):
    costs = {"repair": 1000, "replacement_per_km": 1e6}
    results = quick(breaks=stepped | {"scenario": {"pressure": 60}}, costs=costs)
    assert results["budget"]["mean"][0] == pytest.approx(150_000, rel=0.1)


@pytest.mark.slow
def test_totals_ended_groups_and_unfinished_years_are_not_forecast(quick, table):
    ended = table.assign(zone="old", length_km=table.length_km.where(table.year < 2010, 0))
    future = table[:1].assign(zone="a", year=pd.Timestamp.now().year, breaks=1)
    rows = pd.concat([table.assign(zone="a"), ended, table.assign(zone="Total"), future])
    forecast = quick(breaks={"file": rows, "group_by": "zone"}, draws=400)["forecast"]
    first = forecast.query("year == 2020").set_index("group")["mean"]
    assert first.to_dict() == {"a": first["all"], "old": 0, "all": first["a"]}


def test_a_narrow_prior_does_not_bend_maximum_likelihood(quick, table):
    free, stated = (quick(breaks=section(table, priors=p)) for p in ({}, {"a1": [0.009, 0.011]}))
    np.testing.assert_allclose(stated["forecast"]["mean"], free["forecast"]["mean"], rtol=0.01)
    assert "unused_priors" in set(stated["checks"].check)


@pytest.mark.parametrize("planned", [{"retrofitted": 2020}, {"start": 2020}])
def test_planned_protection_follows_the_priors_and_says_so(quick, table, planned):
    hotspot = planned if "start" in planned else None
    results = quick(breaks=section(table, **({} if hotspot else planned)), hotspot=hotspot)
    last = results["protection"].query("year == 2039").set_index("case")
    assert last.lower["as planned"] < 0.7 * last.lower["never protected"]
    assert "assumed_protection" in set(results["checks"].check)


def test_stated_values_need_true_ages(quick, table):
    with pytest.raises(InputError, match="needs the pipes' age"):
        quick(breaks={"file": table, "given": {"n0": 0.1, "a1": 0.03}})
