"""Asbestos-cement pipes to assess, and the columns that they share with cores."""

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.inventory import FIELDS as INVENTORY
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake.account import Account
from pipefit.datasets.intake.columns import Field
from pipefit.datasets.intake.table import Table
from pipefit.datasets.sample import RESERVED
from pipefit.datasets.settings import FileKeys
from pipefit.models import degradation
from pipefit.models.degradation import Pipe

PIPE_FIELDS = {
    "id": INVENTORY["id"],
    "length": INVENTORY["length"],
    "pressure": Field("max_pressure", "mpa", "mpa"),
    "depth": Field("burial_depth cover", "m", "m"),
    "age": Field("age_years years"),
    "installed": INVENTORY["installed"],
    "diameter": INVENTORY["diameter"],
    "wall": Field("wall_thickness original_wall original_thickness", "mm", "mm"),
    "ph": Field(),
    "alkalinity": Field("total_alkalinity"),
    "hardness": Field("calcium_hardness"),
    "ion_activity_product": Field("iap"),
    "solubility_product": Field("ksp kso"),
    **{name: Field() for name in ("cation", "anion", "cation_activity", "anion_activity")},
    **{name: Field() for name in Pipe._fields[4:]},
}
COLUMN_OF = {
    "diameter_mm": "diameter",
    "wall_mm": "wall",
    "pressure_mpa": "pressure",
    "depth_m": "depth",
}
PLAUSIBLE = {
    "diameter_mm": (40, 3000, "mm, not metres or inches"),
    "wall_mm": (3, 150, "mm, not metres or inches"),
    "pressure_mpa": (0, 4, "MPa: 300 kPa, 3 bar and 44 psi are all 0.3"),
    "depth_m": (0.2, 15, "metres"),
    "soil_kn_m3": (5, 30, "kN/m³"),
    "traffic_kpa": (0, 500, "kPa"),
    "pressure_concentration": (1, 4, "a ratio"),
    "bedding_factor": (0.5, 5, "a ratio"),
    "consolidation_years": (0.1, 1e6, "years"),
}
_OLDEST = 200


def ages(table: Table, year: int | None) -> pd.Series:
    """Ages from an age column, or from installation until `year` or the date of the test."""
    if table.has("age") or not table.has("installed"):
        age = table.numbers("age")
        table.refuse(age > _OLDEST, "age", "is not an age in years. Map a date as `installed`.")
        return age
    until = year or table.dates("tested").readings[0].year
    return until - table.dates("installed").readings[0].year


def covariate_table(table: Table, names: list[str], required: bool) -> pd.DataFrame:
    """The named covariates: columns as they are, or a water index computed from its parts."""

    def positive(name: str) -> pd.Series:
        values = table.numbers(name)
        return values.where(values > 0)

    x = pd.DataFrame(index=table.index)
    for name in names:
        if name in RESERVED:
            raise InputError(f"The covariate name '{name}' is taken. Rename it with `columns`.")
        if table.has(name):
            x[name] = table.numbers(name)
        elif name == "aggressiveness_index" and (required or table.has("ph")):
            water = map(positive, ("ph", "alkalinity", "hardness"))
            x[name] = degradation.aggressiveness_index(*water)
        elif name == "saturation_index" and (required or table.has("solubility_product")):
            if table.has("cation"):
                ions = positive("cation"), positive("anion")
                factors = ("cation_activity", "anion_activity")
                activities = (positive(factor) if table.has(factor) else 1 for factor in factors)
                product = degradation.ion_activity_product(*ions, *activities)
            else:
                product = positive("ion_activity_product")
            x[name] = degradation.saturation_index(product, positive("solubility_product"))
        elif required:
            table.require(name)
    return x


def flaw(pipe: Pipe, original_mpa: float) -> str:
    """What makes a pipe implausible or impossible, or nothing."""
    for name, (low, high, unit) in PLAUSIBLE.items():
        if not low <= (value := getattr(pipe, name)) <= high:
            return f"{name} = {value:g} is implausible ({low:g} to {high:g}); it is in {unit}"
    if pipe.wall_mm > pipe.diameter_mm / 3:
        return "wall_mm is over a third of diameter_mm; both are in mm"
    if (needed := degradation.critical_strength_mpa(pipe, 0)) >= original_mpa:
        pressure, load = degradation.demands_mpa(pipe, 0)
        return (
            f"it fails at age zero: it needs {needed:.0f} MPa, mostly for the "
            f"{'internal pressure' if pressure > load else 'earth and traffic load'}, and "
            f"original_strength_mpa is {original_mpa:g}. Check the wall, pressure and depth"
        )
    return ""


def read_pipes(
    source: FileKeys,
    defaults: dict[str, float],
    group_by: list[str],
    groups: list[str],
    covariates: list[str],
    year: int,
    original_mpa: float,
) -> tuple[pd.DataFrame, Account]:
    """Read the pipes to assess: id, group, age, length_km, `Pipe`'s fields and any covariates."""
    table = Table(source, "degradation.pipes_file", PIPE_FIELDS, [*group_by, *covariates])
    pipes = pd.DataFrame({"id": table.ids("id"), "group": table.groups(group_by)})
    pipes["age"] = ages(table, year).round()
    measurable = table.has("length") or table.shapes is not None
    pipes["length_km"] = table.lengths_km().where(lambda km: km > 0) if measurable else np.nan
    for name in Pipe._fields:
        column = COLUMN_OF.get(name, name)
        usual = defaults.get(name, Pipe._field_defaults.get(name))
        pipes[name] = table.numbers(column) if table.has(column) or usual is None else np.nan
        if usual is not None:
            if name in COLUMN_OF and (blank := int(pipes[name].isna().sum())):
                table.note(f"{name} was taken as {usual:g} for {blank:,} pipes that lack it.")
            pipes[name] = pipes[name].fillna(usual)
    table.set_aside(pipes.id.isna(), "no pipe id")
    table.set_aside(~(pipes.age >= 0), "the age is missing or negative")
    table.set_aside(pipes[list(Pipe._fields)].isna().any(axis=1), "no diameter or wall")
    if (lacking := ~pipes.group.isin(groups) & table.used).any():
        table.warn(
            f"no core is from {listing(pipes.group[lacking].unique())}, so those pipes are "
            "not assessed."
        )
        table.set_aside(lacking, "its group has no cores")
    table.need_rows()
    rows = pipes.loc[table.used, list(Pipe._fields)]
    flaws = pd.Series([flaw(Pipe(*row), original_mpa) for row in rows.to_numpy()], rows.index)
    if len(flaws := flaws[flaws != ""]) > len(rows) / 2:
        raise InputError(f"{table.place(flaws.index[0])}: {flaws.iloc[0]}. Check `units`.")
    for reason, same in flaws.groupby(flaws):
        table.set_aside(pd.Series(True, same.index), str(reason))
    if len(flaws):
        table.warn(
            f"rows {table.rows(flaws.notna())} were set aside; in the first, {flaws.iloc[0]}."
        )
    x = covariate_table(table, covariates, required=False).reindex(columns=covariates)
    for name, blank in x[table.used].isna().sum().items():
        if blank:
            table.warn(
                f"{blank:,} pipes have no {name}, and take their group's average in the cores."
            )
    return pipes.join(x.add_prefix("x_"))[table.used], table.account()
