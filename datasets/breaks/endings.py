"""The columns of an inventory that end a pipe's life: its abandonment, or its renewal."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import headers, labels
from pipefit.datasets.intake.dates import DateColumn
from pipefit.datasets.intake.table import Table

_PLACEHOLDER_YEAR = 1900
RETIRED = "aband|disused|retire|decommis|remov|outofservice|stillgel|baja"
"""The words for a removed pipe, in a header or in a status."""
_NOT_IN_SERVICE = (
    f"(?i){RETIRED}|replaced|inactive|proposed|(?:out of|not in) (?:service|use)|^(?:abn|abd|ret)$"
    "|hors service|au(?:ß|ss)er betrieb|fuera de servicio"
)
_IN_SERVICE = "active|inservice|inuse"
_STATUS = "status|statut|state|estado|[eé]tat|lifecycle|enabled"


def renewals(table: Table) -> DateColumn | None:
    """The dates of renewal. A column that was matched only by its header may hold none."""
    if not table.has("renewed"):
        return None
    text = table.text("renewed")
    flags = labels.flags(text)
    if (flags.notna() | labels.is_unknown(text)).all():
        if marked := int((flags == 1)[table.used].sum()):
            table.warn(
                f"{table.require('renewed')} marks {marked:,} pipes as relaid, and does not say "
                "when. They count as the old pipes. Give the dates if you can."
            )
        return None
    try:
        return table.dates("renewed", short_years=True)
    except InputError as error:
        is_mapped = "renewed" in table.source.columns
        if is_mapped or table.dates("renewed", strict=False).readings[0].year.count():
            raise
        table.warn(
            f"no pipe counts as relaid, as there are no dates to go by. {error.message.study}"
        )
        return None


def years_of_renewal(table: Table, column: DateColumn, pipes: pd.DataFrame) -> pd.Series:
    """The decimal years of renewal: NaN for one in the year of laying, or in the future."""
    year, when = column.readings[0].year, decimal_year(column)
    if (placeholder := (year <= _PLACEHOLDER_YEAR) & (year < pipes.installed)).sum() >= 3:
        example = table.text("renewed")[placeholder].iloc[0]
        table.note(f"{table.require('renewed')}: {example} was taken as blank.")
        year, when = year.mask(placeholder), when.mask(placeholder)
    problem = "is a renewal before the pipe's installation. Correct it or leave it blank."
    table.refuse(year < pipes.installed, "renewed", problem)
    problem = "is a renewal after the pipe was abandoned. Correct it or leave it blank."
    table.refuse(year > np.floor(pipes.end), "renewed", problem)
    if (planned := (year > date.today().year) & table.used).any():
        table.warn(
            f"{table.require('renewed')} is in the future in rows {table.rows(planned)}. Those "
            "pipes count as not relaid."
        )
    return when.mask(planned | (year == pipes.installed) | (when >= pipes.end))


def abandonment(table: Table, installed: DateColumn) -> tuple[DateColumn | None, pd.Series]:
    """The dates of abandonment, and the rows that have a mark in place of a date."""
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
    column = table.dates("abandoned", short_years=True)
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
    for header in table.single_headers:
        name = headers.key(header)
        if not re.search(f"{RETIRED}|replaced|{_IN_SERVICE}|{_STATUS}", name):
            continue
        counts = table.peek(header)[table.used].value_counts()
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


def decimal_year(column: DateColumn) -> pd.Series:
    """Dates as decimal years. If the day order is unsettled, the mean of the two readings."""
    return (column.readings[0].decimal_year + column.readings[-1].decimal_year) / 2
