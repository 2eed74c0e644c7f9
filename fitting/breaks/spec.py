"""What can be chosen about the break model, its parameters, and their default priors."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pipefit.datasets import limits
from pipefit.datasets.errors import suggest
from pipefit.datasets.settings import Names, Settings, Year
from pipefit.fitting.inference.priors import Prior, Quantiles
from pipefit.fitting.inference.stated_priors import StatedPrior

HOTSPOT = ("a2", "k")
RETROFIT = ("a_prime", "a_double_prime", "t_tr")
POSITIVE = (
    *("n0", "rate", "year_cv", "k", "t_tr"),
    *("drift_sd", "vintage_sd", "pipe_cv"),
)

PRIORS = {
    "rate": Prior(0.005, 2.0, positive=True),
    "n0": Prior(0.002, 1.0, positive=True),
    "a1": Prior(-0.015, 0.065),
    "year_cv": Prior(0.05, 0.6, positive=True),
    "drift_sd": Prior(0.01, 0.1, positive=True),
    "vintage_sd": Prior(0.03, 0.5, positive=True),
    "pipe_cv": Prior(0.25, 2.0, positive=True),
    "a2": Prior(-0.12, 0.12),
    "k": Prior(0.01, 0.5, positive=True),
    "a_prime": Prior(-0.35, 0.35),
    "a_double_prime": Prior(-0.04, 0.04),
    "t_tr": Prior(2.5, 15.0, positive=True),
    "retrofit_selection": Prior(-1.5, 1.5),
    "unrecorded_anodes": Prior(-0.35, 0.35),
}
"""Protection is centred on no effect. For a′ and a″ that is a1, so they are stated about it."""
SYSTEM_RATE = Prior(1.0, 3000.0, positive=True)
_USUAL_AGEING = 0.025
"""Stands for a1 in those two priors under a power law, where a1 is an exponent."""
TREND = Prior(-0.04, 0.04)
"""For a1 where no age is known. It is then a trend in the totals, which renewal may bring down."""
POWER = Prior(-0.5, 3.5)
PER_DEVIATION = Prior(-0.5, 0.5)
"""A covariate's effect on ln N for each of its standard deviations."""
VINTAGE_TREND = Prior(-0.008, 0.008)
"""The change in ln N from one year of laying to the next that all vintages share."""
LENGTH_EXPONENT = Prior(0.5, 1.5)
AREA_SD = Prior(0.1, 1.0, positive=True)
LINK_ODDS = Prior(-3.0, 7.0)
"""ln of the odds that a break carries its pipe's id."""
LINK_STEP = Prior(0.02, 1.0, positive=True)
_BETWEEN_GROUPS = {
    "rate": Prior(0.3, 2.0, positive=True),
    "a1": Prior(0.003, 0.03, positive=True),
    "a2": Prior(0.005, 0.06, positive=True),
    "a_prime": Prior(0.02, 0.2, positive=True),
    "a_double_prime": Prior(0.005, 0.03, positive=True),
}
PUBLISHED = {
    "a2": (-0.09, -0.02),
    "k": (0.015, 0.17),
    "a_prime": (-0.3, -0.1),
    "a_double_prime": (0.0, 0.04),
    "t_tr": (4.5, 11.0),
}
"""Centred on Kleiner and Rajani's Utility A and Fig. 11. The widths are pipefit's own."""
_RESERVED = {
    *PRIORS,
    "shared_year_sd",
    "newly_laid",
    "level",
    "trend",
    "log_prior",
    "chain",
    "draw",
    "group",
    "year",
    "breaks",
}


class Hotspot(Settings):
    start: Year | None = None
    life: Annotated[int, Field(ge=1, le=100)] = 15
    lag: Annotated[int, Field(ge=1)] = 1

    @model_validator(mode="after")
    def _lag_within_life(self) -> Self:
        if self.lag > self.life:
            raise ValueError(f"lag ({self.lag}) is beyond life ({self.life}): no anode would work")
        return self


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
    def _names_are_usable(self) -> Self:
        for name in self.covariates:
            if name in _RESERVED or self.covariates.count(name) > 1:
                raise ValueError(f"the covariate name '{name}' is taken. Rename it with `columns`")
        allowed = [*PRIORS, *self.covariates]
        for name in self.priors:
            if name not in allowed:
                raise ValueError(f"priors: unknown parameter '{name}'. {suggest(name, allowed)}")
        if {"n0", "rate"} <= set(self.priors):
            raise ValueError("priors: give one for n0 or for rate, not both")
        n0 = self.priors.get("n0", (1, 2))
        if isinstance(n0, Quantiles) or n0[0] == n0[1]:
            raise ValueError(
                "priors: n0 follows from several terms of the model, so it takes only a range. "
                "Fix or shape `rate` instead, or state both n0 and a1 in `given`"
            )
        return self

    def prior(self, name: str, default: Prior | None = None) -> Prior:
        usual = (
            POWER
            if name == "a1" and self.ageing == "power"
            else default or PRIORS.get(name, PER_DEVIATION)
        )
        if name in ("a_prime", "a_double_prime") and self.ageing == "power":
            usual = Prior(usual.low + _USUAL_AGEING, usual.high + _USUAL_AGEING)
        return usual.overridden(name, self.priors.get(name))

    def is_about_a1(self, name: str) -> bool:
        """Whether a parameter's prior is on its difference from a1. A stated one never is."""
        retrofit = name in ("a_prime", "a_double_prime")
        return retrofit and name not in self.priors and self.ageing == "exponential"


def between_groups(model: BreakSpec) -> dict[str, Prior]:
    """The prior on each pooled parameter's standard deviation between groups."""
    between = _BETWEEN_GROUPS | dict.fromkeys(model.covariates, Prior(0.02, 0.2, positive=True))
    if model.ageing == "power":
        between["a1"] = Prior(0.15, 1.5, positive=True)
    return between
