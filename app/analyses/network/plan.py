"""The renewal plan. It fits nothing, and draws on every other analysis of the study."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.analyses.network.forecasting import Forecasting
from pipefit.analyses.network.inputs import Inputs
from pipefit.analyses.outcome import Outcome, Together
from pipefit.datasets.breaks import attributes, pipe_columns
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake import gis, labels
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Check
from pipefit.forecasts.breaks import sweeps
from pipefit.forecasts.breaks.futures import Future
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.costs import Costs
from pipefit.forecasts.plan import doubts, sensitivity, simulate, stakes, target
from pipefit.forecasts.plan.jobs import Bundler
from pipefit.forecasts.plan.paths import Chosen
from pipefit.forecasts.plan.spec import NO_RENEWAL, Pace, Plan, PlanScenario
from pipefit.forecasts.plan.summary import ANALYSIS, Summary
from pipefit.forecasts.plan.world import Baseline, World
from pipefit.reports import plan as report
from pipefit.reports.content import Chapter, PipeView, Tables
from pipefit.reports.plan_decision import Facts

_ASSESSMENTS = {"degradation": "priorities", "durability": "durability"}


@dataclass(frozen=True)
class Request:
    spec: Plan
    costs: Costs
    years: np.ndarray
    inventory: Inventory | None
    included: pd.Index
    excluded: pd.Index
    streets: pd.Series | None


def read(plan: Plan, costs: Costs, inputs: Inputs) -> Request:
    """Refuse a plan that cannot be followed, before anything is fitted."""
    stock, years = inputs.inventory, inputs.last_year + 1 + np.arange(plan.years)
    span = f"the plan's years, {years[0]} to {years[-1]}"
    if plan.target and plan.target.by not in years:
        raise InputError(f"[plan] target.by = {plan.target.by} is outside {span}. Change one.")
    for scenario in plan.scenarios:
        _refuse_impossible(scenario, costs, years, span)
    if stock is None:
        by_pipe = sorted(plan.model_fields_set & {"include", "exclude", "force_above", "jobs"})
        if by_pipe:
            raise InputError(f"[plan] {listing(by_pipe)}: single pipes need a [pipes] inventory.")
        return Request(plan, costs, years, None, pd.Index([]), pd.Index([]), None)
    rows = {}
    for key in ("include", "exclude"):
        rows[key], unknown = pipe_columns.rows_of(stock, getattr(plan, key))
        if unknown:
            raise InputError(
                f"[plan] {key}: {stock.table.name} has no usable pipe {listing(unknown)}. Correct "
                "the ids, or see whether `pipefit check` sets those pipes aside."
            )
    streets = stock.table.groups(plan.jobs.by) if plan.jobs.by else None
    return Request(plan, costs, years, stock, rows["include"], rows["exclude"], streets)


def _refuse_impossible(scenario: PlanScenario, costs: Costs, years: np.ndarray, span: str) -> None:
    where = f"[plan] scenario '{scenario.name}'"
    paces: list[Pace] = [scenario, *scenario.programmes.values()]
    stated = [] if isinstance(scenario.hotspot, bool | None) else [scenario.hotspot]
    for schedule in (pace.schedule for pace in paces):
        if isinstance(schedule, list) and len(schedule) != len(years):
            raise InputError(
                f"{where} lists {len(schedule)} years. Give one for each of {span}, or write "
                f"{{ {years[0]} = ..., {years[-1]} = ... }} with the years in which it changes."
            )
        stated += list(schedule) if isinstance(schedule, dict) else []
    if outside := [year for year in stated if year not in years]:
        raise InputError(f"{where}: {listing(outside)} is outside {span}. Correct it.")
    uses = {"hotspot": scenario.hotspot, "retrofit": scenario.protect_new} | scenario.programmes
    for action in (action for action, used in uses.items() if used):
        if getattr(costs, action) is None:
            raise InputError(f"{where} needs a price: add `{action}` to [costs].")


def run(
    forecasting: Forecasting, request: Request, ranking: Ranking, assessed: Tables
) -> tuple[Outcome, xr.Dataset]:
    """`assessed` has the tables of any other assessment that may force pipes in."""
    plan, in_service, options = request.spec, forecasting.pipes, forecasting.pipes.options
    if not (groups := in_service.groups(forecasting.scenario)):
        raise InputError("No pipe is in service, so there is nothing to plan. Remove [plan].")
    outcome = Outcome(name="plan", subject=ANALYSIS, currency=request.costs.currency)
    outcome.checks += doubts.of_protection(plan, groups)
    for _ in options.track("Preparing the plan", [None]):
        forced = _forced(request, assessed, outcome.checks)
        world, baseline = _world(forecasting, groups, request, ranking, forced, outcome.checks)
        bundler = Bundler(world, plan.jobs, partial(_sites, request, world.assets.pipes.index))
        if request.inventory and plan.lead:
            _list_jobs(bundler, plan.lead, request.inventory, outcome)

    scenarios = [PlanScenario(name=NO_RENEWAL), *plan.scenarios]
    lived = simulate.live(world, scenarios, bundler.setup_per_km, options)
    summary, lead = Summary(world, baseline, lived[0]), plan.lead or scenarios[-1]
    outcome.tables |= {
        "plan": summary.yearly(lived),
        "plan_totals": summary.totals(lived, plan.target),
        "sensitivity": sensitivity.ranked(summary, lived, scenarios.index(lead), groups),
        "sweeps": sweeps.sweeps(_most_telling(groups), world.costs, options),
    }
    if plan.target:
        outcome.tables |= target.tables(summary, plan.target, bundler.setup_per_km, options)
        outcome.checks += doubts.of_target(outcome.tables["plan_target"], plan)
        if outcome.tables["plan_target"].least.any():
            known = forecasting.outcome.tables | outcome.tables
            at_stake = stakes.table(forecasting.basis, known, in_service.fit, plan.target)
            outcome.tables["plan_doubts"] = at_stake
    outcome.checks += [summary.agreement(), *doubts.of_long_pipes(world, plan)]
    outcome.checks += [] if request.inventory else [doubts.on_groups()]
    outcome.checks += checks.inherited(ANALYSIS, forecasting.basis)
    facts = Facts(plan, lead.name, request.costs.currency, world.futures, options.interval)
    if request.inventory:
        outcome.view = _view(world, request.inventory, forecasting.horizon)
    outcome.chapter = partial(_chapter, in_service.fit, facts)
    return outcome, simulate.labelled_draws(lived, world.years)


def _chapter(fit: NetworkFit, facts: Facts, together: Together) -> Chapter:
    """Its map has each pipe's risk with the plan's jobs, and takes the place of the ranking's."""
    if view := together.outcomes.get("ranking", together.outcomes["plan"]).view:
        work = together.tables.get("job_pipes", pd.DataFrame({"id": [], "year": []}))
        year = view.pipes.id.map(work.drop_duplicates("id").set_index("id").year)
        view = replace(view, pipes=view.pipes.assign(work_year=year.astype(float)))
    return report.chapter(fit, together.tables, facts, view)


