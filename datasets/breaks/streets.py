"""The street of each pipe: from the inventory, or from where the log says that it broke."""

from typing import NamedTuple

import pandas as pd

from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.intake import columns, labels
from pipefit.datasets.intake.table import Table

_STREET = columns.Field(
    "street_name streetname st_name road_name on_street rue calle strasse straße address"
)


class LinkedLog(NamedTuple):
    table: Table
    pipes: pd.Series
    """The inventory's row for each of the log's rows that has one."""


def header(table: Table) -> str | None:
    return next(iter(columns.recognise("street", _STREET, table.headers)), None)


def of_pipes(
    stock: Inventory, stated: str | None, log: LinkedLog | None, blocks: list[str]
) -> pd.Series:
    """Each pipe's street, if known. Pipes that agree in the columns `blocks` share a street."""
    rows = stock.pipes.index
    if column := stated or header(stock.table):
        return stock.table.ids(column)[rows]
    if log is None:
        return pd.Series(index=rows, dtype="str")
    logged = log.table.ids(header(log.table) or "")
    streets = commonest(logged[log.pipes.index], log.pipes).reindex(rows)
    if not blocks:
        return streets
    block = stock.table.groups(blocks)[rows].pipe(lambda own: own[own != labels.UNKNOWN])
    if all(map(log.table.has, blocks)):
        streets = streets.fillna(block.map(commonest(logged, log.table.groups(blocks))))
    return streets.fillna(block.map(commonest(streets[block.index], block)))


def commonest(values: pd.Series, keys: pd.Series, weights: pd.Series | None = None) -> pd.Series:
    """For each key that has any, the value with most rows or most weight."""
    pairs = pd.DataFrame({"key": keys.to_numpy(), "value": values.to_numpy()})
    pairs["weight"] = 1.0 if weights is None else weights.to_numpy()
    totals = pairs.groupby(["key", "value"], as_index=False).weight.sum()
    best = totals.sort_values("weight", ascending=False, kind="stable").drop_duplicates("key")
    return best.set_index("key").value
