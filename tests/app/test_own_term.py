"""Terms from outside the package, on simulated records that the package's simulator never saw."""

import pickle

import numpy as np
import pandas as pd
import pytest
from slow_cases import slow_after

import pipefit
from pipefit import InputError, Parameter, Term

PER_BAR, AGEING, YEARS = 0.25, 0.03, np.arange(2000, 2020)
QUICK = {"drift": False, "vintage": False, "check": False, "draws": 1000}
PRICES = {"repair": 5000, "replacement_per_km": 300_000}
RENEWAL = {"years": 5, "futures": 60, "scenarios": [{"name": "2 km", "yearly_length_km": 2}]}


class Pressure(Term):
    parameters = [Parameter("per_bar", (-0.3, 0.3), unit="1/bar", meaning="effect of pressure")]
    columns = ["pressure_bar"]

    def __init__(self, usual_bar=5):
        self.usual_bar = usual_bar

    def of_pipes(self, p, pipes, xp):
        return p["per_bar"] * (pipes["pressure_bar"] - self.usual_bar)


class Lining(Term):
    parameters = [Parameter("lined_ratio", (0.2, 2), positive=True)]
    dates = ["lined"]

    def of_tracks(self, p, dates, years, xp):
        return xp.log(p["lined_ratio"]) * (years >= dates["lined"])


class EvenYears(Term):
    parameters = [Parameter("even_years", (-1, 1))]

    def of_years(self, p, years, xp):
        return p["even_years"] * (years % 2 == 0)


def inventory(rng, count=1500):
    return pd.DataFrame(
        {
            "id": np.arange(count) + 1,
            "installed": rng.choice([1950, 1960, 1970], count),
            "length_m": 200.0,
            "pressure_bar": rng.integers(2, 10, count),
        }
    )


def ageing(pipes, years):
    """(pipe, year): the breaks expected but for the term."""
    return 0.2 * 0.08 * np.exp(AGEING * (years - pipes.installed.to_numpy()[:, None]))


def with_pressure(pipes, years):
    return ageing(pipes, years) * np.exp(PER_BAR * (pipes.pressure_bar.to_numpy()[:, None] - 5))


def log_of(pipes, expected, rng):
    counts = rng.poisson(expected)
    pipe, year = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
    dates = pd.to_datetime(YEARS[year].astype(str)) + pd.to_timedelta(
        rng.integers(365, size=len(year)), "D"
    )
    return pd.DataFrame({"pipe": pipes.id.to_numpy()[pipe], "date": dates})


@pytest.fixture(scope="module")
def records():
    pipes = inventory(rng := np.random.default_rng(0))
    return log_of(pipes, with_pressure(pipes, YEARS), rng), pipes


@pytest.fixture(scope="module")
def by_likelihood(records):
    return pipefit.fit_breaks(*records, terms=[Pressure()], method="ml", **QUICK)


@pytest.fixture(scope="module", params=slow_after(1, ["ml", "bayes"]))
def fit(request, records, by_likelihood):
    if request.param == "ml":
        return by_likelihood
    return pipefit.fit_breaks(*records, terms=[Pressure()], **QUICK)


def test_the_effect_is_recovered(fit, near):
    near(fit.parameters, {"per_bar": PER_BAR, "a1": AGEING})
    row = fit.parameters.set_index("parameter").loc["per_bar"]
    assert row.upper - row.lower < 0.05
    assert row.unit == "1/bar"


def test_it_is_in_the_forecast_and_each_pipes_chance(fit, records):
    pipes, ahead = records[1], np.arange(2020, 2025)
    truth = with_pressure(pipes, ahead).sum(1)
    assert truth.sum() > 1.25 * ageing(pipes, ahead).sum()
    assert fit.forecast(5).table["mean"].sum() == pytest.approx(truth.sum(), rel=0.1)
    ranked = fit.rank_pipes(5).table
    of_unbroken = ranked.expected_breaks[ranked.past_breaks == 0] / truth[ranked.past_breaks == 0]
    assert of_unbroken.groupby(pipes.pressure_bar).mean().between(0.8, 1.15).all()
    assert ranked.reasons[pipes.pressure_bar == 9].str.contains("pressure_bar").all()


