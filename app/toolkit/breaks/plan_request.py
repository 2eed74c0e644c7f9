"""What a plan reads beside the fit. One that cannot be followed is refused before any fitting."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.datasets import limits
from pipefit.datasets.breaks import consequences, pipe_columns, planned_works, streets
from pipefit.datasets.breaks.inventory import Inventory
from pipefit.datasets.errors import InputError, Phrase, Setting, listing
from pipefit.datasets.intake import labels
from pipefit.datasets.intake.account import Account
from pipefit.datasets.settings import Settings
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.costs import Costs
from pipefit.forecasts.plan.risk import Risk
from pipefit.forecasts.plan.spec import Pace, Plan, PlanScenario
from pipefit.forecasts.plan.state import NETWORK
from pipefit.toolkit.breaks.network import Network

_BY_PIPE = {"include", "exclude", "force_above", "jobs", "committed", "road_works"}
_FURTHEST_PRICE_YEAR = 50
_PLAN = Phrase("[plan] ", "")


class Grading(Settings):
    """Validates the argument `risk` under its own name."""

    risk: Risk | None = None


@dataclass(frozen=True, kw_only=True)
class Request:
    spec: Plan
    costs: Costs
    ranking: Ranking
    risk: Risk | None
    years: np.ndarray
    """The plan's own."""
    inventory: Inventory | None
    included: pd.Index
    excluded: pd.Index
    committed: pd.DataFrame
    road_works: pd.DataFrame
    accounts: list[Account]
    described: pd.DataFrame
    """For each of the inventory's pipes, where it has them: street, block, material, diameter_mm,
    past_breaks, consequence and weight."""
    parts: pd.DataFrame
    """The columns by which the assets are added up."""


def read(
    plan: Plan, costs: Costs, ranking: Ranking, risk: Risk | None, network: Network
) -> Request:
    stock, years = network.inventory, _years(plan, costs, network.last_year)
    span = f"the plan's years, {years[0]} to {years[-1]}"
    if plan.target and plan.target.by not in years:
        raise InputError(_PLAN + f"target.by = {plan.target.by} is outside {span}. Change one.")
    if plan.target and years[0] + plan.target.ramp_years - 1 > plan.target.by:
        raise InputError(_PLAN + f"target.ramp_years runs past {plan.target.by}. Shorten the ramp.")
    for scenario in plan.scenarios:
        _refuse_impossible(scenario, costs, years, span)
    by_pipe = sorted(plan.model_fields_set & _BY_PIPE) + (["risk"] if risk else [])
    if by_pipe and stock is None:
        raise InputError(
            _PLAN + f"{listing(by_pipe)}: single pipes need a " + Setting("pipes") + " inventory."
        )
    included, excluded = (_rows(key, plan, stock) for key in ("include", "exclude"))
    committed = planned_works.read("committed", plan.committed, stock, years)
    road_works = planned_works.read("road_works", plan.road_works, stock, years)
    described = parts = pd.DataFrame()
    if stock:
        _refuse_contradictions(committed.pipes, excluded, stock)
        described = _described(plan, ranking, risk or Risk(), network, stock)
        named = risk.summarise_by if risk else []
        by = {f"{n} (column)" if n == NETWORK else n: stock.table.labels(n) for n in named}
        parts = pd.DataFrame({"material": described.material} | by, described.index)
    return Request(
        spec=plan,
        costs=costs,
        ranking=ranking,
        risk=risk,
        years=years,
        inventory=stock,
        included=included,
        excluded=excluded,
        committed=committed.pipes,
        road_works=road_works.pipes,
        accounts=committed.accounts + road_works.accounts,
        described=described,
        parts=parts,
    )


def _years(plan: Plan, costs: Costs, last_year: int) -> np.ndarray:
    start = plan.start or last_year + 1
    if start <= last_year:
        raise InputError(
            _PLAN + f"start = {start} is inside the records, which run to {last_year}. Start in "
            f"{last_year + 1} or later, or end the `years` of " + Setting("breaks") + " sooner."
        )
    span = "Years from the end of the records to the end of the plan"
    limits.refuse_above(
        start + plan.years - last_year - 1, limits.PLAN_YEARS, span, "Start sooner."
    )
    if costs.price_year and abs(costs.price_year - start) > _FURTHEST_PRICE_YEAR:
        raise InputError(
            Setting("costs") + f" price_year = {costs.price_year} is far from the plan's "
            f"start, {start}. Give the year in whose money the prices are."
        )
    return start + np.arange(plan.years)


