"""Each reference study, written as calls of the toolkit, gives the study's tables."""

import pandas as pd
import pytest

import pipefit
from pipefit import Source

QUICK = {"method": "ml", "draws": 400}


def asbestos(_, **estimator):
    given = {"scale": 0.41, "shape": 2.27}
    fit = pipefit.fit_degradation(given=given, original_strength_mpa=27, **estimator)
    return [fit.lifetimes({"diameter_mm": 300, "wall_mm": 24, "pressure_mpa": 0.3, "depth_m": 1.2})]


def durability(studies, **estimator):
    return [pipefit.fit_durability(**estimator).assess(studies / "nagoya-links.csv")]


def holidays(studies, **estimator):
    sizes = Source(
        studies / "holiday-sizes.csv",
        columns={"area": "area_cm2", "count": "holidays"},
        units={"area": "cm2"},
    )
    line = {"length_km": 28.5, "coating_mm": 3, "soil_resistivity": 100, "holiday_resistivity": 10}
    line["sections"] = [
        {"start_km": 9, "end_km": 10, "voltage": 50},
        {"start_km": 19, "end_km": 20, "voltage": 25},
    ]
    fit = pipefit.fit_holidays(sizes, per_km=0.7, seed=1, **{"method": "ml"} | estimator)
    return [fit.corrosion_risk(line | {"current_density_limit": 30})]


def retrofit_costs(_, **estimator):
    given = {"n0": 0.1, "a1": 0.04, "a_prime": -0.2, "a_double_prime": 0.02, "t_tr": 7}
    costs = pipefit.fit_breaks(installed=2000, given=given, **estimator).life_cycle_cost(
        from_year=2000,
        horizon=300,
        repair=5000,
        replacement_per_km=300_000,
        later_cycles={"n0": 0.1, "a1": 0.02},
        retrofit={"per_km": 35_000, "life": 15, "start_years": list(range(2000, 2101, 20))},
    )
    return [costs]


def toronto(studies, **estimator):
    data = studies.parent / "data" / "toronto"
    columns = {"date": "date", "temperature": "avg_temperature", "precipitation": "precipitation"}
    weather = pipefit.Weather(
        Source(data / "daily_weather.csv", columns=columns),
        ["freezing_index", "rain_deficit"],
        latitude=43.7,
    )
    log = Source(data / "TO_WatermainBreaks.xlsx", columns={"date": "BREAK DATE"})
    fit = pipefit.fit_breaks(log, years=(1998, 2016), terms=[weather], seed=1, **estimator)
    return [fit.forecast(10)]


def kitcheners_fit(studies, **keys):
    data = studies.parent / "data" / "kitchener"
    columns = {"id": "WATMAINID", "installed": "INSTALLATION_DATE", "length": "Shape__Length"}
    pipes = Source(
        data / "Water_Mains.csv",
        columns=columns | {"material": "MATERIAL", "diameter": "PIPE_SIZE"},
        units={"length": "m", "diameter": "mm"},
    )
    log = Source(
        data / "Water_Main_Breaks.csv",
        columns={"pipe": "ASSETID", "date": "INCIDENT_DATE"},
        keep={"BREAK_TYPE": "MAIN", "STATUS": "REPAIR COMPLETED"},
    )
    return pipefit.fit_breaks(log, pipes, years=(1997, 2022), group_by="material", seed=1, **keys)


def kitchener(studies, **estimator):
    return [kitcheners_fit(studies, **estimator).forecast(20)]


def kitchener_plan(studies, **estimator):
    fit = kitcheners_fit(studies, horizon=30, **estimator)
    prices = {"repair": (9000, 16_000), "replacement_per_km": 800_000}
    prices["later_cycles"] = {"n0": 0.005, "a1": 0.02}
    plan = fit.plan(
        prices,
        target={"breaks_per_100_km": 6, "by": 2042, "chance": 0.8},
        scenarios=[
            {"name": "Oldest first", "yearly_length_km": 5, "order": "oldest"},
            {"name": "Worst first", "yearly_length_km": 5},
            {"name": "Two million a year", "yearly_budget": 2_000_000},
            {"name": "Only where it pays", "order": "economic"},
        ],
    )
    return [fit.life_cycle_cost(**prices), plan]


def kitchener_capital(studies, **estimator):
    works = [
        pipefit.Intervention("Lining", column="LINED_DATE"),
        pipefit.Intervention("Pressure cut", year=2015, where={"PRESSURE_ZONE": "KIT 5"}),
    ]
    fit = kitcheners_fit(studies, horizon=30, terms=works, **estimator)
    prices = {"repair": (9000, 16_000), "replacement_per_km": 800_000, "price_year": 2026}
    prices |= {"later_cycles": {"n0": 0.005, "a1": 0.02}}
    prices |= {"inflation": 0.025, "escalation": {"replacement": 0.01}}
    plan = fit.plan(
        prices,
        start=2027,
        years=25,
        target={"breaks_per_100_km": 6, "by": 2046},
        jobs={"by": "ROADSEGMENTID", "setup_cost": 25_000},
        committed=[{"year": 2029, "where": {"ROADSEGMENTID": [1271, 1314]}}],
        road_works=[{"year": 2030, "where": {"ROADSEGMENTID": [1340, 1367]}, "saving": 0.3}],
        risk={"consequence": "CRITICALITY", "unknown": [-1, 0], "summarise_by": "PRESSURE_ZONE"},
        scenarios=[
            {"name": "Today's budget", "yearly_budget": 2_000_000},
            {"name": "Oldest first", "yearly_budget": 2_000_000, "order": "oldest"},
        ],
    )
    return [fit.life_cycle_cost(**prices), plan]


@pytest.mark.parametrize(
    ("calls", "estimator"),
    [
        *((calls, {}) for calls in (asbestos, durability, holidays, retrofit_costs)),
        pytest.param(toronto, QUICK, marks=pytest.mark.slow),
        pytest.param(kitchener, QUICK, marks=pytest.mark.slow),
        pytest.param(kitchener_plan, QUICK, marks=pytest.mark.slow),
        pytest.param(kitchener_capital, QUICK, marks=pytest.mark.slow),
    ],
)
def test_the_calls_give_the_studys_tables(studies, calls, estimator):
    """The two plans leave the backtest to `kitchener`, which has the same records."""
    own = {"backtest": False} if calls in (kitchener_plan, kitchener_capital) else {}
    path = studies / f"{calls.__name__.replace('_', '-')}.toml"
    study = pipefit.run(path, **estimator, **{"breaks": own} if own else {})
    toolkit = pipefit.report(*calls(studies, **estimator, **own))
    assert list(toolkit.tables) == list(study.tables)
    for name, table in study.tables.items():
        pd.testing.assert_frame_equal(toolkit[name], table, obj=name)
