"""Prices, as numbers or ranges, for every analysis that weighs repair against replacement."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, suggest
from pipefit.datasets.settings import Amount, Positive, PositiveAmount, Settings, Year
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.priors import draw_amount
from pipefit.models import costs

_HIGHEST_DISCOUNT = 0.3


class LaterCycles(Settings):
    n0: Positive
    a1: Annotated[float, Field(ge=0, le=1)]


class Timing(Settings):
    start_years: Annotated[list[Year], Field(max_length=limits.START_YEARS)] | None = None
    start_ages: Annotated[list[int], Field(max_length=limits.START_YEARS)] | None = None


class HotspotCosts(Timing):
    per_anode: Amount


class RetrofitCosts(Timing):
    per_km: Amount
    life: Annotated[float, Field(ge=1, le=200)] = 15
    transition_when_new: bool = True


class GroupCosts(Settings):
    repair: Amount | None = None
    replacement_per_km: PositiveAmount | None = None
    per_anode: Amount | None = None
    retrofit_per_km: Amount | None = None


class Costs(Settings):
    repair: Amount
    replacement_per_km: PositiveAmount
    discount_rate: PositiveAmount = (0.03, 0.03)
    from_year: Year | Literal["installation"] | None = None
    horizon: Annotated[int, Field(ge=2, le=limits.COST_YEARS)] = 150
    currency: Annotated[str, Field(max_length=8)] = "$"
    later_cycles: LaterCycles | None = None
    hotspot: HotspotCosts | None = None
    retrofit: RetrofitCosts | None = None
    groups: dict[str, GroupCosts] = {}

    @model_validator(mode="after")
    def _rate_is_a_fraction(self) -> Self:
        if self.discount_rate[1] > _HIGHEST_DISCOUNT:
            raise ValueError("discount_rate is a fraction of at most 0.3: write 0.03 for 3%")
        return self

    def amounts(self, group: str) -> dict[str, tuple[float, float]]:
        usual = {
            "repair": self.repair,
            "replacement_per_km": self.replacement_per_km,
            "per_anode": self.hotspot.per_anode if self.hotspot else (0.0, 0.0),
            "retrofit_per_km": self.retrofit.per_km if self.retrofit else (0.0, 0.0),
            "discount_rate": self.discount_rate,
        }
        return usual | self.groups.get(group, GroupCosts()).model_dump(exclude_none=True)

    @property
    def uncertain(self) -> bool:
        amounts = [a for group in ["", *self.groups] for a in self.amounts(group).values()]
        return any(low != high for low, high in amounts)

    def check_groups(self, known: list[str]) -> None:
        for name in self.groups:
            if name not in known:
                raise InputError(f"[costs.groups]: no group is '{name}'. {suggest(name, known)}")


@dataclass(frozen=True)
class Prices:
    """One draw of every price for each draw of the parameters."""

    repair: np.ndarray
    replacement_per_km: np.ndarray
    per_anode: np.ndarray
    retrofit_per_km: np.ndarray
    discount_rate: np.ndarray
    later_cycles: np.ndarray

    @classmethod
    def draw(cls, spec: Costs, group: str, size: int, options: Options) -> "Prices":
        """A price that is high for one group is high for all, so they share their random stream."""
        drawn = {
            name: draw_amount(amount, options.rng("price", name), size)
            for name, amount in spec.amounts(group).items()
        }
        drawn["discount_rate"] = np.minimum(drawn["discount_rate"], 2 * _HIGHEST_DISCOUNT)
        later = np.zeros(size)
        if cycle := spec.later_cycles:
            distinct = size if spec.uncertain else 1
            needed = (
                drawn[n][:distinct] for n in ("repair", "replacement_per_km", "discount_rate")
            )
            later += costs.later_cycles(cycle.n0, cycle.a1, *needed)
        return cls(**drawn, later_cycles=later)

    @property
    def renewal_per_km(self) -> np.ndarray:
        """All that falls due at replacement."""
        return self.replacement_per_km + self.later_cycles
