"""The first step: each link's severity of corrosion and its durability rank."""

import numpy as np
import pandas as pd

from pipefit.datasets.durability import Links
from pipefit.datasets.vocabulary import Vocabulary
from pipefit.fitting.durability import base_rank
from pipefit.fitting.durability.base_rank import BaseRankFit
from pipefit.models import screening

_RANKS = screening.RANKS


def screen(links: Links, vocabulary: Vocabulary, history: BaseRankFit | None) -> pd.DataFrame:
    """A row for each link that has its ten words. A stated base rank comes before a fitted one."""
    words = links.words
    sets = {
        name: np.array([meanings[word] for word in words[name]])
        for names, meanings in (
            (screening.SIZES, vocabulary.sizes),
            (screening.DEFENCES, vocabulary.soundness),
        )
        for name in names
    }
    p = screening.severity(sets, vocabulary.weights)
    q = screening.support(p, vocabulary.relation)

    stated = links.rows.base_rank[words.index].to_numpy()[:, None]
    fitted = base_rank.probabilities(history, links.factors.loc[words.index]) if history else np.nan
    base = np.where(np.isnan(stated), fitted, stated == _RANKS)
    value = screening.never_better_when_worse(
        *_ladders(sets, vocabulary), vocabulary.weights, vocabulary.relation
    )
    chances = np.transpose([(base * (screening.rounded(value) == rank)).sum(1) for rank in _RANKS])
    has_base = ~np.isnan(base).any(1)
    table = pd.DataFrame(
        {
            "id": links.rows.id[words.index],
            "base_rank": np.where(has_base, base.argmax(1) + 1, np.nan),
            "severity": screening.centre(p),
            "rank_value": (base * value).sum(1),
            "rank": np.where(has_base, (chances.cumsum(1) >= 0.5).argmax(1) + 1, np.nan),
            "as_published": (base * screening.rank_value(q[:, None], _RANKS)).sum(1),
        }
    )
    for prefix, values, labels in (
        ("p_rank", chances, _RANKS),
        ("severity", p, [f"{tenth / 10:.1f}" for tenth in range(p.shape[1])]),
        ("drop", q, range(q.shape[1])),
    ):
        table[[f"{prefix}_{label}" for label in labels]] = values
    table["as_published"] = table.pop("as_published")
    return table.astype({"base_rank": "Int64", "rank": "Int64"})


def _ladders(
    sets: dict[str, np.ndarray], vocabulary: Vocabulary
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each factor's words from best to worst, by their centres, and each link's step on it."""
    ladders, steps = {}, {}
    for name, link_sets in sets.items():
        meanings, worse = (
            (vocabulary.sizes, 1) if name in screening.SIZES else (vocabulary.soundness, -1)
        )
        words = np.unique(list(meanings.values()), axis=0)
        badness = np.round(worse * screening.centre(words), 9)
        ladders[name] = words[np.argsort(badness)]
        theirs = np.round(worse * screening.centre(link_sets), 9)
        steps[name] = np.searchsorted(np.sort(badness), theirs, side="right") - 1
    return ladders, steps
