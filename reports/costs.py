"""The chapter on life-cycle costs: the recommendation, the strategies and the budget."""

import math
from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms.protection import ASSUMED, UNPROVEN
from pipefit.fitting.results.checks import MATERIAL
from pipefit.forecasts.costs import Costs
from pipefit.reports import figures, fits, materials, words
from pipefit.reports.breaks import main_groups
from pipefit.reports.content import Chapter, Figure, Section, Tables, of

_IN_THE_OPENING = 3
_BY_GROUP = ("strategies", "decisions", "cost_curves", "replacement_years")
_BESIDE_A_PLAN = (
    "This weighs protection over the whole life of each group of pipes. It takes a group to be "
    "replaced all at once, so it is no budget. The renewal plan is, and takes the worst "
    "pipes first."
)
_METHOD = (
    "Costs are present values per km of repairs, protection and replacement (Kleiner and Rajani, "
    "eqs. 6, 8 and 9), over the same futures as the forecast. Each future is replaced in its own "
    "cheapest year, as a utility that watches its breaks would try to do. Where that year lies "
    "beyond the horizon, the cost includes a replacement at the horizon. Protection is recommended "
    "only if the records show its benefit, or the study states one."
)


def chapter(fit: NetworkFit, tables: Tables, costs: Costs, beside_plan: bool) -> Chapter:
    """Beside a plan it offers no budget of its own, and its years of replacement are detail."""
    currency = costs.currency
    answers: list[str] = []
    sections: list[Section] = []
    costed = set(tables["decisions"].group) if "decisions" in tables else set()
    for group in (group for group in main_groups(fit) if group in costed):
        own = _of_group(tables, group)
        said = [_recommendation(fit, group, own, currency)]
        if len(answers) < _IN_THE_OPENING and not beside_plan:
            answers.append(said.pop())
        sections.append(_strategies(group, own, currency, beside_plan or bool(sections), said))
    if beside_plan:
        answers = [_BESIDE_A_PLAN, *_protection(fit, tables)]
    elif "budget" in tables:
        budget = tables["budget"]
        first = budget.iloc[0]
        # A small chance of replacing a whole group can carry the mean out of its interval.
        usual = first["mean"] if first.lower <= first["mean"] <= first.upper else first["median"]
        spend = words.ranged(usual, first.lower, first.upper, currency + "{}")
        answers.append(
            f"Following these strategies costs {spend} in {first.year:.0f}, and on average "
            f"{words.money(budget['mean'].mean(), currency)} a year to {budget.year.max()}."
        )
        sections.append(Section("Yearly budget", figures=[_budget(budget, currency)]))
    if any(rise for _, rise in costs.escalation):
        answers.append("These costs are at today's prices throughout, with no escalation.")
    impact = partial(_impact, tables["budget"], currency) if "budget" in tables else None
    title = "Protection and replacement"
    return Chapter(title, ("costs",), answers, sections, [_METHOD], impact=impact)


def _of_group(tables: Tables, group: str) -> Tables:
    return {name: of(tables[name], group) for name in _BY_GROUP}


def _protection(fit: NetworkFit, tables: Tables) -> list[str]:
    if "strategies" not in tables:
        return []
    best = tables["strategies"].query("recommended and strategy != 'none'")
    names = materials.of_groups(fit)
    return [
        f"{words.capital(words.named(names[row.group]))} would cost least over its life "
        f"with {_action(row.strategy, row.start_year)}"
        + (", whose benefit is assumed." if row.evidence == ASSUMED else ".")
        for row in best[best.group.isin(main_groups(fit))].itertuples()
    ]


def _impact(budget: pd.DataFrame, currency: str, checks: pd.DataFrame) -> tuple[str, float]:
    if pd.isna(moves := checks.could_move.sum(min_count=1)):
        is_small = checks.weight.sum() < MATERIAL and "all" not in set(checks.group)
        return ("It bears on a small part of the answer." if is_small else ""), 0.0
    amount = words.money(moves * budget.repair.mean(), currency)
    return f"It could move the cost of repairs by about {amount} a year.", 0.0


def figure(tables: Tables, currency: str) -> Figure:
    """The cost curves of the group with the most pipe."""
    if "decisions" not in tables:
        return Figure("No unretrofitted pipe is left to decide on.", lambda _: None)
    group = tables["decisions"].group[tables["decisions"].length_km.idxmax()]
    return _strategies(group, _of_group(tables, group), currency, False, []).figures[0]


def _action(strategy: str, start: float) -> str:
    names = {"hotspot": "hotspot anodes from {}", "retrofit": "retrofit in {}"}
    return names[strategy].format(words.year(start)) if strategy in names else "no new protection"


