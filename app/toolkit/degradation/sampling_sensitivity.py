"""Sensitivity of the life to selection bias: how the cores were sampled, where nobody says."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.datasets.cores import AT_FAILURE, IN_SERVICE, UNSELECTED, Cores
from pipefit.datasets.errors import InputError
from pipefit.fitting import degradation
from pipefit.fitting.censored.estimate import fit_groups
from pipefit.fitting.censored.predict import located
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check
from pipefit.fitting.summary import bounds
from pipefit.models.degradation import Pipe, critical_strength_mpa
from pipefit.models.distributions import Family

MIXED = "the weakest at failure"
_MOVES, _SOME, _NEARLY_ALL = 0.1, 0.25, 0.8
_WORDS = {IN_SERVICE: "pipes in service", AT_FAILURE: "bursts", MIXED: "both those and bursts"}


def lives(
    cores: Cores, listed: pd.DataFrame | None, original_mpa: float, family: Family, options: Options
) -> tuple[pd.DataFrame, list[Check]]:
    """The life of each group's typical cored pipe, with no erosion, by maximum likelihood.

    Cores that do not describe their pipes are taken to be from the typical `listed` one.
    """
    if listed is not None:
        middle = listed.sort_values("diameter_mm").iloc[len(listed) // 2][list(Pipe._fields)]
        cores = replace(cores, pipes=cores.pipes.fillna(middle.astype(float)))
    near_failure = degradation.margins(cores, original_mpa) <= 1
    ways: dict[str, object] = {way: way for way in (UNSELECTED, IN_SERVICE, AT_FAILURE)}
    if _SOME <= near_failure.mean() < _NEARLY_ALL:
        ways[MIXED] = np.where(near_failure, AT_FAILURE, IN_SERVICE)
    quick, rows = replace(options.quiet(), method="ml", draws=400), []
    typical = cores.pipes.groupby(cores.rows.group).median()
    for reading, sampled in ways.items():
        found: dict[str, list[float]] = {}
        note = "no estimate exists"
        if reading == AT_FAILURE and near_failure.mean() < _NEARLY_ALL:
            note = f"ruled out: {(~near_failure).sum():,} cores are too strong to have burst"
        else:
            assumed = replace(cores, rows=cores.rows.assign(sampled=sampled))
            found = _lives(assumed, original_mpa, typical, family, quick)
        rows += [
            (group, reading, *found.get(group, [np.nan] * 3), "" if group in found else note)
            for group in typical.index
        ]
    table = pd.DataFrame(rows, columns=["group", "reading", "life", "lower", "upper", "note"])
    return table, [_verdict(str(group), own) for group, own in table.groupby("group")]


def _lives(
    cores: Cores, original_mpa: float, typical: pd.DataFrame, family: Family, options: Options
) -> dict[str, list[float]]:
    try:
        fit = fit_groups(degradation.strength_task(cores, original_mpa, {}, True, family), options)
    except InputError:
        return {}
    found = {}
    for group in fit.groups:
        failing = np.nan_to_num(critical_strength_mpa(Pipe(*typical.loc[group]), 50))
        life = (original_mpa - failing) / family.quantile(0.5, *located(fit, group))
        found[group] = [float(np.median(life)), *bounds(life, options.interval)]
    return found


def _verdict(group: str, table: pd.DataFrame) -> Check:
    table = table[~table.note.str.startswith("ruled out")].set_index("reading")
    life, others = table.life[UNSELECTED], table.life.drop(UNSELECTED)
    change = (table[["life", "lower"]] / table.loc[UNSELECTED, ["life", "lower"]] - 1).abs()
    moved = change.drop(UNSELECTED).astype(float).max(axis=1)
    # Bursts fitted as a fair sample can give the right median by chance, but never its spread.
    if (moved <= _MOVES).all() and not {AT_FAILURE, MIXED} & set(others.index):
        message = "The life would be much the same had the cores come only from pipes in service."
        return Check("degradation", group, "sampling", "pass", message, moved.max())
    told = "; ".join(
        f"if from {_WORDS[reading]}, "
        + ("unknown" if np.isnan(own) else f"{own:.0f} (from {table.lower[reading]:.0f})")
        for reading, own in others.items()
    )
    lead = "" if np.isnan(life) else f", which gives a median life of {life:.0f} years"
    message = f"The cores are taken as a fair sample{lead}; {told}. Say which in `sampled`."
    return Check("degradation", group, "sampling", "warn", message, moved.max())
