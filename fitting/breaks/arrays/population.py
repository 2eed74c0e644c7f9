"""The pipes that a fit sees: those of the inventory, and any that were restored."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.attributes import OF_TERM
from pipefit.datasets.breaks.records import PipeRecords

_COLUMNS = [
    *("group", "installed", "retrofitted", "start", "end", "length_km"),
    *("material", "diameter_mm", "neighbourhood"),
]


@dataclass(frozen=True)
class Population:
    pipes: pd.DataFrame
    """With a `weight` in the fit, and whether `listed`. The listed come first, in their order."""
    extra: pd.DataFrame
    """The attributes that the user named."""
    events: pd.DataFrame
    """The `place` in `pipes` and the `year` of each break."""

    @classmethod
    def listed(cls, records: PipeRecords, years: np.ndarray) -> "Population":
        pipes, events = records.attributes.pipes, records.events[records.events.year.isin(years)]
        places = {"place": pipes.index.get_indexer(events["pipe"]), "year": events.year.to_numpy()}
        listed_pipes = pipes[[*_COLUMNS, *(n for n in pipes if n.startswith(OF_TERM))]].assign(
            weight=1.0, listed=True
        )
        return cls(listed_pipes, records.attributes.extra, pd.DataFrame(places))

    def joined(self, others: Sequence["Population"]) -> "Population":
        parts = [self, *others]
        before = np.cumsum([0, *(len(part.pipes) for part in parts[:-1])])
        events = [
            p.events.assign(place=p.events.place + n) for p, n in zip(parts, before, strict=True)
        ]
        return Population(
            pd.concat([part.pipes for part in parts], ignore_index=True),
            pd.concat([part.extra for part in parts], ignore_index=True),
            pd.concat(events, ignore_index=True),
        )
