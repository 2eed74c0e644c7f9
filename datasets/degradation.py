"""Asbestos-cement records: cores as samples of loss rates, and the pipes to assess."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.inventory import FIELDS as INVENTORY
from pipefit.datasets.errors import InputError, listing
from pipefit.datasets.intake.table import Account, Field, Table
from pipefit.datasets.sample import RESERVED, Sample
from pipefit.datasets.settings import Source
from pipefit.models import degradation
from pipefit.models.degradation import Pipe

_WATER = {
    "ph": Field(),
    "alkalinity": Field("total_alkalinity"),
    "hardness": Field("calcium_hardness"),
    "ion_activity_product": Field("iap"),
    "solubility_product": Field("ksp kso"),
    **{name: Field() for name in ("cation", "anion", "cation_activity", "anion_activity")},
}
_SHARED = {
    "age": Field("age_years years"),
    "installed": INVENTORY["installed"],
    "diameter": INVENTORY["diameter"],
    "wall": Field("wall_thickness original_wall original_thickness", "mm", "mm"),
    **_WATER,
}
CORE_FIELDS = {
    "strength": Field("residual_strength tensile_strength", "mpa", "mpa"),
    "rate": Field("loss_rate strength_loss_rate degradation_rate rate_mpa_year"),
    "tested": Field("test_date year_tested sampled"),
    "thickness": Field("sound_thickness remaining_thickness", "mm", "mm"),
    "degraded_depth": Field("phenolphthalein_depth phenolphthalein leached_depth", "mm", "mm"),
    **_SHARED,
}
PIPE_FIELDS = {
    "id": INVENTORY["id"],
    "length": INVENTORY["length"],
    "pressure": Field("max_pressure", "mpa", "mpa"),
    "depth": Field("burial_depth cover", "m", "m"),
    **_SHARED,
    **{name: Field() for name in Pipe._fields[4:]},
}
_COLUMN_OF = {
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
_STRONGEST_MPA, _OLDEST = 150, 200
_USUAL_MPA, _USUAL_MM = 0.5, 0.1


@dataclass(frozen=True)
class Cores:
    account: Account
    rows: pd.DataFrame
    """group, age, and any of strength, rate and wall_loss."""
    x: pd.DataFrame
    resolution_mpa: float | None

    def strength_loss(self, original_mpa: float) -> Sample:
        """A core as strong as new lost too little to measure; one with none lost at least all."""
        if "rate" in self.rows:
            return self._rates(self.rows.rate, 1.0, np.inf, None, None)
        loss = original_mpa - self.rows.strength
        return self._rates(loss, self.rows.age, original_mpa, _USUAL_MPA, self.resolution_mpa)

    def erosion(self) -> Sample | None:
        if "wall_loss" not in self.rows or not (self.rows.wall_loss > 0).any():
            return None
        return self._rates(self.rows.wall_loss, self.rows.age, self.rows.wall, _USUAL_MM, None)

    def _rates(
        self, loss: pd.Series, age: object, whole: object, usual: float | None, stated: float | None
    ) -> Sample:
        # Once some cores show no loss, any loss within the test's precision is as unknown.
        limit = stated or (usual if (loss <= 0).any() else None) or float(loss[loss > 0].min())
        frame = pd.DataFrame({"loss": loss, "age": age, "whole": whole}).dropna(subset="loss")
        floor, ceiling = limit / frame.age, frame.whole.fillna(np.inf) / frame.age
        rate = frame.loss / frame.age
        return Sample.of(
            np.where(rate < floor, -np.inf, np.minimum(rate, ceiling)),
            np.where(rate >= ceiling, np.inf, np.maximum(rate, floor)),
            self.x.loc[frame.index],
            floor=floor,
            ceiling=ceiling,
            group=self.rows.group[frame.index],
        )


def read_cores(
    source: Source,
    group_by: list[str],
    covariates: list[str],
    original_mpa: float,
    resolution_mpa: float | None,
    wall_mm: float | None,
) -> Cores:
    table = Table(source, "degradation", CORE_FIELDS, [*group_by, *covariates])
    rows = pd.DataFrame({"group": table.groups(group_by)})
    from_rates = table.has("rate") and ("rate" in source.columns or not table.has("strength"))
    name = "rate" if from_rates else "strength"
    rows[name] = table.numbers(name)
    eroded = table.has("degraded_depth") or table.has("thickness")
    if eroded:
        rows["wall"] = table.numbers("wall") if table.has("wall") else np.nan
        if table.has("degraded_depth"):
            rows["wall_loss"] = table.numbers("degraded_depth")
        else:
            if table.has("wall") or not wall_mm or "diameter" in group_by:
                table.require("wall")
            else:
                table.note(f"The original wall was taken as the pipe's {wall_mm:g} mm.")
                rows["wall"] = wall_mm
            rows["wall_loss"] = rows.wall - table.numbers("thickness")
    if eroded or not from_rates:
        rows["age"] = _ages(table, None)
        table.set_aside(~(rows.age > 0), "the age is missing, zero or negative")
    if not from_rates:
        if (odd := (rows.strength > _STRONGEST_MPA) & table.used).any():
            raise table.error(odd, "strength", "is too high for MPa. Set `units` for the strength.")
        table.set_aside(rows.strength < 0, "the strength is negative")
    measured = rows[[c for c in (name, "wall_loss") if c in rows]]
    table.set_aside(measured.isna().all(axis=1), "no measurement")
    x = covariate_table(table, covariates, required=True)
    table.set_aside(x.isna().any(axis=1), "a covariate is missing or impossible")
    table.need_rows()

    loss = (rows.rate if from_rates else original_mpa - rows.strength)[table.used].dropna()
    if loss.empty or (from_rates and not (loss > 0).any()):
        raise InputError(f"{table.name}: no row has a {name} above zero. Check the column.")
    if len(intact := loss.index[loss <= 0]):
        text = f"rows {listing(intact, 8)} show no loss, and count as too small a loss to measure."
        if len(intact) > 0.25 * len(loss):
            table.warn(f"{text} So many suggest that `original_strength_mpa` is too low.")
        else:
            table.note(text.capitalize())
    if eroded and not (rows.wall_loss[table.used] > 0).any():
        table.warn("no core shows a loss of wall, so the wall is taken not to erode.")
    if len(loss) < table.used.sum():
        table.note(f"{table.used.sum() - len(loss)} rows have no {name}, and inform erosion only.")
    return Cores(table.account(), rows[table.used], x[table.used], resolution_mpa)


def _ages(table: Table, year: int | None) -> pd.Series:
    """From an age column, or from the installation date up to `year` or the date of the test."""
    if table.has("age") or not table.has("installed"):
        age = table.numbers("age")
        if (odd := (age > _OLDEST) & table.used).any():
            raise table.error(odd, "age", "is not an age in years. Map a date as `installed`.")
        return age
    until = year or table.dates("tested").readings[0].year
    return until - table.dates("installed").readings[0].year


def covariate_table(table: Table, names: list[str], required: bool) -> pd.DataFrame:
    """Columns as they are, or the two water indices computed from their ingredients."""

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
                activities = (
                    positive(n) if table.has(n) else 1
                    for n in ("cation_activity", "anion_activity")
                )
                product = degradation.ion_activity_product(
                    positive("cation"), positive("anion"), *activities
                )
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
    source: Source,
    defaults: dict[str, float],
    group_by: list[str],
    groups: list[str],
    covariates: list[str],
    year: int,
    original_mpa: float,
) -> tuple[pd.DataFrame, Account]:
    """id, group, age, length_km, every field of `Pipe`, and any of the covariates."""
    table = Table(source, "degradation.pipes_file", PIPE_FIELDS, [*group_by, *covariates])
    pipes = pd.DataFrame({"id": table.ids("id"), "group": table.groups(group_by)})
    pipes["age"] = _ages(table, year).round()
    measurable = table.has("length") or table.shapes is not None
    pipes["length_km"] = table.lengths_km().where(lambda km: km > 0) if measurable else np.nan
    for name in Pipe._fields:
        column, usual = (
            _COLUMN_OF.get(name, name),
            defaults.get(name, Pipe._field_defaults.get(name)),
        )
        pipes[name] = table.numbers(column) if table.has(column) or usual is None else np.nan
        if usual is not None:
            if name in _COLUMN_OF and (blank := int(pipes[name].isna().sum())):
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
        raise InputError(f"{table.name}, row {flaws.index[0]}: {flaws.iloc[0]}. Check `units`.")
    for reason, same in flaws.groupby(flaws):
        table.set_aside(pd.Series(True, same.index), str(reason))
    if len(flaws):
        table.warn(f"rows {listing(flaws.index, 6)} were set aside; in the first, {flaws.iloc[0]}.")
    x = covariate_table(table, covariates, required=False).reindex(columns=covariates)
    for name, blank in x[table.used].isna().sum().items():
        if blank:
            table.warn(
                f"{blank:,} pipes have no {name}, and take their group's average in the cores."
            )
    return pipes.join(x.add_prefix("x_"))[table.used], table.account()
