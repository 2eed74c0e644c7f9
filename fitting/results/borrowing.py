"""One fit's posterior as another's prior: a multivariate normal on the unbounded scale.

Its standard deviations are widened, since no two utilities are quite alike. A positive parameter is
taken by its logarithm.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipefit.datasets.errors import InputError, Setting, listing
from pipefit.fitting.inference.covariates import Scaling, quoted_at
from pipefit.fitting.inference.priors import Z90, Borrowed, Stated, alternatives
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import FitRecord
from pipefit.fitting.results.parameter_table import SHARED, Parameters, normal_scores

WIDENING = 1.5
_STRONGEST = 0.999
"""Correlations are shrunk by this, so that one parameter never fixes another."""


def as_priors(
    fit: FitRecord, names: Sequence[str], group: str | None, widen: float
) -> dict[str, Any]:
    """With several groups and none chosen, each group's priors are for the group of its name."""
    every = Parameters.of(fit)
    if group is not None or len(fit.groups) == 1:
        rows = [every.row(name, group or fit.groups[0]) for name in names]
        return _of_rows(fit, every, rows, widen)
    named = {name: every.rows_named(name) for name in names}
    common = [name for name, rows in named.items() if _is_common(fit, every, list(rows.index))]
    priors = _of_rows(fit, every, [int(named[name].index[0]) for name in common], widen)
    own = every.table[every.table.parameter.isin(set(names) - set(common))]
    for each, of_group in own.groupby("group", sort=False):
        # The group's own row of each common parameter, if it has one, and otherwise the first.
        beside = [int((named[name].group == each).idxmax()) for name in common]
        lent = _of_rows(fit, every, [*of_group.index, *beside], widen)
        for name in of_group.parameter:
            priors.setdefault(name, {})[each] = lent[name]
            correlations = lent[name]["correlation"] if isinstance(lent[name], dict) else {}
            for other in (other for other in common if other in correlations):
                priors[other]["correlation"][f"{name}[{each}]"] = correlations[other]
    return priors


def refuse_other_units(priors: Mapping[str, Stated], units: Mapping[str, str]) -> None:
    """As where one fit's a1 is a rate, and the other's is the exponent of a power law."""
    for name, stated in priors.items():
        for each in alternatives(stated):
            if isinstance(each, Borrowed) and each.unit != units.get(name, each.unit):
                raise InputError(
                    f"the borrowed {name} is in the unit '{each.unit}', and this fit's is in "
                    f"'{units[name]}'.",
                    setting=Setting(key="priors"),
                    advice="Fit the same model to both sets of records, or state a range instead.",
                )


def of_lenders(analysis: str, priors: Mapping[str, Stated]) -> list[Check]:
    """The warning, if any prior comes from a fit that did not pass its own checks."""
    names, doubts = list[str](), set[str]()
    for name, stated in priors.items():
        lent = (each for each in alternatives(stated) if isinstance(each, Borrowed))
        if own := {doubt for each in lent for doubt in each.doubts}:
            names, doubts = [*names, name], doubts | own
    message = (
        f"The priors on {listing(names)} are borrowed from a fit that did not pass these checks: "
        f"{listing(sorted(doubts))}. Its faults carry over to this fit."
    )
    return [Check(analysis, "all", "borrowed_priors", "warn", message)] if names else []


def _is_common(fit: FitRecord, every: Parameters, rows: list[int]) -> bool:
    """Whether all the groups have the one value."""
    if every.table.parameter[rows[0]] in fit.details.shared:
        return True
    if len(rows) == 1:
        return bool(every.table.group[rows[0]] == SHARED)
    return len(rows) == len(fit.groups) and bool((every.flat[rows] == every.flat[rows[0]]).all())


def _of_rows(fit: FitRecord, every: Parameters, rows: list[int], widen: float) -> dict[str, Any]:
    table, priors = every.table.loc[rows], dict[str, Any]()
    for name in table.parameter[table.parameter.isin(fit.details.constants)]:
        raise InputError(f"{name} only describes these records, so no other fit can borrow it.")
    for row in (row for row in rows if not every.varies[row]):
        if fit.details.lent_with(name := table.parameter[row]).get("covariates"):
            raise InputError(
                f"{name} was fixed at this fit's own covariates, so no other fit can borrow it.",
                advice="Leave it out, or state it at the covariates in the other fit's unit.",
            )
        priors[name] = float(table.estimate[row])
    if not (rows := [row for row in rows if every.varies[row]]):
        return priors
    names = list(table.parameter[rows])
    unbounded = [np.log(every.flat[r]) if table.positive[r] else every.flat[r] for r in rows]
    draws, meanings = _near_the_records(fit, dict(zip(names, unbounded, strict=True)))
    scores = normal_scores(np.array(list(draws.values())))
    for row, name, correlations in zip(rows, names, _STRONGEST * scores @ scores.T, strict=True):
        ends = draws[name].mean() + np.array([-1, 1]) * Z90 * widen * draws[name].std()
        low, high = (np.exp(ends) if table.positive[row] else ends).tolist()
        others = dict(zip(names, correlations.round(6).tolist(), strict=True))
        del others[name]
        unit = table.unit[row]
        if at := meanings[name].get("covariates"):
            unit = unit.partition(" at ")[0] + quoted_at(list(at), np.array(list(at.values())))
        priors[name] = {"range": (low, high), "unit": unit, "correlation": others} | meanings[name]
        if doubts := _doubts(fit, table.group[row]):
            priors[name]["doubts"] = doubts
    return priors


def _near_the_records(
    fit: FitRecord, draws: Mapping[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], dict[str, dict[str, Any]]]:
    """The draws and their meanings, with a location moved along the slopes that are lent with it.

    Far from the records, as at year zero, it is correlated with them too closely to be lent.
    """
    moved, meanings = dict(draws), {name: fit.details.lent_with(name) for name in draws}
    for name, meaning in meanings.items():
        at = meaning.get("covariates", {})
        for covariate in (each for each in at if each in draws):
            values = fit.details.covariate_values[[covariate]].to_numpy(float)
            near = Scaling.of([covariate], values).baseline.item()
            moved[name] = moved[name] + draws[covariate] * (near - at[covariate])
            at[covariate] = near
    return moved, meanings


def _doubts(fit: FitRecord, group: str) -> list[str]:
    raised = fit.checks[fit.checks.verdict != "pass"]
    is_of_another_group = raised.group.isin(set(fit.groups) - {group, SHARED}) & (group != SHARED)
    return sorted(set(raised.check[~is_of_another_group]))
