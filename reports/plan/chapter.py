"""The chapter on the renewal plan: its order, and the comparison with other scenarios."""

from functools import partial

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.forecasts.plan.spec import NO_RENEWAL
from pipefit.reports import fits, overview, words
from pipefit.reports.content import Chapter, PipeView, Section, Table, Tables
from pipefit.reports.plan import budget, charts, pipes, sheets
from pipefit.reports.plan.charts import input_name
from pipefit.reports.plan.facts import Facts
from pipefit.reports.plan.page_one import PageOne

_NEGLIGIBLE = 0.02
_COSTS = (
    "The present cost is of works, repairs and any outage within the plan. A pipe replaced now "
    "need not be replaced when the plan ends, and the net saving against no renewal credits that. "
    "So a scenario can cost more within the plan and still pay."
)


def chapter(fit: NetworkFit, tables: Tables, facts: Facts, view: PipeView | None) -> Chapter:
    currency, goal = facts.currency, facts.spec.target
    page_one = PageOne(tables, facts, overview.recorded(fit))
    answers, shown = page_one.answers(), [page_one.figure()]
    if goal:
        shown.append(charts.target(tables["plan_target"], goal, currency))
    compared = _scenarios(tables["plan_totals"], page_one, facts)
    sections = [
        Section("Other scenarios", [_COSTS], shown, [compared]),
        *budget.other_budgets(tables, facts),
        *budget.timing(tables, facts),
        budget.yearly_spend(tables, facts),
    ]
    if "jobs" in tables:
        sections.append(pipes.jobs(tables["jobs"], facts, overview.of_map(view) if view else []))
    if "assets" in tables:
        sections.append(pipes.state(tables, facts))
    tornado = [charts.tornado(tables["sensitivity"], currency)]
    sweeps = charts.sweeps(tables["sweeps"], currency)
    sections += [
        Section("What matters most", _against_other_answers(tables, facts), tornado, folded=True),
        Section("Sweeps over ageing and protection", [], sweeps, folded=True),
    ]
    impacts = tables.get("plan_doubts")
    return Chapter(
        "The renewal plan",
        ("plan",),
        [*answers, _cheapest(tables["plan_totals"], facts), _drivers(tables["sensitivity"], facts)],
        sections,
        [_method(facts)],
        page_one.numbers(),
        len(answers),
        view,
        impact=None if impacts is None else partial(_impact, impacts, facts),
        sheets=sheets.of(tables, facts),
        plain_names=facts.names,
    )


def _impact(impacts: pd.DataFrame, facts: Facts, checks: pd.DataFrame) -> tuple[str, float]:
    """What one warning, which several groups may share, would do to the least budget."""
    rows = impacts.merge(checks[["group", "check"]].drop_duplicates())
    least, money = impacts.yearly_budget.max(), facts.money
    if rows.lower.notna().any():
        lower, upper = (max(least + (rows[end] - least).sum(), 0) for end in ("lower", "upper"))
        if money(lower) == money(upper) or upper - lower < _NEGLIGIBLE * least:
            return "It would hardly move the budget.", 0.0
        text = f"It could put the budget needed at {money(lower)} to {money(upper)} a year."
        return text, rows.could_move.sum()
    if (tenth := rows.per_tenth_more_breaks.sum()) <= _NEGLIGIBLE / 10 * least:
        return "It would hardly move the budget.", 0.0
    where = "" if "all" in set(rows.group) else " there"
    return f"Each 10% more breaks{where} would add about {money(tenth)} a year to the budget.", 0.0


