"""Which new rows repeat old ones, in a table of measurements such as cores or holidays.

Two true records can be equal, as heaped sizes often are. So equal rows count once only if an id,
the rows' order or their number shows it. If the new rows were drawn like the old, then

    equal pairs across the tables ~ Poisson(old rows · new rows · share of equal pairs within them)
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import labels, raw

Rule = Literal["auto", "add", "skip", "replace"]
REPEATS, REPLACED = "repeats an old record", "replaced by the new records"
MOSTLY = 0.8
"""New records that repeat this share of the old ones are a later export of them."""
IF_THEY_ARE_NEW = 'If they are further records, set `overlap="add"`.'
_BEYOND_CHANCE, _FEWEST_VALUES, _FEWEST_DIGITS = 0.01, 3, 3


@dataclass(frozen=True)
class Overlap:
    old: pd.Index
    new: pd.Index
    """Each old row with the new row that is the same record."""
    reasons: pd.Series
    """For each row that is left out."""
    warnings: Sequence[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, pairs: pd.DataFrame, skipped: Sequence, replaced: Sequence, *warnings: str
    ) -> "Overlap":
        reasons = dict.fromkeys(skipped, REPEATS) | dict.fromkeys(replaced, REPLACED)
        rows = pd.Index(pairs.old), pd.Index(pairs.new)
        return cls(*rows, pd.Series(reasons, dtype="str").sort_index(), warnings)


def paired(keys: pd.Series, is_new: pd.Series) -> pd.DataFrame:
    """The `old` and `new` rows with equal keys, one to one, so that a table's own twins stay."""
    rows = pd.DataFrame({"key": keys, "turn": keys.groupby([is_new, keys]).cumcount()})
    old, new = rows[~is_new].reset_index(names="old"), rows[is_new].reset_index(names="new")
    return old.merge(new)[["old", "new"]]


def keys_of(cells: pd.DataFrame, digits: int = 10) -> pd.Series:
    """A number for each distinct row, whatever the case of its words or the form of its numbers."""

    def plain(column: pd.Series) -> pd.Series:
        text = raw.as_text(column).str.lower()
        values = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
        return text.mask(values.abs() < 1e9, values.map(lambda value: f"{value:.{digits}g}"))

    return pd.util.hash_pandas_object(cells.apply(plain), index=False)


def of_measurements(
    cells: pd.DataFrame, is_new: pd.Series, ids: pd.DataFrame | None, are_counts: bool, rule: Rule
) -> Overlap:
    """`cells` are the columns that both tables have. `ids` tell one record from another."""
    keys = keys_of(cells)
    equal = paired(keys, is_new)
    if rule == "add":
        return Overlap.of(equal[:0], [], [])
    if ids is not None:
        return _by_id(paired(keys_of(ids), is_new), keys, rule)
    if rule == "skip":
        return Overlap.of(equal, equal.new, [])
    if rule == "replace":
        return Overlap.of(equal, [], keys.index[~is_new])
    return _by_value(keys[~is_new], keys[is_new], equal, are_counts)


def refuse_near_repeats(measures: pd.DataFrame, is_new: pd.Series, found: Overlap) -> None:
    """A later export may round its values otherwise, or differ in a column that is not fitted."""
    keys = keys_of(measures, _FEWEST_DIGITS)
    old, new = keys[~is_new], keys[is_new]
    try:
        repeats = len(_by_value(old, new, paired(keys, is_new), are_counts=False).new)
    except InputError:  # Chance could explain them.
        return
    if repeats - len(found.new) >= max(_FEWEST_VALUES, 0.5 * min(len(old), len(new))):
        raise InputError(
            f"{repeats:,} new rows repeat old measurements, but for their rounding or another "
            "column, so they might count twice.",
            advice='For a whole new export, set `overlap="replace"`. Otherwise give only the rows '
            f"that are new. {IF_THEY_ARE_NEW}",
        )


def names_each_row(ids: pd.DataFrame, is_new: pd.Series) -> bool:
    """Whether no row of either table lacks its id, or shares it with another of that table."""
    is_blank = labels.is_unknown(raw.as_text(ids.iloc[:, 0]))
    return not (is_blank.any() or pd.concat([keys_of(ids), is_new], axis=1).duplicated().any())


def _by_id(pairs: pd.DataFrame, keys: pd.Series, rule: Rule) -> Overlap:
    is_equal = keys[pairs.old].to_numpy() == keys[pairs.new].to_numpy()
    same, changed = pairs[is_equal], pairs[~is_equal]
    if rule == "skip" or changed.empty:
        return Overlap.of(pairs, pairs.new, [])
    if rule == "replace":
        return Overlap.of(pairs, same.new, changed.old)
    if len(same) >= len(changed):
        said = (
            f"New rows with an old id and other values were taken as corrections: {len(changed):,}."
        )
        return Overlap.of(pairs, same.new, changed.old, f"{said} {IF_THEY_ARE_NEW}")
    # Cores of one id are taken as readings of one pipe, so adding them is no safe guess.
    raise InputError(
        f"{len(pairs):,} new rows have the id of an old one, and most have other values.",
        advice='If they correct the old ones, set `overlap="replace"`. If they are further '
        'readings of the same things, set `overlap="add"`. Otherwise give them ids of their own.',
    )


