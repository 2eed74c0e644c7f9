"""The list of pipes, the reasons for each one's risk, and a renewal programme.

Pipes are ranked by their benefit-cost ratio, and the greedy knapsack fills each year's limit:

    benefit = breaks avoided · cost of a break · consequence / price of replacement
"""

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.attributes import UNRECORDED
from pipefit.datasets.intake.labels import UNKNOWN
from pipefit.fitting.breaks.pipes import ANALYSIS
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check
from pipefit.fitting.summary import band
from pipefit.forecasts.breaks.pipes import PipeForecast, gamma_limits
from pipefit.forecasts.breaks.pricing import Pricing
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.costs import Costs
from pipefit.forecasts.knapsack import greedy_fill
from pipefit.models.costs import new_pipe_rate

_NOTABLE, _USUAL_SHARE, _AGREEMENT = 1.3, 0.01, 0.05
_LISTED = ["year", "priority", "id", "group", "length_km", "expected_breaks", "benefit", "reasons"]
_FIRST = ["id", "length_km", "expected_breaks", "probability", "lower", "upper"]


def pipe_list(
    ahead: PipeForecast,
    spec: Ranking,
    consequence: pd.Series,
    pricing: Pricing | None,
    interval: float,
) -> pd.DataFrame:
    """Pipes in service, by avoided cost for each unit spent. The index is the inventory's row."""
    pipes, horizon = ahead.pipes, len(ahead.years)
    table = pipes[["id", "length_km", "group", "installed"]].join(ahead.table())
    table["past_breaks"] = ahead.draws.breaks.astype(int)
    table["reasons"] = _reasons(ahead, table)
    table["missing"] = ahead.draws.attributes.missing

    # A crew comes out even for one metre, so a short pipe is priced as the shortest job.
    table["job_km"] = np.maximum(table.length_km, spec.shortest_job_m / 1000)
    avoided, per_break, per_km = table.expected_breaks, 1.0, 1.0
    if pricing:
        prices = pricing.central(table.group)
        per_break, per_km = prices.repair + prices.outage, prices.replacement_per_km
        table["renewal_cost"] = table.job_km * per_km
        avoided = avoided - _new_pipe_breaks(pricing.costs, horizon) * table.length_km
    table["benefit"] = avoided * per_break * consequence[pipes.index] / (table.job_km * per_km)
    table = table[np.isinf(pipes.end)].sort_values(["benefit", "id"], ascending=[False, True])
    table["priority"] = np.arange(1, len(table) + 1)
    table = pd.concat([table, _like_their_group(ahead.draws.attributes.unusable, table, interval)])
    table = table.astype(dict.fromkeys(["installed", "past_breaks", "priority"], "Int64"))
    return table[[*_FIRST, *table.columns.drop(_FIRST)]]


def _new_pipe_breaks(costs: Costs | None, years: int) -> float:
    """On a km of new pipe, in its first so many years."""
    cycle = costs.later_cycles if costs else None
    return new_pipe_rate(cycle.n0, cycle.a1, np.arange(years)).sum() if cycle else 0.0


def _like_their_group(unusable: pd.DataFrame, table: pd.DataFrame, interval: float) -> pd.DataFrame:
    """A pipe with no date gets its group's rate, as uncertain as the group is varied."""
    weighted = table.assign(square=table.expected_breaks**2 / table.length_km)
    sums = weighted.groupby("group")[["length_km", "expected_breaks", "square"]].sum()
    km, breaks, square = sums.reindex(unusable.group).to_numpy(float).T
    rate = np.where(unusable.missing == UNRECORDED, np.nan, breaks / km)
    length = unusable.length_km.to_numpy(float)
    mean, variance = rate * length, np.maximum(square / km - rate**2, rate**2) * length**2
    lower, upper = gamma_limits(mean, variance, interval)
    return unusable.assign(
        expected_breaks=mean,
        probability=1 - (1 + variance / mean) ** (-(mean**2) / variance),
        lower=-np.expm1(-lower),
        upper=-np.expm1(-upper),
        expected_lower=lower,
        expected_upper=upper,
        reasons=np.where(np.isnan(mean), "not ranked", "not ranked: taken as typical of its group"),
    )


