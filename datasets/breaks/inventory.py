"""The pipe inventory: one row for each pipe, with its time in the ground."""

import re
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from pipefit.datasets.intake import headers, labels
from pipefit.datasets.intake.columns import Field
from pipefit.datasets.intake.dates import DateColumn
from pipefit.datasets.intake.raw import Shapes
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import FileKeys

PIPE_ID = "pipe_id asset_id watmain_id main_id facility_id unit_id segment_id"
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
    "material": Field("pipe_material mat"),
    "diameter": Field("pipe_diameter pipe_size diam dia size dn", "mm", "mm"),
    "abandoned": Field(
        "abandonment_date abandon_date date_abandoned year_abandoned retired retirement_date "
        "retired_date date_retired year_retired retirement_year removal_date date_removed "
        "decommissioned decommission_date"
    ),
    "retrofitted": Field("retrofit_date retrofit_year date_retrofitted"),
}
RETIRED = "aband|disused|retire|decommis|remov|outofservice|stillgel|baja"
"""In a header, or in a status."""
_NOT_IN_SERVICE = (
    f"(?i){RETIRED}|replaced|inactive|proposed|(?:out of|not in) (?:service|use)|^(?:abn|abd|ret)$"
    "|hors service|au(?:ß|ss)er betrieb|fuera de servicio"
)
_IN_SERVICE, _STATUS = (
    "active|inservice|inuse",
    "status|statut|state|estado|[eé]tat|lifecycle|enabled",
)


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
    gone: pd.Series
    """The rows that are marked as abandoned, with no date. They count as pipes that it lacks."""

    def shapes_of(self, rows: pd.Index) -> Shapes | None:
        if (shapes := self.table.shapes) is None:
            return None
        return Shapes(shapes.wkb[self.table.index.get_indexer(rows)], shapes.crs)


def read(source: FileKeys, group_by: list[str], extra: list[str]) -> Inventory:
    table = Table(source, "pipes", FIELDS, [*group_by, *extra])
    chosen = table.used
    installed = table.dates("installed")
    abandoned, gone = _abandonment(table, installed)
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

    table.set_aside(gone, "marked as abandoned, with no date", chosen=True)
    table.set_aside(pipes.id.isna(), "no pipe id, so its breaks cannot be found")
    table.set_aside(pipes.installed.isna(), "no installation date")
    table.set_aside(pipes.installed > date.today().year, "the installation date is in the future")
    table.set_aside(~(pipes.length_km > 0), "the length is missing, zero or negative")
    table.set_aside(pipes.end <= pipes.start, "abandoned no later than it was installed")
    table.set_aside(pipes[table.used].duplicated(), "repeats an earlier row")
    table.need_rows()
    pipes = pipes[table.used]
    _screen(table, pipes)
    return Inventory(table, pipes, installed, abandoned, chosen, gone)


def _abandonment(table: Table, installed: DateColumn) -> tuple[DateColumn | None, pd.Series]:
    """The dates, and the rows that have a mark in place of one."""
    none = pd.Series(False, table.index)
    if not table.has("abandoned"):
        _name_signs_of_retirement(table)
        return None, none
    text = table.text("abandoned")
    flags = labels.flags(text)
    if (flags == 1).any() and (flags.notna() | labels.is_unknown(text))[table.used].all():
        table.warn(
            f"{table.require('abandoned')} marks {(flags == 1).sum():,} pipes as abandoned, and "
            "does not say when. They count as pipes that the inventory lacks. Give dates if you "
            "can."
        )
        return None, flags == 1
    if flags.notna().all():
        return None, none
    column = table.dates("abandoned")
    undated = text.str.fullmatch(r"(?i)unk(?:nown)?|\?") & table.used
    if undated.any() and (text == "").any():
        table.warn(
            f"{table.require('abandoned')} is unknown, not blank, in rows {table.rows(undated)}. "
            "They count as in service: give a date for any that is not."
        )
    stamp = column.readings[0].stamp
    early = stamp[(column.readings[0].year < installed.readings[0].year) & table.used]
    if len(early) and (early == (usual := early.mode()[0])).sum() >= max(3, 0.9 * len(early)):
        table.note(
            f"{table.require('abandoned')}: {text[stamp == usual].iloc[0]} was taken as blank."
        )
        column = column.with_parts(lambda own: replace(own, year=own.year.mask(stamp == usual)))
    return column, none


def _name_signs_of_retirement(table: Table) -> None:
    for header in (h for h in table.headers if table.headers.count(h) == 1):
        name = headers.key(header)
        if not re.search(f"{RETIRED}|replaced|{_IN_SERVICE}|{_STATUS}", name):
            continue
        counts = table.text(header)[table.used].value_counts()
        words = pd.Series(counts.index, counts.index, dtype="str")
        flags = labels.flags(words)
        if re.search(f"{RETIRED}|replaced|inactive", name):
            marked = ~labels.is_unknown(words) & (flags != 0)
        else:
            marked = words.str.contains(_NOT_IN_SERVICE)
            marked |= (flags == 0) & bool(re.search(_IN_SERVICE, name) and len(words) <= 3)
        if count := int(counts[marked].sum()):
            table.warn(
                f"{header} suggests that {count:,} pipes are not in service, yet they all count. "
                "Name its dates or marks as `abandoned` in `columns`, or select with `keep`."
            )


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
    for year, own in share[share > 0.02].items():
        beside = share.drop(year)
        is_usual_placeholder = year <= 1901 and own > 3 * beside.loc[: year + 10].to_numpy().max(
            initial=0
        )
        if is_usual_placeholder or (len(beside) >= 10 and own > max(0.2, 5 * beside.max())):
            table.warn(
                f"{own:.0%} of the length dates from {year:.0f}. If that stands for unknown, blank "
                "it."
            )