def _by_value(old: pd.Series, new: pd.Series, equal: pd.DataFrame, are_counts: bool) -> Overlap:
    if equal.empty:
        return Overlap.of(equal, [], [])
    in_order = _in_order(old, new)
    # Any rows that are equal beyond a run are judged by themselves.
    rest = pd.concat([old.drop(in_order.old), new.drop(in_order.new)])
    is_new = pd.Series(rest.index.isin(new.index), rest.index)
    others = paired(rest, is_new)
    if not are_counts and _chance(len(others), rest[~is_new], rest[is_new]) < _BEYOND_CHANCE:
        equal = pd.concat([in_order, others], ignore_index=True)
    elif len(in_order):
        equal = in_order
    else:
        if len(equal) == len(old) >= _FEWEST_VALUES:
            raise InputError(
                f"The new records hold all {len(old):,} old values, but in another order, and "
                "values like these can be equal by chance.",
                advice=f'For a whole new export, set `overlap="replace"`. {IF_THEY_ARE_NEW}',
            )
        said = (
            f"New rows that equal old ones were added, as chance could explain them: "
            f'{len(equal):,} of {len(new):,}. If they are the same records, set `overlap="skip"`.'
        )
        return Overlap.of(equal[:0], [], [], said)
    changed = equal[old[equal.old].to_numpy() != new[equal.new].to_numpy()]
    same, warnings = equal.drop(changed.index), []
    if len(changed):
        warnings.append(
            "The new records repeat the old in order. Those that differ were taken as corrections: "
            f"{len(changed):,}. {IF_THEY_ARE_NEW}"
        )
    elif MOSTLY * len(old) <= len(equal) < len(old):
        warnings.append(
            "The new records repeat most of the old. The rest of the old were kept: "
            f"{len(old) - len(equal):,}. If they were corrected or withdrawn, set "
            '`overlap="replace"`.'
        )
    return Overlap.of(equal, same.new, changed.old, *warnings)


def _in_order(old: pd.Series, new: pd.Series) -> pd.DataFrame:
    """The longest run that opens one table and closes the other, or all the old within the new."""
    ours, theirs = old.to_numpy(), new.to_numpy()
    shortest = min(len(ours), len(theirs))
    runs = [(0, 0, shortest), (len(ours) - shortest, len(theirs) - shortest, shortest)]
    tails = np.flatnonzero(ours == theirs[0]).tolist()
    runs += [(start, 0, min(len(ours) - start, len(theirs))) for start in tails]
    heads = np.flatnonzero(theirs == ours[0]).tolist()
    runs += [(0, start, min(len(theirs) - start, len(ours))) for start in heads]
    # In sorted tables, heaped values fall into the same places by themselves.
    is_sorted = (ours[1:] == ours[:-1]).mean() > 0.5 if len(ours) > 1 else False
    rarity = -np.log(old.map(old.value_counts()).to_numpy() / (len(ours) + 1))
    for number, (i, j, size) in sorted(enumerate(runs), key=lambda run: -run[1][2]):
        may_be_corrected = number < 2 and size == len(ours) and not is_sorted
        if not may_be_corrected and ours[i + size - 1] != theirs[j + size - 1]:
            continue
        agrees = ours[i : i + size] == theirs[j : j + size]
        if agrees.mean() < (MOSTLY if may_be_corrected else 1):
            continue
        # The chance of so long a run, at any of the places tried, must be small.
        is_whole = size == len(ours) and len(set(ours[agrees])) >= _FEWEST_VALUES
        is_rare = rarity[i : i + size][agrees].sum() > np.log(len(ours) / _BEYOND_CHANCE)
        if is_whole or (is_rare and not is_sorted):
            return pd.DataFrame({"old": old.index[i : i + size], "new": new.index[j : j + size]})
    return pd.DataFrame({"old": [], "new": []}, dtype=int)


def _chance(matches: int, old: pd.Series, new: pd.Series) -> float:
    """Of so many equal rows, if no record is in both tables."""
    counts = np.r_[old.value_counts(), new.value_counts()]
    twins = (counts * (counts - 1) / 2).sum()
    pairs = sum(len(rows) * (len(rows) - 1) / 2 for rows in (old, new))
    expected = len(old) * len(new) * (twins + 1) / (pairs + 1)
    return float(stats.poisson.sf(matches - 1, expected))
