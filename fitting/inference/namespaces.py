"""The array functions that a likelihood may use, for NumPy and for PyTensor.

One formula then serves maximum likelihood, the sampler and the checks.
"""

from types import SimpleNamespace

import numpy as np
from scipy import special

_SHARED = (
    "exp",
    "expm1",
    "log",
    "log1p",
    "minimum",
    "maximum",
    "where",
    "clip",
    "sqrt",
    "abs",
    "tanh",
    "sin",
    "cos",
)

NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in _SHARED},
    gammaln=special.gammaln,
    sigmoid=special.expit,
    softplus=lambda x: np.logaddexp(0, x),
    log_ndtr=special.log_ndtr,
    logsumexp=np.logaddexp.reduce,
)


def symbolic() -> SimpleNamespace:
    import pytensor.tensor as pt

    def log_ndtr(z: pt.TensorVariable) -> pt.TensorVariable:
        # Each branch sees only its own range, or the unused one would spoil the gradient.
        near, far = pt.maximum(z, -30.0), pt.minimum(z, -30.0)
        series = -0.5 * far**2 - pt.log(-far * np.sqrt(2 * np.pi)) + pt.log1p(3 / far**4 - far**-2)
        return pt.where(z > -30, pt.log(0.5 * pt.erfc(-near / np.sqrt(2))), series)

    def logsumexp(x: pt.TensorVariable, axis: int) -> pt.TensorVariable:
        # PyTensor 2's own is safe from underflow only once its compiler has rewritten it.
        top = pt.maximum(pt.max(x, axis, keepdims=True), -1e300)
        return pt.log(pt.exp(x - top).sum(axis)) + top.squeeze(axis)

    shared = {name: getattr(pt, name) for name in (*_SHARED, "gammaln", "softplus")}
    return SimpleNamespace(**shared, log_ndtr=log_ndtr, logsumexp=logsumexp)
