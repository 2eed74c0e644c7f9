"""A problem as a PyMC model compiled by nutpie, once for each structure.

The sampler moves in `z`, where the posterior is about standard normal. The centre and scale that
make it so, the priors and the data are all inputs, so groups, variants and replicates share the
compiled code. `z` is padded with idle standard normals to a few fixed sizes for the same reason.
"""

import ctypes
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from threading import Lock
from typing import Any

import numpy as np

from pipefit.fitting.core import code_cache, compat, namespaces
from pipefit.fitting.core.optimise import Surface
from pipefit.fitting.core.problem import Model, Problem, log_prior

Announce = Callable[[bool], None]
"""Told when compiling starts (False) and ends (True)."""
_ROOM = 8
"""How many free coordinates to compile for at least, so that variants share the code."""
_in_memory: dict[str, Any] = {}
_lock = Lock()


def prepare(problem: Problem, centre: np.ndarray, root: np.ndarray, announce: Announce) -> Any:
    """The compiled model, loaded with this problem. Its position is `centre + root @ z`."""
    free = root.shape[1]
    size = _ROOM if free <= _ROOM else 16 * int(np.ceil(free / 16))
    inputs = {f"data_{name}": np.asarray(value) for name, value in problem.data.items()} | {
        "weight": problem.weight.astype(float),
        "centre": centre,
        "root": np.pad(root, [(0, 0), (0, size - free)]),
        "idle": (np.arange(size) >= free).astype(float),
        "prior_mean": problem.prior_mean,
        "prior_weight": problem.prior_weight,
    }
    key = _structure(problem.model, inputs, size)
    with _lock:
        for known in _candidates(problem.model, inputs, size, key, announce):
            if known and _agrees(loaded := _load(known, inputs), problem, centre, root):
                break
        else:
            raise RuntimeError(f"The compiled {problem.model} disagrees with its own formula.")
        _in_memory[key] = known
    return replace(
        loaded, initial_point_func=lambda s: np.random.default_rng(s).uniform(-1, 1, size)
    )


def _candidates(
    model: Model, inputs: dict[str, np.ndarray], size: int, key: str, announce: Announce
) -> Iterator[Any]:
    """Compiled code to try, cheapest first. Some may be missing."""
    yield _in_memory.get(key) or code_cache.load(key)
    announce(False)
    fresh = _compile(model, inputs, size)
    announce(True)
    # The kept copy serves this run too, so that the next gives the very same numbers.
    yield code_cache.save(key, fresh) and code_cache.load(key)
    yield fresh


def _load(compiled: Any, inputs: dict[str, np.ndarray]) -> Any:
    return compiled.with_data(**{name: inputs[name] for name in compat.data_keys(compiled)})


def _structure(model: Model, inputs: dict[str, np.ndarray], size: int) -> str:
    layout = sorted((name, value.dtype.str, value.ndim) for name, value in inputs.items())
    modules = [type(model).__module__, namespaces.__name__, compat.__name__, __name__]
    sources = [inspect.getsource(sys.modules[name]) for name in modules]
    return hashlib.sha256(repr((model, layout, size, sources)).encode()).hexdigest()[:24]


def _compile(model: Model, inputs: dict[str, np.ndarray], size: int) -> Any:
    import nutpie

    with compat.without_c_compiler() as pm, pm.Model() as graph:
        xp = namespaces.symbolic()
        # Only the types matter here, and Numba would build a large array's address into the code.
        blanks = {name: np.zeros((2,) * v.ndim, v.dtype) for name, v in inputs.items()}
        given = {name: pm.Data(name, blank) for name, blank in blanks.items()}
        data = {name[5:]: value for name, value in given.items() if name.startswith("data_")}
        z = pm.Flat("z", shape=size)
        theta = given["centre"] + (given["root"] * z).sum(-1)
        prior = log_prior(theta, given["prior_mean"], given["prior_weight"])
        pm.Potential("prior", prior + log_prior(z, 0.0, given["idle"]))
        pm.Potential("likelihood", (given["weight"] * model.log_likelihood(theta, data, xp)).sum())
        return nutpie.compile_pymc_model(graph, backend="numba")


def _agrees(compiled: Any, problem: Problem, centre: np.ndarray, root: np.ndarray) -> bool:
    """Whether the machine code gives NumPy's log density here, which catches stale code."""
    pointer = ctypes.c_void_p
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[pointer] * 4)
    function = signature(compiled.compiled_logp_func.address)
    size, free = compiled.n_dim, root.shape[1]
    for step in (0.0, 0.3, -0.5):
        z = np.pad(step * np.cos(np.arange(free)), (0, size - free))
        gradient, value = np.empty(size), np.empty(1)
        arrays = (z, gradient, value, compiled.user_data)
        status = function(size, *(array.ctypes.data for array in arrays))
        expected = Surface(problem, posterior=True)(centre + root @ z[:free])
        if expected > -1e90 and (status or not np.isclose(value[0], expected, 1e-7, 1e-3)):
            return False
    return True
