"""An order-statistic test for pipes that were probably relaid under the same id.

Given their number, a pipe's breaks fall independently, in step with its fitted rate. So if the last
of n came when a share s of its cumulative rate had passed, the p-value is sⁿ. A bad spell starts as
sharply as it stops, so only relaying makes early stops more common than late starts.
"""

import numpy as np
import pandas as pd
from scipy import stats

from pipefit.datasets.errors import listing
from pipefit.fitting.breaks.arrays.network import PipeArrays
from pipefit.fitting.breaks.estimate import NetworkDraws
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.results.checks import Check

_FAMILY_ALPHA, _FEWEST_BREAKS = 0.01, 2
_PIPE_ALPHA = 0.05
"""For each pipe, in place of Bonferroni's level, where many have been relaid."""


def diagnose(estimate: NetworkDraws) -> tuple[list[Check], dict[str, pd.DataFrame]]:
    """The check's statistic is the suspects' share of today's breaks."""
    if not isinstance(estimate.arrays, PipeArrays) or (pipes := _spells(estimate.in_sample)).empty:
        return [], {}
    ln_ratio = np.log(pipes.p_start.clip(1e-300) / pipes.p_value.clip(1e-300))
    p_many = float(stats.norm.sf(ln_ratio.sum() / max(np.sqrt(ln_ratio @ ln_ratio), 1e-9)))
    are_many = p_many < _FAMILY_ALPHA
    suspects = pipes[pipes.p_value < (_PIPE_ALPHA if are_many else _FAMILY_ALPHA / len(pipes))]
    if suspects.empty:
        message = "No pipe's breaks stop so sharply as to suggest that it was relaid."
        return [Check("breaks", "all", "probably_relaid", "pass", message, 0.0)], {}
    suspects = suspects.sort_values(["p_value", "id"])
    noun, which = ("pipes", "they") if len(suspects) > 1 else ("pipe", "it")
    message = (
        f"The breaks of {len(suspects):,} {noun} stop so sharply that "
        f"{'many' if are_many else which} may have been relaid "
        f"under the same id: {listing(suspects.id, 5)}. Relaid pipes hide ageing and head the "
        "list for renewal. Check probably_relaid.csv, and give their dates in a `renewed` column."
    )
    table = suspects[["id", "group", "breaks", "last_break", "p_value"]].reset_index(drop=True)
    name, p_value = "probably_relaid", p_many if are_many else np.nan
    check = Check("breaks", "all", name, "warn", message, suspects.share.sum(), p_value)
    return [check], {name: table}


def _spells(in_sample: Expectations) -> pd.DataFrame:
    """For each pipe in service that broke again: how early it stopped, and how late it began."""
    arrays, process = in_sample.model.pipe_arrays, in_sample.process
    each, pipes = arrays.each, arrays.inventory.pipes
    events = arrays.population.events.assign(background=process.background_chances())
    spells = events.groupby("place").agg(
        breaks=("year", "size"),
        background=("background", "sum"),
        first=("year", "min"),
        last_break=("year", "max"),
    )
    spells = spells[(spells.breaks >= _FEWEST_BREAKS) & (each.batch[spells.index] >= 0)]
    place = spells.index.to_numpy()
    rate = np.exp(process.log_rate[0, arrays.cells.span_stratum]) * arrays.cells.exposure
    cumulative = np.pad(rate.cumsum(1), [(0, 0), (1, 0)])[each.span[place]]
    share, pipe = cumulative / cumulative[:, -1:], np.arange(len(place))
    before = share[pipe, np.searchsorted(arrays.years, spells["first"])]
    until = share[pipe, np.searchsorted(arrays.years, spells.last_break) + 1]
    rows = arrays.patterns
    now = process.fixed[0] * in_sample.frailties[0][0] * rate[rows.span, -1] * rows.listed
    return spells.assign(
        id=pipes.id.to_numpy()[place],
        group=pipes.group.to_numpy()[place],
        p_value=until**spells.background,
        p_start=(1 - before) ** spells.background,
        share=now[arrays.pattern_of_pipe[place]] / max(now @ rows.weight, 1e-300),
    )
