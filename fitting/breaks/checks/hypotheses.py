"""Forward selection among many score tests, so that one cause draws one warning.

The term with the least p-value is selected, and the rest are tested again adjusted for it. A
hypothesis with m alternatives has the Bonferroni p-value m · min(p).
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from pipefit.datasets.errors import listing
from pipefit.fitting.breaks.checks.added_terms import HORIZON_YEARS, AddedTerm, ScoreTests
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.diagnostics.score_tests import Score
from pipefit.fitting.results.checks import Test

Design = Callable[[np.ndarray, np.ndarray], sparse.csr_array]
"""From each pipe-year's pipe and calendar year to its covariates."""
_SUSPECT_P, _P_TO_ENTER, _MOST_SELECTED = 0.07, 0.002, 5
_ADEQUATE_P, _ADEQUATE_SHARE = 0.02, 0.03
"""An alternative is adequate if the χ² that it leaves has this p-value, or is this share of all."""
_LEAST_MOVED, _LEAST_CHANGE = 0.02, 0.05
"""A misfit matters if it moves this share of the breaks, or changes the forecast by this much."""
_NEGLIGIBLE_CHANGE = 0.02
MISALLOCATION_CAP = 0.2
"""Breaks that are on the wrong pipes leave the total right, so they never make a fit Unreliable."""
_SKEW = 1.5
"""A negative binomial's score is from one to two times as skewed as a Poisson count."""


class Alternative(NamedTuple):
    contrasts: np.ndarray
    """(covariate, coefficient): what it would add to the model."""
    advice: str
    is_tested: bool = True
    """Whether it counts towards the p-value, at some cost in power, or only offers advice."""


@dataclass(frozen=True, kw_only=True)
class Hypothesis:
    check: str
    against: str
    design: Design
    alternatives: Sequence[Alternative]
    """The simplest first."""
    describe: Callable[[Score], str]
    """The misfit in words."""
    good: str
    is_fixed: bool = False
    """Its covariates are the same in every year, which is quicker to test."""
    nuisance: np.ndarray | None = None
    """Contrasts that are adjusted for, and not tested."""
    instead: Callable[[], "Hypothesis"] | None = None
    """Another account of the same misfit, which is tried only once this one is found."""


class _Candidate:
    def __init__(self, hypothesis: Hypothesis, tests: ScoreTests) -> None:
        pipe, year = tests.years.pipe, tests.years.year
        if hypothesis.is_fixed:
            pipe = year = np.arange(len(tests.years.places))
        self.hypothesis = hypothesis
        self.added = tests.added(hypothesis.design(pipe, year), hypothesis.is_fixed)
        self.run(tests)

    def run(self, tests: ScoreTests, given: Sequence[str] = ()) -> None:
        """`given` names the terms that `tests` has included."""
        self.given = tuple(given)
        score, nuisance = tests.score(self.added), self.hypothesis.nuisance
        self.score = score if nuisance is None else score.given(nuisance)
        self.correction = _deviance_over_pearson(self.score)
        tested = [each for each in self.hypothesis.alternatives if each.is_tested]
        p_values = [self.score.along(each.contrasts).p_value(self.correction) for each in tested]
        self.p_value = min(min(p_values) * len(tested), 1.0)

    @property
    def alternative(self) -> Alternative:
        """The simplest that is adequate."""
        *simpler, fullest = self.hypothesis.alternatives
        whole = self.score.along(fullest.contrasts)
        for each in simpler:
            left = self.score.given(each.contrasts).along(fullest.contrasts)
            is_slight = left.chi_square < _ADEQUATE_SHARE * whole.chi_square
            if left.p_value(self.correction) > _ADEQUATE_P or is_slight:
                return each
        return fullest

    @property
    def chi_square(self) -> float:
        fullest = self.hypothesis.alternatives[-1]
        return self.correction * self.score.along(fullest.contrasts).chi_square


def indicators(code: np.ndarray, count: int, value: np.ndarray | float = 1.0) -> sparse.csr_array:
    """A design in which each row has one value, in the column of its code."""
    values = np.broadcast_to(np.asarray(value, float), code.shape).copy()
    return sparse.csr_array((values, code, np.arange(len(code) + 1)), (len(code), count))


