"""The pipe inventory: one row for each pipe, with its time in the ground."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import endings, lives
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import gis, labels
from pipefit.datasets.intake.columns import Field
from pipefit.datasets.intake.dates import DateColumn
from pipefit.datasets.intake.raw import Shapes
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import FileKeys

PIPE_ID = "pipe_id asset_id watmain_id main_id facility_id unit_id segment_id"
_SHORT_YEAR = r"['’]?\d\d?(?:\.0)?|\d\d?\W\w{1,9}\W\d\d"
FIELDS = {
    "id": Field(PIPE_ID + " pipe"),
    "installed": Field(
        "installation_date install_date date_installed installation_year install_year "
        "year_installed year_laid date_laid laid construction_year year_built"
    ),
    "length": Field(
        "pipe_length shape_length shape_leng len longueur länge longitud miles mileage footage "
        "feet linear_feet lf yards km metres meters",
        "km",
        "m",
    ),
    "material": Field("pipe_material mat", is_descriptive=True),
    "diameter": Field("pipe_diameter pipe_size diam dia size dn", "mm", "mm", is_descriptive=True),
    "abandoned": Field(
        "abandonment_date abandon_date date_abandoned year_abandoned retired retirement_date "
        "retired_date date_retired year_retired retirement_year removal_date date_removed "
        "decommissioned decommission_date"
    ),
    "retrofitted": Field("retrofit_date retrofit_year date_retrofitted"),
    "renewed": Field(
        "renewed_date date_renewed renewed_year year_renewed relaid date_relaid year_relaid"
    ),
}


@dataclass(frozen=True, kw_only=True)
class Inventory:
    table: Table
    listed: pd.DataFrame
    """The usable rows as they stand: id, group, length_km, installed (year, or NaN), start, end
    and renewed (decimal years), retrofitted (year or NaN)."""
    installed: DateColumn
    abandoned: DateColumn | None
    renewed: DateColumn | None
    selected: pd.Series
    """The rows that `keep` selects."""
    marked_abandoned: pd.Series
    """The rows that are marked as abandoned with no date. They count as unlisted pipes."""
    likeness: lives.Likeness | None = None
    """What the missing years of laying are imputed from, if any are missing."""
    first_break: pd.Series | None = None
    """The year of each row's first break, once the log is read."""

    @property
    def pipes(self) -> pd.DataFrame:
        """Each row's present pipe, with any missing year of laying imputed."""
        return self._lives[0]

    @property
    def earlier_pipes(self) -> pd.DataFrame:
        """The dates of the pipes that were replaced where a row was renewed."""
        return self._lives[1]

    @cached_property
    def _lives(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        pipes = self.listed
        if self.likeness:
            pipes = lives.with_years_estimated(pipes, self.likeness, self.first_break)
        return lives.split_at_renewal(pipes)

    def shapes_of(self, rows: pd.Index) -> Shapes | None:
        if (shapes := self.table.shapes) is None:
            return None
        return Shapes(shapes.wkb[self.table.index.get_indexer(rows)], shapes.crs)


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """What an analysis asks of an inventory."""

    group_by: Sequence[str] = ()
    columns: Sequence[str] = ()
    areas: Sequence[str] = ()
    """The columns that name a pipe's neighbourhood."""
    keep_undated: bool = True
    """Whether pipes with no installation date are kept, or set aside."""
    read_renewals: bool = True


def read(source: FileKeys, wanted: Wanted | None = None) -> Inventory:
    wanted = wanted or Wanted()
    group_by = list(wanted.group_by)
    table = Table(source, "pipes", FIELDS, [*group_by, *wanted.columns, *wanted.areas])
    selected = table.used
    installed = _dates_of_laying(table)
    abandoned, marked_abandoned = endings.abandonment(table, installed)
    pipes = pd.DataFrame(
        {
            "id": table.ids("id"),
            "group": table.groups(group_by),
            "length_km": table.lengths_km(),
            "installed": installed.readings[0].year,
            "start": endings.decimal_year(installed),
            "end": endings.decimal_year(abandoned).fillna(np.inf) if abandoned else np.inf,
            "retrofitted": np.nan,
            "renewed": np.nan,
        }
    )
    if table.has("retrofitted"):
        pipes["retrofitted"] = table.dates("retrofitted", short_years=True).readings[0].year
        problem = "is a retrofit before the pipe's installation. Correct it or leave it blank."
        table.refuse(pipes.retrofitted < pipes.installed, "retrofitted", problem)
    renewed = endings.renewals(table) if wanted.read_renewals else None
    if renewed:
        pipes["renewed"] = endings.years_of_renewal(table, renewed, pipes)

    table.set_aside(marked_abandoned, "marked as abandoned, with no date", on_purpose=True)
    table.set_aside(pipes.id.isna(), "no pipe id, so its breaks cannot be found")
    if not wanted.keep_undated or not pipes.installed[table.used].le(date.today().year).any():
        table.set_aside(pipes.installed.isna(), "no installation date")
    table.set_aside(pipes.installed > date.today().year, "the installation date is in the future")
    table.set_aside(~(pipes.length_km > 0), "the length is missing, zero or negative")
    table.set_aside(pipes.end <= pipes.start, "abandoned no later than it was installed")
    table.set_aside(pipes[table.used].duplicated(), "repeats an earlier row")
    table.need_rows()
    pipes = pipes[table.used]
    _screen(table, pipes)
    stock = Inventory(
        table=table,
        listed=pipes,
        installed=installed,
        abandoned=abandoned,
        renewed=renewed,
        selected=selected,
        marked_abandoned=marked_abandoned,
    )
    if undated := int(pipes.installed.isna().sum()):
        table.note(f"{undated:,} rows have a blank year of laying, and take that of like pipes.")
        return replace(stock, likeness=_likeness(stock, list(wanted.areas)))
    return stock


def _dates_of_laying(table: Table) -> DateColumn:
    """The dates of laying. Two-digit years of cast iron are put in the 1900s if any is old."""
    column, header = table.dates("installed", short_years=True), table.require("installed")
    is_short = table.text("installed").str.fullmatch(_SHORT_YEAR) & table.used
    year = column.readings[0].year.where(is_short)
    if not (ambiguous := year >= 2000).any():
        return column
    with suppress(InputError):  # It has no such column, or two.
        material = table.labels("material")
        is_iron = labels.select(material, ["CI"], material=True)[0]
        if (old := ambiguous & is_iron).any() and year[is_iron].min() < 1940:
            table.note(f"{header}: {old.sum():,} cast-iron pipes were put in the 1900s.")
            column = column.with_parts(lambda own: replace(own, year=own.year - 100 * old))
            ambiguous &= ~old & material.isin([labels.UNKNOWN, *material[year < 1940].unique()])
    if ambiguous.any() and year.min() < date.today().year - 90:
        table.warn(
            f"{header} has two-digit years back to {year.min():.0f}, so some of the "
            f"{ambiguous.sum():,} pipes taken as laid since 2000 may be a century older: rows "
            f"{table.rows(ambiguous)}. Write those years in full."
        )
    return column


def _likeness(stock: Inventory, areas: list[str]) -> lives.Likeness:
    table, rows = stock.table, stock.listed.index
    try:
        material = table.labels("material")[rows]
    except InputError:  # It has no such column, or two.
        material = stock.listed.group
    shapes = stock.shapes_of(rows)
    middles = pd.DataFrame(gis.middles(shapes), rows) if shapes else None
    return lives.Likeness(material, table.groups(areas)[rows], middles)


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
    for year, own in share[share > 0.02].items():
        beside = share.drop(year)
        most_nearby = beside.loc[: year + 10].to_numpy().max(initial=0)
        is_usual_placeholder = year <= 1901 and own > 3 * most_nearby
        if is_usual_placeholder or (len(beside) >= 10 and own > max(0.2, 5 * beside.max())):
            table.warn(
                f"{own:.0%} of the length dates from {year:.0f}. If that stands for unknown, blank "
                "it."
            )
