"""Keep compiled models' machine code between runs.

An entry is tied to the library versions and the processor, sits in a folder that only its owner
can write, and is checked against NumPy before every use. Any doubt means compiling again.
"""

import ast
import hashlib
import json
import logging
import os
import platform
import zipfile
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from platformdirs import user_cache_dir

from pipefit.fitting.core import compat
from pipefit.fitting.core.atomic import replacing

_FUNCTIONS = ("compiled_logp_func", "compiled_expand_func")
_log = logging.getLogger("pipefit")


def _context() -> Any:
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    cpu_target.target_context.refresh()
    rtsys.initialize(cpu_target.target_context)
    return cpu_target.target_context


def _path(key: str) -> Path | None:
    setting = os.environ.get("PIPEFIT_CACHE") or user_cache_dir("pipefit", appauthor=False)
    if setting == "off":
        return None
    folder = Path(setting)
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError(f"others can write to {folder}")
    libraries = [version(n) for n in ("numba", "llvmlite", "nutpie", "pymc", "pytensor", "numpy")]
    machine = (platform.python_version(), libraries, _context().codegen().magic_tuple())
    return folder / f"{key}-{hashlib.sha256(repr(machine).encode()).hexdigest()[:16]}.zip"


def save(key: str, compiled: Any) -> bool:
    """Whether it was kept."""
    try:
        if (path := _path(key)) is None:
            return False
        about = {
            "size": int(compiled.n_dim),
            "keys": compat.data_keys(compiled),
            "arrays": {k: (a.dtype.str, a.ndim) for k, a in compiled.shared_data.items()},
            "layout": repr(compiled.user_data.dtype.descr),
        }
        with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            for name in _FUNCTIONS:
                function = getattr(compiled, name)
                if function._library.has_dynamic_globals:
                    raise ValueError("its code holds addresses from this process")
                library, _, (code, bitcode) = function._library.serialize_using_object_code()
                about[name] = (library, function.native_name)
                archive.writestr(f"{name}.o", code)
                archive.writestr(f"{name}.bc", bitcode)
            archive.writestr("about.json", json.dumps(about))
    except (OSError, ValueError, AttributeError) as error:
        _log.warning("The compiled model was not kept for the next run: %s", error)
        return False
    return True


def load(key: str) -> Any:
    """The compiled model, or None."""
    try:
        path = _path(key)
        if path is None or not path.exists():
            return None
        with zipfile.ZipFile(path) as archive:  # Reading checks each member's checksum.
            about = json.loads(archive.read("about.json"))
            functions = {name: _link(archive, name, *about[name]) for name in _FUNCTIONS}
    except (OSError, ValueError, KeyError, AttributeError, zipfile.BadZipFile) as error:
        _log.warning("The kept model cannot be used and is compiled again: %s", error)
        return None
    size = about["size"]
    return compat.compiled_model(
        about["keys"],
        **functions,
        shared_data={k: np.zeros((0,) * n, dtype) for k, (dtype, n) in about["arrays"].items()},
        user_data=np.zeros((), np.dtype(ast.literal_eval(about["layout"]))),
        n_expanded=size,
        shape_info=(["z"], [slice(0, size)], [(size,)]),
        dims={},
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={},
    )


def _link(archive: zipfile.ZipFile, name: str, library: str, symbol: str) -> SimpleNamespace:
    code = (archive.read(f"{name}.o"), archive.read(f"{name}.bc"))
    # In Numba's own engine, shared names would resolve to copies that round differently.
    engine = type(_context().codegen())("pipefit")
    linked = engine.unserialize_library((library, "object", code))
    return SimpleNamespace(address=linked.get_pointer_to_function(symbol), library=linked)
