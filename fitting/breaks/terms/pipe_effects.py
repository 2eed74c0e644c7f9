"""Each pipe's own lasting effect, which is gamma. `models.pipes` has its algebra."""

import numpy as np

from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays
from pipefit.fitting.breaks.terms import gamma
from pipefit.fitting.breaks.terms.context import Draws
from pipefit.fitting.breaks.terms.parameter import Parameter
from pipefit.fitting.breaks.terms.term import BuiltIn, Described
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Values

_CV = Parameter(
    "pipe_cv",
    (0.25, 2.0),
    unit="ratio",
    meaning="scatter between like pipes",
    positive=True,
    between_groups=0.35,
)


class PipeEffects(BuiltIn):
    parameters, may_vanish = [_CV], [_CV.name]

    def __init__(self, on: bool) -> None:
        self.is_on = on

    def read(self, arrays: NetworkArrays) -> None:
        self.is_on = self.is_on and isinstance(arrays, PipeArrays)
        self._band_variance = arrays.band_variance if isinstance(arrays, PipeArrays) else 0.0

    def declare(self, unknowns: Unknowns) -> None:
        if not self.is_on:
            return
        if (
            prior := _CV.given(unknowns.stated)
        ).fixed:  # Rows also scatter by their pipes' lengths.
            of_rows = np.sqrt((1 + prior.low**2) * (1 + self._band_variance) - 1)
            prior = prior.times(of_rows / prior.low)
        unknowns.add(_CV, variable=gamma.LN_CV, prior=prior)

    def drawn(self, values: Values) -> Values:
        return {_CV.name: self._of_single_pipes(values[gamma.LN_CV])} if self.is_on else {}

    def between_pipes(self, values: Values, group_weights: np.ndarray) -> Described:
        if not self.is_on:
            return {}
        cv = self._of_single_pipes(np.average(values[gamma.LN_CV], 1, group_weights))
        return {_CV.name: (cv, "ratio"), "ln_shape": (-2 * np.log(cv), "ln ratio")}

    def shapes_of_single_pipes(self, values: Values, groups: int) -> np.ndarray:
        """(..., group). The fitted shapes are of rows, whose pipes differ a little in length."""
        if not self.is_on:
            return gamma.shapes(values, groups)
        return self._of_single_pipes(values[gamma.LN_CV]) ** -2

    def cv(self, draws: Draws) -> np.ndarray:
        """Of a pipe with no record. Next to nothing where pipes have no effect of their own."""
        like = next(iter(draws.values()))
        return np.maximum(draws.get(_CV.name, np.zeros(like.shape)), gamma.POISSON_SHAPE**-0.5)

    def _of_single_pipes(self, ln_cv: np.ndarray) -> np.ndarray:
        """From the banded rows'. A gamma's shape is fitted to logarithms, whose variances add."""
        variance = np.exp(2 * ln_cv)
        return np.sqrt(np.maximum(variance - self._band_variance, variance / 10))
