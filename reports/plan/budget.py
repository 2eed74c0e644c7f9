"""The sections on money: other budgets, the signposts, each year's spend and what was assumed."""

import pandas as pd

from pipefit.forecasts.plan.budgets.recommendation import CATCH_UP, FOLLOW, HOLD, WAIT
from pipefit.reports import words
from pipefit.reports.content import Section, Table, Tables
from pipefit.reports.plan import charts
from pipefit.reports.plan.charts import input_name
from pipefit.reports.plan.facts import Facts

_POLICIES = {
    HOLD: "Hold the budget",
    FOLLOW: "Follow the signposts",
    WAIT: "Start five years late",
    CATCH_UP: "Start five years late, and catch up",
}
_PLURAL = {"hotspot": "anodes", "retrofit": "retrofits", "repair": "repairs", "outage": "outages"}


def other_budgets(tables: Tables, facts: Facts) -> list[Section]:
    if (rows := tables.get("plan_budgets")) is None:
        return []
    budgets = rows.yearly_budget.map(facts.budget)
    breaks = words.each_ranged(rows, "breaks", "breaks_lower", "breaks_upper", whole=True)
    cells = {
        "Yearly budget": budgets.mask(rows.recommended, budgets + " (recommended)"),
        "Renewed a year": [f"{words.number(km)} km" for km in rows.yearly_length_km],
        f"Breaks in {rows.year[0]}": breaks,
    }
    text = []
    if facts.spec.target:
        cells["Chance of meeting the target"] = list(map(facts.chance, rows.p_meets_target))
        each = []
        for chance, budget in tables["plan_chances"].to_numpy():
            verb = "costs" if budget < float("inf") else "is"
            each.append(f"{words.a_chance(chance)} {verb} {facts.budget(budget)}")
        text = [f"Certainty has a price. In yearly budget for replacement, {words.joined(each)}."]
    start = int(rows.recommended.idxmax() if rows.recommended.any() else len(rows) // 2)
    table = Table("Steady budgets for replacement", pd.DataFrame(cells), slider=start)
    return [Section("What another budget would buy", text, [], [table])]


def timing(tables: Tables, facts: Facts) -> list[Section]:
    policies, text, shown = tables["plan_timing"], [], []
    if len(policies) == 1:
        return []
    if (posts := tables.get("plan_signposts")) is not None:
        held, followed = (policies.set_index("course").loc[name] for name in (HOLD, FOLLOW))
        saved = held.mean_yearly_works - followed.mean_yearly_works
        text.append(
            f"At each review, count the network's breaks since the start of {facts.start} and move "
            "the budget as below. Following these signposts gives "
            f"{facts.a_chance(followed.p_meets_target)} of meeting the target, for "
            f"{facts.money(abs(saved))} a year {'less' if saved >= 0 else 'more'} on average than "
            "holding the first budget. A fresh run on the new records is better still."
        )
        shown.append(Table("Signposts", _signposts(posts, facts), file="plan_signposts.csv"))
    cells = {
        "Course": policies.course.map(_POLICIES),
        "Works in an average year": policies.mean_yearly_works.map(facts.money),
        "Breaks": [words.number(breaks, 3) for breaks in policies.breaks],
        "Cost of breaks": policies.break_cost.map(facts.money),
        "Present cost": policies.present_cost.map(facts.money),
    }
    if facts.spec.target:
        cells["Meets target"] = policies.p_meets_target.map(facts.chance)
    shown.append(Table(f"From {facts.start} to {policies.until_year[0]}", pd.DataFrame(cells)))
    return [Section("When to look again, and what waiting costs", text, [], shown)]


def _signposts(posts: pd.DataFrame, facts: Facts) -> pd.DataFrame:
    """The reviews side by side."""
    columns = {}
    for year, own in posts.groupby("year"):
        own = own.reset_index()
        columns[f"Breaks from {facts.start} to {year - 1}"] = own.apply(band, axis=1)
        columns[f"Budget from {year}"] = own.yearly_budget.map(facts.budget)
    return pd.DataFrame(columns).fillna("")


def band(post: pd.Series) -> str:
    if post.breaks_to == float("inf"):
        return f"{post.breaks_from:,.0f} or more" if post.breaks_from else "Any number"
    top = f"{post.breaks_to:,.0f}"
    return f"{post.breaks_from:,.0f} to {top}" if post.breaks_from else f"Up to {top}"


def yearly_spend(tables: Tables, facts: Facts) -> Section:
    years = tables["plan"][tables["plan"].scenario == facts.lead]
    total = years[["works", "works_nominal", "committed"]].sum()
    text = f"Works come to {facts.money(total.works)} in {facts.price_year} money"
    if facts.costs.inflation:
        text += f", or {facts.money(total.works_nominal)} in each year's own"
    text += f", from {facts.start} to {years.year.max()}."
    if total.committed:
        text += f" Of that, {facts.money(total.committed)} is already committed."
    text += " Repairs come on top. The workbook has every year."
    cells = pd.DataFrame(assumptions(facts), columns=["Item", "As assumed"])
    table = Table(f"Prices and rates, in {facts.price_year} money", cells, file="results.xlsx")
    figure = charts.spending(years, facts)
    return Section("The yearly spend, and what it assumes", [text], [figure], [table])


def assumptions(facts: Facts) -> list[tuple[str, str]]:
    costs, price, rate, setup = facts.costs, facts.price, facts.rate, facts.spec.jobs.setup_cost
    outage = price(costs.outage) + (" for each customer" if costs.columns.customers else "")
    rows = [
        ("Replacement", f"{price(costs.replacement_per_km)} a km"),
        ("Set-up of a job", facts.budget(setup) if setup else "Left out"),
        ("A repair", price(costs.repair)),
        ("An outage", outage if costs.outage[1] else "Left out"),
    ]
    if costs.hotspot:
        rows += [("An anode at a repair", price(costs.hotspot.per_anode))]
    if retrofit := costs.retrofit:
        text = f"{price(retrofit.per_km)} a km, every {retrofit.life:g} years"
        if retrofit.per_km_when_new:
            text += f"; {price(retrofit.per_km_when_new)} on new pipe"
        rows += [("A retrofit", text)]
    if lining := costs.lining:
        effect = f"{words.span(map(rate, lining.effect))} of breaks for {lining.life} years"
        rows += [("Lining", f"{price(lining.per_km)} a km, to prevent {effect}")]
    rows += _by_pipe(facts)
    rows += [("Inflation", f"{rate(costs.inflation)} a year" if costs.inflation else "Left out")]
    rises = [f"{_PLURAL.get(name, name)} {rate(rise)}" for name, rise in costs.escalation if rise]
    rows += [("Yearly rise above inflation", words.capital(words.joined(rises)) or "None")]
    discount = words.span(map(rate, costs.discount_rate))
    rows += [("Discount rate", f"{discount} a year above inflation, to the start of {facts.start}")]
    new = "Like today's newest"
    if cycle := costs.later_cycles:
        new = f"{100 * cycle.n0:g} breaks per 100 km a year, rising by {rate(cycle.a1)} a year"
    rows += [("New pipe", new)]
    if facts.start > (first := facts.last_recorded + 1):
        gap = words.span(map(str, [first, facts.start - 1]))
        rows += [("Before the start", f"The pipes age and break in {gap}, and none is renewed")]
    if road := facts.spec.road_works:
        savings = sorted({work.saving for work in road}) if isinstance(road, list) else []
        text = words.joined(map(rate, savings)) or "As their file states"
        rows += [("Saved with road works", text)]
    return rows


def _by_pipe(facts: Facts) -> list[tuple[str, str]]:
    costs, rows = facts.costs, []
    for group, own in costs.groups.items():
        stated = (f"{input_name(name)} is {facts.price(amount)}" for name, amount in own if amount)
        rows.append((f"For {facts.names.get(group, group)}", words.capital(words.joined(stated))))
    for column, by_value in costs.by.items():
        for name, prices in ((name, prices) for name, prices in by_value if prices):
            each = (f"{value}: {facts.budget(amount)}" for value, amount in prices.items())
            rows.append((f"{words.capital(input_name(name))}, by {column}", "; ".join(each)))
    for name, column in costs.columns:
        if column and name != "customers":
            rows.append((words.capital(input_name(name)), f"Each pipe's own {column}, if any"))
    return rows
