"""The renewal plan. It fits nothing, and may draw on the other assessments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import InputError, Setting
from pipefit.datasets.intake import gis
from pipefit.datasets.intake.raw import Shapes
from pipefit.datasets.settings import paths_in
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.memory import Arrays
from pipefit.fitting.results import checks
from pipefit.forecasts.breaks import sweeps
from pipefit.forecasts.breaks.group import Group
from pipefit.forecasts.plan import risk, sensitivity, warnings
from pipefit.forecasts.plan.budgets import impact, recommendation
from pipefit.forecasts.plan.budgets.recommendation import Recommendation
from pipefit.forecasts.plan.budgets.steady import Steady
from pipefit.forecasts.plan.budgets.target import Search
from pipefit.forecasts.plan.chance_constraint import ChanceConstraint
from pipefit.forecasts.plan.jobs import listing
from pipefit.forecasts.plan.jobs.bundling import Bundler
from pipefit.forecasts.plan.problem import Problem
from pipefit.forecasts.plan.simulation.policy import FirstJobs, Policy
from pipefit.forecasts.plan.simulation.simulate import Simulated, Simulator, labelled_draws
from pipefit.forecasts.plan.spec import NO_RENEWAL, PlanScenario
from pipefit.forecasts.plan.state import State
from pipefit.forecasts.plan.summary import ANALYSIS, Summary
from pipefit.reports import materials
from pipefit.reports.content import Chapter, PipeView, Tables
from pipefit.reports.plan import chapter as report
from pipefit.reports.plan.facts import Facts
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.breaks import assets, forecast, plan_problem
from pipefit.toolkit.breaks.plan_request import Request

if TYPE_CHECKING:
    from pipefit.toolkit.breaks.fit import BreakFit


def recommend(fit: BreakFit, request: Request, assessed: Tables) -> Answer:
    """`assessed` has the tables of any other assessment that may force pipes in."""
    plan, stock, settings = request.spec, request.inventory, fit._network.settings
    record, options = fit._in_service, fit._options
    if not (groups := assets.groups_in_service(fit, settings.scenario)):
        raise InputError(
            "No pipe is in service, so there is nothing to plan.", setting=Setting("plan")
        )
    ahead = fit.forecast()
    inherited, found = forecast.checks_behind(ahead), warnings.of_protection(plan, groups)
    with options.step("Preparing the plan"):
        problem, baseline = plan_problem.build(fit, groups, request, assessed, found)
        sites = plan_problem.sites(request, problem.assets.pipes.index)
        bundler = Bundler(problem, plan.jobs, sites)
    first_jobs = bundler.first_jobs if stock else lambda _: FirstJobs.none()
    key = plan_problem.key(problem, request)
    simulator = Simulator(problem, first_jobs, options, fit._memory, key)
    simulated = simulator.run(list(map(Policy, [PlanScenario(name=NO_RENEWAL), *plan.scenarios])))
    constraint = ChanceConstraint.of(plan.target, problem, baseline) if plan.target else None
    summary, search = Summary(problem, baseline, simulated[0], constraint), None
    if constraint:
        goal = constraint.target
        steady = Steady(problem, goal.order, goal.ramp_years, goal.ramp_from)
        search = Search(simulator, steady, constraint).run(
            plan.jobs.setup_cost / problem.assets.km.mean()
        )

    chosen = Recommendation.of(plan, summary, simulated[1:], search)
    (recommended,) = simulator.run([chosen.policy])
    if chosen.scenario not in plan.scenarios:
        simulated.append(recommended)
    lead = [each.scenario for each in simulated].index(chosen.scenario)
    tables = {"plan": summary.yearly(simulated), "plan_totals": summary.totals(simulated)}
    if search:
        tables |= _of_target(search, summary, chosen)
        found += warnings.of_target(tables["plan_target"], plan)
    if search and search.least is not None:
        known = {**ahead._tables, **tables}
        tables["plan_doubts"] = impact.table(inherited, known, record, search.constraint.target)
    tables |= recommendation.timing(chosen, simulator, summary, search)
    tables |= recommendation.other_budgets(chosen, simulator, summary, search)
    state, graded, view, layers = None, None, None, dict[str, Shapes]()
    if stock:
        remembered = partial(fit._memory.or_made, simulator.key_of(chosen.policy, "jobs"))
        jobs, layers = _jobs(request, stock, bundler, chosen.scenario, remembered)
        state = _state(request, bundler, recommended, constraint, tables["plan"].breaks[0])
        tables |= jobs | {"assets": state.assets(), "risk_matrix": state.matrix()}
        graded, view = _graded(request, state), _view(problem, stock, settings.horizon)
        if request.risk:
            tables["pipes"] = graded.reset_index(drop=True)
            if shapes := stock.shapes_of(graded.index):
                layers["pipes"] = shapes
    tables["sensitivity"] = sensitivity.ranked(summary, simulated, lead, groups)
    tables["sweeps"] = sweeps.sweeps(_most_telling(groups), problem.costs, options)

    found += [summary.agreement(), *warnings.of_long_pipes(problem, plan)]
    found += warnings.of_commitments(problem, simulated)
    found += warnings.of_adopted(summary.chance_of_meeting(recommended), plan)
    if state:
        found += warnings.of_short_list(recommended, plan)
    else:
        found.append(warnings.on_groups(bool(record.details.by_pipe)))
    found += checks.inherited(ANALYSIS, inherited)
    facts = Facts(
        spec=plan,
        costs=request.costs,
        price_year=problem.price_year,
        last_recorded=int(problem.years[0] - 1),
        chosen=chosen,
        allowed_breaks=constraint.allowed if constraint else None,
        replicates=problem.replicates,
        names=materials.of_groups(record),
        bundles_pipes=bundler.sites.bundles_pipes,
        ranks_by_consequence=bool(request.ranking.consequence),
        likelihood_limits=state.likelihood_limits if state else [],
        consequence_limits=state.consequence_limits if state else [],
    )
    return Answer(
        table=tables["plan"],
        fit=fit,
        _name="plan",
        _subject=ANALYSIS,
        _tables=tables,
        _checks=found,
        _draws=labelled_draws(simulated, problem.plan_years),
        _chapter=partial(_chapter, record, facts, view=view),
        _implied=[ahead],
        _accounts=request.accounts,
        _files=list(paths_in(plan)),
        _currency=request.costs.currency,
        _layers=layers,
        _graded_pipes=graded,
    )


def _of_target(search: Search, summary: Summary, chosen: Recommendation) -> dict[str, pd.DataFrame]:
    tables = search.tables()
    if search.least:
        years = summary.yearly(search.simulator.run([search.steady.policy(search.least)]))
        name = "to meet the target" if chosen.follows else chosen.scenario.name
        tables["plan_target_years"] = years.assign(scenario=name)
    return tables


def _jobs(
    request: Request,
    stock: Inventory,
    bundler: Bundler,
    scenario: PlanScenario,
    remembered: Callable[[Callable[[], Arrays]], Arrays],
) -> tuple[dict[str, pd.DataFrame], dict[str, Shapes]]:
    """The tables of the recommended jobs, and their layer on the map."""
    problem, setup_cost = bundler.problem, request.spec.jobs.setup_cost
    rows, listed = problem.assets.pipes.index, bundler.pipes(Policy(scenario))
    if listed.empty and not any(each.replaces for each in [scenario, *request.spec.scenarios]):
        return {}, {}
    outcomes = remembered(partial(listing.outcomes, problem, listed, setup_cost))
    tables = listing.tables(problem, listed, request.described.loc[rows], setup_cost, outcomes)
    if len(listed) and (shapes := stock.shapes_of(rows[listed.asset])):
        return tables, {"jobs": gis.merged(shapes, listed.job.to_numpy() - 1)}
    return tables, {}


def _state(
    request: Request,
    bundler: Bundler,
    recommended: Simulated,
    constraint: ChanceConstraint | None,
    breaks: float,
) -> State:
    """The state of the assets, which have so many `breaks` in the plan's first year."""
    problem, policy = bundler.problem, Policy(recommended.scenario)
    spec, rows = request.risk or risk.Risk(), problem.assets.pipes.index
    listed, consequence = bundler.pipes(policy), request.described.consequence.loc[rows]
    escalated = problem.escalated("replacement", problem.years[listed.step])
    return State(
        problem=problem,
        parts=request.parts.loc[rows],
        consequence=consequence,
        likelihood_limits=spec.likelihood_limits,
        consequence_limits=spec.consequence_limits or risk.usual_limits(consequence),
        breaks=breaks,
        allowed_breaks=constraint.allowed if constraint else None,
        recommended=recommended,
        setup_per_km=bundler.setup_per_km(policy),
        jobs=listed.assign(cost=listed.cost + bundler.first_jobs(policy).setup * escalated),
    )


