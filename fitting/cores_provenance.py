"""The table of cores behind a sample of loss rates: its other columns, and a simulated one."""

from functools import partial

import numpy as np
import pandas as pd

from pipefit.datasets.cores import AT_FAILURE, Cores
from pipefit.datasets.intake.user_rows import UserRows, as_cells
from pipefit.fitting.censored.provenance import Provenance
from pipefit.fitting.censored.simulate import Simulator, true_values
from pipefit.fitting.diagnostics import columns
from pipefit.fitting.diagnostics.columns import Candidates
from pipefit.models.degradation import Pipe, critical_strength_mpa

_MEASURED = ("strength", "rate", "thickness", "degraded_depth", "pipe")
_OF_TIME = ("age", "installed", "tested", "sampled")


def of(cores: Cores, rows: pd.Index, measure: str, original_mpa: float) -> Provenance:
    """`rows` are the pipes that have this `measure`: "strength", "rate" or "wall_loss"."""
    if cores.table is None:
        return Provenance()
    user, own = UserRows(cores.table, rows), cores.rows.loc[rows]
    return Provenance(
        rows=user,
        write=partial(_simulated, cores, rows, measure, original_mpa),
        readings={"age": own.age} if "age" in own else {},
        omitted=partial(_omitted, cores, user),
        section="degradation",
        choices=("family", "covariates", "group_by"),
        stated={"covariates": list(cores.x), "group_by": list(cores.table.source.group_by)},  # type: ignore[attr-defined]
    )


def _omitted(cores: Cores, user: UserRows) -> Candidates:
    """A burst's age is the measure of its rate, and so is no covariate of it."""
    source, own = user.table.source, cores.rows.loc[user.rows].reset_index(drop=True)
    named = [*_MEASURED, *_OF_TIME, *cores.x, *source.group_by, source.sampled or "sampled"]  # type: ignore[attr-defined]
    used = set(map(user.header, named))
    modelled = cores.x.loc[user.rows].join(cores.rows.filter(["age"]).add_prefix(" "))
    found = columns.candidates(user, [h for h in user.headers if h not in used], modelled)
    for name in list(found.dates):
        found.leave_out(name, columns.DATES)
    if "age" in own and "age" not in cores.x:
        found.usable["age"] = own.age.where(own.sampled != AT_FAILURE)
    return found


def _simulated(
    cores: Cores, rows: pd.Index, measure: str, original_mpa: float, drawn: Simulator
) -> pd.DataFrame:
    """Every reading of the user's, with its pipe's new rate and an error of its own."""
    assert cores.table is not None and cores.readings is not None
    readings, user = cores.readings, UserRows(cores.table, cores.readings.index)
    pipe = cores.rows.loc[readings["pipe"]].set_axis(readings.index)
    true = true_values(drawn.sample, drawn.family, drawn.at, 1, drawn.rng)[0]
    rate = readings["pipe"].map(pd.Series(true, rows)).where(readings[measure].notna())
    age, values = readings.get("age", rate * 0 + 1), {}
    if measure != "wall_loss" and (burst := (pipe.sampled == AT_FAILURE) & rate.notna()).any():
        loads = Pipe(*cores.pipes.loc[readings["pipe"]].to_numpy().T)
        lasted = ((original_mpa - critical_strength_mpa(loads, age)) / rate).round()
        age = age.mask(burst, lasted.clip(np.ceil(pipe.first_age), np.floor(pipe.last_age)))
        if user.header("age"):
            values["age"] = age
        if user.header("tested"):
            tested = np.floor(user.years("tested").to_numpy())
            values["tested"] = tested + (age - readings.age).round()
    time = age * 0 + 1 if measure == "rate" else age
    # A pipe's error is that of its readings' line, so one reading's is larger.
    error = pipe[f"{measure}_error"] * np.sqrt((time**2).groupby(readings["pipe"]).transform("sum"))
    error /= time.groupby(readings["pipe"]).transform("max")
    loss = (rate * time + error * drawn.rng.standard_normal(len(rate))).to_numpy()
    limit, side = readings[measure].to_numpy(), readings[f"{measure}_side"].to_numpy()
    name, value = measure, np.maximum(original_mpa - loss, 0) if measure == "strength" else loss
    if measure == "wall_loss":
        name, wall = "degraded_depth", readings.wall.to_numpy()
        value = np.fmin(np.maximum(value, 0), wall) + 0 * value
        if not user.header(name):
            name, value, limit, side = "thickness", wall - value, wall - limit, -side
    value, limit = (user.in_own_unit(name, x) for x in (value, limit))
    under, over = (side < 0) & (value < limit), (side > 0) & (value > limit)
    lower = np.select([under, over], [-np.inf, limit], value)
    return user.with_values(
        values | {name: as_cells(lower, np.select([under, over], [limit, np.inf], value))}
    )
