"""Arrays that were dear to work out, each under a digest of all that it rests on."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]
FILE = ".pipefit-reuse.npz"
_MOST_BYTES = 200_000_000


class Memory:
    """It forgets what was used longest ago. A file of it holds no code, and only what was used."""

    def __init__(self, file: Path | None = None) -> None:
        self._earlier, self._used = _read(file) if file else {}, dict[str, Arrays]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()

    def __bool__(self) -> bool:
        return bool(self._used)

    def recall(self, key: str) -> Arrays | None:
        if (found := self._used.pop(key, None) or self._earlier.pop(key, None)) is not None:
            self._used[key] = found
        return found

    def keep(self, key: str, arrays: Arrays) -> Arrays:
        self._used[key] = arrays
        while sum(a.nbytes for kept in self._used.values() for a in kept.values()) > _MOST_BYTES:
            del self._used[next(iter(self._used))]
        return arrays

    def or_made(self, key: str, make: Callable[[], Arrays]) -> Arrays:
        return self.recall(key) or self.keep(key, make())

    def write(self, path: Path) -> None:
        named: Any = {
            f"{k} {name}": a for k, kept in self._used.items() for name, a in kept.items()
        }
        with path.open("wb") as file:
            np.savez(file, **named)


def _read(path: Path) -> dict[str, Arrays]:
    """A file that is absent or damaged costs only time."""
    found: dict[str, Arrays] = {}
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            for label in file.files:
                key, name = label.split(" ", 1)
                found.setdefault(key, {})[name] = file[label]
    except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile):
        return {}
    return found
