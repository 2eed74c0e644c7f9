"""Which of a caller's covariates are categories, and what their levels are."""

from typing import Any

import pandas as pd

from pipefit.datasets import arguments, limits
from pipefit.datasets.errors import InputError

Levels = dict[str, list[str]]


def levels_of(table: pd.DataFrame) -> Levels:
    """Each categorical column's levels, in declared order or else sorted. Flags are numbers."""
    levels = {}
    for name in table:
        column = table[name].dropna()
        if isinstance(column.dtype, pd.CategoricalDtype):
            found = list(map(_label, column.cat.remove_unused_categories().cat.categories))
        elif _holds_words(column):
            found = sorted(set(column))
        else:
            continue
        if len(found) < 2:
            raise InputError(f"The covariate {name} is the same in every row used. Remove it.")
        advice = "Merge the rare ones, or pass the column as `group`."
        limits.refuse_above(len(found), limits.LEVELS, f"Categories of {name}", advice)
        levels[name] = found
    return levels


def read(table: pd.DataFrame, levels: Levels) -> pd.DataFrame:
    """Categories as text, and every other column as numbers."""
    columns = {
        name: table[name].astype(object).map(_label, na_action="ignore").to_numpy(object)
        if name in levels
        else arguments.numbers(name, table[name])
        for name in table
    }
    return pd.DataFrame(columns, range(len(table)))


def _holds_words(column: pd.Series) -> bool:
    """Whether a column holds labels. Mostly numeric text is numbers with mistakes in it."""
    if pd.api.types.infer_dtype(column) != "string":
        return False
    return bool(pd.to_numeric(column, errors="coerce").isna().mean() > 0.5)


def _label(value: Any) -> str:
    """A category's label. The codes 2 and 2.0 are one category."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
