"""The tape against PyTensor's own values and gradients, and against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from pipefit.fitting.inference import namespaces, toolchain
from pipefit.fitting.inference.nuts import compiling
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
    "matrices": lambda x, pt: pt.exp(MATRIX @ x / 9) @ MATRIX * (x @ x),
    "indexing": lambda x, pt: pt.exp(x.reshape((3, 4)).T[[3, 0, 3], 1:] * x[REPEATS[:2]]),
    "joining": lambda x, pt: pt.concatenate([x[:2], np.ones(3), pt.stack([x[4], x.sum()])]) ** 2,
    "adding in": lambda x, pt: pt.exp(pt.zeros(12)[REPEATS].inc(x[:7]) + x[2:4].inc(x[:2] ** 2)),
    "broadcasts": lambda x, pt: pt.exp(x[:, None] * x[:5] / 4).sum(0) * pt.full((2, 5), x[0]),
    "greatest": lambda x, pt: namespaces.symbolic().logsumexp(x[:10].reshape((2, 5)) - 900, -1),
    "a table": lambda x, pt: Prior(0, 1, table=tuple(np.sinh(SCORES / 2))).at(x, pt),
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


def test_a_users_term_may_use_every_function_of_the_namespace():
    functions = set(vars(namespaces.NUMPY)) - {"where", "clip", "minimum", "maximum"}
    for name in functions - {"log_ndtr", "logsumexp"}:
        tape, _ = taped(lambda x, pt, name=name: getattr(pt, name)(1 + x), 1)
        assert tape.function()([0.3])[0] == pytest.approx(getattr(namespaces.NUMPY, name)(1.3))
