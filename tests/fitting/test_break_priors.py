"""Priors of the break model: for one group, for shared parameters, borrowed, and in conflict."""

import json

import numpy as np
import pandas as pd
import pytest
import six_parameters
from scipy import stats

import pipefit
from pipefit.fitting.inference import joint_priors
from pipefit.fitting.inference.hierarchy import Effect, Hierarchy
from pipefit.fitting.inference.pooling import basis_of
from pipefit.fitting.inference.priors import Borrowed, Prior

QUICK = {"method": "ml", "check": False, "draws": 1000}
COHORT = {"installed": 1960, "length_km": 100}
METHODS = ["ml", pytest.param("bayes", marks=pytest.mark.slow)]


def counts(seed, a1=0.03, years=range(1985, 2025), groups=("all",)):
    rng, age = np.random.default_rng(seed), np.array(years) - 1960
    mean = 30 * np.exp(a1 * (age - 55))
    parts = [pd.DataFrame({"year": years, "breaks": rng.poisson(mean), "kind": g}) for g in groups]
    return pd.concat(parts, ignore_index=True)


def fit_of(table, **keys):
    by = (
        {"group_by": "kind", "length_km": dict.fromkeys(table.kind, 100)}
        if table.kind.nunique() > 1
        else {}
    )
    return pipefit.fit_breaks(table, **(COHORT | QUICK | by | keys))


def rows(fit):
    return fit.summary().set_index(["group", "parameter"])


def conflicts(fit):
    return fit.checks.query("check == 'prior_conflict' and verdict != 'pass'")


@pytest.fixture(scope="module")
def three():
    return counts(0, groups="ABC")


@pytest.fixture(scope="module")
def network():
    truth = {"a1": 0.04, "a2": 0, "k": 0.05, "a_prime": -0.2, "a_double_prime": 0.02, "t_tr": 6}
    log, pipes = six_parameters.simulate(truth, False, np.random.default_rng(1))
    return log, pipes.assign(diameter_mm=np.resize([100, 150, 200], len(pipes)))


@pytest.mark.parametrize("method", METHODS)
def test_a_prior_for_one_group_moves_that_group_and_leaves_the_rest_pooled(three, method):
    fit = fit_of(three, priors={"a1": {"B": (0.0499, 0.0501)}}, method=method)
    table = rows(fit)
    assert table.estimate["B", "a1"] == pytest.approx(0.05, abs=2e-4)
    assert table.loc["B", "a1"][["prior_lower", "prior_upper"]].tolist() == pytest.approx(
        [0.0499, 0.0501]
    )
    assert [table.informed_by[g, "a1"] for g in "ABC"] == ["records", "prior", "records"]
    assert table.prior_lower["A", "a1"] < 0 and ("all", "a1_spread") in table.index
    assert conflicts(fit).group.tolist() == ["B"]


def test_each_group_may_have_its_own_kind_of_prior_and_the_fit_is_saved_with_them(three, tmp_path):
    priors = {"a1": {"A": 0.03, "B": (0.02, 0.04), "C": (0.0, 0.05)}, "year_cv": {"A": (0.01, 0.1)}}
    fit = fit_of(three, priors=priors)
    table = rows(fit)
    assert (fit.values("A")["a1"] == 0.03).all() and table.informed_by["A", "a1"] == "fixed"
    assert [table.prior_upper[g, "a1"] for g in "BC"] == pytest.approx([0.04, 0.05])
    assert [table.prior_upper[g, "year_cv"] for g in "AB"] == pytest.approx([0.1, 0.6])
    fit.save(tmp_path / "fit.nc")
    again = fit_of(three, priors=priors, fit=tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    with pytest.raises(pipefit.InputError, match="priors"):
        fit_of(three, priors=priors | {"a1": {"A": 0.02}}, fit=tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"a1": {"D": (0, 0.1)}}, "no group.*The choices are: A, B, C"),
        ({"a1_sprea": (0.01, 0.1)}, "Did you mean 'a1_spread'"),
        ({"a1": (0, 0.1), "a1_mean": (0, 0.1)}, "ends its pooling"),
        ({"drift_sd": {"A": (0.01, 0.1)}}, "share one drift_sd"),
        ({"a1": {"A": {"B": (0, 1)}}}, "low, high"),
    ],
)
def test_a_prior_that_cannot_be_used_is_refused(three, priors, message):
    with pytest.raises(pipefit.InputError, match=message):
        fit_of(three, priors=priors)


