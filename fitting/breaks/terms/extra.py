"""`extra_term`: zeros in the PyMC model, for a user to replace. Forecasts take it as zero."""

from typing import Any

import numpy as np
import xarray as xr

from pipefit.fitting.breaks.terms.component import ExtraLikelihood, P
from pipefit.fitting.breaks.terms.design import Design
from pipefit.fitting.inference import variables
from pipefit.fitting.inference.hierarchy import Hierarchy, Values

NAME, DIMS = "extra_term", ("group", "year")


class Extra(ExtraLikelihood):
    def add_to_pymc(self, pm: Any, variables: dict[str, Any]) -> None:
        coords = pm.modelcontext(None).coords
        zeros = np.zeros([len(coords[dim]) for dim in DIMS])
        variables[NAME] = pm.Data(NAME, zeros, dims=DIMS)

    def of_years(self, p: P, design: Design, xp: Any) -> Any:
        return p.get(NAME, 0.0)


def draws_in(posterior: xr.Dataset, hierarchy: Hierarchy) -> Values:
    """(draw, group, year), if the user's model has put something in its place."""
    if NAME not in posterior:
        return {}
    shape = [len(hierarchy.coords[dim]) for dim in DIMS]
    return {NAME: variables.read(posterior, NAME, DIMS, hierarchy).reshape(-1, *shape)}
