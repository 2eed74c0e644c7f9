"""The array functions that a likelihood may use, for NumPy and for PyTensor.

One formula then serves maximum likelihood, the sampler and the checks.
"""

from types import SimpleNamespace

import numpy as np
from scipy import special

from pipefit.fitting.core import compat

_SHARED = "exp expm1 log log1p minimum maximum where"

NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in _SHARED.split()},
    dot=np.dot,
    gammaln=special.gammaln,
    softplus=lambda x: np.logaddexp(0, x),
    log_ndtr=special.log_ndtr,
)


def symbolic() -> SimpleNamespace:
    import pytensor.tensor as pt

    def log_ndtr(z: pt.TensorVariable) -> pt.TensorVariable:
        # Each branch sees only its own range, or the unused one would spoil the gradient. The
        # far tail is the asymptotic series: erfcx would tie the compiled code to one process.
        near, far = pt.maximum(z, -30.0), pt.minimum(z, -30.0)
        tail = -0.5 * far**2 - pt.log(-far * np.sqrt(2 * np.pi)) + pt.log1p(3 / far**4 - far**-2)
        upper = 0.5 * pt.erfc(pt.maximum(z, 0.0) / np.sqrt(2))
        lower = 0.5 * pt.erfc(-near / np.sqrt(2))
        return pt.where(z > 0, pt.log1p(-upper), pt.where(z > -30, pt.log(lower + 1e-300), tail))

    def gammaln(x: pt.TensorVariable) -> pt.TensorVariable:
        # Stirling's series four steps up, good to 1e-7. PyTensor's own takes its gradient from
        # SciPy by address, and such code cannot be kept between runs.
        up = x + 4
        inverse = 1 / (up * up)
        series = (1 / 12 - inverse * (1 / 360 - inverse / 1260)) / up + 0.5 * np.log(2 * np.pi)
        pair = x * (x + 3)
        return (up - 0.5) * pt.log(up) - up + series - pt.log(pair * (pair + 2))

    return SimpleNamespace(
        **{name: getattr(pt, name) for name in _SHARED.split()},
        dot=compat.symbolic_dot,
        gammaln=gammaln,
        softplus=pt.softplus,
        log_ndtr=log_ndtr,
    )
