"""A decision rule for the budget at each review: a step function of the breaks so far.

The replicates are sorted into bands by their breaks, and each band gets the least budget b with

    P(target is met | band, b from the review on) ≥ the target's chance

The second review is of replicates that followed the first. Reports call the rule "signposts".
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.forecasts.plan.budgets.steady import BudgetCurve, rounded_up
from pipefit.forecasts.plan.simulation.policy import Policy, Review
from pipefit.forecasts.plan.simulation.simulate import Simulated, Simulator

REVIEWS = (5, 10)
_FEWEST_YEARS_LEFT = 3
_BANDS, _FEWEST_IN_A_BAND = 5, 20


def added_to(policy: Policy, simulator: Simulator, curve: BudgetCurve) -> Policy:
    for years in (y for y in REVIEWS if y + _FEWEST_YEARS_LEFT <= curve.constraint.years):
        (so_far,) = simulator.run([policy], years, "Setting the signposts")
        policy = replace(policy, reviews=(*policy.reviews, _review(so_far, curve)))
    return policy


def table(policy: Policy, followed: Simulated, curve: BudgetCurve) -> pd.DataFrame:
    start, rows = curve.steady.problem.plan_years[0], []
    chances = curve.constraint.given(curve.constraint.underlying(followed))
    for review in policy.reviews:
        band = review.band(followed["breaks"][:, : review.years].sum(1))
        tops = [-1, *review.most_breaks, np.inf]
        rows += [
            {
                "year": start + review.years,
                "breaks_from": tops[i] + 1,
                "breaks_to": float(tops[i + 1]),
                "yearly_budget": budget,
                "counted_from_year": start,
                "share_of_futures": np.mean(band == i),
                "p_meets_target": chances[band == i].mean(),
            }
            for i, budget in enumerate(review.budgets)
        ]
    return pd.DataFrame(rows)


def _review(so_far: Simulated, curve: BudgetCurve) -> Review:
    years, breaks = so_far.years, so_far["breaks"].sum(1)
    bought = so_far["limit"] @ curve.steady.buying_power[:years]
    tops = _tops(breaks)
    while True:
        band = np.searchsorted(tops, breaks)
        bands = (np.flatnonzero(band == i) for i in range(len(tops) + 1))
        budgets = [curve.for_the_rest(years, bought[own], own) for own in bands]
        # Where no budget would keep the chance, the largest that was simulated stands.
        budgets = [rounded_up(min(budget, curve.budgets[-1])) for budget in budgets]
        # More breaks never call for less money, so adjacent violators are pooled.
        if not len(disordered := np.flatnonzero(np.diff(budgets) <= 0)):
            return Review(years, tuple(tops), tuple(budgets))
        del tops[disordered[0]]


def _tops(breaks: np.ndarray) -> list[int]:
    """Round counts that cut the replicates into bands of about equal size."""
    bands = min(_BANDS, len(breaks) // _FEWEST_IN_A_BAND)
    cuts = np.quantile(breaks, np.arange(1, bands) / bands, method="lower")
    lower_quartile, upper_quartile = np.quantile(breaks, [0.25, 0.75])
    unit = 10 ** int(np.log10(max((upper_quartile - lower_quartile) / 6, 1)))
    tops = [-1]
    for top in (np.round(cuts / unit) * unit).astype(int).tolist():
        within, above = np.sum((breaks > tops[-1]) & (breaks <= top)), np.sum(breaks > top)
        if min(within, above) >= _FEWEST_IN_A_BAND // 2:
            tops.append(top)
    return tops[1:]
