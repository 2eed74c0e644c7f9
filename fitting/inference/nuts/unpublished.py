"""The one place where pipefit leans on a library's unpublished parts.

nutpie's public functions take a PyMC or a Stan model, and cannot sample behind our whitening.
pyproject.toml bounds nutpie above, and a test fails by name if this part moves.
"""

from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np

from pipefit.fitting.inference.nuts.compiling import WithGradient


def nutpie_model(
    size: int,
    for_a_chain: Callable[[], WithGradient],
    as_drawn: Callable[[np.ndarray], dict[str, np.ndarray]],
    start: Callable[[int], np.ndarray],
) -> Any:
    """What `nutpie.sample` takes, with the one variable `position`."""
    try:
        from nutpie.compiled_pyfunc import from_pyfunc

        return from_pyfunc(
            size,
            for_a_chain,
            lambda *_: as_drawn,
            [np.dtype("float64")],
            [(size,)],
            ["position"],
            make_initial_point_fn=start,
        )
    except (ImportError, AttributeError, TypeError) as error:
        raise RuntimeError(
            f"nutpie {version('nutpie')} has moved or changed compiled_pyfunc.from_pyfunc, which "
            'pipefit needs for Bayes. Install an earlier nutpie, or use method = "ml".'
        ) from error
