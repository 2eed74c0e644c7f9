"""Tell which earlier results their user has edited, and where to keep those."""

import hashlib
import logging
from collections.abc import Collection, Iterable, Mapping
from itertools import chain, count
from os.path import lexists
from pathlib import Path

from pipefit.datasets.errors import listing

_log = logging.getLogger("pipefit")


def digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def places(
    out: Path, earlier: Iterable[str], recorded: Mapping[str, str], new: Mapping[str, str]
) -> dict[str, Path]:
    """A free name for each file that is neither as `recorded` nor what the `new` run writes.

    Releases up to 0.2 recorded no digests. Any of their files may be edited, so all are kept.
    """
    folder, kept = _free(out / "earlier-results"), {}
    for name in earlier:
        if digest(out / name) not in (recorded.get(name), new.get(name)):
            kept[name] = beside(out / name) if name in recorded else folder / name
    return kept


def beside(path: Path) -> Path:
    return _free(path.with_stem(f"{path.stem}-edited"))


def _free(path: Path) -> Path:
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(each for each in chain([path], numbered) if not lexists(each))


def announce(out: Path, kept: Mapping[str, Path]) -> None:
    unsure: Collection[str] = [name for name, path in kept.items() if path.parent != out]
    for name in (name for name in kept if name not in unsure):
        _log.warning("%s had been edited, and is kept as %s.", name, kept[name])
    for folder in {kept[name].parent for name in unsure}:
        _log.warning(
            "An older pipefit wrote %s, and left no way to tell whether they were edited. They are "
            "kept in %s.",
            listing(unsure, 4),
            folder,
        )
