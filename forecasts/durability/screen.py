"""The first step: each link's severity of corrosion and its durability rank."""

import numpy as np
import pandas as pd

from pipefit.datasets.durability import Links
from pipefit.datasets.vocabulary import Vocabulary
from pipefit.fitting.core.fit import Fit
from pipefit.fitting.durability import base_rank
from pipefit.models import screening

_RANKS = np.arange(1, screening.BEST_RANK + 1)


def screen(links: Links, vocabulary: Vocabulary, history: Fit | None) -> pd.DataFrame:
    """A row for each link that has its ten words. A stated base rank comes before a fitted one."""
    words = links.words
    sets = {
        name: np.array([known[word] for word in words[name]])
        for names, known in (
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
    value = screening.rank_value(q[:, None], np.broadcast_to(_RANKS, base.shape))
    chances = np.transpose([(base * (screening.rounded(value) == rank)).sum(1) for rank in _RANKS])
    known = ~np.isnan(base).any(1)
    total = p.sum(1)
    table = pd.DataFrame(
        {
            "id": links.rows.id[words.index],
            "base_rank": np.where(known, base.argmax(1) + 1, np.nan),
            "severity": p @ np.linspace(0, 1, p.shape[1]) / np.where(total > 0, total, 1),
            "rank_value": (base * value).sum(1),
            "rank": np.where(known, chances.argmax(1) + 1, np.nan),
        }
    )
    for prefix, values, labels in (
        ("p_rank", chances, _RANKS),
        ("severity", p, [f"{tenth / 10:.1f}" for tenth in range(p.shape[1])]),
        ("drop", q, range(q.shape[1])),
    ):
        table[[f"{prefix}_{label}" for label in labels]] = values
    return table.astype({"base_rank": "Int64", "rank": "Int64"})
