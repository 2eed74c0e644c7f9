"""`Term`: one part of the log of the break rate."""

from collections.abc import Mapping, Sequence
from copy import copy
from enum import Enum, auto
from typing import Any, Self

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.columns_of_terms import OF_TERM
from pipefit.fitting.breaks.arrays.network import Columns, NetworkArrays
from pipefit.fitting.breaks.terms.context import Batch, Draws, GroupDraws, UnseenPipes, YearsAhead
from pipefit.fitting.breaks.terms.parameter import Assumption, Parameter, StatedPriors
from pipefit.fitting.breaks.terms.unknowns import Unknowns
from pipefit.fitting.inference.hierarchy import Hierarchy, Values
from pipefit.fitting.inference.namespaces import NUMPY
from pipefit.fitting.results.details import Kept

P = Mapping[str, Any]
"""The unknowns by name, each shaped to broadcast against the arrays that come with it."""
Labelled = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""Draws of unknowns, each with its dims."""
Described = dict[str, tuple[np.ndarray, str]]
"""Draws, each with its unit."""


class Role(Enum):
    LASTING = auto()
    """Part of the underlying rate, which a utility can come to know."""
    WEATHER = auto()
    """It swings from year to year about a usual value."""
    CHANCE = auto()
    """Good and bad years, with no cause on record."""
    RECORDING = auto()
    """It changes the log, and not the pipes."""
    FRESH = auto()
    """It leaves only the breaks that follow no other, for the likelihood."""


class Term:
    """A part of the log of the break rate. Subclass it to add one to `fit_breaks`.

    List the `parameters`, and write the formula in one or more of `of_pipes`, `of_years` and
    `of_tracks`. That one formula serves both estimators, forecasts, costs and plans. In it, `p`
    holds the parameters by name, and `xp` has the array functions, for NumPy or for PyTensor.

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

    def of_pipes(self, p: P, pipes: Columns, xp: Any) -> Any:
        """What is fixed for a pipe. `pipes` has an array for each of `columns`."""
        return 0.0

    def of_years(self, p: P, years: np.ndarray, xp: Any) -> Any:
        """What all of a group's pipes meet in each calendar year, recorded or to come."""
        return 0.0

    def of_tracks(self, p: P, dates: Columns, years: np.ndarray, xp: Any) -> Any:
        """What follows a date that many pipes share. Each of `dates` is a year, or NaN for none."""
        return 0.0

    # The rest is how the model drives a term, and is no part of the public interface.
    # docs/architecture.md says when each step is called.

    role = Role.LASTING
    is_linear = False
    """In its unknowns, for a pipe. Its slopes are then found once."""
    is_linear_on_tracks = False
    is_random = False
    """It draws its own future, so a future of medians does without it."""
    in_first_years: str | None = None
    """An unknown that is added to the log rate of newly laid pipe."""
    givable: Mapping[str, float] = {}
    """The parameters that `given` may state, with the greatest plausible size of each."""
    hidden: Sequence[str] = ()
    """The parameters that are kept as draws, and left out of the table."""
    may_vanish: Sequence[str] = ()
    """Its scales that are zero where the records do not need the term, which is no fault."""

    def track_dates(self, pipes: pd.DataFrame) -> Columns:
        """What pipes must share to be on one track."""
        return {name: _column(pipes, name).astype(float) for name in self.dates}

    def pipe_columns(self, pipes: pd.DataFrame) -> Columns:
        return {name: _column(pipes, name) for name in self.columns}

    def kind_keys(self, pipes: pd.DataFrame, extra: pd.DataFrame) -> list[Any]:
        """What pipes must share to be on one row."""
        return list(self.pipe_columns(pipes).values())

    def on(self, arrays: NetworkArrays) -> Self:
        """A copy that has read its data."""
        term = copy(self)
        term.read(arrays)
        return term

    def read(self, arrays: NetworkArrays) -> None:
        """Keep what the formula needs of the records."""

    def declare(self, unknowns: Unknowns) -> None:
        for parameter in self.parameters:
            unknowns.add(parameter, optional=True)

    def start(self, hierarchy: Hierarchy) -> Values:
        """Coefficients from which to search, where the priors' means will not do."""
        return {}

    def stretches(self, values: P, hierarchy: Hierarchy, xp: Any) -> dict[str, Any]:
        """Factors on its coefficients that straighten a ridge in the likelihood."""
        return {}

    def of_cohorts(self, p: P, xp: Any) -> Any:
        """What is fixed for a group's pipes of one year of laying."""
        return 0.0

    def own_likelihood(self, values: Values) -> tuple[float, Values, Values]:
        """Of other records, or of a prior's tail: the logarithm, its gradient, its information."""
        return 0.0, {}, {}

    def add_to_pymc(self, pm: Any, variables: dict[str, Any]) -> None:
        """The same likelihood, and any variable that is no unknown."""

    def unprotected(self) -> Self:
        """As it would be had there been no cathodic protection."""
        return self

    def when_new(self, p: P, xp: Any) -> Any:
        """From where the level holds to a new pipe, in a year with nothing to mark it."""
        return 0.0

    def reached(self, values: Values) -> np.ndarray | float:
        """(draw, 1): where it stands at the end of the records, if it stays there."""
        return 0.0

    def of_batches(self, p: P) -> Any:
        """From a new pipe's rate to the one that is kept for each batch."""
        return 0.0

    def drawn(self, values: Values) -> Values:
        """(draw, group or 1) for each parameter; NaN for a group that lacks it."""
        return {
            each.name: values[each.name] if each.name in values else np.exp(values[each.variable])
            for each in self.parameters
            if each.name in values or each.variable in values
        }

    def assumptions(self, stated: StatedPriors) -> list[Assumption]:
        """The priors whose weight is measured."""
        with_prior = (each for each in self.parameters if each.prior is not None)
        return [Assumption(each.name, each.variable, each.given(stated)) for each in with_prior]

    def between_pipes(self, values: Values, group_weights: np.ndarray) -> Described:
        """Its part of the table of what tells one pipe from another."""
        return {}

    def reasons(self, p: P, pipes: Columns) -> dict[str, np.ndarray]:
        """What it adds to each pipe's log rate, by the column to blame."""
        return {f" {name}": self.of_pipes(p, pipes, NUMPY) for name in self.columns[:1]}

    def kept(self) -> Kept:
        """What is saved of its data."""
        return Kept()

    def kept_for_pipes(self, values: Values, ln_rate_when_new: np.ndarray) -> Kept:
        """What is saved of some draws, for `carry_to`."""
        return Kept()

    def restore(self, kept: Kept) -> None:
        """Take back what was `kept`."""

    def carry_to(self, unseen: UnseenPipes) -> Labelled:
        """Read other pipes in place of the records, and give its unknowns for them."""
        return {each.name: (("group",), unseen.draws[each.name]) for each in self.parameters}

    def growth(self, draws: Draws, batch: Batch, years: np.ndarray) -> np.ndarray | float:
        """(draw, year): what it adds to the log of the rate that is kept for a batch."""
        if not set(self.dates) <= set(batch.dates):  # Pipes that are only imagined have none.
            return 0.0
        dates = {name: np.full((1, 1), batch.dates[name]) for name in self.dates}
        return self.of_tracks(self._as_columns(draws), dates, years, NUMPY)

    def ahead(self, future: YearsAhead) -> np.ndarray | float:
        """(draw, year): what it multiplies a group's rate by."""
        change = self.of_years(self._as_columns(future.group.draws), future.years, NUMPY)
        return np.exp(np.clip(change, -50, 50))

    def usual(self, group: GroupDraws) -> np.ndarray | float:
        """(draw, 1): the average of `ahead`, if it swings."""
        return 1.0

    def scatter(self, draws: Draws) -> np.ndarray | float:
        """What it multiplies a count's Poisson variance by, in each draw."""
        return 1.0

    def totals(self, groups: Sequence[Draws], of_all: bool) -> dict[str, float]:
        """Its columns in the forecast's totals, for one group or for all."""
        return {}

    def levers(self) -> list[str]:
        """The parameters whose effect on a plan's cost is ranked."""
        return [each.name for each in self.parameters]

    def _as_columns(self, draws: Draws) -> Values:
        return {each.name: draws[each.name][:, None] for each in self.parameters}


class BuiltIn(Term):
    """One of pipefit's own. Each says for itself how it goes on after the records."""

    is_linear = True

    def carry_to(self, unseen: UnseenPipes) -> Labelled:
        return {}

    def growth(self, draws: Draws, batch: Batch, years: np.ndarray) -> np.ndarray | float:
        return 0.0

    def ahead(self, future: YearsAhead) -> np.ndarray | float:
        return 1.0

    def levers(self) -> list[str]:
        return []


def _column(pipes: pd.DataFrame, name: str) -> np.ndarray:
    return pipes[OF_TERM + name if OF_TERM + name in pipes else name].to_numpy()
