"""Ids and category labels: which spellings are the same thing, and which mean unknown."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipefit.datasets.intake import headers
from pipefit.datasets.intake.spelling import normal, normalised

UNKNOWN = "unknown"
UNKNOWN_WORDS = frozenset(
    [
        *("", "-", "--", "?", "xxx", "xxxx", "n/a", "#n/a", "na", "nan", "nat", "null", "<null>"),
        *("\\n", "unknown", "unk"),
    ]
)
MATERIALS = {
    "CI": ["cast iron", "castiron", "grey cast iron", "gray cast iron", "c i"],
    "DI": ["ductile iron", "ductile", "d i"],
    "AC": ["asbestos cement", "asbestos", "a c"],
    "PVC": ["polyvinyl chloride", "poly vinyl chloride", "p v c"],
    "HDPE": ["high density polyethylene"],
    "PE": ["polyethylene"],
    "ST": ["steel"],
    "COP": ["copper"],
}
_THOUSANDS = "[, \u00a0\u202f]"
Sides = tuple[str, str]
"""Patterns for yes and for no, of words as `fold` leaves them."""
_PLAINLY: Sides = ("y|yes|true|t|1|x|oui|ja|s[ií]|vrai|wahr", "n|no|false|f|0|non|nein|faux|falsch")


def fold(label: object) -> str:
    """A label without case, spacing, or the `.0` and leading zeros of a whole number."""
    text = re.sub(r"[\s_]+", " ", normal(label).casefold()).strip()
    if whole := re.fullmatch(r"0*(\d+)(?:[.,]0{1,2})?", text):
        return whole[1]
    return re.sub(r"(?<=[^\W\d])[-. ]+(?=[^\W\d]|$)", " ", text).strip()


_CODES = {fold(name): code for code, names in MATERIALS.items() for name in [code, *names]}


def key(label: object, material: bool = False) -> str:
    """What all spellings of a label share, for comparison. That of a material is its code."""
    folded = UNKNOWN if normal(label).lower() in UNKNOWN_WORDS else fold(label)
    return _CODES.get(folded, folded) if material else folded


def keys(text: pd.Series, material: bool) -> pd.Series:
    return text.map({label: key(label, material) for label in text.unique()}).astype("str")


def is_material(label: str) -> bool:
    return fold(label) in _CODES


def names_materials(header: str) -> bool:
    return "material" in headers.key(header)


def is_unknown(text: pd.Series) -> pd.Series:
    return text.str.lower().isin(UNKNOWN_WORDS)


def unify(text: pd.Series, aliases: Mapping[str, Sequence[object]], material: bool) -> pd.Series:
    """One label for all spellings of a thing: an alias, a standard code, or the commonest."""
    chosen = {fold(s): label for label, names in aliases.items() for s in [label, *names]}
    counts = text.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    spellings: dict[str, list[str]] = {}
    for spelling in counts.index:
        thing = chosen.get(key(spelling)) or key(spelling, material)
        spellings.setdefault(thing, []).append(spelling)
    label: dict[str, str] = {}
    for thing, same in spellings.items():
        named = thing in aliases or thing == UNKNOWN or thing.isdecimal()
        coded = material and thing in MATERIALS and fold(thing) in map(fold, same)
        label |= dict.fromkeys(same, thing if named or coded else same[0])
    return text.map(label).astype("str")


def select(
    found: pd.Series, wanted: Sequence[object], material: bool
) -> tuple[pd.Series, list[str]]:
    """The labels that are wanted, and the words that match none. "cast iron" selects CI."""
    held = keys(found, material)
    present = set(held.unique())
    absent = [str(word) for word in wanted if key(word, material) not in present]
    return held.isin([key(word, material) for word in wanted]), absent


def aliased(spellings: Iterable[str], aliases: Mapping[str, Sequence[object]]) -> dict[str, str]:
    """The label for each spelling in words that has one."""
    chosen = {fold(other): label for label, others in aliases.items() for other in others}
    words = (spelling for spelling in spellings if re.search(r"[^\W\d_]", spelling))
    return {word: chosen[fold(word)] for word in words if chosen.get(fold(word), word) != word}


def flags(text: pd.Series, words: Sides | None = None) -> pd.Series:
    """1 for yes, 0 for no, NaN for anything else."""
    lower = text.str.lower().str.replace(r"\.0$", "", regex=True)
    yes, no = (lower.str.fullmatch(pattern) for pattern in _PLAINLY)
    if words:
        folded = text.map(fold).astype("str")
        yes, no = yes | folded.str.fullmatch(words[0]), no | folded.str.fullmatch(words[1])
    return yes.astype(float).where(yes | no)


def loose_ids(ids: pd.Series) -> pd.Series:
    """Ids without case, and whole numbers without leading zeros, thousands marks or `.0`."""
    ids = normalised(ids).str.lower().str.removeprefix("'")
    if (has_marks := ids.str.fullmatch(rf"\d{{1,3}}(?:{_THOUSANDS}\d{{3}})+")).any():
        ids = ids.mask(has_marks, ids.str.replace(_THOUSANDS, "", regex=True))
    return ids.str.replace(r"^0*(\d+)(?:[.,]0+)?$", r"\1", regex=True)


def is_among(ids: pd.Series, others: pd.Series) -> pd.Series:
    """As `isin`, which is far slower for a million texts."""
    ours, theirs = (pa.array(text.astype("str"), pa.large_string()) for text in (ids, others))
    return pd.Series(np.asarray(pc.is_in(ours, theirs, skip_nulls=True)), ids.index)


def match_ids(wanted: pd.Series, known: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Each wanted id as `known` spells it (missing if absent), and which could be several.

    An exact match wins. A loose one counts only if it is the only one, so `0123` and `123` stay
    apart in an inventory that has both.
    """
    if (exact := is_among(wanted, known)).all():
        return wanted.astype("str"), ~exact
    distinct = known.drop_duplicates()
    loose = loose_ids(distinct)
    shared = loose.duplicated(keep=False)
    wanted_loose = loose_ids(wanted)
    near = wanted_loose.map(pd.Series(distinct[~shared].to_numpy(), loose[~shared].to_numpy()))
    matched = pd.Series(np.where(exact, wanted, near), index=wanted.index, dtype="str")
    return matched, ~exact & wanted_loose.isin(loose[shared])
