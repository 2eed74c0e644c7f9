"""The chapter on the renewal plan: what each scenario buys, the target, the jobs and the levers."""

import math
from dataclasses import dataclass

import pandas as pd

from pipefit.fitting.core.fit import Fit
from pipefit.forecasts.plan.spec import NO_RENEWAL, Plan
from pipefit.reports import fits, overview, plan_figures, words
from pipefit.reports.content import Chapter, Figure, Number, PipeView, Section, Table, Tables
from pipefit.reports.plan_figures import INPUTS

_TOP_JOBS, _CLEARLY_LESS = 10, 0.9
_WORKS = ["renewal_cost", "retrofit_cost", "lining_cost"]
_COSTS = (
    "The present cost is of works, repairs and any outage within the plan. A pipe replaced now "
    "need not be replaced when the plan ends, and the net saving against no renewal credits that. "
    "So a scenario can cost more within the plan and still pay."
)


@dataclass(frozen=True)
class Facts:
    spec: Plan
    lead: str
    """The scenario that the chapter opens with."""
    currency: str
    futures: int
    interval: float

    def money(self, amount: float) -> str:
        return words.money(amount, self.currency)


def chapter(fit: Fit, tables: Tables, facts: Facts, view: PipeView | None) -> Chapter:
    totals, currency, goal = tables["plan_totals"], facts.currency, facts.spec.target
    answers = [_buys(tables, facts, name) for name in dict.fromkeys([facts.lead, NO_RENEWAL])]
    answers = [" ".join(answers), _cheapest(totals.set_index("scenario"), facts)]
    shown = [plan_figures.scenarios(fit, tables["plan"], facts.lead, goal)]
    if goal:
        answers.insert(0, _target(tables, facts))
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
    numbers = _numbers(fit, tables, facts)
    return Chapter(
        "The renewal plan", ("plan",), answers, sections, [_method(facts)], numbers, leading, view
    )


def _numbers(fit: Fit, tables: Tables, facts: Facts) -> list[Number]:
    plan, goal, recent = tables["plan"], facts.spec.target, overview.recorded(fit).tail(5)
    numbers = []
    if goal and len(least := tables["plan_target"].query("least")):
        spend, km = least.iloc[0][["yearly_budget", "yearly_length_km"]]
        numbers.append(
            Number(
                "To meet the target, each year", facts.money(spend), f"renews {words.number(km)} km"
            )
        )
    if len(recent):
        span = f"{recent.index[0]} to {recent.index[-1]}"
        numbers.append(Number("Breaks a year lately", words.number(recent.mean()), span))
    for name in dict.fromkeys([NO_RENEWAL, facts.lead]):
        years = plan[plan.scenario == name]
        last, spend = years.iloc[-1], years[_WORKS].sum(axis=1).mean()
        middle, low, high = words.spanned(last.breaks, last.breaks_lower, last.breaks_upper, True)
        how = "with no renewal" if name == NO_RENEWAL else f"for {facts.money(spend)} a year"
        numbers.append(Number(f"Breaks in {last.year} {how}", middle, f"({low} to {high})"))
    return numbers


def _breaks(row: pd.Series, unit: str = "{} breaks") -> str:
    return words.ranged(row.breaks, row.breaks_lower, row.breaks_upper, unit, whole=True)


def _buys(tables: Tables, facts: Facts, name: str) -> str:
    years = tables["plan"][tables["plan"].scenario == name]
    total, last = tables["plan_totals"].set_index("scenario").loc[name], years.iloc[-1]
    if name == NO_RENEWAL:
        return f"With no renewal, expect {_breaks(last)} in {last.year}."
    avoided = words.ranged(
        total.breaks_avoided,
        total.breaks_avoided_lower,
        total.breaks_avoided_upper,
        "{} breaks",
        True,
    )
    spend = facts.money(total[_WORKS].sum() / len(years))
    return (
        f"“{name}” spends {spend} a year on works and renews {words.number(total.renewed_km)} km "
        f"by {last.year}. That avoids {avoided} in all, and leaves {_breaks(last, '{}')} in "
        f"{last.year}."
    ) + (
        f" It has {words.a_chance(total.p_meets_target)} of meeting the target."
        if facts.spec.target
        else ""
    )


