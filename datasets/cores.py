"""Cores of asbestos cement: what was measured on each pipe, and how the pipe came to be cored."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field as Limits

from pipefit.datasets import degradation, limits
from pipefit.datasets.breaks.inventory import PIPE_ID
from pipefit.datasets.breaks.records import Years
from pipefit.datasets.errors import InputError, Setting, listing, suggest
from pipefit.datasets.intake import labels
from pipefit.datasets.intake.account import Account
from pipefit.datasets.intake.columns import Field
from pipefit.datasets.intake.spelling import normalised
from pipefit.datasets.intake.table import Table
from pipefit.datasets.settings import FileKeys, Names, Positive
from pipefit.models.degradation import Pipe

UNSELECTED, IN_SERVICE, AT_FAILURE = KINDS = ("unselected", "in_service", "at_failure")
_WORDS = {
    **{labels.fold(kind): kind for kind in KINDS},
    **dict.fromkeys(["service", "live", "intact"], IN_SERVICE),
    **dict.fromkeys(["failure", "failed", "burst", "break"], AT_FAILURE),
}
FIELDS = {
    "strength": Field("residual_strength tensile_strength", "mpa", "mpa"),
    "rate": Field("loss_rate strength_loss_rate degradation_rate rate_mpa_year"),
    "tested": Field("test_date year_tested sampled"),
    "thickness": Field("sound_thickness remaining_thickness", "mm", "mm"),
    "degraded_depth": Field("phenolphthalein_depth phenolphthalein leached_depth", "mm", "mm"),
    "pipe": Field(PIPE_ID + " core_id core"),
    **{
        name: own
        for name, own in degradation.PIPE_FIELDS.items()
        if name not in ("id", "depth", "length")
    },
    "burial_depth": Field("cover", "m", "m"),
}
_STRONGEST_MPA, _FEWEST_REPEATS, _MOST_ON_A_PIPE = 150, 5, 12


class CoreSource(FileKeys):
    group_by: Names = []
    covariates: Annotated[Names, Limits(max_length=limits.COVARIATES)] = []
    resolution_mpa: Positive | None = None
    sampled: str | None = None
    collection_years: Years | None = None
    strength_error_mpa: Positive | None = None
    depth_error_mm: Positive | None = None


@dataclass(frozen=True)
class Cores:
    account: Account
    rows: pd.DataFrame
    """One for each pipe: group, age, `sampled`, and any of strength, rate and wall_loss.

    Each measure has a `_side`, which is −1 for "under" and 1 for "over", and an `_error`. A burst
    would have been cored had it come between `first_age` and `last_age`.
    """
    x: pd.DataFrame
    pipes: pd.DataFrame
    """The fields of `Pipe`, NaN where nothing gives them."""
    resolution_mpa: float | None
    stated: bool
    """Whether the study or the file says how the pipes were sampled."""
    table: Table | None = field(default=None, metadata={"digest": False})
    readings: pd.DataFrame | None = field(default=None, metadata={"digest": False})
    """The same columns for each row of the table. `pipe` is the first row of that row's pipe."""


def read(source: CoreSource, original_mpa: float, usual: dict[str, float]) -> Cores:
    """Read a table of cores. `usual` describes the pipe of a core whose own columns do not."""
    table = Table(source, "degradation", FIELDS, [*source.group_by, *source.covariates, "sampled"])
    rows = pd.DataFrame({"group": table.groups(source.group_by)})
    from_rates = table.has("rate") and ("rate" in source.columns or not table.has("strength"))
    name = "rate" if from_rates else "strength"
    rows[name], rows[f"{name}_side"] = table.censored(name)
    rows = rows.join(_wall_loss(table, source, usual.get("wall_mm")))
    kinds = _kinds(table, source.sampled)
    rows["sampled"] = UNSELECTED if kinds is None else kinds
    selected = (rows.sampled != UNSELECTED)[table.used].any()
    if "wall_loss" in rows or not from_rates or selected:
        rows["age"] = degradation.ages(table, None)
        table.set_aside(~(rows.age > 0), "the age is missing, zero or negative")
    if not from_rates:
        problem = "is too high for MPa. Set `units` for the strength."
        table.refuse(rows.strength > _STRONGEST_MPA, "strength", problem)
        table.set_aside(rows.strength < 0, "the strength is negative")
    measures = [measure for measure in (name, "wall_loss") if measure in rows]
    table.set_aside(rows[measures].isna().all(axis=1), "no measurement")
    x = degradation.covariate_table(table, source.covariates, required=True)
    table.set_aside(x.isna().any(axis=1), "a covariate is missing or impossible")
    table.need_rows()
    rows = rows[table.used]
    _screen(table, rows, name, original_mpa)

    if source.depth_error_mm and "wall_loss" not in rows:
        table.unused("depth_error_mm", "no column gives a degraded depth or a thickness")
    if source.collection_years and not (rows.sampled == AT_FAILURE).any():
        table.unused("collection_years", "no core is `sampled` at failure")
    pipes = _pipes(table, usual, original_mpa, strict=selected)
    rows = rows.join(_collection(table, rows, source.collection_years))
    pipe = _same_pipe(table, rows)
    errors = {"strength": source.strength_error_mpa, "wall_loss": source.depth_error_mm}
    errors["rate"] = source.strength_error_mpa
    merged = _one_for_each_pipe(table, rows, pipe, {m: errors[m] for m in measures}, original_mpa)
    by_pipe = x.loc[rows.index].groupby(pipe).mean(), pipes.groupby(pipe).first()
    stated = source.resolution_mpa, kinds is not None
    return Cores(table.account(), merged, *by_pipe, *stated, table, rows.assign(pipe=pipe))


