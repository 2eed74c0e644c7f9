"""A prior with a normal core and a heavy lower tail, and its integration by quadrature.

With s the coefficient's score under the normal, the density below zero falls as 1/√(1 + s²), until
a far wider normal ends it. The search for the mode reweights it at each step, as the normal that
pulls equally hard there. About a mode in the core, that normal leaves the tail out. So the draws
keep the likelihood's quadratic and put the true prior back:

    p(s | records) ∝ Normal(s; mean, sd) · prior(s) / reweighted normal(s)

The other coefficients follow by their regression on s.
"""

from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtr

_TAIL_ENDS = 10.0
"""The wider normal's standard deviation, as a score."""
_WHOLE_PRIOR = np.linspace(-6 * _TAIL_ENDS, 6, 661)
_ABOUT_THE_MEAN = np.linspace(-8, 8, 321)


def added_log_density(score: Any, xp: Any) -> Any:
    """What the tail adds to the normal's."""
    score = xp.minimum(score, 0)
    return (score**2 - xp.log(1 + score**2) - (score / _TAIL_ENDS) ** 2) / 2


def precision(score: float) -> float:
    """Of the normal that pulls as hard as this prior does at `score`. It is 1 above zero."""
    return 1 / (1 + score**2) + 1 / _TAIL_ENDS**2 if score < 0 else 1.0


class Posterior:
    """Of the score. `mean` and `sd` are those under the prior as it was reweighted at `mode`."""

    def __init__(self, mean: float, sd: float, mode: float) -> None:
        self._scores = scores = np.union1d(_WHOLE_PRIOR, mean + sd * _ABOUT_THE_MEAN)
        left_out = added_log_density(scores, np) - (1 - precision(mode)) * scores**2 / 2
        log_density = left_out - ((scores - mean) / sd) ** 2 / 2 - np.log(sd)
        below = cumulative_trapezoid(np.exp(log_density - log_density.max()), scores, initial=0)
        self._below = below / below[-1]
        self.log_weight = float(np.log(below[-1]) + log_density.max())
        """What the true prior adds to the log marginal likelihood, up to a constant."""

    def at(self, normals: np.ndarray) -> np.ndarray:
        """The quantiles that standard normal values stand for."""
        return np.interp(ndtr(normals), self._below, self._scores)
