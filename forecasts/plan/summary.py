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
from pipefit.forecasts.plan.odds import Odds
from pipefit.forecasts.plan.simulation.simulate import WORKS, Lived
from pipefit.forecasts.plan.world import Baseline, World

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
    world: World
    baseline: Baseline
    untouched: Lived
    """With no renewal."""
    odds: Odds | None

    def yearly(self, scenarios: Sequence[Lived]) -> pd.DataFrame:
        parts = []
        for lived in scenarios:
            years, km = self.world.plan_years[: lived.years], self.world.network_km[: lived.years]
            columns = self._columns(lived, lambda values: values)
            columns["breaks_per_100_km"] = 100 * columns["breaks"] / np.maximum(km, 1e-9)
            works, inflated = lived.total(WORKS).mean(0), self.world.money.inflated(years)
            amounts = (
                columns["cost"] * inflated,
                works,
                works * inflated,
                lived["committed"].mean(0),
            )
            columns |= zip(_IN_BOTH_MONEYS, amounts, strict=True)
            parts.append(pd.DataFrame({"scenario": lived.scenario.name, "year": years, **columns}))
        return pd.concat(parts, ignore_index=True)

    def totals(self, scenarios: Sequence[Lived]) -> pd.DataFrame:
        rows: list[dict] = []
        for lived in scenarios:
            whole = self._columns(lived, lambda values: values.sum(-1, keepdims=True))
            row = {"scenario": lived.scenario.name, **{k: v.item() for k, v in whole.items()}}
            saving = self.net_cost(self.untouched) - self.net_cost(lived)
            avoided = (self.untouched["breaks"] - lived["breaks"]).sum(1)
            row |= self._band("present_cost", self.present_cost(lived))
            row["p_meets_target"] = self.chance_of_meeting(lived)
            row |= self._band("breaks_avoided", avoided) | self._band("saving", saving)
            row["breaks_avoided"] = self.all_breaks(self.untouched) - row["breaks"]
            row["p_pays"] = np.mean(saving > 0) if saving.any() else np.nan
            rows.append(row | dict(self.yearly([lived])[_IN_BOTH_MONEYS].sum()))
        return pd.DataFrame(rows)

    def all_breaks(self, lived: Lived) -> float:
        return self._breaks(lived, lambda values: values.sum(-1, keepdims=True))["breaks"].item()

    def present_cost(self, lived: Lived) -> np.ndarray:
        return (lived.total() * self.world.discount[:, : lived.years]).sum(1)

    def net_cost(self, lived: Lived) -> np.ndarray:
        """Less the replacement that would otherwise still be due at the end, as in the paper."""
        world = self.world
        then = world.money.escalated("replacement", world.years[-1] + 1) * world.discount[:, -1]
        return self.present_cost(lived) - lived["stated_replacement"].sum(1) * then

    def chance_of_meeting(self, lived: Lived) -> float:
        return self.odds.of_meeting(lived) if self.odds else np.nan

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
        return self.world.options.interval

    def _band(self, name: str, values: np.ndarray) -> dict[str, np.ndarray]:
        """A mean that a few futures carry out of its range gives way to the median."""
        (lower, upper), mean = bounds(values, self._interval), values.mean(0)
        mean = np.where((mean < lower) | (mean > upper), np.median(values, 0), mean)
        return {name: mean[()], f"{name}_lower": lower, f"{name}_upper": upper}

    def _columns(self, lived: Lived, over: Over) -> dict[str, np.ndarray]:
        cost = self._band("cost", over(lived.total()))
        # Works are as planned. The other parts are scaled to add up where the whole is a median.
        works = over(lived.total(WORKS)).mean(0)
        cost["cost"] = np.maximum(cost["cost"], works)
        rest = over(lived.total()).mean(0) - works
        scale = np.divide(cost["cost"] - works, rest, out=np.ones(rest.shape), where=rest > 0)
        return {
            "renewed_km": over(lived["renewed_km"]).mean(0),
            **self._breaks(lived, over),
            **cost,
            **{
                name: over(lived.total(parts)).mean(0) * (1 if parts[0] in WORKS else scale)
                for name, parts in _PARTS.items()
            },
            **{name: over(lived[name]).mean(0) for name in ("retrofitted_km", "lined_km")},
        }

    def _breaks(self, lived: Lived, over: Over) -> dict[str, np.ndarray]:
        years, none = np.s_[:, : lived.years], self.untouched.first(lived.years)
        whole_forecast = forecast.summary(
            over(self.baseline.expected[years]), over(self.baseline.counts[years]), self._interval
        )
        before, after = (over(scenario["expected"]).mean(0) for scenario in (none, lived))
        left = np.divide(after, before, out=np.ones(before.shape), where=before > 0)
        limits, untouched = (
            bounds(over(scenario["breaks"]), self._interval, whole=True)
            for scenario in (lived, none)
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
