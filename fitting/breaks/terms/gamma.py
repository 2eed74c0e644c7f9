"""The gamma effect of each row, which the likelihood integrates out.

It is a pipe's own effect where there is an inventory, and otherwise that of a group's year.
"""

import numpy as np

from pipefit.fitting.inference.hierarchy import Values

LN_CV, COMMON_CV = "ln_cv", "year_cv"
"""Its coefficient of variation is a value for each group, times any scale that they share."""
POISSON_SHAPE = 1e7
"""Stands for no such effect."""


def shapes(values: Values, groups: int) -> np.ndarray:
    """(..., group)"""
    like = next(iter(values.values()))
    ln_cv = values.get(LN_CV, np.zeros((*like.shape[:-1], groups)))
    if COMMON_CV in values:
        return np.exp(-2 * ln_cv) / values[COMMON_CV] ** 2
    return np.exp(-2 * ln_cv) if LN_CV in values else ln_cv + POISSON_SHAPE
