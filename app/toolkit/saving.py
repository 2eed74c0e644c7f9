"""Save fits without destroying their inputs, or the other fits of the file that they came from."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path

import h5py

from pipefit.datasets.errors import InputError
from pipefit.fitting.results.fit import FitRecord
from pipefit.fitting.storage import files

_SERVE_ONE_ANSWER = (
    {"degradation", "erosion"},
    {"holidays", "holiday_rate"},
    {"base_rank", "pit_depth", "pit_growth", "fatigue"},
)


def destination(path: object, inputs: Iterable[Path]) -> Path:
    """Raises InputError unless one fit may be saved there."""
    if (
        not isinstance(path, str | PathLike)
        or not Path(path).parent.is_dir()
        or Path(path).is_dir()
    ):
        raise InputError(f"A fit cannot be saved as {path}. Name a file in a folder that exists.")
    target = Path(path)
    if is_among(target, inputs):
        raise InputError(
            f"{target} is an input of this fit, and saving would overwrite it. Choose another name."
        )
    # A loaded fit no longer knows its inputs, so no file of another kind is overwritten either.
    holds_something = target.is_file() and target.stat().st_size > 0
    if holds_something and target.suffix.lower() != ".nc" and not h5py.is_hdf5(target):
        raise InputError(
            f"{target} is not a saved fit, and saving would overwrite it. Choose another name, "
            "such as fit.nc."
        )
    return target


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Under any name or link."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def write(fits: Sequence[FitRecord], replaced: Path, path: Path) -> None:
    """To `path`, which is the file `replaced` or will take its place."""
    sources = [fit.details.loaded_from for fit in fits if fit.details.loaded_from]
    others = files.read(replaced) if is_among(replaced, sources) else []
    # A new fit of cores must not be left beside the erosion of the cores before.
    names = {fit.analysis for fit in fits}
    names = names.union(*(together for together in _SERVE_ONE_ANSWER if together & names))
    files.write([*fits, *(fit for fit in others if fit.analysis not in names)], path)