def test_the_plan_renews_the_pipes_under_pressure(fit, records):
    plan = fit.plan(PRICES, **RENEWAL)
    renewed = records[1].set_index("id").loc[plan.tables["job_pipes"].id.astype(int)]
    assert len(renewed) >= 40
    assert renewed.pressure_bar.mean() > 8.5
    unrenewed = plan.table.query("scenario == 'no renewal'").breaks.sum()
    assert unrenewed == pytest.approx(with_pressure(records[1], np.arange(2020, 2025)).sum(), 0.1)


def test_it_reaches_other_pipes_their_costs_and_the_report(by_likelihood, records, undrawn):
    def at(pressure_bar):
        pipes = records[1].assign(pressure_bar=pressure_bar)
        return pipes, pipefit.fit_breaks(pipes=pipes, fit=by_likelihood, draws=1000)

    costs = {}
    for pressure_bar in (3, 8):
        pipes, fit = at(pressure_bar)
        truth = with_pressure(pipes, np.arange(2020, 2025)).sum()
        assert fit.forecast(5).table["mean"].sum() == pytest.approx(truth, rel=0.15)
        costs[pressure_bar] = fit.life_cycle_cost(**PRICES).table.iloc[0]
    sooner = costs[3].replace_year - costs[8].replace_year
    assert sooner == pytest.approx(5 * PER_BAR / AGEING, rel=0.25)
    assert "effect of pressure" in pipefit.report(by_likelihood).html()


def test_a_saved_fit_opens_without_the_class_and_says_what_to_pass(by_likelihood, tmp_path):
    by_likelihood.save(path := tmp_path / "fit.nc")
    bare = pipefit.load(path)["breaks"]
    pd.testing.assert_frame_equal(bare.parameters, by_likelihood.parameters, check_dtype=False)
    assert "per_bar" in repr(bare)
    assert "per_bar" in bare._repr_html_()
    with pytest.raises(InputError, match=r"pipefit.load\(path, terms=\[Pressure\(...\)\]\)"):
        bare.forecast(5)
    with pytest.raises(InputError, match="not the term that this fit was made with"):
        pipefit.load(path, terms=[Pressure(usual_bar=4)])["breaks"].forecast(5)
    for again in (
        pipefit.load(path, terms=[Pressure()])["breaks"],
        pickle.loads(pickle.dumps(by_likelihood)),
    ):
        pd.testing.assert_frame_equal(again.forecast(5).table, by_likelihood.forecast(5).table)


def test_terms_of_years_and_of_dates_go_on_after_the_records(rng, near):
    """A third of the pipes were lined in 2008, and another third will be in 2022."""
    pipes = inventory(rng, 3000).assign(lined=np.resize([2008, 2022, np.nan], 3000))

    def expected(years):
        lining = np.where(years >= pipes.lined.to_numpy()[:, None], 0.4, 1)
        return ageing(pipes, years) * lining * np.exp(0.5 * (years % 2 == 0))

    log = log_of(pipes, expected(YEARS), rng)
    fit = pipefit.fit_breaks(log, pipes, terms=[Lining(), EvenYears()], method="ml", **QUICK)
    near(fit.parameters, {"lined_ratio": 0.4, "even_years": 0.5})
    truth = expected(np.arange(2020, 2025)).sum(0)
    np.testing.assert_allclose(fit.forecast(5).table["mean"], truth, rtol=0.1)
    unrenewed = fit.plan(PRICES, **RENEWAL).table.query("scenario == 'no renewal'")
    np.testing.assert_allclose(unrenewed.breaks, truth, rtol=0.1)


class Empty(Term):
    parameters = [Parameter("unused", (-1, 1))]


class Taken(Pressure):
    parameters = [Parameter("a1", (-1, 1))]


@pytest.mark.parametrize(
    ("term", "change", "message"),
    [
        (Empty(), lambda pipes: pipes, "Empty has no formula"),
        (Taken(), lambda pipes: pipes, "'a1' is taken"),
        (Pressure, lambda pipes: pipes, "`terms` is a list of terms"),
        (Pressure(), lambda pipes: pipes.drop(columns="pressure_bar"), "pressure_bar"),
        (Pressure(), lambda pipes: None, "pipes"),
        (
            Pressure(),
            lambda pipes: pipes.assign(pressure_bar=pipes.pressure_bar.where(pipes.id > 3)),
            "Some pipes have no pressure_bar",
        ),
    ],
)
def test_a_term_that_cannot_be_fitted_is_refused(records, term, change, message):
    with pytest.raises(InputError, match=message):
        pipefit.fit_breaks(records[0], change(records[1]), terms=[term], method="ml", **QUICK)
