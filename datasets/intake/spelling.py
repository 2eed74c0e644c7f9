"""Text that Unicode can write in several ways, such as accents, full-width letters and "½".

It is compared and parsed in the normal form NFKC, and always shown as the user typed it.
"""

import unicodedata
from collections.abc import Iterable

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc


def normal(word: object) -> str:
    return unicodedata.normalize("NFKC", str(word))


def normalised(column: pd.Series) -> pd.Series:
    """A column of text in the normal form. Any other column is unchanged."""
    if not isinstance(column.dtype, pd.StringDtype):
        return column
    if pc.all(pc.string_is_ascii(pa.array(column, pa.large_string()))).as_py() is not False:
        return column
    return column.str.normalize("NFKC")


def as_in(known: Iterable[str], word: object) -> str:
    """The word as `known` spells it, or unchanged if it is none of them."""
    same = [each for each in known if normal(each) == normal(word)]
    return same[0] if same and str(word) not in same else str(word)


def all_as_in(known: Iterable[str], words: pd.Series) -> pd.Series:
    """As `as_in`, for a column of words."""
    spelled = {normal(each): each for each in known}
    if not spelled:
        return words
    return words.map({w: spelled.get(normal(w), w) for w in words.unique()}).astype("str")
