"""Fuzzy screening of cast-iron links (the Nagoya paper, eqs. 1 to 4).

    P_a = ¬T2 ∩ S0 ∩ [∪(i=1..4) (S_i ∩ E_i) ∪ (S5 ∩ E5 ∩ ¬T1)]
    P_b = S6 ∩ E6 ∩ ¬T3,    P = P_a ⊕ P_b,    Q = P ∘ R

S are the sizes of the corrosion factors, E their weights and T the soundness of the defences.
Each is a membership over eleven severities, on the last axis.
"""

from collections.abc import Mapping

import numpy as np

WEIGHTED = ("aeration", "backfill", "stray_current", "bimetallic", "concrete_soil", "water")
SIZES = ("soil", *WEIGHTED)
DEFENCES = ("protection", "wrapping", "lining")
BEST_RANK = 5


def severity(sets: Mapping[str, np.ndarray], weights: Mapping[str, np.ndarray]) -> np.ndarray:
    """P, eq. 1."""
    weighted = {name: np.minimum(sets[name], weights[name]) for name in WEIGHTED}
    weighted["concrete_soil"] = np.minimum(weighted["concrete_soil"], 1 - sets["protection"])
    inside = np.minimum(weighted.pop("water"), 1 - sets["lining"])
    outside = np.min([1 - sets["wrapping"], sets["soil"], np.max(list(weighted.values()), 0)], 0)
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


def rounded(value: np.ndarray) -> np.ndarray:
    """Halves go up, whatever the rounding error."""
    return np.floor(value + 0.5 + 1e-9)