def _view(world: World, stock: Inventory, horizon: int) -> PipeView:
    assets = world.assets
    expected = assets.expected_shares * world.outlook.ahead[0, assets.batch]
    pipes = assets.pipes.assign(expected_breaks=expected)
    pipes = pipes.iloc[np.argsort(-expected / world.work.job_km.to_numpy(), kind="stable")]
    shapes, first = stock.shapes_of(pipes.index), world.years[0]
    return PipeView(
        pipes, gis.plan(shapes) if shapes else None, f"{first} to {first + horizon - 1}"
    )


def _forced(request: Request, tables: Tables, found: list[Check]) -> pd.Index:
    """The rows that the study names, and those that another assessment condemns."""
    rows = request.included
    if request.inventory is None:
        return rows
    for analysis, above in request.spec.force_above.model_dump(exclude_none=True).items():
        if (assessed := tables.get(_ASSESSMENTS[analysis])) is None:
            raise InputError(
                f"[plan] force_above.{analysis}: [{analysis}] lists no pipes. Add them."
            )
        ids = assessed.id[assessed.probability > above].tolist()
        condemned, unknown = pipe_columns.rows_of(request.inventory, ids)
        rows = rows.union(condemned)
        if unknown:
            message = (
                f"{len(unknown):,} of the {len(ids):,} pipes that [{analysis}] would force in are "
                f"not in the inventory, so the plan leaves them out: {listing(unknown, 5)}."
            )
            found.append(doubts.warning("forced", message, len(unknown)))
    if len(both := rows.intersection(request.excluded)):
        message = f"{len(both):,} pipes would be forced in, but `exclude` keeps them out."
        found.append(doubts.warning("forced", message, len(both)))
    return rows.difference(request.excluded)


