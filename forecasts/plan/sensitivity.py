"""What matters most: how far each input moves the plan's cost, and which scenario is cheapest.

Prices and the discount rate are put at each end of their range, and the same work is priced again.
The model's terms vary between replicates, so their effects are found by regression over those.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from pipefit.fitting.inference.priors import Z90, central
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.plan.simulation.simulate import Simulated
from pipefit.forecasts.plan.summary import Summary

_FIXED_SWING = 1.25
"""A price stated as one number is divided and multiplied by this."""
_PRICES = {
    "repair": ("repair",),
    "outage": ("outage",),
    "replacement_per_km": ("replacement", "stated_replacement"),
    "per_anode": ("hotspot",),
    "retrofit_per_km": ("retrofit", "upkeep"),
    "lining_per_km": ("lining",),
}


class _End(NamedTuple):
    value: float
    cost: np.ndarray
    net_cost: np.ndarray
    """Of each scenario."""


def ranked(
    summary: Summary, scenarios: Sequence[Simulated], lead: int, groups: Sequence[Group]
) -> pd.DataFrame:
    """Costs are of the `lead` scenario, and savings are its own over no renewal, the first."""
    names, rows = [simulated.scenario.name for simulated in scenarios], []
    usual = _ends(summary, scenarios, 0.0)
    for name, *ends in (*_prices(summary, scenarios), *_terms(summary, scenarios, groups)):
        row: dict[str, object] = {"input": name}
        for side, end in zip(("low", "high"), ends, strict=True):
            row |= {side: end.value, f"cost_{side}": end.cost[lead]}
            row[f"saving_{side}"] = end.net_cost[0] - end.net_cost[lead]
            row[f"cheapest_{side}"] = names[end.net_cost.argmin()]
        changes = any(end.net_cost.argmin() != usual.net_cost.argmin() for end in ends)
        rows.append(row | {"changes_cheapest": changes})
    table = pd.DataFrame(rows)
    table["cost_swing"] = (table.cost_high - table.cost_low).abs()
    table["saving_swing"] = (table.saving_high - table.saving_low).abs()
    table["decision_rank"] = table.saving_swing.rank(ascending=False, method="first").astype(int)
    table = table.sort_values("cost_swing", ascending=False, ignore_index=True)
    return table.assign(scenario=names[lead], cost=usual.cost[lead])


def _ends(summary: Summary, scenarios: Sequence[Simulated], value: float) -> _End:
    cost = np.array([summary.present_cost(simulated).mean() for simulated in scenarios])
    net_cost = np.array([summary.net_cost(simulated).mean() for simulated in scenarios])
    return _End(value, cost, net_cost)


def _range(amount: tuple[float, float]) -> tuple[float, float]:
    low, high = amount
    return amount if low < high else (low / _FIXED_SWING, high * _FIXED_SWING)


def _prices(summary: Summary, scenarios: Sequence[Simulated]) -> Iterator[tuple[str, _End, _End]]:
    problem = summary.problem
    amounts = problem.costs.amounts(problem.groups.name[0])

    def at_price(name: str, value: float) -> _End:
        factor = value / problem.prices[name][:, :1]
        repriced = []
        for simulated in scenarios:
            scaled = {part: simulated[part] * factor for part in _PRICES[name]}
            repriced.append(replace(simulated, tally=simulated.tally | scaled))
        return _ends(summary, repriced, value)

    def at_rate(value: float) -> _End:
        rates = {"discount_rate": np.full((problem.replicates, 1), value)}
        changed = replace(summary, problem=replace(problem, prices=problem.prices | rates))
        return _ends(changed, scenarios, value)

    for name, parts in _PRICES.items():
        if central(amounts[name]) and any(simulated.total(parts).any() for simulated in scenarios):
            low, high = _range(amounts[name])
            yield name, at_price(name, low), at_price(name, high)
    low, high = _range(amounts["discount_rate"])
    yield "discount_rate", at_rate(low), at_rate(high)


def _terms(
    summary: Summary, scenarios: Sequence[Simulated], groups: Sequence[Group]
) -> Iterator[tuple[str, _End, _End]]:
    terms = {name: v for name, v in _drawn(summary, scenarios, groups).items() if np.ptp(v) > 0}
    prices = [v[:, 0] for v in summary.problem.prices.values() if np.ptp(v[:, 0]) > 0]
    if not terms:
        return
    scores = [stats.norm.ppf(stats.rankdata(v) / (len(v) + 1)) for v in (*terms.values(), *prices)]
    design = np.c_[np.transpose(scores), np.ones(summary.problem.replicates)]
    usual = _ends(summary, scenarios, 0.0)
    of_cost = _coefficients(design, [summary.present_cost(each) for each in scenarios])
    of_net = _coefficients(design, [summary.net_cost(each) for each in scenarios])

    def at_score(z: float, i: int, values: np.ndarray) -> _End:
        cost, net_cost = usual.cost * np.exp(z * of_cost[i]), usual.net_cost * np.exp(z * of_net[i])
        return _End(np.quantile(values, stats.norm.cdf(z)), cost, net_cost)

    for i, (name, values) in enumerate(terms.items()):
        yield name, at_score(-Z90, i, values), at_score(Z90, i, values)


def _coefficients(design: np.ndarray, costs: list[np.ndarray]) -> np.ndarray:
    """(input, scenario): by least squares on the logarithm of each scenario's cost."""
    return np.linalg.lstsq(design, np.log(np.maximum(costs, 1e-9)).T)[0]


def _drawn(
    summary: Summary, scenarios: Sequence[Simulated], groups: Sequence[Group]
) -> dict[str, np.ndarray]:
    """Each replicate's terms, averaged over the groups by their breaks."""
    problem, rows = summary.problem, summary.baseline.rows
    weights = np.bincount(problem.kinds.batch_group, problem.expected.paths.batch[0].sum(1)) + 1e-12
    by_name = {}
    for name, parameter in groups[0].components.parameters.items():
        has = [i for i, group in enumerate(groups) if name in group.draws]
        if has and parameter.in_sensitivity:
            values = [groups[i].draws[name][rows] for i in has]
            by_name[name] = np.average(values, 0, weights[has])
    if any(group.has_random_level for group in groups):
        level = np.average(problem.paths.conditions[..., problem.first :].mean(-1), 1, weights)
        by_name["level"] = level / level.mean()
    if any(simulated["lining"].any() for simulated in scenarios):
        by_name["lining_effect"] = 1 - problem.prices["left_by_lining"][:, 0]
    return by_name
