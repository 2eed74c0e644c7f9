"""Rows that sum up other rows, and so are no data."""

import re

import pandas as pd

_TOTAL = (
    r"(?i)(?:(?:grand|sub|gesamt|sous)[ -]?)?(?:totals?|totaux|totale?s|sum|summe|somme|suma"
    r"|gesamt)(?:[ :(].*)?|.*\s(?:sub-?)?totals?:?"
    r"|all(?: \(group\)| materials| pipes| mains| types| years)?"
)
_STATISTIC = (
    r"(?i)(?:average|avg|mean|median|min(?:imum)?|max(?:imum)?|s\.?d|count|variance"
    r"|st(?:an)?d(?:ard)?\.? ?dev(?:iation)?|moyenne|mittelwert|promedio|media)\.?:?(?: \(.*\))?"
)
_LABEL_COLUMNS, _LAST_ROWS = 3, 12


def labelled(cells: pd.DataFrame) -> pd.Series:
    """Rows whose first filled cell calls them a total, an average or the like."""
    found, blank = pd.Series(False, cells.index), pd.Series(True, cells.index)
    last_rows = cells.index[-_LAST_ROWS:]
    for _, column in cells.iloc[:, :_LABEL_COLUMNS].items():
        if column.dtype.kind == "O":
            text = column[blank & column.str.contains(r"^[A-Za-z.]{2}|[Tt][Oo][Tt]")]
            # "Average" may also be a grade of condition, which then has many rows.
            statistic = text[text.str.fullmatch(_STATISTIC)]
            is_rare = ~statistic.duplicated(keep=False) & statistic.index.isin(last_rows)
            has_gaps = (cells.loc[statistic.index] == "").any(axis=1).all()
            found[statistic.index[is_rare | has_gaps]] = True
            found[text.index[text.str.fullmatch(_TOTAL)]] = True
        if not (blank := blank & (column.isna() | (column == ""))).any():
            break
    return found & ~found.all()


def is_total(name: str) -> bool:
    return bool(re.fullmatch(_TOTAL, name))


def named_totals(groups: pd.Series) -> pd.Series:
    parts = groups.str.split("/").explode().astype("str")
    return parts.str.fullmatch(f"{_TOTAL}|{_STATISTIC[4:]}").groupby(level=0).any()


def sums_of_others(groups: pd.Series, periods: pd.Series, counts: pd.Series) -> pd.Series:
    """The rows of a group that equals all the others together, in each of several periods."""
    whole = counts.groupby(periods).transform("sum")
    is_half = (2 * counts == whole).groupby(groups).transform("all")
    is_telling = (counts > 0).groupby(groups).transform("sum") >= 3
    return is_half & is_telling & (groups.nunique() > 2) & (groups[is_half].nunique() == 1)
