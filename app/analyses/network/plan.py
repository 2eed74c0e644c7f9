"""The renewal plan. It fits nothing, and draws on every other analysis of the study."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pipefit.analyses.network import plan_world
from pipefit.analyses.network.forecasting import Forecasting
from pipefit.analyses.network.plan_request import Request
from pipefit.analyses.outcome import Outcome, Together
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import gis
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


def run(forecasting: Forecasting, request: Request, assessed: Tables) -> tuple[Outcome, xr.Dataset]:
    """`assessed` has the tables of any other assessment that may force pipes in."""
    plan, in_service, options = request.spec, forecasting.pipes, forecasting.pipes.options
    if not (groups := in_service.groups(forecasting.scenario)):
        raise InputError("No pipe is in service, so there is nothing to plan. Remove [plan].")
    outcome = Outcome(
        name="plan",
        subject=ANALYSIS,
        currency=request.costs.currency,
        accounts=request.accounts,
        inputs=list(paths_in(plan)),
        checks=warnings.of_protection(plan, groups),
    )
    for _ in options.track("Preparing the plan", [None]):
        problem, baseline = plan_world.problem(
            forecasting, groups, request, assessed, outcome.checks
        )
        bundler = Bundler(problem, plan.jobs, plan_world.sites(request, problem.assets.pipes.index))
    first_jobs = bundler.first_jobs if request.inventory else lambda _: FirstJobs.none()
    memory = in_service.fitter.memory
    simulator = Simulator(problem, first_jobs, options, memory, plan_world.key(problem, request))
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
    simulated += [recommended] * (chosen.scenario not in plan.scenarios)
    lead = [each.scenario for each in simulated].index(chosen.scenario)
    outcome.tables |= {"plan": summary.yearly(simulated), "plan_totals": summary.totals(simulated)}
    if search:
        outcome.tables |= _of_target(search, summary, chosen)
        outcome.checks += warnings.of_target(outcome.tables["plan_target"], plan)
    if search and search.least is not None:
        known, target = forecasting.outcome.tables | outcome.tables, search.constraint.target
        outcome.tables["plan_doubts"] = impact.table(
            forecasting.basis, known, in_service.fit, target
        )
    outcome.tables |= recommendation.timing(chosen, simulator, summary, search)
    outcome.tables |= recommendation.other_budgets(chosen, simulator, summary, search)
    state = None
    if request.inventory:
        remembered = partial(memory.or_made, simulator.key_of(chosen.policy, "jobs"))
        state = _add_pipes(
            outcome, request, request.inventory, bundler, recommended, constraint, remembered
        )
        outcome.view = _view(problem, request.inventory, forecasting.horizon)
    outcome.tables["sensitivity"] = sensitivity.ranked(summary, simulated, lead, groups)
    outcome.tables["sweeps"] = sweeps.sweeps(_most_telling(groups), problem.costs, options)

    outcome.checks += [summary.agreement(), *warnings.of_long_pipes(problem, plan)]
    outcome.checks += warnings.of_commitments(problem, simulated)
    outcome.checks += warnings.of_adopted(summary.chance_of_meeting(recommended), plan)
    if state:
        outcome.checks += warnings.of_short_list(recommended, plan)
    else:
        outcome.checks.append(warnings.on_groups(bool(in_service.fit.details.by_pipe)))
    outcome.checks += checks.inherited(ANALYSIS, forecasting.basis)
    facts = Facts(
        spec=plan,
        costs=request.costs,
        price_year=problem.price_year,
        last_recorded=int(problem.years[0] - 1),
        chosen=chosen,
        allowed_breaks=constraint.allowed if constraint else None,
        replicates=problem.replicates,
        names=materials.of_groups(in_service.fit),
        bundles_pipes=bundler.sites.bundles_pipes,
        ranks_by_consequence=bool(request.ranking.consequence),
        likelihood_limits=state.likelihood_limits if state else [],
        consequence_limits=state.consequence_limits if state else [],
    )
    outcome.chapter = partial(_chapter, in_service.fit, facts)
    return outcome, labelled_draws(simulated, problem.plan_years)


def _of_target(search: Search, summary: Summary, chosen: Recommendation) -> dict[str, pd.DataFrame]:
    tables = search.tables()
    if search.least:
        years = summary.yearly(search.simulator.run([search.steady.policy(search.least)]))
        name = "to meet the target" if chosen.follows else chosen.scenario.name
        tables["plan_target_years"] = years.assign(scenario=name)
    return tables


def _add_pipes(
    outcome: Outcome,
    request: Request,
    stock: Inventory,
    bundler: Bundler,
    recommended: Simulated,
    constraint: ChanceConstraint | None,
    remembered: Callable[[Callable[[], Arrays]], Arrays],
) -> State:
    """The recommended jobs, and the state of the assets."""
    problem, spec, policy = (
        bundler.problem,
        request.risk or risk.Risk(),
        Policy(recommended.scenario),
    )
    pipes, setup_cost = problem.assets.pipes, request.spec.jobs.setup_cost
    described, listed = request.described.loc[pipes.index], bundler.pipes(policy)
    if len(listed) or any(
        scenario.replaces for scenario in [policy.scenario, *request.spec.scenarios]
    ):
        outcomes = remembered(partial(listing.outcomes, problem, listed, setup_cost))
        outcome.tables |= listing.tables(problem, listed, described, setup_cost, outcomes)
    if len(listed) and (shapes := stock.shapes_of(pipes.index[listed.asset])):
        outcome.layers["jobs"] = gis.merged(shapes, listed.job.to_numpy() - 1)
    escalated = problem.escalated("replacement", problem.years[listed.step])
    state = State(
        problem=problem,
        parts=request.parts.loc[pipes.index],
        consequence=described.consequence,
        likelihood_limits=spec.likelihood_limits,
        consequence_limits=spec.consequence_limits or risk.usual_limits(described.consequence),
        breaks=outcome.tables["plan"].breaks[0],
        allowed_breaks=constraint.allowed if constraint else None,
        recommended=recommended,
        setup_per_km=bundler.setup_per_km(policy),
        jobs=listed.assign(cost=listed.cost + bundler.first_jobs(policy).setup * escalated),
    )
    outcome.tables |= {"assets": state.assets(), "risk_matrix": state.matrix()}
    each = pipes[["id", "length_km", "group"]].join(described.past_breaks.astype("Int64"))
    outcome.graded_pipes = each.join(state.pipes).sort_values("breaks_per_100_km", ascending=False)
    if request.risk:
        outcome.tables["pipes"] = outcome.graded_pipes.reset_index(drop=True)
        if shapes := stock.shapes_of(outcome.graded_pipes.index):
            outcome.layers["pipes"] = shapes
    return state


def _chapter(fit: NetworkFit, facts: Facts, together: Together) -> Chapter:
    """Its map has each pipe's risk with the plan's jobs, and takes the place of the ranking's."""
    if view := together.outcomes.get("ranking", together.outcomes["plan"]).view:
        work = together.tables.get("job_pipes", pd.DataFrame({"id": [], "year": []}))
        year = view.pipes.id.map(work.drop_duplicates("id").set_index("id").year)
        view = replace(view, pipes=view.pipes.assign(work_year=year.astype(float)))
    return report.chapter(fit, together.tables, facts, view)


def _view(problem: Problem, stock: Inventory, horizon: int) -> PipeView:
    assets = problem.assets
    expected = assets.expected_shares * problem.expected.ahead[problem.first, assets.batch]
    pipes = assets.pipes.assign(expected_breaks=expected)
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