def _rows(key: str, plan: Plan, stock: Inventory | None) -> pd.Index:
    if stock is None or not getattr(plan, key):
        return pd.Index([], int)
    rows, unknown = pipe_columns.rows_of(stock, getattr(plan, key))
    if unknown:
        raise InputError(
            _PLAN + f"{key}: {stock.table.name} has no usable pipe {listing(unknown)}. Correct "
            "the ids, or see whether `pipefit check` sets those pipes aside."
        )
    return rows


def _refuse_contradictions(committed: pd.DataFrame, excluded: pd.Index, stock: Inventory) -> None:
    years = committed.groupby("row").year.nunique()
    if len(twice := years.index[years > 1]):
        when = listing(sorted(committed.year[committed.row == twice[0]].unique()))
        raise InputError(
            _PLAN + f"committed: pipe {stock.pipes.id[twice[0]]} is committed in {when}. "
            "Keep one year for each pipe."
        )
    if len(both := years.index.intersection(excluded)):
        ids = listing(stock.pipes.id[both])
        raise InputError(_PLAN + f"{ids} are both in `committed` and in `exclude`. Choose one.")


def _described(
    plan: Plan, ranking: Ranking, risk: Risk, network: Network, stock: Inventory
) -> pd.DataFrame:
    table, rows, jobs = stock.table, stock.pipes.index, plan.jobs
    unknown, column = risk.unknown_in(ranking.consequence), risk.consequence or ranking.consequence
    if not column and (risk.unknown or risk.consequence_limits):
        raise InputError(
            Setting("risk") + " `unknown` and `consequence_limits` need a `consequence` column."
        )
    fitted = network.setup.pipes if network.setup else None
    diameter = fitted.attributes.pipes.diameter_mm if fitted else np.nan
    if not fitted and table.has("diameter"):
        diameter = table.numbers("diameter", strict=False).pipe(lambda mm: mm.where(mm > 0))
    columns = {
        "street": streets.of_pipes(stock, jobs.street, network.street_log, jobs.by),
        "block": _blocks(stock, jobs.by),
        "material": table.labels("material") if table.has("material") else stock.pipes.group,
        "diameter_mm": diameter,
        "past_breaks": np.nan,
        "consequence": consequences.scores(stock, column, risk.unknown) if column else np.nan,
        "weight": consequences.weights(stock, ranking.consequence, unknown),
    }
    if fitted:
        recorded = fitted.events["pipe"][fitted.events.year <= network.last_year]
        columns["past_breaks"] = recorded.value_counts().reindex(rows, fill_value=0)
    return pd.DataFrame(columns, rows)


def _blocks(stock: Inventory, by: list[str]) -> pd.Series:
    """Missing for a pipe that has none. A bare number gets its column's name."""
    table = stock.table
    if not by:
        return pd.Series(index=table.index, dtype="str")
    block = table.groups(by)
    for name in by:
        block = block.where(table.labels(name) != labels.UNKNOWN)
    if len(by) == 1 and table.require(by[0]) != streets.header(table):
        return block.mask(block.str.isdecimal(), f"{table.require(by[0])} " + block)
    return block


def _refuse_impossible(scenario: PlanScenario, costs: Costs, years: np.ndarray, span: str) -> None:
    where, first, last = _PLAN + f"scenario '{scenario.name}'", years[0], years[-1]
    paces: list[Pace] = [scenario, *scenario.programmes.values()]
    stated = [] if isinstance(scenario.hotspot, bool | None) else [scenario.hotspot]
    for schedule in (pace.schedule for pace in paces):
        if isinstance(schedule, list) and len(schedule) != len(years):
            raise InputError(
                where
                + f" lists {len(schedule)} years. Give one for each of {span}, or write "
                + Phrase(f"{{ {first} = ..., {last} = ... }}", f"{{{first}: ..., {last}: ...}}")
                + " with the years in which it changes."
            )
        stated += list(schedule) if isinstance(schedule, dict) else []
    if outside := [year for year in stated if year not in years]:
        raise InputError(where + f": {listing(outside)} is outside {span}. Correct it.")
    uses = {"hotspot": scenario.hotspot, "retrofit": scenario.protect_new} | scenario.programmes
    for action in (action for action, used in uses.items() if used):
        if getattr(costs, action) is None:
            raise InputError(where + f" needs a price: add `{action}` to " + Setting("costs") + ".")
