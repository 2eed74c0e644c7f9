"""One-at-a-time sensitivity analysis, as in Kleiner and Rajani's Figs. 1 to 3, 11 and 12.

Each line is of the group's median parameters and central prices in average years, with one changed.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.terms.ageing import Ageing
from pipefit.fitting.breaks.terms.hotspot import HotspotAnodes
from pipefit.fitting.breaks.terms.weather import YearlyCovariates
from pipefit.fitting.options import Options
from pipefit.fitting.summary import bounds
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.breaks.strategies import Case, Strategy
from pipefit.forecasts.costs import Costs, Prices

_DELAYS, _RATE_YEARS = (0, 10, 20, 40), 61
_RETROFIT_DELAYS = range(0, 101, 5)
_CHEAPER, _LONGER = 20 / 35, 20 / 15
"""Fig. 12's anodes against Fig. 11's."""
_Line = tuple[str, str, np.ndarray, np.ndarray]


def sweeps(group: Group, costs: Costs, options: Options) -> pd.DataFrame:
    """Long: group, sweep, series, year and value, which is breaks or present cost per km."""
    costs = costs.model_copy(update={"from_year": None})
    weather = group.components[YearlyCovariates]
    usual = dict(zip(weather.covariates, weather.likely(group).mean(0), strict=True))
    middle = replace(group.central(), scenario=usual)
    case = Case.of(middle, costs, Prices.central(costs, group.name), options)
    lines: list[_Line] = []
    if case:
        lines += _of_terms(case, group, options.interval)
        lines += _of_hotspot_starts(case) if group.can_use("hotspot") else []
        lines += _of_retrofit_starts(case) if group.can_use("retrofit") and costs.retrofit else []
    rows = [(sweep, name, *xy) for sweep, name, *both in lines for xy in zip(*both, strict=True)]
    table = pd.DataFrame(rows, columns=["sweep", "series", "year", "value"])
    return table.assign(group=group.name)[["group", *table]]


def _with(case: Case, name: str, value: float) -> Case:
    group = replace(case.group, draws=case.group.draws | {name: np.array([value])})
    return replace(case, future=replace(case.future, group=group))


def _of_terms(case: Case, drawn: Group, interval: float) -> Iterator[_Line]:
    """Fig. 1, and the life-cycle cost under the same rates of ageing."""
    strategy = Strategy("hotspot" if drawn.can_use("hotspot") else "none")
    years, variants = case.years[:_RATE_YEARS], {"As fitted": case}
    ageing, (effect, crowding) = (
        drawn.components[Ageing].a1.name,
        drawn.components[HotspotAnodes].names,
    )
    for name in (ageing, effect) if strategy.kind == "hotspot" else (ageing,):
        if np.ptp(drawn.draws[name]) > 0:
            ends = bounds(drawn.draws[name], interval)
            variants |= {f"{name} = {end:.2g}": _with(case, name, end) for end in ends}
    if strategy.kind == "hotspot":
        variants["No crowding, k = 0"] = _with(case, crowding, 0.0)
    for label, variant in variants.items():
        yield "rate_by_terms", label, years, variant.rate(strategy)[0, : len(years)]
        if label == "As fitted" or label.startswith(ageing):
            yield "cost_by_ageing", label, case.years, variant.optimum(Strategy("none"))[0].curve[0]


def _of_hotspot_starts(case: Case) -> Iterator[_Line]:
    """Figs. 2 and 3."""
    years, strategies = case.years[:_RATE_YEARS], {"No more anodes": Strategy("none")}
    for delay in (delay for delay in _DELAYS if delay < case.spec.horizon):
        strategies[f"From {case.first_year + delay}"] = Strategy("hotspot", delay)
    for label, strategy in strategies.items():
        yield "rate_by_hotspot_start", label, years, case.rate(strategy)[0, : len(years)]
        if case.spec.hotspot:
            yield "cost_by_hotspot_start", label, case.years, case.optimum(strategy)[0].curve[0]


def _of_retrofit_starts(case: Case) -> Iterator[_Line]:
    """Figs. 11 and 12: the least life-cycle cost, by the year of the retrofit."""
    assert case.spec.retrofit is not None
    delays = np.array([delay for delay in _RETROFIT_DELAYS if delay < case.spec.horizon])
    longer = case.spec.retrofit.model_copy(update={"life": case.spec.retrofit.life * _LONGER})
    prices = {name: getattr(case.prices, name) for name in ("retrofit_per_km", "retrofit_when_new")}
    better = replace(
        case,
        spec=case.spec.model_copy(update={"retrofit": longer}),
        prices=replace(case.prices, **{name: price * _CHEAPER for name, price in prices.items()}),
    )
    variants = {"No retrofit": case, "As priced": case, "Cheaper, longer-lived anodes": better}
    for label, variant in variants.items():
        kind = "none" if label == "No retrofit" else "retrofit"
        least = [variant.optimum(Strategy(kind, delay))[0].cost[0] for delay in delays]
        yield "cost_by_retrofit_start", label, case.first_year + delays, np.array(least)
