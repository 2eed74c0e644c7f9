"""The pipes in service, as prices and plans need them."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pipefit.datasets.errors import InputError, Setting
from pipefit.fitting.breaks import estimate
from pipefit.fitting.breaks.pipes import PipeDraws
from pipefit.fitting.breaks.terms.context import Scenario
from pipefit.fitting.memory import Arrays
from pipefit.forecasts.breaks import pricing
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.breaks.pricing import Pricing
from pipefit.forecasts.costs import Costs
from pipefit.forecasts.plan.assets import Assets, frailties
from pipefit.toolkit.reuse import key_of

if TYPE_CHECKING:
    from pipefit.toolkit.breaks.fit import BreakFit


def groups_in_service(fit: BreakFit, scenario: Scenario) -> list[Group]:
    record, draws = fit._in_service, fit._options.draws
    every = (Group.of(record, name, draws, scenario) for name in record.groups)
    return [group for group in every if len(group.stock.table)]


def of(fit: BreakFit, groups: list[Group], half_life_years: float) -> Assets:
    """The pipes are another inventory's, unknown, alike within their groups, or the fitted ones."""
    network, details, options = fit._network, fit.details, fit._options
    setup, stock = network.setup, network.inventory
    if new := fit._new_pipes:
        return Assets.fitted(new.attributes, groups, partial(frailties, new))
    if not (setup and setup.pipes):
        return Assets.alike(stock.pipes, groups) if stock else Assets.of_groups(groups)
    if details.coefficients is None:  # Stated values, or a fit of yearly totals.
        return Assets.alike(setup.pipes.attributes.pipes, groups)
    draws = np.asarray(details.coefficients), np.asarray(details.ln_scales)
    key = key_of(setup, setup.term_records, draws, half_life_years, options.seed)

    def of_pipes(places: np.ndarray) -> Arrays:
        kept = estimate.recalled(network.at_mode(options), details)
        return frailties(PipeDraws(kept, half_life_years, fit.size), places)

    def remembered(places: np.ndarray) -> Arrays:
        return fit._memory.or_made(key, partial(of_pipes, places))

    return Assets.fitted(setup.pipes.attributes, groups, remembered)


def priced(
    fit: BreakFit, costs: Costs, half_life_years: float | None = None, assets: Assets | None = None
) -> Pricing:
    """Each pipe's prices, and each group's average of them."""
    if not costs.vary_by_pipe:
        return Pricing(costs)
    if (stock := fit._network.inventory) is None:
        raise InputError(
            Setting("costs", "by")
            + " and `columns` name columns of a "
            + Setting("pipes")
            + " inventory."
        )
    if not (groups := groups_in_service(fit, {})):
        return Pricing(costs)
    assets = assets or of(fit, groups, half_life_years or fit._network.settings.half_life_years)
    of_batches = np.hstack([np.median(group.stock.rate, axis=0) for group in groups])
    breaks = assets.expected_shares * of_batches[assets.batch]
    return Pricing.averaged(costs, pricing.factors(stock, costs), assets.pipes, breaks)
