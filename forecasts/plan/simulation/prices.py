"""What a pipe costs to repair and to work on, in some replicates and in real terms."""

from typing import NamedTuple

import numpy as np

from pipefit.forecasts.breaks.pricing import VARYING
from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation.cells import Cells
from pipefit.forecasts.plan.simulation.policy import FirstJobs
from pipefit.models.costs import annualised

_LEAST_INTEREST = 1e-4


class YearTariff(NamedTuple):
    price_left: np.ndarray
    """The share of a pipe's price that the year's road works leave to be paid."""
    worth: np.ndarray
    """The value of a break avoided, for each unit spent on replacement."""


class Tariff:
    """The part of a policy's prices that is the same in all replicates. Arrays are by pipe."""

    def __init__(self, problem: Problem, jobs: FirstJobs) -> None:
        self._problem, self.jobs, work = problem, jobs, problem.work
        self.factor = {name: work[name].to_numpy() for name in VARYING}
        self.job_km, self.setup_per_km = work.job_km.to_numpy(), jobs.setup_per_km
        self.setup = jobs.setup_per_km * problem.assets.km
        self.setup[jobs.asset] = jobs.setup
        per_break = problem.central_price("repair") + problem.central_price("outage")
        self.worth_per_km = (per_break * work.consequence.to_numpy() / self.job_km).astype("f4")
        """The value of a break avoided, for each km treated."""
        self._usual = self._with_road_works(np.ones(len(work)))
        self._latest = -1, self._usual

    def in_step(self, step: int) -> YearTariff:
        commitments, latest = self._problem.commitments, self._latest
        if not len(commitments.under_road_works(step)):
            return self._usual
        if latest[0] != step:
            self._latest = latest = step, self._with_road_works(commitments.price_left(step))
        return latest[1]

    def _with_road_works(self, left: np.ndarray) -> YearTariff:
        per_km = self._problem.central_price("replacement_per_km") * np.maximum(left, 1e-6)
        return YearTariff(left, (self.worth_per_km / (per_km + self.setup_per_km)).astype("f4"))


class PipePrices:
    def __init__(self, problem: Problem, tariff: Tariff, by_group: dict[str, np.ndarray]) -> None:
        self._problem, self.tariff, self.by_group = problem, tariff, by_group

    @classmethod
    def central(cls, problem: Problem, setup_per_km: float = 0.0) -> "PipePrices":
        """One replicate, with every price at its central value."""
        return cls(problem, Tariff(problem, FirstJobs.none(setup_per_km)), problem.central_prices)

    def escalated(self, price: str, step: int) -> float:
        return float(self._problem.escalated(price, self._problem.years[step]))

    def of_break(self, name: str, cells: Cells, step: int) -> np.ndarray:
        """Its `repair` or its `outage`."""
        return self._stated(name, cells) * self.escalated(name, step)

    def replacement(self, cells: Cells, step: int) -> np.ndarray:
        left = cells.of_pipe(self.tariff.in_step(step).price_left)
        pipe = self._stated("replacement_per_km", cells) * cells.km * left
        return (pipe + cells.of_pipe(self.tariff.setup)) * self.escalated("replacement", step)

    def renewal(self, cells: Cells, step: int, protected: bool) -> np.ndarray:
        """All that a replacement takes of the budget."""
        price = self.replacement(cells, step)
        return price + self.retrofit(cells, step, "retrofit_when_new") if protected else price

    def stated_replacement(self, cells: Cells) -> np.ndarray:
        """With no road works and no escalation."""
        pipe = self._stated("replacement_per_km", cells) * cells.km
        return pipe + cells.of_pipe(self.tariff.setup)

    def retrofit(self, cells: Cells, step: int, per_km: str = "retrofit_per_km") -> np.ndarray:
        return self._stated(per_km, cells) * cells.km * self.escalated("retrofit", step)

    def lining(self, cells: Cells, step: int) -> np.ndarray:
        return self._stated("lining_per_km", cells) * cells.km * self.escalated("lining", step)

    def anode(self, step: int) -> np.ndarray:
        """(replicate, group)"""
        return self.by_group["per_anode"] * self.escalated("hotspot", step)

    def upkeep(self, cells: Cells, step: int) -> np.ndarray:
        """A retrofit's equivalent annual cost."""
        yearly = annualised(np.ones(1), self._problem.retrofit_life, self.by_group["discount_rate"])
        return self.retrofit(cells, step) * cells.of_group(yearly)

    def gain_by_waiting(self, cells: Cells, step: int) -> np.ndarray:
        """A year's interest on all that falls due at replacement, less the rise in its price."""
        tariff, rise = self.tariff, 1 + self._problem.costs.escalation.replacement
        interest = 1 - rise * np.exp(-self.by_group["discount_rate"])
        left = np.maximum(cells.of_pipe(tariff.in_step(step).price_left), 1e-6)
        per_km = self._stated("replacement_per_km", cells) * left
        due = per_km + cells.of_group(self.by_group["later_cycles"] + tariff.setup_per_km)
        gain = cells.of_group(np.maximum(interest, _LEAST_INTEREST)) * due
        return gain * cells.of_pipe(tariff.job_km) * self.escalated("replacement", step)

    def _stated(self, name: str, cells: Cells) -> np.ndarray:
        price = cells.of_group(self.by_group[name])
        return price * cells.of_pipe(self.tariff.factor[name]) if name in VARYING else price
