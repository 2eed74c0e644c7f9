"""Warnings of what a plan assumes, and of what it cannot do."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.fitting.breaks.terms.protection import ASSUMED, UNPROVEN
from pipefit.fitting.results.checks import Check
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.knapsack import TOLERANCE
from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation.simulate import Simulated
from pipefit.forecasts.plan.spec import RECOMMENDED, Plan
from pipefit.forecasts.plan.summary import ANALYSIS

_NOTABLE_SHARE, _MOSTLY_SPENT = 0.1, 0.7
_UNMEASURED = {ASSUMED: "assumed rather than measured", UNPROVEN: "not shown by the records"}


def warning(check: str, message: str, statistic: float = np.nan) -> Check:
    return Check(ANALYSIS, "all", check, "warn", message, statistic)


def of_protection(plan: Plan, groups: Sequence[Group]) -> list[Check]:
    """Raises InputError for protection of whose effect nothing at all is known."""
    findings = []
    for term in groups[0].components.protection:
        kind, needs = term.kind, term.names
        if not (names := [scenario.name for scenario in plan.scenarios if scenario.uses(kind)]):
            continue
        if not (measured := [group for group in groups if group.can_use(kind)]):
            published = Setting("breaks", "prior_fit", "published")
            raise InputError(
                f"'{names[0]}' needs {listing(needs)}, and the records hold no {kind} history.",
                setting=Setting("plan", "scenarios"),
                advice="Refit with " + published + ", or state them in `priors`.",
            )
        for credit, words in _UNMEASURED.items():
            if some := [group.name for group in measured if group.evidence[kind] == credit]:
                where = "" if some == ["all"] else f" on {listing(some, 4)}"
                message = f"{listing(names)}: the benefit of {kind} protection{where} is {words}."
                findings.append(warning(f"{credit}_benefit", message))
    if names := [scenario.name for scenario in plan.scenarios if scenario.lining]:
        message = f"{listing(names)}: the lining's effect and life are as stated, not measured."
        findings.append(warning("assumed_benefit", message))
    return findings


def of_new_pipe(problem: Problem, newest: Group) -> list[Check]:
    if problem.costs.later_cycles:
        return []
    like = "today's pipes" if newest.name == "all" else newest.name
    message = (
        f"New pipe is taken to break as {like} did when new. If you would lay something better, "
        "renewal buys more than is shown: state `later_cycles` in [costs]."
    )
    return [warning("new_pipe", message)]


def on_groups(was_fitted_by_pipe: bool) -> Check:
    message = (
        "With no inventory the plan cannot tell a group's worst pipes from its best. Renewing the "
        "worst first would buy more than is shown, and there is no list of jobs. "
    )
    if was_fitted_by_pipe:
        advice = "A saved fit holds no inventory: give it and the log beside `fit`."
        return warning("no_inventory", message + advice)
    return warning("no_inventory", message + "Add [pipes].")


def of_long_pipes(problem: Problem, plan: Plan) -> list[Check]:
    """A pipe is replaced whole, so one that exceeds a year's limit never is."""
    km, findings = problem.assets.km, []
    price = km * problem.central_price("replacement_per_km")
    for scenario in (scenario for scenario in plan.scenarios if scenario.replaces):
        limit = problem.limits(scenario).max()
        too_big = (price if scenario.in_money else km) > limit
        share, forced = km[too_big].sum() / km.sum(), (too_big & problem.work.forced).sum()
        if limit and (share > _NOTABLE_SHARE or forced):
            also = f" and {forced:,} of those forced in" if forced else ""
            message = (
                f"{scenario.name}: {too_big.sum():,} pipes, {share:.0%} of the length{also}, are "
                "too big for any one year and are never replaced. Split them in the inventory, or "
                "raise the limit."
            )
            findings.append(warning("too_big", message, share))
    return findings


def of_target(table: pd.DataFrame, plan: Plan) -> list[Check]:
    assert plan.target is not None
    if table.least.any():
        return []
    message = (
        f"No spend meets the target by {plan.target.by}: the best chance found was "
        f"{table.p_meets_target.max():.0%}. Ease the level or the chance."
    )
    return [warning("target", message, table.p_meets_target.max())]


def of_commitments(problem: Problem, scenarios: Sequence[Simulated]) -> list[Check]:
    """Those that the plan cannot do, and those that it does in spite of a year's limit."""
    promised, findings = problem.commitments.committed, []
    if unknown := problem.committed.row.nunique() - len(promised):
        message = (
            f"{unknown:,} committed pipes are of a kind that the records never saw. They are not "
            "forecast, and their cost is not in the plan."
        )
        findings.append(warning("committed", message, unknown))
    for step, works in promised.groupby("step"):
        year, km = step - problem.first, problem.assets.km[works.asset].sum()
        over: dict[str, float] = {}
        for simulated in (simulated for simulated in scenarios if simulated.scenario.replaces):
            price = np.median(simulated["committed"][:, year])
            size = price if simulated.scenario.in_money else km
            if size > simulated["limit"][0, year] * (1 + TOLERANCE):
                over[f"“{simulated.scenario.name}”"] = price
        if over:
            named = listing(name for name in works.name.unique() if name)
            when = f"{problem.years[step]} ({named})" if named else problem.years[step]
            cost = f"{problem.costs.currency}{max(over.values()):,.0f}"
            message = (
                f"The work committed for {when} is {km:,.2f} km for {cost}. That is more than the "
                f"year's limit under {listing(over)}. It is done all the same, so that year is "
                "overspent."
            )
            findings.append(warning("over_budget", message, max(over.values())))
    return findings


def of_short_list(recommended: Simulated, plan: Plan) -> list[Check]:
    """Rules for jobs can leave a budget unspent that single pipes would use."""
    spent = recommended["replacement" if recommended.scenario.in_money else "renewed_km"].mean(0)
    limit, listed = recommended["limit"][0], slice(plan.jobs.years)
    if recommended.scenario.order == "economic" or not limit[listed].any():
        return []
    share = spent[listed].sum() / limit[listed].sum()
    later = (spent / np.where(limit > 0, limit, np.inf))[plan.jobs.years :]
    # With no later year to go by, only a least length is taken to leave money unspent.
    attainable = later.max() if later.any() else float(plan.jobs.least_length_m > 0)
    if share >= _MOSTLY_SPENT * attainable:
        return []
    message = (
        f"The listed jobs use only {share:.0%} of their years' limit, as few jobs fit it and the "
        "rules. Lower `jobs.least_length_m`, join pipes into jobs with `jobs.by`, or raise "
        "the limit."
    )
    return [warning("short_list", message, share)]


def of_adopted(chance: float, plan: Plan) -> list[Check]:
    if plan.adopted and any(s.name == RECOMMENDED != plan.adopted.name for s in plan.scenarios):
        message = (
            f"The report leads with “{plan.adopted.name}”, and the tables' “{RECOMMENDED}” is your "
            "own scenario of that name. Rename it."
        )
        return [warning("two_plans", message)]
    if not (plan.target and plan.adopted and chance < plan.target.chance):
        return []
    message = (
        f"“{plan.adopted.name}” leads because the study names it, but its chance of meeting the "
        f"target is {chance:.0%}. Leave out `jobs.scenario` to lead with the budget that meets it."
    )
    return [warning("adopted", message, chance)]
