"""`extra_term`: zeros in the PyMC model, for a user to replace. Forecasts take it as zero."""

from typing import Any

import numpy as np
import xarray as xr

from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.terms.term import BuiltIn, P
from pipefit.fitting.inference.hierarchy import Hierarchy, Values
from pipefit.fitting.inference.variables import read as read_variable

NAME, DIMS = "extra_term", ("group", "year")


class Extra(BuiltIn):
    def read(self, arrays: NetworkArrays) -> None:
        self._shape = arrays.recorded.shape

    def add_to_pymc(self, pm: Any, variables: dict[str, Any]) -> None:
        variables[NAME] = pm.Data(NAME, np.zeros(self._shape), dims=DIMS)

    def of_years(self, p: P, years: np.ndarray, xp: Any) -> Any:
        return p.get(NAME, 0.0)

    def brought(self, posterior: xr.Dataset, hierarchy: Hierarchy) -> Values:
        """Its draws (draw, group, year), if the user's model has put something in its place."""
        if NAME not in posterior:
            return {}
        return {NAME: read_variable(posterior, NAME, DIMS, hierarchy).reshape(-1, *self._shape)}
