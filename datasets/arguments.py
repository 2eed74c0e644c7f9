"""Arrays and pandas objects that come straight from a caller, checked as a file's columns are."""

import sys
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError, listing


def refuse_rows(rows: np.ndarray, problem: str) -> None:
    if np.any(rows):
        raise InputError(f"Rows {listing(np.flatnonzero(rows) + 1)} (from 1) {problem}.")


def flag(name: str, given: Any) -> bool:
    """Read a switch. Text is refused, since "False" would count as true."""
    if not (isinstance(given, Integral | np.bool_) and given in (0, 1)):
        raise InputError(f"`{name}` is True or False, not {given!r}.")
    return bool(given)


def is_whole(given: Any) -> bool:
    """Whether a value is an integer. Python counts True as one, and this does not."""
    return isinstance(given, Integral) and not isinstance(given, bool)


def as_pandas(value: Any) -> Any:
    """A polars frame as a pandas one, and anything else unchanged."""
    if _is_polars(value, "LazyFrame"):
        value = value.collect()
    if not _is_polars(value, "DataFrame"):
        return value
    frame = value.to_pandas()
    for name, kind in value.schema.items():
        if _is_polars(kind, "Categorical"):  # Unlike an Enum's, their order is an accident.
            frame[name] = frame[name].astype("str").astype("category")
        elif kind.is_integer() and frame[name].dtype.kind == "f" and frame[name].abs().max() > 1e15:
            frame[name] = pd.array(value[name].to_list(), "Int64")  # Floats would round long ids.
    return frame


def _is_polars(value: Any, kind: str) -> bool:
    """Test for a polars type without importing polars, which is optional."""
    return isinstance(value, getattr(sys.modules.get("polars"), kind, ()))


def row_numbers(frame: pd.DataFrame, given: Any) -> pd.Series | np.ndarray:
    """Row numbers for `aligned` to reorder. They have an index only if `given` had one."""
    pieces = given.values() if isinstance(given, Mapping) else [given]
    indexed = any(isinstance(piece, pd.Series | pd.DataFrame) for piece in pieces)
    return pd.Series(range(len(frame)), frame.index) if indexed else np.arange(len(frame))


def aligned(**given: Any) -> dict[str, Any]:
    """The arguments, with pandas objects paired by their index in the order of the first."""
    indexed = {n: v for n, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)}
    first = next(iter(indexed), "")
    for name, values in indexed.items():
        ours, theirs = indexed[first].index, values.index
        if theirs.equals(ours):
            continue
        if not (ours.is_unique and len(theirs) == len(ours) and ours.isin(theirs).all()):
            raise InputError(
                f"`{first}` and `{name}` have different indexes, so their rows cannot be paired. "
                "Take both from one table, or pass `.to_numpy()` to pair them by position."
            )
        if any(np.ndim(v) and n not in indexed for n, v in given.items()):
            raise InputError(
                f"`{first}` and `{name}` are in different orders, so it is unclear which of them "
                "the plain arrays follow. Sort them alike, or give every argument an index."
            )
        given[name] = values.loc[ours]
    return given


def numbers(name: str, given: Any) -> np.ndarray:
    """One number, or a column of them. What is missing becomes NaN."""
    values = _column(name, given)
    if values.dtype.kind in "fiub":
        return values.astype(float, copy=False)
    cells = pd.Series(values.ravel(), dtype=object)
    timed = pd.api.types.infer_dtype(cells).startswith(("time", "date", "period"))
    if timed or values.dtype.kind in "mM":
        raise InputError(
            f"`{name}` holds dates or time spans, which have no unit as numbers. Give plain "
            "numbers, such as `spans / pd.Timedelta(days=365.25)` for years."
        )
    parsed = pd.to_numeric(cells, errors="coerce")
    wrong = parsed.isna() & cells.notna() | (parsed.dtype.kind == "c")
    refuse_rows(wrong.to_numpy(), f"of `{name}` are not numbers. Correct or remove them")
    return parsed.to_numpy(float).reshape(values.shape)


def flags(name: str, given: Any) -> np.ndarray:
    """A column of 0 and 1 as booleans. Other codes vary between packages, so they are refused."""
    values = _column(name, given)
    if values.dtype.kind == "b":
        return values
    if values.dtype.kind in "fiu":
        wrong = (values != 0) & (values != 1)
    else:
        wrong = ~pd.Series(values.ravel(), dtype=object).isin([0, 1]).to_numpy()
    refuse_rows(wrong, f"of `{name}` are neither true (1) nor false (0). Recode them")
    return values.astype(bool)


def labels(name: str, given: Any) -> np.ndarray:
    values = _column(name, given, object)
    text = pd.Series(values.ravel()).astype("str").fillna("unknown")
    return text.to_numpy(object).reshape(values.shape)


def one_each(name: str, values: np.ndarray, count: int) -> np.ndarray:
    """One value for each of `count` rows. A single value is repeated."""
    if values.size != 1 and len(values) != count:
        raise InputError(f"`{name}` has {len(values):,} rows, and needs {count:,} or just one.")
    return np.broadcast_to(values, count)


def table(name: str, given: Any) -> pd.DataFrame:
    """An argument as a DataFrame. The columns of a dict are paired as by `aligned`."""
    if isinstance(given, Mapping):
        given = aligned(**{str(key): _with_its_type(column) for key, column in given.items()})
    given = as_pandas(given.to_frame() if _is_polars(given, "Series") else given)
    try:
        single = isinstance(given, Mapping) and not any(map(np.ndim, given.values()))
        frame = pd.DataFrame([given] if single else given).rename(columns=str)
    except (ValueError, TypeError) as error:
        raise InputError(f"Give `{name}` as a DataFrame or a dict of columns: {error}") from error
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"`{name}` has more than one column called {listing(twice)}. Rename them.")
    return frame


def _with_its_type(column: Any) -> Any:
    """Convert a polars column directly, since NumPy would lose its categories."""
    return as_pandas(column.to_frame()).iloc[:, 0].array if _is_polars(column, "Series") else column


def _column(name: str, given: Any, dtype: Any = None) -> np.ndarray:
    given = as_pandas(given)
    if np.ma.is_masked(given):
        refuse_rows(np.ma.getmaskarray(given), f"of `{name}` are masked. Remove them")
    try:
        values = np.asarray(given, dtype)
    except ValueError as error:
        raise InputError(f"Give `{name}` as one column: {error}") from error
    if values.ndim == 2 and values.shape[1] == 1:
        return values[:, 0]
    if values.ndim > 1:
        raise InputError(f"Give `{name}` as one column, not a table of shape {values.shape}.")
    return values
