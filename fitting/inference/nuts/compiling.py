"""Compile a PyMC model of one flat variable, `position`, for nutpie. There are two ways.

nutpie's own gives code that runs free of Python, but Numba must link it anew in every process,
which takes many seconds. That pays for a large network. Any other model is better served by a
PyTensor function: it loads from PyTensor's cache at once, and models of one structure share it.
"""

from collections import deque
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pipefit.fitting.inference.nuts.chains import Compiled


class _Structure(NamedTuple):
    inputs: list
    log_density: Any
    function: Any


_structures = deque[_Structure](maxlen=32)
_LONGEST_SHAPE = 4
"""A constant this short may be a shape, which the compiler must know."""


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


def native(model: Any, size: int) -> Compiled:
    import nutpie

    compiled = nutpie.compile_pymc_model(model, backend="numba", jitter_rvs=set())
    # nutpie's own jitter would compile a function just to draw these numbers.
    return Compiled(replace(compiled, initial_point_func=partial(_start, size)), native=True)


def shared(model: Any, size: int) -> Compiled:
    """The model's data become inputs, so that their values are no part of the code."""
    from nutpie.compiled_pyfunc import from_pyfunc
    from pytensor.graph.replace import clone_replace

    log_density = model.logp()
    data = _data(log_density)
    position, *blanks = inputs = [v.type() for v in (model.value_vars[0], *data)]
    swaps = {model.value_vars[0]: position, **dict(zip(data, blanks, strict=True))}
    function = _function(inputs, clone_replace(log_density, swaps))
    values = [np.array(value, order="C") for value in data.values()]

    def with_gradient(at: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(at, *values)
        return float(value), gradient

    with_gradient(np.zeros(size))  # Numba compiles on the first call.
    compiled = from_pyfunc(
        size,
        lambda: with_gradient,
        lambda *_: lambda at: {"position": at},
        [np.dtype("float64")],
        [(size,)],
        ["position"],
        make_initial_point_fn=partial(_start, size),
    )
    return Compiled(compiled, native=False)


def _data(log_density: Any) -> dict[Any, np.ndarray]:
    """Shared variables, and constant arrays: Numba keeps no code that holds a large one."""
    from pytensor.compile import SharedVariable
    from pytensor.graph import graph_inputs
    from pytensor.tensor import TensorConstant

    data = {}
    for variable in graph_inputs([log_density]):
        if isinstance(variable, SharedVariable):
            data[variable] = variable.get_value()
        elif isinstance(variable, TensorConstant) and variable.data.size > _LONGEST_SHAPE:
            data[variable] = variable.data
    return data


def _function(inputs: list, log_density: Any) -> Any:
    import pymc as pm
    import pytensor
    from pytensor.graph.basic import equal_computations

    for compiled in _structures:
        if [v.type for v in compiled.inputs] == [v.type for v in inputs] and equal_computations(
            [compiled.log_density], [log_density], compiled.inputs, inputs
        ):
            return compiled.function
    outputs = [log_density, pytensor.grad(log_density, inputs[0])]
    # No position gives a parameter that is out of range.
    with pm.Model(check_bounds=False, model=None):
        function = pm.compile(
            inputs, outputs, mode="NUMBA", trust_input=True, on_unused_input="ignore"
        )
    _structures.append(_Structure(inputs, log_density, function))
    return function


def _start(size: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(-1, 1, size)