def _target(tables: Tables, facts: Facts) -> str:
    table, goal = tables["plan_target"], facts.spec.target
    assert goal is not None
    allowed = plan_figures.breaks_allowed(tables["plan"], goal)
    in_all = "" if allowed is None else f" ({words.number(allowed)} in all)"
    aim = (
        f"at most {goal.breaks_per_100_km:g} breaks per 100 km{in_all} in {goal.by}, with "
        f"{words.a_chance(goal.chance)}"
    )
    if not table.least.any():
        best = table.loc[table.p_meets_target.idxmax()]
        return (
            f"No spend on replacement gives {aim}. The best found is "
            f"{words.a_chance(best.p_meets_target)}, for {facts.money(best.yearly_budget)} a year."
        ) + _cheaper_way(tables["plan"], tables["plan_totals"], facts, math.inf)
    least = table[table.least].iloc[0]
    if not least.yearly_budget:
        return f"No renewal is needed to have {aim}."
    return (
        f"To have {aim}, spend {facts.money(least.yearly_budget)} a year on replacement, which is "
        f"about {words.number(least.yearly_length_km)} km of the "
        f"{'oldest' if goal.order == 'oldest' else 'worst'} pipes."
    ) + _cheaper_way(tables["plan"], tables["plan_totals"], facts, least.yearly_budget)


def _cheaper_way(plan: pd.DataFrame, totals: pd.DataFrame, facts: Facts, budget: float) -> str:
    """The search tries only steady replacement, which a scenario may beat."""
    goal = facts.spec.target
    assert goal is not None
    spend = plan[plan.year <= goal.by].groupby("scenario")[_WORKS].mean().sum(axis=1)
    spend = spend[totals.scenario[totals.p_meets_target >= goal.chance]]
    if spend.empty or spend.min() > _CLEARLY_LESS * budget:
        return ""
    return f" “{spend.idxmin()}” meets the target for {facts.money(spend.min())} a year."


def _cheapest(totals: pd.DataFrame, facts: Facts) -> str:
    best = totals.loc[totals.saving.idxmax()]
    if best.name == NO_RENEWAL or best.saving <= 0:
        return "No scenario repays its cost in breaks avoided. What it buys is better service."
    saving = words.money_ranged(best.saving, best.saving_lower, best.saving_upper, facts.currency)
    return (
        f"If only money counts, “{best.name}” is best. It has {words.a_chance(best.p_pays)} of "
        f"paying, and saves {saving} against no renewal, counting the replacement that it spares "
        "later."
    )


def _scenarios(totals: pd.DataFrame, facts: Facts) -> Table:
    rows = [row for _, row in totals.iterrows()]

    def money(name: str) -> list[str]:
        limits = totals[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        return [words.money_ranged(a, b, c, facts.currency) for a, b, c in limits]

    columns = {
        "Scenario": totals.scenario,
        "Renewed,_km": [words.number(km) for km in totals.renewed_km],
        "Breaks": [_breaks(row, "") for row in rows],
        "Present_cost": money("present_cost"),
        "Net_saving": [words.MISSING, *money("saving")[1:]],
        "Chance_it_pays": [words.chance(p) for p in totals.p_pays],
    }
    if facts.spec.target:
        columns["Meets_target"] = [words.chance(p) for p in totals.p_meets_target]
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
        Chance_it_pays=[words.chance(p) for p in rows.p_pays],
    )
    return Section("The first jobs", [text], shown, [table])


def _levers(table: pd.DataFrame, facts: Facts) -> str:
    first, decisive = table.iloc[0], table.loc[table.decision_rank.idxmin()]
    text = (
        f"The present cost of “{first.scenario}” depends most on {INPUTS[first.input]}, which "
        f"moves it by {facts.money(first.cost_swing)}. Whether it pays depends most on "
        f"{INPUTS[decisive.input] if decisive.input != first.input else 'the same'}. "
    )
    if table.changes_cheapest.any():
        names = words.joined(
            INPUTS[name]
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
