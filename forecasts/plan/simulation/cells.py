"""Two selections from arrays of (replicate, pipe): all, or a few. One formula then serves both."""

from functools import cached_property

import numpy as np

from pipefit.forecasts.plan.assets import Assets


class EveryPipe:
    """What it picks broadcasts to (replicate, pipe)."""

    def __init__(self, assets: Assets) -> None:
        self.km, self.group = assets.km, assets.group

    def of(self, by_replicate_and_pipe: np.ndarray) -> np.ndarray:
        return by_replicate_and_pipe

    def of_pipe(self, by_pipe: np.ndarray) -> np.ndarray:
        return by_pipe

    def of_group(self, by_replicate_and_group: np.ndarray) -> np.ndarray:
        return by_replicate_and_group.take(self.group, axis=1)


class SomePipes:
    """`places` count through (replicate, pipe). What it picks has one value for each."""

    def __init__(self, assets: Assets, places: np.ndarray) -> None:
        self._assets, self.places = assets, places
        self.replicate = places // len(assets)
        self.pipe = places - self.replicate * len(assets)

    def __len__(self) -> int:
        return len(self.places)

    def only(self, chosen: np.ndarray) -> "SomePipes":
        return SomePipes(self._assets, self.places[chosen])

    @cached_property
    def km(self) -> np.ndarray:
        return self._assets.km[self.pipe]

    @cached_property
    def group(self) -> np.ndarray:
        return self._assets.group[self.pipe]

    def of(self, by_replicate_and_pipe: np.ndarray) -> np.ndarray:
        return by_replicate_and_pipe.take(self.places)

    def set(self, by_replicate_and_pipe: np.ndarray, values: np.ndarray | float) -> None:
        by_replicate_and_pipe.reshape(-1)[self.places] = values

    def of_pipe(self, by_pipe: np.ndarray) -> np.ndarray:
        return by_pipe[self.pipe]  # `take` would first copy all of a table's strided column.

    def of_group(self, by_replicate_and_group: np.ndarray) -> np.ndarray:
        groups = by_replicate_and_group.shape[1]
        return by_replicate_and_group.take(self.replicate * groups + self.group)


Cells = EveryPipe | SomePipes
