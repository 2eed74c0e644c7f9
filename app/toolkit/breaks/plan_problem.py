"""The decision problem that a plan's scenarios share, from the fit and from what is asked."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pipefit.datasets.breaks import pipe_columns
from pipefit.datasets.errors import InputError, Phrase, Setting, listing
from pipefit.datasets.intake import gis
from pipefit.fitting.results.checks import Check
from pipefit.forecasts.breaks.futures import Future
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.plan import warnings
from pipefit.forecasts.plan.jobs.sites import Sites
from pipefit.forecasts.plan.problem import Baseline, Problem
from pipefit.reports.content import Tables
from pipefit.toolkit import reuse
from pipefit.toolkit.breaks import assets
from pipefit.toolkit.breaks.plan_request import Request

if TYPE_CHECKING:
    from pipefit.toolkit.breaks.fit import BreakFit

_ASSESSMENTS = {"degradation": "priorities", "durability": "durability"}


def build(
    fit: BreakFit, groups: list[Group], request: Request, assessed: Tables, found: list[Check]
) -> tuple[Problem, Baseline]:
    """The baseline is of the plan's own years. Any warnings are added to `found`."""
    details, options, ranking = fit._in_service.details, fit._options, request.ranking
    in_service = assets.of(fit, groups, ranking.half_life_years)
    pipes, pricing = in_service.pipes, assets.priced(fit, request.costs, assets=in_service)
    work = pricing.of(pipes.index).assign(
        consequence=1.0,
        job_km=pipes.length_km,
        forced=pipes.index.isin(_forced(request, assessed, found)),
        excluded=pipes.index.isin(request.excluded),
        district=0,
    )
    if request.inventory:
        parts = request.parts.loc[pipes.index]
        work["district"] = parts.groupby(list(parts)).ngroup()
        work["consequence"] = request.described.weight
        work["job_km"] = work.job_km.clip(lower=ranking.shortest_job_m / 1000)
    years = np.arange(details.last_year + 1, request.years[-1] + 1)
    baseline = Baseline.of(groups, years, request.spec.futures, options)
    newest = _newest(groups, details.thin)
    shared = Problem.of(
        groups,
        newest=Future(newest, years, options),
        assets=in_service,
        work=work,
        costs=pricing.costs,
        half_life_years=ranking.half_life_years,
        rows=baseline.rows,
        horizon=fit._network.settings.horizon,
        start=request.years[0],
        committed=request.committed,
        road_works=request.road_works,
    )
    found += warnings.of_new_pipe(shared, newest)
    return shared, baseline.from_step(shared.first)


def key(shared: Problem, request: Request) -> str:
    """A digest of all that decides how a policy turns out. Inflation decides nothing."""
    stock, rules = request.inventory, request.spec.jobs.model_dump(exclude={"scenario", "street"})
    shapes = stock.shapes_of(shared.assets.pipes.index) if stock else None
    places = (request.described.block, shapes and (shapes.wkb, shapes.crs)) if stock else None
    real = replace(shared, costs=shared.costs.model_copy(update={"inflation": 0.0}))
    return reuse.key_of(real, rules, places)


def sites(request: Request, rows: pd.Index) -> Sites:
    if request.inventory is None:
        return Sites(None, None)
    street = pd.factorize(request.described.block[rows])[0] if request.spec.jobs.by else None
    shapes = request.inventory.shapes_of(rows)
    return Sites(street, partial(gis.touching, shapes) if shapes else None)


def _forced(request: Request, tables: Tables, found: list[Check]) -> pd.Index:
    """The rows that the study names, and those that another assessment condemns."""
    rows = request.included
    if request.inventory is None:
        return rows
    for analysis, above in request.spec.force_above.model_dump(exclude_none=True).items():
        if (assessed := tables.get(_ASSESSMENTS[analysis])) is None:
            raise InputError(
                Phrase(f"[{analysis}]", "`assessments`") + " lists no pipes. Add them.",
                setting=Setting("plan", f"force_above.{analysis}"),
            )
        ids = assessed.id[assessed.probability > above].tolist()
        condemned, unknown = pipe_columns.rows_of(request.inventory, ids)
        rows = rows.union(condemned)
        if unknown:
            message = (
                f"{len(unknown):,} of the {len(ids):,} pipes that [{analysis}] would force in are "
                f"not in the inventory, so the plan leaves them out: {listing(unknown, 5)}."
            )
            found.append(warnings.warning("forced", message, len(unknown)))
    if len(both := rows.intersection(request.excluded)):
        message = f"{len(both):,} pipes would be forced in, but `exclude` keeps them out."
        found.append(warnings.warning("forced", message, len(both)))
    if retiring := np.isfinite(request.inventory.pipes.end[rows]).sum():
        message = f"{retiring:,} pipes would be forced in, but are abandoned or due to be."
        found.append(warnings.warning("forced", message, retiring))
    return rows.difference(request.excluded)


def _newest(groups: list[Group], thin: list[str]) -> Group:
    def laid(group: Group) -> tuple[bool, float]:
        table = group.stock.table
        return group.name not in thin, np.average(table.installed, weights=table.length_km)

    return max(groups, key=laid)
