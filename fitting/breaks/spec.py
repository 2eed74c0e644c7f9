"""What can be chosen about the break model."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pipefit.datasets import limits
from pipefit.datasets.settings import Names, Settings
from pipefit.fitting.inference.priors import Quantiles
from pipefit.fitting.inference.stated_priors import StatedPrior


class BreakSpec(Settings):
    ageing: Literal["exponential", "power"] = "exponential"
    counts: Literal["negative_binomial", "poisson"] = "negative_binomial"
    covariates: Annotated[Names, Field(max_length=limits.COVARIATES)] = []
    priors: dict[str, StatedPrior] = {}
    pool: bool = True
    drift: bool = True
    vintage: bool = True
    pipe_effects: bool = True

    @model_validator(mode="after")
    def _the_level_has_one_prior(self) -> Self:
        if {"n0", "rate"} <= set(self.priors):
            raise ValueError("priors: give one for n0 or for rate, not both")
        n0 = self.priors.get("n0", (1, 2))
        if isinstance(n0, Quantiles) or n0[0] == n0[1]:
            raise ValueError(
                "priors: n0 follows from several terms of the model, so it takes only a range. "
                "Fix or shape `rate` instead, or state both n0 and a1 in `given`"
            )
        return self
