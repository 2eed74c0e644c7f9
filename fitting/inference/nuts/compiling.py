"""Make a PyTensor log density of one flat position into a quick function with its gradient."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

WithGradient = Callable[[np.ndarray], tuple[float, np.ndarray]]
_WORTH_THREADS = 5000
"""Arguments on a tape. With fewer, chains would spend their time waiting for Python's lock."""
_log = logging.getLogger("pipefit")


class Compiled(NamedTuple):
    for_a_chain: Callable[[], WithGradient]
    size: int
    uses_every_core: bool


def compiled(position: Any, log_density: Any) -> Compiled:
    """As a tape. PyTensor's own compiler takes what a tape cannot hold, but needs minutes."""
    from pipefit.fitting.inference.gradients.from_pytensor import NoTapeError, tape_of

    try:
        tape = tape_of(position, log_density)
    except NoTapeError as error:
        _log.warning("The model has %s, so PyTensor compiles it. That may take minutes.", error)
        return _by_pytensor(position, log_density)
    return Compiled(tape.function, tape.size, len(tape.arguments) > _WORTH_THREADS)


def _by_pytensor(position: Any, log_density: Any) -> Compiled:
    import pymc as pm
    import pytensor

    outputs, (size,) = [log_density, pytensor.grad(log_density, position)], position.type.shape
    # No position gives a parameter that is out of range.
    with pm.Model(check_bounds=False, model=None):
        function = pm.compile([position], outputs, mode="NUMBA", trust_input=True)

    def with_gradient(at: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(at)
        return float(value), gradient

    with_gradient(np.zeros(size))  # Numba compiles on the first call.
    return Compiled(lambda: with_gradient, size, uses_every_core=False)