def _wall_loss(table: Table, source: CoreSource, wall_mm: float | None) -> pd.DataFrame:
    rows = pd.DataFrame(index=table.index)
    if not (table.has("degraded_depth") or table.has("thickness")):
        return rows
    rows["wall"] = table.optional_numbers("wall")
    if table.has("degraded_depth"):
        rows["wall_loss"], rows["wall_loss_side"] = table.censored("degraded_depth")
        return rows
    if table.has("wall") or not wall_mm or "diameter" in source.group_by:
        table.require("wall")
    else:
        table.note(f"The original wall was taken as the pipe's {wall_mm:g} mm.")
        rows["wall"] = wall_mm
    thickness, side = table.censored("thickness")
    return rows.assign(wall_loss=rows.wall - thickness, wall_loss_side=-side)


def _kinds(table: Table, stated: str | None) -> pd.Series | None:
    """How each core was sampled, if that is stated. A column `sampled` of dates says when."""
    if stated and stated not in KINDS and not table.has(stated):
        raise InputError(
            f"'{stated}' is neither a way of sampling nor a column of {table.name}.",
            setting=Setting("degradation", "sampled"),
            advice=suggest(stated, KINDS),
        )
    usual, column = (stated, "sampled") if stated in (None, *KINDS) else (None, str(stated))
    if not table.has(column) or table.text(column).str.match(r"\d").any():
        return pd.Series(usual, table.index, dtype="str") if usual else None
    text = table.text(column)
    kinds = text.map(labels.fold).map(_WORDS).mask(labels.is_unknown(text), usual)
    table.refuse(kinds.isna(), column, f"does not say how it was sampled. Use {listing(KINDS)}.")
    return kinds


def _screen(table: Table, rows: pd.DataFrame, name: str, original_mpa: float) -> None:
    loss = (rows.rate if name == "rate" else original_mpa - rows.strength).dropna()
    if loss.empty or (name == "rate" and not (loss > 0).any()):
        raise InputError(f"{table.name}: no row has a {name} above zero. Check the column.")
    if intact := int((loss <= 0).sum()):
        text = (
            f"rows {table.rows(loss <= 0)} show no loss, and count as too small a loss to measure."
        )
        if intact > 0.25 * len(loss):
            table.warn(f"{text} So many suggest that `original_strength_mpa` is too low.")
        else:
            table.note(text.capitalize())
    if "wall_loss" in rows and not (rows.wall_loss > 0).any():
        table.warn("no core shows a loss of wall, so the wall is taken not to erode.")
    if len(loss) < len(rows):
        table.note(f"{len(rows) - len(loss)} rows have no {name}, and inform erosion only.")


def _pipes(
    table: Table, usual: dict[str, float], original_mpa: float, strict: bool
) -> pd.DataFrame:
    """Each core's pipe, which says when it would have failed. `strict` refuses one unknown."""
    pipes = pd.DataFrame(np.nan, table.index, Pipe._fields)
    columns = degradation.COLUMN_OF | {"depth_m": "burial_depth"}
    for name in (name for name in Pipe._fields if table.has(columns.get(name, name))):
        pipes[name] = table.numbers(columns.get(name, name), strict=strict)
    # The usual wall is for the usual diameter.
    other = (pipes.diameter_mm != usual.get("diameter_mm")) & pipes.diameter_mm.notna()
    lacks_wall = other & pipes.wall_mm.isna()
    pipes = pipes.fillna(Pipe._field_defaults | usual)[table.used]
    pipes.loc[lacks_wall[table.used], "wall_mm"] = np.nan
    flaws = pd.Series([degradation.flaw(Pipe(*row), original_mpa) for row in pipes.to_numpy()])
    flawed = (flaws != "").to_numpy()
    if strict and flawed.any():
        row, flaw = pipes.index[flawed][0], flaws[flawed].iloc[0]
        why = "its diameter and wall are not known" if pipes.loc[row].isna().any() else flaw
        problem = f"`sampled` needs the strength at which each core's pipe fails, but {why}."
        pipe = Setting("degradation.pipe")
        advice = "Give " + pipe + ", or columns of diameter, wall and pressure."
        raise InputError(problem, place=table.place(row), advice=advice)
    pipes.loc[flawed] = np.nan
    return pipes


