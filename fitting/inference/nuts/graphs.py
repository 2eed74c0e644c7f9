"""A PyTensor graph apart from its data, and the fingerprint by which its code is found again."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

_LONGEST_SHAPE = 4
"""A constant this short may be a shape, which the compiler must know."""
_LONGEST_KEPT = 100_000
"""Numba keeps no code that holds an array of over a megabyte."""


class Formula(NamedTuple):
    """A log density of `inputs`: the position, and then what `data` holds."""

    inputs: list
    log_density: Any
    data: list[np.ndarray]


def apart_from_data(position: Any, log_density: Any, large: bool) -> Formula:
    """A `large` model holds on to all that it can: its hundreds of arrays, as inputs, would double
    the time and the memory that compiling takes."""
    from pytensor.compile import SharedVariable
    from pytensor.graph import graph_inputs
    from pytensor.graph.replace import clone_replace
    from pytensor.tensor import TensorConstant

    data, longest = {}, _LONGEST_KEPT if large else _LONGEST_SHAPE
    for variable in graph_inputs([log_density]):
        if isinstance(variable, SharedVariable):
            data[variable] = variable.get_value()
        elif isinstance(variable, TensorConstant) and variable.data.size > longest:
            data[variable] = variable.data
    swaps = {variable: variable.type() for variable in (position, *data)}
    values = [np.array(value, order="C") for value in data.values()]
    return Formula(list(swaps.values()), clone_replace(log_density, swaps), values)


def fingerprint(inputs: list, outputs: list) -> str | None:
    """The same in any process for the same computation. None if it has an operation of a user's."""
    total, number = hashlib.sha256(), {variable: i for i, variable in enumerate(inputs)}
    total.update(repr([variable.type for variable in inputs]).encode())
    for node in _in_order(inputs, outputs):
        if (operation := _described(node.op)) is None:
            return None
        arguments = [number[v] if v in number else _constant(v) for v in node.inputs]
        total.update(repr((operation, arguments, [v.type for v in node.outputs])).encode())
        number |= {variable: len(number) + i for i, variable in enumerate(node.outputs)}
    total.update(repr([number[v] if v in number else _constant(v) for v in outputs]).encode())
    return total.hexdigest()[:40]


def _in_order(inputs: list, outputs: list) -> list:
    from pytensor.graph.traversal import toposort

    return list(toposort(outputs, inputs))


def _constant(variable: Any) -> str:
    data = variable.data
    return repr((variable.type, data.tolist() if isinstance(data, np.ndarray) else data))


def _described(op: Any) -> str | None:
    """An operation is known by its class and its properties, and by any graph inside it."""
    kind = type(op)
    if kind.__module__.split(".")[0] not in ("pytensor", "pymc"):
        return None
    parts: list[object] = [kind.__module__, kind.__qualname__]
    if hasattr(op, "scalar_op"):
        parts.append(_described(op.scalar_op))
    if hasattr(op, "fgraph"):
        parts.append(fingerprint(op.fgraph.inputs, op.fgraph.outputs))
    parts += [str(op), *(str(getattr(op, name)) for name in getattr(op, "__props__", ()))]
    return None if None in parts else repr(parts)
