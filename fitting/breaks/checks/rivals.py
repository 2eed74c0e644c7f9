"""Rival forms of the network model, scored for each group.

AIC is of the marginal likelihood, with the effects integrated out. A group pays for its own
effects, and for the shared ones by its share of the breaks. Leave-one-out is by importance sampling
from each model's normal approximation. It leaves out a pipe or, with no inventory, a group's year.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pipefit.fitting.breaks import predictive
from pipefit.fitting.breaks.arrays.network import NetworkArrays
from pipefit.fitting.breaks.estimate import NetworkAtMode, along_the_ridge
from pipefit.fitting.inference import laplace
from pipefit.fitting.inference.gaussian import Gaussian
from pipefit.fitting.inference.laplace import Mode
from pipefit.fitting.options import Options
from pipefit.fitting.results import comparison
from pipefit.fitting.results.checks import Check
from pipefit.fitting.summary import chunks

_GROUPS, _LOO_CELLS, _LOO_DRAWS = 10, 3_000_000, (100, 1000)
_FEWEST_EFFECTIVE_DRAWS = 30


def compare(
    prepared: NetworkAtMode, thin: list[str], options: Options
) -> tuple[pd.DataFrame, list[Check]]:
    design = prepared.design
    largest = np.argsort(-design.group_breaks.sum(1), kind="stable")
    shown = [i for i in largest if design.groups[i] not in thin][:_GROUPS]
    group, weight = predictive.rows(design)
    rows: dict[int, list[dict]] = {i: [] for i in shown}
    reference = None
    for name, rival in _rivals(prepared) if shown else ():
        mode = laplace.without_optional_priors(rival.mode)
        at_mode = predictive.pointwise(
            rival.design, {n: v[None] for n, v in mode.values().items()}
        )[0]
        aic = _charges(rival.design, mode) - 2 * np.bincount(group, weight * at_mode)
        held_out, shaky = (
            _leave_one_out(rival, options) if options.method == "bayes" else (None, None)
        )
        reference = held_out if name == comparison.CHOSEN else reference
        for i in shown:
            row = {
                "analysis": "breaks",
                "group": design.groups[i],
                "model": name,
                "aic": aic[i],
                "note": "",
            }
            if held_out is not None and shaky is not None and reference is not None:
                in_group = group == i
                row |= comparison.gain(held_out[in_group], reference[in_group], weight[in_group])
                if count := shaky[in_group].sum():
                    row["note"] = f"LOO is unreliable: {count} observations rest on a few draws"
            rows[i].append(row)
    tables = [pd.DataFrame(models, columns=comparison.COLUMNS) for models in rows.values()]
    findings = [comparison.verdict("breaks", table.group[0], table) for table in tables]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(), findings


def _rivals(prepared: NetworkAtMode) -> Iterator[tuple[str, NetworkAtMode]]:
    model, design, hierarchy = prepared.setup.model, prepared.design, prepared.mode.hierarchy

    yield comparison.CHOSEN, prepared
    if prepared.setup.records.aged:
        law = "power" if model.ageing == "exponential" else "exponential"
        kept = {name: ends for name, ends in model.priors.items() if name not in ("a1", "n0")}
        yield (
            f"{law} ageing",
            prepared.under(model.model_copy(update={"ageing": law, "priors": kept})),
        )
    poisson = model.counts != "poisson"
    other = model.model_copy(update={"counts": "poisson" if poisson else "negative_binomial"})
    yield "Poisson counts" if poisson else "negative-binomial counts", prepared.under(other, design)
    for name in model.covariates:
        fewer = [other for other in model.covariates if other != name]
        yield f"without {name}", prepared.under(model.model_copy(update={"covariates": fewer}))
    if "a2" in hierarchy:
        none = 0 * design.conditions.density
        conditions = design.conditions._replace(density=none, unrecorded_density=none)
        yield (
            "without hotspot protection",
            prepared.under(model, replace(design, conditions=conditions)),
        )
    if "a_double_prime" in hierarchy:
        tracks = design.tracks._replace(age=design.true_age, since_retrofit=0 * design.true_age)
        yield "without retrofit protection", prepared.under(model, replace(design, tracks=tracks))


def _charges(design: NetworkArrays, mode: Mode) -> np.ndarray:
    """For each group: what AIC adds to −2 × the log-likelihood at the mode."""
    hierarchy, count, fixed = mode.hierarchy, len(design.groups), mode.prior_weight != 1
    precision = np.where(fixed, 1e12, mode.precision)
    given_fixed = Gaussian(mode.quadratic[2], precision)
    narrowing = given_fixed.log_determinant() - np.log(precision).sum()
    own_part = -np.log(np.minimum(given_fixed.variances() * precision, 1))
    charge = narrowing * own_part / max(own_part.sum(), 1e-12)
    charge += np.where(fixed, 2, precision * (mode.coefficients - hierarchy.prior_mean) ** 2)

    share = design.group_breaks.sum(1) / max(design.breaks.sum(), 1)
    owners = {
        ("group",): np.arange(count),
        ("group", "year"): np.repeat(np.arange(count), len(design.years)),
    }
    if design.pipes:
        owners["cohort",] = design.pipes.each.traits.cohort_group
    total = 2.0 * len(hierarchy.scales) * share
    for effect in hierarchy.effects:
        effect_charge = charge[hierarchy.places[effect.name]]
        if effect.dims in owners:
            value = slice(None) if effect.basis is None else abs(effect.basis).argmax(axis=0)
            total += np.bincount(owners[effect.dims][value], effect_charge, count)
        else:
            total += share * effect_charge.sum()
    return total


def _leave_one_out(
    rival: NetworkAtMode, options: Options
) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
    """Each row's log predictive density, and whether few draws carry it. None for too many rows."""
    mode, rows = rival.mode, len(predictive.rows(rival.design)[0])
    count = min(_LOO_CELLS // rows, _LOO_DRAWS[1])
    if count < _LOO_DRAWS[0]:
        return None, None
    draws = along_the_ridge(rival.design, mode, laplace.draw(mode, options.rng("compare"), count))
    total, squares = np.zeros((2, rows))
    for some in chunks(count, rows + rival.design.km.size):
        weights = np.exp(
            np.minimum(-predictive.pointwise(rival.design, draws.values(mode.hierarchy, some)), 300)
        )
        total, squares = total + weights.sum(0), squares + (weights**2).sum(0)
    return np.log(count / total), total**2 / squares < _FEWEST_EFFECTIVE_DRAWS
