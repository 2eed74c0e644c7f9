"""Fuzzy screening of cast-iron links (the Nagoya paper, eqs. 1 to 4).

    P_a = ¬T2 ∩ S0 ∩ [∪(i=1..4) (S_i ∩ E_i) ∪ (S5 ∩ E5 ∩ ¬T1)]
    P_b = S6 ∩ E6 ∩ ¬T3,    P = P_a ⊕ P_b,    Q = P ∘ R

S are the sizes of the corrosion factors, E their weights and T the soundness of the defences.
Each is a membership over eleven severities, on the last axis.

As it stands this can rank a worse link better: words far apart do not intersect, so very corrosive
soil beside mild factors gives no corrosion at all. `never_better_when_worse` mends that.
"""

from collections.abc import Mapping
from functools import reduce

import numpy as np

WEIGHTED = ("aeration", "backfill", "stray_current", "bimetallic", "concrete_soil", "water")
SIZES = ("soil", *WEIGHTED)
DEFENCES = ("protection", "wrapping", "lining")
BEST_RANK = 5
RANKS = np.arange(1, BEST_RANK + 1)
_OUTSIDE, _LAST = WEIGHTED[:-1], ("soil", "wrapping", "water", "lining")
_SEVERE, _MILD_SUPPORT = 6, 0.7
"""Corrosion is severe from 0.6 up. Without it, the base rank has the worked example's support."""


def severity(sets: Mapping[str, np.ndarray], weights: Mapping[str, np.ndarray]) -> np.ndarray:
    """P, eq. 1."""
    return _combined(reduce(np.maximum, _macro_cells(sets, weights)), sets, weights)


def _macro_cells(sets: Mapping[str, np.ndarray], weights: Mapping[str, np.ndarray]) -> list:
    *plain, concrete = (np.minimum(sets[name], weights[name]) for name in _OUTSIDE)
    return [*plain, np.minimum(concrete, 1 - sets["protection"])]


def _combined(
    cells: np.ndarray, sets: Mapping[str, np.ndarray], weights: Mapping[str, np.ndarray]
) -> np.ndarray:
    outside = np.minimum(np.minimum(1 - sets["wrapping"], sets["soil"]), cells)
    inside = np.minimum(np.minimum(sets["water"], weights["water"]), 1 - sets["lining"])
    return outside + inside - outside * inside


def support(p: np.ndarray, relation: np.ndarray) -> np.ndarray:
    """Q, eq. 2: the support for dropping by 0, 1, 2 and 3 ranks."""
    return np.minimum(p[..., None, :], relation).max(-1)


def rank_value(q: np.ndarray, base_rank: np.ndarray) -> np.ndarray:
    """L, eq. 4. With no corrosion at all Q is empty, and the base rank stands."""
    ranks = base_rank[..., None] - np.arange(q.shape[-1])
    weight = q * (ranks >= 1)
    total = weight.sum(-1)
    return np.where(total > 0, (weight * ranks).sum(-1) / np.maximum(total, 1e-300), base_rank)


def centre(p: np.ndarray) -> np.ndarray:
    """Of gravity, from 0 to 1. It is 0 for an empty set."""
    return p @ np.linspace(0, 1, p.shape[-1]) / np.maximum(p.sum(-1), 1e-300)


def never_better_when_worse(
    ladders: Mapping[str, np.ndarray],
    steps: Mapping[str, np.ndarray],
    weights: Mapping[str, np.ndarray],
    relation: np.ndarray,
) -> np.ndarray:
    """(link, base rank): the lowest L of any link that is no worse in any factor.

    A factor's `ladders` holds its words' sets from best to worst, and `steps` each link's place.
    """
    ladders = {name: ladder[: steps[name].max() + 1] for name, ladder in ladders.items()}
    crossed = {"concrete_soil": ladders["concrete_soil"][:, None]}
    cells, kind = _distinct_unions(_macro_cells({**ladders, **crossed}, weights))
    axes = {
        name: ladders[name][(..., *[None] * (3 - i), slice(None))] for i, name in enumerate(_LAST)
    }
    lowest = np.array([_rank_values(_combined(one, axes, weights), relation) for one in cells])
    for axis in range(1, len(_LAST) + 1):
        lowest = np.minimum.accumulate(lowest, axis)
    lowest = np.minimum.accumulate(lowest[..., ::-1], -1)[..., ::-1]
    first = (*_OUTSIDE, "protection")
    links, same = np.unique([steps[n] for n in (*first, *_LAST)], axis=1, return_inverse=True)
    values = []
    for link in links.T:
        no_worse = np.zeros(len(cells), bool)
        no_worse[kind[tuple(slice(step + 1) for step in link[: len(first)])]] = True
        values.append(lowest[(no_worse, *link[len(first) :])].min(0))
    return np.array(values)[same]


def _distinct_unions(parts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The few distinct unions of one set from each part, and which each combination gives."""
    unions, kind = np.zeros((1, parts[0].shape[-1])), np.zeros((), int)
    for part in parts:
        joined = np.maximum(unions[:, None], part.reshape(-1, part.shape[-1]))
        unions, number = np.unique(joined.reshape(-1, part.shape[-1]), axis=0, return_inverse=True)
        kind = number.reshape(len(joined), *part.shape[:-1])[kind]
    return unions, kind


def _rank_values(p: np.ndarray, relation: np.ndarray) -> np.ndarray:
    """L for each base rank. Eq. 4 ignores how faint P is, so a trace would cost 1.5 ranks."""
    q = support(p, relation)
    mild = np.minimum(_MILD_SUPPORT * relation[0].max(), 1 - p[..., _SEVERE:].max(-1))
    q[..., 0] = np.maximum(q[..., 0], mild)
    return rank_value(q[..., None, :], RANKS)


def rounded(value: np.ndarray) -> np.ndarray:
    """Halves go up, whatever the rounding error."""
    return np.floor(value + 0.5 + 1e-9)
