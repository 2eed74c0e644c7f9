"""Turn a PyTensor graph of one flat position into a tape.

The graph is walked once at a trial position. PyTensor's own Python code gives every constant and
every shape on the way, and the value against which the finished tape is checked.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pytensor
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.traversal import toposort
from pytensor.graph.utils import MethodNotDefined
from pytensor.raise_op import CheckAndRaise

from pipefit.fitting.inference.gradients import elementwise
from pipefit.fitting.inference.gradients.recorder import Array, Recorder, Traced, numbered, shape_of
from pipefit.fitting.inference.gradients.tape import Step, Tape

_OF_SHAPES = {"Shape", "Shape_i"}
_UNCHANGED = {"SpecifyShape", "ViewOp", "ScalarFromTensor", "TensorFromScalar"}
_INDEXING = {"Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"}
_MOVING = _INDEXING | {"DimShuffle", "Reshape", "Alloc", "Join", "MakeVector"}
_INCREMENTING = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}


class NoTapeError(Exception):
    """The graph has an operation for which a tape has no step."""


class _Known(NamedTuple):
    at_trial: Any
    traced: Traced | NoTapeError | None = None
    """None for a constant. An error matters only if the result turns out to need it."""


def tape_of(position: Any, log_density: Any) -> Tape:
    trial = np.random.default_rng(0).uniform(-0.5, 0.5, position.type.shape)
    walk = _Walk(Recorder(len(trial)))
    with np.errstate(all="ignore"):  # A branch that is not taken may overflow.
        (result,) = walk.through([log_density], {position: _Known(trial, walk.recorder.position)})
    tape = walk.recorder.tape(walk.recorder.plus(_array(result)))
    if not np.isclose(tape.function()(trial)[0], result.at_trial, rtol=1e-8, atol=1e-4):
        raise NoTapeError("a result that differs from PyTensor's")
    return tape


def _array(known: _Known) -> Array:
    if isinstance(known.traced, NoTapeError):
        raise known.traced
    return known.traced or np.asarray(known.at_trial, float)


def _performed(node: Any, arguments: list[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        node.op.perform(node, arguments, storage)
    except (NotImplementedError, MethodNotDefined) as error:
        raise NoTapeError(f"the operation {node.op}") from error
    return [value for (value,) in storage]


class _Walk:
    def __init__(self, recorder: Recorder) -> None:
        self.recorder, self._elementwise = recorder, elementwise.operations(recorder)

    def through(self, outputs: list[Any], known: dict[Any, _Known]) -> list[_Known]:
        def of(variable: Any) -> _Known:
            if isinstance(variable, SharedVariable):
                return _Known(variable.get_value())
            return known.get(variable) or _Known(variable.data)

        nodes = list(toposort(outputs, list(known)))
        uses = Counter(variable for node in nodes for variable in node.inputs)
        for node in nodes:
            made = self._of_node(node, list(map(of, node.inputs)))
            for variable, result in zip(node.outputs, made, strict=True):
                known[variable] = result
                if uses[variable] > 1 and isinstance(result.traced, Traced):
                    self.recorder.store_if_long(result.traced, terms=2)
        return list(map(of, outputs))

    def _of_node(self, node: Any, given: list[_Known]) -> list[_Known]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, OpFromGraph):
            return self.through(op.inner_outputs, dict(zip(op.inner_inputs, given, strict=True)))
        if isinstance(op, CheckAndRaise):  # No position gives a parameter that is out of range.
            return given[:1]
        values = _performed(node, [each.at_trial for each in given])
        if name in _OF_SHAPES or not any(each.traced for each in given):
            return list(map(_Known, values))
        try:
            traced = self.recorder.plus(self._traced(node, given, np.shape(values[0])))
            return [_Known(values[0], Traced(traced.weights, np.shape(values[0])))]
        except NoTapeError as error:
            return [_Known(value, error) for value in values]

    def _traced(self, node: Any, given: list[_Known], shape: tuple[int, ...]) -> Array:
        op, name = node.op, type(getattr(node.op, "core_op", node.op)).__name__
        if name in _UNCHANGED:
            return _array(given[0])
        if name == "Elemwise":
            return self._of_each(node, list(map(_array, given)))
        if name in _INDEXING and len(given) == 2 and given[1].traced and not given[0].traced:
            return self._looked_up(given[0].at_trial, _array(given[1]))
        if name in _MOVING:
            return self._moved(node, given)
        if name in _INCREMENTING and not op.set_instead_of_inc:
            return self._incremented(node, given, shape)
        if name == "Sum":
            return self._summed(_array(given[0]), op.axis)
        if name == "Max":
            return self._greatest(_array(given[0]), op.axis)
        if name == "Dot" and min(np.ndim(each.at_trial) for each in given) > 1:
            return self._matrix_product(*map(_array, given))
        raise NoTapeError(f"the operation {op}")

    def _of_each(self, node: Any, arguments: list[Array]) -> Array:
        name, kind = type(node.op.scalar_op).__name__, np.dtype(node.outputs[0].dtype).kind
        if name == "Cast" and (kind == "f" or node.inputs[0].dtype == "bool"):
            return arguments[0]
        if name == "Cast" and kind == "i":  # It rounds towards zero.
            sign = self._elementwise["Switch"](
                self._elementwise["LT"](arguments[0], 0.0), -1.0, 1.0
            )
            whole = self.recorder.function(Step.FLOOR, self.recorder.times(arguments[0], sign))
            return self.recorder.times(whole, sign)
        if name not in self._elementwise or (name in ("AND", "OR", "Invert") and kind != "b"):
            raise NoTapeError(f"the function {name}")
        return self._elementwise[name](*arguments)

    def _moved(self, node: Any, given: list[_Known]) -> Array:
        """The operation itself says where each element goes, when it is given their numbers."""
        sources: list[Array] = []
        arguments, count = [], 0
        for variable, each in zip(node.inputs, given, strict=True):
            is_moved = getattr(variable, "dtype", None) == "float64"
            if each.traced and not is_moved and len(given) > 1:
                raise NoTapeError(f"{node.op} of whole numbers")
            if is_moved or each.traced:
                sources.append(_array(each))
                arguments.append(np.asarray(count + numbered(np.shape(each.at_trial)), float))
                count += np.size(each.at_trial)
            else:
                arguments.append(each.at_trial)
        return self.recorder.picked(sources, np.asarray(_performed(node, arguments)[0], int))

    def _incremented(self, node: Any, given: list[_Known], shape: tuple[int, ...]) -> Array:
        """Its gradient picks out the places that it adds to."""
        if any(each.traced for each in given[2:]):
            raise NoTapeError(f"{node.op} at places that move")
        inputs = [variable.type() for variable in node.inputs]
        result = node.op(*inputs)
        pull = result.type()
        picking = pytensor.grad(None, inputs[1], known_grads={result: pull})
        known = {v: _Known(each.at_trial) for v, each in zip(inputs, given, strict=True)}
        places, times_used = (
            np.asarray(self.through([picking], known | {pull: _Known(probe)})[0].at_trial, int)
            for probe in (numbered(shape).astype(float), np.ones(shape))
        )
        if (times_used != 1).any():
            raise NoTapeError(f"{node.op} that broadcasts")
        added = self.recorder.added_up(_array(given[1]), places, shape)
        return self.recorder.plus(_array(given[0]), added)

    def _looked_up(self, table: np.ndarray, index: Array) -> Array:
        if table.ndim != 1:
            raise NoTapeError("an index into a matrix")
        column = self.recorder.picked([index], numbered(shape_of(index))[..., None])
        is_there = self.recorder.function(Step.EQUAL, column, np.arange(-len(table), len(table)))
        return self._summed(self.recorder.times(is_there, np.tile(table, 2)), (-1,))

    def _summed(self, x: Array, axes: tuple[int, ...] | None) -> Traced:
        whole = shape_of(x)
        totals = np.empty(whole, bool).any(axes, keepdims=True).shape
        places = np.broadcast_to(numbered(totals), whole)
        return self.recorder.added_up(x, places, np.empty(totals).squeeze(axes).shape)

    def _greatest(self, x: Array, axes: tuple[int, ...] | None) -> Array:
        places = numbered(shape_of(x))
        axes = tuple(range(places.ndim)) if axes is None else axes
        places = np.moveaxis(places, axes, range(len(axes))).reshape(
            -1, *np.delete(places.shape, axes)
        )
        x = self.recorder.picked([x], places)
        while (count := shape_of(x)[0]) > 1:  # The halves may overlap.
            places, half = numbered(shape_of(x)), (count + 1) // 2
            halves = (self.recorder.picked([x], part) for part in (places[:half], places[-half:]))
            x = self.recorder.function(Step.MAXIMUM, *halves)
        return x

    def _matrix_product(self, left: Array, right: Array) -> Array:
        """Stored before and after, so that each element is a sum over one run of steps."""
        for factor in (left, right):
            if isinstance(factor, Traced):
                self.recorder.store(factor)
        terms = self.recorder.times(_with_axis(left, -1), _with_axis(right, -3))
        self.recorder.store(product := self._summed(terms, (-2,)))
        return product


def _with_axis(x: Array, axis: int) -> Array:
    if isinstance(x, Traced):
        return Traced(x.weights, np.expand_dims(np.empty(x.shape), axis).shape)
    return np.expand_dims(x, axis)
