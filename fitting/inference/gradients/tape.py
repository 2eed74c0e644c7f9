"""Reverse-mode automatic differentiation (autodiff) on a tape, or Wengert list.

Each step makes one number from earlier ones: a weighted sum, or a function of up to three. The
forward pass works out each value v and its partial derivatives. The backward pass applies the chain
rule to the adjoints a = ∂result/∂v, from the last step to the first:

    a[i] = Σ a[j] · ∂v[j]/∂v[i],  over the steps j that use step i

A product in that sum is zero if either factor is, even when the other is infinite or NaN. So a
branch that is not taken adds nothing, and sqrt(t / s) at t = 0 has the derivative 0 by s. The rule
can be wrong only where a factor is zero at an isolated point, which a sampler does not meet.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numba import njit

_COMPILED = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
"""Numba's other fast-math flags would let it assume that no value is NaN or infinite."""
_ONE, _TWO = np.uint64(1), np.uint64(2)
"""Indices are unsigned throughout, which spares Numba a test of each for a negative."""


class Step(IntEnum):
    SUM = 0
    SUM_OF_A_RUN = 1
    """Of steps that follow each other, which the processor adds up several at a time."""
    PRODUCT = 2
    QUOTIENT = 3
    EXP = 4
    LOG = 5
    MAXIMUM = 6
    POWER = 7
    LESS = 8
    EQUAL = 9
    SWITCH = 10
    EXPM1 = 11
    LOG1P = 12
    SQRT = 13
    TANH = 14
    SIN = 15
    COS = 16
    ERFC = 17
    GAMMALN = 18
    FLOOR = 19
    AT_LEAST = 20
    ERF = 21
    REMAINDER = 22
    FLOOR_QUOTIENT = 23


