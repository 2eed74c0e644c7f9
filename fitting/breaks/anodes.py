"""The history of a hotspot programme's anodes: recorded, and estimated where it is not."""

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.records import BreakRecords
from pipefit.datasets.errors import InputError
from pipefit.fitting.breaks import exposure
from pipefit.fitting.breaks.exposure import Draws
from pipefit.fitting.breaks.spec import Hotspot
from pipefit.fitting.core.checks import Check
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
    """`yearly` is one group's, indexed by year."""
    if hotspot is None:
        return _NONE
    return yearly.anodes.where(yearly.index >= (hotspot.start or 0), 0.0).astype(float)


def first_guess(yearly: pd.DataFrame, hotspot: Hotspot | None) -> pd.Series:
    """Anodes in the programme's unrecorded years that still matter, at the early recorded rate."""
    if hotspot is None or hotspot.start is None:
        return _NONE
    years = np.arange(max(hotspot.start, yearly.index[0] - hotspot.life), yearly.index[-1])
    guess = yearly.breaks.head(5).mean() * share(yearly, hotspot, latest=False)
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
    records: BreakRecords,
    law: str,
    hotspot: Hotspot,
    known: pd.Series,
    years: np.ndarray,
) -> np.ndarray:
    """Anodes placed (draw, year): as `known`, else in step with the breaks that the model expects.

    `years` run on from the programme's start, or from so long ago that the start is forgotten.
    """
    layout = exposure.lay_out(records.cohorts, years, law)
    base = exposure.unprotected(draws, layout, breaks.HIGHEST_RATE)
    yearly = records.yearly.set_index("year")
    early, late = share(yearly, hotspot, latest=False), share(yearly, hotspot)
    placed = np.zeros(base.shape)

    def place(i: int, expected: np.ndarray) -> np.ndarray:
        if years[i] in known.index:
            placed[:, i] = known[years[i]]
        elif years[i] >= (hotspot.start or 0):
            placed[:, i] = expected * (late if (years[i] > yearly.index).all() else early)
        return placed[:, i]

    none = np.zeros((len(base), hotspot.life))
    breaks.with_hotspots(base, layout.length_km, draws["a2"], draws["k"], none, hotspot.lag, place)
    return placed


def remembered(hotspot: Hotspot, first_wanted: int, last: int) -> np.ndarray:
    """The years to step through to know the anodes from `first_wanted` on."""
    start = max(hotspot.start or first_wanted, first_wanted - _MEMORY_LIVES * hotspot.life)
    return np.arange(min(start, first_wanted), last + 1)


def backcast(
    point: Draws, records: BreakRecords, law: str, hotspot: Hotspot, placed: pd.Series
) -> pd.Series:
    years = remembered(hotspot, placed.index[0] - hotspot.life, placed.index[-1])
    return pd.Series(history(point, records, law, hotspot, placed, years)[0], years)
