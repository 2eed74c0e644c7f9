"""Compile a log density of one flat position for nutpie.

A small model is a PyTensor function of its data, which models of one structure share. A large one
is kept whole between runs and lets go of Python, so that its chains can use every core.
"""

from collections import deque
from functools import partial
from typing import Any

import numpy as np

from pipefit.fitting.inference.nuts import graphs, kept_code
from pipefit.fitting.inference.nuts.chains import Compiled
from pipefit.fitting.inference.nuts.graphs import Formula

_functions = deque[tuple[str, Any]](maxlen=32)


def cacheable(log_density: Any) -> Any:
    """With Stirling's series, good to 1e-7, for ln Γ.

    PyTensor 2 takes that function's gradient from SciPy by its address, and never keeps such code.
    """
    import pytensor.tensor as pt
    from pytensor.graph import node_rewriter, rewrite_graph
    from pytensor.graph.rewriting.basic import out2in

    @node_rewriter([pt.gammaln])
    def by_series(_: Any, node: Any) -> list:
        x = node.inputs[0].astype("float64")
        up, pair = x + 4, x * (x + 3)
        series = (1 / 12 - (1 / 360 - 1 / (1260 * up**2)) / up**2) / up + 0.5 * np.log(2 * np.pi)
        stirling = (up - 0.5) * pt.log(up) - up + series - pt.log(pair * (pair + 2))
        return [stirling.astype(node.outputs[0].dtype)]

    return rewrite_graph(log_density, include=(), custom_rewrite=out2in(by_series), clone=False)


def compiled(position: Any, log_density: Any, large: bool) -> Compiled:
    formula = graphs.apart_from_data(position, log_density, large)
    fingerprint = graphs.fingerprint(formula.inputs, [formula.log_density])
    (size,), data = position.type.shape, formula.data
    if large:
        function = kept_code.function(
            fingerprint, [np.zeros(size), *data], partial(_function, formula)
        )
    elif not (function := dict(_functions).get(fingerprint or "")):
        function = _function(formula)
        _functions.extend([(fingerprint, function)] if fingerprint else [])

    def with_gradient(at: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(at, *data)
        return float(value), gradient

    with_gradient(np.zeros(size))  # Numba compiles on the first call.
    return Compiled(with_gradient, size, uses_every_core=large)


def _function(formula: Formula) -> Any:
    import pymc as pm
    import pytensor

    outputs = [formula.log_density, pytensor.grad(formula.log_density, formula.inputs[0])]
    # No position gives a parameter that is out of range.
    with pm.Model(check_bounds=False, model=None):
        return pm.compile(
            formula.inputs, outputs, mode="NUMBA", trust_input=True, on_unused_input="ignore"
        )
