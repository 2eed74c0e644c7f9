"""Page one of a plan: one course of action, what it costs and buys, and the alternatives."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pipefit.forecasts.plan.spec import NO_RENEWAL, Plan, Target
from pipefit.reports import overview, words
from pipefit.reports.content import Figure, Number, Tables, Timeline

_WORKS = ["renewal_cost", "retrofit_cost", "lining_cost"]
_ACTIONS = {"renewed_km": "replace", "retrofitted_km": "fit anodes to", "lined_km": "line"}
_CLEARLY_LESS = 0.9


@dataclass(frozen=True)
class Facts:
    spec: Plan
    lead: str
    """The scenario whose jobs are listed."""
    currency: str
    futures: int
    interval: float

    def money(self, amount: float) -> str:
        return words.money(amount, self.currency)

    def a_chance(self, share_of_futures: float) -> str:
        return words.a_chance(share_of_futures, self.futures)


@dataclass(frozen=True, eq=False)
class Course:
    """A scenario's rows of plan.csv, or those of the least spend that meets the target."""

    name: str
    years: pd.DataFrame
    p_meets_target: float
    budget: float | None = None
    """Of the target's own course."""

    @property
    def spend(self) -> float:
        """On works, in the average year."""
        return self.budget or self.years[_WORKS].sum(axis=1).mean()

    @property
    def peak(self) -> float:
        return self.years[_WORKS].sum(axis=1).max()

    @property
    def is_uneven(self) -> bool:
        return _CLEARLY_LESS * self.peak > self.spend

    @property
    def work(self) -> str:
        km = self.years[list(_ACTIONS)].mean()
        return words.joined(
            f"{_ACTIONS[name]} {words.number(km[name])} km" for name in km[km > 0].index
        )

    def breaks_in(self, year: int) -> tuple[float, float, float]:
        row = self.years.set_index("year").loc[year]
        return row.breaks, row.breaks_lower, row.breaks_upper


