"""Readings of weather that cannot be believed: those that NOAA flags, and those out of season."""

from collections.abc import Sequence

import pandas as pd

from pipefit.datasets.errors import listing
from pipefit.datasets.intake import headers
from pipefit.datasets.intake.table import Table

FAILED = "it failed one of NOAA's checks of quality"
_FARTHEST_C, _FARTHEST_SD = 30, 5
"""The limits on a reading's distance from its month's median. It must pass both to be dropped."""
_COLDEST_C, _COLDEST_SD = 20, 7
"""Tighter limits below the median, as for a frost in summer. Real heat waves go that far above."""
_SPIKE_C = 25
"""A spike differs by this much from both the day before and the day after."""
_SD_PER_MAD = 1.48


def is_flagged(attributes: pd.Series) -> pd.Series:
    """Whether GHCN's quality flag is set. It is the second of a day's three attributes."""
    return attributes.str.contains(r"^[^,]*,\s*[^,\s]")


def flagged(table: Table, names: list[str]) -> pd.DataFrame:
    """Which readings failed NOAA's checks, from columns such as `TMAX_ATTRIBUTES`."""
    failed = pd.DataFrame(False, table.index, names)
    by_key = {headers.key(header): header for header in table.single_headers}
    for name in names:
        if header := by_key.get(headers.key(table.require(name)) + "attributes"):
            failed[name] = is_flagged(table.text(header)) & table.used
    if failed.any(axis=None):
        table.note(
            "Values that failed NOAA's checks of quality count as missing in rows "
            f"{table.rows(failed.any(axis=1))}."
        )
        table.set_aside(failed.all(axis=1), FAILED)
    return failed


def without_impossible_days(table: Table, days: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Blank impossible temperatures. `days` is by station and date, with the columns `names`."""
    dates, readings = pd.DatetimeIndex(days.index.get_level_values(1)), days[list(names)]
    season = [days.index.get_level_values(0), dates.month]
    shortfall = readings.groupby(season).transform("median") - readings
    distance = shortfall.abs()
    spread = _SD_PER_MAD * distance.groupby(season).transform("median")
    impossible = distance > (_FARTHEST_SD * spread).clip(lower=_FARTHEST_C)
    impossible |= shortfall > (_COLDEST_SD * spread).clip(lower=_COLDEST_C)
    rise, fall = (readings.groupby(level=0).diff(days_apart) for days_apart in (1, -1))
    is_spike = (rise.abs() > _SPIKE_C) & (fall.abs() > _SPIKE_C) & (rise * fall > 0)
    impossible |= is_spike & (distance > _FARTHEST_SD * spread)
    if not (odd := impossible.any(axis=1).to_numpy()).any():
        return days
    table.warn(
        f"the temperature is impossible for the season on {listing(dates[odd].date, 5)}, such as "
        f"{readings[impossible].stack().dropna().iloc[0]:.0f} °C. Those readings count as missing. "
        "Correct them, or blank them."
    )
    return days.assign(**readings.mask(impossible))
