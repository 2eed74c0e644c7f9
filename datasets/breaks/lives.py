"""When each pipe was in the ground, for rows that are undated or were renewed.

A row with no year of laying gets one from pipes like it. A row that was `renewed` is two pipes.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipefit.datasets.breaks.columns_of_terms import UNDATED

_FEWEST_LIKE, _NEAREST, _FEWEST_NEAREST = 5, 7, 3
_LIFE = ["installed", "start", "end", "retrofitted"]


@dataclass(frozen=True)
class Likeness:
    """For each row of the inventory, the features by which a year of laying is imputed."""

    material: pd.Series
    area: pd.Series
    middles: pd.DataFrame | None
    """x and y in metres, if the inventory is a map."""


def with_years_estimated(
    pipes: pd.DataFrame, likeness: Likeness, first_break: pd.Series | None = None
) -> pd.DataFrame:
    """Impute each missing year of laying as the median of the most similar dated pipes.

    Those are its nearest of the same material, else those of its area, its material, its group or
    the network. Only pipes laid before its first break, retrofit, renewal or abandonment count.
    """
    undated = pipes.installed.isna()
    events = pipes.assign(broke=first_break).filter(["broke", "retrofitted", "renewed", "end"])
    latest = np.floor(events[undated].astype(float).min(axis=1)).clip(upper=9999) - 1
    year = _of_nearest(pipes, likeness, latest)
    for keys in ([likeness.material, likeness.area], [likeness.material], [pipes.group], []):
        kind = pipes.groupby(keys or 0 * undated, dropna=False).ngroup()
        fewest = _FEWEST_LIKE if keys else 1
        year = year.fillna(_median_until(pipes.installed, kind, latest, fewest))
    year = year.fillna(latest)
    return pipes.assign(
        installed=pipes.installed.fillna(year),
        start=pipes.start.fillna(year + 0.5),
        **{UNDATED: 1.0 * undated},
    )


def _median_until(year: pd.Series, kind: pd.Series, latest: pd.Series, fewest: int) -> pd.Series:
    """For each row of `latest`, the median year of the pipes of its kind laid by then."""
    known, base = np.sort((1e4 * kind + year).dropna()), 1e4 * kind[latest.index].to_numpy()
    first, end = np.searchsorted(known, base), np.searchsorted(known, base + latest, "right")
    middle = known[np.maximum(first + end - 1, 0) // 2] - base
    return pd.Series(middle, latest.index).where(end - first >= fewest)


def _of_nearest(pipes: pd.DataFrame, likeness: Likeness, latest: pd.Series) -> pd.Series:
    year = pd.Series(np.nan, latest.index)
    if likeness.middles is None:
        return year
    placed = likeness.middles.loc[pipes.index].dropna()
    for _, places in placed.groupby(likeness.material):
        known = pipes.installed[places.index].dropna()
        wanted = places.index.difference(known.index)
        if len(known) >= _NEAREST and len(wanted):
            _, nearest = KDTree(places.loc[known.index]).query(places.loc[wanted], _NEAREST)
            near = pd.DataFrame(known.to_numpy()[nearest], wanted)
            near = near.where(near.le(latest[wanted], axis=0))
            has_enough = near.count(axis=1) >= _FEWEST_NEAREST
            year[wanted] = np.floor(near.median(axis=1)).where(has_enough)
    return year


def split_at_renewal(pipes: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each row as its present pipe, and the dates of the pipes that lay there before."""
    relaid, year = pipes.renewed.notna(), np.floor(pipes.renewed)
    earlier = pipes.filter([*_LIFE, UNDATED]).assign(
        end=pipes.renewed, retrofitted=pipes.retrofitted.where(pipes.retrofitted < year)
    )
    present = pipes.assign(
        installed=pipes.installed.mask(relaid, year),
        start=pipes.renewed.fillna(pipes.start),
        retrofitted=pipes.retrofitted.mask(pipes.retrofitted < year),
    )
    if UNDATED in present:
        present[UNDATED] *= ~relaid
    return present.drop(columns="renewed"), earlier[relaid]
