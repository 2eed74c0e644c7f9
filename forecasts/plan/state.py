"""The state of the assets when the plan starts, and what the plan spends on each part of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pipefit.forecasts.costs import Escalation
from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.risk import GRADES, graded
from pipefit.forecasts.plan.simulation.cells import EveryPipe
from pipefit.forecasts.plan.simulation.priorities import Priorities
from pipefit.forecasts.plan.simulation.simulate import Simulated

NETWORK = "network"


@dataclass(frozen=True, kw_only=True)
class State:
    """Frames and series have a row for each asset."""

    problem: Problem
    parts: pd.DataFrame
    """The columns by which it is added up. Those alike in all of them share a `district`."""
    consequence: pd.Series
    likelihood_limits: list[float]
    consequence_limits: list[float]
    breaks: float
    """Of the whole network in the plan's first year, with no renewal."""
    allowed_breaks: float | None
    recommended: Simulated
    setup_per_km: float
    jobs: pd.DataFrame
    """asset, step and cost, with its part of the set-up, for each pipe in a job."""

    @cached_property
    def pipes(self) -> pd.DataFrame:
        problem, index = self.problem, self.problem.assets.pipes.index
        rate = pd.Series(100 * self._breaks / problem.work.job_km.to_numpy(), index)
        year = np.full(len(index), np.nan)
        for works in (problem.commitments.committed, self.jobs):
            year[works.asset] = problem.years[works.step]
        return rate.to_frame("breaks_per_100_km").assign(
            likelihood_grade=graded(rate, self.likelihood_limits),
            consequence_grade=graded(self.consequence, self.consequence_limits),
            renewal_year=pd.Series(year, index).astype("Int64"),
        )

    def assets(self) -> pd.DataFrame:
        by_district = self._amounts().groupby(self.problem.work.district.to_numpy()).sum()
        km, cost = self.recommended.districts
        by_district = by_district.assign(whole_plan_km=km, whole_plan_cost=cost)
        parts = self.parts.groupby(self.problem.work.district.to_numpy()).first()
        tables = [
            by_district.groupby(values.rename("value")).sum().reset_index().assign(by=name)
            for name, values in parts.assign(**{NETWORK: "all"})[[NETWORK, *parts]].items()
        ]
        table = pd.concat(t.sort_values("length_km", ascending=False) for t in tables)
        table = table[table.length_km > 0].reset_index(drop=True)
        yearly_km = table.whole_plan_km / self.recommended.years
        table = table.assign(
            mean_age=table.pop("km_years") / table.length_km,
            breaks_per_100_km=100 * table.pop("breaks") / table.length_km,
            years_to_renew=table.length_km / yearly_km,
        )
        first = "by value length_km replacement_value mean_age breaks_per_100_km planned_cost"
        first += " whole_plan_cost whole_plan_km years_to_renew"
        return table[[*first.split(), *table.columns.drop(first.split())]]

    def matrix(self) -> pd.DataFrame:
        """An unknown consequence has a blank grade."""
        grades = ["likelihood_grade", "consequence_grade"]
        km = self.pipes[grades].fillna(0).assign(length_km=self._km).groupby(grades).sum()
        every = pd.MultiIndex.from_product([GRADES, [*GRADES, 0]], names=grades)
        table = km.reindex(every, fill_value=0.0).reset_index()
        return table.astype(dict.fromkeys(grades, "Int64")).replace({grades[1]: {0: pd.NA}})

    @cached_property
    def _km(self) -> np.ndarray:
        """None of a pipe that is retired before the plan starts."""
        assets = self.problem.assets
        return assets.km * (assets.pipes.end > self.problem.plan_years[0]).to_numpy()

    @cached_property
    def _breaks(self) -> np.ndarray:
        breaks = self.problem.first_breaks * (self._km > 0)
        return breaks * self.breaks / max(breaks.sum(), 1e-300)

    def _to_reach(self, breaks: float | None) -> np.ndarray | None:
        """The worst pipes, whose replacement in the first year would leave so many breaks."""
        problem = self.problem
        when_new = problem.expected.this_year[problem.first, problem.kinds.new(problem.first)]
        avoided = np.maximum(self._breaks - when_new * self._km, 0)
        if breaks is None or self.breaks - avoided.sum() > breaks:
            return None
        order = np.argsort(-avoided / problem.work.job_km.to_numpy(), kind="stable")
        before = np.empty(len(order))
        before[order] = avoided[order].cumsum() - avoided[order]
        return (avoided > 0) & (self.breaks - before > breaks)

    def _amounts(self) -> pd.DataFrame:
        problem, km = self.problem, self._km
        value = km * problem.central_price("replacement_per_km")
        real_costs = problem.costs.model_copy(update={"escalation": Escalation()})
        as_stated = replace(problem, costs=real_costs)
        priorities = Priorities.of_today(as_stated, self.recommended.scenario, self.setup_per_km)
        is_overdue = priorities.overdue(EveryPipe(problem.assets), problem.first)[0] > 1
        age = np.maximum(problem.plan_years[0] - problem.assets.pipes.installed.to_numpy(float), 0)
        amounts = {
            "length_km": km,
            "replacement_value": value,
            "km_years": km * age,
            "breaks": self._breaks,
            "planned_cost": np.bincount(self.jobs.asset, self.jobs.cost, len(km)),
            "backlog_km": km * is_overdue,
            "backlog_cost": value * is_overdue,
        }
        if (at_once := self._to_reach(self.allowed_breaks)) is not None:
            amounts |= {"to_target_km": km * at_once, "to_target_cost": value * at_once}
        for name in ("likelihood", "consequence"):
            grade = self.pipes[f"{name}_grade"].fillna(0).to_numpy(int)
            amounts |= {f"{name}_{each}_km": km * (grade == each) for each in GRADES}
        return pd.DataFrame(amounts | {"consequence_unknown_km": km * (grade == 0)})
