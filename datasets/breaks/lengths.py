"""The length in service, where a table of counts gives it beside the breaks."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.records import BreakSource, stated_cohorts
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import labels, numbers, units
from pipefit.datasets.intake.dates import Dates
from pipefit.datasets.intake.table import Table

_LENGTH = r"(?i)length|len|longueur|l(?:ä|ae)nge|longitud"
_UNITS = ("km", "mi", "m", "ft")
_FILLER = r"(?i)of|in|service|mains?|pipes?|network|total"
_STEADY = 1.5
"""A network's length changes by less than this factor in a year. Repairs' lengths vary more."""


def cohorts(source: BreakSource, rows: pd.DataFrame, first: int) -> pd.DataFrame:
    """One cohort for each group and year, so that a group's length can change.

    `rows` is sorted by group and year, and has any `length_km`.
    """
    stated = stated_cohorts(source, sorted(rows.group.unique()), first)
    found = rows[["group"]].merge(stated, how="left").set_index(rows.index)
    found["start"] = found.start.mask(rows.group.duplicated(), rows.year)
    found["end"] = rows.groupby("group").year.shift(-1).fillna(np.inf)
    return found.assign(length_km=rows.length_km) if "length_km" in rows else found


def by_year(
    table: Table, source: BreakSource, group: pd.Series, dates: Dates, rows: pd.Series
) -> pd.DataFrame | None:
    """Group, year and length_km from these rows of a log, or of counts by month or quarter."""
    is_mapped, are_counts = "length" in source.columns, table.has("breaks")
    if not (is_mapped or (are_counts and not table.has("pipe") and _has_one_length(table))):
        return None
    found = pd.DataFrame({"group": group, "year": dates.year, "stamp": dates.stamp})[rows]
    km = table.with_own_notes().numbers("length", strict=False)[rows].where(lambda km: km > 0)
    periods = km.groupby([found.group, found.year, found.stamp])
    # Rows of one period are parts of the network if their lengths differ, as materials' do.
    are_parts = are_counts and (periods.nunique() > 1).any()
    totals = periods.sum(min_count=1) if are_parts else periods.mean()
    years = totals.dropna().groupby(["group", "year"])
    why = ""
    if source.length_km is not None:
        why = "`length_km` is stated too"
    elif lacking := set(found.group) - set(found.group[km.notna()]):
        why = f"it has no length for {listing(sorted(lacking))}"
    elif (years.max() > _STEADY * years.min()).mean() > 0.2 or (
        are_parts and periods.size().groupby(["group", "year"]).nunique().max() > 1
    ):
        why = (
            f"{table.require('length')} does not give one length in service for each group and "
            "period. Set `group_by`, or give `length_km`"
        )
    if why:
        if is_mapped:
            table.unused("columns.length", why)
        return None
    table.numbers("length")  # For what the account says of its unit and its unreadable cells.
    table.note(f"The length in service is each year's mean of {table.require('length')}.")
    if are_counts and not are_parts and periods.size().max() > 1:
        table.warn(
            f"rows of one period have the same {table.require('length')}, which counts once. If "
            "each is another part of the network, name the column that says which in `group_by`."
        )
    return years.mean().rename("length_km").reset_index().astype({"year": int})


def _has_one_length(table: Table) -> bool:
    try:
        return table.has("length")
    except InputError:  # Several columns could be it, and none was asked for.
        return False


def of_groups(table: Table) -> dict[str, tuple[str, str | None]]:
    """Headers such as `CI km` or `Length of DI (miles)`, each with its group and any unit."""
    found = {}
    for header in table.single_headers:
        words = re.findall(r"[^\s_()\[\]:,]+", header)
        named = [word for word in words if units.standard(word) in _UNITS]
        if not any(re.fullmatch(_LENGTH, word) for word in words):  # MI may be malleable iron.
            named = [word for word in named if word not in ("M", "MI", "ML", "FT", "LF")]
        rest = [word for word in words if word not in named and not re.fullmatch(_LENGTH, word)]
        group = " ".join(word for word in rest if not re.fullmatch(_FILLER, word))
        if group and len(rest) < len(words) and not re.search(r"(?i)/|per\b|per_|rate", header):
            found[header] = group, named[0] if named else table.evident_unit(header, "km")
    return found


def paired(table: Table, groups: Mapping[str, str]) -> list[pd.Series] | None:
    """The km for each of a wide table's columns of breaks, which `groups` names by header."""
    if "length" in table.source.columns or not (found := of_groups(table)):
        return None
    keys = {header: labels.key(group, material=True) for header, (group, _) in found.items()}
    own = {}
    for group in groups.values():
        own[group] = [h for h in found if keys[h] == labels.key(group, material=True)]
    if not (used := [header for headers in own.values() for header in headers]):
        return None
    if odd := [group for group, headers in own.items() if len(headers) != 1]:
        table.warn(
            f"{listing(used)} were not read as lengths, as there is not just one for "
            f"{listing(odd)}. Give each a column of length, or state `length_km`."
        )
        return None
    stated = table.stated_unit("length")
    unit = {header: stated or found[header][1] or "km" for header in used}
    said = listing(f"{header} (in {unit[header]})" for header in used)
    table.note(f"The lengths in service are {said}. Set `units` if that is not their unit.")
    return [_in_km(table, header, unit[header]) for header in used]


def _in_km(table: Table, header: str, unit: str) -> pd.Series:
    text = table.text(header)
    if (has_unit := numbers.split_unit(text)[1] != "").any():
        table.supply("length", text.where(has_unit | labels.is_unknown(text), text + f" {unit}"))
        return table.numbers("length")
    return units.convert(table.numbers(header), unit, "km")
