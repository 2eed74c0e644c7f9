"""What a `Fit` reads straight from its record: scores, saved tables, and predictions."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from pipefit.datasets.arguments import flag
from pipefit.fitting.censored import predict
from pipefit.fitting.inference import compat
from pipefit.fitting.process import own_warning_filters
from pipefit.fitting.results.fit import FitRecord
from pipefit.fitting.storage import keys
from pipefit.toolkit.copies import copied


class Views(FitRecord[Any]):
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
        return copied(keys.data(self.details))

    @property
    def settings(self) -> Mapping[str, Any]:
        """The choices that are saved with the fit."""
        return copied(keys.settings(self.details))

    @property
    def latent(self) -> xr.Dataset:
        """Draws of whatever forecasts need that is no parameter of a group."""
        return keys.latent(self.details)

    @own_warning_filters
    def to_arviz(self) -> Any:
        """The fit as the installed ArviZ takes it.

        Returns:
            An `InferenceData` or a `DataTree`, with posterior, log_likelihood, observed_data,
            posterior_predictive, prior, prior_predictive and, under Bayes, sample_stats.

        Examples:
            >>> import pipefit
            >>> data = pipefit.fit_distribution([31, 44, 52, 58, 67]).to_arviz()
            >>> data.log_likelihood["value"].shape
            (1, 4000, 5)
        """
        groups = self._arviz_groups(whole=True)
        return compat.container({name: group.copy(deep=True) for name, group in groups.items()})

    def cdf(
        self, values: Any, covariates: Any = None, *, given_survived: Any = None
    ) -> pd.DataFrame:
        """The share of a fitted distribution at or below each value, such as failed by an age.

        Args:
            values: A number, or several.
            covariates: A dict, or a pandas or polars frame, with a value or a column for each
                covariate. A column `group` gives each row its own group. By default, each group's
                average.
            given_survived: The age that each row has reached. The result is then its chance of
                failing between that age and its value. `values`, `covariates` and the ages are
                paired row by row, and a single number stands for every row.

        Returns:
            A row for each group, row of covariates and `value`, with `estimate`, `lower` and
            `upper`. Each carries the index label of the table's row that it answers. `extrapolated`
            is true where the value or a covariate lies beyond the records.

        Examples:
            >>> import pipefit
            >>> fit = pipefit.fit_distribution([2, 4, 6, 8], family="normal")
            >>> fit.cdf(5).estimate.round(3).tolist()
            [0.5]
        """
        if given_survived is None:
            return predict.cdf(self, values, covariates)
        return predict.cdf_of_survivors(self, values, covariates, given_survived)

    def quantile(self, shares: Any, covariates: Any = None) -> pd.DataFrame:
        """The value below which each share of a fitted distribution lies, such as a median life.

        Args:
            shares: A number between 0 and 1, or several.
            covariates: As for `cdf`.

        Returns:
            As for `cdf`, with `share` in place of `value`.

        Examples:
            >>> import pipefit
            >>> fit = pipefit.fit_distribution([2, 4, 6, 8], family="normal")
            >>> fit.quantile(0.5).estimate.round(3).tolist()
            [5.0]
        """
        return predict.quantile(self, shares, covariates)

    def hazard(self, values: Any, covariates: Any = None, *, paired: bool = False) -> pd.DataFrame:
        """The rate of failure among those that have lasted to each value, per unit of the value.

        Args:
            values: A number, or several.
            covariates: As for `cdf`.
            paired: Take each row of covariates at its own value, and not at every value.

        Returns:
            As for `cdf`.

        Examples:
            >>> import pipefit
            >>> fit = pipefit.fit_distribution([2, 4, 6, 8], family="exponential")
            >>> fit.hazard(3).estimate.round(3).tolist()
            [0.2]
        """
        return predict.hazard(self, values, covariates, flag("paired", paired))

    def mean_life(self, covariates: Any = None) -> pd.DataFrame:
        """The mean of a fitted distribution. A log-logistic's is infinite at a shape of 1 or less.

        Args:
            covariates: As for `cdf`.

        Returns:
            As for `cdf`, with no `value`.

        Examples:
            >>> import pipefit
            >>> fit = pipefit.fit_distribution([2, 4, 6, 8], family="exponential")
            >>> fit.mean_life().estimate.round(3).tolist()
            [5.0]
        """
        return predict.mean(self, covariates)