@pytest.mark.slow
@pytest.mark.parametrize("grouped", [False, True])
def test_every_parameter_that_has_a_prior_takes_another(three, network, grouped):
    """Each is given a narrow one at the top of its interval, and must follow it there."""

    def fitted(**keys):
        if grouped:
            return fit_of(three, draws=400, **keys).summary()
        few = {"draws": 400, "years": (1995, 2019), "ageing": "exponential"}
        return pipefit.fit_breaks(*network, **QUICK | few, **keys).summary()

    first = fitted().dropna(subset="prior_lower").drop_duplicates("parameter")
    assert len(first) > 6
    for name, estimate, upper in first[["parameter", "estimate", "upper"]].to_numpy():
        gap = upper - estimate
        stated = upper - gap / 50, upper + gap / 50
        row = fitted(priors={name: stated}).query("parameter == @name").iloc[0]
        assert (row.prior_lower, row.prior_upper) == pytest.approx(stated), name
        if name not in ("year_cv", "pipe_cv"):  # Their priors are put on parts, or on patterns.
            assert row.estimate == pytest.approx(upper, abs=gap / 10), name
        assert row.informed_by == "prior", name


@pytest.mark.slow
def test_a1_follows_the_prior_of_the_vintage_trend(network):
    """In two years' records, old pipes against young show only a1 less that trend."""
    log, pipes = network
    keys = {"years": (2000, 2001), "ageing": "exponential", **QUICK}
    priors = {"vintage_sd": 1e-3, "a1": (-0.5, 0.5), "drift_sd": 1.0}
    low, high, either = (
        rows(pipefit.fit_breaks(log, pipes, priors=priors | {"vintage_trend": trend}, **keys))
        for trend in (-0.02, 0.02, (-0.05, 0.05))
    )
    assert high.estimate["all", "a1"] - low.estimate["all", "a1"] == pytest.approx(0.04, abs=0.002)
    assert high.informed_by["all", "vintage_trend"] == "fixed"
    assert either.leans_on["all", "a1"] == "vintage_trend"


@pytest.mark.parametrize("method", METHODS)
def test_five_years_of_records_borrow_a_neighbours_ageing(method):
    ours, theirs = counts(1, years=range(2020, 2025)), fit_of(counts(2))
    borrowed = json.loads(json.dumps(theirs.as_priors(["a1"])))
    alone, helped = (fit_of(ours, priors=p, method=method) for p in ({}, borrowed))
    of_theirs, when_alone, when_helped = (rows(f).sd["all", "a1"] for f in (theirs, alone, helped))
    assert when_helped < 0.6 * when_alone
    assert when_helped == pytest.approx(1.5 * of_theirs, rel=0.15)
    assert conflicts(helped).empty


def test_an_unlike_neighbour_is_named_as_a_conflict():
    theirs = fit_of(counts(2, a1=0.07), drift=False).as_priors("a1")
    fit = fit_of(counts(3, a1=0.0), priors=theirs)
    assert conflicts(fit).message.str.contains("a1.*borrowed").any()


