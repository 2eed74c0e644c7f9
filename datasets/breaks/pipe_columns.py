"""Columns of the inventory that only prices and plans use. No fit depends on them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.datasets.intake import labels, numbers


def amounts(stock: Inventory, column: str, above_zero: bool) -> pd.Series:
    """A price or a count for each pipe, NaN where it is blank."""
    table = stock.table
    values = table.numbers(column)
    problem = "is not above zero" if above_zero else "is negative"
    odd = (values <= 0) if above_zero else (values < 0)
    table.refuse(odd, column, f"{problem}. Correct it or leave it blank.")
    return values[stock.pipes.index]


def looked_up(stock: Inventory, column: str, prices: Mapping[str, float]) -> pd.Series:
    """Each pipe's price by its value in a column, NaN if it has none.

    Between two stated numbers the price runs straight, and beyond them it stays level.
    """
    table, keys = stock.table, pd.Series(list(prices), dtype="str")
    points = numbers.parse(keys, ".", None, ".").to_numpy()
    if np.isfinite(points).all() and (values := table.numbers(column, strict=False)).count():
        order = np.argsort(points)
        found = np.interp(values, points[order], np.array(list(prices.values()))[order])
        return pd.Series(found, table.index).where(values.notna())[stock.pipes.index]
    held = table.labels(column)[stock.pipes.index]
    material = "material" in f"{column}{table.require(column)}".lower()
    if absent := labels.select(held, list(prices), material)[1]:
        raise InputError(
            f"no pipe has {listing(absent)}.",
            setting=Setting("costs", f"by.{column}"),
            advice=f"The values in {table.name} are: {listing(held.value_counts().index)}.",
        )
    by_key = {labels.key(label, material): price for label, price in prices.items()}
    return labels.keys(held, material).map(by_key)


def rows_of(
    stock: Inventory, ids: Sequence[object], among: pd.Index | None = None
) -> tuple[pd.Index, list[str]]:
    """The rows of the pipes with these ids, and the ids that no usable pipe has."""
    wanted = pd.Series(list(map(str, ids)), dtype="str")
    known = stock.pipes.id if among is None else stock.pipes.id[among]
    exact = wanted.isin(known)
    loosely, loose_known = labels.loose_ids(wanted[~exact]), labels.loose_ids(known)
    rows = known.index[known.isin(wanted) | loose_known.isin(loosely)]
    return rows, list(wanted[~exact][~loosely.isin(loose_known)])
