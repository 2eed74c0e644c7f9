"""`Answer`: what a fit says to one question."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pipefit.analyses.outcome import Outcome, accounts_of, weighed_checks
from pipefit.datasets.settings import Data, Source
from pipefit.reports import figures, html, text, verdicts
from pipefit.reports.content import Chapter, Figure
from pipefit.toolkit.copies import copied, copied_on_reading
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.results import Results


@copied_on_reading("table")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer:
    """A forecast, a cost, a plan or an assessment, with its draws and its doubts.

    It never changes: every table that it returns is your own copy.

    Attributes:
        table: The columns of its main CSV file. With a row for each row of a pandas frame of
            yours, it has that frame's index and order, less any rows that were set aside.
        fit: The fit that it rests on.

    Examples:
        >>> import pipefit
        >>> fit = pipefit.fit_breaks(given={"n0": 0.1, "a1": 0.03}, installed=1960, length_km=50)
        >>> forecast = fit.forecast(years=5)
        >>> len(forecast.table), forecast.draws["breaks"].dims
        (5, ('draw', 'group', 'year'))
    """

    table: pd.DataFrame
    fit: Fit
    _outcome: Outcome
    _implied: Sequence[Outcome] = ()
    """Other answers that it rests on."""
    _draws: xr.Dataset | Callable[[], xr.Dataset]
    _figure: Callable[[], Figure] | None = None
    """By default, its chapter's first."""

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """All its tables, by their files' names without `.csv`."""
        return copied(self._outcome.tables)

    @property
    def draws(self) -> xr.Dataset:
        """The draws that `table` summarises, with labelled dimensions, and pipes in its order."""
        return self._ordered_draws.copy(deep=True)

    @property
    def checks(self) -> pd.DataFrame:
        """Its own checks and those of all that it rests on, as in checks.csv."""
        return copied(self._checks)

    @cached_property
    def _ordered_draws(self) -> xr.Dataset:
        draws = self._draws if isinstance(self._draws, xr.Dataset) else self._draws()
        if "id" in draws.dims and "id" in self.table and draws.indexes["id"].is_unique:
            return draws.reindex(id=self.table["id"].to_numpy(object))
        return draws

    @cached_property
    def _checks(self) -> pd.DataFrame:
        return weighed_checks([self.fit._outcome, *self._implied, self._outcome])

    @property
    def verdict(self) -> str:
        """ "pass", "warn" or "fail", by the weight of its doubts, as in the report."""
        return self._opening.verdict

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw it on these Matplotlib axes, or on new ones, and return them."""
        return figures.on_axes(self._shown(self._opening.chapter), ax)

    @property
    def _opening(self) -> verdicts.Opening:
        whole = Results._of(
            [self.fit._outcome, *self._implied, self._outcome], self.fit.interval, {}
        )
        return verdicts.opening(whole._chapter_of(self._outcome), self.checks)

    @property
    def _rows_set_aside(self) -> list[str]:
        return text.of_rows_set_aside(accounts_of([self.fit._outcome, self._outcome]))

    def _shown(self, chapter: Chapter) -> Figure:
        return self._figure() if self._figure else chapter.figures[0]

    def __repr__(self) -> str:
        return "\n".join(
            [*text.of_opening(self._opening), *self._rows_set_aside, "", repr(self.table)]
        )

    def _repr_html_(self) -> str:
        opening = self._opening
        return html.of_answer(
            opening,
            self.fit.interval,
            self.table,
            self._shown(opening.chapter),
            self._rows_set_aside,
        )


def with_index_of(data: Data | None, table: pd.DataFrame, rows: pd.Index) -> pd.DataFrame:
    """A table about some `rows` of the user's, which count from 1 in a frame."""
    frame = data.file if isinstance(data, Source) else data
    if not isinstance(frame, pd.DataFrame):
        return table.reset_index(drop=True)
    in_order = table.set_axis(rows).sort_index()
    return in_order.set_axis(frame.index[in_order.index - 1])
