"""The fitted rows of a user's table: their labels, their other columns, and rows like them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import labels, units
from pipefit.datasets.intake.table import Table
from pipefit.datasets.sample import Sample


@dataclass(frozen=True)
class UserRows:
    table: Table
    rows: pd.Index
    """The table's numbers for the rows, in the order of the records that they became."""

    @cached_property
    def _quiet(self) -> Table:
        """A copy of the table, so that examining a fit adds no note to the file's account."""
        return self.table.with_own_notes()

    def in_users_order(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame with a row for each of `rows`, under the index of the user's pandas frame.

        For any other table the rows are numbered from 0, in the table's order.
        """
        ordered = frame.set_axis(self.rows).sort_index(kind="stable")
        given = self.table.source.file
        if not isinstance(given, pd.DataFrame):
            return ordered.reset_index(drop=True)
        return ordered.set_axis(given.index[self.table.places.row[ordered.index].to_numpy() - 1])

    @property
    def headers(self) -> list[str]:
        return [header for header in self.table.single_headers if not _is_worked_out(header)]

    @property
    def unused_headers(self) -> list[str]:
        return [header for header in self.table.unclaimed_headers if not _is_worked_out(header)]

    def header(self, name: str) -> str | None:
        """The table's own header for a name. None if it has no such column, or two."""
        try:
            return self._quiet.header(name)
        except InputError:
            return None

    def column(self, name: str) -> pd.Series:
        """Numbers or labels, missing where they are unknown, with the rows numbered from 0."""
        values = self._quiet.numbers_or_labels(name)[self.rows].reset_index(drop=True)
        return values if values.dtype.kind == "f" else values.mask(values == labels.UNKNOWN)

    def is_mostly_distinct_text(self, header: str) -> bool:
        """Whether a column looks like ids, which would be slow to read as categories."""
        cells = self.table.cells[header]
        return cells.dtype.kind not in "fiu" and cells.nunique() > max(len(cells) / 4, 150)

    def years(self, name: str) -> pd.Series:
        """A column of dates as decimal years, NaN where a cell is no date."""
        dates = self._quiet.dates(name, strict=False).readings[0]
        return dates.decimal_year[self.rows].reset_index(drop=True)

    def with_values(
        self, values: Mapping[str, Any], among: np.ndarray | None = None
    ) -> pd.DataFrame:
        """These rows, or those at the places `among` them, with other values in some fields.

        The values are in the table's own units, as `in_own_unit` gives them.
        """
        cells = self.table.cells.loc[self.rows if among is None else self.rows[among]]
        cells = cells.loc[:, ~cells.columns.duplicated(keep=False)].reset_index(drop=True)
        for name, column in values.items():
            cells[self.header(name) or name] = np.asarray(column)
        plain = {header: header[1:-1] for header in cells if _is_worked_out(header)}
        return cells.drop(columns=[n for n in plain.values() if n in cells]).rename(columns=plain)

    def in_own_unit(self, name: str, values: np.ndarray) -> np.ndarray:
        """Convert values from the unit that pipefit works in to the column's own."""
        if (unit := self.table.fields[name].unit) is None:
            return values
        return units.convert(pd.Series(values), unit, self._quiet.unit(name)).to_numpy()


def as_cells(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Values as a table has them: a number, or text such as `<0.5` where it is only a limit."""
    below, above = np.isinf(lower), np.isinf(upper)
    value = Sample.midpoints_of(lower, upper)
    if not (below | above).any():
        return value
    signs = np.select([below, above], ["<", ">"], "")
    return np.array([f"{sign}{number:.7g}" for sign, number in zip(signs, value, strict=True)])


def _is_worked_out(header: str) -> bool:
    """Whether a column was computed. `Columns.supply` puts its name in brackets."""
    return header.startswith("(") and header.endswith(")")