def _collection(table: Table, rows: pd.DataFrame, stated: tuple[int, int] | None) -> pd.DataFrame:
    """The ages that each pipe had in the years when bursts were being cored."""
    if "age" not in rows:
        return pd.DataFrame(index=rows.index)
    bursts, tested = rows.sampled == AT_FAILURE, pd.Series(np.nan, rows.index)
    if table.has("tested") and table.text("tested").str.contains(r"\d").any():
        tested = table.dates("tested", strict=False).readings[0].year[rows.index]
    elif table.has("installed"):
        tested = table.dates("installed", strict=False).readings[0].year[rows.index] + rows.age
    among = bursts if bursts.any() else ~bursts
    if tested[among].notna().all():
        first, last = stated or (tested[among].min(), tested[among].max())
        if (odd := bursts & ~tested.between(first, last)).any():
            raise InputError(
                f"{table.place(odd.idxmax())}: the burst was cored in {tested[odd].iloc[0]:.0f}, "
                f"outside `collection_years`, {first} to {last}. Correct one of them."
            )
        ages = rows.age - (tested - first), rows.age + (last - tested)
        return pd.DataFrame({"first_age": ages[0], "last_age": ages[1]})
    if bursts.any():
        needed = ", which `collection_years` needs too" if stated else ""
        table.warn(
            "the bursts' years are not all known, so a burst at any age from "
            f"{rows.age[among].min():g} to {rows.age[among].max():g} is taken as equally likely to "
            "have been cored. If pipes of some ages were scarce, the life is wrong. Add a `tested` "
            f"or an `installed` column{needed}."
        )
    ends = {"first_age": rows.age[among].min(), "last_age": rows.age[among].max()}
    return pd.DataFrame(ends, rows.index)


def _same_pipe(table: Table, rows: pd.DataFrame) -> pd.Series:
    """For each row, the first row of its pipe."""
    own = rows.index.to_series()
    if not table.has("pipe"):
        return own
    first = own.groupby([normalised(table.ids("pipe")[rows.index]), rows.group]).transform("first")
    first = first.fillna(own).astype(int)
    if "pipe" not in table.source.columns and len(rows) > _MOST_ON_A_PIPE * first.nunique():
        table.warn(
            f"{table.require('pipe')} has too few values to be the pipes' ids, so every core "
            "counts as another pipe. If it is, name it as `pipe` in `columns`."
        )
        return own
    if first.nunique() < len(rows):
        table.note(f"{len(rows):,} readings are of {first.nunique():,} pipes, each counted once.")
    return first


def _one_for_each_pipe(
    table: Table,
    rows: pd.DataFrame,
    pipe: pd.Series,
    errors: dict[str, float | None],
    original_mpa: float,
) -> pd.DataFrame:
    """Merge each pipe's readings into one, at its last age.

    If no measurement error is stated, it is the standard deviation of repeated readings.
    """
    merged = rows.sort_values("age" if "age" in rows else "group").groupby(pipe).last()
    for measure, stated in errors.items():
        if measure == "rate" and stated and "age" not in rows:
            setting = Setting("degradation", "strength_error_mpa")
            raise InputError(setting + " needs each core's `age`. Add it.")
        # A pipe loses at one rate, which is a line through the origin fitted to its readings.
        loss = original_mpa - rows.strength if measure == "strength" else rows[measure]
        time = (loss * 0 + 1) * (1.0 if measure == "rate" else rows.age)
        squares = (time**2).groupby(pipe).sum(min_count=1)
        rate = (time * loss).groupby(pipe).sum(min_count=1) / squares
        repeats = int(loss.count() - rate.count())
        sd = np.sqrt(((loss - time * pipe.map(rate)) ** 2).sum() / max(repeats, 1))
        span = 1.0 if measure == "rate" else merged.age
        error = _error(table, measure, stated, sd, repeats)
        if stated and measure == "rate":
            error = stated / merged.age
        if repeats:
            merged[measure] = original_mpa - rate * span if measure == "strength" else rate * span
            merged[f"{measure}_side"] = np.sign(rows[f"{measure}_side"].groupby(pipe).sum())
        merged[f"{measure}_error"] = error * span / np.sqrt(squares)
    return merged


def _error(table: Table, measure: str, stated: float | None, sd: float, repeats: int) -> float:
    what = measure.replace("wall_loss", "depth")
    found = f"readings of {what} on one pipe scatter by {sd:.2g}"
    if repeats < _FEWEST_REPEATS:
        return stated or 0.0
    if stated is None:
        table.note(f"From {repeats:,} repeats, {found}, which is taken as the error of each.")
    elif sd > 1.5 * stated and measure != "rate":
        table.warn(f"{found}, well above the stated error. Raise it, or leave it out.")
    return stated or sd
