"""Neighbourhoods from a map, where the study names none: squares of a grid, if they help.

The test is hold-out validation of a Poisson-gamma model, which needs no optimiser. Rates by group
and decade are set on all but the last five years, and multiplied by a gamma frailty for each pipe.
A second frailty for each square must then raise the multinomial log-likelihood of those years.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import places
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.breaks.records import PipeRecords
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import gis

_HELD_OUT_YEARS, _FEWEST_BREAKS = 5, 30
_PIPES_A_SQUARE, _MOST_SQUARES, _FINEST_M = 50, 500, 125.0
_SQUARE_SHAPE, _PIPE_SHAPE = 5.0, 1.0
_CLEAR_GAIN = 5.0
"""In the log-likelihood of the held-out breaks."""


def with_squares_if_predictive(
    records: PipeRecords, stock: Inventory, years: np.ndarray
) -> PipeRecords:
    pipes, cut = records.attributes.pipes, years.max() - _HELD_OUT_YEARS
    events = records.events[records.events.year.isin(years)]
    is_later, shapes = events.year > cut, stock.shapes_of(pipes.index)
    if shapes is None or min(is_later.sum(), (~is_later).sum()) < _FEWEST_BREAKS:
        return records
    if len(pipes) < 4 * _PIPES_A_SQUARE or not np.isfinite(middles := gis.middles(shapes)).any():
        return records
    # The finest grid, by doubling, whose occupied squares are large and few enough.
    most, side_m = min(len(middles) // _PIPES_A_SQUARE, _MOST_SQUARES), _FINEST_M
    while (square := square_of(middles, side_m)).max() >= max(most, 2):
        side_m *= 2
    if _gain(pipes, events, square, years.min(), cut) < _CLEAR_GAIN:
        stock.table.note(
            "Neighbourhoods from the map did not help on the last five years: not used."
        )
        return records
    stock.table.note(
        f"Squares of {side_m:,.0f} m are taken as neighbourhoods, as they improved the forecast of "
        "the last five years."
    )
    return _as_neighbourhoods(records, square, side_m)


def with_squares(records: PipeRecords, stock: Inventory, side_m: float) -> PipeRecords:
    """With squares of a size that the user states."""
    if (middles := places.of_pipes(stock, records.attributes.pipes.index)) is None:
        raise InputError(
            f"`neighbourhood_m` needs the pipes' places, and {stock.table.name} has no geometry "
            "and no columns of coordinates. Add them, or name areas in `neighbourhood`."
        )
    return _as_neighbourhoods(records, square_of(middles, side_m), side_m)


def square_of(middles: np.ndarray, side_m: float) -> np.ndarray:
    """Each pipe's square, numbered from 0. Pipes with no place share one."""
    corner = np.nan_to_num(middles - np.nanmin(middles, 0), nan=-1.0)
    east, north = (corner // side_m).astype(np.int64).T
    return pd.factorize(east * 10**7 + north, sort=True)[0]


def _as_neighbourhoods(records: PipeRecords, square: np.ndarray, side_m: float) -> PipeRecords:
    names = f"{side_m:.0f} m square " + pd.Series(square).astype("str")
    pipes = records.attributes.pipes.assign(neighbourhood=names.to_numpy())
    return replace(records, attributes=replace(records.attributes, pipes=pipes))


def _gain(
    pipes: pd.DataFrame, events: pd.DataFrame, square: np.ndarray, first: int, cut: int
) -> float:
    def breaks_and_km_years(start: float, end: float) -> tuple[pd.Series, pd.Series]:
        broke = events["pipe"][events.year.between(start, end, "left")]
        years = (pipes.end.clip(upper=end) - pipes.start.clip(lower=start)).clip(lower=0)
        return broke.value_counts().reindex(pipes.index, fill_value=0), pipes.length_km * years

    def summed(values: pd.Series, by: object) -> pd.Series:
        return values.groupby(by).transform("sum")

    observed, before = breaks_and_km_years(first, cut + 1)
    held_out, after = breaks_and_km_years(cut + 1, cut + 1 + _HELD_OUT_YEARS)
    kinds, overall_rate = [pipes.group, pipes.installed // 10], observed.sum() / before.sum()
    rate = (summed(observed, kinds) + 1) / (summed(before, kinds) + 1 / overall_rate)
    expected = rate * before
    # A square's frailty is from the pipe's neighbours alone.
    square_shape = _SQUARE_SHAPE + summed(observed, square) - observed
    square_rate = _SQUARE_SHAPE + summed(expected, square) - expected

    def log_likelihood(effect: pd.Series | float) -> float:
        ahead = rate * after * effect * (_PIPE_SHAPE + observed) / (_PIPE_SHAPE + expected * effect)
        return float(held_out[ahead > 0] @ np.log(ahead[ahead > 0] / ahead.sum()))

    return log_likelihood(square_shape / square_rate) - log_likelihood(1.0)
