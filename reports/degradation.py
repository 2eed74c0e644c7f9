"""The chapter on asbestos cement: loss rates, lifetimes and the priority list."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from pipefit.fitting.censored.fit import DistributionFit
from pipefit.fitting.censored.predict import family_of
from pipefit.models.degradation import Pipe
from pipefit.reports import distributions, figures, fits, goodness, words
from pipefit.reports.content import MOST_GROUPS, Chapter, Figure, Section, Table, Tables, of

_MEANINGS = {
    "scale": "63% of pipes lose less than this under a Weibull, and half under a log-logistic",
    "mu": "mean of ln of the yearly loss",
    "sigma": "its standard deviation",
    "shape": "higher means more alike",
    "original_strength": "strength when new, as stated",
}
_TOP = 10


@dataclass(frozen=True)
class Facts:
    pipe: Pipe | None
    year: int
    next_years: int
    horizon: int
    simulated: bool
    segment_m: float | None
    acceptable_rate: float | None


def chapter(
    strength: DistributionFit, erosion: DistributionFit | None, tables: Tables, facts: Facts
) -> Chapter:
    answers, sections = [], []
    if "priorities" in tables:
        answers.append(_top_priority(tables["priorities"], facts))
        listed = [_priorities(tables["priorities"], facts)]
        sections.append(Section("Replacement priority", tables=listed))
    if "lifetimes" in tables:
        labels = list(tables["lifetimes"].group.unique())
        if facts.pipe and (own := f"{facts.pipe.diameter_mm:g}") in labels:
            labels = [own]
        labels = labels[: MOST_GROUPS if facts.pipe else 1]
        answers += [_life(of(tables["lives"], label), label, facts) for label in labels]
        shown = [f for label in labels[:3] for f in _curves(tables["lifetimes"], label, facts)]
        sections.append(Section("Lifetimes", figures=shown))
    if "lifetime_families" in tables:
        text = (
            "The first failures come from the fastest rates, of which the cores show few. The rows "
            "`any` weigh each family by how well it fits them."
        )
        listed = [_families(tables["lifetime_families"], facts)]
        sections.append(Section("If the rates follow another family", [text], [], listed, True))
    if "cement_failures" in tables:
        listed = [_failures(tables["cement_failures"])]
        sections.append(Section("Against the break log", tables=listed))
    if "core_readings" in tables:
        text = "The study does not say how the cores were sampled, so they are taken as unselected."
        listed = [_readings(tables["core_readings"])]
        sections.append(Section("How the cores were sampled", [text], [], listed, folded=True))
    for fit in filter(None, [strength, erosion]):
        what, unit, _ = distributions.quantity(fit)
        groups = distributions.largest_groups(fit)
        if fit.method != "given":
            scales = {group: words.ranged(*distributions.scale(fit, group)) for group in groups}
            rates = [text if g == "all" else f"{text} for {g}" for g, text in scales.items()]
            name = "Weibull scale" if fit.details.family == "weibull" else "median rate"
            answers.append(f"The {name} of {what}, in {unit}, is {words.joined(rates)}.")
        described = fits.estimates(fit, groups, _MEANINGS) + _line(tables, fit, groups)
        plots = distributions.probability_plots(fit)
        sections.append(Section(f"The rate of {what}", [], plots, described, folded=bool(sections)))
        sections += goodness.sections(fit)
    method = _method(strength, erosion, facts)
    return Chapter("Asbestos cement", ("degradation", "erosion"), answers, sections, method)


def _subject(label: str, facts: Facts) -> str:
    if facts.pipe is None:
        return f"pipes like {label}"
    rates = "" if label == "all" else f" with the loss rates of group {label}"
    return f"{facts.pipe.diameter_mm:g} mm pipes{rates}"


def _life(lives: pd.DataFrame, label: str, facts: Facts) -> str:
    def age(name: str) -> str:
        row, beyond = lives[lives.life == name].iloc[0], f"over {facts.horizon}"
        middle, low, high = (words.year(v, beyond) for v in (row.years, row.lower, row.upper))
        return middle if low == high else f"{middle} ({low} to {high})"

    return (
        f"Of {_subject(label, facts)}, half fail by age {age('expected')}. One in ten fails by "
        f"{age('pessimistic')}, and nine in ten by {age('optimistic')}."
    )


def _top_priority(table: pd.DataFrame, facts: Facts) -> str:
    top = table.iloc[0]
    chance = words.chance_ranged(top.probability, top.lower, top.upper)
    period = f"in the {facts.next_years} years after {facts.year}"
    if facts.pipe:
        text = f"Having lasted to age {top.age}, the pipe's chance of failing {period} is {chance}"
        text += f" (at the rates of group {top.group})." if top.group != "all" else "."
    else:
        text = (
            f"Of {len(table):,} pipes, about {words.number(table.probability.sum())} are expected "
            f"to fail {period}. The likeliest is {top.id}, at {chance}."
        )
    if facts.acceptable_rate:
        above, limit = int(table.unacceptable.eq(True).sum()), facts.acceptable_rate
        text += f" {above:,} of {len(table):,} exceed the acceptable {limit:g} failures a year."
    if "replace_year" in table and table.p_beyond_horizon.notna().any():
        due = int((table.replace_year <= facts.year + facts.next_years).sum())
        text += f" Replacement pays within that time for {due:,} of {len(table):,}."
    return text


def _priorities(table: pd.DataFrame, facts: Facts) -> Table:
    rows = table.head(_TOP)
    columns = {"Priority": rows.priority, "Pipe": rows.id, "Age": rows.age.astype(int)}
    columns[f"Chance_of_failing_in_{facts.next_years}_years"] = words.each_chance(rows)
    if facts.acceptable_rate:
        columns["Chance_that_its_rate_is_unacceptable"] = rows.p_unacceptable.map(words.chance)
    if "replace_year" in rows:
        columns["Economic_replacement"] = [
            "no length given" if pd.isna(row.p_beyond_horizon) else words.replacement(row)
            for _, row in rows.iterrows()
        ]
    return fits.table("Pipes most likely to fail", rows, "priorities.csv", len(table), **columns)


def likeliest(table: pd.DataFrame) -> Figure:
    rows = table.head(_TOP)

    def draw(ax: Axes) -> None:
        figures.ranges(ax, rows.id, rows, "probability")
        figures.percent(ax.xaxis)

    return Figure("The pipes most likely to fail.", draw, "Chance of failing")


def _families(table: pd.DataFrame, facts: Facts) -> Table:
    ages = [
        "{} ({} to {})".format(*(words.year(age, f"over {facts.horizon}") for age in row))
        for row in table[["years", "lower", "upper"]].to_numpy(float)
    ]
    table = table.assign(ages=ages)
    rows, shares = table[table.life == "first"], {"first": 1, "pessimistic": 10, "expected": 50}
    columns = {"Family": rows.family, "Weight": [f"{weight:.0%}" for weight in rows.weight]}
    for life, percent in shares.items():
        columns[f"{percent}% failed"] = table.ages[table.life == life].to_numpy()
    caption = "The age by which pipes have failed, in years"
    return fits.table(caption, rows, "lifetime_families.csv", **columns)


def _failures(rows: pd.DataFrame) -> Table:
    columns = {
        "Diameter,_mm": [f"{mm:g}" for mm in rows.diameter_mm],
        "Age": rows.age_from.astype(str) + " to " + rows.age_to.astype(str),
        "Observed": rows.observed,
        "Predicted": words.each_ranged(rows, "expected", whole=True),
    }
    return fits.table("Breaks on asbestos cement", rows, "cement_failures.csv", **columns)


def _readings(rows: pd.DataFrame) -> Table:
    lives = [row.note or words.ranged(row.life, row.lower, row.upper) for row in rows.itertuples()]
    caption = "The median life of a typical cored pipe, in years, by loss of strength alone"
    sampled = rows.reading.str.replace("_", " ")
    return fits.table(caption, rows, "core_readings.csv", If_sampled=sampled, Life=lives)


def _curves(lifetimes: pd.DataFrame, label: str, facts: Facts) -> list[Figure]:
    rows = of(lifetimes, label)
    rows = rows[rows.probability.shift(3, fill_value=0) < 0.98]

    def failed(ax: Axes) -> None:
        figures.banded(ax, rows.age, rows, "probability", "Failed")
        ax.set_ylim(0, 1.02)
        figures.percent(ax.yaxis)

    def yearly(ax: Axes) -> None:
        figures.line(ax, rows.age, rows.frequency, "Of all pipes (frequency)", 0)
        figures.line(ax, rows.age, rows.hazard, "Of survivors (hazard)", 1)
        ax.set_ylim(bottom=0)
        figures.percent(ax.yaxis)

    subject = _subject(label, facts)
    caption = (
        f"Failure by age of {subject}. The curve's spread is the scatter between pipes; the band "
        "is the doubt about the parameters."
    )
    each_year = f"Failures each year of {subject}."
    return [
        Figure(caption, failed, "Age, years", "Share failed"),
        Figure(each_year, yearly, "Age, years", "Share failing that year"),
    ]


def _line(tables: Tables, fit: DistributionFit, groups: list[str]) -> list[Table]:
    if "weibull_plot" not in tables:
        return []
    rows = tables["weibull_plot"]
    rows = rows[(rows.analysis == fit.analysis) & rows.group.isin(groups)]
    columns = {"Scale": rows.scale.map(words.number), "Shape": rows["shape"].map(words.number)}
    columns["R²"] = [f"{r2:.2f}" for r2 in rows.r2]
    caption = "For comparison only: a straight line through the Weibull plot, as in the paper"
    return [fits.table(caption, rows, "weibull_plot.csv", **columns)] if len(rows) else []


def _method(strength: DistributionFit, erosion: DistributionFit | None, facts: Facts) -> list[str]:
    text = (
        "Each pipe loses strength at a steady rate, which varies between pipes as a "
        f"{family_of(strength).title}, and fails when pressure and load together exceed what is "
        "left (Punurai and Davis, 2017). The wall "
    )
    text += "erodes too, independently." if erosion else "is taken not to erode."
    if strength.details.selected:
        text += " Each core is conditioned on its pipe's having lasted, "
        text += "or having burst when it did."
    text += " Lifetimes are simulated." if facts.simulated else " Lifetimes are computed exactly."
    unit = "Each listed pipe"
    if facts.segment_m:
        unit = f"Each {words.number(facts.segment_m, 3)} m of a listed pipe"
    return [f"{text} {unit} fails as one unit.", fits.method(strength)]
