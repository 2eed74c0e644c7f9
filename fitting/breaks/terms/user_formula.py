"""Tests of a user's formulas, so that a fault in one is refused before it can give a wrong answer.

The model calls a formula with arrays of many shapes: all the recorded years or only some future
ones, one draw or thousands. So it must work element by element. The Jacobian is found by central
differences, so each parameter needs a step on its own scale.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.attributes import AS_READ
from pipefit.datasets.breaks.columns_of_terms import OF_TERM
from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.breaks.arrays.network import Columns
from pipefit.fitting.breaks.terms.term import FORMULAS, Term
from pipefit.fitting.inference.hierarchy import DIFFERENCE_STEP, Values
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.fitting.inference.priors import Z90, Prior
from pipefit.fitting.summary import thinned

Priors = Mapping[str, Prior]
_POINTS, _SINGLE_ELEMENTS, _SCANNED_ROWS = 4, 12, 100
_GRID, _ROUNDS, _SMALLEST_JUMP = 65, 10, 1e-6
_LARGEST_CHANGE = 1e-3
"""In the log rate, over one difference step."""
_USE_XP = "Its arguments are arrays. Use the functions of `xp` on them, with xp.where for an `if`."


def column_of(name: str) -> str:
    """The pipes' column that holds one of a term's `columns` or `dates`."""
    return name if name in AS_READ else OF_TERM + name


def is_written(term: Term, method: str) -> bool:
    return getattr(getattr(term, method), "__func__", None) is not getattr(Term, method)


def call(term: Term, method: str, *arguments: Any) -> Any:
    """The last argument is `xp`. The formula gets copies of the others, which it may change."""
    *arrays, xp = arguments
    formula = f"{type(term).__name__}.{method}"
    try:
        result = getattr(term, method)(*map(_copied, arrays), xp)
    except Exception as error:
        where = "" if xp is NUMPY else " under PyTensor, which the Bayesian fit uses"
        cause = f"{type(error).__name__}: {str(error).rstrip('.')}."
        raise InputError(f"{formula} failed{where}. {cause}", advice=_USE_XP) from error
    if result is None:
        raise InputError(f"{formula} returns nothing.", advice="End it with `return`.")
    if xp is NUMPY and type(result).__module__.startswith("pytensor."):
        raise InputError(f"{formula} calls PyMC or PyTensor itself.", advice=_USE_XP)
    return result


def _copied(argument: Any) -> Any:
    if isinstance(argument, Mapping):
        return {name: _copied(values) for name, values in argument.items()}
    return argument.copy() if isinstance(argument, np.ndarray) else argument


@dataclass(frozen=True)
class Formula:
    """One of a term's three methods, with the rows and the years on which it is tested."""

    term: Term
    method: str
    columns: Columns
    """(row,) each: its columns or its dates."""
    years: np.ndarray

    def __str__(self) -> str:
        return f"{type(self.term).__name__}.{self.method}"

    @property
    def rows(self) -> int:
        return max(map(len, self.columns.values()), default=1)

    def on(self, rows: Sequence[int] | np.ndarray, years: np.ndarray) -> "Formula":
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, years=years)

    def at(self, points: Values) -> np.ndarray:
        """(point, row, year), for parameters that are (point,) each."""
        p = {name: values[:, None, None] for name, values in points.items()}
        arguments: list[Any] = [self.years]
        if self.method == "of_pipes":
            p, arguments = {name: values[..., 0] for name, values in p.items()}, [self.columns]
        elif self.method == "of_tracks":
            arguments.insert(0, {name: values[:, None] for name, values in self.columns.items()})
        with np.errstate(all="ignore"):
            result = call(self.term, self.method, p, *arguments, NUMPY)
        try:
            result = np.asarray(result, float)
            result = result[..., None] if self.method == "of_pipes" else result
            count = len(next(iter(points.values())))
            return np.broadcast_to(result, (count, self.rows, len(self.years)))
        except (TypeError, ValueError):
            raise InputError(
                f"{self} does not give one number for each pipe or year that it is given.",
                advice="Work from its arguments alone, element by element.",
            ) from None


def of(term: Term, columns: Columns, dates: Columns, years: np.ndarray) -> list[Formula]:
    """Those that the term has written."""
    for method in FORMULAS:
        if hasattr(term, singular := method.removesuffix("s")) and not is_written(term, method):
            raise InputError(f"{type(term).__name__}.{singular} is never called. Name it {method}.")
    formulas = [
        Formula(term, "of_pipes", columns, years[:1]),
        Formula(term, "of_years", {}, years),
        Formula(term, "of_tracks", dates, years),
    ]
    if written := [each for each in formulas if is_written(term, each.method)]:
        return written
    raise InputError(
        f"The term {type(term).__name__} has no formula. Give it {listing(FORMULAS)}, or one of "
        "them."
    )


