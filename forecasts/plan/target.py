"""The least yearly spend that meets a target for breaks, with a stated chance."""

import numpy as np
import pandas as pd

from pipefit.fitting.options import Options
from pipefit.fitting.summary import bounds
from pipefit.forecasts.plan import simulate
from pipefit.forecasts.plan.prices import PipePrices
from pipefit.forecasts.plan.simulate import Lived, SetUp
from pipefit.forecasts.plan.spec import PlanScenario, Target
from pipefit.forecasts.plan.summary import Summary

_FIRST_SHARES = (1 / 16, 1 / 4)
"""Of the budget that would renew the whole network by the target's year."""
_MOST = 1.5
"""Of the same, since prices may turn out high."""
_CLOSE, _ROUNDS = 1.06, 6


def tables(
    summary: Summary, target: Target, setup_per_km: SetUp, options: Options
) -> dict[str, pd.DataFrame]:
    """The search, and every year of the plan at the least budget, if one is needed and will do."""
    tried = _search(summary, target, setup_per_km, options)
    if not (budget := tried.yearly_budget[tried.least].sum()):
        return {"plan_target": tried}
    steady = PlanScenario(name="to meet the target", yearly_budget=budget, order=target.order)
    lived = simulate.live(
        summary.world, [steady], setup_per_km, options, label="Searching for the target"
    )
    return {"plan_target": tried, "plan_target_years": summary.yearly(lived)}


def _search(
    summary: Summary, target: Target, setup_per_km: SetUp, options: Options
) -> pd.DataFrame:
    """A row for each constant yearly budget that was tried."""
    world = summary.world
    steps = int(target.by - world.years[0] + 1)
    price = PipePrices.of(world, world.central_prices).replacement[0]
    as_a_whole = PlanScenario(name="trial", yearly_budget=2 * price.sum(), order=target.order)
    price = price + setup_per_km(as_a_whole) * world.assets.km
    whole = max(price.sum() / steps, price.max())
    tried = {0.0: _row(summary, summary.untouched, target, steps)}
    budgets = [share * whole for share in _FIRST_SHARES]
    for _ in range(_ROUNDS):
        if not (budgets := sorted({_rounded(budget) for budget in budgets} - set(tried))):
            break
        scenarios = [
            PlanScenario(name="trial", yearly_budget=b, order=target.order) for b in budgets
        ]
        lived = simulate.live(
            world, scenarios, setup_per_km, options, steps, "Searching for the target"
        )
        tried |= {
            b: _row(summary, one, target, steps) for b, one in zip(budgets, lived, strict=True)
        }
        budgets = _next(pd.DataFrame(tried).T.sort_index(), target, _MOST * whole)
    table = pd.DataFrame(tried).T.sort_index().rename_axis("yearly_budget").reset_index()
    meets = table.p_meets_target >= target.chance
    table["least"] = meets & (meets.cumsum() == 1)
    first = ["yearly_length_km", "yearly_budget", "p_meets_target", "least"]
    return table[[*first, *table.columns.drop(first)]]


def _row(summary: Summary, lived: Lived, target: Target, steps: int) -> dict[str, float]:
    rates = summary.rates(lived, target.by)
    lower, upper = bounds(rates, summary.world.options.interval)
    return {
        "yearly_length_km": lived["renewed_km"][:, :steps].mean(),
        "p_meets_target": summary.chance_of_meeting(lived, target),
        "breaks_per_100_km": float(np.median(rates)),
        "lower": lower,
        "upper": upper,
        "at_chance": float(np.quantile(rates, target.chance, method="inverted_cdf")),
    }


def _next(tried: pd.DataFrame, target: Target, most: float) -> list[float]:
    """Budgets either side of the likely answer. None once it is found, or known not to exist."""
    meets = tried.p_meets_target >= target.chance
    if not meets.any():
        return [min(2.5 * tried.index[-1], most)] * bool(tried.index[-1] < _rounded(most))
    enough = meets.idxmax()
    if enough == 0 or enough <= _CLOSE * (short := tried.index[tried.index < enough][-1]):
        return []
    # Breaks fall about exponentially with the spend.
    above, below = np.log(tried.at_chance[[short, enough]] + 0.1 * target.breaks_per_100_km)
    share = (above - np.log(1.1 * target.breaks_per_100_km)) / max(above - below, 1e-9)
    guess = short + np.clip(share, 0.1, 0.9) * (enough - short)
    pair = [
        budget for budget in (guess / 1.028, guess * 1.028) if short < _rounded(budget) < enough
    ]
    return pair or [(short + enough) / 2]


def _rounded(budget: float) -> float:
    return float(f"{budget:.3g}")
