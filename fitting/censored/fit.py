"""What a fitted distribution keeps."""

from dataclasses import dataclass, field

import pandas as pd

from pipefit.fitting.results.details import Details
from pipefit.fitting.results.fit import FitRecord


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
    """These two are as in `Task`."""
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


DistributionFit = FitRecord[DistributionDetails]
