"""`xp`: the array functions that a formula may use, the same for NumPy and for PyTensor.

One formula then serves maximum likelihood, the sampler and the checks.
"""

from functools import reduce
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
from scipy import special

_OF_NUMPY = (
    *("abs", "cos", "exp", "expm1", "isnan", "log", "log1p", "maximum", "minimum"),
    *("power", "sin", "sqrt", "square", "tanh", "where"),
)
_OF_SCIPY = ("erf", "erfc", "gammaln")
_LOWEST = np.array(-1e300)
"""An array, since PyTensor 2 would try a plain number in single precision, and overflow."""


class Namespace(SimpleNamespace):
    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"xp has no '{name}'. It has {', '.join(sorted(vars(self)))}.")


def _logsumexp(x: Any, axis: int = 0) -> Any:
    """Of a list's members, or along an array's axis."""
    return reduce(np.logaddexp, x) if isinstance(x, list | tuple) else np.logaddexp.reduce(x, axis)


NUMPY: Any = Namespace(
    **{name: getattr(np, name) for name in _OF_NUMPY},
    **{name: getattr(special, name) for name in _OF_SCIPY},
    clip=np.clip,
    sigmoid=special.expit,
    softplus=lambda x: np.logaddexp(0, x),
    log_ndtr=special.log_ndtr,
    logaddexp=np.logaddexp,
    logsumexp=_logsumexp,
)


def symbolic() -> Any:
    """PyTensor's own logaddexp and logsumexp are safe from underflow only once it has compiled."""
    import pytensor.tensor as pt

    def log_ndtr(z: Any) -> Any:
        # Each branch sees only its own range, or the unused one would spoil the gradient.
        near, far = pt.maximum(z, -30.0), pt.minimum(z, -30.0)
        series = -0.5 * far**2 - pt.log(-far * np.sqrt(2 * np.pi)) + pt.log1p(3 / far**4 - far**-2)
        return pt.where(z > -30, pt.log(0.5 * pt.erfc(-near / np.sqrt(2))), series)

    def clip(x: Any, low: Any, high: Any) -> Any:
        """As NumPy's, where a limit is None or the two cross."""
        x = x if low is None else pt.maximum(x, low)
        return x if high is None else pt.minimum(x, high)

    def logaddexp(x: Any, y: Any) -> Any:
        top = pt.maximum(pt.maximum(x, y), _LOWEST)
        return pt.log(pt.exp(x - top) + pt.exp(y - top)) + top

    def logsumexp(x: Any, axis: int = 0) -> Any:
        if isinstance(x, list | tuple):
            return reduce(logaddexp, x)
        top = pt.maximum(pt.max(x, axis, keepdims=True), _LOWEST)
        return pt.log(pt.exp(x - top).sum(axis)) + top.squeeze(axis)

    own = {name: getattr(pt, name) for name in (*_OF_NUMPY, *_OF_SCIPY, "sigmoid", "softplus")}
    return Namespace(**own, clip=clip, log_ndtr=log_ndtr, logaddexp=logaddexp, logsumexp=logsumexp)
