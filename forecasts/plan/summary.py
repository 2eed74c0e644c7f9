"""The scenarios' futures as tables.

The plan lives through only some of the forecast's futures. What those few get wrong with no renewal
is known, since the forecast has them all, and is taken out of every scenario in proportion.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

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
"""Keeps (future, year) as it is, or sums its years."""
_AGREEMENT = 0.1
_IN_BOTH_MONEYS = ["cost_nominal", "works", "works_nominal", "committed"]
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
    untouched: Simulated
    """With no renewal."""
    constraint: ChanceConstraint | None

    def yearly(self, scenarios: Sequence[Simulated]) -> pd.DataFrame:
        parts = []
        for simulated in scenarios:
            years, km = (
                self.problem.plan_years[: simulated.years],
                self.problem.network_km[: simulated.years],
            )
            columns = self._columns(simulated, lambda values: values)
            columns["breaks_per_100_km"] = 100 * columns["breaks"] / np.maximum(km, 1e-9)
            works, inflated = simulated.total(WORKS).mean(0), self.problem.inflated(years)
            amounts = (
                columns["cost"] * inflated,
                works,
                works * inflated,
                simulated["committed"].mean(0),
            )
            columns |= zip(_IN_BOTH_MONEYS, amounts, strict=True)
            parts.append(
                pd.DataFrame({"scenario": simulated.scenario.name, "year": years, **columns})
            )
        return pd.concat(parts, ignore_index=True)

    def totals(self, scenarios: Sequence[Simulated]) -> pd.DataFrame:
        rows: list[dict] = []
        for simulated in scenarios:
            whole = self._columns(simulated, lambda values: values.sum(-1, keepdims=True))
            row = {"scenario": simulated.scenario.name, **{k: v.item() for k, v in whole.items()}}
            saving = self.net_cost(self.untouched) - self.net_cost(simulated)
            avoided = (self.untouched["breaks"] - simulated["breaks"]).sum(1)
            row |= self._band("present_cost", self.present_cost(simulated))
            row["p_meets_target"] = self.chance_of_meeting(simulated)
            row |= self._band("breaks_avoided", avoided) | self._band("saving", saving)
            row["breaks_avoided"] = self.all_breaks(self.untouched) - row["breaks"]
            row["p_pays"] = np.mean(saving > 0) if saving.any() else np.nan
            rows.append(row | dict(self.yearly([simulated])[_IN_BOTH_MONEYS].sum()))
        return pd.DataFrame(rows)

    def all_breaks(self, simulated: Simulated) -> float:
        return self._breaks(simulated, lambda values: values.sum(-1, keepdims=True))[
            "breaks"
        ].item()

    def present_cost(self, simulated: Simulated) -> np.ndarray:
        return (simulated.total() * self.problem.discount[:, : simulated.years]).sum(1)

    def net_cost(self, simulated: Simulated) -> np.ndarray:
        """Less the replacement that would otherwise still be due at the end, as in the paper."""
        problem = self.problem
        then = problem.escalated("replacement", problem.years[-1] + 1) * problem.discount[:, -1]
        return self.present_cost(simulated) - simulated["stated_replacement"].sum(1) * then

    def chance_of_meeting(self, simulated: Simulated) -> float:
        return self.constraint.probability(simulated) if self.constraint else np.nan

    def agreement(self) -> Check:
        """The pipes, simulated one by one, against the same futures of their groups."""
        whole = self.baseline.counts.sum(1)
        ratio = (np.median(self.untouched["breaks"].sum(1)) + 10) / (np.median(whole) + 10)
        message = f"With no renewal the simulated pipes have {ratio:.0%} of the forecast's breaks."
        if abs(ratio - 1) <= _AGREEMENT:
            return Check(ANALYSIS, "all", "adds_up", "pass", message, ratio)
        return Check(ANALYSIS, "all", "adds_up", "warn", f"{message} Raise `futures`.", ratio)

    @cached_property
    def _interval(self) -> float:
        return self.problem.options.interval

    def _band(self, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
        """A mean that a few futures carry out of its range gives way to the median."""
        (lower, upper), mean = bounds(values, self._interval), values.mean(0)
        mean = np.where((mean < lower) | (mean > upper), np.median(values, 0), mean)
        return {name: mean[()], f"{name}_lower": lower, f"{name}_upper": upper}

    def _columns(self, simulated: Simulated, over: Over) -> dict[str, np.ndarray]:
        cost = self._band("cost", over(simulated.total()))
        # Works are as planned. The other parts are scaled to add up where the whole is a median.
        works = over(simulated.total(WORKS)).mean(0)
        cost["cost"] = np.maximum(cost["cost"], works)
        rest = over(simulated.total()).mean(0) - works
        scale = np.divide(cost["cost"] - works, rest, out=np.ones(rest.shape), where=rest > 0)
        return {
            "renewed_km": over(simulated["renewed_km"]).mean(0),
            **self._breaks(simulated, over),
            **cost,
            **{
                name: over(simulated.total(parts)).mean(0) * (1 if parts[0] in WORKS else scale)
                for name, parts in _PARTS.items()
            },
            **{name: over(simulated[name]).mean(0) for name in ("retrofitted_km", "lined_km")},
        }

    def _breaks(self, simulated: Simulated, over: Over) -> dict[str, np.ndarray]:
        years, none = np.s_[:, : simulated.years], self.untouched.first(simulated.years)
        whole_forecast = forecast.summary(
            over(self.baseline.expected[years]), over(self.baseline.counts[years]), self._interval
        )
        before, after = (over(scenario["expected"]).mean(0) for scenario in (none, simulated))
        left = np.divide(after, before, out=np.ones(before.shape), where=before > 0)
        limits, untouched = (
            bounds(over(scenario["breaks"]), self._interval, whole=True)
            for scenario in (simulated, none)
        )
        lower, upper = np.round(
            limits + left * ([whole_forecast["lower"], whole_forecast["upper"]] - untouched)
        )
        mean = whole_forecast["mean"] * left
        return {
            "breaks": mean,
            "breaks_lower": np.clip(lower, 0, np.floor(mean)).astype(np.int64),
            "breaks_upper": np.maximum(upper, np.ceil(mean)).astype(np.int64),
        }
