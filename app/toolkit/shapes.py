"""The static types of the toolkit's nested arguments. Their keys are those of a study file.

Each repeats the pydantic model that validates it, because a type checker cannot derive a TypedDict
from a model. tests/app/test_shapes.py holds the two to the same keys and types.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Required, TypedDict

from pipefit.datasets.settings import Data, Files, Word

Amount = float | tuple[float, float] | list[float]
"""A number, or a 90% interval."""
Names = str | Sequence[str]
Values = Word | Sequence[Word]
Priors = Mapping[str, Any]
"""By parameter: a 90% interval, one number that fixes it, or a PyMC or PreliZ distribution."""
Scenario = Mapping[str, float | list[float]]
Schedule = float | Sequence[float] | Mapping[int, float]


class LaterCycles(TypedDict):
    n0: float
    a1: float


class Timing(TypedDict, total=False):
    start_years: Sequence[int]
    start_ages: Sequence[int]


class HotspotCosts(Timing):
    per_anode: Amount


class RetrofitCosts(Timing, total=False):
    per_km: Required[Amount]
    life: float
    transition_when_new: bool
    per_km_when_new: Amount


class LiningCosts(TypedDict):
    per_km: Amount
    effect: Amount
    life: int


class Prices(TypedDict, total=False):
    """The arguments of `BreakFit.life_cycle_cost`, as `costs` for the other answers.

    Examples:
        >>> prices: Prices = {"repair": (4000, 7000), "replacement_per_km": 300_000}
    """

    repair: Required[Amount]
    replacement_per_km: Required[Amount]
    outage: Amount
    discount_rate: Amount
    from_year: int | Literal["installation"]
    horizon: int
    currency: str
    later_cycles: LaterCycles
    hotspot: HotspotCosts
    retrofit: RetrofitCosts
    lining: LiningCosts
    groups: Mapping[str, Mapping[str, Amount]]
    by: Mapping[str, Mapping[str, Mapping[Any, float]]]
    columns: Mapping[str, str]
    price_year: int
    inflation: float
    escalation: float | Mapping[str, float]


class Pace(TypedDict, total=False):
    yearly_length_km: Schedule
    yearly_budget: Schedule
    yearly_share: Schedule


class Programme(Pace, total=False):
    order: Literal["benefit", "oldest"]


class PlanScenario(Pace, total=False):
    name: Required[str]
    order: Literal["benefit", "oldest", "economic"]
    hotspot: bool | int
    retrofit: Programme
    lining: Programme
    protect_new: bool


class Target(TypedDict, total=False):
    breaks_per_100_km: Required[float]
    by: Required[int]
    chance: float
    order: Literal["benefit", "oldest"]
    ramp_years: int
    ramp_from: float


class Jobs(TypedDict, total=False):
    scenario: str
    years: int
    by: Names
    setup_cost: float
    street: str
    least_length_m: float
    fill_gaps: bool


class Work(TypedDict, total=False):
    year: Required[int]
    ids: Values
    where: Mapping[str, Values]
    name: str


class RoadWork(Work):
    saving: float


class RoadWorksFile(TypedDict, total=False):
    file: Required[Files]
    saving: float
    sheet: str | int | Sequence[str | int]
    columns: Mapping[str, str]
    units: Mapping[str, str]
    keep: Mapping[str, Values]
    aliases: Mapping[str, Mapping[str, Values]]
    encoding: str
    decimal: Literal[".", ","]
    day_first: bool
    year_first: bool
    fill_down: Names


class Risk(TypedDict, total=False):
    consequence: str
    unknown: Values
    summarise_by: Names
    likelihood_limits: Sequence[float]
    consequence_limits: Sequence[float]


class OnePipe(TypedDict, total=False):
    diameter_mm: float
    wall_mm: float
    pressure_mpa: float
    depth_m: float
    soil_kn_m3: float
    traffic_kpa: float
    pressure_concentration: float
    bedding_factor: float
    consolidation_years: float
    age: int
    length_m: float


RateFamily = Literal["weibull", "lognormal", "loglogistic"]


class Erosion(TypedDict, total=False):
    family: RateFamily
    given: Mapping[str, float]
    priors: Priors


class DetectionCurve(TypedDict):
    half: Amount
    ninety: Amount


class Stretch(TypedDict, total=False):
    start_km: Required[float]
    end_km: Required[float]
    voltage: Required[float]
    soil_resistivity: float


class Pipeline(TypedDict, total=False):
    length_km: Required[float]
    coating_mm: Required[float]
    soil_resistivity: float
    holiday_resistivity: Amount
    resistivity_ratio: Amount
    current_density_limit: float
    sections: Sequence[Stretch]
    voltage_file: Data
    section_km: float
    voltage_tolerance: float
    target_probability: float
