"""The gamma effect of each row, which the likelihood integrates out.

It is a pipe's own effect where there is an inventory, and otherwise that of a group's year.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

LN_CV, COMMON_CV = "ln_cv", "year_cv"
"""Its coefficient of variation is a value for each group, times any scale that they share."""
POISSON_SHAPE = 1e7
"""Stands for no such effect."""


def shapes(values: Mapping[str, Any], groups: int, xp: Any = np) -> Any:
    """(..., group)"""
    like = next(iter(values.values()))
    ones = np.ones((*like.shape[:-1], groups)) if isinstance(like, np.ndarray) else xp.ones(groups)
    of_groups = xp.exp(-2 * values[LN_CV]) if LN_CV in values else ones
    if COMMON_CV in values:
        return of_groups / values[COMMON_CV] ** 2
    return of_groups if LN_CV in values else POISSON_SHAPE * ones