class Tape(NamedTuple):
    """Step 0 is the number 1, the next `size` are the position, and the last is the result.

    Steps of one kind come in blocks, in which none uses another.
    """

    size: int
    blocks: np.ndarray
    kinds: np.ndarray
    """The first step of each block and then the end of the last; each block's kind."""
    starts: np.ndarray
    """Likewise, where each step's `arguments` and `weights` start."""
    arguments: np.ndarray
    weights: np.ndarray

    def function(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """Of the position. It has its own room to work in, so each thread needs its own."""
        values, adjoints = np.ones((2, self.blocks[-1]))
        partials = np.empty_like(self.weights)
        inputs = slice(1, 1 + self.size)
        parts = tuple(self)  # Numba takes a plain tuple far faster than a named one.

        def with_gradient(position: np.ndarray) -> tuple[float, np.ndarray]:
            values[inputs] = position
            _forward(parts, partials, values)
            _backward(parts, partials, adjoints)
            return float(values[-1]), adjoints[inputs].copy()

        return with_gradient


@njit(**_COMPILED)
def _forward(tape: tuple, partials: np.ndarray, values: np.ndarray) -> None:
    _, blocks, kinds, starts, arguments, weights = tape
    for block in range(len(kinds)):
        kind, first, last = kinds[block], np.uint64(blocks[block]), np.uint64(blocks[block + 1])
        at = np.uint64(starts[first])
        if kind == Step.SUM:
            for step in range(first, last):
                total, end = 0.0, starts[step + _ONE]
                while at < end:
                    total += weights[at] * values[arguments[at]]
                    at += _ONE
                values[step] = total
        elif kind == Step.SUM_OF_A_RUN:
            for step in range(first, last):
                total, at = 0.0, np.uint64(starts[step])
                run = np.uint64(arguments[at])
                for k in range(starts[step + _ONE] - at):
                    total += weights[at + k] * values[run + k]
                values[step] = total
        elif kind == Step.PRODUCT:
            for step in range(first, last):
                x, y = values[arguments[at]], values[arguments[at + _ONE]]
                values[step], partials[at], partials[at + _ONE] = x * y, y, x
                at += _TWO
        elif kind == Step.SWITCH:
            for step in range(first, last):
                holds = values[arguments[at]] != 0
                values[step] = values[arguments[at + (_ONE if holds else _TWO)]]
                partials[at], partials[at + _ONE], partials[at + _TWO] = 0.0, holds, not holds
                at += _ONE + _TWO
        elif starts[first + _ONE] - at == _ONE:
            for step in range(first, last):
                values[step], partials[at] = _of_one(kind, values[arguments[at]])
                at += _ONE
        else:
            for step in range(first, last):
                x, y = values[arguments[at]], values[arguments[at + _ONE]]
                values[step], partials[at], partials[at + _ONE] = _of_two(kind, x, y)
                at += _TWO


@njit(**_COMPILED)
def _backward(tape: tuple, partials: np.ndarray, adjoints: np.ndarray) -> None:
    _, blocks, kinds, starts, arguments, weights = tape
    for step in range(np.uint64(len(adjoints))):
        adjoints[step] = 0.0
    adjoints[-1] = 1.0
    for block in range(len(kinds) - 1, -1, -1):
        first, last = np.uint64(blocks[block]), np.uint64(blocks[block + 1])
        is_run = kinds[block] == Step.SUM_OF_A_RUN
        factors = weights if kinds[block] == Step.SUM else partials
        for step in range(first, last):
            adjoint, at, end = adjoints[step], np.uint64(starts[step]), starts[step + _ONE]
            if adjoint == 0:
                continue
            if is_run:
                run = np.uint64(arguments[at])
                for k in range(end - at):
                    adjoints[run + k] += weights[at + k] * adjoint
            elif math.isfinite(adjoint):
                while at < end:
                    adjoints[arguments[at]] += factors[at] * adjoint
                    at += _ONE
            else:  # Kept apart, so that the usual loop has no test in it.
                while at < end:
                    if factors[at] != 0:
                        adjoints[arguments[at]] += factors[at] * adjoint
                    at += _ONE


@njit(**_COMPILED, inline="always")
def _of_one(kind: int, x: float) -> tuple[float, float]:
    """The value and the derivative."""
    if kind == Step.EXP:
        value = math.exp(x)
        return value, value
    if kind == Step.LOG:
        return math.log(x), 1 / x
    if kind == Step.EXPM1:
        return math.expm1(x), math.exp(x)
    if kind == Step.LOG1P:
        return math.log1p(x), 1 / (1 + x)
    if kind == Step.SQRT:
        value = math.sqrt(x)
        return value, 0.5 / value
    if kind == Step.GAMMALN:
        return math.lgamma(x), _digamma(x)
    if kind == Step.ERFC:
        return math.erfc(x), -2 / math.sqrt(math.pi) * math.exp(-x * x)
    if kind == Step.ERF:
        return math.erf(x), 2 / math.sqrt(math.pi) * math.exp(-x * x)
    if kind == Step.TANH:
        value = math.tanh(x)
        return value, 1 - value * value
    if kind == Step.SIN:
        return math.sin(x), math.cos(x)
    if kind == Step.COS:
        return math.cos(x), -math.sin(x)
    return np.floor(x), 0.0


@njit(**_COMPILED, inline="always")
def _of_two(kind: int, x: float, y: float) -> tuple[float, float, float]:
    """The value, and the partial derivative by each."""
    if kind == Step.QUOTIENT:
        value = x / y
        return value, 1 / y, -value / y
    if kind == Step.MAXIMUM:
        return (y, 0.0, 1.0) if x < y or math.isnan(y) else (x, 1.0, 0.0)
    if kind == Step.POWER:
        value, lower = x**y, x ** (y - 1)
        by_base = y * lower if y and lower else 0.0
        by_exponent = value * math.log(x) if value else 0.0
        return value, by_base, by_exponent
    if kind == Step.LESS:
        return 1.0 * (x < y), 0.0, 0.0
    if kind == Step.AT_LEAST:  # With NaN, this is not the opposite of LESS.
        return 1.0 * (x >= y), 0.0, 0.0
    if kind == Step.EQUAL:
        return 1.0 * (x == y), 0.0, 0.0
    whole = np.floor_divide(x, y)
    if kind == Step.REMAINDER:
        return np.remainder(x, y), 1.0, -whole
    return whole, 0.0, 0.0


@njit(**_COMPILED)
def _digamma(x: float) -> float:
    """By reflection, its recurrence and then its asymptotic series. Good to 1e-12."""
    below = 0.0
    if x <= 0:
        below, x = math.pi / math.tan(math.pi * x), 1 - x
    while x < 10:
        below, x = below + 1 / x, x + 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return math.log(x) - 0.5 / x - series - below
