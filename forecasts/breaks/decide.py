"""The Bayes decision among protection strategies: the least expected life-cycle cost.

    regret(s) = E[cost(s) − min over s′ of cost(s′)],    EVPI = the recommended strategy's regret

Protection is chosen now. Replacement is not: a utility watches its breaks and replaces when it
pays, so each draw is costed at its own best year. `cost_if_committed` fixes the year today.
Protection whose benefit is neither measured nor stated is costed, but never recommended.
"""

from collections import defaultdict

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms.context import Scenario
from pipefit.fitting.breaks.terms.protection import ASSUMED, UNPROVEN
from pipefit.fitting.options import Options
from pipefit.fitting.results import checks, prior_sensitivity
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import LOG_PRIOR
from pipefit.fitting.summary import band, bounds, median_span, thinned
from pipefit.forecasts.breaks.budget import Budget
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.breaks.strategies import Case, Strategy
from pipefit.forecasts.costs import Costs, Prices
from pipefit.models.costs import Optimum

_TIE = 1e-9
_YEARS = ["start_year", "replace_year", "replace_lower", "replace_upper"]


def decide(
    fit: NetworkFit,
    costs: Costs,
    budget_years: int,
    scenario: Scenario,
    basis: list[Check],
    options: Options,
) -> tuple[dict[str, pd.DataFrame], list[Check], xr.Dataset]:
    """`basis` is every check of the inputs, the fit and the forecast.

    The draws are of each group's recommended strategy.
    """
    groups = [Group.of(fit, name, options.draws, scenario) for name in fit.groups]
    _refuse_uncostable(fit, groups, costs)
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    findings = checks.inherited("costs", [check for check in basis if check.check != "few_records"])
    drawn: dict[str, xr.Dataset] = {}
    budget = Budget(costs, fit.details.last_year + 1, budget_years, options)
    for group in options.track("Costing strategies", groups):
        prices = Prices.draw(costs, group.name, group.size, options)
        case = Case.of(group, costs, prices, options)
        if case is None:
            message = "No unretrofitted pipe is left in the group, so there is nothing to decide."
            findings.append(Check("costs", group.name, "strategies", "warn", message))
            budget.add_others(group, prices, 1.0)
            continue
        tables, best, optimum = _evaluate(case, options.interval)
        for name, table in tables.items():
            table.insert(0, "group", group.name)
            parts[name].append(table)
        budget.add(case, best, optimum.years)
        due = case.first_year + optimum.years
        variables = {"cost": ("draw", optimum.cost), "replace_year": ("draw", due)}
        drawn[group.name] = xr.Dataset(variables)
        anodes = case.rate(best) / np.maximum(case.before_anodes(best), 1e-300)
        budget.add_others(group, prices, anodes[:, budget.steps])
        findings += _warnings(fit, case, tables["strategies"], optimum)
    tables = {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
    draws = xr.Dataset()
    if drawn:
        tables["strategies"] = tables["strategies"].astype(dict.fromkeys(_YEARS, "Int64"))
        draws = xr.concat(drawn.values(), pd.Index(list(drawn), name="group", dtype=object))
    return tables | budget.tables(), findings, draws.transpose()


def _refuse_uncostable(fit: NetworkFit, groups: list[Group], costs: Costs) -> None:
    costs.check_groups(fit.groups)
    pipes_or = Setting("pipes") + ", or "
    if not fit.details.per_km:
        advice = "add " + pipes_or + Setting("breaks", "length_km") + "."
        raise InputError(Setting("costs") + " are per km:", advice=advice)
    if costs.from_year == "installation" and not fit.details.aged:
        from_new = Setting(key="from_year", value="installation")
        raise InputError(from_new + " needs " + pipes_or + Setting("breaks", "installed") + ".")
    for term in fit.details.components.protection:
        kind, needs = term.kind, term.names
        if getattr(costs, kind) and not any(group.can_use(kind) for group in groups):
            published = Setting("breaks", "prior_fit", "published")
            raise InputError(
                Setting("costs", kind) + f" needs {listing(needs)}, and the records hold no {kind} "
                "history. Refit with " + published + " or another utility's fit.nc, or state "
                "them in `priors` or `given`."
            )


def _evaluate(case: Case, interval: float) -> tuple[dict[str, pd.DataFrame], Strategy, Optimum]:
    """A group's tables, with the recommended strategy and its optimum."""
    strategies, rows, costs = list(case.strategies()), [], []
    for strategy in strategies:
        optimum, protection = case.optimum(strategy)
        if strategy.kind == "none":
            optima = {0: optimum}  # The curves are large, so the others are worked out again.
        costs.append(optimum.cost)
        rows.append(_describe(case, strategy, optimum, protection, interval))
    cost = np.array(costs)
    table = _compare(pd.DataFrame(rows), cost)
    best = int(table.recommended.argmax())
    cheapest_of_each_kind = table.groupby("strategy", sort=False).cost.idxmin()
    shown = dict.fromkeys([*cheapest_of_each_kind, best])
    optima |= {i: case.optimum(strategies[i])[0] for i in shown if i not in optima}
    curves = [_cost_curve(case, strategies[i], optima[i], interval) for i in shown]
    tables = {
        "strategies": table,
        "decisions": _decision(case, table, cost, best, interval),
        "cost_curves": pd.concat(curves),
        "replacement_years": _replacement_years(case, optima[best]),
    }
    return tables, strategies[best], optima[best]


def _describe(
    case: Case, strategy: Strategy, optimum: Optimum, protection: np.ndarray, interval: float
) -> dict[str, object]:
    """A row of strategies.csv. `_compare` fills in `p_best` and `regret`."""
    years = np.add(median_span(optimum.years, interval), case.first_year)
    year, earliest, latest = (y if np.isfinite(y) else None for y in years)
    lower, upper = bounds(optimum.cost, interval)
    return {
        "strategy": strategy.kind,
        "start_year": None if strategy.kind == "none" else case.first_year + strategy.delay,
        "replace_year": year,
        "cost": optimum.cost.mean(),
        "lower": lower,
        "upper": upper,
        "p_best": 0.0,
        "regret": 0.0,
        "replace_lower": earliest,
        "replace_upper": latest,
        "p_beyond_horizon": np.isinf(optimum.years).mean(),
        "p_started": (optimum.years > strategy.delay).mean(),
        "protection_cost": protection.mean(),
        "cost_if_committed": optimum.curve.mean(0).min(),
        "evidence": case.group.evidence.get(strategy.kind, ""),
    }


def _compare(table: pd.DataFrame, cost: np.ndarray) -> pd.DataFrame:
    """`cost` is (strategy, draw). A tie goes to the earlier strategy, which does less."""
    least = cost.min(0)
    winners = (cost <= least * (1 + _TIE)).argmax(0)
    credited = table.cost.where(table.evidence != UNPROVEN)
    best = (credited <= credited.min() * (1 + _TIE)).argmax()
    return table.assign(
        p_best=np.bincount(winners, minlength=len(table)) / len(least),
        regret=(cost - least).mean(1),
        recommended=table.index == best,
    )


def _cost_curve(case: Case, strategy: Strategy, optimum: Optimum, interval: float) -> pd.DataFrame:
    some = optimum.curve[thinned(len(optimum.cost), 1000)]
    columns = band(some, interval, "cost") | {"median": np.median(some, 0)}
    columns["cost"] = optimum.curve.mean(0)
    label = {"strategy": strategy.kind, "start_year": case.first_year + strategy.delay}
    return pd.DataFrame({**label, "year": case.years, **columns})


def _replacement_years(case: Case, optimum: Optimum) -> pd.DataFrame:
    within = optimum.years[np.isfinite(optimum.years)].astype(int)
    chance = np.bincount(within, minlength=case.spec.horizon) / len(optimum.years)
    return pd.DataFrame({"year": case.years[:-1], "probability": chance})


def _decision(
    case: Case, table: pd.DataFrame, cost: np.ndarray, best: int, interval: float
) -> pd.DataFrame:
    """What the recommendation saves against no new protection, and the value of knowing more."""
    saving = cost[0] - cost[best]
    lower, upper = bounds(saving, interval)
    row = {
        "from_year": case.first_year,
        "horizon_year": case.years[-1],
        "length_km": case.length_km,
        "saving": saving.mean(),
        "saving_lower": lower,
        "saving_upper": upper,
        "evpi": table.regret[best],
        "evpi_if_committed": max(table.cost_if_committed.min() - cost.min(0).mean(), 0),
        **case.break_even(),
    }
    return pd.DataFrame([row])


def _warnings(fit: NetworkFit, case: Case, table: pd.DataFrame, optimum: Optimum) -> list[Check]:
    group, findings = case.group, []

    def warn(check: str, message: str, statistic: float = np.nan) -> None:
        findings.append(Check("costs", group.name, check, "warn", message, statistic))

    if group.name in fit.details.thin:
        warn("few_records", "Too few records to stand alone: take no decision from these costs.")
        return findings
    for kind in (term.kind for term in group.components.protection):
        if getattr(case.spec, kind) and kind not in set(table.strategy):
            message = f"The group has no {kind} history or prior, so {kind} is not costed."
            warn("strategies", message)
    best = table[table.recommended].iloc[0]
    same_kind = float(table.p_best[table.strategy == best.strategy].sum())
    if best.evidence == ASSUMED:
        subject = f"The benefit of the recommended {best.strategy} protection"
        warn("assumed_benefit", f"{subject} is assumed, not measured.")
    if (cheaper := table[table.cost < best.cost * (1 - _TIE)]).size:
        message = (
            f"{cheaper.strategy.iloc[0].capitalize()} protection would be cheaper if it works, but "
            "the records do not show that it does. A trial on pipes picked at random would tell."
        )
        warn("unproven_benefit", message)
    elif same_kind < 0.7:
        message = (
            f"The choice is close: the recommended kind of strategy is the cheapest in only "
            f"{same_kind:.0%} of draws. Weigh the value of more information before committing."
        )
        warn("decision", message, same_kind)
    elif (fit.size > 1 or case.spec.uncertain) and len(table) > 1:
        message = f"The recommended kind of strategy is the cheapest in {same_kind:.0%} of draws."
        findings.append(Check("costs", group.name, "decision", "pass", message, same_kind))
    if (weight := float(case.discount[:, -1].mean())) > 0.05 and best.p_beyond_horizon > 0.1:
        message = (
            f"A replacement at the horizon still counts for {weight:.0%} of its price, so the "
            "costs depend on where the horizon lies. Lengthen [costs] `horizon`."
        )
        warn("horizon", message, weight)
    if LOG_PRIOR in group.draws:
        cost, prior = optimum.cost, group.draws[LOG_PRIOR]
        findings += prior_sensitivity.of_conclusion("costs", group.name, "the cost", cost, prior)
    return findings
