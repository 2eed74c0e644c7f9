"""Score tests of whether a censored sample's residuals follow a covariate, or an omitted column.

    χ² = Uᵀ·V⁻¹·U,   U = Σ x·E[z] for the mean, and Σ x·E[z² − 1] for the variance

z is a row's quantile residual, and x its bands or powers. The bootstrap gives V, which allows for
the censoring and for what was fitted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pipefit.fitting.censored.design import Task
from pipefit.fitting.censored.goodness import Replicated
from pipefit.fitting.diagnostics.advice import refit_with
from pipefit.fitting.diagnostics.bands import Bands
from pipefit.fitting.diagnostics.columns import Candidates
from pipefit.fitting.diagnostics.score_tests import Score
from pipefit.fitting.inference.covariates import MOST_LEVELS
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Test

_VALUES_A_BAND, _MOST_BANDS, _MOST_COVARIATES = 15, 8, 30
_OF_MEANS, _OF_SPREADS, _CLEAR = 2.5, 1.0, 0.002
_LEAST_SHIFT, _LEAST_RATIO = 0.2, 1.2
"""A misfit matters from this shift, in standard deviations, or this ratio of two spreads."""


@dataclass(frozen=True)
class Variable:
    name: str
    values: pd.Series
    """For each row of the task's sample. It is missing where the row is no test of it."""
    is_fitted: bool

    @cached_property
    def bands(self) -> Bands:
        most = int(np.clip(self.values.count() // _VALUES_A_BAND, 3, _MOST_BANDS))
        distinct = self.values.nunique()
        return Bands.of(self.values, max(most, distinct) if distinct <= 5 else most)

    @cached_property
    def columns(self) -> np.ndarray:
        """(row, column): the indicators of its bands and then, for a number, its first powers."""
        known = self.values.notna().to_numpy()[:, None]
        indicators = np.eye(len(self.bands))[self.bands.code] * known
        if not self.bands.is_numeric:
            return indicators
        x = ((self.values - self.values.mean()) / self.values.std()).fillna(0).clip(-4, 4)
        powers = x.to_numpy()[:, None] ** [1, 2, 3]
        return np.c_[indicators, (powers - powers.mean(0, where=known)) * known]


@dataclass(frozen=True)
class CovariateTests:
    task: Task

    @cached_property
    def omitted(self) -> Candidates:
        return self.task.provenance.omitted()

    @cached_property
    def each(self) -> list[Variable]:
        rows, named = self.task.provenance.rows, {}
        for name, values in self.task.sample.x.iloc[:, :_MOST_COVARIATES].items():
            whole = str(name).partition("=")[0]  # A category has a column for each further level.
            if whole != name and rows and rows.header(whole):
                named[whole] = rows.column(whole).astype("str")
            else:
                named[str(name)] = values
        fitted = [Variable(name, values, True) for name, values in named.items()]
        others = [Variable(name, values, False) for name, values in self.omitted.usable.items()]
        return [
            v for v in fitted + others if v.values.nunique() > 1 and len(v.bands) <= MOST_LEVELS
        ]

    @cached_property
    def columns(self) -> np.ndarray | None:
        """Those of every variable, side by side, with a row for each `place` of the sample."""
        if not self.each:
            return None
        every, place = np.hstack([each.columns for each in self.each]), self.task.sample.place
        by_place = np.zeros((place.max() + 1, every.shape[1]))
        by_place[place] = every
        return by_place

    def tests(self, blocks: Sequence[Replicated]) -> list[Test]:
        """The blocks of groups are independent, so their scores add up."""
        if not (self.each and blocks):
            return []
        sums = np.sum([block.sums for block in blocks], axis=0)
        information = np.sum([block.information for block in blocks], axis=0)
        ends = np.cumsum([each.columns.shape[1] for each in self.each])
        of_means, of_spreads = list[Test](), list[Test]()
        for variable, own in zip(self.each, np.split(np.arange(ends[-1]), ends[:-1]), strict=True):
            mean, spread = (
                _Sums(sums[i][:, own], information[i][np.ix_(own, own)]) for i in (0, 1)
            )
            of_means += self._of_the_mean(variable, mean, blocks[0])
            of_spreads.append(self._of_the_spread(variable, spread))
        # A mean that is wrong also looks like a spread that is.
        is_explained = any(test.p_value < _CLEAR and test.matters for test in of_means)
        of_spreads = [] if is_explained else of_spreads
        return checks.sharing(_OF_MEANS, of_means) + checks.sharing(_OF_SPREADS, of_spreads)

    def _of_the_mean(self, variable: Variable, sums: "_Sums", block: Replicated) -> Iterator[Test]:
        name, count, every = variable.name, len(variable.bands), np.eye(len(sums.information))
        bands, powers = every[:, :count], every[:, count:]
        options = []
        if variable.bands.is_numeric and not variable.is_fitted:
            options.append((powers[:, :1], self._adding(name, "covariates")))
        if variable.bands.is_numeric and count > 2:
            options.append((powers[:, :2], self._powers(variable, "its square")))
        if variable.bands.is_numeric and count > 3:
            options.append((powers, self._powers(variable, "its square and its cube")))
        if (count > 2 and variable.bands.is_numeric) or not variable.is_fitted:
            options.append((bands, self._as_groups(variable)))
        if not options:
            return
        p_value = sums.p_value(options[0][0])
        if len(options) > 1:  # Bonferroni's correction, over the simplest and the richest.
            p_value = min(2 * p_value, 2 * sums.p_value(options[-1][0]), 1.0)
        enough = [text for added, text in options if sums.score.given(added).p_value() > 0.02]
        advice = enough[0] if enough else options[-1][1]
        shifts, (low, high) = sums.by_band(count)
        family, spread = self.task.family, np.mean(block.bootstrap.fitted[1])
        moved = spread * (family.law.quantile(ndtr(shifts.clip(-3, 3))) - family.law.quantile(0.5))
        sizes = [f"{np.expm1(x):+.0%}" if family.logged else f"{x:+.2g}" for x in moved]
        labels = variable.bands.table.label
        bad = (
            f"The values follow {name} in a way that the model lacks. Against the fit, their "
            f"median is {sizes[high]} where it is {labels[high]}, and {sizes[low]} where it is "
            f"{labels[low]}, so predictions there are off by as much. {advice}"
        )
        worst = np.abs(moved[[low, high]]).max() / (1 if family.logged else spread)
        facts = float(min(np.expm1(worst), 1)), bool(np.ptp(shifts[[low, high]]) >= _LEAST_SHIFT)
        good = f"The residuals show no pattern with {name}."
        yield Test("all", "covariate", sums.score.chi_square, p_value, good, bad, name, *facts)

    def _of_the_spread(self, variable: Variable, sums: "_Sums") -> Test:
        name, count, every = variable.name, len(variable.bands), np.eye(len(sums.information))
        contrasts = every[:, [count]] if variable.bands.is_numeric else every
        shifts, (low, high) = sums.by_band(count)
        # The score of a variance has twice the information of its change.
        ratio = np.sqrt(np.divide(*np.maximum(1 + 2 * shifts[[high, low]], 0.05)))
        labels = variable.bands.table.label
        bad = (
            f"The values scatter about {ratio:.1f} times as much where {name} is {labels[high]} as "
            f"where it is {labels[low]}, so the tails are wrong for both. "
            + self._as_groups(variable)
        )
        good = f"The residuals scatter alike at each {name}."
        facts = sums.score.along(contrasts).chi_square, sums.p_value(contrasts), good, bad, name
        return Test("all", "spread", *facts, matters=bool(ratio >= _LEAST_RATIO))

    def _adding(self, name: str, key: str) -> str:
        provenance = self.task.provenance
        advice = refit_with(provenance.section, **{key: [*provenance.stated.get(key, []), name]})
        if name != "age":
            return advice
        return (
            f"If old pipes that lost fastest are gone, state `sampled`. Otherwise: {advice} That "
            "gives each listed pipe the rate of its age, but `lifetimes` still takes a steady rate."
        )

    def _powers(self, variable: Variable, which: str) -> str:
        if "covariates" not in self.task.provenance.choices:
            return (
                "The curve is not straight on logarithmic axes: fit only the range that you need."
            )
        itself = "" if variable.is_fitted else f"{variable.name} and "
        return f"Refit with {itself}{which} among the `covariates`, each as a column of its own."

    def _as_groups(self, variable: Variable) -> str:
        choices = self.task.provenance.choices
        if "covariates" not in choices:
            return "Fit only the range that you need."
        if "group_by" in choices and variable.bands.are_levels:
            return self._adding(variable.name, "group_by")
        key = "group_by" if "group_by" in choices else "group"
        what = variable.name if variable.bands.are_levels else f"bands of {variable.name}"
        return f"Refit with {what} as the `{key}`, which gives each a location and a spread."


@dataclass(frozen=True)
class _Sums:
    """Of residuals along one variable's columns."""

    values: np.ndarray
    """(replicate, column), with the records' first."""
    information: np.ndarray

    @cached_property
    def _centred(self) -> np.ndarray:
        return self.values - self.values[1:].mean(0)

    @cached_property
    def score(self) -> Score:
        return Score(self._centred[0], np.atleast_2d(np.cov(self._centred[1:].T)), self.information)

    def p_value(self, contrasts: np.ndarray) -> float:
        """χ²'s, unless more of the replicates than that are as extreme."""
        score = self.score.along(contrasts)
        simulated = ((self._centred[1:] @ contrasts @ score.whitening) ** 2).sum(1)
        of_chi_square = score.p_value(1 - (score.freedom + 2) / len(simulated))
        return max(of_chi_square, float(np.mean(simulated >= score.chi_square)))

    def by_band(self, count: int) -> tuple[np.ndarray, list[int]]:
        """Each band's coefficient, and the bands that are most surely low and high."""
        information = np.maximum(np.diag(self.information)[:count], 1e-9)
        z = self.score.gradient[:count] / np.sqrt(information)
        return self.score.gradient[:count] / information, [int(z.argmin()), int(z.argmax())]
