"""Pipes whose breaks stop so sharply that they were probably relaid under the same id.

Given their number, a pipe's breaks fall in step with its fitted rate. So if the last of n came when
a share s of that rate had passed, the chance of so early a stop is sⁿ. A bad spell starts as
sharply as it stops, and only relaying stops more often than it starts.
"""

import numpy as np
import pandas as pd
from scipy import stats

from pipefit.datasets.errors import listing
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import PipeExpectations, expectations
from pipefit.fitting.results.checks import Check

_SHARP, _FALSE_ALARMS, _FEWEST_BREAKS = 0.05, 0.01, 2


def diagnose(found: NetworkDraws) -> tuple[list[Check], dict[str, pd.DataFrame]]:
    """The check's statistic is the suspects' share of today's breaks."""
    past = expectations(found.model, found.centre)
    if not isinstance(past, PipeExpectations) or (pipes := _spells(past)).empty:
        return [], {}
    lean = np.log(pipes.p_start.clip(1e-300) / pipes.p_value.clip(1e-300))
    p_many = float(stats.norm.sf(lean.sum() / max(np.sqrt(lean @ lean), 1e-9)))
    are_many = p_many < _FALSE_ALARMS
    suspects = pipes[pipes.p_value < (_SHARP if are_many else _FALSE_ALARMS / len(pipes))]
    if suspects.empty:
        message = "No pipe's breaks stop so sharply as to suggest that it was relaid."
        return [Check("breaks", "all", "probably_relaid", "pass", message, 0.0)], {}
    suspects = suspects.sort_values(["p_value", "id"])
    message = (
        f"The breaks of {len(suspects):,} pipe{'s' * (len(suspects) > 1)} stop so sharply that "
        f"{'many' if are_many else 'they' if len(suspects) > 1 else 'it'} may have been relaid "
        f"under the same id: {listing(suspects.id, 5)}. Relaid pipes hide ageing and head the "
        "list for renewal. Check probably_relaid.csv, and give their dates in a `renewed` column."
    )
    table = suspects[["id", "group", "breaks", "last_break", "p_value"]].reset_index(drop=True)
    name, p_value = "probably_relaid", p_many if are_many else np.nan
    check = Check("breaks", "all", name, "warn", message, suspects.share.sum(), p_value)
    return [check], {name: table}


def _spells(past: PipeExpectations) -> pd.DataFrame:
    """For each pipe in service that broke again: how early it stopped, and how late it began."""
    arrays = past.arrays
    each, pipes = arrays.each, arrays.inventory.pipes
    events = arrays.population.events.assign(background=past.background_chances())
    spells = events.groupby("place").agg(
        breaks=("year", "size"),
        background=("background", "sum"),
        first=("year", "min"),
        last_break=("year", "max"),
    )
    spells = spells[(spells.breaks >= _FEWEST_BREAKS) & (each.batch[spells.index] >= 0)]
    place = spells.index.to_numpy()
    rate = np.exp(past.process.log_rate[0, arrays.cells.span_stratum]) * arrays.cells.exposure
    passed = np.pad(rate.cumsum(1), [(0, 0), (1, 0)])[each.span[place]]
    first, last = (np.searchsorted(arrays.years, spells[name]) for name in ("first", "last_break"))
    before, until = (passed[np.arange(len(place)), at] / passed[:, -1] for at in (first, last + 1))
    rows = arrays.patterns
    now = past.fixed[0] * past.frailties[0][0] * rate[rows.span, -1] * rows.listed
    return spells.assign(
        id=pipes.id.to_numpy()[place],
        group=pipes.group.to_numpy()[place],
        p_value=until**spells.background,
        p_start=(1 - before) ** spells.background,
        share=now[arrays.pattern_of_pipe[place]] / max(now @ rows.weight, 1e-300),
    )
