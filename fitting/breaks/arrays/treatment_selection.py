"""Were pipes selected for treatment on their recorded breaks?

If so, their frailties account for the choice, and a level of their own would credit the treatment
with regression to the mean. If not, as for a pressure zone, they need that level, or whatever sets
them apart would pass for the treatment's effect. The statistic is their standardised incidence
ratio before treatment: observed breaks / those expected at the rates of like pipes.
"""

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.network import PipeArrays, distinct

_FAR_WORSE, _WORSE, _MORE_OFTEN, _DEVIATIONS = 2.5, 1.25, 1.1, 3.0


def was_selected_on_breaks(arrays: PipeArrays, start: np.ndarray, one_by_one: bool) -> bool:
    """`start` is each pipe's first year under it, or NaN.

    Pipes treated `one_by_one` are taken as picked on their record unless it was no worse than that
    of like pipes. Pipes treated together are so only if it was far worse, or if more of them had
    broken than a worse level would explain.
    """
    treated = start > arrays.years[0]
    if not treated.any():
        return True
    observed, expected = _record_before(arrays, np.where(treated, start, np.median(start[treated])))
    weight = arrays.each.weight
    ratio = (weight @ (observed * treated)) / max(weight @ (expected * treated), 1e-9)
    if one_by_one:
        return bool(ratio > 1.0)
    if not _WORSE < ratio < _FAR_WORSE:
        return bool(ratio > _WORSE)
    # The frailty's variance by moments, and then the negative binomial's chance of any break.
    variance = max(weight @ ((observed - expected) ** 2 - observed) / (weight @ expected**2), 1e-3)
    chance = 1 - (1 + ratio * variance * expected[treated]) ** (-1 / variance)
    broke, would_break = weight[treated] @ (observed[treated] > 0), weight[treated] @ chance
    margin = _DEVIATIONS * np.sqrt(weight[treated] @ (chance * (1 - chance)))
    return bool(broke > max(_MORE_OFTEN * would_break, would_break + margin))


def _record_before(arrays: PipeArrays, until: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pipe's breaks before a year, and those expected at the rate of pipes like it."""
    pipes, events, weight = arrays.population.pipes, arrays.population.events, arrays.each.weight
    observed = np.bincount(events.place, events.year < until[events.place], len(pipes))
    years = np.minimum(pipes.end, until) - np.maximum(pipes.start, arrays.years[0])
    km_years = (pipes.length_km * years.clip(lower=0)).to_numpy()
    decade, length_band = pipes.installed // 10, np.log(pipes.length_km) // 1
    kind, _ = distinct(pd.DataFrame({"group": pipes.group, "laid": decade, "km": length_band}))
    overall_rate = max(weight @ observed, 1) / max(weight @ km_years, 1e-9)
    exposure = np.bincount(kind, weight * km_years) + 1 / overall_rate
    rate = (np.bincount(kind, weight * observed) + 1) / exposure
    return observed, rate[kind] * km_years
