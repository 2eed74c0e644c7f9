"""All that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1, and their nutpies."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from importlib.metadata import version
from typing import Any
from unittest.mock import patch

import numpy as np


def _old_arviz() -> bool:
    return version("arviz").startswith("0.")


def convergence(chains: np.ndarray) -> tuple[float, float]:
    """R-hat, and the lesser of the bulk and tail effective sample sizes, of (chain, draw)."""
    if _old_arviz():
        import arviz as library
    else:
        from arviz_stats.base import array_stats as library
    if not np.ptp(chains, axis=1).all():  # A chain that never moved.
        return np.inf, 0.0
    tail = library.ess(chains, method="tail", prob=(0.05, 0.95))
    with np.errstate(invalid="ignore", divide="ignore"):  # Half-stuck chains give NaN: a failure.
        return float(library.rhat(chains)), float(min(library.ess(chains, method="bulk"), tail))


def leave_one_out_weights(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pareto-smoothed log weights and Pareto k, from (observation, draw)."""
    if _old_arviz():
        import arviz

        return arviz.psislw(-log_likelihood)
    from arviz_stats.base import array_stats

    return array_stats.psislw(log_likelihood)  # This one negates its input itself.


@contextmanager
def without_c_compiler() -> Iterator[Any]:
    """PyMC, set up so that Numba does all the compiling, on a machine with a C compiler or none."""
    flags = (
        {} if shutil.which("g++") else {"PYTENSOR_FLAGS": f"cxx=,{os.getenv('PYTENSOR_FLAGS', '')}"}
    )
    with patch.dict(os.environ, flags):
        import pymc
        import pytensor
        from pytensor.tensor.rewriting import elemwise

    # With no C compiler PyTensor keeps to NumPy's 32 operands in a fused loop. Numba has no limit.
    with (
        pytensor.config.change_flags(cxx=""),
        patch.object(elemwise, "elemwise_max_operands_fct", lambda _: 1024, create=True),
    ):
        yield pymc


def symbolic_dot(vector: Any, matrix: Any) -> Any:
    """PyTensor 3 reaches BLAS through Python objects, which code that is kept cannot do."""
    if version("pytensor").startswith("2."):
        return vector.dot(matrix)
    return (vector[:, None] * matrix).sum(0)


@dataclass(frozen=True)
class _Named:
    name: str


def data_keys(compiled: Any) -> dict[str, str]:
    """The key under which the compiled code looks for each named array."""
    if hasattr(compiled, "shared_var_keys"):
        return {variable.name: key for variable, key in compiled.shared_var_keys.items()}
    return {name: name for name in compiled.shared_data}


def compiled_model(keys: dict[str, str], **parts: Any) -> Any:
    """nutpie's record of a compiled model, from the parts of it that sampling uses."""
    from nutpie.compile_pymc import CompiledPyMCModel

    parts["shared_var_keys"] = {_Named(name): key for name, key in keys.items()}
    return CompiledPyMCModel(**{f.name: parts.get(f.name) for f in fields(CompiledPyMCModel)})
