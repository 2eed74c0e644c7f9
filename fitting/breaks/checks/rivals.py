"""Rival forms of the network model, scored for each group.

Leave-one-out is by Pareto-smoothed importance sampling from each model's normal approximation. It
leaves out a pipe or, with no inventory, a group's year.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from pipefit.fitting.breaks import predictive
from pipefit.fitting.breaks.checks import scores
from pipefit.fitting.breaks.estimate import NetworkAtMode, along_the_ridge
from pipefit.fitting.breaks.model import BreakModel
from pipefit.fitting.breaks.terms.hotspot import HotspotAnodes
from pipefit.fitting.breaks.terms.retrofit import Retrofit
from pipefit.fitting.breaks.terms.user_term import UserTerm
from pipefit.fitting.executor import Executor
from pipefit.fitting.inference import importance, laplace
from pipefit.fitting.inference.regression import IMPOSSIBLE
from pipefit.fitting.options import Options
from pipefit.fitting.results import comparison
from pipefit.fitting.results.checks import Check
from pipefit.fitting.summary import chunks

_LAWS = {f"{law} ageing": law for law in ("exponential", "power", "flexible")}
_GROUPS, _LOO_CELLS, _LOO_DRAWS = 10, 3_000_000, (100, 1000)


def compare(
    chosen: NetworkAtMode, thin: list[str], options: Options
) -> tuple[pd.DataFrame, list[Check]]:
    arrays = chosen.model.arrays
    largest = np.argsort(-arrays.group_breaks.sum(1), kind="stable")
    shown = [i for i in largest if arrays.groups[i] not in thin][:_GROUPS]
    each = arrays.rows(each_pipe=True)
    group, weight = each.traits.group, each.weight
    rows: dict[int, list[dict]] = {i: [] for i in shown}
    models = {comparison.CHOSEN: chosen.model, **dict(_other_models(chosen.model))} if shown else {}
    protected = {
        f"without {term.kind} protection": term.informed_groups
        for term in chosen.model.terms.protection
    }
    here = chosen.model.setup.for_refits(Executor())
    scored = list(here.map(_scores, list(models.values()), chosen, options))
    for name, (aic, held_out, shaky) in zip(models, scored, strict=True):
        reference = scored[0][1]
        for i in (i for i in shown if name not in protected or protected[name][i]):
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
                    row["note"] = (
                        f"LOO is unreliable: Pareto k is above 0.7 for {count} observations"
                    )
            rows[i].append(row)
    tables = [pd.DataFrame(models, columns=comparison.COLUMNS) for models in rows.values()]
    findings = [_verdict(table, chosen.model.setup.model.ageing) for table in tables]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(), findings


def _verdict(table: pd.DataFrame, ageing: str) -> Check:
    """One fixed law is never advised for another: it may fit better and extrapolate worse."""
    group, is_law = table.group[0], table.model.isin(_LAWS)
    of_others = comparison.verdict("breaks", group, table[~is_law])
    of_laws = comparison.verdict("breaks", group, table[is_law | (table.index == 0)])
    if of_others.verdict != "pass" or of_laws.verdict == "pass" or ageing == "flexible":
        return of_others
    message = (
        f"Ageing does not follow the {ageing} law: another shape fits clearly better (AIC lower by "
        f'{of_laws.statistic:.0f}). Let the records choose, with ageing = "flexible".'
    )
    return replace(of_laws, message=message)


def _scores(
    model: BreakModel, chosen: NetworkAtMode, options: Options
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """Each group's AIC, and under Bayes what `_leave_one_out` gives."""
    rival = chosen if model is chosen.model else NetworkAtMode.of(model, chosen.mode)
    top = laplace.at_maximum(laplace.without_optional_priors(rival.mode))
    held_out, shaky = _leave_one_out(rival, options) if options.method == "bayes" else (None, None)
    return scores.aic_by_group(model, top), held_out, shaky


def _other_models(model: BreakModel) -> Iterator[tuple[str, BreakModel]]:
    spec, terms = model.setup.model, model.terms
    if model.setup.records.aged:
        kept = {name: ends for name, ends in spec.priors.items() if name not in ("a1", "n0")}
        for name, law in _LAWS.items():
            if law != spec.ageing:
                yield name, model.with_choices(ageing=law, priors=kept)
    if spec.counts == "poisson":
        yield "negative-binomial counts", model.with_choices(counts="negative_binomial")
    else:
        yield "Poisson counts", model.with_choices(counts="poisson")
    for name in spec.covariates:
        yield (
            f"without {name}",
            model.with_choices(covariates=[n for n in spec.covariates if n != name]),
        )
    if terms[HotspotAnodes].density.any():
        no_anodes = HotspotAnodes(None)
        no_anodes.bind(model.arrays)
        yield "without hotspot protection", replace(model, terms=terms.replacing(no_anodes))
    if terms[Retrofit].informed_groups.any():
        fewer = terms.without(terms[Retrofit])
        yield "without retrofit protection", replace(model, terms=fewer, with_retrofits=False)
    for term in terms.all(UserTerm):
        yield f"without {term.name}", replace(model, terms=terms.without(term))


def _leave_one_out(
    rival: NetworkAtMode, options: Options
) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
    """Each row's log predictive density, and whether it is unreliable. None for too many rows."""
    mode, rows = rival.mode, len(rival.model.arrays.rows(each_pipe=True).span)
    count = min(_LOO_CELLS // rows, _LOO_DRAWS[1])
    if count < _LOO_DRAWS[0]:
        return None, None
    draws = along_the_ridge(rival.model, mode, laplace.draw(mode, options.rng("compare"), count))
    parts = (
        draws.values(mode.hierarchy, some)
        for some in chunks(count, rows + rival.model.arrays.km.size)
    )
    pointwise = np.vstack([predictive.pointwise(rival.model, part) for part in parts]).T
    pointwise = np.fmax(pointwise, IMPOSSIBLE)
    weights, k = importance.smoothed(-pointwise)
    return logsumexp(pointwise, 1, weights), k > importance.PARETO_K
