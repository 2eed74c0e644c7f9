"""Prices, as numbers or 90% prior intervals, for every choice between repair and replacement."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError, Setting, suggest
from pipefit.datasets.intake import spelling
from pipefit.datasets.settings import Amount, Positive, PositiveAmount, Settings, Year
from pipefit.fitting.inference.priors import central, draw_amount
from pipefit.fitting.options import Options
from pipefit.models import costs

_HIGHEST_DISCOUNT = 0.3


def _yearly_change(rate: float) -> float:
    if not -0.2 <= rate < 0.5:
        raise ValueError(f"it is a yearly fraction: write {rate / 100:g} for {rate:g}%")
    return rate


YearlyChange = Annotated[float, AfterValidator(_yearly_change)]


class Escalation(Settings):
    """How fast each price outruns inflation. One number stands for all."""

    replacement: YearlyChange = 0.0
    repair: YearlyChange = 0.0
    outage: YearlyChange = 0.0
    hotspot: YearlyChange = 0.0
    retrofit: YearlyChange = 0.0
    lining: YearlyChange = 0.0


def _for_every_price(value: Any) -> Any:
    is_one = isinstance(value, int | float)
    return dict.fromkeys(Escalation.model_fields, _yearly_change(value)) if is_one else value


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
    per_km_when_new: Amount | None = None


class LiningCosts(Settings):
    per_km: Amount
    effect: Amount
    life: Annotated[int, Field(ge=1, le=limits.PLAN_YEARS)]

    @model_validator(mode="after")
    def _effect_is_a_share(self) -> Self:
        if self.effect[1] > 0.999:
            raise ValueError("effect is the share of breaks prevented, below 1: write 0.8 for 80%")
        return self


def _keys_as_text(table: Any) -> Any:
    return {str(key): price for key, price in table.items()} if isinstance(table, dict) else table


class PricesByValue(Settings):
    repair: Annotated[dict[str, Positive], BeforeValidator(_keys_as_text)] = {}
    replacement_per_km: Annotated[dict[str, Positive], BeforeValidator(_keys_as_text)] = {}


class PriceColumns(Settings):
    repair: str | None = None
    replacement_per_km: str | None = None
    customers: str | None = None


class GroupCosts(Settings):
    repair: Amount | None = None
    outage: Amount | None = None
    replacement_per_km: PositiveAmount | None = None
    per_anode: Amount | None = None
    retrofit_per_km: Amount | None = None


class Costs(Settings):
    repair: Amount
    replacement_per_km: PositiveAmount
    outage: Amount = (0.0, 0.0)
    discount_rate: PositiveAmount = (0.03, 0.03)
    from_year: Year | Literal["installation"] | None = None
    horizon: Annotated[int, Field(ge=2, le=limits.COST_YEARS)] = 150
    currency: Annotated[str, Field(max_length=8)] = "$"
    later_cycles: LaterCycles | None = None
    hotspot: HotspotCosts | None = None
    retrofit: RetrofitCosts | None = None
    lining: LiningCosts | None = None
    groups: dict[str, GroupCosts] = {}
    by: dict[str, PricesByValue] = {}
    columns: PriceColumns = PriceColumns()
    price_year: Year | None = None
    inflation: YearlyChange = 0.0
    escalation: Annotated[Escalation, BeforeValidator(_for_every_price)] = Escalation()

    @model_validator(mode="after")
    def _rate_is_a_fraction(self) -> Self:
        if self.discount_rate[1] > _HIGHEST_DISCOUNT:
            raise ValueError("discount_rate is a fraction of at most 0.3: write 0.03 for 3%")
        return self

    @model_validator(mode="after")
    def _prices_by_pipe_have_a_base(self) -> Self:
        if self.columns.customers and not self.outage[1]:
            raise ValueError(
                "columns.customers needs `outage`, the cost to one customer of a break"
            )
        if not self.repair[1] and (self.columns.repair or any(t.repair for t in self.by.values())):
            raise ValueError("repairs priced by pipe need a usual `repair` price above zero")
        return self

    @property
    def vary_by_pipe(self) -> bool:
        return bool(self.by) or self.columns != PriceColumns()

    def amounts(self, group: str) -> dict[str, tuple[float, float]]:
        free, retrofit, lining = (0.0, 0.0), self.retrofit, self.lining
        usual = {
            "repair": self.repair,
            "outage": self.outage,
            "replacement_per_km": self.replacement_per_km,
            "per_anode": self.hotspot.per_anode if self.hotspot else free,
            "retrofit_per_km": retrofit.per_km if retrofit else free,
            "lining_per_km": lining.per_km if lining else free,
            "left_by_lining": (1 - lining.effect[1], 1 - lining.effect[0]) if lining else (1, 1),
            "discount_rate": self.discount_rate,
        }
        group_amounts = usual | self.of_group(group).model_dump(exclude_none=True)
        when_new = retrofit.per_km_when_new if retrofit else None
        return group_amounts | {"retrofit_when_new": when_new or group_amounts["retrofit_per_km"]}

    @property
    def uncertain(self) -> bool:
        amounts = [a for group in ["", *self.groups] for a in self.amounts(group).values()]
        return any(low != high for low, high in amounts)

    def of_group(self, group: str) -> GroupCosts:
        return self.groups.get(spelling.as_in(self.groups, group), GroupCosts())

    def check_groups(self, fitted_groups: list[str]) -> None:
        for name in self.groups:
            if spelling.as_in(fitted_groups, name) not in fitted_groups:
                where, advice = Setting("costs", "groups"), suggest(name, fitted_groups)
                raise InputError(f"no group is '{name}'.", setting=where, advice=advice)


@lru_cache(maxsize=4)
def _later_cycles(n0: float, a1: float, *prices: tuple[float, ...]) -> np.ndarray:
    """It is dear, and the same for all groups with the same prices."""
    return costs.later_cycles(n0, a1, *map(np.array, prices))


@dataclass(frozen=True)
class Prices:
    """One draw of every price for each draw of the parameters."""

    repair: np.ndarray
    outage: np.ndarray
    replacement_per_km: np.ndarray
    per_anode: np.ndarray
    retrofit_per_km: np.ndarray
    retrofit_when_new: np.ndarray
    lining_per_km: np.ndarray
    left_by_lining: np.ndarray
    """The share of breaks that a lining does not prevent."""
    discount_rate: np.ndarray
    later_cycles: np.ndarray

    @classmethod
    def draw(cls, spec: Costs, group: str, size: int, options: Options) -> "Prices":
        """A price that is high for one group is high for all, so they share their random stream."""
        streams = {"retrofit_when_new": "retrofit_per_km"}
        drawn = {
            name: draw_amount(amount, options.rng("price", streams.get(name, name)), size)
            for name, amount in spec.amounts(group).items()
        }
        return cls._with_later_cycles(spec, drawn, size if spec.uncertain else 1)

    @classmethod
    def central(cls, spec: Costs, group: str) -> "Prices":
        """One draw, with every price at its central value."""
        middle = {name: np.array([central(amount)]) for name, amount in spec.amounts(group).items()}
        return cls._with_later_cycles(spec, middle, 1)

    @classmethod
    def _with_later_cycles(
        cls, spec: Costs, drawn: dict[str, np.ndarray], distinct: int
    ) -> "Prices":
        drawn["discount_rate"] = np.minimum(drawn["discount_rate"], 2 * _HIGHEST_DISCOUNT)
        drawn["left_by_lining"] = np.minimum(drawn["left_by_lining"], 1)
        prices = cls(**drawn, later_cycles=np.zeros(len(drawn["repair"])))
        if cycle := spec.later_cycles:
            needed = prices.per_break, prices.replacement_per_km, prices.discount_rate
            each = (tuple(part[:distinct].tolist()) for part in needed)
            prices.later_cycles[:] = _later_cycles(cycle.n0, cycle.a1, *each)
        return prices

    @property
    def per_break(self) -> np.ndarray:
        return self.repair + self.outage

    @property
    def renewal_per_km(self) -> np.ndarray:
        """All that falls due at replacement."""
        return self.replacement_per_km + self.later_cycles
