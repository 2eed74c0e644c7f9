"""What every fit and every answer of the toolkit can do."""

import pickle
import re
import typing

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

import pipefit
from pipefit import InputError, Source
from pipefit.datasets import load
from pipefit.forecasts.costs import Costs
from pipefit.toolkit import shapes

QUICK = {"method": "ml", "draws": 400, "check": False}
PRICES = {"repair": (4000, 7000), "replacement_per_km": 300_000}
LINE = {"length_km": 20, "coating_mm": 3, "soil_resistivity": 100}
LINE["sections"] = [{"start_km": 9, "end_km": 10, "voltage": 50}]
COUNTS = pd.DataFrame({"year": range(2005, 2020), "breaks": np.arange(15) * 2 + [30, 41, 26] * 5})


def shuffled(frame):
    """With an index that no row number matches."""
    return frame.set_axis([f"row {i}" for i in frame.index]).sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def tables(utility):
    frames = {name: load(f"simulated-{name}").head(12) for name in ("cement-pipes", "links")}
    return {name: shuffled(frame) for name, frame in (frames | {"pipes": utility[0]}).items()}


@pytest.fixture(scope="module")
def fits(utility, tables):
    sizes, survey = load("simulated-holiday-sizes"), load("simulated-holiday-survey")
    return {
        "breaks": pipefit.fit_breaks(utility[1], tables["pipes"], group_by="material", **QUICK),
        "counts": pipefit.fit_breaks(COUNTS, installed=1960, length_km=100, **QUICK),
        "cores": pipefit.fit_degradation(
            load("simulated-cores"), original_strength_mpa=27, **QUICK
        ),
        "holidays": pipefit.fit_holidays(sizes, survey=survey, **QUICK),
        "iron": pipefit.fit_durability(pits=load("simulated-pits"), **QUICK),
    }


@pytest.fixture(scope="module")
def answers(fits, tables):
    renewal = [{"name": "2 km", "yearly_length_km": 2}]
    return {
        "forecast": fits["breaks"].forecast(5),
        "strategies": fits["breaks"].life_cycle_cost(**PRICES),
        "pipes": fits["breaks"].rank_pipes(5),
        "plan": fits["breaks"].plan(PRICES, years=5, futures=60, scenarios=renewal),
        "backtest": fits["counts"].backtest(),
        "lifetimes": fits["cores"].lifetimes({"diameter_mm": 300, "wall_mm": 24}),
        "priorities": fits["cores"].failure_probability(tables["cement-pipes"], 5),
        "exceedance": fits["holidays"].corrosion_risk(LINE),
        "durability": fits["iron"].assess(tables["links"]),
    }


@pytest.mark.parametrize("name", ["breaks", "counts", "cores", "holidays", "iron"])
def test_a_fit_shows_itself_and_is_saved_as_its_own_class(fits, name, tmp_path, undrawn):
    fit = fits[name]
    assert fit.plot(ax=Figure().subplots()).has_data()
    assert fit.aic > -2 * fit.log_likelihood
    label = {"pass": "Sound", "warn": "Use with care", "fail": "Do not rely"}[fit.verdict]
    assert label in repr(fit)
    assert label in fit._repr_html_()
    fit.save(tmp_path / "fit.nc")
    for again in pipefit.load(tmp_path / "fit.nc")[fit.analysis], pickle.loads(pickle.dumps(fit)):
        assert (type(again), again.aic, list(again.parts)) == (type(fit), fit.aic, list(fit.parts))


@pytest.mark.parametrize(
    "name",
    [
        "forecast",
        "strategies",
        "pipes",
        "plan",
        "backtest",
        "lifetimes",
        "priorities",
        "exceedance",
        "durability",
    ],
)
def test_an_answer_has_its_files_table_its_fits_doubts_and_a_plot(answers, name, undrawn):
    answer = answers[name]
    results = pickle.loads(pickle.dumps(pipefit.report(answer)))
    assert name in results
    assert "nothing" not in results
    assert list(answer.table) == list(results[name])
    assert set(answer.fit.checks.message) <= set(answer.checks.message)
    assert answer.plot(Figure().subplots()).has_data()
    assert "<table" in answer._repr_html_()
    again = pickle.loads(pickle.dumps(answer))
    assert repr(again) == repr(answer)
    assert again.draws.identical(answer.draws)


def test_the_tables_summarise_the_draws(answers):
    forecast, plan, priorities = (answers[name] for name in ("forecast", "plan", "priorities"))
    cast_iron = forecast.table.query("group == 'CI'")
    drawn = forecast.draws.sel(group="CI")
    np.testing.assert_allclose(drawn["expected"].mean("draw"), cast_iron["mean"])
    np.testing.assert_allclose(drawn["breaks"].quantile(0.95, "draw"), cast_iron.upper, atol=2)
    planned = plan.table.query("scenario == '2 km'")
    np.testing.assert_allclose(plan.draws["cost"].sel(scenario="2 km").mean("draw"), planned.cost)
    of_pipes = priorities.draws["probability"].mean("draw")
    np.testing.assert_allclose(of_pipes, priorities.table.probability, atol=1e-6)
    of_pipes = answers["pipes"].draws["expected_breaks"].mean("draw")
    np.testing.assert_allclose(of_pipes, answers["pipes"].table.expected_breaks, rtol=0.3)


@pytest.mark.parametrize(
    ("name", "table"), [("pipes", "pipes"), ("priorities", "cement-pipes"), ("durability", "links")]
)
def test_an_answer_keeps_the_index_of_the_users_table(answers, tables, name, table):
    pd.testing.assert_series_equal(
        answers[name].table["id"].astype(str), tables[table]["id"].astype(str)
    )


