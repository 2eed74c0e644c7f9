"""A fit of breaks with the pipes that it speaks of, as its answers need them."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pipefit.analyses.network.inputs import Inputs
from pipefit.analyses.reuse import Fitter, key_of
from pipefit.datasets.errors import InputError
from pipefit.fitting.breaks import estimate
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.new_pipes import NewPipes
from pipefit.fitting.breaks.pipes import PipeDraws
from pipefit.fitting.breaks.terms.context import Scenario
from pipefit.fitting.memory import Arrays
from pipefit.fitting.options import Options
from pipefit.forecasts.breaks import pricing
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.breaks.pricing import Pricing
from pipefit.forecasts.costs import Costs
from pipefit.forecasts.plan.assets import Assets, frailties


@dataclass(frozen=True)
class InService:
    """The pipes are the fitted ones, another inventory, one under stated values, or unknown."""

    fitted: NetworkFit
    inputs: Inputs
    fitter: Fitter

    @property
    def options(self) -> Options:
        return self.fitter.options

    @cached_property
    def new_pipes(self) -> NewPipes | None:
        others = self.inputs.other_pipes
        return NewPipes(self.fitted, others, self.options) if others else None

    @property
    def fit(self) -> NetworkFit:
        """With these pipes as its stock."""
        return self.new_pipes.fit if self.new_pipes else self.fitted

    def groups(self, scenario: Scenario) -> list[Group]:
        """Those with pipe in service."""
        every = (Group.of(self.fit, g, self.options.draws, scenario) for g in self.fit.groups)
        return [group for group in every if len(group.stock.table)]

    def assets(self, groups: list[Group], half_life_years: float) -> Assets:
        estimates, inventory = self.inputs.estimates, self.inputs.inventory
        if self.new_pipes:
            new = self.new_pipes
            return Assets.fitted(new.attributes, groups, partial(frailties, new))
        if not (estimates and estimates.setup.pipes):
            return Assets.alike(inventory.pipes, groups) if inventory else Assets.of_groups(groups)
        if self.fit.details.coefficients is None:  # Stated values, or a fit of yearly totals.
            return Assets.alike(estimates.setup.pipes.attributes.pipes, groups)
        details, known = self.fit.details, estimates.setup.pipes.attributes

        def effects(places: np.ndarray) -> Arrays:
            found = estimate.recalled(estimates.at_mode(self.options), details)
            return frailties(PipeDraws(found, half_life_years, self.fit.size), places)

        draws = np.asarray(details.coefficients), np.asarray(details.ln_scales)
        key = key_of(
            estimates.setup,
            *estimates.setup.term_records,
            *draws,
            half_life_years,
            self.options.seed,
        )
        remembered = self.fitter.memory.or_made
        return Assets.fitted(
            known, groups, lambda places: remembered(key, partial(effects, places))
        )

    def priced(self, costs: Costs, half_life_years: float, assets: Assets | None = None) -> Pricing:
        if not costs.vary_by_pipe:
            return Pricing(costs)
        if self.inputs.inventory is None:
            raise InputError("[costs] `by` and `columns` name columns of a [pipes] inventory.")
        if not (groups := self.groups({})):
            return Pricing(costs)
        assets = assets or self.assets(groups, half_life_years)
        of_batches = np.hstack([np.median(group.stock.rate, axis=0) for group in groups])
        breaks = assets.expected_shares * of_batches[assets.batch]
        return Pricing.averaged(
            costs, pricing.factors(self.inputs.inventory, costs), assets.pipes, breaks
        )
