"""Calibrate buried-pipe deterioration models to a utility's own records.

The names in `__all__` are the public interface; docs/api.md describes them. They load on first
use, so that `pipefit --help` starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipefit.datasets.errors import InputError
    from pipefit.fitting.censored.weibull import fit_weibull
    from pipefit.own_model import model
    from pipefit.study.audit import check
    from pipefit.study.batch import run_many
    from pipefit.study.runner import run
    from pipefit.study.starter import init
    from pipefit.toolkit.distribution import fit_distribution
    from pipefit.toolkit.fit import Fit, load
    from pipefit.toolkit.results import Results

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
    "Fit": "toolkit.fit",
    "InputError": "datasets.errors",
    "Results": "toolkit.results",
    "check": "study.audit",
    "fit_distribution": "toolkit.distribution",
    "fit_weibull": "fitting.censored.weibull",
    "init": "study.starter",
    "load": "toolkit.fit",
    "model": "own_model",
    "run": "study.runner",
    "run_many": "study.batch",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pipefit' has no attribute '{name}'")
    return getattr(import_module(f"pipefit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
