"""Score tests of a logistic regression: for curvature, and by groups (Hosmer and Lemeshow)."""

import numpy as np
import pandas as pd
from scipy.special import logit

from pipefit.fitting.diagnostics.bands import Bands
from pipefit.fitting.diagnostics.score_tests import Score
from pipefit.fitting.results.checks import Test

_VARIANCE_A_GROUP, _MOST_GROUPS = 3.0, 10


def tests(terms: pd.DataFrame, broke: np.ndarray, chance: np.ndarray) -> list[Test]:
    """For curvature in each number, and for links grouped by their fitted chance."""
    x, variance = ((terms - terms.mean()) / terms.std()).to_numpy(), chance * (1 - chance)
    if (groups := int(min(variance.sum() / _VARIANCE_A_GROUP, _MOST_GROUPS))) < 3:
        return []

    def score_of(added: np.ndarray) -> Score:
        design = np.c_[added, np.ones(len(x)), x]
        information = design.T * variance @ design
        own, fitted = np.hsplit(np.eye(len(information)), [added.shape[1]])
        return Score((broke - chance) @ design, information, information).given(fitted).along(own)

    found = []
    for j in np.flatnonzero(terms.nunique() > 3):
        name, score = str(terms.columns[j]), score_of(x[:, [j]].clip(-3, 3) ** 2)
        bad = (
            f"The log odds of breaking bend with {name}, by {score.estimate[0]:+.2f} at one "
            "standard deviation from its mean, so links at its extremes are ranked wrongly. "
            "Add a column of its square, and name that in `factors` too."
        )
        good = f"The log odds of breaking follow {name} in a straight line."
        found.append(Test("all", "covariate", score.chi_square, score.p_value(), good, bad, name))
    # Groups of equal variance, since a count that is all but certain is far from normal.
    order = np.argsort(chance)
    cuts = np.searchsorted(variance[order].cumsum(), variance.sum() * np.arange(1, groups) / groups)
    log_odds = logit(np.clip(chance, 1e-12, 1 - 1e-12))
    bands = Bands.of(pd.Series(log_odds), edges=np.unique(log_odds[order][cuts]))
    score = score_of(np.eye(len(bands))[bands.code])
    good = "In each group of links by fitted chance, about as many broke as expected."
    bad = (
        "Links grouped by their fitted chance did not break as often as expected, so the base "
        "ranks are uneven. Add a factor, or the product of two, to `factors`."
    )
    return [*found, Test("all", "grouped_counts", score.chi_square, score.p_value(), good, bad)]
