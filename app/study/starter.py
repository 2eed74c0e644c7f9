"""Write a first study file from a utility's exports, with every guess marked."""

import tomllib
from collections.abc import Iterable
from glob import glob
from pathlib import Path

from pipefit import study_file
from pipefit.datasets.errors import AmbiguousFileError, InputError, for_a_study, listing
from pipefit.datasets.guessing import kinds
from pipefit.datasets.intake.table import Table
from pipefit.fitting.process import own_warning_filters
from pipefit.fitting.storage.atomic import replacing
from pipefit.study import draft, inputs


@own_warning_filters
@for_a_study()
def init(files: Iterable[str | Path], out: str | Path | None = None, *, force: bool = False) -> str:
    """Draft a study for some exports, with each guess marked, and make sure that it reads them.

    Args:
        files: Tables of pipes, breaks, weather, cores, holiday sizes or links.
        out: The study file to write, if any.
        force: Replace a study that is already there.

    Returns:
        The study's text.

    Raises:
        InputError: If no draft reads the files. The message has the reason and the draft.

    Examples:
        >>> print(init(["mains.csv", "breaks.xlsx"], "study.toml"))  # doctest: +SKIP
    """
    paths, study = [Path(file) for file in files], Path(out or "study.toml")
    if out is not None and study.exists():
        if any(path.exists() and study.samefile(path) for path in paths):
            raise InputError(f"{study} is one of the inputs. Choose another --out.")
        if not force:
            raise InputError(f"{study} exists already. Choose another --out, or add --force.")
    tables = kinds.sort([piece for path in paths for piece in _expanded(path)])
    if "breaks" not in tables and (alone := {"pipes", "weather"} & set(tables)):
        raise InputError(f"The {listing(alone)} file needs a break log beside it. Give that too.")
    text = _tried(tables, study.parent)
    if out is not None:
        study.parent.mkdir(parents=True, exist_ok=True)
        with replacing(study) as scratch:
            scratch.write_text(text, "utf-8")
    return text


def _tried(tables: dict[str, Table], folder: Path) -> str:
    """Where a file has two readings and the answer depends on which, the likelier is chosen."""
    settled: dict[str, list[str]] = {}
    while True:
        text = draft.text(tables, folder, settled)
        files = {kind: {"file": table.source.file} for kind, table in tables.items()}
        try:
            inputs.read(study_file.load(tomllib.loads(text), files)[0])
        except InputError as error:
            if isinstance(error, AmbiguousFileError) and (
                error.likelier not in settled.get(error.section, [])
            ):
                settled.setdefault(error.section, []).append(error.likelier)
                continue
            raise InputError(
                error.message + "\nSo no study was written. Mend the file, or save this draft and "
                f"mend it:\n\n{text}"
            ) from error
        return text


def _expanded(path: Path) -> list[Path]:
    """Windows leaves a pattern for the program to expand."""
    return [path] if path.exists() else sorted(map(Path, glob(str(path)))) or [path]
