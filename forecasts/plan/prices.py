"""What each pipe costs to repair and to work on, in each of some futures."""

from dataclasses import dataclass

import numpy as np

from pipefit.forecasts.plan.world import World
from pipefit.models.costs import annualised


@dataclass(frozen=True)
class PipePrices:
    """(future, pipe) each."""

    repair: np.ndarray
    outage: np.ndarray
    replacement: np.ndarray
    retrofit: np.ndarray
    protecting_new: np.ndarray
    lining: np.ndarray
    worth: np.ndarray
    """The value of a break avoided, for each unit spent on replacement."""
    worth_per_km: np.ndarray
    """The same for each km treated."""
    interest: np.ndarray
    """A year's interest on all that falls due at replacement."""
    anode: np.ndarray
    upkeep: np.ndarray
    """A retrofit's yearly cost."""

    @classmethod
    def of(
        cls, world: World, by_group: dict[str, np.ndarray], setup_per_km: float = 0.0
    ) -> "PipePrices":
        work, km = world.work, world.assets.km
        price = {name: values[:, world.assets.group] for name, values in by_group.items()}
        repair, outage, per_km = (
            price[name] * work[name].to_numpy()
            for name in ("repair", "outage", "replacement_per_km")
        )
        per_km, job_km = per_km + setup_per_km, work.job_km.to_numpy()
        value = (repair + outage) * work.consequence.to_numpy()
        rate, retrofit = price["discount_rate"], price["retrofit_per_km"] * km
        life = world.costs.retrofit.life if world.costs.retrofit else 1
        # Money is counted in double precision. Ranking, most of the work, needs only single.
        for_ranking = (
            value / (per_km * job_km),
            value / job_km,
            -np.expm1(-rate) * (per_km + price["later_cycles"]) * job_km,
            price["per_anode"],
            annualised(retrofit, life, rate),
        )
        return cls(
            repair,
            outage,
            per_km * km,
            retrofit,
            price["retrofit_when_new"] * km,
            price["lining_per_km"] * km,
            *(np.ascontiguousarray(values, np.float32) for values in for_ranking),
        )
