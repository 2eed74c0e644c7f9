"""The history of a hotspot programme's anodes: recorded, and estimated where it is not."""

from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from pipefit.datasets.breaks.records import BreakRecords
from pipefit.datasets.errors import InputError, Setting
from pipefit.datasets.settings import Settings, Year
from pipefit.fitting.results.checks import Check
from pipefit.models import breaks

_EDGE_YEARS, _MEMORY_LIVES = 3, 4


class Programme(Settings):
    start: Year | None = None
    life: Annotated[int, Field(ge=1, le=100)] = 15
    lag: Annotated[int, Field(ge=1)] = 1

    @model_validator(mode="after")
    def _lag_within_life(self) -> Self:
        if self.lag > self.life:
            raise ValueError(f"lag ({self.lag}) is beyond life ({self.life}): no anode would work")
        return self


def dated(hotspot: Programme, yearly: pd.DataFrame) -> tuple[Programme, list[Check]]:
    """Date a programme with no `start` from the repairs that are marked as having an anode."""
    marked = yearly.year[yearly.anodes > 0]
    if marked.empty:
        raise InputError(
            Setting("hotspot") + " needs a `start` year, as no repair is marked with an anode."
        )
    first = int(marked.min())
    if first > yearly.year.min():
        return hotspot.model_copy(update={"start": first}), []
    message = (
        f"Anodes were already being fitted in {first}, the first year, so the programme was taken "
        "to be much older than the records. Give [hotspot] `start` if you know it."
    )
    older = hotspot.model_copy(update={"start": first - _MEMORY_LIVES * hotspot.life})
    return older, [Check("breaks", "all", "programme_start", "warn", message)]


def share(yearly: pd.DataFrame, hotspot: Programme, latest: bool = True) -> float:
    """The share of repairs that get an anode, in the programme's last or first recorded years."""
    during = yearly[(yearly.index >= (hotspot.start or 0)) & (yearly.breaks > 0)]
    edge = during.tail(_EDGE_YEARS) if latest else during.head(_EDGE_YEARS)
    return float(edge.anodes.sum() / edge.breaks.sum()) if len(edge) else 1.0


def recorded(yearly: pd.DataFrame, hotspot: Programme) -> pd.Series:
    """`yearly` is one group's, indexed by year. Repairs with no pipe id got their anodes too."""
    during = yearly[yearly.index >= (hotspot.start or 0)]
    usual = during.anodes.sum() / during.breaks.sum() if during.breaks.any() else 1.0
    placed = yearly.anodes + usual * yearly.get("unlinked", 0.0)
    return placed.where(yearly.index >= (hotspot.start or 0), 0.0)


def density(placed: pd.Series, yearly: pd.DataFrame, hotspot: Programme) -> np.ndarray:
    """Active anodes per km in each year of `yearly`."""
    if placed.empty:
        return np.zeros(len(yearly))
    years = np.arange(yearly.year.min() - hotspot.life, yearly.year.max() + 1)
    in_order = placed.reindex(years, fill_value=0.0).to_numpy()
    active = np.maximum(breaks.active_anodes(in_order, hotspot.life, hotspot.lag), 0)
    return active[yearly.year - years[0]] / yearly.length_km.to_numpy()


def remembered(hotspot: Programme, first_wanted: int, last: int) -> np.ndarray:
    """The years to step through to know the anodes from `first_wanted` on."""
    start = max(hotspot.start or first_wanted, first_wanted - _MEMORY_LIVES * hotspot.life)
    return np.arange(min(start, first_wanted), last + 1)


def unrecorded(records: BreakRecords, hotspot: Programme | None) -> pd.DataFrame:
    """Anodes in the programme's unrecorded years that still matter, at the early recorded rate."""
    if hotspot is None or hotspot.start is None:
        return as_table([])
    rows = []
    for group, group_years in records.yearly.groupby("group"):
        yearly = group_years.set_index("year")
        years = np.arange(max(hotspot.start, yearly.index[0] - hotspot.life), yearly.index[-1])
        repairs = yearly.breaks + yearly.get("unlinked", 0.0)
        guess = repairs.head(5).mean() * share(yearly, hotspot, latest=False)
        rows += [(group, year, guess) for year in np.setdiff1d(years, yearly.index)]
    return as_table(rows)


def as_table(rows: list[tuple]) -> pd.DataFrame:
    kinds = {"group": "str", "year": int, "anodes": float}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
