"""What a fitted distribution keeps."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pipefit.fitting.inference.stated_priors import StatedPrior
from pipefit.fitting.results.details import Details
from pipefit.fitting.results.fit import FitRecord

STATED_INPUTS = ("original_strength", "found_half", "found_ninety")
"""Their ranges are carried through the fit, and not learned from the records."""
_DERIVED = ("length_per_pit", "fatigue_strength")
_POSITIVE = ("scale", "shape", "sigma", *_DERIVED, *STATED_INPUTS)
_SYMBOLS = {"mu": "μ", "sigma": "σ", "original_strength": "S₀", "fatigue_strength": "Δσ_cf"}
_OF_A_WEIBULL = {"scale": "α", "shape": "η"}


@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionDetails(Details):
    family: str
    covariates: list[str] = field(default_factory=list)
    levels: dict[str, list[str]] = field(default_factory=dict)
    """The categories of each column that has them. All but the first are among `covariates`."""
    baseline: list[float] = field(default_factory=list)
    thin: list[str] = field(default_factory=list)
    """The groups with too few values to stand alone."""
    detection: tuple[float, float] | None = None
    selected: bool = False
    priors: dict[str, StatedPrior] = field(default_factory=dict)
    usual_priors: dict[str, StatedPrior] = field(default_factory=dict)
    pool: bool = True
    """These five are as in `Task`."""
    original_strength: tuple[float, float] | None = None
    """In MPa, if the values are rates of loss that were measured from it."""
    sample: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Empty for stated values."""
    probability_plot: pd.DataFrame = field(default_factory=pd.DataFrame)
    curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The fitted median against the one covariate."""
    tests: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The fatigue tests behind the sample."""
    core_readings: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The median life had the cores been sampled otherwise."""
    sizes: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The holidays as they were measured, before any rounding or limit was applied."""

    @property
    def quoted_at(self) -> dict[str, float]:
        return dict(zip(self.covariates, self.baseline, strict=True))

    @property
    def covariate_values(self) -> pd.DataFrame:
        return self.sample[self.covariates]

    @property
    def positive(self) -> list[str]:
        return [name for name in _POSITIVE if name not in self.covariates]

    @property
    def derived(self) -> list[str]:
        return [name for name in _DERIVED if name not in self.covariates]

    @property
    def shared(self) -> list[str]:
        return self.covariates

    @property
    def symbols(self) -> dict[str, str]:
        return _SYMBOLS | (_OF_A_WEIBULL if self.family == "weibull" else {})

    def is_assumed(self, group: str, name: str) -> bool:
        is_stated = name in STATED_INPUTS and name not in self.covariates
        return is_stated or super().is_assumed(group, name)

    def lent_with(self, name: str) -> dict[str, Any]:
        if name in self.covariates:
            return {}
        is_location = name.removesuffix("_mean") in ("scale", "mu")
        return {"family": self.family, "covariates": self.quoted_at if is_location else {}}


DistributionFit = FitRecord[DistributionDetails]
