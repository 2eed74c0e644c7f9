"""The simulated policies as tables, with no renewal as a ratio control variate.

The plan simulates only some of the forecast's replicates. Their sampling error with no renewal is
known, since the forecast has them all, and is taken out of every policy in proportion:

    breaks = the forecast's mean × (mean under the policy / mean with no renewal)
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.fitting.results.checks import Check
from pipefit.fitting.summary import bounds
from pipefit.forecasts.breaks import forecast
from pipefit.forecasts.plan.chance_constraint import ChanceConstraint
from pipefit.forecasts.plan.problem import Baseline, Problem
from pipefit.forecasts.plan.simulation.simulate import WORKS, Simulated

ANALYSIS = "plan"
Over = Callable[[np.ndarray], np.ndarray]
"""Keeps (replicate, year) as it is, or sums its years."""
_AGREEMENT = 0.1
_PARTS = {
    "renewal_cost": ("replacement",),
    "retrofit_cost": ("retrofit",),
    "lining_cost": ("lining",),
    "anode_cost": ("upkeep", "hotspot"),
    "repair_cost": ("repair",),
    "outage_cost": ("outage",),
}


@dataclass(frozen=True)
class Summary:
    problem: Problem
    baseline: Baseline
    no_renewal: Simulated
    constraint: ChanceConstraint | None

    def yearly(self, scenarios: Sequence[Simulated]) -> pd.DataFrame:
        return pd.concat(map(self._by_year, scenarios), ignore_index=True)

    def _by_year(self, simulated: Simulated) -> pd.DataFrame:
        years = self.problem.plan_years[: simulated.years]
        km, inflated = self.problem.network_km[: len(years)], self.problem.inflated(years)
        columns = self._columns(simulated, lambda values: values)
        columns["breaks_per_100_km"] = 100 * columns["breaks"] / np.maximum(km, 1e-9)
        columns["cost_nominal"] = columns["cost"] * inflated
        columns["works"] = simulated.total(WORKS).mean(0)
        columns["works_nominal"] = columns["works"] * inflated
        columns["committed"] = simulated["committed"].mean(0)
        return pd.DataFrame({"scenario": simulated.scenario.name, "year": years, **columns})

    def totals(self, scenarios: Sequence[Simulated]) -> pd.DataFrame:
        return pd.DataFrame(map(self._total, scenarios))

    def _total(self, simulated: Simulated) -> dict:
        row: dict = {"scenario": simulated.scenario.name}
        row |= {name: total.item() for name, total in self._columns(simulated, _summed).items()}
        saving = self.net_cost(self.no_renewal) - self.net_cost(simulated)
        avoided = (self.no_renewal["breaks"] - simulated["breaks"]).sum(1)
        row |= self._band("present_cost", self.present_cost(simulated))
        row["p_meets_target"] = self.chance_of_meeting(simulated)
        row |= self._band("breaks_avoided", avoided) | self._band("saving", saving)
        row["breaks_avoided"] = self.all_breaks(self.no_renewal) - row["breaks"]
        row["p_pays"] = np.mean(saving > 0) if saving.any() else np.nan
        yearly = self._by_year(simulated)[["cost_nominal", "works", "works_nominal", "committed"]]
        return row | dict(yearly.sum())

    def all_breaks(self, simulated: Simulated) -> float:
        return self._breaks(simulated, _summed)["breaks"].item()

    def present_cost(self, simulated: Simulated) -> np.ndarray:
        return (simulated.total() * self.problem.discount[:, : simulated.years]).sum(1)

    def net_cost(self, simulated: Simulated) -> np.ndarray:
        """Less a terminal value: the replacement that would otherwise still be due at the end."""
        problem = self.problem
        at_end = problem.escalated("replacement", problem.years[-1] + 1) * problem.discount[:, -1]
        return self.present_cost(simulated) - simulated["stated_replacement"].sum(1) * at_end

    def chance_of_meeting(self, simulated: Simulated) -> float:
        return self.constraint.probability(simulated) if self.constraint else np.nan

    def agreement(self) -> Check:
        """The pipes, simulated one by one, against the forecast of their groups."""
        whole = self.baseline.counts.sum(1)
        ratio = (np.median(self.no_renewal["breaks"].sum(1)) + 10) / (np.median(whole) + 10)
        message = f"With no renewal the simulated pipes have {ratio:.0%} of the forecast's breaks."
        if abs(ratio - 1) <= _AGREEMENT:
            return Check(ANALYSIS, "all", "adds_up", "pass", message, ratio)
        return Check(ANALYSIS, "all", "adds_up", "warn", f"{message} Raise `futures`.", ratio)

    def _band(self, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
        """A mean that a few replicates carry out of its interval gives way to the median."""
        (lower, upper), mean = bounds(values, self.problem.options.interval), values.mean(0)
        mean = np.where((mean < lower) | (mean > upper), np.median(values, 0), mean)
        return {name: mean[()], f"{name}_lower": lower, f"{name}_upper": upper}

    def _columns(self, simulated: Simulated, over: Over) -> dict[str, np.ndarray]:
        def mean(*parts: str) -> np.ndarray:
            return over(simulated.total(parts)).mean(0)

        cost, works = over(simulated.total()), mean(*WORKS)
        columns = {"renewed_km": mean("renewed_km")} | self._breaks(simulated, over)
        columns |= self._band("cost", cost)
        # Works are as planned. The other parts are scaled to add up where the whole is a median.
        columns["cost"] = np.maximum(columns["cost"], works)
        scale = _ratio(columns["cost"] - works, cost.mean(0) - works)
        for name, parts in _PARTS.items():
            columns[name] = mean(*parts) if parts[0] in WORKS else mean(*parts) * scale
        return columns | {name: mean(name) for name in ("retrofitted_km", "lined_km")}

    def _breaks(self, simulated: Simulated, over: Over) -> dict[str, np.ndarray]:
        """The mean and its prediction interval, corrected by the control variate."""
        interval, control = self.problem.options.interval, self.no_renewal

        def so_far(values: np.ndarray) -> np.ndarray:
            return over(values[:, : simulated.years])

        expected, counts = so_far(self.baseline.expected), so_far(self.baseline.counts)
        known = forecast.summary(expected, counts, interval)
        left = _ratio(so_far(simulated["expected"]).mean(0), so_far(control["expected"]).mean(0))
        limits = bounds(so_far(simulated["breaks"]), interval, whole=True)
        control_limits = bounds(so_far(control["breaks"]), interval, whole=True)
        lower, upper = np.round(limits + left * ([known["lower"], known["upper"]] - control_limits))
        mean = known["mean"] * left
        return {
            "breaks": mean,
            "breaks_lower": np.clip(lower, 0, np.floor(mean)).astype(np.int64),
            "breaks_upper": np.maximum(upper, np.ceil(mean)).astype(np.int64),
        }


def _summed(values: np.ndarray) -> np.ndarray:
    return values.sum(-1, keepdims=True)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """It is 1 where there is no whole."""
    return np.divide(part, whole, out=np.ones(whole.shape), where=whole > 0)
