"""The one policy that is recommended, and its variants in timing and in size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipefit.forecasts.plan.budgets import reviews
from pipefit.forecasts.plan.budgets.steady import BudgetCurve, Steady, round_figure, rounded_up
from pipefit.forecasts.plan.budgets.target import Search
from pipefit.forecasts.plan.simulation.policy import Policy
from pipefit.forecasts.plan.simulation.simulate import WORKS, Simulated, Simulator
from pipefit.forecasts.plan.spec import RECOMMENDED, Plan, PlanScenario
from pipefit.forecasts.plan.summary import Summary

HOLD, FOLLOW = "hold the budget", "follow the signposts"
WAIT, CATCH_UP = "wait", "wait, then catch up"
WAITING_YEARS = 5
_CLEARLY_LESS = 0.9
_TRIALS, _NEAR, _CLOSE = 5, 0.02, 1.06
"""Catching up is settled once its chance is this near, or its budget is bracketed this closely."""
_MULTIPLES, _APART = (0.5, 1.5, 2), 1.15


@dataclass(frozen=True)
class Recommendation:
    scenario: PlanScenario
    follows: str | None
    """The study's own scenario that it is, if it is not the least budget for the target."""

    @classmethod
    def of(
        cls, plan: Plan, summary: Summary, stated: Sequence[Simulated], search: Search | None
    ) -> "Recommendation":
        """`stated` are the study's scenarios."""
        follows = plan.adopted or (search and _cheaper(search, summary, stated))
        if search and not follows and search.least is not None:
            chosen = search.steady.policy(search.least).scenario
        else:
            chosen = follows = follows or plan.first_choice
        if all(scenario.name != RECOMMENDED for scenario in plan.scenarios):
            chosen = chosen.model_copy(update={"name": RECOMMENDED})
        return cls(chosen, follows.name if follows else None)

    @property
    def policy(self) -> Policy:
        return Policy(self.scenario)


def _cheaper(search: Search, summary: Summary, stated: Sequence[Simulated]) -> PlanScenario | None:
    """The search tries only steady replacement, which one of the scenarios may beat."""
    meeting = [s for s in stated if summary.chance_of_meeting(s) >= search.constraint.target.chance]
    if search.least is not None:
        (steady,) = search.simulator.run([search.steady.policy(search.least)])
        most_works, most_cost = _CLEARLY_LESS * _works(steady), steady.total().mean()
        meeting = [m for m in meeting if _works(m) < most_works and m.total().mean() < most_cost]
    return min(meeting, key=_works).scenario if meeting else None


def _works(simulated: Simulated) -> float:
    """In the average year."""
    return float(simulated.total(WORKS).mean())


def timing(
    chosen: Recommendation, simulator: Simulator, summary: Summary, search: Search | None
) -> dict[str, pd.DataFrame]:
    """Holding the budget, reviewing it and starting late, up to the target's year."""
    years = summary.constraint.years if summary.constraint else len(simulator.problem.plan_years)
    policies, (held,) = {HOLD: chosen.policy}, simulator.run([chosen.policy], years)
    can_wait = years > WAITING_YEARS and (held.total(WORKS) > held["committed"]).any()
    curve = search.curve if search and not chosen.follows else None
    if curve and (reviewed := reviews.added_to(chosen.policy, simulator, curve)).reviews:
        policies[FOLLOW] = reviewed
    if can_wait:
        policies[WAIT] = replace(chosen.policy, wait=WAITING_YEARS)
    if can_wait and curve and (later := _catching_up(simulator, curve, held)):
        policies[CATCH_UP] = later
    every_way = simulator.run(list(policies.values()), years, "Varying the timing")
    simulated = dict(zip(policies, every_way, strict=True))
    rows = [
        {
            "course": name,
            "until_year": simulator.problem.plan_years[years - 1],
            "yearly_budget": one["limit"][0, -1] if curve and name != FOLLOW else np.nan,
            "mean_yearly_works": _works(one),
            "breaks": summary.all_breaks(one),
            "break_cost": summary.yearly([one])[["repair_cost", "outage_cost"]].sum().sum(),
            "present_cost": summary.present_cost(one).mean(),
            "p_meets_target": summary.chance_of_meeting(one),
        }
        for name, one in simulated.items()
    ]
    tables = {"plan_timing": pd.DataFrame(rows)}
    if curve and FOLLOW in policies:
        tables["plan_signposts"] = reviews.table(policies[FOLLOW], simulated[FOLLOW], curve)
    return tables


def _catching_up(simulator: Simulator, curve: BudgetCurve, held: Simulated) -> Policy | None:
    """The level budget that meets the target after the wait, by bisection from the curve's."""
    level, chance = replace(curve.steady, ramp_years=0), curve.constraint.target.chance
    # What is committed beyond a year's budget is in the curve already.
    within = np.minimum(held["committed"], held["limit"])[:, :WAITING_YEARS]
    bought = within @ level.buying_power[:WAITING_YEARS]
    budget = rounded_up(curve.for_the_rest(WAITING_YEARS, bought, np.arange(len(bought))))
    short, enough, found = 0.0, 0.0, None
    for _ in range(_TRIALS if np.isfinite(budget) else 0):
        policy = replace(level.policy(budget), wait=WAITING_YEARS)
        (simulated,) = simulator.run([policy], curve.constraint.years, "Varying the timing")
        if (over := curve.constraint.probability(simulated) - chance) > -_NEAR:
            enough, found = budget, policy
        else:
            short = budget
        if abs(over) < _NEAR or (found and enough <= _CLOSE * short):
            break
        if short and enough:
            budget = rounded_up(np.sqrt(short * enough))
        else:
            budget = rounded_up(budget * (1 / _APART if found else _APART) or _works(held))
    return found


def other_budgets(
    chosen: Recommendation, simulator: Simulator, summary: Summary, search: Search | None
) -> dict[str, pd.DataFrame]:
    """Steady budgets that were simulated, and are far enough apart to choose between."""
    if search:
        steady, years, middle = search.steady, search.constraint.years, search.least
        budgets = [b for b in search.tried if not middle or not 1 / _APART < b / middle < _APART]
    else:
        is_by_age = chosen.scenario.order == "oldest"
        steady, years = Steady(simulator.problem, "oldest" if is_by_age else "benefit"), 0
        if not (spend := simulator.run([chosen.policy])[0]["replacement"].mean()):
            return {}
        stated = chosen.scenario.yearly_budget
        middle = stated if stated and isinstance(stated, float) else round_figure(spend)
        budgets = [0.0, *(round_figure(multiple * middle) for multiple in _MULTIPLES)]
    budgets = sorted({*budgets, middle or 0.0})
    policies = list(map(steady.policy, budgets))
    simulated = simulator.run(policies, years, "Trying other budgets")
    last = pd.concat(summary.yearly([one]).tail(1) for one in simulated).reset_index(drop=True)
    table = last[["year", "breaks", "breaks_lower", "breaks_upper"]].assign(
        yearly_length_km=[one["renewed_km"].mean() for one in simulated],
        p_meets_target=list(map(summary.chance_of_meeting, simulated)),
        recommended=[policy.key == chosen.policy.key for policy in policies],
    )
    table.insert(0, "yearly_budget", budgets)
    return {"plan_budgets": table}
