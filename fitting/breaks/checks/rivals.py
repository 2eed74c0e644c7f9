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
from pipefit.fitting.breaks.arrays.network import NetworkArrays, PipeArrays
from pipefit.fitting.breaks.estimate import NetworkAtMode, along_the_ridge
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms.hotspot import Hotspot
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
    chosen: NetworkAtMode, thin: list[str], options: Options
) -> tuple[pd.DataFrame, list[Check]]:
    arrays = chosen.model.arrays
    largest = np.argsort(-arrays.group_breaks.sum(1), kind="stable")
    shown = [i for i in largest if arrays.groups[i] not in thin][:_GROUPS]
    group, weight = predictive.rows(arrays)
    rows: dict[int, list[dict]] = {i: [] for i in shown}
    reference = None
    for name, rival in _rivals(chosen) if shown else ():
        mode = laplace.without_optional_priors(rival.mode)
        at_mode = predictive.pointwise(rival.model, {n: v[None] for n, v in mode.values().items()})[
            0
        ]
        aic = _charges(rival.model.arrays, mode) - 2 * np.bincount(group, weight * at_mode)
        held_out, shaky = (
            _leave_one_out(rival, options) if options.method == "bayes" else (None, None)
        )
        reference = held_out if name == comparison.CHOSEN else reference
        for i in shown:
            row = {
                "analysis": "breaks",
                "group": arrays.groups[i],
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


def _rivals(chosen: NetworkAtMode) -> Iterator[tuple[str, NetworkAtMode]]:
    yield comparison.CHOSEN, chosen
    for name, model in _other_models(chosen.model):
        yield name, NetworkAtMode.of(model, chosen.mode)


def _other_models(model: BreakModel) -> Iterator[tuple[str, BreakModel]]:
    spec, terms = model.setup.model, model.terms
    if model.setup.records.aged:
        law = "power" if spec.ageing == "exponential" else "exponential"
        kept = {name: ends for name, ends in spec.priors.items() if name not in ("a1", "n0")}
        yield f"{law} ageing", model.with_choices(ageing=law, priors=kept)
    if spec.counts == "poisson":
        yield "negative-binomial counts", model.with_choices(counts="negative_binomial")
    else:
        yield "Poisson counts", model.with_choices(counts="poisson")
    for name in spec.covariates:
        yield (
            f"without {name}",
            model.with_choices(covariates=[n for n in spec.covariates if n != name]),
        )
    if terms.hotspot.density.any():
        none = Hotspot.of(None).on(model.arrays)
        yield "without hotspot protection", replace(model, terms=replace(terms, hotspot=none))
    if any(among.any() for among in terms.retrofit.informed.values()):
        fewer = replace(
            terms, ageing=terms.ageing.unprotected(), retrofit=terms.retrofit.unprotected()
        )
        yield "without retrofit protection", replace(model, terms=fewer)
    for term in terms.own:
        others = [other for other in terms.own if other is not term]
        yield f"without {type(term).__name__}", replace(model, terms=replace(terms, own=others))


def _charges(arrays: NetworkArrays, mode: Mode) -> np.ndarray:
    """For each group: what AIC adds to −2 × the log-likelihood at the mode."""
    hierarchy, count, fixed = mode.hierarchy, len(arrays.groups), mode.prior_weight != 1
    precision = np.where(fixed, 1e12, mode.precision)
    given_fixed = Gaussian(mode.quadratic[2], precision)
    narrowing = given_fixed.log_determinant() - np.log(precision).sum()
    own_part = -np.log(np.minimum(given_fixed.variances() * precision, 1))
    charge = narrowing * own_part / max(own_part.sum(), 1e-12)
    charge += np.where(fixed, 2, precision * (mode.coefficients - hierarchy.prior_mean) ** 2)

    share = arrays.group_breaks.sum(1) / max(arrays.breaks.sum(), 1)
    owners = {
        ("group",): np.arange(count),
        ("group", "year"): np.repeat(np.arange(count), len(arrays.years)),
    }
    if isinstance(arrays, PipeArrays):
        owners["cohort",] = arrays.each.traits.cohort_group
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
    mode, rows = rival.mode, len(predictive.rows(rival.model.arrays)[0])
    count = min(_LOO_CELLS // rows, _LOO_DRAWS[1])
    if count < _LOO_DRAWS[0]:
        return None, None
    draws = along_the_ridge(rival.model, mode, laplace.draw(mode, options.rng("compare"), count))
    total, squares = np.zeros((2, rows))
    for some in chunks(count, rows + rival.model.arrays.km.size):
        weights = np.exp(
            np.minimum(-predictive.pointwise(rival.model, draws.values(mode.hierarchy, some)), 300)
        )
        total, squares = total + weights.sum(0), squares + (weights**2).sum(0)
    return np.log(count / total), total**2 / squares < _FEWEST_EFFECTIVE_DRAWS
