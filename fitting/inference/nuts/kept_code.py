"""Keep a compiled log density whole between runs, in Numba's own cache.

PyTensor keeps each operation's code, but rewrites the graph and links the pieces again in every
process, which for a network takes as long as sampling it. Numba caches only a function that has a
source file. So each formula gets a file of its own, named by its fingerprint.
"""

import hashlib
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from filelock import FileLock

from pipefit.fitting.inference.nuts import unpublished

_SOURCE = """# Written by pipefit, and safe to delete.
import numba

formula = None


@numba.njit(nogil=True, cache={cache})
def with_gradient(position, {names}):
    log_density, gradient = formula(position, {names})
    return log_density.item(), gradient
"""
_LIBRARIES = ("pytensor", "pymc", "numba", "numpy", "scipy")


def function(
    fingerprint: str | None, arguments: list[np.ndarray], compiled: Callable[[], Any]
) -> Any:
    """Of arguments like these. It lets other threads run.

    `compiled` gives the PyTensor function, and is called only if no code was kept.
    """
    from numba import TypingError

    names = ", ".join(f"data_{i}" for i in range(len(arguments) - 1))
    module = _module(fingerprint, names)
    try:
        module.with_gradient(*arguments)
    except TypingError:  # Numba has nothing kept, and finds no formula to compile.
        module = _module(fingerprint, names)  # The first one remembers that it failed.
        vars(module)["formula"] = unpublished.numba_function(compiled())
        module.with_gradient(*arguments)
    return module.with_gradient


def _module(fingerprint: str | None, names: str) -> ModuleType:
    import pytensor

    if fingerprint is None or not pytensor.config.numba__cache:
        module = ModuleType("pipefit_formula")
        exec(_SOURCE.format(cache=False, names=names), vars(module))
        return module
    source = _SOURCE.format(cache=True, names=names)
    made_with = repr([fingerprint, source, *map(version, _LIBRARIES)])
    name = f"pipefit_{hashlib.sha256(made_with.encode()).hexdigest()[:40]}"
    path = Path(pytensor.config.base_compiledir, "pipefit", f"{name}.py")
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if not path.exists() or path.read_text("utf-8") != source:
            path.write_text(source, "utf-8")
    sys.modules[name] = module = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(source, path, "exec"), vars(module))
    return module
