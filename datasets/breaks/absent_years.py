"""A tally often has no row where the count is zero. Tell those years from unrecorded ones."""

import numpy as np
import pandas as pd
from scipy import special, stats

from pipefit.datasets.breaks import counts
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.errors import listing
from pipefit.datasets.intake.table import Table

_PLAUSIBLE, _YEAR_SHAPE = 0.001, 10
"""The least probability of so many zeros that is believed, and the gamma shape of a year's rate."""


def with_zeros(
    table: Table,
    source: BreakSource,
    rows: pd.DataFrame,
    listed: pd.DataFrame,
    covariates: list[str],
) -> pd.DataFrame:
    """Add a zero for each absent year that stands for one.

    `rows` are the rows in use, and `listed` has the group and year of every row in the file.
    """
    years = np.setdiff1d(np.arange(rows.year.min(), rows.year.max() + 1), source.skip_years)
    years = np.setdiff1d(years, listed.year[~listed.year.isin(rows.year)])  # Set aside whole.
    lacking = {
        str(group): np.setdiff1d(years, listed.year[listed.group == group])
        for group in rows.group.unique()
    }
    absent = lacking
    if source.absent_years is None and not (rows.breaks == 0).any():
        # A year that the whole table lacks is a zero only if it could be one for every group.
        of_all = rows.groupby("year").breaks.sum()
        if not _could_be_zeros(of_all, len(years) - len(of_all)):
            absent = {group: np.intersect1d(own, of_all.index) for group, own in absent.items()}
        by_group = rows.groupby("group").breaks
        absent = {g: y for g, y in absent.items() if _could_be_zeros(by_group.get_group(g), len(y))}
    elif source.absent_years != "zero":
        absent = {}
    zeros = [(group, year) for group, own in absent.items() for year in own]
    whole = _filled(rows, pd.DataFrame(zeros, columns=["group", "year"]), covariates)
    if source.absent_years is None:
        _tell(table, rows, whole, lacking)
    return whole


def _could_be_zeros(present: pd.Series, absent: int) -> bool:
    """Whether so many zeros are plausible, by a zero-truncated Poisson fit to the counts."""
    mean = max(present.mean(), 1.001)
    rate = mean + special.lambertw(-mean * np.exp(-mean)).real
    chance = (1 + rate / _YEAR_SHAPE) ** -_YEAR_SHAPE
    return bool(stats.binom.sf(absent - 1, len(present) + absent, chance) > _PLAUSIBLE)


def _filled(rows: pd.DataFrame, zeros: pd.DataFrame, covariates: list[str]) -> pd.DataFrame:
    """Add the zeros. Each takes its group's nearest length, and its year's common covariates."""
    if zeros.empty:
        return rows
    zeros = zeros.assign(breaks=0.0, anodes=0.0)
    for name in covariates:
        by_year = rows.groupby("year")[name]
        zeros[name] = zeros.year.map(by_year.first().where(by_year.nunique() == 1))
    whole = pd.concat([rows, zeros.dropna()], ignore_index=True).sort_values(["group", "year"])
    if "length_km" in whole:
        whole["length_km"] = whole.groupby("group").length_km.ffill()
        whole["length_km"] = whole.groupby("group").length_km.bfill()
    return whole


def _tell(table: Table, rows: pd.DataFrame, whole: pd.DataFrame, lacking: dict) -> None:
    as_zero, unrecorded = {}, {}
    for group, own in whole.groupby("group"):
        as_zero[group] = np.intersect1d(lacking[group], own.year)
        unrecorded[group] = np.setdiff1d(lacking[group], own.year)
    if said := _in_words(as_zero):
        table.warn(
            f"there is no row for {said}. No count in the table is 0, so those absent years were "
            f"taken as zeros. {counts.SETTLED_BY}"
        )
    if said := _in_words(unrecorded):
        # Where the counts are all large, zeros could not be told from the table.
        may_be_zeros = (rows.breaks < 5).any() and not (rows.breaks == 0).any()
        say = table.warn if may_be_zeros else table.note
        say(
            f"there is no row for {said}. Those absent years were taken as unrecorded, not as "
            f"zeros. {counts.SETTLED_BY}"
        )


def _in_words(years_by_group: dict[str, np.ndarray]) -> str:
    """Such as "2001, 2004 of CI; 2003 of DI". It is empty if no group has any year."""
    parts = [
        listing(years, 4) if group == "all" else f"{listing(years, 4)} of {group}"
        for group, years in years_by_group.items()
        if len(years)
    ]
    return "; ".join(parts[:3]) + (" and others" if len(parts) > 3 else "")