def _scenarios(totals: pd.DataFrame, page_one: PageOne, facts: Facts) -> Table:
    """The recommended plan comes first, and once."""
    follows, lead = facts.chosen.follows, totals.scenario == facts.lead
    totals = pd.concat([totals[lead], totals[~lead & (totals.scenario != follows)]])
    names = [words.capital(name) for name in totals.scenario]
    names[0] += f": {follows}" if follows not in (None, facts.lead) else ""

    columns = {"Scenario": names, "Works a year": totals.scenario.map(page_one.spend)}
    if facts.spec.target:
        columns["Meets target"] = totals.p_meets_target.map(facts.chance)
    savings = totals[["saving", "saving_lower", "saving_upper"]].to_numpy()
    saved = [words.money_ranged(a, b, c, facts.currency) for a, b, c in savings]
    columns |= {
        "Renewed, km": totals.renewed_km.map(words.number),
        "Breaks": words.each_ranged(totals, "breaks", "breaks_lower", "breaks_upper", whole=True),
        "Present cost": totals.present_cost.map(facts.money),
        "Net saving": np.where(totals.scenario == NO_RENEWAL, words.MISSING, saved),
        "Chance it pays": totals.p_pays.map(facts.chance),
    }
    return fits.table(f"Over all {facts.spec.years} years", totals, "plan_totals.csv", **columns)


def _cheapest(totals: pd.DataFrame, facts: Facts) -> str:
    best, money = totals.loc[totals.saving.idxmax()], facts.money
    if best.scenario == NO_RENEWAL or best.saving <= 0:
        buys = " What it buys is better service." if totals.breaks_avoided.max() >= 1 else ""
        return f"No scenario repays its cost in breaks avoided.{buys}"
    lower, upper = money(abs(best.saving_lower)), money(best.saving_upper)
    if best.saving_lower < 0:
        lower, upper = f"from a loss of {lower}", f"a saving of {upper}"
    text = (
        f"The cheapest scenario overall is “{best.scenario}”. Against no renewal it saves "
        f"{money(best.saving)} in all ({lower} to {upper}), in present value and counting "
        "the later replacement that it avoids."
    )
    goal = facts.spec.target
    if goal and best.p_meets_target < goal.chance:
        text += f" But it has {facts.a_chance(best.p_meets_target)} of meeting the target."
    return text


def _drivers(table: pd.DataFrame, facts: Facts) -> str:
    first, decisive = table.iloc[0], table.loc[table.decision_rank.idxmin()]
    text = (
        f"The plan's present cost depends most on {input_name(first.input)}, which "
        f"moves it by {facts.money(first.cost_swing)}. Whether it pays depends most on "
        f"{input_name(decisive.input) if decisive.input != first.input else 'the same'}. "
    )
    if table.changes_cheapest.any():
        inputs = table.sort_values("decision_rank").query("changes_cheapest").input
        names = words.joined(map(input_name, inputs))
        return text + f"Which scenario is cheapest changes with {names}."
    return text + "No single input changes which scenario is cheapest."


def _against_other_answers(tables: Tables, facts: Facts) -> list[str]:
    totals = tables["plan_totals"].set_index("scenario")
    told = ["With no renewal the plan is the forecast of breaks, and committed work is not done."]
    if (lead := totals.loc[facts.lead]).saving < 0:
        told.append(
            f"The plan does its yearly work whether or not that pays. It costs "
            f"a net {facts.money(-lead.saving)} more than no renewal, for "
            f"{words.number(lead.breaks_avoided)} fewer breaks."
        )
    if len(tables.get("job_pipes", ())) and len(listed := tables.get("renewal", ())):
        work = tables["job_pipes"]
        share = work.length_km[work.id.isin(tables["renewal"].id)].sum() / work.length_km.sum()
        told.append(
            f"The renewal list has {len(listed):,} pipes, which hold {share:.0%} of the jobs' "
            "length. It has its own yearly limit, and no set-up costs or forced pipes."
        )
    return told


def _method(facts: Facts) -> str:
    return (
        f"Each scenario is lived through, pipe by pipe, in the same {facts.replicates:,} of the "
        "forecast's futures. Work is done at the start of each year. The first years follow the "
        "list of jobs. After them the utility ranks its pipes "
        "on the breaks that it has seen by then, and never knows a pipe's true rate. New pipe ages "
        "and breaks too. A scenario pays if its present cost is below that of no renewal, after "
        "credit for the replacement that would otherwise still be due when the plan ends. The "
        "need is the budget that would just bring each future's underlying rate to the target, "
        "which is its rate in an average winter."
    )
