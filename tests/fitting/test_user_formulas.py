"""A user's term gives the right answer or is refused by name. It is never silently wrong."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pipefit
from pipefit import InputError, Parameter, Term
from pipefit.fitting.breaks.terms import user_formula
from pipefit.fitting.inference import namespaces, toolchain
from pipefit.fitting.inference.priors import Prior

YEARS = np.arange(1990, 2021)
TIME = (YEARS - 2005) / 15
PLAIN = {"drift": False, "counts": "poisson", "check": False, "draws": 1000}


def counts(ln_ratio):
    breaks = np.random.default_rng(0).poisson(200 * np.exp(ln_ratio + 0 * YEARS))
    return pd.DataFrame({"year": YEARS, "breaks": breaks})


def term_of(formula, *parameters):
    parameters = list(parameters) or [Parameter("a", (-1, 1))]
    members = {"parameters": parameters, "of_years": staticmethod(formula)}
    return type("Mine", (Term,), members)()


def fitted(table, term, method="ml", **more):
    return pipefit.fit_breaks(table, terms=[term], method=method, **PLAIN | more)


def interval(fit, name):
    return fit.parameters.set_index("parameter").loc[name, ["lower", "estimate", "upper"]].tolist()


def test_a_term_has_only_its_six_members():
    members = {name for name in dir(Term) if not name.startswith("__")}
    assert members == {"parameters", "columns", "dates", "of_pipes", "of_years", "of_tracks"}


def test_a_terms_own_attributes_may_have_any_name(near):
    class Step(Term):
        parameters = [Parameter("step", (-1, 1))]
        start = role = kept = declare = bind = name = 2015

        def of_years(self, p, years, xp):
            return p["step"] * (years >= self.start)

    near(fitted(counts(-0.5 * (YEARS >= 2015)), Step()).parameters, {"step": -0.5})


def test_a_formula_in_a_subclass_of_a_built_in_term_is_refused():
    class Stepped(pipefit.Hotspot):
        def of_years(self, p, years, xp):
            return 0 * years

    class Ours(pipefit.Hotspot):
        def __init__(self):
            super().__init__(start=2000)

    known = {"installed": 1960, "length_km": 300}
    with pytest.raises(InputError, match="Stepped overrides of_years of Hotspot"):
        fitted(counts(0), Stepped(start=2000), **known)
    assert "a2" in set(fitted(counts(0), Ours(), **known).parameters.parameter)


@pytest.mark.parametrize("name", ["area", "link", "drift", "cv", "ln_k", "a1_mean", "vintage"])
def test_a_parameter_may_not_take_the_name_of_a_built_in_unknown(name):
    term = term_of(lambda p, years, xp: p[name] * (years % 2), Parameter(name, (0.5, 2)))
    with pytest.raises(InputError, match=f"'{name}' is taken"):
        fitted(counts(0), term)


@pytest.mark.parametrize(
    "formula",
    [
        lambda p, years, xp: p["a"] * (years - years.mean()) ** 2 / 100,
        lambda p, years, xp: p["a"] * (years - years[0]) / 30,
        lambda p, years, xp: p["a"] * (years == years.max()),
        lambda p, years, xp: p["a"] * np.cumsum(years % 2) / 15,
        lambda p, years, xp: p["a"].mean() * (years % 2),
        lambda p, years, xp: p["a"][0] * (years % 2),
        lambda p, years, xp: p["a"] * TIME**2,
    ],
)
def test_a_formula_that_depends_on_other_elements_is_refused(formula):
    with pytest.raises(InputError, match=r"Mine\.of_years .*element by element"):
        fitted(counts(0), term_of(formula))


def test_a_formula_centred_on_its_pipes_is_refused(utility):
    class Centred(Term):
        parameters, columns = [Parameter("a", (-1, 1))], ["pressure"]

        def of_pipes(self, p, pipes, xp):
            return p["a"] * (pipes["pressure"] - pipes["pressure"].mean())

    pipes, log = utility
    pipes = pipes.assign(pressure=np.arange(len(pipes)) % 5)
    with pytest.raises(InputError, match=r"Centred\.of_pipes does not work element by element"):
        pipefit.fit_breaks(log, pipes, terms=[Centred()], method="ml", **PLAIN)


def test_a_formula_with_no_value_in_a_future_year_is_refused_there():
    known = pd.Series(np.sin(np.arange(33)), np.arange(1990, 2023))
    fit = fitted(counts(0), term_of(lambda p, years, xp: p["a"] * known.reindex(years).to_numpy()))
    assert np.isfinite(fit.forecast(2).table["mean"]).all()
    with pytest.raises(InputError, match=r"Mine\.of_years is not a number in 2023, 2024"):
        fit.forecast(4)


def test_a_formula_may_change_its_arguments_in_place():
    def in_place(p, years, xp):
        years -= 2000
        p["a"] *= 2
        return p["a"] * np.sin(years)

    def plain(p, years, xp):
        return 2 * p["a"] * np.sin(years - 2000)

    table = counts(0.4 * np.sin(YEARS - 2000))
    ours, usual = (fitted(table, term_of(each)).forecast(3).table for each in (in_place, plain))
    pd.testing.assert_frame_equal(ours, usual)


def by_pytensor(p, years, xp):
    import pytensor.tensor as pt

    return pt.tanh(p["a"] * (years % 2))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda p, years, xp: None, "returns nothing"),
        (lambda p, years, xp: p["a"] if years > 2000 else 0, "ValueError.* xp.where for an `if`"),
        (by_pytensor, "calls PyMC or PyTensor itself.* `xp`"),
    ],
)
def test_a_slip_in_a_formula_is_refused_with_advice(formula, message):
    with pytest.raises(InputError, match=rf"Mine\.of_years .*{message}"):
        fitted(counts(0), term_of(formula))


def test_a_misspelt_formula_is_refused():
    term = term_of(lambda p, years, xp: p["a"] * (years % 2))
    term.of_pipe = lambda p, pipes, xp: p["a"]
    with pytest.raises(InputError, match=r"of_pipe is never called. Name it of_pipes"):
        fitted(counts(0), term)


def test_maximum_likelihood_warns_that_it_ignores_the_bounds_of_a_terms_prior():
    term = term_of(lambda p, years, xp: p["a"] * np.sin(years), Parameter("a", stats.halfnorm()))
    fit = fitted(counts(-0.4 * np.sin(YEARS)), term)
    (warning,) = fit.checks.query("check == 'unused_priors' and verdict == 'warn'").message
    assert "priors on a." in warning


def test_a_prior_whose_parameters_are_random_is_refused():
    pm = toolchain.pymc()
    with pytest.raises(InputError, match=r"The prior on a: .* must be numbers.* `between_groups`"):
        _ = Parameter("a", pm.Normal.dist(0, pm.HalfNormal.dist(1))).default
    halves = [pm.Normal.dist(-1, 0.01), pm.Normal.dist(1, 0.01)]
    mixture = Parameter("a", pm.Mixture.dist([0.5, 0.5], halves)).default
    assert (mixture.low, mixture.high) == pytest.approx((-1.013, 1.013), abs=0.002)


def test_xp_is_one_documented_namespace():
    listed = re.search(r"both estimators: (.*?)\.", Term.__doc__, re.DOTALL)[1]
    documented = set(re.findall(r"\w+", listed)) - {"and"}
    assert documented == set(vars(namespaces.NUMPY)) == set(vars(namespaces.symbolic()))
    with pytest.raises(InputError, match=r"Mine\.of_years .* no 'cumsum'. It has abs, clip"):
        fitted(counts(0), term_of(lambda p, years, xp: xp.cumsum(p["a"] * years)))


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        (lambda p, years, xp: xp.logsumexp([0, np.log(2) * p["a"] - (years - 2005) ** 2 / 9]), 1),
        (lambda p, years, xp: xp.sqrt(np.maximum(years - 2005, 0) / (10 * p["a"])), 1),
    ],
)
def test_both_estimators_fit_the_same_formula(formula, truth, near):
    table = counts(formula({"a": truth}, YEARS, namespaces.NUMPY))
    term = term_of(formula, Parameter("a", (0.3, 3), positive=True))
    by_ml, by_bayes = (fitted(table, term, method) for method in ("ml", "bayes"))
    near(by_bayes.parameters, {"a": truth})
    assert interval(by_bayes, "a") == pytest.approx(interval(by_ml, "a"), rel=0.06)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        (lambda a: a * (2 if isinstance(a, np.ndarray) else 1), "other values under PyTensor"),
        (lambda a: a * np.isfinite(a), "failed under PyTensor"),
    ],
)
def test_a_formula_that_the_sampler_would_get_wrong_is_refused(formula, cause):
    term = term_of(lambda p, years, xp: formula(p["a"]) * (years % 2))
    with pytest.raises(InputError, match=f"Mine.* {cause}"):
        fitted(counts(0), term, "bayes")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning")
def test_a_formula_with_no_gradient_is_refused_though_pytensor_compiles_it():
    def formula(p, years, xp):
        return p["a"] * (years % 2) + xp.sqrt(xp.sin(p["a"]) - xp.sin(p["a"]))

    with pytest.raises(InputError, match="Mine has no finite gradient by a"):
        fitted(counts(0), term_of(formula), "bayes")


def test_the_interval_is_the_same_in_every_unit():
    table = counts(np.tanh(0.4 * 3 * np.sin(YEARS)))

    def in_unit(unit, prior):
        term = term_of(
            lambda p, years, xp: xp.tanh(p["a"] * unit * 3 * np.sin(years)),
            Parameter("a", np.divide(prior, unit)),
        )
        return np.multiply(interval(fitted(table, term), "a"), unit)

    usual = in_unit(1, (-0.3, 0.6))
    assert usual[0] < 0.4 < usual[2]
    for unit in (1e-7, 1e7):
        np.testing.assert_allclose(in_unit(unit, (-0.3, 0.6)), usual, rtol=1e-4)
    np.testing.assert_allclose(in_unit(1, (-1e6, 1e6)), usual, rtol=0.01)


def step_term(when):
    return term_of(
        lambda p, years, xp: xp.where(years >= p["when"], p["rise"], 0.0),
        Parameter("when", when),
        Parameter("rise", (-0.5, 1.5)),
    )


def test_maximum_likelihood_refuses_a_jump_unless_its_parameter_is_fixed():
    table = counts(0.4 * (YEARS >= 2009))
    with pytest.raises(InputError, match="Mine jumps as when changes"):
        fitted(table, step_term((1995, 2015)))
    plain = term_of(
        lambda p, years, xp: p["rise"] * (years >= 2009), Parameter("rise", (-0.5, 1.5))
    )
    of_fixed, of_plain = (fitted(table, term) for term in (step_term(2009), plain))
    assert interval(of_fixed, "rise") == pytest.approx(interval(of_plain, "rise"), rel=0.02)


@pytest.mark.slow
def test_the_sampler_gives_a_jump_its_exact_interval_or_a_refusal():
    """So large a rise leaves no doubt of its year, within which `when` is uniform."""
    table = counts(0.4 * (YEARS >= 2009))
    try:
        fit = fitted(table, step_term((1995, 2015)), "bayes")
    except InputError as error:
        assert "Mine jumps as when changes, so the sampler did not converge" in str(error)
    else:
        assert interval(fit, "when") == pytest.approx([2008.05, 2008.5, 2008.95], abs=0.1)


@pytest.mark.parametrize("method", ["ml", pytest.param("bayes", marks=pytest.mark.slow)])
def test_the_smooth_step_that_the_refusal_advises_finds_the_year(method):
    term = term_of(
        lambda p, years, xp: p["rise"] * xp.sigmoid(years - p["when"]),
        Parameter("when", (1995, 2015)),
        Parameter("rise", (-0.5, 1.5)),
    )
    lower, _, upper = interval(fitted(counts(0.4 * (YEARS >= 2009)), term, method), "when")
    assert 2007 < lower < 2008.5 < upper < 2010


SHAPES = {
    "line": (lambda x, t: x * t, False),
    "kink": (lambda x, t: np.maximum(t - x, 0), False),
    "cusp": (lambda x, t: np.sqrt(np.abs(t - x)), False),
    "steep": (lambda x, t: np.tanh(500 * (t - x)), False),
    "pole of a logarithm": (lambda x, t: np.log(1.2 + 2 * x * t), False),
    "step": (lambda x, t: 1.0 * (t >= x), True),
    "small step on a curve": (lambda x, t: np.sin(2 * x * t) + 0.01 * (t >= x), True),
    "rounding": (lambda x, t: np.round(3 * x) * t, True),
}


@pytest.mark.parametrize("shape", SHAPES)
@given(ln_unit=st.floats(-8, 8), centre=st.floats(-0.4, 0.4), width=st.floats(0.3, 1))
def test_jumps_are_told_from_steep_curves_in_any_unit(shape, ln_unit, centre, width):
    (formula, jumps), unit = SHAPES[shape], 10**ln_unit
    term = term_of(lambda p, years, xp: formula(p["a"] / unit, (years - 2005) / 15))
    priors = {"a": Prior(unit * (centre - width), unit * (centre + width))}
    step = user_formula.difference_step(user_formula.of(term, {}, {}, YEARS), priors, "a")
    assert (step == 0) == jumps
