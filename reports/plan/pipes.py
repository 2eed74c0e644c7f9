"""The sections on the pipes themselves: the first jobs, and the state of the assets."""

import numpy as np
import pandas as pd

from pipefit.forecasts.plan.state import NETWORK
from pipefit.reports import fits, materials, words
from pipefit.reports.content import Figure, Section, Table, Tables
from pipefit.reports.plan import charts
from pipefit.reports.plan.facts import Facts

_TOP_JOBS, _TOP_PARTS = 10, 6


def jobs(listed: pd.DataFrame, facts: Facts, shown: list[Figure]) -> Section:
    if listed.empty:
        return Section("The first jobs", ["The plan has no job in its first years."], shown)
    text = (
        f"The plan starts with {len(listed):,} jobs up to {listed.year.max()}: "
        f"{words.number(listed.length_km.sum())} km for {facts.money(listed.cost.sum())}. "
        "The workbook has them all, and job_pipes.csv their pipes."
    )
    if listed.forced.any():
        text += f" {listed.forced.sum():,} of them hold pipes that were forced in."
    rules = facts.spec.jobs
    if not facts.bundles_pipes:
        text += " No rule joins pipes into jobs, so the list is of single pipes"
        text += "." if rules.setup_cost else " and leaves out set-up costs."
        text += " Name a street column in `jobs.by`, or give the pipes as a map."
    elif not rules.setup_cost:
        text += " The list leaves out set-up costs: state one in `jobs.setup_cost`."
    if rules.least_length_m:
        text += f" No job is under {rules.least_length_m:g} m, unless it is committed or forced in."
    rows = listed.head(_TOP_JOBS)
    table = fits.table(
        "Jobs, in order",
        rows,
        "jobs.csv",
        len(listed),
        Year=rows.year,
        Where=rows.place,
        Pipe=list(map(_pipe, rows.itertuples())),
        Metres=[words.number(1000 * km) for km in rows.length_km],
        Past_breaks=[words.number(breaks, 4) for breaks in rows.past_breaks],
        Cost=list(map(facts.money, rows.cost)),
        Why=rows.reason,
    )
    return Section("The first jobs", [text], shown, [table])


def _pipe(job: pd.Series) -> str:
    size = f"{job.diameter_mm:g} mm " if pd.notna(job.diameter_mm) else ""
    material = "pipe" if job.material in ("all", "unknown") else materials.name(job.material)
    return words.capital(f"{size}{material}, {job.age} years old")


def part_name(row: pd.Series) -> str:
    if row.by == NETWORK:
        return "Whole network"
    return words.capital(materials.name(row.value)) if row.by == "material" else row.value


def state(tables: Tables, facts: Facts) -> Section:
    assets, matrix = tables["assets"], tables["risk_matrix"]
    whole = assets.iloc[0]
    text = (
        f"In {facts.start} the network has {words.number(whole.length_km, 3)} km, with a mean age "
        f"of {whole.mean_age:.0f} years and a replacement value of "
        f"{facts.money(whole.replacement_value)}. "
    )
    if whole.backlog_km:
        backlog = f"{words.number(whole.backlog_km)} km, worth {facts.money(whole.backlog_cost)}"
        text += f"The backlog is {backlog}: pipe whose breaks already"
    else:
        text += "There is no backlog: no pipe's breaks yet"
    text += " cost more than the interest on replacing it."
    if whole.get("to_target_km"):
        text += (
            f" To reach the target at once, the worst {words.number(whole.to_target_km)} km would "
            f"have to be replaced, for {facts.money(whole.to_target_cost)}."
        )
    if np.isfinite(whole.years_to_renew):
        years = words.number(whole.years_to_renew)
        text += f" At the plan's pace a full renewal would take {years} years."
    shown = [
        _parts(pd.concat([own, assets.head(1)]) if by == "material" else own, str(by), facts)
        for by, own in assets[1:].groupby("by", sort=False)
        if len(own) > 1 or by == "material"
    ]
    figure = charts.risk_matrix(matrix, facts)
    return Section("The state of the assets", [text, _grades(whole, facts)], [figure], shown)


def _grades(whole: pd.Series, facts: Facts) -> str:
    def limits(values: list[float]) -> str:
        return words.joined(f"{value:g}" for value in values)

    text = (
        "Likelihood is graded from 1 to 5 on the breaks expected per 100 km in "
        f"{facts.start}, with limits at {limits(facts.likelihood_limits)}."
    )
    if whole.consequence_unknown_km >= whole.length_km * (1 - 1e-9):
        return f"{text} No consequence is known: name its column in `[risk]`."
    text += f" Consequence has limits at {limits(facts.consequence_limits)}."
    if whole.consequence_unknown_km:
        km = words.number(whole.consequence_unknown_km)
        text += f" It is unknown for {km} km, which is not to say low."
    if not facts.ranks_by_consequence:
        text += " It does not change the order of the jobs."
    return text


def _parts(rows: pd.DataFrame, by: str, facts: Facts) -> Table:
    """The longest, and those with most spent on them."""
    parts = rows[rows.by != NETWORK]
    dearest = parts[parts.whole_plan_cost > 0].nlargest(3, "whole_plan_cost")
    kept = parts.index[:_TOP_PARTS].union(dearest.index)
    shown = rows[rows.index.isin(kept) | (rows.by == NETWORK)]
    shown = shown.tail(1) if len(parts) == 1 else shown
    heading = by.replace("_", " ").capitalize()
    cells = {
        heading: list(map(part_name, shown.itertuples())),
        "Length, km": [words.number(km, 3 if km >= 10 else 2) for km in shown.length_km],
        "Mean age": [f"{age:.0f}" for age in shown.mean_age],
        "Value": list(map(facts.money, shown.replacement_value)),
        "Breaks per 100 km": [words.number(round(rate, 1)) for rate in shown.breaks_per_100_km],
        "First jobs": list(map(facts.money, shown.planned_cost)),
        "Whole plan": list(map(facts.money, shown.whole_plan_cost)),
    }
    total = len(rows) if len(parts) > 1 else 1
    caption = f"By {heading.lower()}, with the spend on replacement"
    return Table(caption, pd.DataFrame(cells), total, "assets.csv")