def _recommendation(fit: NetworkFit, group: str, own: Tables, currency: str) -> str:
    table, facts = own["strategies"], own["decisions"].iloc[0]
    best, money = table[table.recommended].iloc[0], currency + "{} per km"
    certain = best.lower == best.upper
    if pd.notna(best.replace_year):
        replace = f"replacement in {words.replacement(best)}"
    else:
        odds = "" if certain else f" ({words.a_chance(best.p_beyond_horizon)} that none pays)"
        replace = f"no replacement before {facts.horizon_year}{odds}"
    text = (
        f"{words.named(group)}: the least expected cost is "
        f"{words.ranged(best.cost, best.lower, best.upper, money)}, with "
        f"{_action(best.strategy, best.start_year)} and {replace}."
    )
    if best.strategy != "none":
        saving = words.ranged(facts.saving, facts.saving_lower, facts.saving_upper, money)
        text += f" That saves {saving} against no new protection."
    if (table.evidence != UNPROVEN).sum() > 1 and not certain:
        text += f" Its chance of being the best choice is {words.chance(best.p_best)}"
        worth = f"{currency}{words.number(facts.evpi)} per km"
        text += f"; perfect information would be worth {worth}." if facts.evpi >= 1 else "."
    if best.evidence == ASSUMED:
        text += " The benefit of that protection is assumed rather than measured."
    if len(unproven := table.strategy[table.evidence == UNPROVEN].unique()):
        text += f" The records do not establish that {words.joined(unproven)} protection helps."
    if pd.isna(best.replace_year) and best.strategy == "none":
        ageing = f"ageing of {words.number(100 * math.expm1(min(facts.break_even_a1, 50)))}% a year"
        if fit.details.model.ageing == "power":
            ageing = f"an ageing exponent of {words.number(facts.break_even_a1)}"
        text += (
            f" Replacement would pay now at {currency}{words.number(facts.break_even_price)} "
            f"per km, or by {facts.break_even_year} with {ageing}."
        )
    return text


def _strategies(group: str, own: Tables, currency: str, folded: bool, said: list[str]) -> Section:
    rows, curves, chances = own["strategies"], own["cost_curves"], own["replacement_years"]
    best = rows[rows.recommended].iloc[0]

    def draw_curves(ax: Axes) -> None:
        for style, (strategy, curve) in enumerate(curves.groupby("strategy", sort=False)):
            label = _action(strategy, curve.start_year.iloc[0]).capitalize()
            figures.banded(ax, curve.year, curve, "median", label, style)
        ax.set_ylim(0, 1.25 * max(curves["median"].iloc[0], rows.upper.max()))
        figures.compact(ax.yaxis)

    def draw_years(ax: Axes) -> None:
        ax.step(chances.year, chances.probability.cumsum(), color=figures.BLUE, where="post")
        ax.set_ylim(0, 1.02)
        figures.percent(ax.yaxis)

    caption = "Life-cycle cost by year of replacement, for the best start of each kind of strategy."
    y_label = f"Present cost, {currency} per km"
    shown = [Figure(caption, draw_curves, "Year of replacement", y_label)]
    if best.lower != best.upper:
        caption = (
            "The chance that replacement is due by each year, under the recommended strategy. "
            f"The chance of not within the horizon is {words.chance(best.p_beyond_horizon)}."
        )
        shown.append(Figure(caption, draw_years, "Year", "Chance that it is due"))
    each = [row for _, row in rows.iterrows()]
    table = fits.table(
        f"Strategies, in {currency} per km. Regret is the expected excess over the cheapest",
        rows.drop(columns="group"),
        "strategies.csv",
        Strategy=[_strategy_name(r) for r in each],
        Replace=[words.replacement(r) for r in each],
        Cost=words.each_ranged(rows, "cost"),
        Chance_of_being_best=[words.chance(r.p_best) for r in each],
        Regret=[words.number(round(r.regret)) for r in each],
    )
    title = f"Strategies for {words.named(group, 'all pipes')}"
    return Section(title, said, shown, [table], folded)


def _strategy_name(row: pd.Series) -> str:
    notes = {"recommended": row.recommended, "unproven": row.evidence == UNPROVEN}
    notes["usually replaced first"] = row.strategy != "none" and row.p_started < 0.5
    name = _action(row.strategy, row.start_year).capitalize()
    return " ".join([name, *(f"({note})" for note, applies in notes.items() if applies)])


def _budget(budget: pd.DataFrame, currency: str) -> Figure:
    def draw(ax: Axes) -> None:
        figures.banded(ax, budget.year, budget, "mean", "Total")
        for style, part in enumerate(("repair", "protection", "replacement"), 1):
            figures.line(ax, budget.year, budget[part], part.capitalize(), style)
        ax.set_ylim(bottom=0)
        figures.compact(ax.yaxis)

    caption = "Spending over all groups, undiscounted. A group is replaced whole, in one year."
    return Figure(caption, draw, "Year", f"Spending, {currency}")
