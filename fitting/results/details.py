"""What a fit keeps beside its draws. Each kind of model adds fields of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from pipefit.fitting.options import Choices
from pipefit.fitting.results.fingerprint import Fingerprint


@dataclass(frozen=True, eq=False)
class Kept:
    """What a model's terms save, each under names of its own, and what no release now reads."""

    settings: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    latent: xr.Dataset = field(default_factory=xr.Dataset)

    def __or__(self, other: "Kept") -> "Kept":
        return Kept(
            {**self.settings, **other.settings},
            {**self.tables, **other.tables},
            self.latent.assign(other.latent.data_vars),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Details:
    """The fields' names are those of the saved format."""

    log_likelihood: float | None = None
    """At the estimates. None for stated values, or if it was not saved."""
    aic: float | None = None
    other_parameters: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Those that no answer reads, such as the spread between groups: see `fit.with_others`."""
    other_draws: xr.DataArray | None = None
    """(chain, draw, row of that table)"""
    assumed: list[tuple[str, str]] = field(default_factory=list)
    """(group, parameter) that the records cannot determine, however far they move its prior."""
    comparison: pd.DataFrame = field(default_factory=pd.DataFrame)
    both_methods: pd.DataFrame = field(default_factory=pd.DataFrame)
    changes: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The estimates before and after, if an update made the fit."""
    grouped_residuals: pd.DataFrame = field(default_factory=pd.DataFrame)
    """For each variable that the tests of fit were `against`, the residuals by its bands."""
    is_diagnosed: bool = False
    """Whether those tests were made. With `check=False` they wait until they are asked for."""
    doubts: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The checks that need the records and are not among the fit's own, such as a file's."""
    stated: dict[str, Any] = field(default_factory=dict)
    """The study's keys that its answers take, as JSON. Any of them may be missing."""
    choices: Choices | None = None
    """The options that its answers take."""
    fingerprint: Fingerprint | None = None
    rests_on: str = ""
    made_with: str = ""
    """Digests by which a rerun of the same code, on the same computer, knows to reuse it."""
    loaded_from: Path | None = field(default=None, metadata={"saved": False})
    kept: Kept = field(default_factory=Kept)

    @property
    def quoted_at(self) -> dict[str, float]:
        """The value of each covariate at which the intercept is quoted."""
        return {}

    @property
    def covariate_values(self) -> pd.DataFrame:
        """Of each record, for the covariates that `lent_with` names."""
        return pd.DataFrame()

    @property
    def positive(self) -> list[str]:
        """The main parameters that are fitted by their logarithms."""
        return []

    @property
    def shared(self) -> list[str]:
        """The main parameters that all the groups share, though their draws may differ."""
        return []

    @property
    def derived(self) -> list[str]:
        """The main parameters that only restate others."""
        return []

    @property
    def centred_on(self) -> dict[str, str]:
        """By parameter, another on which its default prior is centred."""
        return {}

    @property
    def symbols(self) -> dict[str, str]:
        """The paper's, by parameter."""
        return {}

    def is_assumed(self, group: str, name: str) -> bool:
        return (group, name) in self._assumed

    @cached_property
    def _assumed(self) -> frozenset[tuple[str, str]]:
        return frozenset(self.assumed)

    def lent_with(self, name: str) -> dict[str, Any]:
        """The `family` and the `covariates` on which a parameter's meaning depends, if any."""
        return {}

    @property
    def constants(self) -> list[str]:
        """Parameters that only describe the records. ArviZ would take them for stuck chains."""
        return []
