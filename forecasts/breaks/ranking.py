"""What can be chosen about the list of pipes."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pipefit.datasets import limits
from pipefit.datasets.settings import Names, Positive, Settings


class Ranking(Settings):
    attributes: Annotated[Names, Field(max_length=limits.COVARIATES)] = []
    neighbourhood: Names = []
    consequence: str | None = None
    half_life_years: Positive = 12.0
    shortest_job_m: Annotated[float, Field(ge=0, le=5000)] = 25.0
    yearly_budget: Positive | None = None
    yearly_length_km: Positive | None = None
    programme_years: Annotated[int, Field(ge=1, le=limits.FORECAST_YEARS)] = 5

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if self.yearly_budget and self.yearly_length_km:
            raise ValueError("give yearly_budget or yearly_length_km, not both")
        return self
