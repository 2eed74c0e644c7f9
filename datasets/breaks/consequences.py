"""How much a break on each pipe would matter, from a column of the inventory."""

from collections.abc import Sequence

import pandas as pd

from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import Phrase, Setting
from pipefit.datasets.intake import labels

_WORDS = (
    ("very low", "negligible", "insignificant", "minimal"),
    ("low", "minor"),
    ("medium", "moderate", "med"),
    ("high", "major"),
    ("very high", "critical", "severe", "extreme", "catastrophic"),
)
_GRADE_OF_WORD = {word: grade for grade, words in enumerate(_WORDS, 1) for word in words}


def weights(stock: Inventory, column: str | None, unknown: Sequence[object] = ()) -> pd.Series:
    """Each pipe's weight for ranking. A blank or a placeholder takes the median."""
    table = stock.table
    if not column:
        return pd.Series(1.0, table.index)
    values = table.text(column).str.lower().map(_GRADE_OF_WORD).astype(float)
    if values.count() <= table.numbers(column, strict=False).count():
        values = table.numbers(column)
    values = values.mask(_is_placeholder(stock, column, unknown))
    problem = "is negative, and a consequence is a weight. If it means unknown, list it in "
    table.refuse(values < 0, column, problem + Phrase("[risk] `unknown`.", "`unknown`."))
    if blank := int((values.isna() & table.used).sum()):
        table.note(f"{blank:,} pipes have no {column} and were given the median.")
    return values.fillna(values.median()).fillna(1.0)


def scores(stock: Inventory, column: str, unknown: Sequence[object]) -> pd.Series:
    """Each pipe's score for grading, or NaN if unknown. A word such as "high" gives its grade."""
    table = stock.table
    is_placeholder = _is_placeholder(stock, column, unknown)
    values = table.numbers(column, strict=False).mask(is_placeholder)
    is_word = values.isna() & ~is_placeholder & ~labels.is_unknown(table.text(column))
    if is_word.any():
        words = table.labels(column)[is_word]
        grades = {word: _GRADE_OF_WORD.get(labels.fold(word)) for word in words.unique()}
        values = values.fillna(words.map(grades).astype(float))
    problem = (
        "is neither a number nor a word from very low to very high. List it in "
        + Setting("risk", "unknown")
        + ", or say which word it means in the pipes' `aliases`."
    )
    table.refuse(is_word & values.isna(), column, problem)
    if negative := int(((values < 0) & table.used).sum()):
        table.note(f"{negative:,} pipes have a negative {column}, which is taken as unknown.")
    return values.where(values >= 0)[stock.pipes.index]


def _is_placeholder(stock: Inventory, column: str, unknown: Sequence[object]) -> pd.Series:
    text = stock.table.text(column)
    if not unknown:
        return pd.Series(False, text.index)
    numeric = [value for value in unknown if isinstance(value, int | float)]
    is_listed = labels.select(text, unknown, material=False)[0]
    return is_listed | stock.table.numbers(column, strict=False).isin(numeric)
