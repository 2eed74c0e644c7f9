"""Do a plan's 90% prediction intervals cover the outcome of a utility that follows its policy?

The utility's own policy is written here, apart from pipefit's. Under `benefit` it ranks by a
credibility formula on its own breaks, with the true ageing rate.

    python benchmarks/plan_calibration.py [replicates]
"""

import sys

import numpy as np
import pandas as pd
from utilities import Habits, Utility, simulate

import pipefit

YEARS, YEARLY_KM, REPLICATES = 20, 4.0, 400
REPAIR, PER_KM, NEW = (6000, 12000), 400_000, {"n0": 0.01, "a1": 0.02}
CASES = {
    "a level that wanders by 0.03": Habits(drift_sd=0.03, laid=(1940, 1980), frost=0.15),
    "the same, with the worst pipes gone": Habits(
        drift_sd=0.03, laid=(1940, 1980), replace_worst=0.1, list_retired=False
    ),
}


def follow_policy(utility: Utility, habits: Habits, order: str, rng: np.random.Generator) -> tuple:
    """Breaks and cost over the plan's years."""
    pipes = utility.pipes.loc[utility.in_service.index]
    km, laid = pipes.length_m.to_numpy() / 1000, pipes.installed.to_numpy(float)
    seen = utility.log["pipe"].value_counts().reindex(pipes.id.astype(str), fill_value=0).to_numpy()
    first, last = habits.years

    def usual(year: int) -> np.ndarray:
        return habits.rate * km * np.exp(habits.a1 * (year - laid - 50))

    due = sum(usual(year) for year in range(first, last + 1))
    shape, renewed = habits.pipe_cv**-2, np.full(len(km), np.inf)
    share = utility.in_service.to_numpy() / utility.in_service.sum()
    repair = np.exp(rng.normal(np.log(REPAIR).mean(), np.ptp(np.log(REPAIR)) / 3.29))
    breaks = 0
    for step in range(YEARS):
        believed = usual(last + 1 + step) * (shape + seen) / (shape + due)
        score = -laid if order == "oldest" else believed / np.maximum(km, 0.025)
        left, queue = YEARLY_KM, np.argsort(-score, kind="stable")
        queue = queue[np.isinf(renewed[queue])]
        for pipe, length in zip(queue.tolist(), km[queue].tolist(), strict=True):
            if length <= left:
                renewed[pipe], left = step, left - length
        old = np.isinf(renewed)
        new = km * NEW["n0"] * np.exp(NEW["a1"] * (step - np.where(old, step, renewed)))
        counts = rng.poisson(np.where(old, share * utility.expected[step], new))
        seen, due, breaks = seen + counts, due + usual(last + 1 + step), breaks + counts.sum()
    return breaks, breaks * repair + km[~old].sum() * PER_KM


def planned(utility: Utility, habits: Habits, seed: int = 0, **model: object) -> pd.DataFrame:
    """The plan's totals under each order."""
    scenarios = [
        {"name": o, "order": o, "yearly_length_km": YEARLY_KM} for o in ("oldest", "benefit")
    ]
    return pipefit.run(
        pipes=utility.pipes,
        breaks={"file": utility.log, "years": habits.years, "backtest": False, **model},
        costs={"repair": REPAIR, "replacement_per_km": PER_KM, "later_cycles": NEW, "horizon": 30},
        plan={"years": YEARS, "scenarios": scenarios, "futures": REPLICATES},
        method="ml",
        compare=False,
        draws=1000,
        seed=seed,
    )["plan_totals"].set_index("scenario")


def replicate(habits: Habits, seed: int) -> list[dict]:
    rng = np.random.default_rng([7, seed])
    utility = simulate(habits, rng)
    totals, rows = planned(utility, habits, seed), []
    for order in ("oldest", "benefit"):
        row, said = {"order": order}, totals.loc[order]
        realised = follow_policy(utility, habits, order, rng)
        for name, value in zip(("breaks", "cost"), realised, strict=True):
            row[f"{name} covered"] = said[f"{name}_lower"] <= value <= said[f"{name}_upper"]
            row[f"{name}, plan ÷ realised"] = said[name] / value
        rows.append(row)
    return rows


if __name__ == "__main__":
    for case, habits in CASES.items():
        count = int(sys.argv[1]) if sys.argv[1:] else 40
        table = pd.DataFrame(row for seed in range(count) for row in replicate(habits, seed))
        print(f"\n{case}\n{table.groupby('order').mean().round(3).to_string()}", flush=True)
