"""Guess which columns join a break log to an inventory."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import layouts
from pipefit.datasets.guessing import columns as guess
from pipefit.datasets.guessing import contents
from pipefit.datasets.intake import headers, labels
from pipefit.datasets.intake.table import Table

_ROW_NUMBER = re.compile(r"^(objectid|fid|oid|gid|globalid|rowid|index)\d*$")
_OF_A_PIPE = re.compile("pipe|asset|main|seg|facility|link|tron[cç]on|conduite|leitung|tuber|tramo")
_FEWEST_MATCHED = 0.1


class Key(NamedTuple):
    in_log: str
    in_inventory: str
    matched: float


def keys(log: Table, stock: Table) -> list[Key]:
    """Best first: pairs of columns that are unique in the inventory, and hold the log's values.

    House numbers and order numbers fall among an inventory's ids by accident. A match counts only
    if it is far better than that, or if the headers, the range or the pipes themselves bear it out.
    """
    periods, scores = layouts.period_columns(log), {}
    wanted = {header: values for header, values in _ids(log).items() if header not in periods}
    for own, listed in _ids(stock).items():
        distinct = pd.Index(listed.unique())
        if (unique := len(distinct) / len(stock.index)) < 0.7:
            continue
        for header, values in wanted.items():
            hits, name = distinct.get_indexer(values) >= 0, headers.key(header)
            spread = min(values[hits].nunique() / max(0.1 * hits.sum(), 1), 1)
            if (score := hits.sum() / len(log.index) * unique * spread) <= _FEWEST_MATCHED:
                continue
            is_named = _OF_A_PIPE.search(name) or (
                name == headers.key(own) and (periods or not values.is_unique)
            )
            by_chance = _by_chance(distinct, values)
            if not (
                is_named
                or hits.mean() > 2 * by_chance
                or _agree(log, stock, values, listed)
                or _same_range(values, listed)
                or _fall_on_long_pipes(stock, values, listed)
            ):
                continue
            score *= (1 - 0.3 * by_chance) * (0.7 if values.is_unique and not periods else 1)
            score *= 1 if is_named or re.search("id|no|num|ref|key", name) else 0.6
            score *= 0.2 if _ROW_NUMBER.match(name) else 1
            if score > _FEWEST_MATCHED:
                scores[Key(header, own, hits.sum() / len(log.index))] = score
    return sorted(scores, key=scores.__getitem__, reverse=True)


def _ids(table: Table) -> dict[str, pd.Series]:
    texts = {h: table.text(h) for h in table.single_headers}
    known = {h: labels.loose_ids(text[~labels.is_unknown(text)]) for h, text in texts.items()}
    filled = {h: values for h, values in known.items() if len(values) > 0.3 * len(table.index)}
    # A log may repeat its pipes' lengths, which then match as well as their ids do.
    return {h: own for h, own in filled.items() if not _is_measured(h, own)}


def _is_measured(header: str, values: pd.Series) -> bool:
    has_fractions = values.str.fullmatch(r"-?\d+[.,]\d+").mean() > 0.5
    are_days = values.str.fullmatch(r"\d{4}-\d\d-\d\d\b.*|\d\d?/\d\d?/\d{4}\b.*").mean() > 0.5
    is_named = re.search("id|no|num|ref|key", headers.key(header))
    return bool(has_fractions or are_days) and not is_named


def _by_chance(distinct: pd.Index, values: pd.Series) -> float:
    """The share of matches that the numbers next to the log's would have made."""
    numbers = pd.to_numeric(values[values.str.fullmatch(r"\d{1,15}")])
    if len(numbers) < 0.9 * len(values):
        return 0.0
    nearby = [distinct.get_indexer((numbers + step).astype("str")) >= 0 for step in (-2, -1, 1, 3)]
    return float(np.mean(nearby))


def _agree(log: Table, stock: Table, values: pd.Series, listed: pd.Series) -> bool:
    """Whether joined rows have the same material or diameter far more often than any two rows."""
    for name in ("material", "diameter"):
        said = guess.column(log, "pipes", name)
        if said and (own := guess.column(stock, "pipes", name)):
            by_id = stock.text(own).map(labels.fold)[listed.index].groupby(listed).first()
            theirs, ours = values.map(by_id).dropna(), log.text(said).map(labels.fold)
            ours = ours[theirs.index]
            chance = (theirs.value_counts(normalize=True) * ours.value_counts(normalize=True)).sum()
            if (theirs == ours).mean() > max(0.8, (1 + chance) / 2):
                return True
    return False


def _same_range(values: pd.Series, listed: pd.Series) -> bool:
    """Whether the log's numbers start and stop where the inventory's ids do."""
    ours, theirs = (pd.to_numeric(own, errors="coerce").dropna() for own in (values, listed))
    if values.is_unique or theirs.nunique() < 200 or ours.nunique() < 30:
        return False
    gaps = np.abs(ours.quantile([0.02, 0.98]) - theirs.quantile([0.02, 0.98]))
    inside = ours.between(theirs.min(), theirs.max()).mean()
    return bool(inside > 0.98 and gaps.max() < 0.05 * np.ptp(theirs))


def _fall_on_long_pipes(stock: Table, values: pd.Series, listed: pd.Series) -> bool:
    """Whether the matches favour long pipes, as true breaks do and accidental matches do not."""
    header = guess.column(stock, "pipes", "length")
    if not header or values.is_unique or contents.values_in(stock, header).empty:
        return False
    length = pd.to_numeric(stock.text(header).str.replace(",", "."), errors="coerce")
    rank = length[listed.index].groupby(listed).first().rank(pct=True)
    hit = rank.reindex(values.unique()).dropna()
    return bool((hit.mean() - 0.5) * np.sqrt(12 * len(hit)) > 4)
