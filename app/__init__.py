"""Calibrate buried-pipe deterioration models to a utility's own records.

The names in `__all__` are the public interface; docs/api.md describes them. They load on first
use, so that `pipefit --help` starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipefit import datasets
    from pipefit.datasets.errors import InputError
    from pipefit.datasets.settings import Source
    from pipefit.fitting.breaks.terms.hotspot import Hotspot
    from pipefit.fitting.breaks.terms.intervention import Intervention
    from pipefit.fitting.breaks.terms.parameter import Parameter
    from pipefit.fitting.breaks.terms.term import Term
    from pipefit.fitting.breaks.terms.weather import Weather
    from pipefit.fitting.censored.weibull import fit_weibull
    from pipefit.own_model import model
    from pipefit.study.audit import check
    from pipefit.study.batch import run_many
    from pipefit.study.runner import run
    from pipefit.study.starter import init
    from pipefit.toolkit.answer import Answer
    from pipefit.toolkit.breaks.fit import BreakFit
    from pipefit.toolkit.breaks.fit_breaks import fit_breaks
    from pipefit.toolkit.compare import compare
    from pipefit.toolkit.degradation.fit import DegradationFit, fit_degradation
    from pipefit.toolkit.distribution import fit_distribution
    from pipefit.toolkit.durability.fit import DurabilityFit, fit_durability
    from pipefit.toolkit.fit import Fit
    from pipefit.toolkit.holidays.fit import HolidayFit, fit_holidays
    from pipefit.toolkit.loading import load
    from pipefit.toolkit.reporting import report
    from pipefit.toolkit.results import Results
    from pipefit.toolkit.shapes import Prices

    __version__: str

__all__ = [
    "Answer",
    "BreakFit",
    "DegradationFit",
    "DurabilityFit",
    "Fit",
    "HolidayFit",
    "Hotspot",
    "InputError",
    "Intervention",
    "Parameter",
    "Prices",
    "Results",
    "Source",
    "Term",
    "Weather",
    "check",
    "compare",
    "datasets",
    "fit_breaks",
    "fit_degradation",
    "fit_distribution",
    "fit_durability",
    "fit_holidays",
    "fit_weibull",
    "init",
    "load",
    "model",
    "report",
    "run",
    "run_many",
]

_HOMES = {
    "Answer": "toolkit.answer",
    "BreakFit": "toolkit.breaks.fit",
    "DegradationFit": "toolkit.degradation.fit",
    "DurabilityFit": "toolkit.durability.fit",
    "Fit": "toolkit.fit",
    "HolidayFit": "toolkit.holidays.fit",
    "Hotspot": "fitting.breaks.terms.hotspot",
    "InputError": "datasets.errors",
    "Intervention": "fitting.breaks.terms.intervention",
    "Parameter": "fitting.breaks.terms.parameter",
    "Prices": "toolkit.shapes",
    "Results": "toolkit.results",
    "Source": "datasets.settings",
    "Term": "fitting.breaks.terms.term",
    "Weather": "fitting.breaks.terms.weather",
    "check": "study.audit",
    "compare": "toolkit.compare",
    "fit_breaks": "toolkit.breaks.fit_breaks",
    "fit_degradation": "toolkit.degradation.fit",
    "fit_distribution": "toolkit.distribution",
    "fit_durability": "toolkit.durability.fit",
    "fit_holidays": "toolkit.holidays.fit",
    "fit_weibull": "fitting.censored.weibull",
    "init": "study.starter",
    "load": "toolkit.loading",
    "model": "own_model",
    "report": "toolkit.reporting",
    "run": "study.runner",
    "run_many": "study.batch",
}

if not TYPE_CHECKING:  # A type checker must see that any other name is an error.

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("pipefit")
        if name == "datasets":
            return import_module("pipefit.datasets")
        if name not in _HOMES:
            raise AttributeError(f"module 'pipefit' has no attribute '{name}'")
        return getattr(import_module(f"pipefit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
