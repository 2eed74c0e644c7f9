"""Prices that vary from pipe to pipe, and what they come to for each group."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import pipe_columns
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.fitting.inference.priors import central
from pipefit.forecasts.costs import Costs

VARYING = ("repair", "outage", "replacement_per_km")


def factors(stock: Inventory, costs: Costs) -> pd.DataFrame:
    """What each pipe's prices are of its group's. A range keeps its proportions."""
    pipes = stock.pipes
    by_pipe = pd.DataFrame(1.0, pipes.index, VARYING)

    def apply(name: str, column: str, factor: pd.Series) -> None:
        by_pipe[name] *= factor.astype(float).fillna(1.0)
        if lacking := int(factor.isna().sum()):
            stock.table.note(f"{lacking:,} pipes have no {name} by {column}, and take the usual.")

    for name in ("repair", "replacement_per_km"):
        for column, table in costs.by.items():
            if prices := getattr(table, name):
                pipe_prices = pipe_columns.looked_up(stock, column, prices)
                apply(name, column, pipe_prices / central(getattr(costs, name)))
        if column := getattr(costs.columns, name):
            usual = {group: central(costs.amounts(group)[name]) for group in pipes.group.unique()}
            pipe_prices = pipe_columns.amounts(stock, column, above_zero=True)
            apply(name, column, pipe_prices / pipes.group.map(usual))
    if served := costs.columns.customers:
        customers = pipe_columns.amounts(stock, served, above_zero=False)
        if lacking := int(customers.isna().sum()):
            stock.table.note(f"{lacking:,} pipes have no {served} and were given the median.")
        by_pipe["outage"] = customers.fillna(customers.median()).fillna(1.0)
    return by_pipe


@dataclass(frozen=True)
class Pricing:
    costs: Costs
    """With each group's prices at the average over its pipes."""
    factors: pd.DataFrame | None = None
    """Each pipe's prices over those."""

    @classmethod
    def averaged(
        cls, costs: Costs, factors: pd.DataFrame, pipes: pd.DataFrame, breaks: np.ndarray
    ) -> "Pricing":
        """The cost of a break is averaged over expected `breaks`, and replacement over length."""
        weights = {"repair": breaks, "outage": breaks, "replacement_per_km": pipes.length_km}
        weight = pd.DataFrame(weights, pipes.index).clip(lower=1e-300)
        group_factors, by = factors.loc[pipes.index], pipes.group
        mean = (group_factors * weight).groupby(by).sum() / weight.groupby(by).sum()
        groups = dict(costs.groups)
        for group, row in mean.iterrows():
            amounts = costs.amounts(str(group))
            scaled = {name: tuple(row[name] * end for end in amounts[name]) for name in VARYING}
            groups[str(group)] = costs.of_group(str(group)).model_copy(update=scaled)
        relative = (group_factors / mean.loc[pipes.group].set_index(pipes.index)).fillna(1.0)
        return cls(costs.model_copy(update={"groups": groups}), relative)

    def of(self, rows: pd.Index) -> pd.DataFrame:
        if self.factors is None:
            return pd.DataFrame(1.0, rows, VARYING)
        return self.factors.reindex(rows, fill_value=1.0)

    def central(self, groups: pd.Series) -> pd.DataFrame:
        """Each pipe's central prices, given its group."""
        amounts = {group: self.costs.amounts(group) for group in groups.unique()}
        prices = self.of(groups.index)
        for name in VARYING:
            prices[name] *= groups.map({g: central(own[name]) for g, own in amounts.items()})
        return prices