def test_maximum_likelihood_keeps_a_borrowed_prior_as_a_penalty():
    """Two normal estimates combine by their precisions."""
    plain = {"drift": False, "counts": "poisson"}
    theirs, alone = (fit_of(counts(seed), **plain) for seed in (4, 5))
    both = rows(fit_of(counts(5), priors=theirs.as_priors("a1", widen=1), **plain)).loc["all", "a1"]
    each = pd.DataFrame([rows(fit).loc["all", "a1"] for fit in (theirs, alone)])
    assert both.sd == pytest.approx((each.sd**-2).sum() ** -0.5, rel=0.03)
    assert both.estimate == pytest.approx(np.average(each.estimate, weights=each.sd**-2), abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("retrofitted", [2023, 2030], ids=["just begun", "planned"])
def test_borrowed_parameters_keep_their_correlation(network, method, retrofitted):
    """The borrower's records say next to nothing of them, so its fit gives the priors back."""
    names = ["a_prime", "t_tr"]
    theirs = pipefit.fit_breaks(*network, **QUICK)
    ours = fit_of(counts(6), retrofitted=retrofitted, priors=theirs.as_priors(names), method=method)
    expected, found = (
        pd.DataFrame(f.values("all"))[names].corr("spearman") for f in (theirs, ours)
    )
    assert expected.iloc[0, 1] > 0.5
    assert found.iloc[0, 1] == pytest.approx(expected.iloc[0, 1], abs=0.1)
    assert rows(ours).informed_by["all", "t_tr"] == "prior"


@pytest.mark.slow
def test_a_borrowed_n0_keeps_its_correlation_with_a1_under_bayes():
    priors = fit_of(counts(2)).as_priors(["n0", "a1"])
    fit = fit_of(counts(1, years=range(2020, 2025)), priors=priors, method="bayes")
    prior = fit.to_arviz()["prior"]
    found = np.corrcoef(np.log(prior["n0"]).to_numpy().ravel(), prior["a1"].to_numpy().ravel())
    assert found[0, 1] == pytest.approx(priors["n0"]["correlation"]["a1"], abs=0.02)


def test_each_group_lends_to_the_group_of_its_name(three):
    priors = fit_of(three).as_priors(["a1", "drift_sd"])
    assert list(priors["a1"]) == list("ABC") and "range" in priors["drift_sd"]
    ours = counts(7, years=range(2020, 2025), groups="BD")
    fit = fit_of(ours, priors=priors)
    assert rows(fit).prior_lower["B", "a1"] == pytest.approx(priors["a1"]["B"]["range"][0])
    assert rows(fit).prior_lower["D", "a1"] == pytest.approx(-0.015)
    assert fit.checks.message.str.contains("no group A, C").any()
    as_a_study = fit_of(ours, prior_fit=fit_of(three), prior_parameters=["a1", "drift_sd"])
    pd.testing.assert_frame_equal(as_a_study.summary(), fit.summary())


def test_a_rate_of_ageing_is_not_borrowed_as_an_exponent():
    with pytest.raises(pipefit.InputError, match=r"'1/year'.*'exponent'"):
        fit_of(counts(1), ageing="power", priors=fit_of(counts(2)).as_priors("a1"))


@pytest.mark.parametrize("seed", range(4))
def test_chained_conditionals_have_the_stated_covariance(seed):
    """Also where a group lacks one of the parameters."""
    rng, names = np.random.default_rng(seed), list("abc")
    correlation = np.corrcoef(rng.normal(size=(3, 6)))
    correlation = (correlation + correlation.T) / 2
    effects, priors = [], []
    for i, name in enumerate(names):
        others = {other: correlation[i, j] for j, other in enumerate(names) if j != i}
        stated = Borrowed(tuple(np.sort(rng.normal(size=2))), "", others)
        priors.append(Prior(-1, 1).overridden(name, stated))
        among = np.array([True, name != "b"])
        effects.append(Effect.under(name, ("group",), priors[i], basis=basis_of(among)))
    hierarchy = Hierarchy(joint_priors.correlated(effects, 2), {}, {"group": ["x", "y"]})
    root = hierarchy.to_values.toarray() * hierarchy.prior_sd(np.zeros(0))
    mean, sd = np.transpose([prior.normal for prior in priors])
    expected = correlation * np.outer(sd, sd)
    for values, which in (([0, 2, 4], [0, 1, 2]), ([1, 5], [0, 2])):
        np.testing.assert_allclose(root[values] @ root[values].T, expected[np.ix_(which, which)])
        np.testing.assert_allclose(
            (hierarchy.to_values @ hierarchy.prior_mean)[values], mean[which]
        )


@pytest.mark.parametrize("drift", [False, True])
def test_a_fixed_value_draws_a_warning_only_if_the_records_reject_it(drift):
    wrong = fit_of(counts(8), priors={"a1": -0.02}, drift=drift)
    assert conflicts(wrong).message.str.contains("a1.*fixed").any()
    assert conflicts(fit_of(counts(8), priors={"a1": 0.03}, drift=drift)).empty


def test_a_scatter_that_is_rightly_fixed_near_zero_draws_no_warning():
    assert conflicts(fit_of(counts(9), priors={"drift_sd": 1e-4, "year_cv": 1e-3})).empty
    rough = counts(9).assign(breaks=np.resize([10, 60], 40))
    assert conflicts(fit_of(rough, priors={"year_cv": 1e-3})).message.str.contains("year_cv").any()


def test_a_fixed_shared_parameter_is_tested_too(network):
    fit = pipefit.fit_breaks(*network, priors={"length_exponent": 0.5, "ln_diameter": 0}, **QUICK)
    assert conflicts(fit).message.str.contains("length_exponent.*fixed").any()
    assert not conflicts(fit).message.str.contains("ln_diameter").any()
    assert rows(fit).estimate["all", "ln_diameter"] == 0


def test_a_profile_is_free_of_its_own_borrowed_prior():
    years = np.arange(1985, 2025)
    mean = 30 * np.exp(0.03 * (np.minimum(years, 2005) - 2005) - 0.2 * np.clip(years - 2005, 0, 7))
    table = counts(0).assign(breaks=np.random.default_rng(0).poisson(mean))
    ends = []
    for middle in (-0.1, -0.3):
        ranges = {"a_prime": (middle - 0.02, middle + 0.02), "t_tr": (6, 8)}
        priors = {
            name: {"range": ranges[name], "unit": unit, "correlation": {other: 0.8}}
            for name, unit, other in (("a_prime", "1/year", "t_tr"), ("t_tr", "years", "a_prime"))
        }
        fit = fit_of(table, retrofitted=2005, drift=False, counts="poisson", priors=priors)
        ends.append(fit.profile("a_prime").table.loc[0, ["lower", "upper"]].tolist())
    assert ends[0] == pytest.approx(ends[1], abs=0.005)


def test_a_prior_that_maximum_likelihood_ignores_changes_nothing():
    free, stated = (fit_of(counts(0), drift=False, priors=p) for p in ({}, {"year_cv": (0.3, 0.4)}))
    assert stated.checks.message.str.contains("ignores the priors on year_cv").any()
    assert rows(stated).sd["all", "a1"] == pytest.approx(rows(free).sd["all", "a1"], rel=0.03)


@pytest.mark.slow
def test_ageing_that_a_prior_on_n0_decides_is_marked():
    fit = fit_of(
        counts(1, years=range(2015, 2025)), priors={"n0": (0.05, 0.07)}, drift=False, method="bayes"
    )
    assert rows(fit).loc["all", "a1"][["informed_by", "leans_on"]].tolist() == ["prior", "n0"]


def test_records_beyond_the_bound_of_a_prior_are_a_conflict():
    priors = {"a1": stats.uniform(0.02, 0.02)}
    assert len(conflicts(fit_of(counts(3, a1=0.008), priors=priors, drift=False)))
    assert conflicts(fit_of(counts(3, a1=0.021), priors=priors, drift=False)).empty


@pytest.mark.slow
def test_a_category_is_shown_and_stated_against_the_first(network):
    """Soil has no effect here, so the error of a ratio is about that of two Poisson counts."""
    log, pipes = network
    soil = np.resize(["clay", "clay", "sand", "loam"], len(pipes))
    keys = {"attributes": ["soil"], "ageing": "exponential", "drift": False, **QUICK}
    name, breaks = "attribute soil=sand", pd.Series(soil[log["pipe"]]).value_counts()
    row = rows(pipefit.fit_breaks(log, pipes.assign(soil=soil), **keys)).loc["all", name]
    assert row.unit == "ln ratio to soil=clay"
    assert row.sd == pytest.approx(np.sqrt(1 / breaks["sand"] + 1 / breaks["clay"]), rel=0.1)
    stated = pipefit.fit_breaks(log, pipes.assign(soil=soil), priors={name: (0.499, 0.501)}, **keys)
    assert rows(stated).estimate["all", name] == pytest.approx(0.5, abs=0.001)
    assert conflicts(stated).message.str.contains("sand").any()


def test_a_trend_of_totals_that_is_lent_as_ageing_draws_a_warning():
    trend = pipefit.fit_breaks(counts(2), **QUICK).as_priors("a1")
    assert conflicts(fit_of(counts(1), priors=trend)).message.str.contains("lack them").any()
    assert conflicts(pipefit.fit_breaks(counts(1), priors=trend, **QUICK)).empty


def test_a_group_with_no_breaks_has_the_priors_rate_and_no_profile(three):
    fit = fit_of(three.assign(breaks=three.breaks * (three.kind != "C")))
    marks = rows(fit).informed_by
    assert [marks["C", "n0"], marks["C", "rate"], marks["A", "rate"]] == [
        "prior",
        "prior",
        "records",
    ]
    with pytest.raises(pipefit.InputError, match="C has no breaks"):
        fit.profile("a1", "C")
