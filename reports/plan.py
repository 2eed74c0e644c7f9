"""The chapter on the renewal plan: what each scenario buys, the target, the jobs and the levers."""

from functools import partial

import pandas as pd

from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.reports import fits, overview, plan_figures, words
from pipefit.reports.content import Chapter, Figure, PipeView, Section, Table, Tables
from pipefit.reports.plan_decision import Decision, Facts
from pipefit.reports.plan_figures import input_name

_TOP_JOBS, _NEGLIGIBLE = 10, 0.02
_COSTS = (
    "The present cost is of works, repairs and any outage within the plan. A pipe replaced now "
    "need not be replaced when the plan ends, and the net saving against no renewal credits that. "
    "So a scenario can cost more within the plan and still pay."
)


def chapter(fit: NetworkFit, tables: Tables, facts: Facts, view: PipeView | None) -> Chapter:
    totals, currency, goal = tables["plan_totals"], facts.currency, facts.spec.target
    decision = Decision(tables, facts, overview.recorded(fit))
    answers, shown = decision.answers(), [decision.figure()]
    if goal:
        shown.append(plan_figures.target(tables["plan_target"], goal, currency))
    shown += [
        plan_figures.spending(tables["plan"], currency),
        plan_figures.tornado(tables["sensitivity"], currency),
    ]
    sections = [
        Section("What each scenario costs and buys", [_COSTS], shown, [_scenarios(totals, facts)])
    ]
    if "jobs" in tables:
        sections.append(_jobs(tables["jobs"], facts, overview.of_map(view) if view else []))
    sweeps = plan_figures.sweeps(tables["sweeps"], currency)
    sections += [
        Section("How the plan relates to the other answers", _one_story(tables, facts)),
        Section("Sweeps over ageing and protection", [], sweeps, folded=True),
    ]
    leading = len(answers)
    answers.append(_levers(tables["sensitivity"], facts))
    numbers = decision.numbers()
    doubts = tables.get("plan_doubts")
    return Chapter(
        "The renewal plan",
        ("plan",),
        answers,
        sections,
        [_method(facts)],
        numbers,
        leading,
        view,
        at_stake=None if doubts is None else partial(_at_stake, doubts, facts),
    )


def _at_stake(doubts: pd.DataFrame, facts: Facts, checks: pd.DataFrame) -> tuple[str, float]:
    """What one doubt, which several groups may share, would do to the least budget."""
    rows = doubts.merge(checks[["group", "check"]].drop_duplicates())
    least, money = doubts.yearly_budget.max(), facts.money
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


def _scenarios(totals: pd.DataFrame, facts: Facts) -> Table:
    rows = [row for _, row in totals.iterrows()]

    def money(name: str) -> list[str]:
        limits = totals[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        return [words.money_ranged(a, b, c, facts.currency) for a, b, c in limits]

    columns = {
        "Scenario": totals.scenario,
        "Renewed,_km": [words.number(km) for km in totals.renewed_km],
        "Breaks": [
            words.ranged(r.breaks, r.breaks_lower, r.breaks_upper, whole=True) for r in rows
        ],
        "Present_cost": money("present_cost"),
        "Net_saving": [words.MISSING, *money("saving")[1:]],
        "Chance_it_pays": [words.chance(p, facts.futures) for p in totals.p_pays],
    }
    if facts.spec.target:
        columns["Meets_target"] = [words.chance(p, facts.futures) for p in totals.p_meets_target]
    caption = f"Over all {facts.spec.years} years"
    return fits.table(caption, totals, "plan_totals.csv", **columns)


def _jobs(jobs: pd.DataFrame, facts: Facts, shown: list[Figure]) -> Section:
    if jobs.empty:
        return Section("The first jobs", [f"“{facts.lead}” has no job in its first years."], shown)
    text = (
        f"“{facts.lead}” starts with {len(jobs):,} jobs up to {jobs.year.max()}: "
        f"{words.number(jobs.length_km.sum())} km for {facts.money(jobs.cost.sum())}. "
        "job_pipes.csv lists their pipes. A job pays if doing it now is cheaper than putting it "
        "off until the plan ends."
    )
    if jobs.forced.any():
        text += f" {jobs.forced.sum():,} of them hold pipes that were forced in."
    rows = jobs.head(_TOP_JOBS)
    avoided = rows[["breaks_avoided", "lower", "upper"]].to_numpy(float)
    table = fits.table(
        "Jobs, in order",
        rows,
        "jobs.csv",
        len(jobs),
        Year=rows.year,
        Where=rows.place,
        Pipes=rows.pipes,
        Metres=[words.number(1000 * km) for km in rows.length_km],
        Cost=[facts.money(cost) for cost in rows.cost],
        Breaks_avoided=[words.ranged(*values) for values in avoided],
        Chance_it_pays=[words.chance(p, facts.futures) for p in rows.p_pays],
    )
    return Section("The first jobs", [text], shown, [table])


def _levers(table: pd.DataFrame, facts: Facts) -> str:
    first, decisive = table.iloc[0], table.loc[table.decision_rank.idxmin()]
    text = (
        f"The present cost of “{first.scenario}” depends most on {input_name(first.input)}, which "
        f"moves it by {facts.money(first.cost_swing)}. Whether it pays depends most on "
        f"{input_name(decisive.input) if decisive.input != first.input else 'the same'}. "
    )
    if table.changes_cheapest.any():
        names = words.joined(
            input_name(name)
            for name in table.sort_values("decision_rank").query("changes_cheapest").input
        )
        return text + f"Which scenario is cheapest changes with {names}."
    return text + "No single input changes which scenario is cheapest."


def _one_story(tables: Tables, facts: Facts) -> list[str]:
    plan, totals = tables["plan"], tables["plan_totals"].set_index("scenario")
    told = ["With no renewal the plan is the forecast of breaks."]
    if "budget" in tables and "strategies" in tables:
        chosen = tables["strategies"].query("recommended").set_index("group")
        due = chosen.index[(chosen.replace_year <= plan.year.max()).fillna(False)]
        verdict = f"replace all of {words.joined(due)}" if len(due) else "replace no group"
        told.append(
            f"The strategies weigh each group as a whole, and {verdict} by {plan.year.max()}; "
            "budget.csv follows them. The plan spreads the work, and takes the worst pipes first, "
            "which can pay where their group does not."
        )
    if (lead := totals.loc[facts.lead]).saving < 0:
        told.append(
            f"“{facts.lead}” does its yearly work whether or not that pays. It costs "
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
        f"Each scenario is lived through, pipe by pipe, in the same {facts.futures:,} of the "
        "forecast's futures. Work is done at the start of each year. The utility ranks its pipes "
        "on the breaks that it has seen by then, and never knows a pipe's true rate. New pipe ages "
        "and breaks too. A scenario pays if its present cost is below that of no renewal, after "
        "credit for the replacement that would otherwise still be due when the plan ends."
    )
