"""Test many added terms at once, and blame only those that the others do not explain.

The likeliest misfit is found first. The rest are then tested again with it allowed for (forward
selection), so that one cause draws one warning, however many columns stand in for it.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from pipefit.datasets.errors import listing
from pipefit.fitting.breaks.checks.added_terms import HORIZON_YEARS, Added, ScoreTests
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.diagnostics.score_tests import Score
from pipefit.fitting.results.checks import Test

Design = Callable[[np.ndarray, np.ndarray], sparse.csr_array]
"""From each pipe-year's pipe and calendar year to its covariates."""
_WORTH_A_LOOK, _CLEAR, _MOST_FINDINGS = 0.07, 0.002, 5
_LEAST_MOVED, _LEAST_CHANGE = 0.02, 0.05
"""A misfit matters if it moves this share of the breaks, or changes the forecast by this much."""
MOST_FOR_MOVING = 0.2
"""Breaks that are on the wrong pipes leave the total right, so they never make a fit Unreliable."""
_SKEW = 1.5
"""A negative binomial's score is from one to two times as skewed as a Poisson count."""


class Remedy(NamedTuple):
    contrasts: np.ndarray
    """(covariate, coefficient): what it would add to the model."""
    advice: str
    is_tested: bool = True
    """Each that is costs some power, as its p-value is multiplied by their number."""


@dataclass(frozen=True, kw_only=True)
class Hypothesis:
    check: str
    against: str
    design: Design
    remedies: Sequence[Remedy]
    """The simplest first."""
    finding: Callable[[Score], str]
    good: str
    is_fixed: bool = False
    """Its covariates are the same in every year, which is quicker to test."""
    held: np.ndarray | None = None
    """Contrasts that are allowed for, and not tested."""
    instead: Callable[[], "Hypothesis"] | None = None
    """Another account of the same misfit, which is tried only once this one is found."""


@dataclass
class _Trial:
    hypothesis: Hypothesis
    added: Added
    score: Score = field(init=False)
    factor: float = field(init=False)
    p_value: float = field(init=False)
    given: Sequence[str] = ()

    @classmethod
    def of(cls, hypothesis: Hypothesis, tests: ScoreTests) -> "_Trial":
        pipe, year = tests.years.pipe, tests.years.year
        if hypothesis.is_fixed:
            pipe = year = np.arange(len(tests.years.places))
        added = tests.added(hypothesis.design(pipe, year), hypothesis.is_fixed)
        return cls(hypothesis, added).run(tests)

    def run(self, tests: ScoreTests) -> "_Trial":
        score, held = tests.score(self.added), self.hypothesis.held
        self.score = score if held is None else score.given(held)
        self.factor = _deviance_over_pearson(self.score)
        tested = [each for each in self.hypothesis.remedies if each.is_tested]
        p_values = [self.score.along(each.contrasts).p_value(self.factor) for each in tested]
        self.p_value = min(min(p_values) * len(tested), 1.0)
        return self

    @property
    def remedy(self) -> Remedy:
        """The first that would leave nothing to find."""
        *simpler, fullest = self.hypothesis.remedies
        whole = self.score.along(fullest.contrasts)
        for each in simpler:
            left = self.score.given(each.contrasts).along(fullest.contrasts)
            if left.p_value(self.factor) > 0.02 or left.chi_square < 0.03 * whole.chi_square:
                return each
        return fullest

    @property
    def chi_square(self) -> float:
        return self.factor * self.score.along(self.hypothesis.remedies[-1].contrasts).chi_square


def indicators(code: np.ndarray, count: int, value: np.ndarray | float = 1.0) -> sparse.csr_array:
    """A design in which each row has one value, in the column of its code."""
    values = np.broadcast_to(np.asarray(value, float), code.shape).copy()
    return sparse.csr_array((values, code, np.arange(len(code) + 1)), (len(code), count))


