"""What goes with a borrowed prior: the covariates at which it holds, and the lender's doubts."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pipefit
from pipefit import InputError, fit_distribution, fit_durability, fit_holidays

ML = {"method": "ml", "check": False, "draws": 400}
RATE_ALONE = {"given": {"mu": -8, "sigma": 1.4}, **ML}
load = pipefit.datasets.load


def doubts(fit):
    return " ".join(fit.checks.query("check == 'borrowed_priors' and verdict == 'warn'").message)


@pytest.mark.parametrize("origin", [0, 1965])
def test_a_borrowed_level_is_the_conjugate_one_wherever_a_covariate_starts(origin, rng):
    def fitted(count, ln_median, **priors):
        year = np.linspace(1950, 1980, count)
        noise = rng.normal(size=count)
        values = np.exp(ln_median + 0.02 * (year - 1965) + 0.3 * (noise - noise.mean()))
        keys = {"family": "lognormal", "priors": {"sigma": 0.3, **priors}, **ML}
        return fit_distribution(values, covariates={"year": year - origin}, **keys)

    borrower = fitted(8, 3.5, **fitted(400, 3.0).as_priors(["mu", "year"], widen=1))
    median = borrower.quantile(0.5, covariates={"year": 1965 - origin}).estimate.item()
    assert np.log(median) == pytest.approx((400 * 3.0 + 8 * 3.5) / 408, abs=0.01)


def test_a_borrowed_intercept_does_not_depend_on_where_a_factor_starts(rng):
    def links(count, log_odds):
        x = rng.uniform(-15, 15, count)
        return pd.DataFrame({"x": x, "broke": rng.binomial(1, expit(log_odds + 0.05 * x))})

    theirs, ours, at_the_middle = links(2000, -1), links(40, 0.5), []
    for start in (0, 1965):
        lender = fit_durability(history=theirs.assign(x=theirs.x + start), factors="x", **ML)
        keys = {"factors": "x", "priors": lender.as_priors(["intercept", "x"]), **ML}
        found = fit_durability(history=ours.assign(x=ours.x + start), **keys).estimates("all")
        at_the_middle.append(found["intercept"] + start * found["x"])
    assert at_the_middle[1] == pytest.approx(at_the_middle[0], abs=0.02)
    assert at_the_middle[0] == pytest.approx(-1, abs=0.2)


def test_a_fixed_location_is_not_lent_without_its_covariates():
    lender = fit_durability(fatigue=load("simulated-fatigue"), priors={"fatigue.mu": 14}, **ML)
    with pytest.raises(InputError, match="fixed at this fit's own covariates"):
        lender.as_priors("mu")


def test_the_lenders_failed_checks_are_named_and_kept_in_json():
    keys = {"per_km": 1, "detection": "complete", **ML}
    lender = fit_holidays(load("holidays-table-a2"), **keys | {"check": True})
    priors = json.loads(json.dumps(lender.as_priors(["mu", "sigma"])))
    borrower = fit_holidays(load("simulated-holiday-sizes")[:8], priors=priors, **keys)
    assert "mu, sigma are borrowed" in doubts(borrower) and "anderson_darling" in doubts(borrower)
    assert "Sound" not in str(borrower)


def test_another_groups_doubt_is_not_lent(rng):
    lender = fit_distribution(rng.weibull(2, 43), group=["A"] * 40 + ["B"] * 3, **ML)
    of_each = {g: lender.as_priors("shape", g) for g in "AB"}
    said = {g: doubts(fit_distribution([1, 2, 3], priors=of_each[g], **ML)) for g in "AB"}
    assert not said["A"] and "few_records" in said["B"]


def test_breaks_are_told_of_the_lenders_doubts_too(rng):
    counts = pd.DataFrame({"year": range(2000, 2020), "breaks": rng.poisson(60, 20)})
    keys = {"installed": 1960, "length_km": 200, **ML}
    lender = pipefit.fit_breaks(counts, priors={"year_cv": 2.0}, **keys)
    borrower = pipefit.fit_breaks(counts, priors=lender.as_priors("a1"), **keys)
    assert "prior_conflict" in doubts(borrower)


def test_the_rate_of_the_lenders_own_lines_is_not_borrowed():
    survey = load("simulated-holiday-survey")
    priors = fit_holidays(survey=survey, **RATE_ALONE).as_priors("n_h", "all")
    with pytest.raises(InputError, match="Borrow mean_n_h and between_cv"):
        fit_holidays(survey=survey, priors=priors, **RATE_ALONE)


def test_a_pooled_rate_under_a_prior_is_the_gamma_posteriors():
    survey = pd.DataFrame({"holidays": [1, 3, 2, 4, 3], "length_km": [0.5, 1, 0.5, 1, 1]})
    fit = fit_holidays(survey=survey, priors={"mean_n_h": 1, "between_cv": 0.25}, **RATE_ALONE)
    row = fit.summary().query("group == 'all' and parameter == 'n_h'").iloc[0]
    rates = (16 + survey.holidays) / (16 + survey.length_km)
    assert row.estimate == pytest.approx(np.average(rates, weights=survey.length_km), rel=0.03)
    assert row.informed_by == "prior"
