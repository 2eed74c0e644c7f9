"""The only two places where pipefit leans on a library's unpublished parts.

nutpie's public functions take a PyMC or a Stan model, and cannot sample behind our whitening.
PyTensor has no public way to a Numba function that another may call. pyproject.toml bounds both
libraries above, and a test of each function here fails by name if its part moves.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import numpy as np


def nutpie_model(
    size: int,
    with_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]],
    as_drawn: Callable[[np.ndarray], dict[str, np.ndarray]],
    start: Callable[[int], np.ndarray],
) -> Any:
    """What `nutpie.sample` takes, with the one variable `position`."""
    with _naming("nutpie", "compiled_pyfunc.from_pyfunc"):
        from nutpie.compiled_pyfunc import from_pyfunc

        return from_pyfunc(
            size,
            lambda: with_gradient,
            lambda *_: as_drawn,
            [np.dtype("float64")],
            [(size,)],
            ["position"],
            make_initial_point_fn=start,
        )


def numba_function(compiled: Any) -> Any:
    """Of a PyTensor function in the mode NUMBA."""
    with _naming("pytensor", "Function.vm.jit_fn"):
        return compiled.vm.jit_fn


@contextmanager
def _naming(library: str, part: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        raise RuntimeError(
            f"{library} {version(library)} has moved or changed {part}, which pipefit needs for "
            f'Bayes. Install an earlier {library}, or use method = "ml".'
        ) from error
