"""What a fit was made from, in a form that means the same on any computer and in any release.

Settings stand under a study's keys, and records in tables with fixed column names, so no name or
message of the code enters. Numbers are never hashed, because their last bits depend on the
processor. A table that is too large to save is reduced to a checksum of each column instead:

    checksum = Σ weight(row's key) · value

The weights are pseudo-random, so any real change moves the sum by far more than rounding does,
and the order of the rows does not matter.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from pipefit.datasets.intake.spelling import normalised

VERSION = 1
"""Raise it when a key, a column or the checksum changes, and migrate the older fingerprints."""
_ROUNDING = 1e-9
"""The relative error that each value may have."""


@dataclass(frozen=True)
class Records:
    """One table of the records."""

    title: str
    """What a message calls it, as a plural."""
    table: pd.DataFrame
    keys: Sequence[str] = ()
    """The columns that say what a row is about. Rows with none are known by their values."""


@dataclass(frozen=True)
class Basis:
    """The stated model and the records, as they have just been read."""

    model: Mapping[str, Any]
    saved: Mapping[str, Records] = field(default_factory=dict)
    """Those that a fit keeps whole, under these names in its `data`."""
    summarised: Mapping[str, Records] = field(default_factory=dict)
    """Those that it keeps only as checksums."""


@dataclass(frozen=True)
class Checksum:
    value: float
    scale: float
    """The root of the sum of the terms' squares, to which the rounding error is proportional."""
    gaps: float
    """The sum of the weights of the rows that are blank or infinite."""

    def matches(self, other: "Checksum") -> bool:
        same_values = abs(self.value - other.value) <= _ROUNDING * self.scale
        return same_values and abs(self.gaps - other.gaps) <= _ROUNDING


@dataclass(frozen=True)
class Summary:
    rows: int
    keys: float
    """The sum of all the rows' weights."""
    columns: dict[str, Checksum]


@dataclass(frozen=True)
class Fingerprint:
    version: int
    model: dict[str, Any]
    """As JSON."""
    tables: dict[str, Summary]


def of(basis: Basis) -> Fingerprint:
    tables = {name: _summary(records) for name, records in basis.summarised.items()}
    model = TypeAdapter(dict[str, Any]).dump_python(dict(basis.model), mode="json")
    return Fingerprint(VERSION, model, tables)


def _summary(records: Records) -> Summary:
    table = records.table
    key = pd.Series("", table.index, dtype="str")
    for name in records.keys:
        key = key + "\t" + table[name].astype("str").fillna("")
    uniform = _as_uniform(key)
    weights = np.where(uniform < 0.5, -0.5 - 2 * uniform, 2 * uniform - 0.5)  # ±0.5 to ±1.5
    others = table.drop(columns=list(records.keys))
    columns = {str(name): _checksum(column, weights) for name, column in others.items()}
    return Summary(len(table), float(weights.sum()), columns)


def _checksum(column: pd.Series, weights: np.ndarray) -> Checksum:
    is_numeric = pd.api.types.is_numeric_dtype(column)
    values = column.to_numpy(float, na_value=np.nan) if is_numeric else _as_uniform(column)
    known = np.isfinite(values)
    terms = weights[known] * values[known]
    return Checksum(*map(float, (terms.sum(), np.linalg.norm(terms), weights[~known].sum())))


def _as_uniform(text: pd.Series) -> np.ndarray:
    """A number between 0 and 1 for each word, from its BLAKE2 hash. A blank is NaN."""
    codes, words = pd.factorize(normalised(text.astype("str")))
    hashes = (hashlib.blake2b(word.encode(), digest_size=6).digest() for word in words.tolist())
    return np.array([*(int.from_bytes(each) / 2**48 for each in hashes), np.nan])[codes]
