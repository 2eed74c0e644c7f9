"""What can be chosen about the plan."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, StrictBool, model_validator

from pipefit.datasets import limits
from pipefit.datasets.breaks.planned_works import Committed, RoadWorks
from pipefit.datasets.errors import InputError, Phrase, Setting, listing, suggest
from pipefit.datasets.settings import Names, NotNegative, Positive, Settings, Values, Year

NO_RENEWAL, RECOMMENDED = "no renewal", "recommended"
Order = Literal["benefit", "oldest", "economic"]
Chance = Annotated[float, Field(gt=0, lt=1)]
_LIMITS = ("yearly_length_km", "yearly_budget", "yearly_share")
_BY_YEAR = Phrase("{ 2030 = ..., 2040 = ... }", "{2030: ..., 2040: ...}")


def _schedule(value: Any) -> float | list[float] | dict[int, float]:
    def amount(one: Any) -> float:
        if isinstance(one, bool) or not isinstance(one, Real) or not np.isfinite(float(one)):
            raise InputError("give a number, a list with one for each year, or " + _BY_YEAR)
        if float(one) < 0:
            raise ValueError(f"it cannot be negative, but is {one}")
        return float(one)

    if isinstance(value, Mapping) and value:
        if not all(str(year).isdecimal() for year in value):
            raise InputError("its keys are years, as in " + _BY_YEAR)
        return {int(year): amount(one) for year, one in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [amount(one) for one in value]
    return amount(value)


Schedule = Annotated[float | list[float] | dict[int, float], PlainValidator(_schedule)]
"""The same every year; one for each year; or by the year from which each holds."""


class Pace(Settings):
    """How much work is done in a year."""

    yearly_length_km: Schedule | None = None
    yearly_budget: Schedule | None = None
    yearly_share: Schedule | None = None

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if len(stated := [key for key in _LIMITS if getattr(self, key) is not None]) > 1:
            raise ValueError(f"give only one of {listing(stated)}")
        shares = self.yearly_share or 0
        if np.max(list(shares.values()) if isinstance(shares, dict) else shares) > 1:
            raise ValueError("yearly_share is a fraction of the network: write 0.01 for 1%")
        return self

    @property
    def schedule(self) -> float | list[float] | dict[int, float] | None:
        stated = (getattr(self, key) for key in _LIMITS)
        return next((value for value in stated if value is not None), None)

    @property
    def in_money(self) -> bool:
        return self.yearly_budget is not None

    def by_year(self, years: np.ndarray, network_km: float) -> np.ndarray:
        """The limit in money, or else in km. Infinite if there is none."""
        schedule = np.inf if self.schedule is None else self.schedule
        if isinstance(schedule, dict):
            starts = sorted(schedule)
            steps = np.array([0, *(schedule[year] for year in starts)])
            limit = steps[np.searchsorted(starts, years, side="right")]
        else:
            limit = np.resize(schedule, len(years))
        return limit * (1.0 if self.yearly_share is None else network_km)


class Programme(Pace):
    """Of retrofits, or of lining."""

    order: Literal["benefit", "oldest"] = "benefit"

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.schedule is None:
            raise ValueError(f"give one of {listing(_LIMITS)}")
        return self


class PlanScenario(Pace):
    """Its own limit and order are those of replacement."""

    name: Annotated[str, Field(min_length=1, max_length=60)]
    order: Order = "benefit"
    hotspot: StrictBool | Year | None = None
    retrofit: Programme | None = None
    lining: Programme | None = None
    protect_new: bool = False

    @property
    def replaces(self) -> bool:
        return self.schedule is not None or self.order == "economic"

    @property
    def is_no_renewal(self) -> bool:
        """The forecast, in which not even committed work is done."""
        return not (self.replaces or self.programmes or self.hotspot is not None)

    def uses(self, protection: str) -> bool:
        """Whether it has this kind of cathodic protection: `hotspot` or `retrofit`."""
        return bool(self.hotspot if protection == "hotspot" else self.retrofit or self.protect_new)

    @property
    def programmes(self) -> dict[str, Programme]:
        stated = {"retrofit": self.retrofit, "lining": self.lining}
        return {action: programme for action, programme in stated.items() if programme}


class Target(Settings):
    breaks_per_100_km: Positive
    by: Year
    chance: Chance = 0.8
    order: Literal["benefit", "oldest"] = "benefit"
    ramp_years: Annotated[int, Field(ge=0, le=limits.PLAN_YEARS)] = 0
    ramp_from: NotNegative = 0.0

    @model_validator(mode="after")
    def _ramp_has_a_length(self) -> Self:
        if self.ramp_from and not self.ramp_years:
            raise ValueError("ramp_from needs `ramp_years`, over which the budget rises from it")
        return self


class Jobs(Settings):
    scenario: str | None = None
    years: Annotated[int, Field(ge=1, le=limits.PLAN_YEARS)] = 5
    by: Names = []
    setup_cost: NotNegative = 0.0
    street: str | None = None
    least_length_m: Annotated[float, Field(ge=0, le=20_000)] = 0.0
    fill_gaps: bool = True


class ForceAbove(Settings):
    degradation: Chance | None = None
    durability: Chance | None = None


class Plan(Settings):
    start: Year | None = None
    years: Annotated[int, Field(ge=1, le=limits.PLAN_YEARS)] = 30
    scenarios: list[PlanScenario] = [PlanScenario(name="1% a year", yearly_share=0.01)]
    target: Target | None = None
    jobs: Jobs = Jobs()
    committed: Committed = []
    road_works: RoadWorks = []
    include: Values = []
    exclude: Values = []
    force_above: ForceAbove = ForceAbove()
    futures: Annotated[int, Field(ge=40, le=limits.DRAWS)] = 400

    @model_validator(mode="after")
    def _scenarios_are_distinct_and_do_something(self) -> Self:
        if len(self.scenarios) > limits.SCENARIOS:
            raise ValueError(f"the limit is {limits.SCENARIOS} scenarios. Split them over two runs")
        names = [scenario.name.strip().casefold() for scenario in self.scenarios]
        for name, scenario in zip(names, self.scenarios, strict=True):
            if name == NO_RENEWAL:
                raise ValueError(f'"{NO_RENEWAL}" is always added. Remove or rename that scenario')
            if names.count(name) > 1:
                raise ValueError(f"two scenarios are called '{scenario.name}'. Rename one")
            acts = scenario.programmes or scenario.hotspot is not None
            if not scenario.replaces and (scenario.protect_new or not acts):
                needs = f"the scenario '{scenario.name}' needs one of {listing(_LIMITS)}, or "
                raise InputError(needs + Setting(key="order", value="economic"))
        return self

    @model_validator(mode="after")
    def _jobs_can_be_listed(self) -> Self:
        replacing = [scenario.name for scenario in self.scenarios if scenario.replaces]
        if (name := self.jobs.scenario) is not None and name not in replacing:
            raise ValueError(
                f"jobs.scenario: no scenario '{name}' replaces pipe. {suggest(name, replacing)}"
            )
        if both := set(map(str, self.include)) & set(map(str, self.exclude)):
            raise ValueError(f"{listing(sorted(both))} are in both `include` and `exclude`")
        return self

    @property
    def adopted(self) -> PlanScenario | None:
        """The scenario that the study itself puts first, whatever the target would call for."""
        named = (s for s in self.scenarios if s.name == self.jobs.scenario)
        so_called = (s for s in self.scenarios if s.name.strip().casefold() == RECOMMENDED)
        return next(named, None) or next(so_called, None)

    @property
    def first_choice(self) -> PlanScenario:
        """With no target to go by: the first that replaces by benefit, or failing that, at all."""
        ranked = sorted(self.scenarios, key=lambda s: (not s.replaces, s.order != "benefit"))
        if not ranked and self.committed:
            return PlanScenario(name="committed work only", yearly_budget=0)
        return ranked[0] if ranked else PlanScenario(name=NO_RENEWAL)
