"""Open any supported file as a raw table, within the size limits."""

import zipfile
from collections.abc import Collection
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pipefit.datasets import limits
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import delimited, gis, raw, workbook
from pipefit.datasets.settings import Source

_SPLIT = "Export only the columns that are needed, or split it by district."


def read(source: Source, name: str, hints: Collection[str]) -> raw.RawTable:
    """`hints` are the keys of headers that are expected; they help to find the header row."""
    if isinstance(source.file, pd.DataFrame):
        return raw.from_frame(name, source.file)
    path: Path = source.file
    if not path.is_file():
        raise InputError(
            f"There is no file {path}. Check `file`; paths are relative to the study file."
        )
    try:
        return _read_path(path, source, hints)
    except (OSError, zipfile.BadZipFile, pa.ArrowException) as error:
        raise InputError(f"{path} cannot be read ({error}). Export it again.") from error


def _read_path(path: Path, source: Source, hints: Collection[str]) -> raw.RawTable:
    limits.refuse_above(path.stat().st_size, limits.FILE_BYTES, f"Bytes in {path.name}", _SPLIT)
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"PK\x03\x04":
        with zipfile.ZipFile(path) as archive:
            _check_unpacked(path, sum(member.file_size for member in archive.infolist()))
    if path.suffix.lower() in gis.SUFFIXES:
        return gis.read(path, source.sheet, source.encoding)
    if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return workbook.read(path, source.sheet, hints)
    if start == b"PAR1":
        meta = pq.read_metadata(path)
        limits.refuse_above(meta.num_rows, limits.ROWS, f"Rows in {path.name}", _SPLIT)
        groups = [meta.row_group(i) for i in range(meta.num_row_groups)]
        _check_unpacked(path, sum(group.total_byte_size for group in groups))
        return raw.from_frame(path.name, pd.read_parquet(path))
    return delimited.read(path, source.encoding, hints)


def _check_unpacked(path: Path, size: int) -> None:
    limits.refuse_above(size, limits.UNPACKED_BYTES, f"Bytes in {path.name} once unpacked", _SPLIT)
