"""Rival forms of the network model, scored for each group.

AIC charges for the degrees of freedom that the effects use, and a group pays for the shared ones by
its share of the breaks. Leave-one-out is by importance sampling from each model's normal
approximation. What is left out is a pipe or, with no inventory, a group's year.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import gammaln, logsumexp

from pipefit.fitting.breaks.design import Design, summing
from pipefit.fitting.breaks.estimate import Prepared, along_the_ridge
from pipefit.fitting.breaks.expectations import Expectations
from pipefit.fitting.core import comparison, laplace
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.effects import Values
from pipefit.fitting.core.laplace import Mode
from pipefit.fitting.core.namespaces import NUMPY
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.summary import chunks
from pipefit.models import network, pipes

_GROUPS, _LOO_CELLS, _LOO_DRAWS = 10, 5_000_000, (100, 1000)


def compare(
    prepared: Prepared, thin: list[str], options: Options
) -> tuple[pd.DataFrame, list[Check]]:
    design = prepared.design
    largest = np.argsort(-design.group_breaks.sum(1), kind="stable")
    shown = [i for i in largest if design.groups[i] not in thin][:_GROUPS]
    group, weight = _rows(design)
    rows: dict[int, list[dict]] = {i: [] for i in shown}
    reference = None
    for name, rival in _rivals(prepared) if shown else ():
        mode = (
            rival.mode if options.method == "bayes" else laplace.without_optional_priors(rival.mode)
        )
        at_mode = _pointwise(rival.design, {n: v[None] for n, v in mode.values().items()})[0]
        aic = 2 * _freedom(rival.design, mode) - 2 * np.bincount(group, weight * at_mode)
        held_out = _leave_one_out(rival, options) if options.method == "bayes" else None
        reference = held_out if name == comparison.CHOSEN else reference
        for i in shown:
            row = {
                "analysis": "breaks",
                "group": design.groups[i],
                "model": name,
                "aic": aic[i],
                "note": "",
            }
            if held_out is not None and reference is not None:
                own = group == i
                row |= comparison.gain(held_out[own], reference[own], weight[own])
            rows[i].append(row)
    tables = [pd.DataFrame(own, columns=comparison.COLUMNS) for own in rows.values()]
    found = [comparison.verdict("breaks", table.group[0], table) for table in tables]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(), found


def _rivals(prepared: Prepared) -> Iterator[tuple[str, Prepared]]:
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


def _rows(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The group and weight of each pipe, or of each group's year."""
    if design.pipes is None:
        group = np.nonzero(design.km)[0]
        return group, np.ones(len(group))
    each = design.pipes.each
    return each.traits.cohort_group[each.traits.cohort], each.weight


def _pointwise(design: Design, values: Values) -> np.ndarray:
    """(draw, row): the log-likelihood of each of `_rows`."""
    past = Expectations(design, values)
    log_rate, shape = past.log_rate(), design.shapes(values)[:, _rows(design)[0]]
    if design.pipes is None:
        recorded = design.km > 0
        count, log_mean = (
            design.breaks[recorded],
            log_rate[:, recorded] + np.log(design.km[recorded]),
        )
        expected, at_breaks = np.exp(log_mean), count * log_mean - gammaln(count + 1)
    else:
        each, events = design.pipes.each, design.pipes.population.events
        count, fixed = each.breaks, network.fixed_log_rate(values, each.traits)
        span, year = each.span[events.place], np.searchsorted(design.years, events.year)
        of_events = log_rate[:, design.cells.span_track[span], year]
        of_events += values.get("newly_laid", 0.0) * design.cells.young[span, year]
        at_breaks = count * fixed + of_events @ summing(events.place.to_numpy(), len(count)).T
        expected = np.exp(fixed) * past.of_spans()[:, each.span]
    some = count > 1
    at_breaks[:, some] += pipes.clustering(count[some], shape[:, some], NUMPY)
    return at_breaks - pipes.exposure(count, expected, shape, NUMPY)


def _freedom(design: Design, mode: Mode) -> np.ndarray:
    """The effective number of parameters of each group."""
    hierarchy, count = mode.hierarchy, len(design.groups)
    share = design.group_breaks.sum(1) / max(design.breaks.sum(), 1)
    owners = {
        ("group",): np.arange(count),
        ("group", "year"): np.repeat(np.arange(count), len(design.years)),
        ("cohort",): design.pipes.each.traits.cohort_group if design.pipes else np.zeros(0, int),
    }
    freedom = share * (mode.likelihood.scale is not None)
    for effect in (effect for effect in hierarchy.effects if not effect.name.startswith("link")):
        used = mode.learned[hierarchy.places[effect.name]]
        if effect.dims in owners:
            value = slice(None) if effect.basis is None else abs(effect.basis).argmax(axis=0)
            freedom = freedom + np.bincount(owners[effect.dims][value], used, count)
        else:
            freedom = freedom + share * used.sum()
    return freedom


def _leave_one_out(rival: Prepared, options: Options) -> np.ndarray | None:
    """Each row's log predictive density. None where the rows are too many."""
    mode, rows = rival.mode, len(_rows(rival.design)[0])
    count = min(_LOO_CELLS // rows, _LOO_DRAWS[1])
    if count < _LOO_DRAWS[0]:
        return None
    draws = along_the_ridge(rival.design, mode, laplace.draw(mode, options.rng("compare"), count))
    parts = [
        logsumexp(-_pointwise(rival.design, draws.values(mode.hierarchy, some)), axis=0)
        for some in chunks(count, rows + rival.design.km.size)
    ]
    return np.log(count) - logsumexp(parts, axis=0)
