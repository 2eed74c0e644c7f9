"""A PyTensor graph with its data taken out, so that models of one structure can share code."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

_LONGEST_SHAPE = 4
"""A constant this short may be a shape, which the compiler must know."""


class Formula(NamedTuple):
    """A log density of `inputs`: the position, and then what `data` holds."""

    inputs: list
    log_density: Any
    data: list[np.ndarray]


def apart_from_data(position: Any, log_density: Any, any_size: bool) -> Formula:
    """With `any_size` the formula also serves other records, whose arrays are of other lengths."""
    from pytensor.compile import SharedVariable
    from pytensor.graph import graph_inputs
    from pytensor.graph.replace import clone_replace
    from pytensor.tensor import TensorConstant

    data, lengths = {}, _lengths(log_density) if any_size else set()
    for variable in graph_inputs([log_density]):
        if isinstance(variable, SharedVariable):
            data[variable] = variable.get_value()
        elif isinstance(variable, TensorConstant) and (
            variable.data.size > _LONGEST_SHAPE
            or variable in lengths
            or (any_size and _is_measured(variable.data))
        ):
            data[variable] = variable.data

    def blank(variable: Any) -> Any:
        if not any_size or data[variable].size <= _LONGEST_SHAPE:
            return variable.type()
        return variable.type.clone(shape=[1 if n == 1 else None for n in variable.type.shape])()

    swaps = {position: position.type()} | {variable: blank(variable) for variable in data}
    formula = clone_replace(log_density, swaps, rebuild_strict=not any_size)
    return Formula(list(swaps.values()), formula, [np.array(v, order="C") for v in data.values()])


def _is_measured(values: np.ndarray) -> bool:
    """As against a number of the formula itself, such as 0.5, which the compiler can fold."""
    return values.dtype == np.float64 and bool((values != values.round(2)).any())


def _lengths(log_density: Any) -> set[Any]:
    """The constants that say how many zeros to lay out."""
    from pytensor.tensor import TensorConstant
    from pytensor.tensor.basic import Alloc

    nodes = (node for node in _in_order([], [log_density]) if isinstance(node.op, Alloc))
    sizes = (size for node in nodes for size in node.inputs[1:])
    return {size for size in sizes if isinstance(size, TensorConstant) and size.data > 1}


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
