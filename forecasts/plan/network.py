"""One scenario's network in some futures, a year at a time: the work, and then the breaks."""

from collections import defaultdict

import numpy as np

from pipefit.forecasts.plan import choosing
from pipefit.forecasts.plan.anodes import Anodes
from pipefit.forecasts.plan.paths import Paths
from pipefit.forecasts.plan.policy import Policy, by_pipe
from pipefit.forecasts.plan.prices import PipePrices
from pipefit.forecasts.plan.spec import Pace, PlanScenario
from pipefit.forecasts.plan.world import World
from pipefit.models.counts import count_at


class SimulatedNetwork:
    """`places` count through (future, pipe). `tally` is (future, step) for each thing counted."""

    def __init__(
        self,
        world: World,
        futures: slice,
        scenario: PlanScenario,
        prices: PipePrices,
        shares: np.ndarray,
    ) -> None:
        self._world, self._scenario, self._prices = world, scenario, prices
        self._paths: Paths = world.paths.take(futures)
        self._by_group = {name: values[futures] for name, values in world.prices.items()}
        self._hidden = shares.astype(np.float32)
        self._anodes = Anodes(world, self._paths, scenario)
        self._policy = Policy(world, prices, self._anodes)
        self._km = np.broadcast_to(world.assets.km, shares.shape)
        self._lined_until = np.full(shares.shape, -1, np.int16)
        self._anodes_due = np.tile(_first_upkeep(world), (len(shares), 1))
        orders = [p.order for p in scenario.programmes.values()]
        self._watches = {*orders, *[scenario.order] * scenario.replaces} - {"oldest"}
        self.tally: dict[str, np.ndarray] = defaultdict(
            lambda: np.zeros((len(shares), len(world.years)))
        )

    def work(self, step: int) -> None:
        """At the start of the year."""
        if self._scenario.replaces:
            self._replace(step)
        if self._scenario.lining:
            self._line(step)
        if self._scenario.retrofit:
            self._retrofit(step)
        if retrofit := self._world.costs.retrofit:
            due = np.flatnonzero(self._anodes_due == step)
            self._count("upkeep", step, due, self._prices.retrofit.flat[due])
            self._anodes_due.flat[due] += round(retrofit.life)

    def live(self, step: int, rates: np.ndarray, chances: np.ndarray) -> None:
        """`rates` are by kind. `chances` are uniform, and the same in every scenario."""
        world, policy, prices = self._world, self._policy, self._prices
        expected = self._hidden * by_pipe(rates, self._anodes.factor(step), world, policy.kind)
        self.tally["expected"][:, step] = expected.sum(1)
        places = np.flatnonzero(chances < expected)  # No other pipe can break.
        counts = count_at(chances.flat[places], expected.flat[places], world.scatter)
        self._count("breaks", step, places, counts)
        self._count("repair", step, places, counts * prices.repair.flat[places])
        self._count("outage", step, places, counts * prices.outage.flat[places])
        if self._watches:
            policy.belief.learn(policy.of_kind(world.outlook.this_year, step), places, counts)
        if self._anodes.share[step].any():
            future, pipe = np.divmod(places, len(world.assets))
            repairs = np.zeros(self._paths.as_planned.shape[:2])
            on_old_pipe = counts * ~policy.replaced.flat[places]
            np.add.at(repairs, (future, world.assets.group[pipe]), on_old_pipe)
            placed = self._anodes.place(step, repairs)
            self.tally["hotspot"][:, step] = (placed * self._by_group["per_anode"]).sum(1)

    def _replace(self, step: int) -> None:
        scenario, prices, protected = self._scenario, self._prices, self._scenario.protect_new
        price = prices.replacement + prices.protecting_new if protected else prices.replacement
        places = self._pick(self._policy.to_replace(scenario.order, step), scenario, price, step)
        self._count("renewed_km", step, places, self._km.flat[places])
        self._count("replacement", step, places, prices.replacement.flat[places])
        self._policy.renew(places, step, protected)
        self._hidden.flat[places] = self._km.flat[places]
        self._lined_until.flat[places] = self._anodes_due.flat[places] = -1
        if protected:
            self._protect(places, step, prices.protecting_new)

    def _retrofit(self, step: int) -> None:
        world, policy, programme = self._world, self._policy, self._scenario.retrofit
        assert programme is not None
        allowed = ~policy.retrofitted & world.groups.can_retrofit.to_numpy()[world.assets.group]
        score = policy.to_treat(programme.order, step, allowed)
        places = self._pick(score, programme, self._prices.retrofit, step)
        future, pipe = np.divmod(places, len(world.assets))
        # Ageing stops where it has got to, and the retrofit's own path takes over.
        batch = world.assets.batch[pipe]
        self._hidden.flat[places] *= self._paths.batch[future, batch, step]
        policy.belief.size.flat[places] *= world.outlook.paths.batch[0, batch, step]
        policy.become(places, world.kinds.retrofitted(world.assets.group[pipe], step))
        policy.retrofitted.flat[places] = True
        self._count("retrofitted_km", step, places, self._km.flat[places])
        self._protect(places, step, self._prices.retrofit)

    def _protect(self, places: np.ndarray, step: int, price: np.ndarray) -> None:
        assert self._world.costs.retrofit is not None
        self._count("retrofit", step, places, price.flat[places])
        self._anodes_due.flat[places] = step + round(self._world.costs.retrofit.life)

    def _line(self, step: int) -> None:
        programme, lining = self._scenario.lining, self._world.costs.lining
        assert programme is not None and lining is not None
        self._scale_by_lining(np.flatnonzero(self._lined_until == step), power=-1)
        score = self._policy.to_treat(programme.order, step, self._lined_until <= step)
        places = self._pick(score, programme, self._prices.lining, step)
        self._scale_by_lining(places, power=1)
        self._lined_until.flat[places] = step + lining.life
        self._count("lined_km", step, places, self._km.flat[places])
        self._count("lining", step, places, self._prices.lining.flat[places])

    def _scale_by_lining(self, places: np.ndarray, power: int) -> None:
        left = self._by_group["left_by_lining"][places // len(self._world.assets), 0]
        self._hidden.flat[places] *= left**power
        believed = self._world.central_prices["left_by_lining"][0, 0]
        self._policy.belief.size.flat[places] *= believed**power

    def _pick(self, score: np.ndarray, pace: Pace, price: np.ndarray, step: int) -> np.ndarray:
        limit = pace.by_year(self._world.years, self._world.network_km[0])[step]
        return choosing.fill(score, price if pace.in_money else self._km, limit)

    def _count(self, name: str, step: int, places: np.ndarray, amounts: np.ndarray) -> None:
        futures, pipes = self._hidden.shape
        self.tally[name][:, step] += np.bincount(places // pipes, amounts, futures)


def _first_upkeep(world: World) -> np.ndarray:
    """The step at which each pipe already retrofitted next needs anodes; −1 for the others."""
    pipes, life = (
        world.assets.pipes,
        round(world.costs.retrofit.life if world.costs.retrofit else 1),
    )
    due = pipes.retrofitted - world.years[0]
    due = due.where(due >= 0, due % life).where(np.isinf(pipes.end))
    return due.fillna(-1).to_numpy(np.int16)
