"""Length: a pipe's breaks go with its length to a power."""

from typing import Any

import numpy as np
import xarray as xr

from pipefit.fitting.breaks.arrays.network import Columns, PipeArrays
from pipefit.fitting.breaks.terms.context import UnseenPipes
from pipefit.fitting.breaks.terms.term import BuiltIn, Described, Labelled, P
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values
from pipefit.fitting.inference.priors import Prior
from pipefit.fitting.results.details import Kept

_NAME, _EXPONENT = "length_exponent", Prior(0.5, 1.5)


class Length(BuiltIn):
    def __init__(self, fitted: bool) -> None:
        """A power that is not `fitted` is 1."""
        self._fitted = fitted

    def declare(self, unknowns: Unknowns) -> None:
        if self._fitted and isinstance(unknowns.arrays, PipeArrays):
            unknowns.plain(_NAME, (), _EXPONENT)

    def of_pipes(self, p: P, pipes: Columns, xp: Any) -> Any:
        return p.get(_NAME, 1.0) * pipes["ln_length"]

    def between_pipes(self, values: Values, group_weights: np.ndarray) -> Described:
        return {_NAME: (values[_NAME][:, 0], "exponent")} if _NAME in values else {}

    def kept_for_pipes(self, values: Values, ln_rate_when_new: np.ndarray) -> Kept:
        return Kept(
            latent=xr.Dataset(
                {_NAME: (("kept_draw", "one"), values[_NAME])} if _NAME in values else {}
            )
        )

    def carry_to(self, unseen: UnseenPipes) -> Labelled:
        latent = unseen.kept.latent
        return {_NAME: ((), latent[_NAME].to_numpy())} if _NAME in latent else {}
