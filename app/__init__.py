"""Calibrate buried-pipe deterioration models to a utility's own records.

The names in `__all__` are the public interface; docs/api.md describes them. They load on first
use, so that `pipefit --help` starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipefit.audit import check
    from pipefit.batch import run_many
    from pipefit.datasets.errors import InputError
    from pipefit.fitting.censored.api import fit_distribution
    from pipefit.fitting.censored.weibull import fit_weibull
    from pipefit.fitting.results.fit import Fit, load
    from pipefit.opening import model
    from pipefit.results import Results
    from pipefit.runner import run
    from pipefit.starter import init

__all__ = [
    "Fit",
    "InputError",
    "Results",
    "check",
    "fit_distribution",
    "fit_weibull",
    "init",
    "load",
    "model",
    "run",
    "run_many",
]

_HOMES = {
    "Fit": "fitting.results.fit",
    "InputError": "datasets.errors",
    "Results": "results",
    "check": "audit",
    "fit_distribution": "fitting.censored.api",
    "fit_weibull": "fitting.censored.weibull",
    "init": "starter",
    "load": "fitting.results.fit",
    "model": "opening",
    "run": "runner",
    "run_many": "batch",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pipefit' has no attribute '{name}'")
    return getattr(import_module(f"pipefit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