def tested(hypotheses: Sequence[Hypothesis], tests: ScoreTests, fit: NetworkFit) -> list[Test]:
    """A test of each, in their order. The misfits that are found stay `included` in `tests`."""
    results, suspects, of_kind = {}, {}, Counter(each.check for each in hypotheses)

    def is_suspect(trial: _Trial) -> bool:
        """Tests of one kind share an allowance, beyond which none can be raised."""
        return trial.p_value * of_kind[trial.hypothesis.check] < _WORTH_A_LOOK

    for i, hypothesis in enumerate(hypotheses):
        trial = _Trial.of(hypothesis, tests)
        if is_suspect(trial):
            suspects[i] = trial
        else:
            results[i] = _as_test(trial)
    found: list[str] = []
    while suspects:
        first = min(suspects, key=lambda i: (suspects[i].p_value, -suspects[i].chi_square))
        trial = suspects.pop(first)
        results[first], mended = _with_effects(trial, tests, fit)
        if results[first].matters and trial.p_value < _CLEAR and len(found) < _MOST_FINDINGS:
            tests.included.append(mended)
            found.append(trial.hypothesis.against)
            for i, other in list(suspects.items()):
                other.given = tuple(found)
                if not is_suspect(other.run(tests)):
                    results[i] = _as_test(suspects.pop(i))
    return [results[i] for i in sorted(results)]


def consequences(moved: float, ln_change: float) -> tuple[str, float, bool]:
    """What a misfit does to the answers: in words, as a share, and whether that matters."""
    change = float(np.expm1(np.clip(ln_change, -3, 3)))
    of_total = f"would change the {HORIZON_YEARS}-year forecast by about {change:+.0%}"
    if abs(change) < 0.02:
        of_total = "would hardly change the total forecast"
    words = (
        f"Mending it would move {moved:.0%} of the breaks to other pipes or years, and {of_total}."
    )
    matters = moved >= _LEAST_MOVED or abs(change) >= _LEAST_CHANGE
    return words, max(min(moved, MOST_FOR_MOVING), abs(change)), matters


def _as_test(trial: _Trial, bad: str = "", effect: float = np.nan, matters: bool = False) -> Test:
    hypothesis, good = trial.hypothesis, trial.hypothesis.good
    if trial.given:
        good = f"{good.removesuffix('.')}, allowing for {listing(dict.fromkeys(trial.given))}."
    if bad and not matters and trial.p_value < _CLEAR:
        good = f"{hypothesis.finding(trial.score)} That is too little to change an answer."
    facts = trial.chi_square, trial.p_value, good, bad, hypothesis.against, effect, matters
    return Test("all", hypothesis.check, *facts)


def _with_effects(trial: _Trial, tests: ScoreTests, fit: NetworkFit) -> tuple[Test, Added]:
    """Its test, and the covariates that would mend it."""
    best = trial
    if trial.hypothesis.instead and trial.p_value < _CLEAR:
        best = min(trial, _Trial.of(trial.hypothesis.instead(), tests), key=lambda t: t.p_value)
    hypothesis, remedy = best.hypothesis, best.remedy
    score, held = best.score.along(remedy.contrasts), hypothesis.held
    # Chance alone gives each coefficient some size, which is taken back out.
    real = np.sqrt(max(1 - score.freedom / max(score.chi_square, 1e-9), 0))
    coefficients = remedy.contrasts @ score.estimate * real
    if held is not None:
        variance = tests.score(best.added).variance
        coefficients -= (
            held @ np.linalg.lstsq(held.T @ variance @ held, held.T @ variance @ coefficients)[0]
        )
    pipes = np.arange(len(tests.years.places))
    ahead = hypothesis.design(pipes, 0 * pipes + tests.years.arrays.last_year + HORIZON_YEARS // 2)
    words, effect, matters = consequences(*tests.effects(best.added, coefficients, ahead, fit))
    bad = f"{hypothesis.finding(best.score)} {words} {remedy.advice}"
    return _as_test(trial, bad, effect, matters), best.added


def _deviance_over_pearson(score: Score) -> float:
    """At most 1. A few breaks too many in a small level inflate χ², as they do Pearson's."""
    expected = np.maximum(np.diag(score.information), 1e-9) / _SKEW**2
    seen = np.maximum(expected + score.gradient / _SKEW, 0)
    deviance = 2 * np.sum(xlogy(seen, seen / expected) - seen + expected)
    return float(min(deviance / max(np.sum((seen - expected) ** 2 / expected), 1e-9), 1))
