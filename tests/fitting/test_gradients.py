"""The tape against PyTensor's own values and gradients, and against SciPy."""

import operator
from itertools import product
from traceback import format_exception

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from pipefit.datasets.errors import InputError
from pipefit.fitting.inference import namespaces, toolchain
from pipefit.fitting.inference.gradients.tape import Tape
from pipefit.fitting.inference.nuts import chains, compiling
from pipefit.fitting.inference.priors import SCORES, Prior

pytestmark = pytest.mark.core
MATRIX = np.sin(np.arange(240.0)).reshape(20, 12)
REPEATS = np.array([0, 3, 3, 11, 5, 3, 0])
FORMULAS = {
    "arithmetic": lambda x, pt: (x[0] - x) * x[::-1] / (2 + x**2) - 1 / (3 + x) + x / 7,
    "powers": lambda x, pt: pt.abs(x) ** 1.5 + 2.1**x + pt.exp(x) ** x[1] + pt.sqrt(3 + x),
    "logarithms": lambda x, pt: pt.log(3 + x) * pt.log1p(x**2) + pt.expm1(x) * pt.log1mexp(-3 + x),
    "waves": lambda x, pt: pt.sin(x) * pt.cos(2 * x) + pt.tanh(x) * pt.erfc(x),
    "odds": lambda x, pt: pt.softplus(900 * x) / 900 + pt.sigmoid(3 * x) + pt.softplus(x - x),
    "gamma": lambda x, pt: pt.gammaln(pt.exp(3 * x)),
    "limits": lambda x, pt: pt.clip(x, -0.5, x[0] + 2) * pt.maximum(x, 0.1) + pt.minimum(x, -x[1]),
    "logic": lambda x, pt: pt.where(((x > 0.2) & (x <= 1)) | ~(x >= -1), x**3, pt.neq(x, 0) * x),
    "rounding": lambda x, pt: x * (3 * x).astype("int64") + x * pt.floor(2 * x),
    "remainders": lambda x, pt: (3 * x) % (x[0] + 2.5) + x * (x // 0.7) + pt.erf(x),
    "reflection": lambda x, pt: pt.gammaln(x - 3),
    "truths": lambda x, pt: x * ((x > 0) + (x > 1)) + x * ((x > 0) ^ (x < 1)) + x.astype(bool),
    "moved truths": lambda x, pt: x * (x > 0)[::-1] + pt.concatenate([x[:9], np.arange(3)]) ** 2,
    "matrices": lambda x, pt: pt.exp(MATRIX @ x / 9) @ MATRIX * (x @ x),
    "indexing": lambda x, pt: pt.exp(x.reshape((3, 4)).T[[3, 0, 3], 1:] * x[REPEATS[:2]]),
    "joining": lambda x, pt: pt.concatenate([x[:2], np.ones(3), pt.stack([x[4], x.sum()])]) ** 2,
    "adding in": lambda x, pt: pt.exp(pt.zeros(12)[REPEATS].inc(x[:7]) + x[2:4].inc(x[:2] ** 2)),
    "broadcasts": lambda x, pt: pt.exp(x[:, None] * x[:5] / 4).sum(0) * pt.full((2, 5), x[0]),
    "greatest": lambda x, pt: namespaces.symbolic().logsumexp(x[:10].reshape((2, 5)) - 900, -1),
    "a table": lambda x, pt: Prior(0, 1, table=tuple(np.sinh(SCORES / 2))).at(x, pt),
}
OF_TWO = ["logaddexp", "maximum", "minimum", "power"]
OF_TERMS = {
    **{name: getattr(np, name) for name in ("abs", "clip", "cos", "exp", "expm1", "isnan", "log")},
    **{name: getattr(np, name) for name in ("log1p", "sin", "sqrt", "square", "tanh", "where")},
    **{name: getattr(np, name) for name in OF_TWO},
    **{name: getattr(special, name) for name in ("erf", "erfc", "gammaln", "log_ndtr")},
    "sigmoid": special.expit,
    "softplus": lambda x: np.logaddexp(0, x),
}


def taped(formula, size=12):
    """The tape, and PyTensor's own function in plain Python."""
    with toolchain.numba_only():
        import pytensor
        import pytensor.tensor as pt

        from pipefit.fitting.inference.gradients.from_pytensor import tape_of

        x = pt.dvector(shape=(size,))
        terms = formula(x, pt).ravel()
        total = (terms * pt.cos(pt.arange(terms.size))).sum()  # So that a wrong order shows.
        theirs = pytensor.function([x], [total, pytensor.grad(total, x)], mode="FAST_COMPILE")
        return tape_of(x, total), theirs


@pytest.mark.filterwarnings("ignore::RuntimeWarning:pytensor")
@pytest.mark.parametrize("name", FORMULAS)
def test_a_tape_gives_pytensors_value_and_gradient(name):
    tape, theirs = taped(FORMULAS[name])
    ours = tape.function()

    @given(st.integers(0, 10**6))
    def anywhere(seed):
        at = np.random.default_rng(seed).uniform(-2, 2, 12)
        np.testing.assert_allclose(np.r_[ours(at)], np.r_[tuple(theirs(at))], 1e-9, 1e-9)

    anywhere()


def test_ln_gamma_and_its_slope_match_scipy():
    function = taped(lambda x, pt: pt.gammaln(1 + x) + pt.gammaln(1 + x), 1)[0].function()
    for value in np.geomspace(1e-3, 1e9, 50):
        expected = 2 * special.gammaln(value), 2 * special.digamma(value)
        np.testing.assert_allclose(np.r_[function([value - 1])], expected, 1e-10, 1e-10)


def test_a_branch_that_is_not_taken_cannot_spoil_the_gradient():
    function = taped(lambda x, pt: pt.where(x > 0, pt.sqrt(x), 3 * x), 1)[0].function()
    assert np.r_[function([-2.0])].tolist() == [-6, 3]


def test_limits_that_cross_or_are_nan_clip_as_in_pytensor():
    tape, theirs = taped(lambda x, pt: pt.clip(x, x[0], x[1]) + pt.clip(x, np.nan, 0.5))
    for at in np.random.default_rng(0).normal(size=(10, 12)):
        assert tape.function()(at)[0] == pytest.approx(theirs(at)[0])


def test_numbers_that_are_alike_or_unused_cost_no_steps():
    kinds, counted = np.arange(6000) % 12, np.arange(6000) % 12 < 4
    tape, _ = taped(lambda x, pt: counted * pt.log(1 + pt.exp(0.5 * x[kinds])))
    assert tape.blocks[-1] == 1 + 12 + 4 * 4 + 1


@pytest.mark.xdist_group("censored")
def test_pytensor_compiles_what_a_tape_cannot_hold(caplog):
    with toolchain.numba_only():
        import pytensor.tensor as pt

        x = pt.dvector(shape=(2,))
        compiled = compiling.compiled(x, pt.arctan(x).sum())
    value, gradient = compiled.for_a_chain()(np.array([1.0, 2.0]))
    assert [value, *gradient] == pytest.approx([np.arctan([1, 2]).sum(), 1 / 2, 1 / 5])
    assert "the function ArcTan, so PyTensor compiles it" in caplog.text


def test_a_tape_that_pytensor_contradicts_is_not_used():
    """A tape knows only double precision."""
    from pipefit.fitting.inference.gradients.from_pytensor import NoTapeError

    with pytest.raises(NoTapeError, match="differs from PyTensor's"):
        taped(lambda x, pt: 1e6 * x.astype("float32"))


@pytest.mark.parametrize("name", OF_TERMS)
def test_every_function_that_a_term_may_use_stays_on_the_tape(name):
    reference = OF_TERMS[name]
    others = (0.7,) if name in OF_TWO else {"clip": (0.2, 0.9), "where": (2.0, 3.0)}.get(name, ())

    def formula(x, pt):
        return getattr(namespaces.symbolic(), name)(x, *others)

    function = taped(formula, 1)[0].function()
    for at in (0.3, 1.6):
        assert function([at])[0] == pytest.approx(float(reference(at, *others)))


@pytest.mark.parametrize("name", ["lt", "le", "gt", "ge", "eq", "ne", "maximum", "minimum"])
def test_nan_and_infinities_compare_as_in_numpy(name):
    reference = getattr(operator, name, None) or getattr(np, name)

    def formula(x, pt):
        return getattr(pt, "neq" if name == "ne" else name)(x[0], x[1]) + 0.0

    function = taped(formula, 2)[0].function()
    for pair in product([np.nan, np.inf, -np.inf, 0.0, 1.0], repeat=2):
        np.testing.assert_equal(function(pair)[0] + 0.0, reference(*pair) + 0.0)


AT_ZERO = {
    "a root": (lambda s, k, pt: pt.sqrt(0.0 / s), [0, 0]),
    "a power": (lambda s, k, pt: (0.0 / s) ** k, [0, 0]),
    "before an onset": (lambda s, k, pt: pt.sqrt(pt.maximum(-s, 0)) + k, [0, 0.5]),
    "a blank date": (lambda s, k, pt: pt.where(np.nan >= s, pt.log(np.nan - s), s), [2, 0]),
}


@pytest.mark.parametrize("name", AT_ZERO)
def test_a_formula_that_is_constant_where_its_data_are_zero_or_blank_has_a_gradient(name):
    formula, expected = AT_ZERO[name]
    tape, _ = taped(lambda x, pt: formula(pt.exp(x[0]), pt.exp(x[1]), pt), 2)
    assert tape.function()(np.log([2, 0.5]))[1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda value, gradient, at: (value + (np.abs(at).max() > 0.6), gradient), "a result"),
        (lambda value, gradient, at: (value, 1.01 * gradient), "a gradient"),
    ],
)
def test_a_tape_that_is_wrong_only_far_out_or_in_its_gradient_is_refused(
    monkeypatch, wrong, message
):
    from pipefit.fitting.inference.gradients.from_pytensor import NoTapeError

    right = Tape.function
    monkeypatch.setattr(Tape, "function", lambda tape: lambda at: wrong(*right(tape)(at), at))
    with pytest.raises(NoTapeError, match=f"{message} that differs"):
        taped(FORMULAS["waves"])


def test_an_operation_is_known_by_its_class_and_not_by_its_name():
    toolchain.pymc()
    from pytensor import scalar
    from pytensor.tensor.elemwise import Elemwise

    from pipefit.fitting.inference.gradients.from_pytensor import NoTapeError

    class Exp(scalar.Exp):
        """Somebody else's."""

        def output_types(self, types):
            return types

    with pytest.raises(NoTapeError, match="the function Exp"):
        taped(lambda x, pt: Elemwise(Exp())(x))


def test_a_sampler_with_no_finite_start_says_so(capfd):
    nowhere = compiling.Compiled(lambda: lambda at: (0.0, at * np.nan), 2, uses_every_core=False)
    with pytest.raises(InputError, match="no starting point") as raised:
        chains.until_converged(nowhere, np.asarray, np.random.default_rng(0), 400, lambda *_: None)
    assert "backtrace" not in "".join(format_exception(raised.value)) + capfd.readouterr().err
