"""What a fitted distribution predicts: the part of `Fit` that only distributions can answer."""

from typing import Any

import pandas as pd

from pipefit.datasets.arguments import flag
from pipefit.fitting.censored import predict
from pipefit.fitting.results.fit import FitRecord


class Predictions(FitRecord[Any]):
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
