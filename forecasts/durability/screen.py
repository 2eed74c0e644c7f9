"""The first step: fuzzy inference, by max-min composition, of each link's severity and rank."""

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
    words, weights, relation = links.words, vocabulary.weights, vocabulary.relation
    meanings = dict.fromkeys(screening.SIZES, vocabulary.sizes)
    meanings |= dict.fromkeys(screening.DEFENCES, vocabulary.soundness)
    sets = {name: np.array([own[word] for word in words[name]]) for name, own in meanings.items()}
    p = screening.severity(sets, weights)
    q = screening.support(p, relation)

    stated = links.rows.base_rank[words.index].to_numpy()[:, None]
    fitted = base_rank.probabilities(history, links.factors.loc[words.index]) if history else np.nan
    base = np.where(np.isnan(stated), fitted, stated == _RANKS)
    ladders, steps = _ladders(sets, meanings)
    value = screening.never_better_when_worse(ladders, steps, weights, relation)
    chances = np.transpose([(base * (screening.rounded(value) == rank)).sum(1) for rank in _RANKS])
    has_base = ~np.isnan(base).any(1)
    table = pd.DataFrame(
        {
            "id": links.rows.id[words.index],
            "base_rank": np.where(has_base, base.argmax(1) + 1, np.nan),
            "severity": screening.centre(p),
            "rank_value": (base * value).sum(1),
            "rank": np.where(has_base, (chances.cumsum(1) >= 0.5).argmax(1) + 1, np.nan),
        }
    )
    for prefix, values, labels in (
        ("p_rank", chances, _RANKS),
        ("severity", p, [f"{tenth / 10:.1f}" for tenth in range(p.shape[1])]),
        ("drop", q, range(q.shape[1])),
    ):
        table[[f"{prefix}_{label}" for label in labels]] = values
    table["as_published"] = (base * screening.rank_value(q[:, None], _RANKS)).sum(1)
    return table.astype({"base_rank": "Int64", "rank": "Int64"})


def _ladders(
    sets: dict[str, np.ndarray], meanings: dict[str, dict]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each factor's words from best to worst, by their centres, and each link's step on it."""
    ladders, steps = {}, {}
    for name, link_sets in sets.items():
        worse = 1 if name in screening.SIZES else -1
        words = np.unique(list(meanings[name].values()), axis=0)
        badness = np.round(worse * screening.centre(words), 9)
        ladders[name] = words[np.argsort(badness)]
        theirs = np.round(worse * screening.centre(link_sets), 9)
        steps[name] = np.searchsorted(np.sort(badness), theirs, side="right") - 1
    return ladders, steps