def test_polars_frames_give_what_pandas_frames_give(fits):
    counts = pl.DataFrame(COUNTS.rename(columns={"breaks": "bursts"}).to_dict("list"))
    source = Source(counts, columns={"breaks": "bursts"})
    fit = pipefit.fit_breaks(source, installed=1960, length_km=100, **QUICK)
    pd.testing.assert_frame_equal(fit.parameters, fits["counts"].parameters)


def test_a_row_that_is_set_aside_is_shown_with_the_fit_and_its_answers(undrawn):
    cores = load("simulated-cores").astype(object)
    cores.loc[1, "strength_mpa"] = "n/a"
    fit = pipefit.fit_degradation(cores, original_strength_mpa=27, **QUICK)
    for shown in fit, fit.lifetimes({"diameter_mm": 300, "wall_mm": 24}):
        assert "59 of 60 rows used (1 × " in repr(shown)
        assert "59 of 60 rows used" in shown._repr_html_()
    assert pipefit.report(fit)["set_aside"].row.tolist() == [2]


def test_a_fit_of_several_parts_predicts_by_its_first_and_is_reused_whole(fits, tables):
    """Both of its parts have a `mu` and a `sigma`."""
    whole, first = fits["iron"], fits["iron"].parts["pit_depth"]
    assert whole.estimates("all") == first.estimates("all")
    share = (load("simulated-pits").pit_depth_mm <= 4).mean()
    assert whole.cdf(4).estimate.item() == pytest.approx(share, abs=0.1)
    results = pipefit.run(durability={"file": tables["links"], "fit": whole}, method="ml")
    assert list(results.fits) == ["pit_depth", "pit_growth"]
    assert len(results["parameters"]) == len(whole.parameters)


def test_a_report_refuses_two_answers_to_one_question(fits):
    with pytest.raises(InputError, match="holds one forecast"):
        pipefit.report(fits["counts"].forecast(5), fits["counts"].forecast(6))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: pipefit.fit_breaks(), "a table of records"),
        (lambda f: pipefit.fit_breaks("absent.csv"), r"absent\.csv"),
        (lambda f: pipefit.fit_breaks(COUNTS, method="mle"), '`method` is "bayes" or "ml"'),
        (lambda f: pipefit.fit_breaks(COUNTS, group_by="zone"), "zone"),
        (lambda f: pipefit.fit_breaks(COUNTS, ageing="power"), "`installed`"),
        (lambda f: pipefit.fit_breaks(COUNTS, priors={"a_1": (0, 1)}), "a_1.*a1"),
        (lambda f: pipefit.fit_breaks(COUNTS, terms=[pipefit.Hotspot(2010)]), "`length_km`"),
        (lambda f: pipefit.fit_breaks(COUNTS.set_axis(["a", "b"], axis=1)), "pipefit.Source"),
        (lambda f: f["counts"].forecast(0), "`years` is how many"),
        (lambda f: f["counts"].rank_pipes(), "inventory"),
        (lambda f: f["counts"].life_cycle_cost(repair=(7, 4), replacement_per_km=1), "repair"),
        (lambda f: f["counts"].plan({"repair": 1}), "replacement_per_km"),
        (lambda f: pipefit.fit_degradation(COUNTS, original_strength_mpa=27), "pipefit.Source"),
        (lambda f: f["cores"].lifetimes({"wall_mm": 24}), "diameter_mm"),
        (lambda f: pipefit.fit_holidays(), "sizes"),
        (lambda f: f["holidays"].corrosion_risk({"length_km": 2}), "coating_mm"),
        (lambda f: pipefit.fit_durability(pits=COUNTS), "pipefit.Source"),
    ],
)
def test_errors_speak_of_arguments(fits, call, message):
    with pytest.raises(InputError, match=message) as raised:
        call(fits)
    assert not re.search(r"\[[a-z_.]+\]|study|`file`", str(raised.value))


def test_the_typed_prices_are_the_keys_of_costs():
    arguments = set(typing.get_type_hints(pipefit.BreakFit.life_cycle_cost)) - {"return"}
    assert set(typing.get_type_hints(shapes.Prices)) == set(Costs.model_fields) == arguments


def test_a_study_may_rename_the_column_that_it_ranks_by(utility):
    pipes, log = utility[:2]
    renamed = {"file": pipes.assign(CRIT=2), "columns": {"criticality": "CRIT"}}
    audit = pipefit.check(
        breaks={"file": log, "rank_pipes": True},
        pipes=renamed,
        ranking={"consequence": "criticality"},
    )
    assert len(pipes) in audit["Files"].rows.tolist()


def test_pipes_stay_listed_where_their_cores_give_no_estimate():
    rates = [0.12, 0.2, 0.25, 0.3, 0.38, 0.45, 0.6, 0.3]
    cores = pd.DataFrame({"rate": rates, "zone": [*"aaaaaaab"]})
    pipes = pd.DataFrame({"id": [1, 2], "zone": [*"ab"], "age": 40, "diameter_mm": 300})
    fit = pipefit.fit_degradation(
        cores, original_strength_mpa=27, group_by="zone", pool=False, **QUICK
    )
    answer = fit.failure_probability(pipes, pipe={"wall_mm": 24})
    assert answer.table.probability.isna().tolist() == [False, True]
    assert not answer.checks.message.str.contains("no core is from").any()


def test_an_audit_summarises_the_sizes_in_a_saved_fit():
    sizes = pd.DataFrame({"area_cm2": [0.4, 1.1, 2.0, 2.7, 4.5, 8.0, 21.0]})
    audit = pipefit.check(holidays={"fit": pipefit.fit_holidays(sizes, **QUICK)})
    assert audit["Holiday sizes"].iloc[0].tolist() == pytest.approx([7, 0.4, 21])
