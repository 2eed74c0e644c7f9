"""Put a run's files in place all together, or not at all."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import pandas as pd
from filelock import FileLock

from pipefit.datasets.errors import InputError
from pipefit.fitting.core.atomic import flush

MANIFEST = ".pipefit.json"
ALWAYS = ("parameters.csv", "checks.csv", "set_aside.csv", "fit.nc", "report.html")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(text: pd.Series) -> pd.Series:
        return text.astype("str").str.replace(r"^(\s*[=+\-@]|[\t\r])", r"'\1", regex=True)

    safe = table.apply(lambda column: inert(column) if column.dtype.kind == "O" else column)
    header = list(inert(pd.Series(table.columns)))
    safe.to_csv(path, index=False, header=header, float_format="%.8g", encoding="utf-8")


def check_destination(out: Path, names: Iterable[str], inputs: list[Path]) -> None:
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.exists())
    if not nearest.is_dir():
        raise InputError(
            f"{nearest} is a file, so results cannot go in {out}. Choose another --out."
        )
    for name in names:
        if (out / name).is_dir():
            raise InputError(
                f"{out / name} is a folder, where a result must go. Choose another --out."
            )
        if _is_input(out / name, inputs):
            raise InputError(
                f"{out / name} is an input of this study, and a result of the same name would "
                "overwrite it. Choose another --out."
            )


def _is_input(path: Path, inputs: list[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in inputs)


def manifest(out: Path) -> dict:
    """What the last run into this folder wrote."""
    try:
        found = json.loads((out / MANIFEST).read_text("utf-8"))
        return found | {"files": [name for name in found["files"] if Path(name).name == name]}
    except (OSError, ValueError, KeyError, TypeError):
        return {"files": []}


def publish(out: Path, writers: Mapping[str, Callable[[Path], object]], inputs: list[Path]) -> None:
    """Write everything aside, then swap it in. Files of the last run that this one lacks go too."""
    check_destination(out, writers, inputs)
    out.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=out))
    try:
        for name, write in writers.items():
            write(scratch / name)
            flush(scratch / name)
        (scratch / MANIFEST).write_text(json.dumps({"files": list(writers)}), "utf-8")
        (scratch / "old").mkdir()
        with FileLock(out / ".pipefit.lock"):
            earlier = [n for n in manifest(out)["files"] if (out / n).is_file()]
            stale = [name for name in earlier if not _is_input(out / name, inputs)]
            _swap(scratch, out, [*writers, MANIFEST], stale)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _swap(scratch: Path, out: Path, new: list[str], stale: list[str]) -> None:
    moves = [(out / n, scratch / "old" / n) for n in {*new, *stale} if (out / n).exists()]
    moves += [(scratch / name, out / name) for name in new]
    done = []
    try:
        for move in moves:
            done.append(move)
            os.replace(*move)
    except BaseException:  # A file that is open in Excel, or Ctrl-C: put everything back.
        for source, target in reversed(done):
            if target.exists() and not source.exists():
                os.replace(target, source)
        raise