@dataclass(frozen=True, eq=False)
class Decision:
    tables: Tables
    facts: Facts
    recorded: pd.Series

    @cached_property
    def _totals(self) -> pd.DataFrame:
        return self.tables["plan_totals"].set_index("scenario")

    @cached_property
    def _scenarios(self) -> dict[str, Course]:
        by_name = self.tables["plan"].groupby("scenario", sort=False)
        return {
            name: Course(name, rows, self._totals.p_meets_target[name]) for name, rows in by_name
        }

    @cached_property
    def _least_spend(self) -> Course | None:
        if (rows := self.tables.get("plan_target_years")) is None:
            return None
        least = self.tables["plan_target"].query("least").iloc[0]
        return Course(rows.scenario.iloc[0], rows, least.p_meets_target, least.yearly_budget)

    @cached_property
    def _for_target(self) -> Course | None:
        """The search tries only steady replacement, which one of the scenarios may beat."""
        goal, least = self.facts.spec.target, self._least_spend
        if goal is None:
            return None
        meeting = [one for one in self._scenarios.values() if one.p_meets_target >= goal.chance]
        if least:
            most_spend, most_cost = _CLEARLY_LESS * least.spend, least.years.cost.sum()
            meeting = [
                m for m in meeting if m.spend < most_spend and m.years.cost.sum() < most_cost
            ]
        return min(meeting, key=lambda course: course.spend, default=least)

    @property
    def _chosen(self) -> Course:
        return self._for_target or self._scenarios[self.facts.lead]

    def figure(self) -> Figure:
        def label(course: Course) -> str:
            spend = f" ({self.facts.money(course.spend)} a year)"
            return words.capital(course.name) + spend * bool(course.spend)

        courses = [*self._scenarios.values(), *filter(None, [self._least_spend])]
        limits = {"breaks_lower": "lower", "breaks_upper": "upper"}
        lines = {label(course): course.years.rename(columns=limits) for course in courses}
        goal = self.facts.spec.target
        star = (goal.by, self._allowed(goal)) if goal and self._allowed(goal) else None
        return overview.of_timeline(Timeline(self.recorded, lines, label(self._chosen), star))

    def numbers(self) -> list[Number]:
        goal, chosen, recent = self.facts.spec.target, self._chosen, self.recorded.tail(5)
        year = goal.by if goal else chosen.years.year.max()
        label = "Yearly budget needed" if self._for_target else f"Yearly spend of “{chosen.name}”"
        work = f"to {chosen.work} a year" if chosen.work else ""
        if chosen.is_uneven:
            label, work = (
                "Spend in an average year",
                f"{work}; {self.facts.money(chosen.peak)} at most",
            )
        numbers = [Number(label, self.facts.money(chosen.spend), work)]
        if len(recent):
            span = f"{recent.index[0]} to {recent.index[-1]}"
            numbers.append(Number("Breaks a year lately", words.number(recent.mean()), span))
        ways = {chosen: "with that spend", self._scenarios[NO_RENEWAL]: "with no renewal"}
        for course, how in ways.items():
            middle, low, high = words.spanned(*course.breaks_in(year), True)
            numbers.append(Number(f"Breaks in {year} {how}", middle, f"likely {low} to {high}"))
        return numbers

    def answers(self) -> list[str]:
        goal = self.facts.spec.target
        shown = self._chosen.name if self._chosen.budget is None else self.facts.lead
        shown = self.facts.lead if shown == NO_RENEWAL else shown
        buys = " ".join(self._buys(name) for name in dict.fromkeys([shown, NO_RENEWAL]))
        return [*([self._target(goal)] if goal else []), buys, self._cheapest()]

    def _allowed(self, goal: Target) -> float:
        """The target as a count for the whole network, or 0 if that is unknown."""
        then = self._scenarios[NO_RENEWAL].years.set_index("year").loc[goal.by]
        return then.breaks and goal.breaks_per_100_km * then.breaks / then.breaks_per_100_km

    def _target(self, goal: Target) -> str:
        course, least, money = self._for_target, self._least_spend, self.facts.money
        aim = f"at most {goal.breaks_per_100_km:g} breaks per 100 km in {goal.by}"
        if allowed := self._allowed(goal):
            aim += f", or {words.number(allowed)} across the network"
        if course is None:
            best = self.tables["plan_target"].loc[lambda tried: tried.p_meets_target.idxmax()]
            return (
                f"No spend gives {words.a_chance(goal.chance)} of {aim}. The best found is "
                f"{self.facts.a_chance(best.p_meets_target)}, for {money(best.yearly_budget)} a "
                "year."
            )
        if course.name == NO_RENEWAL:
            return f"No renewal is needed for {words.a_chance(goal.chance)} of {aim}."
        if course is least:
            return (
                f"Spend {money(course.spend)} a year to {course.work} of the "
                f"{'oldest' if goal.order == 'oldest' else 'worst'} pipes. That gives "
                f"{words.a_chance(goal.chance)} of {aim}."
            )
        alone = f"need {money(least.spend)} a year" if least else "not do"
        return (
            f"Follow “{course.name}”, which gives {self.facts.a_chance(course.p_meets_target)} of "
            f"{aim}. Steady replacement alone would {alone}."
        )

    def _buys(self, name: str) -> str:
        course, total = self._scenarios[name], self._totals.loc[name]
        end = course.years.year.max()
        left = words.ranged(*course.breaks_in(end), "{} breaks", whole=True)
        if name == NO_RENEWAL:
            return f"With no renewal, expect {left} in {end}."
        text = f"“{name}” does no renewal."
        if course.work:
            spend = self.facts.money(course.spend)
            text = f"In an average year “{name}” spends {spend} to {course.work}."
        if course.is_uneven:
            text += f" Its dearest year takes {self.facts.money(course.peak)}."
        if self.facts.spec.target and course is not self._for_target:
            text += f" It has {self.facts.a_chance(course.p_meets_target)} of meeting the target."
        avoided, lower, upper = total[
            ["breaks_avoided", "breaks_avoided_lower", "breaks_avoided_upper"]
        ]
        verb, limits = ("avoids", (lower, upper)) if avoided >= 0 else ("adds", (-upper, -lower))
        change = words.ranged(abs(avoided), *limits, unit="{} breaks", whole=True)
        return (
            f"{text} It {verb} {change} over {len(course.years)} years, and leaves {left} in {end}."
        )

    def _cheapest(self) -> str:
        best, money = self._totals.loc[self._totals.saving.idxmax()], self.facts.money
        if best.name == NO_RENEWAL or best.saving <= 0:
            buys = " What it buys is better service." * bool(self._totals.breaks_avoided.max() >= 1)
            return f"No scenario repays its cost in breaks avoided.{buys}"
        lower, upper = money(abs(best.saving_lower)), money(best.saving_upper)
        if best.saving_lower < 0:
            lower, upper = f"from a loss of {lower}", f"a saving of {upper}"
        text = (
            f"The cheapest scenario overall is “{best.name}”. Against no renewal it saves "
            f"{money(best.saving)} in all ({lower} to {upper}), in present "
            "value and counting the later replacement that it avoids."
        )
        goal = self.facts.spec.target
        if goal and best.p_meets_target < goal.chance:
            text += f" But it has {self.facts.a_chance(best.p_meets_target)} of meeting the target."
        return text