def _reasons(ahead: PipeForecast, table: pd.DataFrame) -> pd.Series:
    """Up to three attributes that raise the pipe's rate per km most above the network's typical."""
    pipes, effects = ahead.pipes, ahead.draws.log_effects(ahead.growth())
    weight = pipes.length_km.to_numpy() * np.isinf(pipes.end.to_numpy())
    ratios = {
        name: np.exp(e) / np.average(np.exp(e), weights=weight) for name, e in effects.items()
    }
    ratios["history"] = np.where(table.past_breaks > 0, table.own_effect, 1)
    if "neighbourhood_effect" in table:
        ratios["nearby"] = np.where(pipes.neighbourhood != UNKNOWN, table.neighbourhood_effect, 1)

    def text(values: pd.Series) -> pd.Series:
        return values.astype("str").str.removesuffix(".0").fillna("unknown")

    named = {name[1:]: ahead.draws.attributes.column(name[1:]) for name in ratios if name[0] == " "}
    past_breaks = np.where(table.past_breaks == 1, " past break", " past breaks")
    wording = {
        "kind": pipes.material.replace("unknown", "pipe") + " laid in " + text(pipes.installed),
        "history": text(table.past_breaks) + past_breaks,
        "diameter": text(pipes.diameter_mm.round()) + " mm",
        "nearby": "breaks in its neighbourhood",
        **{f" {name}": f"{name} " + text(column) for name, column in named.items()},
    }
    values = np.array(list(ratios.values()))
    reasons = pd.Series("", pipes.index, dtype="str")
    for which in np.argsort(-values, axis=0)[:3]:
        for i, name in enumerate(ratios):
            rows = (which == i) & (values[i] >= _NOTABLE)
            size = pd.Series(values[i], pipes.index)[rows].round(1)
            phrase = pd.Series(wording[name], pipes.index)[rows] + " (×" + text(size) + ")"
            reasons[rows] = reasons[rows] + "; " + phrase
    return reasons.str.removeprefix("; ").replace("", "nothing above average")


def programme(
    ahead: PipeForecast, table: pd.DataFrame, spec: Ranking, costs: Costs | None, options: Options
) -> dict[str, pd.DataFrame]:
    """The pipes to renew in each year, and the breaks that the work so far avoids."""
    years, chosen = ahead.years, _schedule(table, spec, ahead.years)
    rng, rows = options.rng("renewal"), []
    avoided = np.zeros(len(ahead.draws.chosen))
    for year, pipes in chosen.groupby("year"):
        left, total = years >= year, np.zeros(len(avoided))
        places, km = ahead.pipes.index.get_indexer(pipes.index), pipes.length_km.sum()
        for shape, rate, expected in ahead.outlooks(places, left):
            total += rng.gamma(shape, expected / rate).sum(1)
        avoided += rng.poisson(total) - _new_pipe_breaks(costs, left.sum()) * km
        row = {"year": year, "pipes": len(pipes), "length_km": km}
        if costs:
            row["cost"] = pipes.renewal_cost.sum()
        rows.append(row | band(avoided, options.interval, "breaks_avoided"))
    listed = chosen[[*_LISTED, "renewal_cost"] if costs else _LISTED].reset_index(drop=True)
    by_year = pd.DataFrame(rows, columns=None if rows else ["year"])
    return {"renewal": listed, "renewal_years": by_year}


def _schedule(table: pd.DataFrame, spec: Ranking, years: np.ndarray) -> pd.DataFrame:
    """The pipes that are renewed, in order of priority, each with its year."""
    ranked = table[table.priority.notna() & (table.benefit > 0)]
    size = ranked["renewal_cost" if spec.yearly_budget else "length_km"].to_numpy(float)
    limit = spec.yearly_budget or spec.yearly_length_km or _USUAL_SHARE * table.length_km.sum()
    year = np.zeros(len(ranked), int)
    for each in years[: spec.programme_years]:
        waiting = np.flatnonzero(year == 0)
        year[waiting[greedy_fill(size[waiting], limit, tolerance=0)]] = each
    return ranked.assign(year=year)[year > 0]


def reconcile(totals: pd.DataFrame, table: pd.DataFrame) -> Check:
    """The listed pipes against the study's forecast, which stated values may have replaced."""
    groups = totals.set_index("group")["mean"]
    ratio = table.expected_breaks[table.priority.notna()].sum() / groups["all"]
    message = f"The listed pipes add up to {ratio:.0%} of the forecast."
    if abs(ratio - 1) <= _AGREEMENT:
        return Check(ANALYSIS, "all", "adds_up", "pass", message, ratio)
    message += (
        " They follow the records, not any `given` values or a saved fit of yearly totals, and "
        "leave out pipes with a date of abandonment ahead. Budget on the forecast, and use the "
        "list for the order."
    )
    return Check(ANALYSIS, "all", "adds_up", "warn", message, ratio)
