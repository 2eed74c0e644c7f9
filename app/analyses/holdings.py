"""The pipes that a fit of breaks speaks of, as prices and plans need them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pipefit.analyses.network import Network
from pipefit.fitting.breaks import estimate
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.new_pipes import NewPipes
from pipefit.fitting.breaks.pipes import PipeDraws
from pipefit.fitting.breaks.terms.context import Scenario
from pipefit.fitting.options import Options
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.breaks.pricing import Pricing
from pipefit.forecasts.costs import Costs
from pipefit.forecasts.plan.assets import Assets


@dataclass(frozen=True)
class Holdings:
    fit: NetworkFit
    pipes: Network | NewPipes | pd.DataFrame | None
    """The fitted records; another inventory; one under stated values; or no inventory."""
    half_life_years: float
    price_factors: pd.DataFrame | None
    scenario: Scenario
    options: Options

    @cached_property
    def groups(self) -> list[Group]:
        """Those with pipe in service."""
        every = (Group.of(self.fit, g, self.options.draws, self.scenario) for g in self.fit.groups)
        return [group for group in every if len(group.stock.table)]

    @cached_property
    def assets(self) -> Assets:
        if self.pipes is None:
            return Assets.of_groups(self.groups)
        if isinstance(self.pipes, pd.DataFrame):
            return Assets.alike(self.pipes, self.groups)
        if isinstance(self.pipes, NewPipes):
            return Assets.fitted(self.pipes, self.groups)
        found = estimate.recalled(self.pipes.prepared(self.options), self.fit.details)
        return Assets.fitted(PipeDraws(found, self.half_life_years, self.fit.size), self.groups)

    def priced(self, costs: Costs) -> Pricing:
        if self.price_factors is None or not self.groups:
            return Pricing(costs)
        of_batches = np.hstack([np.median(group.stock.rate, axis=0) for group in self.groups])
        breaks = self.assets.expected_shares * of_batches[self.assets.batch]
        return Pricing.averaged(costs, self.price_factors, self.assets.pipes, breaks)
