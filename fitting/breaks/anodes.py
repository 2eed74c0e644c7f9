"""The history of a hotspot programme's anodes: recorded, and estimated where it is not."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.records import BreakRecords
from pipefit.datasets.errors import InputError
from pipefit.fitting.breaks.spec import Hotspot
from pipefit.fitting.breaks.stock import Draws
from pipefit.fitting.results.checks import Check
from pipefit.models import breaks

_NONE = pd.Series(dtype=float, index=pd.Index([], dtype=int))
_EDGE_YEARS, _MEMORY_LIVES = 3, 4


def dated(hotspot: Hotspot, yearly: pd.DataFrame) -> tuple[Hotspot, list[Check]]:
    """Date a programme with no `start` from the repairs that are marked as having an anode."""
    marked = yearly.year[yearly.anodes > 0]
    if marked.empty:
        raise InputError("[hotspot] needs a `start` year, as no repair is marked with an anode.")
    first = int(marked.min())
    if first > yearly.year.min():
        return hotspot.model_copy(update={"start": first}), []
    message = (
        f"Anodes were already being fitted in {first}, the first year, so the programme was taken "
        "to be much older than the records. Give [hotspot] `start` if you know it."
    )
    older = hotspot.model_copy(update={"start": first - _MEMORY_LIVES * hotspot.life})
    return older, [Check("breaks", "all", "programme_start", "warn", message)]


def share(yearly: pd.DataFrame, hotspot: Hotspot, latest: bool = True) -> float:
    """The share of repairs that get an anode, in the programme's last or first recorded years."""
    during = yearly[(yearly.index >= (hotspot.start or 0)) & (yearly.breaks > 0)]
    edge = during.tail(_EDGE_YEARS) if latest else during.head(_EDGE_YEARS)
    return float(edge.anodes.sum() / edge.breaks.sum()) if len(edge) else 1.0


def recorded(yearly: pd.DataFrame, hotspot: Hotspot | None) -> pd.Series:
    """`yearly` is one group's, indexed by year. Repairs with no pipe id got their anodes too."""
    if hotspot is None:
        return _NONE
    during = yearly[yearly.index >= (hotspot.start or 0)]
    usual = during.anodes.sum() / during.breaks.sum() if during.breaks.any() else 1.0
    placed = yearly.anodes + usual * yearly.get("unlinked", 0.0)
    return placed.where(yearly.index >= (hotspot.start or 0), 0.0)


def first_guess(yearly: pd.DataFrame, hotspot: Hotspot | None) -> pd.Series:
    """Anodes in the programme's unrecorded years that still matter, at the early recorded rate."""
    if hotspot is None or hotspot.start is None:
        return _NONE
    years = np.arange(max(hotspot.start, yearly.index[0] - hotspot.life), yearly.index[-1])
    repairs = yearly.breaks + yearly.get("unlinked", 0.0)
    guess = repairs.head(5).mean() * share(yearly, hotspot, latest=False)
    return pd.Series(guess, np.setdiff1d(years, yearly.index), float)


def density(placed: pd.Series, yearly: pd.DataFrame, hotspot: Hotspot | None) -> np.ndarray:
    """Active anodes per km in each year of `yearly`."""
    if hotspot is None or placed.empty:
        return np.zeros(len(yearly))
    years = np.arange(yearly.year.min() - hotspot.life, yearly.year.max() + 1)
    in_order = placed.reindex(years, fill_value=0.0).to_numpy()
    active = np.maximum(breaks.active_anodes(in_order, hotspot.life, hotspot.lag), 0)
    return active[yearly.year - years[0]] / yearly.length_km.to_numpy()


def history(
    draws: Draws,
    unprotected: np.ndarray,
    length_km: np.ndarray,
    yearly: pd.DataFrame,
    hotspot: Hotspot,
    recorded_anodes: pd.Series,
    years: np.ndarray,
) -> np.ndarray:
    """Anodes placed (draw, year): as `known`, else in step with the breaks that the model expects.

    `years` run on from the programme's start, or from so long ago that the start is forgotten.
    """
    early, late = share(yearly, hotspot, latest=False), share(yearly, hotspot)
    placed = np.zeros(unprotected.shape)

    def place(i: int, expected: np.ndarray) -> np.ndarray:
        if years[i] in recorded_anodes.index:
            placed[:, i] = recorded_anodes[years[i]]
        elif years[i] >= (hotspot.start or 0):
            placed[:, i] = expected * (late if (years[i] > yearly.index).all() else early)
        return placed[:, i]

    none = np.zeros((len(unprotected), hotspot.life))
    breaks.with_hotspots(unprotected, length_km, draws["a2"], draws["k"], none, hotspot.lag, place)
    return placed


def remembered(hotspot: Hotspot, first_wanted: int, last: int) -> np.ndarray:
    """The years to step through to know the anodes from `first_wanted` on."""
    start = max(hotspot.start or first_wanted, first_wanted - _MEMORY_LIVES * hotspot.life)
    return np.arange(min(start, first_wanted), last + 1)


def unrecorded(
    records: BreakRecords,
    hotspot: Hotspot | None,
    law: str,
    estimates: Mapping[str, Draws] | None = None,
) -> pd.DataFrame:
    """group, year, anodes: a first guess, or what each group's `estimates` imply."""
    rows = []
    for group, group_years in records.yearly.groupby("group") if hotspot else ():
        yearly = group_years.set_index("year")
        guess = first_guess(yearly, hotspot)
        if hotspot and estimates and len(guess) and "a2" in estimates[group]:
            point, placed = estimates[group], recorded(yearly, hotspot)
            years = remembered(hotspot, yearly.index[0] - hotspot.life, yearly.index[-1])
            breaks_and_km = on_cohorts(point, records.of(group).cohorts, years, law)
            implied = history(point, *breaks_and_km, yearly, hotspot, placed, years)[0]
            guess = pd.Series(implied, years)[guess.index]
        rows += [(group, year, count) for year, count in guess.items()]
    kinds = {"group": "str", "year": int, "anodes": float}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def on_cohorts(
    draws: Draws, cohorts: pd.DataFrame, years: np.ndarray, law: str
) -> tuple[np.ndarray, np.ndarray]:
    """Breaks (draw, year) from ageing alone, and the length in the ground, in years gone by."""
    installed, start, end, km = (
        cohorts[["installed", "start", "end", "length_km"]].to_numpy(float).T
    )
    length = km[:, None] * breaks.in_ground(start[:, None], end[:, None], years)
    ages, age = np.unique(years - installed[:, None], return_inverse=True)
    by_age = np.zeros((len(ages), len(years)))
    np.add.at(by_age, (age, np.arange(len(years))), length)
    aged = np.exp(np.minimum(draws["a1"][:, None] * breaks.ageing_scale(ages, law), 300))
    expected = draws["n0"][:, None] * (aged @ by_age)
    return np.minimum(expected, breaks.HIGHEST_RATE * length.sum(0)), length.sum(0)
