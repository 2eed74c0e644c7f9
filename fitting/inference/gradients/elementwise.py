"""PyTensor's scalar operations, by their classes, in the steps that a tape has."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import pytensor.scalar as ps

from pipefit.fitting.inference.gradients.recorder import Array, Recorder, Traced, shape_of
from pipefit.fitting.inference.gradients.tape import Step

Operations = dict[type, Callable[..., Array]]
_ONE_STEP = {
    ps.Exp: Step.EXP,
    ps.Log: Step.LOG,
    ps.Expm1: Step.EXPM1,
    ps.Log1p: Step.LOG1P,
    ps.Sqrt: Step.SQRT,
    ps.Tanh: Step.TANH,
    ps.Sin: Step.SIN,
    ps.Cos: Step.COS,
    ps.Erf: Step.ERF,
    ps.Erfc: Step.ERFC,
    ps.GammaLn: Step.GAMMALN,
    ps.Floor: Step.FLOOR,
    ps.Mod: Step.REMAINDER,
    ps.IntDiv: Step.FLOOR_QUOTIENT,
    ps.Maximum: Step.MAXIMUM,
    ps.LT: Step.LESS,
    ps.GE: Step.AT_LEAST,
    ps.EQ: Step.EQUAL,
    ps.Switch: Step.SWITCH,
}


def operations(recorder: Recorder, kind: str) -> Operations:
    """Those whose result has this `dtype.kind`. A truth value is held as 0 or 1."""
    plus, times, function = recorder.plus, recorder.times, recorder.function
    steps: Operations = {op: partial(function, step) for op, step in _ONE_STEP.items()}
    exp, log, expm1, log1p = steps[ps.Exp], steps[ps.Log], steps[ps.Expm1], steps[ps.Log1p]
    less, equal, maximum, switch = steps[ps.LT], steps[ps.EQ], steps[ps.Maximum], steps[ps.Switch]

    def negative(x: Array) -> Array:
        return times(x, -1.0)

    def opposite(holds: Array) -> Array:
        return plus(1.0, negative(holds))

    def differs(x: Array, y: Array) -> Array:
        return opposite(equal(x, y))

    def minimum(x: Array, y: Array) -> Array:
        return negative(maximum(negative(x), negative(y)))

    def absolute(x: Array) -> Array:
        return maximum(x, negative(x))

    def clip(x: Array, low: Array, high: Array) -> Array:
        if not (isinstance(low, Traced) or isinstance(high, Traced)) and np.all(low <= high):
            return minimum(maximum(x, low), high)
        # Unlike NumPy, PyTensor ignores a limit that is NaN, and tries the lower limit first.
        return switch(less(x, low), low, switch(less(high, x), high, x))

    def product(*factors: Array) -> Array:
        return reduce(times, factors)

    def quotient(x: Array, y: Array) -> Array:
        return function(Step.QUOTIENT, x, y) if isinstance(y, Traced) else times(x, np.divide(1, y))

    def power(x: Array, y: Array) -> Array:
        if not isinstance(y, Traced) and np.size(y) == 1 and y == 2:
            return times(x, x)
        return function(Step.POWER, x, y)

    def softplus(x: Array) -> Array:
        positive = less(0.0, x)
        small = exp(switch(positive, negative(x), x))
        return plus(switch(positive, x, 0.0), log1p(small))

    def log1mexp(x: Array) -> Array:
        return switch(less(x, -np.log(2)), log1p(negative(exp(x))), log(negative(expm1(x))))

    def towards_zero(x: Array) -> Array:
        sign = switch(less(x, 0.0), -1.0, 1.0)
        return times(function(Step.FLOOR, times(x, sign)), sign)

    composed: Operations = {
        ps.Add: plus,
        ps.Sub: lambda x, y: plus(x, negative(y)),
        ps.Neg: negative,
        ps.Mul: product,
        ps.TrueDiv: quotient,
        ps.Reciprocal: partial(quotient, 1.0),
        ps.Pow: power,
        ps.Sqr: lambda x: times(x, x),
        ps.Abs: absolute,
        ps.Identity: plus,
        ps.Second: lambda like, x: plus(np.zeros(shape_of(like)), x),
        ps.Minimum: minimum,
        ps.Clip: clip,
        ps.Softplus: softplus,
        ps.Sigmoid: lambda x: exp(negative(softplus(negative(x)))),
        ps.Log1mexp: log1mexp,
    }
    if kind != "b":
        composed[ps.Cast] = plus if kind == "f" else towards_zero
        return steps | composed
    logical: Operations = {
        ps.GT: lambda x, y: less(y, x),
        ps.LE: lambda x, y: function(Step.AT_LEAST, y, x),
        ps.NEQ: differs,
        ps.IsNan: lambda x: differs(x, x),
        ps.IsInf: lambda x: equal(absolute(x), np.inf),
        ps.AND: product,
        ps.OR: maximum,
        ps.XOR: differs,
        ps.Invert: opposite,
        ps.Add: lambda *terms: reduce(maximum, terms),
        ps.Cast: lambda x: differs(x, 0.0),
    }
    return steps | composed | logical


def unsimplified(recorder: Recorder) -> Operations:
    """Arithmetic with a step for each operation, for values that are infinite or NaN.

    The recorder takes 0·x and x − x as 0, and c·(x + y) as c·x + c·y. Those need finite numbers.
    """
    times = partial(recorder.function, Step.PRODUCT)
    return {
        ps.Add: lambda *terms: recorder.plus(*(times(term, 1.0) for term in terms)),
        ps.Sub: lambda x, y: recorder.plus(x, times(y, -1.0)),
        ps.Mul: lambda *factors: reduce(times, factors),
        ps.TrueDiv: partial(recorder.function, Step.QUOTIENT),
    }
