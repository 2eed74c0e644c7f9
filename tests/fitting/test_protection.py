import numpy as np
import pandas as pd
import pytest

import pipefit
from pipefit import InputError
from pipefit.datasets.simulated.breaks import Material, Utility, simulate
from pipefit.fitting.inference.nuts import sampling

HOTSPOT = {"a1": 0.04, "a2": -0.054, "k": 0.05}
RETROFIT = {"a_prime": -0.2, "a_double_prime": 0.02, "t_tr": 7.0}
PRICES = {"repair": 5000, "replacement_per_km": 300_000, "discount_rate": 0.03}


def records(truth, years=(1965, 2019), start=1985, share=0.0, retrofits=(1992, 2004)):
    material = Material(
        3000, 400, (1935, 1960), {"n0": 0.1, "year_cv": 0.06, **truth}, share, retrofits
    )
    return simulate(Utility({"CI": material}, years, start), np.random.default_rng(0))


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("method", ["ml", pytest.param("bayes", marks=pytest.mark.slow)])
def test_all_six_parameters_are_recovered_from_raw_files(quick, near, tmp_path, method):
    for name, table in zip(("pipes", "log"), records(HOTSPOT | RETROFIT, share=0.5), strict=True):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    keys = {"pipes": tmp_path / "pipes.csv", "breaks": {"file": tmp_path / "log.csv"}}
    results = quick(**keys, hotspot={"start": 1985}, method=method)
    near(results["parameters"], HOTSPOT | RETROFIT)
    width = results["parameters"].set_index("parameter").eval("upper - lower")
    assert (width[["a1", "a_prime", "t_tr"]] < [0.015, 0.1, 3]).all()
    assert not results.failed
    first = results["protection"].query("year == 2030").set_index("case")["mean"]
    assert first["as planned"] < first["hotspot stopped"] < first["never protected"]
    assert "pooled by years since" in results.html()


@pytest.mark.slow
def test_protection_wins_the_comparison_and_the_crowding_is_covered(quick):
    pipes, log = records(HOTSPOT)
    results = quick(
        pipes=pipes, breaks={"file": log, "drift": False}, hotspot={"start": 1985}, compare=True
    )
    aic = results["comparison"].set_index("model").aic
    assert aic["without hotspot protection"] > aic["as fitted"] + 10
    k = results["parameters"].set_index("parameter").loc["k"]
    assert k.lower < HOTSPOT["k"] < k.upper


@pytest.fixture(scope="module")
def by_year(quick):
    pipes, log = records(HOTSPOT)
    return quick(pipes=pipes, breaks={"file": log}, hotspot={"start": 1985})


@pytest.mark.slow
def test_a_column_of_anodes_gives_the_same_fit_as_its_start_year(quick, by_year):
    pipes, log = records(HOTSPOT)
    marked = log.assign(anode=np.where(log.date.dt.year >= 1985, "Y", "N"))
    by_column = quick(pipes=pipes, breaks={"file": marked}, hotspot={"life": 15})
    pd.testing.assert_frame_equal(by_column["parameters"], by_year["parameters"])


@pytest.mark.slow
def test_unrecorded_anodes_are_estimated_not_zero(quick):
    pipes, everything = records(HOTSPOT)
    fit = quick(
        pipes=pipes, breaks={"file": everything, "years": [1993, 2019]}, hotspot={"start": 1985}
    ).fits["breaks"]
    hidden = everything.date.dt.year.between(1985, 1992).sum()
    assert fit.data["unrecorded"].anodes.sum() == pytest.approx(hidden, rel=0.15)
    assert "separation" in set(fit.checks.check)


@pytest.mark.slow
def test_few_years_after_the_transition_leave_its_ageing_undetermined(quick):
    pipes, log = records({"a1": 0.04, **RETROFIT}, (1990, 2019), None, 0.3, (2012, 2016))
    assert "determined_a_double_prime" in set(
        quick(pipes=pipes, breaks={"file": log})["checks"].check
    )


def figure_11(quick, **retrofit):
    keys = {"installed": 2000, "given": {"n0": 0.1, "a1": 0.04, **RETROFIT}}
    retrofit = {"per_km": 35_000, "life": 15, "start_ages": list(range(0, 101, 20)), **retrofit}
    costs = PRICES | {"from_year": "installation", "horizon": 300, "retrofit": retrofit}
    table = quick(breaks=keys, costs=costs | {"later_cycles": {"n0": 0.1, "a1": 0.02}})[
        "strategies"
    ]
    return table.set_index(table.start_year.fillna(1999) - 2000)


def test_figures_11_and_12_of_kleiner_and_rajani(quick):
    eleven, twelve = figure_11(quick), figure_11(quick, per_km=20_000, life=20)
    rows = [(eleven, -1, 76, 93_000), (eleven, 0, 213, 110_000), (eleven, 40, 173, 69_400)]
    for table, start, age, cost in [*rows, (eleven, 80, 133, 86_734), (twelve, 20, 202, 49_200)]:
        assert table.replace_year[start] - 2000 == pytest.approx(age, abs=2.5)
        assert table.cost[start] == pytest.approx(cost, rel=0.03)
    assert (eleven.p_best.idxmax(), twelve.p_best.idxmax()) == (40, 20)
    assert eleven.replace_year[100] == eleven.replace_year[-1]


