"""What is settled before the plan chooses: commitments, road works and pipes out of its reach."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

NEVER = np.iinfo(np.int16).max
_LONGEST_WAIT = 5


@dataclass(frozen=True, kw_only=True)
class Commitments:
    """A `step` counts the years from the end of the records. Arrays are by asset."""

    committed: pd.DataFrame
    """asset, step and name."""
    road_works: pd.DataFrame
    """asset, step and saving."""
    open_from: np.ndarray
    """The first step in which the plan may choose a pipe."""
    held_from: np.ndarray
    held_until: np.ndarray
    """Between these a pipe waits for its road works."""

    @classmethod
    def of(
        cls,
        pipes: pd.DataFrame,
        work: pd.DataFrame,
        first_year: int,
        committed: pd.DataFrame,
        road_works: pd.DataFrame,
        years_of_breaks: np.ndarray,
    ) -> "Commitments":
        """`years_of_breaks` is each pipe's price over what its breaks cost in a year."""

        def on_assets(works: pd.DataFrame) -> pd.DataFrame:
            works = works.assign(
                asset=pipes.index.get_indexer(works.row), step=works.year - first_year
            )
            return works[works.asset >= 0]

        committed = on_assets(committed).drop_duplicates("asset")[["asset", "step", "name"]]
        roads = on_assets(road_works).groupby(["step", "asset"], as_index=False).saving.max()
        open_from = np.ceil(pipes.start.to_numpy() - first_year).clip(0, NEVER).astype(np.int16)
        open_from[(work.excluded | np.isfinite(pipes.end)).to_numpy()] = NEVER
        open_from[committed.asset] = NEVER
        # A pipe waits for as long as the saving pays for its breaks meanwhile.
        first = roads[~work.forced.to_numpy()[roads.asset]].drop_duplicates("asset")
        wait = np.minimum(first.saving * years_of_breaks[first.asset], _LONGEST_WAIT).astype(int)
        held_from, held_until = np.zeros((2, len(pipes)), np.int16)
        held_from[first.asset], held_until[first.asset] = first.step - wait, first.step
        return cls(
            committed=committed,
            road_works=roads,
            open_from=open_from,
            held_from=held_from,
            held_until=held_until,
        )

    def committed_in(self, step: int) -> np.ndarray:
        return self._committed.get(step, np.zeros(0, int))

    def under_road_works(self, step: int) -> np.ndarray:
        return self._roads.get(step, np.zeros(0, int))

    def price_left(self, step: int) -> np.ndarray:
        """The share of each asset's price that the year's road works leave to be paid."""
        left = np.ones(len(self.open_from))
        works = self.road_works[self.road_works.step == step]
        left[works.asset] -= works.saving
        return left

    @cached_property
    def _committed(self) -> dict[int, np.ndarray]:
        return _by_step(self.committed)

    @cached_property
    def _roads(self) -> dict[int, np.ndarray]:
        return _by_step(self.road_works)


def _by_step(works: pd.DataFrame) -> dict[int, np.ndarray]:
    return {step: assets.to_numpy() for step, assets in works.groupby("step").asset}
