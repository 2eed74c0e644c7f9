"""The pipes that a fit sees: those of the inventory, and any that were removed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.columns_of_terms import OF_TERM
from pipefit.datasets.breaks.records import PipeRecords

_COLUMNS = [
    *("group", "installed", "retrofitted", "start", "end", "length_km"),
    *("material", "diameter_mm", "neighbourhood"),
]


@dataclass(frozen=True)
class Population:
    pipes: pd.DataFrame
    """With a `weight` in the fit, whether `listed`, and whether it `is_imputed`. The listed come
    first, in their order. `like` is the place of the listed pipe whose columns each one has."""
    extra: pd.DataFrame
    """The attributes that the user named."""
    events: pd.DataFrame
    """The `place` in `pipes` and the `year` of each break, and for follow-ups its `time`."""

    @classmethod
    def listed(cls, records: PipeRecords, years: np.ndarray) -> "Population":
        """The inventory's pipes, and the earlier pipes that relaying replaced."""
        every = records.attributes.pipes
        pipes = every[[*_COLUMNS, *(name for name in every if name.startswith(OF_TERM))]]

        def of(some: pd.DataFrame, events: pd.DataFrame, listed: bool) -> "Population":
            events = events[events.year.isin(years) & events["pipe"].isin(some.index)]
            place = some.index.get_indexer(events["pipe"])
            placed = events.drop(columns="pipe").assign(place=place)
            extra = records.attributes.extra.loc[some.index]
            like = every.index.get_indexer(some.index)
            some = some.assign(weight=1.0, listed=listed, is_imputed=False, like=like)
            return cls(some, extra, placed.reset_index(drop=True))

        present = of(pipes, records.events, listed=True)
        if not (relaid := records.relaid):
            return present
        earlier = pipes[pipes.index.isin(relaid.pipes.index)].copy()
        earlier[list(relaid.pipes)] = relaid.pipes.loc[earlier.index]
        return present.joined([of(earlier[earlier.end > years[0]], relaid.events, listed=False)])

    def joined(self, others: Sequence["Population"]) -> "Population":
        parts, events, offset = [self, *others], [], 0
        for part in parts:
            events.append(part.events.assign(place=part.events.place + offset))
            offset += len(part.pipes)
        return Population(
            pd.concat([part.pipes for part in parts], ignore_index=True),
            pd.concat([part.extra for part in parts], ignore_index=True),
            pd.concat(events, ignore_index=True),
        )