def test_utility_a_of_kleiner_and_rajani(quick):
    keys = {"installed": 1960, "given": {"n0": 0.155, "a1": 0.043, "a2": -0.054, "k": 0.05}}
    costs = PRICES | {"from_year": 1960, "hotspot": {"per_anode": 250, "start_years": [1979]}}
    table = quick(breaks=keys, costs=costs)["strategies"]
    assert (table.replace_year - 1960).tolist() == pytest.approx([57, 87], abs=2.5)
    assert table.cost.tolist() == pytest.approx([118_000, 91_000], rel=0.03)
    assert table.protection_cost[1] == pytest.approx(2540, rel=0.03)


def test_the_reference_cost_study_runs(studies):
    best = pipefit.run(studies / "retrofit-costs.toml")["strategies"].query("recommended").iloc[0]
    assert (best.strategy, best.start_year, best.p_best) == ("retrofit", 2040, 1)


@pytest.fixture(scope="module")
def saved(quick, utility, tmp_path_factory):
    pipes, log = utility
    section = {"file": log, "group_by": "material", "prior_fit": "published"}
    results = quick(pipes=pipes, breaks=section, draws=800)
    results.fits["breaks"].save(path := tmp_path_factory.mktemp("fit") / "fit.nc")
    return path


def test_a_saved_fit_is_costed_again_without_sampling(quick, saved, monkeypatch):
    monkeypatch.delattr(sampling, "sample")
    costs = PRICES | {
        "repair": [4000, 7000],
        "retrofit": {"per_km": 35_000},
        "hotspot": {"per_anode": 250},
    }
    low, high = (
        quick(breaks={"fit": saved}, costs=costs | {"discount_rate": r}, method="bayes", draws=800)
        for r in (0.02, 0.05)
    )
    assert (low["strategies"].cost > high["strategies"].cost).all()
    for group, table in low["strategies"].groupby("group"):
        best, facts = (
            table[table.recommended].iloc[0],
            low["decisions"].set_index("group").loc[group],
        )
        assert table.p_best.sum() == pytest.approx(1)
        assert best.cost == table.cost.min()
        np.testing.assert_allclose(table.regret - facts.evpi, table.cost - best.cost, atol=1e-6)
        assert 0 <= facts.evpi <= facts.evpi_if_committed
        within = low["replacement_years"].query("group == @group").probability.sum()
        assert within + best.p_beyond_horizon == pytest.approx(1)


def test_costs_by_group_and_the_budget(quick, saved):
    costs = PRICES | {"replacement_per_km": 3e6, "groups": {"DI": {"repair": 10_000}}}
    results = quick(breaks={"fit": saved}, costs=costs)
    first = results["forecast"].query("year == 2020").set_index("group")["mean"]
    assert results["budget"]["mean"][0] == pytest.approx(
        5000 * first.CI + 10_000 * first.DI, rel=0.08
    )


@pytest.mark.slow
def test_another_utilitys_fit_serves_as_a_prior(quick, utility, by_year):
    theirs = by_year.fits["breaks"]
    ours = quick(pipes=utility[0], breaks={"file": utility[1], "prior_fit": theirs}).fits["breaks"]
    borrowed, source = ours.values("all")["a2"], theirs.values("all")["a2"]
    assert borrowed.mean() == pytest.approx(source.mean(), rel=0.05)
    assert borrowed.std() > source.std()


@pytest.mark.parametrize("a1", [-0.02, 0.0, 0.9])
def test_no_extreme_overflows_or_picks_the_last_year(quick, a1):
    keys = {"installed": 2000, "given": {"n0": 0.1, "a1": a1, "a2": 0.05, "k": 0.1}, "horizon": 300}
    results = quick(
        breaks=keys,
        costs=PRICES | {"from_year": 2000, "horizon": 1000, "hotspot": {"per_anode": 250}},
        draws=400,
    )
    none = results["strategies"].iloc[0]
    assert pd.isna(none.replace_year) == (none.p_beyond_horizon == 1) == (a1 <= 0)
    for name in ("cost_curves", "forecast", "budget"):
        assert np.isfinite(results[name].select_dtypes("number")).all().all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"costs": PRICES | {"repair": -5}}, "costs.repair: it cannot be negative"),
        ({"costs": PRICES | {"discount_rate": 3}}, "0.03 for 3%"),
        ({"hotspot": {"start": 2000, "life": 5, "lag": 6}}, r"lag \(6\) is beyond life"),
        (
            {
                "costs": PRICES
                | {"from_year": 2000, "retrofit": {"per_km": 1, "start_years": [1990]}}
            },
            "before the installation",
        ),
        ({"costs": PRICES | {"hotspot": {"per_anode": 250}}}, "needs a2, k"),
        ({"costs": PRICES | {"groups": {"al": {"repair": 1}}}}, "Did you mean 'all'"),
    ],
)
def test_impossible_inputs_are_refused_by_name(quick, changes, message):
    with pytest.raises(InputError, match=message):
        quick(breaks={"installed": 2000, "given": {"n0": 0.1, "a1": 0.04, **RETROFIT}}, **changes)


@pytest.mark.slow
def test_kitchener_with_an_old_programme_invents_nothing(studies):
    keys = {"hotspot": {"start": 1990}, "costs": PRICES | {"hotspot": {"per_anode": 250}}}
    results = pipefit.run(
        studies / "kitchener.toml",
        method="ml",
        compare=False,
        draws=400,
        breaks={"backtest": False},
        **keys,
    )
    assert "poorly separated" in results.summary()
    assert results["strategies"].query("group == 'CI'").replace_year.isna().all()
