"""Were some pipes picked for treatment because of their recorded breaks?

If so, their frailties account for the choice, and a level of their own would credit the treatment
with the end of a bad spell. If not, as for a pressure zone, they need that level, or whatever sets
them apart would pass for the treatment's effect. The test needs no fit.
"""

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.arrays.network import PipeArrays, distinct

_FAR_WORSE, _WORSE, _MORE_OFTEN, _DEVIATIONS = 2.5, 1.25, 1.1, 3.0


def was_on_record(arrays: PipeArrays, start: np.ndarray, one_by_one: bool) -> bool:
    """`start` is each pipe's first year under it, or NaN.

    Pipes treated `one_by_one` are taken as picked on their record unless it was no worse than that
    of like pipes. Pipes treated together are so only if it was far worse, or if more of them had
    broken than a worse level would explain.
    """
    treated = start > arrays.years[0]
    if not treated.any():
        return True
    count, due = _record_before(arrays, np.where(treated, start, np.median(start[treated])))
    weight = arrays.each.weight
    level = (weight @ (count * treated)) / max(weight @ (due * treated), 1e-9)
    if one_by_one or not _WORSE < level < _FAR_WORSE:
        return bool(level > (1.0 if one_by_one else _WORSE))
    variance = max(weight @ ((count - due) ** 2 - count) / (weight @ due**2), 1e-3)
    chance = 1 - (1 + level * variance * due[treated]) ** (-1 / variance)
    broke, expected = weight[treated] @ (count[treated] > 0), weight[treated] @ chance
    by_chance = _DEVIATIONS * np.sqrt(weight[treated] @ (chance * (1 - chance)))
    return bool(broke > max(_MORE_OFTEN * expected, expected + by_chance))


def _record_before(arrays: PipeArrays, until: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pipe's breaks before a year, and those due at the rate of pipes like it."""
    pipes, events, weight = arrays.population.pipes, arrays.population.events, arrays.each.weight
    count = np.bincount(events.place, events.year < until[events.place], len(pipes))
    years = np.minimum(pipes.end, until) - np.maximum(pipes.start, arrays.years[0])
    km_years = (pipes.length_km * years.clip(lower=0)).to_numpy()
    alike = {
        "group": pipes.group,
        "laid": pipes.installed // 10,
        "km": np.log(pipes.length_km) // 1,
    }
    kind, _ = distinct(pd.DataFrame(alike))
    usual = max(weight @ count, 1) / max(weight @ km_years, 1e-9)
    rate = (np.bincount(kind, weight * count) + 1) / (
        np.bincount(kind, weight * km_years) + 1 / usual
    )
    return count, rate[kind] * km_years