def _graded(request: Request, state: State) -> pd.DataFrame:
    pipes = state.problem.assets.pipes[["id", "length_km", "group"]]
    pipes = pipes.join(request.described.past_breaks.astype("Int64")).join(state.pipes)
    return pipes.sort_values("breaks_per_100_km", ascending=False)


def _chapter(fit: NetworkFit, facts: Facts, tables: Tables, view: PipeView | None) -> Chapter:
    """Its map has each pipe's risk with the plan's jobs, and takes the place of the ranking's."""
    if view:
        work = tables.get("job_pipes", pd.DataFrame({"id": [], "year": []}))
        year = view.pipes.id.map(work.drop_duplicates("id").set_index("id").year)
        view = replace(view, pipes=view.pipes.assign(work_year=year.astype(float)))
    return report.chapter(fit, tables, facts, view)


def _view(problem: Problem, stock: Inventory, horizon: int) -> PipeView:
    ahead = problem.expected.ahead[problem.first, problem.assets.batch]
    expected = problem.assets.expected_shares * ahead
    pipes = problem.assets.pipes.assign(expected_breaks=expected)
    pipes = pipes.iloc[np.argsort(-expected / problem.work.job_km.to_numpy(), kind="stable")]
    shapes, first = stock.shapes_of(pipes.index), problem.plan_years[0]
    return PipeView(
        pipes, gis.plan(shapes) if shapes else None, f"{first} to {first + horizon - 1}"
    )


def _most_telling(groups: list[Group]) -> Group:
    """The group with most breaks on pipe that is still unretrofitted."""
    return max(
        groups,
        key=lambda g: np.median(g.stock.only(g.stock.table.retrofitted.isna()).rate.sum(1)),
    )
