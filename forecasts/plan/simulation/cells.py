"""Every pipe in some futures, or only a few of them. One formula then serves both."""

from functools import cached_property

import numpy as np

from pipefit.forecasts.plan.assets import Assets


class EveryPipe:
    """What it picks broadcasts to (future, pipe)."""

    def __init__(self, assets: Assets) -> None:
        self._assets = assets

    def of(self, by_future_and_pipe: np.ndarray) -> np.ndarray:
        return by_future_and_pipe

    def of_pipe(self, by_pipe: np.ndarray) -> np.ndarray:
        return by_pipe

    def of_group(self, by_future_and_group: np.ndarray) -> np.ndarray:
        return by_future_and_group.take(self._assets.group, axis=1)


class SomePipes:
    """`places` count through (future, pipe). What it picks has one value for each."""

    def __init__(self, assets: Assets, places: np.ndarray) -> None:
        self._assets, self.places = assets, places
        self.future = places // len(assets)
        self.pipe = places - self.future * len(assets)

    @classmethod
    def in_every_future(cls, assets: Assets, pipes: np.ndarray, futures: int) -> "SomePipes":
        return cls(assets, (np.arange(futures)[:, None] * len(assets) + pipes).ravel())

    def __len__(self) -> int:
        return len(self.places)

    def only(self, chosen: np.ndarray) -> "SomePipes":
        return SomePipes(self._assets, self.places[chosen])

    @cached_property
    def group(self) -> np.ndarray:
        return self._assets.group[self.pipe]

    def of(self, by_future_and_pipe: np.ndarray) -> np.ndarray:
        return by_future_and_pipe.take(self.places)

    def set(self, by_future_and_pipe: np.ndarray, values: np.ndarray | float) -> None:
        by_future_and_pipe.reshape(-1)[self.places] = values

    def of_pipe(self, by_pipe: np.ndarray) -> np.ndarray:
        return by_pipe[self.pipe]  # `take` would first copy all of a table's strided column.

    def of_group(self, by_future_and_group: np.ndarray) -> np.ndarray:
        return by_future_and_group.take(self.future * by_future_and_group.shape[1] + self.group)


Cells = EveryPipe | SomePipes
