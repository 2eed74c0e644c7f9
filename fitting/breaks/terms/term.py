"""`Term`: the public way to add a part to the log of the break rate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipefit.datasets.errors import InputError, listing
from pipefit.fitting.breaks.terms.parameter import Parameter

FORMULAS = ("of_pipes", "of_years", "of_tracks")


class Term:
    """A part of the log of the break rate. Subclass it to add one to `fit_breaks`.

    List the `parameters`, and write the formula in one or more of `of_pipes`, `of_years` and
    `of_tracks`. That one formula serves both estimators, forecasts, costs and plans. It must work
    element by element: its value for one pipe or year may not depend on the others.

    In it, `p` holds the parameters by name, as arrays that broadcast against the other arguments.
    Apply functions to them through `xp`, which has the same ones under both estimators: abs, clip,
    cos, erf, erfc, exp, expm1, gammaln, isnan, log, log1p, log_ndtr, logaddexp, logsumexp, maximum,
    minimum, power, sigmoid, sin, softplus, sqrt, square, tanh and where.

    Attributes:
        parameters: Its unknowns, each a `Parameter`.
        columns: The inventory's columns that `of_pipes` reads.
        dates: The inventory's columns of dates or years that `of_tracks` reads.

    Examples:
        >>> class Pressure(Term):
        ...     parameters = [Parameter("per_bar", (-0.3, 0.3), unit="1/bar")]
        ...     columns = ["pressure_bar"]
        ...
        ...     def of_pipes(self, p, pipes, xp):
        ...         return p["per_bar"] * (pipes["pressure_bar"] - 5)
    """

    parameters: Sequence[Parameter] = ()
    columns: Sequence[str] = ()
    dates: Sequence[str] = ()

    def of_pipes(self, p: Mapping[str, Any], pipes: Mapping[str, np.ndarray], xp: Any) -> Any:
        """What is fixed for a pipe. `pipes` has an array for each of `columns`."""
        return 0.0

    def of_years(self, p: Mapping[str, Any], years: np.ndarray, xp: Any) -> Any:
        """What all of a group's pipes meet in each calendar year, recorded or to come."""
        return 0.0

    def of_tracks(
        self, p: Mapping[str, Any], dates: Mapping[str, np.ndarray], years: np.ndarray, xp: Any
    ) -> Any:
        """What follows a date that many pipes share. Each of `dates` is a year, or NaN for none."""
        return 0.0


def refuse_overrides(term: Term, *built_in: type[Term]) -> None:
    """The built-in terms hold only settings, so a formula in a subclass would never be called."""
    for parent in built_in:
        if not isinstance(term, parent):
            continue
        members = ("parameters", "columns", "dates", *FORMULAS)
        if changed := [n for n in members if getattr(type(term), n) is not getattr(parent, n)]:
            raise InputError(
                f"{type(term).__name__} overrides {listing(changed)} of {parent.__name__}, whose "
                "formula cannot be changed.",
                advice="Write your own formula in a subclass of `pipefit.Term`.",
            )
