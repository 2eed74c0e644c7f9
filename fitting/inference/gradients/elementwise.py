"""PyTensor's scalar operations, by the names of their classes, in the steps that a tape has."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from pipefit.fitting.inference.gradients.recorder import Array, Recorder, Traced, shape_of
from pipefit.fitting.inference.gradients.tape import Step


def operations(recorder: Recorder) -> dict[str, Callable[..., Array]]:
    plus, times, function = recorder.plus, recorder.times, recorder.function
    exp, log, expm1, log1p, less, equal, maximum, switch = (
        partial(function, Step[name])
        for name in ("EXP", "LOG", "EXPM1", "LOG1P", "LESS", "EQUAL", "MAXIMUM", "SWITCH")
    )

    def negative(x: Array) -> Array:
        return times(x, -1.0)

    def opposite(holds: Array) -> Array:
        return plus(1.0, negative(holds))

    def minimum(x: Array, y: Array) -> Array:
        return negative(maximum(negative(x), negative(y)))

    def size(x: Array) -> Array:
        return maximum(x, negative(x))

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

    return {
        "Add": plus,
        "Sub": lambda x, y: plus(x, negative(y)),
        "Neg": negative,
        "Mul": product,
        "TrueDiv": quotient,
        "Reciprocal": partial(quotient, 1.0),
        "Pow": power,
        "Sqr": lambda x: times(x, x),
        "Abs": size,
        "Identity": plus,
        "Second": lambda like, x: plus(np.zeros(shape_of(like)), x),
        **dict.fromkeys(["Maximum", "ScalarMaximum"], maximum),
        **dict.fromkeys(["Minimum", "ScalarMinimum"], minimum),
        "Clip": lambda x, low, high: minimum(maximum(x, low), high),
        "Switch": switch,
        "LT": less,
        "GT": lambda x, y: less(y, x),
        "LE": lambda x, y: opposite(less(y, x)),
        "GE": lambda x, y: opposite(less(x, y)),
        "EQ": equal,
        "NEQ": lambda x, y: opposite(equal(x, y)),
        "AND": product,
        "OR": maximum,
        "Invert": opposite,
        "IsInf": lambda x: equal(size(x), np.inf),
        "Softplus": softplus,
        "Sigmoid": lambda x: exp(negative(softplus(negative(x)))),
        "Log1mexp": log1mexp,
        **{"Exp": exp, "Log": log, "Expm1": expm1, "Log1p": log1p},
        **{
            name: partial(function, Step[name.upper()])
            for name in ("Sqrt", "Tanh", "Sin", "Cos", "Erfc", "GammaLn", "Floor")
        },
    }