def _world(
    forecasting: Forecasting,
    groups: list[Group],
    request: Request,
    ranking: Ranking,
    forced: pd.Index,
    found: list[Check],
) -> tuple[World, Baseline]:
    held = forecasting.pipes
    assets = held.assets(groups, ranking.half_life_years)
    pipes, pricing = assets.pipes, held.priced(request.costs, ranking.half_life_years, assets)
    shortest_km = ranking.shortest_job_m / 1000 if request.inventory else 0.0
    work = pricing.of(pipes.index).assign(
        consequence=attributes.consequences(request.inventory, ranking.consequence)
        if request.inventory
        else 1.0,
        job_km=np.maximum(pipes.length_km, shortest_km),
        forced=pipes.index.isin(forced),
        excluded=pipes.index.isin(request.excluded),
    )
    baseline = Baseline.of(groups, request.years, request.spec.futures, held.options)
    futures = Chosen(baseline.rows, Future(groups[0], request.years, held.options))
    newest = _newest(groups, held.fit.details.thin)
    world = World.of(
        groups,
        newest=newest,
        assets=assets,
        work=work,
        costs=pricing.costs,
        ranking=ranking,
        futures=futures,
        horizon=forecasting.horizon,
    )
    found += doubts.of_new_pipe(world, newest)
    return world, baseline


def _newest(groups: list[Group], thin: list[str]) -> Group:
    def laid(group: Group) -> tuple[bool, float]:
        table = group.stock.table
        return group.name not in thin, np.average(table.installed, weights=table.length_km)

    return max(groups, key=laid)


def _most_telling(groups: list[Group]) -> Group:
    """The group with most breaks on pipe that is still unretrofitted."""
    return max(
        groups,
        key=lambda g: np.median(g.stock.only(g.stock.table.retrofitted.isna()).rate.sum(1)),
    )


def _list_jobs(
    bundler: Bundler, scenario: PlanScenario, stock: Inventory, outcome: Outcome
) -> None:
    world = bundler.world
    jobs, pipes = bundler.jobs(scenario), world.assets.pipes
    listed = pipes.iloc[jobs.pipes.asset]
    outcome.tables["jobs"] = table = jobs.table(world)
    outcome.tables["job_pipes"] = jobs.pipes.drop(columns=["asset", "place"]).reset_index(drop=True)
    for place, name in enumerate(("id", "group"), 2):
        outcome.tables["job_pipes"].insert(place, name, listed[name].to_numpy())
    if len(table) and (shapes := stock.shapes_of(listed.index)):
        lines = gis.merged(shapes, jobs.pipes.job.to_numpy() - 1)
        outcome.layers.append(
            partial(gis.write_geopackage, table=table, shapes=lines, layer="jobs")
        )


def _sites(request: Request, every_row: pd.Index, assets: np.ndarray) -> pd.DataFrame:
    """By the study's street column, else by touching lines. A pipe with neither stands alone."""
    assert request.inventory is not None
    rows = every_row[assets]
    alone = "pipe " + request.inventory.pipes.id[rows]
    site, place = pd.Series(np.arange(len(rows)), rows), alone
    if request.streets is not None:
        street = request.streets[rows]
        named = street != "/".join([labels.UNKNOWN] * len(request.spec.jobs.by))
        site, place = site.mask(named, -1 - pd.factorize(street)[0]), street.where(named, alone)
    elif len(rows) and (shapes := request.inventory.shapes_of(rows)):
        site = pd.Series(gis.touching(shapes), rows)
        place = alone.mask(site.duplicated(keep=False), "around " + alone)
    return pd.DataFrame({"site": site, "place": place})