def check_finite(formulas: Sequence[Formula], priors: Priors) -> None:
    """At the middle of the priors, where the search for the mode starts."""
    middle = _as_values(priors, dict.fromkeys(priors, np.zeros(1)))
    for formula in formulas:
        if np.isfinite(formula.at(middle)).all():
            continue
        advice = "Check its formula, which is tried at the middle of its priors."
        if blank := [name for name, values in formula.columns.items() if pd.isna(values).any()]:
            advice = f"Some pipes have no {listing(blank)}: fill it in, or allow for NaN."
        raise InputError(f"{formula} is not a finite number everywhere.", advice=advice)


def check_element_by_element(formulas: Sequence[Formula], priors: Priors) -> None:
    """Tries alone the first element, the last, some at random, and the largest at each point."""
    points = _as_values(priors, likely_scores(priors))
    for formula in formulas:
        together = formula.at(points)
        rng, sizes = np.random.default_rng(0), np.abs(np.nan_to_num(together))
        chosen = [0, together.size - 1, *rng.integers(together.size, size=_SINGLE_ELEMENTS)]
        chosen += [i * each.size + each.argmax() for i, each in enumerate(sizes)]
        for point, row, year in zip(*np.unravel_index(chosen, together.shape), strict=True):
            single = formula.on([row], formula.years[[year]])
            alone = single.at({name: values[[point]] for name, values in points.items()}).item()
            if not np.isclose(alone, together[point, row, year], equal_nan=True):
                raise InputError(
                    f"{formula} does not work element by element: its value for one pipe, year or "
                    "draw depends on the others, so it would change between the fit and the "
                    "forecast.",
                    advice="Put a constant in place of any mean, sum, maximum or first element.",
                )


def difference_step(formulas: Sequence[Formula], priors: Priors, name: str) -> float:
    """For one parameter, on its unbounded scale. Zero if a formula jumps in it."""
    if priors[name].fixed:
        return DIFFERENCE_STEP
    scanned = [each.on(thinned(each.rows, _SCANNED_ROWS), each.years) for each in formulas]
    if any(_jumps(each, priors, name) for each in scanned):
        return 0.0
    scores, sd = likely_scores(priors), priors[name].normal[1]

    def largest_change(by: float) -> float:
        here, there = (_as_values(priors, scores | {name: scores[name] + s}) for s in (0, by))
        changes = [_bounded(each.at(there)) - _bounded(each.at(here)) for each in scanned]
        return max(np.abs(np.nan_to_num(change)).max() for change in changes)

    # The prior gives the scale, unless it is so vague that the formula itself shows a smaller one.
    step = DIFFERENCE_STEP
    while largest_change(step) > _LARGEST_CHANGE and step > 1e-14:
        step /= 10
    return step * sd


def _jumps(formula: Formula, priors: Priors, name: str) -> bool:
    """Zooms in on the roughest part of the prior's 90% range. A jump stays as large as it was."""
    others = {each: np.full(_GRID, scores[1]) for each, scores in likely_scores(priors).items()}
    grid = np.linspace(-Z90, Z90, _GRID)
    for _ in range(_ROUNDS):
        values = _bounded(formula.at(_as_values(priors, others | {name: grid})))
        rises = np.nan_to_num(np.diff(values.reshape(_GRID, -1), axis=0))
        if np.abs(rises).max() < _SMALLEST_JUMP:
            return False
        roughest = np.abs(np.diff(rises, 2, axis=0)).max(1).argmax()
        grid = np.linspace(grid[roughest], grid[roughest + 3], _GRID)
    # Near a logarithm's pole many rises stay large. At a jump, only one does.
    *_, second, largest = np.sort(np.abs(rises[:, np.abs(rises).max(0).argmax()]))
    return bool(second < 0.01 * largest)


def likely_scores(priors: Priors) -> Values:
    """(point,) each: normal scores of the priors. The first point is their middle."""
    rng, shape = np.random.default_rng(0), (len(priors), _POINTS - 1)
    scores = rng.uniform(0.3, 1.5, shape) * rng.choice([-1, 1], shape)
    return {name: np.r_[0, row] for name, row in zip(priors, scores, strict=True)}


def _as_values(priors: Priors, scores: Values) -> Values:
    unbounded = {name: prior.at(scores[name]) for name, prior in priors.items()}
    return {name: np.exp(x) if priors[name].positive else x for name, x in unbounded.items()}


def _bounded(log_rate: np.ndarray) -> np.ndarray:
    return np.clip(log_rate, -50, 50)
