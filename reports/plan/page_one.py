"""Page one of a plan: the budget, its interval, what it buys, its price and when to look again."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pipefit.forecasts.plan.budgets.recommendation import CATCH_UP, HOLD, WAIT, WAITING_YEARS
from pipefit.forecasts.plan.budgets.reviews import REVIEWS
from pipefit.forecasts.plan.spec import NO_RENEWAL, Target
from pipefit.reports import overview, words
from pipefit.reports.content import Figure, Number, Tables, Timeline
from pipefit.reports.plan.facts import Facts

_ACTIONS = {"renewed_km": "replace", "retrofitted_km": "fit anodes to", "lined_km": "line"}
_CLEARLY_LESS = 0.9


@dataclass(frozen=True, eq=False)
class PageOne:
    tables: Tables
    facts: Facts
    recorded: pd.Series

    def figure(self) -> Figure:
        """A scenario that is the recommended one is drawn once."""
        facts, limits = self.facts, {"breaks_lower": "lower", "breaks_upper": "upper"}
        lines = {
            self._label(name): self._scenarios[name].rename(columns=limits)
            for name in [facts.lead, *self._scenarios]
            if name == facts.lead or name != facts.chosen.follows
        }
        goal = facts.spec.target
        star = (goal.by, facts.allowed_breaks) if goal and facts.allowed_breaks else None
        return overview.of_timeline(Timeline(self.recorded, lines, self._label(facts.lead), star))

    def numbers(self) -> list[Number]:
        facts = self.facts
        label = "Yearly budget" if self.budget is not None else "Spend in an average year"
        detail = f"from {self._full_from}, in {facts.price_year} money"
        numbers = [Number(label, self.spend(facts.lead), detail), *overview.lately(self.recorded)]
        for name, how in {facts.lead: "with this plan", NO_RENEWAL: "with no renewal"}.items():
            row = self._scenarios[name].set_index("year").loc[self._until]
            middle, low, high = words.spanned(row.breaks, row.breaks_lower, row.breaks_upper, True)
            label = f"Breaks in {self._until} {how}"
            numbers.append(Number(label, middle, f"likely {low} to {high}"))
        return numbers

    def answers(self) -> list[str]:
        sentences = [self._lead(), self._required(), self._buys(), self._prices(), self._review()]
        return list(filter(None, [*sentences, self._waiting()]))

    def spend(self, name: str) -> str:
        """On works, in the average year."""
        if name == self.facts.lead and self.budget is not None:
            return self.facts.budget(self.budget)
        return self.facts.money(self._scenarios[name].works.mean())

    @cached_property
    def budget(self) -> float | None:
        """If the plan is one: the same in every year, or from the end of its ramp."""
        scenario = self.facts.chosen.scenario
        if self.facts.chosen.follows is None:
            return float(self.tables["plan_need"].for_chance.iloc[0])
        stated = scenario.yearly_budget
        return stated if isinstance(stated, float) and not scenario.programmes else None

    @cached_property
    def _scenarios(self) -> dict[str, pd.DataFrame]:
        return dict(iter(self.tables["plan"].groupby("scenario", sort=False)))

    @cached_property
    def _total(self) -> pd.Series:
        return self.tables["plan_totals"].set_index("scenario").loc[self.facts.lead]

    @property
    def _years(self) -> pd.DataFrame:
        return self._scenarios[self.facts.lead].set_index("year")

    @property
    def _until(self) -> int:
        return self.facts.spec.target.by if self.facts.spec.target else self._years.index[-1]

    @property
    def _is_ramped(self) -> bool:
        chosen = self.facts.chosen
        return chosen.follows is None and isinstance(chosen.scenario.yearly_budget, list)

    @property
    def _full_from(self) -> int:
        goal = self.facts.spec.target
        return self.facts.start + (goal.ramp_years - 1 if goal and self._is_ramped else 0)

    def _label(self, name: str) -> str:
        has_works = self._scenarios[name].works.any()
        return words.capital(name) + (f" ({self.spend(name)} a year)" if has_works else "")

    def _work(self, pipes: str = "") -> str:
        until = self._until if self.facts.chosen.follows is None else None
        km = self._years.loc[:until, list(_ACTIONS)].mean()
        work = words.joined(f"{_ACTIONS[n]} {words.number(km[n])} km" for n in km[km > 0].index)
        return f"{work} {pipes}in an average year" if work else ""

    def _aim(self, goal: Target) -> str:
        aim = f"at most {goal.breaks_per_100_km:g} breaks per 100 km in {goal.by}"
        return f"{aim}, or {int(self.facts.allowed_breaks or 0):,} across the network"

    def _lead(self) -> str:
        facts, goal = self.facts, self.facts.spec.target
        if goal and facts.chosen.follows is None:
            return self._for_target(goal)
        text = f"Follow “{facts.chosen.follows}”, which "
        if not self._work():
            text += "does no renewal."
        else:
            text += f"spends {self.spend(facts.lead)} a year from {facts.start} to {self._work()}."
        if _CLEARLY_LESS * (peak := self._years.works.max()) > self._years.works.mean():
            text += f" Its dearest year takes {facts.money(peak)}."
        if goal is None:
            return f"{text} No target was set, so this is the plan as given, not a measure of need."
        best = self.tables["plan_target"].loc[lambda tried: tried.p_meets_target.idxmax()]
        if max(best.p_meets_target, self._total.p_meets_target) < goal.chance:
            return (
                f"No spend gives {words.a_chance(goal.chance)} of {self._aim(goal)}. The best "
                f"found is {facts.a_chance(best.p_meets_target)}, for "
                f"{facts.budget(best.yearly_budget)} a year. Until the target is eased: "
                f"{text[0].lower()}{text[1:]}"
            )
        chance = facts.a_chance(self._total.p_meets_target)
        return f"{text} That gives {chance} of {self._aim(goal)}."

    def _for_target(self, goal: Target) -> str:
        facts = self.facts
        or_better = " or better" if self._total.p_meets_target >= goal.chance + 0.005 else ""
        chance = f"{words.a_chance(goal.chance)}{or_better} of {self._aim(goal)}"
        if not self.budget:
            beyond = " beyond what is committed" if self._total.committed else ""
            return f"No renewal{beyond} is needed for {chance}."
        when = f"from {facts.start}"
        if self._is_ramped:
            first = facts.money(facts.chosen.scenario.by_year(self._years.index.to_numpy(), 0)[0])
            when = f"from {self._full_from}, rising to that from {first} in {facts.start},"
        work = self._work(f"of the {'oldest' if goal.order == 'oldest' else 'worst'} pipes ")
        return f"Spend {self.spend(facts.lead)} a year {when} to {work}. That gives {chance}."

    def _required(self) -> str:
        """The required budget, which the report calls the need."""
        if "plan_need" not in self.tables or not (row := self.tables["plan_need"].iloc[0]).upper:
            return ""
        facts, money = self.facts, self.facts.money
        if np.isinf(row.yearly_budget):
            return "Replacing every pipe would probably not be enough."
        low = money(row.lower) if row.lower else "nothing"
        high = money(row.upper) if np.isfinite(row.upper) else "more than any budget can buy"
        size = f"about {money(row.yearly_budget)} a year" if row.yearly_budget else "nothing"
        if low != high:
            size = f"most likely {size}, and could range from {low} to {high}"
        text = f"The true need {'for replacement alone ' if facts.chosen.follows else ''}is {size}."
        if facts.chosen.follows and np.isfinite(row.for_chance):
            budget = facts.budget(row.for_chance)
            return f"{text} Meeting the target that way would take {budget} a year."
        if min(row.margin_for_doubt, row.margin_for_winters) > 0.01 * row.for_chance:
            text += (
                f" The rest of the budget is a margin: {money(row.margin_for_doubt)} for doubt "
                f"about the future, and {money(row.margin_for_winters)} for a bad winter."
            )
        elif row.for_chance > row.yearly_budget and np.isfinite(row.for_chance):
            text += " The rest of the budget is a margin for doubt and for a bad winter."
        return text

    def _buys(self) -> str:
        total, years = self._total, self._years.index
        if not total.works and not total.breaks_avoided:
            return ""
        avoided = total.breaks_avoided
        lower, upper = total.breaks_avoided_lower, total.breaks_avoided_upper
        verb, limits = ("avoids", (lower, upper)) if avoided >= 0 else ("adds", (-upper, -lower))
        change = words.ranged(abs(avoided), *limits, unit="{} breaks", whole=True)
        renews = f"renews {words.number(total.renewed_km)} km and " if total.renewed_km else ""
        text = f"By {years[-1]} the plan {renews}{verb} {change}.".replace(" 1 breaks", " 1 break")
        busy = years[self._years.works > (self.budget or np.inf) / 2]
        if len(busy) and busy[-1] < years[-1]:
            text += f" Little is left to replace after {busy[-1]}, and the spend then falls."
        return text

    def _prices(self) -> str:
        facts, costs = self.facts, self.facts.costs
        usual = "usual " if costs.vary_by_pipe or costs.groups else ""
        text = f"It rests on a {usual}price of {facts.price(costs.replacement_per_km)} a km"
        if setup := facts.spec.jobs.setup_cost:
            text += f" and {facts.budget(setup)} a job"
        text += f", in {facts.price_year} money"
        if rise := costs.escalation.replacement:
            way = "faster" if rise > 0 else "slower"
            text += f", rising {facts.rate(abs(rise))} a year {way} than inflation"
        if not (costs.inflation and self.budget):
            return f"{text}."
        years = self._full_from, self._until
        nominal = {y: self.budget * (1 + costs.inflation) ** (y - facts.price_year) for y in years}
        then = words.joined(f"{facts.money(amount)} in {year}" for year, amount in nominal.items())
        return f"{text}. With inflation of {facts.rate(costs.inflation)}, the budget is {then}."

    def _review(self) -> str:
        facts = self.facts
        if (posts := self.tables.get("plan_signposts")) is None:
            year = min(facts.start + REVIEWS[0], self._years.index[-1] + 1)
            return f"Look again in {year}, with the breaks that have come by then."
        first = posts[posts.year == posts.year.min()]
        low, high, year = first.iloc[0], first.iloc[-1], posts.year.min()
        text = f"Look again in {words.joined(map(str, posts.year.unique()))}."
        if len(first) == 1:
            return text
        return (
            f"{text} If {facts.start} to {year - 1} bring {low.breaks_to:,.0f} breaks or "
            f"fewer, move the budget to {facts.budget(low.yearly_budget)}; if "
            f"{high.breaks_from:,.0f} or more, to {facts.budget(high.yearly_budget)}."
        )

    def _waiting(self) -> str:
        timing, facts = self.tables["plan_timing"].set_index("course"), self.facts
        if WAIT not in timing.index:
            return ""
        held, late = timing.loc[HOLD], timing.loc[CATCH_UP if CATCH_UP in timing.index else WAIT]
        more = late.breaks - held.breaks
        way = "more" if more >= 0 else "fewer"
        change = f"{words.number(abs(more))} {way} breaks by {self._until}"
        if CATCH_UP in timing.index:
            later = f"{facts.budget(late.yearly_budget)} a year from {facts.start + WAITING_YEARS}"
            return f"After waiting five years the same target would take {later}, with {change}."
        text = f"Starting five years late would bring {change}"
        if facts.spec.target:
            text += f", and leave {facts.a_chance(late.p_meets_target)} of meeting the target"
        return f"{text}."
