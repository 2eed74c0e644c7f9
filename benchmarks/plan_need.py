"""Does the required budget's interval cover the true value, and do the signposts keep the chance?

The utilities here are simulated by code that is not pipefit's. Each knows its ageing curve, and
learns its pipes' frailties from their breaks. Its target is to hold today's rate for twenty years.

    python benchmarks/plan_need.py [replicates] [shape ...]
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
from utilities import Habits, Utility, ageing, simulate

import pipefit

YEARS, PER_KM, NEW = 20, 400_000, {"n0": 0.01, "a1": 0.02}
COSTS = {"repair": 9000, "replacement_per_km": PER_KM, "later_cycles": NEW}
SHAPES, DRIFTS, REPLICATES = ("exponential", "power", "plateau"), (0.03, 0.0), 40


@dataclass(frozen=True)
class Replicates:
    """One utility's next twenty years, several times over. `level` is (replicate, year)."""

    utility: Utility
    habits: Habits
    level: np.ndarray

    @classmethod
    def as_it_came(cls, utility: Utility, habits: Habits, replicates: int) -> "Replicates":
        steady = cls(utility, habits, np.ones((1, YEARS)))
        level = utility.underlying[:YEARS] / [steady.rates(year).sum() for year in range(YEARS)]
        return cls(utility, habits, np.tile(level, (replicates, 1)))

    def redrawn(self, replicates: int, rng: np.random.Generator) -> "Replicates":
        steps = rng.normal(0, self.habits.drift_sd, (replicates, YEARS)) * (np.arange(YEARS) > 0)
        return Replicates(self.utility, self.habits, self.level[0, 0] * np.exp(steps.cumsum(1)))

    def curve(self, year: int) -> np.ndarray:
        """Of each pipe, so many years after the first one ahead."""
        age = self.habits.years[1] + 1 + year - self.utility.pipes.installed.to_numpy(float)
        return np.exp(ageing(self.habits, np.array(self.habits.a1), age))

    def rates(self, year: int) -> np.ndarray:
        return self.utility.in_service.to_numpy() * self.curve(year) / self.curve(0)

    def simulate(self, budget: float, seed: int, signposts: pd.DataFrame | None = None) -> tuple:
        """The last year's underlying breaks and its count, and the average yearly spend."""
        habits, pipes, rng = self.habits, self.utility.pipes, np.random.default_rng(seed)
        km, shape = pipes.length_m.to_numpy() / 1000, habits.pipe_cv**-2
        logged = self.utility.log["pipe"].value_counts().reindex(pipes.id.astype(str), fill_value=0)
        due = sum(self.curve(-past) for past in range(1, 2 + np.ptp(habits.years))) * km
        usual = logged.sum() / due.sum() * km
        seen, due = np.tile(logged.to_numpy(float), (len(self.level), 1)), due * usual / km
        renewed = np.full(seen.shape, np.inf)
        budgets, total = np.full(len(seen), budget), np.zeros(len(seen))
        for year in range(YEARS):
            if signposts is not None:
                for post in signposts[signposts.year == habits.years[1] + 1 + year].itertuples():
                    budgets[(post.breaks_from <= total) & (total <= post.breaks_to)] = (
                        post.yearly_budget
                    )
            believed = usual * self.curve(year + YEARS // 2) * (shape + seen) / (shape + due)
            order = np.argsort(np.where(np.isinf(renewed), -believed / km, np.inf), axis=1)
            # It spends to the nearest pipe.
            fits = (km[order].cumsum(1) - km[order] / 2) * PER_KM <= budgets[:, None]
            life, turn = np.nonzero(fits & np.isinf(np.take_along_axis(renewed, order, 1)))
            renewed[life, order[life, turn]] = year
            new = km * NEW["n0"] * np.exp(NEW["a1"] * np.maximum(year - renewed, 0))
            rates = np.where(np.isinf(renewed), self.rates(year) * self.level[:, [year]], new)
            winter = rng.lognormal(-(habits.year_sd**2) / 2, habits.year_sd, (len(seen), 1))
            counts = rng.poisson(rates * winter)
            seen, due, total = seen + counts, due + usual * self.curve(year), total + counts.sum(1)
        return rates.sum(1), counts.sum(1), np.isfinite(renewed) @ km * PER_KM / YEARS

    def need(self, allowed: float) -> float:
        budgets = np.linspace(0, 1, 15) ** 2 * 0.8 * self.utility.km * PER_KM / YEARS
        left = [self.simulate(budget, 0)[0].mean() for budget in budgets]
        return float(np.interp(-np.log(allowed), -np.log(np.minimum.accumulate(left)), budgets))


def planned(utility: Utility, habits: Habits, seed: int, **model: object) -> tuple:
    """The plan, and the breaks that its target allows."""
    fit = pipefit.fit_breaks(
        utility.log,
        utility.pipes,
        years=habits.years,
        method="ml",
        draws=1000,
        seed=seed,
        check=False,
        **model,
    )
    allowed = utility.underlying[0]
    target = {"breaks_per_100_km": 100 * allowed / utility.km, "by": habits.years[1] + YEARS}
    return fit.plan(COSTS, years=YEARS, target=target, scenarios=[]).tables, allowed


def replicate(habits: Habits, seed: int) -> dict:
    rng = np.random.default_rng([25, SHAPES.index(habits.shape), seed])
    utility = simulate(habits, rng)
    tables, allowed = planned(utility, habits, seed)
    replicates, need = Replicates.as_it_came(utility, habits, 4), tables["plan_need"].iloc[0]
    truth, replicates = replicates.need(allowed), replicates.redrawn(REPLICATES, rng)
    row = {
        "truth below": truth < need.lower,
        "covered": need.lower <= truth <= need.upper,
        "middle": need.yearly_budget,
        "truth": truth,
    }
    for name, signposts in {"held": None, "followed": tables.get("plan_signposts")}.items():
        _, counts, spend = replicates.simulate(need.for_chance, seed, signposts)
        row |= {f"{name}, met": np.mean(counts <= allowed), f"{name}, spend": spend.mean()}
    return row


if __name__ == "__main__":
    count, rows = int(sys.argv[1]) if sys.argv[1:] else 20, {}
    for drift in DRIFTS:
        for shape in sys.argv[2:] or SHAPES:
            habits = Habits(laid=(1930, 1990), years=(2000, 2024), shape=shape, drift_sd=drift)
            each = pd.DataFrame(replicate(habits, seed) for seed in range(count))
            rows[shape, drift] = dict(each.mean()) | {
                "middle ÷ truth, median": (each.middle / each.truth).median()
            }
    print(pd.DataFrame(rows).round(2).to_string())
