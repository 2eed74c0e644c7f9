"""Numbers as people type them: decimal commas, thousands marks and trailing units."""

import numpy as np
import pandas as pd

_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_WITH_POINT = r"[+-]?(?:[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?|\d*\.\d+(?:[eE][+-]?\d+)?)"
_WITH_COMMA = r"[+-]?(?:[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?|\d*,\d+(?:[eE][+-]?\d+)?)"
_NOMINAL = r"^(?:[Dd][Nn]|[Øø⌀])[ -]?"
_INCHES = r"(\d) ?(?:''|[”″]|-[Ii][Nn](?:ch|CH)?\.?)$"
_UNDER = r"(?i)^(?:<=?|=<|≤|under|below|less than|up to)\s*"
_OVER = r"(?i)^(?:>=?|=>|≥|over|above|more than|at least)\s*|\s*\+$"


class AmbiguousError(ValueError):
    """A cell has two readings and its column does not settle which."""

    def __init__(self, row: int, text: str) -> None:
        super().__init__(row, text)
        self.row, self.text = row, text


def split_unit(text: pd.Series) -> tuple[pd.Series, pd.Series]:
    """`150 mm` or `DN150` as `150` and `mm`."""
    unit = pd.Series("", index=text.index, dtype="str")
    if not text.str.contains(r"[^\d.,]").any():
        return text, unit
    if text.str.contains(_NOMINAL).any():
        text = text.str.replace(_NOMINAL + r"(\d+)$", r"\1 mm", regex=True)
    if text.str.fullmatch(".*" + _INCHES).any():
        text = text.str.replace(_INCHES, r"\1 in", regex=True)
    suffixed = text.str.fullmatch(r".*\d\s*(?:[A-Za-z°µ/]+[2²]?\.?|[\"'])")
    if suffixed.any():
        parts = text[suffixed].str.extract(r"^(.*?\d)\s*([A-Za-z°µ/]+[2²]?\.?|[\"'])$")
        text, unit = text.mask(suffixed, parts[0]), unit.mask(suffixed, parts[1])
    return text, unit


def split_side(text: pd.Series) -> tuple[pd.Series, pd.Series]:
    """`<0.5` as `0.5` and −1, and `>10` or `10+` as `10` and 1. Any other cell has 0."""
    under, over = text.str.contains(_UNDER), text.str.contains(_OVER)
    bare = text.str.replace(_UNDER, "", regex=True).str.replace(_OVER, "", regex=True)
    return bare, over.astype(int) - under.astype(int)


def _tidy(text: pd.Series) -> pd.Series:
    text = text.str.replace("[−–]", "-", regex=True).str.replace(r"^['$€£]\s*", "", regex=True)
    text = text.str.replace("(\\d)[ \xa0\u202f\u2009'’](\\d{3})", r"\1\2", regex=True)
    return text.str.replace("(\\d{3})[ \xa0\u202f\u2009'’](\\d{3})", r"\1\2", regex=True)


def _marks(text: pd.Series) -> tuple[pd.Series, pd.Series, pd.Series]:
    """Which cells could be either, which need a decimal point and which a decimal comma."""
    either = text.str.fullmatch(_EITHER)
    point = text.str.fullmatch(_WITH_POINT) & ~either
    return either, point, text.str.fullmatch(_WITH_COMMA) & ~either


def evident_mark(text: pd.Series) -> str | None:
    """The decimal mark that these cells prove, if they prove just one."""
    _, point, comma = _marks(_tidy(text))
    if point.any() == comma.any():
        return None
    return "." if point.any() else ","


def parse(
    text: pd.Series, stated: str | None, elsewhere: str | None, usual: str | None
) -> pd.Series:
    """Floats, NaN where a cell is no number.

    `1,234` and `1.234` follow the `stated` mark, else the rest of the column, else the mark seen
    `elsewhere` in the file. `1.234` follows the format's `usual` mark unless the file disagrees.
    """
    if len(distinct := text.drop_duplicates()) < len(text) / 2:
        place = pd.Index(distinct).get_indexer(text)
        return parse(distinct, stated, elsewhere, usual).iloc[place].set_axis(text.index)
    if not (text.str.fullmatch(_PLAIN) | (text == "")).all():
        text = _tidy(text)
    either, point, comma = _marks(text)
    if either.any():
        mixed = point.any() and comma.any()
        mark = stated or evident_mark(text)
        if mark is None and not mixed:
            if usual is None or text[either].str.contains(",").any():
                mark = elsewhere
            elif elsewhere in (None, usual):
                mark = usual
        if mark is None:
            raise AmbiguousError(either.idxmax(), text[either].iloc[0])
        point, comma = (point | either, comma) if mark == "." else (point, comma | either)
    text = text.mask(point, text.str.replace(",", ""))
    text = text.mask(comma, text.str.replace(".", "").str.replace(",", "."))
    values = text.where(text.str.fullmatch(_PLAIN)).astype(float)
    return values.where(np.isfinite(values))
