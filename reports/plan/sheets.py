"""The sheets that open the workbook: the recommended plan, with headers in words and units."""

import pandas as pd

from pipefit.reports import materials, words
from pipefit.reports.content import Sheet, Tables
from pipefit.reports.plan import budget, pipes
from pipefit.reports.plan.facts import Facts

# For each column, its header and its unit. {real} and {nominal} stand for real and nominal money.
_YEARLY = {
    "year": ("Year", "year"),
    "works": ("Works, {real}", "$"),
    "works_nominal": ("Works, {nominal}", "$"),
    "committed": ("Of which committed, {real}", "$"),
    "renewed_km": ("Length renewed, km", "km"),
    "repair_cost": ("Repairs, {real}", "$"),
    "cost": ("All costs, {real}", "$"),
    "cost_nominal": ("All costs, {nominal}", "$"),
    "breaks": ("Breaks expected", "count"),
    "breaks_lower": ("Breaks, low end", "count"),
    "breaks_upper": ("Breaks, high end", "count"),
}
_JOBS = {
    "job": ("Job", ""),
    "year": ("Year", "year"),
    "place": ("Place", ""),
    "material": ("Material", ""),
    "diameter_mm": ("Diameter, mm", "count"),
    "age": ("Age, years", "count"),
    "metres": ("Length, m", "count"),
    "pipes": ("Pipes", "count"),
    "past_breaks": ("Past breaks", "count"),
    "cost": ("Cost, {real}", "$"),
    "cost_nominal": ("Cost, {nominal}", "$"),
    "breaks_avoided": ("Breaks avoided", "decimal"),
    "p_pays": ("Chance that it pays", "share"),
    "reason": ("Why it was chosen", ""),
}
_SCENARIOS = {
    "scenario": ("Scenario", ""),
    "works": ("Works, {real}", "$"),
    "renewed_km": ("Length renewed, km", "km"),
    "breaks": ("Breaks expected", "count"),
    "breaks_avoided": ("Breaks avoided", "count"),
    "present_cost": ("Present cost, {real}", "$"),
    "p_meets_target": ("Chance of meeting the target", "share"),
}
_SIGNPOSTS = {
    "year": ("Review at the start of", "year"),
    "band": ("Breaks since the plan began", ""),
    "yearly_budget": ("Yearly budget from then, {real}", "$"),
}
_ASSETS = {
    "by": ("By", ""),
    "value": ("Part", ""),
    "length_km": ("Length, km", "km"),
    "mean_age": ("Mean age, years", "count"),
    "replacement_value": ("Replacement value, {real}", "$"),
    "breaks_per_100_km": ("Breaks per 100 km", "decimal"),
    "backlog_cost": ("Backlog, {real}", "$"),
    "planned_cost": ("First jobs, {real}", "$"),
    "whole_plan_cost": ("Whole plan, {real}", "$"),
}


def of(tables: Tables, facts: Facts) -> list[Sheet]:
    real, nominal = f"{facts.currency} of {facts.price_year}", f"{facts.currency} of each year"
    sheets = []

    def add(name: str, table: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> None:
        headers = {key: h.format(real=real, nominal=nominal) for key, (h, _) in columns.items()}
        units = {headers[key]: unit for key, (_, unit) in columns.items()}
        sheets.append(Sheet(name, table[list(columns)].rename(columns=headers), units))

    add("Yearly budget", tables["plan"][tables["plan"].scenario == facts.lead], _YEARLY)
    if (jobs := tables.get("jobs")) is not None:
        named = [words.capital(materials.name(material)) for material in jobs.material]
        add("First jobs", jobs.assign(material=named, metres=1000 * jobs.length_km), _JOBS)
    add("Scenarios", tables["plan_totals"], _SCENARIOS)
    if (posts := tables.get("plan_signposts")) is not None:
        add("Signposts", posts.assign(band=posts.apply(budget.band, axis=1)), _SIGNPOSTS)
    if (assets := tables.get("assets")) is not None:
        named = list(map(pipes.part_name, assets.itertuples()))
        add("State of the assets", assets.assign(value=named), _ASSETS)
    assumed = pd.DataFrame(budget.assumptions(facts), columns=["Item", f"As assumed, {real}"])
    return [*sheets, Sheet("Assumptions", assumed, {})]
