"""Save fits without destroying their inputs, or the other fits of the file that they came from."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path

import numpy as np

from pipefit.datasets.errors import InputError
from pipefit.fitting.results.fit import FitRecord
from pipefit.fitting.storage import files

Kinds = Mapping[str, type]
"""By analysis, its class of fit. The analyses of one class serve the same answers."""


def save(fits: Sequence[FitRecord], path: object, inputs: Iterable[Path], kinds: Kinds) -> None:
    """One fit, with its parts, to a file of the user's choosing."""
    if (
        not isinstance(path, str | PathLike)
        or not Path(path).parent.is_dir()
        or Path(path).is_dir()
    ):
        raise InputError(f"A fit cannot be saved as {path}. Name a file in a folder that exists.")
    target, earlier = Path(path), None
    if is_among(target, inputs) and not is_among(target, _sources(fits)):
        raise InputError(
            f"{target} is an input of this fit, and saving would overwrite it. Choose another name."
        )
    with suppress(InputError):
        earlier = files.read(target)
    # A loaded fit no longer knows its inputs, so no file of another kind is overwritten either.
    holds_something = target.is_file() and target.stat().st_size > 0
    if earlier is None and holds_something and target.suffix.lower() != ".nc":
        raise InputError(
            f"{target} is not a saved fit, and saving would overwrite it. Choose another name, "
            "such as fit.nc."
        )
    files.write([*fits, *_others(fits, earlier or [], kinds)], target)


def write_results(fits: Sequence[FitRecord], kinds: Kinds, replaced: Path, path: Path) -> None:
    """To `path`, which will take the place of the file `replaced`."""
    earlier = files.read(replaced) if is_among(replaced, _sources(fits)) else []
    files.write([*fits, *_others(fits, earlier, kinds)], path)


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Under any name or link."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _sources(fits: Sequence[FitRecord]) -> list[Path]:
    return [fit.details.loaded_from for fit in fits if fit.details.loaded_from]


def _others(
    fits: Sequence[FitRecord], earlier: Sequence[FitRecord], kinds: Kinds
) -> list[FitRecord]:
    """The rest of a file that holds one of these very fits. Any other file is simply replaced."""
    same = {fit.analysis for fit in fits if any(_is_same(fit, other) for other in earlier)}
    # A new fit of cores must not be left beside the erosion of the cores before.
    names = {fit.analysis for fit in fits}
    refitted = {kinds[name] for name in names - same if name in kinds}
    stale = names | {name for name, kind in kinds.items() if kind in refitted}
    return [fit for fit in earlier if same and fit.analysis not in stale]


def _is_same(one: FitRecord, other: FitRecord) -> bool:
    ours, theirs = (fit.parameters[["estimate", "lower", "upper"]] for fit in (one, other))
    return one.analysis == other.analysis and np.array_equal(ours, theirs, equal_nan=True)
