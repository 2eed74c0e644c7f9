"""Constraints on the plan's choice of pipes: committed work, road works and exclusions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

NEVER = np.iinfo(np.int16).max
_LONGEST_WAIT = 5


@dataclass(frozen=True)
class Commitments:
    """A `step` counts the years from the end of the records. Arrays are by asset."""

    committed: pd.DataFrame
    """asset, step and name."""
    road_works: dict[int, tuple[np.ndarray, np.ndarray]]
    """By step: the assets, and their savings."""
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
        payback_years: np.ndarray,
    ) -> "Commitments":
        """`payback_years` is each pipe's price over what its breaks cost in a year."""

        def on_assets(works: pd.DataFrame) -> pd.DataFrame:
            asset = pipes.index.get_indexer(works.row)
            return works.assign(asset=asset, step=works.year - first_year)[asset >= 0]

        committed = on_assets(committed).drop_duplicates("asset")[["asset", "step", "name"]]
        roads = on_assets(road_works).groupby(["step", "asset"], as_index=False).saving.max()
        open_from = np.ceil(pipes.start.to_numpy() - first_year).clip(0, NEVER).astype(np.int16)
        open_from[(work.excluded | np.isfinite(pipes.end)).to_numpy()] = NEVER
        open_from[committed.asset] = NEVER
        # A pipe waits for as long as the saving pays for its breaks meanwhile.
        first = roads[~work.forced.to_numpy()[roads.asset]].drop_duplicates("asset")
        wait = np.minimum(first.saving * payback_years[first.asset], _LONGEST_WAIT).astype(int)
        held_from, held_until = np.zeros((2, len(pipes)), np.int16)
        held_from[first.asset], held_until[first.asset] = first.step - wait, first.step
        by_step = {s: (r.asset.to_numpy(), r.saving.to_numpy()) for s, r in roads.groupby("step")}
        return cls(committed, by_step, open_from, held_from, held_until)

    def committed_in(self, step: int) -> np.ndarray:
        return self.committed.asset.to_numpy(int)[self.committed.step.to_numpy() == step]

    def under_road_works(self, step: int) -> np.ndarray:
        return self.road_works[step][0] if step in self.road_works else np.zeros(0, int)

    def price_left(self, step: int) -> np.ndarray:
        """The share of each asset's price that the year's road works leave to be paid."""
        left = np.ones(len(self.open_from))
        if step in self.road_works:
            assets, savings = self.road_works[step]
            left[assets] -= savings
        return left
