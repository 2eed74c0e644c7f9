"""Pipes in service whose rates will move together form a batch."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.columns_of_terms import OF_TERM
from pipefit.models.breaks import YOUNG_YEARS


def batches(
    pipes: pd.DataFrame, last_year: int, dates: Collection[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """The batches of some pipes or cohorts, and the batch of each; −1 if it is out of service.

    `dates` are those that the model's components follow.
    """
    in_service = (pipes.end > last_year + 1).to_numpy()
    pipes = pipes[in_service]
    own_year = (pipes.installed > last_year + 1 - YOUNG_YEARS) | ("installed" in dates)
    own_year |= pipes.installed == pipes.retrofitted
    keys = [pipes.group, pipes.retrofitted, pipes.installed.where(own_year), np.floor(pipes.end)]
    own_dates = [name for name in dates if name.startswith(OF_TERM) and name in pipes]
    keys += [pipes[name] for name in own_dates]
    number = pipes.groupby([key.to_numpy() for key in keys], dropna=False).ngroup().to_numpy()
    table = pipes.groupby(number)[["group", "retrofitted", *own_dates]].first()
    table["length_km"] = np.bincount(number, pipes.length_km)
    for name in ("installed", "start", "end"):
        mean = np.bincount(number, pipes[name] * pipes.length_km) / table.length_km
        table[name] = np.round(mean, 9)
    # A yearly table's present cohort starts with its row, but its pipes are older. In a backtest
    # the later rows' cohorts follow it, and keep their starts.
    is_older = (table.start >= table.installed + 1) & (table.start <= last_year)
    table["start"] = table.start.mask(is_older, table.installed)
    batch = np.full(len(in_service), -1)
    batch[in_service] = number
    return table.reset_index(drop=True), batch


def reference_age(table: Any, last_year: int) -> np.ndarray:
    """The age at which each batch's or cohort's rate is kept."""
    installed = np.asarray(table.installed, float)
    retrofitted = np.asarray(table.retrofitted, float)
    return np.fmin(np.maximum(installed, last_year), retrofitted) - installed
