"""Neighbourhoods from a map, where the study names none: squares of a grid, if they help.

The test needs no fit. Rates by group and decade are set on all but the last five years, and
multiplied by a gamma frailty for each pipe. Squares must then improve the forecast of those years.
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
_PIPES_A_SQUARE, _MOST_SQUARES = 50, 500
_SQUARE_SHAPE, _PIPE_SHAPE = 5.0, 1.0
_CLEAR_GAIN = 5.0
"""In the log-likelihood of the held-out breaks."""


def derived(records: PipeRecords, stock: Inventory, years: np.ndarray) -> PipeRecords:
    pipes, cut = records.attributes.pipes, years.max() - _HELD_OUT_YEARS
    events = records.events[records.events.year.isin(years)]
    is_later, shapes = events.year > cut, stock.shapes_of(pipes.index)
    if shapes is None or min(is_later.sum(), (~is_later).sum()) < _FEWEST_BREAKS:
        return records
    if len(pipes) < 4 * _PIPES_A_SQUARE or not np.isfinite(middles := gis.middles(shapes)).any():
        return records
    square, side_m = _squares(middles)
    past, later = (
        events["pipe"][chosen].value_counts().reindex(pipes.index, fill_value=0)
        for chosen in (~is_later, is_later)
    )
    gain = _gain(pipes, square.set_axis(pipes.index), past, later, years.min(), cut)
    if gain < _CLEAR_GAIN:
        stock.table.note(
            "Neighbourhoods from the map did not help on the last five years: not used."
        )
        return records
    stock.table.note(
        f"Squares of {side_m:,.0f} m are taken as neighbourhoods, as they improved the forecast of "
        "the last five years."
    )
    attributes = replace(records.attributes, pipes=pipes.assign(neighbourhood=square.to_numpy()))
    return replace(records, attributes=attributes)


def as_squares(records: PipeRecords, stock: Inventory, side_m: float) -> PipeRecords:
    """With squares of a size that the user states."""
    pipes = records.attributes.pipes
    if (middles := places.of_pipes(stock, pipes.index)) is None:
        raise InputError(
            f"`neighbourhood_m` needs the pipes' places, and {stock.table.name} has no geometry "
            "and no columns of coordinates. Add them, or name areas in `neighbourhood`."
        )
    square = _named(square_of(middles, side_m), side_m).to_numpy()
    attributes = replace(records.attributes, pipes=pipes.assign(neighbourhood=square))
    return replace(records, attributes=attributes)


def square_of(middles: np.ndarray, side_m: float) -> np.ndarray:
    """Each pipe's square, numbered from 0. Pipes with no place share one."""
    corner = np.nan_to_num(middles - np.nanmin(middles, 0), nan=-1.0)
    east, north = (corner // side_m).astype(np.int64).T
    return pd.factorize(east * 10**7 + north, sort=True)[0]


def _named(square: np.ndarray, side_m: float) -> pd.Series:
    return f"{side_m:.0f} m square " + pd.Series(square).astype("str")


def _squares(middles: np.ndarray) -> tuple[pd.Series, float]:
    """The finest grid, by doubling, whose occupied squares are large and few enough."""
    most, side = min(len(middles) // _PIPES_A_SQUARE, _MOST_SQUARES), 125.0
    while (square := square_of(middles, side)).max() >= max(most, 2):
        side *= 2
    return _named(square, side), side


def _gain(
    pipes: pd.DataFrame, square: pd.Series, past: pd.Series, later: pd.Series, first: int, cut: int
) -> float:
    def km_years(start: float, end: float) -> pd.Series:
        return pipes.length_km * (pipes.end.clip(upper=end) - pipes.start.clip(lower=start)).clip(
            lower=0
        )

    def summed(values: pd.Series, by: object) -> pd.Series:
        return values.groupby(by).transform("sum")

    before, after = km_years(first, cut + 1), km_years(cut + 1, cut + 1 + _HELD_OUT_YEARS)
    kinds, usual = [pipes.group, pipes.installed // 10], past.sum() / before.sum()
    rate = (summed(past, kinds) + 1) / (summed(before, kinds) + 1 / usual)
    due = rate * before
    nearby = (_SQUARE_SHAPE + summed(past, square) - past) / (
        _SQUARE_SHAPE + summed(due, square) - due
    )

    def score(effect: pd.Series | float) -> float:
        ahead = rate * after * effect * (_PIPE_SHAPE + past) / (_PIPE_SHAPE + due * effect)
        return float(later[ahead > 0] @ np.log(ahead[ahead > 0] / ahead.sum()))

    return score(nearby) - score(1.0)
