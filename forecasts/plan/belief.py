"""What a utility can know of its pipes: the fit, and then the breaks that it sees."""

import numpy as np

from pipefit.forecasts.plan.world import World

_LEVEL_HALF_LIFE = 5
_LEVEL_PRIOR_BREAKS = 30
"""A group's level is believed to have moved only as its breaks come to outweigh this many."""


class Belief:
    """Each pipe's effect is gamma, as in `models.pipes`. Arrays are (future, pipe)."""

    def __init__(self, world: World, futures: int) -> None:
        assets, self._world = world.assets, world
        shape, rate = assets.shape.mean(0), assets.rate.mean(0)
        self.size, self._shape, self._rate = (
            np.tile(values.astype(np.float32), (futures, 1))
            for values in (assets.expected_shares * rate / shape, shape, rate)
        )
        self._memory = np.float32(0.5 ** (1 / world.half_life_years))
        self._prior = assets.prior_shape.astype(np.float32)
        self._firsts = np.searchsorted(assets.group, range(world.kinds.groups))
        self._level_memory = 0.5 ** (1 / _LEVEL_HALF_LIFE)
        yearly = np.bincount(world.kinds.batch_group, world.outlook.paths.batch[0, :, 0])
        self._seen = self._foreseen = np.tile(yearly / (1 - self._level_memory), (futures, 1))

    @property
    def level(self) -> np.ndarray:
        """(future, group): recent breaks over those foreseen."""
        return (_LEVEL_PRIOR_BREAKS + self._seen) / (_LEVEL_PRIOR_BREAKS + self._foreseen)

    def breaks(self, of_kind: np.ndarray) -> np.ndarray:
        """Those expected of each pipe, where `of_kind` is its kind's rate."""
        return of_kind * self.size * self._shape / self._rate

    def start_afresh(self, places: np.ndarray) -> None:
        """For pipes just replaced. `places` count through (future, pipe)."""
        pipe = places % self.size.shape[1]
        self.size.flat[places] = self._world.assets.km[pipe]
        self._shape.flat[places] = self._rate.flat[places] = self._prior[pipe]

    def learn(self, of_kind: np.ndarray, places: np.ndarray, counts: np.ndarray) -> None:
        """From a year in which the pipes at `places` broke, and `of_kind` was expected."""
        if not self._world.learns:
            return
        future, pipe = np.divmod(places, self.size.shape[1])
        seen = np.zeros(self._seen.shape)
        np.add.at(seen, (future, self._world.assets.group[pipe]), counts)
        average = of_kind * self.size
        foreseen = np.add.reduceat(average * self._shape / self._rate, self._firsts, axis=1)
        self._foreseen = self._level_memory * self._foreseen + foreseen / self.level
        self._seen = self._level_memory * self._seen + seen
        # A bad spell passes, so old years count for less, as in the list of pipes.
        for total in (self._shape, self._rate):
            total *= self._memory
            total += (1 - self._memory) * self._prior
        # Breaks that come in runs say less of their pipe.
        self._rate += average / self._world.scatter
        self._shape.flat[places] += counts / self._world.scatter
