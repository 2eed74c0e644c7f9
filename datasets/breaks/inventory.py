"""The pipe inventory: one row for each pipe, with its time in the ground."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pipefit.datasets.intake.dates import DateColumn
from pipefit.datasets.intake.raw import Shapes
from pipefit.datasets.intake.table import Field, Table
from pipefit.datasets.settings import Source

PIPE_ID = "pipe_id asset_id watmain_id main_id facility_id unit_id segment_id"
FIELDS = {
    "id": Field(PIPE_ID + " pipe"),
    "installed": Field(
        "installation_date install_date date_installed installation_year install_year "
        "year_installed year_laid date_laid laid construction_year year_built"
    ),
    "length": Field("pipe_length shape_length shape_leng len", "km", "m"),
    "material": Field("pipe_material mat"),
    "diameter": Field("pipe_diameter pipe_size diam dia size dn", "mm", "mm"),
    "abandoned": Field("abandonment_date abandon_date date_abandoned year_abandoned retired"),
    "retrofitted": Field("retrofit_date retrofit_year date_retrofitted"),
}


@dataclass(frozen=True)
class Inventory:
    table: Table
    pipes: pd.DataFrame
    """The usable rows: id, group, length_km, installed (year), start and end (decimal years),
    retrofitted (year or NaN)."""
    installed: DateColumn
    abandoned: DateColumn | None
    chosen: pd.Series
    """The rows that `keep` selects."""

    def shapes_of(self, rows: pd.Index) -> Shapes | None:
        if (shapes := self.table.shapes) is None:
            return None
        return Shapes(shapes.wkb[self.table.index.get_indexer(rows)], shapes.crs)


def read(source: Source, group_by: list[str], extra: list[str]) -> Inventory:
    table = Table(source, "pipes", FIELDS, [*group_by, *extra])
    chosen = table.used
    installed = table.dates("installed")
    abandoned = table.dates("abandoned") if table.has("abandoned") else None
    pipes = pd.DataFrame(
        {
            "id": table.ids("id"),
            "group": table.groups(group_by),
            "length_km": table.lengths_km(),
            "installed": installed.readings[0].year,
            "start": _decimal_year(installed),
            "end": _decimal_year(abandoned).fillna(np.inf) if abandoned else np.inf,
            "retrofitted": np.nan,
        }
    )
    if table.has("retrofitted"):
        pipes["retrofitted"] = table.dates("retrofitted").readings[0].year
        if (early := (pipes.retrofitted < pipes.installed) & table.used).any():
            problem = "is a retrofit before the pipe's installation. Correct it or leave it blank."
            raise table.error(early, "retrofitted", problem)

    table.set_aside(pipes.id.isna(), "no pipe id, so its breaks cannot be found")
    table.set_aside(pipes.installed.isna(), "no installation date")
    table.set_aside(pipes.installed > date.today().year, "the installation date is in the future")
    table.set_aside(~(pipes.length_km > 0), "the length is missing, zero or negative")
    table.set_aside(pipes.end <= pipes.start, "abandoned no later than it was installed")
    table.set_aside(pipes[table.used].duplicated(), "repeats an earlier row")
    table.need_rows()
    pipes = pipes[table.used]
    _screen(table, pipes)
    return Inventory(table, pipes, installed, abandoned, chosen)


def _decimal_year(column: DateColumn) -> pd.Series:
    """Where the day order is unsettled, midway between the readings: months hardly matter here."""
    return (column.readings[0].decimal_year + column.readings[-1].decimal_year) / 2


def _screen(table: Table, pipes: pd.DataFrame) -> None:
    mean_m = 1000 * pipes.length_km.mean()
    if not 2 <= mean_m <= 3000:
        table.warn(
            f"the pipes total {pipes.length_km.sum():,.4g} km, or {mean_m:,.4g} m each, which is "
            "implausible. Check `units` for the length."
        )
    if shared := int(pipes.id.duplicated().sum()):
        table.warn(
            f"{shared:,} rows reuse an id. All count as pipe, and a break goes to the newest one "
            "then in the ground."
        )
    share = pipes.length_km.groupby(pipes.installed).sum() / pipes.length_km.sum()
    if share.get(1900, 0) > 0.02 and share.index.isin(range(1901, 1911)).sum() < 3:
        table.warn(
            f"{share[1900]:.0%} of the length dates from 1900. If that stands for "
            "unknown, blank it."
        )
