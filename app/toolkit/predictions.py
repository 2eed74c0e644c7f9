"""What a fitted distribution predicts: the part of `Fit` that only distributions can answer."""

from typing import Any

import pandas as pd

from pipefit.fitting.censored import predict
from pipefit.fitting.results.fit import FitRecord


class Predictions(FitRecord[Any]):
    def cdf(self, values: Any, covariates: Any = None) -> pd.DataFrame:
        """The share of a fitted distribution at or below each value, such as failed by an age.

        Args:
            values: A number, or several.
            covariates: A dict or DataFrame with a value, or a column, for each covariate. A
                column `group` gives each row its own group. By default, each group's average.

        Returns:
            A row for each group, row of covariates and `value`, with `estimate`, `lower` and
            `upper`. `extrapolated` is true beyond the records, where only the family speaks.

        Examples:
            >>> import pipefit
            >>> fit = pipefit.fit_distribution([2, 4, 6, 8], family="normal")
            >>> fit.cdf(5).estimate.round(3).tolist()
            [0.5]
        """
        return predict.cdf(self, values, covariates)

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
