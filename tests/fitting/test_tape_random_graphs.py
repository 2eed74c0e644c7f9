"""The tape against NumPy, on seeded random formulas whose constants include 0, NaN and infinity."""

import operator
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

from pipefit.fitting.inference import toolchain

pytestmark = [pytest.mark.core, pytest.mark.filterwarnings("ignore::RuntimeWarning")]
SIZE, GRAPHS, STEP = 4, 40, 1e-7
CONSTANTS = [0.0, 0.0, np.nan, np.inf, -np.inf, 1.0, -1.0, 2.0, 0.5, -1.7, 0.3, 2.6]
SHAPES = [(), (SIZE,), (SIZE,), (2, 1), (2, SIZE)]
NUMPY = SimpleNamespace(**vars(np), erf=special.erf, erfc=special.erfc, sigmoid=special.expit)
NUMPY.softplus = lambda x: np.logaddexp(0, x)
COMPARISONS = [operator.lt, operator.le, operator.gt, operator.ge]


def unary(name):
    return lambda xp, x, y, z: getattr(xp, name)(x)


def chosen_by(compare):
    return lambda xp, x, y, z: xp.where(compare(x, y), z, x)


ARITHMETIC = [
    lambda xp, x, y, z: x + y,
    lambda xp, x, y, z: x - y,
    lambda xp, x, y, z: x * y,
    # A tape gives zero no sign. The factors avoid x / |x| = 1, whose ties turn on rounding.
    lambda xp, x, y, z: x / xp.abs(1.1 * y),
    lambda xp, x, y, z: y / xp.abs(1.3 * x),
]
OTHERS = [
    *map(unary, ["abs", "cos", "erf", "erfc", "exp", "expm1", "log", "log1p"]),
    *map(unary, ["sigmoid", "sin", "softplus", "sqrt", "tanh"]),
    *map(chosen_by, COMPARISONS),
    lambda xp, x, y, z: xp.abs(x) ** y,
    lambda xp, x, y, z: xp.abs(y) ** x,
    lambda xp, x, y, z: xp.maximum(x, y),
    lambda xp, x, y, z: xp.minimum(y, x),
    lambda xp, x, y, z: xp.clip(x, -0.4, 0.9),
    lambda xp, x, y, z: xp.where(x, y, z),
    lambda xp, x, y, z: xp.where(xp.isnan(x), y, x),
    lambda xp, x, y, z: xp.where(xp.isinf(x), y, x),
    lambda xp, x, y, z: xp.where(~(x >= y) & (z < 1) | (x <= z), y, z),
    lambda xp, x, y, z: xp.where((x > 0) + (y <= 0) > 1, y, x),
    lambda xp, x, y, z: x.sum(-1, keepdims=True) if x.ndim else x,
    lambda xp, x, y, z: x.max(0) if x.ndim == 2 else x.sum(),
    lambda xp, x, y, z: x[..., ::-1] if x.ndim else x,
    lambda xp, x, y, z: (x + np.zeros(SIZE))[..., [2, 0, 2, 3]],
]


def random_formula(rng, points):
    """A function of (position, namespace), of eight operations that each use the one before."""
    steps = []

    def arrays(position, xp, steps):
        made = [position[0], position[1:3, None], position[::-1], position]
        for operation, operands in steps:
            y, z = (made[each] if isinstance(each, int) else each for each in operands)
            made.append(operation(xp, made[-1], y, z))
        return made

    def operand():
        if rng.random() < 0.5:
            return int(rng.integers(len(steps) + 3))
        return np.asarray(rng.choice(CONSTANTS, SHAPES[rng.integers(len(SHAPES))]))

    while len(steps) < 8:
        is_arithmetic = rng.random() < 0.35
        step = rng.choice(ARITHMETIC if is_arithmetic else OTHERS), (operand(), operand())
        values = np.array([arrays(at, NUMPY, [*steps, step])[-1] for at in points])
        # A tape takes 0·x as 0 unless x is always infinite or NaN, and is refused if that shows.
        is_sometimes_undefined = (values == 0).any(0) & np.isnan(values).any(0)
        is_huge = np.isfinite(values) & (np.abs(values) > 1e4)  # Differences would be unsound.
        if not (is_huge.any() or (is_arithmetic and is_sometimes_undefined.any())):
            steps.append(step)

    def formula(position, xp):
        """Each array counts, and NaN and each infinity count as a number of their own."""
        total = 0.0
        for i, x in enumerate(arrays(position, xp, steps)[4:], 1):
            finite = xp.where(xp.isnan(x), 3.0, xp.clip(x, -5.0, 7.0)).ravel()
            total = total + (finite * xp.cos(i + xp.arange(finite.size))).sum()
        return total

    return formula


@pytest.mark.parametrize("seed", range(GRAPHS))
def test_a_random_graph_has_numpys_values_and_their_differences(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1.5, 1.5, (30, SIZE))
    formula = random_formula(rng, points)
    with toolchain.numba_only():
        import pytensor.tensor as pt

        from pipefit.fitting.inference.gradients.from_pytensor import tape_of

        position = pt.dvector(shape=(SIZE,))
        taped = tape_of(position, formula(position, pt)).function()
    for at in points[:5]:
        value, gradient = taped(at)
        assert value == pytest.approx(formula(at, NUMPY), rel=1e-9, abs=1e-9)
        rises = [formula(at + d, NUMPY) - formula(at - d, NUMPY) for d in STEP * np.eye(SIZE)]
        assert gradient == pytest.approx(np.divide(rises, 2 * STEP), rel=1e-4, abs=1e-5)
