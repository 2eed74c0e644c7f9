"""What `Fit.summary`, `correlation`, `profile` and `as_priors` return, for a fit of any parts."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg

from pipefit.datasets.errors import InputError
from pipefit.fitting.results import parameter_table
from pipefit.fitting.results.fit import FitRecord, group_name
from pipefit.fitting.results.parameter_table import FIXED, Parameters
from pipefit.reports import profiles
from pipefit.toolkit import borrowing, examining, parameter_names
from pipefit.toolkit.answer import Answer

if TYPE_CHECKING:
    from pipefit.toolkit.fit import Fit


def summary(fit: Fit) -> pd.DataFrame:
    return pd.concat(map(parameter_table.summary, _records(fit)), ignore_index=True)


def correlation(fit: Fit, group: object) -> pd.DataFrame:
    """A group is of the first part. The parts are fitted apart, so they are uncorrelated."""
    records = _records(fit)
    if group is not None:
        return parameter_table.correlation(records[0], group_name(group, records[0].groups))
    blocks, names = [], list[str]()
    for record in [each for each in records if Parameters.of(each).varies.any()] or records[:1]:
        blocks.append(block := parameter_table.correlation(record, None))
        is_repeat = block.index.isin(names).any()
        names += [f"{record.analysis}.{name}" if is_repeat else name for name in block.index]
    return pd.DataFrame(linalg.block_diag(*blocks), pd.Index(names, name="parameter"), names)


def as_priors(fit: Fit, names: str | Sequence[str], group: object, widen: float) -> dict[str, Any]:
    listed = [names] if isinstance(names, str) else names
    if not (isinstance(listed, Sequence | pd.Series | pd.Index | np.ndarray) and len(listed)):
        raise InputError('`names` are the parameters to borrow, such as ["a1"].')
    if isinstance(widen, bool) or not (isinstance(widen, Real) and 0 < widen < np.inf):
        raise InputError(f"`widen` is a positive factor, such as 1.5, not {widen!r}.")
    return borrowing.as_priors(_records(fit), list(listed), group, float(widen))


def profile(fit: Fit, name: str, group: object) -> Answer:
    record, name = parameter_names.part_with(_records(fit), name)
    part, every = fit.parts[record.analysis], Parameters.of(record)
    if group is None:
        groups = list(every.rows_named(name).group)
        group = usual if (usual := part._group(None)) in groups else groups[0]
    elif group != parameter_table.SHARED:
        group = group_name(group, record.groups)
    row = parameter_table.with_priors(record, every).iloc[every.row(name, str(group))]
    examined = examining.with_values(part, "profile likelihood")
    if row.informed_by == FIXED or name in record.details.constants:
        raise InputError(f"{name} is not estimated in this fit, so it has no profile likelihood.")
    with fit._options.step(f"Profiling {name}"):
        traced = examined.profile(name, row.group)
    lower, upper = traced.interval(fit.interval)
    if row.positive:
        lower = max(lower, 0.0)
    table = pd.DataFrame({"value": traced.value, "deviance": traced.deviance})
    table = table.assign(parameter=name, group=row.group, analysis=record.analysis, unit=row.unit)
    table = table.assign(estimate=traced.estimate, lower=lower, upper=upper)
    title = f"profile of {name} in {row.group} of {record.analysis}"
    return Answer(
        table=table,
        fit=fit,
        _name=title,
        _subject=title,
        _tables={"profiles": table},
        _chapter=partial(profiles.chapter, table, row, traced, fit.interval),
    )


def _records(fit: Fit) -> list[FitRecord]:
    if not (records := fit._parts_with_parameters):
        raise InputError("Nothing was fitted or stated here, so there are no parameters.")
    return records
