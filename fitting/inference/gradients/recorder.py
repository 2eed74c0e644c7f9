"""Write array arithmetic on to a tape, in as few steps as it can.

An array is held as a sparse matrix of weights on earlier steps. Indexing, sums and constant factors
only change that matrix, so a whole chain of them becomes one step for each number. Numbers that are
alike share a step, and those that the result does not need are dropped.

That algebra takes 0·x as 0 and gives zero no sign. `from_pytensor` goes round it for each element
that is infinite or NaN at its trial position, and checks the result at other positions.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from pipefit.fitting.inference.gradients.tape import Step, Tape

_SHORTEST_RUN = 8


@dataclass(eq=False)
class Traced:
    """An array that depends on the position."""

    weights: sparse.csr_array
    """(element, step)"""
    shape: tuple[int, ...]


Array = Traced | np.ndarray | float


class Recorder:
    def __init__(self, size: int) -> None:
        self._size, self._count = size, 1 + size
        self._kinds = [Step.SUM]
        self._rows = [sparse.csr_array((self._count, self._count))]
        self.position = self._of_steps(1 + np.arange(size))

    def picked(self, sources: Sequence[Array], places: np.ndarray) -> Traced:
        """The elements at `places`, which count through the sources end to end."""
        traced = [self._traced(source) for source in sources]
        if sum(x.weights.shape[0] for x in traced) < places.size:  # Some are wanted many times.
            for x in traced:
                self.store_if_long(x, terms=1)
        rows = sparse.vstack([self._weights(x) for x in traced], format="csr")
        return Traced(rows[places.ravel()], places.shape)

    def added_up(self, x: Array, places: np.ndarray, shape: tuple[int, ...]) -> Traced:
        """Each element goes to its place in an array of zeros."""
        entries = np.ones(places.size), (places.ravel(), np.arange(places.size))
        summing = sparse.csr_array(entries, shape=(int(np.prod(shape)), places.size))
        return Traced(summing @ self._weights(self._traced(x)), shape)

    def plus(self, *terms: Array) -> Traced:
        shape = np.broadcast_shapes(*map(shape_of, terms))
        first, *rest = [self._spread(term, shape) for term in terms]
        return Traced(sum(map(self._weights, rest), self._weights(first)), shape)

    def times(self, x: Array, y: Array) -> Array:
        if isinstance(x, Traced) and isinstance(y, Traced):
            return self.function(Step.PRODUCT, x, y)
        if not isinstance(x, Traced):
            return self.times(y, x) if isinstance(y, Traced) else np.multiply(x, y)
        shape = np.broadcast_shapes(x.shape, shape_of(y))
        weights = self._spread(x, shape).weights.copy()
        weights.data *= np.repeat(np.broadcast_to(np.asarray(y), shape), np.diff(weights.indptr))
        weights.eliminate_zeros()
        return Traced(weights, shape)

    def function(self, kind: Step, *arguments: Array) -> Traced:
        each = np.broadcast_arrays(*(self.store(self._traced(x)) for x in arguments))
        steps, shape = np.stack(each, -1).reshape(-1, len(each)), each[0].shape
        rows = np.ones(steps.size), steps.ravel(), len(each) * np.arange(len(steps) + 1)
        made = self._append(kind, sparse.csr_array(rows, shape=(len(steps), self._count)))
        return self._of_steps(made.reshape(shape))

    def store(self, x: Traced) -> np.ndarray:
        """The step that holds each element. Sums that have none get one now."""
        weights = self._weights(x)
        weights.sum_duplicates()
        is_step = np.diff(weights.indptr) == 1
        is_step[is_step] = weights.data[weights.indptr[:-1][is_step]] == 1
        steps = np.empty(len(is_step), int)
        steps[is_step] = weights.indices[weights.indptr[:-1][is_step]]
        if not is_step.all():
            steps[~is_step] = self._append(Step.SUM, weights[~is_step])
            x.weights = self._of_steps(steps).weights
        return steps.reshape(x.shape)

    def store_if_long(self, x: Traced, terms: int) -> None:
        """Before it is used again, if its elements have on average more than so many `terms`."""
        if x.weights.nnz > terms * x.weights.shape[0]:
            self.store(x)

    def tape(self, result: Traced) -> Tape:
        last = self._append(Step.SUM, self._weights(result)).item()
        steps = sparse.vstack([self._widened(rows) for rows in self._rows], format="csr")
        needed = csgraph.breadth_first_order(steps, last, return_predecessors=False)
        kept = np.union1d(needed, np.arange(1 + self._size))
        block = np.repeat(np.arange(len(self._rows)), [rows.shape[0] for rows in self._rows])[kept]
        kinds, steps = np.array(self._kinds, np.uint8)[block], steps[kept]
        starts, arguments = steps.indptr, np.searchsorted(kept, steps.indices)
        long = np.flatnonzero((kinds == Step.SUM) & (np.diff(starts) >= _SHORTEST_RUN))
        first, final = starts[long], starts[long + 1] - 1
        kinds[long[arguments[final] - arguments[first] == final - first]] = Step.SUM_OF_A_RUN
        firsts = 1 + np.flatnonzero(np.diff(block) | np.diff(kinds))
        return Tape(
            size=self._size,
            blocks=np.append(firsts, len(kept)),
            kinds=kinds[firsts],
            starts=starts.astype(np.uint32),
            arguments=arguments.astype(np.uint32),
            weights=steps.data,
        )

    def _append(self, kind: Step, rows: sparse.csr_array) -> np.ndarray:
        """The step that each row becomes. A sum's terms go in order, and a function's as given."""
        if kind == Step.SUM:
            rows.sum_duplicates()
        _, first, which = np.unique(_hashes(rows), return_index=True, return_inverse=True)
        new, start = np.sort(first), self._count
        self._rows.append(rows[new])
        self._kinds.append(kind)
        self._count += len(new)
        return start + np.searchsorted(new, first[which])

    def _traced(self, x: Array) -> Traced:
        """A constant is so many times step 0."""
        if isinstance(x, Traced):
            return x
        return Traced(sparse.csr_array(np.reshape(x, (-1, 1)).astype(float)), np.shape(x))

    def _spread(self, x: Array, shape: tuple[int, ...]) -> Traced:
        if (own := shape_of(x)) == shape:
            return self._traced(x)
        return self.picked([x], np.broadcast_to(numbered(own), shape))

    def _of_steps(self, steps: np.ndarray) -> Traced:
        rows = np.ones(steps.size), steps.flatten(), np.arange(steps.size + 1)
        return Traced(sparse.csr_array(rows, shape=(steps.size, self._count)), steps.shape)

    def _weights(self, x: Traced) -> sparse.csr_array:
        return self._widened(x.weights)

    def _widened(self, rows: sparse.csr_array) -> sparse.csr_array:
        """With a column for every step so far."""
        rows.resize(rows.shape[0], self._count)
        return rows


def shape_of(x: Array) -> tuple[int, ...]:
    return x.shape if isinstance(x, Traced) else np.shape(x)


def numbered(shape: tuple[int, ...]) -> np.ndarray:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape)


def _hashes(rows: sparse.csr_array) -> np.ndarray:
    """64 bits for each row, of its arguments, their weights and their order."""
    turn = np.arange(rows.nnz) - np.repeat(rows.indptr[:-1], np.diff(rows.indptr))
    bits = np.zeros(rows.nnz, np.uint64)
    for part in (turn.astype(np.uint64), rows.indices.astype(np.uint64), rows.data.view(np.uint64)):
        bits = pd.util.hash_array(bits + part)
    return np.diff(np.concatenate([np.zeros(1, np.uint64), bits.cumsum()])[rows.indptr])
