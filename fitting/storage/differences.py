"""How some records and their stated model differ from those that a saved fit was made from."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets.errors import listing
from pipefit.datasets.intake.spelling import normalised
from pipefit.fitting.results import fingerprint
from pipefit.fitting.results.fingerprint import Basis, Records, Summary
from pipefit.fitting.results.fit import FitRecord
from pipefit.fitting.storage import migrations

_TOLERANCE = 1e-7
"""Relative. It is far above any processor's rounding, and far below any measurement's."""
_ADDS_UP = {"breaks": "breaks", "total": "breaks", "count": "holidays", "length_km": "km"}


def of_model(fit: FitRecord, basis: Basis) -> list[str]:
    """A clause for each key that differs."""
    ours = fingerprint.of(Basis(basis.model)).model
    theirs = migrations.stated_model(fit, ours)
    return [
        _of_key(key, value, ours.get(key))
        for key, value in theirs.items()
        if not _is_same(value, ours.get(key))
    ]


def _of_key(key: str, theirs: Any, ours: Any) -> str:
    """Of tables and lists of tables, the first entry that differs."""
    if _are_tables(theirs) and _are_tables(ours) and len(theirs) == len(ours):
        theirs, ours = (dict(enumerate(each, 1)) for each in (theirs, ours))
    if theirs and ours and isinstance(theirs, Mapping) and isinstance(ours, Mapping):
        for inner in {**theirs, **ours}:
            if not _is_same(theirs.get(inner), ours.get(inner)):
                return _of_key(f"{key}.{inner}", theirs.get(inner), ours.get(inner))
    return f"`{key}` is {_shown(theirs)} in the fit, and {_shown(ours)} here"


def _are_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, Mapping) for each in value)


def of_records(fit: FitRecord, basis: Basis) -> list[str]:
    """A clause for each difference, the plainest first."""
    found, data = list[str](), migrations.tables(fit)
    for name, records in basis.saved.items():
        if name in data:
            ours = replace(records, table=_without_unfitted_groups(records.table, fit))
            compare = _of_keyed_rows if records.keys else _of_values
            found += compare(data[name], ours)
    if saved := fit.details.fingerprint:
        summaries = fingerprint.of(basis).tables
        for name in [name for name in summaries if name in saved.tables]:
            found += _of_summaries(saved.tables[name], summaries[name], basis.summarised[name])
    elif "breaks" in basis.summarised:
        found += _of_single_pipes(migrations.breaks_of_pipes(fit), basis)
    return found


def _without_unfitted_groups(table: pd.DataFrame, fit: FitRecord) -> pd.DataFrame:
    """A fit keeps no values of a group for which no estimate exists."""
    failed = fit.checks.query("check == 'estimate' and verdict == 'fail'").group
    return table[~table.group.isin(set(failed) - set(fit.groups))] if "group" in table else table


def _is_same(one: Any, other: Any) -> bool:
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        # An empty list says no more than a key that is left out.
        return all(_is_same(one.get(key, []), other.get(key, [])) for key in {*one, *other})
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_is_same, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_TOLERANCE, abs_tol=1e-15)
    return bool(one == other)


def _shown(value: Any) -> str:
    if value in (None, [], {}):
        return "not set"
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 120 else f"{text[:117]}..."


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "blank"
    return value if isinstance(value, str) else f"{value:.8g}"


def _differs(one: pd.Series, other: pd.Series) -> np.ndarray:
    if not (pd.api.types.is_numeric_dtype(one) and pd.api.types.is_numeric_dtype(other)):
        return one.astype("str").to_numpy(object) != other.astype("str").to_numpy(object)
    a, b = one.to_numpy(float), other.to_numpy(float)
    sizes = np.abs(a[np.isfinite(a)])
    near_zero = _TOLERANCE * np.median(sizes) if len(sizes) else 0.0
    return ~np.isclose(a, b, _TOLERANCE, near_zero, equal_nan=True)


def _of_keyed_rows(saved: pd.DataFrame, ours: Records) -> Iterator[str]:
    if saved.empty and ours.table.empty:
        return
    names = [name for name in ours.table if name in saved and name not in ours.keys]
    # Rows that share a key are paired in order.
    theirs, mine = (
        _in_order(table[[*ours.keys, *names]]).pipe(_numbered, ours.keys)
        for table in (saved, ours.table)
    )
    for name in (name for name in names if name in _ADDS_UP):
        before, now = theirs[name].sum(), mine[name].sum()
        if not math.isclose(before, now, rel_tol=_TOLERANCE):
            yield (
                f"its {ours.title} add up to {before:,.8g} {_ADDS_UP[name]}, and these to "
                f"{now:,.8g}"
            )

    def about(row: tuple) -> str:
        known = [(key, value) for key, value in zip(ours.keys, row, strict=False) if value != ""]
        return ", ".join(f"{key} {value}" for key, value in known)

    if len(lacking := theirs.index.difference(mine.index)):
        yield f"these {ours.title} lack {len(lacking):,} of its rows, such as {about(lacking[0])}"
    if len(added := mine.index.difference(theirs.index)):
        yield f"it lacks {len(added):,} rows of these {ours.title}, such as {about(added[0])}"
    shared = theirs.index.intersection(mine.index)
    for name in names:
        before, now = theirs.loc[shared, name], mine.loc[shared, name]
        if (differs := _differs(before, now)).any():
            first = differs.argmax()
            yield (
                f"for {about(shared[first])}, its {ours.title} have {name} = "
                f"{_cell(before.iloc[first])}, and these have {_cell(now.iloc[first])}"
            )


def _numbered(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    labels = [table[key].map(lambda v: "" if pd.isna(v) else _cell(v)).astype("str") for key in by]
    return table.set_index([*labels, table.groupby(labels).cumcount()])


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """Sorted at single precision, so that rounding cannot reorder the rows."""

    def coarse(column: pd.Series) -> pd.Series:
        return column.astype(np.float32) if column.dtype.kind == "f" else column

    return table.sort_values(list(table), key=coarse, ignore_index=True)


def _of_values(saved: pd.DataFrame, ours: Records) -> Iterator[str]:
    """Of rows that have no names, such as cores."""
    if len(saved) != len(ours.table):
        yield f"it has {len(saved):,} {ours.title}, and these records have {len(ours.table):,}"
        return
    names = [name for name in ours.table if name in saved]
    for name in names:
        before, now = (table[name].sort_values(ignore_index=True) for table in (saved, ours.table))
        if (differs := _differs(before, now)).any():
            # One changed value shifts all those between its old place and its new.
            first, last = np.flatnonzero(differs)[[0, -1]]
            has_risen = before[first] < now[first]
            old, new = (before[first], now[last]) if has_risen else (before[last], now[first])
            column = "" if name in ("lower", "upper") else f"{name} = "
            yield f"one of its {ours.title} has {column}{_cell(old)}, where these have {_cell(new)}"
            return
    theirs, mine = _in_order(saved[names]), _in_order(ours.table[names])
    if moved := [name for name in names if _differs(theirs[name], mine[name]).any()]:
        yield f"its {ours.title} have the same values of {listing(moved)}, but in other rows"


def _of_summaries(saved: Summary, ours: Summary, records: Records) -> Iterator[str]:
    title = records.title
    if saved.rows != ours.rows:
        yield f"it has {saved.rows:,} {title}, and these records have {ours.rows:,}"
    elif not math.isclose(saved.keys, ours.keys, abs_tol=1e-9):
        yield f"some of the {title} have another {' or '.join(records.keys)}"
    elif changed := [
        name
        for name, checksum in saved.columns.items()
        if name not in ours.columns or not checksum.matches(ours.columns[name])
    ]:
        yield f"some of the {title} have another {listing(changed)}"


def _of_single_pipes(saved: pd.Series, basis: Basis) -> Iterator[str]:
    """`saved` is the breaks of some pipes in the fitted years, by id in the normal form."""
    ids, log = normalised(basis.summarised["pipes"].table["id"]), basis.summarised["breaks"].table
    if len(lacking := saved.index.difference(ids)):
        yield f"it has the pipe {lacking[0]}, which this inventory lacks"
        return
    saved = saved[~saved.index.isin(ids[ids.duplicated()])]
    in_years = normalised(log["id"])[log.year.isin(basis.saved["yearly"].table.year)]
    ours = in_years.value_counts().reindex(saved.index, fill_value=0)
    if len(changed := saved.index[saved != ours]):
        pipe, before, now = changed[0], saved[changed[0]], ours[changed[0]]
        yield f"it has {before:,.0f} breaks on the pipe {pipe}, and this log has {now:,}"