def forward_selection(
    hypotheses: Sequence[Hypothesis], tests: ScoreTests, fit: NetworkFit
) -> list[Test]:
    """A test of each, in their order. The selected terms stay `included` in `tests`."""
    results, suspects, of_kind = {}, {}, Counter(each.check for each in hypotheses)

    def is_suspect(candidate: _Candidate) -> bool:
        """Whether it could survive the correction for the number of tests of its kind."""
        return candidate.p_value * of_kind[candidate.hypothesis.check] < _SUSPECT_P

    for i, hypothesis in enumerate(hypotheses):
        candidate = _Candidate(hypothesis, tests)
        if is_suspect(candidate):
            suspects[i] = candidate
        else:
            results[i] = _as_test(candidate)
    selected: list[str] = []
    while suspects:
        first = min(suspects, key=lambda i: (suspects[i].p_value, -suspects[i].chi_square))
        candidate = suspects.pop(first)
        results[first], mended = _with_effects(candidate, tests, fit)
        is_clear = results[first].matters and candidate.p_value < _P_TO_ENTER
        if is_clear and len(selected) < _MOST_SELECTED:
            tests.included.append(mended)
            selected.append(candidate.hypothesis.against)
            for i, other in list(suspects.items()):
                other.run(tests, selected)
                if not is_suspect(other):
                    results[i] = _as_test(suspects.pop(i))
    return [results[i] for i in sorted(results)]


def _as_test(candidate: _Candidate) -> Test:
    """With no misfit to report."""
    hypothesis, good = candidate.hypothesis, candidate.hypothesis.good
    if candidate.given:
        good = f"{good.removesuffix('.')}, allowing for {listing(dict.fromkeys(candidate.given))}."
    test = Test("all", hypothesis.check, candidate.chi_square, candidate.p_value, good, bad="")
    return replace(test, against=hypothesis.against, matters=False)


def _with_effects(
    candidate: _Candidate, tests: ScoreTests, fit: NetworkFit
) -> tuple[Test, AddedTerm]:
    """Its test, with what the misfit does to the answers, and the term that would mend it."""
    best, is_clear = candidate, candidate.p_value < _P_TO_ENTER
    if candidate.hypothesis.instead and is_clear:
        other = _Candidate(candidate.hypothesis.instead(), tests)
        best = other if other.p_value < candidate.p_value else candidate
    hypothesis, alternative = best.hypothesis, best.alternative
    score = best.score.along(alternative.contrasts)
    # Chance alone adds its degrees of freedom to χ², and so inflates the coefficients.
    shrinkage = np.sqrt(max(1 - score.freedom / max(score.chi_square, 1e-9), 0))
    coefficients = alternative.contrasts @ score.estimate * shrinkage
    if (nuisance := hypothesis.nuisance) is not None:
        shared = nuisance.T @ tests.score(best.added).variance
        coefficients -= nuisance @ np.linalg.lstsq(shared @ nuisance, shared @ coefficients)[0]
    pipes = np.arange(len(tests.years.places))
    middle_year = np.full(len(pipes), tests.years.arrays.last_year + HORIZON_YEARS // 2)
    ahead = hypothesis.design(pipes, middle_year)
    moved, ln_change = tests.effects(best.added, coefficients, ahead, fit)

    change = float(np.expm1(np.clip(ln_change, -3, 3)))
    of_total = f"would change the {HORIZON_YEARS}-year forecast by about {change:+.0%}"
    if abs(change) < _NEGLIGIBLE_CHANGE:
        of_total = "would hardly change the total forecast"
    bad = (
        f"{hypothesis.describe(best.score)} Mending it would move {moved:.0%} of the breaks to "
        f"other pipes or years, and {of_total}. {alternative.advice}"
    )
    matters = moved >= _LEAST_MOVED or abs(change) >= _LEAST_CHANGE
    effect = max(min(moved, MISALLOCATION_CAP), abs(change))
    test = replace(_as_test(candidate), bad=bad, effect=effect, matters=matters)
    if is_clear and not matters:
        misfit = candidate.hypothesis.describe(candidate.score)
        test = replace(test, good=f"{misfit} That is too little to change an answer.")
    return test, best.added


def _deviance_over_pearson(score: Score) -> float:
    """At most 1. A few breaks too many in a small level inflate χ², as they do Pearson's."""
    expected = np.maximum(np.diag(score.information), 1e-9) / _SKEW**2
    observed = np.maximum(expected + score.gradient / _SKEW, 0)
    deviance = 2 * np.sum(xlogy(observed, observed / expected) - observed + expected)
    return float(min(deviance / max(np.sum((observed - expected) ** 2 / expected), 1e-9), 1))
