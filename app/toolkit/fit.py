"""`Fit`: what every fit can do."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr

from pipefit import own_model
from pipefit.datasets.errors import InputError
from pipefit.fitting.inference import compat
from pipefit.fitting.results.fit import FitRecord, group_name
from pipefit.fitting.storage import files, keys
from pipefit.reports import distributions
from pipefit.toolkit.predictions import Predictions


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Predictions):
    """Labelled draws, with all that is needed to repeat, check and reuse them.

    `run`, `fit_distribution`, `load` and `Fit.from_arviz` make them.

    Attributes:
        parameters: A row for each group's parameter, with its estimate, range and unit.
        checks: A row for each check, with its verdict and what to do.
        priors: Under Bayes, each prior's range and how far the records moved it.
        draws: A read-only xarray Dataset over (chain, draw, group).

    Examples:
        >>> import pipefit
        >>> fit = pipefit.fit_distribution([31, 44, 52, 58, 67, 73, 80, 95])
        >>> list(fit.parameters.parameter)
        ['scale', 'shape']
    """

    @classmethod
    def of(cls, record: FitRecord) -> Self:
        return cls(**{field.name: getattr(record, field.name) for field in fields(FitRecord)})

    @property
    def log_likelihood(self) -> float | None:
        """At the estimates. None for stated values, and for a fit saved before pipefit 0.3."""
        return self.details.log_likelihood

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, under maximum likelihood. None otherwise."""
        return self.details.aic

    @property
    def data(self) -> Mapping[str, pd.DataFrame]:
        """The tables that are saved with the fit."""
        return keys.data(self.details)

    @property
    def settings(self) -> Mapping[str, Any]:
        """The choices that are saved with the fit."""
        return keys.settings(self.details)

    @property
    def latent(self) -> xr.Dataset:
        """Draws of whatever forecasts need that is no parameter of a group."""
        return keys.latent(self.details)

    def plot(self, group: object = None, ax: Any = None) -> Any:
        """Draw a fitted distribution over the records' Kaplan-Meier or Turnbull curve.

        Args:
            group: By default, the first.
            ax: Matplotlib axes. By default, new ones.

        Returns:
            The axes.

        Examples:
            >>> import pipefit
            >>> pipefit.fit_distribution([31, 44, 52, 58, 67]).plot().get_ylabel()
            'Share at or below'
        """
        chosen = self.groups[0] if group is None else group_name(group, self.groups)
        return distributions.plot(self, chosen, ax)

    def to_arviz(self) -> Any:
        """The fit as the installed ArviZ takes it.

        Returns:
            An `InferenceData` or a `DataTree`, with posterior, log_likelihood, observed_data,
            posterior_predictive, prior and, under Bayes, sample_stats.

        Examples:
            >>> import pipefit
            >>> data = pipefit.fit_distribution([31, 44, 52, 58, 67]).to_arviz()
            >>> data.log_likelihood["value"].shape
            (1, 4000, 5)
        """
        return compat.container({name: g.copy(deep=True) for name, g in self.arviz_groups.items()})

    @classmethod
    def from_arviz(
        cls, data: Any, study: Any = None, analysis: str = "breaks", **keys: Any
    ) -> "Fit":
        """A fit from draws of `pipefit.model`, or of your own variant of it.

        Args:
            data: What `pm.sample` returned. It must keep the model's named variables.
            study: The study that was given to `pipefit.model`.
            analysis: Its analysis.
            **keys: Its further keys.

        Returns:
            A checked `Fit`, to pass as `fit` in its section of a study.

        Examples:
            >>> with pipefit.model("study.toml"):  # doctest: +SKIP
            ...     data = pm.sample(nuts_sampler="nutpie")
            >>> fit = Fit.from_arviz(data, "study.toml", "breaks")  # doctest: +SKIP
            >>> results = pipefit.run("study.toml", breaks={"fit": fit})  # doctest: +SKIP
        """
        return Fit.of(own_model.from_arviz(data, study, analysis, keys))

    def save(self, path: str | Path) -> None:
        """Write netCDF, which `load` and ArviZ open. If that fails, an earlier file stays whole.

        Args:
            path: The file, in a folder that exists.

        Examples:
            >>> fit.save("cores.nc")  # doctest: +SKIP
        """
        if (
            not isinstance(path, str | PathLike)
            or not Path(path).parent.is_dir()
            or Path(path).is_dir()
        ):
            raise InputError(
                f"A fit cannot be saved as {path}. Name a file in a folder that exists."
            )
        files.write([self], Path(path))

    def __repr__(self) -> str:
        doubts = self.checks[self.checks.verdict != "pass"].drop_duplicates(["group", "message"])
        lines = [self._heading, self.parameters.drop(columns="analysis").to_string(index=False)]
        return "\n".join(
            lines + [f"{c.verdict}, {c.group}: {c.message}" for c in doubts.itertuples()]
        )

    def _repr_html_(self) -> str:
        doubts = self.checks.loc[self.checks.verdict != "pass", ["group", "verdict", "message"]]
        with pd.option_context("display.max_colwidth", None):
            tables = [
                frame.to_html(index=False, float_format="{:.3g}".format)
                for frame in (self.parameters.drop(columns="analysis"), doubts)
                if len(frame)
            ]
        return pd.DataFrame(columns=[self._heading]).to_html(index=False) + "".join(tables)

    @property
    def _heading(self) -> str:
        kind = {"bayes": "credible", "ml": "confidence"}.get(self.method, "no")
        ranges = f"{self.interval:.0%} {kind}" if kind != "no" else kind
        return f"Fit of {self.analysis} ({self.method}), with {ranges} intervals"


def load(path: str | Path) -> dict[str, Fit]:
    """Open a saved file, of this version of pipefit or any earlier one.

    Args:
        path: A `fit.nc` from a run, or a file from `Fit.save`.

    Returns:
        Its fits, by analysis.

    Raises:
        InputError: If the file is missing, damaged or from a later version.

    Examples:
        >>> load("results/fit.nc")["degradation"].quantile(0.5)  # doctest: +SKIP
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"`load` takes the path of a saved fit, not a {type(path).__name__}.")
    return {record.analysis: Fit.of(record) for record in files.read(Path(path))}
